"""The reference cases, judged by the independent referee."""

import pandas as pd
import pytest

from benchmarks import stock_networks
from benchmarks.cases import CASES
from benchmarks.outside_data import data_file
from checkers import referee
from pp_blackstart import networks, run_blackstart

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def reference(name, **keys):
    rows = pd.read_csv(data_file(name))
    return rows[(rows[list(keys)] == pd.Series(keys)).all(axis=1)].iloc[0]


@pytest.fixture(
    scope="module",
    params=[
        ("ding33", 5),
        ("ding33-scarce", 5),
        ("ding906-10", 100),
        ("ding906-10-weak", 150),
        ("cigre-mv", 2),
        ("oberrhein-85", 20),
        ("european-lv", 100),
        pytest.param(("schutterwald", 300), marks=pytest.mark.campaign),
        *(pytest.param((f"ding906-{units}", 100), marks=pytest.mark.campaign) for units in (20, 30, 40, 50)),
        pytest.param(("simbench-mvlv", 500), marks=pytest.mark.campaign),
    ],
    ids=lambda case: case[0],
)
def judged(request):
    """A case's name and lines per period, its default plan, and the referee's verdict on that."""
    name, budget = request.param
    net = CASES[name]()
    plan = run_blackstart(net, lines_per_period=budget)
    return name, budget, plan, referee.judge(net, plan, budget)


def test_default_plans_pass_the_referee(judged):
    _, _, plan, verdict = judged
    assert verdict.faults == [] and 0 < verdict.value == pytest.approx(plan.objective)


def test_default_plans_beat_a_nearest_first_plan(judged):
    name, budget, plan, verdict = judged
    floor = reference("floors.csv", case=name.removesuffix("-85"), lines_per_period=budget)
    assert plan.n_periods == floor.periods and verdict.value > floor.floor


@pytest.mark.parametrize("keep_loads_on", [False, True])
@pytest.mark.parametrize(
    ("name", "budget"), [("ding33", 5), ("ding33", 10), ("ding33-scarce", 5), ("ding33-scarce", 10)]
)
def test_the_33_bus_cases_come_close_to_their_optimum(name, budget, keep_loads_on):
    known = reference("references.csv", case=name, lines_per_period=budget, keep_loads_on=keep_loads_on)
    options = {"lines_per_period": budget, "keep_loads_on": keep_loads_on, "solver": "highs"}
    plan = run_blackstart(CASES[name](), **options)
    assert plan.n_periods == known.periods and plan.ac_feasible
    assert plan.linear_objective >= 0.995 * known.best and plan.objective >= 0.98 * known.best
    assert plan.bound >= known.best - 1e-4
    if budget == 10 or (name == "ding33" and keep_loads_on):
        assert run_blackstart(CASES[name](), gap=1e-6, ac="off", **options).objective == pytest.approx(
            known.best, abs=1e-4
        )


def test_the_papers_model_reaches_the_optimum():
    plan = run_blackstart(CASES["ding33"](), lines_per_period=10, method="paper", ac="off", solver="highs")
    assert plan.objective == pytest.approx(27.72, abs=3e-3)


def test_unrepaired_plans_overload_scarce_units():
    plan = run_blackstart(CASES["ding33-scarce"](), lines_per_period=5, ac="check")
    assert plan.ac_feasible is False and not plan.violations.query("element_type == 'gen' and quantity == 'p_mw'").empty


@pytest.mark.parametrize(
    "name",
    [
        "case9",
        pytest.param("case39", marks=pytest.mark.campaign),
        "case24_ieee_rts",
        "example_multivoltage",
        "create_cigre_network_lv",
        "1-MV-rural--0-sw",
        pytest.param("1-HV-mixed--0-sw", marks=pytest.mark.campaign),
    ],
)
def test_stock_networks(name):
    net = stock_networks.generators()[name]()
    plan = run_blackstart(net)
    verdict = referee.judge(net, plan, plan.periods.budget.tolist())
    assert verdict.faults == [] and 0 < verdict.value == pytest.approx(plan.objective)


@pytest.mark.parametrize("name", networks.__all__)
def test_built_in_networks(name):
    net = getattr(networks, name)()
    plan = run_blackstart(net)
    assert referee.judge(net, plan, plan.periods.budget.tolist()).faults == []
    assert plan.periods.served_percent.iloc[-1] > 50


def test_ieee33_has_the_papers_units_and_priorities():
    net = networks.ieee33()
    assert net.bus.name[net.gen.bus].tolist() == ["1", "15", "29"]
    assert net.bus.name[net.load.bus[net.load.weight == 5]].tolist() == ["12", "13", "14", "20", "21"]
    assert set(net.load.weight) == {1, 2, 3, 4, 5}
