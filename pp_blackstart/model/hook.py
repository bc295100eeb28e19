"""What a model shows of itself to constraints from outside."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..grid import Array
from .rules import Operation, State


@dataclass(frozen=True)
class Decisions:
    live: State  # by the grid's nodes
    link_on: State  # by the grid's links
    operation: Operation
    load_rows: Array  # the grid's row of each load of `operation`
    unit_rows: Array


Hook = Callable[[Any, Decisions], None]
