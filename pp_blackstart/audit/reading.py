"""Reading a switching list into actions on a net's elements."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.elements import BRANCH_ENDS, LOAD_TABLES, UNIT_TABLES
from ..errors import Fault, InputError, some
from ..files.cells import as_keyword
from ..files.references import REFERENCE_COLUMNS, element_names, resolve_elements
from ..files.tables import Kind, read_table
from .order_rows import FOR_THE_READER, INSTRUCTION, notes_on_wording, steps_of_order
from .step_numbers import notes_on_steps, step_numbers

_KINDS = {
    **dict.fromkeys(BRANCH_ENDS, "branch"),
    "switch": "switch",
    **dict.fromkeys(UNIT_TABLES, "unit"),
    **dict.fromkeys(LOAD_TABLES, "load"),
}
# For each kind of element, what the words in the action column mean. An empty cell takes the first.
_CLOSING = {"energise": "close", "energize": "close", "close": "close"}
_SYNCHRONISING = {"synchronise": "synchronise", "synchronize": "synchronise"}
_SWITCHING = {**_CLOSING, **_SYNCHRONISING, "open": "open", "de_energise": "open", "de_energize": "open"}
_ACTIONS = {
    "branch": _SWITCHING,
    "switch": _SWITCHING,
    "unit": {"start": "start", "set": "start", "stop": "stop", **_SYNCHRONISING},
    "load": {"pick_up": "pick up", "pickup": "pick up", "shed": "shed"},
}
_NUMBERS = ("period", "element", "share", "p_mw", "q_mvar")
_COLUMNS: dict[str, Kind] = {
    **REFERENCE_COLUMNS,
    "action": "text",
    **dict.fromkeys(("period", "from_bus", "to_bus"), "integer"),
    **dict.fromkeys(("share", "p_mw", "q_mvar"), "number"),
}
_KNOWN = {*_COLUMNS, "step", "island", "restored_mw"}


@dataclass(frozen=True)
class Action:
    period: int
    step: int
    verb: str
    table: str
    index: int  # the element's label in its table
    row: int  # its position in that table
    share: float = np.nan  # 0 to 1, for a load
    power_mva: complex = complex(np.nan, np.nan)  # a unit's setpoint, in pandapower's signs

    @property
    def kind(self) -> str:
        return _KINDS[self.table]


def read_actions(net: Any, actions: Any, encoding: str | None, decimal: str | None) -> tuple[list[Action], list[str]]:
    """Return the actions in the order of their rows, and notes on the parts of the list that were not used."""
    if isinstance(actions, pd.DataFrame):
        source, rows = "actions", actions.rename(columns=as_keyword)
    elif isinstance(actions, str | os.PathLike):
        source, names = os.fspath(actions), element_names(net)
        how: dict[str, Any] = {"names": names, "sheet": "actions", "encoding": encoding, "decimal": decimal}
        rows = read_table(actions, _COLUMNS, ["period"], others=_other_kind, **how).rename(columns=as_keyword)
    else:
        raise InputError(
            [Fault("actions", "", (), "it is no table", "Give a DataFrame, or the path of a CSV or xlsx file")]
        )
    if rows.columns.empty:
        rows = pd.DataFrame(columns=["period"])
    if "period" not in rows or not rows.columns.is_unique:
        raise InputError([Fault(source, "period", (), "the column is missing, or one repeats", "Follow plan.actions")])
    instructions = rows.get(INSTRUCTION)
    known = _KNOWN if instructions is None else _KNOWN | FOR_THE_READER
    ignored = [name for name in (*rows.attrs.get("ignored", ()), *rows.columns) if as_keyword(name) not in known]
    notes = [f"Columns of the list that were passed over: {some(ignored)}."] if ignored else []
    notes += rows.attrs.get("notes", ())
    rows = rows.reindex(columns=[*_COLUMNS, "step"]).dropna(how="all", subset=list(_COLUMNS))
    if instructions is not None:
        rows, on_moved_steps = steps_of_order(rows)
        notes += on_moved_steps
    faults = []

    def reject(column: str, wrong: Any, problem: str, remedy: str) -> None:
        if np.any(wrong):
            faults.append(Fault(source, column, tuple(rows.index[np.asarray(wrong)].tolist()), problem, remedy))

    numbers = {name: pd.to_numeric(rows[name], errors="coerce").astype(float) for name in _NUMBERS}
    for name, values in numbers.items():
        reject(
            name, rows[name].notna() & ~np.isfinite(values), "the value is not a number", "Give one, or leave it empty"
        )
    period, share = numbers["period"], numbers["share"]
    reject(
        "period",
        ~(period >= 0) | (period % 1 != 0),
        "the period is not a whole number from 0 up",
        "Give one in each row",
    )
    reject("share", (share < 0) | (share > 1), "the share is not between 0 and 1", "Give 0.3 for 30 %")
    try:
        rows = resolve_elements(net, rows.assign(**numbers), source, list(_KINDS))
    except InputError as error:
        raise InputError([*faults, *error.faults]) from None
    verbs = [_verb(_KINDS[table], word) for table, word in zip(rows.element_type, rows.action, strict=True)]
    remedy = (
        "Give energise, close, synchronise or open for a branch or switch, start, synchronise, set or stop for a unit, "
        "and pick up or shed for a load"
    )
    reject("action", [verb is None for verb in verbs], "the action does not fit the element", remedy)
    if faults:
        raise InputError(faults)
    if misplaced := [row.Index for row in rows.itertuples() if not _has_these_ends(net, row)]:
        notes.append(f"The buses given are not the branch's ends, and were passed over, in rows {some(misplaced)}.")
    if rows.empty:
        notes.append("The list is empty: it has no actions.")
    if instructions is not None:
        notes += notes_on_wording(net, rows, instructions)
    notes += notes_on_steps(rows.step, rows.period)
    rows["step"] = step_numbers(rows.step)
    return [_action(net, row, str(verb)) for row, verb in zip(rows.itertuples(), verbs, strict=True)], notes


def _other_kind(header: str) -> Kind | None:
    """Read steps and instructions as text. Step numbers decide nothing, so one such as 3a is accepted."""
    return "text" if as_keyword(header) in ("step", INSTRUCTION) else None


def _action(net: Any, row: Any, verb: str) -> Action:
    position = net[row.element_type].index.get_loc(row.element)
    power_mva = complex(row.p_mw, np.nan_to_num(row.q_mvar))
    return Action(int(row.period), int(row.step), verb, row.element_type, row.element, position, row.share, power_mva)


def _has_these_ends(net: Any, row: Any) -> bool:
    if row.element_type not in BRANCH_ENDS:
        return True
    ends = [net[row.element_type].at[row.element, end] for end in BRANCH_ENDS[row.element_type]]
    return all(pd.isna(bus) or bus in ends for bus in (row.from_bus, row.to_bus))


def _verb(kind: str, word: Any) -> str | None:
    keyword = "" if pd.isna(word) else as_keyword(word)
    return _ACTIONS[kind].get(keyword or next(iter(_ACTIONS[kind])))
