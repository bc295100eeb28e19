"""The inrush rule: one step may energise only so much transformer rating, which the units' `max_energise` sets.

A section is a group of nodes that no switch separates, so all of its transformers are energised in the same step.
"""

from dataclasses import replace

import numpy as np

from .arrays import Array, total_at
from .graphs import components
from .grid import NEVER, Grid


def energised_with(grid: Grid) -> Array:
    """Return, for each link, the least transformer rating that is energised in the same step as that link."""
    links, is_rigid = grid.links, grid.links.tied_from & grid.links.tied_to
    section = _sections(grid)[links.from_node]
    in_section = total_at(section, links.transformer * is_rigid, len(grid.nodes))
    return np.where(is_rigid, in_section[section], links.transformer)


def out_of_reach(grid: Grid, most: float) -> tuple[Array, Array]:
    """Mark the nodes and the links that stay dark if no step may energise a transformer rating above `most`."""
    links, section, is_rigid = grid.links, _sections(grid), grid.links.tied_from & grid.links.tied_to
    is_too_large = (energised_with(grid) > most * (1 + 1e-9)) & ~links.on_at_start
    stays_dark = np.isin(section, section[links.from_node[is_too_large & is_rigid]])
    return stays_dark, is_too_large | stays_dark[links.from_node] | stays_dark[links.to_node]


def without_too_much_inrush(grid: Grid) -> Grid:
    """Make unavailable what no island could energise, so that the search spends no budget on reaching it."""
    nodes, links = grid.nodes, grid.links
    if grid.switchgear or not grid.limits_inrush:  # the search for counted operations knows the rule
        return grid
    stays_dark, stays_off = out_of_reach(grid, _most_of_any_island(grid))
    first = np.where(stays_off, NEVER, links.available_from)
    for link in np.flatnonzero(~links.is_first):  # a later link of a corridor includes the earlier ones
        first[link] = max(first[link], first[link - 1])
    nodes = replace(nodes, available_from=np.where(stays_dark, NEVER, nodes.available_from))
    joining = grid.joining and replace(grid.joining, apart=without_too_much_inrush(grid.joining.apart))
    return replace(grid, nodes=nodes, links=replace(links, available_from=first), joining=joining)


def _most_of_any_island(grid: Grid) -> float:
    units = grid.units
    if grid.joining:
        return float(units.max_energise.sum())
    at_sources = np.bincount(units.node[units.forms], units.max_energise[units.forms])
    return float(at_sources.max(initial=0) + units.max_energise[~units.forms].sum())


def _sections(grid: Grid) -> Array:
    links, is_rigid = grid.links, grid.links.tied_from & grid.links.tied_to
    return components(len(grid.nodes), links.from_node[is_rigid], links.to_node[is_rigid])
