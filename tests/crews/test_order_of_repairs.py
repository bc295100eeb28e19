"""Which job comes first, against hand calculation and against all orders."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from helpers.builders import graph, line, mark
from helpers.repairs import HOURLY, order_of, periods_of, star, with_crews, wrecked

from benchmarks.crews import large_storm
from benchmarks.rotas import every_order, nearest_first, ratio_rule, small_storm
from checkers import walkthrough
from pp_blackstart import run_blackstart


def test_the_job_with_the_most_value_per_minute_comes_first():
    plan = with_crews(star([1, 5, 2], [60, 120, 60]), periods=6)
    assert plan.repairs.to_dict("list") == {
        "crew": [0, 0, 0],
        "element_type": ["line"] * 3,
        "element": [1, 2, 0],
        "start_minute": [0, 120, 180],
        "end_minute": [120, 180, 240],
        "available_from": [3, 4, 5],
    }
    assert plan.objective == pytest.approx(5 * 4 + 2 * 3 + 1 * 2)
    assert plan.bound == pytest.approx(28)
    assert plan.ac_feasible


def test_weights_count_and_not_megawatts():
    assert order_of(with_crews(star([5, (1, 10)], [60, 60]))) == [1, 0]


def in_series():
    return wrecked(graph([(0, 1), (1, 2), (0, 3)], {0: 100}, {2: 10, 3: 1}), {0: 60, 1: 60, 2: 60})


def test_repairs_in_series_follow_each_other_although_the_first_restores_nothing():
    assert order_of(with_crews(in_series()))[-1] == 2


def test_two_crews_do_repairs_in_series_at_the_same_time():
    assert periods_of(with_crews(in_series(), 2)) == {0: 2, 1: 2, 2: 3}


@pytest.mark.parametrize(("tie_mva", "order"), [(100, [1, 0]), (1, [0, 1])])
def test_a_repair_waits_if_a_tie_can_carry_its_load(tie_mva, order):
    net = wrecked(graph([(0, 1), (0, 2), (0, 3)], {0: 100}, {1: 10, 2: 1}), {0: 60, 1: 60})
    line(net, 3, 1, mva=tie_mva)
    assert order_of(with_crews(net, periods=4)) == order


def test_a_repair_waits_if_a_unit_can_carry_its_load():
    net = wrecked(graph([(0, 1), (0, 2)], {0: 100, 1: 20}, {1: 10, 2: 1}), {0: 60, 1: 60})
    assert order_of(with_crews(net)) == [1, 0]


def test_a_job_that_restores_nothing_comes_last_even_if_it_is_quick():
    plan = with_crews(star([0, 1, 2], [5, 50, 50]))
    assert order_of(plan) == [2, 1, 0]


@pytest.mark.parametrize(("minutes", "period"), [(0, 1), (59, 2), (60, 2), (60.5, 3)])
def test_a_branch_is_available_from_the_first_period_that_starts_at_or_after_the_end(minutes, period):
    plan = with_crews(star([1], [minutes]), periods=3)
    assert periods_of(plan) == {0: period}
    assert plan.periods.served_mw.round(3).tolist() == [float(t >= period) for t in (1, 2, 3)]


@pytest.mark.parametrize("damaged", [None, {"line": [0, 1]}])
def test_a_branch_with_its_own_period_keeps_it(damaged):
    net = star([5, 1], [60, 60])
    mark(net, "line", 0, available_from=4)
    plan = with_crews(net, damaged=damaged, periods=4)
    assert periods_of(plan) == {1: 2}
    assert plan.periods.served_mw.round(3).tolist() == [0, 1, 1, 6]


def test_only_damaged_branches_with_minutes_are_jobs():
    net = star([1, 2, 4], [60, np.nan, 60])
    net.line.at[2, "in_service"] = True
    plan = with_crews(net)
    assert order_of(plan) == [0]
    assert plan.periods.served_mw.iloc[-1] == pytest.approx(5)


def test_a_transformer_is_repaired_too():
    net = graph([(0, 1)], {0: 10}, {1: 1})
    low = pp.create_bus(net, 0.4)
    pp.create_transformer(net, 0, low, "0.4 MVA 10/0.4 kV")
    pp.create_load(net, low, 0.1)
    net.trafo["repair_minutes"] = 90
    plan = with_crews(net, damaged={"trafo": [0]})
    assert plan.repairs[["element_type", "element", "available_from"]].to_numpy().tolist() == [["trafo", 0, 3]]
    assert plan.periods.served_mw.iloc[-1] == pytest.approx(1.1)


@pytest.mark.parametrize("crews", [1, 2, 50])
def test_the_default_horizon_covers_the_work(crews):
    plan = with_crews(star([1, 2, 3], [200, 310, 45]), crews)
    assert plan.repairs.available_from.max() <= plan.n_periods
    assert plan.periods.served_mw.iloc[-1] == pytest.approx(6)


def test_a_short_horizon_gets_the_jobs_that_fit_and_says_what_is_left():
    plan = with_crews(star([100, 1], [300, 60]), periods=3)
    assert order_of(plan) == [1, 0]
    assert "1 of them ends too late for the last period" in str(plan)


def test_too_many_jobs_to_list_come_in_the_order_of_smiths_rule():
    """For one crew on a star, with jobs of whole periods, that rule is optimal."""
    random = np.random.default_rng(3)
    loads, hours = random.uniform(1, 9, 12), random.integers(1, 4, 12)
    order = np.argsort(-loads / hours)
    best = loads[order] @ (30 - np.cumsum(hours[order]))
    plan = with_crews(star(loads.tolist(), (60 * hours).tolist()), periods=30)
    assert plan.objective == pytest.approx(best, rel=1e-3)
    assert best <= plan.bound * (1 + 1e-9) < 1.15 * best


def test_no_crew_does_two_jobs_at_once_and_each_job_is_done_once():
    minutes = np.random.default_rng(0).integers(20, 200, 14)
    jobs = with_crews(star([1.0] * 14, minutes.tolist()), 3).repairs
    assert sorted(jobs.element) == list(range(14))
    assert (jobs.end_minute - jobs.start_minute).tolist() == minutes[jobs.element].tolist()
    for _, own in jobs.groupby("crew"):
        assert own.start_minute.tolist() == [0, *own.end_minute.iloc[:-1]]


def test_a_local_outage_has_the_periods_that_the_crews_need():
    net = graph([(0, 1), (0, 2)], {}, {1: 1, 2: 2})
    pp.create_ext_grid(net, 0)
    pp.create_switches(net, [0, 0], [0, 1], "l", type="CB")
    net.line["repair_minutes"] = 60
    plan = run_blackstart(net, outage="local", damaged={"line": [0, 1]}, crews=1, period_minutes=60)
    assert order_of(plan) == [1, 0]
    assert plan.periods.served_mw.round(3).tolist()[:3] == [0, 2, 3]


def test_joined_islands_get_the_repair_that_lets_them_pool_their_power():
    net = wrecked(graph([(0, 1), (0, 2)], {0: 10, 1: 1}, {1: 8, 2: 1}), {0: 60, 1: 60})
    plan = with_crews(net, join_islands=True)
    assert order_of(plan) == [0, 1]
    assert plan.periods.served_mw.iloc[-1] == pytest.approx(9, abs=0.01)


def test_a_proof_of_one_order_is_not_called_a_proof_of_all():
    plan = with_crews(star([1.0, 2.0] * 6, [70, 100, 40] * 4), 2, gap=1e-6)
    assert plan.gap > 1e-6
    assert plan.status != "gap proven"


def test_a_time_limit_still_gives_a_whole_plan():
    plan = with_crews(star([1.0] * 12, [60] * 12), 2, time_limit=1e-3)
    assert (plan.ac_feasible, len(plan.repairs), plan.status) == (True, 12, "time limit")


def test_the_net_keeps_its_own_columns():
    net = star([1, 2], [60, 60])
    before = net.line.copy()
    run_blackstart(net, crews=1, **HOURLY)
    assert net.line.equals(before)


def _against_all_orders(seed, n_jobs):
    storm = small_storm(seed, n_jobs)
    plan = run_blackstart(storm.net, write_to_net=False, **storm.with_crews)
    given = [{**storm.given(periods), "periods": plan.n_periods} for periods in every_order(storm)]
    rivals = [run_blackstart(storm.net, write_to_net=False, **options) for options in given]
    assert plan.objective >= 0.995 * max(rival.objective for rival in rivals)
    assert plan.bound >= (1 - 1e-6) * max(rival.linear_objective for rival in rivals)


@pytest.mark.parametrize("seed", range(4))
def test_the_value_is_that_of_the_best_of_all_orders(seed):
    _against_all_orders(seed, 3)


@pytest.mark.campaign
@pytest.mark.parametrize("seed", range(100, 112))
def test_the_value_is_that_of_the_best_of_all_orders_of_five_jobs(seed):
    _against_all_orders(seed, 5)


def _against_the_rules_of_thumb(storm):
    plan = run_blackstart(storm.net, write_to_net=False, **storm.with_crews)
    for rule in (nearest_first, ratio_rule):
        rival = run_blackstart(storm.net, write_to_net=False, periods=plan.n_periods, **storm.given(rule(storm)))
        assert plan.objective >= (1 - 1e-6) * rival.objective, rule.__name__


@pytest.mark.parametrize("seed", [0, 2])
def test_no_rule_of_thumb_does_better_where_the_rotas_are_too_many_to_list(seed):
    _against_the_rules_of_thumb(replace(small_storm(seed, 8), crews=[0, 3, 6]))


@pytest.mark.campaign
@pytest.mark.parametrize("seed", range(3))
def test_no_rule_of_thumb_does_better_on_a_large_net(seed):
    _against_the_rules_of_thumb(large_storm("schutterwald", seed))


@pytest.mark.parametrize("seed", range(4, 8))
def test_an_operator_can_follow_the_plan(seed):
    storm = small_storm(seed, 3)
    plan = run_blackstart(storm.net, write_to_net=False, **storm.with_crews)
    assert not walkthrough.walk(storm.net, plan, **storm.given(periods_of(plan))).faults
