"""Odd input works, bad input is named, and the user's net stays whole."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import buses, chain, graph, load, mark, solved, unit
from helpers.stage_checks import assert_same_inputs

from pp_blackstart import BlackstartError, InputError, run_blackstart
from pp_blackstart.stages import power_flow


def put(table, column, values):
    def change(net):
        net[table][column] = values

    return change


def feeder():
    net = chain([1, 2], r=0.5, x=0.5)
    pp.create_switch(net, 1, 1, "l")
    return net


def stale_results(net):
    net.gen["slack"] = True
    pp.runpp(net, numba=False)
    net.res_bus["vm_pu"] = 7.0


ODD = {
    "zero length": put("line", "length_km", [1.0, 0.0]),
    "a millimetre": put("line", "length_km", [1.0, 1e-6]),
    "a micrometre": put("line", "length_km", [1e-9, 1.0]),
    "no ratings": put("line", "max_i_ka", [np.nan, 0.0]),
    "flags as floats": put("line", "in_service", [1.0, 1.0]),
    "flags as objects": put("bus", "in_service", pd.Series([True, "TRUE", 1], dtype=object)),
    "flags with gaps": put("load", "in_service", pd.array([True, None], dtype="boolean")),
    "switches as integers": put("switch", "closed", [0]),
    "slack as object": put("gen", "slack", pd.Series([None], dtype=object)),
    "empty cells": lambda net: [put("load", name, [None, np.nan])(net) for name in ("weight", "min_share", "scaling")],
    "numbers as text": put("load", "weight", ["1", " 1.0 "]),
    "numbers as objects": lambda net: [
        put(*key, net[key[0]][key[1]].astype(object))(net)
        for key in (("load", "p_mw"), ("line", "length_km"), ("bus", "vn_kv"))
    ],
    "gen without a setpoint": lambda net: (put("gen", "vm_pu", np.nan)(net), put("gen", "p_mw", np.nan)(net)),
    "filler voltage limits": lambda net: pp.create_bus(net, 10.0, min_vm_pu=0.95, max_vm_pu=1.05),
    "stored options": lambda net: pp.set_user_pf_options(net, algorithm="bfsw", distributed_slack=True, init="results"),
    "stale results": stale_results,
    "a second run": lambda net: run_blackstart(net, periods=5),
    "a part with no unit": lambda net: load(net, pp.create_bus(net, 10.0), 4.0),
    "no demand where out of service": lambda net: load(net, 1, np.nan, in_service=False),
    "no data where out of service": lambda net: pp.create_line_from_parameters(
        net, 0, 2, 0.0, np.nan, 1, 1, 1, in_service=False
    ),
    "a line from a bus to itself": lambda net: pp.create_line_from_parameters(net, 1, 1, 1, 1, 1, 0, 1),
    "no names": lambda net: [net[table].pop("name") for table in ("line", "load")],
}


@pytest.mark.parametrize("name", ODD)
def test_odd_input_gives_the_clean_plan(name):
    net = feeder()
    ODD[name](net)
    before = copy.deepcopy(net)
    plan = run_blackstart(net, lines_per_period=1)
    assert plan.ac_feasible and plan.periods.served_mw.tolist() == pytest.approx([1, 3])
    assert solved(plan, 2).res_load.p_mw.sum() == pytest.approx(3)
    assert net.res_bus_blackstart.period.max() == 2
    assert_same_inputs(net, before)
    plan.apply(net, 1)
    plan.restore(net)
    assert_same_inputs(net, before)


def one_bus():
    net = buses(1)
    unit(net, 0, 1.0)
    load(net, 0, 2.0)
    return net


def all_damaged():
    net = feeder()
    net.line["in_service"] = False
    return net


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"gap": 0.0}, {"switches_per_period": 1}])
@pytest.mark.parametrize(("make", "value"), [(one_bus, 1), (all_damaged, 0), (lambda: graph([(0, 1)], {0: 1}, {}), 0)])
def test_trivial_nets(make, value, options):
    plan = run_blackstart(make(), **options)
    assert (plan.n_periods, plan.objective, plan.gap, plan.ac_feasible) == (1, pytest.approx(value), 0, True)
    assert "Restoration plan" in str(plan)


def test_a_net_in_the_format_of_pandapower_2():
    net = feeder()
    net.version = net.format_version = "2.14.0"
    net.load = net.load.drop(columns=[name for name in net.load if name.startswith("const_")])
    net.load["const_z_percent"] = net.load["const_i_percent"] = 0.0
    for name in ("bus_dc", "line_dc", "vsc", "ssc"):
        del net[name]
    net.bus_geodata = pd.DataFrame({"x": [0.0, 1, 2], "y": 0.0, "coords": None})
    plan = run_blackstart(net, lines_per_period=1)
    assert plan.objective == pytest.approx(4) and solved(plan, 2).converged


def test_damaged_branches_are_counted_and_used_only_on_request():
    assert "line 0 and line 1 are out of service, and left out as damaged" in str(run_blackstart(all_damaged()))
    assert run_blackstart(all_damaged(), use_out_of_service=True).objective == pytest.approx(4)


def test_a_setpoint_outside_its_limits_is_moved_with_a_note():
    net = feeder()
    net.gen["vm_pu"], net.bus["max_vm_pu"] = 1.2, 1.04
    plan = run_blackstart(net)
    assert solved(plan, 1).res_bus.vm_pu[0] == pytest.approx(1.04) and "gen 0 to 1.04 pu" in " ".join(plan.assumptions)


def test_all_faults_come_at_once_with_table_column_and_rows():
    net = chain([1, 2, 3, 4], unit_mw=1)
    net.load["p_mw"], net.load["weight"] = [np.nan, np.inf, 1, 1], [1, 1, -1, "high"]
    load(net, 0, 5.0, min_share=0.5)
    mark(net, "gen", 0, min_q_mvar=1.0, max_q_mvar=0.5)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [0.9, 1.0, 0.9, 0.9, 0.9], [1.1, 0.95, 1.1, 1.1, 1.1]
    net.line.loc[3, "to_bus"] = 77
    before = copy.deepcopy(net)
    with pytest.raises(InputError) as caught:
        run_blackstart(net, lines_per_period=0, ac="maybe")
    assert {(fault.table, fault.column, fault.rows) for fault in caught.value.faults} == {
        ("options", "lines_per_period", ()),
        ("options", "ac", ()),
        ("load", "p_mw", (0, 1)),
        ("load", "weight", (2,)),
        ("load", "weight", (3,)),
        ("load", "min_share", (4,)),
        ("gen", "min_q_mvar", (0,)),
        ("bus", "min_vm_pu", (1,)),
        ("line", "to_bus", (3,)),
    }
    assert all(fault.remedy in str(caught.value) for fault in caught.value.faults)
    assert_same_inputs(net, before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lines_per_period": [1, 1, 1], "periods": 2}, "3 entries for 2 periods"),
        ({"lines_per_period": 1.5}, "whole number"),
        ({"lines_per_period": 1, "switches_per_period": 1}, "together"),
        ({"line_per_period": 1}, "Did you mean lines_per_period"),
        ({"gap": 5}, "0.01 for 1 %"),
        ({"periods": 10**9}, "size limit"),
        ({"profiles": {("load", "p_mw"): pd.DataFrame({7: [1.0]})}}, "no index of net.load"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(BlackstartError, match=message):
        run_blackstart(feeder(), **options)


def test_no_unit_and_no_net():
    net = feeder()
    net.gen["in_service"] = False
    with pytest.raises(InputError, match="no black-start unit"):
        run_blackstart(net)
    with pytest.raises(InputError, match="not a pandapower net"):
        run_blackstart("net.json")


def test_a_horizon_past_the_size_limit_is_refused_whatever_causes_it():
    net = feeder()
    mark(net, "line", 0, available_from=500_000)
    with pytest.raises(InputError, match="size limit"):
        run_blackstart(net)


def test_an_interrupt_leaves_the_net_as_it_was(monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    net = feeder()
    before = copy.deepcopy(net)
    monkeypatch.setattr(power_flow.pp, "runpp", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run_blackstart(net)
    assert set(net) == set(before)
    assert_same_inputs(net, before)
