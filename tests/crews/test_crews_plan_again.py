"""replan, while the crews are at work."""

import pytest
from helpers.builders import graph
from helpers.repairs import order_of, periods_of, placed, star, with_crews, wrecked

from pp_blackstart import InputError, load_plan


@pytest.fixture(scope="module")
def plan():
    """One crew does line 0 until minute 60, line 1 until 210, and line 2 until 270. Line 3 is sound."""
    net = graph([(0, 1), (0, 2), (0, 3), (0, 4)], {0: 1000}, {1: 9, 2: 8, 3: 1, 4: 50})
    return with_crews(wrecked(net, {0: 60, 1: 150, 2: 60}))


def test_without_news_the_crews_go_on_as_planned(plan):
    again = plan.replan(2)
    assert again.repairs[["element", "start_minute", "end_minute"]].to_numpy().tolist() == [[1, -60, 90], [2, 90, 150]]
    assert again.periods.served_mw.round(2).tolist()[:4] == [59, 59, 67, 68]


def test_a_job_that_is_under_way_is_finished_before_a_weightier_new_one(plan):
    again = plan.replan(2, {"line": [3]}, repair_minutes={"line": {3: 30}})
    assert order_of(again) == [1, 3, 2]
    assert periods_of(again) == {1: 3, 3: 3, 2: 4}


def test_a_job_that_has_not_begun_gives_way(plan):
    assert order_of(plan.replan(1, {"line": [3]}, repair_minutes={"line": {3: 30}})) == [3, 1, 2]


def test_a_repaired_branch_that_fails_again_is_a_new_job(plan):
    assert periods_of(plan.replan(2, {"line": [0]})) == {1: 3, 0: 4, 2: 5}


def test_one_more_crew_takes_what_is_waiting(plan):
    jobs = plan.replan(2, crews=2).repairs
    assert jobs[["crew", "element", "start_minute"]].to_numpy().tolist() == [[0, 1, -60], [1, 2, 0]]


def test_a_saved_plan_is_planned_again_twice(plan, tmp_path):
    plan.replan(2).save(tmp_path / "plan.json")
    third = load_plan(tmp_path / "plan.json").replan(1)
    assert third.repairs[["element", "start_minute", "end_minute"]].to_numpy().tolist() == [[1, -120, 30], [2, 30, 90]]


def test_after_the_work_no_job_is_left(plan):
    again = plan.replan(plan.n_periods)
    assert again.repairs.empty
    assert again.periods.served_mw.iloc[-1] == pytest.approx(68)


def test_a_crew_on_the_road_goes_on_from_there():
    plan = with_crews(placed(star([1], [60]), [(0, 0), (20_000, 0)]), [0], crew_speed_kmh=6)
    assert plan.replan(1).repairs.start_minute.tolist() == pytest.approx([100 - 60])


def test_new_minutes_for_a_job_under_way_are_the_work_that_is_left(plan):
    jobs = plan.replan(2, repair_minutes={"line": {1: 200}}).repairs
    assert jobs[["element", "start_minute", "end_minute"]].to_numpy().tolist() == [[1, -60, 200], [2, 200, 260]]


@pytest.mark.parametrize(
    ("minutes", "message"),
    [({"line": {3: -1}}, "negative"), ({"line": {99: 5}}, "missing"), ({"gen": {0: 5}}, "only branches"), (5, "read")],
)
def test_bad_minutes_are_named(plan, minutes, message):
    with pytest.raises(InputError, match=message):
        plan.replan(1, repair_minutes=minutes)


@pytest.fixture(scope="module")
def due_early():
    """One crew does line 0 until minute 50, and line 1 until 110."""
    return with_crews(star([9, 1], [50, 60]))


@pytest.mark.parametrize("damaged", [None, {"line": [0]}])
def test_an_overdue_job_keeps_its_branch_dead_and_holds_up_its_crew(due_early, damaged):
    again = due_early.replan(1, damaged, repair_minutes={"line": {0: 30}})
    assert again.repairs[["element", "start_minute", "end_minute"]].to_numpy().tolist() == [[0, -60, 30], [1, 30, 90]]
    assert again.periods.served_mw.round(2).tolist()[:3] == [0, 9, 10]


def test_no_work_left_on_a_job_that_was_due_is_no_news(due_early):
    assert due_early.replan(1, repair_minutes={"line": {0: 0}}).repairs.equals(due_early.replan(1).repairs)


def test_work_that_is_left_on_a_branch_in_use_is_refused_unless_it_is_named_as_damaged(due_early):
    with pytest.raises(InputError, match="has as repaired from period 2"):
        due_early.replan(2, repair_minutes={"line": {0: 30}})
    assert periods_of(due_early.replan(2, {"line": [0]}, repair_minutes={"line": {0: 30}})) == {0: 2}


def test_a_job_under_way_goes_on_if_its_branch_is_named_as_damaged_again(plan):
    assert plan.replan(2, {"line": [1]}).repairs.equals(plan.replan(2).repairs)


def test_a_period_of_its_own_takes_a_branch_from_its_crew(plan):
    again = plan.replan(2, {"line": {1: 4}})
    assert again.repairs[["element", "start_minute"]].to_numpy().tolist() == [[2, 0]]
    assert again.periods.served_mw.round(2).tolist()[:4] == [59, 60, 60, 68]
