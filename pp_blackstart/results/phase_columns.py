"""The columns that the result tables gain in an unbalanced plan, named as in pandapower's `res_*_3ph`."""

import numpy as np

from ..adapter.elements import BRANCH_ENDS
from ..core.arrays import Array
from ..network.flow import Flow
from ..network.phase_limits import phase_share_used
from ..stages.states import Stages

Columns = dict[str, Array]


def _by_phase(name: str, values: Array) -> Columns:
    return {name.format(letter): values[..., phase] for phase, letter in enumerate("abc")}


def _powers(place: str, power: Array) -> Columns:
    return _by_phase(f"p_{{}}{place}_mw", power.real + 0.0) | _by_phase(f"q_{{}}{place}_mvar", power.imag + 0.0)


def of_buses(stages: Stages, linear: Flow, ac: Flow) -> Columns:
    if ac.conductors is None or linear.conductors is None:
        return {}
    buses = slice(stages.case.circuit.n_buses)
    return {
        **_by_phase("vm_{}_pu", ac.conductors.voltage[:, buses]),
        "unbalance_percent": 100 * ac.conductors.unbalance[:, buses],
        **_by_phase("vm_{}_linear_pu", linear.conductors.voltage[:, buses]),
        "unbalance_linear_percent": 100 * linear.conductors.unbalance[:, buses],
    }


def of_branches(stages: Stages, ac: Flow, table: str, windings: Array) -> Columns:
    """`windings` has a row of pieces for each winding of a trafo3w, and else one."""
    if ac.conductors is None:
        return {}
    case, pieces, columns = stages.case, stages.case.circuit.pieces, Columns()
    kv = case.net.bus.vn_kv.to_numpy(dtype=float)[case.circuit.points.bus]
    for number, name in enumerate(BRANCH_ENDS[table]):
        own, end, side = windings[min(number, len(windings) - 1)], min(number, 1), name.removesuffix("_bus")
        per_ka = case.base_mva / np.sqrt(3) / kv[(pieces.to_point if end else pieces.from_point)[own], None]
        columns |= _powers(f"_{side}", ac.conductors.power[:, own, end] * case.base_mva / 3)
        columns |= _by_phase(f"i_{{}}_{side}_ka", ac.conductors.current[:, own, end] * per_ka)
    loading = np.fmax.reduce(ac.phase_loading[:, windings] * pieces.max_loading_percent[windings, None], axis=1)
    return columns | _by_phase("loading_{}_percent", loading)


def of_loads(stages: Stages, own: Array) -> Columns:
    """Return the served power on each phase. Like `p_mw`, it is the power at nominal voltage."""
    case = stages.case
    if case.phases is None:
        return {}
    served = (case.grid.loads.demand * stages.dispatch.share)[:, own, None]
    return _powers("", served * case.phases.of_loads[own] * case.base_mva / 3)


def of_units(stages: Stages, linear: Flow, ac: Flow, table: str, own: Array) -> Columns:
    columns, to_mva = Columns(), stages.case.base_mva / 3 * (-1 if table == "storage" else 1)
    for flows, tag in ((ac, ""), (linear, "_linear")):
        if flows.conductors is not None:
            columns |= _powers(
                tag, np.where(stages.dispatch.started[:, own, None], flows.phase_output[:, own], 0) * to_mva
            )
    return columns


def fullest_phase_percent(stages: Stages, flows: Flow, own: Array) -> Array | float:
    """Return the loading of each slack's most loaded phase, and NaN for the other units."""
    if flows.conductors is None or stages.case.phases is None:
        return np.nan
    used = phase_share_used(stages.case.grid.units, stages.case.phases, flows.phase_output)
    return 100 * np.where(stages.slack, np.fmax.reduce(used, axis=2), np.nan)[:, own]
