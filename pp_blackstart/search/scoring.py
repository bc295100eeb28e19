"""The value of a forest: order each island, share the budget out among them, and fill them."""

from typing import NamedTuple

import numpy as np

from ..grid import NEVER, Array
from ..jit import kernel
from .filling import MAX_ROWS, fill
from .limits import lay_out
from .ordering import admit, appraise, collect, horn, reserve_start
from .problem import ITEM, SLOT, Problem


class Workspace(NamedTuple):
    slots: Array
    items: Array
    keys: Array
    entries: Array
    members: Array
    rows: Array
    room: Array
    per_period: Array
    left: Array
    spent: Array  # per source and period: budget
    picked_up: Array  # per source and period: load that cannot wait
    stale: Array  # per source: its value must be worked out again


def workspace(problem: Problem, n_periods: int) -> Workspace:
    n_nodes, n_sources = len(problem.nodes), len(problem.sources)
    longest = 2 * n_nodes + len(problem.loads)
    return Workspace(
        slots=np.zeros(n_nodes, SLOT),
        items=np.zeros(len(problem.loads), ITEM),
        keys=np.zeros(longest),
        entries=np.zeros(longest, dtype=np.int64),
        members=np.zeros(n_nodes, dtype=np.int64),
        rows=np.zeros((MAX_ROWS, n_nodes), dtype=complex),
        room=np.zeros((2, MAX_ROWS)),
        per_period=np.zeros(n_periods + 1),
        left=np.zeros(n_periods + 1, dtype=np.int64),
        spent=np.zeros((n_sources, n_periods + 1), dtype=np.int64),
        picked_up=np.zeros((n_sources, n_periods + 1)),
        stale=np.zeros(n_sources, dtype=bool),
    )


@kernel
def _merge(state: Array, order: Array, length: int, members: Array, size: int) -> int:
    """Merge `members` into `order`, both by falling key."""
    old, new = length - 1, size - 1
    while new >= 0:
        if old >= 0 and state[order[old]].key < state[members[new]].key:
            order[old + new + 1] = order[old]
            old -= 1
        else:
            order[old + new + 1] = members[new]
            new -= 1
    return length + size


@kernel
def _assign_periods(
    arcs: Array, nodes: Array, sources: Array, state: Array, order: Array, length: int, budget: Array,
    left: Array, spent: Array, picked_up: Array, stale: Array,
) -> None:  # fmt: skip
    """Give each node in turn the first period by which the budget can have paid for its link."""
    last, first_open = len(budget) - 1, 1
    for period in range(last + 1):
        left[period] = budget[period]
    for position in range(length):
        here = state[order[position]]
        arc, island = arcs[here.arc], nodes[here.owner].source
        period = arc.ready if arc.tail < 0 else max(state[arc.tail].start, arc.ready)
        if arc.tail < 0:
            while period <= last and left[period] < here.prepaid:
                period += 1
            for reset in range(last + 1):
                spent[island, reset], picked_up[island, reset] = 0, 0.0
            if period <= last:
                left[period] -= here.prepaid
                spent[island, period] = here.prepaid
        elif not here.prepaid:
            pickup = nodes[arc.head].base_pickup
            while pickup > 0 and not arc.tied and period <= last:
                if picked_up[island, period] + pickup <= sources[island].step:
                    break
                period += 1
            if arc.cost:
                begin = period = max(period, first_open)
                owed = arc.cost
                while period <= last and left[period] < owed:
                    owed -= left[period]
                    period += 1
                if period <= last:
                    for paying in range(begin, period + 1):
                        paid = owed if paying == period else left[paying]
                        left[paying] -= paid
                        spent[island, paying] += paid
                    while first_open <= last and left[first_open] == 0:
                        first_open += 1
        if period > last:
            period = NEVER
        else:
            picked_up[island, period] += nodes[arc.head].base_pickup
        if period != here.start:
            here.start = period
            stale[island] = True


@kernel
def score(
    problem: Problem, work: Workspace, state: Array, order: Array, length: int, group: Array, budget: Array
) -> tuple[float, int]:
    """The value of the sources in `group`, and the new length of `order`, after the stale islands have changed."""
    arcs, out_arcs, nodes, loads, sources, keep_loads_on, has_burdens, mean_weight = problem
    slots, items, keys, entries, members, rows, room, per_period, left, spent, picked_up, stale = work
    kept = 0
    for position in range(length):
        if not stale[nodes[state[order[position]].owner].source]:
            order[kept] = order[position]
            kept += 1
    length = kept
    for island in group:
        source = sources[island]
        if stale[island] and state[source.node].arc == source.arc:
            size = collect(arcs, out_arcs, nodes, state, source.node, slots)
            appraise(arcs, nodes, loads, state, slots, size, source, mean_weight)
            size = horn(state, slots, size, keys, entries, members)
            if has_burdens:
                size = admit(arcs, nodes, state, members, size, source, slots, rows[0])
            size = reserve_start(arcs, nodes, state, members, size, source)
            length = _merge(state, order, length, members, size)
    _assign_periods(arcs, nodes, sources, state, order, length, budget, left, spent, picked_up, stale)

    total = 0.0
    for island in group:
        source = sources[island]
        if stale[island]:
            stale[island], size = False, 0
            for position in range(length):
                if state[order[position]].owner == source.node and state[order[position]].start < NEVER:
                    at, size = size, size + 1
                    while at and state[members[at - 1]].start > state[order[position]].start:
                        members[at], at = members[at - 1], at - 1
                    members[at] = order[position]
            state[source.node].value = 0.0
            if size:
                lay_out(arcs, state, members, size, slots)
                state[source.node].value = fill(
                    arcs, nodes, loads, state, slots, size, source, keep_loads_on, has_burdens,
                    items, keys, entries, rows, room, per_period,
                )  # fmt: skip
        total += state[source.node].value
    return total, length
