"""operations_per_period: the switches start as they are saved, and every opening and closing counts."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers.builders import buses, line, load, mark, solved, unit
from helpers.switch_states import best_by_brute_force, feeder, operations_of, random_case, switched_line
from pandapower import toolbox

from checkers import combos
from pp_blackstart import InputError, check_plan, load_plan, run_blackstart
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.core.grid import NEVER
from pp_blackstart.core.schedule import SwitchStates
from pp_blackstart.options import Options
from pp_blackstart.planning.island_plan import plan_islands
from pp_blackstart.planning.planning_run import PlanningRun
from pp_blackstart.runtime.clock import Clock
from pp_blackstart.solvers.choice import Solvers


def served(plan):
    return plan.periods.served_mw.round(6).tolist()


def test_a_feeder_that_its_unit_can_carry_comes_back_with_no_operation():
    plan = run_blackstart(feeder([1, 1, 1], 5), operations_per_period=1, periods=2)
    assert served(plan) == [3, 3] and plan.n_operations == 0
    assert plan.actions[["period", "action", "restored_mw"]].to_numpy().tolist() == [[1, "start", 3.0]]
    assert plan.preparation.empty and not plan.stage(0).bus.in_service.any()


def test_the_intact_oberrhein_net_comes_back_with_no_operation():
    plan = run_blackstart(pn.mv_oberrhein(), operations_per_period=4)
    assert plan.n_operations == 0 and plan.periods.served_percent[0] == pytest.approx(100) and plan.ac_feasible


def test_it_is_cut_where_the_rating_ends():
    plan = run_blackstart(feeder([1, 1, 1], 2.5), operations_per_period=3, periods=1)
    assert served(plan) == [2] and operations_of(plan) == [(1, "open", "S2-3")]
    assert plan.periods.budget_used.tolist() == [1] and plan.dark_loads.reason.tolist() == ["unit limit"]


def test_a_busbar_with_many_feeders_is_cleared_over_several_periods():
    net = buses(8)
    unit(net, 0, 1.5)
    for bus in range(1, 8):
        switched_line(net, 0, bus)
        load(net, bus, 1.0, weight=float(bus))
    for bus in range(8, 30):  # so many switches that not every way to cut is tried
        switched_line(net, 1, pp.create_bus(net, 10.0, index=bus))
    plan = run_blackstart(net, operations_per_period=4, periods=3)
    assert plan.periods.value.tolist() == pytest.approx([0, 7, 7]) and plan.periods.budget_used.tolist() == [2, 4, 0]


def test_cold_load_is_brought_on_in_blocks():
    net = feeder([1, 1], 3.5)
    net.load["cold_load_factor"] = 2.0
    plan = run_blackstart(net, operations_per_period=1, periods=2)
    assert served(plan) == [1, 2] and operations_of(plan) == [(1, "open", "S1-2"), (2, "close", "S1-2")]


def test_a_units_step_takes_two_operations_for_each_block():
    net = feeder([1, 1, 1], 5)
    net.gen["max_step_mw"] = 1.2
    plan = run_blackstart(net, operations_per_period=2, periods=3)
    assert served(plan) == [1, 2, 3] and plan.periods.budget_used.tolist() == [1, 2, 1]


def test_a_load_with_a_min_share_of_its_own_has_a_row():
    net = feeder([1, 2], 2)
    net.load["min_share"] = [np.nan, 0.0]
    plan = run_blackstart(net, operations_per_period=1, periods=1)
    assert served(plan) == pytest.approx([2], abs=1e-3) and plan.n_operations == 0
    assert plan.actions.action.tolist() == ["start", "pick up"] and plan.preparation.element.tolist() == [1]


@pytest.mark.parametrize(
    ("effort", "budget", "served_mw", "opened"),
    [([1, 1, 1], 1, [2, 2], "S2-3"), ([1, 1, 4], 3, [1, 1], "S1-2"), ([1, 1, 4], 4, [2, 2], "S2-3")],
)
def test_a_manual_switch_needs_its_effort_within_one_period(effort, budget, served_mw, opened):
    net = feeder([1, 1, 1], 2.5)
    net.switch["effort"] = effort
    plan = run_blackstart(net, operations_per_period=budget, periods=2)
    assert served(plan) == served_mw and operations_of(plan) == [(1, "open", opened)]
    assert plan.periods.budget_used.tolist() == [effort[int(opened[1])], 0]


@pytest.mark.parametrize("budget", ["lines_per_period", "switches_per_period", "operations_per_period"])
@pytest.mark.parametrize("as_option", [False, True])
def test_a_stuck_switch_is_operated_under_no_budget(budget, as_option):
    net = feeder([1, 1, 1], 5)
    net.switch["closed"] = [True, True, False]
    net.switch["effort"] = 1 if as_option else [1, np.inf, np.inf]
    options = {budget: 3, "periods": 2, "damaged": {"switch": [1, 2]} if as_option else None}
    plan = run_blackstart(net, **options)
    assert served(plan) == [2, 2] and not plan.actions.query("element_type == 'switch' and element > 0").size
    assert all(plan.stage(period).switch.closed[1:].tolist() == [True, False] for period in range(3))
    listed = pd.DataFrame({"period": [1], "element_type": "switch", "element": 2})
    assert "stuck" in check_plan(net, listed, **options).violations.quantity.tolist()


def test_damage_is_isolated_from_what_is_live_only():
    net = feeder([1, 1, 1], 5)
    pp.create_switch(net, 2, 1, "l", name="far end")
    plan = run_blackstart(net, operations_per_period=2, periods=3, damaged={"line": {1: 3}})
    assert served(plan) == [1, 1, 3] and operations_of(plan) == [(1, "open", "S1-2"), (3, "close", "S1-2")]
    assert "available_from" not in net.line and "available_from" not in plan.stage(1).line


def test_a_ring_that_is_saved_closed_is_opened_but_parallel_lines_are_not():
    ring, parallel = feeder([1, 1], 5), feeder([1.5], 5, mva=1.0)
    switched_line(ring, 2, 0)
    switched_line(parallel, 0, 1, mva=1.0)
    assert run_blackstart(ring, operations_per_period=1, periods=1).n_operations == 1
    plan = run_blackstart(parallel, operations_per_period=1, periods=1)
    assert served(plan) == [1.5] and plan.n_operations == 0


def test_a_second_parallel_line_is_closed_where_it_is_needed():
    net = feeder([0.8, 0.8], 5, mva=1.0)
    switched_line(net, 0, 1, closed=False, mva=1.0)
    plan = run_blackstart(net, operations_per_period=3, periods=2)
    assert served(plan)[-1] == 1.6 and plan.ac_feasible


def test_a_late_unit_takes_load_over_so_that_the_first_can_serve_more():
    net = buses(4)  # 1 - 0 - 2 - 3, with units at 0 and 3
    unit(net, 0, 1.5)
    unit(net, 3, 1.5, available_from=2.0)
    for a, b in ((0, 1), (0, 2), (2, 3)):
        switched_line(net, a, b)
    load(net, 1, 1.0, weight=1.0)
    load(net, 2, 1.0, weight=5.0)
    plan = run_blackstart(net, operations_per_period=2, periods=2)
    assert plan.periods.value.tolist() == pytest.approx([5, 6])
    assert operations_of(plan) == [(1, "open", "S0-1"), (2, "open", "S0-2"), (2, "close", "S0-1")]


def test_other_generation_is_set_before_the_block_that_needs_it():
    net = feeder([0.8, 0.8], 1.0)
    pp.create_sgen(net, 1, 1.0)
    plan = run_blackstart(net, operations_per_period=1, periods=2, use_der=True)
    assert served(plan) == [0.8, 1.6]
    assert plan.actions.query("period == 2").action.tolist() == ["start", "close"]


def test_a_battery_is_not_given_more_than_it_can_carry_to_the_end():
    net = feeder([1, 1], 5)
    net.gen["in_service"] = False
    mark(net, "storage", pp.create_storage(net, 0, 0.0, 3.2, soc_percent=100, min_p_mw=-5.0), black_start=True)
    plan = run_blackstart(net, operations_per_period=1, periods=2, period_minutes=60)
    assert served(plan) == [1, 2] and plan.ac_feasible


def test_the_users_own_constraints_hold():
    def not_both(model):
        model.rule = pyo.Constraint(expr=model.bus_live[2, 1] == 0)

    plan = run_blackstart(feeder([1, 1], 5), operations_per_period=1, periods=2, extra_constraints=not_both)
    assert served(plan) == [1, 2]


@pytest.mark.parametrize("solver", ["highs", "gurobi", "scip"])
def test_a_proof_closes_the_gap_that_the_quick_bound_leaves(solver):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy", "scip": "pyscipopt"}[solver])
    net = feeder([1] * 22, 3.5)
    options = {"operations_per_period": 1, "periods": 1, "solver": solver}
    assert run_blackstart(net, **options).bound == pytest.approx(3.5)
    proven = run_blackstart(net, gap=0.01, **options)
    assert (proven.status, proven.objective) == ("gap proven", pytest.approx(3)) and 3 <= proven.bound + 1e-6 < 3.04


def _against_brute_force(seed):
    net, options = random_case(seed)
    plan = run_blackstart(net, solver="highs", **options)
    first, last = plan.stage(0), plan.stage(plan.n_periods)
    best = best_by_brute_force(net, options, first.switch.closed.tolist(), first.bus.index[first.bus.in_service])
    effort = net.switch.effort[plan.actions.query("element_type == 'switch'").element].sum()
    assert (plan.objective, effort, (last.switch.closed != net.switch.closed).sum()) == pytest.approx(best)
    assert plan.ac_feasible and plan.bound >= best[0] - 1e-6


@pytest.mark.parametrize("seed", range(24))
def test_value_and_operations_are_those_of_brute_force(seed):
    _against_brute_force(seed)


@pytest.mark.campaign
@pytest.mark.parametrize("seed", range(24, 300))
def test_value_and_operations_are_those_of_brute_force_on_more_nets(seed):
    _against_brute_force(seed)


def test_it_is_planned_again_from_a_saved_file(tmp_path):
    net = feeder([1, 1, 1], 5)
    switched_line(net, 3, 0, closed=False)
    pp.create_switch(net, 2, 1, "l", name="far end")
    run_blackstart(net, operations_per_period=2, periods=2).save(tmp_path / "plan.json")
    again = load_plan(tmp_path / "plan.json").replan(1, {"line": [1]}, periods=1)
    assert again.stage(0).bus.in_service.tolist() == [True, True, False, False]
    assert served(again) == [3] and operations_of(again) == [(1, "open", "far end"), (1, "close", "S3-0")]


def test_a_plan_by_lines_cannot_go_on_where_no_switch_holds_a_line_off():
    net = buses(3)
    unit(net, 0, 5)
    for bus in (1, 2):
        line(net, bus - 1, bus)
        load(net, bus, 1.0)
    with pytest.raises(InputError, match="no real switch can hold off"):
        run_blackstart(net, lines_per_period=1).replan(1, operations_per_period=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"operations_per_period": 0}, "operations_per_period: 0 is not allowed"),
        ({"operations_per_period": 2, "switches_per_period": 2}, "together with switches_per_period"),
        ({"operations_per_period": 2, "method": "paper"}, "the paper's model opens no switch"),
        ({"outage": "partial"}, "'blackout', 'local'"),
        ({"damaged": {"line": [9]}}, "missing from the net"),
        ({"damaged": {"switch": {0: 3}}}, "period of repair is not allowed"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        run_blackstart(feeder([1], 5), **options)


def test_a_negative_effort_is_refused():
    net = feeder([1], 5)
    net.switch["effort"] = -1
    with pytest.raises(InputError, match=r"switch.effort.*negative"):
        run_blackstart(net, operations_per_period=1)


@pytest.mark.parametrize(("unit_mw", "first_share"), [(5.0, 1.0), (0.5, 0.5)])
def test_a_load_that_must_stay_on_is_not_picked_up_at_a_bus_that_goes_dark_again(unit_mw, first_share):
    net = feeder([1, 1], unit_mw)
    net.load["min_share"], net.load["weight"] = 0.0, [1, 9]
    case = read_case(net, Options(operations_per_period=1, periods=2))
    closed = np.tile(case.grid.switchgear.closed, (3, 1))
    closed[2, case.circuit.switch_piece[1]] = False
    states = SwitchStates(np.where(np.arange(len(case.grid.nodes)) == 0, 1, NEVER), closed)
    (island,) = plan_islands(case.grid, states, PlanningRun(Solvers("highs"), Clock()))
    assert island.dispatch.share[1:] == pytest.approx(np.array([[first_share, 0], [first_share, 0]]))


def test_a_plan_serves_what_runpp_serves_where_a_proposal_opens_the_way_to_a_load():
    net, options, _ = combos.draw(40046)
    net.sgen, net.gen = net.sgen.iloc[:0], net.gen.drop([0, 2])
    net.line, net.bus = net.line.drop(columns="available_from"), net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    toolbox.drop_buses(net, [0, 5, 6, 9]), toolbox.drop_lines(net, [8])
    net.switch = net.switch.drop([5, 6, 10]).drop(columns="effort")
    plan = run_blackstart(net, **options)
    assert served(plan) == pytest.approx([solved(plan, t).res_load.p_mw.sum() for t in range(1, 6)], abs=1e-6)
    assert plan.ac_feasible and check_plan(net, plan.actions, **options).ac_feasible
