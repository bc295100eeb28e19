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
from functools import partial
from typing import Any
from unittest import mock

import pandas as pd
import psutil
from distributed import Client, LocalCluster

from pp_blackstart import Plan, run_blackstart, run_study, sample_damage
from pp_blackstart.adapter.damage import mark_damage
from pp_blackstart.files.nets import read_net
from pp_blackstart.options import Options
from pp_blackstart.runtime.threads import THREADS_VARIABLE
from pp_blackstart.study import Scenario
from pp_blackstart.study.basis import prepare
from pp_blackstart.study.rows import row_of

from .performance import power_flow_seconds

SINGLE_RUNS = 60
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


def single_run(net: Any, storm: Scenario, shared: dict[str, Any]) -> Plan:
    damaged = copy.deepcopy(net)
    mark_damage(damaged, storm.damaged)
    return run_blackstart(damaged, progress=False, **shared)


def in_a_worker(net: Any, storms: list[Scenario]) -> tuple[float, float, float]:
    """A storm's median and mean time in power flows, and the mean value against single runs. On one thread."""
    basis, entries, _ = prepare(net, storms, Options())
    ratios, in_study, alone = [], 0.0, 0.0
    with mock.patch.dict(os.environ, {THREADS_VARIABLE: "1"}):
        for entry, storm in zip(entries, storms, strict=True):
            plan, row = single_run(net, storm, basis.shared_options), row_of(basis, entry)  # type: ignore[arg-type]
            ratios.append(row["seconds"] / power_flow_seconds(plan))
            in_study, alone = in_study + row["objective"], alone + plan.objective
    return statistics.median(ratios), statistics.mean(ratios), in_study / alone


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=1000)
    parser.add_argument("--passes", type=int, default=2)
    parser.add_argument("--net", default="oberrhein", help="a net file, or the name of a built-in network")
    parser.add_argument("--failure-rate", type=float, default=0.03)
    arguments = parser.parse_args()
    net = read_net(arguments.net)
    storms = sample_damage(net, arguments.scenarios, arguments.failure_rate, seed=0)
    single_run(net, storms[0], {})  # compiles, if the cache is cold
    median_units, mean_units, of_single_runs = in_a_worker(net, storms[:SINGLE_RUNS])

    ways = {
        "one worker": lambda: run_study(net, storms, workers=1),
        "two": lambda: run_study(net, storms, workers=2),
        "Dask": lambda: on_dask(net, storms),
    }
    seconds, tables, memory = dict.fromkeys(ways, 0.0), [], []
    for number in range(arguments.passes):  # there and back again, so that a drift in the machine's speed cancels
        for name in reversed(ways) if number % 2 else ways:
            (table, taken), samples = with_worker_memory(partial(timed, ways[name]))
            seconds[name], memory = seconds[name] + taken / arguments.passes, memory or samples
            tables.append(table)
    fifth = max(len(memory) // 5, 1)
    early, late = statistics.median(memory[fifth : 2 * fifth]), statistics.median(memory[-fifth:])

    one = tables[0]
    print(f"{len(storms)} scenarios on {arguments.net}, {os.cpu_count()} cores, {one.attrs}")
    print(", ".join(f"{name} {taken:.1f} s" for name, taken in seconds.items()))
    print(f"seconds of a scenario, pass by pass: {[round(float(table.seconds.mean()), 3) for table in tables]}")
    print(f"a worker holds {early:.0f} MB in the second fifth of the study, and {late:.0f} MB in the last")
    same = all(other.drop(columns="seconds").equals(one.drop(columns="seconds")) for other in tables)
    print(f"failed: {one.error.notna().sum()}, with violations: {(~one.ac_feasible).sum()}, same rows: {same}")
    for name, ratio, relation, target in (
        ("a storm in power flows, median", median_units, "<=", 5),
        ("a storm in power flows, mean", mean_units, "<=", 5),
        ("value against single runs, %", 100 * of_single_runs, ">=", 99.7),
        ("speed, two workers / one", seconds["one worker"] / seconds["two"], ">=", 1.8),
        ("time, Dask / pool", seconds["Dask"] / seconds["two"], "<=", 1.15),
        ("worker memory, late / early", late / early, "<=", NOISE),
    ):
        met = ratio >= target if relation == ">=" else ratio <= target
        print(f"{name:<32}{ratio:6.2f}   target {relation} {target:<6}{'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
