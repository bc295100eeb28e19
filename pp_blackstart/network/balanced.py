"""The balanced AC power flow of one island, by the backward/forward sweep."""

import math

import numpy as np

from ..core.arrays import Array
from ..core.graphs import add_upwards
from ..runtime.jit import inner, kernel
from .flow import NO_POWER, Flow
from .mesh import Mesh, paths_of_loops
from .network import Network
from .state import State
from .sweep import settle, settle_with_control
from .topology import Island


def balanced_flow(network: Network, state: State, island: Island) -> Flow:
    tree, size, pieces = island.tree, len(island.tree.vertex), network.by_direction
    direction = pieces.along(tree)
    gain, z = pieces.gain[direction], pieces.z[direction]
    demand, setpoint = _demand(network, state, island, direction), np.empty(size)
    setpoint[island.roots] = island.setpoints
    mesh, (units, control) = _mesh(network, island, direction), network.control_in(state, tree)

    voltage, current, unsettled = np.ones(size, complex), np.zeros(size, complex), np.zeros(size, bool)
    more_q = settle_with_control(tree.parent, gain, z, setpoint, demand, voltage, current, unsettled, mesh, control)
    if np.count_nonzero(unsettled):
        return no_solution(island, n_phases=1)
    magnitude, loading, output = np.empty((size, 1)), np.empty((size, 1)), np.empty((len(island.roots), 1), complex)
    branches = tree.parent, direction, gain, pieces.shunts, pieces.per_rating
    read_results(*branches, voltage, current, magnitude, loading, output)
    results = magnitude, loading, output, np.zeros(len(output), bool)
    return Flow(tree.vertex, tree.edge, island.slacks, *results, more_q=(units, more_q) if len(units) else None)


def balanced_nominal_loading(network: Network, state: State, island: Island) -> Array:
    """Return the loading of each position's piece by LinDistFlow: with no losses, and all loads at nominal voltage."""
    direction = network.by_direction.along(island.tree)
    power = _demand(network, state, island, direction).sum(axis=0, keepdims=True)
    add_upwards(island.tree.parent, power)
    if mesh := _mesh(network, island, direction):
        power += mesh.power(power[0])
    return np.abs(power[0]) * network.by_direction.per_rating[direction].max(axis=1)


def no_solution(island: Island, n_phases: int) -> Flow:
    tree, slacks = island.tree, island.slacks
    unknown, output = np.full((len(tree.vertex), n_phases), np.nan), np.full((len(slacks), n_phases), NO_POWER)
    return Flow(tree.vertex, tree.edge, slacks, unknown, unknown, output, failed=np.arange(len(slacks)) == 0)


def _demand(network: Network, state: State, island: Island, direction: Array) -> Array:
    """Return what each position takes at 1 pu, as constant power, current and impedance."""
    demand = network.demand_at(state, island.tree.vertex)
    if island.n_loops:
        demand[:, island.tree.is_cut_end] = 0  # a cut end is a second copy of its point, and the first has the load
    add_charging(island.tree.parent, direction, network.by_direction.shunts, demand)
    return demand


def _mesh(network: Network, island: Island, direction: Array) -> Mesh | None:
    """Prepare the loops of an island, which needs its voltages at no load. The island keeps the result."""
    if not island.n_loops or island.mesh:
        return island.mesh
    tree, size = island.tree, len(direction)
    gain, z = network.by_direction.gain[direction], network.by_direction.z[direction]
    root_of = np.searchsorted(island.roots, np.arange(size), side="right") - 1
    setpoint, unloaded = island.setpoints[root_of], np.ones(size, complex)
    no_demand, no_current = np.zeros((3, size), complex), np.zeros(size, complex)
    settle(tree.parent, gain, z, setpoint, no_demand, unloaded, no_current, np.zeros(size, bool), None)
    cut_ends = np.flatnonzero(tree.is_cut_end)
    ends = np.stack([cut_ends, tree.twin[cut_ends]])
    at_no_load = unloaded.real / setpoint, unloaded.real, network.angles_at_no_load(tree)
    island.mesh = Mesh(ends, paths_of_loops(ends, tree.parent), *at_no_load, z, z)
    return island.mesh


@kernel
def add_charging(parent: Array, direction: Array, shunts: Array, demand: Array) -> None:
    """Add the shunts at both ends of each piece to the constant-impedance demand of its points."""
    for at in range(len(parent)):
        if parent[at] >= 0:
            demand[2, parent[at]] += shunts[direction[at], 0]
            demand[2, at] += shunts[direction[at], 1]


@kernel
def read_results(
    parent: Array, direction: Array, gain: Array, shunts: Array, per_rating: Array, voltage: Array, current: Array,
    magnitude: Array, loading: Array, output: Array,
) -> None:  # fmt: skip
    """Fill in the last three arrays. `current` is that of each piece's series impedance, and at a slack its own."""
    n_slacks = 0
    for at in range(len(parent)):
        magnitude[at, 0], loading[at, 0], way = _size(voltage[at]), 0.0, direction[at]
        if parent[at] < 0:
            output[n_slacks, 0] = voltage[at] * current[at].conjugate()
            n_slacks += 1
        else:
            at_feeding_end = gain[at] * current[at] + shunts[way, 0].conjugate() * voltage[parent[at]]
            at_fed_end = current[at] - shunts[way, 1].conjugate() * voltage[at]
            loading[at, 0] = max(_size(at_feeding_end) * per_rating[way, 0], _size(at_fed_end) * per_rating[way, 1])


@inner
def _size(phasor: complex) -> float:
    """`abs` guards against an overflow that no value in per unit comes near, and takes several times as long."""
    return math.sqrt(phasor.real**2 + phasor.imag**2)
