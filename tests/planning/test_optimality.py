"""The routes, the solvers and brute force agree on small nets."""

import copy

import numpy as np
import pytest
from helpers.brute_force import optimum
from helpers.builders import graph
from helpers.random_nets import random_case, random_rules
from helpers.stage_checks import assert_rules_hold
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.toolbox import reindex_buses

from pp_blackstart import check_plan, run_blackstart
from pp_blackstart.model import dispatch_model

EXACT = {"gap": 1e-7, "ac": "off", "solver": "highs"}


def close_to(value):
    return pytest.approx(value, rel=2e-5, abs=1e-6)


@pytest.mark.parametrize("with_rules", [False, True], ids=["paper's rules", "operating rules"])
@pytest.mark.parametrize("seed", range(12))
def test_both_methods_reach_the_brute_force_optimum(seed, with_rules):
    net, options = random_case(seed, random_rules(seed) if with_rules else ())
    best = optimum(net, **options)
    for method in ("auto", "paper"):
        plan = run_blackstart(net, method=method, **EXACT, **options)
        assert (plan.objective, plan.bound, plan.status) == (close_to(best), close_to(best), "gap proven")

    plan = run_blackstart(net, **options)
    assert plan.ac_feasible
    assert plan.objective <= plan.bound * (1 + 1e-6)
    assert plan.bound >= best * (1 - 2e-5)
    assert_rules_hold(net, plan, **options)
    assert check_plan(net, plan.actions, **options).objective == close_to(plan.objective)


@pytest.mark.parametrize("seed", range(4))
def test_search_and_quick_bound_enclose_the_optimum_of_nets_too_large_to_solve_outright(seed):
    net, options = random_case(seed, random_rules(seed) if seed % 2 else (), n_buses=15)
    options["lines_per_period"] = 3
    exact = run_blackstart(net, **EXACT, **options)
    quick = run_blackstart(net, **options)
    assert quick.linear_objective <= exact.objective * (1 + 1e-6) <= quick.bound * (1 + 2e-6)
    assert_rules_hold(net, quick, **options)


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("seed", [1, 4, 8])
def test_the_solvers_agree(seed, method, solver):
    net, options = random_case(seed)
    plan = run_blackstart(net, method=method, **{**EXACT, "solver": solver}, **options)
    assert (plan.objective, plan.solver) == (close_to(optimum(net, **options)), solver)


def test_a_chain_of_empty_buses_is_built_over_several_periods():
    # 5 lines at 2 a period reach the load of value 10 in period 3, and leave one line for the load of value 1.
    net = graph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (0, 6)], {0: 5}, {5: (1, 10), 6: 1})
    for options in ({}, EXACT):
        plan = run_blackstart(net, lines_per_period=2, periods=4, **options)
        assert plan.linear_objective == close_to(10 * 2 + 1 * 4)


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), sn_mva=st.sampled_from([0.1, 10, 100]), stride=st.sampled_from([1, 7, 100_000]))
def test_numbering_row_order_and_base_power_do_not_change_the_optimum(seed, sn_mva, stride):
    net, options = random_case(seed)
    other, random = copy.deepcopy(net), np.random.default_rng(seed)
    other.sn_mva = sn_mva
    reindex_buses(other, dict(zip(other.bus.index, 10 + stride * random.permutation(len(other.bus)), strict=True)))
    for table in ("line", "load", "gen"):
        other[table].index = 3 + stride * random.permutation(len(other[table]))
    for table in ("bus", "line", "load", "gen"):
        other[table] = other[table].sample(frac=1, random_state=seed)
    plan = run_blackstart(other, gap=1e-7, **options)
    assert plan.linear_objective == close_to(run_blackstart(net, **EXACT, **options).objective)
    assert plan.ac_feasible


@pytest.mark.parametrize("max_q_mvar", [50.0, 0.5], ids=["held", "pressed early"])
def test_a_large_dispatch_with_held_shares_is_as_good_as_one_without(max_q_mvar, monkeypatch):
    """In the second case, the cable at the far end brings the reactive power that the early loads lack."""
    net = graph([(bus, bus + 1) for bus in range(16)], {0: 9}, {bus: (1, 1 + bus % 3) for bus in range(1, 17)})
    net.load["q_mvar"], net.gen["max_q_mvar"] = 0.2, max_q_mvar
    net.line.loc[15, "c_nf_per_km"] = 2 / (2 * np.pi * net.f_hz * net.bus.vn_kv[0] ** 2) * 1e9
    values = []
    for few in (100, 10**9):
        monkeypatch.setattr(dispatch_model, "_FEW_SHARES", few)
        values.append(run_blackstart(net, lines_per_period=2, periods=12, ac="off").objective)
    assert values[0] == close_to(values[1])
