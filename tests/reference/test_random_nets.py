"""Seeded distribution nets with random operating rules, judged by independent checks of the stages and the rows."""

import pandapower as pp
import pytest

from checkers import random_nets, rule_check, walkthrough
from pp_blackstart import run_blackstart

pytestmark = [pytest.mark.campaign, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


@pytest.mark.parametrize("seed", range(100))
def test_a_default_plan_keeps_every_rule_at_every_step(seed):
    net, options, _ = random_nets.make(seed)
    plan = run_blackstart(net, write_to_net=False, **options)
    assert plan.ac_feasible and rule_check.check(net, options, plan) == []
    assert walkthrough.walk(net, plan, **options).faults == []


@pytest.mark.parametrize("seed", range(100))
def test_so_does_one_with_counted_operations(seed):
    net, options, _ = random_nets.make(seed)
    budget = options.pop("lines_per_period", None) or options.pop("switches_per_period", 3)
    plan = run_blackstart(net, write_to_net=False, operations_per_period=budget, **options)
    walked = walkthrough.walk(net, plan, operations_per_period=budget, **options)
    assert plan.ac_feasible and walked.faults == [] and walked.served_mw == pytest.approx(plan.periods.served_mw)


@pytest.mark.parametrize("seed", range(100, 200))
def test_and_one_with_joining_which_is_never_worth_less(seed):
    net, options, _ = random_nets.make(seed)
    if seed % 2:
        options["operations_per_period"] = options.pop("lines_per_period", None) or options.pop(
            "switches_per_period", 3
        )
    if seed % 4 < 2:
        pp.create_ext_grid(net, 0, black_start=True, available_from=1 + seed % 3)
    plan = run_blackstart(net, write_to_net=False, join_islands=True, **options)
    apart = run_blackstart(net, write_to_net=False, **{**options, "periods": plan.n_periods})
    assert plan.ac_feasible and plan.objective >= apart.objective * (1 - 1e-6)
    walked = walkthrough.walk(net, plan, join_islands=True, **options)
    assert walked.faults == []
    assert bool(walked.shared_steps) == ("by their governors" in " ".join(str(plan).split()))


def test_charging_that_the_best_proposals_cannot_absorb_does_not_empty_the_plan():
    net, options, _ = random_nets.make(9199)
    budget = options.pop("lines_per_period")
    plan = run_blackstart(net, write_to_net=False, operations_per_period=budget, **options)
    walked = walkthrough.walk(net, plan, operations_per_period=budget, **options)
    assert walked.faults == [] and walked.served_mw[-1] > 2


def test_the_next_candidate_is_checked_where_the_order_of_the_steps_costs_the_best_much():
    net, options, _ = random_nets.make(8037)
    plan = run_blackstart(net, write_to_net=False, solver="highs", **options)
    assert plan.ac_feasible and plan.objective > 0.9 * plan.linear_objective
