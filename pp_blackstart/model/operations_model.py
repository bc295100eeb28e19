"""Solve the model for counted operations lexicographically: first for the value, then for the fewest operations."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ..core.grid import NEVER, Grid
from ..core.schedule import SwitchStates
from ..solvers.choice import Solvers
from ..solvers.session import SolveRequest, SolveResult
from . import operations
from .algebra import is_known, value_of
from .formulation import UserConstraints

_ROUNDING = 1e-7  # of the value, relative
_NOTHING = 1e-14  # a negligible coefficient: a session needs each objective to name the variables of the one before


class OperationsModel:
    def __init__(self, grid: Grid, solvers: Solvers, solver: str, user_constraints: UserConstraints | None) -> None:
        self.m = m = operations.OperationsFormulation(grid, solver != "highs", user_constraints is not None)
        operations.build(m)
        if user_constraints:
            user_constraints(m)
        # Each objective has a variable, so that going from one to the other changes only bounds and two coefficients.
        self._value, self._effort = m.variable("value", (0,)), m.variable("effort", (0,))
        m.require("aims", self._value == m.objective)
        m.require("aims", self._effort == self._effort_and_distance())
        self._objective = m.maximise(self._value)
        self.session = solvers.open(solver, m.pyomo)

    def solve(self, request: SolveRequest) -> SolveResult:
        """Values and bounds, in `request` too, are in the units of (1)."""
        scale = self.m.value_scale
        self._value.setlb(None)
        self._objective.expr = self._value - _NOTHING * self._effort
        result = self.session.solve(replace(request, enough=request.enough / scale), [self._value])
        return replace(result, value=result.value * scale, bound=result.bound * scale)

    def with_fewest_operations(self, value: float, request: SolveRequest) -> SwitchStates:
        """Return the switch states with the fewest operations among the plans that reach `value`."""
        first = self.states()
        self._value.setlb((value - _ROUNDING * abs(value)) / self.m.value_scale)
        self._objective.expr = _ROUNDING * self._value - self._effort
        return self.states() if self.session.solve(request, [self._value]).found else first

    def cut_circles(self) -> bool:
        return self.m.cut_circles()

    def start_from(self, states: SwitchStates) -> None:
        for var in self.m.pyomo.component_data_objects(pyo.Var):
            var.set_value(None)
        for (link, period), closed in self.m.closed.items():
            if not is_known(closed):
                closed.set_value(int(states.closed[period, link]))
        for (node, period), may_start in self.m.may_start.items():
            if not is_known(may_start):
                may_start.set_value(int(states.source_start[node] <= period))

    def states(self) -> SwitchStates:
        """Read the switch states off the current solution."""
        m = self.m
        source_start, closed = np.full(len(m.nodes), NEVER), np.zeros((len(m.periods) + 1, len(m.links)), dtype=bool)
        for (node, period), may_start in m.may_start.items():
            if period < source_start[node] and value_of(may_start) > 0.5:
                source_start[node] = period
        for (link, period), state in m.closed.items():
            closed[period, link] = value_of(state) > 0.5
        return SwitchStates(source_start, closed)

    def _effort_and_distance(self) -> object:
        """Sum the operations' effort. Ties are broken by the number of switches that end off their normal state."""
        m, last = self.m, self.m.periods[-1]
        effort = m.gear.effort
        token = effort[effort > 0].min(initial=1.0) / (len(m.closing) / last + 1)
        operated = (effort[row] * (closing + m.opening[row, t]) for (row, t), closing in m.closing.items())
        changed = (1 - m.closed[row, t] if m.gear.saved[row] else m.closed[row, t] for row, t in m.closing if t == last)
        return pyo.quicksum(operated) + token * pyo.quicksum(changed)
