"""Choosing among HiGHS, Gurobi and SCIP."""

from collections.abc import Callable
from typing import Any, TypeVar

from ..errors import SolverError
from .highs import HighsSession
from .pyomo_session import INTERFACES, PyomoSession
from .session import SolverSession

_Result = TypeVar("_Result")
_FREE_LICENCE_VARIABLES = 2_000  # the most that the licence bundled with gurobipy takes


class Solvers:
    """The solver for each model of a run.

    Under "auto", Gurobi gets the switching models until it refuses one. Dispatch models and quick bounds go to
    HiGHS, which solves them in less time than it takes to hand them to Gurobi.
    """

    def __init__(self, choice: str) -> None:
        self.choice = choice
        self.used: set[str] = set()
        self._gurobi_refused = False
        if choice in INTERFACES and (reason := _unavailable(choice)):
            remedy = f'Install it with pip install "pp-blackstart[{choice}]", or use solver="highs"'
            raise SolverError(f"solver={choice!r} cannot be used: {reason}. {remedy}.")

    @property
    def for_small_work(self) -> str:
        return "highs" if self.choice == "auto" else self.choice

    @property
    def description(self) -> str:
        return " and ".join(sorted(self.used)) or self.for_small_work

    def attempt(self, work: Callable[[str], _Result], n_variables: int) -> _Result:
        """Call `work` with the name of the solver for a switching model that has at least `n_variables`."""
        if self.choice == "auto" and not self._gurobi_refused:
            if not _unavailable("gurobi", min(n_variables, _FREE_LICENCE_VARIABLES + 1)):
                try:
                    return work("gurobi")
                except SolverError:
                    self.used.discard("gurobi")
            self._gurobi_refused = True
        return work(self.for_small_work)

    def open(self, name: str, model: Any) -> SolverSession:
        self.used.add(name)
        return HighsSession(model) if name == "highs" else PyomoSession(name, model)


def _unavailable(name: str, n_variables: int = 1) -> str:
    """Return why a solver cannot be used, or an empty string if it can."""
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
