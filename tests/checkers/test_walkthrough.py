"""The walkthrough passes sound lists, and finds the mistakes in spoiled ones."""

import copy
from functools import cache

import pandapower as pp
import pytest
from helpers.builders import buses, chain, line, load, unit
from helpers.spoiled_plans import with_rows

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
        lambda net, bus: pp.create_gen(net, bus, 0.5, vm_pu=0.999995),  # its bus's voltage, so it gives almost no Q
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
