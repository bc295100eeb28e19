"""A quick AC power flow of a forest in all periods, by backward and forward sweeps.

It guides the repair. The verdict on a plan always comes from pandapower.
"""

import numpy as np

from ..runtime.jit import compiled
from .forest import Forest
from .forest_flows import ForestFlows
from .grid import Array, total_at
from .schedule import Dispatch

_MAX_SWEEPS = 80  # an island that needs more is so near to voltage collapse that it counts as having no solution
_TOLERANCE = 1e-10  # pu: far below what any limit is judged by


def sweep(forest: Forest, dispatch: Dispatch) -> ForestFlows:
    loads, links = forest.loads, forest.grid.links
    drawn = loads.demand * loads.drawn(dispatch.share) * forest.live[:, loads.node]
    by_impedance, by_current = (
        total_at(loads.node, drawn.real * part.real + 1j * drawn.imag * part.imag, len(forest))
        for part in (loads.impedance_part, loads.current_part)
    )
    by_impedance += forest.shunt
    constant = forest.net_load(dispatch) - by_impedance - by_current
    z = np.where(forest.forward, forest.z, forest.z * forest.gain)
    voltage, current, failed = _solve(
        forest.parent, forest.gain, z, constant, by_current, by_impedance, forest.setpoint
    )
    feeding, fed = forest.link_shunts
    with np.errstate(all="ignore"):
        near = np.abs(forest.gain * current + feeding.conj() * voltage[:, forest.parent])
        near /= forest.by_direction(links.rating_from, links.rating_to, np.inf)
        far = np.abs(current - fed.conj() * voltage) / forest.by_direction(links.rating_to, links.rating_from, np.inf)
        return ForestFlows(np.abs(voltage), np.abs(voltage), np.maximum(near, far), voltage * current.conj(), failed)


@compiled
def _solve(
    parent: Array, gain: Array, z: Array, constant: Array, by_current: Array, by_impedance: Array, setpoint: Array
) -> tuple[Array, Array, Array]:
    voltage, current = np.ones(z.shape, np.complex128), np.zeros(z.shape, np.complex128)
    failed = np.zeros(z.shape, np.bool_)
    for period in range(1, len(z)):
        v, i, unsettled = voltage[period], current[period], failed[period]
        for done in range(_MAX_SWEEPS):
            settled, root = done > 0, 0
            for node in range(len(parent)):
                if parent[node] < 0:
                    root, v[node], unsettled[node] = node, setpoint[node], False
                    continue
                new = gain[period, node] * v[parent[node]] - z[period, node] * i[node]
                change = new - v[node]
                if not abs(change.real) + abs(change.imag) < _TOLERANCE:
                    settled, unsettled[root] = False, True
                v[node] = new
            for node in range(len(parent)):
                square = v[node].real ** 2 + v[node].imag ** 2
                power = (
                    constant[period, node]
                    + by_current[period, node] * np.sqrt(square)
                    + by_impedance[period, node] * square
                )
                i[node] = power.conjugate() * v[node] * (1 / square)
            for node in range(len(parent) - 1, -1, -1):
                if parent[node] >= 0:
                    i[parent[node]] += gain[period, node] * i[node]
            if settled:
                break
    return voltage, current, failed
