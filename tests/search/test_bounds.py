"""The bounds that need no solver, each by itself. Within a plan, a false one could hide behind an exact solve."""

import numpy as np
import pandas as pd
import pytest
from helpers.brute_force import optimum
from helpers.builders import graph
from helpers.random_nets import random_case, random_rules

from benchmarks.cases import CASES
from benchmarks.outside_data import data_file
from checkers import random_nets
from pp_blackstart import InputError, run_blackstart
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.options import Options
from pp_blackstart.search.bounds.by_islands import IslandBound
from pp_blackstart.search.bounds.on_trees import is_radial
from pp_blackstart.search.bounds.paths import all_paths, sections_of
from pp_blackstart.search.bounds.pooled import QuickBounds
from pp_blackstart.search.reduction import reduce


def bounds_of(net, good_value, **options):
    grid = reduce(read_case(net, Options.of(options)).grid).grid
    quick, section = QuickBounds(grid), sections_of(grid)
    found = {"pooled": quick.by_period().sum()}
    if is_radial(grid):
        found["tree"] = quick.by_partitions(quick.by_period()).sum()
    if len((paths := all_paths(grid, section, 10**6)).parent):
        found["prices"] = min(IslandBound(grid, section, paths).bounds(good_value))
    return found


def without_loops(net):
    ends = net.line[["from_bus", "to_bus"]]
    net.line = net.line[(ends.max(axis=1) == net.line.index + 1) & (net.line.index < len(net.bus) - 1)]
    return net


def seeds(quick, more):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.campaign) for seed in range(quick, more))]


@pytest.mark.parametrize("seed", seeds(16, 300))
def test_no_bound_is_below_the_brute_force_optimum(seed):
    net, options = random_case(100 + seed, random_rules(100 + seed) if seed % 4 else ())
    net = without_loops(net) if seed % 2 else net
    best = optimum(net, **options)
    found = bounds_of(net, best, **options)
    assert min(found.values()) >= best * (1 - 2e-5) and (seed % 2 == 0 or "tree" in found)


@pytest.mark.campaign
@pytest.mark.parametrize("seed", range(500, 560))
def test_no_bound_is_below_a_plan_of_a_random_net(seed):
    net, options, _ = random_nets.make(seed)
    try:
        plan = run_blackstart(net, ac="off", write_to_net=False, **options)
    except InputError:
        pytest.skip("the net is refused")
    assert min(bounds_of(net, plan.objective, **options).values()) >= plan.objective * (1 - 1e-6)


@pytest.mark.parametrize("name", ["ding33", "ding33-scarce", "ding906-10", "ding906-10-weak", "ding906-30"])
def test_no_bound_is_below_a_reference_value(name):
    net, rows = CASES[name](), pd.read_csv(data_file("references.csv")).query("case == @name")
    for row in rows.iloc[[0, 1, -1]].itertuples():
        found = bounds_of(net, row.best, lines_per_period=row.lines_per_period, keep_loads_on=row.keep_loads_on)
        assert row.best - 1e-4 <= min(found.values()) <= row.best * (1.1 if "weak" in name else 1.04)


def test_of_two_units_behind_one_line_only_one_can_use_it():
    net = graph([(0, 2), (1, 2), (2, 3)], {0: 2, 1: 2}, {0: 1, 1: 1, 3: 4})
    found = bounds_of(net, 3, lines_per_period=3, periods=1)
    assert (found["pooled"], found["tree"]) == pytest.approx((4, 3))


def test_a_rating_counts_on_a_tree():
    net = graph([(0, 1)], {0: 5}, {1: 4}, mva=1.5)
    assert bounds_of(net, 1.5, lines_per_period=1, periods=1)["tree"] == pytest.approx(1.5)


def changed(net, table, **columns):
    net[table] = net[table].assign(**columns)
    return net


def fork():
    """A unit of 2 MW, with a load of 2 MW on one side and one of 1 MW and weight 3 on the other."""
    return graph([(0, 1), (0, 2)], {0: 2}, {1: 2, 2: (1, 3)})


@pytest.mark.parametrize(
    ("table", "columns", "value"),
    [
        ("gen", {"max_step_mw": 0.5}, 1.5 + 3 + 3.5),
        # The weighty load fills the unit while it is cold. Then there is room for 0.5 MW, and after that for 0.25 more.
        ("load", {"cold_load_factor": 2.0, "cold_load_periods": 1}, 3 + 3.5 + 3.75),
        ("gen", {"max_q_mvar": 0.0}, 12),
    ],
)
def test_the_prices_know_steps_and_cold_load(table, columns, value):
    found = bounds_of(changed(fork(), table, **columns), value, lines_per_period=2, periods=3)
    assert value * (1 - 1e-9) <= found["prices"] <= value * 1.02


def test_the_prices_know_a_least_share_on_the_way():
    # The weighty load lies behind one that must then be served in full. The bound may take half of that way.
    net = changed(graph([(0, 1), (1, 2)], {0: 2}, {1: 2, 2: (2, 5)}), "load", min_share=[1.0, 0.0])
    found = bounds_of(net, 2, lines_per_period=2, periods=1)
    assert found["pooled"] == pytest.approx(10) and found["prices"] == pytest.approx(6, rel=0.02)


def test_a_net_with_too_many_ways_has_none():
    edges = [(a, b) for a in range(8) for b in range(a)]
    grid = read_case(graph(edges, {0: 1}, {7: 1}), Options(lines_per_period=9)).grid
    assert all_paths(grid, sections_of(grid), 1000) is None
    n_ways = sum(np.prod(range(8 - length, 8), dtype=int) for length in range(8))
    assert len(all_paths(grid, sections_of(grid), 10**5).parent) == n_ways


def test_the_bound_of_a_replan_holds():
    net, options = random_case(7, random_rules(7), n_buses=15)
    first = run_blackstart(net, **options | {"lines_per_period": 3})
    again, exact = first.replan(1), first.replan(1, gap=1e-6, ac="off")
    assert again.bound >= exact.objective * (1 - 1e-5)
