"""The black-start units of a net, and the other generation that may join them."""

import numpy as np

from ..core.arrays import Array
from ..core.grid import Nodes
from ..core.injections import Units, VoltageControl
from ..errors import Fault
from ..options import Options
from .capability import in_per_unit, read_curves
from .columns import ColumnReader
from .elements import UNIT_TABLES, joined, rows_of


def marked_units(reader: ColumnReader) -> tuple[dict[str, Array], bool]:
    """Mark the black-start units of each table, and tell whether they are the default because no row is marked."""
    marked = {table: reader.flag(table, "black_start", False) for table in UNIT_TABLES}
    marked["asymmetric_sgen"][:] = False  # it cannot hold a voltage
    if any(rows.any() for rows in marked.values()):
        return marked, False
    return {table: np.full(reader.size(table), table in ("gen", "ext_grid")) for table in UNIT_TABLES}, True


def read_units(reader: ColumnReader, options: Options) -> dict[str, Array]:
    """Read the units that can take part into one array per property, in MW and with generation positive."""
    marked, by_default = marked_units(reader)
    if options.is_local:
        marked = {table: (rows & (not by_default)) | grid_connections(reader, table) for table, rows in marked.items()}
        by_default = False
    if by_default:
        reader.notes.append("No row is marked black_start, so every gen and ext_grid in service is a unit.")
    columns = joined([_read_table(reader, table, marked[table], options) for table in UNIT_TABLES])
    columns["black_start"] = columns["forms"].copy()  # `forms` is cleared later where another unit is the slack
    columns["may_join_from"] = columns["available_from"].copy()  # `available_from` may be put off where its bus is live
    # Unmarked units may stay off, since the user has not asked for them. An unlimited one never needs to.
    columns["optional"] = columns["forms"] & by_default & np.isfinite(np.minimum(columns["p_max"], columns["s_max"]))
    if not (columns["used"] & columns["forms"]).any():
        remedy = "Set black_start=True on a gen, sgen, storage or ext_grid that is in service, on a bus in service"
        reader.faults.append(Fault("gen", "black_start", (), "the net has no black-start unit in service", remedy))
    # In a local outage, keep all generation for now: whatever turns out to be still running takes part.
    kept = columns["present" if options.is_local else "used"]
    return {name: values[kept] for name, values in columns.items()}


def grid_connections(reader: ColumnReader, table: str) -> Array:
    """Mark the rows that are slacks in the net as it is saved: every ext_grid, and each gen with `slack` set."""
    return reader.flag(table, "slack", False) if table == "gen" else np.full(reader.size(table), table == "ext_grid")


def build_units(
    columns: dict[str, Array], nodes: Nodes, node: Array, p_max_mw: Array, base_mva: float, options: Options
) -> Units:
    """Convert the columns of `read_units` to the grid's `Units`, in per unit and with the reserve taken off."""
    forms, s_max = columns["forms"], columns["s_max"]
    if options.reserve:
        capacity = np.minimum(p_max_mw, s_max)
        p_max_mw = np.where(columns["black_start"] & (capacity > 0), capacity * (1 - options.reserve), p_max_mw)
    energy_base = base_mva * options.period_minutes / 60
    return Units(
        node=node,
        starts_itself=columns["black_start"],
        forms=forms,
        optional=columns["optional"],
        is_grid=columns["is_grid"],
        setpoint=np.nan_to_num(nodes.setpoint[node], nan=1.0),
        p_min=columns["p_min"] / base_mva,
        p_max=p_max_mw / base_mva,
        q_min=columns["q_min"] / base_mva,
        q_max=columns["q_max"] / base_mva,
        s_max=s_max / base_mva,
        q_per_p=columns["q_per_p"],
        curve=in_per_unit(columns["curve"], base_mva),
        available_from=columns["available_from"],
        max_step=columns["max_step"] / base_mva,
        max_energise=np.where(columns["black_start"], columns["max_energise"], 0) / base_mva,
        cranking=columns["cranking"] / base_mva,
        cranking_periods=columns["cranking_periods"],
        energy_out=columns["energy_out"] / energy_base,
        energy_in=columns["energy_in"] / energy_base,
        periods_on_at_start=np.zeros(len(node), dtype=np.int64),
        output_at_start=np.zeros(len(node), dtype=complex),
        controlled_voltage=columns["controlled_voltage"],
        q_room=_q_room(columns, base_mva),
    )


