"""The kinds of pandapower element, by the part that they play in a restoration."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array

BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "bus"}
LOAD_TABLES = ("load", "asymmetric_load", "motor")
UNIT_TABLES = ("ext_grid", "gen", "sgen", "storage", "asymmetric_sgen")
ASYMMETRIC_TABLES = ("asymmetric_load", "asymmetric_sgen")
DAMAGED_TABLES = (*BRANCH_ENDS, *UNIT_TABLES, "bus", *LOAD_TABLES, "switch")
FIXED_TABLES = ("shunt", "ward", "xward")
KEPT_OFF_TABLES = (
    *("dcline", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
    *("bus_dc", "line_dc", "load_dc", "source_dc", "controller"),
)


@dataclass(frozen=True)
class ElementRows:
    """Where the loads or the units are in the pandapower net. Every array has an entry for each of them."""

    table: Array
    row: Array  # position in the table
    index: Array  # its label in the table's index
    bus: Array  # position in net.bus

    def __len__(self) -> int:
        return len(self.row)

    def of(self, table: str) -> Array:
        return np.flatnonzero(self.table == table)


def our_tables(net: Any) -> list[str]:
    """List the result tables that an earlier run has left in a net."""
    return [name for name in net if name.startswith("res_") and name.endswith("_blackstart")]


def rows_of(net: Any, table: str, bus: Array) -> dict[str, Array]:
    return {
        "table": np.full(len(bus), table, dtype="U16"),
        "row": np.arange(len(bus)),
        "index": net[table].index.to_numpy(dtype=np.int64),
        "bus": bus,
    }


def joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def split_rows(columns: dict[str, Array]) -> ElementRows:
    return ElementRows(columns["table"], columns["row"], columns["index"], columns["bus"])
