"""Reading pandapower's tables, where a missing column and an empty cell both mean the default."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Net = Any  # a pandapowerNet, which has no type hints
Options = dict[str, Any]  # the keyword arguments of run_blackstart
Element = tuple[str, int]  # a table of the net, and an index in it

UNIT_TABLES = ("ext_grid", "gen", "sgen", "storage")
BRANCH_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}


class UnitLimits(NamedTuple):
    """In MW, Mvar and MVA, with generation positive. A limit that is not given is infinite."""

    p_min: float
    p_max: float
    q_min: float
    q_max: float
    s_max: float


def column(table: pd.DataFrame, name: str, default: float) -> pd.Series:
    if name not in table:
        return pd.Series(default, index=table.index, dtype=float)
    return table[name].astype(float).fillna(default)


def number(row: Any, name: str, default: float) -> float:
    value = row.get(name)
    return default if pd.isna(value) else float(value)


def generation_sign(table: str) -> int:
    """pandapower counts the power of a storage like that of a load."""
    return -1 if table == "storage" else 1


def given_limits(table: str, row: Any) -> UnitLimits:
    p_min, p_max = number(row, "min_p_mw", -np.inf), number(row, "max_p_mw", np.inf)
    q_min, q_max = number(row, "min_q_mvar", -np.inf), number(row, "max_q_mvar", np.inf)
    if table == "storage":
        p_min, p_max, q_min, q_max = -p_max, -p_min, -q_max, -q_min
    return UnitLimits(p_min, p_max, q_min, q_max, number(row, "sn_mva", np.inf))


def voltage_limits(net: Net) -> tuple[pd.Series, pd.Series]:
    """The lowest and the highest voltage of each bus, in pu. pandapower's fillers 0 and 2 mean that none is set."""
    return column(net.bus, "min_vm_pu", 0.9).replace(0.0, 0.9), column(net.bus, "max_vm_pu", 1.1).replace(2.0, 1.1)


def loading_limits(net: Net, table: str) -> pd.Series:
    """The highest loading of each branch, in percent. pandapower's filler 0 means that none is set."""
    return column(net[table], "max_loading_percent", 100.0).replace(0.0, 100.0)
