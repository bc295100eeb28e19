"""A grid unfolded into trees of paths, so that choosing the switching becomes choosing a subtree.

Under each source, a node has one copy for every path that leads to it. Every radial plan is a choice among these
copies, and its flows and voltages are plain sums. A heavily meshed grid has too many paths, so those that differ least
from a given forest are taken first.
"""

import heapq
import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, take, total_at
from ..core.graphs import neighbours
from ..core.grid import NEVER, Grid
from ..core.injections import Loads
from ..core.schedule import Switching
from .forest import Forest

# What a link outside the given forest adds to a path's distance. A dark node is nearer, as no island loses it.
_TO_A_DARK_NODE, _TO_A_LIVE_NODE = 1, 3


@dataclass(frozen=True)
class Unfolding:
    """The trees of copies, as a forest in which every copy is live. A copy's index is its position in `forest`."""

    original: Grid
    forest: Forest
    node: Array  # [copy], its node in the original grid
    link: Array  # [copy], the link of the original grid that feeds it. -1 at a source
    earliest: Array  # [copy], the first period in which it can be live
    is_complete: bool  # whether it holds every plan of the original grid, with the same flows

    @cached_property
    def cost(self) -> Array:
        return np.append(self.original.links.cost, 0)[self.link] + self.original.nodes.cost[self.node]

    def with_small_loads_divisible(self, size: int) -> "Unfolding":
        """Relax the discrete loads. Those that are largest for their source stay discrete, up to `size` binaries."""
        forest, loads, units = self.forest, self.forest.grid.loads, self.forest.units
        position = np.argsort(forest.nodes)[loads.node]
        in_one_step = np.minimum(units.capacity, units.max_step) * units.forms
        room = total_at(units.node, in_one_step, len(forest))[forest.root[position]]
        largest_first = np.argsort(room / (np.abs(loads.demand).max(axis=0) * loads.surge + 1e-30), kind="stable")
        n_binaries = loads.discrete * (self.original.n_periods + 1 - self.earliest[position])
        discrete = loads.discrete.copy()
        discrete[largest_first[np.cumsum(n_binaries[largest_first]) > size]] = False
        return self._with(replace(loads, discrete=discrete))

    def with_own_losses(self) -> "Unfolding":
        """Add to each load the losses that it alone would cause on its path, and keep its value the same."""
        forest, loads = self.forest, self.forest.grid.loads
        z_of_path = forest.along_path(forest.z[-1])[np.argsort(forest.nodes)][loads.node]
        peak = loads.demand[np.abs(loads.demand).argmax(axis=0), np.arange(len(loads))]
        # S + z |S|^2 = S (1 + z conj(S))
        factor = np.where(peak.real > 0, 1 + z_of_path * (peak * loads.surge).conj(), 1)
        growth = np.divide((peak * factor).real, peak.real, out=np.ones(len(loads)), where=peak.real > 0)
        with_losses = replace(loads, demand=loads.demand * factor, weight=loads.weight / growth)
        return replace(self._with(with_losses), is_complete=False)

    def without_blocked_steps(self, links: set[tuple[int, int]], loads: set[tuple[int, int]]) -> "Unfolding":
        """Leave out the steps that a source cannot take. Other sources may still take them.

        Those are the given pairs of (source, link) and (source, load), and each load step beyond its `widest_step`.
        """
        forest, copies, in_order = self.forest, self.forest.grid.loads, np.argsort(self.forest.nodes)
        position, source = in_order[copies.node], self.node[forest.root]
        is_switched, section = forest.can_be_cut, np.arange(len(forest))
        for at in np.flatnonzero(~is_switched & (forest.parent >= 0)).tolist():
            section[at] = section[forest.parent[at]]
        is_barred = total_at(section[position], copies.least_step * copies.min_share, len(forest)) > forest.widest_step
        is_barred |= np.array([pair in links for pair in zip(source.tolist(), self.link.tolist(), strict=True)])
        is_dark = forest.along_path(is_barred & is_switched).real > 0

        originals = np.nonzero(self.node[in_order][:, None] == self.original.loads.node)[1]
        is_avoided = copies.discrete & (copies.least_step > forest.widest_step[position])
        is_avoided |= np.array([pair in loads for pair in zip(source[position], originals, strict=True)], dtype=bool)
        without_loads = self._with(replace(copies, weight=copies.weight * ~is_avoided))
        earliest = np.where(is_dark, self.original.n_periods + 1, self.earliest)
        return replace(without_loads, earliest=earliest, is_complete=False)

    def _with(self, loads: Loads) -> "Unfolding":
        return replace(self, forest=replace(self.forest, grid=replace(self.forest.grid, loads=loads)))

    def starts_in(self, given: Forest) -> Array:
        """Return the period from which each copy is live in a forest of the original grid, or NEVER."""
        link, start = np.full((2, len(self.original.nodes)), NEVER)
        link[given.nodes], start[given.nodes] = given.link[-1], given.start
        is_elsewhere = self.forest.along_path(link[self.node] != self.link).real > 0
        return np.where(is_elsewhere, NEVER, start[self.node])

    def switching(self, start: Array) -> Switching:
        """Return the switching of the original grid, given the period from which each copy is live."""
        links = self.original.links
        source_start, link_start = np.full(len(self.original.nodes), NEVER), np.full(len(links), NEVER)
        for position in np.flatnonzero(start < NEVER).tolist():
            if (link := self.link[position]) < 0:
                source_start[self.node[position]] = start[position]
            else:
                link_start[links.corridor[link] : link + 1] = start[position]
        return Switching(source_start, link_start)


