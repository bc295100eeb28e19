"""Checks of a net's structure and branch data. Loads and units are checked where they are read."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..errors import Fault, InputError, option_fault
from ..grid import Array
from .columns import Reader
from .elements import BRANCH_ENDS, FIXED_TABLES, LOAD_TABLES, SWITCHED_TABLES, UNIT_TABLES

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


def check_is_net(net: object) -> None:
    """What must hold before any column can be read."""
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


def check_size(n_buses: int, n_periods: int) -> None:
    if n_periods > MAX_PERIODS or n_buses * n_periods > MAX_BUS_PERIODS:
        problem = (
            f"{n_buses:,} buses over {n_periods:,} periods is past the size limit of "
            f"{MAX_BUS_PERIODS:,} buses times periods, and {MAX_PERIODS:,} periods"
        )
        raise InputError([option_fault("periods", problem, "Give fewer periods or more lines per period")])


def voltage_limits(reader: Reader) -> tuple[Array, Array]:
    """pandapower fills 0 and 2 into the buses that were given no limits."""
    low, high = reader.number("bus", "min_vm_pu", 0.0), reader.number("bus", "max_vm_pu", 2.0)
    low, high = np.where(low == 0, 0.9, np.maximum(low, 0.0)), np.where(high == 2, 1.1, np.minimum(high, 2.0))
    reader.ordered("bus", "vm_pu", low, high, reader.in_service("bus"))
    return low, high


def branch_availability(reader: Reader, table: str, use_out_of_service: bool) -> tuple[Array, Array]:
    """Which branches may be used, and from when. A repair period overrules `in_service`."""
    first = reader.count(table, "available_from", 0)
    repaired = np.isfinite(reader.number(table, "available_from"))
    return reader.in_service(table) | use_out_of_service | (repaired & (first > 1)), np.maximum(first, 1)


def check_network(reader: Reader, use_out_of_service: bool) -> None:
    voltage_limits(reader)
    _check_positive(reader, "bus", "vn_kv", np.ones(reader.size("bus"), bool))
    for table, ends in BRANCH_ENDS.items():
        usable, _ = branch_availability(reader, table, use_out_of_service)
        for end in ends:
            reader.positions(table, end)
        for column in _POSITIVE[table]:
            _check_positive(reader, table, column, usable)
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
    _check_switches(reader)


def _check_positive(reader: Reader, table: str, column: str, rows: Array) -> None:
    values = reader.number(table, column)
    wrong = rows & ~(np.isfinite(values) & (values > 0))
    reader.reject(table, column, wrong, "the value is missing or not above 0", "Give a number above 0")


def _check_switches(reader: Reader) -> None:
    kind = reader.net.switch.et.to_numpy(dtype=str)
    unknown = ~np.isin(kind, list(SWITCHED_TABLES))
    reader.reject("switch", "et", unknown, "the switch type is unknown", "Give 'l', 't', 't3' or 'b'")
    reader.positions("switch", "bus")
    reader.flag("switch", "closed", True)
    for letter, table in SWITCHED_TABLES.items():
        reader.positions("switch", "element", table, kind == letter)
