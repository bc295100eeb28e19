"""The order of the repairs: beside two rules of thumb on large nets, or against all orders on small ones.

python -m benchmarks.crews [CASE ...] [--storms N] [--walk]
python -m benchmarks.crews --small N [--first SEED] [--jobs J] [--walk]

Every rival is planned by run_blackstart with its periods of repair given, over the same periods as our plan.
"""

import argparse
import copy
import statistics
import sys
import time
import warnings
from typing import Any

import numpy as np

from checkers.walkthrough import walk
from pp_blackstart import Plan, run_blackstart

from .rotas import Storm, every_order, nearest_first, ratio_rule, small_storm
from .suites import reference_net

CASES: dict[str, tuple[str, int, int, dict[str, Any]]] = {  # the net, its repairs and crews, and the options
    "oberrhein-85": ("oberrhein-85", 20, 3, {"lines_per_period": 20}),
    "oberrhein-85-local": ("oberrhein-85", 20, 3, {"outage": "local"}),
    "schutterwald": ("schutterwald", 100, 10, {"lines_per_period": 300}),
}
_MOST_TIME_RATIO, _OF_THE_BEST = 20, 0.995


def large_storm(case: str, seed: int) -> Storm:
    """Repairs take one to four hours, and the crews set out from two depots at 30 km/h."""
    name, n_jobs, n_crews, options = CASES[case]
    net, random = copy.deepcopy(reference_net(name)), np.random.default_rng(seed)
    if options.get("outage") == "local":
        net.ext_grid["in_service"] = True
    net.line["repair_minutes"] = np.nan
    damaged = random.choice(net.line.index[net.line.in_service], n_jobs, replace=False)
    net.line.loc[damaged, "repair_minutes"] = random.integers(60, 241, n_jobs)
    depots = random.choice(net.bus.index, 2, replace=False)
    storm = Storm(net, np.resize(depots, n_crews).tolist(), 30.0, 15.0, options)
    return Storm(**{**vars(storm), "in_degrees": bool(np.abs(storm.point(depots[0])).max() <= 180)})


def timed_plan(storm: Storm, options: dict[str, Any]) -> tuple[Plan, float]:
    began = time.perf_counter()
    plan = run_blackstart(storm.net, solver="highs", progress=False, write_to_net=False, **options)
    return plan, time.perf_counter() - began


def rival(storm: Storm, periods: dict[int, int], ours: Plan) -> tuple[Plan, float]:
    return timed_plan(storm, {**storm.given(periods), "periods": ours.n_periods})


def faults_of(storm: Storm, plan: Plan, walks: bool) -> list[str]:
    faults = ["fails in AC"] * (not plan.ac_feasible)
    return faults + (walk(storm.net, plan, **storm.with_crews).faults if walks else [])


def large(cases: list[str], n_storms: int, walks: bool) -> bool:
    print(f"{'case':<19}seed   T  objective  gap %  nearest %  ratio rule %  MWh not served   s  single runs")
    is_met = True
    for case, seed in ((case, seed) for case in cases for seed in range(n_storms)):
        storm = large_storm(case, seed)
        ours, seconds = timed_plan(storm, storm.with_crews)
        rivals, times = zip(*(rival(storm, rule(storm), ours) for rule in (nearest_first, ratio_rule)), strict=True)
        shares, runs = [100 * one.objective / ours.objective for one in rivals], seconds / statistics.mean(times)
        energy = " ".join(f"{plan.energy_not_served_mwh:.4g}" for plan in (ours, *rivals))
        faults = faults_of(storm, ours, walks)
        figures = f"{ours.objective:10.1f} {100 * ours.gap:6.1f} {shares[0]:10.1f} {shares[1]:13.1f}  {energy}"
        print(f"{case:<19}{seed:4} {ours.n_periods:3} {figures} {seconds:5.1f} {runs:6.1f}", *faults[:1], flush=True)
        is_met &= max(shares) <= 100 and runs <= _MOST_TIME_RATIO and not faults
    return is_met


def small(seeds: range, n_jobs: int, walks: bool) -> bool:
    print("seed  crews  orders  of the best %  gap %     s  single runs  options")
    shares, is_sound = [], True
    for seed in seeds:
        storm = small_storm(seed, n_jobs)
        ours, seconds = timed_plan(storm, storm.with_crews)
        rivals, times = zip(*(rival(storm, periods, ours) for periods in every_order(storm)), strict=True)
        shares.append(ours.objective / max(one.objective for one in rivals))
        faults = faults_of(storm, ours, walks)
        faults += ["FALSE BOUND"] * (max(one.linear_objective for one in rivals) > ours.bound * (1 + 1e-6))
        is_sound &= not faults
        figures = (
            f"{100 * shares[-1]:14.2f} {100 * ours.gap:6.1f} {seconds:5.1f} {seconds / statistics.mean(times):12.1f}"
        )
        print(f"{seed:4} {len(storm.crews):6} {len(rivals):7} {figures} ", storm.options, *faults[:1], flush=True)
    print(f"worst: {min(shares):.2%}. Below {_OF_THE_BEST:.1%}: {sum(share < _OF_THE_BEST for share in shares)}")
    return is_sound and min(shares) >= _OF_THE_BEST


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--storms", type=int, default=3)
    parser.add_argument("--small", type=int, metavar="N", help="so many small nets, in place of the cases")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=5)
    parser.add_argument("--walk", action="store_true", help="also carry out each plan with the independent checker")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for storm in (small_storm(0, 8), small_storm(3, 2)):  # compiling is not timed
        timed_plan(storm, {**storm.with_crews, "crews": 3})
    if given.small:
        return int(not small(range(given.first, given.first + given.small), given.jobs, given.walk))
    return int(not large(given.cases, given.storms, given.walk))


if __name__ == "__main__":
    sys.exit(main())
