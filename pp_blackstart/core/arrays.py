"""The type of all arrays, and the sums over them that the package needs everywhere."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_Arrays = TypeVar("_Arrays")


def take(table: _Arrays, rows: Array) -> _Arrays:
    """Select some rows of a dataclass of arrays, whose last axis runs over its rows."""
    names = [field.name for field in fields(table)]  # type: ignore[arg-type]
    return replace(table, **{name: getattr(table, name)[..., rows] for name in names})  # type: ignore[type-var]


def total_at(places: Array, values: Array, size: int) -> Array:
    """Sum `values`, whose last axis runs along `places`, at each of `size` places."""
    total = np.zeros((*values.shape[:-1], size), dtype=np.result_type(values, float))
    np.add.at(total.T, places, values.T)
    return total


def highest_at(places: Array, values: Array, size: int) -> Array:
    highest = np.full(size, values.min())
    np.maximum.at(highest, places, values)
    return highest


def least_angle(radians: Array) -> Array:
    """Return the same angles between -pi and pi. What is only the rounding of whole turns becomes exactly 0."""
    return np.angle(np.exp(1j * radians)).round(12) + 0.0


def pooled(island: Array, values: Array) -> Array:
    """Give each unit the sum of `values` over the units of its `island`, which may be -1. Both may run over time."""
    label = island + 1 + (island.max(initial=0) + 2) * np.arange(len(np.atleast_2d(values)))[:, None]
    return np.bincount(label.ravel(), values.ravel())[label].reshape(values.shape) if values.size else values
