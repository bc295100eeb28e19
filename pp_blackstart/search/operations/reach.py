"""A quick upper bound for counted operations, by a fractional knapsack on each part of the net that has a source."""

import numpy as np

from ...core.arrays import Array, total_at
from ...core.graphs import components
from ...core.grid import Grid


def period_bounds(grid: Grid) -> Array:
    """Bound the value of each period, 0..T, by the units' capacity alone. The budget and the network are left out."""
    bounds = np.zeros(grid.n_periods + 1)
    for period in grid.periods:
        bounds[period] = _most_value(grid, period)
    return bounds


def _most_value(grid: Grid, period: int) -> float:
    assert grid.switchgear is not None
    nodes, links, loads, units, gear = grid.nodes, grid.links, grid.loads, grid.units, grid.switchgear
    usable = (links.available_from <= period) & (gear.closed | np.isfinite(gear.effort))
    part, size = components(len(nodes), links.from_node[usable], links.to_node[usable]), len(nodes)
    is_ready = np.maximum(units.available_from, nodes.available_from[units.node]) <= period
    has_source = total_at(part[units.node], is_ready & units.forms, size) > 0

    demand = loads.demand[period].real
    rated = np.where(is_ready, np.maximum(np.minimum(units.p_max[period], units.s_max), 0), 0)
    capacity = total_at(part[units.node], rated, size)
    capacity += total_at(part[loads.node], np.maximum(-demand * loads.cold_factor, 0), size)
    capacity += total_at(part, np.maximum(-(nodes.fixed + nodes.shunt).real, 0), size)
    capacity += total_at(part[links.from_node], np.maximum(-(links.shunt_from + links.shunt_to).real, 0), size)

    value, weightiest_first = 0.0, np.argsort(-loads.weight, kind="stable")
    for one in np.flatnonzero(has_source):
        own = weightiest_first[(part[loads.node] == one)[weightiest_first] & (demand[weightiest_first] > 0)]
        served = np.diff(np.minimum(np.cumsum(demand[own]), capacity[one]), prepend=0)
        value += float(served @ loads.weight[own])
    return value
