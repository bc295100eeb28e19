"""An estimate of what one island earns, once its nodes have their periods: fill it greedily within its limits."""

from typing import Any

from ..grid import Array
from ..jit import kernel
from .limits import FLOW, NONE, dot, sweep, taken_by, worst_limit, write_row

MAX_ROWS = 14
_TOLERANCE = 1e-3
_DOUBT = 0.5  # what an island that will have to be cut back still counts, at most


@kernel
def _sort_falling(keys: Array, entries: Array, count: int) -> None:
    """Shell sort: the keys come nearly sorted, and nothing may be allocated."""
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


@kernel
def _pour(
    loads: Array, items: Array, entries: Array, count: int, rows: Array, n_rows: int, room: Array, period: int
) -> bool:
    """Give each load that is live in `period` what the rows still allow. Returns whether all got everything."""
    for row in range(n_rows):
        room[1, row] = room[0, row]
    everything = True
    for position in range(count):
        item = items[entries[position]]
        item.share = 0.0
        if item.start > period:
            continue
        load, share = loads[item.load], 1.0
        for row in range(n_rows):
            taken = dot(rows[row, item.slot], load.power)
            if taken > 0 and taken * share > room[1, row]:
                share = max(room[1, row], 0.0) / taken
        if share < 1:
            everything = False
            share = 0.0 if load.discrete else share
        if share > 0:
            item.share = share
            for row in range(n_rows):
                room[1, row] -= dot(rows[row, item.slot], load.power) * share
    return everything


@kernel
def _stepped_value(loads: Array, items: Array, entries: Array, count: int, step: float, left: Array) -> float:
    """What the shares earn if only `step` can be picked up in a period."""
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


@kernel
def _sweep_shares(
    arcs: Array, nodes: Array, loads: Array, slots: Array, size: int, items: Array, count: int, setpoint: float
) -> None:
    for slot in range(size):
        slots[slot].power = nodes[slots[slot].node].base
    for position in range(count):
        slots[items[position].slot].power += loads[items[position].load].power * items[position].share
    sweep(arcs, slots, size, setpoint)


@kernel
def _short_of_load(arcs: Array, nodes: Array, slots: Array, size: int, source: Any) -> bool:
    given, least = slots[0].flow, 1 - _TOLERANCE
    if 0 < source.p_min * least > given.real or 0 < source.q_min * least > given.imag:
        return True
    return bool(worst_limit(arcs, nodes, slots, size, source, 0.0, _TOLERANCE, 2)[1] != NONE)


@kernel
def fill(
    arcs: Array, nodes: Array, loads: Array, state: Array, slots: Array, size: int, source: Any, keep_loads_on: bool,
    has_burdens: bool, items: Array, keys: Array, entries: Array, rows: Array, room: Array, per_period: Array,
) -> float:  # fmt: skip
    """Limits become rows only when they are found broken, so an island with room to spare costs one sweep.

    The slots are in the order of their periods.
    """
    last = len(per_period) - 1
    stepped = source.step < 1e100
    keep_loads_on = keep_loads_on or stepped
    count, value, spare_p = 0, 0.0, 0.0
    for slot in range(size):
        node, start = nodes[slots[slot].node], state[slots[slot].node].start
        value += node.base_value * (last + 1 - start)
        spare_p += node.generation
        for load in range(node.first_load, node.end_load):
            items[count].slot, items[count].load, items[count].start, items[count].share = slot, load, start, 1.0
            keys[count], entries[count] = loads[load].weight * (last + 1 - start if keep_loads_on else 1), count
            count += 1

    n_rows, excess, previous = 0, 0.0, (NONE, 0, 0j)
    while True:
        _sweep_shares(arcs, nodes, loads, slots, size, items, count, source.setpoint)
        excess, kind, at, direction, limit = worst_limit(arcs, nodes, slots, size, source, spare_p, _TOLERANCE, 3)
        if kind == NONE or n_rows == MAX_ROWS or (kind, at, direction) == previous:
            break
        previous = (kind, at, direction)
        write_row(arcs, slots, size, kind, at, direction, rows[n_rows])
        for slot in range(size):
            node = nodes[slots[slot].node]
            limit -= taken_by(arcs, slots, slot, node.base, rows[n_rows])
            if kind != FLOW or at > 0:
                limit += node.generation * max(rows[n_rows, slot].real, 0.0)
        room[0, n_rows] = limit
        if n_rows == 0:
            _sort_falling(keys, entries, count)
        n_rows += 1
        _pour(loads, items, entries, count, rows, n_rows, room, last)

    if stepped:
        _sort_falling(keys, entries, count)
        value += _stepped_value(loads, items, entries, count, source.step, per_period)
    else:
        period = last
        settled = keep_loads_on or n_rows == 0
        while period > 0:
            for position in range(count):
                item = items[position]
                earned = item.share * loads[item.load].power.real * loads[item.load].weight
                value += earned * (period + 1 - item.start) if settled else earned
            if settled:
                break
            period -= 1
            settled = _pour(loads, items, entries, count, rows, n_rows, room, period)
    if spare_p == 0:
        value /= 1 + excess - _TOLERANCE
    if not has_burdens:
        return value

    _sweep_shares(arcs, nodes, loads, slots, size, items, 0 * count, source.setpoint)
    if _short_of_load(arcs, nodes, slots, size, source):
        # The island needs load to take its charging or a unit's least output, and needs it in every period.
        for live in range(1, size + 1):
            period = state[slots[live - 1].node].start
            if live == size or state[slots[live].node].start > period:
                _pour(loads, items, entries, count, rows, n_rows, room, period)
                _sweep_shares(arcs, nodes, loads, slots, live, items, count, source.setpoint)
                if _short_of_load(arcs, nodes, slots, live, source):
                    return value * _DOUBT * (live - 1) / size
    return value
