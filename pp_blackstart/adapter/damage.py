"""Marking elements of a net as damaged."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.grid import NEVER
from ..errors import Fault, InputError
from ..options import is_count, is_number
from .columns import ColumnReader
from .elements import BRANCH_ENDS, DAMAGED_TABLES, LOAD_TABLES, UNIT_TABLES

Damage = dict[str, dict[int, int | None]]
RepairMinutes = dict[str, dict[int, float]]

_REPAIRABLE = (*BRANCH_ENDS, *UNIT_TABLES)
_FORMS = 'Give indices by table, as in {"line": [3, 7]}, or with periods of repair, as in {"line": {3: 5}}'


def clean_damage(net: Any, damaged: Any) -> Damage:
    """Check `damaged`, and return it sorted as {table: {index: period of repair}}, where None means never.

    For each table, `damaged` may give such a mapping, or only indices.
    """
    if not isinstance(damaged, Mapping):
        raise InputError([Fault("damaged", "", (), "it cannot be read", _FORMS)])
    repairs, faults = {}, []
    for table, rows in damaged.items():
        if isinstance(rows, pd.Series):
            remedy = "Give its .tolist() if it holds indices, or its .to_dict() if it holds periods of repair"
            faults.append(Fault("damaged", str(table), (), "a Series can be read in two ways", remedy))
        elif not (is_number(rows) or isinstance(rows, Iterable)):
            faults.append(Fault("damaged", str(table), (), "it cannot be read", _FORMS))
        else:
            pairs = (
                rows.items()
                if isinstance(rows, Mapping)
                else ((i, None) for i in ([rows] if is_number(rows) else rows))
            )
            repairs[table] = list(pairs)
            faults += _faults(net, table, repairs[table])
    if faults:
        raise InputError(faults)
    return {
        table: {int(index): period and int(period) for index, period in sorted(dict(pairs).items())}
        for table, pairs in sorted(repairs.items())
        if pairs
    }


def mark_damage(net: Any, damaged: Any) -> None:
    """Write the damage into `net`, which is left unchanged if the input has a fault.

    Damage is written as `available_from`, so that `use_out_of_service` does not undo it. A period of repair thus also
    brings back a branch that was out of service. A load goes out of service too, so that nothing plans or solves it.
    Its `available_from` then tells it from a load that asks for no power.
    """
    reader = ColumnReader(net)
    for table, periods in clean_damage(net, damaged).items():
        if table in _REPAIRABLE:
            first, rows = reader.number(table, "available_from"), net[table].index.get_indexer(list(periods))
            first[rows] = np.fmax(first[rows], [period or np.inf for period in periods.values()])
            net[table]["available_from"] = first
        elif table == "switch":
            is_stuck = net.switch.index.isin(list(periods))
            given = reader.number("switch", "effort") if "effort" in net.switch else 1.0
            net.switch["effort"] = np.where(is_stuck, np.inf, given)
        else:
            in_service, is_named = reader.in_service(table), net[table].index.isin(list(periods))
            if table in LOAD_TABLES:
                first = reader.number(table, "available_from")
                net[table]["available_from"] = np.where(in_service & is_named, NEVER, first)
            net[table]["in_service"] = in_service & ~is_named


def damaged_loads(reader: ColumnReader, table: str) -> Array:
    """Mark the rows of a load table that `mark_damage` has taken out of service."""
    return ~reader.in_service(table) & (reader.number(table, "available_from", 1) >= NEVER)


def clean_repair_minutes(net: Any, given: Any) -> RepairMinutes:
    """Check `given`, which has the form {branch table: {index: minutes}}, and return it sorted, in plain numbers."""
    if not (isinstance(given, Mapping) and all(isinstance(rows, Mapping) for rows in given.values())):
        remedy = 'Give minutes by table and index, as in {"line": {3: 90}}'
        raise InputError([Fault("repair_minutes", "", (), "it cannot be read", remedy)])
    faults = []
    for table, rows in given.items():
        if table not in BRANCH_ENDS:
            problem, remedy = "crews repair only branches", f"Give it only for {', '.join(BRANCH_ENDS)}"
            faults.append(Fault(str(table), "repair_minutes", tuple(rows), problem, remedy))
        elif missing := tuple(index for index in rows if not is_number(index) or index not in net[table].index):
            faults.append(
                Fault(table, "index", missing, "the branch to repair is missing from the net", "Give its index")
            )
        elif wrong := tuple(index for index, minutes in rows.items() if not (is_number(minutes) and minutes >= 0)):
            problem = "the value is negative, or is not a number"
            faults.append(Fault(table, "repair_minutes", wrong, problem, "Give 0 or more minutes"))
    if faults:
        raise InputError(faults)
    return {
        table: {int(index): float(minutes) for index, minutes in sorted(rows.items())}
        for table, rows in sorted(given.items())
        if rows
    }


def mark_repair_minutes(net: Any, given: Any) -> None:
    """Write the repair times into `net`, which is left unchanged if the input has a fault."""
    for table, minutes in clean_repair_minutes(net, given).items():
        cells = net[table].get("repair_minutes", pd.Series(np.nan, net[table].index))
        net[table]["repair_minutes"] = pd.Series(cells.to_dict() | minutes)  # odd cells stay, for the checks to report


def mark_repairs(net: Any, periods: Damage) -> None:
    """Write into `net` the periods from which these damaged branches are available again."""
    reader = ColumnReader(net)
    for table, by_index in periods.items():
        first, in_service = reader.number(table, "available_from"), reader.in_service(table)
        rows = net[table].index.get_indexer(list(by_index))
        first[rows] = list(by_index.values())
        in_service[rows] |= first[rows] <= 1  # only a later period overrules in_service
        net[table]["available_from"], net[table]["in_service"] = first, in_service


def with_damage(net: Any, damaged: Any, repair_periods: Damage | None = None) -> Any:
    """Return the net with its damage and repairs marked. `net` is not changed, and shares its other tables with it."""
    if damaged is None and not repair_periods:
        return net
    marked, damage = copy.copy(net), clean_damage(net, damaged or {})
    for table in {*damage, *(repair_periods or ())}:
        marked[table] = net[table].copy()
    mark_damage(marked, damage)
    mark_repairs(marked, repair_periods or {})
    return marked


def with_own_periods(net: Any, damage: Damage) -> Damage:
    """Fill in the periods of repair that the net itself gives, so that those branches are not left to the crews."""
    kept = {table: dict(periods) for table, periods in damage.items()}
    for table in damage.keys() & BRANCH_ENDS.keys():
        own = pd.Series(ColumnReader(net).number(table, "available_from"), net[table].index)
        kept[table] |= {i: int(own[i]) for i, period in damage[table].items() if not period and 1 < own[i] < NEVER}
    return kept


def _faults(net: Any, table: str, pairs: list[tuple[Any, Any]]) -> list[Fault]:
    if table not in DAMAGED_TABLES:
        remedy = f"Choose from {', '.join(DAMAGED_TABLES)}"
        return [Fault("damaged", str(table), (), "this table cannot be damaged", remedy)]
    # True equals 1, so a mask would pass for the indices 0 and 1.
    if unreadable := [index for index, _ in pairs if not is_number(index)]:
        return [Fault("damaged", table, (), f"{unreadable[0]!r} is not an index", "Give whole numbers")]
    faults = []
    if missing := tuple(int(index) for index, _ in pairs if index not in net[table].index):
        faults.append(Fault(table, "index", missing, "the damaged element is missing from the net", "Give its index"))
    if wrong := tuple(i for i, period in pairs if not (period is None or (is_count(period) and table in _REPAIRABLE))):
        remedy = "Give a whole period of at least 1 for a branch or unit, or none"
        faults.append(Fault(table, "available_from", wrong, "the period of repair is not allowed", remedy))
    return faults
