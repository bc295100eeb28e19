"""An upper bound for a radial grid, by dynamic programming over its partitions into islands.

Each island keeps its own capacity and each link its rating. The budget is relaxed by the Lagrangian multiplier
`per_link`. An *alternative* is one choice for the part of an island that lies in a subtree, and is stored as its gains
(see `gains.py`). A subtree keeps a few. Where there are too many, two are replaced by their maximum, which can only
raise the bound.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.graphs import components, rooted
from ...core.grid import Grid
from ...runtime.jit import inner, kernel
from .gains import node_gains

_ALTERNATIVES = 8  # twice as many lower the bound on the paper's cases by less than 0.1 %
_UNFED, _FED, _NEW_UNFED, _NEW_FED = range(4)  # the kinds: whether the island's source is in the subtree


class _TreeParts(NamedTuple):
    """The grid as rooted trees, for compiled code."""

    multipliers: Array  # [multiplier], of power, as in `NodeGains`
    inwards: Array  # the nodes, each before its parent
    parent: Array  # [node], or -1 at a root
    cost: Array  # [node], the budget that the link to its parent takes
    rating: Array  # [node], pu: the rating of that link
    own: Array  # [node, multiplier], as in `NodeGains`
    capacity: Array  # [node], pu, as in `NodeGains`
    must_run: Array  # [node]


class _Alternatives(NamedTuple):
    gains: Array  # [node, kind, alternative, multiplier]
    n_kept: Array  # [node, kind], the number of alternatives
    dark: Array  # [node], the gain of its subtree if the node itself stays dark
    candidate: Array  # [multiplier], the gains of the alternative that is being formed


class TreeBound:
    def __init__(self, grid: Grid, peak: Array) -> None:
        """`peak` is each load's highest active power, in pu."""
        nodes, links, size = grid.nodes, grid.links, len(grid.nodes)
        multipliers, own, capacity = node_gains(grid, peak)
        parent, link = rooted(size, links.from_node, links.to_node, _corridors(grid))
        depth = np.zeros(size, dtype=np.int64)
        above = parent
        while (above >= 0).any():
            depth, above = depth + (above >= 0), np.append(parent, -1)[above]
        rating = np.zeros(len(links) + 1)
        np.maximum.at(rating, links.corridor, links.most_beyond)
        self._parts = _TreeParts(
            multipliers=multipliers,
            inwards=np.argsort(-depth, kind="stable"),
            parent=parent,
            cost=np.append(1.0 * links.cost, 0)[link],
            rating=rating[link],
            own=own,
            capacity=capacity,
            must_run=nodes.must_run,
        )
        gains, count = np.zeros((size, 4, _ALTERNATIVES, len(multipliers))), np.zeros((size, 4), dtype=np.int64)
        self._work = _Alternatives(gains, count, np.zeros(size), np.zeros(len(multipliers)))

    def gain(self, per_link: float) -> float:
        return _best_partition(self._parts, self._work, float(per_link))


def _corridors(grid: Grid) -> Array:
    return np.flatnonzero(grid.links.is_first & (grid.links.available_from <= grid.n_periods))


def is_radial(grid: Grid) -> bool:
    corridors = _corridors(grid)
    part = components(len(grid.nodes), grid.links.from_node[corridors], grid.links.to_node[corridors])
    return bool(len(corridors) == len(grid.nodes) - 1 - part.max())


