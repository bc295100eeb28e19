"""A beam search over the operations: period by period and move by move, the most promising courses are carried on."""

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
from .reach import period_bounds
from .reliefs import Reliever
from .remaining_value import RemainingValue
from .towards_normal import gains_on_the_way_to_normal
from .trials import Trials

_DIGITS = 9  # to which values are compared, as shares of all that could be served: the rest is rounding
_PATIENCE = 6  # usual operations in a row that bring nothing. That is two transfers and a tie with its cut
_STRAIN = 8  # the power to which loadings are raised before they are summed, so that the highest ones decide


class BeamEffort(NamedTuple):
    width: int  # courses that are carried on, for each effort in each period
    tries: int  # see `Trials`
    optimism: float  # what spare power counts as, against power that is in use
    work: float  # moves to try, after which the beam narrows to one course


class Offer(NamedTuple):
    rank: tuple[float, ...]  # the highest is the best
    value: float
    states: SwitchStates
    plan: PartialPlan  # in the period from which it goes on unchanged


class BeamSearch:
    def __init__(self, grid: Grid, assessor: Assessor, effort: BeamEffort, should_stop: Callable[[], bool]) -> None:
        loads = grid.loads
        self.grid, self.assessor, self.effort, self.should_stop = grid, assessor, effort, should_stop
        self.remaining_value = RemainingValue(grid, assessor)
        self.trials = Trials(grid, assessor, effort.tries, effort.optimism * self.remaining_value.mean_weight)
        self.extender, self.reliever = Extender(self.trials), Reliever(self.trials)
        self.grid_is_back = min(grid_is_back_from(grid), grid.n_periods + 1)
        self.most = period_bounds(grid)
        self.scale = max(float(np.abs(loads.value).sum()), 1e-30)
        self._promises: WeakKeyDictionary[PartialPlan, tuple[float, ...]] = WeakKeyDictionary()

    def offers(self) -> list[Offer]:
        """Whole plans, the best first. Each is a course that goes on unchanged from some period to the end."""
        start = PartialPlan.at_start(self.grid, self.assessor)
        found = self._finished([start]) + self._carried_on(start, self._survivors)
        if found and self.grid.n_periods > 1:
            found += list(self._second_thoughts(start, found))
        by_states = {one.states.closed.tobytes() + one.states.source_start.tobytes(): one for one in found}
        return sorted(by_states.values(), key=lambda one: one.rank, reverse=True)

    def _carried_on(self, plan: PartialPlan, choose: Callable[[list[PartialPlan]], list[PartialPlan]]) -> list[Offer]:
        """To the last period. From the courses at the end of each, by promise, `choose` takes those that go on."""
        survivors, found = [plan], []
        for period in range(plan.period, self.grid.n_periods + 1):
            ends = [plan for plan in self._within_a_period(survivors) if plan.holds]
            ends.sort(key=self._promise, reverse=True)
            survivors = choose(ends)
            best = sorted(ends, key=self._rank, reverse=True)[: self.effort.width]
            found += self._finished(survivors + best + list(map(self._with_most_room, best[:1])))
            if period == self.grid.n_periods or self.should_stop():
                break
            survivors = [plan.one_period_on(self.assessor) for plan in survivors]
        return found

    def _second_thoughts(self, start: PartialPlan, found: list[Offer]) -> Iterator[Offer]:
        """Promise can mislead: the best plan may have been dropped for one that never paid, be stuck, or have idled."""
        best = max(found, key=lambda one: (one.rank, one.plan.period))
        for rethink in (self._by_rank_alone, self._by_way_of_normal, partial(self._with_moves_advanced, start)):
            if self.should_stop():
                return
            better = [one for one in rethink(best.plan) if one.rank[0] > best.rank[0]]
            best = max([best, *better], key=lambda one: one.rank)
            yield from better

    def _by_rank_alone(self, plan: PartialPlan) -> list[Offer]:
        if not self._falls_short_later(plan):
            return []
        return self._carried_on(plan.one_period_on(self.assessor), partial(heapq.nlargest, 1, key=self._rank))

    def _by_way_of_normal(self, plan: PartialPlan) -> list[Offer]:
        if self._rounded(plan.value) >= self._rounded(self.most[-1]):
            return []
        return self._finished(list(gains_on_the_way_to_normal(plan, self.extender, self._rounded)))

    def _with_moves_advanced(self, start: PartialPlan, plan: PartialPlan) -> list[Offer]:
        early = with_moves_advanced(start, plan.moves, self.trials)
        return self._finished([early] if early else [])

    def _falls_short_later(self, plan: PartialPlan) -> bool:
        return self._rounded(plan.value) < self._rounded(self.most[plan.period + 1 :].max(initial=-np.inf))

    def _within_a_period(self, survivors: list[PartialPlan]) -> list[PartialPlan]:
        """The courses that have done the least in this period are carried on first."""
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
        """A start takes no effort, so a level may come up again. Its best then goes on if it beats the earlier ones."""
        room = self._width(level) - len(earlier)
        return level[:room] if room > 0 else [one for one in level[:1] if self._promise(one) > max(earlier)]

    def _width(self, plans: list[PartialPlan]) -> int:
        """The first periods get more than their share of the work, as they decide the most."""
        allowed = self.effort.work * (plans[0].period / self.grid.n_periods) ** 0.5 if plans else 0
        return self.effort.width if self.trials.count < allowed else 1

    def _serves_all(self, plan: PartialPlan) -> bool:
        return plan.holds and self._rounded(plan.value) >= self._rounded(self.most[plan.period])

    def _is_beaten(self, plan: PartialPlan, complete: PartialPlan | None) -> bool:
        """Whether one more move could only come to the same value with more effort."""
        if self._serves_all(plan):
            return True
        return complete is not None and plan.earned <= complete.earned and plan.effort >= complete.effort

    def _survivors(self, by_promise: list[PartialPlan]) -> list[PartialPlan]:
        """The best, and some that have saved their budget up for a larger move."""
        width = self._width(by_promise)
        best, thriftier = by_promise[:width], []
        least_effort = min((plan.effort for plan in best), default=0.0)
        for plan in by_promise[width:]:
            if plan.effort < least_effort:
                thriftier.append(plan)
                least_effort = plan.effort
        return best + thriftier[: width - 1] + thriftier[width - 1 :][-1:]

    def _with_most_room(self, plan: PartialPlan) -> PartialPlan:
        """Each point at which this period has parted two live feeders goes to where it loads them least."""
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
        """Value, effort, and nearness to the saved state. Then most buses live, fewest cut off, and most room."""
        total = plan.earned + plan.value * (self.grid.n_periods + 1 - plan.period)
        changed = int((plan.closed != self.trials.gear.saved).sum())
        interruptions = int((self.grid.links.on_at_start & ~plan.closed).sum())
        loading = sum(float(np.nansum(one.flow.loading**_STRAIN)) for one in plan.islands)
        return (
            self._rounded(total),
            -plan.effort,
            -changed,
            int((plan.island_of >= 0).sum()),
            -interruptions,
            -loading,
        )

    def _promise(self, plan: PartialPlan) -> tuple[float, ...]:
        """Until the grid is back, only the periods before that count: it will serve about as much after any course."""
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
