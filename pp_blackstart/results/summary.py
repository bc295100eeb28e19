"""A plan on one screen: as text, and as a table for a notebook."""

import math
import re
import textwrap
from html import escape
from typing import Any

import pandas as pd

from ..adapter.inherited import INHERITED
from ..adapter.names import Namer
from ..core.schedule import relative_gap, share_lost
from ..options import Options
from ..text import amount, counted, number, part_of, percent
from .bad_news import bad_news, by_cause, dark_at_first, serves_nothing
from .cautions import preconditions, warnings
from .record import Record
from .repairs import work_in_words
from .violations import in_words

_PERIODS_SHOWN = 12
_CAUSES_SHOWN = 4
_VISIBLE_LOSS = 5e-5  # anything less would be shown as 0.00 %
_WIDTH = 100

_STATUS = {
    "search settled": "The search has settled.",
    "gap proven": "The target gap is proven.",
    "gap not reached": "The target gap was not reached.",
    "time limit": "The time limit cut the work short.",
}


def summary(record: Record) -> str:
    table = _period_table(record)
    widths = [len(heading) + 1 for heading in table.columns]
    lines = [*map(_wrapped, _paragraphs(record)), ""]
    lines += [table.to_string(index=False, max_rows=_PERIODS_SHOWN, col_space=widths), ""]
    for heading, items in _lists(record):
        lines += [heading, *(_wrapped(f"- {item}", indent="  ") for item in items)]
    return "\n".join(lines)


def _wrapped(text: str, indent: str = "") -> str:
    """Wrap text, keeping each number on one line with its unit."""
    joined = re.sub(r"(?<=\d) (?=%|pu\b|[Mk](W|var|VA))", "\0", text)
    return textwrap.fill(joined, _WIDTH, subsequent_indent=indent, break_on_hyphens=False).replace("\0", " ")


def summary_html(record: Record) -> str:
    headline, *others = map(escape, _paragraphs(record))
    parts = [f"<p><strong>{headline}</strong></p>", f"<p>{' '.join(others)}</p>"]
    parts.append(_period_table(record).to_html(index=False, max_rows=2 * _PERIODS_SHOWN, border=0))
    for heading, items in _lists(record):
        parts.append(f"<p>{escape(heading)}</p><ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>")
    # Notebooks would read the text between two dollar signs in names as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def verdict(record: Record) -> str:
    count = len(record.violations)
    if not count and serves_nothing(record):
        return "No load is served"
    if record.ac_feasible is None:
        return "Not checked in AC"
    if not count:
        balanced = ", checked as balanced" if record.of_phases else ""
        phases = ", on every phase" if record.options.unbalanced else balanced
        has_inherited = any(INHERITED in note for note in record.notes)
        return f"Every stage holds in AC{phases}" + (", but for limits that were broken as saved" * has_inherited)
    periods = record.violations.period.nunique()
    return f"FAILS the check: {counted(count, 'violation')} in {counted(periods, 'period')}"


def assumptions(record: Record) -> list[str]:
    """List the defaults that were taken, in the options and in the net."""
    options, default = record.options, Options()
    names = ["keep_loads_on", "use_out_of_service", "use_der", "reserve", "period_minutes"]
    if not record.linear_result.is_audit:
        names += ["ac", "method", "solver", "gap"]
    unchanged = [
        f"{name}={getattr(options, name)!r}" for name in names if getattr(options, name) == getattr(default, name)
    ]
    return [*record.notes, *([f"These options are at their defaults: {', '.join(unchanged)}."] if unchanged else [])]


def _paragraphs(record: Record) -> list[str]:
    periods, last = record.periods, record.periods.iloc[-1]
    counts = [counted(len(periods), "period"), counted(last.islands, "island")]
    if record.options.loads_come_with_buses:
        counts.append(counted(record.n_operations, "operation"))
    headline = f"Restoration plan: {', '.join(counts)}."
    served = f"{part_of(last.served_mw, last.demand_mw, 'MW')} ({percent(last.served_percent / 100)})"
    energy = amount(periods.not_served_mwh.sum(), "MWh")
    service = f"In the end the plan serves {served}. The energy not served is {energy}."
    if record.options.is_local:
        service = f"The outage begins with {amount(dark_at_first(record), 'MW')} dark. {service}"
    first_violation = [_first_violation(record, record.violations.iloc[0])] if len(record.violations) else []
    paragraphs = [bad_news(record), f"{headline} {verdict(record)}.", *first_violation]
    paragraphs += [service if periods.demand_mw.any() else "", work_in_words(record), *_optimality(record)]
    return [paragraph for paragraph in paragraphs if paragraph]


