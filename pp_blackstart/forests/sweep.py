"""The AC power flow of a forest in all periods. It guides the repair of a plan, and gives no verdict."""

import numpy as np

from ..core.schedule import Dispatch
from ..network.sweep import settle
from .forest import Forest
from .limits import ForestFlows


def sweep(forest: Forest, dispatch: Dispatch) -> ForestFlows:
    if forest.phase_limits is not None:
        return ForestFlows.of_phases(forest, dispatch, is_linear=False)
    loads, links = forest.loads, forest.grid.links
    drawn = loads.demand * loads.drawn(dispatch.share)
    by_current, by_impedance = (
        forest.at_positions(loads.node, part) * forest.live for part in loads.zip_parts(drawn)[1:]
    )
    by_impedance += forest.shunt
    constant = forest.net_load(dispatch) - by_impedance - by_current
    demand = np.stack([constant, by_current, by_impedance], axis=1)
    voltage, current = np.ones(constant.shape, complex), np.zeros(constant.shape, complex)
    failed = np.zeros(constant.shape, bool)
    for t in forest.grid.periods:
        mesh = forest.meshes[t] if forest.meshes else None
        settle(
            forest.parent,
            forest.gain[t],
            forest.z_ac[t],
            forest.setpoint,
            demand[t],
            voltage[t],
            current[t],
            failed[t],
            mesh,
        )
    feeding, fed = forest.link_shunts
    with np.errstate(all="ignore"):
        near = np.abs(forest.gain * current + feeding.conj() * voltage[:, forest.parent])
        near /= forest.by_direction(links.rating_from, links.rating_to, np.inf)
        far = np.abs(current - fed.conj() * voltage) / forest.by_direction(links.rating_to, links.rating_from, np.inf)
        return ForestFlows(np.abs(voltage), np.abs(voltage), np.maximum(near, far), voltage * current.conj(), failed)
