"""Columns of buses and branches that several parts read, and must read alike."""

import numpy as np

from ..core.arrays import Array
from ..core.grid import NEVER
from .columns import ColumnReader


def voltage_limits(reader: ColumnReader) -> tuple[Array, Array]:
    """Read the buses' voltage limits in pu. pandapower's fillers for no limit, 0 and 2, become 0.9 and 1.1."""
    low, high = reader.number("bus", "min_vm_pu", 0.0), reader.number("bus", "max_vm_pu", 2.0)
    low, high = np.where(low == 0, 0.9, np.maximum(low, 0.0)), np.where(high == 2, 1.1, np.minimum(high, 2.0))
    reader.ordered("bus", "vm_pu", low, high, reader.in_service("bus"))
    return low, high


def branch_availability(reader: ColumnReader, table: str, use_out_of_service: bool) -> tuple[Array, Array]:
    """Return which branches may be used, and from which period. A period of repair overrules `in_service`."""
    first = reader.count(table, "available_from", 0)
    repaired = np.isfinite(reader.number(table, "available_from"))
    return reader.in_service(table) | use_out_of_service | (repaired & (first > 1)), np.maximum(first, 1)


def normally_closed(reader: ColumnReader) -> Array:
    """Read the switches' normal state from `normally_closed`, or from `closed` where that is empty."""
    normal = reader.flag_or_unknown("switch", "normally_closed")
    return np.where(np.isnan(normal), reader.flag("switch", "closed", True), normal != 0)


def switch_efforts(reader: ColumnReader) -> Array:
    effort = reader.number("switch", "effort", 1.0)
    remedy = "Give the number of operations that it counts as, or infinity for a switch that is stuck"
    reader.reject("switch", "effort", effort < 0, "the value is negative", remedy)
    return np.where(effort >= NEVER, np.inf, effort)  # pandapower's JSON files cannot hold infinity
