"""outage="local": what protection does, and how the dark part is supplied again."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from helpers.builders import buses, line, load, solved, unit
from helpers.switch_states import operations_of, switched_line, three_feeders

from pp_blackstart import InputError, run_blackstart


def after_a_fault(net, lines, **options):
    return run_blackstart(net, outage="local", damaged={"line": lines}, **options)


def tripped(net, plan):
    return net.switch.name[net.switch.closed & ~plan.stage(0).switch.closed].tolist()


def live_at_first(plan):
    return np.flatnonzero(plan.stage(0).bus.in_service).tolist()


def steps(plan):
    return [f"{action} {name}" for _, action, name in operations_of(plan)]


def test_the_fault_is_isolated_the_breaker_reclosed_and_a_tie_closed():
    net = three_feeders()
    plan = after_a_fault(net, [1])
    assert tripped(net, plan) == ["S0-1"] and live_at_first(plan) == [0, 4, 5, 6]
    assert steps(plan) == ["open S1-2", "open S2-1", "close S3-5", "close S0-1"]
    assert plan.actions.restored_mw.tolist() == [0, 0, 2, 1] and plan.n_periods == 1 and plan.ac_feasible
    assert "The outage begins with 3 MW dark" in str(plan) and "4 operations" in str(plan)
    assert solved(plan, 1).res_ext_grid.p_mw[0] == pytest.approx(6, abs=0.01)


def test_a_breaker_that_isolates_the_fault_stays_open():
    assert steps(after_a_fault(three_feeders(), [0])) == ["open S1-0", "close S3-5"]


def test_load_moves_to_a_third_feeder_where_the_tie_alone_would_overload():
    # Feeder 2 may carry 4.5 MW, so it can take all 3 MW only once bus 5 has gone to feeder 3. That is then full.
    net = three_feeders(mva=4.5)
    net.line.loc[5, "max_i_ka"] = net.line.max_i_ka[3] * 2.5 / 4.5
    net.line.loc[6, "to_bus"] = net.switch.loc[13, "bus"] = 4
    plan = after_a_fault(net, [0])
    assert plan.periods.served_mw[0] == pytest.approx(6) and plan.n_operations == 4
    assert plan.actions.restored_mw.tolist() == [0, -1, 1, 3]
    assert steps(plan)[2:] == ["close S5-6", "close S3-5"]


def test_a_dark_part_that_two_ties_share_is_parted_where_both_have_room():
    net = buses(25)  # the grid feeds a row of 24 loads at its middle, and has a tie to either end
    pp.create_ext_grid(net, 0)
    switched_line(net, 0, 12, both_ends=True, kind="CB")
    for bus in range(1, 25):
        load(net, bus, 1.0)
        switched_line(net, bus, bus % 24 + 1 if bus < 24 else 0, closed=bus < 24, mva=20.5)
    switched_line(net, 1, 0, closed=False, mva=20.5)
    plan = after_a_fault(net, [0])
    assert plan.n_operations == 4 and "open S12-13" in steps(plan)


def test_what_no_feeder_can_carry_stays_dark_and_says_why():
    net = three_feeders(mva=3.5)
    net.switch.loc[net.switch.name == "S5-6", "closed"] = False
    plan = run_blackstart(net, outage="local", damaged={"line": [0], "switch": [14]})
    assert plan.periods.served_mw[0] == pytest.approx(4) and plan.n_operations == 2
    assert plan.dark_loads.detail.str.contains("L0-4 would pass 100 % of its rating").all()
    assert str(plan).startswith("In the end, 2 MW of the outage is still dark")


def test_two_faults_trip_two_feeders():
    net = three_feeders()
    plan = after_a_fault(net, [1, 3])
    assert tripped(net, plan) == ["S0-1", "S0-4"] and plan.periods.served_mw[0] == pytest.approx(6)
    assert plan.n_operations == 6  # three to isolate, one breaker and both ties


@pytest.mark.parametrize(
    ("breakers", "stuck", "opened"),
    [(["S0-1", "S1-2"], [], "S1-2"), (["S0-1", "S1-2"], [2], "S0-1"), ([], [], "S2-3"), ([], [4], "S2-1")],
)
def test_the_nearest_breaker_trips_that_can_and_else_the_nearest_switch(breakers, stuck, opened):
    net = three_feeders()
    net.switch["type"] = np.where(net.switch.name.isin(breakers), "CB", "LBS")
    assert tripped(net, run_blackstart(net, outage="local", damaged={"line": [2], "switch": stuck})) == [opened]


def test_what_is_merely_out_of_service_trips_nothing():
    net = three_feeders()
    net.line.loc[2, "in_service"] = net.bus.loc[6, "in_service"] = False
    plan = run_blackstart(net, outage="local")
    assert tripped(net, plan) == [] and live_at_first(plan) == [0, 1, 2, 4, 5]
    assert steps(plan) == ["close S3-5"] and plan.ac_feasible


def test_a_damaged_bus_trips_its_feeder():
    net = three_feeders()
    plan = run_blackstart(net, outage="local", damaged={"bus": [2]})
    assert tripped(net, plan) == ["S0-1"] and plan.periods.served_mw[0] == pytest.approx(5)
    assert net.bus.in_service.all()


def test_a_budget_spreads_the_operations_with_the_most_load_first():
    plan = after_a_fault(three_feeders(), [1], operations_per_period=2)
    assert plan.periods.served_mw[:2].tolist() == pytest.approx([5, 6])
    closings_only = after_a_fault(three_feeders(), [1], switches_per_period=2)
    assert closings_only.periods.served_mw[0] == pytest.approx(6) and closings_only.periods.budget_used[0] == 2


def test_live_generation_keeps_its_output_and_dark_generation_has_tripped():
    net = three_feeders(mva=3.5)
    pp.create_sgen(net, 4, 3.0, q_mvar=0.2, scaling=0.5)
    pp.create_storage(net, 5, 0.25, 1.0)
    pp.create_sgen(net, 2, 5.0, name="Wind")
    net.switch["effort"] = np.where(net.switch.name == "S5-6", np.inf, 1)
    plan = after_a_fault(net, [1])
    stage = solved(plan, 1)
    assert plan.periods.served_mw[0] == pytest.approx(6) and set(plan.actions.element_type) == {"switch"}
    assert stage.res_sgen.p_mw.tolist() == [1.5, 0] and stage.res_storage.p_mw[0] == 0.25
    assert plan.preparation.name.tolist() == ["Wind"]
    again = solved(plan.replan(1, {"line": [5]}), 1)
    assert again.res_sgen.p_mw.tolist() == [1.5, 0]


def test_a_running_gen_gives_what_it_gave():
    net = three_feeders()
    net.line["x_ohm_per_km"] = 1.0
    pp.create_gen(net, 6, 0.5, vm_pu=1.005)
    pp.runpp(net, numba=False)
    saved = net.res_gen.loc[0, ["p_mw", "q_mvar"]].tolist()
    kept = after_a_fault(net, [1]).tables["res_gen_blackstart"].loc[0, ["p_mw", "q_mvar"]].tolist()
    assert kept == pytest.approx(saved) and saved[1] > 0.4


def test_a_marked_unit_starts_an_island_in_the_dark_part_and_the_grid_is_a_source_anyway():
    net = three_feeders()
    unit(net, 3, 1.5)
    plan = after_a_fault(net, [1, 6])
    assert plan.periods.served_mw[0] == pytest.approx(5) and plan.periods.islands[0] == 2
    assert plan.actions.query("action == 'start'").element_type.tolist() == ["gen"]


def test_a_limit_that_is_broken_as_saved_gets_no_worse():
    net = three_feeders(mva=1.9)  # it carries 2 MW
    plan = after_a_fault(net, [1])
    assert plan.ac_feasible and "L0-4 already breaks a limit in the saved state" in " ".join(plan.assumptions)
    assert plan.periods.served_mw[0] == pytest.approx(6)
    assert solved(plan, 1).res_line.loading_percent[3] <= 100 * 2.001 / 1.9


def test_what_the_fault_alone_overloads_is_reported():
    net = buses(2)
    pp.create_ext_grid(net, 0)
    load(net, 1, 1.5)
    for _ in range(2):
        switched_line(net, 0, 1, both_ends=True, kind="CB", mva=1.0)
    net.switch["type"] = "CB"
    plan = after_a_fault(net, [0])
    assert tripped(net, plan) == ["S0-1", "S1-0"] and plan.periods.served_mw[0] == 1.5 and not plan.ac_feasible
    assert plan.violations[["element", "value", "limit"]].to_numpy().tolist() == [
        pytest.approx([1, 150, 100], rel=1e-3)
    ]


@pytest.mark.parametrize("second_grid", [False, True])
def test_a_loop_that_is_saved_closed_runs_meshed(second_grid):
    net = three_feeders()
    net.line["r_ohm_per_km"] = 0.3
    if second_grid:
        pp.create_ext_grid(net, 6)
    net.switch.loc[net.switch.name == "S5-6", "closed"] = True
    plan = after_a_fault(net, [1])
    assert plan.n_operations == 4 and plan.ac_feasible and "run meshed" in " ".join(plan.assumptions)
    assert (solved(plan, 1).res_line.p_from_mw.abs()[[3, 7]] > 0.5).all()


def test_a_live_load_is_never_shed_for_a_weightier_one():
    net = three_feeders(mva=2.5)
    net.load["weight"] = [100, 100, 100, 1, 1, 1]
    plan = run_blackstart(net, outage="local", damaged={"line": [0], "switch": [14]}, keep_loads_on=False)
    assert plan.actions.empty and plan.periods.served_mw[0] == pytest.approx(3)


@pytest.mark.parametrize("budget", [{"lines_per_period": 1}, {}])
def test_without_switches_each_line_is_its_own(budget):
    plan = after_a_fault(pn.case33bw(), [5], use_out_of_service=True, **budget)
    assert live_at_first(plan) == [*range(6), *range(18, 33)]
    assert plan.periods.served_percent[0] == pytest.approx(100) and plan.ac_feasible
    (tie,) = plan.actions.query("action != 'pick up'").element
    assert tie >= 32 and solved(plan, 1).res_bus.vm_pu.min() >= 0.9
    assert sorted(plan.preparation.element) == list(range(5, 17))
    assert after_a_fault(pn.case33bw(), [5], **budget).actions.empty


def test_a_source_that_no_switch_parts_from_the_fault_is_lost():
    net = buses(3)
    pp.create_ext_grid(net, 0, name="North")
    pp.create_ext_grid(net, 2)
    line(net, 0, 1)
    switched_line(net, 1, 2, closed=False)
    load(net, 1, 1.0)
    plan = after_a_fault(net, [0])
    assert live_at_first(plan) == [2] and "No switch parts North from the damage." in plan.assumptions


def test_a_net_that_has_no_solution_as_saved_is_refused():
    net = three_feeders()
    net.line["r_ohm_per_km"] = 50.0
    with pytest.raises(InputError, match="has no AC solution"):
        after_a_fault(net, [0])


def test_the_open_point_does_not_move_onto_a_damaged_line_that_is_its_own_switch():
    """The tie is weak, so bus 2 would be better off on its old way, which is the damaged one."""
    net = buses(4)
    for a, b, mva in ((0, 1, 100), (1, 2, 100), (2, 3, 100), (3, 0, 2.5)):
        line(net, a, b, mva=mva)
    pp.create_switches(net, [0, 0], [0, 3], "l", type=["CB", "LBS"], closed=[True, False])
    pp.create_ext_grid(net, 0)
    for bus in (1, 2, 3):
        load(net, bus, 1.0)
    plan = after_a_fault(net, [1], lines_per_period=4)
    assert plan.periods.served_mw.iloc[-1] == pytest.approx(3)
    assert not plan.tables["res_line_blackstart"].query("line == 1").live.any()


def test_no_period_is_spent_idle_while_load_could_come_back():
    """Nothing is repaired before period 4 and there is no budget, so period 1 can do all that period 3 can."""
    repaired = {79: 4, 40: 5, 65: 7, 100: 10, 189: 13, 10: 18}
    plan = after_a_fault(pn.mv_oberrhein(), repaired, periods=20)
    first, second, third = plan.periods.served_mw[:3]
    assert first == pytest.approx(second) == pytest.approx(third) and plan.ac_feasible
    assert solved(plan, 1).res_load.p_mw.sum() == pytest.approx(first)


@pytest.mark.parametrize(
    "repaired",
    [
        {126: 7, 170: 8, 96: 13, 140: 14, 173: 22},
        {94: 16, 26: 19, 79: 5, 179: 17, 50: 19, 109: 13, 108: 9, 3: 6, 122: 4, 43: 17, 8: 16, 97: 10},
    ],
    ids=["the best start promises less than another", "the ties that were closed are in the way"],
)
def test_once_all_is_repaired_all_load_is_back(repaired):
    net = pn.mv_oberrhein()
    plan = after_a_fault(net, repaired, periods=30, write_to_net=False)
    assert solved(plan, 30).res_load.p_mw.sum() == pytest.approx((net.load.p_mw * net.load.scaling).sum())
    assert plan.ac_feasible
