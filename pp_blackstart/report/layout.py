"""Lays out buses and branches for drawing: by the net's geodata, or as a feeder diagram where there is none."""

from collections import Counter
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..adapter.geodata import bus_points, is_patch_of_degrees, points_of
from ..core.arrays import Array

_HEIGHT = 0.6  # the height of a generated layout, as a share of its width
_CLEAR = 0.45  # the gap between a tie line and a bus that it passes, as a share of the step from bus to bus
_BEND = 0.15  # how far a branch that would hide behind others is bent, as a share of its length


def lay_out(net: Any, ends: list[list[int]], geodata: list[Any]) -> tuple[Array, list[Array]]:
    """Return each bus's coordinates and each branch's path. `ends` lists the bus positions that each branch joins."""
    edges = np.array([pair for buses in ends for pair in nx.utils.pairwise(buses)], dtype=int).reshape(-1, 2)
    given = bus_points(net)
    known = ~np.isnan(given[:, 0])
    if len(np.unique(given[known], axis=0)) < 2:
        xy, tree = _feeder_diagram(len(given), edges)
        paths = [xy[buses] if len(buses) > 2 or tree.has_edge(*buses) else _round_buses(xy, buses) for buses in ends]
        return xy, _spread(paths)
    xy = given if known.all() else _completed(given, known, edges)
    paths = [
        _routed(xy[at], points_of(cell)) if known[at].all() else xy[at] for at, cell in zip(ends, geodata, strict=True)
    ]
    squeeze = np.array([_width_of_a_degree(given[known]), 1.0])
    return xy * squeeze, _spread([path * squeeze for path in paths])


def along(path: Array, share: float) -> Array:
    """Return the point at a share of a path's length."""
    run = np.append(0, np.cumsum(np.hypot(*np.diff(path, axis=0).T)))
    return np.array([np.interp(share * run[-1], run, axis) for axis in path.T])


def _width_of_a_degree(xy: Array) -> float:
    return float(np.cos(np.radians(xy[:, 1].mean()))) if is_patch_of_degrees(xy) else 1.0


def _routed(straight: Array, route: Array) -> Array:
    """Fit a line's own route between its buses. It may be stored backwards, and is dropped if it lies far off."""
    if len(route) < 2:
        return straight
    misses = [np.hypot(*(way[[0, -1]] - straight).T).sum() for way in (route, route[::-1])]
    if min(misses) > np.hypot(*(straight[1] - straight[0])):
        return straight
    return np.vstack([straight[0], (route if misses[0] <= misses[1] else route[::-1])[1:-1], straight[1]])


def _bent(straight: Array, share: float) -> Array:
    low, high = np.array(sorted(straight.tolist()))
    return np.array([straight[0], straight.mean(axis=0) + share * (high - low)[::-1] * [-1, 1], straight[1]])


def _spread(paths: list[Array]) -> list[Array]:
    """Bend parallel branches apart, so that all can be seen."""
    seen: Counter[frozenset[bytes]] = Counter()
    for branch, path in enumerate(paths):
        course = frozenset(point.tobytes() for point in path)
        if seen[course] and len(path) == 2:
            paths[branch] = _bent(path, _BEND * seen[course])
        seen[course] += 1
    return paths


def _round_buses(xy: Array, buses: list[int]) -> Array:
    """Route a tie line clear of other buses: by the straightest path that is, or else by the one with most room."""
    others = np.delete(xy, buses, axis=0)

    def clearance(path: Array) -> float:
        way, off = np.diff(path, axis=0)[:, None], others - path[:-1, None]
        share = np.clip((off * way).sum(axis=2) / np.maximum((way**2).sum(axis=2), 1e-12), 0, 1)
        return float(np.linalg.norm(off - share[..., None] * way, axis=2).min(initial=_CLEAR))

    return max([xy[buses], *(_bent(xy[buses], _BEND * bends) for bends in (1, -1, 2, -2))], key=clearance)


def _feeder_diagram(n_buses: int, edges: Array) -> tuple[Array, nx.Graph]:
    """Lay out a spanning tree from left to right. The longest feeder runs straight, and the others fork off."""
    graph, xy, rows = nx.empty_graph(n_buses), np.zeros((n_buses, 2)), 0
    # Nets tend to list their feeders first and their ties last.
    graph.add_weighted_edges_from((a, b, row) for row, (a, b) in reversed(list(enumerate(edges.tolist()))))
    tree = nx.minimum_spanning_tree(graph)
    for root in sorted(min(part) for part in nx.connected_components(graph)):
        children = dict(nx.bfs_successors(tree, root))
        rows = _place_tree(root, {bus: below for bus, below in children.items() if below}, xy, rows)
    width, height = np.maximum(np.ptp(xy, axis=0), 1)
    return xy * [1, -min(_HEIGHT * width / height, 2.2)], tree


def _place_tree(root: int, children: dict[int, list[int]], xy: Array, rows: int) -> int:
    """Place a tree, with a row for each leaf, and return the rows used so far. `children` is in breadth-first order."""
    reach: Counter[int] = Counter()
    for bus in reversed(children):
        children[bus].sort(key=lambda child: -reach[child])
        reach[bus] = 1 + reach[children[bus][0]]
    waiting, forks = [root], 0
    while waiting:
        bus = waiting.pop()
        if bus not in children:
            xy[bus, 1], rows = rows, rows + 1
            continue
        main, *sides = children[bus]
        xy[children[bus], 0] = xy[bus, 0] + 1
        waiting += [*sides[forks % 2 :: 2], main, *sides[1 - forks % 2 :: 2]]
        forks += len(sides)
    for bus in reversed(children):
        xy[bus, 1] = xy[children[bus][0], 1]
    return rows


def _completed(given: Array, known: Array, edges: Array) -> Array:
    """Place the buses without geodata by least squares: near their neighbours, in a feeder diagram's directions."""
    diagram, _ = _feeder_diagram(len(given), edges)
    lengths = np.hypot(*(given[edges[:, 0]] - given[edges[:, 1]]).T)
    low, size = given[known].min(axis=0), np.ptp(given[known], axis=0).max()
    step = np.median(lengths[lengths > 0]) if (lengths > 0).any() else size / np.sqrt(len(given))
    signs, rows = np.tile([1.0, -1.0], len(edges)), np.repeat(np.arange(len(edges)), 2)
    incidence = coo_matrix((signs, (rows, edges.ravel())), shape=(len(edges), len(given))).tocsc()

    xy, (_, part) = given.copy(), connected_components(incidence.T @ incidence)
    adrift = ~np.isin(part, part[known])
    if adrift.any():
        block = diagram[adrift] - diagram[adrift].max(axis=0)
        block *= min(step, size / max(-block.min(), 1))
        xy[adrift] = block + low + [-block[:, 0].min(), -0.1 * size]
    free = ~known & ~adrift
    if free.any():
        # The rotation keeps a generated feeder off the horizontal lines of a drawn diagram.
        wanted = (incidence @ diagram) @ np.array([[0.8, 0.6], [-0.6, 0.8]])
        wanted *= 0.7 * step / np.maximum(np.hypot(*wanted.T), 1e-12)[:, None]
        loose = incidence[:, free]
        xy[free] = splu((loose.T @ loose).tocsc()).solve(loose.T @ (wanted - incidence[:, ~free] @ xy[~free]))
    return xy
