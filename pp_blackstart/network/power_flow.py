"""`solve`: the AC power flow of a state, quick enough to follow every step of a list or of a search."""

import numpy as np

from ..core.arrays import Array
from .balanced import balanced_flow, balanced_nominal_loading
from .by_phase import element_powers, phase_flow
from .flow import Flow
from .network import Network
from .state import State
from .topology import Island, Topology


def solve(network: Network, state: State, island: Island) -> Flow:
    """Solve one island of a state. The flow runs over the positions of the island's tree, and over its slacks.

    A balanced network is solved by the backward/forward sweep, and three phases by the network's `phase_solver`.
    Every power flow of a state passes through here, so this is the place for a loop in which controls settle.
    """
    if state.tap_positions or state.shunt_steps:
        raise NotImplementedError("The power flow takes every tap and shunt as the net has saved it.")
    flow = (phase_flow if network.phases else balanced_flow)(network, state, island)
    if network.saved_demand is not None and not network.is_linear and (flow.loading > 1).any():
        demand = nominal_loading(network, _with_settled_q(state, flow), island)
        flow.is_as_saved = demand <= network.saved_demand[flow.pieces]
    return flow


def nominal_loading(network: Network, state: State, island: Island) -> Array:
    """Return the loading that the demand alone gives each position's piece: at nominal voltage, and with no losses."""
    if network.phases:
        return phase_flow(network.linearised, state, island).loading
    return balanced_nominal_loading(network, state, island)


def nominal_loadings(network: Network, state: State, topology: Topology, output: Array) -> Array:
    """Do so for all pieces, with 0 for those that are off. `output` is what the units give in the power flow."""
    settled, loading, controlling = state.output.copy(), np.zeros(network.n_pieces + 1), network.voltage_control.place
    settled[controlling] = np.nan_to_num(output[controlling])
    for island in topology.islands.values():
        loading[island.tree.edge] = nominal_loading(network, state._replace(output=settled), island)
    return loading[:-1]


def _with_settled_q(state: State, flow: Flow) -> State:
    if flow.more_q is None:
        return state
    output, (units, more_q) = state.output.copy(), flow.more_q
    output[units] += 1j * more_q
    return state._replace(output=output)


def solve_all(network: Network, state: State, topology: Topology) -> Flow:
    """Solve every island of a state, and gather the results in one flow of the whole network."""
    whole = Flow.unknown(network)
    on_phases = network.phases.of_units if network.phases else np.ones((len(network.unit_point), 1))
    for key, island in topology.islands.items():
        flow = solve(network, state, island)
        whole.failed[flow.units] = flow.failed
        if flow.failed.any():
            continue
        is_inside = topology.fed_by[network.unit_point] == key
        whole.phase_output[is_inside] = _with_settled_q(state, flow).output[is_inside, None] * on_phases[is_inside]
        whole.phase_output[flow.units] = flow.phase_output
        is_piece = flow.pieces >= 0
        at_points, of_pieces = [(whole.phase_voltage, flow.phase_voltage)], [(whole.phase_loading, flow.phase_loading)]
        if whole.is_as_saved is not None and flow.is_as_saved is not None:
            of_pieces.append((whole.is_as_saved, flow.is_as_saved))
        if whole.conductors and flow.conductors:
            pairs = list(zip(whole.conductors, flow.conductors, strict=True))
            at_points += pairs[:3]
            of_pieces += pairs[3:]
        for values, of_island in at_points:
            values[flow.points] = of_island
        for values, of_island in of_pieces:
            values[flow.pieces[is_piece]] = of_island[is_piece]
    if whole.conductors:
        entering = whole.conductors.power
        whole.power, whole.loss = entering[:, 0].mean(axis=1), entering.sum(axis=1).mean(axis=1).real
    return whole


def fingerprint(network: Network, state: State, island: Island) -> int:
    """Hash all that `solve` reads, so that a caller can tell an island which it has met before."""
    tree = island.tree
    taken = element_powers(network, state) if network.phases else network.demand_at(state, tree.vertex)
    positions = state.tap_positions, state.shunt_steps, state.running[network.voltage_control.place].tobytes()
    return hash((island.slacks.tobytes(), island.setpoints.tobytes(), tree.edge.tobytes(), taken.tobytes(), positions))
