"""Handing a Pyomo model to HiGHS.

Pyomo's own interface spends more time on handing over and on capturing output than HiGHS needs for our small
models, and it swallows Ctrl-C. This one passes only what is new since the last solve.
"""

import atexit
import threading
from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo

from ..errors import SolverError
from ..runtime.threads import thread_count
from .linear_rows import NewRows, ensure_only_linear_parts, linear_form
from .session import Emphasis, SolveRequest, SolveResult

_STATUS = highspy.HighsModelStatus
_OK = highspy.HighsStatus.kOk
_FEASIBLE = 2  # HiGHS's kSolutionStatusFeasible
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_SECONDS_AT_EXIT = 0.5  # for a cancelled solve: one that ends while Python shuts down aborts the process
_SMALL_ROWS = 3_000  # an LP below this is over before anyone could press Ctrl-C

_SUB_SEARCHES = tuple(f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost"))
_USUAL = {
    **dict.fromkeys((*_SUB_SEARCHES, "mip_allow_cut_separation_at_nodes"), True),
    **dict.fromkeys(("mip_detect_symmetry", "mip_heuristic_run_feasibility_jump"), True),
    **{"mip_pscost_minreliable": 8, "mip_pool_soft_limit": 10_000, "presolve_rule_off": 0},
}
_BOUND = _USUAL | dict.fromkeys((*_SUB_SEARCHES, "mip_allow_cut_separation_at_nodes"), False)
_PROBING_AND_ENUMERATION = 2**15 + 2**16  # bits of `presolve_rule_off`. On the path model they take most of the time
_EMPHASES = {
    Emphasis.USUAL: _USUAL,
    Emphasis.BOUND: _BOUND | {"mip_pscost_minreliable": 2},
    Emphasis.BRANCHING: {
        **dict.fromkeys(_USUAL, False),
        **{"mip_pscost_minreliable": 0, "mip_pool_soft_limit": 10, "presolve_rule_off": _PROBING_AND_ENUMERATION},
    },
}


class HighsSession:
    def __init__(self, model: Any) -> None:
        ensure_only_linear_parts(model)
        self.model, self.highs = model, highspy.Highs()
        self.variables: list[Any] = []
        self.column: dict[int, int] = {}
        self.new_rows = NewRows(model)
        self.integers: list[int] = []
        self.columns_passed = 0
        self.objective_passed: Any = None
        self._set(output_flag=False, primal_feasibility_tolerance=1e-8, mip_feasibility_tolerance=1e-8, mip_abs_gap=0.0)
        # Restarts double the time on these models, and a parallel search would depend on the number of cores.
        self._set(mip_allow_restart=False, parallel="off", threads=thread_count())

    def solve(self, request: SolveRequest, changed: Iterable[Any] = ()) -> SolveResult:
        self._pass_news()
        self._pass_bounds([self.column[id(var)] for var in changed if id(var) in self.column])
        if not self.variables:
            return SolveResult(True, True, pyo.value(self._objective()), pyo.value(self._objective()))
        self._set(
            mip_rel_gap=request.gap, solve_relaxation=request.relax, mip_max_nodes=request.branchings or 2**31 - 1
        )
        self._set(time_limit=request.seconds + (0 if self._branches(request) else self.highs.getRunTime()))
        tuning = _EMPHASES[request.emphasis].items()  # an older HiGHS lacks some of these, and is only slower for that
        self._set(**{name: value for name, value in tuning if self.highs.getOptionType(name)[0] == _OK})
        if request.warm_start:
            known = [column for column in self.integers if self.variables[column].value is not None]
            values = [float(self.variables[column].value) for column in known]
            _ensure(self.highs.setSolution(len(known), _indices(known), np.array(values)), "the plan to start from")
        self._run(request)
        if self.highs.getModelStatus() in (_STATUS.kUnknown, _STATUS.kSolveError, _STATUS.kNotset):
            # A basis from before the bounds moved can lead the simplex astray.
            _ensure(self.highs.clearSolver(), "to start afresh")
            self._run(request)
        if self.highs.getModelStatus() == _STATUS.kUnknown and not self._branches(request):
            # Now and then the dual simplex stalls just short of a solution.
            _ensure(self.highs.clearSolver(), "to start afresh")
            self._set(simplex_strategy=_PRIMAL_SIMPLEX)
            self._run(request)
            self._set(simplex_strategy=_DUAL_SIMPLEX)
        return self._outcome(request)

    def _branches(self, request: SolveRequest) -> bool:
        return bool(self.integers) and not request.relax

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            _ensure(self.highs.setOptionValue(name, value), f"the option {name}={value}")

    def _objective(self) -> Any:
        return next(self.model.component_data_objects(pyo.Objective, active=True)).expr

    def _columns_of(self, variables: Iterable[Any]) -> list[int]:
        columns = []
        for var in variables:
            column = self.column.setdefault(id(var), len(self.variables))
            if column == len(self.variables):
                self.variables.append(var)
            columns.append(column)
        return columns

    def _pass_news(self) -> None:
        starts, lows, highs = [], [], []
        columns: list[int] = []
        values: list[float] = []
        for row in self.new_rows.take():
            starts.append(len(columns))
            columns += self._columns_of(row.variables)
            values += row.coefficients
            lows.append(row.low)
            highs.append(row.high)
        self._pass_objective()
        self._pass_columns()
        if starts:
            matrix = _indices(starts), _indices(columns), np.array(values, float)
            status = self.highs.addRows(
                len(starts), np.array(lows, float), np.array(highs, float), len(values), *matrix
            )
            _ensure(status, "a constraint, as it does one with a limit of 1e20 or more on the wrong side")

    def _pass_objective(self) -> None:
        """A new objective must have all the variables of the one before."""
        expression, highs = self._objective(), self.highs
        if expression is self.objective_passed:
            return
        linear = linear_form(expression, "the objective")
        used = self._columns_of(linear.linear_vars)
        self._pass_columns()
        _ensure(highs.changeColsCost(len(used), _indices(used), np.array(linear.linear_coefs, float)), "the objective")
        _ensure(highs.changeObjectiveOffset(linear.constant), "the objective")
        _ensure(highs.changeObjectiveSense(highspy.ObjSense.kMaximize), "the objective")
        self.objective_passed = expression

    def _pass_columns(self) -> None:
        new = range(self.columns_passed, len(self.variables))
        if not new:
            return
        _ensure(self.highs.addVars(len(new), *self._bounds(new)), "the bounds of a variable")
        integers = [column for column in new if not self.variables[column].is_continuous()]
        for var in (self.variables[column] for column in integers):
            if not var.is_integer():
                raise SolverError(f"HiGHS takes real and whole numbers only, and {var.name} has another domain.")
        if integers:
            status = self.highs.changeColsIntegrality(
                len(integers), _indices(integers), np.ones(len(integers), np.uint8)
            )
            _ensure(status, "the integer variables")
        self.integers += integers
        self.columns_passed = len(self.variables)

    def _bounds(self, columns: Iterable[int]) -> tuple[Any, Any]:
        low, high = np.array([self.variables[column].bounds for column in columns], dtype=float).T
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    def _pass_bounds(self, columns: list[int]) -> None:
        if columns:
            status = self.highs.changeColsBounds(len(columns), _indices(columns), *self._bounds(columns))
            _ensure(status, "the bounds of a variable")

    def _run(self, request: SolveRequest) -> None:
        """Long solves run in a thread, so that this one stays free for Ctrl-C and for the progress bar."""
        highs = self.highs
        if not self._branches(request) and highs.getNumRow() < _SMALL_ROWS:
            _run_on_own_scheduler(highs)
            return
        cancelled, ended, bound = threading.Event(), threading.Event(), np.inf
        errors: list[Exception] = []

        def work() -> None:
            try:
                _run_on_own_scheduler(highs)
            except Exception as error:
                errors.append(error)
            finally:
                ended.set()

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
        threading.Thread(target=work, daemon=True).start()
        try:
            while not ended.wait(0.2):
                if request.report and np.isfinite(bound):
                    request.report(bound)
        except BaseException:
            cancelled.set()
            if not ended.wait(0.3):
                atexit.register(ended.wait, _SECONDS_AT_EXIT)
            raise
        callback.unsubscribe(listener)
        if errors:
            raise errors[0]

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


def _ensure(status: Any, what: str) -> None:
    """Raise an error if HiGHS has refused something. By itself it would leave that out, and solve the rest."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refuses {what}.")


def _indices(values: list[int]) -> Any:
    return np.array(values, dtype=np.int32)


def _run_on_own_scheduler(highs: Any) -> None:
    """Run HiGHS on a fresh scheduler. Most failures show only in the model's status.

    HiGHS keeps a scheduler for each calling thread. One that is left from another run, the user's too, refuses a
    different number of threads. On Windows, one that is left when its thread ends can hang the process.
    """
    highspy.Highs.resetGlobalScheduler(False)
    try:
        highs.run()
    except (MemoryError, RuntimeError) as error:
        raise SolverError(f"HiGHS failed ({type(error).__name__}: {error}).") from error
    finally:
        highspy.Highs.resetGlobalScheduler(False)
