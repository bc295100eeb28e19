"""The plans that a release saved open whole."""

import io
import json

import pandas as pd
import pytest
from helpers.builders import solved

from pp_blackstart import InputError, load_plan

from . import RELEASES, examples

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.mark.parametrize("name", examples.PLANS)
def test_a_plan_shows_what_it_showed_when_it_was_saved(release, name):
    plan = load_plan(release / f"plan_{name}.json")
    before, now = json.loads((release / "plans_as_shown.json").read_text())[name], examples.as_shown(plan)
    assert now["figures"] == before["figures"]
    for table, text in before["tables"].items():
        old, new = (pd.read_csv(io.StringIO(csv), dtype=str) for csv in (text, now["tables"][table]))
        pd.testing.assert_frame_equal(new[old.columns], old)
    assert "Restoration plan" in str(plan) and "Switching list" in plan.to_html()


@pytest.mark.parametrize("name", ["rules", "real_switches", "replan", "audit"])
def test_its_stages_give_its_voltages(release, name):
    plan = load_plan(release / f"plan_{name}.json")
    for period, buses in plan.tables["res_bus_blackstart"].groupby("period"):
        assert solved(plan, period).res_bus.vm_pu.tolist() == pytest.approx(buses.vm_pu.tolist(), nan_ok=True)


def test_it_can_be_planned_again_under_its_own_rules(release):
    # Line 0 of the ring is lost, so the loads of 1 MW come back the other way round. No switch parts bus 1 from it.
    for name, served_mw in (("real_switches", 2), ("replan", 3)):
        again = load_plan(release / f"plan_{name}.json").replan(1, {"line": [0]})
        assert again.ac_feasible and again.periods.served_mw.iloc[-1] == pytest.approx(served_mw)
    again = load_plan(release / "plan_rules.json").replan(2)
    assert again.ac_feasible and again.periods.budget.tolist() == [1, 1, 2]
    assert again.tables["res_load_blackstart"].query("load == 0").demand_mw.tolist() == pytest.approx([1.2, 1.1, 1.0])
    with pytest.raises(InputError, match="no file can hold"):
        load_plan(release / "plan_constraints.json").replan(1)


@pytest.mark.parametrize("name", ["rules", "replan"])
def test_saving_it_again_keeps_every_entry_under_its_name(release, name, tmp_path):
    def entries(value, path=()):
        if isinstance(value, dict) and "dict" in value:
            return {at: leaf for key, item in value["dict"].items() for at, leaf in entries(item, (*path, key)).items()}
        return {path: value}

    load_plan(release / f"plan_{name}.json").save(tmp_path / "plan.json")
    before, now = (json.loads(path.read_text()) for path in (release / f"plan_{name}.json", tmp_path / "plan.json"))
    old, new = entries(before["plan"]), entries(now["plan"])
    with_more_columns = [("actions",), ("violations",)]
    assert [path for path in old if new.get(path, "missing") != old[path]] == with_more_columns
    for path in with_more_columns:
        columns = old[path]["table"]["data"]
        assert new[path]["table"]["data"][: len(columns)] == columns


def test_its_actions_say_what_they_restore(release):
    plan = load_plan(release / "plan_real_switches.json")
    restored = plan.actions.groupby("period").restored_mw.sum().cumsum()
    assert restored.iloc[-1] == pytest.approx(plan.periods.served_mw.iloc[-1]) and restored.iloc[-1] > 0
    assert set(plan.preparation.element_type) == {"load"}
