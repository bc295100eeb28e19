"""What a plan shows, and how it is written back."""

import copy
import subprocess
import sys

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from helpers.builders import chain, graph, line, load, mark, solved
from helpers.stage_checks import assert_same_inputs

from pp_blackstart import InputError, networks, run_blackstart


@pytest.fixture(scope="module")
def planned():
    net = networks.ieee33(unit_mw=1.0)
    return net, run_blackstart(net, lines_per_period=5)


def test_the_linear_model_and_its_errors_by_hand():
    net = chain([1], r=2.0, x=4.0)
    net.load["q_mvar"] = 0.5
    plan = run_blackstart(net)
    stage, row = solved(plan, 1), plan.periods.iloc[0]
    assert net.res_bus_blackstart.vm_linear_pu.tolist() == pytest.approx([1, 1 - (2 * 1 + 4 * 0.5) / 100])
    assert row.vm_error_pu == pytest.approx(0.96 - stage.res_bus.vm_pu[1])
    losses = complex(*stage.res_line.loc[0, ["pl_mw", "ql_mvar"]])
    assert [row.losses_mw, row.flow_error_mva, row.unit_error_mva] == pytest.approx(
        [losses.real, abs(losses), abs(losses)]
    )


def test_the_three_ac_modes():
    net = chain([2], unit_mw=1, r=2.0)
    off, checked, repaired = (run_blackstart(net, ac=mode) for mode in ("off", "check", "repair"))
    assert (off.ac_feasible, checked.ac_feasible, repaired.ac_feasible) == (None, False, True)
    assert off.objective == checked.objective == repaired.linear_objective == pytest.approx(1)
    assert repaired.objective == pytest.approx(1 - 1**2 * 2 / 100, abs=2e-4)
    violation = checked.violations.iloc[0]
    assert violation[["period", "element_type", "element", "quantity", "limit"]].tolist() == [1, "gen", 0, "p_mw", 1]
    assert violation.value == pytest.approx(solved(checked, 1).res_gen.p_mw[0])


def test_an_island_without_an_ac_solution_is_found_and_repaired():
    net = graph([(0, 1)], {0: 9, 2: 90}, {1: 1, 3: 50})
    line(net, 2, 3, r=0.0, x=5.0)
    checked = run_blackstart(net, lines_per_period=2, ac="check")
    assert checked.violations[["element", "quantity"]].to_numpy().tolist() == [[1, "converged"]]
    assert net.res_bus_blackstart.vm_pu.notna().tolist() == [True, True, False, False]
    repaired = run_blackstart(net, lines_per_period=2)
    most = 100 / 5 * 0.9 * (1 - 0.9**2) ** 0.5
    assert repaired.ac_feasible and repaired.objective == pytest.approx(1 + most, rel=0.1)


def test_a_list_of_budgets_sets_the_horizon():
    assert run_blackstart(chain([1] * 5), lines_per_period=[1, 3]).periods.served_mw.tolist() == [1, 4]


def test_stages_reproduce_the_result_tables(planned):
    net, plan = planned
    for period in range(1, plan.n_periods + 1):
        stage = solved(plan, period)
        for table, column in (("bus", "vm_pu"), ("line", "loading_percent"), ("gen", "p_mw"), ("load", "p_mw")):
            ours = net[f"res_{table}_blackstart"].query("period == @period").set_index(table)[column].dropna()
            assert ours.to_numpy() == pytest.approx(stage[f"res_{table}"][column][ours.index].to_numpy(), abs=1e-7)


def test_period_0_is_the_blackout(planned):
    stage = solved(planned[1], 0)
    assert stage.bus.query("in_service").index.tolist() == [0, 14, 28]
    assert not stage.line.in_service.any() and stage.res_load.p_mw.sum() == 0


def test_each_action_starts_from_a_live_bus(planned):
    net, plan = planned
    live = set()
    for row in plan.actions.itertuples():
        assert row.action == "start" or row.from_bus in live
        if row.action == "energise":
            assert {row.from_bus, row.to_bus} == set(
                net.line.loc[row.element, ["from_bus", "to_bus"]]
            ) and row.to_bus not in live
        live |= {row.to_bus} if row.action == "energise" else {row.from_bus}
    assert live == set(plan.stage(plan.n_periods).bus.query("in_service").index)


def test_apply_in_any_order_and_back():
    net = graph([(0, 1), (1, 2)], {}, {1: 1, 2: 1})
    mark(net, "sgen", pp.create_sgen(net, 0, 5.0), black_start=True)
    pp.create_gen(net, 2, 1.0)
    before, plan = copy.deepcopy(net), run_blackstart(net, lines_per_period=1)
    for period in (2, 0, 1):
        plan.apply(net, period)
        assert_same_inputs(net, plan.stage(period))
    plan.restore(net)
    assert_same_inputs(net, before)
    with pytest.raises(InputError, match="not those of the planned net"):
        plan.apply(chain([1]), 1)
    with pytest.raises(InputError, match="Give 0 to 2"):
        plan.stage(3)


def test_the_plan_does_not_follow_later_changes():
    net = chain([1])
    plan = run_blackstart(net, write_to_net=False)
    net.load["p_mw"] = 7.0
    plan.stage(1).load["p_mw"] = 8.0
    assert "res_blackstart" not in net and plan.stage(1).load.p_mw[0] == 1


@pytest.mark.parametrize(("kind", "suffix"), [("json", "json"), ("pickle", "p"), ("excel", "xlsx")])
@pytest.mark.filterwarnings("ignore")
def test_result_tables_survive_saving(planned, tmp_path, kind, suffix):
    net, plan = planned
    path = str(tmp_path / f"net.{suffix}")
    getattr(pp, f"to_{kind}")(net, path)
    loaded = getattr(pp, f"from_{kind}")(path)
    for name, table in plan.tables.items():
        pd.testing.assert_frame_equal(loaded[name], table, check_index_type=False, atol=1e-12)


def test_the_plan_is_the_same_on_one_core(planned, monkeypatch):
    monkeypatch.setenv("PP_BLACKSTART_THREADS", "1")
    pd.testing.assert_frame_equal(
        run_blackstart(networks.ieee33(unit_mw=1.0), lines_per_period=5).actions, planned[1].actions
    )


def test_dark_loads_have_their_reasons():
    net = graph(
        [(0, 1), (1, 2), (5, 6), (6, 7), (7, 8), (8, 9)],
        {0: 1, 3: 9, 5: 9, 11: 9},
        {1: 2, 2: 1, 4: 3, 9: 0.1, 10: 1, 12: 5},
    )
    line(net, 3, 4, mva=2.0)
    line(net, 11, 12, r=4.0)
    line(net, 0, 10, in_service=False)
    load(net, pp.create_bus(net, 10.0), 1.0)
    dark = run_blackstart(net, lines_per_period=3, periods=1).dark_loads.set_index("bus")
    assert dark.reason.to_dict() == {
        1: "unit limit",
        2: "unit limit",
        4: "branch limit",
        9: "out of periods",
        10: "no path",
        12: "voltage limit",
        13: "no path",
    }
    assert "line 6" in dark.detail[4] and "damage" in dark.detail[10]


def test_a_stock_net_needs_no_argument_and_prints_nothing(capfd, recwarn):
    net = pn.case33bw()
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
