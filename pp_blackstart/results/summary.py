"""A plan on one screen."""

import math
import textwrap

from ..options import Options
from ..schedule import relative_gap
from .record import Record

_PERIODS_SHOWN = 12
_WIDTH = 100


def verdict(record: Record) -> str:
    count = len(record.violations)
    if record.ac_feasible is None:
        return "Not checked in AC"
    if not count:
        return "Every stage holds in AC"
    periods = record.violations.period.nunique()
    return f"FAILS the check: {_counted(count, 'violation')} in {_counted(periods, 'period')}"


def _counted(count: float, noun: str) -> str:
    return f"{count:.0f} {noun}{'s' * (int(count) != 1)}"


def assumptions(record: Record) -> list[str]:
    """The defaults that were taken, in the options and in the net."""
    options, default = record.options, Options()
    names = ["keep_loads_on", "use_out_of_service", "use_der", "reserve", "period_minutes"]
    if not math.isnan(record.search.bound):  # an audit solves nothing
        names += ["ac", "method", "solver", "gap"]
    unchanged = [
        f"{name}={getattr(options, name)!r}" for name in names if getattr(options, name) == getattr(default, name)
    ]
    return [*record.notes, *([f"Default options: {', '.join(unchanged)}."] if unchanged else [])]


def summary(record: Record) -> str:
    periods, search, last = record.periods, record.search, record.periods.iloc[-1]
    lines = [
        f"Restoration plan: {_counted(len(periods), 'period')}, {_counted(last.islands, 'island')}. {verdict(record)}.",
        f"Served at the end: {last.served_mw:.4g} of {last.demand_mw:.4g} MW ({last.served_percent:.1f} %). "
        f"Energy not served: {periods.not_served_mwh.sum():.4g} MWh.",
        f"Objective {record.objective:.6g}. Status: {search.status}.",
    ]
    if not math.isnan(search.bound):
        gap = relative_gap(search.linear_objective, search.bound)
        lines.append(f"Linear model: best {search.linear_objective:.6g}, bound {search.bound:.6g}, gap {gap:.2%}.")
    shown = ["period", "budget_used", "live_buses", "served_mw", "value"]
    shown += [] if record.ac_feasible is None else ["min_vm_pu", "max_loading_percent", "violations"]
    lines += [
        "",
        periods[shown].to_string(index=False, max_rows=_PERIODS_SHOWN, float_format="{:.4g}".format, na_rep="-"),
        "",
    ]
    if len(record.dark_loads):
        reasons = ", ".join(f"{count} {reason}" for reason, count in record.dark_loads.reason.value_counts().items())
        lines.append(f"Loads not fully served at the end (dark_loads): {reasons}.")
    lines.append("Assumed:")
    lines += [textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in assumptions(record)]
    return "\n".join(lines)
