"""Switch states as trees. A node whose way changes has a position for each way, which is live for a while."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .forest import Forest
from .graphs import components
from .grid import NEVER, Array, Grid, total_at
from .schedule import Switching, SwitchStates
from .tracing import Tree, trace_all


@dataclass(frozen=True)
class SwitchedForest(Forest):
    """Its `loads` and `units` stand at one position of their node, and `whereabouts` says where they are when."""

    end: Array  # the period from which a position is no longer live
    is_cut_end: Array
    closed: Array  # over time, of all the grid's links

    @classmethod
    def of_states(cls, grid: Grid, states: SwitchStates) -> "SwitchedForest":
        rows: list[list[int]] = []  # node, parent, link, start, end, is a cut end, source
        known: dict[tuple[int, int, int], int] = {}
        for period in grid.periods:
            before, known = known, {}
            for tree in live_trees(grid, states, period):
                placed: list[int] = []
                for node, above, link, is_cut_end in zip(*(part.tolist() for part in tree[:4]), strict=True):
                    parent = placed[above] if above >= 0 else -1
                    way = parent, link, -node - 1 if is_cut_end else node
                    known[way] = before.get(way, len(rows))
                    if known[way] == len(rows):
                        rows.append(
                            [node, parent, link, period, NEVER, is_cut_end, rows[parent][6] if above >= 0 else node]
                        )
                    placed.append(known[way])
            for way in before.keys() - known.keys():
                rows[before[way]][4] = period
        table = np.array(rows, dtype=np.int64).reshape(-1, 7)
        by_source = np.argsort(table[:, 6], kind="stable")
        node, parent, link, start, end, is_cut_end, _ = table[by_source].T.copy()
        parent = np.where(parent < 0, -1, np.argsort(by_source)[parent])
        return cls(grid, node, parent, link, start, np.zeros(0, np.int64), end, is_cut_end > 0, states.closed)

    def islands(self) -> list[Forest]:
        """Those that hand nodes to each other, or that run meshed, are dispatched as one."""
        group = components(len(self), self.root, self.root[self._position[self.nodes]])[self.root]
        return [self.only(group == one) for one in np.unique(group)]

    def only(self, kept: Array) -> "SwitchedForest":
        part = super().only(kept)
        return replace(part, end=self.end[kept], is_cut_end=self.is_cut_end[kept])  # type: ignore[call-arg,return-value]

    def without(self, cut: Array) -> "SwitchedForest":
        """Leaving a part out would take operations that are not in the budget, so it is all or nothing."""
        return self.only(np.full(len(self), not cut.any()))

    @cached_property
    def can_be_cut(self) -> Array:
        return np.zeros(len(self), dtype=bool)

    @cached_property
    def live(self) -> Array:
        periods = np.arange(self.grid.n_periods + 1)[:, None]
        return (self.start <= periods) & (periods < self.end)

    @cached_property
    def whereabouts(self) -> Array:
        by_node = np.tile(self._position, (len(self.live), 1))
        period, position = np.nonzero(self.live & ~self.is_cut_end)
        by_node[period, self.nodes[position]] = position
        return by_node[:, self.nodes]

    @cached_property
    def node_live(self) -> Array:
        return np.take_along_axis(self.live, self.whereabouts, axis=1)

    def at_positions(self, places: Array, values: Array) -> Array:
        return np.array([total_at(*pair, len(self)) for pair in zip(self.whereabouts[:, places], values, strict=True)])

    @cached_property
    def node_fixed(self) -> Array:
        return self.grid.nodes.fixed[self.nodes] * ~self.is_cut_end

    @cached_property
    def node_shunt(self) -> Array:
        return self.grid.nodes.shunt[self.nodes] * ~self.is_cut_end

    def loop_ends(self, period: int) -> Array:
        cut_ends = np.flatnonzero(self.is_cut_end & self.live[period])
        return np.stack([cut_ends, self.whereabouts[period, cut_ends]])

    @cached_property
    def has_loops(self) -> bool:
        return bool(self.is_cut_end.any())

    @cached_property
    def _position(self) -> Array:
        """Where a node is a source, if it ever is one."""
        position = np.full(len(self.grid.nodes), -1)
        for chosen in (np.flatnonzero(~self.is_cut_end), self.roots):
            position[self.nodes[chosen]] = chosen
        return position


def live_trees(grid: Grid, states: SwitchStates, period: int) -> list[Tree]:
    assert grid.switchgear is not None
    return trace_all(grid.switchgear.wiring, states.closed[period], states.source_start <= period)


def forest_of(grid: Grid, switching: Switching | SwitchStates) -> Forest:
    if isinstance(switching, SwitchStates):
        return SwitchedForest.of_states(grid, switching)
    return Forest.of(grid, switching)


def nodes_live(grid: Grid, states: SwitchStates) -> Array:
    """Over time."""
    live = np.zeros((grid.n_periods + 1, len(grid.nodes)), dtype=bool)
    live[0] = grid.nodes.live_at_start
    for period in grid.periods:
        for tree in live_trees(grid, states, period):
            live[period, tree.vertex] = True
    return live


def states_of(grid: Grid, forests: Iterable[Forest]) -> SwitchStates:
    """Of the islands that are left of a plan, without the operations that only the others needed."""
    assert grid.switchgear is not None
    source_start, closed = np.full(len(grid.nodes), NEVER), np.tile(grid.switchgear.closed, (grid.n_periods + 1, 1))
    for forest in forests:
        assert isinstance(forest, SwitchedForest)
        source_start[forest.nodes[forest.roots]], closed = forest.start[forest.roots], forest.closed.copy()
    live = nodes_live(grid, SwitchStates(source_start, closed))
    matters = live[:, grid.links.from_node] | live[:, grid.links.to_node]
    is_needed, next_needed = np.zeros(closed.shape, dtype=bool), np.full(len(grid.links), -1)
    for period in reversed(grid.periods):
        next_needed = np.where(matters[period], closed[period], next_needed)
        is_needed[period] = closed[period] == next_needed
    for period in grid.periods:
        closed[period] = np.where(is_needed[period], closed[period], closed[period - 1])
    _as_late_as_may_be(grid, closed, matters)
    return SwitchStates(source_start, closed)


def _as_late_as_may_be(grid: Grid, closed: Array, matters: Array) -> None:
    """An operation in the dark moves towards the period that needs it, as far as the budget goes. Changes `closed`."""
    assert grid.switchgear is not None
    gear = grid.switchgear
    for period in grid.periods[:-1]:
        budget_left = grid.budget[period + 1] - gear.cost_of(closed[period : period + 2])[1]
        for link in np.flatnonzero((closed[period] != closed[period - 1]) & ~matters[period]).tolist():
            cost = (gear.closing_cost if closed[period, link] else gear.opening_cost)[link]
            if cost <= budget_left:
                closed[period, link], budget_left = closed[period - 1, link], budget_left - cost
