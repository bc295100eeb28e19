"""On Bus 0 -s0- Line 0 -s1- Bus 1 -s2- Line 1 -s3- Bus 2 -s4- Line 2 -s5- Bus 3, with the unit at Bus 0."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from helpers.builders import chain, line
from helpers.order_cases import audit_of, switched_feeder, with_record

from pp_blackstart import run_blackstart
from pp_blackstart.results.order import make_order
from pp_blackstart.results.timetable import Timetable


def isolation(plan):
    return make_order(plan._record, Timetable("08:00", 15)).isolation


def points(plan):
    (checklist,) = isolation(plan)
    return [(item.instruction, item.remark) for item in checklist.items]


def after_opening(net, switch, damaged, **options):
    rows = [(0, "open", "switch", switch), (0, "start", "gen", 0)]
    return audit_of(net, rows, switches_per_period=2, damaged=damaged, **{"periods": 1, **options})


def test_the_far_end_of_a_damaged_line_is_still_to_be_opened():
    plan = run_blackstart(switched_feeder(), switches_per_period=2, damaged={"line": [1]}, ac="off")
    step = plan.actions.query("action == 'open' and element == 2").step.item()
    assert isolation(plan)[0].heading == "Damaged: Line 1 between Bus 1 and Bus 2"
    assert points(plan) == [
        ("Confirm open: Switch 2 at Bus 1, on Line 1", f"Open from step {step}"),
        ("Open Switch 3 at Bus 2, on Line 1", "STILL TO OPEN"),
    ]


def test_behind_a_stuck_switch_the_next_ones_and_the_generation_count():
    net = switched_feeder()
    pp.create_sgen(net, 2, 0.1, name="Roof")
    assert points(after_opening(net, 2, {"line": [1], "switch": [3]}))[1:] == [
        ("Cannot be opened: Switch 3 at Bus 2, on Line 1", "STUCK closed: the next ones count"),
        ("Open Switch 4 at Bus 2, on Line 2", "STILL TO OPEN"),
        ("Disconnect Roof at Bus 2", "No switch parts it from the damage"),
    ]


def test_a_switch_that_is_stuck_open_isolates():
    net = switched_feeder()
    net.switch.loc[3, ["closed", "effort"]] = False, np.inf
    assert points(after_opening(net, 2, {"line": [1]}))[1:] == [
        ("Confirm open: Switch 3 at Bus 2, on Line 1", "Stuck open")
    ]


def test_the_search_goes_through_what_has_no_switch_and_passes_over_a_switch_inside():
    net = switched_feeder()
    net.switch = net.switch.drop([3, 4])
    pp.create_switch(net, 2, line(net, 2, pp.create_bus(net, 10.0)), "l")
    line(net, 2, 4)  # beside the line that was just switched, so that its switch parts nothing
    assert [instruction for instruction, _ in points(after_opening(net, 2, {"line": [1]}))] == [
        "Confirm open: Switch 2 at Bus 1, on Line 1",
        "Open Switch 5 at Bus 3, on Line 2",
    ]


def test_a_damaged_bus_is_parted_from_its_lines_and_couplers():
    net = switched_feeder()
    pp.create_switch(net, 2, pp.create_bus(net, 10.0, name="Spare"), "b", closed=False, name="Coupler")
    assert sorted(points(after_opening(net, 2, {"bus": [2]}))) == [
        ("Confirm open: Coupler at Bus 2, to Spare", "Open already"),
        ("Open Switch 3 at Bus 2, on Line 1", "STILL TO OPEN"),
        ("Open Switch 4 at Bus 2, on Line 2", "STILL TO OPEN"),
    ]


def test_what_is_opened_for_a_repair_is_to_be_closed_again():
    plan = after_opening(switched_feeder(), 2, {"line": {1: 3}}, periods=3)
    assert isolation(plan)[0].remark == "The plan may use it from period 3 (08:30)."
    assert points(plan)[1][1] == "STILL TO OPEN; close it again after the repair"


def repair_rows(plan):
    periods = make_order(plan._record, Timetable("08:00", 15)).periods
    return [(period.period, repair.instruction) for period in periods for repair in period.repairs]


@pytest.mark.parametrize(("crews", "line"), [(None, {1: 3}), (1, [1])])
def test_the_steps_close_again_what_was_opened_only_for_the_repair(crews, line):
    net = switched_feeder()
    net.line["repair_minutes"] = 30
    plan = run_blackstart(net, operations_per_period=2, damaged={"line": line}, crews=crews, period_minutes=15)
    ((period, instruction),) = repair_rows(plan)
    assert period == 3
    assert "Then close again: Switch 3 at Bus 2, on Line 1" in instruction
    assert "Switch 2" not in instruction  # a step closes that


def test_a_switch_between_two_damaged_lines_stays_open_until_both_are_repaired():
    net = switched_feeder()
    net.switch = net.switch.drop(4)
    ((period, instruction),) = repair_rows(after_opening(net, 2, {"line": {1: 2, 2: 3}}, periods=3))
    assert period == 3
    assert "Switch 3" in instruction


def test_where_a_step_energises_the_whole_line_its_switches_are_not_closed_ahead_of_that():
    plan = run_blackstart(switched_feeder(), lines_per_period=3, damaged={"line": {1: 2}}, ac="off")
    assert [remark for _, remark in points(plan)] == ["STILL TO OPEN"] * 2
    assert repair_rows(plan) == []


def test_without_switches_a_line_is_disconnected_at_its_ends():
    net = chain([1, 1, 1])
    net.line.loc[1, "in_service"] = False
    assert points(run_blackstart(net, ac="off")) == [
        (f"Make sure that line 1 is disconnected at bus {bus}", "The net has no switch here") for bus in (1, 2)
    ]
    assert isolation(run_blackstart(net, ac="off", use_out_of_service=True)) == []


def test_a_plan_that_counts_lines_opens_none_of_their_switches():
    plan = run_blackstart(switched_feeder(), lines_per_period=3, damaged={"line": [1]}, ac="off")
    assert [remark for _, remark in points(plan)] == ["STILL TO OPEN"] * 2


def test_points_that_would_cut_off_a_live_bus_say_so():
    plan = run_blackstart(switched_feeder(), switches_per_period=2, damaged={"line": [1]}, ac="off")
    stuck = with_record(plan, options=replace(plan._record.options, damaged={"line": {1: None}, "switch": {2: None}}))
    assert "These points also cut off Bus 1, which the plan has live." in isolation(stuck)[0].remark


@pytest.mark.parametrize("table", ["line", "bus"])
def test_in_a_local_outage_only_named_damage_counts_and_protection_has_opened(table):
    net = switched_feeder()
    net[table].loc[net[table].index[-1], "in_service"] = False
    plan = after_opening(net, 0, {"line": [0]})
    assert len(isolation(plan)) == 2
    local = with_record(plan, options=replace(plan._record.options, outage="local"), actions=plan.actions[:0])
    assert points(local)[0] == ("Confirm open: Switch 0 at Bus 0, on Line 0", "Opened by protection")
