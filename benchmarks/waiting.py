"""What a user waits for: the first command, a time limit, and Ctrl-C.

python -m benchmarks.waiting
"""

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

from pp_blackstart import networks, run_blackstart

from .performance import power_flow_seconds
from .suites import built_in

_PASSES = 3
_LIMITS = (5, 10, 20, 50)  # in power flows
_INTERRUPTS = 12


def first_against_second() -> tuple[float, float, bool]:
    """The seconds of each with an empty cache of numba's, and whether their lists are the same."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, lists = [], []
        for out in (Path(folder, "first"), Path(folder, "second")):
            command = [sys.executable, "-m", "pp_blackstart", "plan", "ieee33", "--lines-per-period", "5", "--out", out]
            began = time.perf_counter()
            subprocess.run(command, env={**os.environ, "NUMBA_CACHE_DIR": folder}, capture_output=True, check=True)
            seconds.append(time.perf_counter() - began)
            lists.append((out / "actions.csv").read_bytes())
    return seconds[0], seconds[1], lists[0] == lists[1]


def over_the_limit(net: object, options: dict[str, object], limit: int, unit: float) -> float:
    """The time taken over the limit, for a run that would go on for long."""
    began = time.perf_counter()
    run_blackstart(net, gap=1e-6, time_limit=limit * unit, write_to_net=False, **options)  # type: ignore[arg-type]
    return (time.perf_counter() - began) / (limit * unit)


def after_ctrl_c(net: object, options: dict[str, object], delay: float) -> float:
    sent: list[float] = []

    def interrupt() -> None:
        sent.append(time.perf_counter())
        signal.raise_signal(signal.SIGINT)

    others, timer = set(threading.enumerate()), threading.Timer(delay, interrupt)
    timer.start()
    try:
        run_blackstart(net, gap=1e-6, write_to_net=False, **options)  # type: ignore[arg-type]
    except KeyboardInterrupt:
        return time.perf_counter() - sent[0]
    finally:
        timer.cancel()
        for thread in set(threading.enumerate()) - others:  # a solver may take longer to notice than the run does
            thread.join()
    return 0.0


def main() -> None:
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for _ in range(_PASSES):
        first, second, is_same = first_against_second()
        print(f"first command {first:.1f} s, second {second:.1f} s: {first / second:.2f}. Same plan: {is_same}")
    run_blackstart(networks.ieee33())
    print(f"\ntime over a limit of {_LIMITS} power flows; longest seconds after Ctrl-C")
    for row in list(built_in())[1:]:
        net, options = row.make(), {"solver": "highs", **row.options}
        plan = run_blackstart(net, write_to_net=False, **options)
        ratios = [
            statistics.median(over_the_limit(net, options, limit, power_flow_seconds(plan)) for _ in range(_PASSES))
            for limit in _LIMITS
        ]
        longest = max(after_ctrl_c(net, options, 0.05 * 1.5**number) for number in range(_INTERRUPTS))
        print(f"{row.name:<22}", *(f"{ratio:6.2f}" for ratio in ratios), f"{longest:8.2f}", flush=True)


if __name__ == "__main__":
    main()
