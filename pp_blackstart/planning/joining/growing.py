"""Extend joined islands with the search for islands apart, which sees each as the island of its slack alone.

The *senior* unit of a joined island is its slack. The other black-start units in it are its *juniors*.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, pooled
from ...core.grid import NEVER, Grid
from ...core.injections import Units
from ...core.schedule import Switching
from ...forests.forest import Forest
from ...forests.switched_forest import forest_of
from ...search.join_paths import budget_left
from ...search.reduction import reduce
from .. import policy
from ..incumbent import Incumbent
from ..methods import search_switching


def grown(incumbent: Incumbent, switching: Switching, first: int) -> Switching:
    """Return `switching` with more links from period `first` on, within the budget that it leaves."""
    forest = forest_of(incumbent.grid, switching)
    rest = Incumbent(_as_if_apart(forest, switching, first), replace(incumbent.run, gap=None))
    more = search_switching(rest, reduce(rest.grid), seed=first, length=policy.DETOUR_SEARCH_LENGTH)
    is_live, is_on = forest.node_start < NEVER, switching.link_start < NEVER
    return Switching(
        np.where(is_live, switching.source_start, more.source_start),
        np.where(is_on, switching.link_start, more.link_start),
    )


def _as_if_apart(forest: Forest, switching: Switching, first: int) -> Grid:
    """Build a grid in which all of `forest` is on from the start at no cost, and its juniors are other generation."""
    grid = forest.grid
    assert grid.joining is not None
    nodes, links, apart = grid.nodes, grid.links, grid.joining.apart
    is_live, is_on = forest.node_start < NEVER, switching.link_start < NEVER
    is_slack = np.isin(np.arange(len(nodes)), forest.nodes[forest.roots[forest.live[-1, forest.roots]]])
    in_use = np.isin(links.corridor, links.corridor[is_on])
    paid = np.zeros(len(links), dtype=np.int64)
    np.maximum.at(paid, links.corridor[is_on], links.cost[is_on])
    live_from = np.where(is_live, forest.node_start, 1)
    may_extend_from = np.maximum(links.available_from, np.maximum(live_from[links.from_node], live_from[links.to_node]))
    budget = budget_left(grid, switching.link_start, forest.node_start)
    return replace(
        apart,
        nodes=replace(
            nodes,
            cost=nodes.cost * ~is_live,
            available_from=np.where(is_live, 1, nodes.available_from),
            setpoint=np.where(is_live, np.where(is_slack, nodes.setpoint, np.nan), apart.nodes.setpoint),
            must_run=is_slack,
            live_at_start=is_live,
        ),
        links=replace(
            links,
            cost=np.maximum(links.cost - paid[links.corridor], 0),
            available_from=np.where(is_on, 1, may_extend_from),
            tied_from=links.tied_from | in_use,
            tied_to=links.tied_to | in_use,
            on_at_start=is_on,
        ),
        units=_with_juniors_as_other_generation(forest, is_live, is_slack, first),
        budget=np.where(np.arange(len(budget)) >= first, budget, 0),
    )


def _with_juniors_as_other_generation(forest: Forest, is_live: Array, is_slack: Array, first: int) -> Units:
    assert forest.grid.joining is not None
    units, apart = forest.grid.units, forest.grid.joining.apart.units
    is_senior, is_junior = units.forms & is_slack[units.node], units.forms & is_live[units.node] & ~is_slack[units.node]
    island = np.full(len(units), -1)
    island[forest.unit_rows] = forest.island_of_units[-1]
    steps_of_juniors = pooled(island, np.where(is_junior & (island >= 0), units.max_step, 0))
    return replace(
        units,
        forms=np.where(is_live[units.node], is_senior, apart.forms),
        p_min=np.where(is_senior | is_junior, np.minimum(units.p_min, 0), units.p_min),
        p_max=np.where(is_junior, np.minimum(units.p_max, forest.grid.unlimited), units.p_max),
        max_step=np.where(is_senior, units.max_step + steps_of_juniors, units.max_step),
        available_from=np.where(is_senior, 1, np.where(is_live[units.node], 1, first).clip(units.available_from)),
    )
