"""The least fault currents, by hand: a two-phase fault draws c U / (2 Z), with c = 1 above 1 kV and 0.9 below."""

import numpy as np
import pandapower as pp
import pytest
from helpers.builders import buses, load, mark, unit
from helpers.stations import station
from helpers.switch_states import feeder, switched_line

from pp_blackstart import InputError, run_blackstart, screen_islands


def machine(net, index, mva):
    """Returns its reactance in ohms: 0.2 pu, times the standard's correction of 1.1 at a power factor of 1."""
    mark(net, "gen", index, vn_kv=10.0, sn_mva=mva, xdss_pu=0.2, rdss_ohm=0.0, cos_phi=1.0)
    return 1.1 * 0.2 * 10**2 / mva


def protected(pickups, r=0.0):
    """A machine of 11 ohms, and lines of 2 ohms with 0.5 MW at each end."""
    net = feeder([0.5] * len(pickups), 2.0, r=r, x=2.0)
    machine(net, 0, 2.0)
    net.line["endtemp_degree"], net.line["synchronising"], net.switch["pickup_ka"] = 145.0, True, pickups
    return net


def reach(net, **options):
    plan = run_blackstart(net, **(options or {"operations_per_period": 4, "periods": 1}))
    return screen_islands(plan).query("check == 'protection reach' and period == @plan.n_periods")


@pytest.mark.parametrize("budget", ["lines_per_period", "switches_per_period", "operations_per_period"])
def test_each_switch_must_see_the_far_end_of_its_zone(budget):
    rows = reach(protected([0.38, 0.3, np.nan]), periods=1, **{budget: 3})
    assert rows.value.tolist() == pytest.approx([10 / (2 * 13), 10 / (2 * 17)], rel=1e-4)
    assert rows.passed.tolist() == [True, False] and rows.limit.tolist() == [0.38, 0.3]
    assert rows.detail.iloc[1] == "a two-phase fault at bus 3 draws 294 A through it"


def test_a_zone_grows_with_its_island():
    plan = run_blackstart(protected([0.32, np.nan, np.nan]), lines_per_period=1, periods=4)
    assert screen_islands(plan).query("check == 'protection reach'").passed.tolist() == [True, True, False, False]


def test_lines_are_as_hot_as_a_fault_leaves_them():
    hot = 4.0 * (1 + 0.004 * (145 - 20))
    assert reach(protected([0.3], r=4.0)).value.item() == pytest.approx(10 / (2 * abs(hot + 13j)), rel=1e-4)


def test_a_line_that_is_open_at_its_far_end_is_part_of_the_zone():
    net = protected([0.3])
    far = pp.create_bus(net, 10.0)
    switched_line(net, far, 1, closed=False, r=0.0, x=7.0, endtemp_degree=80.0)
    rows = reach(net)
    assert rows.value.item() == pytest.approx(10 / (2 * 20), rel=1e-4) and f"next to bus {far}" in rows.detail.item()


def test_a_fault_behind_a_transformer_counts_at_the_switchs_voltage():
    net = protected([0.3])
    load(net, station(net, 1, 0.4), 0.1)
    rows, ohms = reach(net), 13 + 0.04 * 10**2 / 0.4
    assert rows.value.item() == pytest.approx(0.9 * 10 / (2 * ohms), rel=0.01) and not rows.passed.item()


@pytest.mark.parametrize(("group", "shift", "hv_kv"), [("YNyn0", 0, 10.5), ("Dyn5", 150, 9.5)])
def test_a_fault_behind_a_transformer_counts_by_its_rated_ratio(group, shift, hv_kv):
    net = protected([0.3])
    load(net, station(net, 1, 0.4, group, shift_degree=shift), 0.1)
    net.trafo["vn_hv_kv"] = hv_kv
    ratio = hv_kv / 0.4
    low_side_ka = 0.9 * 0.4 / (2 * (13 / ratio**2 + 0.04 * 0.4**2 / 0.4))
    assert reach(net).value.item() == pytest.approx(low_side_ka / ratio, rel=1e-3)


def test_transformers_of_different_ratios_side_by_side_each_refer_their_own_share():
    net = protected([0.3])
    low = pp.create_bus(net, 0.4)
    for hv_kv in (10.0, 10.1):
        pp.create_transformer_from_parameters(net, 1, low, 0.4, hv_kv, 0.4, 0.0, 4.0, 0.0, 0.0)
    load(net, low, 0.1)
    # The nodal equations of the high and the low side, with 0.9 * 0.4 kV / 2 at the fault.
    siemens, ratios = 1 / (0.04 * 0.4**2 / 0.4), np.array([10.0, 10.1]) / 0.4
    high_side_kv = 0.18 * (siemens / ratios).sum() / (1 / 13 + (siemens / ratios**2).sum())
    assert reach(net).value.item() == pytest.approx(high_side_kv / 13, rel=1e-3)


