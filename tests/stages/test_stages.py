"""The net in each period, and what the two power flows say of it."""

import copy

import pandapower as pp
import pytest
from helpers.builders import chain, graph, mark, solved
from helpers.stage_checks import assert_same_inputs

from pp_blackstart import InputError, run_blackstart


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
