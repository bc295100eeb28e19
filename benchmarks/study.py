"""How a study scales: python -m benchmarks.study [--scenarios N] [--net NET]

Every figure is a ratio of two measurements of this run. It needs two idle cores and the extra `dask`.
"""

import argparse
import copy
import os
import statistics
import threading
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import pandas as pd
import psutil
from distributed import Client, LocalCluster

from pp_blackstart import run_blackstart, run_study, sample_damage
from pp_blackstart.adapter.damage import mark_damage
from pp_blackstart.files.nets import read_net
from pp_blackstart.runtime.threads import THREADS_VARIABLE
from pp_blackstart.study import Scenario

SINGLE_RUNS = 100
NOISE = 1.05  # of a ratio that should be 1


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def with_worker_memory(work: Callable[[], Any]) -> tuple[Any, list[float]]:
    """The resident MB of the largest child process, twice a second."""
    samples, done = [], threading.Event()

    def watch() -> None:
        while not done.wait(0.5):
            try:
                samples.append(max(child.memory_info().rss for child in psutil.Process().children()) / 1e6)
            except (psutil.Error, ValueError):  # between workers
                continue

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        return work(), samples
    finally:
        done.set()
        watcher.join()


def on_dask(net: Any, storms: list[Scenario]) -> pd.DataFrame:
    """With the start of the cluster, since the pool's time has its start in it too."""
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        return run_study(net, storms, client)


def single_run_seconds(net: Any, storm: Scenario, shared: dict[str, Any]) -> float:
    """On one thread, as in a worker."""
    damaged = copy.deepcopy(net)
    mark_damage(damaged, storm.damaged)
    with mock.patch.dict(os.environ, {THREADS_VARIABLE: "1"}):
        return timed(lambda: run_blackstart(damaged, progress=False, **shared))[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=1000)
    parser.add_argument("--net", default="oberrhein", help="a net file, or the name of a built-in network")
    parser.add_argument("--failure-rate", type=float, default=0.03)
    arguments = parser.parse_args()
    net = read_net(arguments.net)
    storms = sample_damage(net, arguments.scenarios, arguments.failure_rate, seed=0)
    single_run_seconds(net, Scenario(), {})  # compiles, if the cache is cold

    (one, one_seconds), memory = with_worker_memory(lambda: timed(lambda: run_study(net, storms, workers=1)))
    two, two_seconds = timed(lambda: run_study(net, storms, workers=2))
    dask, dask_seconds = timed(lambda: on_dask(net, storms))
    singles = [single_run_seconds(net, storm, one.attrs) for storm in storms[:SINGLE_RUNS]]
    # The same storms on both sides. The study's side takes its share of all time spent outside the scenarios.
    scenario_seconds = one.seconds[:SINGLE_RUNS].mean() + (one_seconds - one.seconds.sum()) / len(storms)
    fifth = max(len(memory) // 5, 1)
    early, late = statistics.median(memory[fifth : 2 * fifth]), statistics.median(memory[-fifth:])

    print(f"{len(storms)} scenarios on {arguments.net}, {os.cpu_count()} cores, {one.attrs}")
    print(f"one worker {one_seconds:.1f} s, two {two_seconds:.1f} s, Dask {dask_seconds:.1f} s")
    print(f"a scenario {scenario_seconds:.3f} s, a single run {statistics.mean(singles):.3f} s")
    print(f"a worker holds {early:.0f} MB in the second fifth of the study, and {late:.0f} MB in the last")
    same = all(other.drop(columns="seconds").equals(one.drop(columns="seconds")) for other in (two, dask))
    print(f"failed: {one.error.notna().sum()}, with violations: {(~one.ac_feasible).sum()}, same rows: {same}")
    for name, ratio, relation, target in (
        ("speed, two workers / one", one_seconds / two_seconds, ">=", 1.7),
        ("time, Dask / pool", dask_seconds / two_seconds, "<=", 1.2),
        ("time, scenario / single run", scenario_seconds / statistics.mean(singles), "<=", NOISE),
        ("worker memory, late / early", late / early, "<=", NOISE),
    ):
        met = ratio >= target if relation == ">=" else ratio <= target
        print(f"{name:<30}{ratio:6.2f}   target {relation} {target:<6}{'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
