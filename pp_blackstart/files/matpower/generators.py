"""MATPOWER's generators as `ext_grid` and `gen`, the two tables whose rows are units unless others are marked."""

import copy
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...errors import some
from .case import MatpowerCase, bus_index
from .fields import BUS_TYPES

_NO_LIMIT_MW = 99_999.0  # above any plant. With no limit at all, a gen would be rated at its present output
_LIMITS = {"max_p_mw": "PMAX", "min_p_mw": "PMIN", "max_q_mvar": "QMAX", "min_q_mvar": "QMIN"}


def add_generators(net: Any, case: MatpowerCase) -> None:
    """MBASE is left out: it is the base of a machine's per-unit data, and no rating."""
    gen = case.gen.assign(bus_type=case.at(case.gen.GEN_BUS, "BUS_TYPE"), VG=_setpoints(case))
    at_reference, is_first = gen.bus_type == BUS_TYPES["REF"], ~gen.GEN_BUS.duplicated()
    is_first_running = gen.in_service & ~gen.duplicated(["GEN_BUS", "in_service"])
    is_ext_grid = at_reference & (is_first | is_first_running)
    # The first generators of reference and PV buses lead, so they have the indices that pandapower's converter gives.
    leads = is_first & (at_reference | (gen.bus_type == BUS_TYPES["PV"]))
    ext_grids, gens = (pd.concat([gen[rows & leads], gen[rows & ~leads]]) for rows in (is_ext_grid, ~is_ext_grid))
    _add_ext_grids(net, case, ext_grids)
    if len(gens):
        _add_gens(net, gens)
        _ensure_slack(net, case, gens)
        _keep_reactive_output(net, case, gens)


def _setpoints(case: MatpowerCase) -> pd.Series:
    """As in MATPOWER's power flow, the last generator in service sets the voltage of its bus."""
    gen = case.gen
    of_bus = gen.sort_values("in_service", kind="stable").groupby("GEN_BUS").VG.last()
    setpoints = gen.GEN_BUS.map(of_bus)
    holds_voltage = gen.in_service & (case.at(gen.GEN_BUS, "BUS_TYPE") != BUS_TYPES["PQ"])
    if overruled := gen.index[holds_voltage & (setpoints != gen.VG)].tolist():
        case.notes.append(
            f"These rows of the MATPOWER case's gen take the VG of the last generator at their bus: {some(overruled)}."
        )
    return setpoints


def _add_ext_grids(net: Any, case: MatpowerCase, rows: pd.DataFrame) -> None:
    for row, angle in zip(rows.itertuples(), case.at(rows.GEN_BUS, "VA"), strict=True):
        pp.create_ext_grid(net, int(bus_index(row.GEN_BUS)), row.VG, angle, name=row.name, in_service=row.in_service)
    _add_limits(net.ext_grid, rows)


def _add_gens(net: Any, rows: pd.DataFrame) -> None:
    pp.create_gens(
        net,
        bus_index(rows.GEN_BUS),
        p_mw=rows.PG.to_numpy(),
        vm_pu=rows.VG.to_numpy(),
        controllable=True,
        name=rows["name"].to_numpy(),
        in_service=rows.in_service.to_numpy(),
    )
    _add_limits(
        net.gen, rows.replace({name: {np.inf: _NO_LIMIT_MW, -np.inf: -_NO_LIMIT_MW} for name in ("PMAX", "PMIN")})
    )


def _add_limits(table: pd.DataFrame, rows: pd.DataFrame) -> None:
    """No limit is an empty cell. With an infinite one, runpp reports no reactive power."""
    for column, source in _LIMITS.items():
        table[column] = np.where(np.isfinite(rows[source]), rows[source], np.nan)
    table["matpower_row"] = rows.index.to_numpy()


def _ensure_slack(net: Any, case: MatpowerCase, rows: pd.DataFrame) -> None:
    """Where no reference bus has a generator in service, MATPOWER takes the first PV bus that has one."""
    if net.ext_grid.in_service.any() or not rows.in_service.any():
        return
    bus_row = pd.Index(case.bus.BUS_I).get_indexer(rows.GEN_BUS)
    order = np.lexsort([bus_row, rows.bus_type != BUS_TYPES["PV"], ~rows.in_service])
    net.gen.loc[order[0], "slack"] = True


def _keep_reactive_output(net: Any, case: MatpowerCase, rows: pd.DataFrame) -> None:
    """At a PQ bus a generator gives QG, but a gen holds a voltage. So it gets the voltage at which it gives QG."""
    at_pq_bus = (rows.bus_type == BUS_TYPES["PQ"]).to_numpy() & ~net.gen.bus.isin(net.gen.bus[net.gen.slack]).to_numpy()
    running = rows[at_pq_bus & rows.in_service]
    if running.empty:
        return
    trial = copy.deepcopy(net)
    trial.gen.loc[at_pq_bus, "in_service"] = False
    pp.create_sgens(trial, bus_index(running.GEN_BUS), running.PG.to_numpy(), running.QG.to_numpy())
    try:
        with np.errstate(all="ignore"):
            pp.runpp(trial, numba=False, lightsim2grid=False)
    except Exception:  # runpp has no one error for a net without a solution, and such a net can still be restored
        held = "VG, because the case's own power flow was not solved"
    else:
        voltage = net.gen.bus.map(trial.res_bus.vm_pu)
        net.gen["vm_pu"] = net.gen.vm_pu.mask(at_pq_bus & voltage.notna(), voltage)
        held = "the voltage at which they give QG"
    case.notes.append(f"These rows of the MATPOWER case's gen are at PQ buses, and hold {held}: {some(running.index)}.")
