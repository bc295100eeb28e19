"""MATPOWER's branches as lines and transformers.

A branch is an ideal transformer at its from bus, with the ratio TAP and the angle SHIFT, and then a pi section.
"""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...errors import some
from .case import MatpowerCase, bus_index

_NO_RATING = 99_999.0  # kA or MVA. pandapower needs a rating, and its own cases have this one where there is none


def add_branches(net: Any, case: MatpowerCase) -> None:
    branch = case.branch.assign(
        TAP=case.branch.TAP.replace(0, 1.0),
        is_rated=(case.branch.RATE_A > 0) & np.isfinite(case.branch.RATE_A),
        from_kv=case.at(case.branch.F_BUS, "BASE_KV"),
        to_kv=case.at(case.branch.T_BUS, "BASE_KV"),
    )
    has_tap = (branch.TAP != 1) | (branch.SHIFT != 0)
    is_line = ~has_tap & (branch.from_kv == branch.to_kv)
    # Those with a tap come first, so that they have the indices that pandapower's converter gives them.
    lines, trafos = branch[is_line], pd.concat([branch[has_tap], branch[~has_tap & ~is_line]])
    for table, rows, add in (("line", lines, _add_lines), ("trafo", trafos, _add_transformers)):
        if len(rows):
            add(net, case, rows)
            net[table]["matpower_row"] = rows.index.to_numpy()
        if rows.damaged.any():  # so that use_out_of_service does not bring them back
            net[table]["available_from"] = np.where(rows.damaged, np.inf, np.nan)


def _add_lines(net: Any, case: MatpowerCase, rows: pd.DataFrame) -> None:
    base_ohm = rows.from_kv**2 / case.base_mva
    pp.create_lines_from_parameters(
        net,
        bus_index(rows.F_BUS),
        bus_index(rows.T_BUS),
        length_km=1.0,
        r_ohm_per_km=(rows.BR_R * base_ohm).to_numpy(),
        x_ohm_per_km=(rows.BR_X * base_ohm).to_numpy(),
        c_nf_per_km=(rows.BR_B / base_ohm / (2 * np.pi * net.f_hz) * 1e9).to_numpy(),
        max_i_ka=np.where(rows.is_rated, rows.RATE_A / (np.sqrt(3) * rows.from_kv), _NO_RATING),
        max_loading_percent=100.0,
        type="ol",
        name=rows["name"].to_numpy(),
        in_service=rows.in_service.to_numpy(),
    )


def _add_transformers(net: Any, case: MatpowerCase, rows: pd.DataFrame) -> None:
    """The tap changer is on the side of the from bus. pandapower counts the angle from the high side to the low."""
    from_is_high = (rows.from_kv >= rows.to_kv).to_numpy()
    sn_mva = np.where(rows.is_rated, rows.RATE_A, _NO_RATING)
    series, magnetising = _t_section((rows.BR_R + 1j * rows.BR_X).to_numpy(), np.minimum(rows.BR_B.to_numpy(), 0))
    percent = 100 * sn_mva / case.base_mva
    tap = rows.TAP.to_numpy()
    pp.create_transformers_from_parameters(
        net,
        bus_index(np.where(from_is_high, rows.F_BUS, rows.T_BUS)),
        bus_index(np.where(from_is_high, rows.T_BUS, rows.F_BUS)),
        sn_mva=sn_mva,
        vn_hv_kv=np.maximum(rows.from_kv, rows.to_kv).to_numpy(),
        vn_lv_kv=np.minimum(rows.from_kv, rows.to_kv).to_numpy(),
        vk_percent=np.where(series.imag < 0, -1, 1) * np.abs(series) * percent,  # its sign is the reactance's
        vkr_percent=series.real * percent,
        pfe_kw=magnetising.real * case.base_mva * 1e3,
        i0_percent=100 * np.abs(magnetising) * case.base_mva / sn_mva,
        shift_degree=np.where(from_is_high, rows.SHIFT, -rows.SHIFT) + 0.0,
        tap_side=np.where(from_is_high, "hv", "lv"),
        tap_neutral=0,
        tap_pos=np.sign(tap - 1),
        tap_step_percent=100 * np.abs(tap - 1),
        tap_changer_type="Ratio",
        max_loading_percent=100.0,
        name=rows["name"].to_numpy(),
        in_service=rows.in_service.to_numpy(),
    )
    _add_charging(net, case, rows[rows.BR_B > 0])


def _t_section(impedance: Any, susceptance: Any) -> tuple[Any, Any]:
    """The series impedance and middle admittance of the T section, runpp's model, that equals this pi section."""
    factor = 1 + impedance * 1j * susceptance / 4
    return impedance / factor, 1j * susceptance * factor


def _add_charging(net: Any, case: MatpowerCase, rows: pd.DataFrame) -> None:
    """A transformer of pandapower can only draw reactive power, so what a branch gives must come from shunts."""
    if rows.empty:
        return
    half_mvar = rows.BR_B * case.base_mva / 2
    names = [f"charging of branch {row}" for row in rows.index]
    for buses, mvar in ((rows.F_BUS, half_mvar / rows.TAP**2), (rows.T_BUS, half_mvar)):
        pp.create_shunts(net, bus_index(buses), -mvar.to_numpy(), name=names, in_service=rows.in_service.to_numpy())
    case.notes.append(
        "The charging of a transformer is a shunt at each of its buses, which is on whenever that bus is live. "
        f"That applies to these rows of the MATPOWER case's branch: {some(sorted(rows.index))}."
    )
