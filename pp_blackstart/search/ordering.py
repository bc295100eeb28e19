"""The order in which one island's nodes are best energised: Horn's ratio rule for out-trees."""

from typing import Any

import numpy as np

from ..grid import Array
from ..jit import kernel
from .limits import FLOW, NONE, lay_out, sweep, taken_by, worst_limit, write_row
from .problem import TOKEN_WORTH

_AT_ONCE = 1e200  # the ratio of what cannot wait for a later period
_FREE = 1e-6  # stands in for a cost of 0
_LEAST_WORTH = 0.02  # of its weight: what a load still counts when its island cannot carry it
_TOLERANCE = 1e-6
_LOOK_AHEAD = 20
_ADMISSION_ROUNDS = 40


@kernel
def collect(arcs: Array, out_arcs: Array, nodes: Array, state: Array, root: int, slots: Array) -> int:
    """Lay out the tree below `root`, and mark the slots that would energise a link that is not in the forest."""
    slots[0].node, slots[0].parent, slots[0].arc = root, -1, state[root].arc
    size, slot = 1, 0
    while slot < size:
        here = slots[slot]
        state[here.node].owner = root
        here.marked = False
        for position in range(nodes[here.node].first_arc, nodes[here.node].end_arc):
            arc = arcs[out_arcs[position]]
            if state[arc.head].arc == out_arcs[position]:
                slots[size].node, slots[size].parent, slots[size].arc = arc.head, slot, out_arcs[position]
                size += 1
            elif arc.tied and arc.corridor != arcs[here.arc].corridor:
                here.marked |= state[arc.head].arc < 0 or arc.corridor != arcs[state[arc.head].arc].corridor
        slot += 1
    return size


@kernel
def appraise(
    arcs: Array, nodes: Array, loads: Array, state: Array, slots: Array, size: int, source: Any, mean_weight: float
) -> None:
    """Make each slot a block of its own, with what it earns per period and what it costs."""
    discount, capacity = state[source.node].discount, min(source.p_max, source.s_max)
    for slot in range(size):
        capacity += nodes[slots[slot].node].generation
    for slot in range(size):
        here, node, arc = slots[slot], nodes[slots[slot].node], arcs[slots[slot].arc]
        worth = node.base_value + node.generation * max(discount, _LEAST_WORTH * mean_weight)
        for position in range(node.first_load, node.end_load):
            load = loads[position]
            worth += min(load.power.real, capacity) * max(load.weight - discount, _LEAST_WORTH * load.weight)
            worth += TOKEN_WORTH * mean_weight
        here.marked |= slot > 0 and (slots[here.parent].marked or (state[here.node].bias == 0 and not arc.tied))
        here.worth, here.cost = worth * state[here.node].bias, arc.cost + _FREE
        here.ratio = _AT_ONCE if arc.tied else here.worth / here.cost
        here.block, here.last, here.next = slot, slot, -1


