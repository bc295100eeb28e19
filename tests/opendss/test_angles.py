"""Angles drive current wherever a loop or two grid connections run closed. runpp and OpenDSS give the right values."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers.dss_circuits import BASES, SOURCE, largest_difference, loadings, solved, written

from pp_blackstart import read_net, run_blackstart


def as_saved(net):
    return run_blackstart(net, outage="local", unbalanced=True)


def two_transformers(groups, shifts, va_degree=None):
    """Both feed a 20 kV line from one end each: from one 110 kV bus, or from two if the second has an angle."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110.0, 20.0, 20.0, 110.0], in_service=[True, True, True, va_degree is not None])
    pp.create_ext_grid(net, 0, va_degree=10.0)
    if va_degree is not None:
        pp.create_ext_grid(net, 3, va_degree=va_degree)
    for high, low, group, shift in zip((0, 0 if va_degree is None else 3), (1, 2), groups, shifts, strict=True):
        pp.create_transformer_from_parameters(net, high, low, 40, 110, 20, 0.3, 12, 0, 0, shift, vector_group=group)
    pp.create_line_from_parameters(net, 1, 2, 40.0, 0.3, 0.35, 0.0, 0.4)
    pp.create_load(net, 2, 2.0, 0.5)
    return net


@pytest.mark.parametrize(
    ("groups", "shifts", "va_degree"),
    [
        (("Dyn5", "Dyn5"), (150, 150), 4.0),
        (("Dyn5", "YNyn0"), (150, 0), -137.0),
        (("Dyn5", "YNyn0"), (0, 0), 13.0),  # the net leaves the shift of the vector group out
        (("YNyn0", "YNyn0"), (0, 7), 10.0),
        (("YNyn0", "YNyn0"), (0, 7), None),  # a phase shifter in a loop
        (("Dyn5", "Dyn5"), (146, 155), None),
        (("YNyn", "YNyn"), (0, -30), None),
        (("Dyn1", "YNyn0"), (30, 0), None),
    ],
)
def test_opendss_finds_the_currents_of_runpp(groups, shifts, va_degree):
    net = two_transformers(groups, shifts, va_degree)
    pp.runpp(right := copy.deepcopy(net), calculate_voltage_angles=True, init="dc", numba=False)
    assert right.res_line.loading_percent[0] > 5
    net.line["max_loading_percent"] = 3.0  # our own power flow must find the saved overload too, for it to be inherited
    tables = as_saved(net).tables
    for table in ("line", "trafo"):
        seen = tables[f"res_{table}_blackstart"].query("period == 1").loading_percent
        assert seen.tolist() == pytest.approx(right[f"res_{table}"].loading_percent.tolist(), rel=2e-3)


def test_vector_groups_that_clash_count_though_the_shifts_are_left_out():
    plan = as_saved(two_transformers(("Dyn1", "YNyn0"), (0, 0)))
    pp.runpp(right := two_transformers(("Dyn1", "YNyn0"), (30, 0)), init="dc", numba=False)
    seen = plan.tables["res_line_blackstart"].query("period == 1").loading_percent
    assert seen.item() == pytest.approx(right.res_line.loading_percent[0], rel=2e-3)


SECOND_SOURCE = (
    "New Vsource.East bus1=east basekv=12.47 pu=1.02 angle=-3 MVAsc3=500 MVAsc1=500\n"
    "New Line.East bus1=east bus2=fork linecode=pole length=6 units=km\n"
)
LOOP = (
    "New Transformer.Y buses=[fork low] kvs=[12.47 4.16] kvas=[500 500] xhl=6\n"
    "New Transformer.D buses=[head far] conns=[delta wye] kvs=[12.47 4.16] kvas=[9000 9000] xhl=6\n"
    "New Line.East bus1=far bus2=low linecode=pole length=3 units=km\n"
)


@pytest.mark.parametrize("lines", [SECOND_SOURCE, LOOP], ids=["two sources", "a loop"])
def test_a_feeder_keeps_its_angles_there_and_back(lines, tmp_path):
    path = written(tmp_path, f"{SOURCE}{lines}New Load.L bus1=fork kv=12.47 kw=100\n{BASES}")
    net, right = read_net(path), loadings(solved(path))["line.east"]
    plan = as_saved(net)
    pp.runpp(net, numba=False)
    assert right > 20 and net.res_line.loading_percent[1] == pytest.approx(right, rel=0.1)
    assert plan.tables["res_line_blackstart"].loading_percent.iloc[-1] == pytest.approx(right, rel=1e-3)
    assert loadings(solved(path, plan.to_dss(1)))["line.east"] == pytest.approx(right, rel=1e-3)


def test_the_shift_is_that_of_the_windings_though_a_loop_pulls_the_angles_together(tmp_path):
    tight = LOOP.replace("length=3", "length=0.001")
    assert read_net(written(tmp_path, SOURCE + tight + BASES)).trafo.shift_degree.tolist() == [0, 30]


def test_to_dss_has_the_angles_that_the_net_is_given(tmp_path):
    path = written(tmp_path, f"{SOURCE}{SECOND_SOURCE}New Line.West bus1=fork bus2=west length=9\n{BASES}")
    net = read_net(path)
    net.ext_grid["va_degree"] = [20.0, 22.0]
    pp.create_ext_grid(net, net.bus.index[net.bus.name == "west"][0], 1.02, 19.0)
    plan = as_saved(net)
    dss, ours = solved(path, plan.to_dss(1)), plan.tables["res_line_blackstart"].query("period == 1").loading_percent
    assert largest_difference(dss, net, plan) < 1e-4 and ours.max() > 20
    assert np.allclose(list(loadings(dss).values()), ours, rtol=1e-3)


def test_to_dss_has_the_q_with_which_a_gen_holds_its_voltage(tmp_path):
    path = written(tmp_path, f"{SOURCE}New Load.L bus1=fork kv=12.47 kw=2000 kvar=1000\n{BASES}")
    net = read_net(path)
    fork = net.bus.index[net.bus.name == "fork"][0]
    pp.create_gen(net, fork, 0.1, vm_pu=1.0, min_q_mvar=-9, max_q_mvar=9)
    plan = as_saved(net)
    assert plan.tables["res_bus_blackstart"].query("period == 1 and bus == @fork").vm_pu.item() == pytest.approx(1)
    assert largest_difference(solved(path, plan.to_dss(1)), net, plan) < 1e-4
