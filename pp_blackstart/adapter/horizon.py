"""The budget per period and the number of periods, where the user leaves them open."""

import heapq
import math

import numpy as np

from ..core.graphs import neighbours
from ..core.grid import NEVER, Array, Grid, total_at
from ..options import Options, is_list
from .faults import ensure_size_allowed

_DEFAULT_PERIODS = 10


def choose_budget(grid: Grid, n_buses: int, options: Options, profile_rows: int | None, notes: list[str]) -> Array:
    """K for periods 0..T. `grid` only needs to cover one period."""
    if is_list(options.budget):
        ensure_size_allowed(n_buses, len(options.budget))
        return np.array([0, *(min(int(count), NEVER) for count in options.budget)])
    earliest, cost = _spanning_forest(grid)
    if options.budget is None:
        per_period = max(math.ceil(cost.sum() / (options.periods or _DEFAULT_PERIODS)), _cheapest_start(grid))
        notes.append(f"{options.budget_name} was not given, and is {per_period}.")
    else:
        per_period = min(int(options.budget), NEVER)
    if options.periods is None:
        n_periods = _horizon(grid, earliest, cost, per_period)
        if profile_rows is not None and 0 < profile_rows < n_periods:
            n_periods = profile_rows
            notes.append(f"periods was not given, and is {n_periods}: as far as the profiles go.")
        else:
            notes.append(f"periods was not given, and is {n_periods}: enough to reach every bus that can be reached.")
    else:
        n_periods = int(options.periods)
    ensure_size_allowed(n_buses, n_periods)
    return np.array([0, *[per_period] * n_periods])


def _cheapest_start(grid: Grid) -> int:
    """A budget with which some unit can start. One that cannot idle must reach its least load within one period."""
    links, units = grid.links, grid.units
    if (units.forms & units.can_idle & (units.capacity > 0)).any():
        return 1
    usable = np.flatnonzero(links.is_first & (links.available_from < NEVER))
    around = neighbours(len(grid.nodes), links.from_node, links.to_node, usable)
    demand = total_at(grid.loads.node, np.maximum(grid.loads.demand[-1].real, 0), len(grid.nodes))
    costs = []
    for unit in np.flatnonzero(units.forms & (units.capacity > 0)):
        paths: dict[int, frozenset[int]] = {int(units.node[unit]): frozenset()}
        nearest_first, needed, missing = list(paths), frozenset[int](), max(units.p_min[unit], 1e-9)
        for node in nearest_first:
            if demand[node]:
                needed, missing = needed | paths[node], missing - demand[node]
            if missing <= 0:
                costs.append(int((links.cost + grid.nodes.cost[links.to_node])[list(needed)].sum()))
                break
            for link, other in around[node]:
                if other not in paths:
                    paths[other] = paths[node] | {link}
                    nearest_first.append(other)
    return max(min(costs, default=1), 1)


def _spanning_forest(grid: Grid) -> tuple[Array, Array]:
    """For each node that a unit can reach: the first period in which it can, and the budget that the node takes.

    The costs add up to N_B - N_G of (19), with the second branches of parallel pairs on top.
    """
    nodes, links, units = grid.nodes, grid.links, grid.units
    corridors = np.flatnonzero(links.is_first)
    around = neighbours(len(nodes), links.from_node, links.to_node, corridors)
    full_cost, first = links.cost[links.corridor + links.corridor_size - 1].tolist(), links.available_from.tolist()
    ready = np.maximum(units.available_from, nodes.available_from[units.node])
    queue = [(int(ready[unit]), -1, int(units.node[unit])) for unit in np.flatnonzero(units.forms & (ready < NEVER))]
    heapq.heapify(queue)
    earliest, cost = np.full(len(nodes), NEVER), np.zeros(len(nodes), dtype=np.int64)
    while queue:
        period, price, node = heapq.heappop(queue)
        if earliest[node] == NEVER:
            earliest[node], cost[node] = period, max(price, 0) + nodes.cost[node]
            for link, other in around[node]:
                if earliest[other] == NEVER and first[link] < NEVER:
                    heapq.heappush(queue, (max(period, first[link]), full_cost[link], other))
    return earliest, cost


def _horizon(grid: Grid, earliest: Array, cost: Array, per_period: int) -> int:
    """(19), lengthened for repairs, late units, cranking, load steps and cold loads."""
    loads, units = grid.loads, grid.units
    ends = [1]
    for period in np.unique(earliest[earliest < NEVER]):
        ends.append(period - 1 + max(math.ceil(cost[earliest >= period].sum() / per_period), 1))
    late = np.concatenate([grid.links.available_from, units.available_from])
    late = late[(late > 1) & (late < NEVER)]
    if len(late):
        # What comes late is only of use if there is time left to build an island's worth of lines from it.
        ends.append(late.max() - 1 + max(math.ceil(cost.sum() / max(len(grid.sources), 1) / per_period), 1))
    demand = (np.maximum(loads.demand[-1].real, 0) * loads.cold_factor)[earliest[loads.node] < NEVER].sum()
    stepped = np.isfinite(units.max_step) & (units.max_step > 0)
    surge = loads.cold_factor.max(initial=1.0)
    carried = np.minimum((units.capacity + units.capacity[~units.forms].sum()) * surge, demand)[stepped]
    steps = math.ceil((carried / units.max_step[stepped]).max(initial=1.0) - 1e-9) - 1
    waits = [values[values < NEVER].max(initial=0) for values in (loads.cold_periods, units.cranking_periods)]
    return int(max(ends) + steps + sum(waits))
