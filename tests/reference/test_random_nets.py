"""Seeded distribution nets with random operating rules, judged by the independent check of those rules."""

import pytest
from conftest import shared_module

from pp_blackstart import run_blackstart

pytestmark = [pytest.mark.campaign, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


@pytest.mark.parametrize("seed", range(100))
def test_a_default_plan_keeps_every_rule(seed):
    net, options, _ = shared_module("random_nets").make(seed)
    plan = run_blackstart(net, write_to_net=False, **options)
    assert plan.ac_feasible and shared_module("rule_check").check(net, options, plan) == []
