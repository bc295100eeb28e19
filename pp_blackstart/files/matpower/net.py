"""A MATPOWER case as a pandapower net with the same power flow.

pandapower's own converter does not keep it: it turns taps round, and drops ratings, states and generators.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from ..sheets import FilePath
from .branches import add_branches
from .case import MatpowerCase, bus_index, checked_case
from .generators import add_generators
from .m_file import read_m_file
from .mat_file import read_mat_file

_RUNPP_TOLERANCE = 1e-8
_ROUNDING = 2e-15  # the mismatch that rounding alone leaves, as a share of the largest admittance
_MOST_BUSES_FROM_DC_START = (
    50_000  # runpp finds the solution of the case with 25,000 buses, but not of that with 70,000
)


def read_matpower(path: FilePath, data: bytes) -> Any:
    read_fields = read_m_file if Path(path).suffix.lower() == ".m" else read_mat_file
    case = checked_case(path, read_fields(path, data))
    net = pp.create_empty_network(sn_mva=case.base_mva)
    _add_buses(net, case)
    add_branches(net, case)
    _set_power_flow_options(net, case)
    add_generators(net, case)
    if case.notes:
        net["blackstart_notes"] = case.notes
    return net


def _set_power_flow_options(net: Any, case: MatpowerCase) -> None:
    """Only where runpp's defaults cannot solve a case that is in order."""
    branch = case.branch[case.branch.in_service]
    impedance = np.hypot(branch.BR_R, branch.BR_X)
    if (mismatch := _ROUNDING / impedance[impedance > 0].min()) > _RUNPP_TOLERANCE:
        net.user_pf_options["tolerance_mva"] = float(mismatch)
    if (branch.BR_X == 0).any():  # runpp starts from a DC power flow, which divides by the reactance
        net.user_pf_options["init"] = "flat"
    if len(case.bus) > _MOST_BUSES_FROM_DC_START:  # start from the case's own voltages, as MATPOWER does
        net.res_bus = net.res_bus.reindex(net.bus.index)
        net.res_bus[["vm_pu", "va_degree"]] = case.bus[["VM", "VA"]].to_numpy()
        net.user_pf_options["init"] = "results"


def _add_buses(net: Any, case: MatpowerCase) -> None:
    """With their loads and shunts. A negative demand is generation that nobody dispatches."""
    bus = case.bus
    pp.create_buses(
        net,
        len(bus),
        bus.BASE_KV.to_numpy(),
        index=bus_index(bus.BUS_I),
        name=bus["name"].to_numpy(),
        zone=bus.ZONE.to_numpy(),
        in_service=bus.in_service.to_numpy(),
        min_vm_pu=bus.VMIN.to_numpy(),
        max_vm_pu=bus.VMAX.to_numpy(),
    )
    loads, feeds = bus[(bus.PD > 0) | ((bus.PD == 0) & (bus.QD != 0))], bus[bus.PD < 0]
    shunts = bus[(bus.GS != 0) | (bus.BS != 0)]
    pp.create_loads(net, bus_index(loads.BUS_I), loads.PD.to_numpy(), loads.QD.to_numpy(), controllable=False)
    pp.create_sgens(net, bus_index(feeds.BUS_I), -feeds.PD.to_numpy(), -feeds.QD.to_numpy(), controllable=False)
    pp.create_shunts(net, bus_index(shunts.BUS_I), -shunts.BS.to_numpy(), shunts.GS.to_numpy())
