"""More never gives less, and no plan is worse than the obvious one."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from helpers.builders import buses, chain, graph, line, load, mark, solved, unit
from helpers.switch_states import feeder, operations_of, switched_line

from checkers import combos, random_nets
from pp_blackstart import check_plan, networks, run_blackstart
from pp_blackstart.planning import methods
from pp_blackstart.search.operations.beam import BeamSearch


def served(plan):
    return pytest.approx(plan.periods.served_mw.tolist(), abs=2e-3)


def passes_its_audit(net, plan, **options):
    audit = check_plan(net, plan.actions, **options)
    return audit.ac_feasible and audit.objective == pytest.approx(plan.objective)


# One more unit


def test_a_small_unit_does_not_stand_in_the_way_of_a_large_one():
    net, options = chain([1, 1, 1, 1]), {"lines_per_period": 2, "periods": 3}
    unit(net, 2, 0.5)
    plan = run_blackstart(net, **options, write_to_net=False)
    assert served(plan) == [2, 4, 4] and plan.bound >= plan.objective and passes_its_audit(net, plan, **options)
    assert any("stays off or waits" in note for note in plan.assumptions)
    assert served(plan.replan(0, periods=3)) == [2, 4, 4] and plan.replan(1).periods.served_mw[0] == pytest.approx(4)


@pytest.mark.parametrize("budget", ["lines_per_period", "switches_per_period", "operations_per_period"])
@pytest.mark.parametrize("bus", [0, 3])
def test_a_diesel_beside_the_grid_connection_does_not_keep_the_grid_from_its_load(budget, bus):
    """The diesel cannot take the step of 1 MW, and no switch parts it from the grid, which is back in period 3."""
    net = buses(4)
    pp.create_switch(net, 0, 3, "b", effort=np.inf)
    for end, mw in ((1, 0.3), (2, 1.0)):
        switched_line(net, 0, end)
        load(net, end, mw, discrete=True)
    pp.create_ext_grid(net, 0, black_start=True, available_from=3)
    unit(net, bus, 0.5)
    options = {budget: 2, "periods": 6}
    plan = run_blackstart(net, **options, write_to_net=False)
    assert served(plan) == [0, 0, 1.3, 1.3, 1.3, 1.3] and passes_its_audit(net, plan, **options)


@pytest.mark.parametrize(("second_mw", "in_the_end"), [(0.4, 2.2), (0.8, 2.7)])
def test_a_second_diesel_on_the_busbar_adds_power_but_no_larger_step(second_mw, in_the_end):
    """The slack of 2 MW takes each step alone, so the feeder of 2.7 MW must come on in parts."""
    net = feeder([0.5, 0.3, 1.1, 0.3, 0.5], 2.0)
    unit(net, 0, second_mw)
    plan = run_blackstart(net, operations_per_period=2, periods=3)
    assert plan.ac_feasible and served(plan) == [1.9, in_the_end, in_the_end]


def test_a_second_diesel_costs_nothing_where_the_losses_alone_make_a_step_too_large():
    net = feeder([1.0] * 3, 2.0, r=1.0)
    unit(net, 0, 1.5)
    plan = run_blackstart(net, operations_per_period=2, periods=2)
    assert plan.ac_feasible and plan.periods.served_mw[0] == pytest.approx(1)


def test_no_room_is_made_for_a_step_by_a_margin_that_the_grid_covers():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_lines_from_parameters(net, [0, 0], [1, 2], 1.0, 0.2, 0.1, 0.0, 0.4)
    pp.create_switches(net, [0, 0], [0, 1], "l")
    pp.create_loads(net, [1, 2], p_mw=[0.3, 1.0])
    pp.create_ext_grid(net, 0, black_start=True, available_from=3)
    unit(net, 0, 0.5)
    assert served(run_blackstart(net, operations_per_period=2, periods=6)) == [0, 0, 1.3, 1.3, 1.3, 1.3]


def test_each_diesel_holds_its_own_load_through_the_peak():
    """Either diesel could take the next bus too, but only until the demand there doubles."""
    net = feeder([0.3] * 25, 0.7)
    unit(net, 25, 0.7)
    load(net, 0, 0.3, weight=100.0)
    net.load.loc[24, "weight"] = 100.0
    profile = pd.DataFrame([net.load.p_mw] * 8).reset_index(drop=True)
    profile.loc[7, net.load.weight != 100] *= 2
    plan = run_blackstart(net, operations_per_period=4, periods=8, profiles={("load", "p_mw"): profile})
    assert plan.ac_feasible and plan.periods.value.tolist() == pytest.approx([60] * 8)


def test_a_unit_that_serves_nothing_costs_its_neighbours_nothing():
    """The idle unit's bus is fed by another island later. Leaving that unit off once dropped both islands."""
    net, options, _ = combos.pinned(41020)
    options |= {"operations_per_period": 4, "join_islands": False}
    plan = run_blackstart(net, **options)
    assert plan.ac_feasible and plan.objective > 0.99 * plan.linear_objective


