"""Impedances, ratios and shunts, from pandapower's own conversion of a net."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from ..core.arrays import Array
from ..errors import Fault, InputError
from ..runtime.quiet import quietly
from .columns import ColumnReader
from .elements import BRANCH_ENDS, FIXED_TABLES, KEPT_OFF_TABLES, LOAD_TABLES, UNIT_TABLES
from .plain_columns import plain_columns
from .stored_options import physics_of

_RUNPP_OPTIONS = {
    "algorithm": "nr",
    "calculate_voltage_angles": True,
    "init": "flat",
    "max_iteration": 1,
    "tolerance_mva": 1e-8,
    "trafo_loading": "current",
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "check_connectivity": False,
    "numba": False,
    "lightsim2grid": False,
}


@dataclass(frozen=True)
class Conversion:
    """Branch and bus data in pu on a base of 1 MVA. The trafo3w arrays list all HV windings, then MV, then LV."""

    branches: dict[str, dict[str, Array]]  # by table, the columns of its pi models: z, ratio, shift and two shunts
    bus_fixed: Array  # [bus], the constant power of wards, in complex MVA
    bus_shunt: Array  # [bus], the power that its shunts take at 1 pu, in complex MVA


def convert(reader: ColumnReader) -> Conversion:
    """Let pandapower work out the pi models and the shunts, so that ours are exactly those of runpp."""
    net = _skeleton(reader)
    try:
        with quietly(), np.errstate(all="ignore"):
            # The public to_ppc drops the columns for conductance and asymmetry.
            _init_runpp_options(net, **_RUNPP_OPTIONS, **{**physics_of(reader.net), "voltage_depend_loads": False})
            net._pd2ppc_lookups = {"branch": {}}
            converted, _ = _pd2ppc(net)
    except Exception as error:
        problem = f"pandapower cannot convert the branch data ({type(error).__name__}: {error})"
        raise InputError([Fault("net", "", (), problem, "Mend the net until pandapower.runpp takes it")]) from error
    ranges = net._pd2ppc_lookups["branch"]
    matrix = converted["branch"].real
    buses = converted["bus"][net._pd2ppc_lookups["bus"][: len(net.bus)]]
    return Conversion(
        branches={table: _pi_model(matrix[slice(*ranges.get(table, (0, 0)))]) for table in BRANCH_ENDS},
        bus_fixed=buses[:, idx_bus.PD] + 1j * buses[:, idx_bus.QD],
        bus_shunt=buses[:, idx_bus.GS] - 1j * buses[:, idx_bus.BS],
    )


def _skeleton(reader: ColumnReader) -> Any:
    """Copy the passive network, with everything connected and the buses numbered by position."""
    net = copy.copy(reader.net)
    for (table, column), values in plain_columns(reader).items():
        net[table] = net[table].assign(**{column: values})
    for table in ("switch", *LOAD_TABLES, *UNIT_TABLES, *KEPT_OFF_TABLES):
        if table in net:
            net[table] = net[table].iloc[:0]
    net.sn_mva, net.user_pf_options = 1.0, {}
    net.bus = pd.DataFrame({"vn_kv": reader.number("bus", "vn_kv"), "type": "b", "in_service": True})
    net.ext_grid = pd.DataFrame({"bus": [0], "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True})
    for table, ends in BRANCH_ENDS.items():
        net[table] = net[table].assign(in_service=True, **{end: reader.positions(table, end) for end in ends})
    for table in FIXED_TABLES:
        present = net[table].assign(bus=reader.positions(table, "bus"), in_service=True)
        net[table] = present[reader.in_service(table)].copy()
    if len(net.xward):
        net.ward = pd.concat([net.xward, net.ward] if len(net.ward) else [net.xward], ignore_index=True)
        net.xward = net.xward.iloc[:0]
    net.impedance = net.impedance.assign(sn_mva=reader.number("impedance", "sn_mva", 1.0))
    return net


def _pi_model(matrix: Array) -> dict[str, Array]:
    ratio = np.where(matrix[:, idx_brch.TAP] == 0, 1.0, matrix[:, idx_brch.TAP])
    shunt = matrix[:, idx_brch.BR_G] - 1j * matrix[:, idx_brch.BR_B]
    asymmetry = matrix[:, idx_brch.BR_G_ASYM] - 1j * matrix[:, idx_brch.BR_B_ASYM]
    return {
        "z": matrix[:, idx_brch.BR_R] + 1j * matrix[:, idx_brch.BR_X],
        "ratio": ratio,
        "shift": matrix[:, idx_brch.SHIFT],
        "shunt_from": shunt / 2 / ratio**2,
        "shunt_to": (shunt + asymmetry) / 2,
    }
