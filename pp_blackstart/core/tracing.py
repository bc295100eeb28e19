"""Following the closed edges from a point, to see what it feeds and by which way."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import compiled
from .graphs import add_downwards, add_upwards
from .grid import RADIAL, Array, Wiring


class Tree(NamedTuple):
    """Its arrays run over positions, each after the one that feeds it.

    An edge that closes a loop, or that is barred, ends in a position of its own: a cut end, which is a second copy of
    its vertex. Edges of a lower rank are followed first, so a loop is cut at an edge of the highest rank on it.
    """

    vertex: Array
    parent: Array  # a position, or -1 at a source
    edge: Array  # -1 at a source
    is_cut_end: Array
    twin: Array  # at the cut end of a loop: the position of its vertex. Else -1


def trace(wiring: Wiring, closed: Array, start: int, is_source: Array, barred: Array) -> Tree:
    """Another source that is reached becomes a root of its own, so the way to it is a loop like any other."""
    return Tree(*_trace(wiring, closed, start, is_source, barred))


def trace_all(wiring: Wiring, closed: Array, is_source: Array) -> list[Tree]:
    """A tree for each island."""
    trees, is_fed, barred = [], np.zeros(len(is_source), dtype=bool), np.zeros(len(closed), dtype=bool)
    for source in np.flatnonzero(is_source).tolist():
        if not is_fed[source]:
            trees.append(trace(wiring, closed, source, is_source, barred))
            is_fed[trees[-1].vertex] = True
    return trees


def way_up(tree: Tree, vertex: int) -> list[int]:
    """The positions from a vertex up to its root, without that. Empty for a vertex that is not in the tree."""
    way = np.flatnonzero((tree.vertex == vertex) & ~tree.is_cut_end)[:1].tolist()
    while way and tree.parent[way[-1]] >= 0:
        way.append(int(tree.parent[way[-1]]))
    return way[:-1]


def sums_beyond(tree: Tree, per_vertex: Array) -> Array:
    """Per position: the sum over it and all that it feeds."""
    sums = np.array([per_vertex[tree.vertex] * ~tree.is_cut_end], dtype=complex)
    add_upwards(tree.parent, sums)
    return sums[0].real


def is_beyond(tree: Tree, marked: Array) -> Array:
    """Per position: whether it is marked, or fed through one that is."""
    sums = marked.astype(complex)
    add_downwards(tree.parent, sums)
    return sums.real > 0


@compiled
def _trace(wiring: Wiring, closed: Array, start: int, is_source: Array, barred: Array) -> tuple[Array, ...]:
    n_vertices, n_edges = len(is_source), len(closed)
    vertex, parent, edge = np.empty((3, n_vertices + n_edges), np.int64)
    is_cut_end = np.zeros(n_vertices + n_edges, np.bool_)
    position, is_queued = np.full(n_vertices, -1), np.zeros(n_edges, np.bool_)
    queued_edge, queued_from = np.empty((2, RADIAL + 1, n_edges), np.int64)
    front, back = np.zeros((2, RADIAL + 1), np.int64)
    sources, size = [start], 0
    for source in sources:
        reached, above, through = source, -1, -1
        while position[source] < 0 or through >= 0:
            vertex[size], parent[size], edge[size] = reached, above, through
            if through >= 0 and (barred[through] or position[reached] >= 0 or is_source[reached]):
                is_cut_end[size] = True
                if position[reached] < 0 and not barred[through]:
                    sources.append(reached)
            else:
                position[reached] = size
                for onward in wiring.edges[wiring.first[reached] : wiring.first[reached + 1]]:
                    if closed[onward] and not is_queued[onward]:
                        rank, is_queued[onward] = wiring.rank[onward], True
                        queued_edge[rank, back[rank]], queued_from[rank, back[rank]] = onward, size
                        back[rank] += 1
            size, through = size + 1, -1
            for rank in range(RADIAL + 1):
                if front[rank] < back[rank]:
                    through, above = queued_edge[rank, front[rank]], queued_from[rank, front[rank]]
                    reached = wiring.tail[through] + wiring.head[through] - vertex[above]
                    front[rank] += 1
                    break
    twin = np.full(size, -1)
    for at in range(size):
        if is_cut_end[at] and not barred[edge[at]]:
            twin[at] = position[vertex[at]]
    return vertex[:size].copy(), parent[:size].copy(), edge[:size].copy(), is_cut_end[:size].copy(), twin
