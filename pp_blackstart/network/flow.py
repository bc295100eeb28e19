"""The AC power flow of one island in one state, quick enough to follow every step of a list or of a search."""

from typing import NamedTuple, Protocol

import numpy as np

from ..core.grid import Array, Wiring, total_at
from .mesh import Mesh, paths_of_loops
from .sweep import settle
from .tracing import Tracer, Tree


class Edges(Protocol):
    """The links of a grid, or the pieces of a circuit."""

    @property
    def z(self) -> Array: ...
    @property
    def ratio(self) -> Array: ...
    @property
    def shunt_from(self) -> Array: ...
    @property
    def shunt_to(self) -> Array: ...
    @property
    def rating_from(self) -> Array: ...
    @property
    def rating_to(self) -> Array: ...


class Network:
    """An edge fed at its head is column 2 e of `by_way`, and at its tail 2 e + 1. The last two are for a source.

    A demand has a row each for constant power, current and impedance, and a column for each place: here, each vertex.
    """

    def __init__(self, wiring: Wiring, edges: Edges, load_vertex: Array, unit_vertex: Array) -> None:
        self.vertex_of_place, self.load_place, self.unit_place = (
            np.arange(len(wiring.first) - 1),
            load_vertex,
            unit_vertex,
        )
        self.wiring, self.tracer = wiring, Tracer(wiring)
        self.head = np.append(wiring.head, -1)
        with np.errstate(divide="ignore"):
            per_rating_from, per_rating_to = 1 / edges.rating_from, 1 / edges.rating_to
        ways = (
            (1 / edges.ratio, edges.ratio, 1),  # the gain of the voltage
            (edges.z, edges.z * edges.ratio**2, 0),
            (edges.shunt_from, edges.shunt_to, 0),  # at the feeding end
            (edges.shunt_to, edges.shunt_from, 0),  # at the fed end
            (per_rating_from, per_rating_to, 0),
            (per_rating_to, per_rating_from, 0),
        )
        self.by_way = [np.append(np.stack([one, other], axis=1), [none, none]) for one, other, none in ways]

    def demand_of(self, load_parts: Array, output: Array, fixed: Array, shunt: Array) -> Array:
        """From the loads' `zip_parts`, what the units give, and what the vertices take by themselves."""
        demand = total_at(self.load_place, load_parts, len(self.vertex_of_place))
        demand[0] -= total_at(self.unit_place, output, len(self.vertex_of_place))
        demand[0, : len(fixed)] += fixed
        demand[2, : len(shunt)] += shunt
        return demand

    def taken_at(self, demand: Array, vertices: Array) -> float:
        """The active power at 1 pu."""
        return float(demand.take(vertices, axis=1).sum().real)

    def island_of(self, tree: Tree, setpoint: Array) -> "Island":
        return Island(self, tree, setpoint)

    def island(self, closed: Array, source: int, setpoint: Array) -> "Island":
        """`setpoint` is per vertex: the voltage that a running source holds there, or NaN."""
        return self.island_of(self.tracer.trace(closed, source, ~np.isnan(setpoint)), setpoint)

    def islands(self, closed: Array, setpoint: Array) -> list["Island"]:
        return [self.island_of(tree, setpoint) for tree in self.tracer.trace_all(closed, ~np.isnan(setpoint))]


class IslandFlow(NamedTuple):
    """Per position of the island's tree."""

    voltage: Array  # its magnitude, on the lowest phase
    highest: Array
    loading: Array  # of the edge into it, as a share of its rating
    power: Array  # that it and all that it feeds take. At a source, that is what the source gives
    failed: bool
    unbalance: Array | None = None
    given: Array | None = None  # by source and phase

    @classmethod
    def of_no_solution(cls, size: int) -> "IslandFlow":
        nothing = np.full(size, np.nan)
        return cls(nothing, nothing, nothing, nothing + 0j, True)


class Island:
    def __init__(self, network: Network, tree: Tree, setpoint: Array) -> None:
        self.tree, self.setpoint = tree, setpoint[tree.vertex]
        self.roots = (tree.parent < 0).nonzero()[0]
        self.sources: list[int] = tree.vertex[self.roots].tolist()
        way = 2 * tree.edge + (network.head[tree.edge] != tree.vertex)
        self.gain, self.z, self._feeding, self._fed, self._per_near, self._per_far = [
            values[way] for values in network.by_way
        ]
        self._shunt = self._fed.copy()
        np.add.at(self._shunt, tree.parent, self._feeding)
        self.points = tree.vertex[~tree.is_cut_end]  # each once
        self._mesh = self._loops() if len(self.points) < len(way) else None

    def solve(self, demand: Array) -> IslandFlow:
        tree = self.tree
        own = demand.take(tree.vertex, axis=1)
        if self._mesh:
            own[:, tree.is_cut_end] = 0
        own[2] += self._shunt
        voltage, current = np.ones(len(self.z), complex), np.zeros(len(self.z), complex)
        unsettled = np.zeros(len(self.z), bool)
        settle(tree.parent, self.gain, self.z, self.setpoint, own, voltage, current, unsettled, self._mesh)
        if unsettled.any():
            return IslandFlow.of_no_solution(len(self.z))
        near = np.abs(self.gain * current + self._feeding.conj() * voltage[tree.parent]) * self._per_near
        far = np.abs(current - self._fed.conj() * voltage) * self._per_far
        magnitude = np.abs(voltage)
        return IslandFlow(magnitude, magnitude, np.maximum(near, far), voltage * current.conj(), False)

    def _loops(self) -> Mesh:
        tree = self.tree
        cut_ends = np.flatnonzero(tree.is_cut_end)
        ends = np.stack([cut_ends, tree.twin[cut_ends]])
        unloaded, unused = np.ones(len(self.z), complex), np.zeros(len(self.z), complex)
        nothing = np.zeros((3, len(self.z)), complex)
        settle(tree.parent, self.gain, self.z, self.setpoint, nothing, unloaded, unused, unused != 0, None)
        root = np.maximum.accumulate(np.where(tree.parent < 0, np.arange(len(self.z)), 0))
        gain = unloaded.real / self.setpoint[root]
        return Mesh(ends, paths_of_loops(ends, tree.parent), gain, unloaded.real, self.z, self.z)
