"""The limits that the state after each step must keep."""

import numpy as np

from ..adapter.case import Case
from ..core.arrays import Array
from ..network.flow import Flow
from ..network.limits import Violation, check, compare_outputs, violations_in


class StepLimits:
    """The limits of one period, less those that the steps are not to blame for.

    A black-start unit that `is_starting` in this period need not have its least load until the period ends.
    """

    def __init__(self, case: Case, period: int, is_starting: Array) -> None:
        self._rated = case.limits.in_period(period)._replace(may_idle=is_starting)
        # A unit that joins an island picks its load up as a slack does. One that joins a busbar is given its part.
        self._of_setpoints = self._rated if case.rules.may_join_islands else self._rated._replace(may_idle=None)
        self._limits = self._rated
        self._excused: dict[tuple[str, str, int, bool], float] = {}  # how far the units and the unbalance may go
        self.has_excuses = False

    def broken_by(self, flow: Flow, strictly: bool = False) -> list[Violation]:
        """List the violations, with those of the units first. They are the likelier cause of the others."""
        found = check(self._rated, flow) if strictly else self._not_excused(check(self._limits, flow))
        return sorted(found, key=lambda one: one.quantity in ("voltage", "loading")) if found else found

    def broken_by_setpoint(self, unit: int, output: complex) -> list[Violation]:
        comparisons = compare_outputs(self._of_setpoints, np.array([unit]), np.array([output]))
        return self._not_excused(list(violations_in(comparisons)))

    def excuse(self, violations: list[Violation], for_good: bool = False) -> None:
        """For the rest of the period, count these only where they get worse, or with `for_good` not at all."""
        if violations and not self.has_excuses:
            own = {name: getattr(self._rated, name).copy() for name in ("v_min", "v_max", "max_loading")}
            self._limits, self.has_excuses = self._rated._replace(**own), True
        for one in violations:
            allowed = (np.inf if one.is_upper else -np.inf) if for_good else one.value
            # There may be thousands of voltages and loadings, so their limits are moved, and they are never listed.
            if one.quantity == "loading":
                self._limits.max_loading[one.row] = allowed
            elif one.quantity == "voltage":
                (self._limits.v_max if one.is_upper else self._limits.v_min)[one.row] = allowed
            else:
                self._excused[one.key] = allowed

    def _not_excused(self, violations: list[Violation]) -> list[Violation]:
        return list(filter(self._is_worse_than_excused, violations)) if self._excused else violations

    def _is_worse_than_excused(self, one: Violation) -> bool:
        if (allowed := self._excused.get(one.key)) is None:
            return True
        beyond, tolerance = one.value - allowed if one.is_upper else allowed - one.value, self._rated.tolerance
        return beyond > tolerance.relative * abs(one.value) + tolerance.power
