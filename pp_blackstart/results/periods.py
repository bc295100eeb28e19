"""The table with a row per period, and the one with a row per broken limit."""

from typing import Any

import numpy as np
import pandas as pd

from ..adapter.names import names_of
from ..core.grid import Array
from ..stages.states import StageFlows, Stages
from ..stages.violations import Violations
from .elements import island_names, optional_integers

VIOLATION_TYPES = {
    "period": "int64",
    "element_type": object,
    "element": "int64",
    "name": object,
    "island": "Int64",
    "quantity": object,
    "value": float,
    "limit": float,
    "step": "Int64",
}
_QUANTITIES = {"p": "p_mw", "q": "q_mvar", "s": "sn_mva", "step": "step_mw", "energy": "e_mwh"}


def period_table(
    stages: Stages, linear: StageFlows, ac: StageFlows, violations: pd.DataFrame, checked: bool
) -> pd.DataFrame:
    case, loads, pieces = stages.case, stages.case.grid.loads, stages.case.circuit.pieces
    base, buses = case.base_mva, slice(case.circuit.n_buses)
    asked = np.maximum(loads.demand.real, 0) * base
    demand, served = asked.sum(axis=1), (asked * stages.dispatch.share).sum(axis=1)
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
            "min_vm_pu": -highest(-ac.voltage[:, buses]),
            "max_vm_pu": highest(ac.voltage[:, buses]),
            "max_loading_percent": highest(ac.loading * pieces.max_loading_percent),
            "vm_error_pu": highest(np.abs(ac.voltage - linear.voltage)[:, buses]),
            "flow_error_mva": highest(np.abs(ac.power - linear.power)) * base,
            "unit_error_mva": highest(np.abs(ac.output - linear.output)) * base,
            "violations": np.bincount(violations.period, minlength=len(periods)),
        }
    )
    return table.iloc[1:].reset_index(drop=True)


def violation_table(stages: Stages, found: list[Violations]) -> pd.DataFrame:
    parts = [violation_rows(stages.case.net, **_columns(stages, broken)) for broken in found]
    return in_order(parts)


def violation_rows(net: Any, **columns: Any) -> pd.DataFrame:
    """Rows of the table of violations, from all its columns but the name."""
    rows = pd.DataFrame(columns)
    rows["name"] = names_of(net, rows.element_type, rows.element)
    return rows.reindex(columns=list(VIOLATION_TYPES)).astype(VIOLATION_TYPES)


def in_order(parts: list[pd.DataFrame]) -> pd.DataFrame:
    parts = [part for part in parts if len(part)] or [
        pd.DataFrame(columns=list(VIOLATION_TYPES)).astype(VIOLATION_TYPES)
    ]
    return pd.concat(parts).sort_values("period", kind="stable", ignore_index=True)


def _columns(stages: Stages, broken: Violations) -> dict[str, Any]:
    case, row, quantity, value, limit = stages.case, broken.row, broken.quantity, broken.value, broken.limit
    if broken.kind == "point":
        table, index, quantity = np.full(len(row), "bus"), case.net.bus.index[row], "vm_pu"
    elif broken.kind == "piece":
        pieces = case.circuit.pieces
        table, quantity = pieces.table[row], "loading_percent"
        index = [case.net[name].index[at] for name, at in zip(table, pieces.row[row], strict=True)]
        value, limit = value * pieces.max_loading_percent[row], pieces.max_loading_percent[row]
    else:
        table, index = case.unit_rows.table[row], case.unit_rows.index[row]
        scale: Any = case.base_mva if quantity in _QUANTITIES else 1.0
        if quantity in ("p", "q", "energy"):
            scale *= np.where(table == "storage", -1, 1) * (
                case.options.period_minutes / 60 if quantity == "energy" else 1
            )
        offset = case.stored_mwh[row] if quantity == "energy" else 0.0
        value, limit, quantity = value * scale + offset, limit * scale + offset, _QUANTITIES.get(quantity, quantity)
    return {
        "period": broken.period,
        "element_type": table.tolist(),
        "element": list(index),
        "island": optional_integers(island_names(stages, broken.islands(stages))),
        "quantity": quantity,
        "value": value,
        "limit": limit,
    }
