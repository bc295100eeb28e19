"""Handing a Pyomo model to HiGHS.

Pyomo's own interface spends more time on handing over and on capturing output than HiGHS needs for our small
models, and it swallows Ctrl-C. This one passes only what is new since the last solve.
"""

import threading
from collections.abc import Iterable
from itertools import islice
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ..errors import SolverError
from .session import SolveRequest, SolveResult

_STATUS = highspy.HighsModelStatus
_FEASIBLE = 2  # HiGHS's kSolutionStatusFeasible
_SMALL_ROWS = 3_000  # an LP below this is over before anyone could press Ctrl-C


class HighsSession:
    def __init__(self, model: Any) -> None:
        self.model, self.highs = model, highspy.Highs()
        self.variables: list[Any] = []
        self.column: dict[int, int] = {}
        self.rows_passed: dict[str, int] = {}
        self.integers: list[int] = []
        self.columns_passed = 0
        self.objective_passed: Any = None
        self._set(output_flag=False, primal_feasibility_tolerance=1e-8, mip_feasibility_tolerance=1e-8, mip_abs_gap=0.0)
        # Restarts double the time on these models, and a parallel search would depend on the number of cores.
        self._set(mip_allow_restart=False, parallel="off")

    def solve(self, request: SolveRequest, changed: Iterable[Any] = ()) -> SolveResult:
        self._pass_news()
        self._pass_bounds([self.column[id(var)] for var in changed if id(var) in self.column])
        if not self.variables:
            return SolveResult(True, True, pyo.value(self._objective()), pyo.value(self._objective()))
        self._set(
            mip_rel_gap=request.gap, solve_relaxation=request.relax, mip_max_nodes=request.branchings or 2**31 - 1
        )
        self._set(time_limit=request.seconds + (0 if self._branches(request) else self.highs.getRunTime()))
        heuristics = (f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost"))
        self._set(**dict.fromkeys((*heuristics, "mip_allow_cut_separation_at_nodes"), not request.bound_only))
        self._set(mip_pscost_minreliable=2 if request.bound_only else 8)
        if request.warm_start:
            known = [column for column in self.integers if self.variables[column].value is not None]
            values = [float(self.variables[column].value) for column in known]
            self.highs.setSolution(len(known), np.array(known, dtype=np.int32), np.array(values))
        self._run(request)
        if self.highs.getModelStatus() in (_STATUS.kUnknown, _STATUS.kSolveError, _STATUS.kNotset):
            self.highs.clearSolver()  # a basis from before the bounds moved can lead the simplex astray
            self._run(request)
        return self._outcome(request)

    def _branches(self, request: SolveRequest) -> bool:
        return bool(self.integers) and not request.relax

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def _objective(self) -> Any:
        return next(self.model.component_data_objects(pyo.Objective, active=True)).expr

    def _linear(self, expression: Any, name: str) -> tuple[list[int], Any]:
        linear = generate_standard_repn(expression, quadratic=False)
        if not linear.is_linear():
            raise SolverError(f"HiGHS takes linear constraints only, and {name} is not linear.")
        columns = []
        for var in linear.linear_vars:
            column = self.column.setdefault(id(var), len(self.variables))
            if column == len(self.variables):
                self.variables.append(var)
            columns.append(column)
        return columns, linear

    def _pass_news(self) -> None:
        starts, columns, values, lows, highs = [], [], [], [], []  # type: ignore[var-annotated]
        for family in self.model.component_objects(pyo.Constraint, active=True):
            name = family.name
            for row in islice(family.values(), self.rows_passed.get(name, 0), None):
                low, body, high = row.to_bounded_expression(evaluate_bounds=True)
                used, linear = self._linear(body, name)
                starts.append(len(columns))
                columns += used
                values += linear.linear_coefs
                lows.append(-np.inf if low is None else low - linear.constant)
                highs.append(np.inf if high is None else high - linear.constant)
            self.rows_passed[name] = len(family)
        expression = self._objective()
        objective = None if expression is self.objective_passed else self._linear(expression, "the objective")
        self._pass_columns()
        if objective:
            used, linear = objective
            self.highs.changeColsCost(len(used), np.array(used, dtype=np.int32), np.array(linear.linear_coefs, float))
            self.highs.changeObjectiveOffset(linear.constant)
            self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
            self.objective_passed = expression
        if starts:
            matrix = np.array(starts, dtype=np.int32), np.array(columns, dtype=np.int32), np.array(values, float)
            self.highs.addRows(len(starts), np.array(lows, float), np.array(highs, float), len(values), *matrix)

    def _pass_columns(self) -> None:
        new = range(self.columns_passed, len(self.variables))
        if not new:
            return
        self.highs.addVars(len(new), *self._bounds(new))
        integers = [column for column in new if not self.variables[column].is_continuous()]
        if integers:
            self.highs.changeColsIntegrality(
                len(integers), np.array(integers, np.int32), np.ones(len(integers), np.uint8)
            )
        self.integers += integers
        self.columns_passed = len(self.variables)

    def _bounds(self, columns: Iterable[int]) -> tuple[Any, Any]:
        low, high = np.array([self.variables[column].bounds for column in columns], dtype=float).T
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    def _pass_bounds(self, columns: list[int]) -> None:
        if columns:
            self.highs.changeColsBounds(len(columns), np.array(columns, dtype=np.int32), *self._bounds(columns))

    def _run(self, request: SolveRequest) -> None:
        """Long solves run in a thread, so that this one stays free for Ctrl-C and for the progress bar."""
        highs = self.highs
        if not self._branches(request) and highs.getNumRow() < _SMALL_ROWS:
            highs.run()
            return
        cancelled, bound = threading.Event(), np.inf

        def on_node(event: Any) -> None:
            nonlocal bound
            bound = event.data_out.mip_dual_bound
            event.interrupt(cancelled.is_set() or bound <= request.enough)

        def on_iteration(event: Any) -> None:
            event.interrupt(cancelled.is_set())

        callback, listener = (
            (highs.cbMipInterrupt, on_node) if self._branches(request) else (highs.cbIpmInterrupt, on_iteration)
        )
        callback.subscribe(listener)
        worker = threading.Thread(target=highs.run, daemon=True)
        worker.start()
        try:
            while worker.is_alive():
                worker.join(0.2)
                if request.report and np.isfinite(bound):
                    request.report(bound)
        except BaseException:
            cancelled.set()
            worker.join(0.3)
            raise
        callback.unsubscribe(listener)

    def _outcome(self, request: SolveRequest) -> SolveResult:
        status, info = self.highs.getModelStatus(), self.highs.getInfo()
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            return SolveResult(False, True, -np.inf, -np.inf)
        finished = status == _STATUS.kOptimal
        if not finished and status not in (_STATUS.kTimeLimit, _STATUS.kSolutionLimit, _STATUS.kInterrupt):
            raise SolverError(f"HiGHS stopped with the status '{self.highs.modelStatusToString(status)}'.")
        found = finished or (self._branches(request) and info.primal_solution_status == _FEASIBLE)
        if found:
            for var, value in zip(self.variables, self.highs.getSolution().col_value, strict=True):
                var.set_value(value, skip_validation=True)
        value = info.objective_function_value if found else -np.inf
        if self._branches(request):
            return SolveResult(
                found, finished, value, max(info.mip_dual_bound, value) if np.isfinite(info.mip_dual_bound) else np.inf
            )
        return SolveResult(found, finished, value, value if finished else np.inf)
