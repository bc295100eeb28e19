"""Handing a model to Gurobi or SCIP, through Pyomo's own interfaces."""

import logging
import math
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from ..errors import SolverError
from ..runtime.threads import thread_count
from .session import SolveRequest, SolveResult

INTERFACES = {"gurobi": "gurobi_persistent", "scip": "scip_direct"}
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)
# The ends that a request asks for. Pyomo reports a numeric failure, or a lack of memory, as "unknown".
_AS_REQUESTED = (
    TerminationCondition.convergenceCriteriaSatisfied,
    TerminationCondition.maxTimeLimit,
    TerminationCondition.iterationLimit,
    TerminationCondition.objectiveLimit,
)


class PyomoSession:
    def __init__(self, name: str, model: Any) -> None:
        self.name, self.model, self.solver = name, model, SolverFactory(INTERFACES[name])

    def solve(self, request: SolveRequest, changed: Iterable[Any] = ()) -> SolveResult:
        integers = [var for var in self.model.component_data_objects(pyo.Var) if var.is_integer()]
        if request.warm_start and self.name == "scip":
            # Pyomo hands SCIP a value for every integer. A start that this spoils is only passed over.
            for var in integers:
                var.set_value(var.lb or 0 if var.value is None else var.value, skip_validation=True)
        relaxed = [(var, var.domain, var.bounds) for var in integers if request.relax]
        for var, _, bounds in relaxed:
            var.domain, var.bounds = pyo.Reals, bounds
        try:
            results = self._run(request)
        finally:
            for var, domain, _ in relaxed:
                var.domain = domain
        if results.termination_condition in _INFEASIBLE:
            return SolveResult(False, True, -math.inf, -math.inf)
        if results.termination_condition == TerminationCondition.interrupted:
            raise KeyboardInterrupt
        if results.termination_condition not in _AS_REQUESTED:
            ending = f"it gave up with the status {results.termination_condition.name!r}"
            raise self._failure(f"{ending}, as it does on numeric trouble or for want of memory")
        found = results.incumbent_objective is not None
        if found:
            results.solution_loader.load_vars()
        finished = results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
        value = results.incumbent_objective if found else -math.inf
        bound = results.objective_bound
        if bound is None or not math.isfinite(bound):
            bound = value if finished and (request.relax or not request.gap) else math.inf
        return SolveResult(found, finished, value, max(bound, value))

    def _run(self, request: SolveRequest) -> Any:
        if self.name == "gurobi":
            options = {"FeasibilityTol": 1e-8, "IntFeasTol": 1e-8, "NodeLimit": request.branchings}
            options["Threads"] = thread_count()
            options["BestBdStop"] = request.enough if math.isfinite(request.enough) else None
        else:
            options = {"numerics/feastol": 1e-8, "limits/nodes": request.branchings}
            options["limits/dual"] = request.enough if math.isfinite(request.enough) else None
        logger = logging.getLogger("gurobipy")
        was_disabled, logger.disabled = logger.disabled, True
        try:
            with capture_output(capture_fd=True):
                return self.solver.solve(
                    self.model,
                    rel_gap=request.gap,
                    abs_gap=0.0,
                    time_limit=request.seconds if math.isfinite(request.seconds) else None,
                    warmstart_discrete_vars=request.warm_start,
                    solver_options={name: value for name, value in options.items() if value is not None},
                    load_solutions=False,
                    raise_exception_on_nonoptimal_result=False,
                )
        except Exception as error:
            is_about_licence = self.name == "gurobi" and "licens" in str(error).lower()
            hint = ". Its licence may be missing or too small for this model" if is_about_licence else ""
            raise self._failure(f"{str(error) or type(error).__name__}{hint}") from error
        finally:
            logger.disabled = was_disabled

    def _failure(self, cause: str) -> SolverError:
        return SolverError(f'solver={self.name!r} failed: {cause}. Use solver="highs" or "auto".')
