import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import chain, graph, mark, solved

from pp_blackstart import InputError, networks, run_blackstart


def served(plan):
    return pytest.approx(plan.periods.served_mw.tolist(), abs=1e-3)


def live_lines(plan, period):
    return plan.stage(period).line.query("in_service").index.tolist()


def ring():
    return graph([(0, 1), (1, 2), (2, 3), (3, 0)], {0: 9}, {1: (1, 5), 2: (1, 4), 3: 1})


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_damage_in_the_live_part_trips_what_it_fed(method):
    plan = run_blackstart(ring(), lines_per_period=1)
    assert live_lines(plan, 2) == [0, 1]
    again = plan.replan(2, {"line": [1]}, method=method)
    assert (live_lines(again, 0), solved(again, 0).res_load.p_mw.sum()) == ([0], 1)
    assert served(again) == [2, 3] and live_lines(again, 2) == [0, 2, 3]
    assert again.actions.query("action == 'energise'").element.tolist() == [3, 2]


def test_without_news_the_rest_is_as_good_as_planned_and_nothing_goes_off():
    plan = run_blackstart(networks.ieee33(unit_mw=1.0), lines_per_period=5)
    again = plan.replan(3, periods=3)
    assert again.ac_feasible
    assert again.objective >= 0.995 * plan.periods.value[3:].sum()
    assert set(live_lines(plan, 3)) <= set(live_lines(again, 1))
    assert (again.stage(1).load.scaling >= plan.stage(3).load.scaling - 1e-9).all()


def test_repairs_cold_load_profiles_and_charge_carry_over():
    net = graph([(0, 1), (1, 2)], {}, {1: 1, 2: 1})
    pp.create_storage(net, 0, 0.0, 10.0, soc_percent=50, min_p_mw=-9.0, black_start=True)
    mark(net, "load", 0, cold_load_factor=2.0, cold_load_periods=2)
    mark(net, "line", 1, available_from=3)
    profiles = {("load", "p_mw"): pd.DataFrame({1: [1.0, 1.0, 3.0, 4.0]})}
    again = run_blackstart(net, lines_per_period=1, periods=4, profiles=profiles).replan(1, periods=3)
    assert served(again) == [1, 4, 5]
    assert [solved(again, t).res_load.p_mw[0] for t in (1, 2)] == pytest.approx([2, 1])
    assert again.tables["res_storage_blackstart"].e_mwh[0] == pytest.approx(5 - 2 * 2 / 4, abs=1e-3)


def test_load_is_shed_rather_than_an_island_lost_when_its_generation_fails():
    net = chain([2], unit_mw=1)
    pp.create_sgen(net, 1, 1.5)
    again = run_blackstart(net, periods=2, use_der=True).replan(1, {"sgen": [0]}, periods=1)
    assert served(again) == [1] and again.ac_feasible


def test_with_real_switches_the_faulted_section_is_opened_first():
    net = ring()
    for index, row in net.line.iterrows():
        pp.create_switch(net, row.from_bus, index, "l")
    plan = run_blackstart(net, switches_per_period=3)
    again = plan.replan(1, {"line": {1: 2}}, periods=2)
    assert again.actions.iloc[0][["period", "action", "element"]].tolist() == [0, "open", 1]
    assert served(again) == [2, 3]


def test_unknown_damage_is_named():
    with pytest.raises(InputError, match=r"line\.index, row 9"):
        run_blackstart(ring()).replan(1, {"line": [9]})


@pytest.mark.parametrize(
    ("rows", "message"), [(pd.Series({1: 3}), "two ways"), (None, "cannot be read"), ([True], "not an index")]
)
def test_damage_that_could_be_misread_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        run_blackstart(ring()).replan(1, {"line": rows})
