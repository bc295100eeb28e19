"""The loads that matter most, and when each is back."""

from dataclasses import dataclass

import numpy as np

from ..adapter.elements import LOAD_TABLES
from ..adapter.names import Element
from ..core.arrays import Array
from ..results.record import Record
from .scene import by_period

_MARKED = 9  # each gets one digit in its mark, and more would crowd the map
_WHOLE = 1 - 1e-6  # shares come from a solver


@dataclass(frozen=True)
class KeyLoad:
    element: Element
    bus: int
    weight: float
    demand_mw: float  # its peak over the periods
    shares: Array  # [period], the share that is served, from period 0
    back_from: int | None  # the period from which it is served, at least in part, to the end
    whole_from: int | None  # the period from which it is served in full to the end


def key_loads(record: Record) -> list[KeyLoad]:
    """Return the few loads to mark on the map: by weight, then by size, among those that ever lack supply."""
    tables = [table for table in LOAD_TABLES if table in record.elements]
    elements = [(table, int(index)) for table in tables for index in record.elements[table].query("period == 0")[table]]
    shares, demand = by_period(record, tables, "share"), by_period(record, tables, "demand_mw").max(axis=0)
    weight, bus = by_period(record, tables, "weight")[0], by_period(record, tables, "bus")[0]
    affected = np.flatnonzero((demand > 0) & (weight > 0) & (shares < _WHOLE).any(axis=0))
    return [
        KeyLoad(
            element=elements[load],
            bus=int(bus[load]),
            weight=float(weight[load]),
            demand_mw=float(demand[load]),
            shares=shares[:, load],
            back_from=_lasting_from(shares[:, load] > 0),
            whole_from=_lasting_from(shares[:, load] >= _WHOLE),
        )
        for load in sorted(affected, key=lambda load: (-weight[load], -demand[load]))[:_MARKED]
    ]


def _lasting_from(holds: Array) -> int | None:
    return int(np.flatnonzero(~holds).max(initial=-1)) + 1 if holds[-1] else None
