"""The switching budget needed to start a unit that cannot idle, and so must reach its minimum load in one period."""

import numpy as np

from .arrays import Array, total_at
from .graphs import neighbours
from .grid import NEVER, Grid

_ANY_LOAD = 1e-9  # the minimum load of a unit that cannot idle only because of its Q limits


def start_costs(grid: Grid) -> Array:
    """Return the budget that each black-start unit needs to reach its minimum load, nearest first, or else NEVER."""
    links, loads, units = grid.links, grid.loads, grid.units
    has_power = units.forms & (units.capacity > 0)
    costs = np.where(has_power & units.can_idle, 0, NEVER)
    if not (has_power & ~units.can_idle).any():
        return costs
    usable = np.flatnonzero(links.is_first & (links.available_from < NEVER))
    around = neighbours(len(grid.nodes), links.from_node, links.to_node, usable)
    link_cost = (links.cost + grid.nodes.cost[links.to_node]).tolist()
    demand = total_at(loads.node, np.maximum(loads.demand[-1].real, 0), len(grid.nodes)).tolist()
    for unit in np.flatnonzero(has_power & ~units.can_idle):
        least = max(units.p_min[unit], _ANY_LOAD)
        costs[unit] = _cost_to_reach(least, int(units.node[unit]), around, link_cost, demand)
    return costs


def _cost_to_reach(
    missing: float, source: int, around: list[list[tuple[int, int]]], link_cost: list[int], demand: list[float]
) -> int:
    """Search breadth first until the loads add up to `missing`, and return the cost of the links to them."""
    nearest_first, way_back, paid, cost = [source], {source: (-1, source)}, {source}, 0
    for node in nearest_first:
        missing, on_the_way = missing - demand[node], node
        while demand[node] and on_the_way not in paid:
            paid.add(on_the_way)
            link, on_the_way = way_back[on_the_way]
            cost += link_cost[link]
        if missing <= 0:
            return cost
        for link, other in around[node]:
            if other not in way_back:
                way_back[other] = link, node
                nearest_first.append(other)
    return NEVER
