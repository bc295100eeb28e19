"""The structured arrays that the compiled search works on: the grid, a forest, and the working space.

An *arc* is a link in one direction, from the *tail* that feeds to the *head* that is fed. Powers, impedances and
voltages are in per unit, and a cost is an amount of the switching budget.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..runtime.jit import row_type

_INT, _REAL, _COMPLEX, _FLAG = np.int64, np.float64, np.complex128, np.bool_

# Arcs 2e and 2e + 1 are the two directions of link e. After them comes an arc from nowhere (-1) into each source.
ARC = row_type(
    tail=_INT,
    head=_INT,
    corridor=_INT,
    cost=_INT,  # of the link and of its head
    ready=_INT,  # the first period in which it is available
    tied=_FLAG,  # no switch holds it off once its tail is live
    permanent=_FLAG,  # it cannot leave the forest
    z=_COMPLEX,
    gain=_REAL,  # the head's voltage over the tail's, at no load
    rating=_REAL,
    tail_shunt=_COMPLEX,
    head_shunt=_COMPLEX,
)
NODE = row_type(
    first_arc=_INT,  # its range in `out_arcs`
    end_arc=_INT,
    first_load=_INT,  # its range in `loads`
    end_load=_INT,
    source=_INT,  # its row in `sources`, or -1
    v_min=_REAL,
    v_max=_REAL,
    base=_COMPLEX,  # its unsheddable load: shunts, and the least share of its loads at their peak
    optional=_COMPLEX,  # the rest of its loads
    base_value=_REAL,  # the value of the unsheddable load in one period
    base_pickup=_REAL,  # the load step that energising the node causes
    generation=_REAL,  # the firm power of units that join an island
)
LOAD = row_type(power=_COMPLEX, weight=_REAL, surge=_REAL, discrete=_FLAG)
SOURCE = row_type(
    node=_INT, arc=_INT, setpoint=_REAL, p_min=_REAL, p_max=_REAL, q_min=_REAL, q_max=_REAL, s_max=_REAL, step=_REAL
)

# A forest has one such row per node. A move changes the first three fields, and `score` works out the others.
STATE = row_type(
    arc=_INT,  # the arc that feeds it, or -1 if no source can reach it
    bias=_REAL,  # a factor on its worth in the ordering. 0 leaves it dark, with all that it feeds
    discount=_REAL,  # at a source: taken off each weight in the ordering, as a multiplier on the island's capacity
    owner=_INT,  # the node of its source
    ratio=_REAL,  # worth over cost, which sets its place in the order
    prepaid=_INT,  # at a source: the budget that its start takes. Elsewhere: 1 if that start pays for its link
    start=_INT,  # the period in which it is energised
    value=_REAL,  # at a source: the value of its island over the horizon
)

# The island that is being scored has a *slot* for each node, each after its parent's, and an *item* for each load.
SLOT = row_type(
    node=_INT,
    parent=_INT,  # a slot
    arc=_INT,
    place=_INT,  # indexed by node, unlike the other fields: the slot of that node
    power=_COMPLEX,  # drawn at the node
    flow=_COMPLEX,  # into the node
    voltage=_REAL,
    gain=_REAL,  # its voltage over the source's, at no load
    marked=_FLAG,  # each function that uses it says what for
    worth=_REAL,  # this and the following fields describe the block of nodes that it heads in `ordering.py`
    cost=_REAL,
    ratio=_REAL,
    block=_INT,  # itself, or a slot of the block that it has joined
    last=_INT,  # with `next`, a linked list of the block's slots
    next=_INT,
)
ITEM = row_type(slot=_INT, load=_INT, start=_INT, share=_REAL)

MAX_ROWS = 14  # limits that one island is filled against. Few bind at once, and each costs a pass over the loads


class PackedGrid(NamedTuple):
    arcs: Array  # [arc], of ARC
    out_arcs: Array  # the numbers of the links' arcs, sorted by tail
    nodes: Array  # [node], of NODE
    loads: Array  # [load], of LOAD: the optional part of each, sorted by node
    sources: Array  # [source], of SOURCE
    # View 0 is the total power, and each other view is three times that of one phase. A balanced grid has only view 0.
    load_views: Array  # [view, load], complex pu
    base_views: Array  # [view, node], complex pu
    phase_arcs: Array  # `arcs` with the ratings and impedances of one phase
    phase_sources: Array  # `sources` with the limits of one phase
    keep_loads_on: bool
    has_unsheddable_load: bool  # or anything else by which a node can violate a limit with its optional load off
    mean_weight: float


class Workspace(NamedTuple):
    """The compiled search may allocate nothing, so each thread brings its own arrays."""

    slots: Array  # [node], of SLOT
    items: Array  # [load], of ITEM
    keys: Array  # with `entries`: a heap, or a list to sort
    entries: Array
    members: Array  # the nodes of the island that is being scored, in their order
    rows: Array  # [limit, slot], complex: how much of the limit 1 pu of P (real) and of Q (imaginary) takes
    row_view: Array  # [limit], the view that it applies to
    room: Array  # [2, limit], what it allows the optional loads in total, and what is left of that
    step_left: Array  # [period], pu
    budget_left: Array  # [period]
    spent: Array  # [source, period], budget
    picked_up: Array  # [source, period], pu of unsheddable load
    stale: Array  # [source], whether its island must be scored again
    first: Array  # [source], its island's first node in the order
    following: Array  # [node], the next node of its island in the order, or -1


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
