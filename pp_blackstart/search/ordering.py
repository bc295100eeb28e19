"""Order one island's nodes by Horn's ratio rule, which minimises weighted completion time on an out-tree.

A *block* is a run of nodes that are energised one after the other. Its *worth* is its value per period, and its *cost*
is the budget that it takes.
"""

from typing import Any

from ..core.arrays import Array
from ..runtime.jit import inner

_AT_ONCE = 1e200  # the ratio of what cannot wait for a later period
_FREE = 1e-6  # stands in for a cost of 0
_LEAST_WORTH = 0.02  # of its weight: what a load below the discount still counts, so that spare budget reaches it
_TOKEN_WORTH = 1e-6  # of the mean weight: makes a load without value worth a spare line


@inner
def collect_tree(arcs: Array, out_arcs: Array, nodes: Array, state: Array, root: int, slots: Array) -> int:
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


@inner
def start_blocks(
    arcs: Array, nodes: Array, loads: Array, state: Array, slots: Array, size: int, source: Any, mean_weight: float
) -> None:
    """Make each slot a block of its own, with its worth and cost. Mark the slots that must stay dark."""
    discount, capacity = state[source.node].discount, min(source.p_max, source.s_max)
    for slot in range(size):
        capacity += nodes[slots[slot].node].generation
    for slot in range(size):
        here, node, arc = slots[slot], nodes[slots[slot].node], arcs[slots[slot].arc]
        worth = node.base_value + node.generation * max(discount, _LEAST_WORTH * mean_weight)
        for position in range(node.first_load, node.end_load):
            load = loads[position]
            worth += min(load.power.real, capacity) * max(load.weight - discount, _LEAST_WORTH * load.weight)
            worth += _TOKEN_WORTH * mean_weight
        here.marked |= slot > 0 and (slots[here.parent].marked or (state[here.node].bias == 0 and not arc.tied))
        here.worth, here.cost = worth * state[here.node].bias, arc.cost + _FREE
        here.ratio = _AT_ONCE if arc.tied else here.worth / here.cost
        here.block, here.last, here.next = slot, slot, -1


@inner
def _push(keys: Array, entries: Array, count: int, key: float, entry: int) -> None:
    """Push onto a heap that has the largest key first. numba's heapq needs lists, which allocate."""
    while count > 0 and keys[(count - 1) // 2] < key:
        keys[count], entries[count] = keys[(count - 1) // 2], entries[(count - 1) // 2]
        count = (count - 1) // 2
    keys[count], entries[count] = key, entry


@inner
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


@inner
def horn(state: Array, slots: Array, size: int, keys: Array, entries: Array, members: Array) -> int:
    """Append the block with the best ratio of worth to cost to its parent's block, until all have joined the root's.

    Write the nodes that are worth energising to `members`, give each the ratio at which it joined, and return how many.
    """
    if slots[0].marked:
        return 0
    count = 0
    for slot in range(1, size):
        if slots[slot].ratio > 0 and not slots[slot].marked:
            _push(keys, entries, count, slots[slot].ratio, slot)
            count += 1
    members[0], length = slots[0].node, 1
    state[slots[0].node].ratio = _AT_ONCE
    while count:
        ratio, slot = keys[0], entries[0]
        count -= 1
        _pop(keys, entries, count)
        here = slots[slot]
        if here.block != slot or here.ratio != ratio:
            continue  # the block has changed since this entry
        top = here.parent
        while slots[top].block != top:
            slots[top].block = slots[slots[top].block].block
            top = slots[top].block
        here.block = top
        if top == 0:  # nothing better is left, so its place in the order is final
            while slot >= 0:
                members[length] = slots[slot].node
                state[slots[slot].node].ratio = min(ratio, state[members[length - 1]].ratio)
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