@kernel
def _best_partition(tree: _TreeParts, work: _Alternatives, per_link: float) -> float:
    gains, count, n_columns = work.gains, work.n_kept, len(tree.multipliers)
    for node in range(len(tree.parent)):
        work.dark[node] = 0.0
        count[node, _UNFED], count[node, _FED] = not tree.must_run[node], not np.isnan(tree.capacity[node])
        for column in range(n_columns):
            gains[node, _UNFED, 0, column] = tree.own[node, column]
            gains[node, _FED, 0, column] = tree.own[node, column] + tree.multipliers[column] * tree.capacity[node]
    total = 0.0
    for node in tree.inwards:
        by_itself = work.dark[node]
        for alternative in range(count[node, _FED]):
            lowest = np.inf
            for column in range(n_columns):
                lowest = min(lowest, gains[node, _FED, alternative, column])
            by_itself = max(by_itself, lowest)
        if tree.parent[node] < 0:
            total += by_itself
        else:
            _cross_the_link(tree, work, node, per_link)
            _join_the_parent(work, node, tree.parent[node], by_itself)
    return total


@inner
def _cross_the_link(tree: _TreeParts, work: _Alternatives, node: int, per_link: float) -> None:
    """Carry the node's alternatives across the link to its parent, and charge them for the link's budget.

    The rating is relaxed too: the multiplier of power may differ between the ends, for the difference times the rating.
    """
    multipliers, last = tree.multipliers, len(tree.multipliers) - 1
    for kind in range(2):
        for alternative in range(work.n_kept[node, kind]):
            gains = work.gains[node, kind, alternative]
            for column in range(last):
                charge = (multipliers[last - column] - multipliers[last - column - 1]) * tree.rating[node]
                gains[last - column - 1] = min(gains[last - column - 1], gains[last - column] + charge)
            for column in range(last):
                charge = (multipliers[column + 1] - multipliers[column]) * tree.rating[node]
                gains[column + 1] = min(gains[column + 1], gains[column] + charge)
            for column in range(last + 1):
                gains[column] -= per_link * tree.cost[node]


@inner
def _join_the_parent(work: _Alternatives, node: int, parent: int, by_itself: float) -> None:
    """Combine each alternative of the parent with the open link, and with each of the node's, up to one source."""
    gains, count, candidate = work.gains, work.n_kept, work.candidate
    work.dark[parent] += by_itself
    count[parent, _NEW_UNFED] = count[parent, _NEW_FED] = 0
    has_no_source = count[node, _FED] == 0  # then the link is a small choice, which is not worth an alternative
    for kind in range(2):
        for alternative in range(count[parent, kind]):
            for column in range(len(candidate)):
                with_the_link = gains[node, _UNFED, 0, column] if has_no_source else -np.inf
                candidate[column] = gains[parent, kind, alternative, column] + max(by_itself, with_the_link)
            _keep(work, parent, _NEW_UNFED + kind)
            for other_kind in range(0 if has_no_source else 2 - kind):
                for other in range(count[node, other_kind]):
                    for column in range(len(candidate)):
                        candidate[column] = (
                            gains[parent, kind, alternative, column] + gains[node, other_kind, other, column]
                        )
                    _keep(work, parent, _NEW_UNFED + kind + other_kind)
    for kind in range(2):
        count[parent, kind] = count[parent, _NEW_UNFED + kind]
        for alternative in range(count[parent, kind]):
            for column in range(len(candidate)):
                gains[parent, kind, alternative, column] = gains[parent, _NEW_UNFED + kind, alternative, column]


@inner
def _keep(work: _Alternatives, node: int, kind: int) -> None:
    """Store the candidate. If it dominates another, is dominated or finds no room, merge it with the nearest one."""
    kept, candidate, count = work.gains[node, kind], work.candidate, work.n_kept[node, kind]
    nearest, least = count, np.inf
    for alternative in range(count):
        above = below = 0.0
        for column in range(len(candidate)):
            above = max(above, candidate[column] - kept[alternative, column])
            below = max(below, kept[alternative, column] - candidate[column])
        if min(above, below) < least:
            nearest, least = alternative, min(above, below)
    is_new = least > 0 and count < len(kept)
    work.n_kept[node, kind] += is_new
    for column in range(len(candidate)):
        if is_new:
            kept[count, column] = candidate[column]
        else:
            kept[nearest, column] = max(candidate[column], kept[nearest, column])
