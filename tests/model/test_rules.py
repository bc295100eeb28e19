"""Each operating rule on a case worked out by hand, in which it changes the plan."""

import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import chain, graph, load, mark, solved, unit
from helpers.stage_checks import assert_rules_hold

from pp_blackstart import InputError, run_blackstart

STAR = [(0, 1), (0, 2)]


def about(values):
    return pytest.approx(values, abs=2e-4)


def served(plan):
    return plan.periods.served_mw.tolist()


@pytest.fixture(params=["auto", "paper"])
def plan_of(request):
    def plan_and_check(net, lines_per_period=1, **options):
        plan = run_blackstart(net, method=request.param, lines_per_period=lines_per_period, **options)
        assert plan.ac_feasible
        assert_rules_hold(net, plan, lines_per_period, **options)
        return plan

    return plan_and_check


def test_a_weightier_load_displaces_an_earlier_one_only_under_the_papers_rule(plan_of):
    net = chain([(1, 1), (1, 5)], unit_mw=1)
    assert plan_of(net, keep_loads_on=False).objective == about(1 + 5)
    assert plan_of(net).objective == about(0 + 5)


def test_a_repair_delays_its_line_and_lengthens_the_horizon(plan_of):
    net = graph(STAR, {0: 9}, {1: (2, 5), 2: 1})
    assert served(plan_of(net)) == about([2, 3])
    mark(net, "line", 0, available_from=4)
    assert served(plan_of(net))[:4] == about([1, 1, 1, 3])


def test_a_repair_period_brings_back_a_branch_that_is_out_of_service():
    net = chain([1])
    mark(net, "line", 0, available_from=2, in_service=False)
    assert served(run_blackstart(net, lines_per_period=1)) == about([0, 1])


def test_a_late_unit_starts_when_it_is_available(plan_of):
    net = graph([(0, 1), (1, 2)], {0: 1, 2: 3}, {1: 3})
    mark(net, "gen", 1, available_from=2)
    assert served(plan_of(net, periods=4)) == about([0, 3, 3, 3])


def test_a_unit_that_cannot_idle_starts_with_its_load(plan_of):
    net = graph([(0, 1), (1, 2)], {0: 3}, {1: 0.5, 2: 1})
    mark(net, "gen", 0, min_p_mw=1.0)
    assert served(plan_of(net, lines_per_period=1, periods=2)) == [0, 0]
    assert served(plan_of(net, lines_per_period=2, periods=2)) == about([1.5, 1.5])
    assert run_blackstart(net).periods.budget[0] == 2


def test_whole_loads_are_a_knapsack(plan_of):
    net = graph([(0, 1)], {0: 2.05}, {})
    for mw, weight in ((1.5, 3.0), (1, 2.5), (1, 2.5)):
        load(net, 1, mw, weight=weight)
    assert plan_of(net).objective == about(1.5 * 3 + 0.55 * 2.5)
    net.load["discrete"] = True
    assert plan_of(net).objective == about(2 * 2.5)


def test_a_least_share_comes_on_with_its_bus(plan_of):
    net = chain([(1, 1), (1, 5)], unit_mw=1)
    mark(net, "load", 0, min_share=0.4)
    assert plan_of(net, lines_per_period=2).objective == about(0.4 + 0.6 * 5)


def test_cold_load_takes_capacity_and_earns_nothing(plan_of):
    net = chain([1], unit_mw=1)
    mark(net, "load", 0, cold_load_factor=2.0, cold_load_periods=1)
    plan = plan_of(net, periods=3)
    assert served(plan) == about([0.5, 0.75, 0.875])
    assert [solved(plan, t).res_gen.p_mw[0] for t in (1, 2, 3)] == about([1, 1, 1])


def test_a_step_limit_spreads_the_pickup_and_lengthens_the_horizon(plan_of):
    net = chain([1])
    mark(net, "gen", 0, max_step_mw=0.4)
    assert served(plan_of(net)) == about([0.4, 0.8, 1.0])


def test_reserve_stays_free(plan_of):
    assert served(plan_of(chain([5], unit_mw=2), reserve=0.25)) == about([1.5])


def test_other_generation_cranks_first_and_is_curtailed(plan_of):
    net = chain([2], unit_mw=1)
    mark(net, "sgen", pp.create_sgen(net, 1, 5.0), cranking_p_mw=0.2, cranking_periods=1)
    assert served(plan_of(net, periods=3)) == about([1, 1, 1])
    plan = plan_of(net, periods=3, use_der=True)
    assert served(plan) == about([0.8, 2, 2])
    assert 1 - 1e-3 < solved(plan, 3).res_sgen.p_mw[0] < 2 + 1e-3


