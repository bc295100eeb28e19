"""The table of violations, and each of its rows in words."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.names import Namer, names_of
from ..network.limits import Violation
from ..stages.states import Stages
from ..steps.ordering import BlockedOperation
from ..text import number
from .before_any_step import with_causes_before_any_step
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
    stages: Stages, of_stages: Sequence[Violation], of_steps: Sequence[Violation], actions: pd.DataFrame
) -> pd.DataFrame:
    """A limit has one row per period, with the step that breaks it first. A stage that breaks it gives the value.

    A limit that is broken before any step has no step, and its `detail` says what has broken it.
    """
    of_stages = with_causes_before_any_step(stages, of_stages)
    of_rules = [one for one in of_steps if one.kind == "operation"]
    of_limits = [one for one in of_steps if one.kind != "operation"]
    at_the_end, on_the_way = (_limit_rows(stages, found, actions) for found in (of_stages, of_limits))
    if len(at_the_end) and len(on_the_way):
        end, way = (
            pd.MultiIndex.from_frame(rows.assign(is_upper=rows.value > rows.limit)[_SAME_LIMIT])
            for rows in (at_the_end, on_the_way)
        )
        first_step = on_the_way.step.set_axis(way).groupby(level=_SAME_LIMIT).min()
        at_the_end["step"], on_the_way = first_step.reindex(end).array, on_the_way[~way.isin(end)]
    at_the_end = _with_last_steps(at_the_end, actions)
    at_the_end.loc[at_the_end.detail != "", "step"] = pd.NA
    rule_rows = [_rule_rows(stages, of_rules, actions)] if of_rules else []
    return _in_order([*rule_rows, at_the_end, on_the_way])


def in_words(net: Any, violation: Any) -> str:
    wording = _VIOLATIONS[violation.quantity]
    # Enough digits to tell a value from the limit that it only just breaks.
    digits = next((n for n in range(4, 9) if number(violation.value, n) != number(violation.limit, n)), 4)
    what = wording.format(value=number(violation.value, digits, 9), limit=number(violation.limit, digits, 9))
    element = Namer(net)(violation.element_type, violation.element)
    return f"{element} {what}"


def blocked_in_words(stages: Stages, blocked: BlockedOperation) -> str:
    net, operation = stages.case.net, blocked.operation
    violation = _rows(net, **_columns(stages, blocked.violations[:1])).iloc[0]
    when = "as the surplus of cold loads ends"
    if operation is not None:
        element = Namer(net)(operation.table, net[operation.table].index[operation.row])
        when = f"after the step to {operation.verb} {element}"
    return f"{NO_ORDER}: in period {blocked.period}, {when}, {in_words(net, violation)}."


def _rows(net: Any, **columns: Any) -> pd.DataFrame:
    """Make rows of the table from its columns, but for the name."""
    rows = pd.DataFrame({"detail": "", **columns})
    rows["name"] = names_of(net, rows.element_type, rows.element)
    return rows.reindex(columns=list(VIOLATION_TYPES)).astype(VIOLATION_TYPES)


def _rule_rows(stages: Stages, violations: list[Violation], actions: pd.DataFrame) -> pd.DataFrame:
    of_actions = actions.iloc[[one.position for one in violations]]
    return _rows(
        stages.case.net,
        **{name: of_actions[name].tolist() for name in ("period", "element_type", "element", "step")},
        **{name: [getattr(one, name) for one in violations] for name in ("quantity", "value", "limit", "detail")},
    )


def _limit_rows(stages: Stages, violations: Sequence[Violation], actions: pd.DataFrame) -> pd.DataFrame:
    by_quantity: dict[tuple[str, str], list[Violation]] = {}
    for one in violations:
        by_quantity.setdefault((one.kind, one.quantity), []).append(one)
    parts = []
    for alike in by_quantity.values():
        columns = _columns(stages, alike)
        if alike[0].position >= 0:
            columns["step"] = actions.step.to_numpy()[[one.position for one in alike]]
        parts.append(_rows(stages.case.net, **columns))
    return _in_order(parts)


def _in_order(parts: list[pd.DataFrame]) -> pd.DataFrame:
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


def _columns(stages: Stages, alike: list[Violation]) -> dict[str, Any]:
    """Turn violations of one kind and quantity into the net's own elements, names and units."""
    case, broken, quantity = stages.case, alike[0], alike[0].quantity
    row, value, limit, period, slack = (
        np.array([getattr(one, name) for one in alike]) for name in ("row", "value", "limit", "period", "slack")
    )
    in_percent = 100 * value, 100 * limit
    if broken.kind == "point":
        table, index, quantity = np.full(len(row), "bus"), case.net.bus.index[case.circuit.points.bus[row]], "vm_pu"
        if broken.quantity == "unbalance":
            quantity, (value, limit) = "unbalance_percent", in_percent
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
        quantity, (value, limit) = "sync_percent", in_percent
    return {
        "period": period,
        "element_type": table.tolist(),
        "element": list(index),
        "island": optional_integers(island_names(stages, slack)),
        "quantity": quantity,
        "value": value,
        "limit": limit,
        "detail": [one.detail for one in alike],
    }
