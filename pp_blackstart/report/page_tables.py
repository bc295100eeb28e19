"""The page's tables. Every cell is escaped here."""

from collections import Counter
from collections.abc import Mapping
from html import escape
from itertools import groupby
from typing import Any

import pandas as pd

from ..adapter.names import Namer, names_in
from ..results.record import Record
from ..results.revisions import revisions
from ..results.timetable import Timetable
from ..screens.digest import failures, tally
from ..text import amount, counted, listing, number, percent
from .key_loads import KeyLoad

OPEN_ROWS = 150  # a longer list starts folded, so that the page opens quickly and stays easy to scroll
_OPEN_FAILURES = 30  # a screen with more failures starts folded, or it would hide the next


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
        **({"max_unbalance_percent": "Unbalance %"} if record.options.unbalanced else {}),
        "violations": "Violations",
    }
    decimals = {"served_percent": 1, "max_loading_percent": 1, "max_unbalance_percent": 2}
    rows = record.periods[list(headings)].round(decimals)
    runs = _quiet_runs(record, rows)
    rows = rows[rows.period.isin([run[0] for run in runs])]
    labels = [f"{run[0]}\N{EN DASH}{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return _table(rows.assign(period=labels), headings)


def _quiet_runs(record: Record, shown: pd.DataFrame) -> list[list[int]]:
    """Group the periods into table rows. Consecutive ones with no step and no change in figures share a row."""
    figures = shown.drop(columns=["period", "budget_used"]).map(lambda value: _cell(value, 4))
    is_quiet = (figures == figures.shift()).all(axis=1) & ~shown.period.isin(record.actions.period)
    continues = is_quiet & is_quiet.shift(fill_value=False)
    return [run.tolist() for _, run in shown.period.groupby((~continues).cumsum())]


def key_load_table(record: Record, loads: list[KeyLoad], timetable: Timetable) -> str:
    if not loads:
        return ""
    namer = Namer(record.net)

    def since(period: int | None, otherwise: str) -> str:
        return otherwise if period is None else _when(period, timetable) if period else "from the start"

    rows = pd.DataFrame(
        {
            "Mark": mark,
            "Load": namer(*load.element),
            "Station": namer("bus", load.bus),
            "Weight": load.weight,
            "Demand": amount(load.demand_mw, "MW", 3),
            "Back": since(load.back_from, "stays dark"),
            "In full": since(load.whole_from, f"no, {percent(load.shares[-1])}" if load.shares[-1] else ""),
        }
        for mark, load in enumerate(loads, start=1)
    )
    if all(load.back_from == load.whole_from for load in loads):
        del rows["In full"]
    legend = "<small>A tag on the map says when each is back in full, and is black while it has supply.</small>"
    return f"<h3>The weightiest loads to restore</h3>{legend}{_table(rows, {name: name for name in rows})}"


def revision_section(record: Record, timetable: Timetable) -> str:
    if record.earlier_actions is None:
        return ""
    found = revisions(record)
    changed = [revision for revision in found if revision.kind != "kept"]
    counts = listing([f"{count} {kind}" for kind, count in Counter(one.kind for one in found).items()] or ["none"])
    content = f"<p>Steps, against what was left of the earlier order: {counts}.</p>"
    for kind, own in groupby(changed, lambda revision: revision.kind):
        rows = pd.DataFrame(
            {
                "Step": revision.step,
                "What to do": revision.instruction,
                "Was": _when(revision.old_period, timetable),
                "Now": _when(revision.new_period, timetable),
            }
            for revision in own
        )
        table = _table(rows, _filled(rows, {name: name for name in rows}))
        content += folding(kind.capitalize(), counted(len(rows), "step"), table, len(changed) <= OPEN_ROWS)
    return f'<section id="revisions"><h2>What has changed</h2>{content}</section>'


def _when(period: int | None, timetable: Timetable) -> str:
    return "" if period is None else f"{timetable.at(period)} (period {period})"


def violation_list(record: Record) -> str:
    headings = {
        "step": "Step",
        "element": "Element",
        "name": "Name",
        "island": "Island",
        "quantity": "Quantity",
        "value": "Value",
        "limit": "Limit",
        "detail": "Detail",
    }
    none = "No power flow was run, so none are known." if record.ac_feasible is None else "No limit is broken."
    # Enough digits to tell a value from the limit that it only just breaks.
    return _grouped(record.violations, "period", "Period {}", headings, digits=7) or f"<p>{none}</p>"


def screen_list(record: Record, screens: pd.DataFrame) -> str:
    failed, namer = failures(screens), Namer(record.net)
    failed["name"] = [namer(*element) for element in zip(failed.element_type, failed.element, strict=True)]
    headings = {name: name.capitalize() for name in ("periods", "island", "name", "value", "limit", "detail")}
    tables = (
        folding(
            f"Fails: {check}", counted(len(own), "row"), _table(own, _filled(own, headings)), len(own) <= _OPEN_FAILURES
        )
        for check, own in failed.groupby("check")
    )
    return f"<ul>{''.join(f'<li>{escape(sentence)}</li>' for sentence in tally(screens))}</ul>{''.join(tables)}"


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
    rows = rows.assign(element=[f"{table} {index}" for table, index in rows[["element_type", "element"]].to_numpy()])
    filled = _filled(rows, headings)
    return "\n".join(
        folding(title.format(key), counted(len(group), "row"), _table(group, filled, digits), len(rows) <= OPEN_ROWS)
        for key, group in rows.groupby(by)
    )


def folding(heading: str, remark: str, content: str, is_open: bool) -> str:
    summary = f"<summary>{escape(heading)} <small>{escape(remark)}</small></summary>"
    return f"<details{' open' * is_open}>{summary}{content}</details>"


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
