"""Writes the report as one self-contained HTML page."""

import json
from html import escape
from importlib.resources import files
from os import PathLike
from string import Template

from plotly.offline import get_plotlyjs

from .._version import __version__
from ..core.schedule import relative_gap
from ..errors import Fault, InputError
from ..files.atomic import replacing
from ..results.bad_news import bad_news, serves_nothing
from ..results.order import make_order
from ..results.record import Record
from ..results.summary import assumptions, verdict
from ..results.timetable import Timetable
from ..screens.all_screens import screen
from ..screens.digest import failures
from ..text import amount, listing, number, part_of, percent
from . import page_order, page_tables
from .key_loads import key_loads
from .page_data import page_data
from .scene import Scene


def write_report(record: Record, path: str | PathLike[str] | None, timetable: Timetable) -> str:
    """Return the page's HTML, and write it to `path` if one is given."""
    if not isinstance(path, str | PathLike | None):
        raise InputError([Fault("to_html", "path", (), f"{path!r} is not a path", "Give a file name, or None")])
    name, order, loads = record.net.get("name"), make_order(record, timetable), key_loads(record)
    drawn = page_data(Scene(record), loads, timetable)
    # A "<" in a name could end the script element that holds the data.
    data = json.dumps(drawn, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    holds = record.ac_feasible and not serves_nothing(record)
    screen_warning, screens = _screens(record)
    page = Template(_asset("page.html")).substitute(
        title=escape(f"Restoration plan: {name}" if isinstance(name, str) and name else "Restoration plan"),
        bad_news=f'<p id="bad-news">{escape(warning)}</p>' if (warning := bad_news(record)) else "",
        verdict=escape(verdict(record)),
        verdict_kind="fails" if len(record.violations) else "holds" if holds else "unchecked",
        figures="".join(f"<div><dt>{term}</dt><dd>{escape(text)}</dd></div>" for term, text in _figures(record)),
        assumptions="".join(f"<li>{escape(note)}</li>" for note in assumptions(record)),
        n_periods=len(record.periods),
        periods=page_tables.period_table(record),
        order_notes=escape(" ".join(order.notes)),
        preparation=page_order.preparation(order),
        steps=page_order.steps(order),
        crews=page_order.crews(order),
        isolation=page_order.isolation(order),
        revisions=page_tables.revision_section(record, timetable),
        key_loads=page_tables.key_load_table(record, loads, timetable),
        violations=page_tables.violation_list(record),
        screens=screens,
        screen_warning=screen_warning,
        dark_loads=page_tables.dark_load_list(record),
        version=__version__,
        css=_asset("page.css"),
        data=data,
        plotly=get_plotlyjs(),
        script=_asset("tags.js") + _asset("page.js"),
    )
    encoded = page.encode("utf-8", errors="replace")  # a name may hold half a surrogate pair
    if path is not None:
        with replacing(path) as draft:
            draft.write_bytes(encoded)
    return encoded.decode("utf-8")


def _screens(record: Record) -> tuple[str, str]:
    """Return the screens' warning and section as HTML. A fault in their own input does not stop the report."""
    try:
        table = screen(record)
    except InputError as error:
        return "", f"<p>Not checked. {escape(str(error))}</p>"
    failed = listing(checks) if (checks := failures(table).check.unique().tolist()) else ""
    warning = f'<p id="screen-warning">Some islands fail the <a href="#screens">screens</a> for {failed}.</p>'
    return warning if failed else "", page_tables.screen_list(record, table)


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def _figures(record: Record) -> list[tuple[str, str]]:
    periods, result, last = record.periods, record.linear_result, record.periods.iloc[-1]
    figures = [
        (f"Served at the end ({percent(last.served_percent / 100)})", part_of(last.served_mw, last.demand_mw, "MW")),
        ("Energy not served", amount(periods.not_served_mwh.sum(), "MWh")),
        ("Periods", f"{len(periods)}, each {number(record.options.period_minutes)} minutes"),
        ("Islands at the end", f"{last.islands:.0f}"),
        *([("Switch operations", f"{record.n_operations:,}")] if record.options.real_switches else []),
        *([("Repairs by crews", f"{len(record.repairs):,}")] if record.repairs else []),
        ("Objective", number(record.objective, 6)),
    ]
    if not result.is_audit:
        gap = relative_gap(result.linear_objective, result.bound)
        figures += [("Linear model's best", number(result.linear_objective, 6))]
        figures += [("Bound", f"{number(result.bound, 6)} (gap {percent(gap, 2)})")]
    return [*figures, ("Status", result.status)]
