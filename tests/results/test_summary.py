"""What a plan says of itself, in sentences."""

import re
from xml.etree import ElementTree

import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import chain, graph, unit
from helpers.stations import with_stations

from pp_blackstart import check_plan, networks, run_blackstart, validate_linearisation

EXPONENT = re.compile(r"\d[eE][+-]\d")


def said(plan):
    return " ".join(str(plan).split())


def short_of_power(**line_data):
    net = chain([1.0, 2.0], unit_mw=1.6, **line_data)
    net.gen["name"], net.load["name"], net.load["weight"] = "Mobile 3", ["Clinic", "Mill"], [5.0, 1.0]
    return net


def test_a_dark_load_and_the_unit_in_its_way_go_by_their_names():
    plan = run_blackstart(short_of_power(), lines_per_period=2)
    assert plan.dark_loads.detail.tolist() == ["Mobile 3 is at its 1.6 MW (max_p_mw)"]
    assert "Mill lacks 1.4 MW: Mobile 3 is at its 1.6 MW (max_p_mw)." in said(plan)


def test_a_unit_is_not_said_to_be_full_when_a_whole_load_does_not_fit():
    net = short_of_power()
    net.load["discrete"] = True
    assert run_blackstart(net).dark_loads.detail.tolist() == [
        "with all of a discrete load, Mobile 3 would pass its 1.6 MW and reach 3 MW (max_p_mw)"
    ]


def test_a_reserve_and_a_second_unit_show_in_the_sentence():
    net = short_of_power()
    unit(net, 0, 0.4)
    detail = run_blackstart(net, reserve=0.25).dark_loads.detail.item()
    assert detail == "Mobile 3 and gen 1 are at the 1.5 MW that they may give (reserve)"


@pytest.mark.parametrize(
    ("line_data", "detail"),
    [
        ({"mva": 1.0}, "North is at 100 % of its rating (max_i_ka)"),
        ({"r": 8.0}, 'the voltage at bus "7" is at its limit of 0.9 pu (min_vm_pu)'),
    ],
)
def test_branches_and_buses_go_by_their_names(line_data, detail):
    net = chain([2.0], **line_data)
    net.line["name"], net.bus["name"] = "North", ["Station", "7"]
    assert run_blackstart(net).dark_loads.detail.item() == detail


def test_a_name_that_repeats_comes_with_its_index():
    net = graph([(0, 1), (0, 2), (0, 3)], {0: 9}, {1: 1, 2: 1, 3: 1}, in_service=False)
    net.line["name"] = ["Cable", "Cable", "Mast\n4"]
    assert "Cable (line 0), Cable (line 1) and Mast 4 are out of service" in said(run_blackstart(net))


def test_the_first_violation_has_the_digits_that_show_it():
    # The line loses 1**2 * 0.01 / 100 MW.
    net = chain([2.0], unit_mw=1.0, r=0.01)
    net.gen["name"] = "Diesel"
    assert "period 1: Diesel is at 1.0001 MW, against a limit of 1 MW." in said(run_blackstart(net, ac="check"))


@pytest.mark.parametrize(
    "net", [networks.ieee33(), chain([3e-6, 2e-5], unit_mw=1e-5), chain([4e4, 9e5], 2e6, r=1e-7, x=1e-7, mva=1e7)]
)
def test_no_number_has_an_exponent(net):
    validation = validate_linearisation(net, lines_per_period=10)
    plan = validation.repaired_plan
    page = plan.to_html().partition("<body>")[2].partition("<script")[0]
    for text in (str(plan), plan._repr_html_(), str(validation), str(validation.plan), page):
        assert not EXPONENT.search(text)


def test_in_a_notebook_a_plan_is_a_table_and_names_stay_text():
    net = short_of_power()
    net.gen["name"] = name = "<script>x</script> & [a|b] {0}"
    pp.create_sgen(net, 1, 0.1, name="<b>roof")
    shown = ElementTree.fromstring(run_blackstart(net, lines_per_period=1)._repr_html_())
    assert [[cell.text for cell in row][:4] for row in shown.find("table/tbody")] == [
        ["1", "1", "2", "1.000"],
        ["2", "1", "3", "1.600"],
    ]
    assert {"script", "b"}.isdisjoint(element.tag for element in shown.iter())
    assert f"{name} is at its 1.6 MW" in "".join(shown.itertext())


