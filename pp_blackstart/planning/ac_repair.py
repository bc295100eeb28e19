"""Makes a linear plan hold in AC by constraint tightening, as a fixed-point iteration.

Each round runs the AC sweep, measures the errors of the linear model, sets them as margins on its limits, and solves
the dispatch again. If no dispatch can keep the limits, parts of the island are left dark.
"""

import copy
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.schedule import Dispatch
from ..forests.flows import ForestFlow, phase_errors, sweep
from ..forests.forest import Forest
from ..model.margins import Margins
from . import overshoot, policy
from .island_plan import IslandPlan, keeps_limits
from .order_repair import Blocked, keep_least_output, room_before, with_a_later_start, without
from .tidying import Holds, with_steady_setpoints, without_needless_units, without_negligible_pickups
from .trimming import cut_latest, give_way, links_cut, without_idle_parts

_SMALL_OVERSHOOT = 1e-3  # of the limit: a smaller one goes straight into the margin, which saves a round
_VOLTAGE_BAND = 0.1  # pu: what a voltage's overshoot is measured against
_NO_LOAD = 1e-3  # of an island's demand: if even this has no AC solution, the switching is at fault
_ERRORS = ("loss", "flow", "low_voltage", "high_voltage", "phases")


class AcRepair:
    """Repairs one `IslandPlan` in place. That is one island, or several that exchange load or share a constraint.

    Its margins have two parts. `errors` are the measured differences between AC and the linear model. Since they move
    with the dispatch, a plan can stay just beyond a limit. Then the overshoot itself is added too, as one of the
    `pushes`.
    """

    def __init__(self, island: IslandPlan) -> None:
        self.island = island
        self.blocked_links: list[int] = []  # those that were cut because no order of the steps could close them
        self.has_lacked_load = False  # whether its slack fell below its least output when a cold-load surplus ended
        self._start_afresh()

    def _start_afresh(self) -> None:
        forest = self.island.forest
        self.errors, self.pushes = Margins.none(forest), Margins.none(forest)
        self.was_broken = {name: np.zeros(getattr(self.errors, name).shape, dtype=bool) for name in _ERRORS}
        self.rounds = 0
        self.rounds_short = 0  # the latest rounds in a row in which no dispatch could keep all limits
        self.push_factor = 1.0

    def settle(self) -> None:
        """Repair the island against our own sweep. If that loses much, also try a dispatch by priority list."""
        island, planned, linear_value = self.island, self.island.forest, self.island.value
        if self._holds_once_tidy():
            return
        holds = self._iterate()
        if island.run.user_constraints or (holds and island.value >= (1 - policy.COSTLY) * linear_value):
            return
        rival = IslandPlan(planned, island.run)
        rival.fall_back(*dict.fromkeys((island.power_flow, sweep)))
        if not holds or rival.value > island.value:
            island.reset(rival.forest, rival.dispatch)
            self._start_afresh()

    def _holds_once_tidy(self) -> bool:
        """Try tidying a plan that fails in AC, since the losses of an idle line may be all that breaks a limit."""
        return not keeps_limits(self.island.forest, self.island.dispatch, sweep) and self.tidy(in_ac=True)

    def tidy(self, in_ac: bool) -> bool:
        """Leave out lines that serve nothing and rows that do next to nothing, if the plan holds without them.

        Return whether anything was left out, in which case the plan is known to hold.
        """
        island, planned = self.island, self.island.dispatch
        if island.run.user_constraints:
            return False
        holds = self._holds_in(island.forest, in_ac)
        dispatch = without_negligible_pickups(island.forest, planned, holds) if in_ac else planned
        dispatch = without_needless_units(island.forest, dispatch, holds)
        island.dispatch = dispatch = with_steady_setpoints(island.forest, dispatch, holds)
        forest, smaller = without_idle_parts(island.forest, dispatch)
        if len(forest) == len(island.forest) or not self._holds_in(forest, in_ac)(smaller):
            return dispatch is not planned
        island.reset(forest, smaller)
        self._start_afresh()
        return True

    def _holds_in(self, forest: Forest, in_ac: bool) -> Holds:
        power_flows = dict.fromkeys((self.island.power_flow, sweep) if in_ac else (self.island.power_flow,))
        return lambda trial: all(keeps_limits(forest, trial, power_flow) for power_flow in power_flows)

    def make_way_for(self, blocked: list[Blocked], n_rounds: int) -> bool:
        """Change a plan whose steps have no feasible order. Return False if it may not be changed any further.

        A slack that is `lacking` load when a cold-load surplus ends gets a margin on its least output. Anything else
        that is blocked is left out or put off. After `policy.ORDERS` rounds, the island is simply cut back.
        """
        island, forest = self.island, self.island.forest
        has_rounds_left = n_rounds <= policy.ORDERS
        lacking = [one for one in blocked if one.lacking]
        self.has_lacked_load |= bool(lacking)
        # A step of the same period may be blocked only because the slack is already short of load.
        if has_rounds_left and all(one.period in {short.period for short in lacking} for one in blocked):
            for one in lacking:
                keep_least_output(self.errors, forest, one, policy.PUSH_GROWTH**n_rounds)
            self._correct(sweep(forest, island.dispatch), pushing=False, trust=1.0)
            if self.rounds_short and self._may_shrink and (later := with_a_later_start(forest)) is not None:
                self._shrink(later)
        elif not (n_rounds <= policy.ROOM_ROUNDS and self._makes_room_for(blocked, policy.PUSH_GROWTH**n_rounds)):
            in_the_way = [one for one in blocked if not one.lacking]
            changed = without(forest, island.dispatch, in_the_way) if has_rounds_left else None
            if changed is None or len(changed) < len(forest):
                if not self._may_shrink:
                    return False
                changed = cut_latest(forest, forest.roots) if changed is None else changed
                self.blocked_links += links_cut(forest, changed)
            if not self._shrink(changed):
                return False
        self.settle()
        return True

    def _makes_room_for(self, blocked: list[Blocked], push: float) -> bool:
        """Keep a little more room in the period before a step that is just too much, if that costs little."""
        island, first = self.island, min(blocked, key=lambda one: one.period)
        flows = sweep(island.forest, island.dispatch)
        if (room := room_before(island.forest, island.dispatch, flows, first, push)) is None:
            return False
        pushes = replace(self.pushes, **{name: getattr(self.pushes, name) + getattr(room, name) for name in _ERRORS})
        trial = copy.copy(self)
        trial.pushes, trial.errors, trial.was_broken = pushes, copy.copy(self.errors), copy.deepcopy(self.was_broken)
        trial._update_margins(flows, Margins.none(island.forest), pushing=False, trust=1.0)
        dispatch, shortfalls = island.solve(trial._margins())
        if dispatch is None or shortfalls or island.forest.value_of(dispatch) < (1 - policy.ROOM_LOSS) * island.value:
            return False
        self.pushes, self.errors, island.dispatch = trial.pushes, trial.errors, dispatch
        return True

    @property
    def _may_shrink(self) -> bool:
        return not (self.island.run.user_constraints or self.island.must_go_on)

    def answer_check(self, flows: ForestFlow, n_checks: int) -> bool:
        """Correct what the final check found in `flows`, or else cut the island back. Return False if it may not be."""
        island, forest = self.island, self.island.forest
        if n_checks <= policy.CHECKS and self._correct(flows, pushing=n_checks > policy.PLAIN_CHECKS, trust=1.0):
            if island.forest is not forest:
                self.settle()
        elif not self._may_shrink:
            return False
        elif self._shrink(cut_latest(island.forest, island.forest.roots)):
            self.settle()
        return True

    def _iterate(self) -> bool:
        """Run the rounds, and keep the best dispatch that holds in AC. Return False if none did."""
        island = self.island
        kept: Dispatch | None = None
        value_before, is_untouched = island.value, True
        while len(island.forest) and self.rounds < policy.REPAIR_ROUNDS:
            forest, flows = island.forest, sweep(island.forest, island.dispatch)
            pushing = self.rounds >= policy.FREE_ROUNDS
            if self._holds(flows):
                if kept is None or island.value > forest.value_of(kept):
                    kept = island.dispatch
                # It holds, but errors that were measured at a heavier load may make the margins wider than they need
                # be. So the rounds go on until the value has settled.
                if is_untouched or pushing or abs(island.value - value_before) <= policy.SETTLED * abs(value_before):
                    break
            value_before, is_untouched = island.value, False
            solved = self._correct(
                flows, pushing, trust=1.0 if self.rounds < policy.FULL_TRUST_ROUNDS else policy.TRUST
            )
            if island.forest is not forest:
                kept, is_untouched = None, True
            if not solved:
                break
        island.dispatch = kept or island.dispatch
        return kept is not None or not len(island.forest)

    def _holds(self, flows: ForestFlow) -> bool:
        forest, dispatch = self.island.forest, self.island.dispatch
        if not overshoot.holds(forest, dispatch, flows):
            return False
        if not self.island.run.user_constraints or self.rounds > policy.TRUE_OUTPUT_ROUNDS:
            return True
        # The user's constraints may be about the units' output, so the model must have seen the true one.
        true_output = flows.output * dispatch.started
        return np.allclose(true_output[1:], dispatch.output[1:], rtol=1e-6, atol=1e-8)

    def _correct(self, flows: ForestFlow, pushing: bool, trust: float) -> bool:
        """Run one round: update the margins from `flows`, and dispatch again. Return False if that finds nothing.

        `trust` is the under-relaxation factor: the part of the way from the old errors to the new that is taken.
        """
        island, forest = self.island, self.island.forest
        overshoots, unsolved = overshoot.overshoot(forest, island.dispatch, flows), flows.unsolved & forest.live
        self._update_margins(flows, overshoots, pushing, trust)
        dispatch, shortfalls = island.solve(self._margins(), may_keep_choices=True)
        if dispatch is None:
            return False
        island.dispatch = dispatch
        self.rounds_short = self.rounds_short + 1 if shortfalls else 0
        if self.rounds_short >= policy.PATIENCE:
            return self._shrink(give_way(forest, shortfalls))
        hopeless = unsolved & (self.errors.load_cap <= _NO_LOAD * np.abs(forest.loads.demand).max(axis=0).sum())
        if hopeless.any():
            return self._shrink(cut_latest(forest, np.flatnonzero(hopeless.any(axis=0))))
        return True

    def _shrink(self, forest: Forest) -> bool:
        """Go on with this changed forest, and dispatch it anew. Return False if the user's constraints rule it out."""
        self.island.reset(forest)
        allowed = self.island.optimise()
        self._start_afresh()
        return allowed

    def _update_margins(self, flows: ForestFlow, overshoots: Margins, pushing: bool, trust: float) -> None:
        forest, dispatch = self.island.forest, self.island.dispatch
        flow, voltage = forest.linear_flow(dispatch)
        solved = forest.live & ~flows.unsolved[:, forest.root]
        rating = np.where(np.isfinite(forest.rating), forest.rating, 0)

        def update(name: str, error: Array, over: Array, limit: Array | float, solved: Array = solved) -> None:
            old = getattr(self.errors, name)
            # A limit keeps the error that broke it. Otherwise the choice of whole loads could go round in a cycle.
            known = solved & np.isfinite(error) & ((over != 0) | ~self.was_broken[name])
            self.was_broken[name] |= (over != 0) & (self.rounds >= policy.FULL_TRUST_ROUNDS)
            setattr(self.errors, name, np.where(known, old + trust * (np.nan_to_num(error) - old), old))
            is_small = self.rounds > 0 and np.abs(over) < _SMALL_OVERSHOOT * limit
            setattr(self.pushes, name, getattr(self.pushes, name) + self.push_factor * over * (pushing | is_small))

        with np.errstate(all="ignore"):  # an island with no AC solution has NaN and infinities
            update("loss", flows.through - flow, overshoots.loss, np.abs(flow))
            update("flow", np.maximum(flows.loading * rating - np.abs(flow), 0), overshoots.flow, rating)
            update("low_voltage", np.maximum(voltage - flows.lowest, 0), overshoots.low_voltage, _VOLTAGE_BAND)
            update("high_voltage", np.maximum(flows.highest - voltage, 0), overshoots.high_voltage, _VOLTAGE_BAND)
            if (phase_limits := forest.phase_limits) is not None and flows.readings is not None:
                error = np.maximum(phase_errors(forest, dispatch, flows), 0)
                update("phases", error, overshoots.phases, phase_limits.size, flows.all_solved)
        smaller_load = policy.RETREAT * forest.served_by_island(dispatch)
        self.errors.load_cap = np.where(flows.unsolved & forest.live, smaller_load, self.errors.load_cap)
        self.rounds += 1
        self.push_factor *= policy.PUSH_GROWTH if pushing else 1.0

    def _margins(self) -> Margins:
        totals = {name: getattr(self.errors, name) + getattr(self.pushes, name) for name in _ERRORS}
        return replace(self.errors, **totals)
