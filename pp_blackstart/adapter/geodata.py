"""The coordinates in a net's `geo` columns."""

import json
from typing import Any

import numpy as np

from ..core.arrays import Array


def points_of(cell: Any) -> Array:
    """Return the coordinates [point, 2] of a GeoJSON point or line. Anything else gives no points."""
    try:
        shape = json.loads(cell) if isinstance(cell, str) else cell
        points = np.atleast_2d(np.array(shape["coordinates"], dtype=float))[:, :2]
    except (TypeError, ValueError, KeyError, IndexError):
        return np.empty((0, 2))
    return points if points.shape[1:] == (2,) and np.isfinite(points).all() else np.empty((0, 2))


def bus_points(net: Any) -> Array:
    """Return the coordinates [bus, 2] of the buses, with NaN for a bus that has none."""
    xy = np.full((len(net.bus), 2), np.nan)
    for bus, cell in enumerate(net.bus.get("geo", ())):
        if len(points := points_of(cell)):
            xy[bus] = points.mean(axis=0)
    return xy


def is_patch_of_degrees(xy: Array) -> bool:
    """Guess whether these are longitudes and latitudes: a diagram would not be so small and so far from its origin."""
    return bool(np.abs(xy[:, 0]).max() <= 180 and 15 < abs(xy[:, 1].mean()) < 80 and np.ptp(xy, axis=0).max() < 3)
