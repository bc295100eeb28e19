"""Reads a net's columns as people fill them in, and collects what is wrong with them."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.grid import NEVER
from ..errors import Fault, InputError
from ..text import about, counted
from .names import Element, Namer

_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class ColumnReader:
    """Reads columns as clean arrays, with a default for a missing column or an empty cell.

    It collects input errors in `faults`, which `stop_at_faults` raises together, and remarks for the user in `notes`.
    """

    def __init__(self, net: Any) -> None:
        self.net = net
        self.faults: list[Fault] = []
        self.notes: list[str] = []
        self.namer = Namer(net)

    def size(self, table: str) -> int:
        return len(self.net[table].index) if table in self.net else 0

    def number(self, table: str, column: str, default: Any = np.nan, words: dict[str, float] | None = None) -> Array:
        if not (size := self.size(table)) or column not in self.net[table].columns:
            return np.full(size, default, dtype=float)
        cells = self.net[table][column]
        if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "bfiu":
            values = cells.to_numpy().astype(float, copy=False)
            return np.where(np.isnan(values), default, values)
        if not pd.api.types.is_numeric_dtype(cells):
            cells = cells.astype(object).map(lambda cell: _cleaned(cell, words or {}))
            numbers = pd.to_numeric(cells, errors="coerce")
            wanted = "True or False" if words else "a number"
            unreadable = (numbers.isna() & cells.notna()).to_numpy()
            self.reject(table, column, unreadable, f"the value is not {wanted}", f"Give {wanted}")
            cells = numbers
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isnan(values), default, values)

    def flag(self, table: str, column: str, default: bool) -> Array:
        values = self.flag_or_unknown(table, column)
        return np.where(np.isnan(values), default, values != 0)

    def flag_or_unknown(self, table: str, column: str) -> Array:
        """Read a column of flags as 1 or 0, with NaN where the cell is empty."""
        values = self.number(table, column, words=_TRUTH)
        is_wrong = (values != 0) & (values != 1) & ~np.isnan(values)
        self.reject(table, column, is_wrong, "the value is not True or False", "Give one of them")
        return values

    def in_service(self, table: str) -> Array:
        return self.flag(table, "in_service", True)

    def at_least(self, table: str, column: str, lowest: float, default: float) -> Array:
        values = self.number(table, column, default)
        wrong = (values < lowest) | (np.isinf(values) & np.isfinite(default))
        problem = "the value is negative or infinite" if lowest == 0 else f"the value is below {lowest:g} or infinite"
        self.reject(table, column, wrong, problem, f"Give a number of at least {lowest:g}, or leave the cell empty")
        return np.where(wrong, default, values)

    def required(self, table: str, column: str, rows: Array, default: float = np.nan) -> Array:
        """Read a column that must be finite in `rows`. Gaps in other rows read as 0."""
        values = self.number(table, column, default)
        remedy = "Give a finite number, or take the element out of service"
        self.reject(table, column, rows & ~np.isfinite(values), "the value is missing or infinite", remedy)
        return np.where(np.isfinite(values), values, 0.0)

    def count(self, table: str, column: str, default: Any) -> Array:
        """Read a column of whole numbers of periods, in which infinity becomes NEVER."""
        values = np.minimum(self.number(table, column, default), NEVER)
        wrong = (values < 0) | (values != np.floor(values))
        self.reject(table, column, wrong, "the value is not a whole number of periods", "Give 0, 1, 2, ...")
        return np.where(wrong, 0, values).astype(np.int64)

    def positions(self, table: str, column: str, target: str = "bus", rows: Array | None = None) -> Array:
        """Read a column of indices into the table `target`, and return their row positions there."""
        if not len(references := self.number(table, column)):
            return np.zeros(0, dtype=np.intp)
        found = pd.Index(self.net[target].index.to_numpy(dtype=float)).get_indexer(references)
        missing = found < 0 if rows is None else (found < 0) & rows
        remedy = f"Name an existing {target}, or drop the row"
        self.reject(table, column, missing, f"it refers to a {target} that is missing", remedy)
        return np.maximum(found, 0)

    def ordered(self, table: str, quantity: str, low: Array, high: Array, rows: Array) -> None:
        problem = f"the minimum is above its maximum, max_{quantity}"
        self.reject(table, f"min_{quantity}", rows & (low > high), problem, "Lower the minimum or raise the maximum")

    def reject(self, table: str, column: str, wrong: Array, problem: str, remedy: str) -> None:
        if wrong.any():
            fault = Fault(table, column, tuple(self.net[table].index[wrong].tolist()), problem, remedy)
            if fault not in self.faults:
                self.faults.append(fault)

    def note(self, table: str, rows: Array, template: str) -> None:
        """Add a note that names the marked rows, if there are any. `template` is as for `Namer.sentence`."""
        if rows.any():
            self.note_of([(table, index) for index in self.net[table].index[rows]], template)

    def note_of(self, elements: list[Element], template: str) -> None:
        if elements:
            self.notes.append(self.namer.sentence(elements, template))

    def note_count(self, count: int, singular: str, plural: str, template: str) -> None:
        """Add a note that only counts the elements, for a default that so many take that names would not help."""
        if count:
            self.notes.append(about(counted(count, singular, plural), count, template))

    def stop_at_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults)


def _cleaned(cell: Any, words: dict[str, float]) -> Any:
    if isinstance(cell, str):
        return words.get(cell.strip().lower(), cell.strip() or None)
    return float(cell) if isinstance(cell, bool | np.bool_) else cell
