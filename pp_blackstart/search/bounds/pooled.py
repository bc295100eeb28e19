"""A quick upper bound on the linear model by Lagrangian relaxation, with the capacity of all units pooled.

Each period is bounded alone. The budget spent so far gets the multiplier `per_link`, the total capacity gets `per_pu`,
and all other limits are dropped. What remains is a prize-collecting Steiner forest problem, whose best *gain*, the
loads' prizes less the links' charges, is bounded by dual ascent. Any multipliers give a valid bound, so a table of them
is tried and each period takes its lowest entry.
"""

import heapq
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ...core.arrays import Array
from ...core.graphs import components, peel_leaves
from ...core.grid import Grid
from ...runtime.jit import compiled
from .on_trees import TreeBound

# More multipliers can only lower the bound, and each pair costs one dual ascent. No choice can make the bound false.
_POWER_MULTIPLIERS = 7
_BUDGET_MULTIPLIERS = 12  # spread evenly in their logarithm over the range
_BUDGET_RANGE = (0.02, 50.0)  # times the mean prize per link: from nearly all links being worth it, to nearly none
_REFINEMENTS = 6  # bisections of the step between the budget's multipliers
_WORTH_REFINING = 1.1  # times the best bound so far: a multiplier of power that does worse is not refined
_MOST_PERIODS = 60  # for `with_loads_kept_on`, whose work grows with their number


class PeeledGraph(NamedTuple):
    """The graph of corridors, split into the trees that hang off it and a core with the loops and the sources."""

    is_source: Array  # [node]
    hanging: Array  # [hanging link, 3], rows of (leaf, link, parent), from the outside in
    hanging_cost: Array  # [hanging link], budget
    tail: Array  # [arc], the node that it leaves. Each link of the core gives two arcs, sorted by their heads
    cost: Array  # [arc], budget
    first_into: Array  # [node + 1], where the arcs into it begin


class QuickBounds:
    def __init__(self, grid: Grid) -> None:
        links, loads = grid.links, grid.loads
        self.grid, self.graph, self.spent = grid, _graph(grid), np.cumsum(grid.budget)
        part = components(len(grid.nodes), links.from_node, links.to_node)
        reached = np.isin(part, part[self.graph.is_source]) & (grid.nodes.available_from <= grid.n_periods)
        self.demand = loads.demand.real * reached[loads.node]
        self.peak = np.maximum(self.demand[1:].max(axis=0), 0)
        self.is_steady = bool((self.demand == self.demand[0]).all())
        self.capacity = self._capacity()
        self.total_cost = max(float(links.cost[links.is_first].sum()), 1)

    def by_period(self) -> Array:
        """Return an upper bound on the value of each period, 0..T."""
        weight = self.grid.loads.weight
        bounds = np.maximum(weight * self.demand, 0).sum(axis=1)
        for per_pu in _power_multipliers(weight, self.peak, self.capacity[1:].min()):
            prizes = self._prizes(np.maximum(weight - per_pu, 0))
            constant = per_pu * self.capacity if per_pu else 0.0
            bounds = self._lowered(bounds, partial(self._gain, prizes), prizes.sum(), constant)
        bounds[0] = 0.0
        return bounds

    def by_partitions(self, bounds: Array) -> Array:
        """Tighten `bounds` for a radial grid, where each island keeps its own capacity and each link its rating."""
        gain = TreeBound(self.grid, self.peak).gain
        return self._lowered(bounds, gain, gain(0.0), 0.0)

    def _lowered(self, bounds: Array, gain: Callable[[float], float], most: float, constant: Array | float) -> Array:
        """Tighten `bounds` by searching for the budget's multiplier. `gain` is a function of it, and `most` at 0."""
        gains, untried = {0.0: most}, most / self.total_cost * np.geomspace(*_BUDGET_RANGE, _BUDGET_MULTIPLIERS)
        for _ in range(_REFINEMENTS + 1):
            gains |= {per_link: gain(per_link) for per_link in untried.tolist() if per_link}
            tried = np.array(sorted(gains))
            # [multiplier, period]: the best gain, plus the multipliers times the period's budget and capacity.
            table = np.array([gains[per_link] for per_link in tried])[:, None] + tried[:, None] * self.spent + constant
            bounds = np.minimum(bounds, table.min(axis=0))
            # Halve the steps on both sides of each period's best multiplier.
            is_promising = table.min(axis=0)[1:] <= _WORTH_REFINING * bounds[1:]
            best = np.unique(table.argmin(axis=0)[1:][is_promising])
            beside = np.clip([best - 1, best + 1], 0, len(tried) - 1)
            untried = np.setdiff1d((tried[best] + tried[beside]) / 2, tried)
        return bounds

    def with_loads_kept_on(self) -> float:
        """Return a bound on the whole horizon that uses the rule that loads stay on, or infinity if it does not apply.

        Only the last period's capacity gets a multiplier. Each load is charged once, out of the value of its last
        periods.
        """
        grid, weight = self.grid, self.grid.loads.weight
        marginal = _power_multipliers(weight, self.peak, self.capacity[-1])[-1]
        if not (grid.keep_loads_on and self.is_steady and marginal > 0 and grid.n_periods <= _MOST_PERIODS):
            return np.inf

        def bound_at(per_pu: float) -> float:
            net_weights = (np.clip(weight * (grid.n_periods + 1 - t) - per_pu, 0, weight) for t in grid.periods)
            pairs = zip(net_weights, self.spent[1:], strict=True)
            return per_pu * self.capacity[-1] + sum(self._within(self._prizes(own), spent) for own, spent in pairs)

        return _least(bound_at, 0.0, marginal * grid.n_periods, _POWER_MULTIPLIERS)

    def _within(self, prizes: Array, spent: int) -> float:
        """Return a bound on the prizes that a forest can collect with the budget `spent`."""
        total = float(prizes.sum())
        if not total or spent >= self.total_cost:
            return total
        low, high = np.log(total / self.total_cost * np.array(_BUDGET_RANGE))
        return min(
            total, _least(lambda x: self._gain(prizes, np.exp(x)) + np.exp(x) * spent, low, high, _BUDGET_MULTIPLIERS)
        )

    def _prizes(self, per_power: Array) -> Array:
        return np.bincount(self.grid.loads.node, per_power * self.peak, len(self.grid.nodes)).astype(float)

    def _gain(self, prizes: Array, per_link: float) -> float:
        return best_gain(prizes.copy(), float(per_link), self.graph)

    def _capacity(self) -> Array:
        """Return the most active load, in pu, that all units together can serve in each period."""
        grid, loads, units = self.grid, self.grid.loads, self.grid.units
        periods = np.arange(grid.n_periods + 1)
        own = (grid.nodes.fixed + grid.nodes.shunt, grid.links.shunt_from + grid.links.shunt_to)
        from_shunts = sum(np.maximum(-power.real, 0).sum() for power in own)
        infeed = from_shunts + np.maximum(-self.demand * loads.cold_factor, 0).sum(axis=1)
        rated = np.maximum(np.minimum(units.p_max, units.s_max), 0)
        capacity = np.where(units.available_from <= periods[:, None], rated, 0).sum(axis=1) + infeed
        steps = units.max_step[units.forms].sum()
        if self.is_steady and np.isfinite(steps):
            return np.minimum(capacity, (self.peak * loads.share_at_start).sum() + periods * steps)
        return capacity


