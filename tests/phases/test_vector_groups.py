"""Transformers that pandapower describes by a vector group, against two engines that know such groups."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers.unbalanced_nets import cable, on_phase

from pp_blackstart import InputError, run_blackstart

pytest.importorskip("opendssdirect")

VOLTAGES = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]
KW = np.array([60.0, 20.0, 5.0])
# Of `substation`.
LINE_OHM, LINE_ZERO_OHM, TRANSFORMER_PU = 30 * (0.3 + 0.08j), 30 * (1.2 + 0.3j), 0.01 + (0.04**2 - 0.01**2) ** 0.5 * 1j


def substation(group, clock, **columns):
    """A 20 kV line, a transformer of 250 kVA, and a cable to a load that differs by phase."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 4, [20, 20, 0.4, 0.4], min_vm_pu=0.5, max_vm_pu=1.5, max_unbalance_percent=50.0)
    pp.create_ext_grid(net, 0, s_sc_max_mva=1e9, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    cable(net, 0, 1, km=30)
    zero_sequence = {
        "vk0_percent": 4.0,
        "vkr0_percent": 1.0,
        "mag0_percent": 1e9,
        "mag0_rx": 0.0,
        "si0_hv_partial": 0.5,
    }
    columns = {"shift_degree": 30 * clock, "vector_group": group, **zero_sequence, **columns}
    pp.create_transformer_from_parameters(net, 1, 2, 0.25, 20, 0.4, 1.0, 4.0, 0.0, 0.0, **columns)
    cable(net, 2, 3, km=0.03, max_i_ka=0.5)
    return net


def as_saved(net):
    plan = run_blackstart(net, outage="local", unbalanced=True)
    return {name: table.query("period == 1") for name, table in plan.tables.items()}


def in_power_grid_model(high, low, clock):
    from power_grid_model import PowerGridModel, WindingType, initialize_array

    def table(kind, ids, **columns):
        rows = initialize_array("input", kind, len(ids))
        for name, values in {"id": ids, **columns}.items():
            rows[name] = values
        return rows

    windings = {"d": "delta", "y": "wye", "yn": "wye_n", "z": "zigzag", "zn": "zigzag_n"}
    on, km = {"from_status": 1, "to_status": 1}, np.array([30, 0.03])
    per_line = {"r1": 0.3 * km, "x1": 0.08 * km, "r0": 1.2 * km, "x0": 0.3 * km, "c1": 0, "c0": 0, "tan1": 0, "tan0": 0}
    rating = {"u1": 20e3, "u2": 400, "sn": 250e3, "uk": 0.04, "pk": 2500, "i0": 0, "p0": 0}
    no_taps = dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0)
    group = {"winding_from": WindingType[windings[high]], "winding_to": WindingType[windings[low]], "clock": clock}
    model = PowerGridModel(
        {
            "node": table("node", range(4), u_rated=[20e3, 20e3, 400, 400]),
            "line": table("line", [10, 11], from_node=[0, 2], to_node=[1, 3], **on, **per_line),
            "transformer": table("transformer", [20], from_node=1, to_node=2, **on, **rating, **no_taps, **group),
            "source": table("source", [30], node=0, status=1, u_ref=1.0, sk=1e15),
            "asym_load": table("asym_load", [40], node=3, status=1, type=0, p_specified=1e3 * KW, q_specified=300 * KW),
        }
    )
    return model.calculate_power_flow(symmetric=False, error_tolerance=1e-10)


def with_the_load(net):
    for phase, kw in zip("abc", KW, strict=True):
        on_phase(net, 3, phase, kw, 0.3 * kw)
    return net


@pytest.mark.parametrize(
    ("high", "low", "clock"),
    [
        ("d", "yn", 1),
        ("d", "yn", 5),
        ("d", "yn", 7),
        ("d", "yn", 11),
        ("yn", "yn", 0),
        ("yn", "yn", 6),
        ("yn", "yn", 4),
        ("y", "zn", 5),
    ],
)
def test_a_vector_group_agrees_with_power_grid_model(high, low, clock):
    # It gives a zigzag a tenth of the positive sequence's impedance.
    zero_sequence = {"vk0_percent": 0.4, "vkr0_percent": 0.1} if low == "zn" else {}
    ours = as_saved(with_the_load(substation(high.upper() + low, clock, **zero_sequence)))
    theirs = in_power_grid_model(high, low, clock)
    assert ours["res_bus_blackstart"][VOLTAGES].to_numpy() == pytest.approx(theirs["node"]["u_pu"], abs=2e-6)
    given = ours["res_ext_grid_blackstart"][["p_a_mw", "p_b_mw", "p_c_mw"]].to_numpy()
    assert given == pytest.approx(theirs["source"]["p"] / 1e6, abs=1e-6)


@pytest.mark.parametrize(("group", "clock"), [("Dyn", 5), ("YNyn", 0)])
def test_a_zero_sequence_impedance_of_its_own_agrees_with_runpp_3ph(group, clock):
    net = with_the_load(substation(group, clock, vk0_percent=2.5, vkr0_percent=0.8))
    theirs = copy.deepcopy(net)
    pp.runpp_3ph(theirs, tolerance_mva=1e-10)
    ours = as_saved(net)["res_bus_blackstart"]
    assert ours[VOLTAGES].to_numpy() == pytest.approx(theirs.res_bus_3ph[VOLTAGES].to_numpy(), abs=1e-5)
    assert ours.unbalance_percent.to_numpy() == pytest.approx(theirs.res_bus_3ph.unbalance_percent, abs=1e-3)


