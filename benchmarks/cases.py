"""The benchmark networks, marked up for a black start. `CASES[name]()` builds one.

python -m benchmarks.cases NAME FILE.json

Those whose names begin with "ding" are the paper's, and need the outside data. The others are made from the nets of
pandapower and SimBench.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from .outside_data import data_file


def ding33(unit_mw: tuple[float, float, float] = (5.0, 5.0, 5.0)) -> Any:
    """The paper's 33-bus case with its authors' priorities, units on its buses 1, 15 and 29, and five usable ties."""
    level = pd.read_csv(data_file("ding33_priorities.csv")).level.to_numpy()  # 1 is the most important, and 5 the least
    net = pn.case33bw()
    net.line["in_service"] = True
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.load["weight"] = 6.0 - level[net.load.bus]
    for bus, mw in zip((0, 14, 28), unit_mw, strict=True):
        _add_unit(net, bus, mw, mw)
    return net


def ding906(n_units: int, impedance_factor: float = 1.0) -> Any:
    """The paper's 906-bus case at 10 kV, with lines of 250 kVA and units of 250 kW. Its files count buses from 1."""
    lines, loads, units = (pd.read_csv(data_file(f"ding906_{name}.csv")) for name in ("lines", "loads", "units"))
    net = pp.create_empty_network(name="ding906")
    pp.create_buses(net, 906, vn_kv=10.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_lines_from_parameters(
        net,
        lines.from_bus.to_numpy() - 1,
        lines.to_bus.to_numpy() - 1,
        length_km=1.0,
        r_ohm_per_km=lines.r_ohm.to_numpy() * impedance_factor,
        x_ohm_per_km=lines.x_ohm.to_numpy() * impedance_factor,
        c_nf_per_km=0.0,
        max_i_ka=0.25 / (np.sqrt(3) * 10.0),
    )
    pp.create_loads(net, loads.bus.to_numpy() - 1, loads.p_kw.to_numpy() / 1e3, loads.q_kvar.to_numpy() / 1e3)
    net.load["weight"] = loads.weight.to_numpy(float)
    for bus in units.bus[:n_units]:
        _add_unit(net, bus - 1, 0.25, 0.3)
    return net


def cigre_mv() -> Any:
    """15 buses, started from a battery and a diesel unit that are not `gen` rows."""
    net = pn.create_cigre_network_mv(with_der="all")
    _draw_weights(net.load, np.random.default_rng(1))
    net.storage["black_start"] = net.storage.name == "Battery 1"
    net.sgen["black_start"] = net.sgen.name == "CHP diesel 1"
    return net


def oberrhein_85(seed: int = 1) -> Any:
    """179 buses of 20 kV cable, with units for 85 % of the demand. The built-in `oberrhein` has others, for 90 %."""
    net = pn.mv_oberrhein()
    return _with_drawn_units(net, net.bus.index[net.bus.vn_kv == 20.0], 4, 0.85, seed)


def european_lv(seed: int = 1) -> Any:
    """The IEEE European low-voltage feeder: 907 buses, with all demand in `asymmetric_load`."""
    net = pn.ieee_european_lv_asymmetric()
    return _with_drawn_units(net, net.asymmetric_load.bus.unique(), 5, 0.9, seed)


def schutterwald(seed: int = 1) -> Any:
    """2,940 low-voltage buses with 88 open ties, and a mobile unit at each substation."""
    net = pn.lv_schutterwald()
    return _with_drawn_units(net, net.trafo.lv_bus.unique(), 14, 0.7, seed)


def simbench_mvlv(seed: int = 1) -> Any:
    """5,479 buses on two voltage levels, with 10,968 switches."""
    net = simbench_net("1-MVLV-rural-all-0-sw")
    return _with_drawn_units(net, net.bus.index[net.bus.vn_kv.between(1.0, 50.0)], 6, 0.8, seed)


def simbench_net(code: str) -> Any:
    """A SimBench grid as it is published. The package `simbench` comes with the extra `test`."""
    import simbench

    return simbench.get_simbench_net(code)


def _with_drawn_units(net: Any, buses: Any, n_units: int, share_of_demand: float, seed: int) -> Any:
    """Draw the weights, and place equal units at some of these buses, which together cover a share of the demand."""
    rng = np.random.default_rng(seed)
    of_phases = net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]].sum(axis=1)
    demand_mw = (net.load.p_mw * net.load.scaling).sum() + (of_phases * net.asymmetric_load.scaling).sum()
    unit_mw = float(share_of_demand * demand_mw / n_units)
    _draw_weights(net.load, rng)
    _draw_weights(net.asymmetric_load, rng)
    for bus in rng.choice(np.asarray(buses), n_units, replace=False):
        _add_unit(net, bus, unit_mw, 0.6 * unit_mw)
    return net


def _draw_weights(loads: pd.DataFrame, rng: np.random.Generator) -> None:
    loads["weight"] = rng.integers(1, 6, len(loads)).astype(float)


def _add_unit(net: Any, bus: int, p_mw: float, q_mvar: float) -> None:
    limits = {"min_p_mw": 0.0, "max_p_mw": p_mw, "min_q_mvar": -q_mvar, "max_q_mvar": q_mvar}
    pp.create_gen(net, int(bus), p_mw=0.0, vm_pu=1.0, **limits, black_start=True)


CASES: dict[str, Callable[[], Any]] = {
    "ding33": ding33,
    "ding33-scarce": partial(ding33, (1.0, 0.8, 1.2)),
    **{f"ding906-{n_units}": partial(ding906, n_units) for n_units in (10, 20, 30, 40, 50)},
    "ding906-10-weak": partial(ding906, 10, 100.0),
    "cigre-mv": cigre_mv,
    "oberrhein-85": oberrhein_85,
    "european-lv": european_lv,
    "schutterwald": schutterwald,
    "simbench-mvlv": simbench_mvlv,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=list(CASES))
    parser.add_argument("file")
    given = parser.parse_args()
    pp.to_json(CASES[given.name](), given.file)


if __name__ == "__main__":
    main()
