"""Unbalanced plans as a whole: against brute force and a second engine, and through every other door."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers.unbalanced_nets import best_by_brute_force, cable, diesel, on_phase, random_street, second_engine, street
from typer.testing import CliRunner

from benchmarks.cases import CASES
from pp_blackstart import (
    InputError,
    check_plan,
    load_plan,
    networks,
    plots,
    run_blackstart,
    run_study,
    validate_linearisation,
)
from pp_blackstart.cli import app

pytest.importorskip("opendssdirect")

VOLTAGES = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]


def seeds(quick, more):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.campaign) for seed in range(quick, more))]


def confirm_by_the_second_engine(net, plan, period):
    voltages, loadings, outputs = second_engine(plan.stage(period))
    buses = plan.tables["res_bus_blackstart"].query(f"period == {period} and live")
    assert buses[VOLTAGES].to_numpy() == pytest.approx(np.array([voltages[bus] for bus in buses.bus]), abs=1e-6)
    assert all(percent.max() <= 100.01 for percent in loadings.values())
    assert all(mw.max() <= net.gen.max_p_mw[unit] / 3 + 1e-6 for unit, mw in outputs.items())


@pytest.mark.parametrize("seed", seeds(3, 25))
def test_small_nets_agree_with_brute_force(seed):
    net = random_street(seed)
    plan, best = run_blackstart(net, unbalanced=True, lines_per_period=2, periods=2), best_by_brute_force(net, 2, 2)
    assert plan.linear_objective == pytest.approx(best, rel=2e-4) and plan.bound >= best * (1 - 2e-4)
    assert plan.ac_feasible
    confirm_by_the_second_engine(net, plan, 2)


@pytest.mark.parametrize("name", ["ieee906", pytest.param("european-lv", marks=pytest.mark.campaign)])
def test_no_phase_of_the_european_feeder_is_overloaded(name):
    net = networks.ieee906() if name == "ieee906" else CASES[name]()
    plan = run_blackstart(net, unbalanced=True, lines_per_period=300)
    assert plan.ac_feasible and plan.periods.served_percent.iloc[-1] > 30
    for period in range(1, plan.n_periods + 1):
        confirm_by_the_second_engine(net, plan, period)


def test_a_symmetric_net_has_the_same_value_in_both_models():
    net = networks.ieee33(unit_mw=1.0)
    balanced, by_phase = (run_blackstart(net, lines_per_period=10, unbalanced=way) for way in (False, True))
    assert by_phase.objective == pytest.approx(balanced.objective, rel=1e-6) and by_phase.ac_feasible
    buses = by_phase.tables["res_bus_blackstart"].dropna(subset="vm_pu")
    expected = balanced.tables["res_bus_blackstart"].vm_pu.dropna()
    assert buses[VOLTAGES].to_numpy() == pytest.approx(np.tile(expected, (3, 1)).T, abs=1e-6)


def test_equal_loads_on_each_phase_have_the_value_of_one_symmetric_load():
    """Here the three-phase equations do the work, as no load is symmetric by itself."""
    whole, in_thirds = street(4, km=0.3), street(4, km=0.3)
    for net in (whole, in_thirds):
        net.bus["min_vm_pu"] = 0.95
        diesel(net, 0, 36)
    for bus in (1, 2, 3):
        pp.create_load(whole, bus, 0.015, 0.003, weight=float(bus))
        for phase in "abc":
            on_phase(in_thirds, bus, phase, 5, 1, weight=float(bus))
    balanced, by_phase = (
        run_blackstart(whole, lines_per_period=1),
        run_blackstart(in_thirds, lines_per_period=1, unbalanced=True),
    )
    assert by_phase.linear_objective == pytest.approx(balanced.linear_objective, rel=1e-5)
    assert by_phase.objective == pytest.approx(balanced.objective, rel=2e-3)


@pytest.fixture(scope="module")
def two_units():
    """A row of four buses with a unit of 10 kW a phase at each end. The middle has 14 kW on a, and 6 kW on b."""
    net = street(4)
    diesel(net, 0, 30), diesel(net, 3, 30)
    on_phase(net, 1, "a", 14), on_phase(net, 2, "b", 6)
    return net, run_blackstart(net, unbalanced=True, lines_per_period=2, periods=2)


def test_the_columns_have_the_names_of_pandapower(two_units):
    net, plan = two_units
    empty = pp.create_empty_network()
    for table in ("bus", "line"):
        theirs = [
            name
            for name in empty[f"_empty_res_{table}_3ph"]
            if name.startswith(("vm_", "i_a_f", "p_a_f", "q_c_t", "loading"))
        ]
        assert theirs and set(theirs) <= set(plan.tables[f"res_{table}_blackstart"])
    assert "vm_a_pu" not in run_blackstart(net, lines_per_period=2, ac="off").tables["res_bus_blackstart"]


def test_a_saved_plan_keeps_its_phases(two_units, tmp_path):
    _, plan = two_units
    plan.save(tmp_path / "plan.json")
    again = load_plan(tmp_path / "plan.json")
    assert str(again) == str(plan) and "on every phase" in str(plan)
    pd.testing.assert_frame_equal(again.tables["res_bus_blackstart"], plan.tables["res_bus_blackstart"])


def test_the_audit_finds_the_phase_that_a_balanced_list_overloads(two_units):
    net, plan = two_units
    assert check_plan(net, plan.actions, unbalanced=True, lines_per_period=2).ac_feasible
    balanced = run_blackstart(net, lines_per_period=2, periods=2)
    found = check_plan(net, balanced.actions, unbalanced=True, lines_per_period=2).violations
    assert set(found.quantity) == {"p_a_mw"} and found.step.notna().any()
    assert found.limit.tolist() == pytest.approx([0.01] * len(found))


def test_a_replan_stays_unbalanced(two_units):
    again = two_units[1].replan(1, damaged={"line": [2]})
    assert again.ac_feasible and "on every phase" in str(again)
    assert again.tables["res_gen_blackstart"].p_a_mw.max() == pytest.approx(0.01, rel=2e-3)


def test_joined_units_pool_their_phases(two_units):
    net, apart = two_units
    joined = run_blackstart(net, unbalanced=True, lines_per_period=3, periods=2, join_islands=True)
    assert joined.ac_feasible and joined.periods.served_mw.iloc[-1] == pytest.approx(0.02)
    assert apart.periods.served_mw.iloc[-1] < 0.016
    assert joined.tables["res_gen_blackstart"].p_a_mw.max() <= 0.01 + 1e-6


def test_a_study_and_the_command_line_take_the_option(two_units, tmp_path):
    net, plan = two_units
    study = run_study(net, [{}], unbalanced=True, lines_per_period=2, periods=2, workers=1)
    assert study.objective.tolist() == pytest.approx([plan.objective])
    pp.to_json(net, tmp_path / "net.json")
    arguments = ["--unbalanced", "--lines-per-period", "2", "--periods", "2", "--out", str(tmp_path / "out")]
    assert CliRunner().invoke(app, ["plan", str(tmp_path / "net.json"), *arguments]).exit_code == 0
    assert load_plan(tmp_path / "out" / "plan.json").objective == pytest.approx(plan.objective)


def test_the_validation_measures_each_phase(two_units):
    _, plan = two_units
    buses, errors = plan.tables["res_bus_blackstart"], validate_linearisation(plan).errors
    largest = max((buses[f"vm_{x}_pu"] - buses[f"vm_{x}_linear_pu"]).abs().max() for x in "abc")
    assert errors.vm_error_max_pu.max() == pytest.approx(largest) and errors.unbalance_error_max_percent.max() > 0


def test_plots_and_the_report_show_the_phases(two_units, tmp_path):
    net, plan = two_units
    drawn = {line.get_label(): line.get_ydata() for line in plots.voltage_profile(plan).lines}
    lowest = plan.tables["res_bus_blackstart"].query("period == 2").vm_a_pu.min()
    assert min(drawn["Phase a, AC"]) == pytest.approx(lowest)
    assert "Unbalance" in plots.linearisation_error(plan, "unbalance").get_ylabel()
    with pytest.raises(InputError, match="unbalanced=True"):
        plots.linearisation_error(run_blackstart(net, lines_per_period=2), "unbalance")
    plan.to_html(tmp_path / "report.html")
    assert json.dumps("Phase c, AC") in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_local_outage_takes_the_tie_whose_phase_has_room():
    """Two feeders could take the dark load on phase a. Each has room in all, but the first has none on that phase."""
    net = street(1)
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    for bus, phase in ((1, "a"), (2, "b"), (3, "a")):
        pp.create_switch(net, 0, line := cable(net, 0, bus, km=0.02, max_i_ka=0.05), "l", type="CB")
        pp.create_switch(net, bus, line, "l")
        on_phase(net, bus, phase, 8)
    ties = [pp.create_switch(net, 3, cable(net, bus, 3, km=0.02 * bus), "l", closed=False) for bus in (1, 2)]
    plan = run_blackstart(net, outage="local", damaged={"line": [2]}, unbalanced=True)
    assert plan.stage(1).switch.closed[ties].tolist() == [False, True]
    assert plan.periods.served_percent.iloc[-1] == pytest.approx(100) and plan.n_operations == 2 and plan.ac_feasible