@pytest.mark.parametrize(
    ("group", "clock"), [("Dd", 0), ("Yy", 0), ("YNd", 5), ("Yd", 1), ("Dy", 11), ("Yyn", 0), ("YNyn", 0), ("Dyn", 5)]
)
def test_a_symmetric_load_behind_any_group_has_the_voltage_of_runpp(group, clock):
    net = substation(group, clock, mag0_percent=1000.0, vk0_percent=3.0)
    pp.create_load(net, 3, 0.15, 0.05)
    on_phase(net, 0, "a", 1.0)  # so that the phases are worked out one by one
    ours = as_saved(net)["res_bus_blackstart"]
    pp.runpp(net)
    assert ours[VOLTAGES].to_numpy() == pytest.approx(np.tile(net.res_bus.vm_pu, (3, 1)).T, abs=1e-5)


def test_a_load_between_two_phases_behind_a_dd_transformer_takes_from_those_two():
    net = substation("Dd", 0)
    pp.create_asymmetric_load(net, 3, p_a_mw=0.003, type="delta")
    line = as_saved(net)["res_line_blackstart"].iloc[0]
    assert [line.i_a_from_ka, line.i_b_from_ka, line.i_c_from_ka] == pytest.approx([0.003 / 20] * 2 + [0], abs=1e-6)


def test_a_load_to_the_earth_behind_an_unearthed_winding_stays_dark():
    net = substation("Dd", 0)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    on_phase(net, 3, "a", 10.0, discrete=True)
    plan = run_blackstart(net, unbalanced=True)
    assert plan.objective == 0 and plan.ac_feasible


def test_a_missing_group_is_assumed_and_a_wrong_one_is_refused():
    net = with_the_load(substation(None, 5, vk0_percent=np.nan))
    summary = " ".join(str(run_blackstart(net, unbalanced=True)).split())
    assert "no vector_group, and is taken for Dyn" in summary and "takes vk_percent and vkr_percent" in summary
    net.trafo["vector_group"] = "star"
    with pytest.raises(InputError, match="vector_group"):
        run_blackstart(net, unbalanced=True)


def by_symmetrical_components(kv, positive_ohm, zero_ohm, kw):
    """The three voltages in kV, with a load of constant power from phase a to the earth."""
    source = 1e3 * kv / 3**0.5 * np.exp(-2j * np.pi / 3 * np.arange(3))
    volts = source
    for _ in range(100):
        volts = source - np.conj(1e3 * kw / volts[0]) * ((zero_ohm - positive_ohm) / 3 + np.array([positive_ohm, 0, 0]))
    return np.abs(volts) * 3**0.5 / 1e3


@pytest.mark.parametrize(("group", "clock"), [("Dyn", 5), ("Yzn", 5), ("Yyn", 0), ("YNyn", 0)])
def test_a_neutral_earthing_impedance_counts_three_times_in_the_zero_sequence(group, clock):
    """In ohms at the low side of a transformer of 21/0.4 kV. With YNyn, the impedance earths the high side."""
    neutral, referred = 0.2 + 0.3j, (0.4 / 21) ** 2
    net = substation(group, clock, mag0_percent=300.0)
    given = neutral / referred if group == "YNyn" else neutral
    net.trafo[["vn_hv_kv", "rn_ohm", "xn_ohm"]] = 21.0, given.real, given.imag
    on_phase(net, 2, "a", 10.0)
    own = TRANSFORMER_PU * 0.4**2 / 0.25
    zero = {"Yyn": 4 * own, "YNyn": own + LINE_ZERO_OHM * referred}.get(group, own) + 3 * neutral
    expected = by_symmetrical_components(20 * 0.4 / 21, own + LINE_OHM * referred, zero, 10.0) / 0.4
    assert as_saved(net)["res_bus_blackstart"][VOLTAGES].to_numpy()[2] == pytest.approx(expected, abs=2e-5)


def test_an_earthing_transformer_takes_its_current_through_the_neutral_resistor():
    net = substation("YNd", 5)
    net.trafo["rn_ohm"] = 40.0
    on_phase(net, 1, "a", 300.0)
    zero = 1 / (1 / LINE_ZERO_OHM + 1 / (TRANSFORMER_PU * 20**2 / 0.25 + 3 * 40))
    expected = by_symmetrical_components(20, LINE_OHM, zero, 300.0) / 20
    assert as_saved(net)["res_bus_blackstart"][VOLTAGES].to_numpy()[1] == pytest.approx(expected, abs=2e-5)


def test_the_columns_of_runpp_3ph_that_are_not_followed_are_named():
    def assumptions(net):
        return " ".join(run_blackstart(net, unbalanced=True, ac="off").assumptions)

    net = substation("Dd", 0)
    net.trafo["xn_ohm"] = 0.3
    pp.create_impedance(net, 3, pp.create_bus(net, 0.4), 0.01, 0.01, 1.0, rft0_pu=0.02, xft0_pu=0.02)
    net.impedance[["bf0_pu", "xtf0_pu"]] = 0.1, 0.03
    columns = ["xn_ohm of trafo 0 are not used", "x0x_max", "si0_hv_partial", "mag0_rx", "bf0_pu", "xtf0_pu"]
    named = assumptions(net)
    assert [column for column in columns if column not in named] == []
    net.trafo[["xn_ohm", "si0_hv_partial", "mag0_percent"]] = net.ext_grid[["x0x_max", "r0x0_max"]] = np.nan
    net.impedance[["bf0_pu", "xtf0_pu"]] = 0.0, 0.02
    named = assumptions(net)
    assert [column for column in columns if column in named] == []
