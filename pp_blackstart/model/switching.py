"""The whole problem as one mixed-integer model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ..forest import Forest
from ..grid import NEVER, Grid
from ..schedule import Switching
from . import directed, paper
from .algebra import is_known, new_model, value_of
from .hook import Decisions, Hook
from .network import Topology, flow_limits, power_balance, repair_budget, step_limits, unswitched_links, voltages
from .rules import Operation, add_operating_rules, restored_value, value_scale
from .solvers import Solvers
from .solving import Effort, Outcome


class SwitchingModel:
    """`as_printed` takes the paper's topology constraints in place of directed arcs.

    Two options relax the model, for bounds: `active_only` leaves out reactive power and voltages, and `cumulative`
    lets unspent budget carry over.
    """

    def __init__(
        self, grid: Grid, solvers: Solvers, solver: str, *,
        as_printed: bool = False, active_only: bool = False, cumulative: bool = False, hook: Hook | None = None,
    ) -> None:  # fmt: skip
        self.grid, self.scale = grid, value_scale(grid.loads)
        self.model = model = new_model("blackstart", takes_cones=solver != "highs")
        self.topology = topology = Topology(model, grid)
        if as_printed:
            paper.add_topology(topology)
        else:
            directed.add_topology(topology, always_connected=hook is not None)
        repair_budget(topology, cumulative)
        unswitched_links(topology)

        live, feeding, link_on = (_lookup(terms) for terms in (topology.live, topology.feeding, topology.link_on))
        self.operation = operation = Operation(
            model, grid.loads, grid.units, grid.periods, live, feeding, grid.unlimited
        )
        add_operating_rules(operation, grid.keep_loads_on)
        step_limits(topology, operation)
        active = power_balance(topology, operation, 0)
        if not active_only:
            reactive = power_balance(topology, operation, 1)
            flow_limits(topology, active, reactive)
            voltages(topology, active, reactive, zero_when_dead=as_printed)
        if hook:
            hook(model, Decisions(live, link_on, operation, np.arange(len(grid.loads)), np.arange(len(grid.units))))
        model.value = pyo.Objective(expr=restored_value(operation, self.scale), sense=pyo.maximize)
        self.session = solvers.open(solver, model)

    def solve(self, effort: Effort) -> Outcome:
        """Values and bounds, in `effort` too, are in the units of (1)."""
        report = effort.report
        scaled = replace(
            effort, enough=effort.enough / self.scale, report=report and (lambda at: report(at * self.scale))
        )
        outcome = self.session.solve(scaled, list(self.model.budget.values()))
        return replace(outcome, value=outcome.value * self.scale, bound=outcome.bound * self.scale)

    def set_budget(self, period: int, count: int) -> None:
        self.model.budget[(period,)].bounds = (count, count)

    def start_from(self, switching: Switching, shift: int = 0) -> None:
        """Give the switching variables the values that `switching` has `shift` periods later."""
        forest = Forest.of(self.grid, switching)
        fed = forest.lead >= 0
        arc_start = np.full(2 * len(self.grid.links), NEVER)
        arc_start[2 * forest.lead[fed] + ~forest.forward[fed]] = forest.start[fed]
        for var in self.model.component_data_objects(pyo.Var):
            var.set_value(None)
        for terms, start in ((self.topology.arc_on, arc_start), (self.topology.feeding, switching.source_start)):
            for (row, period), var in terms.items():
                if not is_known(var):
                    var.set_value(int(start[row] <= period + shift))

    def switching(self) -> Switching:
        """The switching of the current solution."""
        links = self.grid.links
        source_start, link_start = np.full(len(self.grid.nodes), NEVER), np.full(len(links), NEVER)
        for (node, period), feeding in self.topology.feeding.items():
            if period < source_start[node] and value_of(feeding) > 0.5:
                source_start[node] = period
        for (link, period), on in self.topology.link_on.items():
            if period < link_start[link] and value_of(on) > 0.5:
                levels = slice(links.lead[link], link + 1)
                link_start[levels] = np.minimum(link_start[levels], period)
        return Switching(source_start, link_start)


def _lookup(terms: dict[tuple[int, int], object]) -> Callable[[int, int], object]:
    return lambda row, period: terms.get((row, period), 0)
