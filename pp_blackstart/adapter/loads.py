"""Reads the loads of a net from its tables load, asymmetric_load and motor."""

import numpy as np

from ..core.arrays import Array
from ..core.injections import Loads
from ..options import Options
from .columns import ColumnReader
from .damage import damaged_loads
from .elements import LOAD_TABLES, joined, rows_of
from .stored_options import physics_of


def read_loads(reader: ColumnReader, options: Options) -> dict[str, Array]:
    """Read all load tables into one array per property, in MW and Mvar. A load out of service has no demand."""
    columns = joined([_read_table(reader, table, options) for table in LOAD_TABLES])
    unweighted = sum(np.isnan(reader.number(table, "weight")).sum() for table in LOAD_TABLES)
    reader.note_count(unweighted, "load", "loads", "{} [has|have] no weight, and [counts|count] 1 per MW.")
    return columns


def build_loads(columns: dict[str, Array], node: Array, demand_mva: Array, base_mva: float) -> Loads:
    """Convert the columns of `read_loads` to the grid's `Loads`, in per unit. `demand_mva` is [period, load]."""
    cold_periods, periods = columns["cold_periods"], np.arange(len(demand_mva))[:, None]
    return Loads(
        node=node,
        demand=demand_mva / base_mva,
        weight=columns["weight"] * base_mva,
        min_share=np.where(columns["discrete"], np.ceil(columns["min_share"]), columns["min_share"]),
        discrete=columns["discrete"],
        cold_factor=columns["cold_factor"],
        cold_periods=cold_periods,
        impedance_part=columns["impedance_part"],
        current_part=columns["current_part"],
        share_at_start=np.zeros(len(node)),
        share_held=np.zeros(len(node)),
        is_avoided=np.zeros(len(node), dtype=bool),
        warm_share=(periods > cold_periods).astype(float),
    )


def damaged_demand(reader: ColumnReader, load_power: Array | None) -> Array:
    """Return what the damaged loads ask for, in MVA, as [period, load] or as one row for all periods.

    The planners never see it. `load_power` is that of the table load, if a profile changes it.
    """
    parts = []
    for table in LOAD_TABLES:
        is_damaged = damaged_loads(reader, table)
        has_profile = table == "load" and load_power is not None
        power = load_power if has_profile else _rated_power(reader, table, is_damaged)
        demand = np.where(is_damaged, power * reader.required(table, "scaling", is_damaged, 1.0), 0j)
        parts.append(np.broadcast_to(demand, (1 if load_power is None else len(load_power), len(is_damaged))))
    return np.hstack(parts)


def _read_table(reader: ColumnReader, table: str, options: Options) -> dict[str, Array]:
    in_service = reader.in_service(table)
    scaling = reader.required(table, "scaling", in_service, 1.0)
    min_share = reader.number(table, "min_share", float(options.loads_come_with_buses))
    outside = (min_share < 0) | (min_share > 1)
    reader.reject(table, "min_share", outside, "the share is not between 0 and 1", "Give 0.3 for 30 %")
    demand = _rated_power(reader, table, in_service) * scaling * in_service
    cold_factor = np.where(demand.real < 0, 1.0, reader.at_least(table, "cold_load_factor", 1, 1.0))
    impedance_part, current_part = _voltage_dependence(reader, table)
    return {
        **rows_of(reader.net, table, reader.positions(table, "bus")),
        "in_service": in_service,
        "scaling": scaling,
        "demand": demand,
        "weight": reader.at_least(table, "weight", 0, 1.0),
        "min_share": np.where(in_service & ~outside, min_share, 0.0),
        "discrete": reader.flag(table, "discrete", False),
        "cold_factor": cold_factor,
        "cold_periods": np.where(cold_factor > 1, reader.count(table, "cold_load_periods", 1), 0),
        "impedance_part": impedance_part,
        "current_part": current_part,
    }


def _rated_power(reader: ColumnReader, table: str, rows: Array) -> Array:
    if table == "load":
        return reader.required(table, "p_mw", rows) + 1j * reader.required(table, "q_mvar", rows)
    if table == "asymmetric_load":
        p, q = ([reader.required(table, name.format(x), rows) for x in "abc"] for name in ("p_{}_mw", "q_{}_mvar"))
        return np.sum(p, axis=0) + 1j * np.sum(q, axis=0)
    efficiency, cos_phi = reader.number(table, "efficiency_percent", 100.0), reader.number(table, "cos_phi")
    no_efficiency, no_factor = ~(efficiency > 0), ~((cos_phi > 0) & (cos_phi <= 1))
    reader.reject(table, "efficiency_percent", rows & no_efficiency, "the value is not above 0", "Give 90 for 90 %")
    reader.reject(table, "cos_phi", rows & no_factor, "the value is missing or out of range", "Give above 0, up to 1")
    shaft = reader.required(table, "pn_mech_mw", rows) * reader.required(table, "loading_percent", rows, 100.0)
    active = shaft / np.where(no_efficiency, 100.0, efficiency)
    return active + 1j * np.abs(active) * np.tan(np.arccos(np.where(no_factor, 1.0, cos_phi)))


def _voltage_dependence(reader: ColumnReader, table: str) -> tuple[Array, Array]:
    part = {(x, y): reader.number(table, f"const_{x}_{y}_percent", 0.0) / 100 for x in "zi" for y in "pq"}
    for y in "pq":
        problem = f"with const_i_{y}_percent it is more than 100 %"
        reader.reject(table, f"const_z_{y}_percent", part["z", y] + part["i", y] > 1 + 1e-12, problem, "Lower either")
    if not physics_of(reader.net)["voltage_depend_loads"]:
        part = {key: 0 * values for key, values in part.items()}
    return part["z", "p"] + 1j * part["z", "q"], part["i", "p"] + 1j * part["i", "q"]
