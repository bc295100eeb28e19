"""The rules for islands that are joined: which unit holds the voltage, and where and when they may be synchronised.

A source is *committed* from its `source_start` on. If its node is dark then, it starts an island. If not, its units may
join the island that is there. Either way, the *senior* unit of each island is its slack: a grid connection, or else
the largest unit.
"""

import numpy as np

from ..core.arrays import Array
from ..core.graphs import components, spanning_edges
from ..core.grid import NEVER, RADIAL, Grid
from ..core.schedule import Switching, SwitchStates
from ..network.tracing import trace_all

# The classes of IEEE 1547: up to this aggregate rating in MVA, the voltages may differ by this much in pu.
_VOLTAGE_GAP_BY_SIZE = ((0.5, 0.10), (1.5, 0.05), (np.inf, 0.03))


def allowed_voltage_gap(grid: Grid, one_side: Array, other_side: Array) -> float:
    """Return the largest voltage difference in pu at which two groups of units may synchronise. The smaller decides."""
    assert grid.joining is not None
    if grid.joining.voltage_gap is not None:
        return grid.joining.voltage_gap
    size_mva = min(grid.units.rating[side].sum() for side in (one_side, other_side)) * grid.joining.base_mva
    return next(gap for most_mva, gap in _VOLTAGE_GAP_BY_SIZE if size_mva <= most_mva * (1 + 1e-9))


def as_states(grid: Grid, switching: Switching | SwitchStates) -> SwitchStates:
    """Express a switching as a state for each link and period. The first link of a corridor stands for all of it."""
    if isinstance(switching, SwitchStates):
        return switching
    periods = np.arange(grid.n_periods + 1)[:, None]
    return SwitchStates(switching.source_start, (switching.link_start <= periods) & grid.links.is_first)


def units_that_may_run(grid: Grid, is_committed: Array, period: int) -> Array:
    """List the black-start units that are committed and available, the most senior first."""
    units = grid.units
    may_run = units.forms & is_committed[units.node] & (units.available_from <= period)
    return units.by_seniority[may_run[units.by_seniority]]


def voltages_held(grid: Grid, closed: Array, is_committed: Array, period: int) -> Array:
    """Return the voltage that a slack holds at each node, or NaN. Meshed grid connections each hold their own."""
    if grid.joining is None:
        return np.where(is_committed, grid.nodes.setpoint, np.nan)
    units, candidates = grid.units, units_that_may_run(grid, is_committed, period)
    island = _parts(grid, closed)[units.node[candidates]]
    holds = units.is_grid[candidates]
    holds[np.unique(island, return_index=True)[1]] = True
    voltage, senior_last = np.full(len(grid.nodes), np.nan), candidates[holds][::-1]
    voltage[units.node[senior_last]] = units.setpoint[senior_last]
    return voltage


def can_be_carried_out(grid: Grid, switching: Switching | SwitchStates) -> bool:
    """Say whether every period is radial, and follows from the one before by steps that are allowed."""
    states = as_states(grid, switching)
    held_before = _slacks_at_start(grid, states)
    for period in grid.periods:
        holds = ~np.isnan(voltages_held(grid, states.closed[period], states.committed(period), period))
        if not _is_radial(grid, states.closed[period], holds):
            return False
        if grid.joining and not _joins_are_allowed(grid, states, period, held_before):
            return False
        held_before = holds
    return True


def _slacks_at_start(grid: Grid, states: SwitchStates) -> Array:
    runs = grid.nodes.live_at_start & (states.source_start <= 1) & (grid.nodes.must_run | (grid.switchgear is None))
    return ~np.isnan(voltages_held(grid, _closed_before(grid, states, 1), runs, 1))


def _closed_before(grid: Grid, states: SwitchStates, period: int) -> Array:
    if period > 1 or grid.switchgear:
        return states.closed[period - 1]
    return np.isin(np.arange(len(grid.links)), grid.links.corridor[grid.links.on_at_start])


def _is_radial(grid: Grid, closed: Array, holds: Array) -> bool:
    """Only links that may run meshed can close a loop, and only slacks that ran together before can share an island."""
    for tree in trace_all(grid.wiring, closed, holds):
        roots = tree.vertex[tree.parent < 0]
        if (grid.wiring.rank[tree.edge[tree.is_cut_end]] == RADIAL).any():
            return False
        if len(roots) > 1 and not grid.nodes.must_run[roots].all():
            return False
    return True


def _joins_are_allowed(grid: Grid, states: SwitchStates, period: int, held_before: Array) -> bool:
    """Check that no running unit is parted from its slack, and that islands join only where they can synchronise."""
    assert grid.joining is not None
    before, now = _closed_before(grid, states, period), states.closed[period]
    staying = _parts(grid, before & now)
    ran = states.committed(period - 1) if period > 1 else grid.nodes.must_run & states.committed(1)
    if not np.isin(staying[ran], staying[held_before]).all():
        return False
    goes_on = held_before & states.committed(period)
    without_synchronising = _parts(grid, now & (before | ~grid.joining.can_synchronise))
    return len(np.unique(without_synchronising[goes_on])) == len(np.unique(staying[goes_on]))


def _parts(grid: Grid, closed: Array) -> Array:
    return components(len(grid.nodes), grid.links.from_node[closed], grid.links.to_node[closed])


def grid_is_back_from(grid: Grid) -> int:
    """Return the first period in which a grid connection can feed, or NEVER."""
    units = grid.units
    ready = np.maximum(units.available_from, grid.nodes.available_from[units.node])
    return int(ready[units.forms & units.is_grid].min(initial=NEVER))


def synchronising_links(grid: Grid, switching: Switching) -> list[int]:
    """List the link at which each join is made, the earliest first, for a plan in which links only close.

    Kruskal's algorithm takes links and sources in the order of time. A link that it rejects has both ends fed already.
    """
    assert grid.joining is not None
    links, above = grid.links, len(grid.nodes)  # one more node, from which each source hangs
    used, sources = np.flatnonzero((switching.link_start < NEVER) & links.is_first), grid.sources
    tail, head = np.append(links.from_node, sources), np.append(links.to_node, np.full(len(sources), above))
    edges = np.append(used, len(links) + np.flatnonzero(switching.source_start[sources] < NEVER))
    period = np.append(switching.link_start, switching.source_start[sources])[edges]
    comes_last = np.append(2 * grid.joining.can_synchronise, np.ones(len(sources)))[edges]
    in_order = edges[np.lexsort([comes_last, period])]
    is_a_join = ~np.isin(in_order, spanning_edges(above + 1, tail, head, in_order)) & (in_order < len(links))
    return in_order[is_a_join].tolist()
