import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
import pytest
from helpers.storms import OBJECTIVES, OPTIONS, STORMS, Inline, feeder, study_of

from pp_blackstart import InputError, run_study
from pp_blackstart.runtime.threads import THREADS_VARIABLE
from pp_blackstart.study import worker

FATAL = {"added_units": {1: 1.0}}


def deadly():
    """Constraints that end their process in a scenario with an added unit, or if its threads are not limited."""

    def hook(model):
        assert os.environ[THREADS_VARIABLE] == os.environ["OPENBLAS_NUM_THREADS"] == "1"
        try:
            model.unit_p_mw["gen", 1, 1]
        except InputError:
            return
        os._exit(1)

    return hook


@pytest.fixture(scope="module")
def expected():
    return study_of(STORMS)


def assert_same_rows(results, expected):
    pd.testing.assert_frame_equal(results.drop(columns="seconds"), expected.drop(columns="seconds"), check_exact=True)


def test_a_dead_worker_of_the_local_pool_costs_one_row():
    before = dict(os.environ)
    results = run_study(feeder(), [*STORMS, FATAL], workers=2, extra_constraints=deadly(), **OPTIONS)
    assert results.objective[:4].tolist() == pytest.approx(OBJECTIVES)
    assert "worker died" in results.error[4]
    assert dict(os.environ) == before


def test_threads_give_the_same_rows_and_leave_nothing_behind(expected, monkeypatch):
    monkeypatch.delenv(THREADS_VARIABLE, raising=False)
    with ThreadPoolExecutor(2) as threads:
        assert_same_rows(run_study(feeder(), STORMS, threads, **OPTIONS), expected)
    assert THREADS_VARIABLE not in os.environ
    with pytest.raises(InputError, match="takes no work"):
        run_study(feeder(), STORMS, threads, **OPTIONS)


def test_a_users_process_pool_gets_the_net_once(expected):
    class Counting(ProcessPoolExecutor):
        parcels = 0

        def submit(self, function, *args):
            self.parcels += any(isinstance(argument, worker.Parcel) for argument in args)
            return super().submit(function, *args)

    with Counting(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_rows(run_study(feeder(), STORMS, pool, **OPTIONS), expected)
    assert pool.parcels == 1


def test_a_replaced_worker_asks_for_the_net(expected):
    class Forgetful(Inline):
        def submit(self, function, *args):
            if self.planned == 2:
                worker.forget(args[0])
            return super().submit(function, *args)

    executor = Forgetful()
    assert_same_rows(run_study(feeder(), STORMS, executor, **OPTIONS), expected)
    assert executor.planned == len(STORMS) + 1


def test_a_broken_executor_gives_way_to_the_local_pool(expected):
    class Breaking(Inline):
        def submit(self, function, *args):
            if self.planned == 2:
                raise BrokenExecutor
            return super().submit(function, *args)

    with pytest.warns(RuntimeWarning, match="goes on in a local pool"):
        assert_same_rows(run_study(feeder(), STORMS, Breaking(), **OPTIONS), expected)


def test_dask_gives_the_same_rows_and_survives_a_dead_worker(expected):
    distributed = pytest.importorskip("distributed")
    import dask

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_rows(run_study(feeder(), STORMS, client, **OPTIONS), expected)
        assert list(client.run(lambda: len(worker._parcels)).values()) == [0]
        results = run_study(feeder(), [*STORMS[:2], FATAL], client, extra_constraints=deadly(), **OPTIONS)
    assert results.objective[:2].tolist() == pytest.approx(OBJECTIVES[:2])
    assert "worker died" in results.error[2]


UNGUARDED_SCRIPT = """
import os, time
from helpers.storms import OPTIONS, STORMS, feeder
from pp_blackstart import run_study

def hang_in_second_scenario(model):
    if len(open("study.jsonl").readlines()) > 1:
        open(f"{os.getpid()}.worker", "w").close()
        time.sleep(600)

run_study(feeder(), STORMS, workers=1, checkpoint="study.jsonl", extra_constraints=hang_in_second_scenario, **OPTIONS)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_stopped_script_keeps_its_rows_and_leaves_no_worker(how, tmp_path):
    # A test run in the background inherits an ignored SIGINT.
    (tmp_path / "script.py").write_text(
        f"import signal\nsignal.signal(2, signal.default_int_handler)\n{UNGUARDED_SCRIPT}"
    )
    tests = Path(__file__).parents[1]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tests), str(tests.parent)])}
    script = subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=env)
    try:
        while not (marks := list(tmp_path.glob("*.worker"))):
            assert script.poll() is None
            time.sleep(0.05)
        hanging = psutil.Process(int(marks[0].stem))
        script.send_signal(getattr(signal, how))
        script.wait(120)
    finally:
        script.kill()
    for _ in range(1200):
        if not is_alive(hanging):
            break
        time.sleep(0.1)
    assert not is_alive(hanging)
    saved = json.loads((tmp_path / "study.jsonl").read_text().splitlines()[1])
    assert saved["row"]["objective"] == pytest.approx(OBJECTIVES[0])


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
