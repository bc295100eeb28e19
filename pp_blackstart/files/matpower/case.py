"""From the fields of a file to checked tables."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, some
from ..sheets import UNDECODED, FilePath, file_error
from .fields import BUS_TYPES, COLUMNS, Fields, Matrix

_FINITE = {
    "bus": ("PD", "QD", "GS", "BS", "VA", "BASE_KV"),
    "gen": ("PG", "QG", "VG", "GEN_STATUS"),
    "branch": ("BR_R", "BR_X", "BR_B", "TAP", "SHIFT", "BR_STATUS"),
}
_BUS_COLUMNS = (("gen", "GEN_BUS"), ("branch", "F_BUS"), ("branch", "T_BUS"))
_HIGHEST_BUS_NUMBER = 100_000_000  # runpp makes an array of that length, which then takes 800 MB
_ANY_KV = 100.0  # no result in per unit, MW or percent depends on it


@dataclass(frozen=True)
class MatpowerCase:
    """The tables have MATPOWER's columns, `name`, `damaged` and `in_service`. Their index counts the rows from 1."""

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    notes: list[str]

    def at(self, bus_numbers: pd.Series, column: str) -> Any:
        """A column of the bus table, for these buses."""
        return self.bus[column].to_numpy()[pd.Index(self.bus.BUS_I).get_indexer(bus_numbers)]


def checked_case(path: FilePath, fields: Fields) -> MatpowerCase:
    return _FieldReader(path, fields).case()


