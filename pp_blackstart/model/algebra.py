"""Building blocks for constraints in which a switch is either a variable or a known 0 or 1."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import pyomo.environ as pyo

from ..core.arrays import Array

Expression = Any
Key = tuple[int, int]  # (row, period)

# A solution may lie this far outside a circle, as a share of its radius and in per unit. Both are just above what the
# solvers' own tolerance of 1e-8 leaves, so that a tangent always cuts something off.
_CIRCLE_TOLERANCE, _CIRCLE_NOISE = 2e-7, 1e-8

# The user's own constraints go on the same Pyomo model, where one of the same name would take the place of ours.
_PREFIX = "pp_blackstart_"


class Terms(dict[Key, Expression]):
    """A variable or an expression for each (row, period). What is absent is 0."""

    def __missing__(self, key: Key) -> Expression:
        return 0


class Known(Terms):
    """The terms of a fixed switching, read from a [period, row] array of flags."""

    def __init__(self, is_on: Array) -> None:
        self.is_on = is_on

    def __missing__(self, key: Key) -> int:
        row, period = key
        return int(self.is_on[period, row])


def is_known(expression: Expression) -> bool:
    return isinstance(expression, int | float)


def is_zero(expression: Expression) -> bool:
    return is_known(expression) and expression == 0


def value_of(expression: Expression) -> float:
    if is_known(expression):
        return float(expression)
    return float((expression.value if expression.is_variable_type() else pyo.value(expression, exception=False)) or 0.0)


class Algebra:
    """A Pyomo model whose variables and constraints are added one by one, each to a named family."""

    def __init__(self, takes_cones: bool = False) -> None:
        self.pyomo = pyo.ConcreteModel("blackstart")
        self.takes_cones = takes_cones
        self._variables: dict[str, Any] = {}
        self._constraints: dict[str, Any] = {}
        # By kind of element and row: (p, q, radius, switch) in each period. The periods share their tangents.
        self._circles: dict[str, dict[Hashable, list[tuple[Any, Any, float, Expression]]]] = {"unit": {}, "link": {}}

    def variable(self, family: str, index: tuple[Any, ...], low: float | None = None, high: float | None = None) -> Any:
        if family not in self._variables:
            self._variables[family] = self._added(family, pyo.Var(pyo.Any, dense=False))
        created = self._variables[family][index]
        if low is not None or high is not None:
            created.bounds = (low, high)
        return created

    def binary(self, family: str, index: tuple[Any, ...]) -> Any:
        created = self.variable(family, index, 0, 1)
        created.domain = pyo.Binary
        return created

    def declare(self, families: Iterable[str]) -> None:
        """A solver gets the families of constraints in the order in which they are declared or first used."""
        for family in families:
            self._constraints[family] = self._added(family, pyo.ConstraintList())

    def require(self, family: str, relation: Any) -> None:
        """Add a constraint. A relation between known values needs one only if it is false."""
        if relation is True:
            return
        if family not in self._constraints:
            self.declare([family])
        self._constraints[family].add(self.variable("nothing", (0,), 0, 0) >= 1 if relation is False else relation)

    def maximise(self, expression: Expression) -> Any:
        return self._added("objective", pyo.Objective(expr=expression, sense=pyo.maximize))

    def switched(self, family: str, low: float, quantity: Any, high: float, switch: Expression) -> None:
        """Require low * switch <= quantity <= high * switch. If the switch is known, the variable's bounds suffice."""
        if is_known(switch):
            quantity.bounds = (low, high) if switch else (0, 0)
            return
        quantity.bounds = (min(low, 0), max(high, 0))
        if low:
            self.require(family, quantity >= low * switch)
        if high:
            self.require(family, quantity <= high * switch)

    def within_circle(self, element: tuple[str, Hashable], p: Any, q: Any, radius: float, switch: Expression) -> None:
        """Require p^2 + q^2 <= radius^2 * switch: as a cone if the solver takes one, else by `cut_circles` later."""
        if self.takes_cones:
            self.require("cones", p**2 + q**2 <= radius**2 * switch)
        else:
            kind, row = element
            self._circles.setdefault(kind, {}).setdefault(row, []).append((p, q, radius, switch))

    def add_tangents(self, *directions: complex) -> None:
        """Add a tangent to every circle in each of `directions`, as a first outer approximation."""
        for circles in self._circles_by_element():
            for direction in directions:
                self._add_tangent(circles, direction)

    def cut_circles(self, tolerance: float = _CIRCLE_TOLERANCE) -> bool:
        """Add a tangent as a cutting plane wherever the solution lies outside a circle. Return whether any did."""
        found = False
        for circles in self._circles_by_element():
            angles = set()
            for p, q, radius, _ in circles:
                point = complex(p.value or 0.0, q.value or 0.0)
                angle = round(math.atan2(point.imag, point.real), 4)
                if abs(point) > radius * (1 + tolerance) + _CIRCLE_NOISE and angle not in angles:
                    angles.add(angle)
                    self._add_tangent(circles, point)
            found |= bool(angles)
        return found

    def _added(self, name: str, component: Any) -> Any:
        self.pyomo.add_component(_PREFIX + name, component)
        return component

    def _circles_by_element(self) -> list[list[Any]]:
        return [circles for by_row in self._circles.values() for circles in by_row.values()]

    def _add_tangent(self, circles: list[Any], direction: complex) -> None:
        direction /= abs(direction)
        for p, q, radius, switch in circles:
            self.require("tangents", direction.real * p + direction.imag * q <= radius * switch)
