"""The rules that a move must keep if islands may be joined: which unit stays the slack, and where to synchronise."""

import numpy as np

from ...core.arrays import Array
from ...core.grid import NEVER, Grid
from ...forests.joining import allowed_voltage_gap, units_that_may_run
from ...network.topology import Island
from ...network.tracing import is_beyond
from .partial_plan import Move, PartialPlan

_GAP_MARGIN = 0.95  # of the allowed voltage gap, as the dispatch is only a guess


def voltage_of(grid: Grid, source: int, period: int) -> float:
    if grid.joining is None:
        return float(grid.nodes.setpoint[source])
    return float(grid.units.setpoint[_units_at(grid, [source], period)[0]])


def is_on_a_grid(grid: Grid, island: Island, period: int) -> bool:
    return bool(grid.units.is_grid[_units_at(grid, island.sources, period)].any())


def cuts_off_a_unit(plan: PartialPlan, move: Move, island: Island) -> bool:
    """Say whether the opening parts a unit that has run in this period from its slack, which would trip it."""
    if move.live_opening < 0:
        return False
    tree = island.tree
    beyond = tree.vertex[is_beyond(tree, tree.edge == move.live_opening) & ~tree.is_cut_end]
    return bool(((plan.source_start[beyond] < NEVER) & (plan.source_end[beyond] >= plan.period)).any())


def sources_that_give_up(grid: Grid, plan: PartialPlan, move: Move, joined: Island) -> list[int]:
    """Return the sources that stop holding the voltage when a move joins islands, or [] if the join is not allowed."""
    if grid.joining is None or move.live_opening >= 0 or move.dark_openings:
        return []
    units, period = grid.units, plan.period
    senior = _units_at(grid, joined.sources, period)[0]
    side = {source: -1 if source == move.source else int(plan.island_of[source]) for source in joined.sources}
    giving_up = [source for source in side if side[source] != side[units.node[senior]]]
    if units.is_grid[_units_at(grid, giving_up, period)].any():  # two grid connections stay apart
        return []
    if move.source in giving_up:  # it starts at set P and Q, and needs no open point
        return giving_up
    if move.source >= 0:
        gap = _voltage_at(plan, move.source) - units.setpoint[senior]
        sides = _units_at(grid, [move.source], period), _units_around(grid, plan, move.source)
    else:
        tail, head = grid.links.from_node[move.closing], grid.links.to_node[move.closing]
        gap = _voltage_at(plan, tail) / grid.links.ratio[move.closing] - _voltage_at(plan, head)
        sides = _units_around(grid, plan, tail), _units_around(grid, plan, head)
    can_synchronise = move.source >= 0 or grid.joining.can_synchronise[move.closing]
    return giving_up if can_synchronise and abs(gap) <= _GAP_MARGIN * allowed_voltage_gap(grid, *sides) else []


def _units_at(grid: Grid, nodes: list[int], period: int) -> Array:
    is_chosen = np.zeros(len(grid.nodes), dtype=bool)
    is_chosen[nodes] = True
    return units_that_may_run(grid, is_chosen, period)


def _units_around(grid: Grid, plan: PartialPlan, node: int) -> Array:
    in_its_island = plan.island_of == plan.island_of[node]
    return units_that_may_run(grid, plan.history.committed & in_its_island, plan.period)


def _voltage_at(plan: PartialPlan, node: int) -> float:
    one = plan.islands[plan.island_of[node]]
    return float(one.flow.lowest[one.island.position_of(node)])
