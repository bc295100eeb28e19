import sys

import gurobipy
import pytest
from helpers.builders import chain

from pp_blackstart import SolverError, run_blackstart

PAPER = {"method": "paper", "ac": "off", "lines_per_period": 1}


def test_auto_takes_gurobi_for_a_model_that_its_licence_fits(capfd):
    assert "gurobi" in run_blackstart(chain([1, 2]), **PAPER).solver
    assert capfd.readouterr() == ("", "")


def unlicensed(*args, **kwargs):
    raise gurobipy.GurobiError(10009, "No Gurobi license found")


@pytest.mark.parametrize(
    ("hinder", "message"),
    [
        (lambda patch: patch.setitem(sys.modules, "gurobipy", None), "not installed"),
        (lambda patch: patch.setattr(gurobipy, "Env", unlicensed), "no usable licence"),
    ],
)
def test_a_gurobi_that_is_missing_or_unlicensed(monkeypatch, hinder, message):
    hinder(monkeypatch)
    plan = run_blackstart(chain([1, 2]), **PAPER)
    assert (plan.solver, plan.objective) == ("highs", pytest.approx(4))
    with pytest.raises(SolverError, match=message):
        run_blackstart(chain([1, 2]), solver="gurobi")


def test_a_model_too_large_for_the_bundled_licence():
    net = chain([1] * 8, mva=20.0)
    net.load["p_mw"] = 3.0
    try:
        run_blackstart(net, solver="gurobi", **PAPER)
    except SolverError as error:
        assert "too small for this model" in str(error)
    else:
        pytest.skip("this Gurobi licence has no size limit")
    assert run_blackstart(net, **PAPER).solver == "highs"
