"""The trials on random combinations of options."""

import json
import sys

import pytest

from checkers import combos, random_nets
from checkers.__main__ import main
from checkers.life import life
from checkers.studies import studies
from checkers.trial import Trial
from checkers.twins import twins
from pp_blackstart import run_blackstart

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
PATIENCE = 300  # CPU seconds, since the first plan of a process may have to compile the search


def faults_of(trial):
    return [finding for finding in trial.found if finding.kind != "slow"]


@pytest.mark.parametrize("seed", [40485, 40047])
def test_the_life_of_a_plan(seed):
    trial = life(seed, PATIENCE)
    assert faults_of(trial) == [] and {"walk", "audit order", "replan outputs"} <= set(trial.cpu_seconds)


@pytest.mark.campaign
def test_twins_are_worth_no_less():
    trial = twins(40047, PATIENCE)
    assert faults_of(trial) == []


@pytest.mark.campaign
def test_the_rows_of_a_study_hold():
    trial = studies(40047, PATIENCE)
    assert faults_of(trial) == [] and trial.facts["rows"] >= 2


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


def test_the_tally_fails_if_there_is_a_finding(tmp_path, capsys):
    trial, file = Trial(7, combos.draw(7)), tmp_path / "life.jsonl"
    file.write_text(json.dumps(trial.as_row()))
    assert main(["tally", str(file)]) == 0
    trial.note("bound", "plan", "too low")
    file.write_text(json.dumps(trial.as_row()))
    assert main(["tally", str(file)]) == 1 and "7 too low" in capsys.readouterr().out
