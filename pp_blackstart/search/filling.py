"""Estimate an island's value by the greedy heuristic for a knapsack with several constraints.

The nodes already have their periods. Loads are served by falling value per unit of power. A unit, line or voltage limit
becomes a constraint, or *row*, only once the linear power flow finds it violated.
"""

from typing import Any

from ..core.arrays import Array
from ..runtime.jit import inner, kernel
from .arrays import MAX_ROWS, PackedGrid, Workspace
from .island_flow import ALL, FLOW, LIGHT_LOAD, NONE, WorstLimit, dot, linear_flow, taken_by, worst_limit, write_row

_TOLERANCE = 1e-3  # of a limit: the exact dispatch mends a violation this small at next to no cost
_CUT_BACK_SHARE = 0.5  # the most that counts of the value of an island that will have to be cut back
_NO_STEP_LIMIT = 1e100
_TOTAL, _LEFT = 0, 1  # the rows of `Workspace.room`


@kernel
def fill(grid: PackedGrid, work: Workspace, state: Array, size: int, source: Any) -> float:
    """Return the value of the island in the first `size` slots, which are in the order of their periods."""
    nodes, loads, slots, items = grid.nodes, grid.loads, work.slots, work.items
    last = len(work.step_left) - 1
    is_stepped = source.step < _NO_STEP_LIMIT
    loads_stay_on = grid.keep_loads_on or is_stepped

    # The unsheddable load counts in any case. The optional loads are ranked by their value per unit of power.
    count, value, generation = 0, 0.0, 0.0
    for slot in range(size):
        node, start = nodes[slots[slot].node], state[slots[slot].node].start
        value += node.base_value * (last + 1 - start)
        generation += node.generation
        for load in range(node.first_load, node.end_load):
            items[count].slot, items[count].load, items[count].start, items[count].share = slot, load, start, 1.0
            work.keys[count] = loads[load].weight * (last + 1 - start if loads_stay_on else 1)
            work.entries[count] = count
            count += 1

    n_rows, violation = _fit_last_period(grid, work, size, count, source, generation)
    if is_stepped:
        _sort_falling(work.keys, work.entries, count)
        value += _stepped_value(loads, items, work.entries, count, source.step, work.step_left)
    else:
        # Go back from the last period, until one is reached whose shares hold for all earlier ones too.
        period, holds_earlier = last, loads_stay_on or n_rows == 0
        while period > 0:
            for position in range(count):
                item = items[position]
                earned = item.share * loads[item.load].power.real * loads[item.load].weight
                value += earned * (period + 1 - item.start) if holds_earlier else earned
            if holds_earlier:
                break
            period -= 1
            holds_earlier = _serve_greedily(grid, work, count, n_rows, period)
    if generation == 0:
        value /= 1 + violation - _TOLERANCE  # scale down for a violation that the rows have not removed

    if grid.has_unsheddable_load:
        live = _first_short_of_load(grid, work, state, size, count, n_rows, source)
        if live:
            return value * _CUT_BACK_SHARE * (live - 1) / size
    return value


@inner
def _fit_last_period(
    grid: PackedGrid, work: Workspace, size: int, count: int, source: Any, generation: float
) -> tuple[int, float]:
    """Give the items their shares in the last period. Return the number of rows added, and the violation left."""
    nodes, slots = grid.nodes, work.slots
    n_rows, previous = 0, (NONE, 0, 0j, 0)
    while True:
        limit, view = _worst_of_all_views(grid, work, size, count, source, generation)
        if limit.kind == NONE or n_rows == MAX_ROWS or (limit.kind, limit.slot, limit.direction, view) == previous:
            return n_rows, limit.violation
        previous = (limit.kind, limit.slot, limit.direction, view)
        arcs = grid.phase_arcs if view else grid.arcs
        row, room, work.row_view[n_rows] = work.rows[n_rows], limit.room, view
        write_row(arcs, slots, size, limit, row)
        for slot in range(size):
            node = nodes[slots[slot].node]
            room -= taken_by(arcs, slots, slot, grid.base_views[view, slots[slot].node], row)
            if limit.kind != FLOW or limit.slot > 0:  # the room of the source's own limits has the generation in it
                room += node.generation * max(row[slot].real, 0.0)
        work.room[_TOTAL, n_rows] = room
        if n_rows == 0:
            _sort_falling(work.keys, work.entries, count)
        n_rows += 1
        _serve_greedily(grid, work, count, n_rows, len(work.step_left) - 1)


