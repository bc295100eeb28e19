"""Forests for plans in which the path that feeds a node changes over time.

A node has one position for each path that ever feeds it, and each position is live for a span of periods. So the code
that dispatches a plain `Forest` works on these too.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, total_at
from ..core.graphs import components
from ..core.grid import NEVER, Grid
from ..core.schedule import Switching, SwitchStates
from ..network.tracing import Tracer, trace_all
from .forest import Forest
from .joining import as_states, voltages_held


@dataclass(frozen=True)
class SwitchedForest(Forest):
    """Loads and units are listed at one position of their node. `whereabouts` says where they are in each period."""

    end: Array  # [position]: the period from which it is no longer live, or NEVER
    is_cut_end: Array  # [position], bool: it is the second copy of a node, at which a loop is cut
    held_voltage: Array  # [position], pu: the setpoint, at a source
    states: SwitchStates  # of the whole grid

    @classmethod
    def of_states(cls, grid: Grid, states: SwitchStates) -> "SwitchedForest":
        return cls(grid=grid, link_start=np.zeros(0, np.int64), states=states, **_positions(grid, states))

    def islands(self) -> list[Forest]:
        """Split the forest into parts that can be dispatched alone. Trees that ever share a node stay together."""
        group = components(len(self), self.root, self.root[self.positions_of(self.nodes)])[self.root]
        return [self.only(group == one) for one in np.unique(group)]

    def only(self, kept: Array) -> "SwitchedForest":
        own = {name: getattr(self, name)[kept] for name in ("end", "is_cut_end", "held_voltage")}
        return replace(super().only(kept), **own)  # type: ignore[return-value]

    def without(self, cut: Array) -> "SwitchedForest":
        """Return all of the forest or nothing, since to leave a part out would take operations beyond the budget."""
        return self.only(np.full(len(self), not cut.any()))

    def without_idle(self, cut: Array) -> "SwitchedForest":
        """A source that serves nothing need not start. That takes no operation, and leaves the other trees alone."""
        if self.grid.switchgear is None:
            return self.without(cut)
        source_start = self.states.source_start.copy()
        source_start[self.nodes[cut]] = NEVER
        rest = self.only(self.along_path(cut).real == 0)
        return replace(rest, states=replace(self.states, source_start=source_start))

    @cached_property
    def can_be_cut(self) -> Array:
        return np.zeros(len(self), dtype=bool)

    @cached_property
    def live(self) -> Array:
        periods = np.arange(self.grid.n_periods + 1)[:, None]
        return (self.start <= periods) & (periods < self.end)

    @property
    def source_start(self) -> Array:
        start, nodes = np.full(len(self.grid.nodes), NEVER), self.nodes[self._homes]
        start[nodes] = self.states.source_start[nodes]
        return start

    @cached_property
    def is_committed(self) -> Array:
        by_node = np.array([self.states.committed(period) for period in range(len(self.live))])
        return by_node[:, self.nodes] & self.node_live

    @cached_property
    def setpoint(self) -> Array:
        return self.held_voltage

    @cached_property
    def whereabouts(self) -> Array:
        by_node = np.tile(self.positions_of(np.arange(len(self.grid.nodes))), (len(self.live), 1))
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
        cut_ends = np.flatnonzero((self._twin >= 0) & self.live[period])
        return np.stack([cut_ends, self.whereabouts[period, self._twin[cut_ends]]])

    @cached_property
    def has_loops(self) -> bool:
        return bool((self._twin >= 0).any())

    @cached_property
    def _twin(self) -> Array:
        """[position]: at a cut end, a position of the node that it really is. Elsewhere it is -1."""
        node = np.where(self.is_cut_end, self.nodes, self.grid.nodes.twin[self.nodes])
        return self.positions_of(node)

    @property
    def _homes(self) -> Array:
        """Put the roots first, so that a node which is ever a source has its loads and units there."""
        return np.append(np.flatnonzero(~self.is_cut_end), self.roots)[::-1]


@dataclass(frozen=True)
class JoinedForest(SwitchedForest):
    """Links only ever close, but a node's path is reversed when its island is joined to that of a senior unit."""

    @classmethod
    def of(cls, grid: Grid, switching: Switching) -> "JoinedForest":
        states = as_states(grid, switching)
        return cls(grid=grid, link_start=switching.link_start, states=states, **_positions(grid, states))

    @cached_property
    def can_be_cut(self) -> Array:
        links = self.grid.links
        forward, backward = (np.append(tied, True)[self.corridor] for tied in (links.tied_from, links.tied_to))
        return ~np.where(self.forward, forward, backward)

    def without(self, cut: Array) -> "JoinedForest":
        """Leave the links into these positions open for good. A source beyond one stays if it has had an island."""
        links, source_start = self.grid.links, self.source_start.copy()
        only_follows = ~np.isin(self.nodes, self.nodes[self.roots])
        source_start[self.nodes[(cut & (self.parent < 0)) | (only_follows & (self.along_path(cut).real > 0))]] = NEVER
        is_gone = ~np.isin(links.corridor, self.corridor) | np.isin(links.corridor, self.corridor[cut])
        while True:
            rest = self.of(self.grid, Switching(source_start, np.where(is_gone, NEVER, self.link_start)))
            # What another island would reach later would come on all at once, past the budget.
            comes_later = (self.node_start < rest.node_start) & (rest.node_start < NEVER)
            if not comes_later.any():
                return rest
            is_gone |= comes_later[links.from_node] | comes_later[links.to_node]
            source_start[comes_later] = NEVER


