"""Plans phase by phase: against the balanced run, on two large stock nets, and on the OpenDSS test feeders.

python -m benchmarks.phases [PART ...]

With no PART it runs them all. It needs the extra `opendss`. The OpenDSS feeders are outside data, and are left out
where that is missing.
"""

import argparse
import statistics
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import opendssdirect
import pandapower as pp
import pandapower.networks as pn

from pp_blackstart import Plan, networks, read_net, run_blackstart

from .cases import simbench_net
from .outside_data import MissingData, opendss_master
from .suites import reference_net, with_units

FAULTS = {
    "ieee13": "692675",
    "ieee37": "l4",
    "ieee123": "l35",
    "ieee8500": "ln6320331-1",
    "ieee9500": "ln05534967_sw",
}
STOCK_NETS = {"lv_schutterwald": pn.lv_schutterwald, "simbench": partial(simbench_net, "1-MVLV-rural-all-0-sw")}
_PASSES = 5
_COMMON = {"solver": "highs", "progress": False, "write_to_net": False}


def against_balanced(name: str, net: Any) -> str:
    """The two take turns, so that a drift in the machine's speed cancels."""
    seconds: dict[bool, list[float]] = {False: [], True: []}
    plans = {}
    for _ in range(_PASSES):
        for unbalanced, own in seconds.items():
            began = time.perf_counter()
            plans[unbalanced] = run_blackstart(net, lines_per_period=100, unbalanced=unbalanced, **_COMMON)
            own.append(time.perf_counter() - began)
    balanced, by_phase = (statistics.median(own) for own in seconds.values())
    values = f"{plans[False].objective:.4f} | {plans[True].objective:.4f} | {100 * plans[True].gap:.1f}"
    return f"| `{name}` | {values} | {balanced:.2f} | {by_phase:.2f} | {by_phase / balanced:.1f} |"


def one_solution(master: Path, line: str) -> float:
    """The CPU seconds in which OpenDSS switches a line of the original and solves it, with its controls off."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss, seconds = opendssdirect.dss.NewContext(), []
    dss(f'redirect "{master}"\nset maxiterations=100 maxcontroliter=100\nsolve\nset controlmode=off')
    for verb in ("open", "close") * _PASSES:
        began = time.process_time()
        dss(f"{verb} line.{line} 1\nsolve")
        seconds.append(time.process_time() - began)
    return statistics.median(seconds)


def on_a_feeder(name: str, is_local: bool) -> str:
    """Reading the files counts too."""
    master, began = opendss_master(name), time.process_time()
    net = read_net(master)
    if is_local:
        damaged = {"line": net.line.index[net.line.name == FAULTS[name]].tolist()}
        plan = run_blackstart(net, outage="local", damaged=damaged, unbalanced=True, **_COMMON)
    else:
        plan = run_blackstart(with_units(net), unbalanced=True, **_COMMON)
    seconds = time.process_time() - began
    case = f"fault on `{FAULTS[name]}`" if is_local else "black start"
    solutions = seconds / one_solution(master, FAULTS[name])
    return f"| `{name}` | {case} | {_outcome(plan)} | {seconds:.1f} | {solutions:,.0f} |"


def on_a_stock_net(name: str) -> str:
    """A fault on the line that carries the most power. As with a feeder, reading the net from its file counts too."""
    net = STOCK_NETS[name]()
    with tempfile.TemporaryDirectory() as folder:
        pp.to_json(net, file := str(Path(folder, "net.json")))
        pp.runpp(net)
        line, began = int(net.res_line.p_from_mw.abs().idxmax()), time.process_time()
        plan = run_blackstart(read_net(file), outage="local", damaged={"line": [line]}, unbalanced=True, **_COMMON)
        seconds = time.process_time() - began
    return f"| `{name}` | {len(net.bus):,} | fault on line {line} | {_outcome(plan)} | {seconds:.1f} |"


def _outcome(plan: Plan) -> str:
    last = plan.periods.iloc[-1]
    verdict = "" if plan.ac_feasible else ", and FAILS"
    return f"{1e3 * last.served_mw:,.0f} ({last.served_percent:.0f} %){verdict} | {len(plan.actions):,}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    every_part = ["balanced", *STOCK_NETS, *FAULTS]
    parser.add_argument("parts", nargs="*", default=every_part, help=", ".join(every_part))
    parts = parser.parse_args().parts
    if unknown := set(parts) - set(every_part):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    # These load the two searches, which is not timed.
    for options in ({}, {"outage": "local", "damaged": {"line": [5]}}):
        run_blackstart(networks.ieee33(unit_mw=1.0), unbalanced=True, **options, **_COMMON)
    if "balanced" in parts:
        print("| net | objective: balanced | by phase | gap, % | s: balanced | by phase | ratio |")
        for name, net in (("european-lv", reference_net("european-lv")), ("ieee906", networks.ieee906())):
            print(against_balanced(name, net), flush=True)
    if stock_nets := [name for name in parts if name in STOCK_NETS]:
        print("\n| net | buses | case | kW served | steps | CPU s |")
        for name in stock_nets:
            print(on_a_stock_net(name), flush=True)
    if feeders := [name for name in parts if name in FAULTS and _is_there(name)]:
        print("\n| feeder | case | kW served | steps | CPU s | OpenDSS solutions |")
        for is_local in (True, False):
            for name in feeders:
                print(on_a_feeder(name, is_local), flush=True)


def _is_there(feeder: str) -> bool:
    try:
        opendss_master(feeder)
    except MissingData as reason:
        print(f"{feeder} is left out: it {reason}")
        return False
    return True


if __name__ == "__main__":
    main()
