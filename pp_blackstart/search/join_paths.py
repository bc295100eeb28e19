"""Add the paths that join islands to a switching, greedily and by Dijkstra's algorithm, within its spare budget.

This is for the plans in which a link stays on once it is on.
"""

import copy
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ..core.arrays import Array, total_at
from ..core.graphs import components, neighbours
from ..core.grid import NEVER, Grid
from ..core.schedule import Switching
from ..forests.forest import switching_of
from ..forests.joining import allowed_voltage_gap, voltages_held
from ..forests.switched_forest import forest_of

_TRIES = 8  # paths tried for one join. Further ones are long, and mostly end near the same buses
_GAP_MARGIN = 0.9  # of the allowed voltage gap, as the voltages are only those of an earlier plan
_LENGTH_TOKEN = 1e-3  # added to a link's cost, so that the shorter of two equally costly paths wins


class JoinPaths:
    """A switching that is being extended from period `first` on. `voltage` is [period, node], in pu, from its plan."""

    def __init__(self, grid: Grid, switching: Switching, voltage: Array, first: int) -> None:
        assert grid.joining is not None
        links, forest = grid.links, forest_of(grid, switching)
        self.grid, self.joining, self.first = grid, grid.joining, first
        in_use = switching_of(grid, [forest])
        self.source_start, self.link_start = in_use.source_start, in_use.link_start
        self.node_start, self.voltage = forest.node_start.copy(), voltage.copy()
        self.left = budget_left(grid, self.link_start, self.node_start)
        rigid = np.flatnonzero(links.tied_from & links.tied_to & links.is_first)
        self._rigid_around = neighbours(len(grid.nodes), links.from_node, links.to_node, rigid)
        self._section = components(len(grid.nodes), links.from_node[rigid], links.to_node[rigid])

    @property
    def switching(self) -> Switching:
        return Switching(self.source_start.copy(), self.link_start.copy())

    def commit(self, chosen: Array) -> None:
        """Start the chosen black-start units in the islands that reach them. A dark grid connection starts its own."""
        grid, units = self.grid, self.grid.units
        for unit in units.by_seniority[(chosen & units.forms)[units.by_seniority]].tolist():
            node = int(units.node[unit])
            ready = max(units.available_from[unit], grid.nodes.available_from[node], self.first)
            if self.source_start[node] < NEVER or ready > grid.n_periods:
                continue
            if self.node_start[node] < NEVER:
                island = self._islands()
                if not (units.is_grid[unit] and self._has_grid(island)[island[node]]):
                    self.source_start[node] = max(ready, self.node_start[node])
            elif units.is_grid[unit] and not self._is_avoided()[node]:
                self.source_start[node] = ready
                self._energise(node, int(ready), np.full(len(self.voltage), units.setpoint[unit]))

    def join(self, only_to_a_grid: bool) -> None:
        """Join the two islands with the best path between them, and repeat until no more can be joined."""
        while joined := next(filter(None, map(self._joined_by, self._best_paths(only_to_a_grid))), None):
            vars(self).update(vars(joined))

    def _islands(self) -> Array:
        """Label each node with its island at the end of the horizon."""
        links, is_on = self.grid.links, self.link_start < NEVER
        return components(len(self.node_start), links.from_node[is_on], links.to_node[is_on])

    def _committed_units(self) -> Array:
        units = self.grid.units
        return units.forms & (np.maximum(self.source_start[units.node], units.available_from) <= self.grid.n_periods)

    def _has_grid(self, island: Array) -> Array:
        units = self.grid.units
        return total_at(island[units.node], self._committed_units() & units.is_grid, len(island)) > 0

    def _is_avoided(self) -> Array:
        """Mark the dark sections at three-winding transformers, which take extra budget or energise other windings."""
        links, is_avoided = self.grid.links, self.grid.nodes.cost > 0
        is_half_tied = links.tied_from != links.tied_to
        is_avoided[links.from_node[is_half_tied & links.tied_from]] = True
        is_avoided[links.to_node[is_half_tied & links.tied_to]] = True
        return np.isin(self._section, self._section[is_avoided]) & (self.node_start == NEVER)

    def _remoteness(self) -> Array:
        """Return each live section's impedance from its island's slack, divided by the mean over the live nodes."""
        grid, links, size = self.grid, self.grid.links, len(self.node_start)
        is_on = (self.link_start < NEVER) & links.is_first
        holds = ~np.isnan(voltages_held(grid, is_on, self.source_start < NEVER, grid.n_periods))
        graph = csr_matrix(
            (np.abs(links.z[is_on]) + 1e-12, (links.from_node[is_on], links.to_node[is_on])), (size, size)
        )
        impedance, by_section = dijkstra(graph, False, np.flatnonzero(holds), min_only=True), np.zeros(size)
        is_fed = np.isfinite(impedance)
        by_section[self._section[is_fed]] = impedance[is_fed] / (impedance[is_fed].mean() or 1.0)
        return by_section

    def _best_paths(self, only_to_a_grid: bool) -> Iterator[tuple[int, list[int], list[int]]]:
        """Yield the best paths, each as the link that synchronises and the links from either island up to it.

        Paths to a grid connection come first. Then one period's budget counts as much as the mean feeder impedance.
        """
        grid, links, size = self.grid, self.grid.links, len(self.node_start)
        is_avoided, is_live = self._is_avoided(), self.node_start < NEVER
        usable = links.is_first & (self.link_start == NEVER) & ~links.tied_from & ~links.tied_to
        usable &= (links.available_from <= grid.n_periods) & ~is_avoided[links.from_node] & ~is_avoided[links.to_node]
        if not is_live.any():
            return
        tail, head, cost = self._section[links.from_node], self._section[links.to_node], links.cost + _LENGTH_TOKEN
        # A marked link is kept for the end, so that each of its ends is reached from its own side.
        leading_up = np.flatnonzero(usable & ~(self.joining.can_synchronise & self.joining.is_marked))
        dearest_first = leading_up[np.argsort(-cost[leading_up], kind="stable")].tolist()
        between = {frozenset((tail[link], head[link])): link for link in dearest_first}
        chosen = np.array(list(between.values()), dtype=np.int64)
        graph = csr_matrix((cost[chosen], (tail[chosen], head[chosen])), shape=(size, size))
        live_sections = np.unique(self._section[is_live])
        distance, before, origin = dijkstra(graph, False, live_sections, return_predecessors=True, min_only=True)

        def path_to(section: int) -> list[int]:
            path = []
            while before[section] >= 0:
                path.append(between[frozenset((before[section], section))])
                section = before[section]
            return path[::-1]

        island, island_of_section = self._islands(), np.zeros(size, dtype=np.int64)
        island_of_section[self._section] = island
        ends = np.flatnonzero(usable & self.joining.can_synchronise & (origin[tail] >= 0) & (origin[head] >= 0))
        sides = island_of_section[[origin[tail[ends]], origin[head[ends]]]]
        n_grids = self._has_grid(island)[sides].sum(axis=0)
        cost_of_path = (distance[tail] + cost + distance[head])[ends] / grid.budget.max()
        remoteness = self._remoteness()[[origin[tail[ends]], origin[head[ends]]]].sum(axis=0)
        is_allowed = (sides[0] != sides[1]) & ((n_grids == 1) if only_to_a_grid else (n_grids < 2))
        best_first = np.lexsort([cost_of_path + remoteness, -n_grids])
        for link in ends[best_first[is_allowed[best_first]]][:_TRIES].tolist():
            yield link, path_to(tail[link]), path_to(head[link])

    def _joined_by(self, path: tuple[int, list[int], list[int]]) -> "JoinPaths | None":
        """Return a copy with this path on, or None if the budget runs out or the voltages are never close enough."""
        last, *sides = path
        links, trial = self.grid.links, copy.copy(self)
        for name in ("link_start", "node_start", "voltage", "left"):
            setattr(trial, name, getattr(self, name).copy())
        if not all(trial._extend(link) for side in sides for link in side):
            return None
        ends, island = [links.from_node[last], links.to_node[last]], trial._islands()
        on_each_side = (trial._committed_units() & (island[self.grid.units.node] == island[end]) for end in ends)
        gap = np.abs(trial.voltage[:, ends[0]] / links.ratio[last] - trial.voltage[:, ends[1]])
        is_close = gap <= _GAP_MARGIN * allowed_voltage_gap(self.grid, *on_each_side)
        return trial if trial._pay_for(last, trial.node_start[ends].max(), is_close) < NEVER else None

    def _extend(self, link: int) -> bool:
        links = self.grid.links
        near, far = sorted((int(links.from_node[link]), int(links.to_node[link])), key=self.node_start.__getitem__)
        period = self._pay_for(link, self.node_start[near], np.ones(len(self.left), dtype=bool))
        if period < NEVER:
            self._energise(far, period, self._voltage_beyond(link, near))
        return period < NEVER

    def _pay_for(self, link: int, earliest: int, is_allowed: Array) -> int:
        """Switch the link on in the first allowed period that has the budget. Return that period, or NEVER."""
        cost, earliest = self.grid.links.cost[link], max(earliest, self.first, self.grid.links.available_from[link])
        periods = np.flatnonzero(is_allowed & (self.left >= cost) & (np.arange(len(self.left)) >= earliest))
        if not len(periods):
            return NEVER
        self.left[periods[0]] -= cost
        self.link_start[link] = periods[0]
        return int(periods[0])

    def _energise(self, node: int, period: int, voltage: Array) -> None:
        """Energise the node and the rest of its section."""
        self.node_start[node], self.voltage[:, node] = period, voltage
        reached = [node]
        for near in reached:
            for link, far in self._rigid_around[near]:
                if self.node_start[far] == NEVER:
                    self.link_start[link] = self.node_start[far] = period
                    self.voltage[:, far] = self._voltage_beyond(link, near)
                    reached.append(far)

    def _voltage_beyond(self, link: int, near: int) -> Array:
        """Return the no-load voltage at the far end of the link, for each period."""
        ratio = self.grid.links.ratio[link]
        return self.voltage[:, near] * (1 / ratio if self.grid.links.from_node[link] == near else ratio)


def budget_left(grid: Grid, link_start: Array, node_start: Array) -> Array:
    """Return the budget that these links and nodes leave in each period."""
    links = grid.links
    own_cost = np.where(links.is_first, links.cost, np.diff(links.cost, prepend=0))
    starts, costs = np.append(link_start, node_start), np.append(own_cost, grid.nodes.cost)
    in_time = starts <= grid.n_periods
    return grid.budget - total_at(starts[in_time], costs[in_time], len(grid.budget)).astype(np.int64)
