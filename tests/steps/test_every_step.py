"""The state after each row keeps every limit, and no row is there for nothing."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import chain, graph, line, load, mark, unit
from helpers.order_cases import printed
from helpers.switch_states import feeder, three_feeders

from pp_blackstart import check_plan, run_blackstart


def diesel_after_each_row(net, plan):
    """P of gen 0 by runpp, for a chain that is planned by lines. Cold loads are not taken into account."""
    state = copy.deepcopy(net)
    state.gen["slack"], state.line["in_service"], state.load["scaling"], state.sgen["p_mw"] = True, False, 0.0, 0.0
    outputs = []
    for row in plan.actions.itertuples():
        column, value = {"line": ("in_service", True), "load": ("scaling", row.share)}.get(
            row.element_type, ("p_mw", row.p_mw)
        )
        if row.element_type != "gen":
            state[row.element_type].loc[row.element, column] = value
        pp.runpp(state, numba=False)
        outputs.append(complex(*state.res_gen.loc[0, ["p_mw", "q_mvar"]]))
    return np.array(outputs)


def with_sun(demands, diesel_mw, sun_mw):
    net = chain(demands, unit_mw=diesel_mw)
    pp.create_sgen(net, 0, sun_mw, name="PV")
    return net


def rows(*actions):
    return pd.DataFrame(actions, columns=["period", "action", "element_type", "element", "p_mw"][: len(actions[0])])


def test_setpoints_and_pickups_take_turns_in_as_few_rows_as_it_takes():
    net = with_sun([0.5] * 4, 0.56, 2.0)
    plan = run_blackstart(net, lines_per_period=4, periods=1, use_der=True)
    output = diesel_after_each_row(net, plan).real
    assert plan.periods.served_mw[0] == pytest.approx(2) and output.min() > -1e-6 and output.max() < 0.56 + 1e-6
    assert plan.actions.action[5:].tolist() == ["pick up", "start", *["pick up", "set"] * 2, "pick up"]
    assert check_plan(net, plan.actions, use_der=True).ac_feasible


def test_a_whole_load_that_no_single_step_can_take_is_left_out():
    net = with_sun([0.8, 0.3], 0.5, 2.0)
    net.load["discrete"] = True
    plan = run_blackstart(net, lines_per_period=2, periods=1, use_der=True)
    assert plan.linear_objective == pytest.approx(1.1) and plan.objective == pytest.approx(0.3) and plan.ac_feasible
    unrepaired = run_blackstart(net, lines_per_period=2, periods=1, use_der=True, ac="check")
    assert not unrepaired.ac_feasible and unrepaired.violations.step.notna().all()


def test_load_is_picked_up_before_a_cable_whose_charging_the_unit_could_not_absorb():
    net = chain([1.0, 1.0], c=10_000)  # 0.31 Mvar each
    net.load["q_mvar"], net.gen["min_q_mvar"] = 0.3, -0.4
    plan = run_blackstart(net, lines_per_period=2, periods=1)
    assert plan.actions.action.tolist() == ["start", "energise", "pick up", "energise", "pick up"]
    assert diesel_after_each_row(net, plan).imag.min() > -0.4


def cable_too_long_for_its_unit(demands):
    net = chain(demands)
    net.line.loc[0, "c_nf_per_km"] = 10_000  # 2 pi 50 Hz * 10 uF * (10 kV)^2 = 0.3142 Mvar
    net.load["q_mvar"], net.gen["min_q_mvar"] = 0.3 * net.load.p_mw, -0.2
    return net


def test_a_cable_that_the_unit_can_only_hold_with_its_load_is_closed_onto_that_load(tmp_path):
    net = cable_too_long_for_its_unit([1.0])
    plan = run_blackstart(net, lines_per_period=1, periods=1)
    assert plan.actions.action.tolist() == ["start", "pick up", "energise"] and plan.objective == pytest.approx(1)
    assert plan.actions.restored_mw.tolist() == [0, 0, 1] and plan.preparation.element_type.tolist() == ["line"]
    assert diesel_after_each_row(net, plan).imag.min() > -0.2
    plan.save_order(tmp_path / "order.xlsx")
    assert "Connect load 0 at bus 1, before its bus is energised" in printed(tmp_path / "order.xlsx", "Steps")[3]
    audit = check_plan(net, tmp_path / "order.xlsx", lines_per_period=1)
    assert audit.ac_feasible and not any("differs" in note for note in audit.assumptions)


def test_an_audit_excuses_a_pickup_at_a_dead_bus_only_where_the_line_needs_it():
    net = cable_too_long_for_its_unit([1.0])
    net.gen["min_q_mvar"] = -0.4
    listed = rows((1, "start", "gen", 0), (1, "pick up", "load", 0), (1, "energise", "line", 0))
    assert check_plan(net, listed).violations[["step", "quantity"]].to_numpy().tolist() == [[2, "dead bus"]]


def test_two_pickups_of_one_load_at_a_dead_bus_are_judged_against_neither():
    listed = rows((1, "start", "gen", 0), *[(1, "pick up", "load", 0)] * 2, (1, "energise", "line", 0))
    assert check_plan(cable_too_long_for_its_unit([1.0]), listed.assign(share=[None, 0.5, 1.0, None])).ac_feasible


def test_other_switching_is_searched_for_where_a_line_has_no_order():
    net = cable_too_long_for_its_unit([0.0, 1.0])
    line(net, 0, pp.create_bus(net, 10.0))
    load(net, 3, 0.6)
    plan = run_blackstart(net, lines_per_period=2, periods=1)
    assert plan.linear_objective == pytest.approx(1) and plan.objective == pytest.approx(0.6) and plan.ac_feasible


def test_a_cable_with_no_load_at_its_end_to_hold_it_stays_dark_and_the_summary_says_why():
    plan = run_blackstart(cable_too_long_for_its_unit([0.0, 1.0]), lines_per_period=2, periods=1)
    assert plan.linear_objective == pytest.approx(1) and plan.objective == 0 and plan.violations.empty
    first_paragraph = " ".join(str(plan).split("Restoration plan")[0].split())
    assert "after the step to energise line 0, gen 0 is at -0.3142 Mvar, against a limit of -0.2" in first_paragraph


def test_the_end_of_a_cold_loads_surplus_does_not_drive_the_diesel_backwards():
    net = graph([(0, 1), (2, 3)], {0: 0.5, 2: 0.5}, {1: 0.6, 3: 0.6})
    net.load["cold_load_factor"] = 2.0
    pp.create_sgens(net, [0, 2], 2.0)
    plan = run_blackstart(net, lines_per_period=2, periods=3, use_der=True)
    sun, loads = (
        plan.tables[f"res_{name}_blackstart"].pivot(index="period", columns=name, values="p_mw").to_numpy()
        for name in ("sgen", "load")
    )
    assert plan.ac_feasible and loads[-1].tolist() == pytest.approx([0.6, 0.6])
    # Only one island can be mended by a period's first row.
    assert ((loads - sun < -1e-6).sum(axis=1) <= 1).all()


def test_a_unit_starts_later_where_only_the_cold_surplus_gives_it_its_least_load():
    net = chain([1.0])
    pp.create_load(net, 0, 0.2)
    net.load["cold_load_factor"], net.load["cold_load_periods"], net.gen["min_p_mw"] = 2.0, 2, 0.3
    net.line["available_from"] = 3
    plan = run_blackstart(net, lines_per_period=1, periods=4)
    # Started in period 1, it would be left with 0.2 MW as period 3 begins, and two rows are needed to mend that.
    assert plan.ac_feasible and plan.periods.served_mw.tolist() == pytest.approx([0, 0.2, 1.2, 1.2])


def test_a_setpoint_changes_only_where_the_load_asks_for_it():
    net = with_sun([0.3, 0.3, 0.3, 0.3], 1.0, 0.5)
    pp.create_sgen(net, 1, 0.5)
    plan = run_blackstart(net, lines_per_period=1, periods=8, use_der=True)
    setpoints = plan.actions.query("element_type == 'sgen'")
    assert setpoints.period.tolist() == [4] and setpoints.p_mw.tolist() == pytest.approx([0.2], abs=1e-3)


def test_no_row_picks_up_a_negligible_part_of_a_load():
    net = chain([1.0, 1.0], unit_mw=1.0002)
    net.load["weight"] = [2, 1]
    plan = run_blackstart(net, lines_per_period=1, periods=2)
    assert plan.actions.action.tolist() == ["start", "energise", "pick up"] and plan.objective == pytest.approx(4)
    whole = run_blackstart(chain([1.0, 0.0002]), lines_per_period=2, periods=1)
    assert whole.periods.served_percent[0] == pytest.approx(100)


def test_the_rows_of_an_island_stay_together():
    net = graph([(0, 1), (1, 2), (3, 4), (4, 5)], {0: 5, 3: 5}, dict.fromkeys((1, 2, 4, 5), 1.0))
    assert run_blackstart(net, lines_per_period=4).actions.query("period == 1").island.tolist() == [0] * 4 + [3] * 4


def test_an_audit_finds_the_step_that_breaks_a_limit_between_two_stages():
    net = with_sun([1.0], 0.56, 1.0)
    listed = rows(
        (1, "start", "gen", 0, None),
        (1, "energise", "line", 0, None),
        (1, "start", "sgen", 0, 0.63),
        (1, "pick up", "load", 0, None),
    )
    audit = check_plan(net, listed.assign(step=[10, 20, 30, 40]), use_der=True)
    (violation,) = audit.violations.itertuples()
    assert (violation.step, violation.quantity, violation.value, violation.limit) == (
        30,
        "p_mw",
        pytest.approx(-0.63),
        0,
    )
    assert not audit.ac_feasible and "at step 30" in " ".join(str(audit).split())


def test_a_violation_of_a_stage_has_the_step_that_first_breaks_it():
    listed = rows(*((1, "energise", "line", n) for n in range(3)))
    (violation,) = check_plan(chain([1, 1, 1], unit_mw=1.5), listed).violations.itertuples()
    assert (violation.step, violation.value) == (2, pytest.approx(3, abs=0.01))


def test_a_units_least_load_is_excused_only_in_the_period_of_its_start():
    net = chain([1.0, 1.0])
    net.gen["min_p_mw"] = 0.5
    first = [(1, "start", "gen", 0), (1, "energise", "line", 0), (1, "energise", "line", 1), (1, "pick up", "load", 0)]
    assert check_plan(net, rows(*first)).ac_feasible
    swapped = check_plan(net, rows(*first, (2, "shed", "load", 0), (2, "pick up", "load", 1)), keep_loads_on=False)
    assert swapped.violations[["period", "step", "quantity"]].to_numpy().tolist() == [[2, 5, "p_mw"]]


def audit_of_a_fault(*operations, **options):
    listed = pd.DataFrame([(1, *text.split()) for text in operations], columns=["period", "action", "name"])
    return check_plan(three_feeders(), listed, outage="local", damaged={"line": [1]}, **options)


def test_an_audit_names_the_damaged_line_and_the_switch_to_open():
    audit = audit_of_a_fault("open S2-1", "close S0-1")
    (violation,) = audit.violations.itertuples()
    assert (violation.step, violation.name, violation.quantity) == (2, "S0-1", "damaged")
    assert violation.detail == "L1-2 is damaged. The switch to have open: S1-2."
    assert violation.detail in " ".join(str(audit).split())


@pytest.mark.parametrize(
    ("operations", "broken"),
    [
        (["open S4-5", "close S5-6"], []),
        (["close S5-6", "open S4-5"], []),
        (["close S5-6"], ["loop"]),
        (["open S4-5"], ["load shed"]),
        (["open S1-2", "open S2-1", "close S0-1"], ["budget"]),
    ],
)
def test_an_audit_lets_load_move_within_a_period_and_counts_openings(operations, broken):
    assert audit_of_a_fault(*operations, operations_per_period=2, periods=1).violations.quantity.tolist() == broken


@pytest.mark.parametrize(
    "options", [{"outage": "local", "damaged": {"line": [1]}}, {"operations_per_period": 1, "damaged": {"line": [1]}}]
)
def test_a_plans_own_list_and_its_printed_order_pass_the_audit(options, tmp_path):
    plan = run_blackstart(three_feeders(), **options)
    plan.save_order(tmp_path / "order.xlsx")
    for listed in (plan.actions, tmp_path / "order.xlsx"):
        audit = check_plan(three_feeders(), listed, **options)
        assert audit.ac_feasible and audit.objective == pytest.approx(plan.objective)
        assert audit.actions.restored_mw.tolist() == pytest.approx(plan.actions.restored_mw.tolist())


def test_the_preparation_lists_what_the_plan_takes_to_be_off():
    net = chain([1.0, 1.0, 1.0], unit_mw=5)
    net.line.loc[2, "available_from"] = np.inf
    pp.create_ext_grid(net, 1, name="Substation")
    pp.create_sgens(net, [2, 3], 0.1)
    plan = run_blackstart(net, lines_per_period=1)
    assert plan.preparation[["action", "element_type", "element"]].to_numpy().tolist() == [
        ["open", "ext_grid", 0],
        ["disconnect", "sgen", 0],
        *(["disconnect", "load", index] for index in (0, 1)),
        *(["open", "line", index] for index in (0, 1, 2)),
    ]
    text = " ".join(str(plan).split())
    assert "Open Substation, or an island feeds back" in text and "2 loads and 1 generator, and open 3 branches" in text


def test_with_real_switches_no_branch_is_prepared():
    net = feeder([1.0], 5)
    load(net, 1, 1.0, min_share=0.5)
    by_closings = run_blackstart(net, switches_per_period=1).preparation
    assert by_closings[["action", "element"]].to_numpy().tolist() == [["disconnect", 0], ["reduce", 1]]
    assert run_blackstart(net, operations_per_period=1).preparation.action.tolist() == ["reduce"]


def test_the_summary_warns_of_no_reserve_and_large_steps_until_they_are_set():
    net = chain([2.0], unit_mw=1.0)
    text = " ".join(str(run_blackstart(net, lines_per_period=1)).split())
    assert "gen 0 runs with no reserve" in text and "load steps of up to 100 % of its rating" in text
    mark(net, "gen", 0, max_step_mw=0.6)
    assert "Mind:" not in str(run_blackstart(net, lines_per_period=1, reserve=0.1))
    net = chain([2.0], unit_mw=1.0)
    unit(net, 1, 9.0)
    assert "Mind:" not in str(run_blackstart(net, lines_per_period=1))
