"""A Pyomo model as rows of a matrix. What cannot be written so is refused, and never left out."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ..errors import SolverError

# Besides constraints and one objective, a model may hold these, which restrict nothing by themselves.
_PLAIN_PARTS = (pyo.Block, pyo.Var, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Suffix)
_OTHER_SOLVERS = 'Write it with linear constraints and binary variables, or try solver="scip" or "gurobi"'

# A row whose largest coefficient lies outside this range is scaled. The solver's tolerance of 1e-8 is absolute, so it
# would swallow a small row whole, and it refuses coefficients from 1e15 on.
_WELL_SCALED = (1e-4, 1e9)


class Row(NamedTuple):
    """low <= the sum of coefficients times variables <= high"""

    variables: Sequence[Any]
    coefficients: Sequence[float]
    low: float
    high: float


def ensure_only_linear_parts(model: Any) -> None:
    for part in model.component_objects(active=True):
        if part.ctype not in (pyo.Constraint, pyo.Objective, *_PLAIN_PARTS) and _has_active_entries(part):
            raise SolverError(f"HiGHS cannot take {part.name}, which is a {part.ctype.__name__}. {_OTHER_SOLVERS}.")
    if len(list(model.component_data_objects(pyo.Objective, active=True))) > 1:
        raise SolverError("The model has its objective, and takes no second one. Add constraints only.")


def _has_active_entries(part: Any) -> bool:
    return any(getattr(entry, "active", True) for entry in part.values()) if hasattr(part, "values") else True


def linear_form(expression: Any, name: str) -> Any:
    linear = generate_standard_repn(expression, quadratic=False)
    if not linear.is_linear():
        raise SolverError(f"HiGHS takes linear constraints only, and {name} is not linear. {_OTHER_SOLVERS}.")
    if not math.isfinite(sum(linear.linear_coefs, linear.constant)):
        raise SolverError(f"A coefficient of {name} is NaN or infinite.")
    return linear


class NewRows:
    """Gives each active constraint of a model once. Rows may be appended to the model in between."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._n_seen: dict[str, int] = {}

    def take(self) -> Iterator[Row]:
        for family in self._model.component_objects(pyo.Constraint, active=True):
            name = family.name
            for constraint in islice(family.values(), self._n_seen.get(name, 0), None):
                if constraint.active:
                    yield _row_of(constraint, name)
            self._n_seen[name] = len(family)


def _row_of(constraint: Any, name: str) -> Row:
    low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
    linear = linear_form(body, name)
    low = -math.inf if low is None else low - linear.constant
    high = math.inf if high is None else high - linear.constant
    if math.isnan(low) or math.isnan(high):
        raise SolverError(f"A limit of {name} is NaN.")
    largest = max(map(abs, linear.linear_coefs), default=0.0)
    if not largest or _WELL_SCALED[0] <= largest <= _WELL_SCALED[1]:
        return Row(linear.linear_vars, linear.linear_coefs, low, high)
    return Row(linear.linear_vars, [value / largest for value in linear.linear_coefs], low / largest, high / largest)
