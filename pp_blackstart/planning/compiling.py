"""Loading or compiling the code that every run needs in one go, so that no time limit counts it."""

from dataclasses import replace

import numpy as np

from ..core.grid import NEVER, Grid
from ..core.schedule import Switching
from ..forests.flows import sweep
from ..forests.forest import Forest
from ..network.network import Network
from ..network.power_flow import solve_all
from ..network.state import State
from ..network.topology import trace
from ..runtime.clock import Clock
from ..runtime.jit import announcing_compilation
from ..search.bounds.pooled import QuickBounds
from ..search.forests import ForestSearch
from ..search.head_start import take_a_head_start
from ..search.operations.assessment import Assessor
from ..search.operations.beam import BeamEffort, BeamSearch
from ..search.reduction import reduce
from .merit_order import by_priority

_FIRST_MOVES = 1  # rounds of the beam search from a blackout: enough to call all that it has compiled
_done: set[object] = set()


def compile_ahead(grid: Grid, clock: Clock) -> None:
    """Calls each compiled function once, with next to no work. That also fills numba's cache for other processes."""
    grid = grid.joining.apart if grid.joining else grid
    compile_search = _compile_beam if grid.switchgear else _compile_annealing
    if compile_search in _done:
        return
    left = clock.time_limit - clock.elapsed
    with announcing_compilation(clock):
        compile_search(grid)
        _compile_flows(grid)
    _done.add(compile_search)
    clock.time_limit = clock.elapsed + left  # loading from the cache does not count either


def _compile_beam(grid: Grid) -> None:
    nowhere = np.zeros(len(grid.nodes), dtype=bool)
    grid = replace(grid, nodes=replace(grid.nodes, live_at_start=nowhere, must_run=nowhere))
    moves = iter(range(_FIRST_MOVES))
    BeamSearch(
        grid, Assessor(grid, is_cautious=False), BeamEffort(1, 1, 1.0, 0), lambda: next(moves, None) is None
    ).offers()


def _compile_annealing(grid: Grid) -> None:
    take_a_head_start()
    small = reduce(grid).grid
    ForestSearch(small)
    QuickBounds(small).by_period()
    sources = np.where(np.isfinite(grid.nodes.setpoint), 1, NEVER)
    forest = Forest.of(grid, Switching(sources, np.full(len(grid.links), NEVER)))
    dispatch = by_priority(forest, 1.0)
    forest.linear_flow(dispatch)
    forest.along_path(forest.start)
    sweep(forest, dispatch)


def _compile_flows(grid: Grid) -> None:
    """Compile what the check of the steps needs, by solving one unit's own node."""
    units = grid.units
    network, state = Network.of_grid(grid, None), State.all_off(len(grid.links), len(grid.loads), len(units))
    state = state._replace(holds_voltage=np.arange(len(units)) == 0)
    solve_all(network, state, trace(network, state))
