"""What all the work of one run shares: its solvers, its clock, and what the user has asked of the optimisation."""

import math
from dataclasses import dataclass

from ..core.grid import Grid
from ..core.injections import Loads
from ..model.formulation import UserConstraints
from ..runtime.clock import Clock
from ..solvers.choice import Solvers
from ..solvers.session import SolveRequest
from . import policy

# Rough times to build and solve dispatch models. They are only used to divide up a time limit.
_SECONDS_PER_SHARE, _SECONDS_AT_LEAST = 5e-5, 0.05


@dataclass(frozen=True)
class PlanningRun:
    solvers: Solvers
    clock: Clock
    user_constraints: UserConstraints | None = None
    gap: float | None = None
    check_seconds: float = 0.0  # the time to keep back for the AC check and the result tables
    repairs: bool = False  # whether the plan is to hold in AC
    search_length: float = 1.0  # a factor on the number of moves of the first search

    def dispatch_request(self, n_choices: int) -> SolveRequest:
        """Set the limits for a dispatch with `n_choices` binaries. The user's constraints lift the time limit."""
        seconds = math.inf if self.user_constraints else self.clock.left(self.check_seconds)
        if n_choices <= policy.FEW_CHOICES:
            return SolveRequest(seconds)
        if self.gap is not None and self.gap * policy.KNAPSACK_PART < policy.KNAPSACK_GAP:
            return SolveRequest(seconds, gap=self.gap * policy.KNAPSACK_PART)
        branchings = max(policy.KNAPSACK_BRANCHINGS, policy.KNAPSACK_WORK // n_choices)
        return SolveRequest(seconds, gap=policy.KNAPSACK_GAP, branchings=branchings)

    def seconds_to_finish(self, grid: Grid) -> float:
        """Return the time that the search and the bounds must leave for a dispatch, its AC repair and its check."""
        dispatch_and_repair = 2 * dispatch_seconds(grid.loads) + _SECONDS_AT_LEAST
        return self.check_seconds + min(dispatch_and_repair, policy.KEPT_FOR_DISPATCH * self.clock.time_limit)


def dispatch_seconds(loads: Loads) -> float:
    return _SECONDS_PER_SHARE * loads.value.size
