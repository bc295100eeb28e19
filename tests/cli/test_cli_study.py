import pandapower as pp
import pandas as pd
import pytest
from helpers.storms import feeder
from typer.testing import CliRunner

from pp_blackstart.cli import app

RULES = ["--lines-per-period", "1", "--periods", "4", "--period-minutes", "60", "--solver", "highs", "--workers", "1"]


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(feeder(), "net.json")
    return lambda *arguments: CliRunner().invoke(app, ["study", "net.json", *RULES, *arguments])


def test_a_table_is_studied_and_then_resumed(study, tmp_path):
    (tmp_path / "storms.csv").write_text("scenario;element_type;element\ncalm;;\nwest;line;2\ntypo;line;9\n")
    arguments = "--scenario-table", "storms.csv", "--out", "out", "--checkpoint", "out/study.jsonl", "--progress"
    first = study(*arguments)
    assert first.exit_code == 1
    assert "3/3" in first.stderr
    assert "Planned 2 of 3" in first.stdout
    assert "scenario typo: storms.csv, row 4" in first.stdout
    rows = pd.read_csv("out/scenarios.csv")
    assert rows.objective.tolist() == pytest.approx([16, 10, float("nan")], nan_ok=True)
    assert pd.read_csv("out/loads.csv").chance.tolist() == [1, 1, 0.5]
    study(*arguments)
    assert pd.read_csv("out/scenarios.csv").seconds.equals(rows.seconds)

    (tmp_path / "storms.csv").write_text("scenario;element_type;element\ntypo;line;9\n")
    assert "Removed loads.csv" in study("--scenario-table", "storms.csv", "--out", "out").stdout
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"scenarios.csv", "study.jsonl"}


def test_storms_are_drawn(study):
    result = study("--failure-rate", "1", "--samples", "2", "--repair-period", "3", "--ac", "off", "--out", "out")
    assert result.exit_code == 0
    assert pd.read_csv("out/scenarios.csv").objective.tolist() == pytest.approx([1 + 3] * 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "there are no scenarios"),
        (["--scenario-table", "s.csv", "--seed", "0"], "--seed: it is given together"),
        (["--failure-rate", "5"], "--failure-rate: 5.0"),
        (["--failure-rate", "0.1", "--repair-period", "4-"], "--repair-period"),
        (["--failure-rate", "0.1", "--repair-period", "1-" + "9" * 30], "--repair-period"),
        (["--failure-rate", "0.1", "--repair-period", "2", "--repair-minutes", "9"], "together with --repair-period"),
        (["--failure-rate", "0.1", "--repair-minutes", "9" * 400], "--repair-minutes: "),
        (["--failure-rate", "0.1", "--samples", "1000000000"], "--samples: 1,000,000,000 scenarios is past"),
        (["--failure-rate", "0.1", "--out", "out", "--checkpoint", "out/loads.csv"], "would be overwritten"),
        (["--failure-rate", "0.1", "--out", "net.json"], "not a folder"),
    ],
)
def test_bad_arguments_are_named(study, arguments, message):
    result = study(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr
