"""Marking elements of a net as damaged."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .adapter.columns import Reader
from .adapter.elements import BRANCH_ENDS, LOAD_TABLES, UNIT_TABLES
from .errors import Fault, InputError
from .options import is_count

_REPAIRABLE = (*BRANCH_ENDS, *UNIT_TABLES)


def mark_damage(net: Any, damaged: Mapping[str, Any]) -> None:
    """`damaged` has, by table, some indices, or a mapping from index to the period of repair (None for never).

    Changes `net`, unless it raises. Damage is written as `available_from`, so that `use_out_of_service` does not
    undo it. A period of repair also brings back a branch that was out of service.
    """
    if not isinstance(damaged, Mapping):
        raise InputError([Fault("damaged", "", (), "it is not a dict", 'Give, for example, {"line": [3, 7]}')])
    repairs = {table: _repair_periods(rows) for table, rows in damaged.items()}
    faults = [fault for table, periods in repairs.items() for fault in _faults(net, table, periods)]
    if faults:
        raise InputError(faults)
    reader = Reader(net)
    for table, periods in repairs.items():
        rows = net[table].index.get_indexer(list(periods))
        if table in _REPAIRABLE:
            first = reader.number(table, "available_from")
            repaired = np.array([np.inf if period is None else period for period in periods.values()], dtype=float)
            first[rows] = np.fmax(first[rows], repaired)
            net[table]["available_from"] = first
        else:
            net[table]["in_service"] = reader.in_service(table) & ~net[table].index.isin(list(periods))


def _repair_periods(rows: Any) -> dict[Any, Any]:
    if hasattr(rows, "items") and not hasattr(rows, "dtype"):
        return dict(rows.items())
    return dict.fromkeys(np.atleast_1d(rows if np.isscalar(rows) else list(rows)).tolist())


def _faults(net: Any, table: str, periods: dict[Any, Any]) -> list[Fault]:
    tables = (*_REPAIRABLE, "bus", *LOAD_TABLES)
    if table not in tables:
        return [Fault("damaged", str(table), (), "this table cannot be damaged", f"Choose from {', '.join(tables)}")]
    faults = []
    if missing := tuple(index for index in periods if index not in net[table].index):
        faults.append(Fault(table, "index", missing, "the damaged element is missing from the net", "Give its index"))
    wrong = tuple(
        i for i, period in periods.items() if period is not None and not (is_count(period) and table in _REPAIRABLE)
    )
    if wrong:
        remedy = "Give a whole period of at least 1 for a branch or unit, or None"
        faults.append(Fault(table, "available_from", wrong, "the period of repair is not allowed", remedy))
    return faults
