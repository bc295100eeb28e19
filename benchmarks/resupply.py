"""A fault on each line of a net, as a local outage: the load, the operations and the time.

python -m benchmarks.resupply [SIMBENCH CODE ...] [--every N] [--walk]

With no code it takes mv_oberrhein, and holds each plan against the search of all short sequences in the outside
data, if that is there. --walk has checkers/walkthrough.py carry out each list with runpp.
"""

import argparse
import sys
import time
import warnings
from typing import Any

import pandapower.networks as pn
import pandas as pd
from tqdm import tqdm

from checkers import walkthrough
from pp_blackstart import run_blackstart

from .cases import simbench_net
from .outside_data import MissingData, data_file
from .performance import power_flow_seconds

_MEDIAN_UNITS, _MOST_UNITS = 15, 100
_ROUNDING_MW = 1e-3  # of the reference values


def measure(net: Any, line: int, walk: bool) -> dict[str, Any]:
    options: dict[str, Any] = {"outage": "local", "damaged": {"line": [line]}}
    began = time.perf_counter()
    plan = run_blackstart(net, solver="highs", progress=False, write_to_net=False, **options)
    seconds = time.perf_counter() - began
    faults = walkthrough.walk(net, plan, **options).faults if walk else []
    return {
        "line": line,
        "served_mw": plan.periods.served_mw.iloc[-1],
        "operations": plan.n_operations,
        "all_in_reach": plan.gap < 1e-6,
        "holds": plan.ac_feasible and not faults,
        "units": seconds / power_flow_seconds(plan, runs=3),
    }


def report(name: str, rows: pd.DataFrame) -> bool:
    """Returns whether every target is met."""
    print(f"\n{name}: {len(rows)} faults, of which {(~rows.holds).sum()} break a limit")
    print(f"all load that has a path is served after {rows.all_in_reach.sum()}")
    print(f"operations: median {rows.operations.median():g}, most {rows.operations.max()}")
    median, most = rows.units.median(), rows.units.max()
    print(f"power flows' time: median {median:.1f} (target {_MEDIAN_UNITS}), most {most:.0f} (target {_MOST_UNITS})")
    is_good = rows.holds.all() and median <= _MEDIAN_UNITS and most <= _MOST_UNITS
    if name != "mv_oberrhein":
        return bool(is_good)
    try:
        reference = pd.read_csv(data_file("resupply_oberrhein.csv")).set_index("line").loc[rows.line].reset_index()
    except MissingData as reason:
        print(f"the comparison with the reference is left out: it {reason}")
        return bool(is_good)
    more_mw = rows.served_mw - reference.served_mw
    is_worse = (more_mw < -_ROUNDING_MW) | ((more_mw <= _ROUNDING_MW) & (rows.operations > reference.operations))
    print(f"against the reference: {(more_mw > _ROUNDING_MW).sum()} serve more, and {is_worse.sum()} are worse")
    return bool(is_good and not is_worse.any())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("codes", nargs="*", default=["mv_oberrhein"])
    parser.add_argument("--every", type=int, default=1, help="take only each so-manyth line")
    parser.add_argument("--walk", action="store_true")
    given, verdicts = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for code in given.codes:
        net = pn.mv_oberrhein() if code == "mv_oberrhein" else simbench_net(code)
        measure(net, int(net.line.index[0]), walk=False)  # compiling is not timed
        lines = tqdm(net.line.index[:: given.every], unit="fault", disable=None)
        verdicts.append(report(code, pd.DataFrame([measure(net, line, given.walk) for line in lines])))
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