def _first_violation(record: Record, violation: Any) -> str:
    at_step = "" if pd.isna(violation.step) else f"That is at step {violation.step}."
    what = in_words(record.net, violation)
    return " ".join(
        filter(None, [f"The first violation is in period {violation.period}: {what}.", at_step, violation.detail])
    )


def _optimality(record: Record) -> list[str]:
    result, objective = record.linear_result, f"The objective is {number(record.objective, 6)}."
    if result.is_audit:
        return [f"{objective} This is the audit of a given list, so nothing was optimised."]
    reached = f"The linear model reaches {number(result.linear_objective, 6)}"
    if math.isfinite(result.bound):
        gap = percent(relative_gap(result.linear_objective, result.bound), 2)
        in_any_order = " in any order of the repairs" * bool(record.repairs)
        reached += f" and cannot pass {number(result.bound, 6)}{in_any_order}, a gap of {gap}"
    lost = share_lost(result.linear_objective, record.objective)
    if record.options.ac == "repair" and lost >= _VISIBLE_LOSS:
        objective = f"The AC repair costs {percent(lost, 2)} of the value. {objective}"
    return [f"{reached}.", f"{objective} {_STATUS[result.status]}"]


def _period_table(record: Record) -> pd.DataFrame:
    periods = record.periods

    def fixed(values: pd.Series, decimals: int) -> pd.Series:
        return values.map(lambda value: "-" if pd.isna(value) else f"{value:.{decimals}f}")

    table = pd.DataFrame({"period": periods.period, "switched": periods.budget_used, "live buses": periods.live_buses})
    table["served MW"] = fixed(periods.served_mw, _decimals(periods.served_mw))
    table["value"] = fixed(periods.value, _decimals(periods.value))
    if record.ac_feasible is not None:
        table["lowest pu"] = fixed(periods.min_vm_pu, 4)
        table["top loading %"] = fixed(periods.max_loading_percent, 1)
        if record.options.unbalanced:
            table["unbalance %"] = fixed(periods.max_unbalance_percent, 2)
        table["violations"] = periods.violations
    return table


def _decimals(values: pd.Series) -> int:
    """Return the number of decimals that shows the largest of `values` with four digits."""
    largest = values.abs().max()
    return max(3 - math.floor(math.log10(largest)), 0) if largest > 0 else 0


def _lists(record: Record) -> list[tuple[str, list[str]]]:
    lists = [
        ("Before the first step (see preparation):", preconditions(record)),
        ("Mind:", warnings(record)),
        ("Assumed:", assumptions(record)),
    ]
    if count := len(record.dark_loads):
        heading = f"{counted(count, 'load is', 'loads are')} not fully served in the end (see dark_loads):"
        lists.insert(0, (heading, _causes(record)))
    return [(heading, items) for heading, items in lists if items]


def _causes(record: Record) -> list[str]:
    """Write a sentence for each of the causes that leave the most power dark, naming the loads of highest weight."""
    groups, namer = by_cause(record.dark_loads), Namer(record.net)
    sentences = []
    for cause, loads in groups[:_CAUSES_SHOWN]:
        elements, missing = list(zip(loads.element_type, loads.element, strict=True)), loads.missing_mw.sum()
        state = f"[lacks|lack] {amount(missing, 'MW', 3)}" if missing else "[is|are] left off"
        sentences.append(f"{namer.sentence(elements, '{} ' + state)}: {cause}.")
    if others := sum(len(loads) for _, loads in groups[_CAUSES_SHOWN:]):
        sentences.append(f"{counted(others, 'more load has', 'more loads have')} other causes.")
    return sentences
