import copy

import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import chain, graph
from helpers.storms import OBJECTIVES, OPTIONS, STORMS, Inline, feeder, study_of

from pp_blackstart import InputError, networks, run_blackstart, run_study
from pp_blackstart.study import Scenario, plan_scenario


def test_rows_match_the_hand_calculation():
    results = study_of(STORMS)
    assert results.scenario.tolist() == [0, 1, 2, 3]
    assert results.objective.tolist() == pytest.approx(OBJECTIVES)
    assert results.energy_not_served_mwh.tolist() == pytest.approx([8, 14, 20, 24])
    assert results.served_percent.tolist() == pytest.approx([100, 50, 100 / 6, 0])
    assert results.periods_to_50_percent.tolist() == [2, 2, pd.NA, pd.NA]
    assert results.periods_to_90_percent.tolist() == [3, pd.NA, pd.NA, pd.NA]
    assert results.dark_loads.tolist() == ["", "load 2", "load 1, load 2", "load 0, load 1, load 2"]
    assert results.error.tolist() == [None] * 4
    assert results.ac_feasible.all()


def test_repairs_units_and_load_levels_leave_the_net_as_it_was():
    net = feeder()
    before = copy.deepcopy(net)
    scenarios = [
        Scenario({"line": {1: 4}}, name="late"),
        Scenario({"gen": [0]}, added_units={3: 10}),
        Scenario(load_scale=0.5),
    ]
    results = study_of(scenarios, net, write_to_net=True)
    assert results.scenario.tolist() == ["late", 1, 2]
    assert results.objective.tolist() == pytest.approx([4 + 2, 12 + 8 + 3, 8])
    assert results.energy_not_served_mwh.tolist() == pytest.approx([18, 1, 4])
    assert net.keys() == before.keys()
    for table in ("line", "gen", "load", "ext_grid"):
        pd.testing.assert_frame_equal(net[table], before[table])


@pytest.mark.parametrize("table", ["gen", "ext_grid"])
def test_an_added_unit_does_not_displace_unmarked_ones(table):
    net = graph([(0, 1)], {}, {0: 1.0, 1: 2.0})
    pp.create_gen(net, 0, p_mw=5.0) if table == "gen" else pp.create_ext_grid(net, 0)
    assert study_of([Scenario({"line": [0]}, {1: 5})], net).objective[0] == pytest.approx(12)


@pytest.mark.parametrize("damaged", [{"gen": [0]}, {"bus": [0]}])
def test_losing_every_unit_is_an_outcome(damaged):
    row = study_of([{"damaged": damaged}]).iloc[0]
    assert (row.error, row.objective, row.energy_not_served_mwh) == (None, 0, pytest.approx(24))
    assert row.dark_loads == "load 0, load 1, load 2"


def test_a_destroyed_load_counts_as_not_served():
    row = study_of([{"damaged": {"load": [2]}}]).iloc[0]
    assert (row.energy_not_served_mwh, row.dark_loads) == (pytest.approx(14), "load 2")


def test_bad_scenarios_cost_only_their_rows():
    bad = {
        "missing from the net": {"damaged": {"line": {99: 50}}},
        "not a scenario": None,
        "no such key": {"damage": {}},
        "cannot be read": {"damaged": [1]},
        "not an index": {"damaged": {"line": [True, False]}},
        "cannot be damaged": {"damaged": {"lines": [1]}},
        "period of repair": {"damaged": {"line": {1: "soon"}}},
        "size limit": {"damaged": {"line": {1: 10**5}}},
        "bus is missing": {"added_units": {9: 1.0}},
        "rating": {"added_units": {1: -1.0}},
        "load_scale": {"load_scale": "high"},
    }
    results = study_of([*bad.values(), {}], periods=None)
    for expected, error in zip(bad, results.error, strict=False):
        assert expected in error
    assert results.objective.isna().tolist() == [True] * len(bad) + [False]
    assert results.n_periods.eq(3).all()


