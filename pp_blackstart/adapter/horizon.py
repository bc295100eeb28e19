"""Chooses the switching budget per period and the number of periods (the horizon), where the user gives none."""

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graphs import components, neighbours
from ..core.grid import NEVER, Grid
from ..core.starting import start_costs
from ..forests.joining import grid_is_back_from
from ..options import Options, is_list
from .faults import ensure_size_allowed

_DEFAULT_PERIODS = 10
_OPERATIONS_PER_PLACE = 8  # such as to reclose a breaker, close two ties, and twice move load to make room for them
_CLOSINGS_PER_JOIN = 2  # a line between two islands may have a switch at either end
_HAND_BACK_SHARE = 0.25  # of the horizon, added for the hand-back. With less, plans end on their own units

Defaults = Callable[[Grid, Options], tuple[int, int]]  # gives the budget per period and the horizon


class Pace(NamedTuple):
    budget: Array  # [period], the switching budget K, for periods 0..T
    notes: list[str]  # they tell the user which defaults were taken


def choose_pace(grid: Grid, n_buses: int, options: Options, profile_rows: int | None, defaults: Defaults) -> Pace:
    """Return the budget of every period, from the options or by default. `grid` only needs to cover one period."""
    notes: list[str] = []
    if is_list(options.budget):
        ensure_size_allowed(n_buses, len(options.budget))
        return Pace(np.array([0, *(min(int(count), NEVER) for count in options.budget)]), notes)
    per_period, n_periods = (_pace_of_operations if grid.switchgear else defaults)(grid, options)
    if options.join_islands:
        n_periods = _with_time_to_join(grid, per_period, n_periods)
    waits_for_repairs = (options.join_islands or options.crews is not None) and _last_arrival(grid) > 1
    if per_period == NEVER and options.is_local and options.periods is None and not waits_for_repairs:
        notes.append("No budget was given, so there is one period with any number of operations.")
        return Pace(np.array([0, NEVER]), notes)
    if options.budget is None and not options.is_local:
        notes.append(f"{options.budget_name} was not given, and is {per_period}.")
    if options.periods is not None:
        n_periods = int(options.periods)
    elif profile_rows is not None and 0 < profile_rows < n_periods:
        n_periods = profile_rows
        notes.append(f"periods was not given, and is {n_periods}: as far as the profiles go.")
    else:
        enough = "for the operations that are likely" if grid.switchgear else "to reach every bus that can be reached"
        enough += " after the crews' work" if options.crews is not None and waits_for_repairs else ""
        enough += ", and to join the islands and hand back" if options.join_islands else ""
        notes.append(f"periods was not given, and is {n_periods}: enough {enough}.")
    ensure_size_allowed(n_buses, n_periods)
    return Pace(np.array([0, *[per_period] * n_periods]), notes)


def todays_defaults(grid: Grid, options: Options) -> tuple[int, int]:
    """Choose a budget that lets every unit start. Raising it for that does not shorten the horizon."""
    units = grid.units  # beside a grid connection, any unit may have to stay off for all load to be served
    may_stay_off = units.optional | (~units.is_grid & (units.forms & units.is_grid).any())
    per_period, n_periods = _even_pace(grid, options, may_stay_off)
    if options.budget is None:
        starts = start_costs(grid)
        per_period = int(starts[starts < NEVER].max(initial=per_period))
    return per_period, n_periods


def defaults_of_first_release(grid: Grid, options: Options) -> tuple[int, int]:
    """Choose as 0.1.0 did, whose checkpoints hold neither figure: no unit is optional, and at least one can start."""
    return _even_pace(grid, options, may_stay_off=np.zeros(len(grid.units), dtype=bool))


def _pace_of_operations(grid: Grid, options: Options) -> tuple[int, int]:
    """Choose the pace for counted operations: time to isolate damage and waiting units, and to switch around them."""
    gear, nodes, links, units = grid.switchgear, grid.nodes, grid.links, grid.units
    assert gear is not None
    per_period = NEVER if options.budget is None else min(int(options.budget), NEVER)
    can_operate = np.isfinite(gear.effort)
    rigid = gear.closed & ~can_operate
    section = components(len(nodes), links.from_node[rigid], links.to_node[rigid])
    is_limited = (
        units.forms & ~nodes.live_at_start[units.node] & (np.isfinite(units.capacity) | np.isfinite(units.max_step))
    )
    trouble = np.unique(section[np.concatenate([units.node[is_limited], np.flatnonzero(nodes.available_from > 1)])])
    borders = np.isin(section[links.from_node], trouble) | np.isin(section[links.to_node], trouble)
    n_unlimited = int((units.forms & ~nodes.live_at_start[units.node] & ~is_limited).sum())
    n_places = max(len(trouble) + n_unlimited + int((gear.saved & ~gear.closed).sum() * (not options.real_switches)), 1)
    usual = float(np.median(gear.closing_cost[can_operate])) if can_operate.any() else 0.0
    needed = gear.opening_cost[borders & gear.closed & can_operate].sum() + _OPERATIONS_PER_PLACE * n_places * usual
    earliest, _ = _spanning_forest(grid, may_stay_off=np.zeros(len(units), dtype=bool))
    cost = np.zeros(len(nodes))
    cost[earliest.argmin()] = needed
    # Each further block of load takes two operations: one to cut it off from the next, and one to switch it on.
    periods_per_block = math.ceil(2 * usual / per_period) or 1
    return per_period, _horizon(grid, earliest, cost, per_period, periods_per_block)


