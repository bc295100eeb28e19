"""Broken limits: the table with a row for each, and each in words."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.names import Namer, names_of
from ..core.grid import Array
from ..stages.states import Stages
from ..stages.violations import Violations
from ..steps.ordering import Obstacle
from ..steps.replay import StepFinding
from ..text import number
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
    "detail": object,
}
_QUANTITIES = {
    "p": "p_mw",
    "q": "q_mvar",
    "s": "sn_mva",
    "step": "step_mw",
    "energy": "e_mwh",
    "energise": "energise_mva",
}
_PHASE_UNITS = {"p": "MW", "q": "Mvar", "s": "MVA"}
_OF_PHASES = {f"{name}_{x}": f"{name}_{x}_{unit.lower()}" for name, unit in _PHASE_UNITS.items() for x in "abc"}
_SAME_LIMIT = ["period", "element_type", "element", "quantity", "is_upper"]
NO_ORDER = "The plan was changed, since no order of its steps held"
_VIOLATIONS = {
    "vm_pu": "is at {value} pu, against a limit of {limit} pu",
    "loading_percent": "is loaded to {value} %, against a limit of {limit} %",
    "p_mw": "is at {value} MW, against a limit of {limit} MW",
    "q_mvar": "is at {value} Mvar, against a limit of {limit} Mvar",
    "sn_mva": "is at {value} MVA, against a rating of {limit} MVA",
    **{
        column: f"is at {{value}} {unit} on phase {quantity[-1]}, against a limit of {{limit}} {unit}"
        for quantity, column in _OF_PHASES.items()
        for unit in [_PHASE_UNITS[quantity[0]]]
    },
    "unbalance_percent": "has a voltage unbalance of {value} %, against a limit of {limit} %",
    "step_mw": "takes a load step of {value} MW, against a limit of {limit} MW",
    "e_mwh": "holds {value} MWh, against a limit of {limit} MWh",
    "energise_mva": "energises transformers of {value} MVA in one step, against a limit of {limit} MVA",
    "sync_percent": "is synchronised across a voltage difference of {value} %, against a limit of {limit} %",
    "no synchronising": "joins two islands, but has no means to synchronise them",
    "converged": "feeds an island whose power flow has no solution",
    "loop": "closes a loop",
    "two sources": "joins two sources in one island",
    "dead bus": "is switched on with no live bus to start from",
    "damaged": "would energise something that is damaged",
    "stuck": "is operated, but is stuck",
    "budget": "is the first one too many: the period takes {value} of a budget of {limit}",
    "unit not available": "is started, but is not available",
    "load shed": "takes load off again",
    "load share": "is served to a share of {value}, against the {limit} that it needs",
}


def violation_table(
    stages: Stages, of_stages: list[Violations], of_steps: Sequence[StepFinding], actions: pd.DataFrame
) -> pd.DataFrame:
    """A limit has one row per period, with the step that breaks it first. A stage that breaks it gives the value."""
    if not of_stages and not of_steps:
        return _none().copy()
    net = stages.case.net
    at_the_end = in_order([violation_rows(net, **_columns(stages, one, one.islands(stages))) for one in of_stages])
    on_the_way = in_order([violation_rows(net, **_step_columns(stages, one, actions)) for one in _by_limit(of_steps)])
    if at_the_end.empty or on_the_way.empty:
        return in_order([_with_last_steps(at_the_end, actions), on_the_way])
    end, way = (
        pd.MultiIndex.from_frame(rows.assign(is_upper=rows.value > rows.limit)[_SAME_LIMIT])
        for rows in (at_the_end, on_the_way)
    )
    first_step = on_the_way.step.set_axis(way).groupby(level=_SAME_LIMIT).min()
    at_the_end["step"] = first_step.reindex(end).array
    return in_order([_with_last_steps(at_the_end, actions), on_the_way[~way.isin(end)]])


def violation_rows(net: Any, **columns: Any) -> pd.DataFrame:
    """Rows of the table of violations, from its columns but the name."""
    rows = pd.DataFrame({"detail": "", **columns})
    rows["name"] = names_of(net, rows.element_type, rows.element)
    return rows.reindex(columns=list(VIOLATION_TYPES)).astype(VIOLATION_TYPES)


def in_words(net: Any, violation: Any) -> str:
    wording = _VIOLATIONS[violation.quantity]
    # Enough digits to tell a value from the limit that it only just breaks.
    digits = next((n for n in range(4, 9) if number(violation.value, n) != number(violation.limit, n)), 4)
    what = wording.format(value=number(violation.value, digits, 9), limit=number(violation.limit, digits, 9))
    element = Namer(net)(violation.element_type, violation.element)
    return f"{element} {what}"


def obstacle_in_words(stages: Stages, obstacle: Obstacle) -> str:
    net, step, finding = stages.case.net, obstacle.step, obstacle.findings[0]
    values = (np.array([value]) for value in (obstacle.period, finding.row, finding.value, finding.limit))
    broken = Violations(finding.kind, finding.quantity, *values)
    violation = violation_rows(net, **_columns(stages, broken, np.array([-1]))).iloc[0]
    when = "as the surplus of cold loads ends"
    if step is not None:
        when = f"after the step to {step.action} {Namer(net)(step.table, net[step.table].index[step.row])}"
    return f"{NO_ORDER}: in period {obstacle.period}, {when}, {in_words(net, violation)}."


def in_order(parts: list[pd.DataFrame]) -> pd.DataFrame:
    if not (parts := [part for part in parts if len(part)]):
        return _none().copy()
    return pd.concat(parts).sort_values(["period", "step"], kind="stable", ignore_index=True)


@cache
def _none() -> pd.DataFrame:
    return pd.DataFrame(columns=list(VIOLATION_TYPES)).astype(VIOLATION_TYPES).reset_index(drop=True)


def _with_last_steps(violations: pd.DataFrame, actions: pd.DataFrame) -> pd.DataFrame:
    """What no single step breaks, such as the load step of a whole period, goes to the last step until then."""
    if violations.empty or actions.empty:
        return violations
    last = np.searchsorted(actions.period, violations.period, side="right") - 1
    steps = pd.Series(optional_integers(np.append(actions.step, -1)[last]), violations.index)
    return violations.assign(step=violations.step.fillna(steps))


def _by_limit(found: Sequence[StepFinding]) -> list[list[StepFinding]]:
    groups: dict[tuple[str, str], list[StepFinding]] = {}
    for one in found:
        groups.setdefault((one.finding.kind, one.finding.quantity), []).append(one)
    return list(groups.values())


def _step_columns(stages: Stages, found: list[StepFinding], actions: pd.DataFrame) -> dict[str, Any]:
    period, position, holder, findings = zip(*found, strict=True)
    kind, quantity, *values = zip(*findings, strict=True)
    broken = Violations(kind[0], quantity[0], np.array(period), *map(np.array, values))
    return {**_columns(stages, broken, np.array(holder)), "step": actions.step.to_numpy()[list(position)]}


def _columns(stages: Stages, broken: Violations, holders: Array) -> dict[str, Any]:
    case, row, quantity, value, limit = stages.case, broken.row, broken.quantity, broken.value, broken.limit
    if broken.kind == "point":
        table, index, quantity = np.full(len(row), "bus"), case.net.bus.index[case.circuit.points.bus[row]], "vm_pu"
        if broken.quantity == "unbalance":
            quantity, value, limit = "unbalance_percent", 100 * value, 100 * limit
    elif quantity in _OF_PHASES:
        table, index = case.unit_rows.table[row], case.unit_rows.index[row]
        per_phase = np.where((table == "storage") & (quantity[0] != "s"), -1, 1) * case.base_mva / 3
        value, limit, quantity = value * per_phase, limit * per_phase, _OF_PHASES[quantity]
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
    if broken.quantity == "sync":
        quantity, value, limit = "sync_percent", 100 * broken.value, 100 * broken.limit
    return {
        "period": broken.period,
        "element_type": table.tolist(),
        "element": list(index),
        "island": optional_integers(island_names(stages, holders)),
        "quantity": quantity,
        "value": value,
        "limit": limit,
    }