class _Position(NamedTuple):
    node: int
    parent: int  # a row, or -1
    link: int
    start: int
    end: int
    is_cut_end: bool
    root: int  # the row of its source


def _positions(grid: Grid, states: SwitchStates) -> dict[str, Any]:
    """Trace every period, and return the forest's arrays. A node keeps its position while its path stays the same."""
    rows: list[_Position] = []
    voltages: list[float] = []
    known: dict[tuple[float, int, int], int] = {}
    for period in grid.periods:
        before, known = known, {}
        held = voltages_held(grid, states.closed[period], states.committed(period), period)
        for tree in trace_all(grid.wiring, states.closed[period], ~np.isnan(held)):
            placed: list[int] = []
            parts = tree.vertex, tree.parent, tree.edge, tree.is_cut_end
            for node, above, link, is_cut_end in zip(*(part.tolist() for part in parts), strict=True):
                parent = placed[above] if above >= 0 else -1
                path = parent if above >= 0 else held[node], link, -node - 1 if is_cut_end else node
                known[path] = before.get(path, len(rows))
                if known[path] == len(rows):
                    root = rows[parent].root if above >= 0 else len(rows)
                    rows.append(_Position(node, parent, link, period, NEVER, is_cut_end, root))
                    voltages.append(held[node])
                placed.append(known[path])
        for path in before.keys() - known.keys():
            rows[before[path]] = rows[before[path]]._replace(end=period)
    table = np.array(rows, dtype=np.int64).reshape(-1, len(_Position._fields))
    column = dict(zip(_Position._fields, table.T, strict=True))
    by_source = np.lexsort([column["root"], column["node"][column["root"]]])
    node, parent, link, start, end, is_cut_end, _ = table[by_source].T.copy()
    return {
        "nodes": node,
        "parent": np.where(parent < 0, -1, np.argsort(by_source)[parent]),
        "corridor": link,
        "start": start,
        "end": end,
        "is_cut_end": is_cut_end > 0,
        "held_voltage": np.array(voltages, dtype=float)[by_source],
    }


def forest_of(grid: Grid, switching: Switching | SwitchStates) -> Forest:
    if isinstance(switching, SwitchStates):
        return SwitchedForest.of_states(grid, switching)
    return (JoinedForest if grid.joining else Forest).of(grid, switching)


def nodes_live(grid: Grid, states: SwitchStates) -> Array:
    """Mark the live nodes, as [period, node]."""
    live = np.zeros((grid.n_periods + 1, len(grid.nodes)), dtype=bool)
    live[0] = grid.nodes.live_at_start
    tracer = Tracer(grid.wiring)
    for period in grid.periods:
        live[period] = tracer.reached(states.closed[period], np.flatnonzero(states.committed(period)))
    return live


def states_of(grid: Grid, forests: Iterable[Forest]) -> SwitchStates:
    """Return the switch states for the islands that are left of a plan, without operations that only others needed."""
    assert grid.switchgear is not None
    gear, never = grid.switchgear, np.full(len(grid.nodes), NEVER)
    states, ends_normal = SwitchStates(never, np.tile(gear.closed, (grid.n_periods + 1, 1))), False
    for forest in forests:
        assert isinstance(forest, SwitchedForest)
        states = replace(forest.states, source_start=np.minimum(states.source_start, forest.source_start))
        ends_normal = forest.grid.joining is not None
    live, closed = nodes_live(grid, states), states.closed.copy()
    matters = live[:, grid.links.from_node] | live[:, grid.links.to_node]
    if ends_normal or grid.limits_inrush:  # a cut in the dark may be there to make two steps of one that is too large
        matters[:-1] |= matters[1:] & closed[1:] & ~closed[:-1] & gear.closed
    is_needed, next_needed = np.zeros(closed.shape, dtype=bool), np.where(ends_normal, gear.saved, -1)
    for period in reversed(grid.periods):
        next_needed = np.where(matters[period], closed[period], next_needed)
        is_needed[period] = closed[period] == next_needed
    for period in grid.periods:
        closed[period] = np.where(is_needed[period], closed[period], closed[period - 1])
    _as_late_as_may_be(grid, closed, matters)
    return replace(states, closed=closed)


def _as_late_as_may_be(grid: Grid, closed: Array, matters: Array) -> None:
    """Delay operations in the dark towards the period that needs them, if the budget allows. This changes `closed`."""
    assert grid.switchgear is not None
    gear = grid.switchgear
    for period in grid.periods[:-1]:
        budget_left = grid.budget[period + 1] - gear.cost_of(closed[period : period + 2])[1]
        for link in np.flatnonzero((closed[period] != closed[period - 1]) & ~matters[period]).tolist():
            cost = (gear.closing_cost if closed[period, link] else gear.opening_cost)[link]
            if cost <= budget_left:
                closed[period, link], budget_left = closed[period - 1, link], budget_left - cost
