"""A gen that a local outage leaves running holds its voltage within its Q limits, as it does in runpp."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from helpers.builders import solved
from helpers.switch_states import three_feeders

from pp_blackstart import check_plan, load_plan, run_blackstart


def as_runpp_has_it(net, line):
    net = copy.deepcopy(net)
    net.line.loc[line, "in_service"] = False
    pp.runpp(net, enforce_q_lims=True, numba=False)
    return net


def in_the_end(plan, table):
    return plan.tables[f"res_{table}_blackstart"].query(f"period == {plan.n_periods}").set_index(table)


@pytest.mark.parametrize("line", [[], [3], [21], pytest.param(None, marks=pytest.mark.campaign)])
def test_a_fault_in_a_transmission_network_agrees_with_runpp(line):
    net = pn.case39()
    for lines in [line] if line is not None else [[index] for index in net.line.index]:
        plan = run_blackstart(net, outage="local", damaged={"line": lines}, write_to_net=False)
        right = as_runpp_has_it(net, lines)
        assert plan.actions.empty and (plan.ac_feasible or lines)
        assert plan.periods.served_mw[0] == pytest.approx(right.res_load.p_mw.sum())
        assert np.allclose(in_the_end(plan, "bus").vm_pu, right.res_bus.vm_pu, atol=1e-7, equal_nan=True)
        gens = in_the_end(plan, "gen")
        assert np.allclose(gens.q_mvar, right.res_gen.q_mvar[gens.index], atol=1e-3)


def with_a_gen_at_the_tie(most_q):
    """Bus 5 is held at 1 pu. Through the tie it gets 2 MW more, which would take bus 2 below 0.975 pu without that."""
    net = three_feeders()
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 0.4, 1.0
    net.line.loc[7, "in_service"] = False
    net.bus["min_vm_pu"] = 0.975
    pp.create_gen(net, 5, 0.5, vm_pu=1.0, min_q_mvar=-most_q, max_q_mvar=most_q)
    return net


@pytest.mark.parametrize("unbalanced", [False, True])
def test_a_resupply_counts_on_the_gen_as_far_as_its_limit_goes(unbalanced):
    options = {"outage": "local", "damaged": {"line": [1]}, "unbalanced": unbalanced}
    free, limited = (run_blackstart(with_a_gen_at_the_tie(q), **options) for q in (5.0, 0.45))
    assert free.ac_feasible and free.dark_loads.empty and in_the_end(free, "bus").vm_pu[5] == pytest.approx(1.0)
    assert limited.ac_feasible and limited.dark_loads.bus.tolist() == [2]
    assert in_the_end(limited, "gen").q_mvar[0] == pytest.approx(0.45)
    for plan in (free, limited):
        assert in_the_end(plan, "gen").q_mvar[0] == pytest.approx(solved(plan, 1).res_gen.q_mvar[0], abs=1e-4)
    assert not check_plan(with_a_gen_at_the_tie(0.45), free.actions, **options).ac_feasible


def test_the_gen_is_planned_for_where_the_phases_differ():
    net = with_a_gen_at_the_tie(5.0)
    pp.create_asymmetric_load(net, 4, p_a_mw=0.02)
    plan = run_blackstart(net, outage="local", damaged={"line": [1]}, unbalanced=True)
    assert plan.ac_feasible and plan.dark_loads.empty and in_the_end(plan, "bus").vm_pu[5] == pytest.approx(1.0)


def test_two_gens_on_one_busbar_share_the_q_and_a_saved_plan_is_made_again(tmp_path):
    net = with_a_gen_at_the_tie(1.0)
    pp.create_switch(net, 5, other := pp.create_bus(net, 10.0), "b")
    pp.create_gen(net, other, 0.0, vm_pu=1.0, min_q_mvar=-3.0, max_q_mvar=3.0)
    run_blackstart(net, outage="local", damaged={"line": [1]}).save(tmp_path / "plan.json")
    again = load_plan(tmp_path / "plan.json").replan(0)
    assert again.ac_feasible and again.dark_loads.empty
    stage = solved(again, 1)
    assert stage.res_bus.vm_pu[5] == pytest.approx(1.0) and stage.res_gen.p_mw.tolist() == [0.5, 0]
    assert stage.res_gen.q_mvar[1] == pytest.approx(3 * stage.res_gen.q_mvar[0], rel=1e-4)
