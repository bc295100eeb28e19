"""The warning that heads a plan which serves nothing or little, with the main cause and what to do about it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..adapter.elements import LOAD_TABLES
from ..core.schedule import share_lost
from ..text import amount, percent
from .dark import TOO_FAR
from .limit_wording import without_values
from .record import Record
from .remedies import join_causes, remedies_for, split_causes
from .violations import NO_ORDER

_LITTLE_PERCENT = 50  # a plan that ends with less than this share of the demand served gets the warning
_COSTLY_REPAIR = 0.25  # so does an AC repair that loses this share of the linear value, far more than losses explain


def serves_nothing(record: Record) -> bool:
    return not (record.periods.served_mw > 0).any()


def dark_at_first(record: Record) -> float:
    """Return the load that is dark in period 0, in MW."""
    demand, share = (
        np.hstack([record.over_time(table, column)[0] for table in LOAD_TABLES]) for column in ("demand_mw", "share")
    )
    return float(np.maximum(demand, 0) @ (1 - share))


def bad_news(record: Record) -> str:
    """Return the warning, or "" for an ordinary plan. An audited list only gets one if it serves nothing."""
    result, last = record.linear_result, record.periods.iloc[-1]
    if not (record.periods.demand_mw > 0).any():
        return "The plan serves nothing, since no load asks for power. Check the loads' p_mw, scaling and in_service."
    lost = 0.0 if result.is_audit else share_lost(result.linear_objective, record.objective)
    groups = by_cause(record.dark_loads)
    sentences = []
    if serves_nothing(record):
        sentences.append("The plan serves nothing")
    elif record.options.is_local:
        at_first, in_the_end = dark_at_first(record), last.demand_mw - last.served_mw
        if in_the_end > (1 - _LITTLE_PERCENT / 100) * at_first > 0 and not result.is_audit:
            sentences.append(f"In the end, {amount(in_the_end, 'MW')} of the outage is still dark")
    elif last.served_percent < _LITTLE_PERCENT and not result.is_audit:
        sentences.append(f"In the end, only {percent(last.served_percent / 100)} of the demand is served")
    no_order = [note.rstrip(".") for note in record.notes if note.startswith(NO_ORDER) and lost >= _COSTLY_REPAIR]
    if sentences and groups and not no_order:
        cause, loads = groups[0]
        is_most = loads.missing_mw.sum() > sum(others.missing_mw.sum() for _, others in groups[1:])
        extent = "" if len(groups) == 1 else "mostly " if is_most else "in part "
        sentences = [f"{sentences[0]}, {extent}because {cause}"]
        sentences += remedies_for(loads.reason.iloc[0], cause)
    if lost >= _COSTLY_REPAIR:
        sentences.append(f"The linear model's plan does not hold in AC, and its repair takes {percent(lost, 0)} of it")
        sentences += no_order
        sentences.append('With ac="check", the plan shows what it breaks')
    if sentences and result.status == "time limit":
        sentences.append("The time limit cut the work short, so a longer one may serve more")
    return " ".join(f"{sentence}." for sentence in sentences if sentence)


def by_cause(dark_loads: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Group the dark loads by their first cause, with the most missing power first. Each group is sorted by weight.

    A group goes by the causes that all its loads share.
    """
    dark = dark_loads.assign(missing_mw=(dark_loads.demand_mw * (1 - dark_loads.share)).clip(lower=0))
    dark = dark.sort_values(["weight", "missing_mw"], ascending=False, kind="stable")
    first_causes = dark.detail.map(lambda detail: _causes_in(without_values(detail))[0])
    groups = [(_shared(loads.detail.unique()), loads) for _, loads in dark.groupby(first_causes)]
    return sorted(groups, key=lambda group: -group[1].missing_mw.sum())


def _shared(details: Sequence[str]) -> str:
    first, *others = (_causes_in(without_values(detail) if len(details) > 1 else detail) for detail in details)
    return join_causes(cause for cause in first if all(cause in causes for causes in others))


def _causes_in(detail: str) -> list[str]:
    """Loads for which the budget is too small differ only in how far away they are."""
    return ["the periods run out first" if cause.startswith(TOO_FAR) else cause for cause in split_causes(detail)]
