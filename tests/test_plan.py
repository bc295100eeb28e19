"""A run as a whole."""

import subprocess
import sys

import pandapower.networks as pn
import pandas as pd
import pytest
from helpers.builders import chain, load

from pp_blackstart import networks, run_blackstart


def test_a_list_of_budgets_sets_the_horizon():
    assert run_blackstart(chain([1] * 5), lines_per_period=[1, 3]).periods.served_mw.tolist() == [1, 4]


def test_the_plan_does_not_follow_later_changes():
    net = chain([1])
    plan = run_blackstart(net, write_to_net=False)
    net.load["p_mw"] = 7.0
    plan.stage(1).load["p_mw"] = 8.0
    assert "res_blackstart" not in net and plan.stage(1).load.p_mw[0] == 1


def test_the_plan_is_the_same_on_one_core(planned, monkeypatch):
    monkeypatch.setenv("PP_BLACKSTART_THREADS", "1")
    pd.testing.assert_frame_equal(
        run_blackstart(networks.ieee33(unit_mw=1.0), lines_per_period=5).actions, planned[1].actions
    )


def test_a_stock_net_needs_no_argument_and_prints_nothing(capfd, recwarn):
    net = pn.case33bw()
    run_blackstart(pn.case33bw(), ac="off", progress=False)  # the first run says that it is compiling
    recwarn.clear()
    plan = run_blackstart(net)
    assert capfd.readouterr() == ("", "") and not recwarn.list
    assert plan.periods.served_mw.iloc[-1] == pytest.approx(3.715)
    assert len(str(plan).splitlines()) <= 30


def test_progress_shows_stage_value_and_gap(capsys):
    run_blackstart(networks.ieee33(), progress=True)
    shown = capsys.readouterr().err
    assert "best" in shown and "gap" in shown


@pytest.mark.parametrize("options", [{}, {"gap": 0.0}, {"method": "paper"}])
def test_with_no_time_at_all_the_plan_still_holds(options):
    net = networks.ieee33(unit_mw=1.0)
    load(net, 0, 0.1)
    plan = run_blackstart(net, time_limit=1e-3, **options)
    assert (plan.status, plan.ac_feasible) == ("time limit", True)
    assert 0 < plan.objective <= plan.linear_objective <= plan.bound < float("inf")


def test_importing_loads_no_heavy_library():
    code = "import sys, pp_blackstart; print({'pyomo', 'matplotlib', 'plotly', 'highspy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"