@inner
def _worst_of_all_views(
    grid: PackedGrid, work: Workspace, size: int, count: int, source: Any, generation: float
) -> tuple[WorstLimit, int]:
    whole = worst_view = 0
    _flow_of_shares(grid, grid.arcs, whole, work.slots, size, work.items, count, source.setpoint)
    worst = worst_limit(grid.arcs, grid.nodes, work.slots, size, source, generation, _TOLERANCE, ALL)
    for view in range(1, len(grid.load_views)):
        limits = grid.phase_sources[grid.nodes[source.node].source]
        _flow_of_shares(grid, grid.phase_arcs, view, work.slots, size, work.items, count, source.setpoint)
        limit = worst_limit(grid.phase_arcs, grid.nodes, work.slots, size, limits, generation, _TOLERANCE, ALL)
        if limit.violation > worst.violation:
            worst, worst_view = limit, view
    return worst, worst_view


@inner
def _serve_greedily(grid: PackedGrid, work: Workspace, count: int, n_rows: int, period: int) -> bool:
    """Give each load that is live in `period` what the rows still allow. Return whether all are served in full."""
    loads, powers, items, entries = grid.loads, grid.load_views, work.items, work.entries
    rows, views, room = work.rows, work.row_view, work.room
    for row in range(n_rows):
        room[_LEFT, row] = room[_TOTAL, row]
    everything = True
    for position in range(count):
        item = items[entries[position]]
        item.share = 0.0
        if item.start > period:
            continue
        load, share = loads[item.load], 1.0
        for row in range(n_rows):
            taken = dot(rows[row, item.slot], powers[views[row], item.load])
            if taken > 0 and taken * share > room[_LEFT, row]:
                share = max(room[_LEFT, row], 0.0) / taken
        if share < 1:
            everything = False
            share = 0.0 if load.discrete else share
        if share > 0:
            item.share = share
            for row in range(n_rows):
                room[_LEFT, row] -= dot(rows[row, item.slot], powers[views[row], item.load]) * share
    return everything


@inner
def _stepped_value(loads: Array, items: Array, entries: Array, count: int, step: float, left: Array) -> float:
    """Return the value of the items' shares if at most `step` can be picked up in each period."""
    for period in range(len(left)):
        left[period] = step
    value = 0.0
    for position in range(count):
        item = items[entries[position]]
        load = loads[item.load]
        waiting = item.share * load.power.real * load.surge
        for period in range(item.start, len(left)):
            if waiting <= 0:
                break
            picked = min(waiting, left[period])
            if picked == waiting or not load.discrete:
                left[period], waiting = left[period] - picked, waiting - picked
                value += picked / load.surge * load.weight * (len(left) - period)
    return value


@inner
def _first_short_of_load(
    grid: PackedGrid, work: Workspace, state: Array, size: int, count: int, n_rows: int, source: Any
) -> int:
    """Find the first period in which the island has too little load for its charging or its unit's minimum output.

    Return the number of nodes that are live in that period, or 0 if there is no such period.
    """
    slots = work.slots
    no_items = whole = 0
    _flow_of_shares(grid, grid.arcs, whole, slots, size, work.items, no_items, source.setpoint)
    if not _is_short_of_load(grid.arcs, grid.nodes, slots, size, source):
        return 0
    for live in range(1, size + 1):
        period = state[slots[live - 1].node].start
        if live == size or state[slots[live].node].start > period:
            _serve_greedily(grid, work, count, n_rows, period)
            _flow_of_shares(grid, grid.arcs, whole, slots, live, work.items, count, source.setpoint)
            if _is_short_of_load(grid.arcs, grid.nodes, slots, live, source):
                return live
    return 0


@inner
def _is_short_of_load(arcs: Array, nodes: Array, slots: Array, size: int, source: Any) -> bool:
    given, least = slots[0].flow, 1 - _TOLERANCE
    if 0 < source.p_min * least > given.real or 0 < source.q_min * least > given.imag:
        return True
    return bool(worst_limit(arcs, nodes, slots, size, source, 0.0, _TOLERANCE, LIGHT_LOAD).kind != NONE)


@inner
def _flow_of_shares(
    grid: PackedGrid, arcs: Array, view: int, slots: Array, size: int, items: Array, count: int, setpoint: float
) -> None:
    for slot in range(size):
        slots[slot].power = grid.base_views[view, slots[slot].node]
    for position in range(count):
        slots[items[position].slot].power += grid.load_views[view, items[position].load] * items[position].share
    linear_flow(arcs, slots, size, setpoint)


@inner
def _sort_falling(keys: Array, entries: Array, count: int) -> None:
    """Sort by falling key. Shell sort suits here: the keys come nearly sorted, and nothing may be allocated."""
    stride = 1
    while stride < count // 3:
        stride = 3 * stride + 1
    while stride:
        for position in range(stride, count):
            key, entry, at = keys[position], entries[position], position
            while at >= stride and keys[at - stride] < key:
                keys[at], entries[at] = keys[at - stride], entries[at - stride]
                at -= stride
            keys[at], entries[at] = key, entry
        stride //= 3
