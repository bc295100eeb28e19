"""Changing a plan whose stages hold, but between which there is no order of the operations that does.

What is blocked is taken out of the plan, or is put off. The AC repair then dispatches the island again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.grid import NEVER
from ..core.schedule import Dispatch
from ..forests.flows import ForestFlow
from ..forests.forest import Forest
from ..model.margins import Margins
from ..network.limits import Violation


class Blocked(NamedTuple):
    """A `BlockedOperation` in the terms of the grid: the load, unit, node or link that cannot be switched on."""

    period: int
    source: int  # the node of its island
    load: int = -1  # -1 is none, here and below
    unit: int = -1
    node: int = -1
    link: int = -1  # that cannot synchronise
    least: complex = 0j  # or: the source's least output, which it falls below when the surplus of cold loads ends
    lacking: complex = 0j  # by how much
    broken: Violation | None = None  # the first limit that the step breaks. The row of a point is its node here


def keep_least_output(margins: Margins, forest: Forest, blocked: Blocked, push: float) -> None:
    """Change `margins`, so that the slack keeps its least output. If that was tried before, push it further."""
    at = blocked.period - 1, forest.roots[forest.nodes[forest.roots] == blocked.source]
    for margin, axis in ((margins.least_p, 1), (margins.least_q, 1j)):
        if lacking := (blocked.lacking / axis).real:
            margin[at] = np.where(np.isfinite(margin[at]), margin[at] + push * lacking, (blocked.least / axis).real)


def room_before(forest: Forest, dispatch: Dispatch, flows: ForestFlow, blocked: Blocked, push: float) -> Margins | None:
    """Return the margins on the period before a blocked step that leave room for it, or None if there are none.

    The generation or the load that makes a stage hold may lie behind the step. It then has to fit on top of the stage
    before, which a dispatch fills to the limit.
    """
    broken, before, room = blocked.broken, blocked.period - 1, Margins.none(forest)
    if broken is None or blocked.node < 0 or before < 1 or forest.phase_limits is not None:
        return None
    excess, nodes = push * abs(broken.value - broken.limit), forest.grid.nodes
    if broken.quantity == "voltage":
        at = _position(forest, broken.row, before)
        while at >= 0 and not forest.live[before, at]:  # the bus comes on with the step
            at = forest.parent[at]
        if at < 0 or forest.parent[at] < 0:
            return None
        margin, limit = (room.high_voltage, nodes.v_max) if broken.is_upper else (room.low_voltage, nodes.v_min)
        margin[before, at] = abs(flows.voltage[before, at] - limit[forest.nodes[at]]) + excess
        return room
    slack = np.flatnonzero(forest.slack(dispatch.started)[before] & (forest.unit_rows == broken.row))
    if broken.quantity not in ("p", "q") or not len(slack):
        return None
    if (dispatch.started[before] & forest.units.is_grid).any():
        return None  # a grid connection at set P and Q would cover any margin, and leave the slack no more room
    axis, side = 1 if broken.quantity == "p" else 1j, 1 if broken.is_upper else -1
    spare = abs(broken.limit - (flows.output[before, slack[0]] / axis).real)
    room.loss[before, forest.island_of_units[before, slack[0]]] = axis * side * (spare + excess)
    return room


def with_a_later_start(forest: Forest) -> Forest | None:
    """Start the island's unit one period later, which also delays the end of its cold-load pickup.

    Return None if that would delay a switching operation too.
    """
    first, grid = forest.start.min(), forest.grid
    was_live = grid.nodes.must_run[forest.nodes].any() or forest.units.periods_on_at_start.any()
    is_switched = forest.can_be_cut & (forest.start == first)
    if grid.switchgear or grid.joining or was_live or is_switched.any() or first >= grid.n_periods:
        return None
    return replace(forest, start=np.maximum(forest.start, first + 1))


def without(forest: Forest, dispatch: Dispatch, blocked: list[Blocked]) -> Forest | None:
    """Take out what is blocked first, as what is blocked later may follow from it. Return None if nothing changes."""
    period, grid = min(one.period for one in blocked), forest.grid
    first = [one for one in blocked if one.period == period]
    if links := [one.link for one in first if one.link >= 0]:
        return forest.without(np.isin(forest.corridor, links))
    if loads := [one.load for one in first if one.load >= 0 and not grid.loads.is_avoided[one.load]]:
        if len(forest.roots) == 1:  # these would be blocked in their turn
            is_too_large = forest.loads.discrete & (forest.loads.least_step > forest.widest_step[0])
            loads += forest.load_rows[is_too_large].tolist()
        is_avoided = grid.loads.is_avoided | np.isin(np.arange(len(grid.loads)), loads)
        return replace(forest, grid=replace(grid, loads=replace(grid.loads, is_avoided=is_avoided)))
    if units := [one.unit for one in first if one.unit >= 0 and not grid.units.periods_on_at_start[one.unit]]:
        is_source = np.isin(forest.nodes, grid.units.node[units]) & (forest.parent < 0)
        if grid.joining and grid.units.forms[units].any() and is_source.any():  # the ways would change without it
            return forest.without(is_source)
        return _with_later_units(forest, np.array(units), NEVER)
    if not (nodes := [one.node for one in first if one.node >= 0]):
        return None
    # Generation that comes alive in this period may have been counted on to carry what comes on before it.
    own = forest.units
    is_new = ~own.forms & (dispatch.output[period] != 0) & ~forest.node_live[period - 1, own.node]
    if (is_new := is_new & (own.periods_on_at_start == 0)).any():
        return _with_later_units(forest, forest.unit_rows[is_new], period + 1)
    cut, can_go = np.zeros(len(forest), dtype=bool), forest.can_be_cut | (forest.parent < 0)
    for node in nodes:
        on_its_way = forest.beyond(np.arange(len(forest)) == _position(forest, node, period)).real > 0
        cut[np.flatnonzero(on_its_way & can_go)[-1]] = True
    return forest.without(cut)


def _position(forest: Forest, node: int, period: int) -> int:
    return int(forest.whereabouts[period, np.argmax(forest.nodes == node)])


def _with_later_units(forest: Forest, units: Array, first_period: int) -> Forest:
    available_from = forest.grid.units.available_from.copy()
    available_from[units] = first_period
    return replace(forest, grid=replace(forest.grid, units=replace(forest.grid.units, available_from=available_from)))
