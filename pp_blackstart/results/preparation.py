"""Lists what must be off or open before the first step. The plan relies on it, but has no step for it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.columns import ColumnReader
from ..adapter.elements import BRANCH_ENDS, LOAD_TABLES
from ..adapter.names import names_of
from ..core.arrays import Array
from .record import Record

_TYPES = {"action": object, "element_type": object, "element": "int64", "name": object, "reason": object}
_GENERATION = ("gen", "sgen", "storage", "asymmetric_sgen")

_Rows = tuple[str, str, Array, str]  # the action, the table, which of its rows, and the reason


def preparation_table(record: Record) -> pd.DataFrame:
    before = _Preparation(record)
    rows = [
        (action, table, index, reason)
        for action, table, which, reason in (
            *before.grid_connections(),
            *before.generation(),
            *before.loads(),
            *before.branches(),
        )
        for index in record.net[table].index[which]
    ]
    table = pd.DataFrame(rows, columns=["action", "element_type", "element", "reason"])
    table["name"] = names_of(record.net, table.element_type, table.element)
    return table[list(_TYPES)].astype(_TYPES)


class _Preparation:
    def __init__(self, record: Record) -> None:
        self.record, self.reader, self.actions = record, ColumnReader(record.net), record.actions
        live = record.over_time("bus", "live") > 0
        # In a blackout, the units that idle in period 0 are started by the first steps.
        starts_dark = ((self.actions.period == 0) & (self.actions.action == "start")).any()
        self._bus_of_rows = record.net.bus.index.get_indexer(self.actions.from_bus.fillna(-1))
        self.comes_alive = live.any(axis=0) & (starts_dark | ~live[0])

    def grid_connections(self) -> Iterator[_Rows]:
        reason = "an island energises its bus, and would feed back into the dead grid above"
        yield "open", "ext_grid", self._on_new_buses("ext_grid") & ~self._starts_an_island("ext_grid"), reason

    def generation(self) -> Iterator[_Rows]:
        for table in filter(self.reader.size, _GENERATION):
            waits = self._on_new_buses(table) & ~self._starts_an_island(table)
            is_started = self._listed(table, self.actions.action.isin(("start", "synchronise")))
            yield "disconnect", table, waits & is_started, "its bus comes alive before the step that starts it"
            yield "disconnect", table, waits & ~is_started, "its bus comes alive, and it is to stay off"

    def loads(self) -> Iterator[_Rows]:
        for table in filter(self.reader.size, LOAD_TABLES):
            is_pickup = self.actions.action == "pick up"
            is_set_in_the_dark = self._listed(table, is_pickup & self.actions.from_bus.isna())
            waits, is_picked_up = self._on_new_buses(table) & ~is_set_in_the_dark, self._listed(table, is_pickup)
            least = self.reader.number(table, "min_share", float(self.record.options.loads_come_with_buses))
            in_part = (least > 0) & (least < 1) & ~self.reader.flag(table, "discrete", False)
            stays_off = ~(self.record.over_time(table, "share") > 0).any(axis=0)
            reason = "its bus comes alive before the step that picks it up"
            yield "disconnect", table, waits & is_picked_up & ~in_part, reason
            yield "reduce", table, waits & in_part & ~stays_off, "only its min_share is to come on with its bus"
            yield "disconnect", table, waits & stays_off, "its bus comes alive, and it is to stay off"

    def branches(self) -> Iterator[_Rows]:
        """Without real switches, a blackout plan takes every branch to be off until the step that energises it."""
        options = self.record.options
        if options.real_switches or options.is_local:
            return
        for table, ends in BRANCH_ENDS.items():
            at_new_bus = np.any([self.comes_alive[self.reader.positions(table, end)] for end in ends], axis=0)
            is_connected = at_new_bus & self.reader.in_service(table)
            is_energised = self._listed(table, self.actions.action.isin(("energise", "synchronise")))
            yield "open", table, is_connected & is_energised, "a bus comes alive before the step that energises it"
            yield "open", table, is_connected & ~is_energised, "a bus comes alive, and it is to stay off"

    def _on_new_buses(self, table: str) -> Array:
        return self.reader.in_service(table) & self.comes_alive[self.reader.positions(table, "bus")]

    def _starts_an_island(self, table: str) -> Array:
        """Mark the units that start on a dead bus, but not those that take over from an island which has stopped."""
        actions = self.actions
        was_live = self.record.over_time("bus", "live")[np.maximum(actions.period - 1, 0), self._bus_of_rows] > 0
        return self._listed(
            table, (actions.action == "start") & actions.p_mw.isna() & ~(was_live & (actions.period > 1))
        )

    def _listed(self, table: str, rows: Any) -> Array:
        return self.record.net[table].index.isin(self.actions.element[rows & (self.actions.element_type == table)])
