"""Which of the black-start units on a busbar holds its voltage."""

import numpy as np

from ..core.arrays import Array
from ..core.grid import Grid
from ..core.injections import Units


def slack_units(units: Units, started: Array, by_seniority: bool) -> Array:
    """Choose a slack at each node and in each period, from the units that are `started`, which is [period, unit].

    It is the first black-start unit to start, and of those the largest. Where islands are joined, it is the senior one.
    """
    slack, taken = np.zeros_like(started), np.zeros((len(started), units.node.max(initial=0) + 1), dtype=bool)
    periods_on = units.periods_on_at_start + started[1:].sum(axis=0)
    for unit in units.by_seniority if by_seniority else np.lexsort([-units.capacity, -periods_on]):
        if units.forms[unit]:
            slack[:, unit] = started[:, unit] & ~taken[:, units.node[unit]]
            taken[:, units.node[unit]] |= slack[:, unit]
    return slack


def slack_at_start(grid: Grid) -> Array:
    """Say for each unit whether it holds a voltage in period 0."""
    units = (grid.joining.apart if grid.joining else grid).units
    return slack_units(units, (units.periods_on_at_start > 0)[None], by_seniority=grid.joining is not None)[0]