def _with_time_to_join(grid: Grid, per_period: int, n_periods: int) -> int:
    """Lengthen the horizon to synchronise the islands and hand back. Switching back takes as long as switching out."""
    has_grid = grid_is_back_from(grid) < NEVER
    if grid.switchgear and has_grid:
        return max(n_periods, _last_arrival(grid)) + (n_periods if per_period < NEVER else 1)
    n_joins = int(grid.units.forms.sum()) - 1
    for_joins = math.ceil(n_joins * _CLOSINGS_PER_JOIN * grid.links.cost.max(initial=1) / per_period)
    return n_periods + max(for_joins, math.ceil(_HAND_BACK_SHARE * n_periods * has_grid))


def _last_arrival(grid: Grid) -> int:
    """Return the last period in which a repaired branch or a late unit becomes available."""
    arrivals = np.concatenate([grid.links.available_from, grid.units.available_from])
    return int(arrivals[arrivals < NEVER].max(initial=1))


def _even_pace(grid: Grid, options: Options, may_stay_off: Array) -> tuple[int, int]:
    """Return a budget that reaches every node in time and lets some unit start, and the horizon that it needs."""
    earliest, cost = _spanning_forest(grid, may_stay_off)
    if options.budget is None:
        starts = start_costs(grid)
        cheapest_start = int(starts.min()) if (starts < NEVER).any() else 1
        per_period = max(math.ceil(cost.sum() / (options.periods or _DEFAULT_PERIODS)), cheapest_start, 1)
    else:
        per_period = min(int(options.budget), NEVER)
    return per_period, _horizon(grid, earliest, cost, per_period)


def _spanning_forest(grid: Grid, may_stay_off: Array) -> tuple[Array, Array]:
    """Return, for each node, the first period in which a unit can reach it and the budget that energising it takes.

    The costs add up to N_B - N_G of the paper's equation (19), plus the second branches of parallel pairs. A unit that
    may stay off counts only for the nodes that no other reaches.
    """
    nodes, links, units = grid.nodes, grid.links, grid.units
    corridors = np.flatnonzero(links.is_first)
    around = neighbours(len(nodes), links.from_node, links.to_node, corridors)
    full_cost, first = links.cost[links.corridor + links.corridor_size - 1].tolist(), links.available_from.tolist()
    ready = np.maximum(units.available_from, nodes.available_from[units.node])
    usable = np.flatnonzero(units.forms & (ready < NEVER))
    sources = sorted((int(ready[unit]), -1, int(units.node[unit]), bool(may_stay_off[unit])) for unit in usable)
    queues = [[source[:3] for source in sources if not source[3]], *([source[:3]] for source in sources if source[3])]
    earliest, cost = np.full(len(nodes), NEVER), np.zeros(len(nodes), dtype=np.int64)
    for queue in queues:
        while queue:
            period, price, node = heapq.heappop(queue)
            if earliest[node] == NEVER:
                earliest[node], cost[node] = period, max(price, 0) + nodes.cost[node]
                for link, other in around[node]:
                    if earliest[other] == NEVER and first[link] < NEVER:
                        heapq.heappush(queue, (max(period, first[link]), full_cost[link], other))
    return earliest, cost


def _horizon(grid: Grid, earliest: Array, cost: Array, per_period: int, periods_per_block: int = 1) -> int:
    """Return the paper's horizon (19), lengthened for repairs, late units, cranking, load steps and cold load."""
    loads, units = grid.loads, grid.units
    ends = [1]
    for period in np.unique(earliest[earliest < NEVER]):
        ends.append(period - 1 + max(math.ceil(cost[earliest >= period].sum() / per_period), 1))
    if (late := _last_arrival(grid)) > 1:
        # A late repair or unit is only of use if there is time left to build an average island from it.
        ends.append(late - 1 + max(math.ceil(cost.sum() / max(len(grid.sources), 1) / per_period), 1))
    demand = (np.maximum(loads.demand[-1].real, 0) * loads.cold_factor)[earliest[loads.node] < NEVER].sum()
    stepped = np.isfinite(units.max_step) & (units.max_step > 0)
    surge = loads.cold_factor.max(initial=1.0)
    carried = np.minimum((units.capacity + units.capacity[~units.forms].sum()) * surge, demand)[stepped]
    steps = math.ceil((carried / units.max_step[stepped]).max(initial=1.0) - 1e-9) - 1
    waits = [values[values < NEVER].max(initial=0) for values in (loads.cold_periods, units.cranking_periods)]
    return int(max(ends) + steps * periods_per_block + sum(waits))
