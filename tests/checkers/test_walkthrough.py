"""The walkthrough passes sound lists, and finds the mistakes in spoiled ones."""

import copy
from functools import cache

import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import buses, chain, line, load, unit
from helpers.spoiled_plans import with_rows
from pandapower.topology import unsupplied_buses

from checkers.walkthrough import walk
from pp_blackstart import run_blackstart

FAULT = {"outage": "local", "damaged": {"line": [0]}}
ISOLATOR, TIE = 1, 3  # switches of the ring
ISOLATE, CLOSE_THE_TIE = (1, "open", "switch", ISOLATOR), (1, "close", "switch", TIE)


def ring(mva=10.0):
    """The grid at bus 0 feeds 1 MW at bus 1 by line 0, and 1 MW at bus 2 by line 1, which is rated at `mva`.

    Line 2 is an open tie between the two loads.
    """
    net = buses(3)
    pp.create_ext_grid(net, 0)
    for a, b, rating in ((0, 1, 10.0), (0, 2, mva), (1, 2, 10.0)):
        line(net, a, b, mva=rating)
    kinds = ["CB", "LBS", "CB", "LBS"]
    pp.create_switches(net, [0, 1, 0, 1], [0, 0, 1, 2], "l", closed=[True, True, True, False], type=kinds)
    load(net, 1, 1.0), load(net, 2, 1.0)
    return net


@cache
def resupply():
    """The plan for the fault on line 0. Its stages serve for other lists and other ratings too."""
    return run_blackstart(ring(), write_to_net=False, **FAULT)


def planned_and_walked(net, **options):
    return walk(net, run_blackstart(net, write_to_net=False, **options), **options)


def test_a_sound_resupply_passes():
    result = walk(ring(), resupply(), **FAULT)
    assert (result.faults, result.operations, result.served_mw) == ([], 2, [2.0])


@pytest.mark.parametrize(
    ("rows", "options", "fault"),
    [
        ([CLOSE_THE_TIE, ISOLATE], {}, "step 1: line 0 is energised while damaged"),
        ([ISOLATE], {}, "period 1: the list does not lead to the stage"),
        ([ISOLATE, CLOSE_THE_TIE], {"operations_per_period": 1}, "period 1: 2 operations"),
        ([ISOLATE, CLOSE_THE_TIE], {"damaged": {"line": [0], "switch": [TIE]}}, "step 2: switch 3 is stuck"),
        ([ISOLATE, CLOSE_THE_TIE], {"damaged": {"bus": [1]}}, "step 2: bus 1 is energised while damaged"),
    ],
)
def test_a_spoiled_list_is_caught(rows, options, fault):
    assert walk(ring(), with_rows(resupply(), *rows), **FAULT | options).faults == [fault]


def test_an_overload_is_caught():
    assert walk(ring(mva=1.6), resupply(), **FAULT).faults == ["step 2: line 1 is overloaded, at 125.0%"]


@pytest.mark.parametrize(
    "add_generation",
    [
        lambda net, bus: pp.create_storage(net, bus, -0.5, 1.0),
        lambda net, bus: pp.create_gen(net, bus, 0.5, min_q_mvar=-0.01, max_q_mvar=0.01),
        lambda net, bus: pp.create_sgen(net, bus, 0.5),
    ],
    ids=["storage", "gen", "sgen"],
)
def test_generation_that_keeps_running_relieves_the_line(add_generation):
    net = ring(mva=1.6)
    add_generation(net, 2)
    assert walk(net, resupply(), **FAULT).faults == []


def test_generation_in_the_dark_part_has_tripped():
    net = ring(mva=1.6)
    pp.create_storage(net, 1, -0.5, 1.0)
    assert walk(net, resupply(), **FAULT).faults == ["step 2: line 1 is overloaded, at 125.0%"]


def test_a_storage_that_keeps_charging_loads_the_line():
    net = ring(mva=2.0)
    pp.create_storage(net, 2, 0.5, 1.0)
    assert walk(net, resupply(), **FAULT).faults == ["step 2: line 1 is overloaded, at 125.0%"]


