"""Small graph routines. A graph has `size` vertices, and its edge k runs from `tail[k]` to `head[k]`."""

from typing import Any

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import connected_components

from ..runtime.jit import kernel
from .arrays import Array


def components(size: int, tail: Array, head: Array) -> Array:
    """Label each vertex with its connected component. The labels rise with each component's first vertex."""
    matrix = coo_matrix((np.ones(len(tail), dtype=bool), (tail, head)), shape=(size, size))
    return connected_components(matrix, directed=False)[1].astype(np.int64)


def neighbours(size: int, tail: Array, head: Array, edges: Array | None = None) -> list[list[tuple[int, int]]]:
    """Build adjacency lists of (edge, other end) pairs, from the given edges or from all."""
    edges = np.arange(len(tail)) if edges is None else edges
    around: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    for edge, a, b in zip(edges.tolist(), tail[edges].tolist(), head[edges].tolist(), strict=True):
        around[a].append((edge, b))
        around[b].append((edge, a))
    return around


def spanning_edges(size: int, tail: Array, head: Array, edges: Array) -> Array:
    """Pick a spanning forest by Kruskal's rule: keep each of `edges` that closes no loop with earlier ones."""
    group = list(range(size))

    def find(vertex: int) -> int:
        while group[vertex] != vertex:
            group[vertex] = group[group[vertex]]
            vertex = group[vertex]
        return vertex

    kept = []
    for edge, a, b in zip(edges.tolist(), tail[edges].tolist(), head[edges].tolist(), strict=True):
        a, b = find(a), find(b)
        if a != b:
            group[a] = b
            kept.append(edge)
    return np.array(kept, dtype=np.int64)


def rooted(size: int, tail: Array, head: Array, edges: Array) -> tuple[Array, Array]:
    """Root each tree of a forest at its first vertex. Return each vertex's parent and the edge to it, or -1 and -1."""
    around = neighbours(size, tail, head, edges)
    parent, into, seen = [-1] * size, [-1] * size, [False] * size
    for root in range(size):
        reached = [] if seen[root] else [root]
        for vertex in reached:
            seen[vertex] = True
            for edge, other in around[vertex]:
                if not seen[other]:
                    parent[other], into[other] = vertex, edge
                    reached.append(other)
    return np.array(parent), np.array(into)


def paths_to(ends: Array, parent: Array) -> Any:
    """Return a sparse matrix [end, vertex] with a 1 at every vertex on the path from that end up to its root."""
    rows, columns = [], []
    row, at = np.arange(len(ends)), ends
    while len(at):
        rows.append(row)
        columns.append(at)
        row, at = row[parent[at] >= 0], parent[at][parent[at] >= 0]
    entries = np.concatenate(rows), np.concatenate(columns)
    return csr_matrix((np.ones(len(entries[0])), entries), shape=(len(ends), len(parent)))


def loops(size: int, tail: Array, head: Array, edges: Array) -> list[list[int]]:
    """Return the fundamental cycles of `edges`. Each lists the edge that closes it, and then its tree edges."""
    tree = spanning_edges(size, tail, head, edges)
    if not len(closing := np.setdiff1d(edges, tree)):
        return []
    parent, into = rooted(size, tail, head, tree)
    between_the_ends = (paths_to(tail[closing], parent) - paths_to(head[closing], parent)).tolil().rows
    return [[edge, *into[way].tolist()] for edge, way in zip(closing.tolist(), between_the_ends, strict=True)]


def edges_on_loops(size: int, tail: Array, head: Array, edges: Array) -> Array:
    """Return a mask over all edges that marks those on a loop of the subgraph `edges`."""
    on_loop = np.zeros(len(tail), dtype=bool)
    is_forest = len(edges) == size - 1 - components(size, tail[edges], head[edges]).max()  # far quicker to tell
    for loop in () if is_forest else loops(size, tail, head, edges):
        on_loop[loop] = True
    return on_loop


def peel_leaves(size: int, tail: Array, head: Array, edges: Array, protected: Array) -> list[tuple[int, int, int]]:
    """Remove unprotected leaves until none is left. Return (leaf, edge, other end) in the order of removal."""
    around = neighbours(size, tail, head, edges)
    degree = [len(pairs) for pairs in around]
    waiting = [vertex for vertex in np.flatnonzero(~protected).tolist() if degree[vertex] == 1]
    removed = []
    while waiting:
        leaf = waiting.pop()
        if degree[leaf] == 1:
            edge, other = next(pair for pair in around[leaf] if degree[pair[1]] > 0)
            removed.append((leaf, edge, other))
            degree[leaf] = 0
            degree[other] -= 1
            if degree[other] == 1 and not protected[other]:
                waiting.append(other)
    return removed


@kernel
def add_upwards(parent: Array, values: Array) -> None:
    """Turn `values` [row, node] into sums over each subtree, in place. Parents must come before their children."""
    for row in range(len(values)):
        for node in range(len(parent) - 1, -1, -1):
            if parent[node] >= 0:
                values[row, parent[node]] += values[row, node]


@kernel
def add_downwards(parent: Array, values: Array) -> None:
    """Turn `values` [node] into sums along the path from the root, in place. Parents must come first."""
    for node in range(len(parent)):
        if parent[node] >= 0:
            values[node] += values[parent[node]]
