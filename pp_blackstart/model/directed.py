"""Switching by directed arcs. It has the paper's feasible set and a much tighter relaxation.

Arc 2e feeds the to end of corridor e, and arc 2e + 1 its from end.
"""

import heapq
from collections import defaultdict

import numpy as np

from ..grid import NEVER, Array, Grid, total_at
from .algebra import Expression, binary, require
from .network import Topology, connectivity
from .paper import lines_stay_on, source_variables


def add_topology(topology: Topology, always_connected: bool) -> None:
    grid = topology.grid
    tail, head = _arc_ends(grid)
    supply = _widest_supply(grid, tail, head)
    source_variables(topology)
    arc_variables(topology, np.flatnonzero(supply >= 0), head)
    one_feeder(topology, tail, head)
    lines_stay_on(topology, later_levels_only=True)
    # A ring of arcs can hold itself up. That earns nothing, unless there is generation on it.
    if always_connected or _infeed(grid).any():
        connectivity(topology)
    _bound_flows(topology, tail, head, supply)


def arc_variables(topology: Topology, arcs: Array, head: Array) -> None:
    """An arc stays on. A corridor is on if either of its arcs is, and a node is live if an arc feeds it."""
    model, links = topology.model, topology.grid.links
    topology.live.update(topology.feeding)
    for arc in arcs.tolist():
        for period in topology.grid.periods[links.available_from[arc // 2] - 1 :]:
            on = topology.arc_on[arc, period] = binary(model, "x", (arc, period))
            if (arc, period - 1) in topology.arc_on:
                require(model, "arcs_stay_on", on >= topology.arc_on[arc, period - 1])
            for terms, key in ((topology.link_on, (arc // 2, period)), (topology.live, (int(head[arc]), period))):
                terms[key] = terms[key] + on if key in terms else on
    for (lead, period), on in list(topology.link_on.items()):
        if links.levels[lead] > 1:
            levels = [level for level in links.corridor(lead) if period >= links.available_from[level]]
            topology.link_on.update({(level, period): binary(model, "z", (level, period)) for level in levels})
            require(model, "corridors", topology.corridor_on(lead, period) == on)


def one_feeder(topology: Topology, tail: Array, head: Array) -> None:
    """At most one arc feeds a node, and an arc needs its tail to be fed from elsewhere."""
    for live in topology.live.values():
        if not getattr(live, "is_variable_type", lambda: True)():
            require(topology.model, "one_feeder", live <= 1)
    for (arc, period), on in topology.arc_on.items():
        back = topology.arc_on.get((arc ^ 1, period), 0)
        require(topology.model, "fed_tail", on + back <= topology.live.get((int(tail[arc]), period), 0))


def _arc_ends(grid: Grid) -> tuple[Array, Array]:
    ends = np.stack([grid.links.from_node, grid.links.to_node], axis=1)
    return ends.ravel(), ends[:, ::-1].ravel()


def _corridor_rating(grid: Grid) -> Array:
    rating = np.zeros(len(grid.links))
    np.maximum.at(rating, grid.links.lead, np.minimum(grid.links.rating, grid.unlimited))
    return rating


def _widest_supply(grid: Grid, tail: Array, head: Array) -> Array:
    """The most active power that one source could send along each arc, or -1 where none can reach it."""
    links, units = grid.links, grid.units
    usable = np.repeat((links.lead == np.arange(len(links))) & (links.available_from < NEVER), 2)
    onward = defaultdict(list)
    for arc in np.flatnonzero(usable & ~grid.nodes.must_run[head]).tolist():
        onward[int(tail[arc])].append(arc)
    rating = np.repeat(_corridor_rating(grid), 2).tolist()
    capacity = total_at(
        units.node[units.forms], np.clip(units.capacity, 0, grid.unlimited)[units.forms], len(grid.nodes)
    )
    queue = [(-min(capacity[node], rating[arc]), arc) for node in grid.sources.tolist() for arc in onward[node]]
    heapq.heapify(queue)
    supply = [-1.0] * len(tail)
    while queue:
        width, arc = heapq.heappop(queue)
        if supply[arc] < 0:
            supply[arc] = -width
            for after in onward[int(head[arc])]:
                if after != arc ^ 1 and supply[after] < 0:
                    heapq.heappush(queue, (max(width, -rating[after]), after))
    return np.array(supply)


def _extremes(grid: Grid, axis: int, sign: int) -> Array:
    """Per node: the most P (axis 0) or Q (axis 1) that it can take (sign 1) or give (sign -1)."""
    nodes, links, loads, units = grid.nodes, grid.links, grid.loads, grid.units

    def part(power: Array) -> Array:
        return np.maximum(sign * (power.imag if axis else power.real), 0)

    if axis:
        by_factor = np.abs(units.q_per_p) * np.maximum(units.capacity, -units.p_min)
        of_units = np.fmin(-units.q_min if sign > 0 else units.q_max, by_factor)
    else:
        of_units = np.maximum(-units.p_min, units.cranking) if sign > 0 else units.capacity
    of_units = np.where(units.forms, 0, np.clip(np.minimum(of_units, units.s_max + units.cranking), 0, grid.unlimited))
    places = (loads.node, units.node, links.from_node, links.to_node)
    amounts = (
        part(loads.demand).max(axis=0) * loads.cold_factor,
        of_units,
        part(links.shunt_from),
        part(links.shunt_to),
    )
    return part(nodes.fixed + nodes.shunt) + total_at(np.concatenate(places), np.concatenate(amounts), len(nodes))


def _infeed(grid: Grid) -> Array:
    return _extremes(grid, 0, -1)


def _bound_flows(topology: Topology, tail: Array, head: Array, supply: Array) -> None:
    """An arc carries at most its rating, what can reach it, and what lies beyond it."""
    grid, usable = topology.grid, supply >= 0
    rating = np.repeat(_corridor_rating(grid), 2)
    reverse = np.arange(len(tail)) ^ 1

    def beyond(own: Array, cap: Array) -> Array:
        most = np.where(usable, np.minimum(cap, own.sum()), 0)
        for _ in range(len(grid.nodes)):
            tighter = np.minimum(most, own[head] + np.bincount(tail, most, len(own))[head] - most[reverse])
            if np.allclose(tighter, most, rtol=1e-6, atol=0):
                break
            most = tighter
        return np.where(most > 1e-12, most, 0)

    caps = {(0, 1): np.minimum(rating * _power_factor(grid), supply + _infeed(grid).sum())}
    most = {
        key: beyond(_extremes(grid, *key), caps.get(key, rating)).tolist() for key in ((0, 1), (0, -1), (1, 1), (1, -1))
    }

    def flow_range(link: int, period: int, axis: int) -> tuple[Expression, Expression]:
        def along(arc: int) -> Expression:
            terms = (most[axis, 1][arc], arc), (most[axis, -1][arc ^ 1], arc ^ 1)
            return sum(
                size * topology.arc_on[one, period] for size, one in terms if size and (one, period) in topology.arc_on
            )

        return -along(2 * link + 1), along(2 * link)

    topology.flow_range = flow_range


def _power_factor(grid: Grid) -> float:
    """The highest power factor of any flow: below 1 if all loads lead, or all lag, and nothing else acts."""
    nodes, links, demand = grid.nodes, grid.links, grid.loads.demand[grid.loads.demand != 0]
    others = (nodes.fixed, nodes.shunt, links.shunt_from, links.shunt_to, ~grid.units.forms)
    if any(part.any() for part in others) or (demand.real < 0).any() or not len(demand):
        return 1.0
    one_sided = (demand.imag >= 0).all() or (demand.imag <= 0).all()
    return float((demand.real / np.abs(demand)).max()) if one_sided else 1.0
