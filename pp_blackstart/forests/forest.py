"""A switching plan as a forest of trees, one for each source, with the LinDistFlow equations on it.

A *position* is the index of a node in the forest, and each comes after the position that feeds it. So flows and
voltages are sums up and down the trees. Numbers in brackets are those of the equations in `model/paper.py`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array, take, total_at
from ..core.graphs import add_downwards, add_upwards, neighbours
from ..core.grid import NEVER, Grid
from ..core.injections import Loads, Units, VoltageControl
from ..core.schedule import Dispatch, Switching
from ..network.mesh import Mesh, paths_of_loops
from ..runtime.jit import kernel
from .phase_limits import LiveParts, PhaseLimits
from .slacks import slack_at_start, slack_units


@dataclass(frozen=True)
class Forest:
    """Some islands of a grid. A `Dispatch` of a forest has columns for the forest's own `loads` and `units` only."""

    grid: Grid
    nodes: Array  # [position]: its node in the grid
    parent: Array  # [position]: the position that feeds it, or -1 at a source
    corridor: Array  # [position]: the corridor that feeds it, or -1 at a source
    start: Array  # [position]: the period in which it is energised
    link_start: Array  # [link of the grid]: the period in which it goes on, or NEVER

    @classmethod
    def of(cls, grid: Grid, switching: Switching) -> "Forest":
        """Trace the trees breadth first from the sources. What no source reaches is left out."""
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
        """Return the forest of the `kept` positions, which must include the parent of each."""
        position = np.cumsum(kept) - 1
        parent = np.where(self.parent < 0, -1, position[self.parent])[kept]
        return replace(
            self, nodes=self.nodes[kept], parent=parent, corridor=self.corridor[kept], start=self.start[kept]
        )

    def without(self, cut: Array) -> "Forest":
        """Return the forest without the marked positions and all that they feed."""
        return self.only(self.along_path(cut).real == 0)

    def without_idle(self, cut: Array) -> "Forest":
        """Do the same for positions that serve nothing, so that no other part can depend on them."""
        return self.without(cut)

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
        """[period, position]: where the loads and units of that position are then. In this class they never move."""
        return np.broadcast_to(np.arange(len(self)), self.live.shape)

    @cached_property
    def node_live(self) -> Array:
        """[period, position], bool: its node is live, at this position or at another."""
        return self.live

    @property
    def node_start(self) -> Array:
        """[node of the grid]: the period in which it is energised, or NEVER."""
        start = np.full(len(self.grid.nodes), NEVER)
        np.minimum.at(start, self.nodes, self.start)
        return start

    @property
    def source_start(self) -> Array:
        """[node of the grid]: the period in which it starts as a source, or NEVER."""
        start = np.full(len(self.grid.nodes), NEVER)
        start[self.nodes[self.roots]] = self.start[self.roots]
        return start

    @cached_property
    def is_source(self) -> Array:
        """[period, position], bool: its node holds the voltage of an island."""
        return self.node_live & (self.parent < 0)[self.whereabouts]

    @cached_property
    def is_committed(self) -> Array:
        """[period, position], bool: the black-start units of its node may run."""
        return self.is_source

    @cached_property
    def at_source(self) -> Array:
        """[period, unit], bool: it is a black-start unit at its island's source. All others act as negative loads."""
        return self.units.forms & (self.parent < 0)[self.whereabouts[:, self.units.node]]

    @cached_property
    def island_of_units(self) -> Array:
        """[period, unit]: the position of its island's source."""
        return self.root[self.whereabouts[:, self.units.node]]

    @cached_property
    def widest_step(self) -> Array:
        """[position], pu: the whole range of its source's largest unit. The slack alone takes each load step."""
        units, widest = self.units, np.zeros(len(self))
        np.maximum.at(widest, units.node, np.where(units.forms, units.capacity - np.minimum(units.p_min, 0), 0))
        return widest[self.root]

    def slack(self, started: Array) -> Array:
        """Mark the units that hold a voltage in each period."""
        return slack_units(self.units, started & self.at_source, by_seniority=self.grid.joining is not None)

    def at_positions(self, places: Array, values: Array) -> Array:
        """Sum `values` [period, load or unit] by position, for loads or units that stand at the positions `places`."""
        return total_at(places, values, len(self))

    @cached_property
    def link(self) -> Array:
        """[period, position]: the active link that feeds it, or -1."""
        link = np.where(self.live, self.corridor, -1)
        fed = np.flatnonzero(self.corridor >= 0)
        for position in fed[self.grid.links.corridor_size[self.corridor[fed]] > 1]:
            for later in self.grid.links.in_corridor(self.corridor[position])[1:]:
                link[self.link_start[later] :, position] = later
        return np.where(self.live, link, -1)

    @cached_property
    def forward(self) -> Array:
        """[position], bool: it is at the to end of its link."""
        return _picked(self.grid.links.to_node, self.corridor, -1) == self.nodes

    @cached_property
    def can_be_cut(self) -> Array:
        links = self.grid.links
        return ~self.by_direction(links.tied_from, links.tied_to, True)[-1]

    def by_direction(self, if_forward: Array, if_backward: Array, without_link: complex) -> Array:
        """Look up a property of the link that feeds each position in each period, by the direction of feeding."""
        forward, backward = (_picked(values, self.link, without_link) for values in (if_forward, if_backward))
        return np.where(self.forward, forward, backward)

    @cached_property
    def gain(self) -> Array:
        """[period, position]: its voltage over that of its parent at no load, which a transformer's ratio sets."""
        ratio = _picked(self.grid.links.ratio, self.link, 1.0)
        return np.where(self.forward, 1 / ratio, ratio)

    @cached_property
    def z(self) -> Array:
        z = _picked(self.grid.links.z, self.link, 0j)
        return np.where(self.forward, z, z * self.gain)

    @cached_property
    def z_ac(self) -> Array:
        """The impedance that the AC sweep multiplies by a current. LinDistFlow multiplies `z` by a power."""
        return np.where(self.forward, self.z, self.z * self.gain)

    def gain_from_source(self, period: int) -> Array:
        return np.exp(self.along_path(np.log(self.gain[period])).real)

    @cached_property
    def has_loops(self) -> bool:
        return bool(self.loop_ends(0).size)

    def loop_ends(self, period: int) -> Array:
        """Return [2, loop]: the position at which each loop is cut, and that of the node which it really is."""
        twin = self.positions_of(self.grid.nodes.twin[self.nodes])
        return np.stack([np.flatnonzero(twin >= 0), twin[twin >= 0]])

    @cached_property
    def meshes(self) -> list[Mesh]:
        """The loop corrections of each period. The list is empty if the forest is radial."""
        if not self.has_loops:
            return []
        meshes, paths = [], {}
        for period in range(len(self.live)):
            ends, gain = self.loop_ends(period), self.gain_from_source(period)
            if (key := ends.tobytes()) not in paths:
                paths[key] = paths_of_loops(ends, self.parent)
            at_no_load = gain, gain * self.setpoint[self.root], self._angles_at_no_load
            meshes.append(Mesh(ends, paths[key], *at_no_load, self.z[period], self.z_ac[period]))
        return meshes

    @cached_property
    def _angles_at_no_load(self) -> Array:
        lag = np.radians(_picked(self.grid.links.shift, self.corridor, 0.0)) * np.where(self.forward, 1, -1)
        return self.along_path(np.where(self.parent < 0, self.grid.nodes.angle[self.nodes], -lag)).real

    def control_in(self, period: int) -> VoltageControl:
        """Return the units that control a voltage in a period, with their positions as its places."""
        control = self.units.voltage_control
        at = self.whereabouts[period, self.units.node[control.place]]
        return control.only(self.live[period, at], at)

    @cached_property
    def rating(self) -> Array:
        return _picked(self.grid.links.rating, self.link, np.inf)

    @cached_property
    def saved_flow(self) -> Array:
        """[period, position], pu: the linear flow up to which its link carries no more demand than as saved."""
        return np.nan_to_num(self.rating, posinf=0) * _picked(self.grid.links.saved_demand, self.link, 0.0)

    @cached_property
    def link_shunts(self) -> tuple[Array, Array]:
        """The shunts of each position's link, at the feeding end and at the fed end. Both are [period, position]."""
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
        """Find the position of each node, or -1. It bisects, since many forests cannot each keep a full table."""
        known, position = self._by_node
        at = np.searchsorted(known[:-1], nodes)
        return np.where(known[at] == nodes, position[at], -1)

    @cached_property
    def _by_node(self) -> tuple[Array, Array]:
        known, first = np.unique(self.nodes[self._homes], return_index=True)
        return np.append(known, -1), np.append(self._homes[first], -1)

    @property
    def _homes(self) -> Array:
        """The positions at which loads and units may stand. A node's are at the first of these that it has."""
        return np.arange(len(self))

    @cached_property
    def load_rows(self) -> Array:
        return np.flatnonzero(self.positions_of(self.grid.loads.node) >= 0)

    @cached_property
    def unit_rows(self) -> Array:
        """The grid's units in the forest. A black-start unit is left out unless it starts or joins an island."""
        units = self.grid.units
        is_inside = self.positions_of(units.node) >= 0
        return np.flatnonzero(is_inside & (~units.forms | (self.source_start[units.node] < NEVER)))

    @cached_property
    def loads(self) -> Loads:
        """The forest's own loads, with a position in `node`."""
        loads = take(self.grid.loads, self.load_rows)
        return replace(loads, node=self.positions_of(loads.node))

    @cached_property
    def units(self) -> Units:
        units = take(self.grid.units, self.unit_rows)
        return replace(units, node=self.positions_of(units.node))

    @cached_property
    def phase_limits(self) -> PhaseLimits | None:
        """The limits of the single phases, or None for a balanced grid."""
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
        """Return the position at which a phase limit applies. For a branch, that is the position which it feeds."""
        assert self.phase_limits is not None
        return int(self.whereabouts[period, self.positions_of(self.phase_limits.nodes_of(limit_row))].max())

    def value_of(self, dispatch: Dispatch) -> float:
        return float((self.loads.value * dispatch.share)[1:].sum())

    def served_by_island(self, dispatch: Dispatch) -> Array:
        """Return the apparent power that each island serves in each period, at the position of its source."""
        return self.by_island(np.abs(self.loads.demand) * dispatch.share)

    def by_island(self, per_load: Array) -> Array:
        """Sum `per_load` [period, load] over each island, and put the sum at the position of its source."""
        return total_at(self.root, self.at_positions(self.loads.node, per_load), len(self))

    def net_load(self, dispatch: Dispatch) -> Array:
        """Return the power that each position takes at 1 pu in each period, less what units away from a source give."""
        loads = self.loads
        drawn = self.at_positions(loads.node, loads.demand * loads.drawn(dispatch.share))
        fed_in = self.at_positions(self.units.node, dispatch.output * ~self.at_source)
        return (drawn - fed_in) * self.live + self.fixed + self.shunt

    def linear_flow(self, dispatch: Dispatch) -> tuple[Array, Array]:
        """Solve LinDistFlow, (2) and (4), for each position's inflow and voltage. At a source, inflow is its output."""
        flow = self.flow_of(self.net_load(dispatch))
        voltage = np.empty(flow.shape)
        _subtract_drops(self.parent, self.gain, (self.z.conj() * flow).real.copy(), self.setpoint, voltage)
        return flow, voltage

    def flow_of(self, net_load: Array) -> Array:
        """Return each position's inflow with no losses, for what the positions take in each period."""
        flow = self.beyond(net_load)
        for period, mesh in enumerate(self.meshes):
            flow[period] += mesh.power(flow[period])
        return flow

    def with_loops(self, period: int, coefficients: Array) -> tuple[Array, float]:
        """Correct a flow or voltage drop Re(conj(c) S) of the tree for loops. Return the new c, and a constant."""
        if not self.meshes:
            return coefficients, 0.0
        on_flows, constant = self.meshes[period].through_ties(coefficients)
        return coefficients + self.along_path(on_flows), constant

    def beyond(self, values: Array) -> Array:
        """Sum `values` over each position and all that it feeds."""
        sums = np.array(values, dtype=complex, ndmin=2, order="C")
        add_upwards(self.parent, sums)
        return sums.reshape(values.shape)

    def along_path(self, values: Array) -> Array:
        """Sum `values` along the path from the source to each position."""
        sums = np.array(values, dtype=complex)
        add_downwards(self.parent, sums)
        return sums


def _picked(per_link: Array, link: Array, without_link: complex) -> Array:
    return np.where(link < 0, without_link, per_link[link]) if len(per_link) else np.full(link.shape, without_link)


def switching_of(grid: Grid, forests: Iterable[Forest]) -> Switching:
    """Put the switching of a whole grid together from its islands."""
    source_start, link_start = np.full(len(grid.nodes), NEVER), np.full(len(grid.links), NEVER)
    later_links = np.flatnonzero(~grid.links.is_first)
    for forest in forests:
        source_start = np.minimum(source_start, forest.source_start)
        parallel = later_links[np.isin(grid.links.corridor[later_links], forest.corridor)]
        link_start[parallel] = forest.link_start[parallel]
        np.minimum.at(link_start, forest.corridor[forest.corridor >= 0], forest.start[forest.corridor >= 0])
    return Switching(source_start, link_start)


def dispatch_of(grid: Grid, parts: Iterable[tuple[Forest, Dispatch]]) -> tuple[Dispatch, Array]:
    """Put the dispatch of a whole grid together from its islands. Also return the slacks, as [period, unit]."""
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
