"""Planning again from a period of an earlier plan."""

import copy
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from .adapter.columns import ColumnReader
from .adapter.damage import mark_damage
from .adapter.elements import BRANCH_ENDS, LOAD_TABLES, UNIT_TABLES
from .adapter.resume import StartState
from .core.grid import Array
from .options import Options, is_list
from .pipeline import plan_restoration
from .results.record import Record


def replan(record: Record, period: int, damaged: Mapping[str, Any], given: Mapping[str, Any]) -> Record:
    net = copy.deepcopy(record.net)
    start = _start(record, period)
    _move_clock(net, record, period, start)
    mark_damage(net, damaged)
    again = plan_restoration(net, _options(record, period, given), start)
    note = f"Period 0 is period {period} of an earlier plan."
    still_to_do = record.actions[record.actions.period > period].reset_index(drop=True)
    return replace(
        again, notes=(note, *again.notes), earlier_actions=still_to_do.assign(period=still_to_do.period - period)
    )


def _start(record: Record, period: int) -> StartState:
    def now(table: str, column: str) -> Array:
        return np.nan_to_num(record.over_time(table, column)[period])

    output = {table: now(table, "p_linear_mw") + 1j * now(table, "q_linear_mvar") for table in UNIT_TABLES}
    return StartState(
        live={
            "switch": now("switch", "closed") > 0,
            **{table: now(table, "live") > 0 for table in ("bus", *BRANCH_ENDS)},
        },
        shares={table: record.over_time(table, "share")[: period + 1] for table in LOAD_TABLES},
        periods_on={table: record.over_time(table, "started")[: period + 1].sum(axis=0) for table in UNIT_TABLES},
        slack={table: now(table, "slack") for table in UNIT_TABLES},
        output_mva={**output, "storage": -output["storage"]},
    )


def _move_clock(net: Any, record: Record, period: int, start: StartState) -> None:
    """Count repairs from the new period 0, and take the switches and the batteries as they are then."""
    reader = ColumnReader(net)
    for table in (*BRANCH_ENDS, *UNIT_TABLES):
        first = reader.number(table, "available_from")
        if np.isfinite(first).any():
            if table in BRANCH_ENDS:
                net[table]["in_service"] = reader.in_service(table) | (np.isfinite(first) & (first > 1))
            net[table]["available_from"] = np.maximum(first - period, 1)
    net.switch["closed"] = start.live["switch"]
    if "storage" in record.elements:
        full, before = reader.number("storage", "max_e_mwh"), reader.number("storage", "soc_percent")
        stored = record.over_time("storage", "e_mwh")[period]
        known = net.storage.index.isin(record.elements["storage"].storage) & (full > 0) & np.isfinite(stored)
        net.storage["soc_percent"] = np.where(known, np.clip(100 * stored / np.where(known, full, 1), 0, 100), before)


def _options(record: Record, period: int, given: Mapping[str, Any]) -> Options:
    """The earlier options, for the periods left. The horizon is chosen anew unless a list of budgets sets it."""
    earlier = record.options
    budgets = record.periods.budget.tolist()
    rest = (
        budgets[period:]
        if is_list(earlier.budget) and period < len(budgets) and "periods" not in given
        else budgets[-1]
    )
    kept = {field.name: getattr(earlier, field.name) for field in fields(earlier)}
    kept |= {"lines_per_period": None, "switches_per_period": None, "periods": None}
    if record.linear_result.is_audit:
        kept["ac"] = Options().ac  # an audit only checks, but the new plan is the optimiser's
    if not {"lines_per_period", "switches_per_period"} & set(given):
        kept[earlier.budget_name] = rest
    if earlier.profiles:
        kept["profiles"] = {
            key: pd.DataFrame(frame.iloc[min(period, len(frame) - 1) :]) for key, frame in earlier.profiles.items()
        }
    return Options.of({**kept, **given})