# The floor


@pytest.mark.parametrize(("has_a_grid", "right"), [(False, [0.5, 0.5]), (True, [2.5, 4.5])])
def test_a_search_that_finds_nothing_leaves_the_plain_plans(monkeypatch, has_a_grid, right):
    monkeypatch.setattr(methods._AutoMethod, "plan", lambda self: self.incumbent.offer(self.incumbent.switching))
    net = graph([(0, 1), (1, 2), (2, 3), (3, 4)], {0: 0.5}, {0: 0.5, 1: 1, 2: 1, 3: 1, 4: 1})
    if has_a_grid:
        net.gen["in_service"] = False
        pp.create_ext_grid(net, 0, black_start=True)
    assert served(run_blackstart(net, lines_per_period=2, periods=2)) == right


@pytest.mark.parametrize(("unit_mw", "right", "n_operations"), [(30, 25.5, 0), (0.6, 0.5, 1)])
def test_a_beam_that_finds_nothing_leaves_the_plain_plans(monkeypatch, unit_mw, right, n_operations):
    monkeypatch.setattr(BeamSearch, "offers", lambda self: [])
    net = feeder([1] * 25, unit_mw)
    load(net, 0, 0.5)
    plan = run_blackstart(net, operations_per_period=2, periods=2)
    assert served(plan) == [right, right] and plan.n_operations == n_operations


def test_the_last_pass_reaches_a_load_that_the_search_has_left_out(monkeypatch):
    def without_the_last_line(*arguments, search=methods.search_switching, **more):
        switching = search(*arguments, **more)
        switching.link_start[-1] = 10**6
        return switching

    monkeypatch.setattr(methods, "search_switching", without_the_last_line)
    monkeypatch.setattr(methods._AutoMethod, "_follow_policy", lambda self: None)
    plan = run_blackstart(chain([1] * 14 + [0.001]), lines_per_period=8, periods=2)
    assert plan.dark_loads.empty and plan.ac_feasible


def test_an_intact_net_ends_with_everything_served():
    plan = run_blackstart(pn.mv_oberrhein())
    assert plan.ac_feasible and plan.periods.served_mw.iloc[-1] == pytest.approx(37.116)


@pytest.mark.parametrize("budget", ["lines_per_period", "switches_per_period"])
def test_a_diesel_that_pays_early_does_not_keep_load_dark_for_good(budget):
    """It would serve its weighty load from the start, but nothing could then reach the load behind it."""
    net = buses(6)
    pp.create_ext_grid(net, 0, black_start=True)
    for bus in range(1, 6):
        switched_line(net, bus - 1, bus)
    unit(net, 4, 1.0)
    load(net, 4, 1.0, weight=100.0)
    load(net, 5, 1.0)
    assert run_blackstart(net, **{budget: 1}, write_to_net=False).dark_loads.empty
    assert served(run_blackstart(net, **{budget: 1}, periods=5)) == [1] * 5