def test_an_empty_battery_is_the_cause_and_neither_its_rating_nor_the_time():
    net = chain([0.4, 0.4])
    net.gen["black_start"], net.load["weight"] = False, [2.0, 1.0]
    pp.create_storage(net, 0, 0.0, 0.05, soc_percent=100, min_p_mw=-0.5, name="Battery", black_start=True)
    plan = run_blackstart(net, lines_per_period=1, periods=3)
    assert set(plan.dark_loads.detail) == {
        "Battery runs out of stored energy, of which it has 50 kWh to give (max_e_mwh)"
    }


def test_a_small_step_is_the_cause_where_the_unit_has_room():
    net = chain([2.0], unit_mw=1.6)
    net.gen["max_step_mw"] = 0.1
    detail = run_blackstart(net, periods=3).dark_loads.detail.item()
    assert detail == "the island of gen 0 picks up at most 0.1 MW in a period (max_step_mw)"


def test_the_budget_is_the_cause_only_where_it_is_spent():
    plan = run_blackstart(chain([1.0] * 4), lines_per_period=1, periods=2)
    assert plan.dark_loads.detail.tolist() == [
        "the way there takes 1 branch more (lines_per_period)",
        "the way there takes 2 branches more (lines_per_period)",
    ]
    assert "load 2 and load 3 lack 2 MW: the periods run out first." in said(plan)
    net = chain([1.0] * 3)
    net.line["available_from"] = [1, 3, 1]  # period 2 has nothing to spend its budget on
    assert run_blackstart(net, lines_per_period=1, periods=3).dark_loads.reason.tolist() == ["out of periods"]


def test_an_audit_blames_the_list():
    actions = pd.DataFrame({"period": [1, 1], "element_type": "line", "element": [0, 2]})
    plan = check_plan(chain([1.0] * 3), actions)
    assert "period 1: line 2 is switched on with no live bus to start from." in said(plan)
    assert set(plan.dark_loads.detail) == {"the list does not ask for more"}


def test_what_the_repair_costs_is_said():
    # The line loses 1**2 * 2 / 100 MW of the unit's 1 MW.
    assert "The AC repair costs 2.00 % of the value." in said(run_blackstart(chain([2.0], unit_mw=1.0, r=2.0)))


def test_names_that_are_numbers_or_differ_in_spaces_only():
    net = graph([(0, 1), (0, 2), (0, 3)], {0: 9}, {1: 1, 2: 1, 3: 1}, in_service=False)
    net.line["name"], net.load["name"] = [7, 8, None], ["Mill", "Mill ", "9"]
    text = said(run_blackstart(net))
    assert 'line "7", line "8" and line 2 are' in text
    assert all(f"{name} lacks 1 MW" in text for name in ("Mill (load 0)", "Mill (load 1)", 'load "9"'))


@pytest.mark.parametrize(
    ("mva", "unit_columns", "warning"),
    [
        ([0.4, 4.0], {}, "energises 4 MVA of transformers, 5 times the 0.8 MVA of gen 0. The inrush"),
        ([2.4, 4.0], {}, "energises 2 times the rating or more too."),
        ([0.4, 0.63], {}, None),
        ([0.4, 4.0], {"max_energise_mva": 5.0}, None),
    ],
)
def test_a_step_that_energises_large_transformers_is_warned_of(mva, unit_columns, warning):
    net = with_stations(mva, **unit_columns)
    net.gen["sn_mva"] = 0.8
    plan = run_blackstart(net, lines_per_period=4)
    assert ("inrush" in said(plan)) == bool(warning) and (warning or "") in said(plan)
    step = plan.actions.query("element_type == 'trafo' and element == 1").step.item()
    assert (f"Step {step} energises 4 MVA" in said(plan)) == bool(warning)


def test_the_grid_needs_no_such_warning():
    net = with_stations([4.0])
    pp.create_ext_grid(net, net.gen.bus[0], black_start=True)
    net.gen = net.gen.iloc[:0]
    plan = run_blackstart(net)
    assert plan.dark_loads.empty and "inrush" not in said(plan)
