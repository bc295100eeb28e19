"""What is assumed where the user says nothing does not spoil the plan."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers.builders import buses, chain, graph, line, load, unit

from pp_blackstart import check_plan, run_blackstart


def unmarked(demands):
    net = chain(demands)
    net.gen = net.gen.iloc[:0].drop(columns="black_start")
    pp.create_ext_grid(net, 0)
    return net


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_an_unmarked_gen_lets_the_grid_through_and_only_the_paper_makes_a_marked_one_run(method):
    net = unmarked([1.0] * 4)
    pp.create_gen(net, 1, p_mw=0.1)
    plan = run_blackstart(net, method=method)
    assert plan.periods.served_mw.tolist() == pytest.approx([1, 2, 3, 4])
    assert not plan.tables["res_gen_blackstart"].started.any() and not plan.stage(0).bus.in_service[1]
    assert check_plan(net, plan.actions).objective == pytest.approx(10)
    net.gen["black_start"] = net.ext_grid["black_start"] = True
    in_the_end = run_blackstart(net, method=method).periods.served_mw.iloc[-1]
    assert in_the_end == pytest.approx(0.1 if method == "paper" else 4)


def test_an_unmarked_gen_that_helps_runs_from_the_blackout():
    net = unmarked([1.0] * 4)
    pp.create_gen(net, 4, p_mw=2.5)
    plan = run_blackstart(net, lines_per_period=1)
    assert plan.periods.served_mw.tolist() == pytest.approx([2, 3, 4, 4])
    assert plan.actions.query("action == 'start'").period.tolist() == [0, 0]


@pytest.mark.parametrize("seed", range(6))
def test_one_more_unmarked_source_never_makes_the_plan_worse(seed):
    random, net = np.random.default_rng(seed), buses(18)
    for bus in range(1, 18):
        line(net, int(random.integers(max(bus - 3, 0), bus)), bus)
        load(net, bus, random.uniform(0.2, 1), min_share=float(random.random() < 0.3))
    pp.create_gen(net, 0, p_mw=8.0)
    more = copy.deepcopy(net)
    size = random.uniform(0.05, 2)
    pp.create_gen(more, int(random.integers(1, 6)), p_mw=size, min_p_mw=size * (seed % 2) * 0.9)
    assert run_blackstart(more).objective >= run_blackstart(net).objective * 0.995


@pytest.mark.parametrize("joined", [False, True])
def test_the_default_budget_lets_every_unit_start(joined):
    # The large unit needs three lines at once. The small one needs none.
    net = graph([(0, 1), (1, 2), (2, 3), *[(3, 4)] * joined], {4: 0.1}, {3: 3.0, 4: 0.1})
    unit(net, 0, 5, min_p_mw=0.5)
    plan = run_blackstart(net)
    assert (plan.periods.budget[0], plan.periods.served_mw[0]) == (3, pytest.approx(3.1))


@pytest.mark.parametrize(("limits", "served"), [({}, 1.0), ({"max_p_mw": 0.4}, 0.4), ({"sn_mva": 0.7}, 0.7)])
def test_a_slack_gen_is_rated_by_its_limits_alone(limits, served):
    net = chain([1.0])
    net.gen = net.gen.iloc[:0].drop(columns="black_start")
    pp.create_gen(net, 0, p_mw=0.1, slack=True, **limits)
    assert run_blackstart(net).objective == pytest.approx(served, rel=1e-3)


def test_a_slack_that_stands_for_the_grid_is_no_other_generation():
    net = chain([1.0], unit_mw=0.3)
    net.gen["black_start"] = net.gen.black_start.astype(object)
    pp.create_gen(net, 1, p_mw=5.0, slack=True)
    assert run_blackstart(net, use_der=True).objective == pytest.approx(0.3, rel=1e-3)


def test_a_unit_that_joins_another_in_its_section_keeps_its_reserve():
    net = chain([5.0], unit_mw=2.0)
    unit(net, 1, 1.0)
    assert run_blackstart(net, switches_per_period=1, reserve=0.2).objective == pytest.approx(0.8 * 3, rel=1e-3)
