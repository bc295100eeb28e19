"""The page's tables. Every cell is escaped here."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

from ..adapter.names import names_in
from ..results.record import Record
from ..text import number

_OPEN_ROWS = 150  # a longer list starts folded, so that the page opens quickly and stays easy to scroll


def period_table(record: Record) -> str:
    headings = {
        "period": "Period",
        "budget_used": "Switched",
        "live_buses": "Live buses",
        "islands": "Islands",
        "served_mw": "Served MW",
        "served_percent": "Served %",
        "losses_mw": "Losses MW",
        "min_vm_pu": "Lowest pu",
        "max_vm_pu": "Highest pu",
        "max_loading_percent": "Top loading %",
        "violations": "Violations",
    }
    return _table(record.periods.round({"served_percent": 1, "max_loading_percent": 1}), headings)


def switching_list(record: Record) -> str:
    rows = _with_bus_names(record, record.actions, "from_bus", "to_bus")
    headings = {
        "step": "Step",
        "action": "Action",
        "element": "Element",
        "name": "Name",
        "from_bus": "At or from bus",
        "to_bus": "To bus",
        "island": "Island",
        "share": "Share",
        "p_mw": "MW",
        "q_mvar": "Mvar",
    }
    return _grouped(rows, "period", "Period {}", headings) or "<p>There is nothing to switch.</p>"


def violation_list(record: Record) -> str:
    headings = {
        "element": "Element",
        "name": "Name",
        "island": "Island",
        "quantity": "Quantity",
        "value": "Value",
        "limit": "Limit",
    }
    none = "No power flow was run, so none are known." if record.ac_feasible is None else "No limit is broken."
    # Enough digits to tell a value from the limit that it only just breaks.
    return _grouped(record.violations, "period", "Period {}", headings, digits=7) or f"<p>{none}</p>"


def dark_load_list(record: Record) -> str:
    rows = _with_bus_names(record, record.dark_loads, "bus")
    headings = {
        "element": "Load",
        "name": "Name",
        "bus": "Bus",
        "weight": "Weight",
        "demand_mw": "Demand MW",
        "share": "Share served",
        "detail": "Why",
    }
    return _grouped(rows, "reason", "Reason: {}", headings) or "<p>Every load is fully served in the last period.</p>"


def _with_bus_names(record: Record, rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
    labels = {bus: f"{name} (#{bus})" if name else f"#{bus}" for bus, name in names_in(record.net, "bus").items()}
    return rows.assign(**{column: [labels.get(bus, "") for bus in rows[column]] for column in columns})


def _grouped(rows: pd.DataFrame, by: str, title: str, headings: Mapping[str, str], digits: int = 4) -> str:
    state = " open" if len(rows) <= _OPEN_ROWS else ""
    rows = rows.assign(element=[f"{table} {index}" for table, index in rows[["element_type", "element"]].to_numpy()])
    return "\n".join(
        f"<details{state}><summary>{escape(title.format(key))} <small>{len(group)} row{'s' * (len(group) > 1)}</small>"
        f"</summary>{_table(group, _filled(rows, headings), digits)}</details>"
        for key, group in rows.groupby(by)
    )


def _filled(rows: pd.DataFrame, headings: Mapping[str, str]) -> dict[str, str]:
    return {name: text for name, text in headings.items() if (rows[name].dropna().astype(object) != "").any()}


def _table(rows: pd.DataFrame, headings: Mapping[str, str], digits: int = 4) -> str:
    kinds = [" class=n" if pd.api.types.is_numeric_dtype(rows[name]) else "" for name in headings]

    def line(tag: str, cells: Any) -> str:
        inner = (f"<{tag}{kind}>{_cell(cell, digits)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))
        return f"<tr>{''.join(inner)}</tr>"

    body = "\n".join(line("td", cells) for cells in rows[list(headings)].itertuples(index=False))
    return f"<div class=table><table><thead>{line('th', headings.values())}</thead><tbody>{body}</tbody></table></div>"


def _cell(value: Any, digits: int) -> str:
    if pd.isna(value):
        return ""
    return number(value, digits, decimals=digits + 2) if isinstance(value, float) else escape(str(value))
