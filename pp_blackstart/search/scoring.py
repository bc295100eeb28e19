"""Estimate a forest's value: order each island, give out the periods by list scheduling, and fill in the load."""

from ..core.arrays import Array
from ..core.grid import NEVER
from ..runtime.jit import inner
from .admission import admit, reserve_start
from .arrays import PackedGrid, Workspace
from .filling import fill
from .island_flow import lay_out
from .ordering import collect_tree, horn, start_blocks


@inner
def score(
    grid: PackedGrid, work: Workspace, state: Array, order: Array, length: int, group: Array, budget: Array
) -> tuple[float, int]:
    """Score again the islands that are marked stale. Return the value of all in `group`, and the length of `order`.

    `order` holds the nodes of all these islands, in the order in which they get budget.
    """
    arcs, nodes, slots, members, stale = grid.arcs, grid.nodes, work.slots, work.members, work.stale
    length = _without_stale(nodes, state, order, length, stale)
    for island in group:
        source = grid.sources[island]
        if stale[island] and state[source.node].arc == source.arc:  # else another island has taken its node
            size = collect_tree(arcs, grid.out_arcs, nodes, state, source.node, slots)
            start_blocks(arcs, nodes, grid.loads, state, slots, size, source, grid.mean_weight)
            size = horn(state, slots, size, work.keys, work.entries, members)
            if grid.has_unsheddable_load:
                size = admit(arcs, nodes, state, members, size, source, slots, work.rows[0])
            size = reserve_start(arcs, nodes, state, members, size, source)
            length = _merge(state, order, length, members, size)
    _assign_periods(grid, work, state, order, length, budget)

    for island in group:
        work.first[island] = -1
    for position in range(length - 1, -1, -1):
        node = order[position]
        its_island = nodes[state[node].owner].source
        if stale[its_island] and state[node].start < NEVER:
            work.following[node] = work.first[its_island]
            work.first[its_island] = node

    total = 0.0
    for island in group:
        source = grid.sources[island]
        if stale[island]:
            stale[island] = False
            state[source.node].value = 0.0
            size = _members_by_period(state, work.first[island], work.following, members)
            if size:
                lay_out(arcs, state, members, size, slots)
                state[source.node].value = fill(grid, work, state, size, source)
        total += state[source.node].value
    return total, length


@inner
def _without_stale(nodes: Array, state: Array, order: Array, length: int, stale: Array) -> int:
    kept = 0
    for position in range(length):
        if not stale[nodes[state[order[position]].owner].source]:
            order[kept] = order[position]
            kept += 1
    return kept


@inner
def _merge(state: Array, order: Array, length: int, members: Array, size: int) -> int:
    """Merge `members` into `order`, both by falling ratio."""
    old, new = length - 1, size - 1
    while new >= 0:
        if old >= 0 and state[order[old]].ratio < state[members[new]].ratio:
            order[old + new + 1] = order[old]
            old -= 1
        else:
            order[old + new + 1] = members[new]
            new -= 1
    return length + size


@inner
def _assign_periods(grid: PackedGrid, work: Workspace, state: Array, order: Array, length: int, budget: Array) -> None:
    """Give each node in turn the first period by which the budget can have paid for its link."""
    arcs, nodes, left, spent, picked_up = grid.arcs, grid.nodes, work.budget_left, work.spent, work.picked_up
    last, first_with_budget = len(budget) - 1, 1
    for period in range(last + 1):
        left[period] = budget[period]
    for position in range(length):
        here = state[order[position]]
        arc, island = arcs[here.arc], nodes[here.owner].source
        pickup = nodes[arc.head].base_pickup
        period = arc.ready if arc.tail < 0 else max(state[arc.tail].start, arc.ready)
        if arc.tail < 0:
            # A source waits for a period that can pay at once for the links to its least load.
            while period <= last and left[period] < here.prepaid:
                period += 1
            for reset in range(last + 1):
                spent[island, reset], picked_up[island, reset] = 0, 0.0
            if period <= last:
                left[period] -= here.prepaid
                spent[island, period] = here.prepaid
        elif not here.prepaid:
            # Load that comes on with its node waits for a period in which the island can take that step.
            while pickup > 0 and not arc.tied and period <= last:
                if picked_up[island, period] + pickup <= grid.sources[island].step:
                    break
                period += 1
            # A link that stands for a chain may be paid for over several periods.
            if arc.cost:
                begin = period = max(period, first_with_budget)
                owed = arc.cost
                while period <= last and left[period] < owed:
                    owed -= left[period]
                    period += 1
                if period <= last:
                    for paying in range(begin, period + 1):
                        paid = owed if paying == period else left[paying]
                        left[paying] -= paid
                        spent[island, paying] += paid
                    while first_with_budget <= last and left[first_with_budget] == 0:
                        first_with_budget += 1
        if period > last:
            period = NEVER
        else:
            picked_up[island, period] += pickup
        if period != here.start:
            here.start = period
            work.stale[island] = True


@inner
def _members_by_period(state: Array, node: int, following: Array, members: Array) -> int:
    """Write the nodes of a linked list to `members`, the earliest first, and return their number."""
    size = 0
    while node >= 0:
        at, size = size, size + 1
        while at and state[members[at - 1]].start > state[node].start:
            members[at], at = members[at - 1], at - 1
        members[at], node = node, following[node]
    return size
