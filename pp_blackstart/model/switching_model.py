"""The paper's or the directed model in a solver: starting it from a plan, and reading the switching off it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ..core.grid import NEVER, Grid
from ..core.schedule import Switching
from ..forests.forest import Forest
from ..solvers.choice import Solvers
from ..solvers.session import SolveRequest, SolveResult
from .algebra import is_known, value_of
from .formulation import NetworkFormulation, UserConstraints

Equations = Callable[[NetworkFormulation], None]  # `paper.build`, `directed.build` or a relaxation of that


class SwitchingModel:
    def __init__(
        self, grid: Grid, equations: Equations, solvers: Solvers, solver: str, user_constraints: UserConstraints | None
    ) -> None:
        self.m = m = NetworkFormulation(grid, solver != "highs", has_user_constraints=user_constraints is not None)
        equations(m)
        if user_constraints:
            user_constraints(m)
        m.maximise(m.objective)
        self.session = solvers.open(solver, m.pyomo)

    def solve(self, request: SolveRequest) -> SolveResult:
        """Values and bounds, in `request` too, are in the units of (1)."""
        scale, report = self.m.value_scale, request.report
        scaled = replace(request, enough=request.enough / scale, report=report and (lambda at: report(at * scale)))
        result = self.session.solve(scaled, list(self.m.K.values()))
        return replace(result, value=result.value * scale, bound=result.bound * scale)

    def cut_circles(self) -> bool:
        """Cut off the current solution if it breaks an apparent-power limit. Returns whether it did."""
        return self.m.cut_circles()

    def set_budget(self, period: int, count: int) -> None:
        self.m.K[period].bounds = (count, count)

    @property
    def can_start_from_a_plan(self) -> bool:
        """Whether a warm start is possible. The paper's model is the reference, and gets none."""
        return bool(self.m.x)

    def start_from(self, switching: Switching, shift: int = 0) -> None:
        """Give the arcs and sources the values that `switching` has `shift` periods later."""
        m = self.m
        forest = Forest.of(m.grid, switching)
        fed = forest.corridor >= 0
        arc_start = np.full(2 * len(m.links), NEVER)
        arc_start[2 * forest.corridor[fed] + ~forest.forward[fed]] = forest.start[fed]
        for var in m.pyomo.component_data_objects(pyo.Var):
            var.set_value(None)
        for terms, start in ((m.x, arc_start), (m.feeding, switching.source_start)):
            for (row, period), var in terms.items():
                if not is_known(var):
                    var.set_value(int(start[row] <= period + shift))

    def switching(self) -> Switching:
        """Read the switching off the current solution."""
        m = self.m
        source_start, link_start = np.full(len(m.nodes), NEVER), np.full(len(m.links), NEVER)
        for (node, period), may_start in m.may_start.items():
            if period < source_start[node] and value_of(may_start) > 0.5:
                source_start[node] = period
        for (link, period), z in m.z.items():
            if period < link_start[link] and value_of(z) > 0.5:
                included = slice(m.links[link].parallel[0], link + 1)
                link_start[included] = np.minimum(link_start[included], period)
        return Switching(source_start, link_start)
