"""Choosing the bound to report, from all that have been proven and the value of the best plan.

No plan of the linear model can pass a bound. So one that is below the plan's value is raised to it only by as much as
the model is known to err. A bound that is further below is wrong, and is never hidden behind a gap of zero.
"""

import math
import warnings

from ..core.grid import Grid

SOLVER_ERROR = 1e-4  # of the value: the solvers' tolerances, and the polygons that stand for circles
# The search over operations goes by AC. There a branch at 1.1 pu carries a tenth more than the linear model lets it.
LINEAR_ERROR = 0.1


class BoundWarning(RuntimeWarning):
    """A bound has been found to be wrong."""


def stated_error(grid: Grid) -> float:
    return LINEAR_ERROR if grid.switchgear else SOLVER_ERROR


class Bounds:
    """The bounds that have been offered. `error` is the share of a value by which one may fall short of it."""

    def __init__(self, error: float, rounding: float = 0.0) -> None:
        self._error, self._rounding = error, rounding
        self._offered = [math.inf]

    def offer(self, bound: float) -> None:
        self._offered.append(bound)

    def best_above(self, value: float) -> float:
        """Return the lowest bound that a plan of this value does not refute, or the value if that is higher."""
        while (lowest := min(self._offered)) < value - self._error * abs(value) - self._rounding:
            message = f"A bound of {lowest:.6g} is below the value of a plan, {value:.6g}, and has been set aside."
            warnings.warn(f"{message} The plan holds all the same, but please report this.", BoundWarning, stacklevel=1)
            self._offered.remove(lowest)
        return max(lowest, value)
