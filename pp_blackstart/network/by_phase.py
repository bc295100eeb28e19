"""The power flow of one island phase by phase, by whichever solver its network has."""

from functools import partial

import numpy as np

from ..core.arrays import Array
from ..core.injections import with_surplus
from ..core.phase_circuit import EARTH, PhaseModel
from .balanced import no_solution
from .flow import Conductors, Flow
from .network import Network
from .phase_control import with_phase_voltages_held
from .phase_equations import PhaseState
from .phase_limits import phase_loading, unbalance
from .state import State
from .topology import Island


def phase_flow(network: Network, state: State, island: Island) -> Flow:
    model, tree, is_fed = network.phases, island.tree, island.tree.parent >= 0
    assert model is not None and network.phase_solver is not None
    points, pieces, circuit = island.points, tree.edge[is_fed], model.circuit
    powers = element_powers(network, state)
    live = PhaseState(points, pieces, tree.vertex[island.roots], island.setpoints)
    units, control = network.control_in(state, tree)
    solve = partial(network.phase_solver, live)
    solved, more_q = with_phase_voltages_held(solve, model, live, powers, control._replace(place=units))
    if solved.unsettled.any():
        return no_solution(island, n_phases=3)

    # The solver's arrays run over each point and piece once, and those of the flow over the positions of the tree.
    row_of_point = np.zeros(network.n_points, dtype=np.int64)
    row_of_point[points] = np.arange(len(points))
    point_rows, piece_rows = row_of_point[tree.vertex], np.cumsum(is_fed) * is_fed

    def along_the_tree(of_pieces: Array) -> Array:
        return np.concatenate([np.zeros((1, *of_pieces.shape[1:])), of_pieces])[piece_rows]

    size = np.real if network.is_linear else np.abs
    is_needed = circuit.has_phase if network.needs_all_phases else _loaded_conductors(model, powers)
    is_missed = np.isnan(solved.voltage) & is_needed[points]
    rating = np.column_stack([network.pieces.rating_from[pieces], network.pieces.rating_to[pieces]])
    loading = phase_loading(solved.current, rating[:, :, None] * circuit.rating_factor[pieces])
    return Flow(
        points=tree.vertex,
        pieces=tree.edge,
        units=island.slacks,
        phase_voltage=np.where(is_missed, 0, size(model.metered(points, solved.voltage)))[point_rows],
        phase_loading=along_the_tree(loading),
        phase_output=solved.given,
        failed=np.zeros(len(island.slacks), dtype=bool),
        conductors=Conductors(
            voltage=np.where(is_missed, 0, size(solved.voltage))[point_rows],
            phasor=solved.voltage[point_rows],
            unbalance=np.abs(unbalance(circuit, points, solved.voltage))[point_rows],
            power=along_the_tree(solved.power),
            current=along_the_tree(np.abs(solved.current)),
        ),
        more_q=(units, more_q) if len(units) else None,
    )


def element_powers(network: Network, state: State) -> Array:
    """Return the power that each load, unit and fixed element of the phase model takes at nominal voltage."""
    assert network.phases is not None
    demand = network.loads.demand[state.period] * (state.period > 0)
    drawn = with_surplus(state.connected_share, state.warm_share, network.loads.surge)
    return network.phases.powers(demand * drawn, state.output)


def _loaded_conductors(model: PhaseModel, powers: Array) -> Array:
    """Say for each point and phase whether an element that takes or gives power hangs on it."""
    legs, is_loaded = model.legs, np.zeros((len(model.circuit.phasor), EARTH + 1), dtype=bool)
    on = np.abs(powers[legs.element]) > 1e-12  # less than this is the rounding of a solver
    is_loaded[legs.point[on], legs.plus[on]] = is_loaded[legs.point[on], legs.minus[on]] = True
    return is_loaded[:, :EARTH]
