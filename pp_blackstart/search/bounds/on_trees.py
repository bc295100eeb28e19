"""The best partition of a radial grid into islands, each within its own capacity, if links have a price.

The part of an island in a subtree is told by its gains, as `gains.py` explains. A subtree keeps a few such
alternatives. Where there are too many, two give way to their higher gains, which can only raise the bound.
"""

from typing import NamedTuple

import numpy as np

from ...core.graphs import components, rooted
from ...core.grid import Array, Grid
from ...runtime.jit import inner, kernel
from .gains import node_gains

_ALTERNATIVES = 8  # twice as many lower the bound on the paper's cases by less than 0.1 %
_UNFED, _FED, _NEW_UNFED, _NEW_FED = range(4)  # whether the island has its source in the subtree


class _TreeParts(NamedTuple):
    """Per node, but for the `prices`."""

    prices: Array
    inwards: Array  # the nodes, each before its parent
    parent: Array
    cost: Array  # of the link to that
    rating: Array
    own: Array  # these two are as in `NodeGains`
    capacity: Array
    must_run: Array


class _Alternatives(NamedTuple):
    gains: Array  # by node, kind, alternative and price
    held: Array  # how many there are, by node and kind
    dark: Array  # per node: what its subtree earns without it
    trial: Array  # per price


class TreeBound:
    def __init__(self, grid: Grid, peak: Array) -> None:
        """`peak` is the most active power of each load."""
        nodes, links, size = grid.nodes, grid.links, len(grid.nodes)
        prices, own, capacity = node_gains(grid, peak)
        parent, link = rooted(size, links.from_node, links.to_node, _corridors(grid))
        depth = np.zeros(size, dtype=np.int64)
        above = parent
        while (above >= 0).any():
            depth, above = depth + (above >= 0), np.append(parent, -1)[above]
        rating = np.zeros(len(links) + 1)
        np.maximum.at(rating, links.corridor, links.most_beyond)
        self._parts = _TreeParts(
            prices=prices,
            inwards=np.argsort(-depth, kind="stable"),
            parent=parent,
            cost=np.append(1.0 * links.cost, 0)[link],
            rating=rating[link],
            own=own,
            capacity=capacity,
            must_run=nodes.must_run,
        )
        gains, count = np.zeros((size, 4, _ALTERNATIVES, len(prices))), np.zeros((size, 4), dtype=np.int64)
        self._work = _Alternatives(gains, count, np.zeros(size), np.zeros(len(prices)))

    def gain(self, link_price: float) -> float:
        return _best_partition(self._parts, self._work, float(link_price))


def _corridors(grid: Grid) -> Array:
    return np.flatnonzero(grid.links.is_first & (grid.links.available_from <= grid.n_periods))


def is_radial(grid: Grid) -> bool:
    corridors = _corridors(grid)
    part = components(len(grid.nodes), grid.links.from_node[corridors], grid.links.to_node[corridors])
    return bool(len(corridors) == len(grid.nodes) - 1 - part.max())


@kernel
def _best_partition(tree: _TreeParts, work: _Alternatives, link_price: float) -> float:
    gains, count, n_prices = work.gains, work.held, len(tree.prices)
    for node in range(len(tree.parent)):
        work.dark[node] = 0.0
        count[node, _UNFED], count[node, _FED] = not tree.must_run[node], not np.isnan(tree.capacity[node])
        for price in range(n_prices):
            gains[node, _UNFED, 0, price] = tree.own[node, price]
            gains[node, _FED, 0, price] = tree.own[node, price] + tree.prices[price] * tree.capacity[node]
    total = 0.0
    for node in tree.inwards:
        by_itself = work.dark[node]
        for alternative in range(count[node, _FED]):
            lowest = np.inf
            for price in range(n_prices):
                lowest = min(lowest, gains[node, _FED, alternative, price])
            by_itself = max(by_itself, lowest)
        if tree.parent[node] < 0:
            total += by_itself
        else:
            _cross_the_link(tree, work, node, link_price)
            _join_the_parent(work, node, tree.parent[node], by_itself)
    return total


@inner
def _cross_the_link(tree: _TreeParts, work: _Alternatives, node: int, link_price: float) -> None:
    """Power may be dearer on the side that the link feeds, if its rating is paid the difference."""
    prices, last = tree.prices, len(tree.prices) - 1
    for kind in range(2):
        for alternative in range(work.held[node, kind]):
            gains = work.gains[node, kind, alternative]
            for price in range(last):
                rent = (prices[last - price] - prices[last - price - 1]) * tree.rating[node]
                gains[last - price - 1] = min(gains[last - price - 1], gains[last - price] + rent)
            for price in range(last):
                gains[price + 1] = min(
                    gains[price + 1], gains[price] + (prices[price + 1] - prices[price]) * tree.rating[node]
                )
            for price in range(last + 1):
                gains[price] -= link_price * tree.cost[node]


@inner
def _join_the_parent(work: _Alternatives, node: int, parent: int, by_itself: float) -> None:
    """Each alternative of the parent goes on without the link, or with each of the node's. An island has one source."""
    gains, count, trial = work.gains, work.held, work.trial
    work.dark[parent] += by_itself
    count[parent, _NEW_UNFED] = count[parent, _NEW_FED] = 0
    has_no_source = count[node, _FED] == 0  # then the link is a small choice, which is not worth an alternative
    for kind in range(2):
        for alternative in range(count[parent, kind]):
            for price in range(len(trial)):
                with_the_link = gains[node, _UNFED, 0, price] if has_no_source else -np.inf
                trial[price] = gains[parent, kind, alternative, price] + max(by_itself, with_the_link)
            _keep(work, parent, _NEW_UNFED + kind)
            for other_kind in range(0 if has_no_source else 2 - kind):
                for other in range(count[node, other_kind]):
                    for price in range(len(trial)):
                        trial[price] = gains[parent, kind, alternative, price] + gains[node, other_kind, other, price]
                    _keep(work, parent, _NEW_UNFED + kind + other_kind)
    for kind in range(2):
        count[parent, kind] = count[parent, _NEW_UNFED + kind]
        for alternative in range(count[parent, kind]):
            for price in range(len(trial)):
                gains[parent, kind, alternative, price] = gains[parent, _NEW_UNFED + kind, alternative, price]


@inner
def _keep(work: _Alternatives, node: int, kind: int) -> None:
    """The trial joins the alternative that it is nearest to being covered by, or covering, unless there is room."""
    kept, trial, count = work.gains[node, kind], work.trial, work.held[node, kind]
    nearest, least = count, np.inf
    for alternative in range(count):
        above = below = 0.0
        for price in range(len(trial)):
            above = max(above, trial[price] - kept[alternative, price])
            below = max(below, kept[alternative, price] - trial[price])
        if min(above, below) < least:
            nearest, least = alternative, min(above, below)
    is_new = least > 0 and count < len(kept)
    work.held[node, kind] += is_new
    for price in range(len(trial)):
        kept[count if is_new else nearest, price] = trial[price] if is_new else max(trial[price], kept[nearest, price])
