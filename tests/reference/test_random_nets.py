"""Seeded distribution nets with random operating rules, judged by the independent check of those rules."""

import pytest
from conftest import shared_module

from pp_blackstart import run_blackstart

pytestmark = [pytest.mark.campaign, pytest.mark.filterwarnings("ignore::DeprecationWarning")]
_NO_RESERVE = pytest.mark.xfail(
    reason="a black-start unit that joins another in its section keeps no reserve", strict=True
)


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[_NO_RESERVE] * (seed in (72, 77))) for seed in range(100)])
def test_a_default_plan_keeps_every_rule(seed):
    net, options, _ = shared_module("random_nets").make(seed)
    plan = run_blackstart(net, write_to_net=False, **options)
    assert plan.ac_feasible and shared_module("rule_check").check(net, options, plan) == []
