"""The path model: the dispatch model of a grid that is unfolded into trees, with a free y for each copy of a node.

A node has one *copy* for each path to it from a source. So each island has its own power balance, and no flow, voltage
or big M is needed. That makes the model small and its LP relaxation tight. The grid must have no merged chains.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from ..core.arrays import Array
from ..forests.unfolding import Unfolding
from . import dispatch
from .algebra import Expression, Terms, is_known
from .margins import Margins, Shortfall


def build(m: "PathFormulation") -> None:
    live_variables(m)  # y, feeding
    dispatch.build(m)  # (1)-(8), (12)
    copies_stay_live(m)  # (11), (12)
    fed_from_above(m)  # (10), (14)-(17)
    one_copy_per_node(m)  # (18)
    switching_budget(m)  # (9)


class PathFormulation(dispatch.ForestFormulation):
    """Its limits have no margins and may not be violated, since a copy can always stay dark."""

    def __init__(self, unfolding: Unfolding) -> None:
        super().__init__(unfolding.forest)
        self.unfolding, self.y, self.feeding = unfolding, Terms(), Terms()
        self.parent: list[int] = self.forest.parent.tolist()
        self.is_switched: list[bool] = (self.forest.can_be_cut | (self.forest.parent < 0)).tolist()

    def margin(self, read: Callable[[Margins], float]) -> Expression:
        return 0

    def overstep(self, limit: Shortfall) -> Expression:
        return 0

    def while_live(self, t: int, per_node: Array) -> Expression:
        return pyo.quicksum(float(per_node[row]) * self.y[row, t] for row in np.flatnonzero(per_node).tolist())


def live_variables(m: PathFormulation) -> None:
    """Create y. A copy that no switch separates from its parent shares the parent's y."""
    unfolding, must_run = m.unfolding, m.grid.nodes.must_run[m.forest.nodes]
    for row, above in enumerate(m.parent):
        for t in m.periods[unfolding.earliest[row] - 1 :]:
            if m.is_switched[row]:
                m.y[row, t] = 1 if must_run[row] else m.binary("y", (row, t))
            else:
                m.y[row, t] = m.y[above, t]
            if above < 0:
                m.feeding[row, t] = m.y[row, t]


def copies_stay_live(m: PathFormulation) -> None:
    """y(t) >= y(t - 1)"""
    for (row, t), y in m.y.items():
        if m.is_switched[row] and (row, t - 1) in m.y:
            m.require("copies_stay_live", y >= m.y[row, t - 1])


def fed_from_above(m: PathFormulation) -> None:
    """y <= y of the parent. If a path takes more than one period's budget, its beginning was live a period before."""
    cost, budget = m.unfolding.cost.tolist(), m.grid.budget.tolist()
    for (row, t), y in m.y.items():
        above = m.parent[row]
        if not m.is_switched[row]:
            if (above, t - 1) in m.y and (row, t - 1) not in m.y:  # it is not available yet, so its parent must wait
                m.require("fed_from_above", m.y[above, t - 1] == 0)
            continue
        if above < 0:
            continue
        earlier, spent = row, cost[row]
        while spent <= budget[t] and m.parent[earlier] >= 0:
            earlier = m.parent[earlier]
            spent += cost[earlier]
        takes_longer = spent > budget[t]
        if takes_longer:
            m.require("fed_from_above", y <= m.y[earlier, t - 1])
        if not is_known(m.y[above, t]) and not (takes_longer and earlier == above):
            m.require("fed_from_above", y <= m.y[above, t])


def one_copy_per_node(m: PathFormulation) -> None:
    """The sum of y over a node's copies <= 1. As copies stay live, the last period is enough."""
    copies, last = defaultdict(list), m.grid.n_periods
    for row, node in enumerate(m.unfolding.node.tolist()):
        copies[node].append(m.y[row, last])
    for of_node in copies.values():
        if len(of_node) > 1:
            m.require("one_copy_per_node", sum(of_node) <= 1)


def switching_budget(m: PathFormulation) -> None:
    """(9): the sum of cost (y(t) - y(t - 1)) <= K_t."""
    budget, cost = m.grid.budget.tolist(), m.unfolding.cost
    for t in m.periods:
        m.require("switching_budget", m.while_live(t, cost) - m.while_live(t - 1, cost) <= budget[t])
