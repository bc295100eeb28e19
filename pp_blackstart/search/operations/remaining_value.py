"""The beam search's heuristic: the value of the dark load next to a partial plan's islands that seems to fit."""

import numpy as np

from ...core.arrays import Array, total_at
from ...core.grid import Grid, Wiring
from ...runtime.jit import compiled
from .assessment import Assessor
from .partial_plan import PartialPlan


class RemainingValue:
    def __init__(self, grid: Grid, assessor: Assessor) -> None:
        assert grid.switchgear is not None
        loads, self.wiring, self.capacity = grid.loads, grid.switchgear.wiring, assessor.capacity
        demand = np.maximum(loads.demand.real[1:].mean(axis=0), 0)
        self.load = total_at(loads.node, demand, len(grid.nodes))
        self.value = total_at(loads.node, demand * loads.weight, len(grid.nodes))
        self.mean_weight = self.value.sum() / max(self.load.sum(), 1e-30)
        self.is_sound = grid.links.available_from <= grid.n_periods
        self.can_close = self.is_sound & np.isfinite(grid.switchgear.effort)

    def of(self, plan: PartialPlan, may_start: Array) -> float:
        """Estimate the value that the plan may yet gain in one period. `may_start` marks the nodes of usable units."""
        is_live, headroom = plan.island_of >= 0, np.zeros(len(self.load))
        for one in plan.islands:
            if one.is_safe:
                headroom[one.island.tree.vertex] = one.headroom
        idle_capacity = np.where(may_start & ~is_live, self.capacity, 0.0)
        closed, can_close = plan.closed & self.is_sound, ~plan.closed & self.can_close
        load, value = _within_reach(
            self.wiring, closed, can_close, is_live, headroom, idle_capacity, self.load, self.value
        )
        spare = sum(one.spare for one in plan.islands) + float(idle_capacity.sum())
        return value * min(1.0, spare / load) if load > 0 else 0.0


@compiled
def _within_reach(
    wiring: Wiring,
    closed: Array,
    can_close: Array,
    is_live: Array,
    headroom: Array,
    capacity: Array,
    load: Array,
    value: Array,
) -> tuple[float, float]:
    """Sum the load, and its value, that each dark part could get from its live neighbours and its own units."""
    is_seen, total_load, total_value = is_live.copy(), 0.0, 0.0
    for first in range(len(is_live)):
        if is_seen[first]:
            continue
        is_seen[first], part = True, [first]
        room = own_load = own_value = 0.0
        for node in part:
            room, own_load, own_value = room + capacity[node], own_load + load[node], own_value + value[node]
            for link in wiring.edges[wiring.first[node] : wiring.first[node + 1]]:
                other = wiring.tail[link] + wiring.head[link] - node
                if can_close[link] and is_live[other]:
                    room += headroom[other]
                elif closed[link] and not is_seen[other]:
                    is_seen[other] = True
                    part.append(other)
        if own_load > 0:
            total_load += min(room, own_load)
            total_value += own_value * min(room / own_load, 1.0)
    return total_load, total_value
