"""Each limit that only phases have, on a case that is worked out by hand."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers.unbalanced_nets import cable, diesel, on_phase, street

from pp_blackstart import InputError, check_plan, run_blackstart

pytest.importorskip("opendssdirect")

PHASE_KV = 0.4 / 3**0.5


def planned(net, **options):
    return run_blackstart(net, **{"unbalanced": True, "lines_per_period": 9, "periods": 1, **options})


def served_kw(plan):
    return 1e3 * plan.periods.served_mw.iloc[-1]


def last(plan, table):
    return plan.tables[f"res_{table}_blackstart"].query(f"period == {plan.n_periods}")


def one_load(kw, unit_kw=900, **of_the_cable):
    net = street(2, **of_the_cable)
    diesel(net, 0, unit_kw)
    on_phase(net, 1, "b", kw)
    return net


def test_a_phase_of_a_unit_gives_a_third():
    net = one_load(20, unit_kw=30)
    assert served_kw(planned(net, ac="off")) == pytest.approx(10)
    plan = planned(net)
    # 10 kW leave the unit as 43.3 A, on a loop of (2 * 0.03 + 0.12) / 3 ohm.
    assert served_kw(plan) == pytest.approx(10 - (10 / PHASE_KV) ** 2 * 0.06e-3, rel=2e-3) and plan.ac_feasible
    assert 1e3 * last(plan, "gen")[["p_a_mw", "p_b_mw", "p_c_mw"]].to_numpy() == pytest.approx(
        np.array([[0, 10, 0]]), abs=0.02
    )
    assert plan.dark_loads.reason.tolist() == ["unit limit"] and "phase b" in plan.dark_loads.detail[0]


def test_max_phase_mva_takes_the_place_of_the_third():
    net = one_load(40, unit_kw=30)
    net.gen["max_phase_mva"] = 0.018
    assert served_kw(planned(net, ac="off")) == pytest.approx(18, rel=1e-3)
    net.gen["max_phase_mva"] = 0.05
    assert served_kw(planned(net, ac="off")) == pytest.approx(30)


def test_a_line_is_rated_per_phase():
    plan = planned(one_load(20, max_i_ka=0.05))
    line = last(plan, "line").iloc[0]
    assert [line.i_a_from_ka, line.i_b_from_ka] == pytest.approx([0, 0.05], abs=1e-4)
    assert [line.loading_b_percent, line.loading_percent] == pytest.approx([100, 100], abs=0.2)
    assert served_kw(plan) == pytest.approx(50 * PHASE_KV - 50**2 * 0.06e-3, rel=2e-3)


def test_the_voltage_drops_over_the_phase_and_its_return():
    net = one_load(40, km=0.5)
    net.bus["min_vm_pu"], net.bus["max_unbalance_percent"] = 0.95, 10.0
    own_ohm = 0.5 * (2 * 0.3 + 1.2) / 3
    assert served_kw(planned(net, ac="off")) == pytest.approx(1e3 * 0.05 * PHASE_KV**2 / own_ohm, rel=1e-4)
    assert last(planned(net), "bus").vm_b_pu.iloc[1] == pytest.approx(0.95, abs=2e-4)


def test_a_load_on_one_phase_can_lift_another_beyond_its_limit():
    net = one_load(40, km=0.5)
    net.bus["max_vm_pu"] = 1.01
    mutual_ohm = 0.5 * complex(1.2 - 0.3, 0.3 - 0.08) / 3
    rise_per_mw = max((-mutual_ohm * np.exp(turn * 2j * np.pi / 3)).real for turn in (1, -1)) / PHASE_KV**2
    assert served_kw(planned(net, ac="off")) == pytest.approx(1e3 * 0.01 / rise_per_mw, rel=1e-4)
    assert last(planned(net), "bus")[["vm_a_pu", "vm_c_pu"]].max(axis=None) == pytest.approx(1.01, abs=2e-4)


@pytest.mark.parametrize(("percent", "limit"), [(np.nan, 2.0), (1.0, 1.0)])
def test_the_unbalance_of_a_bus_is_limited(percent, limit):
    net = one_load(60, km=0.5)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.bus["max_unbalance_percent"] = 0.7, 1.3, percent
    # A third of the current is of negative sequence, and it meets the impedance of positive sequence.
    per_mw = 0.5 * abs(0.3 + 0.08j) / 3 / PHASE_KV**2
    assert served_kw(planned(net, ac="off")) == pytest.approx(1e3 * limit / 100 / per_mw, rel=1e-3)
    plan = planned(net)
    assert last(plan, "bus").unbalance_percent.iloc[1] == pytest.approx(limit, rel=5e-3) and plan.ac_feasible
    assert "max_unbalance_percent" in plan.dark_loads.detail[0]


def test_unrepaired_violations_name_the_phase():
    plan = planned(one_load(20, unit_kw=30), ac="check")
    broken = plan.violations.drop_duplicates("quantity")
    assert not plan.ac_feasible and broken.quantity.tolist() == ["p_b_mw"]
    assert broken.limit.tolist() == pytest.approx([0.01]) and broken.value.iloc[0] > 0.0101


def test_a_load_in_delta_takes_from_two_phases():
    net = street(2)
    diesel(net, 0, 30)
    pp.create_asymmetric_load(net, 1, p_a_mw=0.05, type="delta")
    assert served_kw(planned(net, ac="off")) == pytest.approx(20)


def test_generation_on_one_phase_relieves_that_phase_alone():
    net = one_load(20, unit_kw=30)
    on_phase(net, 1, "c", 20)
    pp.create_asymmetric_sgen(net, 1, p_b_mw=0.006)
    without = planned(net, ac="off")
    assert served_kw(without) == pytest.approx(20) and not without.stage(1).asymmetric_sgen.in_service.any()
    assert any("asymmetric_sgen 0 stays off" in note for note in without.assumptions)
    assert served_kw(planned(net, ac="off", use_der=True, periods=3)) == pytest.approx(26)
    plan = planned(net, use_der=True, periods=3)
    stage = plan.stage(3).asymmetric_sgen.iloc[0]
    assert plan.ac_feasible and stage.in_service and stage.p_b_mw * stage.scaling == pytest.approx(0.006, rel=1e-2)


def test_the_search_builds_islands_that_balance():
    """Each unit has 10 kW on a phase. By the nearest loads, each would get two on one phase."""
    net = street(1)
    pp.create_buses(net, 5, 0.4)
    for bus, phase in zip((2, 3, 4, 5), "aabb", strict=True):
        on_phase(net, bus, phase, 9, discrete=True)
        for unit_bus in (0, 1):
            cable(net, unit_bus, bus, km=0.02 if (phase == "a") == (unit_bus == 0) else 0.1)
    diesel(net, 0, 30), diesel(net, 1, 30)
    plan = planned(net)
    assert served_kw(plan) == pytest.approx(36) and plan.ac_feasible
    assert 1e3 * last(plan, "gen")[["p_a_mw", "p_b_mw"]].to_numpy() == pytest.approx(np.full((2, 2), 9), abs=0.2)


def behind_a_tie():
    """A lateral on phase b, and beyond it a three-phase bus whose own feeder is lost."""
    net = street(2, phases="abc")
    pp.create_buses(net, 2, 0.4)
    cable(net, 1, 2, phases="b"), cable(net, 2, 3, phases="b"), cable(net, 0, 3, phases="abc", in_service=False)
    diesel(net, 0, 90)
    on_phase(net, 2, "b", 4), pp.create_load(net, 3, 0.009)
    return net


@pytest.mark.parametrize("options", [{}, {"gap": 1e-4}, {"method": "paper"}])
def test_a_tie_of_one_phase_feeds_no_section_of_three(options):
    plan = planned(behind_a_tie(), **options)
    assert served_kw(plan) == pytest.approx(4) and plan.ac_feasible
    assert plan.dark_loads.reason.tolist() == ["no path"] and "lacks a phase" in plan.dark_loads.detail[0]
    assert last(plan, "bus")[["vm_a_pu", "vm_b_pu"]].iloc[2].isna().tolist() == [True, False]


def test_a_load_that_lacks_a_phase_is_not_served_though_its_bus_is_live():
    lines = pd.DataFrame({"period": 1, "element_type": "line", "element": [0, 1, 2]})
    audit = check_plan(behind_a_tie(), lines, unbalanced=True)
    assert last(audit, "bus").live.all() and not audit.ac_feasible
    assert served_kw(audit) == pytest.approx(4) and audit.objective == pytest.approx(0.004)
    assert audit.dark_loads[["element_type", "element"]].to_numpy().tolist() == [["load", 0]]
    assert "lacks a phase" in audit.dark_loads.detail[0]


def test_a_load_on_a_conductor_that_no_branch_reaches_leaves_the_other_voltages_right():
    lines = pd.DataFrame({"period": 1, "element_type": "line", "element": [0, 1, 2]})
    audit = check_plan(behind_a_tie(), lines, unbalanced=True)
    # Phase b carries 7 kW over two cables and 3 kW over the third, each of (2 x 0.3 + 1.2) / 3 ohms per km.
    drop = (7 + 7 + 3) * 1e-3 * 0.06 / PHASE_KV**2
    assert last(audit, "bus").vm_b_pu.iloc[[0, 3]].tolist() == pytest.approx([1, 1 - drop], abs=1e-3)
    assert audit.violations[["element", "quantity", "value"]].to_numpy().tolist() == [[3, "vm_pu", 0]]


def test_the_balanced_model_would_have_used_that_tie():
    assert served_kw(planned(behind_a_tie(), unbalanced=False)) == pytest.approx(13)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("line", "phases", "abd"),
        ("line", "phases", "aa"),
        ("line", "r_matrix_ohm_per_km", "0.3 | 0.1"),
        ("line", "x_matrix_ohm_per_km", "one"),
        ("bus", "phases", "a"),
        ("bus", "angles_degree", "0 180"),
        ("bus", "max_unbalance_percent", 0.0),
        ("gen", "max_phase_mva", -1.0),
        ("gen", "max_phase_mva", "much"),
    ],
)
def test_a_bad_cell_is_named(table, column, value):
    net = one_load(5)
    net[table][column] = value
    with pytest.raises(InputError, match="lacks" if (table, column) == ("bus", "phases") else column):
        planned(net)


def test_the_summary_says_which_zero_sequence_is_assumed():
    net = one_load(40, km=0.5, r0_ohm_per_km=np.nan, x0_ohm_per_km=np.nan)
    net.bus["min_vm_pu"], net.bus["max_unbalance_percent"] = 0.95, 10.0
    plan = planned(net, ac="off")
    assert "zero-sequence impedance of 3 times the positive one" in " ".join(str(plan).split())
    assert served_kw(plan) == pytest.approx(1e3 * 0.05 * PHASE_KV**2 / (0.5 * 5 * 0.3 / 3), rel=1e-4)


def test_a_balanced_plan_says_that_it_is_one_and_names_the_overloaded_phase():
    summary = " ".join(str(planned(one_load(20, unit_kw=30, km=1e-3), unbalanced=False)).split())
    assert "holds in AC, checked as balanced" in summary and "gen 0 to 200 % on phase b in period 1" in summary
    summary = " ".join(str(planned(one_load(9, unit_kw=30), unbalanced=False)).split())
    assert "checked as balanced" in summary and "overloaded" not in summary
