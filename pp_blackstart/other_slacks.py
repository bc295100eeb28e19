"""Other choices of the units that hold a voltage, for the nets on which one more unit would otherwise give less.

The linear model follows the paper: a marked unit feeds an island from the start, and of the units that no switch parts
the earliest holds the voltage. A small unit can then stand in the way of a large one. So the case is read again with
another choice, and the better plan is kept.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .adapter.case import Case
from .adapter.names import Element
from .adapter.rest_of_plan import rest_of_the_plan
from .adapter.sources import SlackChoice
from .adapter.switchgear import busbars
from .core.arrays import total_at
from .core.graphs import components
from .core.grid import NEVER, Grid
from .planning import policy
from .restoration import Restoration
from .search.forests import ForestSearch
from .search.packing import firm_power
from .search.reduction import reduce


def other_choices(first: Restoration) -> Iterator[SlackChoice]:
    """Yield the choices that may give a better plan than the `first`."""
    case = first.verdict.stages.case
    if case.options.method == "paper":
        return
    if leaders := _later_and_larger_units(case):
        yield SlackChoice(leaders, may_stay_off=True)
    if _may_gain_with_a_unit_off(first):
        yield SlackChoice(may_stay_off=True)


def _later_and_larger_units(case: Case) -> list[Element]:
    """List the black-start units that would only follow a smaller one, because that is available sooner.

    A follower runs at set P and Q, so the small unit must take every load step. It may be better to wait for the large
    one. Where islands are joined, the large one takes over anyway.
    """
    grid, rows, units = case.grid, case.unit_rows, case.grid.units
    section = (busbars(case.circuit, case.merging) if grid.switchgear else case.merging.section)[units.node]
    may_start = units.starts_itself & (units.available_from <= grid.n_periods) & (not grid.joining)
    may_start &= ~(grid.nodes.live_at_start[units.node] & case.resumed)
    leaders = []
    for own in (np.flatnonzero(may_start & (section == label)) for label in np.unique(section[may_start])):
        largest = own[np.lexsort([units.available_from[own], -units.capacity[own]])[0]]
        if units.available_from[largest] > units.available_from[own].min():
            leaders.append((str(rows.table[largest]), int(rows.index[largest])))
    return leaders


def _can_be_served_by_the_grid_alone(grid: Grid) -> bool:
    """Say whether every load has a way, on the saved switching, to grid connections that are large enough."""
    links, units, demand = grid.links, grid.units, grid.loads.demand[-1]
    is_there = units.forms & units.is_grid & (units.available_from <= grid.n_periods)
    is_usable = ~links.is_tie & (links.available_from <= grid.n_periods)
    part = components(len(grid.nodes), links.from_node[is_usable], links.to_node[is_usable])
    has_a_way = np.isin(part[grid.loads.node[demand != 0]], part[units.node[is_there]])
    return bool(has_a_way.all() and units.capacity[is_there].sum() >= demand.real.sum())


def _may_gain_with_a_unit_off(first: Restoration) -> bool:
    """Ask the search whether it would leave a unit off that has to run, to let a larger one through its bus."""
    case = first.verdict.stages.case
    grid = case.grid.joining.apart if case.grid.joining else case.grid
    nodes, units = grid.nodes, grid.units
    is_forced = nodes.must_run & ~(nodes.live_at_start & case.resumed)
    if not is_forced.any() or grid.is_all_served(first.verdict.served):
        return False
    if case.earlier and case.earlier.ahead and rest_of_the_plan(case) is None:  # as the earlier plan has done so
        return True
    if case.options.has_default_horizon and not case.grid.joining and _can_be_served_by_the_grid_alone(grid):
        return bool((is_forced[units.node] & units.forms & ~units.is_grid).any())
    sizes = np.minimum(firm_power(grid), units.max_step * grid.n_periods), np.minimum(units.capacity, units.max_step)
    by_node = [total_at(units.node[units.forms], size[units.forms], len(nodes)) for size in sizes]
    if not any(size[is_forced].min() < policy.MUCH_SMALLER * size.max() for size in by_node):
        return False
    reduced = reduce(replace(grid, nodes=replace(nodes, must_run=nodes.must_run & ~is_forced)))
    search = ForestSearch(reduced.grid)
    search.run(0, policy.DETOUR_SEARCH_LENGTH, lambda *_: True)
    leaves_one_off = (reduced.realise(search.proposal).source_start[is_forced] == NEVER).any()
    return bool(leaves_one_off and search.best.value > policy.NEARLY_AS_GOOD * first.objective)