class _Copy(NamedTuple):
    node: int
    link: int
    parent: int  # a copy, or -1
    earliest: int
    spent: int  # the switching budget that the whole path from the source takes
    distance: int  # how far that path departs from the given forest


def unfold(grid: Grid, near: Forest, size: int) -> Unfolding:
    """Unfold the grid around the forest `near`. `size` limits the switchable copies, summed over their periods."""
    copies, has_all_paths = _Paths(grid, near).nearest(size)
    rows = [(copy.node, copy.link, copy.parent, copy.earliest) for copy in copies]
    node, link, parent, earliest = np.array(rows, dtype=np.int64).reshape(-1, 4).T
    unfolded = _grid_of_copies(grid, node, link, parent)
    forest = Forest.of(unfolded, Switching(np.where(parent < 0, 1, NEVER), np.ones(len(unfolded.links), np.int64)))
    # Plans are missing if there are parallel branches, which a copy cannot add one by one, or loops, which are cut.
    is_plain = (grid.links.corridor_size == 1).all() and not grid.links.on_loop.any()
    order = forest.nodes
    return Unfolding(grid, forest, node[order], link[order], earliest[order], has_all_paths and bool(is_plain))


class _Paths:
    """Enumerates the paths from the sources by best-first search, those nearest to the given forest first."""

    def __init__(self, grid: Grid, near: Forest) -> None:
        self.grid, nodes, links = grid, grid.nodes, grid.links
        self.around = neighbours(len(nodes), links.from_node, links.to_node)
        self.feeder = dict(zip(near.nodes.tolist(), near.link[-1].tolist(), strict=True))
        self.budget_by = np.cumsum(grid.budget)
        self.copies: list[_Copy] = []

    def nearest(self, size: int) -> tuple[list[_Copy], bool]:
        """Return the nearest copies, which always include the given forest, and whether no path was left out."""
        nodes, turn = self.grid.nodes, itertools.count()
        firsts = [
            _Copy(node, -1, -1, int(nodes.available_from[node]), 0, int(self.feeder.get(node) != -1))
            for node in self.grid.sources.tolist()
        ]
        waiting = sorted((copy.distance, next(turn), copy) for copy in firsts)
        while waiting:
            distance, _, first = heapq.heappop(waiting)
            if size <= 0 and distance > 0:
                return self.copies, False
            n_before = len(self.copies)
            for copy in self._add_with_all_that_is_tied(first):
                heapq.heappush(waiting, (copy.distance, next(turn), copy))
            if len(self.copies) > n_before:
                size -= self.grid.n_periods + 1 - first.earliest
        return self.copies, True

    def _add_with_all_that_is_tied(self, first: _Copy) -> list[_Copy]:
        """Add a copy with all that no switch parts from it, if all can be live. Return the copies one switch on."""
        links, begin = self.grid.links, len(self.copies)
        taken, above = set(), first.parent
        while above >= 0:
            taken.add(self.copies[above].node)
            above = self.copies[above].parent
        added, onward = [first], []
        for number, copy in enumerate(added, start=begin):
            if copy.node in taken or copy.earliest > self.grid.n_periods:
                return []
            if copy.parent >= 0 and self.grid.nodes.must_run[copy.node]:
                return []
            taken.add(copy.node)
            for link, other in self.around[copy.node]:
                if copy.link >= 0 and links.corridor[link] == links.corridor[copy.link]:
                    continue
                is_tied = links.tied_from[link] if links.to_node[link] == other else links.tied_to[link]
                if not is_tied:
                    onward.append(self._step(copy, number, link, other))
                elif links.is_first[link]:
                    added.append(self._step(copy, number, link, other))
        self.copies += added
        return [copy for copy in onward if copy.node not in taken]

    def _step(self, copy: _Copy, number: int, link: int, other: int) -> _Copy:
        links, nodes = self.grid.links, self.grid.nodes
        cost = int(links.cost[link] + nodes.cost[other])
        paid_for = int(np.searchsorted(self.budget_by, copy.spent + cost))
        earliest = int(max(copy.earliest, paid_for, links.available_from[link], nodes.available_from[other]))
        is_given = copy.distance == 0 and self.feeder.get(other) == link
        step = 0 if is_given else _TO_A_LIVE_NODE if other in self.feeder else _TO_A_DARK_NODE
        return _Copy(other, link, number, earliest, copy.spent + cost, copy.distance + step)


def _grid_of_copies(grid: Grid, node: Array, link: Array, parent: Array) -> Grid:
    """Build the radial grid whose nodes are the copies, each with its own copy of the node's loads and units."""
    is_source, fed = parent < 0, np.flatnonzero(parent >= 0)
    nodes, links = take(grid.nodes, node), take(grid.links, link[fed])
    nodes = replace(nodes, setpoint=np.where(is_source, nodes.setpoint, np.nan), twin=np.full(len(node), -1))
    forward = links.to_node == node[fed]
    links = replace(
        links,
        from_node=np.where(forward, parent[fed], fed),
        to_node=np.where(forward, fed, parent[fed]),
        corridor=np.arange(len(fed)),
        z=links.z_if_radial,
        rating_from=links.most_beyond,
        rating_to=links.most_beyond,
    )
    load_copy, load = np.nonzero(node[:, None] == grid.loads.node)
    unit_copy, unit = np.nonzero((node[:, None] == grid.units.node) & (is_source[:, None] | ~grid.units.forms))
    loads, units = replace(take(grid.loads, load), node=load_copy), replace(take(grid.units, unit), node=unit_copy)
    return replace(grid, nodes=nodes, links=links, loads=loads, units=units)
