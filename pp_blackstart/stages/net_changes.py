"""The edits to a pandapower net that turn it into each stage of a plan. A stage is the net in one period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.plain_columns import is_number_column
from ..core.arrays import Array
from ..errors import Fault, InputError


@dataclass(frozen=True)
class NetChanges:
    """The rows and column values that `write` puts into a net for one period, and that `undo` takes out again."""

    original: Any  # the net; never changed
    added: dict[str, pd.DataFrame]  # by table, extra rows that stand in for what runpp cannot use as it is
    columns: dict[tuple[str, str], Array]  # by (table, column): [period, row], or [1, row] if constant. With added rows
    power_flow_options: dict[str, Any]  # the stages' `user_pf_options`

    def write(self, net: Any, period: int) -> None:
        self._ensure_same_rows(net)
        for table, rows in self.added.items():
            if len(net[table]) == len(self.original[table]):
                net[table] = _appended(table, net[table], rows)
        for (table, column), values in self.columns.items():
            net[table][column] = values[min(period, len(values) - 1)].copy()
        net["user_pf_options"] = dict(self.power_flow_options)

    def with_added_rows(self, table: str) -> pd.DataFrame:
        """Return a table of the original net with its added rows. If it has none, that is not a copy."""
        return (
            _appended(table, self.original[table], self.added[table]) if table in self.added else self.original[table]
        )

    def undo(self, net: Any) -> None:
        self._ensure_same_rows(net)
        for table in self.added:
            net[table] = net[table].iloc[: len(self.original[table])].set_axis(self.original[table].index).copy()
            for column in self.added[table].columns.difference(self.original[table].columns):
                del net[table][column]
        for table, column in self.columns:
            if column in self.original[table]:
                net[table][column] = self.original[table][column].copy()
            elif column in net[table]:
                del net[table][column]
        net["user_pf_options"] = dict(self.original["user_pf_options"])

    def _ensure_same_rows(self, net: Any) -> None:
        faults = []
        for table in dict.fromkeys(table for table, _ in self.columns):
            index = self.original[table].index
            longer = index.append(self.added[table].index) if table in self.added else index
            if table not in net or not any(np.array_equal(net[table].index, rows) for rows in (index, longer)):
                remedy = "Use the net that the plan was made for, with the same rows in the same order"
                faults.append(Fault(table, "index", (), "the rows are not those of the planned net", remedy))
        if faults:
            raise InputError(faults)


def _appended(name_of_table: str, table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Append rows to a table and keep each column's dtype, which `pd.concat` would not."""
    columns = {}
    for name in table.columns.union(rows.columns, sort=False):
        old = table[name] if name in table else pd.Series(np.nan, table.index, dtype=object)
        if name in rows:
            new = rows[name].tolist()
        else:
            # A table with no rows yet may have its numbers in a column of objects, where runpp cannot take None.
            empty = np.nan if is_number_column(name_of_table, name) else None
            plain = isinstance(old.dtype, np.dtype)
            new = [{"b": False, "i": 0, "u": 0}.get(old.dtype.kind, empty) if plain else None] * len(rows)
        columns[name] = pd.Series([*old.tolist(), *new], table.index.append(rows.index), dtype=object).astype(old.dtype)
    return pd.DataFrame(columns)
