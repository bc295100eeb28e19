"""How good the default plan is under every operating rule: random nets, each against a long proof.

python -m benchmarks.quality [--first SEED] [--count N] [--seconds S] [--against FOLDER] [--csv FILE]

The nets are those of checkers/random_nets.py, and checkers/rule_check.py judges each plan. With --against, the default
run is also timed with the pp_blackstart in that folder, net by net, and its plans count among the best known.
"""

import argparse
import os
import sys
import time
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import loky
import pandas as pd
from tqdm import tqdm

_ON_EVERY_NET, _ON_MOST_NETS, _MOST = 0.95, 0.99, 0.97
_MOST_TIME_RATIO = 2.0
_PROOF_GAP = 1e-3


def plan_once(seed: int, more: dict[str, Any]) -> dict[str, Any] | None:
    """In a worker, which imports whichever version is first on its path. None for a net that is refused."""
    from checkers import random_nets, rule_check
    from pp_blackstart import InputError, run_blackstart

    warnings.simplefilter("ignore")
    net, options, rules = random_nets.make(seed)
    began = time.perf_counter()
    try:
        plan = run_blackstart(net, solver="highs", progress=False, write_to_net=False, **options, **more)
    except InputError as error:
        print(f"seed {seed} is refused, and left out: {error}", flush=True)
        return None
    seconds = time.perf_counter() - began
    faults = rule_check.check(net, options, plan)
    return {
        "objective": plan.objective,
        "seconds": seconds,
        "gap": plan.gap,
        "holds": bool(plan.ac_feasible) and not faults,
        "is_proven": plan.status == "gap proven",
        "pace": (plan.n_periods, int(plan.periods.budget[0])),
        "rules": " ".join(rules),
    }


def start_worker(folder: Path) -> Any:
    worker = loky.ProcessPoolExecutor(1, initializer=_prefer, initargs=(os.fspath(folder),))
    worker.submit(plan_once, 0, {}).result()  # compiling and importing are not timed
    return worker


def _prefer(folder: str) -> None:
    sys.path.insert(0, folder)


def measure(seed: int, ours: Any, theirs: Any, proof_seconds: float) -> dict[str, Any] | None:
    if not (default := ours.submit(plan_once, seed, {}).result()):
        return None
    other = (theirs and theirs.submit(plan_once, seed, {}).result()) or default
    asked = {"gap": _PROOF_GAP, "time_limit": default["seconds"] + proof_seconds}
    proof = ours.submit(plan_once, seed, asked).result() if proof_seconds else default
    best = max(run["objective"] for run in (default, proof, other) if run["holds"] and run["pace"] == default["pace"])
    return {
        "seed": seed,
        "objective": default["objective"],
        "best": best,
        "gap": default["gap"],
        "of_best": default["objective"] / best if best else 1.0,
        "other_of_best": other["objective"] / best if best and other["pace"] == default["pace"] else 1.0,
        "proof_is_worse": proof["objective"] < default["objective"] * (1 - 1e-9),
        "is_proven": proof["is_proven"],
        "holds": default["holds"] and proof["holds"],
        "seconds": default["seconds"],
        "other_seconds": other["seconds"],
        "rules": default["rules"],
    }


def report(rows: pd.DataFrame, compared: bool) -> bool:
    """Returns whether every target is met."""
    near = (rows.of_best >= _ON_MOST_NETS).mean()
    ratio = rows.seconds.median() / rows.other_seconds.median()
    print(rows.nsmallest(8, "of_best")[["seed", "of_best", "seconds", "rules"]].to_string(index=False))
    print(f"\n{len(rows)} nets. The proof ended in time on {rows.is_proven.sum()}.")
    print(f"worst plan: {rows.of_best.min():.1%} of the best (target {_ON_EVERY_NET:.0%})")
    print(f"within {1 - _ON_MOST_NETS:.0%} of the best: {near:.1%} of the nets (target {_MOST:.0%})")
    print(f"gap: median {rows.gap.median():.1%}, and above 10 % on {(rows.gap > 0.1).mean():.1%} of the nets")
    print(f"plans that break a rule: {(~rows.holds).sum()}; proofs below their default: {rows.proof_is_worse.sum()}")
    for name, seconds in (("seconds", rows.seconds), *[("the other version", rows.other_seconds)] * compared):
        print(f"{name}: median {seconds.median():.2f}, 90 % {seconds.quantile(0.9):.1f}, longest {seconds.max():.1f}")
    if compared:
        other_near = (rows.other_of_best >= _ON_MOST_NETS).mean()
        print(f"ratio of the medians: {ratio:.2f} (target {_MOST_TIME_RATIO:.0f})")
        print(f"the other version: worst plan {rows.other_of_best.min():.1%}, and {other_near:.1%} near the best")
    is_good = rows.of_best.min() >= _ON_EVERY_NET and near >= _MOST
    return bool(is_good and rows.holds.all() and not rows.proof_is_worse.any() and ratio <= _MOST_TIME_RATIO)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seconds", type=float, default=30, help="for each proof, on top of its default run. 0: none")
    parser.add_argument("--against", type=Path, help="a folder that holds another version of pp_blackstart")
    parser.add_argument("--csv", type=Path)
    given = parser.parse_args()
    with ExitStack() as workers:
        ours = workers.enter_context(start_worker(Path(__file__).resolve().parents[1]))
        theirs = given.against and workers.enter_context(start_worker(given.against.resolve()))
        seeds = range(given.first, given.first + given.count)
        measured = (measure(seed, ours, theirs, given.seconds) for seed in tqdm(seeds, unit="net"))
        rows = pd.DataFrame([row for row in measured if row])
    if given.csv:
        rows.to_csv(given.csv, index=False)
    return int(not report(rows, compared=bool(theirs)))


if __name__ == "__main__":
    from benchmarks.quality import main as importable_main  # so that the workers can import what they are sent

    sys.exit(importable_main())
