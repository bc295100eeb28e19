"""Building blocks for constraints in which a switch is either a variable or a known 0 or 1."""

import math
from typing import Any

import pyomo.environ as pyo

Expression = Any
_CIRCLE_TOLERANCE = 2e-7


def new_model(name: str, takes_cones: bool = False) -> Any:
    model = pyo.ConcreteModel(name)
    model.takes_cones, model.circles = takes_cones, {}
    return model


def is_known(expression: Expression) -> bool:
    return isinstance(expression, int | float)


def is_zero(expression: Expression) -> bool:
    return is_known(expression) and expression == 0


def variable(
    model: Any, family: str, index: tuple[Any, ...], low: float | None = None, high: float | None = None
) -> Any:
    if model.component(family) is None:
        model.add_component(family, pyo.Var(pyo.Any, dense=False))
    created = getattr(model, family)[index]
    created.bounds = (low, high)
    return created


def binary(model: Any, family: str, index: tuple[Any, ...]) -> Any:
    created = variable(model, family, index, 0, 1)
    created.domain = pyo.Binary
    return created


def require(model: Any, family: str, relation: Any) -> None:
    """Add a row to a family of constraints. A relation between known values needs a row only if it is false."""
    if relation is True:
        return
    if model.component(family) is None:
        model.add_component(family, pyo.ConstraintList())
    getattr(model, family).add(variable(model, "nothing", (0,), 0, 0) >= 1 if relation is False else relation)


def switched(model: Any, family: str, quantity: Any, low: float, high: float, switch: Expression) -> None:
    """low * switch <= quantity <= high * switch, as bounds where that says it all."""
    if is_known(switch):
        quantity.bounds = (low, high) if switch else (0, 0)
        return
    quantity.bounds = (min(low, 0), max(high, 0))
    if low:
        require(model, family, quantity >= low * switch)
    if high:
        require(model, family, quantity <= high * switch)


def within_circle(model: Any, group: tuple[Any, ...], p: Any, q: Any, radius: float, switch: Expression) -> None:
    """p^2 + q^2 <= radius^2 * switch: a cone if the solver takes one, else left to `cut_circles`.

    The circles of a group, such as one line in all periods, share their cuts.
    """
    if model.takes_cones:
        require(model, "cones", p**2 + q**2 <= radius**2 * switch)
    else:
        model.circles.setdefault(group, []).append((p, q, radius, switch))


def add_tangent(model: Any, group: tuple[Any, ...], direction: complex) -> None:
    direction /= abs(direction)
    for p, q, radius, switch in model.circles.get(group, ()):
        require(model, "tangents", direction.real * p + direction.imag * q <= radius * switch)


def cut_circles(model: Any) -> bool:
    """Add a tangent wherever the current solution lies outside a circle. Returns whether it did."""
    found = False
    for group, circles in model.circles.items():
        angles = set()
        for p, q, radius, _ in circles:
            point = complex(p.value or 0.0, q.value or 0.0)
            angle = round(math.atan2(point.imag, point.real), 4)
            if abs(point) > radius * (1 + _CIRCLE_TOLERANCE) + 1e-8 and angle not in angles:
                angles.add(angle)
                add_tangent(model, group, point)
        found |= bool(angles)
    return found


def value_of(expression: Expression) -> float:
    return float(expression if is_known(expression) else pyo.value(expression, exception=False) or 0.0)