@kernel
def _push(keys: Array, entries: Array, count: int, key: float, entry: int) -> None:
    while count > 0 and keys[(count - 1) // 2] < key:
        keys[count], entries[count] = keys[(count - 1) // 2], entries[(count - 1) // 2]
        count = (count - 1) // 2
    keys[count], entries[count] = key, entry


@kernel
def _pop(keys: Array, entries: Array, last: int) -> None:
    at = 0
    while 2 * at + 1 < last:
        child = 2 * at + 1
        if child + 1 < last and keys[child + 1] > keys[child]:
            child += 1
        if keys[child] <= keys[last]:
            break
        keys[at], entries[at] = keys[child], entries[child]
        at = child
    keys[at], entries[at] = keys[last], entries[last]


@kernel
def horn(state: Array, slots: Array, size: int, keys: Array, entries: Array, members: Array) -> int:
    """Append the block with the best ratio of worth to cost to its parent's block, until all have joined the root's.

    Writes the nodes that are worth energising to `members`, and to each the ratio at which it joined as its key.
    """
    if slots[0].marked:
        return 0
    count = 0
    for slot in range(1, size):
        if slots[slot].ratio > 0 and not slots[slot].marked:
            _push(keys, entries, count, slots[slot].ratio, slot)
            count += 1
    members[0], length = slots[0].node, 1
    state[slots[0].node].key = _AT_ONCE
    while count:
        ratio, slot = keys[0], entries[0]
        count -= 1
        _pop(keys, entries, count)
        here = slots[slot]
        if here.block != slot or here.ratio != ratio:
            continue
        top = here.parent
        while slots[top].block != top:
            slots[top].block = slots[slots[top].block].block
            top = slots[top].block
        here.block = top
        if top == 0:
            while slot >= 0:
                members[length] = slots[slot].node
                state[slots[slot].node].key = min(ratio, state[members[length - 1]].key)
                length, slot = length + 1, slots[slot].next
            continue
        above = slots[top]
        slots[above.last].next, above.last = slot, here.last
        above.worth, above.cost = above.worth + here.worth, above.cost + here.cost
        if above.ratio != _AT_ONCE:
            above.ratio = above.worth / above.cost
            if above.ratio > 0:
                _push(keys, entries, count, above.ratio, top)
                count += 1
    return length


@kernel
def _broken_without_load(
    arcs: Array, nodes: Array, slots: Array, size: int, source: Any
) -> tuple[float, int, int, complex, float]:
    """The worst limit that no choice of loads keeps. Load is counted on to relieve charging, as far as it fits."""
    spare_p = 0.0
    for slot in range(size):
        slots[slot].power = nodes[slots[slot].node].base
        spare_p += nodes[slots[slot].node].generation
    sweep(arcs, slots, size, source.setpoint)
    found = worst_limit(arcs, nodes, slots, size, source, spare_p, _TOLERANCE, 3)
    if found[1] == NONE:
        return found
    found = worst_limit(arcs, nodes, slots, size, source, spare_p, _TOLERANCE, 1)
    if found[1] != NONE:
        return found
    room = min(source.p_max, source.s_max) - slots[0].flow.real
    for slot in range(size):
        optional = nodes[slots[slot].node].optional
        if optional.imag >= 0 and room > 0:
            slots[slot].power += optional * (min(room / optional.real, 1.0) if optional.real > 0 else 1.0)
            room -= optional.real
    sweep(arcs, slots, size, source.setpoint)
    return worst_limit(arcs, nodes, slots, size, source, spare_p, _TOLERANCE, 2)


@kernel
def admit(
    arcs: Array, nodes: Array, state: Array, members: Array, size: int, source: Any, slots: Array, row: Array
) -> int:
    """Strike from `members` the nodes whose charging or least load would break a limit, and those behind them."""
    attempt, before = 0, size + 1
    while 0 < size < before:
        attempt, before = attempt + 1, size
        lay_out(arcs, state, members, size, slots)
        _, kind, at, direction, limit = _broken_without_load(arcs, nodes, slots, size, source)
        if kind == NONE:
            break
        write_row(arcs, slots, size, kind, at, direction, row)
        for slot in range(size):
            slots[slot].cost = taken_by(arcs, slots, slot, slots[slot].power, row)
            if kind == FLOW and at == 0 and direction.real > 0:  # `limit` counts on generation not yet reached
                slots[slot].cost -= nodes[slots[slot].node].generation
                limit -= nodes[slots[slot].node].generation
        cutoff = size if attempt < _ADMISSION_ROUNDS else size // 2
        size = _keep_within(arcs, state, members, size, slots, at, limit, cutoff)
    return size


@kernel
def _keep_within(
    arcs: Array, state: Array, members: Array, size: int, slots: Array, at: int, limit: float, cutoff: int
) -> int:
    """Go through the sections in order, and keep each one that leaves the slots' `cost` within the limit of `at`."""
    used, kept, slot, applies = 0.0, 0, 0, False
    while slot < size:
        end = slot + 1
        while end < size and arcs[slots[end].arc].tied:
            end += 1
        added = 0.0
        for inside in range(slot, end):
            added += slots[inside].cost
        includes_limit = slot <= at < end
        fits = not (applies or includes_limit) or used + added <= limit + 1e-12
        if not fits and end < size:
            # What follows at the same ratio may bring the relief, as a load behind an empty cable does.
            ahead = used + added
            for later in range(end, min(end + _LOOK_AHEAD, size)):
                if state[slots[later].node].key != state[slots[end - 1].node].key and slot > 0:
                    break
                ahead += slots[later].cost
                fits |= ahead <= limit and cutoff == size
        fits &= slot < cutoff and (slot == 0 or slots[slots[slot].parent].marked)
        fits |= slot == 0 and arcs[slots[0].arc].permanent
        for inside in range(slot, end):
            slots[inside].marked = fits
            if fits:
                members[kept] = slots[inside].node
                kept += 1
        if fits:
            used, applies = used + added, applies or includes_limit
        slot = end
    return kept


@kernel
def reserve_start(arcs: Array, nodes: Array, state: Array, members: Array, size: int, source: Any) -> int:
    """A unit that cannot idle needs its first loads at once, so it pays for their links when it starts."""
    load, cost, first_ones = 0j, 0, 0
    least_q = source.q_min if source.q_min > 0 else -np.inf
    for position in range(size):
        node, arc = nodes[members[position]], arcs[state[members[position]].arc]
        short = load.real < source.p_min or load.imag < least_q
        needed = position == 0 or (position == first_ones and short and not arcs[source.arc].permanent)
        if needed or (position == first_ones and arc.tied and arc.cost == 0):
            load, cost, first_ones = load + node.base + node.optional, cost + arc.cost, first_ones + 1
        state[members[position]].prepaid = 1 if position < first_ones else 0
    if size == 0 or (not arcs[source.arc].permanent and (load.real < source.p_min or load.imag < least_q)):
        return 0
    for position in range(first_ones):
        state[members[position]].key = state[members[first_ones - 1]].key
    state[members[0]].prepaid = cost
    return size
