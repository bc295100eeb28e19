"""The verdict goes by a plan's own rows, so it shows a list that does not do what the planner meant."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.builders import chain, graph, solved
from helpers.switch_states import feeder

from checkers import combos
from pp_blackstart import check_plan, checked_plan, run_blackstart
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.network import balanced
from pp_blackstart.network.operations import BlackStart, Close, PickUp
from pp_blackstart.options import Options
from pp_blackstart.steps import simulator
from pp_blackstart.steps.memory import Memory


@pytest.fixture
def plan_with_rows(monkeypatch):
    """Plans with a list that `change` has spoiled after it was ordered."""

    def plan(net, change, **options):
        def find_order(*arguments, find=checked_plan.find_order, **more):
            order = find(*arguments, **more)
            return replace(order, steps=change(order.steps))

        monkeypatch.setattr(checked_plan, "find_order", find_order)
        return run_blackstart(net, **options)

    return plan


def found(plan):
    return plan.violations[["element_type", "element", "quantity"]].to_numpy().tolist()


def test_a_load_is_not_served_if_the_row_that_energises_its_bus_is_missing(plan_with_rows):
    def without_line_1(steps):
        return [step for step in steps if not (isinstance(step.operation, Close) and step.operation.row == 1)]

    plan = plan_with_rows(chain([1, 2]), without_line_1, lines_per_period=2, periods=1, ac="check")
    assert plan.linear_objective == pytest.approx(3) and plan.objective == pytest.approx(1)
    assert solved(plan, 1).res_load.p_mw.sum() == pytest.approx(1)
    assert not plan.ac_feasible and found(plan) == [["load", 1, "dead bus"]]


def test_a_row_that_picks_up_too_much_breaks_the_units_limit(plan_with_rows):
    def in_full(steps):
        return [
            step._replace(operation=replace(step.operation, share=1.0)) if isinstance(step.operation, PickUp) else step
            for step in steps
        ]

    plan = plan_with_rows(chain([2], unit_mw=1), in_full, lines_per_period=1, periods=1, ac="check")
    assert found(plan) == [["gen", 0, "p_mw"]] and plan.violations.value[0] == pytest.approx(2, rel=1e-3)


def test_rows_that_come_too_early_break_the_budget(plan_with_rows):
    def all_in_period_1(steps):
        return [step._replace(period=min(step.period, 1)) for step in steps]

    plan = plan_with_rows(chain([1, 1]), all_in_period_1, lines_per_period=1, periods=2, ac="check")
    assert not plan.ac_feasible and found(plan) == [["line", 1, "budget"]]


def test_pandapower_overrules_what_our_sweep_finds_in_a_stage(monkeypatch):
    def too_low(network, state, island):
        flow = balanced.balanced_flow(network, state, island)
        return replace(flow, phase_voltage=flow.phase_voltage - 0.2 * state.share.all())

    monkeypatch.setattr(simulator, "solve", too_low)
    plan = run_blackstart(chain([1, 1]), lines_per_period=2, periods=1)
    assert plan.ac_feasible and plan.objective == pytest.approx(2)


def test_an_audit_solves_each_step_once(monkeypatch):
    states = []

    def counting(network, state, island, solve=simulator.solve):
        states.append(state)
        return solve(network, state, island)

    monkeypatch.setattr(simulator, "solve", counting)
    lines = pd.DataFrame({"period": [1, 1, 2], "element_type": "line", "element": [0, 1, 2]})
    assert check_plan(chain([1, 1, 1]), lines).ac_feasible
    assert [int(np.sum(state.closed)) for state in states] == [1, 2, 3]


def test_damage_that_a_list_has_closed_onto_is_dark_until_its_repair_and_live_from_then_on():
    start = pd.DataFrame({"period": [1], "element_type": "gen", "element": 0})
    audit = check_plan(feeder([1, 1], 5), start, operations_per_period=1, periods=3, damaged={"line": {1: 2}})
    assert found(audit) == [["gen", 0, "damaged"]] and audit.periods.served_mw.tolist() == [1, 2, 2]
    assert audit.stage(2).switch.closed.all() and solved(audit, 2).res_load.p_mw.sum() == pytest.approx(2)


def test_an_audit_counts_a_closing_in_the_period_of_its_row():
    net = graph([(0, 1), (1, 2)], {0: 9}, {2: 1})
    audit = check_plan(net, pd.DataFrame({"period": [1, 2], "element_type": "line", "element": [1, 0]}))
    assert audit.periods.budget_used.tolist() == [1, 1] and found(audit) == [["line", 1, "dead bus"]]


@pytest.mark.parametrize("seed", [40004, 40046, 40485])
def test_a_replay_that_recalls_nothing_gives_the_same_verdict(seed, monkeypatch):
    net, options, _ = combos.draw(seed)
    plan = run_blackstart(net, write_to_net=False, **options)
    monkeypatch.setattr(Memory, "recall", lambda *_: None)
    afresh = run_blackstart(net, write_to_net=False, **options)
    assert len(plan.actions) and plan.actions.equals(afresh.actions) and plan.violations.equals(afresh.violations)


def test_a_step_is_recalled_only_in_the_state_that_it_was_taken_from():
    case, memory = read_case(chain([1, 2]), Options(lines_per_period=2)), Memory()
    first, second, other = (simulator.Simulator(case, np.ones(2, dtype=bool), memory) for _ in range(3))
    start = BlackStart(table="gen", row=0, point=0, unit=0)
    far_line = Close(verb="energise", table="line", row=1, point=1, pieces=(1,))
    for one in (first, second, other):
        one.carry_out(start)
    for one in (first, second):
        one.carry_out(Close(verb="energise", table="line", row=0, point=0, pieces=(0,)))
    for one in (first, second, other):
        one.carry_out(far_line)
    assert second.now is first.now and first.topology.live.all()
    assert other.topology.live.tolist() == [True, False, False]
