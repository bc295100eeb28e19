"""Every loop-free path from a source to a section, listed by depth-first search.

A section is a set of nodes that no switch separates. Each path to a section gives one *copy* of that section, so the
copies form a tree under each source.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, highest_at
from ...core.graphs import components, neighbours
from ...core.grid import Grid


class SectionPaths(NamedTuple):
    """The trees of copies. Each copy comes after the one that feeds it."""

    source: Array  # [copy], the number of its tree, from 0
    section: Array  # [copy], the section that it is a copy of
    parent: Array  # [copy], the copy that feeds it, or -1 at a source
    cost: Array  # [copy], the budget that it takes to energise it from its parent
    earliest: Array  # [copy], the first period that repairs and the budget allow


def sections_of(grid: Grid) -> Array:
    """Label each node with its section."""
    links = grid.links
    is_rigid = links.tied_from & links.tied_to
    return components(len(grid.nodes), links.from_node[is_rigid], links.to_node[is_rigid])


def all_paths(grid: Grid, section: Array, most: int) -> SectionPaths | None:
    """List the paths, or return None if there are more than `most`.

    No path leads through a source that must run, or needs more time or budget than the horizon has.
    """
    nodes, links, size = grid.nodes, grid.links, int(section.max()) + 1
    tail, head = section[links.from_node], section[links.to_node]
    usable = np.flatnonzero(links.is_first & (tail != head) & (links.available_from <= grid.n_periods))
    link_cost, node_cost = links.cost * ~links.on_at_start, nodes.cost * ~nodes.live_at_start
    exits = [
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
        path, is_on_path = list[int](), is_barred.copy()
        waiting = [(root, -1, 0, 1, 0, 0)]
        while waiting:
            here, parent, cost, earliest, spent, depth = waiting.pop()
            while len(path) > depth:
                left = path.pop()
                is_on_path[left] = is_barred[left]
            earliest, number = max(earliest, ready[here]), len(copies)
            if earliest > grid.n_periods or spent > spent_by[-1]:
                continue
            if number == most:
                return None
            copies.append((source, here, parent, cost, earliest, spent))
            path.append(here)
            is_on_path[here] = True
            waiting += [
                (other, number, onward, max(earliest, available), spent + onward, depth + 1)
                for other, onward, available in exits[here]
                if not is_on_path[other]
            ]
    *columns, cost_from_source = np.array(copies, dtype=np.int64).reshape(-1, 6).T.copy()
    paths = SectionPaths(*columns)
    return paths._replace(earliest=np.maximum(paths.earliest, np.searchsorted(spent_by, cost_from_source)))
