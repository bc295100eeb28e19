"""Saving and loading plans."""

import json
import os
from dataclasses import fields

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import released
from helpers.builders import chain, mark, solved
from pandapower.control import ConstControl

from pp_blackstart import InputError, load_plan, run_blackstart
from pp_blackstart.files import plan_format
from pp_blackstart.files.exact_json import Encoder, decode
from pp_blackstart.options import Options

SAVED = released.FOLDER / "0.1.0" / "plan_chain.json"


def assert_same(a, b):
    pd.testing.assert_frame_equal(a, b, check_exact=True, check_index_type=True, check_column_type=True)


def reloaded(plan, folder):
    plan.save(folder / "plan.json")
    return load_plan(folder / "plan.json")


@pytest.fixture(scope="module")
def plan():
    net = chain([0.1 + 0.2, 1 / 3, 2.0])
    net.load["name"] = ["Süd", None, "=1+1"]
    net.line["available_from"] = [1, 1, np.inf]
    net.gen["black_start"] = False
    mark(net, "storage", pp.create_storage(net, 0, 0.0, 9.0, soc_percent=80, min_p_mw=-5.0), black_start=True)
    ConstControl(net, "load", "p_mw", 0)
    profiles = {("load", "p_mw"): pd.DataFrame({1: [1 / 7, 2 / 7, 3 / 7]})}
    return run_blackstart(net, lines_per_period=np.array([1, 1, 2]), profiles=profiles, solver="highs")


def test_a_loaded_plan_equals_the_saved_one(plan, tmp_path):
    loaded = reloaded(plan, tmp_path)
    assert repr(loaded) == repr(plan)
    assert (loaded.objective, loaded.bound) == (plan.objective, plan.bound)
    for name in ("actions", "violations", "dark_loads"):
        assert_same(getattr(loaded, name), getattr(plan, name))
    for name, table in plan.tables.items():
        assert_same(loaded.tables[name], table)
    for period in range(4):
        stage, expected = loaded.stage(period), plan.stage(period)
        for name in (name for name in expected if not name.startswith("_")):
            if isinstance(expected[name], pd.DataFrame):
                assert_same(stage[name], expected[name])
            else:
                assert stage[name] == expected[name]
    assert_same(solved(loaded, 3).res_bus, solved(plan, 3).res_bus)
    assert_same(loaded.replan(1, {"line": [1]}).periods, plan.replan(1, {"line": [1]}).periods)


def test_the_file_is_strict_json(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text(), parse_constant=pytest.fail)["format_version"] == 2


def test_odd_tables_survive():
    table = pd.DataFrame(
        {
            "float": [np.inf, -np.inf, np.nan],
            "single": np.array([0.1, 1e-40, 3], "float32"),
            "unsigned": np.array([0, 1, 2**64 - 1], "uint64"),
            "nullable": pd.array([1, None, 2**60 + 1], "Int64"),
            "flag": pd.array([True, None, False], "boolean"),
            "string": pd.array(["a", None, "nan"], "string"),
            "category": pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True),
            "time": pd.to_datetime(["2025-01-01", None, "2025-07-01"]),
            "zoned": pd.to_datetime(["2025-01-01", None, "2025-07-01"]).tz_localize("Europe/Berlin"),
            "complex": [1 + 2j, 0j, -1j],
            "lists": [[1, 2], [3, 4], [5, 6]],
            7: [(1, "a"), {2: {"float": "x"}}, None],
        }
    ).set_axis(pd.MultiIndex.from_tuples([(1, "a"), (1, "a"), (0, "b")], names=["x", None]))
    assert_same(decode(json.loads(json.dumps(Encoder().encode(table), allow_nan=False))), table)


def test_a_plan_of_format_1_still_loads():
    plan = load_plan(SAVED)
    # Loads of 1, 2 and 3 MW with weights 1, 2 and 5 come on one after the other.
    assert plan.objective == pytest.approx(1 + 5 + 20)
    assert plan.periods.served_mw.tolist() == pytest.approx([1, 3, 6])
    assert plan.actions.query("action == 'energise'")[["period", "element"]].to_numpy().tolist() == [
        [1, 0],
        [2, 1],
        [3, 2],
    ]
    assert plan.stage(2).bus.in_service.tolist() == [True, True, True, False]
    assert solved(plan, 3).res_gen.p_mw[0] == pytest.approx(6, abs=0.01)
    assert plan.replan(1, {"line": [2]}).periods.served_mw.iloc[-1] == pytest.approx(3)


def test_replan_does_not_forget_constraints_that_were_not_saved(tmp_path):
    plan = run_blackstart(chain([1.0, 2.0]), lines_per_period=1, extra_constraints=lambda model: None)
    loaded = reloaded(reloaded(plan, tmp_path), tmp_path)
    with pytest.raises(InputError, match=r"extra_constraints.*no file can hold"):
        loaded.replan(1)
    assert loaded.replan(1, extra_constraints=None).periods.served_mw.iloc[-1] == pytest.approx(3)


class OwnControl(ConstControl):
    pass


def test_an_object_that_could_not_be_loaded_is_left_out_with_a_note(tmp_path):
    net = chain([1.0])
    OwnControl(net, "load", "p_mw", 0)
    loaded = reloaded(run_blackstart(net), tmp_path)
    assert "class OwnControl could not be saved" in " ".join(loaded.assumptions)
    assert solved(loaded, 1).res_load.p_mw[0] == pytest.approx(1)


FOREIGN = json.dumps({"pandapower": json.dumps({"_module": "colorsys", "_class": "Thing", "_object": "{}"})})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:5000], "cut short"),
        (lambda text: text.replace('"format_version":1', '"format_version":3'), "version is 3.*Upgrade"),
        (lambda text: text.replace('"dark_loads"', '"other"'), "damaged"),
        (
            lambda text: text.replace('"ac_feasible":true', f'"ac_feasible":{FOREIGN}'),
            "'colorsys', which is not loaded",
        ),
        (lambda text: '{"bus": []}', "not a saved plan"),
        (lambda text: "period,step", "not JSON"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, change, message):
    (tmp_path / "plan.json").write_text(change(SAVED.read_text()))
    with pytest.raises(InputError, match=message):
        load_plan(tmp_path / "plan.json")


def test_a_failed_save_leaves_the_old_file(plan, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        plan.save(tmp_path / "plan.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_format_holds_every_option():
    assert set(plan_format.OPTIONS) == {option.name for option in fields(Options)}