def test_a_fault_behind_a_three_winding_transformer_counts_by_its_rated_ratio():
    net = protected([0.3])
    middle, low = pp.create_buses(net, 2, [6.0, 3.0])
    pp.create_transformer3w_from_parameters(net, 1, middle, low, 10.5, 6, 3, 1, 1, 1, 4, 6, 8, 0, 0, 0, 0, 0)
    load(net, low, 0.1)
    ratio = 10.5 / 3
    low_side_ka = 3 / (2 * (13 / ratio**2 + 0.08 * 3**2))
    assert reach(net).value.item() == pytest.approx(low_side_ka / ratio, rel=1e-3)


def with_battery(**columns):
    net = buses(2)
    pp.create_storage(net, 0, 0.0, 9.0, sn_mva=2.0, min_p_mw=-2.0, max_p_mw=0.0, black_start=True, **columns)
    switched_line(net, 0, 1, endtemp_degree=80.0)
    load(net, 1, 0.5)
    net.switch["pickup_ka"] = 0.13
    return net


def test_an_inverter_gives_little_more_than_its_rated_current():
    rated_ka = 2.0 / (3**0.5 * 10)
    plain, stronger = reach(with_battery()), reach(with_battery(k=1.2))
    assert plain.value.item() == pytest.approx(rated_ka, rel=1e-3) and not plain.passed.item()
    assert stronger.value.item() == pytest.approx(1.2 * rated_ka, rel=1e-3) and stronger.passed.item()
    assert "for want of k" in plain.detail.item() and "for want of k" not in stronger.detail.item()


def test_the_sun_is_not_counted_on():
    net = protected([0.38])
    pp.create_sgen(net, 0, 0.3, sn_mva=5.0, k=1.5)
    net.gen["max_p_mw"] = 0.4
    assert reach(net, lines_per_period=1, periods=1, use_der=True).value.item() == pytest.approx(10 / 26, rel=1e-4)


def test_a_machine_beyond_the_switch_blinds_it_and_feeds_it_backwards():
    net = protected([0.25, np.nan])
    other = machine(net, unit(net, 1, 1.0), 1.0)
    net.load["p_mw"] = [0.1, 2.6]
    rows = reach(net, lines_per_period=2, periods=1, join_islands=True).query("element_type == 'switch'")
    in_parallel = 13 * other / (13 + other)
    forwards = 10 / (2 * (in_parallel + 2)) * in_parallel / 13
    assert rows.value.tolist() == pytest.approx([10 / (2 * (other + 2)), forwards], rel=1e-4)
    assert rows.passed.tolist() == [False, True]


def test_the_grid_counts_with_its_least_strength():
    net = protected([0.5])
    net.gen["in_service"] = False
    pp.create_ext_grid(net, 0, s_sc_min_mva=50.0, rx_min=0.0, s_sc_max_mva=500.0, black_start=True)
    assert reach(net).value.item() == pytest.approx(10 / (2 * (10**2 / 50 + 2)), rel=1e-4)


def test_a_coupler_and_a_line_of_no_length_may_be_protected_too():
    net = protected([np.nan, 0.3])
    net.line.loc[1, "length_km"] = 0.0
    pp.create_switch(net, 2, pp.create_bus(net, 10.0), "b", pickup_ka=0.4)
    load(net, 3, 0.1)
    rows = reach(net).query("element_type == 'switch'")
    assert rows.value.tolist() == pytest.approx([10 / 26] * 2, rel=1e-4) and rows.passed.tolist() == [True, False]


@pytest.mark.parametrize(("table", "column"), [("gen", "xdss_pu"), ("gen", "sn_mva"), ("line", "endtemp_degree")])
def test_missing_data_is_named_and_never_passes(table, column):
    net = protected([0.01])
    net[table][column] = np.nan
    rows = reach(net)
    assert rows.passed.isna().all() and rows.detail.item() == f"not checked: give {column} for {table} 0"


def test_data_that_the_calculation_cannot_take_never_passes_either():
    net = protected([0.01])
    net.gen["power_station_trafo"] = 7
    rows = reach(net)
    assert rows.passed.isna().all() and rows.detail.item().startswith("not checked: pandapower's calc_sc fails")


def test_one_islands_gap_does_not_cost_the_check_of_another():
    net = protected([0.38])
    first = pp.create_buses(net, 2, 10.0)[0]
    unit(net, first, 1.0)
    mark(net, "switch", switched_line(net, first, first + 1), pickup_ka=0.1)
    load(net, first + 1, 0.5)
    assert reach(net).passed.fillna(False).tolist() == [True, False]


def test_so_is_a_stretch_that_no_switch_protects():
    rows = reach(protected([np.nan, 0.1]))
    assert rows.element_type.tolist() == ["gen", "switch"] and rows.passed.isna().tolist() == [True, False]
    assert rows.detail.iloc[0].startswith("not checked: give pickup_ka")


def test_a_wrong_cell_is_named_and_does_not_cost_the_report():
    plan = run_blackstart(protected(["fast"]), operations_per_period=1)
    with pytest.raises(InputError, match=r"switch\.pickup_ka, row 0"):
        screen_islands(plan)
    assert "Not checked. switch.pickup_ka, row 0" in plan.to_html()