def test_the_quickest_way_is_given_up_if_it_cannot_carry_the_load():
    """The tie saves two periods, but can take only 0.9 of the 1 MW. With the horizon given, it is the better way."""
    net = graph([(0, 1), (1, 2), (2, 3)], {0: 9}, {3: 1})
    pp.create_switch(net, 0, line(net, 0, 3, mva=0.9), "l", closed=False)
    assert served(run_blackstart(net, lines_per_period=1, write_to_net=False)) == [0, 0, 1]
    assert served(run_blackstart(net, lines_per_period=1, periods=3)) == [0.9] * 3


def test_the_saved_switching_is_tried_with_an_open_line_beside_a_closed_one():
    """The open one has the higher rating, so it is the first of the two to go on."""
    net, options, _ = random_nets.make(10148)
    assert net.line.max_i_ka[[0, 16]].tolist() == [0.17, 0.35] and not net.switch.closed[9]
    assert run_blackstart(net, **options).ac_feasible


def test_both_secondaries_of_a_transformer_may_end_at_one_bus():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w_from_parameters(net, 0, 1, 1, 110, 20, 20, 40, 20, 20, 10, 10, 10, 0.3, 0.3, 0.3, 10, 0.1)
    pp.create_load(net, 1, 30.0)  # more than one winding can carry
    plan = run_blackstart(net, write_to_net=False)
    assert served(plan) == [30] and passes_its_audit(net, plan)


def test_one_transfer_of_the_right_size_saves_two_operations():
    """Open 11-12 and close 12-22, so that the tie 18-33 can take what lies behind the fault, at 0.9047 pu."""
    net = pn.case33bw()
    pp.create_switches(net, net.line.from_bus, net.line.index, "l", closed=net.line.in_service.to_numpy())
    pp.create_switches(net, net.line.to_bus, net.line.index, "l")
    net.line["in_service"], net.bus["min_vm_pu"], net.bus["max_vm_pu"] = True, 0.9, 1.1
    plan = run_blackstart(net, outage="local", damaged={"line": [29]})
    assert plan.dark_loads.empty and plan.n_operations == 4 and solved(plan, 1).res_bus.vm_pu.min() > 0.9


# Planning again


@pytest.mark.parametrize(("seed", "period"), [(43009, 0), (43014, 7), (53023, 2)])
def test_a_replan_with_no_news_keeps_the_rest(seed, period):
    net, options, _ = combos.draw(seed)
    plan = run_blackstart(net, **options)
    rest = plan.periods.value[period:]
    assert plan.replan(period).periods.value[: len(rest)].sum() >= 0.9999 * rest.sum() > 0


@pytest.mark.parametrize("budget", ["lines_per_period", "operations_per_period"])
def test_a_replan_whose_search_finds_nothing_follows_the_old_plan(monkeypatch, budget):
    net = feeder([1] * 25, 10.5)
    mark(net, "gen", 0, max_step_mw=2.1)
    plan = run_blackstart(net, **{budget: 2}, periods=5)
    monkeypatch.setattr(BeamSearch, "offers", lambda self: [])
    monkeypatch.setattr(methods._AutoMethod, "plan", lambda self: self.incumbent.offer(self.incumbent.switching))
    monkeypatch.setattr("pp_blackstart.planning.detours._add_what_is_obvious", lambda incumbent: None)
    assert served(plan) == [2, 4, 6, 8, 10] and plan.replan(2).periods.served_mw[:3].round(3).tolist() == [6, 8, 10]


# A time limit


def test_with_no_time_an_overloaded_service_keeps_only_its_own_load_off():
    net = graph([(0, 1), *[(1, bus) for bus in range(2, 12)]], {0: 100}, {2: (1, 9), **dict.fromkeys(range(3, 12), 1)})
    net.line.loc[1, "max_i_ka"] = 0.5 / (3**0.5 * 10)
    plan = run_blackstart(net, lines_per_period=20, periods=1, time_limit=1e-6)
    assert plan.ac_feasible and plan.periods.served_mw[0] == pytest.approx(9.5, abs=0.01)


