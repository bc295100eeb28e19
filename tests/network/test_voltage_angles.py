"""Angles drive a current wherever a loop or two grid connections run closed. Plain runpp gives the right values."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import buses, line, load, unit
from helpers.switch_states import switched_line

from pp_blackstart import check_plan, run_blackstart


def with_angles(net):
    """Solve a net with runpp's own defaults, whatever options a stage has stored."""
    net = copy.deepcopy(net)
    net.user_pf_options = {}
    pp.runpp(net, numba=False)
    return net


def between_two_grids(degrees, is_closed):
    """Grid, bus 1 and grid in a row, by lines of 1 + 1j ohm and 4 MVA. The second line may be open at bus 1."""
    net = buses(3)
    pp.create_ext_grid(net, 0)
    pp.create_ext_grid(net, 2, va_degree=degrees)
    switched_line(net, 0, 1, r=1, x=1, mva=4)
    switched_line(net, 1, 2, closed=is_closed, r=1, x=1, mva=4)
    load(net, 1, 1.0)
    return net


def with_a_phase_shifter(degrees, grid):
    """Two transformers feed a closed ring, and one of them shifts by `degrees` more than the other."""
    net = buses(4)
    pp.create_switch(net, 0, line(net, 0, 1), "l")
    for lv, shift in ((2, 150), (3, 150 + degrees)):
        pp.create_transformer_from_parameters(net, 1, lv, 4, 10, 10, 1, 6, 0, 0, shift_degree=shift)
    line(net, 2, 3, r=0.5, x=0.5)
    pp.create_ext_grid(net, 0) if grid else unit(net, 0, 100)
    load(net, 2, 10.0 - 8 * grid)
    return net


@pytest.mark.parametrize("net", [between_two_grids(-4, True), with_a_phase_shifter(3, grid=True)])
def test_the_tables_of_a_meshed_net_are_those_of_runpp(net):
    plan, solved = run_blackstart(net, outage="local", write_to_net=False), with_angles(net)
    lines = plan.tables["res_line_blackstart"].query("period == 1")
    assert lines.p_mw.tolist() == pytest.approx(solved.res_line.p_from_mw.tolist(), abs=1e-5)
    assert lines.p_linear_mw.tolist() == pytest.approx(lines.p_mw.tolist(), abs=0.15)
    assert np.abs(solved.res_line.p_from_mw).max() > 1.5  # more than the load alone would draw


@pytest.mark.parametrize(("degrees", "holds"), [(0, True), (10, False)])
def test_an_audit_finds_the_current_of_a_loop_that_is_closed_for_a_moment(degrees, holds):
    """Ten degrees put 10 kV x 0.174 across 2.83 ohm, which is 6.2 MVA."""
    rows = pd.DataFrame({"period": 1, "action": ["close", "open"], "element_type": "switch", "element": [1, 0]})
    audit = check_plan(between_two_grids(degrees, False), rows, outage="local")
    assert audit.ac_feasible == holds
    if not holds:
        solved = with_angles(between_two_grids(degrees, True))
        assert audit.violations.value.tolist() == pytest.approx(solved.res_line.loading_percent.tolist(), rel=1e-5)
        assert audit.violations.step.tolist() == [1, 1]


def test_a_fault_that_the_angle_turns_into_an_overload_is_no_pass():
    net = between_two_grids(4, True)
    pp.create_bus(net, 10.0)
    switched_line(net, 1, 3, kind="CB")
    pp.create_sgen(net, 3, 3.0)  # it holds the current from the second grid back, until it trips
    net.line.loc[1, "max_i_ka"] *= 0.6
    plan = run_blackstart(net, outage="local", damaged={"line": [2]})
    before, after = (with_angles(one).res_line.loading_percent[1] for one in (net, plan.stage(1)))
    assert before < 100 < after and not plan.ac_feasible
    assert plan.violations.query("element == 1").value.tolist() == pytest.approx([after])


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_black_start_leaves_room_for_the_current_round_a_loop(method):
    plans = [
        run_blackstart(with_a_phase_shifter(degrees, grid=False), switches_per_period=1, periods=1, method=method)
        for degrees in (0, 2)
    ]
    for plan in plans:
        assert plan.ac_feasible and plan.objective <= plan.bound < 1.05 * plan.objective
        assert with_angles(plan.stage(1)).res_trafo.loading_percent.max() == pytest.approx(100, abs=0.2)
    assert plans[1].objective < 0.85 * plans[0].objective


@pytest.mark.parametrize("degrees", [5, 10])
def test_a_loop_is_opened_if_its_own_current_is_in_the_way_of_a_resupply(degrees):
    """The angle overloads the way from one grid to the other. Once that is open, either can take bus 3 as well."""
    net = buses(4)
    pp.create_ext_grid(net, 0)
    pp.create_ext_grid(net, 2, va_degree=degrees)
    for a, b, closed in ((0, 1, True), (1, 2, True), (0, 3, True), (1, 3, False)):
        switched_line(net, a, b, closed=closed, both_ends=True, r=0.5, x=1.0, mva=3.0)
    pp.create_loads(net, [1, 3], 1.0)
    plan = run_blackstart(net, outage="local", damaged={"line": [2]})
    stage = with_angles(plan.stage(1))
    assert plan.ac_feasible and stage.res_load.p_mw.sum() == 2 and stage.res_line.loading_percent.max() < 70
    assert plan.n_operations == 3
