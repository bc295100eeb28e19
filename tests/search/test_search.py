"""The search and the quick bound by themselves, with no solver behind them, on the manual's example."""

import pytest
from helpers.builders import graph

from pp_blackstart.adapter.reading import read_case
from pp_blackstart.options import Options
from pp_blackstart.search.bounds.pooled import QuickBounds
from pp_blackstart.search.forests import ForestSearch
from pp_blackstart.search.reduction import reduce

FORK = [(0, 1), (1, 2), (0, 3)]
LOADS = {1: (1, 1), 2: (1, 9), 3: (1, 4)}


def grid_of(net, **options):
    return read_case(net, Options(**options)).grid


def test_a_light_load_goes_first_if_a_weighty_one_lies_behind_it():
    search = ForestSearch(grid_of(graph(FORK, {0: 5}, LOADS), lines_per_period=1))
    assert search.proposal.start.tolist() == [1, 1, 2, 3]
    assert search.best.value == pytest.approx(1 + 10 + 14)


def test_the_search_moves_a_load_to_the_island_that_can_carry_it():
    # Bus 1 is nearest to the unit at bus 0, which could carry a tenth of it.
    grid = grid_of(graph([(0, 1), (1, 2), (2, 3)], {0: 0.1, 3: 5}, {1: 1, 2: 1}), lines_per_period=2, periods=1)
    search = ForestSearch(grid)
    assert search.best.value == pytest.approx(1.1)
    search.run(seed=0, length=1.0, go_on=lambda done, value: True)
    assert search.best.value == pytest.approx(2) and search.proposal.link.tolist() == [-1, 1, 2, -1]


def test_the_quick_bound_of_each_period():
    # One line can reach 4, but the bound pays for half of the two lines that reach 10.
    bounds = QuickBounds(grid_of(graph(FORK, {0: 5}, LOADS), lines_per_period=1)).by_period()
    assert bounds.tolist() == pytest.approx([0, 5, 10, 14], rel=0.01) and (bounds + 1e-12 >= [0, 4, 10, 14]).all()


def test_empty_leaves_go_and_empty_chains_merge():
    reduction = reduce(grid_of(graph([(0, 1), (1, 2), (2, 3), (1, 4)], {0: 5}, {3: 1}), lines_per_period=1))
    assert (reduction.nodes.tolist(), reduction.chains) == ([0, 3], [[0, 1, 2]])
    assert reduction.grid.links.cost.tolist() == [3] and reduction.grid.budget_carries_over