def test_with_no_time_a_low_voltage_keeps_only_the_far_load_off():
    net = graph([(0, bus) for bus in range(1, 7)], {0: 100}, {1: (2, 9), **dict.fromkeys(range(2, 7), 1)})
    net.line.loc[0, "r_ohm_per_km"] = 9.0  # 1 MW at its end leaves 0.9 pu
    plan = run_blackstart(net, lines_per_period=20, periods=1, time_limit=1e-6)
    assert plan.ac_feasible and 5.75 < plan.periods.served_mw[0] <= 6


@pytest.mark.parametrize("more", [{}, {"join_islands": True}])
def test_with_no_time_counted_operations_still_bring_load_back(more):
    fault = run_blackstart(pn.mv_oberrhein(), outage="local", damaged={"line": [5]}, time_limit=1e-6, **more)
    assert fault.ac_feasible and fault.dark_loads.empty
    blackout = run_blackstart(networks.oberrhein(), operations_per_period=8, time_limit=1e-6, **more)
    assert blackout.ac_feasible and blackout.periods.served_percent.iloc[-1] > 40


# Nothing is energised for nothing


def below_a_substation(n_transformers):
    """A diesel and a load on the busbar of some 25 MVA transformers, each with a switch there."""
    net = feeder([0.3], 0.8)
    above = pp.create_bus(net, 110.0)
    for number in range(n_transformers):
        trafo = pp.create_transformer_from_parameters(net, above, 0, 25, 110, 10, 0.3, 12, 14, 0.07)
        pp.create_switch(net, 0, trafo, "t", name=f"T{number}")
    return net


@pytest.mark.parametrize("n_transformers", [1, 2])
def test_a_diesel_does_not_feed_the_transformers_above_it(n_transformers):
    plan = run_blackstart(below_a_substation(n_transformers), operations_per_period=4, periods=2)
    assert served(plan) == [0.3, 0.3] and not plan.stage(2).trafo.in_service.any()
    assert operations_of(plan) == [(1, "open", f"T{number}") for number in range(n_transformers)]


def test_a_transformer_that_no_switch_holds_off_is_warned_of():
    net = below_a_substation(1)
    net.switch.loc[net.switch.name == "T0", "effort"] = np.inf
    plan = run_blackstart(net, operations_per_period=4, periods=1)
    assert served(plan) == [0.3] and "energises 25 MVA of transformers" in " ".join(str(plan).split())


def test_a_unit_cuts_a_feeder_before_an_empty_line_and_not_behind_it():
    net = feeder([0.3, 0, 5], 0.8)
    assert operations_of(run_blackstart(net, operations_per_period=4, periods=1)) == [(1, "open", "S1-2")]


# The order of the steps


@pytest.mark.parametrize("seed", [9763, 9776, pytest.param(9773, marks=pytest.mark.campaign)])
def test_a_blocked_step_costs_little_where_there_is_another_way(seed):
    """In turn: another path for a whole load, room in the period before, and another unit for a cable's charging."""
    net, options, _ = random_nets.make(seed)
    plan = run_blackstart(net, **options)
    assert plan.ac_feasible and plan.objective > 0.97 * plan.linear_objective


@pytest.mark.parametrize("seed", [10155, pytest.param(10222, marks=pytest.mark.campaign)])
def test_a_unit_keeps_its_least_load_when_a_cold_load_surplus_ends(seed):
    """In turn: a start onto more load, and a closing that is blocked only while the unit is short of load."""
    net, options, _ = random_nets.make(seed)
    plan = run_blackstart(net, **options)
    assert plan.ac_feasible and plan.objective > 0.94 * plan.linear_objective
