"""Planning again from a period of an earlier plan."""

import copy
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from .adapter.columns import ColumnReader
from .adapter.crews import periods_of
from .adapter.damage import Damage, clean_damage, clean_repair_minutes, mark_damage, mark_repair_minutes, mark_repairs
from .adapter.elements import BRANCH_ENDS, LOAD_TABLES, UNIT_TABLES
from .adapter.network_columns import normally_closed
from .adapter.resume import EarlierState
from .adapter.saved_state import remember_the_saved_state
from .core.arrays import Array
from .crews.resuming import begun_by, crew_at, new_damage, under_way, with_work_left
from .errors import InputError
from .options import BUDGETS, Options, is_list
from .pipeline import plan_restoration
from .results.record import Record


def replan(
    record: Record, period: int, damaged: Mapping[str, Any], repair_minutes: Mapping[str, Any], given: Mapping[str, Any]
) -> Record:
    net, now = copy.deepcopy(record.net), period * record.options.period_minutes
    named, minutes = clean_damage(net, damaged), clean_repair_minutes(net, repair_minutes)
    repairs = with_work_left(record.repairs, period, now, minutes, named)
    damage, start = new_damage(named, repairs, now), _start(record, period)
    has_news = bool(named or minutes or given)
    options = replace(_options(record, period, given, has_news), damaged=_still_damaged(record, damage))
    if faults := list(options.faults()):
        raise InputError(faults)
    lost = {(table, index) for table, indices in damage.items() for index in indices}
    kept = under_way(repairs, now, options.period_minutes, lost)

    if options.is_local and record.options.is_local:
        remember_the_saved_state(net)
    mark_damage(net, record.options.damaged or {})
    mark_repairs(net, periods_of(begun_by(repairs, now)))
    _move_clock(net, record, period, start)
    mark_repairs(net, periods_of(kept))
    mark_damage(net, damage)
    mark_repair_minutes(net, repair_minutes)
    crews = [crew_at(crew, repairs, now, lost) for crew in record.crews]
    if is_list(given.get("crews")):  # those that are not at work are where the new list says
        crews = [crew if crew.free_minute else crew._replace(place=None) for crew in crews]
    ahead = () if has_news else tuple(_start(record, later) for later in range(period + 1, len(record.periods) + 1))
    again = plan_restoration(net, options, replace(start, crews=tuple(crews), ahead=ahead))
    note = f"Period 0 is period {period} of an earlier plan."
    still_to_do = record.actions[record.actions.period > period].reset_index(drop=True)
    return replace(
        again,
        notes=(note, *again.notes),
        repairs=(*kept, *again.repairs),
        earlier_actions=still_to_do.assign(period=still_to_do.period - period),
    )


def _still_damaged(record: Record, new: Damage) -> Damage | None:
    """Return the option `damaged` for the new plan. It repeats the old buses, which the net shows as out of service."""
    buses = {**(record.options.damaged or {}).get("bus", {}), **new.get("bus", {})}
    return {**new, **({"bus": buses} if buses else {})} or None


def _start(record: Record, period: int) -> EarlierState:
    def now(table: str, column: str) -> Array:
        return np.nan_to_num(record.over_time(table, column)[period])

    def so_far(table: str, column: str) -> Array:
        return record.over_time(table, column)[: period + 1]

    def given(table: str) -> Array:
        """Period 0 has no power flow. But what a local outage has left running gives the same in every period."""
        p, q = (np.nan_to_num(record.over_time(table, column)) for column in ("p_linear_mw", "q_linear_mvar"))
        return (p + 1j * q)[period] if period else (p + 1j * q)[1] * keeps_output[table]

    keeps_output = {table: _has_kept_its_output(record, table) for table in UNIT_TABLES}
    output = {table: given(table) for table in UNIT_TABLES}
    live = {table: now(table, "live") > 0 for table in ("bus", *BRANCH_ENDS)}
    if record.options.is_local:  # a branch that is its own switch may be closed while it is dark
        for table in filter(record.elements.__contains__, BRANCH_ENDS):
            in_service = record.changes.columns[table, "in_service"]
            live[table] = live[table] | in_service[min(period, len(in_service) - 1)]
    return EarlierState(
        live={"switch": now("switch", "closed") > 0, **live},
        shares={table: so_far(table, "share") for table in LOAD_TABLES},
        periods_on={table: so_far(table, "started").sum(axis=0) * now(table, "started") for table in UNIT_TABLES},
        slack={table: now(table, "slack") for table in UNIT_TABLES},
        output_mva={**output, "storage": -output["storage"]},
        keeps_output=keeps_output,
    )


def _has_kept_its_output(record: Record, table: str) -> Array:
    output = record.over_time(table, "p_linear_mw")[1:]
    ran_at_first = (record.over_time(table, "started") > record.over_time(table, "slack"))[0]
    return ran_at_first & (output == output[0]).all(axis=0) & (record.over_time(table, "black_start")[0] == 0)


def _move_clock(net: Any, record: Record, period: int, start: EarlierState) -> None:
    """Count repairs from the new period 0, and take the switches and the batteries as they are then."""
    reader = ColumnReader(net)
    for table in (*BRANCH_ENDS, *UNIT_TABLES):
        first = reader.number(table, "available_from")
        if np.isfinite(first).any():
            if table in BRANCH_ENDS:
                net[table]["in_service"] = reader.in_service(table) | (np.isfinite(first) & (first > 1))
            net[table]["available_from"] = np.maximum(first - period, 1)
    net.switch["normally_closed"] = normally_closed(reader)
    net.switch["closed"] = start.live["switch"]
    if "storage" in record.elements:
        full, before = reader.number("storage", "max_e_mwh"), reader.number("storage", "soc_percent")
        stored = record.over_time("storage", "e_mwh")[period]
        known = net.storage.index.isin(record.elements["storage"].storage) & (full > 0) & np.isfinite(stored)
        net.storage["soc_percent"] = np.where(known, np.clip(100 * stored / np.where(known, full, 1), 0, 100), before)


def _options(record: Record, period: int, given: Mapping[str, Any], has_news: bool) -> Options:
    """Keep the earlier options for the periods left. The horizon is chosen anew unless a list of budgets sets it.

    But load that is on must be carried to the end, so a later peak or an empty battery would cost load from the start.
    With either of those and no news, the plan ends when the earlier one did.
    """
    earlier = record.options
    budgets = record.periods.budget.tolist()
    rest = (
        budgets[period:]
        if is_list(earlier.budget) and period < len(budgets) and "periods" not in given
        else budgets[-1]
    )
    kept = {field.name: getattr(earlier, field.name) for field in fields(earlier)}
    kept |= dict.fromkeys((*BUDGETS, "periods"))
    if record.linear_result.is_audit:
        kept["ac"] = Options().ac  # an audit only checks, but the new plan is the optimiser's
    if not set(BUDGETS) & set(given) and not (earlier.is_local and earlier.budget is None):
        kept[earlier.budget_name] = rest
    has_a_battery = "storage" in record.elements and record.elements["storage"].e_mwh.notna().any()
    if (earlier.profiles or has_a_battery) and not has_news and period < len(budgets):
        kept["periods"] = len(budgets) - period
    if earlier.profiles:
        kept["profiles"] = {
            key: pd.DataFrame(frame.iloc[min(period, len(frame) - 1) :]) for key, frame in earlier.profiles.items()
        }
    return Options.of({**kept, **given})
