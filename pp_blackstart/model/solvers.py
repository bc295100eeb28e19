"""Choosing among HiGHS, Gurobi and SCIP."""

import logging
import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from ..errors import SolverError
from ..threads import thread_count
from .highs import HighsSession
from .solving import Effort, Outcome, Session

_Result = TypeVar("_Result")
_INTERFACES = {"gurobi": "gurobi_persistent", "scip": "scip_direct"}
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)
_FREE_LICENCE_VARIABLES = 2_000


class Solvers:
    """The solver for each model of a run.

    Under "auto", Gurobi gets the switching models until it refuses one. Dispatch models and quick bounds go to
    HiGHS, which has solved them before Gurobi has been handed them.
    """

    def __init__(self, choice: str) -> None:
        self.choice = choice
        self.used: set[str] = set()
        self._gurobi_refused = False
        if choice in _INTERFACES and (reason := _unavailable(choice)):
            remedy = f'Install it with pip install "pp-blackstart[{choice}]", or use solver="highs"'
            raise SolverError(f"solver={choice!r} cannot be used: {reason}. {remedy}.")

    @property
    def for_small_work(self) -> str:
        return "highs" if self.choice == "auto" else self.choice

    @property
    def description(self) -> str:
        return " and ".join(sorted(self.used)) or self.for_small_work

    def attempt(self, work: Callable[[str], _Result], n_variables: int) -> _Result:
        """Do `work` with the solver for a switching model of at least this size. It is told the solver's name."""
        if self.choice == "auto" and not self._gurobi_refused:
            if not _unavailable("gurobi", min(n_variables, _FREE_LICENCE_VARIABLES + 1)):
                try:
                    return work("gurobi")
                except SolverError:
                    self.used.discard("gurobi")
            self._gurobi_refused = True
        return work(self.for_small_work)

    def open(self, name: str, model: Any) -> Session:
        self.used.add(name)
        return HighsSession(model) if name == "highs" else _PyomoSession(name, model)


def _unavailable(name: str, n_variables: int = 1) -> str:
    """Why a solver cannot be used, or nothing if it can."""
    try:
        if name == "scip":
            import pyscipopt  # noqa: F401
        else:
            import gurobipy

            with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as probe:
                probe.addVars(n_variables)
                probe.optimize()
    except ImportError:
        return f"{'gurobipy' if name == 'gurobi' else 'PySCIPOpt'} is not installed"
    except Exception as error:
        return f"Gurobi has no usable licence ({error})"
    return ""


class _PyomoSession:
    def __init__(self, name: str, model: Any) -> None:
        self.name, self.model, self.solver = name, model, SolverFactory(_INTERFACES[name])

    def solve(self, effort: Effort, changed: Iterable[Any] = ()) -> Outcome:
        integers = [var for var in self.model.component_data_objects(pyo.Var) if var.is_binary() and effort.relax]
        for var in integers:
            var.domain = pyo.UnitInterval
        try:
            results = self._run(effort)
        finally:
            for var in integers:
                var.domain = pyo.Binary
        if results.termination_condition in _INFEASIBLE:
            return Outcome(False, True, -math.inf, -math.inf)
        if results.termination_condition == TerminationCondition.interrupted:
            raise KeyboardInterrupt
        found = results.incumbent_objective is not None
        if found:
            results.solution_loader.load_vars()
        finished = results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
        value = results.incumbent_objective if found else -math.inf
        bound = results.objective_bound
        if bound is None or not math.isfinite(bound):
            bound = value if finished and (effort.relax or not effort.gap) else math.inf
        return Outcome(found, finished, value, max(bound, value))

    def _run(self, effort: Effort) -> Any:
        if self.name == "gurobi":
            options = {"FeasibilityTol": 1e-8, "IntFeasTol": 1e-8, "NodeLimit": effort.nodes}
            options["Threads"] = thread_count()
            options["BestBdStop"] = effort.enough if math.isfinite(effort.enough) else None
        else:
            options = {"numerics/feastol": 1e-8, "limits/nodes": effort.nodes}
            options["limits/dual"] = effort.enough if math.isfinite(effort.enough) else None
        logger = logging.getLogger("gurobipy")
        was_disabled, logger.disabled = logger.disabled, True
        try:
            with capture_output(capture_fd=True):
                return self.solver.solve(
                    self.model,
                    rel_gap=effort.gap,
                    abs_gap=0.0,
                    time_limit=effort.seconds if math.isfinite(effort.seconds) else None,
                    warmstart_discrete_vars=effort.warm,
                    solver_options={name: value for name, value in options.items() if value is not None},
                    load_solutions=False,
                    raise_exception_on_nonoptimal_result=False,
                )
        except Exception as error:
            hint = "Its licence may be missing or too small for this model. " if self.name == "gurobi" else ""
            raise SolverError(f'solver={self.name!r} failed: {error}. {hint}Use solver="highs" or "auto".') from error
        finally:
            logger.disabled = was_disabled
