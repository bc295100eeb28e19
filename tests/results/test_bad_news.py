"""A plan that serves nothing or little says so first, with its cause and a remedy."""

import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers.builders import chain, unit

from pp_blackstart import check_plan, run_blackstart


def opening(plan):
    return " ".join(str(plan).partition("Restoration plan")[0].split())


def feeder(demands=(1.0,), gen=(), load=(), line=()):
    net = chain(list(demands), unit_mw=2.0, **dict(line))
    net.gen, net.load = net.gen.assign(name="Diesel", **dict(gen)), net.load.assign(**dict(load))
    return net


def forbid(model):
    model.own = pyo.Constraint(expr=model.load_share["load", 0, 1] == 0)


@pytest.mark.parametrize(
    ("net", "options", "cause", "remedy"),
    [
        ({"gen": {"max_p_mw": 0.0}}, {}, "Diesel is rated at 0 MW (max_p_mw)", "Check max_p_mw"),
        ({"gen": {"sn_mva": 0.0}}, {}, "Diesel is rated at 0 MW (sn_mva)", "Check sn_mva"),
        ({"gen": {"max_p_mw": None}}, {}, "Diesel is rated at 0 MW (p_mw)", "Check p_mw"),
        ({"gen": {"min_p_mw": 0.3, "max_step_mw": 0.29}}, {}, "0.29 MW in a period, which is below", "Raise max_step"),
        ({"gen": {"min_p_mw": 1.5}}, {}, "Diesel cannot reach enough load", "Check min_p_mw"),
        ({"gen": {"min_p_mw": 1.9}}, {"reserve": 0.2}, "may give 1.6 MW, which is below", "Lower reserve"),
        (
            {"demands": (0, 0, 1), "gen": {"min_p_mw": 0.5}},
            {"lines_per_period": 2},
            "needs 3 branches in one period for its least output of 0.5 MW, but the budget is 2",
            "Raise lines_per_period",
        ),
        ({"demands": (0, 0, 1)}, {"lines_per_period": 1, "periods": 2}, "the periods run out", "Give more periods"),
        ({"gen": {"available_from": 9}}, {"periods": 3}, "until period 9 (available_from)", "Give more periods"),
        ({"gen": {"max_q_mvar": 0.0}, "load": {"q_mvar": 0.3}}, {}, "0 Mvar that it can give", "Check max_q_mvar"),
        ({"gen": {"min_q_mvar": -0.1}, "line": {"c": 3e4}}, {}, "with the charging", "Check min_q_mvar"),
        (
            {"demands": (1, 1), "gen": {"min_q_mvar": -1.5}, "line": {"c": 3e4}},
            {"switches_per_period": 1},
            "with the charging",
            "Check min_q_mvar",
        ),
        ({"demands": (3,), "load": {"discrete": True}}, {}, "with all of a discrete load", "Check max_p_mw"),
        ({"demands": (3,), "load": {"min_share": 0.8}}, {}, "with the min_share", "Check max_p_mw"),
        ({"gen": {"max_step_mw": 0.5}, "load": {"discrete": True}}, {}, "at most 0.5 MW", "Raise max_step_mw"),
        ({"demands": (2,), "load": {"discrete": True}, "line": {"r": 2}}, {}, "with the losses", 'ac="check"'),
        ({"line": {"in_service": False}}, {}, "damage", "use_out_of_service=True"),
        ({}, {"extra_constraints": forbid}, "your own constraints", "Loosen extra_constraints"),
        ({"demands": (-1,)}, {}, "no load asks for power", "Check the loads' p_mw"),
    ],
)
def test_an_empty_plan(net, options, cause, remedy):
    plan = run_blackstart(feeder(**net), **options)
    assert opening(plan).startswith("The plan serves nothing")
    assert cause in opening(plan) and remedy in opening(plan)
    assert "holds in AC" not in str(plan) and "(100.0 %)" not in str(plan)


def test_a_storage_is_blamed_in_its_own_columns():
    net = feeder(gen={"black_start": False})
    pp.create_storage(net, 0, 0.0, 1.0, soc_percent=0, min_p_mw=-2.0, black_start=True)
    assert "(soc_percent)" in opening(run_blackstart(net))
    net.storage[["soc_percent", "min_p_mw"]] = 50.0, 0.0
    assert "(min_p_mw)" in opening(run_blackstart(net))


def test_a_large_unit_that_cannot_start_is_named_beside_the_small_one_that_runs():
    net = feeder((1, 1, 1), gen={"max_p_mw": 0.3})
    unit(net, 3, 5, min_p_mw=4.0, name="Turbine")
    said = opening(run_blackstart(net))
    assert said.startswith("In the end, only 10.0 % of the demand is served, because Diesel is at its 0.3 MW")
    assert "Turbine cannot reach enough load for its least output of 4 MW (min_p_mw)" in said


def test_an_ordinary_plan_has_no_such_opening():
    assert opening(run_blackstart(feeder((1, 2)))) == ""


def test_the_report_and_the_notebook_say_it_first_too():
    net = feeder(gen={"max_p_mw": 0.0})
    net.gen["name"] = "<b>Diesel"
    plan = run_blackstart(net)
    page = plan.to_html().partition("<body>")[2].partition("<script")[0]
    for text in (page, plan._repr_html_()):
        assert text.index("serves nothing, because &lt;b&gt;Diesel") < text.index("No load is served")
        assert "holds in AC" not in text and 'class="holds"' not in text


def test_an_empty_list_is_the_cause_of_an_empty_audit():
    plan = check_plan(feeder(), pd.DataFrame(columns=["period", "element_type", "element"]))
    assert opening(plan) == "The plan serves nothing, because the list starts no unit that reaches it."
