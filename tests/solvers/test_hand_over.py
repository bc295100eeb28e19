"""What a solver is given is what the model says, and how it ends is reported as it was."""

import highspy
import pyomo.environ as pyo
import pytest
from helpers.builders import chain
from helpers.random_nets import RULES, random_case
from pyomo.contrib.solver.common.results import Results, TerminationCondition
from pyomo.gdp import Disjunction

from pp_blackstart import SolverError, run_blackstart
from pp_blackstart.solvers.highs import HighsSession
from pp_blackstart.solvers.pyomo_session import PyomoSession


def served_with(add, solver="highs"):
    """Two loads of 1 MW, both within reach in the only period."""

    def hook(model):
        add(model, model.load_share["load", 0, 1], model.load_share["load", 1, 1])

    options = {"lines_per_period": 2, "periods": 1, "ac": "off"}
    return run_blackstart(chain([1.0, 1.0]), extra_constraints=hook, solver=solver, **options).objective


def one_of_two(model, first, second):
    model.pick = pyo.Var([0, 1], bounds=(0, 1))
    model.one = pyo.SOSConstraint(var=model.pick, sos=1)
    model.own = pyo.Constraint([0, 1], rule=lambda m, i: (first, second)[i] <= m.pick[i])


def either_or(model, first, second):
    model.own = Disjunction(expr=[[first == 0], [second == 0]])


def second_objective(model, first, second):
    model.own = pyo.Objective(expr=first)


def not_a_number(model, first, second):
    model.own = pyo.Constraint(expr=float("nan") * first <= 1)


def beyond_infinity(model, first, second):
    model.own = pyo.Constraint(expr=first >= 1e25)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (one_of_two, "SOSConstraint"),
        (either_or, "Disjunct"),
        (second_objective, "no second one"),
        (not_a_number, "NaN"),
        (beyond_infinity, "refuses a constraint"),
    ],
)
def test_highs_refuses_what_it_cannot_take(add, message):
    with pytest.raises(SolverError, match=message):
        served_with(add)


def test_scip_takes_an_sos():
    assert served_with(one_of_two, "scip") == pytest.approx(1)


def test_a_deactivated_row_is_skipped_and_its_neighbour_is_not():
    def add(model, first, second):
        model.own = pyo.Constraint([0, 1], rule=lambda m, i: (first, second)[i] <= 0.25)
        model.own[0].deactivate()

    assert served_with(add) == pytest.approx(1.25)


@pytest.mark.parametrize("scale", [1e-12, 1e16])
def test_a_row_holds_on_any_scale(scale):
    def add(model, first, second):
        model.own = pyo.Constraint(expr=scale * first + scale * second <= 0.5 * scale)

    assert served_with(add) == pytest.approx(0.5)


def test_the_threads_are_limited_and_the_users_own_highs_still_runs(monkeypatch):
    def run_own():
        own = highspy.Highs()
        own.setOptionValue("output_flag", False)
        own.setOptionValue("threads", 2)
        own.addVariable(0, 1)
        return own.run()

    monkeypatch.setenv("PP_BLACKSTART_THREADS", "3")
    assert HighsSession(pyo.ConcreteModel()).highs.getOptions().threads == 3
    highspy.Highs.resetGlobalScheduler(True)
    assert run_own() == highspy.HighsStatus.kOk
    assert run_blackstart(chain([1.0, 2.0], unit_mw=1.5), periods=1, ac="off", solver="highs").objective == 1.5
    assert run_own() == highspy.HighsStatus.kOk


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_a_solver_that_gives_up_has_not_run_out_of_time(monkeypatch, solver):
    failed = Results()
    failed.termination_condition = TerminationCondition.unknown
    monkeypatch.setattr(PyomoSession, "_run", lambda *_: failed)
    options = {"method": "paper", "lines_per_period": 1, "ac": "off"}
    with pytest.raises(SolverError, match="numeric trouble or for want of memory"):
        run_blackstart(chain([1.0, 2.0]), solver=solver, **options)
    plan = run_blackstart(chain([1.0, 2.0]), **options)
    assert (plan.objective, plan.solver, plan.status) == (pytest.approx(4), "highs", "gap proven")


@pytest.mark.parametrize("rule", RULES)
def test_scip_works_with_every_rule(rule):
    net, options = random_case(5, (rule, "discrete"))
    on_scip, on_highs = (run_blackstart(net, solver=solver, **options) for solver in ("scip", "highs"))
    assert on_scip.ac_feasible
    assert on_scip.linear_objective == pytest.approx(on_highs.linear_objective, rel=1e-4)
