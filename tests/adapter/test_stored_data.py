"""What a net says is honoured, or named."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import buses, chain, line, load, solved, unit
from helpers.stage_checks import assert_same_inputs
from helpers.switch_states import switched_line
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from pp_blackstart import InputError, check_plan, load_plan, run_blackstart
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.options import Options
from pp_blackstart.search.operations.verdicts import pooled_by_node


def notes(net, **options):
    return " ".join(run_blackstart(net, **options).assumptions)


def with_curve(p, q_max, demand):
    net = chain([demand.real], unit_mw=10.0)
    net.load["q_mvar"] = demand.imag
    curve = {"id_q_capability_curve": 7, "p_mw": p, "q_min_mvar": -1.0, "q_max_mvar": q_max}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    net.gen["id_q_capability_characteristic"], net.gen["curve_style"] = pd.array([7], "Int64"), "straightLineYValues"
    create_q_capability_characteristics_object(net)
    net.gen["reactive_capability_curve"] = True
    return net


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(
    ("p", "q_max", "served"),
    [
        ([0.0, 10.0], [4.0, 0.0], 40 / 9),  # Q = P / 2 meets 4 - 0.4 P
        ([0.0, 2.0, 4.0, 10.0], [4.0, 0.5, 0.5, 4.0], 16 / 9),  # only beyond the dip is Q = P / 2 too much again
        ([0.0, 2.0, 4.0, 6.0], [1.0, 0.5, 0.5, 3.5], 7.0),  # past the dip, and level after the last point
    ],
)
def test_a_capability_curve_limits_q_by_p(p, q_max, served, method):
    plan = run_blackstart(with_curve(p, q_max, 9 + 4.5j), method=method, solver="highs")
    assert plan.ac_feasible and plan.objective == pytest.approx(served, rel=2e-3)
    assert plan.bound == pytest.approx(served, rel=2e-4)


def test_the_search_over_operations_keeps_to_the_curves():
    # Q = P / 2 meets 4 - 0.4 P at 4.4 MW. The feeder has too many switches for the exact model.
    net = with_curve([0.0, 10.0], [4.0, 0.0], 0j)
    for bus in pp.create_buses(net, 40, net.bus.vn_kv[0]).tolist():
        switched_line(net, bus - 1, bus), load(net, bus, 0.5, 0.25)
    plan = run_blackstart(net, operations_per_period=1, periods=1)
    assert plan.ac_feasible and plan.objective == pytest.approx(4)


def test_the_search_adds_up_the_curves_of_a_busbar():
    net = with_curve([0.0, 10.0], [4.0, 0.0], 1 + 0j)
    net.gen = net.gen.loc[[0, 0]].reset_index(drop=True)
    case = read_case(net, Options(operations_per_period=1))
    curve = pooled_by_node(case.limits.in_period(1), case.grid.units, np.array([True, True])).curve[0]
    assert case.base_mva == 1 and curve.at(np.array(10.0)) == pytest.approx((-2, 2 * (4 - 0.4 * 5)))


def test_a_curve_that_the_saved_state_breaks_is_an_inherited_limit():
    net = with_curve([0.0, 10.0], [4.0, 0.0], 5 + 2.5j)  # at 5 MW, the curve allows 2 Mvar
    net.gen["slack"] = True
    pp.create_bus(net, net.bus.vn_kv[0]), switched_line(net, 1, 2, kind="CB")
    plan = run_blackstart(net, outage="local", damaged={"line": [1]})
    assert plan.ac_feasible and plan.periods.served_mw.iloc[-1] == pytest.approx(5)
    assert "gen 0 already breaks a limit in the saved state" in " ".join(plan.assumptions)


def test_a_curve_is_audited_saved_and_read_from_pandapowers_objects(tmp_path):
    net = with_curve([0.0, 10.0], [4.0, 0.0], 5 + 2.5j)
    audit = check_plan(net, pd.DataFrame({"period": [1], "element_type": "line", "element": 0}))
    assert audit.violations[["quantity", "limit"]].to_numpy().tolist() == [["q_mvar", pytest.approx(2, rel=1e-3)]]
    run_blackstart(net).save(tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json").replan(0).objective == pytest.approx(40 / 9, rel=2e-3)
    del net["q_capability_curve_table"]
    assert run_blackstart(net).objective == pytest.approx(40 / 9, rel=2e-3)
    net.gen["reactive_capability_curve"] = False
    assert "curve of gen 0 is not used" in notes(net)


def test_a_curve_with_a_gap_is_refused():
    net = with_curve([0.0, 10.0], [4.0, 0.0], 5 + 2.5j)
    net.q_capability_curve_table.loc[1, "q_max_mvar"] = np.nan
    with pytest.raises(InputError, match="curve 7 has a gap"):
        run_blackstart(net)


def weak_substation():
    net = buses(6)
    net.bus["vn_kv"] = [110.0, 110.0, 20.0, 10.0, 10.0, 0.4]
    pp.create_switch(net, 0, 1, "b", z_ohm=40.0)
    pp.create_transformer3w(net, 1, 2, 3, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w[["pfe_kw", "i0_percent"]] = 900.0, 9.0
    line(net, 3, 4, r=3.0, temperature_degree_celsius=90.0, alpha=0.004)
    pp.create_transformer_from_parameters(net, 4, 5, 3, 10, 0.4, 2, 12, 200, 20)
    unit(net, 0, 100)
    load(net, 5, 0.3, 0.1, const_z_p_percent=15.0)
    return net


@pytest.mark.parametrize(
    "stored",
    [
        {"consider_line_temperature": True},
        {"trafo_model": "pi"},
        {"trafo3w_losses": "lv"},
        {"switch_rx_ratio": 0.01},
        {"voltage_depend_loads": False},
    ],
    ids=lambda stored: next(iter(stored)),
)
def test_a_stored_option_that_changes_the_physics_is_followed(stored):
    def voltages(**options):
        net = weak_substation()
        net.gen["slack"] = True
        pp.runpp(net, numba=False, **options)
        return net.res_bus.vm_pu.tolist()

    net = weak_substation()
    pp.set_user_pf_options(net, **stored)
    plan, right = run_blackstart(net, periods=1), pytest.approx(voltages(**stored), abs=1e-7)
    assert voltages() != right
    assert plan.tables["res_bus_blackstart"].vm_pu.tolist() == right
    assert solved(plan, 1).res_bus.vm_pu.tolist() == right
    assert f"are followed in {next(iter(stored))}=" in " ".join(plan.assumptions)


def test_a_hot_line_carries_less_in_the_linear_model_too():
    # 4 ohms become 4.96 at 80 degrees, and 0.1 pu may drop.
    net = chain([3.0], r=4.0, temperature_degree_celsius=80.0, alpha=0.004)
    pp.set_user_pf_options(net, consider_line_temperature=True)
    plan = run_blackstart(net)
    assert (plan.linear_objective, plan.objective) == pytest.approx((10 / 4.96, 9 / 4.96), rel=1e-3)


def test_other_stored_options_are_named_unless_they_only_steer_the_solver():
    net = weak_substation()
    pp.set_user_pf_options(net, tdpf=True, trafo_loading="power", distributed_slack=False, algorithm="bfsw")
    said = notes(net)
    assert "do not follow the net's user_pf_options in tdpf=True, trafo_loading='power'." in said
    assert "temperature_degree_celsius of line 0 is not used" in said
    net.line["temperature_degree_celsius"] = np.nan
    pp.set_user_pf_options(net, consider_line_temperature=True)
    with pytest.raises(InputError, match=r"line\.temperature_degree_celsius, row 0"):
        run_blackstart(net)


@pytest.mark.parametrize("column", ["tap_changer_type", "tap_side", "tap_neutral", "tap_step_percent", None])
def test_a_tap_is_named_just_where_runpp_passes_over_it(column):
    net = buses(2)
    net.bus["vn_kv"] = [110.0, 20.0]
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=-2)
    unit(net, 0, 9)
    load(net, 1, 0.01)
    if column:
        net.trafo[column] = None if net.trafo[column].dtype == object else np.nan
    plan = run_blackstart(net)
    is_named = any("tap_pos of trafo 0 has no effect" in note and column in note for note in plan.assumptions)
    assert is_named == (solved(plan, 1).res_bus.vm_pu[1] < 1.001) == (column is not None)


def test_other_data_without_effect_is_named():
    net = chain([1.0, 1.0])
    pp.create_switch(net, 1, 1, "l", z_ohm=5.0)
    pp.create_switch(net, 2, pp.create_bus(net, 10.0), "b", in_ka=0.01)
    net.gen["max_vm_pu"], net["blackstart_notes"] = 1.01, ["The table areas is passed over."]
    said = notes(net)
    for words in ("z_ohm of switch 0 has no effect", "in_ka of switch 1 is not", "max_vm_pu of gen 0", "table areas"):
        assert words in said


@pytest.mark.parametrize("sgen_mw", [0.0, 0.7, 2.5, 2.3])
@pytest.mark.parametrize("coupled", [False, True])
def test_loads_of_mixed_zip_shares_draw_what_each_would(coupled, sgen_mw):
    net = chain([1.0], r=4.0, x=2.0)
    at = pp.create_bus(net, 10.0) if coupled else 1
    if coupled:
        pp.create_switch(net, 1, at, "b")
    load(net, at, 0.3, 0.2, const_z_p_percent=100.0, const_i_q_percent=60.0)
    load(net, 1, 1.0, -0.1, const_i_p_percent=50.0, const_z_q_percent=30.0)
    pp.create_sgen(net, 1, sgen_mw, min_p_mw=sgen_mw, max_p_mw=sgen_mw)
    net.gen["min_p_mw"] = -9.0
    before = copy.deepcopy(net)
    rows = [("gen", 0, np.nan), ("line", 0, np.nan), ("sgen", 0, sgen_mw)]
    plan = check_plan(
        net, pd.DataFrame(rows, columns=["element_type", "element", "p_mw"]).assign(period=1), use_der=True
    )

    voltage = 1 + 0j
    for _ in range(60):
        v = abs(voltage)
        power = 1 + 0.3 * v**2 + 0.5 + 0.5 * v - sgen_mw + 1j * (0.2 * (0.4 + 0.6 * v) - 0.1 * (0.7 + 0.3 * v**2))
        current = np.conj(power / voltage)
        voltage = 1 - (0.04 + 0.02j) * current
    assert plan.tables["res_gen_blackstart"].p_mw.item() == pytest.approx(current.real, abs=1e-6)
    assert solved(plan, 1).res_bus.vm_pu[1] == pytest.approx(abs(voltage), abs=1e-7)
    assert "ZIP shares of the total" in " ".join(plan.assumptions)
    plan.apply(net, 1)
    plan.restore(net)
    assert_same_inputs(net, before)


@pytest.mark.parametrize("dtype", [object, "Float64", "string"])
def test_columns_of_any_type_give_the_plain_nets_plan(dtype):
    net = weak_substation()
    net.gen["black_start"] = False
    pp.create_storage(net, 0, 0.0, 99.0, soc_percent=50, min_p_mw=-9.0, black_start=True)
    pp.create_shunt(net, 4, 0.1)
    plain = run_blackstart(net, write_to_net=False).objective
    for table in ("bus", "line", "trafo", "trafo3w", "load", "gen", "storage", "switch", "shunt"):
        numbers = net[table].select_dtypes("float64").columns
        net[table][numbers] = net[table][numbers].astype(dtype)
        for flag in net[table].select_dtypes("bool"):
            net[table][flag] = net[table][flag].astype(object if dtype is object else "boolean")
    plan = run_blackstart(net)
    assert plain > 0 and plan.objective == pytest.approx(plain) and solved(plan, plan.n_periods).converged


def test_a_stand_in_goes_into_an_empty_table_with_columns_of_objects():
    net = chain([1.0])
    net.gen = net.gen.iloc[:0].astype({"max_p_mw": object}).assign(min_p_mw=None)
    pp.create_storage(net, 0, 0.0, 9.0, soc_percent=50, min_p_mw=-2.0, black_start=True)
    assert run_blackstart(net).objective == pytest.approx(1)


def test_an_exception_in_runpp_is_no_divergence(monkeypatch):
    def broken(*_, **__):
        raise TypeError("bad operand")

    monkeypatch.setattr(pp, "runpp", broken)
    with pytest.raises(InputError, match=r"runpp fails on the stages \(TypeError: bad operand\)"):
        run_blackstart(chain([1.0]))
