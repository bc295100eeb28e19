"""A best-first search for the way back to the normal state, once the grid has returned.

In the normal state no black-start unit runs, and every switch is as it was saved. No move may lower the value.
"""

import heapq
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.grid import Grid
from ...core.schedule import SwitchStates
from ...forests.joining import grid_is_back_from
from .assessment import Assessor
from .extensions import Extender
from .joins import is_on_a_grid
from .partial_plan import Move, PartialPlan
from .towards_normal import links_feeding, moves_towards_normal
from .trials import Outcome, Trials
from .verdicts import Verdict

_PATIENCE = 12  # plans to try with no gain, plus one for each period left. A gain may lie two or three moves away
_DIGITS = 6  # to which values are compared, as shares of all that could be served: a guessed dispatch is no finer


class _Distance(NamedTuple):
    """How far a plan is from the normal state. The fields are compared in order, and lower is better."""

    minus_value: float
    idle_grids: int
    running_units: int
    interruptions: int  # islands that were taken over dead, for want of a point at which to synchronise
    switches_off_normal: int


class _Queued(NamedTuple):
    distance: _Distance
    period: int
    effort: float
    turn: int  # breaks ties, so that plans are never compared
    plan: PartialPlan


class WayBack:
    def __init__(self, grid: Grid, should_stop: Callable[[], bool]) -> None:
        self.grid, self.should_stop, self.assessor = grid, should_stop, Assessor(grid, is_cautious=False)
        self.trials = Trials(grid, self.assessor, tries=1, price=0.0)
        self.extender, self.gear = Extender(self.trials), self.trials.gear
        self.is_grid = self.trials.has_a_grid
        self.scale = max(float(np.abs(grid.loads.value).sum(axis=1).max()), 1e-30)

    def offers(self, states: SwitchStates) -> Iterator[SwitchStates]:
        """Yield a way back from the plan's last operation, and one that replaces all it does after the grid returns."""
        back = grid_is_back_from(self.grid)
        starts = states.source_start[states.source_start <= self.grid.n_periods]
        operations = np.flatnonzero((states.closed[1:] != states.closed[:-1]).any(axis=1)) + 1
        last = int(np.concatenate([starts, operations]).max(initial=1))
        for period in dict.fromkeys((last, min(last, back - 1) or last)):
            plan = PartialPlan.of_states(self.grid, self.assessor, states, period)
            while plan.period < back:
                plan = plan.one_period_on(self.assessor)
            yield self._best_from(plan).states(self.grid)

    def _best_from(self, start: PartialPlan) -> PartialPlan:
        turn, start = itertools.count(), self._with_units_stopped(start)
        best = _Queued(self._distance(start, 0), start.period, start.effort, next(turn), start)
        waiting, seen, in_vain = [best], set(), 0
        while waiting and in_vain <= _PATIENCE + self.grid.n_periods - best.period and not self.should_stop():
            entry = heapq.heappop(waiting)
            distance, plan = entry.distance, entry.plan
            is_better = (distance, entry.period, entry.effort) < (best.distance, best.period, best.effort)
            best, in_vain = (entry, 0) if is_better else (best, in_vain + 1)
            if not (distance.idle_grids or distance.running_units or distance.switches_off_normal):
                break
            for new, is_dead in self._next_plans(plan):
                key = new.closed.tobytes(), new.history.committed.tobytes(), new.period, new.budget_left[-1]
                if key not in seen:
                    seen.add(key)
                    new_distance = self._distance(new, distance.interruptions + is_dead)
                    heapq.heappush(waiting, _Queued(new_distance, new.period, new.effort, next(turn), new))
        return best.plan

    def _distance(self, plan: PartialPlan, interruptions: int) -> _Distance:
        """Measure a plan. Live loads are valued as in the last period, so that a load profile does not sway it."""
        committed, is_live = plan.history.committed, plan.island_of >= 0
        value = self.grid.loads.value[-1, is_live[self.grid.loads.node]].clip(0).sum()
        return _Distance(
            minus_value=-round(float(value) / self.scale, _DIGITS),
            idle_grids=int((self.is_grid & ~committed).sum()),
            running_units=int((~self.is_grid & committed).sum()),
            interruptions=interruptions,
            switches_off_normal=int((plan.closed != self.gear.saved).sum()),
        )

    def _next_plans(self, plan: PartialPlan) -> Iterator[tuple[PartialPlan, bool]]:
        """Yield the plans that are one move or one period on, each with whether the move takes an island over dead."""
        to_a_grid = (one for one in self.extender.of(plan).outcomes if self._is_fed_by_a_grid(one))
        for outcome in (*to_a_grid, *moves_towards_normal(plan, self.trials), *self._onto_the_grid(plan)):
            if new := self._after(plan, outcome):
                yield self._with_units_stopped(new), bool(outcome and outcome.move.stops)
        if plan.period < self.grid.n_periods:
            yield self._with_units_stopped(plan.one_period_on(self.assessor)), False

    def _after(self, plan: PartialPlan, outcome: Outcome | None) -> PartialPlan | None:
        if outcome is None or not outcome.is_safe or any(one.verdict is not Verdict.HOLDS for one in outcome.islands):
            return None
        new = self.trials.after(plan, outcome)
        return new if new and new.value >= plan.value - self.scale * 10**-_DIGITS else None

    def _is_fed_by_a_grid(self, outcome: Outcome) -> bool:
        return all(self.is_grid[one.island.sources].any() for one in outcome.islands)

    def _on_a_grid(self, plan: PartialPlan) -> Array:
        """Mark the nodes that a grid connection feeds."""
        has_grid = [is_on_a_grid(self.grid, one.island, plan.period) for one in plan.islands]
        return np.array([*has_grid, False])[plan.island_of]

    def _with_units_stopped(self, plan: PartialPlan) -> PartialPlan:
        """Stop the units in islands that a grid feeds: all at once if that is feasible, or else one by one."""
        can_stop = plan.history.committed & ~self.is_grid & self._on_a_grid(plan)
        for place in np.unique(plan.island_of[can_stop]).tolist():
            nodes = tuple(np.flatnonzero(can_stop & (plan.island_of == place)).tolist())
            for stops in dict.fromkeys((nodes, *zip(nodes))):
                if plan.history.committed[list(stops)].all():
                    plan = self._after(plan, self.trials.outcome(plan, stops, Move(stops=stops))) or plan
        return plan

    def _onto_the_grid(self, plan: PartialPlan) -> Iterator[Outcome | None]:
        """Try to let a grid connection take over the island at its bus, and to close an island onto one on the grid."""
        links, trials, on_a_grid = self.grid.links, self.trials, self._on_a_grid(plan)
        apart = (plan.island_of >= 0) & ~on_a_grid
        is_ready = self.is_grid & ~plan.history.committed & (trials.source_ready <= plan.period)
        for node in np.flatnonzero(is_ready & apart).tolist():
            yield self._live_or_else_dead(plan, (node,), Move(source=node))
        for node in np.flatnonzero(is_ready & (plan.island_of >= 0)).tolist():
            for opening in sorted(links_feeding(plan, node)):
                if not self.gear.saved[opening] and trials.can_operate[opening]:
                    yield trials.outcome(plan, (node,), Move(live_opening=opening, source=node))
        for near, far in ((links.from_node, links.to_node), (links.to_node, links.from_node)):
            for link in np.flatnonzero(trials.can_close(plan) & on_a_grid[near] & apart[far]).tolist():
                yield self._live_or_else_dead(plan, (int(near[link]), int(far[link])), Move(closing=link))

    def _live_or_else_dead(self, plan: PartialPlan, nodes: tuple[int, ...], move: Move) -> Outcome | None:
        """Try the move with synchronisation. If that is not allowed, first stop the units of the last node's island."""
        its_units = plan.history.committed & (plan.island_of == plan.island_of[nodes[-1]])
        dead = move._replace(stops=tuple(np.flatnonzero(its_units).tolist()))
        return self.trials.outcome(plan, nodes, move) or self.trials.outcome(plan, nodes, dead)