def test_a_limit_that_is_broken_as_saved_may_stay_so_but_not_get_worse():
    net = ring(mva=0.8)
    result = planned_and_walked(net, **FAULT)
    assert (result.faults, result.inherited, result.served_mw) == ([], ["line 1 is overloaded, at 125.0%"], [1.0])
    assert walk(net, resupply(), **FAULT).faults == ["step 2: line 1 is overloaded, at 250.0%"]


def test_a_limit_that_is_broken_as_saved_may_be_broken_again_once_its_load_is_back():
    net = ring()
    net.line.loc[0, "r_ohm_per_km"] = 0.01  # so that the tie gives a higher voltage, and the current does not rise
    pp.create_buses(net, 1, vn_kv=10.0)
    line(net, 1, 3, mva=0.8), load(net, 3, 1.0)
    result = planned_and_walked(net, **FAULT)
    assert (result.faults, result.inherited, result.served_mw) == ([], ["line 3 is overloaded, at 125.0%"], [3.0])


def weak_ring(ohm, mva=10.0):
    """Line 1 has a resistance, so P MW at bus 2 leave it 0.5 + sqrt(0.25 - P * ohm / 100) pu."""
    net = ring(mva)
    net.line.loc[1, "r_ohm_per_km"] = ohm
    return net


def with_a_spur(net, bus, mw, mva, **columns):
    """Line 3 feeds a load at bus 3."""
    line(net, bus, pp.create_bus(net, 10.0), mva=mva), load(net, 3, mw, **columns)
    return net


def walked(net, **options):
    """Isolate the fault and close the tie, whatever the limits say. All buses are then live."""
    plan = with_rows(resupply(), ISOLATE, CLOSE_THE_TIE)
    stages = [copy.deepcopy(net), net]
    stages[0].switch.loc[0, "closed"] = False
    stages[0].bus.loc[list(unsupplied_buses(stages[0])), "in_service"] = False
    plan.stage = stages.__getitem__
    return walk(net, plan, **FAULT | options)


@pytest.mark.parametrize("mva", [0.9, 1.05], ids=["beyond its limit as saved", "within it"])
def test_a_branch_with_no_more_demand_may_take_more_current(mva):
    # Behind 2 ohm, 2 MW leave 0.958 pu and 3 MW 0.936 pu. So the spur's current rises from 1.044 to 1.069 of 1 MVA.
    assert walked(with_a_spur(weak_ring(2.0), 2, 1.0, mva)).faults == []


@pytest.mark.parametrize(("factor", "faults"), [(1.0005, []), (1.01, ["step 2: line 3 is overloaded, at 126.3%"])])
def test_a_cold_load_is_more_demand(factor, faults):
    assert walked(with_a_spur(ring(), 1, 1.0, 0.8, cold_load_factor=factor)).faults == faults


def test_a_branch_with_more_demand_may_keep_its_saved_loading():
    # As saved, 2 MW behind 2 ohm leave 0.958 pu, so the spur has 130.4 %. The tie gives it 1 pu.
    net = with_a_spur(ring(), 1, 1.0, 0.8, cold_load_factor=1.04)
    net.line.loc[0, "r_ohm_per_km"] = 2.0
    assert walked(net).faults == []
    net.load.loc[2, "cold_load_factor"] = 1.08
    assert walked(net).faults == ["step 2: line 3 is overloaded, at 135.0%"]


def test_demand_is_net_of_generation():
    # Line 1 gives 1 MW back as saved. The resupply turns that into taking 0.9 MW, or 1.2 MW.
    net = ring(mva=0.8)
    pp.create_sgen(net, 2, 2.0)
    net.load.loc[0, "p_mw"] = 1.9
    assert walked(net).faults == []
    net.load.loc[0, "p_mw"] = 2.2
    assert walked(net).faults == ["step 2: line 1 is overloaded, at 150.0%"]


