"""The decisions of a plan, in the terms of a `Grid`."""

import math
from dataclasses import dataclass

from .arrays import Array
from .grid import NEVER


@dataclass(frozen=True)
class Switching:
    """The switching of a plan in which things only ever go on: the period in which each does, or NEVER."""

    source_start: Array  # [node], period: it starts an island of its own, or where islands are joined, may join one
    link_start: Array  # [link], period: all its branches are on


@dataclass(frozen=True)
class SwitchStates:
    """The switching of a plan in which links also open."""

    source_start: Array  # [node], period
    closed: Array  # [period, link], bool
    source_end: Array | int = NEVER  # [node], period: its units have stopped, as the grid is back

    def committed(self, period: int) -> Array:
        """Say for each node whether its black-start units may run in this period."""
        return (self.source_start <= period) & (period < self.source_end)


@dataclass(frozen=True)
class Dispatch:
    """What the loads take and the units give."""

    share: Array  # [period, load], 0 to 1: the part of its demand that is served
    started: Array  # [period, unit], bool
    output: Array  # [period, unit], complex pu, generation positive


@dataclass(frozen=True)
class Schedule:
    """A planner's whole answer."""

    switching: Switching | SwitchStates
    dispatch: Dispatch
    slack: Array  # [period, unit], bool: it holds its island's voltage


def relative_gap(value: float, bound: float) -> float:
    """Return 1 - value / bound, which is NaN for a plan that has no bound."""
    if math.isnan(bound):
        return math.nan
    if not (math.isfinite(value) and math.isfinite(bound)):
        return math.inf
    return 0.0 if value == bound else (bound - value) / (abs(bound) or abs(value))


def share_lost(before: float, after: float) -> float:
    """Return the share of a plan's value that has been lost, as by the AC repair."""
    return 1 - after / before if before > 0 else 0.0
