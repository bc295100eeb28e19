"""The plans that a run has dispatched, each with what is left of it after the AC repair."""

import copy
from dataclasses import dataclass

from ..runtime.clock import Clock
from . import policy
from .ac_repair import AcRepair
from .island_plan import IslandPlan

_ROUNDING = 1e-8  # of a value


@dataclass
class Candidate:
    islands: list[IslandPlan]  # as the linear model has them
    effort: float | None = None  # the total of its operations, where they are counted
    repairs: list[AcRepair] | None = None
    is_checked: bool = False  # whether pandapower and the check of each step have seen it
    value_before_check: float = 0.0
    fails: bool = False  # that check has found what no repair could mend

    @property
    def linear_value(self) -> float:
        return sum(island.value for island in self.islands)

    @property
    def value(self) -> float:
        """The value that is left after the AC repair. A plan that fails all the same ranks below any that holds."""
        if self.fails:
            return -1 - abs(self.linear_value)
        return sum(repair.island.value for repair in self.repaired())

    def repaired(self) -> list[AcRepair]:
        """Repair copies of the islands with our own backward/forward sweep. The result is kept for later calls."""
        if self.repairs is None:
            self.repairs = self.unrepaired()
            for done, repair in enumerate(self.repairs):
                repair.island.run.clock.show("repairing", done / len(self.repairs))
                repair.settle()
        return self.repairs

    def unrepaired(self) -> list[AcRepair]:
        return [AcRepair(copy.copy(island)) for island in self.islands]


def best_first(candidates: list[Candidate]) -> list[Candidate]:
    """Sort by falling linear value. Where that differs only by rounding, the fewest operations come first."""

    def rank(one: Candidate) -> tuple[float, float]:
        return (-one.linear_value, 0) if one.effort is None else (-float(f"{one.linear_value:.8g}"), one.effort)

    return sorted(candidates, key=rank)


def best_repaired(candidates: list[Candidate], clock: Clock) -> Candidate:
    """Return the best after AC repair. A repair hardly ever adds value, so a lower linear value is not repaired."""
    best, *others = best_first(candidates)
    for candidate in others:
        is_worth_it = candidate.linear_value > best.value + policy.WORTH_A_REPAIR * abs(best.value)
        may_be_repaired = candidate.repairs is not None or (is_worth_it and not clock.cut_short)
        if may_be_repaired and candidate.value > best.value + _ROUNDING * abs(best.value):
            best = candidate
    return best
