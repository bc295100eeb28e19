"""Many joined feeders in one net, beside another version of the package.

python -m benchmarks.scale [--feeder NAME] [--feeders N] [--against FOLDER]
"""

import argparse
import os
import resource
import sys
import time
from pathlib import Path

import loky


def measure(folder: str, name: str, feeders: int) -> str:
    """In a process of its own, which imports the package from `folder`."""
    sys.path.insert(0, folder)
    from pp_blackstart import run_blackstart

    from .suites import joined_feeders

    run_blackstart(joined_feeders(name, 2), lines_per_period=200, progress=False)
    net, began = joined_feeders(name, feeders), time.perf_counter()
    plan = run_blackstart(net, lines_per_period=100 * feeders, solver="highs", progress=False, write_to_net=False)
    seconds, gigabytes = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return f"{seconds:.0f} s, {gigabytes:.2f} GB, objective {plan.objective:.1f}, gap {plan.gap:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--feeder", default="ieee906", help="ieee906, or ding906-10, which needs the outside data")
    parser.add_argument("--feeders", type=int, default=100)
    parser.add_argument("--against", type=Path, help="a folder that holds another version of pp_blackstart")
    given = parser.parse_args()
    for name, folder in (("this version", Path(__file__).parents[1]), ("the other", given.against)):
        if folder:
            with loky.ProcessPoolExecutor(1) as worker:
                figures = worker.submit(measure, os.fspath(folder.resolve()), given.feeder, given.feeders).result()
                print(f"{name}: {figures}", flush=True)


if __name__ == "__main__":
    from benchmarks.scale import main as importable_main  # so that the worker can import what it is sent

    importable_main()
