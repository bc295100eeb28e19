"""The crews' jobs, as a table and in words."""

import math

import pandas as pd

from ..adapter.crews import Repair
from ..adapter.names import Element
from ..text import counted
from .isolation import Isolation
from .record import Record

_NO_LOAD_MW = 1e-6  # a watt: the solver's rounding


def repair_table(record: Record) -> pd.DataFrame:
    kinds = {name: object if kind is str else kind for name, kind in Repair.__annotations__.items()}
    return pd.DataFrame(list(record.repairs), columns=list(kinds)).astype(kinds)


def first_live(record: Record, repair: Repair) -> int | None:
    """Return the period in which the plan first energises the repaired branch, or None if it never does."""
    periods = _rows_while_live(record, repair).period
    return int(periods.min()) if len(periods) else None


def useful_repairs(record: Record, isolations: list[Isolation]) -> set[Element]:
    """Return the repaired branches that carry load, or that no switch parts from buses which the plan restores."""
    is_ever_live = (record.over_time("bus", "live")[1:] > 0).any(axis=0)
    live_buses = set(record.net.bus.index[is_ever_live])
    freeing = {one.damaged for one in isolations if live_buses.intersection(one.buses) - set(one.live_buses)}
    return {
        repair.branch
        for repair in record.repairs
        if repair.branch in freeing or (_rows_while_live(record, repair).p_linear_mw.abs() > _NO_LOAD_MW).any()
    }


def _rows_while_live(record: Record, repair: Repair) -> pd.DataFrame:
    rows = record.elements[repair.element_type]
    return rows[(rows[repair.element_type] == repair.element) & rows.live & (rows.period > 0)]


def by_crew(record: Record) -> dict[int, list[Repair]]:
    """Return each crew's jobs in their order. A crew with none is left out."""
    numbers = sorted({repair.crew for repair in record.repairs})
    return {number: [repair for repair in record.repairs if repair.crew == number] for number in numbers}


def work_in_words(record: Record) -> str:
    if not (repairs := record.repairs):
        return ""
    hours, minutes = divmod(math.ceil(max(repair.end_minute for repair in repairs)), 60)
    took = " ".join([f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes or not hours))
    crews = counted(len(by_crew(record)), "crew does", "crews do")
    sentence = f"{crews} {counted(len(repairs), 'repair')} in {took} (see repairs)."
    if late := sum(repair.available_from > len(record.periods) for repair in repairs):
        sentence += f" {late:,} of them {'ends' if late == 1 else 'end'} too late for the last period."
    return sentence
