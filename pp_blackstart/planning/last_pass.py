"""A last pass that spends the spare budget on loads which the search has left dark, where links only go on.

The search goes by an estimate of what an island can carry. The dispatch is exact, and may find room for more.
"""

import heapq
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, total_at
from ..core.graphs import neighbours
from ..core.grid import NEVER, Grid
from ..core.schedule import Switching
from ..forests.forest import switching_of
from ..forests.switched_forest import forest_of
from ..search.join_paths import budget_left
from . import policy
from .incumbent import Incumbent
from .island_plan import IslandPlan


def pick_up_the_rest(incumbent: Incumbent) -> None:
    """Offer the best plan with more links. If that brings nothing, try the nearest loads one by one."""
    grid, best = incumbent.grid, incumbent.best_repaired()
    islands = [repair.island for repair in best.repaired()]
    switching, may_grow = switching_of(grid, (one.forest for one in islands)), np.zeros(len(grid.nodes), dtype=bool)
    for island in filter(_has_power_to_spare, islands):
        may_grow[island.forest.nodes] = True
    if not may_grow.any():
        return

    def gains_by(more: Switching) -> bool:
        nonlocal best
        is_new = (more.link_start != switching.link_start).any()
        if not is_new or incumbent.run.clock.is_up(incumbent.seconds_to_finish) or not (found := incumbent.offer(more)):
            return False
        to_beat = best.value + policy.WORTH_A_PICKUP * abs(best.value)
        if has_gained := found.linear_value > to_beat and found.value > to_beat:
            best = found
        return has_gained

    if gains_by(with_the_rest_connected(grid, switching, may_grow)):
        return
    for turn in range(policy.SINGLE_PICKUPS if len(grid.links) * grid.n_periods <= policy.SINGLE_PICKUPS_SIZE else 0):
        if gains_by(more := with_the_rest_connected(grid, switching, may_grow, only=turn)):
            switching = more


def _has_power_to_spare(island: IslandPlan) -> bool:
    units, dispatch = island.forest.units, island.dispatch
    given = dispatch.output[-1][dispatch.started[-1] & units.forms].sum()
    capacity = np.minimum(units.p_max[-1], units.s_max)[dispatch.started[-1] | ~units.forms].clip(0).sum()
    others = dispatch.output[-1][~units.forms].real.sum()
    is_within_rating = abs(given) < policy.NEARLY_FULL * units.s_max[units.forms].sum()
    return bool(given.real + others < policy.NEARLY_FULL * capacity and is_within_rating)


def with_the_rest_connected(grid: Grid, switching: Switching, may_grow: Array, only: int | None = None) -> Switching:
    """Connect dark loads to the nodes that `may_grow`, the nearest first, for as long as the budget lasts.

    With `only`, just the load that has this place in that order is connected.
    """
    links, loads, start = grid.links, grid.loads, forest_of(grid, switching).node_start
    link_start, left = switching.link_start.copy(), budget_left(grid, switching.link_start, start).tolist()
    value = total_at(loads.node, np.maximum(loads.value[-1], 0) * loads.is_wanted, len(grid.nodes))
    into, nearest_first = _shortest_ways(grid, start < NEVER, may_grow)
    section_of: dict[int, list[int]] = {}  # by the first node behind a switch: all that comes on with it
    first_of: dict[int, int] = {}
    for node in nearest_first:
        link, feeder = into[node]
        first_of[node] = first_of.get(feeder, node) if _is_tied(grid, link, feeder) else node
        section_of.setdefault(first_of[node], []).append(node)
    tied_at = defaultdict(list)
    for ends, is_tied in ((links.from_node, links.tied_from), (links.to_node, links.tied_to)):
        for link in np.flatnonzero(is_tied & links.is_first).tolist():
            tied_at[ends[link]].append(link)
    wanted = [first for first, nodes in section_of.items() if value[nodes].any()]
    for first in wanted if only is None else wanted[only : only + 1]:
        way = [first]
        while start[way[-1]] == NEVER and start[feeder := into[way[-1]][1]] == NEVER:
            way.append(first_of[feeder])
        for node in reversed(way):
            if start[node] < NEVER:
                continue
            inside, own = section_of[node], [into[one][0] for one in section_of[node]]
            cost = links.cost[own].sum() + grid.nodes.cost[inside].sum()
            earliest = max(start[into[node][1]], links.available_from[own].max())
            period = next((t for t in range(earliest, len(left)) if left[t] >= cost), None)
            if period is None or not {link for one in inside for link in tied_at[one]} <= set(own):
                break  # the budget has run out, or a winding that has no switch would join another island
            left[period] -= cost
            start[inside] = link_start[own] = period
    return replace(switching, link_start=link_start)


def _shortest_ways(grid: Grid, is_live: Array, may_grow: Array) -> tuple[dict[int, tuple[int, int]], list[int]]:
    """Find the cheapest way to each dark node, by Dijkstra's algorithm. Return its last link and the node before it."""
    links, usable = grid.links, np.flatnonzero(grid.links.is_first & (grid.links.available_from <= grid.n_periods))
    around = neighbours(len(grid.nodes), links.from_node, links.to_node, usable)
    # What no switch holds off comes first, so that a section is always entered at one place only.
    queue = [(1, 0, node, -1, -1) for node in np.flatnonzero(is_live & may_grow).tolist()]
    into: dict[int, tuple[int, int]] = {}
    while queue:
        _, distance, node, link, feeder = heapq.heappop(queue)
        if link >= 0 and (node in into or is_live[node]):
            continue
        if link >= 0:
            into[node] = link, feeder
        for onward, other in around[node]:
            if grid.phases is None or grid.phases.feeds[onward, int(links.to_node[onward] == node)]:
                rank = 1 - _is_tied(grid, onward, node)
                heapq.heappush(queue, (rank, distance + int(links.cost[onward]), other, onward, node))
    return into, list(into)


def _is_tied(grid: Grid, link: int, feeder: int) -> bool:
    links = grid.links
    return bool(links.tied_from[link] if links.from_node[link] == feeder else links.tied_to[link])