class _FieldReader:
    """Takes each field that it uses out of `unused`, so that the rest can be named to the user."""

    def __init__(self, path: FilePath, fields: Fields) -> None:
        self.path, self.fields, self.unused = path, fields, dict(fields)
        self.notes: list[str] = []

    def case(self) -> MatpowerCase:
        if missing := [name for name in ("baseMVA", *COLUMNS) if name not in self.fields]:
            problem = f"it cannot be read as a net, because it does not set {some(missing)}"
            raise file_error(self.path, problem, "Give a MATPOWER case, with mpc.baseMVA, bus, gen and branch")
        # The columns that are read here are the same in both versions.
        if (version := self._single("version")) not in (None, "1", "2", 1, 2):
            raise file_error(self.path, f"the case has the version {version!r}", "Save it in version 2 of the format")
        base_mva = self._single("baseMVA")
        if not (isinstance(base_mva, float) and 0 < base_mva < math.inf):
            raise file_error(self.path, "baseMVA is not a number above 0", "Give one, such as 100")
        tables = {name: self._table(name) for name in COLUMNS}
        self._check(tables)
        for name, table in tables.items():
            table["name"] = self._names(name, len(table))
            table["damaged"] = self._damage(name, len(table))
        if passed_over := [name for name, value in self.unused.items() if _as_matrix(value).rows]:
            self.notes.append(f"These parts of the MATPOWER case are passed over: {', '.join(passed_over)}.")
        case = MatpowerCase(base_mva, **tables, notes=self.notes)
        case.bus["BASE_KV"] = case.bus.BASE_KV.replace(0, _ANY_KV)
        _set_in_service(case)
        return case

    def _single(self, name: str) -> Any:
        value = self.unused.pop(name, None)
        return value.rows[0][0] if isinstance(value, Matrix) and list(map(len, value.rows)) == [1] else value

    def _table(self, name: str) -> pd.DataFrame:
        rows, columns = _as_matrix(self.unused.pop(name)).rows, COLUMNS[name]
        usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(columns)
        problem = f"the row does not have {usual} cells, as the others do"
        self._reject(name, [len(row) != usual for row in rows], problem, "Give every row the same columns")
        if usual < len(columns):
            problem = f"{name} has {usual} of the {len(columns)} columns that it needs"
            raise file_error(self.path, problem, f"Give {', '.join(columns)}")
        cells = [row[: len(columns)] for row in rows]
        self._reject(name, [str in map(type, row) for row in cells], "a cell is not a number", "Give numbers alone")
        return pd.DataFrame(cells, pd.RangeIndex(1, len(rows) + 1), columns, dtype=float)

    def _check(self, tables: dict[str, pd.DataFrame]) -> None:
        bus, branch = tables["bus"], tables["branch"]
        for name, columns in _FINITE.items():
            for column in columns:
                self._reject(name, ~np.isfinite(tables[name][column]), f"{column} is Inf or NaN", "Give a number")
        is_number = bus.BUS_I.between(1, _HIGHEST_BUS_NUMBER) & (bus.BUS_I % 1 == 0)
        problem = f"the bus number is not a whole number from 1 to {_HIGHEST_BUS_NUMBER:,}"
        self._reject("bus", ~is_number, problem, "Number the buses from 1")
        self._reject("bus", bus.BUS_I.duplicated(), "the bus number repeats", "Give each bus its own")
        self._reject("bus", ~bus.BUS_TYPE.isin(BUS_TYPES.values()), "the bus type is unknown", "Give 1, 2, 3 or 4")
        self._reject("bus", bus.BASE_KV < 0, "BASE_KV is negative", "Give the nominal voltage, or 0")
        for name, column in _BUS_COLUMNS:
            is_missing = ~tables[name][column].isin(bus.BUS_I)
            self._reject(name, is_missing, f"{column} is not a bus of the case", "Correct it, or add the bus")
        self._reject("branch", branch.TAP < 0, "TAP is negative", "Give the ratio, or 0 for a line")
        self._reject("branch", branch.RATE_A < 0, "RATE_A is negative", "Give the rating, or 0 for none")
        self._reject("branch", ~branch.BR_STATUS.isin((0, 1)), "BR_STATUS is not 0 or 1", "Give 1 for in service")

    def _names(self, table: str, size: int) -> list[str | None]:
        field = f"{table}_name"
        rows = _as_matrix(self.unused.pop(field, Matrix([]))).rows
        if not rows:
            return [None] * size
        cells = rows[0] if len(rows) == 1 and size > 1 else [row[0] for row in rows]
        if len(cells) != size:
            raise self._wrong_length(field, len(cells), table, size)
        names = [cell.strip() if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]
        if any(map(UNDECODED.search, names)):
            self.notes.append(f"The MATPOWER case is not UTF-8, so {field} is read in the code page cp1252.")
            return [name.encode("ascii", "surrogateescape").decode("cp1252", "replace") for name in names]
        return list(names)

    def _damage(self, table: str, size: int) -> Any:
        """PowerModels adds columns to a table in one whose name starts alike. Its Restoration package adds damaged."""
        damaged = np.zeros(size, dtype=bool)
        for field in [name for name in self.unused if name.startswith(f"{table}_")]:
            matrix = _as_matrix(self.unused[field])
            columns = matrix.column_names or (("damaged",) if field == f"{table}_damage" else ())
            if "damaged" not in columns or not matrix.rows:
                continue
            if len(matrix.rows) != size:
                raise self._wrong_length(field, len(matrix.rows), table, size)
            problem, remedy = f"the row does not fit the columns {some(columns)}", "Name them all after %column_names%"
            self._reject(field, [len(row) != len(columns) for row in matrix.rows], problem, remedy)
            flags = [row[columns.index("damaged")] for row in matrix.rows]
            self._reject(field, [flag not in (0, 1) for flag in flags], "damaged is not 0 or 1", "Give 1 for damaged")
            damaged |= np.array(flags, dtype=bool)
            del self.unused[field]
            self.unused.update({f"{column} in {field}": matrix for column in columns if column != "damaged"})
        if damaged.any():
            rows = some(np.flatnonzero(damaged) + 1)
            self.notes.append(f"The MATPOWER case marks these rows of {table} as damaged, so they stay off: {rows}.")
        return damaged

    def _reject(self, field: str, wrong: Any, problem: str, remedy: str) -> None:
        if np.any(wrong):
            places = some(map(_as_matrix(self.fields[field]).place, np.flatnonzero(wrong).tolist()))
            raise file_error(self.path, f"in {field}, {places}, {problem}", remedy)

    def _wrong_length(self, field: str, length: int, table: str, size: int) -> InputError:
        problem = f"the number of rows is {length} in {field}, but {size} in {table}"
        return file_error(self.path, problem, f"Give one for each {table}")


def _as_matrix(value: Matrix | float | str) -> Matrix:
    return value if isinstance(value, Matrix) else Matrix([[value]])


def _set_in_service(case: MatpowerCase) -> None:
    """MATPOWER also takes out all that touches an isolated bus. runpp would keep a line charged from its other end."""
    bus, gen, branch = case.bus, case.gen, case.branch
    bus["in_service"] = bus.BUS_TYPE.ne(BUS_TYPES["NONE"]) & ~bus.damaged
    gen["in_service"] = (gen.GEN_STATUS > 0) & ~gen.damaged & case.at(gen.GEN_BUS, "in_service")
    has_both_ends = case.at(branch.F_BUS, "in_service") & case.at(branch.T_BUS, "in_service")
    branch["in_service"] = (branch.BR_STATUS > 0) & ~branch.damaged & has_both_ends


def bus_index(bus_numbers: Any) -> Any:
    """As in pandapower's own cases, MATPOWER's bus n has the index n - 1."""
    return np.asarray(bus_numbers, dtype=np.int64) - 1
