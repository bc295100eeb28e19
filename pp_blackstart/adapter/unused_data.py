"""Notes the data in a net that has no effect on the plan, though the user may expect it to."""

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .columns import ColumnReader

_STEPPED_CHANGERS = ("Ratio", "Symmetrical", "Ideal")


def note_unused_data(reader: ColumnReader) -> None:
    for table, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        _note_taps(reader, table, tap)
    _note_switches(reader)
    low, high = reader.number("gen", "min_vm_pu", 0.0), reader.number("gen", "max_vm_pu", 2.0)
    limited = reader.in_service("gen") & ((low > 0) | (high < 2))  # 0 and 2 are pandapower's fillers
    reader.note("gen", limited, "The min_vm_pu and max_vm_pu of {} are not used. Those of the buses are.")
    if reader.size("protection"):
        reader.notes.append("The protection table is not used, so no relay or fuse trips in the plan.")


def note_unused_phase_data(reader: ColumnReader) -> None:
    """Note the columns that runpp_3ph uses, and that a plan phase by phase does not."""

    def has(table: str, *columns: str) -> Array:
        values = np.array([reader.number(table, column, 0.0) for column in columns])
        return reader.in_service(table) & values.any(axis=0)

    # runpp_3ph needs all four. The first two alone are short-circuit data, which no power flow uses.
    stiff = "The s_sc_max_mva, rx_max, x0x_max and r0x0_max of {} are not used: the grid holds each phase's voltage."
    reader.note("ext_grid", has("ext_grid", "x0x_max", "r0x0_max"), stiff)
    magnetising = (
        "The si0_hv_partial and mag0_rx of {} are not used, and mag0_percent only counts for an earthed star that "
        "faces an unearthed one or a zigzag."
    )
    reader.note("trafo", has("trafo", "si0_hv_partial", "mag0_rx", "mag0_percent"), magnetising)
    shunts = "The gf0_pu, bf0_pu, gt0_pu and bt0_pu of {} are not used. The shunts of the positive sequence are."
    reader.note("impedance", has("impedance", "gf0_pu", "bf0_pu", "gt0_pu", "bt0_pu"), shunts)
    differs = np.zeros(reader.size("impedance"), dtype=bool)
    for forwards in ("rft_pu", "xft_pu", "rft0_pu", "xft0_pu"):
        ahead = reader.number("impedance", forwards, 0.0)
        differs |= reader.number("impedance", forwards.replace("ft", "tf"), ahead) != ahead
    one_way = "The rtf_pu, xtf_pu, rtf0_pu and xtf0_pu of {} are not used. The from-to values hold both ways."
    reader.note("impedance", reader.in_service("impedance") & differs, one_way)


def _note_taps(reader: ColumnReader, table: str, tap: str) -> None:
    """Note the tap positions that have no effect. runpp silently ignores a tap if any of four columns is empty."""
    position, neutral = reader.number(table, f"{tap}_pos"), reader.number(table, f"{tap}_neutral")
    is_set = reader.in_service(table) & np.isfinite(position)
    by_table = reader.flag(table, f"{tap}_dependency_table", False)
    is_moved = is_set & (position != np.nan_to_num(neutral))
    kind, side = _words(reader, table, f"{tap}_changer_type"), _words(reader, table, f"{tap}_side")
    has_step = reader.number(table, f"{tap}_step_percent", 0.0) != 0
    has_step |= (kind == "Ideal") & (reader.number(table, f"{tap}_step_degree", 0.0) != 0)
    for wrong, cause in (
        (~by_table & ~np.isin(kind, _STEPPED_CHANGERS), f"{tap}_changer_type is not Ratio, Symmetrical or Ideal"),
        (~np.isin(side, ("hv", "lv") if table == "trafo" else ("hv", "mv", "lv")), f"{tap}_side is not set"),
        (~by_table & np.isnan(neutral), f"{tap}_neutral is not set"),
        (~by_table & ~has_step, f"{tap}_step_percent is not set"),
    ):
        reader.note(table, is_moved & wrong, f"The {tap}_pos of {{}} has no effect, here as in runpp: {cause}.")
        is_moved &= ~wrong
    outside = (position < reader.number(table, f"{tap}_min")) | (position > reader.number(table, f"{tap}_max"))
    reader.note(table, is_moved & outside, f"The {tap}_pos of {{}} is outside {tap}_min to {tap}_max, and is used so.")

    rows = pd.DataFrame({"id": reader.number(table, "id_characteristic_table"), "side": side, "position": position})
    if (is_set & by_table).any():
        n_positions = rows[by_table].groupby(["id", "side"]).position.transform("nunique").reindex(rows.index)
        shared = "{} [shares|share] an id_characteristic_table at different taps, so runpp gives all the same ratio."
        reader.note(table, is_set & (n_positions > 1).to_numpy(), shared)


def _note_switches(reader: ColumnReader) -> None:
    is_coupler, ohm = _words(reader, "switch", "et") == "b", reader.number("switch", "z_ohm", 0.0)
    is_rated = np.isfinite(reader.number("switch", "in_ka"))
    unchecked = "The in_ka of {} is not checked: runpp knows no current in a bus-bus switch without z_ohm."
    reader.note("switch", is_coupler & is_rated & (ohm <= 0), unchecked)
    ignored = "The z_ohm of {} has no effect, here as in runpp: it counts on bus-bus switches only."
    reader.note("switch", ~is_coupler & (ohm > 0), ignored)


def _words(reader: ColumnReader, table: str, column: str) -> Array:
    return reader.net[table].reindex(columns=[column])[column].to_numpy(dtype=str)
