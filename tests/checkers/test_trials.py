"""The trials on random combinations of options."""

import json
import sys
import time
from types import SimpleNamespace

import numba
import pandas as pd
import pytest

from checkers import combos, random_nets
from checkers.__main__ import main
from checkers.life import life
from checkers.studies import studies
from checkers.trial import Trial
from checkers.twins import twins
from pp_blackstart import run_blackstart

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
PATIENCE = 300  # CPU seconds, so that a slow machine finds no fault


def faults_of(trial):
    return [finding for finding in trial.found if finding.kind != "slow"]


@pytest.mark.parametrize("seed", [40485, 40047])
def test_the_life_of_a_plan(seed):
    trial = life(seed, PATIENCE)
    assert faults_of(trial) == [] and {"walk", "audit order", "replan outputs"} <= set(trial.cpu_seconds)


@pytest.mark.parametrize("seed", [41063, pytest.param(40047, marks=pytest.mark.campaign)])
def test_twins_are_worth_no_less(seed):
    trial = twins(seed, PATIENCE)
    assert faults_of(trial) == [] and "one_more_unit" in trial.facts["twins"]


@pytest.mark.campaign
def test_the_rows_of_a_study_hold():
    trial = studies(40047, PATIENCE)
    assert faults_of(trial) == [] and trial.facts["rows"] >= 2


@pytest.mark.parametrize(
    ("seed", "n_buses", "n_switches", "load_mvar", "damaged_lines"),
    [
        (40093, 8, 10, 0.438, [6, 7, 2]),
        (40046, 12, 12, 0.62, []),
        (40500, 19, 12, 1.24, [6]),
    ],
)
def test_a_seed_keeps_its_case(seed, n_buses, n_switches, load_mvar, damaged_lines):
    """Findings and reference values go by seed, so a change in the order of the draws would void them."""
    net, options, _ = combos.draw(seed)
    assert (len(net.bus), len(net.switch), random_nets.n_buses(seed)) == (n_buses, n_switches, n_buses)
    assert net.load.q_mvar.sum() == pytest.approx(load_mvar)
    assert list(options.get("damaged", {}).get("line", [])) == damaged_lines


def test_a_trial_notes_a_plan_that_contradicts_itself():
    trial = Trial(0, random_nets.make(0))
    loads = pd.DataFrame({"period": [1], "load": [0], "share": [1.0], "island": [None]})
    values = {"objective": 2.0, "linear_objective": 2.0, "bound": 1.9}
    trial.check_consistency("plan", SimpleNamespace(ac_feasible=True, tables={"res_load_blackstart": loads}, **values))
    assert [finding.kind for finding in trial.found] == ["serves a dark load", "bound"]


def test_a_trial_notes_refusals_and_crashes_and_goes_on():
    trial = Trial(0, case := random_nets.make(0))
    assert trial.run("plan", run_blackstart, case.net, lines_per_period=-1) is None
    assert trial.run("divide", divmod, 1, 0) is None
    assert trial.run("add", sum, [1, 2]) == 3
    assert [(kind, step) for kind, step, _ in trial.found] == [("refused", "plan"), ("crash", "divide")]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no timer for CPU time")
def test_a_trial_gives_up_on_a_long_step():
    trial = Trial(0, random_nets.make(0), give_up_seconds=0.05)
    assert trial.run("count", lambda: sum(number for number in range(10**8))) is None
    assert [finding.kind for finding in trial.found] == ["gave up"]


def test_a_step_is_not_given_up_for_compiling():
    def compile_for_longer_than_the_limit():
        began = time.process_time()
        with numba.core.event.trigger_event("numba:compile"):
            while time.process_time() < began + 0.5:
                pass
        return "done"

    trial = Trial(0, random_nets.make(0), give_up_seconds=0.2)
    assert trial.run("first plan", compile_for_longer_than_the_limit) == "done" and not trial.found


def test_the_tally_fails_if_there_is_a_finding(tmp_path, capsys):
    trial, file = Trial(7, combos.draw(7)), tmp_path / "life.jsonl"
    file.write_text(json.dumps(trial.as_row()))
    assert main(["tally", str(file)]) == 0
    trial.note("bound", "plan", "too low")
    file.write_text(json.dumps(trial.as_row()))
    assert main(["tally", str(file)]) == 1 and "7 too low" in capsys.readouterr().out


def test_a_missing_file_and_a_seed_that_is_passed_over_are_named(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["tally", str(tmp_path / "none.jsonl")])
    assert "none.jsonl" in capsys.readouterr().err
    assert main(["life", "40046", "40047", str(tmp_path / "life.jsonl"), "--max-buses", "11"]) == 0
    assert "Seed 40046 is passed over, as its net has 12 buses" in capsys.readouterr().out
