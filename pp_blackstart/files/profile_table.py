"""Profiles from a table with a row per period and a column per element."""

from typing import Any

import pandas as pd

from ..errors import Fault, InputError
from .cells import Unreadable, as_keyword
from .references import Finder, element_names
from .sheets import UNDECODED, FilePath, file_error
from .tables import Kind, passed_over, read_table

_TYPES = ("load", "sgen", "gen")
_QUANTITIES = ("p_mw", "q_mvar")


def read_profiles(
    net: Any, path: FilePath, notes: list[str], encoding: str | None = None, decimal: str | None = None
) -> dict[tuple[str, str], pd.DataFrame]:
    """Read `profiles` from a table with a column `period`, and columns such as `load:3` or `load:Mill:q_mvar`."""
    starts, ends = ["", *(f"{table}:" for table in _TYPES)], ["", *(f":{quantity}" for quantity in _QUANTITIES)]
    labels = {start + name + end for name in element_names(net) for start in starts for end in ends}
    finder = Finder(net, _TYPES)
    faults: list[Fault] = []

    def kind_of(header: str) -> Kind | None:
        """Read as numbers any column that may be meant for an element. Skip others, such as times or remarks."""
        is_meant = ":" in header or header.isdecimal() or UNDECODED.search(header) or finder.named(_TYPES, header)
        is_as_written = not UNDECODED.search(header) and not header.startswith("'")
        if is_meant and is_as_written and not _target(finder, path, header, faults):
            return None  # its cells are not worth reading
        return "number" if is_meant else None

    rows = read_table(
        path,
        {"period": "integer"},
        ["period"],
        others=kind_of,
        names=labels,
        sheet="profiles",
        encoding=encoding,
        decimal=decimal,
    )
    if faults:
        raise InputError(faults)
    notes += passed_over(path, rows)
    rows = rows.sort_values("period")
    if rows.period.tolist() != list(range(1, len(rows) + 1)) or not len(rows):
        raise file_error(path, "the periods are not 1, 2, 3 and so on", "Give one row for each period, from 1 on")
    if len(rows.columns) == 1:
        raise file_error(path, "there is no profile", "Add a column for each element, with a header such as load:3")

    profiles: dict[tuple[str, str], dict[int, Any]] = {}
    for label in rows.columns.drop("period"):
        values = rows[label]
        if target := _target(finder, path, label, faults):
            table, index, quantity = target
            if index in profiles.setdefault((table, quantity), {}):
                problem = f"{table} {index} already has a profile of {quantity}"
                faults.append(_column_fault(path, label, problem, "Keep one of them"))
            profiles[table, quantity][index] = values.to_numpy()
        if empty := tuple(rows.index[values.isna()]):
            faults.append(
                Fault(str(path), "", empty, f"a cell under {label} is empty", "Give a number for every period")
            )
    if faults:
        raise InputError(faults)
    return {key: pd.DataFrame(columns) for key, columns in profiles.items()}


def _target(finder: Finder, path: FilePath, label: str, faults: list[Fault]) -> tuple[str, int, str] | None:
    """Return the table, the index and the quantity that a header names, or add to `faults` why it names none."""
    element, _, quantity = label.rpartition(":")
    element, quantity = (element, as_keyword(quantity)) if as_keyword(quantity) in _QUANTITIES else (label, "p_mw")
    try:
        return (*finder.find_label(element), quantity)
    except Unreadable as error:
        faults.append(_column_fault(path, label, *error.args))
        return None


def _column_fault(path: FilePath, label: str, problem: str, remedy: str) -> Fault:
    return Fault(str(path), "", (), f"in the column {label!r}, {problem}", remedy)
