"""An island whose power flow is that of its phases, for the search over operations and for the steps."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..core.grid import Array, Grid, Wiring
from ..core.phase_circuit import EARTH, PhaseModel
from .flow import Edges, Island, IslandFlow, Network
from .phase_equations import PhaseFlow, PhaseState, StateEquations
from .phase_limits import phase_loading, unbalance
from .tracing import Tree

PhaseSolver = Callable[[PhaseState, Array], PhaseFlow]  # from the powers of the elements


class OwnSolver:
    """It keeps the equations of the last state, which is mostly asked for again with other powers."""

    def __init__(self, model: PhaseModel) -> None:
        self._model = model
        self._last: tuple[bytes, StateEquations] | None = None

    def __call__(self, state: PhaseState, powers: Array) -> PhaseFlow:
        if self._last is None or self._last[0] != state.key:
            self._last = state.key, StateEquations(self._model, state, is_linear=False)
        return self._last[1].solve(powers)


class PhaseNetwork(Network):
    """Its vertices and edges are the model's points and pieces. Each load and unit has a place of its own.

    A conductor that nothing feeds counts as being at 0 pu: always if it `needs_all_phases`, and else under a load.
    """

    def __init__(
        self,
        wiring: Wiring,
        edges: Edges,
        load_vertex: Array,
        model: PhaseModel,
        solver: PhaseSolver,
        needs_all_phases: bool,
    ) -> None:
        super().__init__(wiring, edges, load_vertex, model.unit_point)
        self.model, self.solver, self.needs_all_phases = model, solver, needs_all_phases
        size, n_loads = len(self.vertex_of_place), len(load_vertex)
        self.vertex_of_place = np.concatenate([self.vertex_of_place, load_vertex, model.unit_point])
        self.load_place, self.unit_place = size + np.arange(n_loads), size + n_loads + np.arange(len(model.unit_point))
        self.rating = np.column_stack([edges.rating_from, edges.rating_to])[:, :, None] * model.circuit.rating_factor

    def taken_at(self, demand: Array, vertices: Array) -> float:
        return super().taken_at(demand, np.flatnonzero(np.isin(self.vertex_of_place, vertices, kind="table")))

    def island_of(self, tree: Tree, setpoint: Array) -> Island:
        return PhaseIsland(self, tree, setpoint)


def network_of(grid: Grid, model: PhaseModel | None, unit_node: Array) -> Network:
    """For a plan that starts from the saved state, whose nodes and links are the circuit's points and pieces."""
    if model is None:
        return Network(grid.wiring, grid.links, grid.loads.node, unit_node)
    return PhaseNetwork(grid.wiring, grid.links, grid.loads.node, model, OwnSolver(model), needs_all_phases=True)


class PhaseIsland(Island):
    def __init__(self, network: PhaseNetwork, tree: Tree, setpoint: Array) -> None:
        super().__init__(network, tree, setpoint)
        self._network = network

    @cached_property
    def _state(self) -> PhaseState:
        tree = self.tree
        return PhaseState(
            tree.vertex[~tree.is_cut_end],
            tree.edge[tree.parent >= 0],
            tree.vertex[self.roots],
            self.setpoint[self.roots],
        )

    def solve(self, demand: Array) -> IslandFlow:
        network, tree, state, circuit = self._network, self.tree, self._state, self._network.model.circuit
        taken = demand.sum(axis=0)
        powers = network.model.powers(taken[network.load_place], -taken[network.unit_place])
        flow = network.solver(state, powers)
        if flow.unsettled.any():
            return IslandFlow.of_no_solution(len(tree.vertex))
        row = np.zeros(len(circuit.phasor), dtype=np.int64)
        row[state.points] = np.arange(len(state.points))
        magnitude = np.abs(network.model.metered(state.points, flow.voltage))
        at, fed = row[tree.vertex], tree.parent >= 0
        is_missed = (
            np.isnan(flow.voltage)
            & (circuit.has_phase if network.needs_all_phases else self._loaded(powers))[state.points]
        )
        loading, power = np.zeros(len(at)), np.zeros(len(at), dtype=complex)
        loading[fed] = phase_loading(flow.current, network.rating[state.pieces]).max(axis=1)
        fed_end = 1 * (circuit.ends[state.pieces, 1] == tree.vertex[fed])
        power[fed], power[self.roots] = (
            -flow.power[np.arange(len(fed_end)), fed_end].mean(axis=1),
            flow.given.mean(axis=1),
        )
        return IslandFlow(
            voltage=np.fmin.reduce(np.where(is_missed, 0, magnitude), axis=1)[at],
            loading=loading,
            power=power,
            failed=False,
            highest=np.fmax.reduce(magnitude, axis=1)[at],
            unbalance=np.abs(unbalance(circuit, state.points, flow.voltage))[at],
            given=flow.given,
        )

    def _loaded(self, powers: Array) -> Array:
        return loaded_conductors(self._network.model, powers)


def loaded_conductors(model: PhaseModel, powers: Array) -> Array:
    """By point and phase."""
    legs, is_loaded = model.legs, np.zeros((len(model.circuit.phasor), EARTH + 1), dtype=bool)
    on = np.abs(powers[legs.element]) > 1e-12  # a power that has been added and taken back leaves its rounding
    is_loaded[legs.point[on], legs.plus[on]] = is_loaded[legs.point[on], legs.minus[on]] = True
    return is_loaded[:, :EARTH]
