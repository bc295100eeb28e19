"""Whether an island of the search keeps its limits, and if not, what would help.

The search does not share a node's load out among its black-start units. It treats them as one unit, whose limits are
the sums of theirs, and leaves the rest to the dispatch model.
"""

from enum import Enum, auto

import numpy as np

from ...core.arrays import Array, pooled
from ...core.injections import CapabilityCurve, Units
from ...network.flow import Flow
from ...network.limits import LOWER, Limits, Tolerance, compare

TOLERANCE = Tolerance(relative=1e-7, voltage=1e-7, power=0.0)  # tighter than that of any later check


class Verdict(Enum):
    HOLDS = auto()
    UNDERLOADED = auto()  # only a source's least load is missing, which more load in the same period can mend
    OVERLOADED = auto()  # less load would help
    FAILS = auto()  # as from charging, or from generation


def verdict_on(limits: Limits, flow: Flow) -> Verdict:
    verdict = Verdict.HOLDS
    for one in compare(limits, flow):
        if not np.count_nonzero(one.is_broken):
            continue
        if one.quantity in ("p", "q") and one.side == LOWER:
            takes_too_much_in = one._replace(limit=np.minimum(one.limit, 0)).is_broken.any()
            verdict = Verdict.FAILS if takes_too_much_in or verdict is Verdict.FAILS else Verdict.UNDERLOADED
        elif one.quantity == "voltage" and one.side != LOWER:
            verdict = Verdict.FAILS
        else:
            return Verdict.OVERLOADED
    return verdict


def pooled_by_node(limits: Limits, units: Units, takes_part: Array) -> Limits:
    """Give each unit the limits of all those at its node together, as far as they take part."""
    node = units.node

    def summed(limit: Array) -> Array:
        return pooled(node, np.where(takes_part, limit, 0.0))

    least = np.full(node.max(initial=0) + 1, np.inf)  # one unit can run alone, so the least loads do not add up
    np.minimum.at(least, node[takes_part], limits.p_min[takes_part])
    return limits._replace(
        p_min=least[node],
        p_max=summed(limits.p_max),
        q_min=summed(limits.q_min),
        q_max=summed(limits.q_max),
        s_max=summed(limits.s_max),
        curve=None if limits.curve is None else _pooled_curves(units, takes_part),
        per_phase=[(name, side, summed(limit)) for name, side, limit in limits.per_phase],
    )


def _pooled_curves(units: Units, takes_part: Array) -> Array:
    """Add up the Q capability curves of each node, for units that share its active power by their capacities."""
    curves, parts = np.full(len(units), None, dtype=object), units.parts_by_capacity(takes_part, units.node)
    for node in np.unique(units.node[takes_part & units.has_curve]).tolist():
        own = takes_part & (units.node == node)
        p = np.unique(
            np.concatenate([units.curve[unit].p / parts[unit] for unit in np.flatnonzero(own & units.has_curve)])
        )
        q_min, q_max = (np.where(own, limit, 0).sum(axis=1) for limit in units.q_limits_at(np.outer(p, parts)))
        curves[units.node == node] = CapabilityCurve(p, q_min, q_max)
    return curves
