"""What a set of nodes can earn, told by its gains at a few prices of power.

At a price, each load earns its weight less that price, and generation is paid for all that it could give. The gains of
nodes add up, and the lowest gain of an island is at least its value.
"""

from typing import NamedTuple

import numpy as np

from ...core.grid import Array, Grid, total_at

_PRICES = 9  # with every weight among them, an island's lowest gain is exactly its value


class NodeGains(NamedTuple):
    prices: Array
    own: Array  # by node and price: the gains of its loads and of its other generation
    capacity: Array  # per node: of its black-start units. NaN if it has none


def node_gains(grid: Grid, peak: Array) -> NodeGains:
    """`peak` is the most active power of each load."""
    nodes, links, loads, units, size = grid.nodes, grid.links, grid.loads, grid.units, len(grid.nodes)
    weights = np.unique(np.append(loads.weight[peak > 0].clip(0), 0.0))
    prices = np.unique(np.quantile(weights, np.linspace(0, 1, _PRICES), method="nearest"))
    power = np.clip(units.capacity, 0, grid.unlimited)
    infeed = total_at(units.node, power * ~units.forms, size) + np.maximum(-(nodes.fixed + nodes.shunt).real, 0)
    infeed += total_at(loads.node, np.maximum(-loads.demand.real * loads.surge, 0).max(axis=0), size)
    for end in (links.from_node, links.to_node):
        infeed += total_at(end, np.maximum(-links.shunt_from.real, 0) + np.maximum(-links.shunt_to.real, 0), size)
    own = total_at(loads.node, np.maximum(loads.weight - prices[:, None], 0) * peak, size) + prices[:, None] * infeed
    capacity = np.where(np.isfinite(nodes.setpoint), total_at(units.node, power * units.forms, size), np.nan)
    return NodeGains(prices, np.ascontiguousarray(own.T), capacity)
