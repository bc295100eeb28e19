"""What happens around compiling, and around the garbage collector."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from helpers.builders import chain
from helpers.storms import OBJECTIVES, OPTIONS, STORMS, feeder

from pp_blackstart import run_blackstart, run_study
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.network.balanced import add_charging, read_results
from pp_blackstart.network.network import sum_demand
from pp_blackstart.options import Options
from pp_blackstart.runtime.clock import Clock
from pp_blackstart.runtime.jit import announcing_compilation, excusing_compilation, is_waiting_to_be_cached
from pp_blackstart.search import head_start
from pp_blackstart.search.filling import fill
from pp_blackstart.search.head_start import _compile, empty_grid
from pp_blackstart.search.packing import pack


@pytest.mark.parametrize(("progress", "times"), [(None, 1), (False, 0)])
def test_compiling_is_announced_once_also_into_a_pipe_and_counts_against_no_limit(progress, times, capsys):
    clock = Clock()
    clock.start(1.0, progress)
    with announcing_compilation(clock), excusing_compilation(clock):
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert capsys.readouterr().err.count("Compiling") == times and clock.time_limit > 1.0


def test_the_second_process_compiles_for_the_types_of_a_real_grid():
    assert numba.typeof(empty_grid()) == numba.typeof(pack(read_case(chain([1, 1]), Options()).grid))


def test_the_second_process_compiles_the_power_flow_that_a_run_uses():
    run_blackstart(chain([1, 1]))
    kernels = sum_demand, add_charging, read_results
    of_the_run = [kernel.signatures for kernel in kernels]
    _compile()
    assert all(of_the_run) and [kernel.signatures for kernel in kernels] == of_the_run


def test_no_second_process_is_needed_after_a_run():
    run_blackstart(chain([1, 1]), ac="off")
    assert not is_waiting_to_be_cached(fill)


def test_a_run_leaves_the_garbage_collector_as_it_was():
    before = gc.get_threshold()
    gc.set_threshold(900, 11, 12)
    try:
        run_blackstart(chain([1]), ac="off")
        assert gc.get_threshold() == (900, 11, 12)
    finally:
        gc.set_threshold(*before)


@pytest.mark.parametrize(
    ("executable", "n_started"), [("/usr/bin/python3.11", 1), (None, 0), ("", 0), ("/opt/gis/bin/gis", 0)]
)
def test_only_a_python_is_started_as_the_second_process(monkeypatch, executable, n_started):
    started = []

    def start(command, **_):
        started.append(command)
        raise OSError

    monkeypatch.setattr(sys, "executable", executable)
    monkeypatch.setattr(head_start, "thread_count", lambda: 2)
    monkeypatch.setattr(head_start, "is_waiting_to_be_cached", lambda _: True)
    monkeypatch.setattr(subprocess, "Popen", start)
    head_start.take_a_head_start.__wrapped__()
    assert len(started) == n_started


def test_a_python_that_knows_no_executable_runs_a_study_itself(monkeypatch):
    monkeypatch.setattr(sys, "executable", None)
    assert run_study(feeder(), STORMS, **OPTIONS).objective.tolist() == pytest.approx(OBJECTIVES)


def test_a_plan_is_made_with_numba_switched_off():
    """One line comes per period, so 1 MW is served in the first and 3 MW in the second."""
    code = (
        "from helpers.builders import chain; from pp_blackstart import run_blackstart; "
        "print(run_blackstart(chain([1, 2]), lines_per_period=1, periods=2).objective)"
    )
    folders = os.pathsep.join(map(str, Path(__file__).parents[1:3]))
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1", "PP_BLACKSTART_THREADS": "2", "PYTHONPATH": folders}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.stderr == "" and float(done.stdout) == pytest.approx(1 + 3)
