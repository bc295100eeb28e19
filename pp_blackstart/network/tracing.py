"""A breadth-first search along the closed edges from a source, which finds what it feeds and by which path."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graphs import add_downwards, add_upwards
from ..core.grid import RADIAL, Wiring
from ..runtime.jit import kernel

_FRONT, _BACK = 0, 1


class Tree(NamedTuple):
    """An island as a tree. A *position* is an index into its arrays, and each comes after the one that feeds it.

    An edge that closes a loop, or that is barred, ends in a position of its own: a cut end, which is a second copy of
    its vertex. Edges of a lower rank are followed first, so a loop is cut at an edge of the highest rank on it.
    """

    vertex: Array  # [position]: its vertex in the wiring
    parent: Array  # [position]: the position that feeds it, or -1 at a source
    edge: Array  # [position]: the edge from its parent, or -1 at a source
    is_cut_end: Array  # [position], bool
    twin: Array  # [position]: at the cut end of a loop, the other position of its vertex. Elsewhere -1


class _TraceWork(NamedTuple):
    tree: Tree  # with room for the largest tree
    position: Array  # [vertex]: its position in the tree. All are -1 between two traces
    is_queued: Array  # [edge], bool. All are False between two traces
    queue: Array  # [rank, place, 2]: an edge, and the position from which it is followed
    ends: Array  # [rank, 2]: the front and the back of that rank's queue
    sources: Array  # the source vertices that have been reached


class Tracer:
    """Traces islands. It reuses its working arrays, so that a small island in a large net takes little time."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, n_vertices, n_edges = wiring, len(wiring.first) - 1, len(wiring.tail)
        self.nothing_barred = np.zeros(n_edges, dtype=bool)
        vertex, parent, edge, twin, sources = np.zeros((5, n_vertices + n_edges), dtype=np.int64)
        self._work = _TraceWork(
            Tree(vertex, parent, edge, np.zeros(len(vertex), dtype=bool), twin),
            position=np.full(n_vertices, -1),
            is_queued=np.zeros(n_edges, dtype=bool),
            queue=np.zeros((RADIAL + 1, n_edges, 2), dtype=np.int64),
            ends=np.zeros((RADIAL + 1, 2), dtype=np.int64),
            sources=sources,
        )

    def trace(self, closed: Array, start: int, is_source: Array, barred: Array | None = None) -> Tree:
        """Trace the island of `start`. Any other source in it is a root too, so the path to it counts as a loop."""
        barred, work = self.nothing_barred if barred is None else barred, self._work
        # numba takes plain arrays far more quickly than tuples of them.
        size = _trace(*self.wiring, closed, start, is_source, barred, *work.tree, *work[1:])
        return Tree(*[part[:size].copy() for part in work.tree])

    def trace_all(self, closed: Array, is_source: Array) -> list[Tree]:
        """Return a tree for each island that has a source."""
        trees, is_fed = [], np.zeros(len(is_source), dtype=bool)
        for source in np.flatnonzero(is_source).tolist():
            if not is_fed[source]:
                trees.append(self.trace(closed, source, is_source))
                is_fed[trees[-1].vertex] = True
        return trees

    def reached(self, closed: Array, sources: Array) -> Array:
        """Say for each vertex whether closed edges join it to one of these `sources`."""
        is_source, is_reached = np.zeros((2, len(self.wiring.first) - 1), dtype=bool)
        is_source[sources] = True
        for tree in self.trace_all(closed, is_source):
            is_reached[tree.vertex] = True
        return is_reached


def trace_all(wiring: Wiring, closed: Array, is_source: Array) -> list[Tree]:
    return Tracer(wiring).trace_all(closed, is_source)


def way_up(tree: Tree, vertex: int) -> list[int]:
    """List the positions from a vertex up to its root, without the root. A vertex outside the tree gives []."""
    way = np.flatnonzero((tree.vertex == vertex) & ~tree.is_cut_end)[:1].tolist()
    while way and tree.parent[way[-1]] >= 0:
        way.append(int(tree.parent[way[-1]]))
    return way[:-1]


def sums_beyond(tree: Tree, per_vertex: Array) -> Array:
    """Sum `per_vertex` over each position and all that it feeds."""
    sums = np.array([per_vertex[tree.vertex] * ~tree.is_cut_end], dtype=complex)
    add_upwards(tree.parent, sums)
    return sums[0].real


def is_beyond(tree: Tree, marked: Array) -> Array:
    """Say for each position whether it is marked, or is fed through one that is."""
    sums = marked.astype(complex)
    add_downwards(tree.parent, sums)
    return sums.real > 0


@kernel
def _trace(
    tail: Array, head: Array, rank_of: Array, first: Array, edges: Array,
    closed: Array, start: int, is_source: Array, barred: Array,
    vertex: Array, parent: Array, edge: Array, is_cut_end: Array, twin: Array,
    position: Array, is_queued: Array, queue: Array, ends: Array, sources: Array,
) -> int:  # fmt: skip
    """Fill in the arrays of the tree, and return its size."""
    sources[0], n_sources, n_done, size = start, 1, 0, 0
    while n_done < n_sources:
        source, n_done = sources[n_done], n_done + 1
        reached, above, through = source, -1, -1
        while position[source] < 0 or through >= 0:
            vertex[size], parent[size], edge[size] = reached, above, through
            is_cut_end[size] = through >= 0 and (barred[through] or position[reached] >= 0 or is_source[reached])
            if not is_cut_end[size]:
                position[reached] = size
                for place in range(first[reached], first[reached + 1]):
                    onward = edges[place]
                    if closed[onward] and not is_queued[onward]:
                        rank, is_queued[onward] = rank_of[onward], True
                        queue[rank, ends[rank, _BACK], 0], queue[rank, ends[rank, _BACK], 1] = onward, size
                        ends[rank, _BACK] += 1
            elif position[reached] < 0 and not barred[through]:
                sources[n_sources], n_sources = reached, n_sources + 1
            size, through = size + 1, -1
            for rank in range(RADIAL + 1):
                if ends[rank, _FRONT] < ends[rank, _BACK]:
                    through, above = queue[rank, ends[rank, _FRONT], 0], queue[rank, ends[rank, _FRONT], 1]
                    reached = tail[through] + head[through] - vertex[above]
                    ends[rank, _FRONT] += 1
                    break
    for at in range(size):
        twin[at] = position[vertex[at]] if is_cut_end[at] and not barred[edge[at]] else -1
    for at in range(size):
        position[vertex[at]] = -1
        if edge[at] >= 0:
            is_queued[edge[at]] = False
    for rank in range(RADIAL + 1):
        ends[rank, _FRONT] = ends[rank, _BACK] = 0
    return size
