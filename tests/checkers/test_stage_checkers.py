"""The referee and the rule check pass a sound plan, and name what is wrong with a spoiled one."""

import copy

import pytest
from helpers.builders import chain
from helpers.spoiled_plans import with_spoiled_stage

from checkers import referee, rule_check
from pp_blackstart import run_blackstart

OPTIONS = {"lines_per_period": 1}


@pytest.fixture(scope="module")
def sound():
    """A unit of 2.5 MW reaches a load of 1 MW in each of two periods."""
    net = chain([1.0, 1.0], unit_mw=2.5)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    return net, run_blackstart(net, write_to_net=False, **OPTIONS)


def rules_broken(net, plan, **options):
    return {broken.rule for broken in rule_check.check(net, OPTIONS | options, plan)}


def test_a_sound_plan_passes_with_its_value(sound):
    verdict = referee.judge(*sound, 1)
    assert verdict.faults == [] and verdict.served_mw == pytest.approx([1, 2]) and verdict.value == pytest.approx(3)
    assert rules_broken(*sound) == set()


@pytest.mark.parametrize(
    ("spoiled", "cells", "fault", "rule"),
    [
        ((1, "line", 1), {"in_service": True}, "2 branches were energised", "budget"),
        ((2, "load", 0), {"scaling": 0.5}, "a restored load was shed", "shed"),
        ((2, "load", 0), {"scaling": 1.2}, "served beyond its demand", "share above 1 or on dead bus"),
        ((2, "load", 0), {"q_mvar": 0.1}, "power factor changed", "power factor"),
        ((2, "line", 0), {"max_i_ka": 999.0}, "the data of net.line changed", "data changed"),
        ((2, "line", 1), {"in_service": False}, "has 0 slacks", "sources"),
        ((2, "gen", 0), {"vm_pu": 1.15}, "is at 1.1500 pu", "voltage"),
    ],
)
def test_both_find_a_spoiled_stage(sound, spoiled, cells, fault, rule):
    net, plan = sound[0], with_spoiled_stage(sound[1], *spoiled, **cells)
    assert fault in " ".join(referee.judge(net, plan, 1).faults)
    assert rule in rules_broken(net, plan)


def test_both_find_an_overloaded_unit(sound):
    net, plan = copy.deepcopy(sound[0]), sound[1]
    net.gen["max_p_mw"] = 1.5
    (fault,) = referee.judge(net, plan, 1).faults
    assert fault.startswith("period 2: the unit at bus 0 is outside its limits at 2.000")
    assert rules_broken(net, plan) == {"unit P"}


@pytest.mark.parametrize(
    ("table", "column", "value", "rule"),
    [
        ("gen", "max_step_mw", 0.9, "max_step"),
        ("gen", "available_from", 2, "unit not allowed"),
        ("line", "available_from", 2, "branch not available"),
        ("load", "weight", 2.0, "objective"),
    ],
)
def test_the_rule_check_finds_a_rule_that_the_plan_did_not_know(sound, table, column, value, rule):
    net = copy.deepcopy(sound[0])
    net[table][column] = value
    assert rules_broken(net, sound[1]) == {rule}


def test_the_rule_check_finds_a_used_reserve(sound):
    assert rules_broken(*sound, reserve=0.3) == {"unit P"}
