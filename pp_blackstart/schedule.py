"""The decisions of a plan, in the terms of a `Grid`."""

from dataclasses import dataclass

from .grid import Array


@dataclass(frozen=True)
class Switching:
    """The period in which each thing happens, or NEVER."""

    source_start: Array  # per node: it starts an island of its own
    link_start: Array  # per link: all its branches are on


@dataclass(frozen=True)
class Dispatch:
    """A row per period, and a column per load or unit."""

    share: Array
    started: Array
    output: Array


@dataclass(frozen=True)
class Schedule:
    switching: Switching
    dispatch: Dispatch