def test_other_generation_never_energises_a_bus(plan_of):
    net = chain([1, 1])
    net.line.loc[1, "in_service"] = False
    pp.create_sgen(net, 2, 5.0)
    assert served(plan_of(net, periods=2, use_der=True)) == about([1, 1])


def battery(net, bus, **columns):
    index = pp.create_storage(net, bus, 0.0, 1.0, soc_percent=60, min_e_mwh=0.1, min_p_mw=-5.0, max_p_mw=0.0)
    return mark(net, "storage", index, **columns)


def test_a_forming_battery_pays_the_losses_from_its_charge(plan_of):
    net = graph([(0, 1)], {}, {1: 2}, r=2.0)
    battery(net, 0, black_start=True)
    plan = plan_of(net, periods=2)
    assert plan.linear_objective == about(0.5 / 0.25)
    given_mwh = sum(solved(plan, t).res_gen.p_mw[0] for t in (1, 2)) / 4
    assert given_mwh == pytest.approx(0.5, abs=2e-3) and given_mwh <= 0.5 + 1e-6
    assert plan.energy_not_served_mwh == about((2 * 2 - plan.objective) / 4)
    assert net.res_storage_blackstart.e_mwh.iloc[-1] == about(0.6 - given_mwh)


def test_a_joining_battery_gives_its_charge_over_longer_periods():
    net = chain([2], unit_mw=1)
    battery(net, 1)
    plan = run_blackstart(net, periods=2, use_der=True, period_minutes=60)
    assert plan.objective == about(2 * 1 + 0.5)
    assert sum(solved(plan, t).res_storage.p_mw[0] for t in (1, 2)) == about(-0.5)


def test_with_a_demand_profile_a_load_keeps_its_share(plan_of):
    profiles = {("load", "p_mw"): pd.DataFrame({0: [1.0, 2.0, 0.5]})}
    assert served(plan_of(chain([1], unit_mw=1), periods=3, profiles=profiles)) == about([0.5, 1, 0.5])


def test_a_profile_limits_the_sun():
    net = chain([5], unit_mw=1)
    pp.create_sgen(net, 1, 9.0)
    profiles = {("sgen", "p_mw"): pd.DataFrame({0: [0.0, 2.0, 1.0]}), ("storage", "p_mw"): pd.DataFrame()}
    plan = run_blackstart(net, periods=3, use_der=True, keep_loads_on=False, profiles=profiles)
    assert served(plan) == about([1, 3, 2])


def test_a_short_profile_is_an_error():
    with pytest.raises(InputError, match="2 rows for 3 periods"):
        run_blackstart(chain([1]), periods=3, profiles={("load", "p_mw"): pd.DataFrame({0: [1.0, 2.0]})})


def test_units_on_one_bus_share_the_island():
    net = chain([2.5], unit_mw=2)
    unit(net, 0, 1.0, min_p_mw=0.8)
    plan = run_blackstart(net)
    stage = solved(plan, 1)
    assert served(plan) == about([2.5])
    assert stage.res_gen.p_mw[0] <= 2 + 1e-5 and 0.8 - 1e-6 <= stage.res_sgen.p_mw[0] <= 1 + 1e-6


def test_own_constraints_act_on_switching_and_on_dispatch(plan_of):
    def rules(model):
        import pyomo.environ as pyo

        model.wait = pyo.Constraint(expr=model.branch_on["line", 0, 1] == 0)
        model.cap = pyo.Constraint(model.periods, rule=lambda m, t: m.unit_p_mw["gen", 0, t] <= 2.5)

    plan = plan_of(graph(STAR, {0: 9}, {1: (2, 5), 2: 1}, r=1.0), extra_constraints=rules)
    assert plan.linear_objective == about(0.5 + (10 + 0.5))
    assert plan.actions.query("action == 'energise'").element.tolist() == [1, 0]
    assert 2.49 < solved(plan, 2).res_gen.p_mw[0] <= 2.5 + 1e-3


@pytest.mark.parametrize(
    ("relation", "message"),
    [
        (lambda m: m.bus_live[2, 1] == 1, "no plan meets them"),
        (lambda m: m.load_share["load", 7, 1] == 0, "no load_share"),
    ],
)
def test_own_constraints_that_cannot_hold_are_named(relation, message):
    import pyomo.environ as pyo

    with pytest.raises(InputError, match=message):
        run_blackstart(
            chain([1, 1]),
            lines_per_period=1,
            extra_constraints=lambda m: m.add_component("mine", pyo.Constraint(expr=relation(m))),
        )
