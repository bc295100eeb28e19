"""Changing a plan whose stages hold, but between which there is no order of the rows that does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.grid import NEVER, Array
from ..core.schedule import Dispatch
from ..forests.forest import Forest
from ..model.margins import Margins


class Hindrance(NamedTuple):
    """What cannot be switched on in a period: a load, a unit, a node or a link of the grid. -1 is none."""

    period: int
    source: int  # the node of its island
    load: int = -1
    unit: int = -1
    node: int = -1
    link: int = -1  # that cannot synchronise
    least: complex = 0j  # or: the source's least output, which it falls below when the surplus of cold loads ends
    lacking: complex = 0j  # by how much


def keep_least_output(margins: Margins, forest: Forest, hindrance: Hindrance, push: float) -> None:
    """At first the margin is the unit's own limit. If that was not enough, it is pushed. Changes `margins`."""
    at = hindrance.period - 1, forest.roots[forest.nodes[forest.roots] == hindrance.source]
    for margin, axis in ((margins.least_p, 1), (margins.least_q, 1j)):
        if lacking := (hindrance.lacking / axis).real:
            margin[at] = np.where(np.isfinite(margin[at]), margin[at] + push * lacking, (hindrance.least / axis).real)


def with_a_later_start(forest: Forest) -> Forest | None:
    """The island's source waits a period, and so does the end of its cold loads. None if a switching would have to."""
    first, grid = forest.start.min(), forest.grid
    was_live = grid.nodes.must_run[forest.nodes].any() or forest.units.periods_on_at_start.any()
    is_switched = forest.can_be_cut & (forest.start == first)
    if grid.switchgear or grid.joining or was_live or is_switched.any() or first >= grid.n_periods:
        return None
    return replace(forest, start=np.maximum(forest.start, first + 1))


def without(forest: Forest, dispatch: Dispatch, hindrances: list[Hindrance]) -> Forest | None:
    """Without those of the first period, as the later ones may follow from them. None if that would change nothing."""
    period, grid = min(one.period for one in hindrances), forest.grid
    first = [one for one in hindrances if one.period == period]
    if links := [one.link for one in first if one.link >= 0]:
        return forest.without(np.isin(forest.corridor, links))
    if loads := [one.load for one in first if one.load >= 0 and grid.loads.weight[one.load] >= 0]:
        weight = grid.loads.weight.copy()
        weight[loads] = -weight.max() or -1.0  # so that no dispatch serves more of them than it must
        return replace(forest, grid=replace(grid, loads=replace(grid.loads, weight=weight)))
    if units := [one.unit for one in first if one.unit >= 0 and not grid.units.periods_on_at_start[one.unit]]:
        is_source = np.isin(forest.nodes, grid.units.node[units]) & (forest.parent < 0)
        if grid.joining and grid.units.forms[units].any() and is_source.any():  # the ways would change without it
            return forest.without(is_source)
        return _with_later_units(forest, np.array(units), NEVER)
    if not (nodes := [one.node for one in first if one.node >= 0]):
        return None
    # Generation that comes alive in this period may have been counted on to carry what comes on before it.
    own = forest.units
    is_new = ~own.forms & (dispatch.output[period] != 0) & ~forest.node_live[period - 1, own.node]
    if (is_new := is_new & (own.periods_on_at_start == 0)).any():
        return _with_later_units(forest, forest.unit_rows[is_new], period + 1)
    cut, can_go = np.zeros(len(forest), dtype=bool), forest.can_be_cut | (forest.parent < 0)
    for node in nodes:
        on_its_way = forest.beyond(np.arange(len(forest)) == _position(forest, node, period)).real > 0
        cut[np.flatnonzero(on_its_way & can_go)[-1]] = True
    return forest.without(cut)


def _position(forest: Forest, node: int, period: int) -> int:
    return int(forest.whereabouts[period, np.argmax(forest.nodes == node)])


def _with_later_units(forest: Forest, units: Array, first_period: int) -> Forest:
    available_from = forest.grid.units.available_from.copy()
    available_from[units] = first_period
    return replace(forest, grid=replace(forest.grid, units=replace(forest.grid.units, available_from=available_from)))
