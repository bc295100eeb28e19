"""Value, bound, time and memory of run_blackstart, beside the paper's model and a nearest-first plan.

python -m benchmarks.performance [SUITE or NET ...] [--baseline SECONDS] [--lines-per-period K] [--csv FILE]

With no SUITE or NET it runs the built-in networks. "all" runs every suite. Rows that need the outside data are left
out where that is missing.
"""

import argparse
import gc
import re
import statistics
import time
import warnings
from collections import deque
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from checkers import referee
from pp_blackstart import Plan, networks, run_blackstart
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.core.graphs import neighbours
from pp_blackstart.core.grid import NEVER
from pp_blackstart.core.schedule import Switching
from pp_blackstart.files.nets import read_net
from pp_blackstart.options import Options
from pp_blackstart.planning.island_plan import plan_islands
from pp_blackstart.planning.planning_run import PlanningRun
from pp_blackstart.runtime.clock import Clock
from pp_blackstart.solvers.choice import Solvers

from .outside_data import MissingData
from .suites import SUITES, Row

_COMMON = {"solver": "highs", "progress": False, "write_to_net": False}
_FORMATS = {
    "case": "<24",
    "K": ">4",
    "keep": ">5",
    "T": ">2",
    "objective": ">10.4f",
    "linear": ">10.4f",
    "bound": ">10.4f",
    "gap": ">6.2%",
    "of best": ">7.2%",
    "seconds": ">7.2f",
    "units": ">6.0f",
    "MB": ">5.0f",
    "nearest": ">9.3f",
    "paper": ">9.3f",
    "paper s": ">7.1f",
    "verdict": "<7",
}


def measure(row: Row, baseline_seconds: float) -> dict[str, Any]:
    net = row.make()
    gc.collect()
    _reset_peak_memory()
    began = time.perf_counter()
    plan = run_blackstart(net, **_COMMON, **row.options)
    seconds, memory = time.perf_counter() - began, _peak_memory_mb()
    result = {
        "case": row.name,
        "K": int(plan.periods.budget[0]),
        "keep": str(row.options.get("keep_loads_on", True)),
        "T": plan.n_periods,
        "objective": plan.objective,
        "linear": plan.linear_objective,
        "bound": plan.bound,
        "gap": plan.gap,
        "of best": plan.linear_objective / row.best_known,
        "seconds": seconds,
        "units": seconds / power_flow_seconds(plan),
        "MB": memory,
        "nearest": nearest_first(net, row.options),
        "paper": np.nan,
        "paper s": np.nan,
        "verdict": _verdict(net, plan, row),
    }
    if baseline_seconds and not {"operations_per_period", "join_islands"} & set(row.options):
        began = time.perf_counter()
        options = {**row.options, "method": "paper", "ac": "off", "gap": None, "time_limit": baseline_seconds}
        result["paper"] = run_blackstart(net, **_COMMON, **options).objective
        result["paper s"] = time.perf_counter() - began
    return result


def power_flow_seconds(plan: Plan, runs: int = 7) -> float:
    """The unit of time: the median of warm power flows on the plan's last stage."""
    stage, times = plan.stage(plan.n_periods), []
    for _ in range(1 + runs):
        began = time.perf_counter()
        pp.runpp(stage, numba=False)
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


def nearest_first(net: Any, options: dict[str, Any]) -> float:
    """The linear value of growing all islands breadth-first, with the best dispatch. NaN with real switches."""
    if Options.of(options).real_switches:
        return np.nan
    grid = read_case(net, Options.of(options)).grid
    links, spent_by = grid.links, np.cumsum(grid.budget)
    usable = np.flatnonzero(links.is_first & (links.available_from <= 1))
    around = neighbours(len(grid.nodes), links.from_node, links.to_node, usable)
    reached, link_start = grid.nodes.must_run.copy(), np.full(len(links), NEVER)
    waiting, spent = deque(np.flatnonzero(reached).tolist()), 0
    while waiting:
        for link, other in around[waiting.popleft()]:
            cost = links.cost[link] + grid.nodes.cost[other]
            if not reached[other] and spent + cost <= spent_by[-1]:
                reached[other], spent = True, spent + cost
                link_start[link] = max(np.searchsorted(spent_by, spent), 1)
                waiting.append(other)
    switching = Switching(np.where(grid.nodes.must_run, 1, NEVER), link_start)
    islands = plan_islands(grid, switching, PlanningRun(Solvers("highs"), Clock()))
    return sum(island.value for island in islands or ())


def _verdict(net: Any, plan: Plan, row: Row) -> str:
    remarks = []
    if plan.ac_feasible is False:
        remarks.append("fails in AC")
    options = Options.of(row.options)
    if options.join_islands:
        remarks += _left_to_do(net, plan, options)
    elif options.ac != "off" and not options.real_switches:
        budgets, keep = plan.periods.budget.tolist(), row.options.get("keep_loads_on", True)
        remarks += referee.judge(net, plan, budgets, keep).faults[:1]
    if plan.linear_objective > row.known_bound + 1e-4:
        remarks.append("above the reference bound")
    if plan.bound < row.best_known - 1e-4:
        remarks.append("bound below the reference value")
    if plan.status not in ("search settled", "gap proven"):
        remarks.append(plan.status)
    return "; ".join(remarks) or "ok"


def _left_to_do(net: Any, plan: Plan, options: Options) -> list[str]:
    """Of the way back to the normal state."""
    units, switches = plan.tables["res_gen_blackstart"], plan.stage(plan.n_periods).switch
    counts = {
        "loads dark": len(plan.dark_loads),
        "units running": units.started[units.period == plan.n_periods].sum(),
        "switches off normal": (switches.closed != net.switch.closed).sum() * options.from_saved_state,
    }
    return [f"{count} {what}" for what, count in counts.items() if count]


def _reset_peak_memory() -> None:
    if Path("/proc/self/clear_refs").exists():
        Path("/proc/self/clear_refs").write_text("5")


def _peak_memory_mb() -> float:
    """Of the whole process, on Linux."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1024 if found else np.nan


def _table_line(cells: dict[str, Any]) -> str:
    """A figure that does not apply is shown as a dash."""
    texts = []
    for name, layout in _FORMATS.items():
        cell = "-" if pd.isna(cells[name]) else cells[name]
        texts.append(format(cell, layout.partition(".")[0] if isinstance(cell, str) else layout))
    return " ".join(texts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", nargs="*", default=["built-in"], help=f"{', '.join(SUITES)}, all, or a net file")
    parser.add_argument("--baseline", type=float, default=20.0, help="time limit of the paper's model; 0 skips it")
    parser.add_argument("--lines-per-period", type=int, help="for net files")
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    run_blackstart(networks.ieee33(unit_mw=1.0), **_COMMON)  # these three compile what the rows need
    run_blackstart(networks.ieee906(), **_COMMON)
    run_blackstart(networks.ieee33(unit_mw=1.0), outage="local", damaged={"line": [5]}, **_COMMON)
    print(_table_line({name: name for name in _FORMATS}))
    results = []
    for what in SUITES if arguments.what == ["all"] else arguments.what:
        of_file = [Row(Path(what).name, partial(read_net, what), {"lines_per_period": arguments.lines_per_period})]
        try:
            for row in SUITES[what]() if what in SUITES else of_file:
                results.append({"suite": what, **measure(row, arguments.baseline)})
                print(_table_line(results[-1]), flush=True)
        except MissingData as reason:
            print(f"The suite {what} ends here: it {reason}.", flush=True)
    if arguments.csv:
        pd.DataFrame(results).to_csv(arguments.csv, index=False)


if __name__ == "__main__":
    main()
