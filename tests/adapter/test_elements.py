"""Every kind of element, against runpp."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import buses, chain, graph, line, load, mark, solved, unit

from checkers import referee
from pp_blackstart import check_plan, run_blackstart
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.core.schedule import Switching
from pp_blackstart.forests.flows import sweep
from pp_blackstart.forests.forest import Forest
from pp_blackstart.options import Options
from pp_blackstart.planning.merit_order import by_priority


def base(source=0):
    net = buses(2)
    line(net, 0, 1, r=1.0, x=1.0, c=500.0, mva=5.0)
    load(net, 1, 0.3, 0.1)
    pp.create_bus(net, 0.4)
    unit(net, source, 9.0, vm_pu=1.02)
    return net


def trafo(net, **changes):
    data = {
        "sn_mva": 1.0,
        "vn_hv_kv": 10,
        "vn_lv_kv": 0.4,
        "vkr_percent": 1,
        "vk_percent": 5,
        "pfe_kw": 3,
        "i0_percent": 1,
    }
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 1, 2, **{**data, **taps, "shift_degree": 150, **changes})
    load(net, 2, 0.2, 0.05)


def trafo3w(net, **changes):
    third = pp.create_bus(net, 6.0)
    data = (10, 6, 0.41, 2, 1, 1, 6, 5, 7, 0.5, 0.4, 0.6, 4, 0.5)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_step_percent": 2, "tap_changer_type": "Ratio"}
    pp.create_transformer3w_from_parameters(net, 1, third, 2, *data, shift_lv_degree=150, **taps, **changes)
    load(net, 2, 0.2, 0.05)
    load(net, third, 0.4, 0.1)


def far_bus(net):
    bus = pp.create_bus(net, 10.0)
    load(net, bus, 0.5, 0.2)
    return bus


ELEMENTS = {
    "tap on the high side": lambda net: trafo(net, tap_pos=2),
    "tap on the low side": lambda net: trafo(net, tap_pos=-2, tap_side="lv"),
    "tap without a type": lambda net: trafo(net, tap_pos=2, tap_changer_type=None),
    "phase-shifting tap": lambda net: trafo(net, tap_pos=2, tap_step_degree=60),
    "second tap": lambda net: trafo(
        net,
        tap2_side="lv",
        tap2_neutral=0,
        tap2_pos=1,
        tap2_step_percent=2,
        tap2_step_degree=0,
        tap2_changer_type="Ratio",
    ),
    "off-nominal ratio": lambda net: trafo(net, vn_lv_kv=0.42, parallel=2, df=0.8),
    "unequal trafos in parallel": lambda net: (trafo(net, tap_pos=1), trafo(net, sn_mva=0.6)),
    "trafo3w": trafo3w,
    "trafo3w tapped at the star": lambda net: trafo3w(net, tap_at_star_point=True, tap_step_degree=0.0),
    "impedance": lambda net: pp.create_impedance(net, 1, far_bus(net), 0.02, 0.05, 2.0, bf_pu=0.01, gt_pu=0.002),
    "switch with impedance": lambda net: pp.create_switch(net, 1, far_bus(net), "b", z_ohm=1.5, in_ka=0.2),
    "double line": lambda net: line(net, 1, far_bus(net), 2, 1, 900, 4, parallel=2, df=0.7, g_us_per_km=20),
    "line without reactance": lambda net: line(net, 1, far_bus(net), 2, 0),
    "shunt": lambda net: pp.create_shunt(net, 1, -0.1, 0.01, vn_kv=11, step=2, max_step=3),
    "ward behind a switch": lambda net: (
        pp.create_switch(net, 1, bus := far_bus(net), "b"),
        pp.create_ward(net, bus, 0.2, 0.1, 0.3, -0.1),
    ),
    "xward": lambda net: pp.create_xward(net, 1, 0.2, 0.1, 0.3, 0.1, 1, 1, 1.05),
    "motor": lambda net: pp.create_motor(net, 1, 0.4, 0.8, efficiency_percent=90, loading_percent=70, scaling=0.9),
    "asymmetric load": lambda net: pp.create_asymmetric_load(net, 1, 0.1, 0.2, 0.05, 0.01, 0.02, 0.0, scaling=1.2),
    "voltage-dependent load": lambda net: (
        line(net, 1, bus := pp.create_bus(net, 10.0), 2, 2),
        pp.create_load(
            net, bus, 1, 0.3, const_z_p_percent=40, const_i_p_percent=30, const_z_q_percent=20, const_i_q_percent=50
        ),
    ),
    "reactive load": lambda net: load(net, 1, 0.0, 0.4),
}
FED_BACKWARDS = ["tap on the high side", "off-nominal ratio", "unequal trafos in parallel", "trafo3w"]


@pytest.mark.parametrize(
    ("name", "source"), [*((name, 0) for name in ELEMENTS), *((name, 2) for name in FED_BACKWARDS)]
)
def test_the_grid_has_the_physics_of_runpp(name, source):
    net = base(source)
    ELEMENTS[name](net)
    case = read_case(net, Options(lines_per_period=9))
    grid = case.grid
    forest = Forest.of(grid, Switching(np.where(grid.nodes.must_run, 1, 10**6), np.ones(len(grid.links), dtype=int)))
    quick = sweep(forest, by_priority(forest, 1.0))

    plan = run_blackstart(net, lines_per_period=9)
    assert plan.ac_feasible and plan.dark_loads.empty
    net.gen["slack"] = True
    if len(net.xward):
        net.ward, net.xward = net.xward, net.xward.iloc[:0]
    pp.runpp(net, numba=False, calculate_voltage_angles=False)
    voltage = pd.Series(quick.lowest[1], forest.nodes).reindex(case.merging.node[: len(net.bus)])
    assert voltage.to_numpy() == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7, nan_ok=True)
    assert quick.through[1, 0] * case.base_mva == pytest.approx(
        complex(*net.res_gen.loc[0, ["p_mw", "q_mvar"]]), abs=1e-6
    )

    stage, buses = solved(plan, 1), net.res_bus_blackstart.query("live").set_index("bus")
    assert stage.res_bus.vm_pu[buses.index].to_numpy() == pytest.approx(buses.vm_pu.to_numpy(), abs=1e-9)
    assert buses.vm_linear_pu.to_numpy() == pytest.approx(buses.vm_pu.to_numpy(), abs=5e-3)
    for table in ("line", "trafo", "trafo3w"):
        for row in (
            plan.tables.get(f"res_{table}_blackstart", pd.DataFrame({"live": []})).query("live == True").itertuples()
        ):
            assert row.loading_percent == pytest.approx(stage[f"res_{table}"].loading_percent[getattr(row, table)])
    assert check_plan(plan._record.net, plan.actions).objective == pytest.approx(plan.objective)


def served(plan):
    return pytest.approx(plan.periods.served_mw.tolist(), abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_parallel_lines_count_one_each_and_share_by_impedance(method):
    net = chain([5], mva=1.0, x=0.01, r=0.0)
    line(net, 1, 0, r=0.0, x=0.02, mva=0.9)
    assert served(run_blackstart(net, lines_per_period=1, method=method)) == [1, 1.5]


def test_parallel_lines_in_a_node_breaker_station_run_together():
    net = graph([(1, 3), (2, 4)], {0: 9}, {5: 1.5}, mva=1.0)
    for a, b in ((0, 1), (0, 2), (5, 3), (5, 4)):
        pp.create_switch(net, a, b, "b", closed=a == 0)
    plan = run_blackstart(net, lines_per_period=2)
    assert served(plan) == [1.5] and not referee.judge(net, plan, 2).faults
    assert check_plan(net, plan.actions, lines_per_period=2).ac_feasible


def test_bus_bus_switches_are_free_and_open_where_that_helps():
    net = graph([(0, 1)], {0: 2}, {2: 1, 3: 5})
    pp.create_switch(net, 1, 2, "b", closed=False, z_ohm=np.nan)
    pp.create_switch(net, 1, 3, "b", closed=True)
    mark(net, "load", 1, min_share=1.0)
    plan = run_blackstart(net, lines_per_period=1)
    assert served(plan) == [1] and solved(plan, 1).switch.closed.tolist() == [True, False]
    assert check_plan(net, plan.actions).ac_feasible


def test_units_on_coupled_buses_share_an_island():
    net = graph([(1, 2)], {0: 1, 1: 1}, {2: 1.8})
    pp.create_switch(net, 0, 1, "b", closed=False)
    plan = run_blackstart(net)
    assert served(plan) == [1.8] and not referee.judge(net, plan, 1).faults


@pytest.mark.parametrize("has_switch", [False, True])
def test_a_winding_can_only_stay_apart_from_another_island_behind_a_switch(has_switch):
    net = base()
    trafo3w(net)
    unit(net, 2, 0.2)
    if has_switch:
        pp.create_switch(net, 2, 0, "t3")
    plan = run_blackstart(net, lines_per_period=2)
    assert served(plan) == [0.9] and plan.periods.islands.tolist() == [2 if has_switch else 1]
    assert not referee.judge(net, plan, 2).faults
    assert check_plan(net, plan.actions).ac_feasible


def test_a_switch_rating_limits_its_line():
    net = chain([5])
    pp.create_switch(net, 0, 0, "l", in_ka=0.1)
    assert served(run_blackstart(net)) == [3**0.5]


def test_charging_keeps_a_cable_off_that_the_unit_cannot_absorb():
    net = graph([(0, 1)], {0: 5}, {1: 1, 2: (1, 9)})
    line(net, 0, 2, c=20_000)
    mark(net, "gen", 0, min_q_mvar=-0.5)
    plan = run_blackstart(net, lines_per_period=2)
    assert served(plan) == [1]
    assert plan.dark_loads.loc[0, ["reason", "detail"]].tolist() == [
        "unit limit",
        "with the charging on the way, gen 0 would pass the 0.5 Mvar that it can absorb "
        "and reach 0.6283 Mvar (min_q_mvar)",
    ]


def test_the_repair_takes_out_a_cable_whose_charging_only_fails_in_ac():
    # At 1 pu the cable gives 0.628 Mvar, and at the setpoint 10 % more.
    net = graph([(0, 1)], {0: 5}, {1: 1, 2: (1, 9)})
    line(net, 0, 2, c=20_000)
    line(net, 1, 2)
    mark(net, "gen", 0, min_q_mvar=-0.65, vm_pu=1.05)
    assert not run_blackstart(net, lines_per_period=1, ac="check").ac_feasible
    plan = run_blackstart(net, lines_per_period=1)
    assert plan.ac_feasible and served(plan) == [1, 2]


def test_a_negative_load_runs_only_where_it_helps():
    net = chain([(2, 5), -0.5], unit_mw=1)
    assert run_blackstart(net, lines_per_period=2).objective == pytest.approx(1.5 * 5 - 0.5, abs=1e-3)
    net.gen["max_p_mw"] = 3.0
    assert run_blackstart(net, lines_per_period=2).dark_loads.reason.tolist() == ["not needed"]


@pytest.mark.parametrize("table", ["ext_grid", "sgen", "storage"])
def test_each_kind_of_unit_holds_an_island_within_its_limits(table):
    net = graph([(0, 1)], {}, {1: 3}, r=1.0)
    create = {
        "ext_grid": lambda: pp.create_ext_grid(net, 0, max_p_mw=2.0),
        "sgen": lambda: pp.create_sgen(net, 0, 2.0),
        "storage": lambda: pp.create_storage(net, 0, 0.1, np.nan, min_p_mw=-4.0, sn_mva=2.0),
    }
    mark(net, table, create[table](), black_start=True)
    plan = run_blackstart(net)
    assert served(plan) == [2 - 2**2 / 100] and not referee.judge(net, plan, 1).faults
    assert abs(net[f"res_{table}_blackstart"].p_mw[0]) == pytest.approx(2, abs=1e-3)


def test_what_cannot_take_part_is_kept_off_and_named():
    net = chain([1, 1, 1], r=0.5, x=0.5)
    pp.create_dcline(net, 1, 3, 0.5, 1, 0, 1.0, 1.0)
    pp.create_svc(net, 2, 1, -10, 1.05, 90)
    pp.create_ssc(net, 2, 0, 5, 1.05)
    pp.create_tcsc(net, 1, 3, 1, -10, 0.1, 140)
    dc = [pp.create_bus_dc(net, 20.0) for _ in range(2)]
    pp.create_line_dc_from_parameters(net, *dc, 1, 0.1, 1)
    pp.create_vsc(net, 1, dc[0], 0.1, 5, 0.1, control_mode_ac="vm_pu", control_mode_dc="vm_pu", control_value_dc=1.0)
    pp.create_vsc(net, 3, dc[1], 0.1, 5, 0.1, control_mode_ac="slack", control_mode_dc="p_mw")
    pp.control.ConstControl(net, "load", "p_mw", [0])
    plan = run_blackstart(net, lines_per_period=1)
    assert plan.ac_feasible and served(plan) == [1, 2, 3]
    assert solved(plan, 1).res_gen.p_mw.tolist() == pytest.approx([1.005], abs=1e-3)
    for table in ("dcline", "svc", "ssc", "tcsc", "vsc", "line_dc", "controller"):
        assert any(f" {table} " in note for note in plan.assumptions) and not plan.stage(3)[table].in_service.any()


def test_a_voltage_dependent_load_on_the_units_bus_counts_at_its_true_power():
    net = chain([1], unit_mw=1.5)
    mark(net, "gen", 0, vm_pu=1.08)
    load(net, 0, 1.0, weight=2.0, const_z_p_percent=100.0)
    assert run_blackstart(net, ac="check").violations.value.tolist() == pytest.approx([1.08**2 + 0.5], abs=1e-4)
    assert solved(run_blackstart(net), 1).res_load.p_mw.tolist() == pytest.approx([1.5 - 1.08**2, 1.08**2], abs=1e-4)


def test_a_unit_that_fails_in_ac_on_its_own_bus_never_starts():
    net = graph([(0, 1)], {0: 5, 2: 5}, {1: 1})
    pp.create_shunt(net, 2, 0.99)
    load(net, 2, 1.0)
    mark(net, "gen", 1, max_q_mvar=1.0, vm_pu=1.05)
    plan = run_blackstart(net)
    assert served(plan) == [1] and not referee.judge(net, plan, 1).faults