def _graph(grid: Grid) -> PeeledGraph:
    links, is_source = grid.links, np.isfinite(grid.nodes.setpoint)
    corridors, cost = np.flatnonzero(links.is_first), 1.0 * links.cost
    peeled = peel_leaves(len(is_source), links.from_node, links.to_node, corridors, is_source)
    hanging = np.array(peeled, dtype=np.int64).reshape(-1, 3)
    core = np.setdiff1d(corridors, hanging[:, 1])
    tail = np.concatenate([links.from_node[core], links.to_node[core]])
    head = np.concatenate([links.to_node[core], links.from_node[core]])
    by_head = np.argsort(head, kind="stable")
    first_into = np.searchsorted(head[by_head], np.arange(len(is_source) + 1))
    return PeeledGraph(
        is_source, hanging, cost[hanging[:, 1]], tail[by_head], np.tile(cost[core], 2)[by_head], first_into
    )


def _least(function: Callable[[float], float], low: float, high: float, tries: int) -> float:
    return float(minimize_scalar(function, bounds=(low, high), method="bounded", options={"maxiter": tries}).fun)


def _power_multipliers(weight: Array, power: Array, capacity: float) -> Array:
    """Return 0 and some weights up to the critical one of the knapsack, that of the first load that does not fit."""
    falling = np.argsort(-weight)
    left_out = np.unique(weight[falling][np.cumsum(power[falling]) > capacity])
    picks = np.linspace(0, len(left_out) - 1, min(len(left_out), _POWER_MULTIPLIERS)).round().astype(int)
    return np.concatenate([[0.0], left_out[picks]])


@compiled
def best_gain(prizes: Array, per_link: float, graph: PeeledGraph) -> float:
    """Bound a forest's prizes less the charges for its links: exactly on the hanging trees, and by dual ascent."""
    is_source, hanging, hanging_cost, tail, cost, first_into = graph
    for position in range(len(hanging)):
        leaf, parent = hanging[position, 0], hanging[position, 2]
        prizes[parent] += max(prizes[leaf] - per_link * hanging_cost[position], 0.0)
        prizes[leaf] = 0.0
    unpaid = cost * per_link
    distance = np.full(len(prizes), np.inf)
    settled = np.empty(len(prizes), dtype=np.int64)
    gain = 0.0
    for node in range(len(prizes)):
        if prizes[node] <= 0:
            continue
        # Grow a set around the node. Its prize pays for the arcs into the set, until it is spent or reaches a source.
        paid, count, queue = prizes[node], 0, [(0.0, np.int64(node))]
        while queue:
            reach, near = heapq.heappop(queue)
            if reach >= paid or is_source[near]:
                paid = min(paid, reach)
                break
            if distance[near] == np.inf:
                distance[near], settled[count] = reach, near
                count += 1
                for arc in range(first_into[near], first_into[near + 1]):
                    if distance[tail[arc]] == np.inf:
                        heapq.heappush(queue, (reach + unpaid[arc], tail[arc]))
        for near in settled[:count]:
            for arc in range(first_into[near], first_into[near + 1]):
                unpaid[arc] = max(unpaid[arc] - max(min(distance[tail[arc]], paid) - distance[near], 0.0), 0.0)
        for near in settled[:count]:
            distance[near] = np.inf
        gain += prizes[node] - paid
    return gain