def test_an_exception_in_planning_becomes_the_rows_error():
    def broken(model):
        raise ZeroDivisionError("mine")

    assert study_of([{}], extra_constraints=broken).error[0] == "ZeroDivisionError: mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"line_per_period": 1}, "Did you mean"),
        ({"ac": "yes"}, "options.ac"),
        ({"workers": 0}, "workers"),
        ({"executor": "dask"}, "not an executor"),
        ({"net": graph([(0, 1)], {}, {1: 1.0})}, "no black-start unit"),
        ({"scenarios": {"damaged": {}}}, "not a list of scenarios"),
        ({"checkpoint": True}, "path of a file"),
    ],
)
def test_bad_input_raises_before_any_work(arguments, message):
    executor = Inline()
    with pytest.raises(InputError, match=message):
        run_study(**{"net": feeder(), "scenarios": STORMS, "executor": executor, **arguments})
    assert executor.planned == 0


def test_no_scenarios_give_an_empty_table():
    assert study_of([]).columns.equals(study_of([None]).columns)


def test_the_default_budget_is_that_of_the_undamaged_net():
    # 20 lines take 2 a period. By itself, this storm would get 1 a period.
    results = run_study(chain([1.0] * 20), [{"damaged": {"line": [4]}}], Inline(), ac="off")
    assert results.attrs == {"periods": 10, "lines_per_period": 2}
    assert results.objective[0] == pytest.approx(2 + 9 * 4)


def test_the_horizon_leaves_time_to_build_after_the_last_repair():
    results = study_of([{}, {"damaged": {"line": {0: 6}}}], periods=None)
    assert results.n_periods.tolist() == [8, 8]
    assert results.objective.tolist() == pytest.approx([1 + 3 + 6 * 6, 1 + 3 + 6])


def test_the_horizon_leaves_time_to_reach_the_buses_of_lost_units():
    net = graph([(0, 1), (1, 2)], {0: 9, 2: 9}, {1: 1.0, 2: 1.0})
    results = study_of([{"damaged": {"gen": [1]}}, {"damaged": {"gen": [0, 1]}}], net, periods=None)
    assert results.served_percent.tolist() == pytest.approx([100, 0])


def test_the_horizon_ends_with_the_profiles():
    profiles = {("load", "p_mw"): pd.DataFrame({0: [1.0, 2, 3, 4]})}
    results = study_of([{"damaged": {"line": {1: 9}}, "load_scale": 2}], periods=None, profiles=profiles)
    assert (results.n_periods[0], results.objective[0]) == (4, pytest.approx(20))
    assert results.energy_not_served_mwh[0] == pytest.approx(2 * 5 * 4)


def test_a_row_equals_a_single_run():
    net = networks.ieee33(unit_mw=1.0)
    row = run_study(net, [{"damaged": {"line": [3, 20]}}], Inline(), lines_per_period=8, periods=4).iloc[0]
    net.line.loc[[3, 20], "in_service"] = False
    plan = run_blackstart(net, lines_per_period=8, periods=4)
    assert (row.objective, row.gap) == pytest.approx((plan.objective, plan.gap))
    assert row.energy_not_served_mwh == pytest.approx(plan.energy_not_served_mwh)


def test_a_rows_plan_can_be_had_again():
    scenarios, options = [{}, {"damaged": {"line": {0: 6}}}, None], {**OPTIONS, "periods": None}
    assert plan_scenario(feeder(), scenarios, 0, **options).objective == pytest.approx(1 + 3 + 6 * 6)
    for row, message in ((2, "not a scenario"), (3, "no row 3")):
        with pytest.raises(InputError, match=message):
            plan_scenario(feeder(), scenarios, row, **options)


@pytest.mark.parametrize(("use_out_of_service", "value"), [(False, 0), (True, 2)])
def test_a_storms_repair_brings_back_only_what_could_be_used_before(use_out_of_service, value):
    net = graph([(0, 1)], {0: 9}, {1: 1})
    net.line["in_service"] = False
    plan = plan_scenario(net, [{"damaged": {"line": {0: 2}}}], 0, periods=3, use_out_of_service=use_out_of_service)
    assert plan.objective == pytest.approx(value)
