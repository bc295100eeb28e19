"""Finds input errors in a net's structure and branch data. Those of loads and units are found where they are read."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..errors import Fault, InputError, option_fault
from .columns import ColumnReader
from .elements import BRANCH_ENDS, FIXED_TABLES, LOAD_TABLES, SWITCHED_TABLES, UNIT_TABLES
from .network_columns import branch_availability, switch_efforts, voltage_limits

MAX_PERIODS = 2_000
MAX_BUS_PERIODS = 2_000_000

_WINDINGS = ("hv", "mv", "lv")
_POSITIVE = {
    "line": ("parallel",),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"),
    "trafo3w": (*(f"sn_{side}_mva" for side in _WINDINGS), *(f"vn_{side}_kv" for side in _WINDINGS)),
    "impedance": ("sn_mva",),
}
_FINITE = {
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
    "trafo3w": (*(f"{name}_{side}_percent" for name in ("vk", "vkr") for side in _WINDINGS), "pfe_kw", "i0_percent"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
}


def ensure_net(net: object) -> None:
    """Raise an `InputError` unless this is a pandapower net that has buses, and unique integer indices."""
    if not isinstance(net, Mapping) or not isinstance(net.get("bus"), pd.DataFrame):
        remedy = "Load a file first, for example with pandapower.from_json"
        raise InputError([Fault("net", "", (), f"a {type(net).__name__} is not a pandapower net", remedy)])
    faults = []
    for table in ("bus", "switch", *BRANCH_ENDS, *LOAD_TABLES, *UNIT_TABLES, *FIXED_TABLES):
        index = net[table].index if table in net else pd.Index([])
        if not index.is_unique:
            repeated = tuple(index[index.duplicated()].unique())
            faults.append(Fault(table, "index", repeated, "the index repeats", "Give each row an index of its own"))
        elif len(index) and index.inferred_type != "integer":
            faults.append(Fault(table, "index", (), "the index is not made of integers", "Number the rows"))
    if net["bus"].empty:
        faults.append(Fault("bus", "", (), "the net has no bus", "Add buses, loads and a black-start unit"))
    if faults:
        raise InputError(faults)


def ensure_size_allowed(n_buses: int, n_periods: int) -> None:
    if n_periods > MAX_PERIODS or n_buses * n_periods > MAX_BUS_PERIODS:
        problem = (
            f"{n_buses:,} buses over {n_periods:,} periods is past the size limit of "
            f"{MAX_BUS_PERIODS:,} buses times periods, and {MAX_PERIODS:,} periods"
        )
        raise InputError([option_fault("periods", problem, "Give fewer periods or more lines per period")])


def find_network_faults(reader: ColumnReader, use_out_of_service: bool) -> None:
    """Check the data of the buses, branches, shunts and switches, and add what is wrong to the reader's faults."""
    voltage_limits(reader)
    _reject_unless_positive(reader, "bus", "vn_kv", np.ones(reader.size("bus"), bool))
    for table, ends in BRANCH_ENDS.items():
        usable, _ = branch_availability(reader, table, use_out_of_service)
        for end in ends:
            reader.positions(table, end)
        for column in _POSITIVE[table]:
            _reject_unless_positive(reader, table, column, usable)
        for column in _FINITE[table]:
            reader.required(table, column, usable)
        reader.at_least(table, "max_loading_percent", 0, np.inf)
    reader.at_least("line", "max_i_ka", 0, np.inf)
    reader.at_least("line", "df", 0, 1.0)
    derating = reader.number("trafo", "df", 1.0)
    reader.reject("trafo", "df", derating <= 0, "the rating factor is not above 0", "Give 1 for the full rating")
    for table in FIXED_TABLES:
        reader.positions(table, "bus")
        for column in _FINITE[table]:
            reader.required(table, column, reader.in_service(table))
    _find_switch_faults(reader)


def _reject_unless_positive(reader: ColumnReader, table: str, column: str, rows: Array) -> None:
    values = reader.number(table, column)
    wrong = rows & ~(np.isfinite(values) & (values > 0))
    reader.reject(table, column, wrong, "the value is missing or not above 0", "Give a number above 0")


def _find_switch_faults(reader: ColumnReader) -> None:
    kind = reader.net.switch.et.to_numpy(dtype=str)
    unknown = ~np.isin(kind, list(SWITCHED_TABLES))
    reader.reject("switch", "et", unknown, "the switch type is unknown", "Give 'l', 't', 't3' or 'b'")
    reader.positions("switch", "bus")
    reader.flag("switch", "closed", True)
    switch_efforts(reader)
    for letter, table in SWITCHED_TABLES.items():
        reader.positions("switch", "element", table, kind == letter)
