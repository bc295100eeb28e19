"""The best plan of the linear model that a run has found so far, and its best bound."""

import math

import numpy as np

from ..core.grid import Grid
from ..core.schedule import Switching, relative_gap
from .island_plan import IslandPlan, plan_islands, schedule_of
from .planning_run import PlanningRun

_ROUNDING = 1e-7  # of the solvers, relative


class Incumbent:
    def __init__(self, grid: Grid, run: PlanningRun) -> None:
        self.grid, self.run = grid, run
        self.islands: list[IslandPlan] | None = None
        self.value, self.bound = -math.inf, math.inf
        self._noise = 1e-9 * float(np.abs(grid.loads.value).sum())
        self._tried: set[bytes] = set()

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)

    @property
    def switching(self) -> Switching:
        return schedule_of(self.grid, self.islands or ()).switching

    @property
    def seconds_to_finish(self) -> float:
        return self.run.seconds_to_finish(self.grid)

    def within(self, gap: float) -> bool:
        return self.gap <= gap

    def offer(self, switching: Switching) -> list[IslandPlan] | None:
        """Dispatch a switching, and keep it if it is the best so far. None if it is not new, or not allowed."""
        key = np.concatenate([switching.source_start, switching.link_start]).tobytes()
        if key in self._tried:
            return None
        self._tried.add(key)
        islands = plan_islands(self.grid, switching, self.run)
        if islands is not None and (value := sum(island.value for island in islands)) > self.value:
            self.islands, self.value = islands, value
            self.offer_bound(self.bound)
        return islands

    def offer_bound(self, bound: float) -> None:
        """Keep a proven bound if it is the lowest. One that differs from the value by rounding only is the value."""
        self.bound = min(self.bound, bound)
        if -10 * _ROUNDING <= self.gap <= _ROUNDING or abs(self.bound - self.value) <= self._noise:
            self.bound = self.value
        self.run.clock.note(self.value, self.bound)
