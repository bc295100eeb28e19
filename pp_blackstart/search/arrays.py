"""The arrays that the compiled search works on: the grid, a forest, and its working space."""

from typing import NamedTuple

import numpy as np

from ..core.grid import Array

_INT, _REAL, _COMPLEX, _FLAG = np.int64, np.float64, np.complex128, np.bool_


def _row_type(**fields: type) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# Arcs 2e and 2e + 1 are the two directions of link e. After them comes an arc from nowhere (-1) into each source.
ARC = _row_type(
    tail=_INT,
    head=_INT,
    corridor=_INT,
    cost=_INT,  # budget, with that of its head
    ready=_INT,  # its first period
    tied=_FLAG,  # it comes on with its tail
    permanent=_FLAG,  # it cannot leave the forest
    z=_COMPLEX,
    gain=_REAL,  # of the voltage, from tail to head
    rating=_REAL,
    tail_shunt=_COMPLEX,
    head_shunt=_COMPLEX,
)
NODE = _row_type(
    first_arc=_INT,  # its range in `out_arcs`
    end_arc=_INT,
    first_load=_INT,  # its range in `loads`
    end_load=_INT,
    source=_INT,  # its row in `sources`, or -1
    v_min=_REAL,
    v_max=_REAL,
    base=_COMPLEX,  # what it takes as soon as it is live: shunts, and the least share of its loads at their peak
    optional=_COMPLEX,  # the rest of its loads
    base_value=_REAL,  # what the base earns in a period
    base_pickup=_REAL,  # the load step that the base is
    generation=_REAL,  # the firm power of units that join an island
)
LOAD = _row_type(power=_COMPLEX, weight=_REAL, surge=_REAL, discrete=_FLAG)
SOURCE = _row_type(
    node=_INT, arc=_INT, setpoint=_REAL, p_min=_REAL, p_max=_REAL, q_min=_REAL, q_max=_REAL, s_max=_REAL, step=_REAL
)

# A forest, per node. A move changes the first three, and `score` works out the others.
STATE = _row_type(
    arc=_INT,  # that feeds it, or -1 if no source can reach it
    bias=_REAL,  # a factor on its worth in the ordering. 0 bars it, with all that it feeds
    discount=_REAL,  # at a source: taken off each weight in the ordering, as a price for the island's capacity
    owner=_INT,  # the node of its source
    ratio=_REAL,  # of worth to cost, by which it has its place in the order
    prepaid=_INT,  # at a source: the budget that its start takes. Elsewhere: 1 if that has paid for its link
    start=_INT,  # the period in which it is energised
    value=_REAL,  # at a source: what its island earns
)

# Working space for the island in hand: a slot per node, each after its parent's, and an item per load.
SLOT = _row_type(
    node=_INT,
    parent=_INT,  # a slot
    arc=_INT,
    place=_INT,  # looked up by node, unlike the other fields: that node's slot
    power=_COMPLEX,  # taken at the node
    flow=_COMPLEX,  # into it
    voltage=_REAL,
    gain=_REAL,  # of the voltage, from the source
    marked=_FLAG,  # each function that uses it says what for
    worth=_REAL,  # from here on: the block of nodes that it heads, in the ordering
    cost=_REAL,
    ratio=_REAL,
    block=_INT,  # itself, or a slot of the block that it has joined
    last=_INT,  # the block's slots, as a linked list
    next=_INT,
)
ITEM = _row_type(slot=_INT, load=_INT, start=_INT, share=_REAL)

MAX_ROWS = 14  # limits that one island is filled against. Few ever bind at once, and each costs a pass over the loads


class PackedGrid(NamedTuple):
    arcs: Array
    out_arcs: Array  # sorted by tail
    nodes: Array
    loads: Array  # the optional part of each, sorted by node
    sources: Array
    # A view is the whole power, or three times that of one phase. Where the phases are alike, only the first is there.
    load_views: Array  # by view and load
    base_views: Array  # by view and node
    phase_arcs: Array  # `arcs` and `sources`, for the views of the phases
    phase_sources: Array
    keep_loads_on: bool
    has_burdens: bool  # whether energising a node can break a limit even if its optional load stays off
    mean_weight: float


class Workspace(NamedTuple):
    """The compiled search may allocate nothing, so each thread brings its own arrays."""

    slots: Array
    items: Array
    keys: Array  # with `entries`: a heap, or a list to sort
    entries: Array
    members: Array  # the nodes of the island in hand, in their order
    rows: Array  # per limit and slot: how much of it a unit of power takes
    row_view: Array  # per limit: the view whose power it takes
    room: Array  # per limit: all that it allows, and what is left of that
    step_left: Array  # per period
    budget_left: Array  # per period
    spent: Array  # per source and period: budget
    picked_up: Array  # per source and period: load that cannot wait
    stale: Array  # per source: its value must be worked out again
    first: Array  # per source: its island's first node in the order. With `following`, a linked list
    following: Array


def workspace(grid: PackedGrid, n_periods: int) -> Workspace:
    n_nodes, n_sources = len(grid.nodes), len(grid.sources)
    longest = 2 * n_nodes + len(grid.loads)
    return Workspace(
        slots=np.zeros(n_nodes, SLOT),
        items=np.zeros(len(grid.loads), ITEM),
        keys=np.zeros(longest),
        entries=np.zeros(longest, dtype=np.int64),
        members=np.zeros(n_nodes, dtype=np.int64),
        rows=np.zeros((MAX_ROWS, n_nodes), dtype=complex),
        row_view=np.zeros(MAX_ROWS, dtype=np.int64),
        room=np.zeros((2, MAX_ROWS)),
        step_left=np.zeros(n_periods + 1),
        budget_left=np.zeros(n_periods + 1, dtype=np.int64),
        spent=np.zeros((n_sources, n_periods + 1), dtype=np.int64),
        picked_up=np.zeros((n_sources, n_periods + 1)),
        stale=np.zeros(n_sources, dtype=bool),
        first=np.zeros(n_sources, dtype=np.int64),
        following=np.zeros(n_nodes, dtype=np.int64),
    )
