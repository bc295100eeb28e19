"""Loading or compiling all compiled code in one go, so that the wait is explained and no time limit counts it."""

import time

import numpy as np

from ..core.forest import Forest
from ..core.grid import NEVER, Grid
from ..core.schedule import Switching
from ..core.sweep import sweep
from ..runtime.clock import Clock
from ..runtime.jit import announcing_compilation
from ..search.annealing import anneal
from ..search.bound import QuickBounds
from ..search.forests import ForestSearch
from ..search.reduction import reduce
from .island_plan import by_priority


def compile_ahead(grid: Grid, clock: Clock) -> None:
    """Calls each compiled function once, with next to no work. That also fills numba's cache for other processes."""
    if anneal.signatures:  # type: ignore[attr-defined]
        return
    began = time.perf_counter()
    with announcing_compilation(clock.announce):
        small = reduce(grid).grid
        ForestSearch(small)
        QuickBounds(small).by_period()
        sources = np.where(np.isfinite(grid.nodes.setpoint), 1, NEVER)
        forest = Forest.of(grid, Switching(sources, np.full(len(grid.links), NEVER)))
        dispatch = by_priority(forest, 1.0)
        forest.linear_flow(dispatch)
        forest.along_path(forest.start)
        sweep(forest, dispatch)
    clock.excuse(time.perf_counter() - began)
