"""Plan every network that pandapower ships, and SimBench grids of every voltage level, with default options.

python -m benchmarks.stock_networks [NAME ...]
"""

import inspect
import logging
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pandapower as pp
import pandapower.networks as pn

from checkers import referee
from pp_blackstart import run_blackstart

from .cases import simbench_net

MAX_BUSES = 3_500
_GRIDS = ("LV-rural1--0", "LV-urban6--2", "MV-rural--0", "MV-urban--2", "HV-mixed--0", "HV-urban--1", "EHV-mixed--0")
SIMBENCH = [f"1-{grid}-{switches}" for grid in _GRIDS for switches in ("sw", "no_sw")]


def generators() -> dict[str, Callable[[], Any]]:
    found = {}
    for name, function in inspect.getmembers(pn, inspect.isfunction):
        parameters = inspect.signature(function).parameters.values()
        needs_arguments = any(p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters)
        if function.__module__.startswith("pandapower.networks") and not needs_arguments and not name.startswith("_"):
            found[name] = function
    return found | {code: partial(simbench_net, code) for code in SIMBENCH}


def main(names: list[str]) -> int:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    failures = 0
    print(f"{'network':38}{'buses':>6}{'served':>8}{'of linear':>10}{'gap':>7}{'seconds':>8}  verdict")
    for name, make in generators().items():
        net = make() if not names or name in names else None
        if not isinstance(net, pp.pandapowerNet) or (len(net.bus) > MAX_BUSES and not names and name not in SIMBENCH):
            continue
        began = time.perf_counter()
        plan = run_blackstart(net, progress=False)
        seconds, periods = time.perf_counter() - began, plan.periods
        faults = [] if plan.ac_feasible else ["fails its own AC check"]
        faults += referee.judge(net, plan, periods.budget.tolist()).faults
        faults += ["serves nothing"] if plan.objective <= 0 < periods.demand_mw.max() else []
        failures += bool(faults)
        kept = plan.objective / plan.linear_objective if plan.linear_objective else 1.0
        figures = f"{periods.served_percent.iloc[-1]:7.1f}%{kept:10.1%}{plan.gap:7.1%}{seconds:8.1f}"
        print(f"{name[:37]:38}{len(net.bus):6}{figures}  {faults[0] if faults else 'ok'}", flush=True)
    print(f"{failures} failed")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
