import numpy as np
import pytest
from helpers.builders import chain, graph, line, solved

from pp_blackstart import run_blackstart
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.core.grid import NEVER
from pp_blackstart.core.schedule import Switching
from pp_blackstart.forests.forest import Forest
from pp_blackstart.options import Options
from pp_blackstart.planning.merit_order import by_priority
from pp_blackstart.planning.order_repair import Blocked, without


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


def test_a_load_whose_pickup_is_blocked_keeps_the_value_of_its_least_share():
    net = chain([1.0, 2.0])
    net.load["min_share"], net.load["weight"] = [0.0, 0.25], [1, 3]
    grid = read_case(net, Options(lines_per_period=2, periods=1)).grid
    forest = Forest.of(grid, Switching(np.array([1, NEVER, NEVER]), np.array([1, 1])))
    changed = without(forest, by_priority(forest, 1.0), [Blocked(period=1, source=0, load=1)])
    dispatch = by_priority(changed, 1.0)
    assert dispatch.share[1].tolist() == [1, 0.25] and changed.value_of(dispatch) == pytest.approx(1 + 3 * 0.5)
