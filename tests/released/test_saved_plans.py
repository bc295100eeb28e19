"""The plans that a release saved open whole."""

import io
import json

import pandas as pd
import pytest
from helpers.builders import solved

from pp_blackstart import InputError, check_plan, load_plan

from . import FOLDER, RELEASES, example_of, examples, saved_files

every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
PLANS = [one for one in saved_files("plan_*.json") if example_of(*one.values) in examples.PLANS]
every_plan = pytest.mark.parametrize("path", PLANS)


@every_plan
def test_a_plan_shows_what_it_showed_when_it_was_saved(path):
    plan = load_plan(path)
    before, now = (
        json.loads(path.with_name("plans_as_shown.json").read_text())[example_of(path)],
        examples.as_shown(plan),
    )
    assert now["figures"] == before["figures"]
    for table, text in before["tables"].items():
        old, new = (pd.read_csv(io.StringIO(csv), dtype=str) for csv in (text, now["tables"][table]))
        pd.testing.assert_frame_equal(new[old.columns], old)
    assert "Restoration plan" in str(plan) and "Switching list" in plan.to_html()


@pytest.mark.parametrize("path", [one for one in PLANS if not one.id.endswith(("constraints", "phases"))])
def test_its_stages_give_its_voltages(path):
    plan = load_plan(path)
    for period, buses in plan.tables["res_bus_blackstart"].groupby("period"):
        assert solved(plan, period).res_bus.vm_pu.tolist() == pytest.approx(buses.vm_pu.tolist(), nan_ok=True)


@every_release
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


@pytest.mark.parametrize(
    "name, period, damaged, served_mw",
    [
        ("local_outage", 1, {"line": [2]}, 2),  # the hospital is then between two faults
        ("local_replan", 1, {}, 2),
        ("counted", 2, {"gen": [1]}, 3),
        ("joining", 2, {}, 3),
        ("joining", 4, {}, 3),
        ("phases", 1, {"line": [1]}, 0.3),
        ("crews", 1, {}, 3),
    ],
)
def test_a_plan_with_the_newer_options_can_be_planned_again(name, period, damaged, served_mw):
    again = load_plan(FOLDER / "0.2.0" / f"plan_{name}.json").replan(period, damaged)
    assert again.ac_feasible and again.periods.served_mw.iloc[-1] == pytest.approx(served_mw)


@pytest.mark.parametrize("path", saved_files("order_*.xlsx"))
def test_its_printed_order_passes_the_audit_with_the_same_rows(path):
    make_net, options = examples.ORDERS[example_of(path)]
    plan, audit = load_plan(path.with_name(f"plan_{example_of(path)}.json")), check_plan(make_net(), path, **options)
    assert audit.ac_feasible and audit.objective == pytest.approx(plan.objective)
    columns = ["period", "step", "action", "element_type", "element"]
    pd.testing.assert_frame_equal(audit.actions[columns], plan.actions[columns])


@every_plan
def test_saving_it_again_keeps_every_entry_under_its_name(path, tmp_path):
    def entries(value, path=()):
        if isinstance(value, dict) and "dict" in value:
            return {at: leaf for key, item in value["dict"].items() for at, leaf in entries(item, (*path, key)).items()}
        return {path: value}

    load_plan(path).save(tmp_path / "plan.json")
    before, now = (json.loads(file.read_text()) for file in (path, tmp_path / "plan.json"))
    old, new = entries(before["plan"]), entries(now["plan"])
    with_more_columns = [("actions",), ("violations",)] if before["format_version"] == 1 else []
    assert [entry for entry in old if new.get(entry, "missing") != old[entry]] == with_more_columns
    for entry in with_more_columns:
        columns = old[entry]["table"]["data"]
        assert new[entry]["table"]["data"][: len(columns)] == columns


@every_release
def test_its_actions_say_what_they_restore(release):
    plan = load_plan(release / "plan_real_switches.json")
    restored = plan.actions.groupby("period").restored_mw.sum().cumsum()
    assert restored.iloc[-1] == pytest.approx(plan.periods.served_mw.iloc[-1]) and restored.iloc[-1] > 0
    assert set(plan.preparation.element_type) == {"load"}
