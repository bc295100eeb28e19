"""The best plan of the linear model that a run has found so far, and its best bound."""

import math

import numpy as np

from ..core.grid import NEVER, Grid
from ..core.schedule import Switching, SwitchStates, relative_gap
from ..forests.forest import switching_of
from ..forests.joining import can_be_carried_out
from ..forests.switched_forest import states_of
from . import policy
from .bound_keeping import Bounds, stated_error
from .candidates import Candidate, best_first, best_repaired
from .island_plan import IslandPlan, plan_islands
from .planning_run import PlanningRun

_ROUNDING = 1e-7  # of the solvers, relative


class Incumbent:
    def __init__(self, grid: Grid, run: PlanningRun) -> None:
        self.grid, self.run = grid, run
        self.candidates: list[Candidate] = []  # by falling linear value. Any of them may be the best in AC
        self.value, self.bound = -math.inf, math.inf
        self._noise = 1e-9 * float(np.abs(grid.loads.value).sum())
        self._bounds = Bounds(stated_error(grid), self._noise)
        self._tried: set[bytes] = set()
        self._to_beat = -math.inf

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @property
    def islands(self) -> list[IslandPlan] | None:
        return self.best.islands if self.candidates else None

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)

    @property
    def switching(self) -> Switching:
        return switching_of(self.grid, (island.forest for island in self.islands or ()))

    @property
    def states(self) -> SwitchStates:
        """The switching of the best plan, where operations are counted."""
        return states_of(self.grid, (island.forest for island in self.islands or ()))

    @property
    def seconds_to_finish(self) -> float:
        return self.run.seconds_to_finish(self.grid)

    def within(self, gap: float) -> bool:
        return self.gap <= gap

    def offer(self, switching: Switching | SwitchStates) -> Candidate | None:
        """Dispatch a switching and keep it. Return None if it is not new, not allowed, or joins islands for nothing."""
        key = b"".join(np.asarray(decisions).tobytes() for decisions in vars(switching).values())
        if key in self._tried:
            return None
        self._tried.add(key)
        if self.grid.joining and not can_be_carried_out(self.grid, switching):
            return None
        islands = plan_islands(self.grid, switching, self.run)
        if islands is None or sum(island.value for island in islands) <= self._to_beat:
            return None
        return self.keep(Candidate(islands))

    def keep(self, new: Candidate) -> Candidate:
        """Add a plan that has its dispatch."""
        new.effort = self._effort_of(new.islands)
        ranked = best_first([*self.candidates, new])
        self.candidates = [
            candidate
            for rank, candidate in enumerate(ranked)
            if rank < policy.CANDIDATES or candidate.repairs is not None or candidate is new
        ]
        self.note_value(self.best.linear_value)
        return new

    def _effort_of(self, islands: list[IslandPlan]) -> float | None:
        forests = [island.forest for island in islands]
        if self.grid.switchgear:
            return self.grid.switchgear.effort_of(states_of(self.grid, forests).closed)
        return float((switching_of(self.grid, forests).link_start < NEVER).sum()) if self.grid.joining else None

    def note_value(self, value: float) -> None:
        self.value = max(self.value, value)
        self._update_bound()

    def start_from(self, apart: "Incumbent") -> None:
        """Take over the plans that keep the islands apart. One that joins them is then only kept if it gains."""
        self.candidates, self.value = list(apart.candidates), apart.value
        if self.candidates:
            kept = apart.best_repaired().value if self.run.repairs else apart.value
            self._to_beat = min(
                apart.value + policy.WORTH_A_JOIN * abs(apart.value), kept + policy.DETOUR_LOSS * abs(kept)
            )

    def best_repaired(self) -> Candidate:
        return best_repaired(self.candidates, self.run.clock)

    def secure(self) -> None:
        """Repair what there is before long work begins, so that a plan holds even if that takes all the time."""
        if self.run.repairs and self.candidates:
            self.best_repaired().repaired()

    def change_run(self, run: PlanningRun) -> None:
        """Go on with other settings, under which what has been dispatched roughly may be dispatched again."""
        self.run = run
        self._tried.clear()

    def offer_bound(self, bound: float) -> None:
        """Keep a proven bound if it is the lowest."""
        self._bounds.offer(bound)
        self._update_bound()

    def _update_bound(self) -> None:
        """A bound that differs from the value by rounding only is the value."""
        self.bound = self._bounds.best_above(self.value)
        if self.gap <= _ROUNDING or self.bound - self.value <= self._noise:
            self.bound = self.value
        self.run.clock.note(self.value, self.bound)
