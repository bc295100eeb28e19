"""Tests the reason of a dark load by lifting the limits that it names: a new plan must then serve more.

It reads only the words of `detail`, as a user would, in nets whose elements have no names.
"""

import copy
import re
from typing import NamedTuple

import numpy as np

from pp_blackstart import run_blackstart

LIMITS = ("unit limit", "branch limit", "voltage limit", "out of periods")
_ELEMENT = re.compile(r"\b(gen|sgen|storage|ext_grid|line|trafo|switch|bus) (\d+)")
_WIDER = 10
_OF_ALL_BUSES = {"min_vm_pu": 0.7, "max_vm_pu": 1.3, "max_unbalance_percent": 20.0}


class Lift(NamedTuple):
    column: str
    elements: tuple[tuple[str, int | None], ...]


class Outcome(NamedTuple):
    detail: str
    n_loads: int
    serves_more: bool


def lifts_in(detail):
    """The hint at join_islands is left out, so that the limits must prove themselves."""
    causes = re.findall(r"(.*?) \(([a-z_]+)\)(?:, and |$)", detail)
    return tuple(Lift(column, _elements_in(words, column)) for words, column in causes if column != "join_islands")


def _elements_in(words, column):
    """An index of None stands for the whole table, where the words only count the last few."""
    named = [] if column in _OF_ALL_BUSES else _ELEMENT.findall(words)
    return tuple((table, None if "more have" in words else int(index)) for table, index in named)


def outcomes(net, options, plan):
    """Plan once more for each set of limits that the plan's dark loads name. `options` must fix the budget."""
    dark = plan.dark_loads[plan.dark_loads.reason.isin(LIMITS)]
    by_lifts = {}
    for load in dark.itertuples():
        by_lifts.setdefault(lifts_in(load.detail), []).append(load)
    for lifts, loads in by_lifts.items():
        wider, others = copy.deepcopy(net), {**options, "periods": plan.n_periods}
        for lift in lifts:
            _apply(lift, wider, others)
        again = run_blackstart(wider, **others)
        shares = again.dark_loads.set_index(["element_type", "element"]).share
        has_gained = any(shares.get((one.element_type, one.element), 1) > one.share + 1e-4 for one in loads)
        yield Outcome(loads[0].detail, len(loads), has_gained or again.objective > plan.objective * (1 + 1e-4))


def _apply(lift, net, options):
    column = lift.column
    if column in _OF_ALL_BUSES:
        net.bus[column] = _OF_ALL_BUSES[column]
    elif column == "reserve":
        options[column] = 0.0
    elif column.endswith("_per_period"):
        options[column] = options[column] * _WIDER
    elif column == "crews":
        net.line["repair_minutes"] = 0.0
    for table, index in dict.fromkeys(lift.elements) if column not in ("reserve", "crews") else ():
        for row in net[table].index if index is None else [index]:
            _widen(net[table], table, row, column, options)


def _widen(rows, table, index, column, options):
    damaged = options.get("damaged", {})
    if column in ("available_from", "damaged", "effort", "in_service") and index in damaged.get(table, ()):
        rest = damaged[table] if isinstance(damaged[table], dict) else dict.fromkeys(damaged[table])
        options["damaged"] = {**damaged, table: {other: period for other, period in rest.items() if other != index}}
    elif column in ("available_from", "effort"):
        rows.loc[index, column] = 1
    elif column == "in_service":
        rows.loc[index, column] = True
    elif column == "min_p_mw" and table != "storage":
        rows.loc[index, column] = 0.0
    elif column == "soc_percent":
        rows.loc[index, ["soc_percent", "max_e_mwh"]] = 100.0, rows.max_e_mwh[index] * _WIDER
    elif column in ("max_phase_mva", "max_loading_percent"):
        rows.loc[index, column] = 1e4
    elif column in rows and np.isfinite(rows[column][index]):
        rows.loc[index, column] *= _WIDER
