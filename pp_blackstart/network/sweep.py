"""The backward/forward sweep: the AC power flow of a tree, with a correction for any loops."""

import numpy as np

from ..core.arrays import Array
from ..core.injections import VoltageControl
from ..runtime.jit import kernel
from .mesh import Mesh
from .newton import with_voltage_control

_MAX_SWEEPS = 80  # an island that needs more is so near to voltage collapse that it counts as having no solution
_TOLERANCE = 1e-10  # pu: far below what any limit is judged by


def settle(
    parent: Array,
    gain: Array,
    z: Array,
    setpoint: Array,
    demand: Array,
    v: Array,
    i: Array,
    failed: Array,
    mesh: Mesh | None,
) -> None:
    """Sweep in place until the voltages `v` and currents `i` converge. Mark the roots of islands that `failed` to."""
    if mesh is None:
        _settle_radial(parent, gain, z, setpoint, demand, v, i, failed)
        return
    with np.errstate(all="ignore"):  # an island with no solution has NaN and infinities
        for done in range(_MAX_SWEEPS):
            settled = _forward(parent, gain, z, setpoint, v, i, failed)
            _backward(parent, gain, demand, v, i)
            i += mesh.current(i)
            if settled and done:
                break


def settle_with_control(
    parent: Array,
    gain: Array,
    z: Array,
    setpoint: Array,
    demand: Array,
    v: Array,
    i: Array,
    failed: Array,
    mesh: Mesh | None,
    control: VoltageControl,
) -> Array:
    """Do as `settle`, where generators may control voltages. Return what each adds to its Q, and so off `demand`."""
    if not len(control.place):
        settle(parent, gain, z, setpoint, demand, v, i, failed, mesh)
        return control.voltage
    with np.errstate(all="ignore"):
        solution = with_voltage_control(parent, gain, z, setpoint, demand, mesh, control)
    if solution is None:
        failed[parent < 0] = True
        return np.zeros(len(control.place))
    np.subtract.at(demand[0], control.place, 1j * solution.more_q)
    v[:] = solution.voltage
    _backward(parent, gain, demand, v, i)
    if mesh:
        i += mesh.current(i)
    return solution.more_q


@kernel
def _settle_radial(
    parent: Array, gain: Array, z: Array, setpoint: Array, demand: Array, v: Array, i: Array, failed: Array
) -> None:
    for done in range(_MAX_SWEEPS):
        settled = _forward(parent, gain, z, setpoint, v, i, failed)
        _backward(parent, gain, demand, v, i)
        if settled and done:
            break


@kernel
def _forward(parent: Array, gain: Array, z: Array, setpoint: Array, v: Array, i: Array, unsettled: Array) -> bool:
    """Update the voltages from the currents. Mark the root of each island that changed, and return True if none did."""
    settled, root = True, 0
    for node in range(len(parent)):
        if parent[node] < 0:
            root, v[node], unsettled[node] = node, setpoint[node], False
            continue
        new = gain[node] * v[parent[node]] - z[node] * i[node]
        change = new - v[node]
        if not abs(change.real) + abs(change.imag) < _TOLERANCE:
            settled, unsettled[root] = False, True
        v[node] = new
    return settled


@kernel
def _backward(parent: Array, gain: Array, demand: Array, v: Array, i: Array) -> None:
    """Update the currents from the voltages. `demand` has a row each for constant power, current and impedance."""
    for node in range(len(parent)):
        square = v[node].real ** 2 + v[node].imag ** 2
        power = demand[0, node] + demand[1, node] * np.sqrt(square) + demand[2, node] * square
        i[node] = power.conjugate() * v[node] * (1 / square)
    for node in range(len(parent) - 1, -1, -1):
        if parent[node] >= 0:
            i[parent[node]] += gain[node] * i[node]
