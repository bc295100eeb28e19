import json
from dataclasses import field, make_dataclass

import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers.storms import OBJECTIVES, OPTIONS, STORMS, Inline, feeder, study_of

from pp_blackstart import InputError, __version__, run_study
from pp_blackstart.options import Options
from pp_blackstart.study import Scenario, rank_sites, restoration_chance
from pp_blackstart.study.fingerprint import fingerprint


def test_a_study_goes_on_after_a_kill_in_the_middle_of_a_line(tmp_path):
    path = tmp_path / "study.jsonl"
    first = study_of(STORMS, checkpoint=path)
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:3]) + lines[3][:40])
    for still_to_plan in (2, 0):
        executor = Inline()
        results = run_study(feeder(), STORMS, executor, checkpoint=path, progress=False, **OPTIONS)
        assert executor.planned == still_to_plan
        pd.testing.assert_frame_equal(results.drop(columns="seconds"), first.drop(columns="seconds"))
    assert restoration_chance(feeder(), results).chance.tolist() == [0.75, 0.5, 0.25]


def test_another_study_is_refused_and_the_file_kept(tmp_path):
    path, heavier = tmp_path / "study.jsonl", feeder()
    study_of(STORMS[:1], checkpoint=path)
    before = path.read_bytes()
    heavier.load.loc[0, "p_mw"] += 1e-9
    for message, change in {
        "another net": {"net": heavier},
        "other options": {"reserve": 0.1},
        "other scenarios": {"scenarios": STORMS[1:2]},
    }.items():
        with pytest.raises(InputError, match=f"made with {message}\\."):
            study_of(**{"scenarios": STORMS[:1], **change}, checkpoint=path)
    assert path.read_bytes() == before


def test_constraints_count_by_their_content(tmp_path):
    def capped(share):
        return lambda model: model.add_component("cap", pyo.Constraint(expr=model.load_share["load", 2, 4] <= share))

    path = tmp_path / "study.jsonl"
    for _ in range(2):
        assert study_of([{}], checkpoint=path, extra_constraints=capped(0.0)).objective[0] == pytest.approx(10)
    with pytest.raises(InputError, match="other options"):
        study_of([{}], checkpoint=path, extra_constraints=capped(0.5))


def test_a_file_of_another_kind_is_left_alone(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("my notes")
    with pytest.raises(InputError, match="not the checkpoint"):
        study_of(STORMS, checkpoint=path)
    assert path.read_text() == "my notes"


def test_failed_rows_are_tried_again(tmp_path):
    path, needed = tmp_path / "study.jsonl", tmp_path / "limits.txt"
    options = {"checkpoint": path, "extra_constraints": lambda model: needed.read_text()}
    assert "FileNotFoundError" in study_of([{}], **options).error[0]
    needed.touch()
    assert study_of([{}], **options).objective[0] == pytest.approx(OBJECTIVES[0])


def test_a_new_option_or_key_counts_only_where_it_is_used():
    later_options = make_dataclass("LaterOptions", [("crews", int, 0)], bases=(Options,), frozen=True)
    later_scenario = make_dataclass(
        "Later", [("hours", dict, field(default_factory=dict))], bases=(Scenario,), frozen=True
    )
    today = fingerprint(feeder(), Options(reserve=0.1), [Scenario()])
    assert fingerprint(feeder(), later_options(reserve=0.1), [later_scenario()]) == today
    used = fingerprint(feeder(), later_options(reserve=0.1, crews=2), [later_scenario(hours={1: 2})])
    assert [part for part in today if used[part] != today[part]] == ["options", "scenarios"]


def test_a_study_keeps_the_horizon_that_it_began_with(tmp_path):
    """As if the version that began it had had other defaults."""
    path = tmp_path / "study.jsonl"
    assert run_study(feeder(), STORMS[:1], Inline(), checkpoint=path).attrs == {"periods": 3, "lines_per_period": 1}
    header = json.loads(path.read_text().splitlines()[0])
    path.write_text(json.dumps({**header, "shared_options": {"periods": 2, "lines_per_period": 2}}))
    results = run_study(feeder(), STORMS[:1], Inline(), checkpoint=path)
    assert results.attrs == {"periods": 2, "lines_per_period": 2}
    assert results.objective[0] == pytest.approx((1 + 2) + (1 + 2 + 3))


def test_a_ranking_says_how_many_rows_an_older_version_made(tmp_path):
    path = tmp_path / "study.jsonl"
    assert rank_sites(feeder(), [{}], [3], 1.0, Inline(), checkpoint=path, **OPTIONS).attrs == {}
    path.write_text(path.read_text().replace(f'"{__version__}"', '"0.1.0"', 1))
    ranking = rank_sites(feeder(), [{}], [3], 1.0, Inline(), checkpoint=path, **OPTIONS)
    assert ranking.attrs == {"rows_from_older_versions": 1}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("checkpoint 2", "checkpoint 99", "newer format.*Upgrade"),
        (f'"{__version__}"', '"99.0"', "rows of pp_blackstart 99.0.*Upgrade"),
        (f'"{__version__}"', "null", "damaged"),
    ],
)
def test_a_newer_or_damaged_checkpoint_is_refused_and_kept(tmp_path, old, new, message):
    path = tmp_path / "study.jsonl"
    study_of(STORMS[:1], checkpoint=path)
    path.write_text(changed := path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        study_of(STORMS[:1], checkpoint=path)
    assert path.read_text() == changed


def test_a_checkpoint_of_format_1_goes_on_with_the_defaults_of_its_time(tmp_path):
    # Then, an unmarked gen always ran, so two lines reached every bus. Now it may stay off, which takes three.
    net, path = feeder(), tmp_path / "study.jsonl"
    net.gen = pd.concat([net.gen, net.gen.assign(bus=3)], ignore_index=True).drop(columns="black_start")
    assert run_study(net, STORMS[:1], Inline(), checkpoint=path).n_periods.item() == 3
    header = json.loads(path.read_text().splitlines()[0])
    digests = {"another net": header["net"], "other options": header["options"], "other scenarios": header["scenarios"]}
    old = {"format": "pp_blackstart study checkpoint 1", "another version of pp_blackstart": "0.1.0", **digests}
    path.write_text(json.dumps(old) + "\n")
    assert run_study(net, STORMS[:1], Inline(), checkpoint=path).n_periods.item() == 2
