"""A violation goes to a step only if a step causes it."""

import pandapower as pp
import pandas as pd
from helpers.builders import chain, graph

from pp_blackstart import check_plan, run_blackstart


def audit(demand_mw, periods_of_lines):
    """Load 0 follows a profile, behind a line of 2 MVA. Load 1 has a line of its own."""
    net = graph([(0, 1), (0, 2)], {0: 9}, {1: 1, 2: 1}, mva=2.0)
    actions = pd.DataFrame({"period": periods_of_lines, "element_type": "line", "element": [0, 1]})
    profiles = {("load", "p_mw"): pd.DataFrame({0: demand_mw})}
    return check_plan(net, actions, profiles=profiles, periods=len(demand_mw))


def test_no_step_is_blamed_for_a_profile_in_its_period_or_later():
    plan = audit([1.0, 3.0, 3.0], [1, 2])
    assert plan.violations.period.tolist() == [2, 3] and plan.violations.step.isna().all()
    assert set(plan.violations.detail) == {"The profile causes it, and no step."}
    assert "against a limit of 100 %. The profile causes it" in " ".join(str(plan).split())
    assert "The profile causes it" in plan.to_html()


def test_a_step_keeps_the_blame_while_the_profile_moves():
    plan = audit([3.0, 3.5], [1, 1])
    assert plan.violations.step.notna().all() and plan.violations.step[0] == 1 and set(plan.violations.detail) == {""}


def test_nor_is_a_step_blamed_for_what_the_outage_itself_breaks():
    net = chain([3.0], mva=2.0)
    net.gen = net.gen.iloc[:0]
    pp.create_ext_grid(net, 0)
    net.line.loc[1] = net.line.loc[0]
    pp.create_switches(net, [0, 1], [1, 1], "l", type="CB")
    plan = run_blackstart(net, outage="local", damaged={"line": [1]})
    assert plan.violations.detail.tolist() == ["It is broken before the first step."]
    assert plan.violations.step.isna().all()
