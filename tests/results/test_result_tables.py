import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import graph, line, load

from pp_blackstart import run_blackstart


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


@pytest.mark.parametrize(("kind", "suffix"), [("json", "json"), ("pickle", "p"), ("excel", "xlsx")])
@pytest.mark.filterwarnings("ignore")
def test_result_tables_survive_saving(planned, tmp_path, kind, suffix):
    net, plan = planned
    path = str(tmp_path / f"net.{suffix}")
    getattr(pp, f"to_{kind}")(net, path)
    loaded = getattr(pp, f"from_{kind}")(path)
    for name, table in plan.tables.items():
        pd.testing.assert_frame_equal(loaded[name], table, check_index_type=False, atol=1e-12)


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
