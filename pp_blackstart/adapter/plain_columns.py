"""Columns in the plain NumPy types that runpp needs.

Importers, spreadsheets and `pd.concat` leave numbers and flags in columns of objects or of pandas' nullable types.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from pandapower.network_structure import get_structure_dict

from ..core.arrays import Array
from .columns import ColumnReader
from .elements import BRANCH_ENDS, FIXED_TABLES, LOAD_TABLES, UNIT_TABLES

_TABLES = ("bus", "switch", *BRANCH_ENDS, *LOAD_TABLES, *UNIT_TABLES, *FIXED_TABLES)
# runpp also reads these where they exist, though an empty net does not have them.
_OPTIONAL_NUMBERS = (
    *("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "min_vm_pu", "max_vm_pu", "max_loading_percent"),
    *("temperature_degree_celsius", "alpha", "leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"),
    *("tap2_pos", "tap2_neutral", "tap2_step_percent", "tap2_step_degree"),
)
_TRUE_IF_EMPTY = ("in_service", "closed")
_UNREAD = ("controllable", "current_source")  # flags that a power flow does not read


def plain_columns(reader: ColumnReader) -> dict[tuple[str, str], Array]:
    """Convert the columns that have another type, and return them by (table, column). Unreadable cells are faults."""
    plain = {}
    for table, column, kind in _misfits(reader):
        if kind == "b":
            plain[table, column] = reader.flag(table, column, column in _TRUE_IF_EMPTY)
            continue
        values = reader.number(table, column)
        is_whole = kind in "iu" and np.isfinite(values).all() and (values == values.round()).all()
        plain[table, column] = values.astype(np.int64) if is_whole else values
    return plain


def is_number_column(table: str, column: str) -> bool:
    return _kinds()[table].get(column) == "f"


def _misfits(reader: ColumnReader) -> Iterator[tuple[str, str, str]]:
    for table, kinds in _kinds().items():
        for column, dtype in reader.net[table].dtypes.items() if reader.size(table) else ():
            kind = kinds.get(column)
            if kind and not (isinstance(dtype, np.dtype) and dtype.kind in ("b" if kind == "b" else "fiu")):
                yield table, column, kind


@cache
def _kinds() -> dict[str, dict[str, str]]:
    """Return NumPy's kind of each column that runpp needs plain, by table and column: flag, float or integer."""
    structure, kinds = get_structure_dict(), {}
    for table in _TABLES:
        # pandapower's own nullable columns have a type of pandas, or its name with a capital, and stay as they are.
        plain = {name: kind for name, kind in structure[table].items() if isinstance(kind, str) and kind.islower()}
        own = {name: np.dtype(kind).kind for name, kind in plain.items() if kind not in ("boolean", "string")}
        own = {name: kind for name, kind in own.items() if kind in "bfiu" and name not in _UNREAD}
        kinds[table] = dict.fromkeys(_OPTIONAL_NUMBERS, "f") | own
    return kinds
