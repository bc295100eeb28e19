"""The Q capability curves of gens and sgens."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.injections import CapabilityCurve
from ..errors import Fault
from .columns import ColumnReader

_TABLE, _OBJECTS = "q_capability_curve_table", "q_capability_characteristic"


def read_curves(reader: ColumnReader, table: str, used: Array) -> Array:
    """Return the curve of each row of a table of units, in MW and Mvar, or None where it has none."""
    curves = np.full(reader.size(table), None, dtype=object)
    is_on = used & reader.flag(table, "reactive_capability_curve", False)
    ids = reader.number(table, "id_q_capability_characteristic")
    for row in np.flatnonzero(is_on):
        curves[row] = _curve(reader, ids[row])
    missing = is_on & np.array([curve is None for curve in curves], dtype=bool)
    reader.note(table, missing, f"{{}} [has|have] reactive_capability_curve set, but no curve in {_TABLE}.")
    switched_off = "The Q capability [curve|curves] of {} [is|are] not used, as reactive_capability_curve is not set."
    reader.note(table, used & ~is_on & np.isfinite(ids), switched_off)
    return curves


def in_per_unit(curves: Array, base_mva: float) -> Array:
    scaled = curves.copy()
    for row, curve in enumerate(curves):
        if curve is not None:
            scaled[row] = CapabilityCurve(curve.p / base_mva, curve.q_min / base_mva, curve.q_max / base_mva)
    return scaled


def _curve(reader: ColumnReader, curve_id: float) -> CapabilityCurve | None:
    points = _points_in_table(reader, curve_id)
    if not points.size:
        points = _points_in_objects(reader.net.get(_OBJECTS), curve_id)
    if not points.size:
        return None
    p, q_min, q_max = points[:, np.argsort(points[0], kind="stable")]
    if not np.isfinite(points).all() or (q_min > q_max).any() or (np.diff(p) == 0).any():
        problem = f"curve {curve_id:.0f} has a gap, a p_mw that repeats, or a q_min_mvar above its q_max_mvar"
        reader.faults.append(Fault(_TABLE, "", (), problem, "Give one pair of limits for each p_mw"))
        return None
    return CapabilityCurve(p, q_min, q_max)


def _points_in_table(reader: ColumnReader, curve_id: float) -> Array:
    own = reader.number(_TABLE, "id_q_capability_curve") == curve_id
    return np.array([reader.number(_TABLE, column)[own] for column in ("p_mw", "q_min_mvar", "q_max_mvar")])


def _points_in_objects(objects: Any, curve_id: float) -> Array:
    """Read a curve from pandapower's characteristic objects, which a net may have kept without their table."""
    if not isinstance(objects, pd.DataFrame) or curve_id not in objects.index:
        return np.zeros(0)
    lower, upper = (objects.at[curve_id, f"q_{limit}_characteristic"] for limit in ("min", "max"))
    p = np.union1d(lower.x_vals, upper.x_vals)
    return np.array([p, lower(p), upper(p)], dtype=float)