@pytest.mark.parametrize("kind", ["charging", "iron losses"])
def test_what_an_unloaded_branch_takes_is_demand(kind):
    net = ring(mva=0.8)
    net.load.loc[0, "p_mw"] = 0.0
    assert walked(net).faults == []
    if kind == "charging":
        line(net, 1, pp.create_bus(net, 10.0), c=0.75e9 / (100 * 314.159))  # 0.75 Mvar, which make 1.25 MVA with 1 MW
    else:
        net.load.loc[0, "bus"] = pp.create_bus(net, 0.4)
        pp.create_transformer_from_parameters(net, 1, 3, 100.0, 10.0, 0.4, 0.1, 1.0, pfe_kw=250.0, i0_percent=0.25)
    assert "step 2: line 1 is overloaded, at 156.3%" in walked(net).faults


@pytest.mark.parametrize(
    ("ohm", "lowest", "faults"),
    [
        (0.9, 0.995, []),  # from 0.9909 to 0.9817 pu
        (1.1, 0.995, ["step 2: bus 2 is below its voltage limit, at 0.9775 pu"]),  # from 0.9889 pu
        (0.9, 0.985, ["step 2: bus 2 is below its voltage limit, at 0.9817 pu"]),
    ],
)
def test_only_a_voltage_that_is_beyond_its_limit_as_saved_may_go_a_hundredth_further(ohm, lowest, faults):
    net = weak_ring(ohm)
    net.bus["min_vm_pu"] = [0.9, 0.9, lowest]
    assert walked(net).faults == faults


def test_a_branch_that_a_profile_overloads_may_take_more_current_but_no_more_demand():
    profiles = {("load", "p_mw"): pd.DataFrame({2: [1.0]})}
    result = walked(with_a_spur(weak_ring(2.0), 2, 0.5, 0.8), profiles=profiles)
    assert (result.faults, result.inherited) == ([], ["line 3 is overloaded, at 130.4%"])  # 1 MW at 0.958 pu
    result = walked(with_a_spur(ring(mva=1.6), 2, 0.5, 10.0), profiles=profiles)
    assert result.inherited == ["line 1 is overloaded, at 125.0%"]
    assert result.faults == ["step 2: line 1 is overloaded, at 187.5%"]


def test_a_voltage_that_a_profile_breaks_must_not_get_worse():
    net = weak_ring(0.5)
    net.bus["min_vm_pu"] = [0.9, 0.9, 0.992]
    result = walked(net, profiles={("load", "p_mw"): pd.DataFrame({1: [2.0]})})
    assert result.inherited == ["bus 2 is below its voltage limit, at 0.9899 pu"]
    assert result.faults == ["step 2: bus 2 is below its voltage limit, at 0.9848 pu"]


@pytest.mark.parametrize(
    ("mvar", "faults"), [(2.0, []), (1.0, ["step 2: bus 2 is below its voltage limit, at 0.9894 pu"])]
)
def test_a_gen_that_keeps_running_holds_its_voltage_within_its_q_limits(mvar, faults):
    # Behind 1 + 1j ohm, it takes about 1 Mvar for each MW to hold 1 pu. The load rises from 0.5 to 2 MW.
    net = weak_ring(1.0)
    net.line.loc[1, "x_ohm_per_km"] = 1.0
    net.load["p_mw"] = [1.5, 0.5]
    net.bus["min_vm_pu"] = [0.9, 0.9, 0.995]
    pp.create_gen(net, 2, 0.0, vm_pu=1.0, min_q_mvar=-mvar, max_q_mvar=mvar)
    assert walked(net).faults == faults


@pytest.mark.parametrize(("degrees", "faults"), [(0.0, []), (6.0, ["step 3: line 2 is overloaded"])])
def test_a_transformers_shift_drives_a_current_round_a_closed_loop(degrees, faults):
    # 6 degrees across 1 ohm drive 10.5 MVA, and the tie is rated at 5.
    net = ring(mva=100.0)
    net.line.loc[2, "max_i_ka"] /= 2
    pp.create_transformer_from_parameters(net, 0, 1, 100.0, 10.0, 10.0, 0.0, 100.0, 0.0, 0.0, shift_degree=degrees)
    feeder = pp.create_switch(net, 1, 0, "t", closed=False)
    plan = with_rows(resupply(), ISOLATE, CLOSE_THE_TIE, (1, "close", "switch", feeder))
    assert [fault.partition(",")[0] for fault in walk(net, plan, **FAULT).faults] == faults