def voltage_control_of(columns: dict[str, Array], base_mva: float) -> VoltageControl:
    everyone, voltage = np.arange(len(columns["bus"])), columns["controlled_voltage"]
    return VoltageControl(everyone, voltage, _q_room(columns, base_mva)).only(~np.isnan(voltage), everyone)


def _q_room(columns: dict[str, Array], base_mva: float) -> Array:
    return np.stack([columns["q_room_down"], columns["q_room_up"]]) / base_mva


def _read_table(reader: ColumnReader, table: str, forms: Array, options: Options) -> dict[str, Array]:
    bus = reader.positions(table, "bus")
    # A unit on a damaged bus takes part, and never gets to run. So a fault that stops them all still has a plan.
    is_damaged = reader.net.bus.index.isin(list((options.damaged or {}).get("bus", ())))
    present = reader.in_service(table) & (reader.in_service("bus") | is_damaged)[bus]
    used = present & (forms | (options.use_der & ~stands_for_the_grid(reader, table)))
    reader.note(table, present & ~used & (not options.is_local), "{} [stays|stay] off, not being marked black_start.")
    cranking = np.where(forms, 0.0, reader.at_least(table, "cranking_p_mw", 0, 0.0))
    setpoint = reader.number(table, "vm_pu", 1.0)
    return {
        **rows_of(reader.net, table, bus),
        **_power_limits(reader, table, used, forms, may_control=present & (options.is_local and table == "gen")),
        **_energy_limits(reader, table, used),
        "present": present,
        "keeps_output": np.zeros_like(used),
        "controlled_voltage": np.full(len(bus), np.nan),
        "q_room_down": np.zeros(len(bus)),
        "q_room_up": np.zeros(len(bus)),
        "used": used,
        "forms": forms,
        "is_grid": (grid_connections if options.is_local else stands_for_the_grid)(reader, table),
        "setpoint": setpoint,
        "available_from": np.maximum(reader.count(table, "available_from", 1), 1),
        "max_step": np.where(forms, reader.at_least(table, "max_step_mw", 0, np.inf), np.inf),
        "max_energise": reader.at_least(table, "max_energise_mva", 0, np.inf),
        "cranking": cranking,
        "cranking_periods": np.where(forms, 0, reader.count(table, "cranking_periods", 1.0 * (cranking > 0))),
    }


def stands_for_the_grid(reader: ColumnReader, table: str) -> Array:
    """Mark the rows that stand for the upstream grid: every ext_grid, and each slack gen with no P or S limit."""
    if table != "gen":
        return grid_connections(reader, table)
    limit = np.minimum(reader.number(table, "max_p_mw", np.inf), reader.number(table, "sn_mva", np.inf))
    return reader.flag(table, "slack", False) & np.isinf(limit)


def set_power(reader: ColumnReader, table: str) -> tuple[Array, Array]:
    """Return the P and Q that the net sets for each unit, before scaling. P is NaN where the net gives none."""
    if table != "asymmetric_sgen":
        return reader.number(table, "p_mw"), reader.number(table, "q_mvar", 0.0)
    p, q = (
        np.sum([reader.number(table, name.format(x), 0.0) for x in "abc"], axis=0) for name in ("p_{}_mw", "q_{}_mvar")
    )
    return p, q


