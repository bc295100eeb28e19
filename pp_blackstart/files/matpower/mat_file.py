"""The fields of a .mat file."""

import io
from typing import Any

import numpy as np
from scipy.io import loadmat

from ..sheets import FilePath, file_error
from ..size_limits import ensure_mat_file_fits
from .fields import Fields, Matrix


def read_mat_file(path: FilePath, data: bytes) -> Fields:
    """Version 2 saves one struct, mostly named mpc. Version 1 saves each matrix as a variable."""
    if data.startswith(b"MATLAB 7.3"):
        raise file_error(path, "it has MATLAB's format 7.3, which is not read", "Save it with save(name, 'mpc', '-v7')")
    ensure_mat_file_fits(path, data)
    variables = {name: value for name, value in loadmat(io.BytesIO(data)).items() if not name.startswith("__")}
    cases = [name for name, value in variables.items() if "bus" in (value.dtype.names or ())]
    if not cases:
        return {name: _field(value) for name, value in variables.items()}
    chosen = "mpc" if "mpc" in cases else cases[0]
    struct = variables.pop(chosen)
    if struct.size != 1 or (chosen != "mpc" and len(cases) > 1):
        raise file_error(path, "it holds several cases", "Save one of them by itself, as mpc")
    fields = {name: _field(struct.flat[0][name]) for name in struct.dtype.names}
    return {**fields, **{f"{name} (outside the case)": _field(value) for name, value in variables.items()}}


def _field(value: Any) -> Matrix | float | str:
    if not isinstance(value, np.ndarray) or value.dtype.names or value.ndim > 2:
        return "neither a matrix nor a number"
    if value.size == 1 and value.dtype != object:
        return _cell(value)
    if value.dtype.kind in "biuf":
        return Matrix(value.astype(float).tolist() if value.size else [])
    return Matrix([[_cell(cell) for cell in np.atleast_1d(row)] for row in value])


def _cell(cell: Any) -> float | str:
    content = np.asarray(cell)
    if content.size != 1:
        return ""
    item = content.item()
    if isinstance(item, complex) and item.imag == 0:
        item = item.real
    return float(item) if isinstance(item, int | float) else str(item)
