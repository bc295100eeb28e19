"""A bound that a plan refutes is reported, and is never turned into a gap of zero."""

import numpy as np
import pandas as pd
import pytest
from helpers.builders import chain
from helpers.switch_states import feeder

from pp_blackstart import run_blackstart
from pp_blackstart.crews.choosing import RotaChoice
from pp_blackstart.planning import counted
from pp_blackstart.planning.bound_keeping import Bounds, BoundWarning


def test_a_bound_is_raised_to_the_value_within_the_stated_error_only():
    bounds = Bounds(error=0.1)
    bounds.offer(12.0), bounds.offer(9.5)
    assert [bounds.best_above(value) for value in (9.0, 10.0)] == [9.5, 10.0]
    with pytest.warns(BoundWarning, match="9.5 is below the value of a plan, 11"):
        assert bounds.best_above(11.0) == 12.0


def test_a_branch_above_nominal_voltage_carries_more_than_the_linear_model_allows():
    net = feeder([1.03], 5, mva=1.0)
    net.gen["vm_pu"] = 1.05
    plan = run_blackstart(net, operations_per_period=1, periods=1, gap=1e-4)
    assert plan.ac_feasible and plan.objective == pytest.approx(1.03) and plan.bound == pytest.approx(1.03)


def test_a_wrong_bound_on_counted_operations_shows(monkeypatch):
    monkeypatch.setattr(counted, "period_bounds", lambda grid: np.array([0.0, 1.0]))
    with pytest.warns(BoundWarning):
        plan = run_blackstart(feeder([1, 1, 1], 5), operations_per_period=1, periods=1)
    assert plan.objective == pytest.approx(3) and plan.bound >= 3


def test_a_wrong_bound_over_all_orders_of_repair_shows(monkeypatch):
    net = chain([1, 1])
    net.line["repair_minutes"] = 15.0
    monkeypatch.setattr(RotaChoice, "bound", lambda choice: 0.5)
    with pytest.warns(BoundWarning):
        plan = run_blackstart(net, damaged={"line": [0, 1]}, crews=1, lines_per_period=2, periods=3)
    assert plan.objective == pytest.approx(0 + 1 + 2) and plan.bound == pytest.approx(6)


def test_no_gap_of_zero_is_claimed_from_a_model_that_has_no_solution():
    net = feeder([1, 1], 5)
    net.switch.loc[0, "effort"] = np.inf
    plan = run_blackstart(net, operations_per_period=1, periods=1)
    # With the demand tripled, the unit cannot go on as it is. It keeps one load, and could give 5 MW at the most.
    again = plan.replan(1, periods=1, profiles={("load", "p_mw"): pd.DataFrame({0: [3.0], 1: [3.0]})})
    assert again.actions.action.tolist() == ["open"] and again.ac_feasible
    assert again.objective == pytest.approx(3) and again.bound == pytest.approx(5)
