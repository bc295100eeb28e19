"""Loading or compiling all compiled code in one go, so that the wait is explained and no time limit counts it."""

import time

import numpy as np

from .ac.sweep import sweep
from .clock import Clock
from .forest import Forest
from .grid import NEVER, Grid
from .jit import announcing_compilation
from .planning.dispatching import by_priority
from .schedule import Switching
from .search.annealing import anneal
from .search.bound import QuickBounds
from .search.forests import ForestSearch
from .search.reduction import reduce


def warm_up(grid: Grid, clock: Clock) -> None:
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
