"""Scenarios from a table with a row per change. Rows with the same label make one scenario."""

import inspect
import math
import os
import unicodedata
import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from ..adapter.elements import DAMAGED_TABLES
from ..adapter.faults import ensure_net
from ..errors import Fault, InputError
from ..files.cells import Notation, Unreadable, as_text
from ..files.references import REFERENCE_COLUMNS, Finder, element_names
from ..files.tables import Kind, read_table
from .scenario import Rejected, Scenario

_NUMBERS: dict[str, Kind] = {
    "repair_period": "integer",
    "unit_bus": "integer",
    "unit_mw": "number",
    "load_scale": "number",
    "repair_minutes": "number",
}
_COLUMNS: dict[str, Kind] = {"scenario": "text", **REFERENCE_COLUMNS, **_NUMBERS, "available_from": "integer"}


def read_scenarios(
    net: Any, table: pd.DataFrame | str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> list[Any]:
    """The scenarios of a DataFrame, a CSV or an xlsx file, for `run_study`.

    One with a wrong cell keeps its place in the list, and the study gives it a row with the error. A warning
    names the rows of a file that are passed over, such as one of totals.

    Args:
        net: The net whose elements the table names.
        table: With the column `scenario`, and any of `element_type`, `element`, `name`, `repair_period`,
            `repair_minutes`, `unit_bus`, `unit_mw` and `load_scale`.
        encoding: That of a CSV file that is not UTF-8.
        decimal: "." or ",", where the file leaves it open.
    """
    scenarios, notes = scenarios_and_notes(net, table, encoding, decimal)
    for note in notes:
        warnings.warn(note, stacklevel=_level_of_caller())
    return scenarios


def _level_of_caller() -> int:
    """Return the `stacklevel` of the user's own line, so that a warning points there even through `run_study`."""
    modules = (entry.frame.f_globals.get("__name__", "") for entry in inspect.stack(context=0))
    return next((level for level, module in enumerate(modules) if not module.startswith("pp_blackstart.")), 2)


def scenarios_and_notes(net: Any, table: Any, encoding: str | None, decimal: str | None) -> tuple[list[Any], list[str]]:
    ensure_net(net)
    notes: list[str] = []
    unreadable: dict[int, Fault] = {}
    if isinstance(table, pd.DataFrame):
        source, rows, decimal = "scenarios", table, None
        unknown = [column for column in table.columns if column not in _COLUMNS]
    else:
        source, (rows, unreadable) = os.fspath(table), _read(net, table, encoding, decimal)
        unknown, notes = rows.attrs["ignored"], rows.attrs["notes"]
        # Only cells that were read as text are parsed again, and a workbook's numbers then have a decimal point.
        decimal = decimal if unreadable and not source.lower().endswith((".xlsx", ".xlsm")) else None
    rows = rows.rename(columns={"available_from": "repair_period"})
    _refuse_unknown_columns(source, rows, unknown)
    cells = rows.reindex(columns=list(_COLUMNS)).astype(object)
    notation = Notation.of(cells[["element", *_NUMBERS]].to_numpy().ravel(), ",", decimal)
    finder = Finder(net, DAMAGED_TABLES)
    drafts: dict[Any, _Draft] = {}
    for line, row in zip(rows.index, cells.to_dict("records"), strict=True):
        draft = drafts.setdefault(_loosely(row["scenario"]), _Draft(row["scenario"]))
        try:
            if line in unreadable:
                draft.faults.append(unreadable[line])
            else:
                draft.add(row, notation, finder)
        except Unreadable as error:
            draft.faults.append(Fault(source, "", (line,), *error.args))
    return [draft.finished() for draft in drafts.values()], notes


def _loosely(label: Any) -> str:
    """Normalise a scenario's label, so that a small difference in typing does not split a storm in two."""
    return " ".join(unicodedata.normalize("NFKC", as_text(label)).casefold().rstrip(".").split())


def _read(net: Any, path: Any, encoding: str | None, decimal: str | None) -> tuple[pd.DataFrame, dict[int, Fault]]:
    """Return the rows, and by line the faults of unreadable cells. A fault of the whole file is raised."""
    how: dict[str, Any] = {"names": element_names(net), "sheet": "scenarios", "encoding": encoding, "decimal": decimal}
    try:
        return read_table(path, _COLUMNS, ["scenario"], **how), {}
    except InputError as error:
        faults = {line: replace(fault, rows=(line,)) for fault in error.faults for line in fault.rows}
    return read_table(path, dict.fromkeys(_COLUMNS, "text"), ["scenario"], **how), faults


def _refuse_unknown_columns(source: str, rows: pd.DataFrame, unknown: list[Any]) -> None:
    """Refuse unknown columns other than notes, since skipping one would silently make every storm milder."""
    remedy = f"Choose from {', '.join(_COLUMNS)}, or name it note"
    faults = [
        Fault(source, "", (), f"the column {column!r} is unknown", remedy)
        for column in unknown
        if not str(column).lower().startswith(("note", "comment", "remark", "unnamed:"))
    ]
    if "scenario" not in rows or not rows.columns.is_unique:
        faults.append(Fault(source, "", (), "there is no column scenario, or a column repeats", "Give each once"))
    elif rows.scenario.isna().any():
        lines = tuple(rows.index[rows.scenario.isna()])
        faults.append(Fault(source, "scenario", lines, "the label is missing", "Say which scenario the row is part of"))
    if faults:
        raise InputError(faults)


class _Draft:
    """A scenario that is being collected from the rows of a table."""

    def __init__(self, name: Any) -> None:
        self.name = name
        self.damaged: dict[str, dict[int, int | None]] = {}
        self.repair_minutes: dict[str, dict[int, float]] = {}
        self.added_units: dict[int, float] = {}
        self.load_scale: float | None = None
        self.faults: list[Fault] = []

    def add(self, row: dict[Any, Any], notation: Notation, finder: Finder) -> None:
        element, repair, bus, mw, scale, minutes = (_number(notation, row, name) for name in ("element", *_NUMBERS))
        named = any(pd.notna(row[column]) and as_text(row[column]) for column in ("element_type", "name"))
        if not named and any(cell is not None for cell in (element, repair, minutes)):
            raise Unreadable("the damaged element has no element_type and no name", "Give one of them")
        if named:
            table, index = finder.find(row["element_type"], element, row["name"])
            if self.damaged.setdefault(table, {}).setdefault(index, repair) != repair:
                raise Unreadable(f"{table} {index} has another repair_period in an earlier row", "Keep one of them")
            if minutes is not None and self.repair_minutes.setdefault(table, {}).setdefault(index, minutes) != minutes:
                raise Unreadable(f"{table} {index} has other repair_minutes in an earlier row", "Keep one of them")
        if (bus is None) != (mw is None):
            raise Unreadable("an added unit needs both unit_bus and unit_mw", "Fill both, or neither")
        if bus is not None:
            self.added_units[bus] = self.added_units.get(bus, 0.0) + mw
        if scale is not None:
            if self.load_scale not in (None, scale):
                raise Unreadable("the scenario has another load_scale in an earlier row", "Give it once")
            self.load_scale = scale

    def finished(self) -> Scenario | Rejected:
        if self.faults:
            return Rejected(tuple(self.faults), self.name)
        scale = 1.0 if self.load_scale is None else self.load_scale
        return Scenario(self.damaged, self.added_units, scale, self.name, self.repair_minutes)


def _number(notation: Notation, row: dict[Any, Any], column: str) -> Any:
    try:
        value = notation.integer(row[column]) if _COLUMNS[column] == "integer" else notation.number(row[column])
    except Unreadable as error:
        raise Unreadable(f"{row[column]!r} under {column} {error.args[0]}", error.args[1]) from None
    return None if value is None or math.isnan(value) else value
