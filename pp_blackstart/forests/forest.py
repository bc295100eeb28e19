"""Switching as trees: who feeds whom from when, and the linear flows that follow."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.graphs import add_downwards, add_upwards, neighbours
from ..core.grid import NEVER, Array, Grid, Loads, Units, take, total_at
from ..core.schedule import Dispatch, Switching
from ..network.mesh import Mesh, paths_of_loops
from ..runtime.jit import kernel
from .phase_limits import LiveParts, PhaseLimits
from .slacks import slack_at_start, slack_units


@dataclass(frozen=True)
class Forest:
    """Some islands of a grid. Its arrays run over positions, with each node after the one that feeds it.

    A `Dispatch` of a forest has columns for its own `loads` and `units` only.
    """

    grid: Grid
    nodes: Array
    parent: Array  # a position, or -1 at a source
    corridor: Array  # the corridor that feeds the node
    start: Array
    link_start: Array  # of all the grid's links

    @classmethod
    def of(cls, grid: Grid, switching: Switching) -> "Forest":
        """What is not joined to a source is left out."""
        links, link_start = grid.links, switching.link_start
        used = np.flatnonzero((link_start < NEVER) & links.is_first)
        around = neighbours(len(grid.nodes), links.from_node, links.to_node, used)
        first = link_start.tolist()
        rows: list[tuple[int, int, int, int]] = []
        for source in np.flatnonzero(switching.source_start < NEVER).tolist():
            position = len(rows)
            rows.append((source, -1, -1, int(switching.source_start[source])))
            while position < len(rows):
                node, _, corridor, start = rows[position]
                rows += [(other, position, e, max(first[e], start)) for e, other in around[node] if e != corridor]
                position += 1
        nodes, parent, corridors, starts = np.array(rows, dtype=np.int64).reshape(-1, 4).T.copy()
        return cls(grid, nodes, parent, corridors, starts, link_start)

    def __len__(self) -> int:
        return len(self.nodes)

    def islands(self) -> list["Forest"]:
        return [self.only(self.root == root) for root in self.roots]

    def only(self, kept: Array) -> "Forest":
        """The kept positions, which must include the parent of each."""
        position = np.cumsum(kept) - 1
        parent = np.where(self.parent < 0, -1, position[self.parent])[kept]
        return replace(
            self, nodes=self.nodes[kept], parent=parent, corridor=self.corridor[kept], start=self.start[kept]
        )

    def without(self, cut: Array) -> "Forest":
        """Without the marked positions and all that they feed."""
        return self.only(self.along_path(cut).real == 0)

    @cached_property
    def roots(self) -> Array:
        return np.flatnonzero(self.parent < 0)

    @cached_property
    def root(self) -> Array:
        return np.maximum.accumulate(np.where(self.parent < 0, np.arange(len(self)), 0))

    @cached_property
    def live(self) -> Array:
        return self.start <= np.arange(self.grid.n_periods + 1)[:, None]

    @cached_property
    def whereabouts(self) -> Array:
        """Over time: the position at which the loads and units of each position are. Here, they never move."""
        return np.broadcast_to(np.arange(len(self)), self.live.shape)

    @cached_property
    def node_live(self) -> Array:
        """Over time: whether a position's node is live, by any way."""
        return self.live

    @property
    def node_start(self) -> Array:
        """Per node of the grid: the period in which it comes alive."""
        start = np.full(len(self.grid.nodes), NEVER)
        np.minimum.at(start, self.nodes, self.start)
        return start

    @property
    def source_start(self) -> Array:
        """As in a `Switching`."""
        start = np.full(len(self.grid.nodes), NEVER)
        start[self.nodes[self.roots]] = self.start[self.roots]
        return start

    @cached_property
    def is_source(self) -> Array:
        """Over time: whether a position's node holds the voltage of an island."""
        return self.node_live & (self.parent < 0)[self.whereabouts]

    @cached_property
    def is_committed(self) -> Array:
        """Over time: whether the black-start units of a position's node may run."""
        return self.is_source

    @cached_property
    def at_source(self) -> Array:
        """Over time and per unit: it is a black-start unit at its island's source. All others feed in like loads."""
        return self.units.forms & (self.parent < 0)[self.whereabouts[:, self.units.node]]

    @cached_property
    def island_of_units(self) -> Array:
        """Over time: the position of each unit's source."""
        return self.root[self.whereabouts[:, self.units.node]]

    def slack(self, started: Array) -> Array:
        """Over time: the units that hold a voltage."""
        return slack_units(self.units, started & self.at_source, by_seniority=self.grid.joining is not None)

    def at_positions(self, places: Array, values: Array) -> Array:
        """Over time: the sum at each position, of `values` for loads or units that stand at `places`."""
        return total_at(places, values, len(self))

    @cached_property
    def link(self) -> Array:
        """Over time: the active link into each node, or -1."""
        link = np.where(self.live, self.corridor, -1)
        fed = np.flatnonzero(self.corridor >= 0)
        for position in fed[self.grid.links.corridor_size[self.corridor[fed]] > 1]:
            for later in self.grid.links.in_corridor(self.corridor[position])[1:]:
                link[self.link_start[later] :, position] = later
        return np.where(self.live, link, -1)

    @cached_property
    def forward(self) -> Array:
        """Whether a node is the to end of its link."""
        return _picked(self.grid.links.to_node, self.corridor, -1) == self.nodes

    @cached_property
    def can_be_cut(self) -> Array:
        links = self.grid.links
        return ~self.by_direction(links.tied_from, links.tied_to, True)[-1]

    def by_direction(self, if_forward: Array, if_backward: Array, without_link: complex) -> Array:
        """Over time: a property of the link into each node, which depends on the way in which it is fed."""
        forward, backward = (_picked(values, self.link, without_link) for values in (if_forward, if_backward))
        return np.where(self.forward, forward, backward)

    @cached_property
    def gain(self) -> Array:
        ratio = _picked(self.grid.links.ratio, self.link, 1.0)
        return np.where(self.forward, 1 / ratio, ratio)

    @cached_property
    def z(self) -> Array:
        z = _picked(self.grid.links.z, self.link, 0j)
        return np.where(self.forward, z, z * self.gain)

    @cached_property
    def z_ac(self) -> Array:
        """For currents, where `z` is for powers."""
        return np.where(self.forward, self.z, self.z * self.gain)

    def gain_from_source(self, period: int) -> Array:
        return np.exp(self.along_path(np.log(self.gain[period])).real)

    @cached_property
    def has_loops(self) -> bool:
        return bool(self.loop_ends(0).size)

    def loop_ends(self, period: int) -> Array:
        """A row of cut ends, and a row of their twins."""
        twin = self.positions_of(self.grid.nodes.twin[self.nodes])
        return np.stack([np.flatnonzero(twin >= 0), twin[twin >= 0]])

    @cached_property
    def meshes(self) -> list[Mesh]:
        """By period. Empty where all is radial."""
        meshes, paths = [], {}
        for period in range(len(self.live)) if self.has_loops else ():
            ends, gain = self.loop_ends(period), self.gain_from_source(period)
            if (key := ends.tobytes()) not in paths:
                paths[key] = paths_of_loops(ends, self.parent)
            meshes.append(
                Mesh(ends, paths[key], gain, gain * self.setpoint[self.root], self.z[period], self.z_ac[period])
            )
        return meshes

    @cached_property
    def rating(self) -> Array:
        return _picked(self.grid.links.rating, self.link, np.inf)

    @cached_property
    def link_shunts(self) -> tuple[Array, Array]:
        """At the feeding end and at the fed end."""
        at_from, at_to = self.grid.links.shunt_from, self.grid.links.shunt_to
        return self.by_direction(at_from, at_to, 0j), self.by_direction(at_to, at_from, 0j)

    @cached_property
    def shunt(self) -> Array:
        feeding, fed = self.link_shunts
        return self.live * self.node_shunt + fed + total_at(self.parent, feeding, len(self))

    @cached_property
    def fixed(self) -> Array:
        return self.live * self.node_fixed

    @cached_property
    def node_fixed(self) -> Array:
        return self.grid.nodes.fixed[self.nodes]

    @cached_property
    def node_shunt(self) -> Array:
        return self.grid.nodes.shunt[self.nodes]

    @cached_property
    def setpoint(self) -> Array:
        return self.grid.nodes.setpoint[self.nodes]

    def positions_of(self, nodes: Array) -> Array:
        """-1 for one that is not there. No array over all the grid's nodes is kept, as there may be many forests."""
        known, position = self._by_node
        at = np.searchsorted(known[:-1], nodes)
        return np.where(known[at] == nodes, position[at], -1)

    @cached_property
    def _by_node(self) -> tuple[Array, Array]:
        known, first = np.unique(self.nodes[self._homes], return_index=True)
        return np.append(known, -1), np.append(self._homes[first], -1)

    @property
    def _homes(self) -> Array:
        """Positions. The first that a node has among them is where its loads and units stand."""
        return np.arange(len(self))

    @cached_property
    def load_rows(self) -> Array:
        return np.flatnonzero(self.positions_of(self.grid.loads.node) >= 0)

    @cached_property
    def unit_rows(self) -> Array:
        """A black-start unit on a node that another island feeds stays off, unless it is to join that."""
        units = self.grid.units
        is_inside = self.positions_of(units.node) >= 0
        return np.flatnonzero(is_inside & (~units.forms | (self.source_start[units.node] < NEVER)))

    @cached_property
    def loads(self) -> Loads:
        """With positions for nodes."""
        loads = take(self.grid.loads, self.load_rows)
        return replace(loads, node=self.positions_of(loads.node))

    @cached_property
    def units(self) -> Units:
        units = take(self.grid.units, self.unit_rows)
        return replace(units, node=self.positions_of(units.node))

    @cached_property
    def phase_limits(self) -> PhaseLimits | None:
        """The limits of the phases. None where those are alike."""
        if self.grid.phases is None:
            return None
        links, (period, position) = self.grid.links, np.nonzero(self.live)
        node_live, held = np.zeros((len(self.live), len(self.grid.nodes)), dtype=bool), self.live & (self.parent < 0)
        node_live[period, self.nodes[position]] = True
        setpoint, active = np.full(node_live.shape, np.nan), np.full((len(self.live), len(links) + 1), -1)
        setpoint[np.nonzero(held)[0], self.nodes[np.nonzero(held)[1]]] = self.setpoint[np.nonzero(held)[1]]
        active[period, self.corridor[position]] = self.link[period, position]
        link_on = active[:, links.corridor] >= np.arange(len(links))
        return PhaseLimits(
            self.grid, LiveParts(node_live, link_on, setpoint, self.load_rows, self.unit_rows, self.units)
        )

    def position_of(self, limit_row: int, period: int) -> int:
        """For that of a branch, the one that it feeds."""
        assert self.phase_limits is not None
        return int(self.whereabouts[period, self.positions_of(self.phase_limits.nodes_of(limit_row))].max())

    def value_of(self, dispatch: Dispatch) -> float:
        return float((self.loads.value * dispatch.share)[1:].sum())

    def served_by_island(self, dispatch: Dispatch) -> Array:
        """Over time and at each source: the apparent power of the loads that its island serves."""
        return self.by_island(np.abs(self.loads.demand) * dispatch.share)

    def by_island(self, per_load: Array) -> Array:
        """Over time and at each source: the sum over the loads of its island."""
        return total_at(self.root, self.at_positions(self.loads.node, per_load), len(self))

    def net_load(self, dispatch: Dispatch) -> Array:
        """What each node takes at 1 pu, after the generation that follows."""
        loads = self.loads
        drawn = self.at_positions(loads.node, loads.demand * loads.drawn(dispatch.share))
        fed_in = self.at_positions(self.units.node, dispatch.output * ~self.at_source)
        return (drawn - fed_in) * self.live + self.fixed + self.shunt

    def linear_flow(self, dispatch: Dispatch) -> tuple[Array, Array]:
        """(2) and (4): the power into each node, which at a source is what its units give, and the voltages."""
        flow = self.beyond(self.net_load(dispatch))
        for period, mesh in enumerate(self.meshes):
            flow[period] += mesh.power(flow[period])
        voltage = np.empty(flow.shape)
        _subtract_drops(self.parent, self.gain, (self.z.conj() * flow).real.copy(), self.setpoint, voltage)
        return flow, voltage

    def with_loops(self, period: int, coefficients: Array) -> tuple[Array, float]:
        """For a flow or a voltage drop that is Re(conj(c) S) in the tree: c in the meshed island, and a constant."""
        if not self.meshes:
            return coefficients, 0.0
        on_flows, constant = self.meshes[period].through_ties(coefficients)
        return coefficients + self.along_path(on_flows), constant

    def beyond(self, values: Array) -> Array:
        """The sum over each node and all that it feeds."""
        sums = np.array(values, dtype=complex, ndmin=2, order="C")
        add_upwards(self.parent, sums)
        return sums.reshape(values.shape)

    def along_path(self, values: Array) -> Array:
        """The sum over each node and all that feed it."""
        sums = np.array(values, dtype=complex)
        add_downwards(self.parent, sums)
        return sums


