"""The best plan and the best bound of a run so far."""

import math

import numpy as np

from ..forest import assemble
from ..grid import Grid
from ..schedule import Switching, relative_gap
from .dispatching import Context, Supply, dispatch_seconds, supply_all

_ROUNDING = 1e-7  # of the solvers, relative


class Best:
    def __init__(self, grid: Grid, context: Context) -> None:
        self.grid, self.context = grid, context
        self.supplies: list[Supply] | None = None
        self.value, self.bound = -math.inf, math.inf
        self._noise = 1e-9 * float(np.abs(grid.loads.value).sum())
        self._tried: set[bytes] = set()

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)

    @property
    def switching(self) -> Switching:
        return assemble(self.grid, ((one.forest, one.dispatch) for one in self.supplies or ())).switching

    @property
    def keep_seconds(self) -> float:
        """What the work on switching and bounds must leave for the dispatch, the repair and the AC check."""
        context = self.context
        return context.check_seconds + min(2 * dispatch_seconds(self.grid) + 0.05, context.clock.limit / 2)

    def within(self, gap: float) -> bool:
        return self.gap <= gap

    def offer(self, switching: Switching) -> list[Supply] | None:
        """Dispatch a switching, and keep it if it is the best so far."""
        key = np.concatenate([switching.source_start, switching.link_start]).tobytes()
        if key in self._tried:
            return None
        self._tried.add(key)
        supplies = supply_all(self.grid, switching, self.context)
        if supplies is not None and (value := sum(supply.value for supply in supplies)) > self.value:
            self.supplies, self.value = supplies, value
            self.limit(self.bound)
        return supplies

    def limit(self, bound: float) -> None:
        """Take note of a proven bound. One that differs from the value by the solvers' rounding is the value."""
        self.bound = min(self.bound, bound)
        if -10 * _ROUNDING <= self.gap <= _ROUNDING or abs(self.bound - self.value) <= self._noise:
            self.bound = self.value
        self.context.clock.note(self.value, self.bound)
