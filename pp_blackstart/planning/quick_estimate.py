"""What the search alone expects of a grid, with no dispatch and no check. For choosing between many grids."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.grid import NEVER, Array, Grid
from ..forests.switched_forest import nodes_live
from ..search.forests import ForestSearch
from ..search.operations.assessment import Assessor
from ..search.operations.beam import BeamSearch
from ..search.reduction import reduce
from . import policy


class QuickEstimate(NamedTuple):
    value: float
    on_in_the_end: Array  # per link
    ever_on: Array


def quick_estimate(grid: Grid, length: float, enough: float, should_stop: Callable[[], bool]) -> QuickEstimate:
    """`length` is against the first search of a run, which ends early at the value `enough`. Islands stay apart."""
    grid = grid.joining.apart if grid.joining else grid
    if grid.switchgear:
        effort = policy.beam_efforts(grid, int(np.isfinite(grid.switchgear.effort).sum()))[0]
        effort = effort._replace(width=min(effort.width, policy.BEAM_WIDTH), work=length * effort.work)
        assessor = Assessor(grid, is_cautious=False)
        offers = BeamSearch(grid, assessor, effort, should_stop).offers()
        assessor.forget()
        if not offers:
            return QuickEstimate(0.0, grid.switchgear.closed, grid.switchgear.closed)
        states = offers[0].states
        is_on = states.closed & nodes_live(grid, states)[:, grid.links.from_node]
        return QuickEstimate(offers[0].value, is_on[-1], np.logical_or.reduce(is_on))
    reduced = reduce(grid)
    search = ForestSearch(reduced.grid)
    search.run(0, length, lambda _, value: value < enough and not should_stop())
    is_on = reduced.realise(search.proposal).link_start < NEVER
    return QuickEstimate(search.best.value, is_on, is_on)
