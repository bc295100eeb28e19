import pyomo.environ as pyo
import pytest
from helpers.builders import chain

from pp_blackstart import run_blackstart


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_users_constraint_takes_the_place_of_none_of_ours(method):
    def same_names(model):
        for name in ("budget", "switching_budget", "repair_budget", "balance", "H_balance", "share", "value"):
            setattr(model, name, pyo.Constraint(expr=model.load_share["load", 0, 1] <= 0.5))

    # Half of load 0 in period 1. Then the second line, and as much as the unit has.
    options = {"lines_per_period": 1, "periods": 2, "ac": "off", "solver": "highs", "method": method}
    plan = run_blackstart(chain([1.0, 2.0], unit_mw=2.5), extra_constraints=same_names, **options)
    assert plan.periods.served_mw.tolist() == pytest.approx([0.5, 2.5])
