"""The table with a row per period."""

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..network.flow import Flow
from ..stages.states import Stages


def period_table(stages: Stages, linear: Flow, ac: Flow, violations: pd.DataFrame, checked: bool) -> pd.DataFrame:
    case, loads, pieces = stages.case, stages.case.grid.loads, stages.case.circuit.pieces
    base, buses = case.base_mva, slice(case.circuit.n_buses)
    asked = np.maximum(case.demand.real, 0) * base
    demand, served = asked.sum(axis=1), (asked * stages.dispatch.share * case.load_in_service).sum(axis=1)
    periods = np.arange(len(demand))

    def highest(values: Array) -> Array:
        return np.fmax.reduce(values, axis=1, initial=np.nan)

    table = pd.DataFrame(
        {
            "period": periods,
            "value": (loads.value * stages.dispatch.share).sum(axis=1),
            "demand_mw": demand,
            "served_mw": served,
            "served_percent": 100 * np.divide(served, demand, out=np.ones(len(demand)), where=demand > 0),
            "not_served_mwh": (demand - served) * case.options.period_minutes / 60,
            "budget": case.grid.budget,
            "budget_used": stages.budget_used,
            "live_buses": stages.point_live[:, buses].sum(axis=1),
            "islands": stages.slack.sum(axis=1),
            "losses_mw": np.nansum(ac.loss, axis=1) * base if checked else np.nan,
            "min_vm_pu": -highest(-ac.lowest[:, buses]),
            "max_vm_pu": highest(ac.highest[:, buses]),
            "max_loading_percent": highest(ac.loading * pieces.max_loading_percent),
            "vm_error_pu": highest(np.abs(ac.voltage - linear.voltage)[:, buses]),
            "flow_error_mva": highest(np.abs(ac.power - linear.power)) * base,
            "unit_error_mva": highest(np.abs(ac.output - linear.output)) * base,
            "violations": np.bincount(violations.period, minlength=len(periods)),
        }
    )
    if ac.conductors and linear.conductors:
        table["vm_error_pu"] = highest(
            np.fmax.reduce(np.abs(ac.conductors.voltage - linear.conductors.voltage)[:, buses], axis=2)
        )
        table["max_unbalance_percent"] = 100 * highest(ac.conductors.unbalance[:, buses])
    return table.iloc[1:].reset_index(drop=True)
