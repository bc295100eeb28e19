"""Every way from a source to a section, as a tree of copies under each source."""

from typing import NamedTuple

import numpy as np

from ...core.graphs import components, neighbours
from ...core.grid import Array, Grid, highest_at


class SectionWays(NamedTuple):
    """Per copy. Each comes after the one that feeds it."""

    source: Array  # counted from 0
    section: Array
    parent: Array  # a copy, or -1
    cost: Array
    earliest: Array  # period


def sections_of(grid: Grid) -> Array:
    """Per node: a label that it shares with those that no switch parts from it."""
    links = grid.links
    is_rigid = links.tied_from & links.tied_to
    return components(len(grid.nodes), links.from_node[is_rigid], links.to_node[is_rigid])


def all_ways(grid: Grid, section: Array, most: int) -> SectionWays | None:
    """None if there are more than `most`. No way leads through a source that must run, or ends after the horizon."""
    nodes, links, size = grid.nodes, grid.links, int(section.max()) + 1
    tail, head = section[links.from_node], section[links.to_node]
    usable = np.flatnonzero(links.is_first & (tail != head) & (links.available_from <= grid.n_periods))
    link_cost, node_cost = links.cost * ~links.on_at_start, nodes.cost * ~nodes.live_at_start
    steps = [
        [
            (other, int(link_cost[link] + node_cost[end[link]]), int(links.available_from[link]))
            for link, other in around
            for end in [links.to_node if head[link] == other else links.from_node]
        ]
        for around in neighbours(size, tail, head, usable)
    ]
    is_barred = (np.bincount(section, nodes.must_run) > 0).tolist()
    ready, spent_by = highest_at(section, nodes.available_from, size).tolist(), np.cumsum(grid.budget)
    copies: list[tuple[int, int, int, int, int, int]] = []
    for source, root in enumerate(np.unique(section[grid.sources]).tolist()):
        way, is_on_way = list[int](), is_barred.copy()
        waiting = [(root, -1, 0, 1, 0, 0)]
        while waiting:
            here, parent, cost, earliest, spent, depth = waiting.pop()
            while len(way) > depth:
                left = way.pop()
                is_on_way[left] = is_barred[left]
            earliest, number = max(earliest, ready[here]), len(copies)
            if earliest > grid.n_periods or spent > spent_by[-1]:
                continue
            if number == most:
                return None
            copies.append((source, here, parent, cost, earliest, spent))
            way.append(here)
            is_on_way[here] = True
            waiting += [
                (other, number, onward, max(earliest, available), spent + onward, depth + 1)
                for other, onward, available in steps[here]
                if not is_on_way[other]
            ]
    *columns, spent_on_the_way = np.array(copies, dtype=np.int64).reshape(-1, 6).T.copy()
    ways = SectionWays(*columns)
    return ways._replace(earliest=np.maximum(ways.earliest, np.searchsorted(spent_by, spent_on_the_way)))
