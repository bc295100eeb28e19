"""The checkpoints that a release wrote resume."""

import shutil

import pandapower as pp
import pandas as pd
import pytest
from helpers.storms import Inline
from typer.testing import CliRunner

from pp_blackstart import InputError, run_study, study
from pp_blackstart.cli import app

from . import RELEASES, examples, saved_files

every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@every_release
@pytest.mark.parametrize("name", examples.STUDIES)
def test_a_study_that_was_killed_goes_on(release, name, tmp_path):
    path, lines = tmp_path / "study.jsonl", (release / f"study_{name}.jsonl").read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:4]) + lines[4][:40])
    before = pd.read_csv(release / f"study_{name}.csv", float_precision="round_trip")
    for still_to_plan in (1, 0):
        executor = Inline()
        results = run_study(examples.feeder(), examples.STORMS, executor, checkpoint=path, **examples.STUDIES[name])
        assert executor.planned == still_to_plan
        assert results.attrs["rows_from_older_versions"] == 3
        assert results.seconds[:3].tolist() == before.seconds[:3].tolist()
        # The new row is planned over the same periods as the old ones.
        for column in ("objective", "energy_not_served_mwh", "served_percent", "n_periods"):
            assert results[column].tolist() == pytest.approx(before[column].tolist())


@every_release
def test_another_study_is_still_refused(release, tmp_path):
    path = shutil.copy(release / "study_defaults.jsonl", tmp_path)
    with pytest.raises(InputError, match=r"made with other options\."):
        run_study(examples.feeder(), examples.STORMS, Inline(), checkpoint=path, reserve=0.1)
    assert (tmp_path / "study_defaults.jsonl").read_bytes() == (release / "study_defaults.jsonl").read_bytes()


@every_release
def test_the_command_goes_on_and_says_who_made_the_rows(release, tmp_path):
    path = shutil.copy(release / "study_command.jsonl", tmp_path)
    pp.to_json(examples.feeder(), net_file := str(tmp_path / "net.json"))
    done = CliRunner().invoke(app, ["study", net_file, *examples.STUDY_FLAGS.split(), "--checkpoint", path])
    assert done.exit_code == 0, done.output
    assert "An older version of pp-blackstart made 3 " in done.output


@pytest.mark.parametrize("saved", saved_files("n_minus_1.jsonl"))
def test_an_n_minus_1_table_goes_on(saved, tmp_path):
    path, executor = tmp_path / saved.name, Inline()
    path.write_bytes(b"".join(saved.read_bytes().splitlines(keepends=True)[:4]))
    table = study.n_minus_1(examples.ring_on_the_grid(), executor=executor, checkpoint=path)
    before = pd.read_csv(saved.with_suffix(".csv"))
    assert executor.planned == 2 and table.attrs["rows_from_older_versions"] == 3
    for column in ("element", "interrupted_mw", "dark_mw", "n_operations", "objective"):
        assert table[column].tolist() == pytest.approx(before[column].tolist())


@pytest.mark.parametrize("saved", saved_files("study_damaged_load.jsonl"))
def test_a_study_with_a_damaged_load_goes_on(saved, tmp_path):
    path, executor = shutil.copy(saved, tmp_path), Inline()
    results = run_study(examples.feeder(), examples.STORMS[:2], executor, checkpoint=path, damaged={"load": [1]})
    assert executor.planned == 0 and results.attrs["rows_from_older_versions"] == 2
