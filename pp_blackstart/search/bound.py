"""A quick upper bound on the linear model, with no solver.

Each period is bounded by itself. The budget spent so far and the total capacity get prices, all other limits are
dropped, and what remains is a prize-collecting forest, which dual ascent bounds from above. Any prices give a valid
bound, so a table of them is tried and each period takes its lowest entry.
"""

import heapq

import numpy as np

from ..graphs import components, peel_leaves
from ..grid import Array, Grid, total_at
from ..jit import compiled

_POWER_PRICES = 7
_BUDGET_PRICES = 12
_REFINEMENTS = 6


def period_bounds(grid: Grid) -> Array:
    """An upper bound on the value of each period, 0..T."""
    links, loads, units, size = grid.links, grid.loads, grid.units, len(grid.nodes)
    leads = np.flatnonzero(links.lead == np.arange(len(links)))
    is_source = np.isfinite(grid.nodes.setpoint)
    part = components(size, links.from_node, links.to_node)
    reachable = (np.isin(part, part[is_source]) & (grid.nodes.available_from <= grid.n_periods))[loads.node]
    highest, lowest = loads.demand[1:].real.max(axis=0), loads.demand[1:].real.min(axis=0)
    highest, lowest = highest * reachable, np.minimum(lowest, 0) * reachable * loads.cold_factor
    if not (highest * loads.weight > 0).any():
        return np.zeros(grid.n_periods + 1)

    peeled = np.array(peel_leaves(size, links.from_node, links.to_node, leads, is_source), dtype=np.int64).reshape(
        -1, 3
    )
    core = np.setdiff1d(leads, peeled[:, 1])
    tail = np.concatenate([links.from_node[core], links.to_node[core]])
    head = np.concatenate([links.to_node[core], links.from_node[core]])
    by_head = np.argsort(head, kind="stable")
    first_in = np.searchsorted(head[by_head], np.arange(size + 1))
    graph = peeled, links.cost[peeled[:, 1]] * 1.0, tail[by_head], np.tile(links.cost[core], 2)[by_head] * 1.0, first_in

    own = [grid.nodes.fixed + grid.nodes.shunt, links.shunt_from + links.shunt_to]
    infeed = sum(np.maximum(-power.real, 0).sum() for power in own) - lowest.sum()
    periods = np.arange(grid.n_periods + 1)[:, None]
    capacity = np.maximum(np.minimum(units.p_max, units.s_max), 0)
    capacity = np.where(units.available_from <= periods, capacity, 0).sum(axis=1) + infeed
    if (loads.demand == loads.demand[0]).all() and np.isfinite(units.max_step[units.forms]).all():
        on_at_start = (np.maximum(highest, 0) * loads.share_at_start).sum()
        capacity = np.minimum(capacity, on_at_start + periods[:, 0] * units.max_step[units.forms].sum())
    spent = np.cumsum(grid.budget)

    served = np.maximum(highest, 0)
    bounds = (np.maximum(loads.value, 0) * reachable).sum(axis=1)
    for power_price in _power_prices(loads.weight, served, capacity[1:].min()):
        prizes = total_at(loads.node, np.maximum(loads.weight - power_price, 0) * served, size)
        middle = max(prizes.sum(), 1e-300) / max(links.cost[leads].sum(), 1)
        gains = {0.0: prizes.sum()}
        new_prices = middle * np.geomspace(0.02, 50, _BUDGET_PRICES)
        for _ in range(_REFINEMENTS + 1):
            gains |= {price: _best_gain(prizes.copy(), price, is_source, *graph) for price in new_prices.tolist()}
            prices = np.array(sorted(gains))
            table = np.array([gains[price] for price in prices])[:, None] + prices[:, None] * spent
            table += power_price * capacity if power_price else 0.0
            bounds = np.minimum(bounds, table.min(axis=0))
            # Halve the steps on both sides of each period's best price, unless another power price does far better.
            at = np.unique(table.argmin(axis=0)[1:][table.min(axis=0)[1:] <= 1.1 * bounds[1:]])
            beside = np.clip([at - 1, at + 1], 0, len(prices) - 1)
            new_prices = np.setdiff1d((prices[at] + prices[beside]) / 2, prices)
    bounds[0] = 0.0
    return bounds


def _power_prices(weight: Array, power: Array, capacity: float) -> Array:
    """0, and some weights up to that of the last load that fits when all loads are live."""
    falling = np.argsort(-weight)
    left_out = np.unique(weight[falling][np.cumsum(power[falling]) > capacity])
    picks = np.linspace(0, len(left_out) - 1, min(len(left_out), _POWER_PRICES)).round().astype(int)
    return np.concatenate([[0.0], left_out[picks]])


@compiled
def _best_gain(
    prizes: Array, price: float, is_source: Array, peeled: Array, peeled_cost: Array, tail: Array, cost: Array,
    first_in: Array,
) -> float:  # fmt: skip
    """An upper bound on the prizes of a forest, less the price of its links. Exact on the trees that hang off."""
    for position in range(len(peeled)):
        leaf, parent = peeled[position, 0], peeled[position, 2]
        prizes[parent] += max(prizes[leaf] - price * peeled_cost[position], 0.0)
        prizes[leaf] = 0.0
    unpaid = cost * price
    distance = np.full(len(prizes), np.inf)
    settled = np.empty(len(prizes), dtype=np.int64)
    gain = 0.0
    for node in range(len(prizes)):
        if prizes[node] <= 0:
            continue
        # The node pays towards every arc into a growing set around it, until the set meets a source or it is spent.
        paid, count, queue = prizes[node], 0, [(0.0, np.int64(node))]
        while queue:
            reach, near = heapq.heappop(queue)
            if reach >= paid or is_source[near]:
                paid = min(paid, reach)
                break
            if distance[near] == np.inf:
                distance[near], settled[count] = reach, near
                count += 1
                for arc in range(first_in[near], first_in[near + 1]):
                    if distance[tail[arc]] == np.inf:
                        heapq.heappush(queue, (reach + unpaid[arc], tail[arc]))
        for near in settled[:count]:
            for arc in range(first_in[near], first_in[near + 1]):
                unpaid[arc] = max(unpaid[arc] - max(min(distance[tail[arc]], paid) - distance[near], 0.0), 0.0)
        for near in settled[:count]:
            distance[near] = np.inf
        gain += prizes[node] - paid
    return gain
