"""The Lagrangian dual of the continuous knapsack problem, which bounds what an island can serve in one period.

The island's capacity is dropped and charged for by a multiplier. A load then *gains* its power times what its weight
exceeds the multiplier by, and a unit gains its capacity times the multiplier. The gains of nodes add up, and an
island's gain at any multiplier is at least its value.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, total_at
from ...core.grid import Grid

_MULTIPLIERS = 9  # if every weight is among them, an island's lowest gain is exactly the value of its knapsack


class NodeGains(NamedTuple):
    multipliers: Array  # [multiplier], rising from 0, in the unit of a load's weight
    own: Array  # [node, multiplier], the gain of its loads and of its generation that forms no island
    capacity: Array  # [node], pu of its black-start units, or NaN if it has none


def node_gains(grid: Grid, peak: Array) -> NodeGains:
    """Tabulate each node's gain at a few multipliers. `peak` is each load's highest active power, in pu."""
    nodes, links, loads, units, size = grid.nodes, grid.links, grid.loads, grid.units, len(grid.nodes)
    weights = np.unique(np.append(loads.weight[peak > 0].clip(0), 0.0))
    multipliers = np.unique(np.quantile(weights, np.linspace(0, 1, _MULTIPLIERS), method="nearest"))
    power = np.clip(units.capacity, 0, grid.unlimited)
    infeed = total_at(units.node, power * ~units.forms, size) + np.maximum(-(nodes.fixed + nodes.shunt).real, 0)
    infeed += total_at(loads.node, np.maximum(-loads.demand.real * loads.surge, 0).max(axis=0), size)
    for end in (links.from_node, links.to_node):
        infeed += total_at(end, np.maximum(-links.shunt_from.real, 0) + np.maximum(-links.shunt_to.real, 0), size)
    of_loads = total_at(loads.node, np.maximum(loads.weight - multipliers[:, None], 0) * peak, size)
    own = of_loads + multipliers[:, None] * infeed
    capacity = np.where(np.isfinite(nodes.setpoint), total_at(units.node, power * units.forms, size), np.nan)
    return NodeGains(multipliers, np.ascontiguousarray(own.T), capacity)
