"""Puts several stages side by side in one net, for one call of runpp. Its cost is mostly per call, and not per bus."""

import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..adapter.elements import BRANCH_ENDS, FIXED_TABLES, KEPT_OFF_TABLES, LOAD_TABLES, SWITCHED_TABLES, UNIT_TABLES
from ..core.arrays import Array
from .net_changes import NetChanges

_BUS_COLUMNS = {
    **BRANCH_ENDS,
    **dict.fromkeys((*LOAD_TABLES, *UNIT_TABLES, *FIXED_TABLES, "switch"), ("bus",)),
}


class StagePart(NamedTuple):
    """The islands of one stage that are to be solved."""

    period: int
    islands: Array
    inside: Array  # [point], whether it is in one of those islands


class StageTables:
    """The tables that runpp reads, with their added rows, and with their references as row positions."""

    def __init__(self, changes: NetChanges) -> None:
        self.changes, original = changes, changes.original
        names = [name for name in ("bus", *_BUS_COLUMNS) if name in changes.added or len(original.get(name, ()))]
        self.tables = {name: changes.with_added_rows(name) for name in names}
        self.ends = {
            name: np.array([self._positions("bus", table[column]) for column in _BUS_COLUMNS[name]])
            for name, table in self.tables.items()
            if name != "bus"
        }
        switches = self.tables.get("switch", pd.DataFrame({"et": [], "element": []}))
        self.switched = {name: (switches.et == letter).to_numpy() for letter, name in SWITCHED_TABLES.items()}
        self.switched = {name: is_its for name, is_its in self.switched.items() if is_its.any()}
        self.element = np.zeros(len(switches), dtype=np.int64)
        for name, is_its in self.switched.items():
            self.element[is_its] = self._positions(name, switches.element[is_its])

    def _positions(self, name: str, indices: pd.Series) -> Array:
        return self.tables[name].index.get_indexer(indices.to_numpy(dtype=np.int64))

    def column(self, name: str, column: str, period: int) -> Array:
        values = self.changes.columns[name, column]
        return values[min(period, len(values) - 1)]

    def rows_in(self, part: StagePart) -> dict[str, Array]:
        """Mark, in each table, the rows that affect the power flow of this part."""
        is_inside = part.inside[: len(self.tables["bus"])]
        kept = {name: is_inside[ends].any(axis=0) for name, ends in self.ends.items()}
        kept["bus"] = is_inside.copy()
        for name in kept.keys() & BRANCH_ENDS.keys():
            kept[name] &= self.column(name, "in_service", part.period)
            # Among transformers that share a characteristic, runpp takes one tap for all, even that of a dead one.
            if "tap_dependency_table" in self.tables[name]:
                kept[name] |= np.equal(self.tables[name].tap_dependency_table.to_numpy(na_value=False), True)
            kept["bus"][self.ends[name][:, kept[name]]] = True
        for name, is_its in self.switched.items():
            is_closed, element = self.column("switch", "closed", part.period)[is_its], self.element[is_its]
            couples = name == "bus" and is_closed & is_inside[element] & kept["switch"][is_its]
            kept["switch"][is_its] = couples if name == "bus" else ~is_closed & kept[name][element]
        return kept


class SideBySide:
    """Builds `net`, which holds the parts one after another, each with only the rows that affect it."""

    def __init__(self, source: StageTables, parts: list[StagePart]) -> None:
        self._source, self._parts = source, parts
        kept = [source.rows_in(part) for part in parts]
        self._kept = {name: np.array([own[name] for own in kept]) for name in source.tables}
        # By table, [part, row]: the row's index in `net`.
        self._index = {name: is_kept.cumsum().reshape(is_kept.shape) - 1 for name, is_kept in self._kept.items()}
        self._results: dict[tuple[str, str], Array] = {}
        self.net = _shell(source.changes)
        for name in source.tables:
            self.net[name] = self._table(name)

    def _table(self, name: str) -> pd.DataFrame:
        source, (part, row) = self._source, np.nonzero(self._kept[name])
        period = np.array([one.period for one in self._parts])[part]
        columns = {column: values.array.take(row) for column, values in source.tables[name].items()}
        for (table, column), values in source.changes.columns.items():
            if table == name:
                columns[column] = values[period.clip(max=len(values) - 1), row]
        if name == "bus":
            columns["in_service"] = np.array([one.inside for one in self._parts])[part, row]
        else:
            columns |= dict(zip(_BUS_COLUMNS[name], self._index["bus"][part, source.ends[name][:, row]], strict=True))
        if name == "switch":
            columns["element"] = source.element[row]
            for switched, is_its in source.switched.items():
                own = is_its[row]
                columns["element"][own] = self._index[switched][part[own], source.element[row[own]]]
        return pd.DataFrame(columns, index=np.arange(len(row)))

    def result(self, part: int, name: str, column: str) -> Array:
        """Return a column of runpp's results for one part, over all the stage's rows. Those left out have NaN."""
        if (name, column) not in self._results:
            values = self._results[name, column] = np.full(self._kept[name].shape, np.nan)
            values[self._kept[name]] = self.net["res_" + name][column].to_numpy(dtype=float)
        return self._results[name, column][part]


def _shell(changes: NetChanges) -> Any:
    """Make a shallow copy of the original net that runpp can work on without changing the original."""
    net = copy.copy(changes.original)
    for name, value in list(net.items()):
        if name in KEPT_OFF_TABLES and len(value):
            net[name] = value.iloc[:0]
        elif name.startswith("_") and isinstance(value, dict):
            net[name] = dict(value)
    net["user_pf_options"] = dict(changes.power_flow_options)
    return net