def _picked(per_link: Array, link: Array, without_link: complex) -> Array:
    return np.where(link < 0, without_link, per_link[link]) if len(per_link) else np.full(link.shape, without_link)


def switching_of(grid: Grid, forests: Iterable[Forest]) -> Switching:
    """Of a whole grid, from its islands."""
    source_start, link_start = np.full(len(grid.nodes), NEVER), np.full(len(grid.links), NEVER)
    later_links = np.flatnonzero(~grid.links.is_first)
    for forest in forests:
        source_start = np.minimum(source_start, forest.source_start)
        parallel = later_links[np.isin(grid.links.corridor[later_links], forest.corridor)]
        link_start[parallel] = forest.link_start[parallel]
        np.minimum.at(link_start, forest.corridor[forest.corridor >= 0], forest.start[forest.corridor >= 0])
    return Switching(source_start, link_start)


def dispatch_of(grid: Grid, parts: Iterable[tuple[Forest, Dispatch]]) -> tuple[Dispatch, Array]:
    """Of a whole grid, from those of its islands, and the units that hold a voltage."""
    rows = grid.n_periods + 1
    share, output = np.zeros((rows, len(grid.loads))), np.zeros((rows, len(grid.units)), dtype=complex)
    started, slack = np.zeros((2, *output.shape), dtype=bool)
    for forest, dispatch in parts:
        units, own = forest.units, forest.unit_rows
        share[:, forest.load_rows], output[:, own] = dispatch.share, dispatch.output
        # Other generation joins when it first has something to do.
        is_busy = np.maximum.accumulate(dispatch.output != 0, axis=0) | (units.periods_on_at_start > 0)
        started[:, own] = dispatch.started & (units.forms | is_busy | (units.cranking_periods > 0))
        slack[:, own] = forest.slack(started[:, own])
    share[0], started[0] = grid.loads.share_at_start, grid.units.periods_on_at_start > 0
    output[0], slack[0] = grid.units.output_at_start, slack_at_start(grid)
    return Dispatch(share, started, output), slack


@kernel
def _subtract_drops(parent: Array, gain: Array, drop: Array, setpoint: Array, voltage: Array) -> None:
    for row in range(len(gain)):
        for node in range(len(parent)):
            above = setpoint[node] if parent[node] < 0 else voltage[row, parent[node]]
            voltage[row, node] = gain[row, node] * above - drop[row, node]
