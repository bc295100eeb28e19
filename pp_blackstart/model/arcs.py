"""The arcs of the directed model, two for each corridor, and bounds on their flows that serve as tight big Ms."""

import heapq
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, total_at
from ..core.grid import NEVER, Grid

_TAKEN, _GIVEN = 1, -1
_ACTIVE, _REACTIVE = "real", "imag"


def forward(corridor: int) -> int:
    """The arc that feeds the corridor's to node."""
    return 2 * corridor


def backward(corridor: int) -> int:
    return 2 * corridor + 1


def reverse(arc: int) -> int:
    return arc ^ 1


class FlowBounds(NamedTuple):
    """Upper bounds on the power through each arc."""

    taken: list[float]  # [arc], pu: the most that the nodes beyond it can draw
    given: list[float]  # [arc], pu: the most that they can feed back


class Arcs:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        ends = np.stack([grid.links.from_node, grid.links.to_node], axis=1)
        self._tail, self._head = ends.ravel(), ends[:, ::-1].ravel()
        self.tail: list[int] = self._tail.tolist()
        self.head: list[int] = self._head.tolist()

        corridor_rating = np.zeros(len(grid.links))
        np.maximum.at(corridor_rating, grid.links.corridor, np.minimum(grid.links.most_beyond, grid.unlimited))
        self._rating = np.repeat(corridor_rating, 2)
        self._from_one_source = self._most_from_one_source()
        self.usable: list[int] = np.flatnonzero(self._from_one_source >= 0).tolist()

        self._infeed = _most_at_nodes(grid, _ACTIVE, _GIVEN)
        self.has_infeed = bool(self._infeed.any())  # of active power, other than from black-start units

    @cached_property
    def active(self) -> FlowBounds:
        by_rating = self._rating * _highest_power_factor(self._grid)
        can_arrive = np.minimum(by_rating, self._from_one_source + self._infeed.sum())
        taken = _most_at_nodes(self._grid, _ACTIVE, _TAKEN)
        return FlowBounds(self._beyond(taken, can_arrive), self._beyond(self._infeed, self._rating))

    @cached_property
    def reactive(self) -> FlowBounds:
        taken, given = (_most_at_nodes(self._grid, _REACTIVE, sign) for sign in (_TAKEN, _GIVEN))
        return FlowBounds(self._beyond(taken, self._rating), self._beyond(given, self._rating))

    def _most_from_one_source(self) -> Array:
        """Return the active power that can reach each arc by the widest path from a source, or -1 if there is none."""
        grid, links, units = self._grid, self._grid.links, self._grid.units
        exists = np.repeat(links.is_first & (links.available_from < NEVER), 2)
        onward = defaultdict(list)
        for arc in np.flatnonzero(exists & ~grid.nodes.must_run[self._head]).tolist():
            onward[self.tail[arc]].append(arc)
        rating = self._rating.tolist()
        of_units = np.clip(units.capacity, 0, grid.unlimited)
        capacity = total_at(units.node[units.forms], of_units[units.forms], len(grid.nodes))
        widest_first = [(-min(capacity[at], rating[arc]), arc) for at in grid.sources.tolist() for arc in onward[at]]
        heapq.heapify(widest_first)
        most = [-1.0] * len(self.tail)
        while widest_first:
            minus_width, arc = heapq.heappop(widest_first)
            if most[arc] < 0:
                most[arc] = -minus_width
                for after in onward[self.head[arc]]:
                    if after != reverse(arc) and most[after] < 0:
                        heapq.heappush(widest_first, (max(minus_width, -rating[after]), after))
        return np.array(most)

    def _beyond(self, at_node: Array, cap: Array) -> list[float]:
        """Propagate bounds: an arc carries at most `cap`, and at most its head's power plus that of the arcs onward."""
        most = np.where(self._from_one_source >= 0, np.minimum(cap, at_node.sum()), 0)
        back = np.arange(len(most)) ^ 1
        for _ in range(len(at_node)):
            leaving_head = np.bincount(self._tail, most, len(at_node))[self._head]
            tighter = np.minimum(most, at_node[self._head] + leaving_head - most[back])
            if np.allclose(tighter, most, rtol=1e-6, atol=0):
                break
            most = tighter
        return np.where(most > 1e-12, most, 0).tolist()  # what is left by rounding would only hurt the solver


def _most_at_nodes(grid: Grid, kind: str, sign: int) -> Array:
    """Return the most active or reactive power that each node can draw or feed in, without its black-start units."""
    nodes, links, loads, units = grid.nodes, grid.links, grid.loads, grid.units

    def part(power: Array) -> Array:
        return np.maximum(sign * getattr(power, kind), 0)

    if kind == _REACTIVE:
        by_power_factor = np.abs(units.q_per_p) * np.maximum(units.capacity, -units.p_min)
        of_units = np.fmin(-units.q_min if sign == _TAKEN else units.q_max, by_power_factor)
    else:
        of_units = np.maximum(-units.p_min, units.cranking) if sign == _TAKEN else units.capacity
    of_units = np.where(units.forms, 0, np.clip(np.minimum(of_units, units.s_max + units.cranking), 0, grid.unlimited))
    of_loads = part(loads.demand).max(axis=0) * loads.cold_factor
    places = np.concatenate([loads.node, units.node, links.from_node, links.to_node])
    amounts = np.concatenate([of_loads, of_units, part(links.shunt_from), part(links.shunt_to)])
    return part(nodes.fixed + nodes.shunt) + total_at(places, amounts, len(nodes))


def _highest_power_factor(grid: Grid) -> float:
    """Bound the power factor of any flow. It is below 1 if all loads lag, or all lead, and there is nothing else."""
    nodes, links, demand = grid.nodes, grid.links, grid.loads.demand[grid.loads.demand != 0]
    others = (nodes.fixed, nodes.shunt, links.shunt_from, links.shunt_to, ~grid.units.forms)
    if any(part.any() for part in others) or (demand.real < 0).any() or not len(demand):
        return 1.0
    one_sided = (demand.imag >= 0).all() or (demand.imag <= 0).all()
    return float((demand.real / np.abs(demand)).max()) if one_sided else 1.0
