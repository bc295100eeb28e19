"""Loops that no switch can open carry what they really can."""

import numpy as np
import pandapower as pp
import pytest
from helpers.builders import buses, graph, line, load, solved, unit
from scipy.optimize import brentq

from pp_blackstart import check_plan, run_blackstart


def two_ways(short_mva, long_mva, mw):
    """From bus 1 to the load at bus 3, one way has a third of the other's impedance, and so takes 3/4 of the flow."""
    net = buses(4)
    pp.create_switch(net, 0, line(net, 0, 1), "l")
    line(net, 1, 3, 0.01, 0.01, mva=short_mva)
    line(net, 1, 2, 0.015, 0.015, mva=long_mva)
    line(net, 2, 3, 0.015, 0.015, mva=long_mva)
    unit(net, 0, 100)
    load(net, 3, mw)
    return net


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(("short_mva", "long_mva", "carried"), [(3, 9, 4), (9, 0.5, 2), (9, 9, 10)])
def test_the_flow_divides_by_impedance(short_mva, long_mva, carried, method):
    plan = run_blackstart(two_ways(short_mva, long_mva, 10), switches_per_period=1, method=method, solver="highs")
    assert (plan.linear_objective, plan.bound) == pytest.approx((carried, carried), rel=2e-4)
    assert plan.ac_feasible and plan.objective == pytest.approx(carried, rel=2e-3)
    assert solved(plan, 1).res_line.loading_percent.max() <= 100.001
    assert any("closes a loop that no switch can open" in note for note in plan.assumptions)


def meshed(seed):
    """Three loops with transformers of unequal taps among them, and one load that is too large."""
    random, net = np.random.default_rng(seed), buses(7)
    net.bus.loc[4:, "vn_kv"] = 5.0
    pp.create_switch(net, 0, line(net, 0, 1), "l")
    for a, b in [(1, 2), (2, 3), (3, 1), (4, 5), (5, 6), (6, 4)]:
        line(net, a, b, *random.uniform(0.2, 2, 2), c=random.uniform(0, 500), mva=random.uniform(3, 12))
    for hv, lv in ((2, 4), (3, 6)):
        pp.create_transformer_from_parameters(net, hv, lv, 4, 10, random.uniform(4.95, 5.05), 1, 6, 2, 0.1)
    unit(net, 0, 100)
    load(net, 5, 12, 3)
    return net


@pytest.mark.parametrize("seed", range(4))
def test_a_meshed_section_serves_what_runpp_can_carry(seed):
    def excess(scaling):
        net = meshed(seed)
        net.gen["slack"], net.load["scaling"] = True, scaling
        pp.runpp(net, numba=False)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        return max(loading / 100 - 1, 0.9 - net.res_bus.vm_pu.min())

    plan = run_blackstart(meshed(seed), switches_per_period=1, periods=1, gap=1e-4, solver="highs")
    assert plan.ac_feasible and plan.linear_objective <= plan.bound
    assert plan.objective == pytest.approx(12 * brentq(excess, 0.01, 0.3, xtol=1e-4), rel=3e-3)


def test_a_live_ring_is_planned_again_and_audited():
    net = graph([(0, 1), (1, 2), (2, 3), (3, 1), (3, 4)], {0: 9}, {2: 1, 4: 2})
    pp.create_switches(net, [0, 3], [0, 4], "l")
    plan = run_blackstart(net, switches_per_period=1)
    assert plan.periods.served_mw.tolist() == pytest.approx([1, 3])
    assert plan.replan(1).periods.served_mw.tolist() == pytest.approx([3])
    assert check_plan(net, plan.actions, switches_per_period=1).violations.empty
