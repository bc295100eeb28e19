"""The N-1 table: each branch fails by itself, and the net is switched to supply what it can."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.columns import ColumnReader
from ..adapter.elements import BRANCH_ENDS
from ..adapter.faults import ensure_net
from ..adapter.names import names_of
from ..errors import InputError, option_fault
from .run import run_study
from .scenario import Scenario

_TABLES = (*BRANCH_ENDS, "bus")
_FIRST_COLUMNS = ["interrupted_mw", "dark_mw", "n_operations", "ac_feasible"]


def n_minus_1(net: Any, tables: str | Iterable[str] = ("line", "trafo", "trafo3w"), **options: Any) -> pd.DataFrame:
    """A row for a fault on each element in service: the load that it interrupts, what stays dark, and the operations.

    It is `run_study` with `outage="local"`, and has all its columns after those of the element.

    Args:
        net: A pandapower net. It is never changed.
        tables: Those whose elements fail: "line", "trafo", "trafo3w", "impedance" or "bus".
        **options: Those of `run_study`, such as `workers`, `checkpoint` or `operations_per_period`.
    """
    ensure_net(net)
    tables = list(dict.fromkeys([tables] if isinstance(tables, str) else tables))
    if unknown := [table for table in tables if table not in _TABLES]:
        raise InputError(
            [option_fault("tables", f"{unknown[0]!r} is not allowed", f"Choose from {', '.join(_TABLES)}")]
        )
    if options.setdefault("outage", "local") != "local":
        raise InputError([option_fault("outage", "an N-1 table is about local outages", "Leave it out")])
    reader = ColumnReader(net)
    faults = [(table, int(index)) for table in tables for index in net[table].index[reader.in_service(table)]]
    results = run_study(
        net, [Scenario({table: [index]}, name=f"{table} {index}") for table, index in faults], **options
    )
    kinds, indices = [table for table, _ in faults], [index for _, index in faults]
    elements = {
        "element_type": kinds,
        "element": np.array(indices, dtype=np.int64),
        "name": names_of(net, kinds, indices),
    }
    table = results.assign(**elements)
    return table[[*elements, *_FIRST_COLUMNS, *results.columns.drop(_FIRST_COLUMNS)]]
