import copy
import math

import numpy as np
import pandapower as pp
import pytest
from helpers.builders import chain, graph, solved
from helpers.report_cases import UNUSUAL, two_islands

from benchmarks.validation import summarise
from pp_blackstart import InputError, run_blackstart, validate_linearisation

# 5 MW over 1 ohm at 10 kV: the linear model has 0.95 pu, and in AC the voltage solves v (1 - v) = 0.05.
VOLTAGE = (1 + math.sqrt(0.8)) / 2
LOSS_MW = 5 / VOLTAGE - 5
# The unit's 5 MW lose 0.25 MW on the way.
REPAIRED_MW = 4.75


@pytest.fixture(scope="module")
def full_unit():
    return validate_linearisation(chain([5], unit_mw=5, r=1.0, x=1e-4, mva=10))


def test_the_errors_of_one_line_match_the_closed_form(full_unit):
    (row,) = full_unit.errors.to_dict("records")
    assert row == pytest.approx(
        {
            **{"period": 1, "island": 0, "converged": True, "violations": 1},
            **{"vm_error_max_pu": 0.95 - VOLTAGE, "vm_error_mean_pu": (0.95 - VOLTAGE) / 2},
            **{"flow_error_max_mva": LOSS_MW, "flow_error_mean_mva": LOSS_MW},
            **{"loading_error_max_percent": 10 * LOSS_MW, "loading_error_mean_percent": 10 * LOSS_MW},
            **{"unit_error_max_mva": LOSS_MW, "unit_error_mean_mva": LOSS_MW},
            **{"losses_mw": LOSS_MW, "ignored_losses_mw": LOSS_MW, "value": 5, "repaired_value": REPAIRED_MW},
        },
        rel=1e-3,
    )


def test_it_tells_what_the_linear_plan_breaks_and_what_the_repair_costs(full_unit):
    (broken,) = full_unit.violations.itertuples()
    assert (broken.element_type, broken.quantity) == ("gen", "p_mw")
    assert (broken.value, broken.limit) == pytest.approx((5 + LOSS_MW, 5))
    assert full_unit.repaired_plan.ac_feasible
    assert full_unit.repair_cost == pytest.approx(0.05, abs=1e-3)
    assert "The unrepaired linear plan was measured. FAILS" in repr(full_unit)


def test_a_plan_is_measured_as_it_stands(full_unit):
    repaired, linear = validate_linearisation(full_unit.repaired_plan), validate_linearisation(full_unit.plan)
    assert repaired.errors.losses_mw[0] == pytest.approx(5 - REPAIRED_MW, abs=1e-3)
    assert repaired.violations.empty
    assert repaired.repair_cost == pytest.approx(0.05, abs=1e-3)
    assert len(linear.violations) == 1
    assert math.isnan(linear.repair_cost)
    assert math.isnan(validate_linearisation(UNUSUAL["written"]()).repair_cost)


def test_each_period_and_island_has_its_own_row():
    errors = validate_linearisation(two_islands()).errors.set_index(["period", "island"])
    assert errors.index.tolist() == [(period, island) for period in range(1, 5) for island in (0, 5)]
    stage = solved(two_islands(), 4)
    off = np.abs(stage.res_bus.vm_pu[:4] - [1, 0.965, 0.94, 0.935])
    assert errors.vm_error_max_pu[4, 0] == pytest.approx(off.max())
    assert errors.vm_error_mean_pu[4, 0] == pytest.approx(off.mean())
    assert errors.losses_mw[4].tolist() == pytest.approx([stage.res_line.pl_mw[:3].sum(), stage.res_line.pl_mw[4]])
    assert errors.value[4].tolist() == pytest.approx([11.5, 5])
    assert np.isnan(errors.flow_error_max_mva[1, 5])  # it has no branch yet


def test_iron_losses_are_not_among_those_that_the_model_ignores():
    net = graph([], {0: 1}, {})
    low = pp.create_bus(net, 0.4)
    pp.create_transformer_from_parameters(net, 0, low, 1.0, 10, 0.4, 1.0, 4.0, pfe_kw=2.0, i0_percent=0.2)
    pp.create_load(net, low, 0.1)
    row = validate_linearisation(net).errors.iloc[-1]
    copper_mw = 0.01 * 0.1**2
    assert row.losses_mw == pytest.approx(0.002 + copper_mw, rel=0.01)
    assert row.ignored_losses_mw == pytest.approx(copper_mw, rel=0.1)


def test_an_island_without_a_solution_has_no_errors_and_spoils_no_other():
    validation = validate_linearisation(UNUSUAL["diverging"]())
    failed, sound = validation.errors.itertuples()
    assert (failed.converged, failed.violations, sound.converged, sound.violations) == (False, 1, True, 0)
    assert np.isnan([failed.vm_error_max_pu, failed.unit_error_max_mva, failed.ignored_losses_mw]).all()
    assert sound.ignored_losses_mw == pytest.approx(0.0102, abs=1e-4)
    assert "without an AC solution" in repr(validation)


def test_the_net_is_not_changed():
    net = chain([1, 1])
    before = copy.deepcopy(net)
    assert validate_linearisation(net, lines_per_period=1).plan.n_periods == 2
    assert set(net) == set(before)
    assert pp.toolbox.nets_equal(net, before)


@pytest.mark.parametrize(
    ("subject", "options", "cause"),
    [
        (lambda: chain([1]), {"ac": "off"}, "options.ac: a validation plans both"),
        (lambda: chain([1]), {"write_to_net": True}, "never changes the net"),
        (lambda: chain([1]), {"line_per_period": 1}, "Did you mean lines_per_period"),
        (lambda: "net.json", {}, "not a pandapower net"),
        (two_islands, {"periods": 2}, "options.periods: a plan is measured as it stands"),
        (lambda: run_blackstart(chain([1]), ac="off"), {}, "has no AC results"),
    ],
)
def test_bad_input_is_named(subject, options, cause):
    with pytest.raises(InputError, match=cause):
        validate_linearisation(subject(), **options)


def test_the_benchmark_row_sums_up_its_runs(full_unit):
    row = summarise([full_unit, validate_linearisation(chain([1]))])
    assert row["Voltage error, % of nominal"] == "0.28 (0.07)"
    assert row["Ignored losses, % of load"] == "5.6"
    assert (row["Fail unrepaired"], row["Fail repaired"]) == ("1 of 2", "0 of 2")
    largest, mean = (float(cost.strip("()")) for cost in row["Repair cost, %"].split())
    assert (largest, mean) == pytest.approx((5, 2.5), abs=0.15)
