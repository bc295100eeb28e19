"""A beam search over switching operations: it extends partial plans move by move, and keeps the best few.

A move is a few operations that lead from one feasible state to the next (see `Move`). Partial plans are compared in two
ways. Their *promise* is their value plus an estimate of what they may yet gain, and decides which ones go on. Their
*rank* is what they are worth if nothing more is switched, and decides which one wins.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...core.grid import NEVER, Grid
from ...core.schedule import SwitchStates
from ...forests.joining import grid_is_back_from
from .advance_moves import with_moves_advanced
from .assessment import Assessor
from .extensions import Extender
from .partial_plan import PartialPlan
from .plain_plans import with_no_switching, with_one_transfer, with_own_sections
from .reach import period_bounds
from .reliefs import Reliever
from .remaining_value import RemainingValue
from .towards_normal import gains_towards_normal
from .trials import Trials

_DIGITS = 9  # to which values are compared, as shares of all that could be served: the rest is rounding
_PATIENCE = 6  # a period ends after this many operations with no gain: two transfers, and a tie with its cut
_ONE_TRANSFER = 4  # operations: to isolate a fault, close a tie, and move load to make room for that
_LOADING_EXPONENT = 8  # loadings are raised to this before they are summed, so that the highest ones decide


class BeamEffort(NamedTuple):
    width: int  # the number of partial plans that are kept, for each amount of switching effort in each period
    tries: int  # see `Trials`
    optimism: float  # the weight of value that is only estimated, against value that is served
    work: float  # the number of moves to try, after which the beam narrows to one partial plan
    looks_ahead: bool = False  # see `Trials`
    grid_alone: bool = False  # no unit starts
    insists: bool = False  # it is not stopped before a period has brought some load back


class Offer(NamedTuple):
    rank: tuple[float, ...]  # see `BeamSearch._rank`. The highest is the best
    value: float  # summed over all periods
    states: SwitchStates
    plan: PartialPlan  # as it stands in the period after which nothing more is switched


class BeamSearch:
    def __init__(self, grid: Grid, assessor: Assessor, effort: BeamEffort, should_stop: Callable[[], bool]) -> None:
        loads = grid.loads
        self.grid, self.assessor, self.effort, self._may_stop = grid, assessor, effort, not effort.insists
        self.should_stop = lambda: self._may_stop and should_stop()
        self.remaining_value = RemainingValue(grid, assessor)
        price = effort.optimism * self.remaining_value.mean_weight
        self.trials = Trials(grid, assessor, effort.tries, price, effort.looks_ahead)
        if effort.grid_alone:
            self.trials.source_ready[~self.trials.has_a_grid] = NEVER
        self.extender, self.reliever = Extender(self.trials), Reliever(self.trials)
        self.grid_is_back = min(grid_is_back_from(grid), grid.n_periods + 1)
        self.period_bound = period_bounds(grid)
        self.scale = max(float(np.abs(loads.value).sum()), 1e-30)
        self._promises: WeakKeyDictionary[PartialPlan, tuple[float, ...]] = WeakKeyDictionary()

    def offers(self) -> list[Offer]:
        """Return whole plans, the best first. Each is a partial plan that is left unchanged to the last period."""
        start = PartialPlan.at_start(self.grid, self.assessor, self.effort.looks_ahead)
        found = self._finished([start]) + self._search_from(start, self._survivors)
        if found and self._may_do_with_one_transfer(start, max(found, key=lambda one: one.rank).plan):
            plans = sorted(with_one_transfer(start, self.extender, self.reliever), key=self._rank)
            found += self._finished(list(map(self._with_best_open_points, plans[-1:])))
        if found and self.grid.n_periods > 1:
            found += list(self._improvements(start, found))
        by_states = {one.states.closed.tobytes() + one.states.source_start.tobytes(): one for one in found}
        return sorted(by_states.values(), key=lambda one: one.rank, reverse=True)

    def plain_offers(self) -> list[Offer]:
        """Return the plans with no switching at all, and with each unit on its own section."""
        start = PartialPlan.at_start(self.grid, self.assessor, self.effort.looks_ahead)
        return self._finished([with_no_switching(start, self.trials), with_own_sections(start, self.trials)])

    def _may_do_with_one_transfer(self, start: PartialPlan, best: PartialPlan) -> bool:
        """Say whether the best plan leaves load dark, or takes more than an isolation, a closing and a transfer."""
        if not start.islands or self.assessor.is_cautious or self.should_stop():
            return False
        return best.effort > _ONE_TRANSFER * self.trials.usual_effort or not self._serves_all(best)

    def _search_from(self, plan: PartialPlan, choose: Callable[[list[PartialPlan]], list[PartialPlan]]) -> list[Offer]:
        """Search to the last period. After each one, `choose` gets the plans sorted by promise and picks survivors."""
        survivors, found = [plan], []
        for period in range(plan.period, self.grid.n_periods + 1):
            ends = [plan for plan in self._within_a_period(survivors) if plan.holds]
            ends.sort(key=self._promise, reverse=True)
            survivors = choose(ends)
            best = sorted(ends, key=self._rank, reverse=True)[: self.effort.width]
            found += self._finished(survivors + best + list(map(self._with_best_open_points, best[:1])))
            self._may_stop |= any(one.value > plan.value for one in best)
            if period == self.grid.n_periods or self.should_stop():
                break
            survivors = [plan.one_period_on(self.assessor) for plan in survivors]
        return found

    def _improvements(self, start: PartialPlan, found: list[Offer]) -> Iterator[Offer]:
        """Try three ways to improve the best plan, since promise can mislead over many periods."""
        best = max(found, key=lambda one: (one.rank, one.plan.period))
        for improve in (self._by_rank_alone, self._towards_normal, partial(self._with_moves_advanced, start)):
            if self.should_stop():
                return
            better = [one for one in improve(best.plan) if one.rank[0] > best.rank[0]]
            best = max([best, *better], key=lambda one: one.rank)
            yield from better

    def _by_rank_alone(self, plan: PartialPlan) -> list[Offer]:
        """Continue a plan greedily by rank. The beam may have dropped it for one whose promise never paid."""
        if not self._falls_short_later(plan):
            return []
        return self._search_from(plan.one_period_on(self.assessor), partial(heapq.nlargest, 1, key=self._rank))

    def _towards_normal(self, plan: PartialPlan) -> list[Offer]:
        """Move switches back towards their saved state, in case that makes room for load that is still dark."""
        if self._rounded(plan.value) >= self._rounded(self.period_bound[-1]):
            return []
        return self._finished(list(gains_towards_normal(plan, self.extender, self._rounded)))

    def _with_moves_advanced(self, start: PartialPlan, plan: PartialPlan) -> list[Offer]:
        early = with_moves_advanced(start, plan.moves, self.trials)
        return self._finished([early] if early else [])

    def _falls_short_later(self, plan: PartialPlan) -> bool:
        return self._rounded(plan.value) < self._rounded(self.period_bound[plan.period + 1 :].max(initial=-np.inf))

    def _within_a_period(self, survivors: list[PartialPlan]) -> list[PartialPlan]:
        """Return the plans that one period's moves lead to. Those that have spent least effort are extended first."""
        turn = itertools.count()
        waiting = [(0.0, next(turn), plan) for plan in survivors]
        seen = {self._key(plan): plan for plan in survivors}
        carried_on: dict[float, list[tuple[float, ...]]] = defaultdict(list)  # their promises, by effort
        best_promise, last_gain, complete = -np.inf, 0.0, None
        while waiting and not self.should_stop():
            spent = waiting[0][0]
            level = [heapq.heappop(waiting)[2] for _ in range(sum(entry[0] == spent for entry in waiting))]
            level = sorted((one for one in level if seen[self._key(one)] is one), key=self._promise, reverse=True)
            if level and self._promise(level[0])[0] > best_promise:
                best_promise, last_gain = self._promise(level[0])[0], spent
            if spent > last_gain + _PATIENCE * self.trials.usual_effort:
                break
            level = [one for one in level if not self._is_beaten(one, complete)]
            if carried_on:  # else these are the survivors
                level = self._the_best_of(level, carried_on[spent])
            carried_on[spent] += map(self._promise, level)
            for new in itertools.chain.from_iterable(map(self._next_plans, level)):
                old = seen.get(key := self._key(new))
                if old is None or (new.earned, -new.effort) > (old.earned, -old.effort):
                    seen[key] = new
                    heapq.heappush(waiting, (self._spent(new), next(turn), new))
                    if self._serves_all(new) and (complete is None or self._rank(new) > self._rank(complete)):
                        complete = new
        return list(seen.values())

    def _next_plans(self, plan: PartialPlan) -> Iterator[PartialPlan]:
        outcomes, blocked = self.extender.of(plan)
        if not self.assessor.is_cautious:
            outcomes += self.reliever.of(plan, blocked)
        return filter(None, (self.trials.after(plan, outcome) for outcome in outcomes))

    def _the_best_of(self, level: list[PartialPlan], earlier: list[tuple[float, ...]]) -> list[PartialPlan]:
        """Cut a level, which is the plans of equal effort, down to the width of the beam.

        To start a unit takes no effort, so a level can come up twice. If the `earlier` plans have filled it, only a
        plan that beats them all goes on.
        """
        room = self._width(level) - len(earlier)
        return level[:room] if room > 0 else [one for one in level[:1] if self._promise(one) > max(earlier)]

    def _width(self, plans: list[PartialPlan]) -> int:
        """Return the beam's width. Early periods get more than their share of the work, as they decide the most."""
        allowed = self.effort.work * (plans[0].period / self.grid.n_periods) ** 0.5 if plans else 0
        return self.effort.width if self.trials.count < allowed else 1

    def _serves_all(self, plan: PartialPlan) -> bool:
        return plan.holds and self._rounded(plan.value) >= self._rounded(self.period_bound[plan.period])

    def _is_beaten(self, plan: PartialPlan, complete: PartialPlan | None) -> bool:
        """Say whether more moves could at best reach a value that is already known, with more effort."""
        if self._serves_all(plan):
            return True
        return complete is not None and plan.earned <= complete.earned and plan.effort >= complete.effort

    def _survivors(self, by_promise: list[PartialPlan]) -> list[PartialPlan]:
        """Keep the most promising plans, and some that have saved their budget for a larger move."""
        width = self._width(by_promise)
        best, thriftier = by_promise[:width], []
        least_effort = min((plan.effort for plan in best), default=0.0)
        for plan in by_promise[width:]:
            if plan.effort < least_effort:
                thriftier.append(plan)
                least_effort = plan.effort
        return best + thriftier[: width - 1] + thriftier[width - 1 :][-1:]

    def _with_best_open_points(self, plan: PartialPlan) -> PartialPlan:
        """Shift each open point that this period made between two live feeders to where it loads them least."""
        for link in sorted(plan.operated[-1]):
            others = (self.trials.after(plan, outcome) for outcome in self.reliever.other_open_points(plan, link))
            plan = max([plan, *(other for other in others if other and other.holds)], key=self._rank)
        return plan

    def _finished(self, plans: list[PartialPlan]) -> list[Offer]:
        offers = []
        for given in plans:
            plan = given
            while plan.holds and plan.period < self.grid.n_periods:
                plan = plan.one_period_on(self.assessor)
            if plan.holds:
                value = plan.earned + plan.value
                offers.append(Offer(self._rank(plan), value, plan.states(self.grid), given))
        return offers

    def _rank(self, plan: PartialPlan) -> tuple[float, ...]:
        """Rank by value, low effort and few switches off normal, then by live buses, few outages and low loading.

        A grid should keep as many buses live as it can, and a unit as few as it needs.
        """
        reaches_out = self.trials.has_a_grid | self.trials.gear.has_points_to_reach
        worth_of_a_bus = np.array([1 if reaches_out[one.island.sources].any() else -1 for one in plan.islands])
        live_buses = worth_of_a_bus[plan.island_of[plan.island_of >= 0]].sum()
        total = plan.earned + plan.value * (self.grid.n_periods + 1 - plan.period)
        changed = int((plan.closed != self.trials.gear.saved).sum())
        interruptions = int((self.grid.links.on_at_start & ~plan.closed).sum())
        loading = sum(float(np.nansum(one.flow.loading**_LOADING_EXPONENT)) for one in plan.islands)
        return self._rounded(total), -plan.effort, -changed, int(live_buses), -interruptions, -loading

    def _promise(self, plan: PartialPlan) -> tuple[float, ...]:
        """Estimate a plan's final value. Periods after the grid returns are left out, as they differ little by plan."""
        if plan not in self._promises:
            end = self.grid_is_back if plan.period < self.grid_is_back else self.grid.n_periods + 1
            remaining_value = self.effort.optimism * self.remaining_value.of(plan, self.trials.source_ready < end)
            total = plan.earned + (end - plan.period) * (plan.value + remaining_value)
            self._promises[plan] = self._rounded(total), -plan.effort
        return self._promises[plan]

    def _spent(self, plan: PartialPlan) -> float:
        return round(float(sum(self.trials.gear.effort[link] for link in plan.operated[-1])), _DIGITS)

    def _key(self, plan: PartialPlan) -> tuple[object, ...]:
        return plan.closed.tobytes(), (plan.source_start < NEVER).tobytes(), plan.budget_left[-1]

    def _rounded(self, value: float) -> float:
        return round(value / self.scale, _DIGITS)