@pytest.mark.parametrize(("degrees", "faults"), [(0.0, []), (-1.0, ["step 2: line 1 is overloaded, at 118.5%"])])
def test_the_angle_between_two_grid_connections_moves_the_load_to_one_of_them(degrees, faults):
    # Each feeds bus 2 through 1 ohm. They share 2 MW, and one degree adds 0.873 MW to the share of line 1.
    net = ring(mva=1.58)
    net.line.loc[1, "x_ohm_per_km"] = 1.0
    line(net, pp.create_bus(net, 10.0), 2, x=1.0)
    pp.create_ext_grid(net, 3, va_degree=degrees)
    assert walked(net).faults == faults


def test_a_line_that_is_out_of_service_does_not_conduct():
    net = ring()
    line(net, 1, 2, in_service=False)
    result = planned_and_walked(net, **FAULT)
    assert (result.faults, result.operations, result.served_mw) == ([], 2, [2.0])


@pytest.mark.parametrize("damaged", [{"bus": [0]}, {"ext_grid": [0]}])
def test_a_lost_grid_connection_feeds_nothing(damaged):
    net = ring()
    unit(net, 2, 1.5)
    result = planned_and_walked(net, outage="local", damaged=damaged)
    assert (result.faults, result.served_mw) == ([], [1.0])


def test_a_unit_must_not_hold_the_voltage_against_the_grid():
    net = ring()
    unit(net, 1, 1.5)
    plan = with_rows(resupply(), ISOLATE, (1, "start", "gen", 0), CLOSE_THE_TIE)
    assert walk(net, plan, **FAULT).faults == ["step 3: an island has two units that hold its voltage"]


def test_a_black_start_passes_only_with_a_unit_that_is_sound_and_large_enough():
    net = chain([1.0], unit_mw=1.5)
    plan = run_blackstart(net, lines_per_period=1, write_to_net=False)
    assert walk(net, plan, lines_per_period=1).faults == []
    faults = walk(net, plan, lines_per_period=1, damaged={"gen": [0]}).faults
    assert faults[0] == "step 1: gen 0 runs while it is not available"
    net.gen["max_p_mw"] = 0.5
    assert walk(net, plan, lines_per_period=1).faults == [
        "step 3: gen 0 is above its P limit, at 1.0000 MW, 0.0000 Mvar"
    ]


def test_a_repair_counts_from_the_period_in_which_the_crew_has_finished():
    net, options = chain([1.0]), {"lines_per_period": 1, "damaged": {"line": [0]}, "crews": 1}
    net.line["repair_minutes"] = 20.0  # it ends in the second period of 15 minutes
    plan = run_blackstart(net, write_to_net=False, periods=3, **options)
    result = walk(net, plan, **options)
    assert (result.faults, result.served_mw) == ([], [0.0, 0.0, 1.0])
    too_early = with_rows(plan, (1, "start", "gen", 0), (2, "energise", "line", 0))
    assert "step 2: line 0 is energised while damaged" in walk(net, too_early, **options).faults


def test_a_step_that_joined_units_share_is_judged_after_their_setpoints():
    net, options = buses(2), {"lines_per_period": 1, "periods": 1, "join_islands": True}
    line(net, 0, 1), unit(net, 0, 1.0), unit(net, 1, 1.0), load(net, 1, 1.5, discrete=True)
    plan = run_blackstart(net, write_to_net=False, **options)
    result = walk(net, plan, **options)
    assert result.faults == [] and result.shared_steps == plan.actions.step[plan.actions.action == "pick up"].tolist()
    assert result.served_mw == [1.5]

    smaller = copy.deepcopy(net)
    smaller.gen["max_p_mw"] = 0.4
    assert "is above its P limit" in " ".join(walk(smaller, plan, **options).faults)
