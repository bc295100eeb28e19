"""Drop the nodes whose unsheddable load an island cannot carry, and reserve those that its unit needs to start."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..runtime.jit import inner
from .island_flow import (
    ALL,
    FLOW,
    HEAVY_LOAD,
    LIGHT_LOAD,
    NONE,
    WorstLimit,
    lay_out,
    linear_flow,
    taken_by,
    worst_limit,
    write_row,
)

_TOLERANCE = 1e-6  # of a limit. It is tight because no dispatch can mend a violation by unsheddable load
_LOOK_AHEAD = 20  # nodes in which to look for a load that relieves a limit. All of them would take quadratic time
_ROUNDS = 40  # each drops nodes for one limit. Any further round also drops the later half, so that the loop ends


@inner
def _unavoidable_violation(arcs: Array, nodes: Array, slots: Array, size: int, source: Any) -> WorstLimit:
    """Return the worst violation that no choice of loads avoids. Optional load, as far as it fits, offsets charging."""
    generation = 0.0
    for slot in range(size):
        slots[slot].power = nodes[slots[slot].node].base
        generation += nodes[slots[slot].node].generation
    linear_flow(arcs, slots, size, source.setpoint)
    found = worst_limit(arcs, nodes, slots, size, source, generation, _TOLERANCE, ALL)
    if found.kind == NONE:
        return found
    found = worst_limit(arcs, nodes, slots, size, source, generation, _TOLERANCE, HEAVY_LOAD)
    if found.kind != NONE:
        return found
    room = min(source.p_max, source.s_max) - slots[0].flow.real
    for slot in range(size):
        optional = nodes[slots[slot].node].optional
        if optional.imag >= 0 and room > 0:
            slots[slot].power += optional * (min(room / optional.real, 1.0) if optional.real > 0 else 1.0)
            room -= optional.real
    linear_flow(arcs, slots, size, source.setpoint)
    return worst_limit(arcs, nodes, slots, size, source, generation, _TOLERANCE, LIGHT_LOAD)


@inner
def admit(
    arcs: Array, nodes: Array, state: Array, members: Array, size: int, source: Any, slots: Array, row: Array
) -> int:
    """Remove from `members` the nodes whose unsheddable load violates a limit, and all behind. Return the new size."""
    attempt, before = 0, size + 1
    while 0 < size < before:
        attempt, before = attempt + 1, size
        lay_out(arcs, state, members, size, slots)
        limit = _unavoidable_violation(arcs, nodes, slots, size, source)
        if limit.kind == NONE:
            break
        write_row(arcs, slots, size, limit, row)
        room, on_active_power = limit.room, limit.kind == FLOW and limit.slot == 0 and limit.direction.real > 0
        for slot in range(size):
            slots[slot].cost = taken_by(arcs, slots, slot, slots[slot].power, row)
            if on_active_power:  # generation makes room only once its node is reached
                slots[slot].cost -= nodes[slots[slot].node].generation
                room -= nodes[slots[slot].node].generation
        cutoff = size if attempt < _ROUNDS else size // 2
        size = _keep_within(arcs, state, members, size, slots, limit.slot, room, cutoff)
    return size


@inner
def _keep_within(
    arcs: Array, state: Array, members: Array, size: int, slots: Array, at: int, room: float, cutoff: int
) -> int:
    """Go through the sections in order, and mark and keep each whose `cost` fits the `room` of the limit at `at`."""
    used, kept, slot, applies = 0.0, 0, 0, False
    while slot < size:
        end = slot + 1
        while end < size and arcs[slots[end].arc].tied:
            end += 1
        added = 0.0
        for inside in range(slot, end):
            added += slots[inside].cost
        includes_limit = slot <= at < end
        fits = not (applies or includes_limit) or used + added <= room + 1e-12
        if not fits and end < size:
            # What follows at the same ratio may bring the relief, as a load behind an empty cable does.
            ahead = used + added
            for later in range(end, min(end + _LOOK_AHEAD, size)):
                if state[slots[later].node].ratio != state[slots[end - 1].node].ratio and slot > 0:
                    break
                ahead += slots[later].cost
                fits |= ahead <= room and cutoff == size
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


@inner
def reserve_start(arcs: Array, nodes: Array, state: Array, members: Array, size: int, source: Any) -> int:
    """Mark as prepaid the nodes that the unit needs at once for its minimum output. Return 0 if it cannot start."""
    load, cost, n_prepaid = 0j, 0, 0
    least_q = source.q_min if source.q_min > 0 else -np.inf
    for position in range(size):
        node, arc = nodes[members[position]], arcs[state[members[position]].arc]
        short = load.real < source.p_min or load.imag < least_q
        needed = position == 0 or (position == n_prepaid and short and not arcs[source.arc].permanent)
        if needed or (position == n_prepaid and arc.tied and arc.cost == 0):
            load, cost, n_prepaid = load + node.base + node.optional, cost + arc.cost, n_prepaid + 1
        state[members[position]].prepaid = 1 if position < n_prepaid else 0
    if size == 0 or (not arcs[source.arc].permanent and (load.real < source.p_min or load.imag < least_q)):
        return 0
    for position in range(n_prepaid):
        state[members[position]].ratio = state[members[n_prepaid - 1]].ratio
    state[members[0]].prepaid = cost
    return size
