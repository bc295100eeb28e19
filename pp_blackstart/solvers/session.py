"""What is asked of a solver, and what it answers. Every objective is maximised."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Protocol


class Emphasis(Enum):
    """How a branch and bound spends its time. Only HiGHS is told."""

    USUAL = auto()
    BOUND = auto()  # on the bound, with little effort to find solutions
    BRANCHING = auto()  # on plain branching, so that a limit on the branchings also limits the time


@dataclass(frozen=True)
class SolveRequest:
    seconds: float = math.inf
    gap: float = 0.0
    branchings: int | None = None  # the solvers' node limit. Unlike a time limit, it gives the same answer every time
    enough: float = -math.inf  # stop once the bound is this low
    relax: bool = False  # solve the LP relaxation
    emphasis: Emphasis = Emphasis.USUAL
    warm_start: bool = False  # start from the values of the integer variables
    report: Callable[[float], None] | None = None  # is called with the bound from time to time


@dataclass(frozen=True)
class SolveResult:
    found: bool  # the variables hold a solution
    finished: bool  # solved to the gap, or proven infeasible
    value: float
    bound: float


class SolverSession(Protocol):
    """A model in a solver. Rows may be added between solves; variables whose bounds moved are named as `changed`."""

    def solve(self, request: SolveRequest, changed: Iterable[Any] = ()) -> SolveResult: ...
