"""Limits that the saved state breaks neither block a resupply nor excuse a new overload."""

import numpy as np
import pandapower as pp
import pytest
from helpers.builders import line, load, solved
from helpers.switch_states import three_feeders

from benchmarks.outside_data import opendss_master
from pp_blackstart import check_plan, load_plan, read_net, run_blackstart

FAULT = {"outage": "local", "damaged": {"line": [1]}}


def ring(ohm=0.5):
    """After a fault on line 1, buses 2 and 3 can only come back through buses 4 and 5, whose voltage then falls."""
    net = three_feeders()
    net.line["r_ohm_per_km"] = ohm
    net.switch.loc[net.switch.name == "S5-6", "effort"] = np.inf
    return net


def with_a_spur(net, bus, percent, **of_the_load):
    """Add a load of 0.1 MW behind a line that is saved at this loading. Return that line."""
    spur = line(net, bus, end := pp.create_bus(net, 10.0), name="spur", mva=1.0)
    load(net, end, 0.1, **of_the_load)
    pp.runpp(net, numba=False)
    net.line.loc[spur, "max_i_ka"] *= net.res_line.loading_percent[spur] / percent
    return spur


@pytest.mark.parametrize("more", [{}, {"unbalanced": True}, {"lines_per_period": 5}])
@pytest.mark.parametrize(("bus", "percent"), [(5, 108), (2, 108), (5, 99.5)])
def test_a_branch_with_its_old_demand_blocks_nothing(bus, percent, more):
    net = ring()
    spur = with_a_spur(net, bus, percent)
    if more.get("unbalanced"):
        pp.create_asymmetric_load(net, 6, p_a_mw=0.01)
    plan = run_blackstart(net, **FAULT, **more, write_to_net=False)
    assert plan.ac_feasible and plan.dark_loads.empty
    assert solved(plan, 1).res_line.loading_percent[spur] > percent + 1
    assert any(note.startswith("spur is loaded") and "inherited" in note for note in plan.assumptions)
    assert "but for limits that were broken as saved" in " ".join(str(plan).split())
    assert check_plan(net, plan.actions, **FAULT, **more).ac_feasible


def test_the_same_branch_keeps_its_saved_loading_if_its_demand_is_higher():
    net = ring()
    spur = with_a_spur(net, 2, 108, min_share=0.0, cold_load_factor=2.0)
    plan = run_blackstart(net, **FAULT)
    assert plan.ac_feasible and plan.dark_loads.share.tolist() == pytest.approx([0.5], abs=1e-3)
    assert solved(plan, 1).res_line.loading_percent[spur] < 112  # and not the 222 % of the whole cold load


def test_an_overloaded_feeder_takes_no_more_load():
    net = ring()
    pp.runpp(net, numba=False)
    net.line.loc[3, "max_i_ka"] *= net.res_line.loading_percent[3] / 105
    plan = run_blackstart(net, **FAULT)
    assert plan.ac_feasible and plan.dark_loads.bus.tolist() == [2, 3]
    audit = check_plan(net, run_blackstart(ring(), **FAULT).actions, **FAULT)
    assert audit.violations[["element", "limit"]].to_numpy().tolist() == [pytest.approx([3, 105], abs=0.01)]


def test_generation_that_trips_raises_the_demand_of_a_branch():
    net = ring()
    spur = with_a_spur(net, 2, 50)
    net.load.loc[net.load.index[-1], "p_mw"] = 0.4
    pp.create_sgen(net, net.line.to_bus[spur], 0.3)  # so 50 % as saved, and 200 % once it has tripped
    plan = run_blackstart(net, **FAULT)
    assert plan.ac_feasible and net.line.to_bus[spur] in plan.dark_loads.bus.tolist()


@pytest.mark.parametrize(("ohm", "dark"), [(0.2, []), (0.4, [2]), (0.6, [2, 3])])
def test_a_voltage_that_is_too_low_as_saved_may_fall_by_another_hundredth(ohm, dark):
    """Each further MW at bus 5 takes 2 x ohm / 100 pu off its voltage."""
    net = ring(ohm)
    net.bus["min_vm_pu"] = np.where(net.bus.index == 5, 0.999, 0.9)
    plan = run_blackstart(net, **FAULT)
    assert plan.ac_feasible and plan.dark_loads.bus.tolist() == dark


def test_a_replan_is_judged_against_the_same_saved_state(tmp_path):
    net = ring(0.4)
    net.bus["min_vm_pu"] = np.where(net.bus.index == 5, 0.999, 0.9)
    with_a_spur(net, 3, 108)
    plan = run_blackstart(net, **FAULT)
    for period in (0, 1, 1):  # none of them may take the state before it for the saved one, and go further
        plan.replan(period).save(tmp_path / "plan.json")
        plan = load_plan(tmp_path / "plan.json")
        assert plan.ac_feasible and plan.dark_loads.bus.tolist() == [2]
    # A stage that is given as a net of its own is a new saved state.
    stage = plan.stage(1)
    stage.bus["in_service"], stage.line["in_service"] = True, stage.line.index != 1
    stage.load[["in_service", "scaling"]] = True, 1.0
    assert run_blackstart(stage, outage="local").dark_loads.empty


def test_a_fault_that_darkens_everything_has_a_plan():
    plan = run_blackstart(ring(), outage="local", damaged={"bus": [0]})
    assert plan.periods.served_mw.tolist() == [0] and len(plan.dark_loads) == 6
    assert plan.replan(1).objective == 0


@pytest.mark.campaign
def test_faults_on_a_utility_feeder_with_overloaded_services_hold():
    net = read_net(opendss_master("ckt5"))
    for index in np.random.default_rng(2).choice(net.line.index, 30, replace=False).tolist():
        options = {"outage": "local", "damaged": {"line": [index]}, "unbalanced": True, "write_to_net": False}
        assert run_blackstart(net, **options).ac_feasible, index
