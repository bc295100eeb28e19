"""Example networks, marked up for a black start. Each is made from `pandapower.networks`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandapower.networks as pn

from .adapter.new_units import add_rated_gen
from .errors import InputError, option_fault
from .options import is_count
from .runtime.quiet import quietly

__all__ = ["ieee33", "ieee906", "oberrhein"]

_IEEE33_UNIT_BUSES = (1, 15, 29)
_IEEE33_TOP_BUSES = (12, 13, 14, 20, 21)


def ieee33(unit_mw: float = 5.0) -> Any:
    """The paper's 33-bus case, with units on its buses 1, 15 and 29 and all five ties usable.

    The paper counts buses from 1, so its bus 15 has index 14 and the name "15". Its buses 12, 13, 14, 20 and 21 have
    weight 5. The paper gives neither the other priorities nor the units' ratings: the weights 1 to 4 go round by bus
    number, and each unit gives up to `unit_mw` MW and as many Mvar.
    """
    with quietly():
        net = pn.case33bw()
    net.name = "ieee33"
    net.bus["name"] = [str(index + 1) for index in net.bus.index]
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.bus["geo"] = None  # pandapower's coordinates put buses on lines that they are not joined to
    net.line["in_service"] = True
    net.line["name"] = [f"{a + 1}-{b + 1}" for a, b in zip(net.line.from_bus, net.line.to_bus, strict=True)]
    number = net.load.bus.to_numpy(dtype=int) + 1
    net.load["weight"] = np.where(np.isin(number, _IEEE33_TOP_BUSES), 5.0, 1.0 + number % 4)
    _add_units(net, [bus - 1 for bus in _IEEE33_UNIT_BUSES], unit_mw, unit_mw)
    return net


def ieee906(n_units: int = 10, seed: int = 0) -> Any:
    """The IEEE European low-voltage feeder, whose topology the paper's 906-bus case has.

    It keeps pandapower's 55 loads. Their weights from 1 to 5 and the units' buses are drawn with `seed`. The units
    are equal, and together could carry 120 % of the demand.
    """
    with quietly():
        net = pn.ieee_european_lv_asymmetric()
    net.name = "ieee906"
    loads, random = net.asymmetric_load, np.random.default_rng(seed)
    loads["weight"] = random.integers(1, 6, len(loads)).astype(float)
    _draw_units(net, net.bus.vn_kv < 1, n_units, 1.2 * (loads.p_a_mw + loads.p_b_mw + loads.p_c_mw).sum(), random)
    return net


def oberrhein(n_units: int = 4, seed: int = 0) -> Any:
    """pandapower's 20 kV Oberrhein network: 179 buses of cable, with switches and open ties.

    The loads' weights from 1 to 5 and the units' buses are drawn with `seed`. The units are equal, and together could
    carry 90 % of the demand.
    """
    with quietly():
        net = pn.mv_oberrhein()
    net.name = "oberrhein"
    random = np.random.default_rng(seed)
    net.load["weight"] = random.integers(1, 6, len(net.load)).astype(float)
    _draw_units(net, net.bus.vn_kv == 20, n_units, 0.9 * (net.load.p_mw * net.load.scaling).sum(), random)
    return net


def _draw_units(net: Any, allowed: Any, n_units: int, total_mw: float, random: np.random.Generator) -> None:
    if not (is_count(n_units) and n_units <= allowed.sum()):
        raise InputError([option_fault("n_units", f"{n_units!r} is not allowed", f"Give 1 to {allowed.sum()}")])
    rating = float(total_mw) / n_units
    _add_units(net, random.choice(net.bus.index[allowed], int(n_units), replace=False), rating, 0.6 * rating)


def _add_units(net: Any, buses: Iterable[int], p_mw: float, q_mvar: float) -> None:
    for number, bus in enumerate(buses, start=1):
        add_rated_gen(net, int(bus), f"unit {number}", p_mw, q_mvar)
    net.gen["black_start"] = net.gen.in_service.astype("boolean")
