"""The model's view of a net, and the sums over its islands."""

import numpy as np
import pandapower as pp
import pytest
from helpers.builders import buses, graph, line, load, unit

from pp_blackstart.adapter.reading import read_case
from pp_blackstart.core.grid import NEVER
from pp_blackstart.core.schedule import Switching
from pp_blackstart.forests.forest import Forest
from pp_blackstart.options import Options
from pp_blackstart.planning.merit_order import by_priority


def test_the_net_of_the_glossary_has_the_nodes_and_links_that_are_drawn():
    net = buses(5)
    pp.create_switch(net, 0, 1, "b")
    for a, b in ((1, 2), (1, 2), (2, 3), (3, 4)):
        line(net, a, b)
    for bus in (0, 1):
        unit(net, bus, 1.0)
    for bus in (2, 4):
        load(net, bus, 1.0)
    case = read_case(net, Options())
    links = case.grid.links
    assert case.merging.node.tolist() == [0, 0, 1, 2, 3] and case.grid.sources.tolist() == [0]
    assert (links.corridor.tolist(), links.cost.tolist()) == ([0, 0, 2, 3], [1, 2, 1, 1])
    assert links.is_first.tolist() == [True, False, True, True]


def test_units_share_their_own_islands_load_by_capacity():
    net = graph([(0, 1), (2, 3)], {0: 1, 2: 5}, {1: 2, 3: 0.3})
    unit(net, 0, 3.0)
    net.load["q_mvar"] = [0.0, 0.4]
    grid = read_case(net, Options(lines_per_period=2, periods=1)).grid
    forest = Forest.of(grid, Switching(np.array([1, NEVER, 1, NEVER]), np.array([1, 1])))
    dispatch = by_priority(forest, 1.0)
    assert dispatch.output[1].tolist() == pytest.approx([0.5, 0.3 + 0.4j, 1.5])
    assert forest.served_by_island(dispatch)[1, forest.roots].tolist() == pytest.approx([2, 0.5])
