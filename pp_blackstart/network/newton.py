"""The Newton-Raphson power flow in polar form, for islands in which generators control voltages (PV buses).

The backward/forward sweep is far quicker, but it needs to know every injection, and it fails on a transmission network
whose voltages only its generators hold up. Reactive limits are enforced as pandapower does it: each bus that passes one
is fixed at it, and the island is solved again.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from ..core.arrays import Array, total_at
from ..core.graphs import components
from ..core.injections import VoltageControl
from .mesh import Mesh

_MAX_ITERATIONS = 20  # it takes about five where there is a solution
_TOLERANCE = 1e-9  # pu and radians, of the last correction. The error that is left is about its square
_LEAST_IMPEDANCE = 1e-7j  # pu: for a piece that has a ratio but no impedance


class Controlled(NamedTuple):
    voltage: Array  # [position], complex pu, as the sweep has it: measured from the position's angle at no load
    more_q: Array  # [generator of the control], pu: what it gives on top of its set Q


def with_voltage_control(
    parent: Array, gain: Array, z: Array, setpoint: Array, demand: Array, mesh: Mesh | None, control: VoltageControl
) -> Controlled | None:
    """Solve a forest that is given as for `sweep.settle`. Return None if it has no solution."""
    buses = _Buses(parent, gain, z, mesh)
    roots, at = np.flatnonzero(parent < 0), buses.of_position[control.place]
    is_slack = np.zeros(buses.size, dtype=bool)
    is_slack[buses.of_position[roots]] = True

    # Where several units hold the voltage of one bus, a slack decides, and else the first of them.
    magnitude, angle = np.full(buses.size, setpoint[roots].mean()), np.zeros(buses.size)
    magnitude[at[::-1]], magnitude[buses.of_position[roots[::-1]]] = control.voltage[::-1], setpoint[roots[::-1]]
    angle[buses.of_position[::-1]] = buses.angle[::-1]
    angle[buses.of_position[roots[::-1]]] = buses.angle[roots[::-1]]
    is_controlled = np.isin(np.arange(buses.size), at) & ~is_slack
    least, most = total_at(at, control.q_room, buses.size)
    load, more_q = total_at(buses.of_position, demand, buses.size), np.zeros(buses.size)
    while True:
        missing = _iterate(buses.admittance, load, magnitude, angle, is_slack, is_controlled)
        if missing is None:
            return None
        more_q[is_controlled] = missing.imag[is_controlled].clip(least[is_controlled], most[is_controlled])
        if not (is_beyond := is_controlled & (more_q != missing.imag)).any():
            break
        load[0, is_beyond] -= 1j * more_q[is_beyond]
        is_controlled &= ~is_beyond
    voltage = magnitude[buses.of_position] * np.exp(1j * (angle[buses.of_position] - buses.angle))
    return Controlled(voltage, control.shared_out(at, more_q))


class _Buses:
    """The bus admittance matrix of a forest. Positions that no impedance parts are one bus."""

    def __init__(self, parent: Array, gain: Array, z: Array, mesh: Mesh | None) -> None:
        self.angle = mesh.angle if mesh else np.zeros(len(parent))  # [position], radians, at no load
        fed = np.flatnonzero(parent >= 0)
        is_ideal = (z[fed] == 0) & (gain[fed] == 1) & (self.angle[fed] == self.angle[parent[fed]])
        joined = np.hstack([[fed[is_ideal], parent[fed[is_ideal]]], *([mesh.ends] if mesh else [])])
        self.of_position = components(len(parent), *joined)
        self.size = int(self.of_position.max()) + 1

        fed = fed[~is_ideal]
        near, far = self.of_position[parent[fed]], self.of_position[fed]
        series = 1 / np.where(z[fed] == 0, _LEAST_IMPEDANCE, z[fed])
        ratio = gain[fed] * np.exp(1j * (self.angle[fed] - self.angle[parent[fed]]))
        entries = np.concatenate([series * gain[fed] ** 2, series, -series * ratio.conj(), -series * ratio])
        places = np.concatenate([near, far, near, far]), np.concatenate([near, far, far, near])
        self.admittance = csr_array((entries, places), shape=(self.size, self.size))


def _iterate(
    admittance: csr_array, load: Array, magnitude: Array, angle: Array, is_slack: Array, is_controlled: Array
) -> Array | None:
    """Correct the voltages in place until they settle. Return the power that each bus then lacks."""
    size, entries = len(magnitude), admittance.tocoo()
    is_free = np.concatenate([~is_slack, ~(is_slack | is_controlled)])  # the angles, and then the magnitudes
    number = np.where(is_free, is_free.cumsum() - 1, -1)
    row, column = np.append(entries.row, np.arange(size)), np.append(entries.col, np.arange(size))
    rows = number[np.concatenate([row, row, row + size, row + size])]
    columns = number[np.concatenate([column, column + size, column, column + size])]
    is_kept, correction = (rows >= 0) & (columns >= 0), np.where(is_free, np.inf, 0.0)
    for _ in range(_MAX_ITERATIONS):
        voltage = magnitude * np.exp(1j * angle)
        sent = voltage * (admittance @ voltage).conj()
        missing = sent + load[0] + load[1] * magnitude + load[2] * magnitude**2
        if np.abs(correction).max() < _TOLERANCE:
            return missing
        mutual = voltage[entries.row] * (entries.data * voltage[entries.col]).conj()
        by_angle = 1j * np.append(-mutual, sent)
        by_magnitude = np.append(mutual / magnitude[entries.col], sent / magnitude + load[1] + 2 * load[2] * magnitude)
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        jacobian = csc_array((values[is_kept], (rows[is_kept], columns[is_kept])), shape=(number.max() + 1,) * 2)
        try:
            correction[is_free] = splu(jacobian).solve(np.append(missing.real, missing.imag)[is_free])
        except RuntimeError:  # the matrix is singular, as it is at the point of voltage collapse
            return None
        angle -= correction[:size]
        magnitude -= correction[size:]
        if not (magnitude > 0).all():
            return None
    return None
