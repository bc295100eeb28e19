"""A quick estimate of a grid's best plan by the search alone, with no dispatch and no check, to compare grids."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.grid import NEVER, Grid
from ..forests.switched_forest import nodes_live
from ..search.forests import ForestSearch
from ..search.operations.assessment import Assessor
from ..search.operations.beam import BeamSearch
from ..search.reduction import reduce
from . import policy


class QuickEstimate(NamedTuple):
    value: float
    on_in_the_end: Array  # [link], whether it is live in the last period
    ever_on: Array  # [link], whether it is live in any period


def quick_estimate(grid: Grid, length: float, enough: float, should_stop: Callable[[], bool]) -> QuickEstimate:
    """Search with the islands apart. `length` scales the work, and the annealing stops at the value `enough`."""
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