def _power_limits(reader: ColumnReader, table: str, used: Array, forms: Array, may_control: Array) -> dict[str, Array]:
    """Read the limits on P, Q and S. A unit with no rating takes its p_mw for one, unless it stands for the grid."""
    p_min, p_max = reader.number(table, "min_p_mw", -np.inf), reader.number(table, "max_p_mw", np.inf)
    q_min, q_max = reader.number(table, "min_q_mvar", -np.inf), reader.number(table, "max_q_mvar", np.inf)
    reader.ordered(table, "p_mw", p_min, p_max, used)
    reader.ordered(table, "q_mvar", q_min, q_max, used)
    curves = read_curves(reader, table, used | may_control)
    for row in np.flatnonzero([curve is not None for curve in curves]):
        q_min[row], q_max[row] = max(q_min[row], curves[row].q_min.min()), min(q_max[row], curves[row].q_max.max())
    s_max = reader.number(table, "sn_mva", np.inf)
    reader.reject(table, "sn_mva", used & (s_max < 0), "the rating is negative", "Give 0 or more")
    if table == "storage":
        p_min, p_max, q_min, q_max = -p_max, -p_min, -q_max, -q_min
    (p_set, q_set), scaling = set_power(reader, table), reader.number(table, "scaling", 1.0)
    given_p_max = p_max
    if table != "ext_grid":
        # The sn_mva of other generation says nothing of how much sun or wind there is.
        is_slack = reader.flag(table, "slack", False) if table == "gen" else np.zeros_like(used)
        weather = ~forms & ~is_slack & (table != "storage")
        unlimited = used & stands_for_the_grid(reader, table)
        reader.note(table, unlimited, "{} [is a slack|are slacks] with no P or S limit, and so unlimited.")
        unrated = used & ~unlimited & np.isinf(p_max) & (np.isinf(s_max) | weather)
        remedy = "Give max_p_mw, sn_mva or p_mw"
        reader.reject(table, "p_mw", unrated & ~np.isfinite(p_set), "the unit has no rating", remedy)
        rating = np.abs(p_set) if table == "storage" else np.maximum(p_set * np.where(weather, scaling, 1.0), 0.0)
        p_max = np.where(unrated, rating, p_max)
        charging = np.where(forms & (table == "storage"), -np.abs(p_max), 0.0)
        p_min = np.where(np.isinf(p_min), np.minimum(charging, p_max), p_min)
        reader.note(table, unrated & forms, "{} [has|have] no P or S limit, so [its|their] p_mw is the rating.")
    powerless = used & (np.minimum(p_max, s_max) <= 0)
    reader.note(table, powerless, "{} [has|have] a rating of 0 MW or less, and can serve nothing.")
    power_factor = np.divide(q_set, p_set, out=np.zeros(len(p_set)), where=np.abs(p_set) > 0)
    q_is_set = ~forms & np.isinf(q_min) & np.isinf(q_max)
    return {
        "p_min": p_min,
        "p_max": p_max,
        "given_p_max": given_p_max,
        "scaling": scaling,
        "q_min": q_min,
        "q_max": q_max,
        "s_max": s_max,
        "curve": curves,
        "q_per_p": np.where(q_is_set, power_factor, np.nan),
    }


def _energy_limits(reader: ColumnReader, table: str, used: Array) -> dict[str, Array]:
    full, empty = reader.number(table, "max_e_mwh"), reader.number(table, "min_e_mwh", 0.0)
    charge = reader.number(table, "soc_percent")
    limited = used & np.isfinite(full) & ~np.isnan(charge) & (table == "storage")
    reader.ordered(table, "e_mwh", empty, full, limited)
    outside = limited & ((charge < 0) | (charge > 100))
    reader.reject(table, "soc_percent", outside, "the charge is not between 0 and 100", "Give 50 for half full")
    if table == "storage":
        reader.note(table, used & ~limited, "The energy of {} is not limited, for want of soc_percent or max_e_mwh.")
    stored = np.where(limited, full, np.nan) * charge / 100
    return {
        "energy_out": np.where(limited, np.maximum(stored - empty, 0.0), np.inf),
        "energy_in": np.where(limited, full - stored, np.inf),
        "stored_mwh": stored,
    }
