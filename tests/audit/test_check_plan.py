import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import chain, graph, line, mark

from pp_blackstart import InputError, check_plan, networks, run_blackstart


def energise(*steps):
    return pd.DataFrame(
        [(period, "line", index) for period, index in steps], columns=["period", "element_type", "element"]
    )


def found(plan):
    return plan.violations[["period", "element_type", "element", "quantity"]].to_numpy().tolist()


def triangle():
    return graph([(0, 1), (1, 2), (0, 2)], {0: 9}, {1: 1, 2: (1, 3)})


def test_a_bare_list_starts_the_units_and_serves_each_live_bus():
    plan = check_plan(triangle(), energise((1, 0), (2, 1)))
    assert (plan.ac_feasible, plan.objective, plan.n_periods) == (True, 1 + 4, 2)
    assert "audit" in str(plan)


def test_a_loop():
    plan = check_plan(triangle(), energise((1, 0), (1, 1), (2, 2)))
    assert found(plan) == [[2, "line", 2, "loop"]] and plan.ac_feasible is False


def test_parallel_lines_are_no_loop():
    net = chain([1])
    line(net, 1, 0)
    assert check_plan(net, energise((1, 0), (1, 1))).ac_feasible


def test_two_sources():
    net = graph([(0, 1), (1, 2)], {0: 9, 2: 9}, {1: 1})
    assert found(check_plan(net, energise((1, 0), (2, 1)))) == [[2, "line", 1, "two sources"]]


def test_closing_from_a_dead_bus_even_if_it_comes_alive_in_that_period():
    plan = check_plan(triangle(), energise((1, 1), (1, 0)))
    assert found(plan) == [[1, "line", 1, "dead bus"]] and plan.objective == 4


@pytest.mark.parametrize("damage", [{"in_service": False}, {"available_from": 3}])
def test_a_damaged_branch_stays_off(damage):
    net = triangle()
    mark(net, "line", 2, **damage)
    plan = check_plan(net, energise((2, 2)))
    assert found(plan) == [[2, "line", 2, "damaged"]] and plan.objective == 0


def test_too_many_actions():
    plan = check_plan(triangle(), energise((1, 0), (1, 2)), lines_per_period=1)
    assert found(plan) == [[1, "line", 2, "budget"]]
    assert plan.violations.loc[0, ["value", "limit"]].tolist() == [2, 1]


def test_ac_violations():
    plan = check_plan(chain([3], unit_mw=2, r=4.0, mva=2.5), energise((1, 0)))
    assert sorted(found(plan)) == [[1, "bus", 1, "vm_pu"], [1, "gen", 0, "p_mw"], [1, "line", 0, "loading_percent"]]


def test_shedding_and_units_that_may_not_start():
    net = chain([1])
    pp.create_sgen(net, 1, 1.0)
    rows = [
        (0, "start", "gen", None),
        (1, "Energize", "line", None),
        (1, "pick up", "load", 1),
        (2, "shed", "load", 0.5),
        (2, "start", "sgen", None),
    ]
    actions = pd.DataFrame(rows, columns=["period", "action", "element_type", "share"]).assign(element=0)
    assert found(check_plan(net, actions)) == [[2, "load", 0, "load shed"], [2, "sgen", 0, "unit not available"]]
    assert check_plan(net, actions[:-1], keep_loads_on=False).objective == 1.5


def test_real_switches_that_were_not_opened_let_the_unit_meet_the_fault():
    net = chain([1, 1])
    pp.create_switches(net, [0, 1], [0, 1], "l", closed=[False, True])
    net.line.loc[1, "in_service"] = False
    close = pd.DataFrame({"period": [1], "action": "close", "element_type": "switch", "element": 0})
    assert found(check_plan(net, close)) == [[1, "switch", 0, "damaged"]]
    opened_first = pd.concat([close.assign(period=0, action="open", element=1), close])
    assert check_plan(net, opened_first).ac_feasible


def test_every_fault_of_the_list_is_named():
    actions = pd.DataFrame({"period": [1, -1, 1], "element_type": "line", "element": [0, 1, 9]})
    with pytest.raises(InputError) as caught:
        check_plan(triangle(), actions)
    assert [fault.rows for fault in caught.value.faults] == [(1,), (2,)]


@pytest.fixture(scope="module")
def scarce():
    net = networks.ieee33(unit_mw=1.0)
    return net, run_blackstart(net, lines_per_period=5)


def as_a_spreadsheet_saves_it(plan, path):
    text = plan.actions.rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n")
    path.write_text("Schaltfolge Süd\r\n\r\n" + text + ";;;\r\n", encoding="utf-16")


@pytest.mark.parametrize("name", ["plain.csv", "plain.xlsx", "edited.csv"])
def test_an_exported_list_comes_back_as_the_same_plan(scarce, tmp_path, name):
    net, plan = scarce
    (as_a_spreadsheet_saves_it if name == "edited.csv" else type(plan).save_actions)(plan, tmp_path / name)
    audit = check_plan(net, tmp_path / name, lines_per_period=5)
    assert audit.ac_feasible and audit.objective == pytest.approx(plan.objective)
    pd.testing.assert_frame_equal(audit.actions, plan.actions)


def test_what_the_audit_does_not_use_is_named():
    actions = energise((1, 0)).assign(operation="open", from_bus=2)
    notes = " ".join(check_plan(triangle(), actions).assumptions)
    assert "passed over: operation" in notes and "not the branch's ends" in notes and "solver" not in notes
    with pytest.raises(InputError, match="extra_constraints"):
        check_plan(triangle(), actions, extra_constraints=print)


def test_planning_again_from_an_audit_repairs_and_keeps_its_pace():
    net = chain([1, 1, 1], unit_mw=2.5, r=1.0)
    again = check_plan(net, energise((1, 0))).replan(1)
    assert again.ac_feasible and again.periods.budget_used.tolist() == [1, 1]
