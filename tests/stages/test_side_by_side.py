"""All stages in one power flow give what each gives by itself."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from helpers.builders import graph, solved

from pp_blackstart import run_blackstart
from pp_blackstart.stages import power_flow


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("most_buses", "is_one_run"), [(30_000, True), (40, False)])
def test_runpp_on_each_stage_reproduces_the_tables(most_buses, is_one_run, monkeypatch):
    runs, runpp = [], pp.runpp
    monkeypatch.setattr(power_flow, "_MOST_BUSES", most_buses)
    monkeypatch.setattr(pp, "runpp", lambda net, **options: runs.append(len(net.bus)) or runpp(net, **options))
    plan = run_blackstart(pn.example_multivoltage(), switches_per_period=12, periods=4, ac="check")
    assert (len(runs) == 1) == is_one_run
    for period in range(1, 5):
        stage = solved(plan, period)
        for table, ours, theirs in (
            ("bus", "vm_pu", "vm_pu"),
            ("line", "p_mw", "p_from_mw"),
            ("trafo", "p_mw", "p_hv_mw"),
        ):
            rows = plan.tables[f"res_{table}_blackstart"].query(f"period == {period} and live")
            assert rows[ours].to_numpy() == pytest.approx(
                stage[f"res_{table}"][theirs][rows[table]].to_numpy(), abs=1e-6
            )


def test_an_island_that_diverges_in_one_stage_spoils_no_other():
    net = graph([(0, 1), (1, 2), (3, 4)], {0: 500, 3: 5}, {1: (1, 900), 2: 200, 4: (1, 300)}, r=0.5, x=0.5)
    net.bus["min_vm_pu"] = 0.01
    plan = run_blackstart(net, lines_per_period=1, periods=3, ac="check")
    voltages = plan.tables["res_bus_blackstart"].pivot(index="period", columns="bus", values="vm_pu")
    assert plan.violations.query("quantity == 'converged'")[["period", "island"]].values.tolist() == [[3, 0]]
    assert np.isfinite([voltages[1][2], voltages[4][3]]).all() and np.isnan(voltages[1][3])
