"""A damaged load is demand that is not served."""

from concurrent.futures import ThreadPoolExecutor

import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import chain, solved

from pp_blackstart import check_plan, load_plan, run_blackstart, study

DAMAGED = {"load": [1]}


def town():
    """Loads of 1 and 3 MW, and one of 5 MW that is out of service."""
    net = chain([1.0, 3.0, 5.0])
    net.load["name"], net.load["in_service"] = ["Mill", "Hospital", "Ruin"], [True, True, False]
    return net


def assert_the_hospital_is_dark(plan, demand_mw=3.0):
    last, dark = plan.periods.iloc[-1], plan.dark_loads
    assert (last.demand_mw, last.served_mw) == pytest.approx((1 + demand_mw, 1))
    assert dark[["name", "share", "reason", "detail"]].to_numpy().tolist() == [
        ["Hospital", 0, "no path", "the load itself is damaged (damaged)"]
    ]
    row = plan.tables["res_load_blackstart"].query("load == 1").iloc[-1]
    assert (row.demand_mw, dark.demand_mw.item(), row.p_mw, row.p_drawn_mw) == pytest.approx(
        (demand_mw, demand_mw, 0, 0)
    )
    assert solved(plan, plan.n_periods).res_load.p_mw.sum() == pytest.approx(1)


@pytest.mark.parametrize("options", [{}, {"operations_per_period": 2}, {"outage": "local"}, {"unbalanced": True}])
def test_in_a_plan(options):
    net = town()
    if "outage" in options:
        pp.create_ext_grid(net, 0)
    plan = run_blackstart(net, damaged={"load": [1, 2]}, periods=3, **options)
    assert_the_hospital_is_dark(plan)
    assert plan.energy_not_served_mwh >= 3 * 3 / 4


def test_with_its_profile():
    profile = pd.DataFrame({1: [3.0, 2.0]})
    plan = run_blackstart(town(), damaged=DAMAGED, lines_per_period=3, profiles={("load", "p_mw"): profile}, periods=2)
    assert_the_hospital_is_dark(plan, demand_mw=2.0)


def test_in_every_later_plan(tmp_path):
    again = run_blackstart(town(), lines_per_period=3, periods=2).replan(1, DAMAGED)
    again.save(tmp_path / "plan.json")
    for plan in again, again.replan(1), load_plan(tmp_path / "plan.json").replan(1):
        assert_the_hospital_is_dark(plan)


def test_in_an_audit_even_if_the_list_picks_it_up():
    actions = run_blackstart(town(), lines_per_period=3).actions
    for rows in actions, actions[actions.element_type != "load"]:
        assert_the_hospital_is_dark(check_plan(town(), rows, damaged=DAMAGED))


def test_in_the_report():
    page = run_blackstart(town(), damaged=DAMAGED).to_html()
    assert "1 of 4 MW" in page and "the load itself is damaged" in page


def test_in_a_study_whether_one_scenario_has_it_or_all():
    for scenario, options in (({"damaged": DAMAGED}, {}), ({}, {"damaged": DAMAGED})):
        with ThreadPoolExecutor(1) as executor:
            row = study.run_study(town(), [scenario], executor=executor, **options).iloc[0]
        assert (row.served_percent, row.dark_loads) == (pytest.approx(25), "load 1")
