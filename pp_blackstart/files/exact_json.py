"""Python, NumPy and pandas values as strict JSON, with every digit and dtype.

None, booleans, integers, finite floats, text and lists stand for themselves. Anything else is an object with one key,
which names its kind.
"""

import json
import math
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from pandapower.io_utils import PPJSONDecoder, PPJSONEncoder

from .vetting import vet

_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}
_MISSING = {"NA": pd.NA, "NaT": pd.NaT}


class Encoder:
    """Encodes values as JSON data. An object that could not be read back safely becomes None: see `left_out`."""

    def __init__(self) -> None:
        self.left_out: set[str] = set()

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.bool_ | np.number | np.str_) and not isinstance(value, np.timedelta64):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": repr(value)}
        if isinstance(value, list):
            return self._each(value)
        if isinstance(value, Mapping):
            if all(isinstance(key, str) for key in value):
                return {"dict": {key: self.encode(item) for key, item in value.items()}}
            return {"pairs": [self._each(pair) for pair in value.items()]}
        if isinstance(value, pd.DataFrame):
            columns = [self._column(column) for _, column in value.items()]
            return {"table": {"index": self._index(value.index), "names": self._index(value.columns), "data": columns}}
        if isinstance(value, pd.Series):
            return {
                "series": {"index": self._index(value.index), "name": self.encode(value.name), **self._column(value)}
            }
        if isinstance(value, np.ndarray):
            return {"array": {"shape": list(value.shape), **self._column(value.ravel())}}
        return self._rare(value)

    def _rare(self, value: Any) -> Any:
        for name, kind in _COLLECTIONS.items():
            if isinstance(value, kind):
                return {name: self._each(value)}
        if value is pd.NA or value is pd.NaT:
            return {"missing": "NA" if value is pd.NA else "NaT"}
        if isinstance(value, pd.Index):
            return {"index": self._index(value)}
        if isinstance(value, range):
            return {"range": [value.start, value.stop, value.step]}
        if isinstance(value, complex):
            return {"complex": self._each([value.real, value.imag])}
        if isinstance(value, datetime):
            return {"time": value.isoformat()}
        if isinstance(value, timedelta):
            return {"duration": pd.Timedelta(value).isoformat()}
        try:
            text = json.dumps(value, cls=PPJSONEncoder)
            _pandapower_object(text)
        except Exception:  # a net can hold any object, and fail to serialise in any way
            self.left_out.add(type(value).__name__)
            return None
        return {"pandapower": text}

    def _each(self, values: Any) -> list[Any]:
        return [self.encode(value) for value in values]

    def _index(self, index: pd.Index) -> dict[str, Any]:
        if isinstance(index, pd.MultiIndex):
            return {"levels": [self._index(index.get_level_values(level)) for level in range(index.nlevels)]}
        if isinstance(index, pd.RangeIndex):
            return {"name": self.encode(index.name), "range": [index.start, index.stop, index.step]}
        return {"name": self.encode(index.name), **self._column(index)}

    def _column(self, column: Any) -> dict[str, Any]:
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            codes = column.array.codes.tolist()
            return {"categories": self._index(dtype.categories), "ordered": bool(dtype.ordered), "codes": codes}
        if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
            values = np.asarray(column).tolist()
            for at in np.flatnonzero(~np.isfinite(np.asarray(column))):
                values[at] = repr(values[at])
            return {"dtype": str(dtype), "values": values}
        # The dtype of shapes exists only where geopandas is installed.
        return {"dtype": "object" if str(dtype) == "geometry" else str(dtype), "values": self._each(column.tolist())}


def decode(value: Any) -> Any:
    """Rebuild the value that `Encoder.encode` was given."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    return _COLLECTIONS[kind](decode(content)) if kind in _COLLECTIONS else _DECODERS[kind](content)


def _column(content: dict[str, Any]) -> Any:
    if "categories" in content:
        return pd.Categorical.from_codes(content["codes"], _index(content["categories"]), content["ordered"])
    dtype, values = pd.api.types.pandas_dtype(content["dtype"]), content["values"]
    if not isinstance(dtype, np.dtype) or dtype.kind in "mM":
        return pd.array(decode(values), dtype=dtype)
    if dtype.kind == "f":
        return np.array([float(value) for value in values], dtype=dtype)
    if dtype.kind == "O":  # np.array would unpack the lists in cells
        return np.fromiter(decode(values), dtype=object, count=len(values))
    return np.array(values if dtype.kind in "biu" else decode(values), dtype=dtype)


def _index(content: dict[str, Any]) -> pd.Index:
    if "levels" in content:
        return pd.MultiIndex.from_arrays([_index(level) for level in content["levels"]])
    if "range" in content:
        return pd.RangeIndex.from_range(range(*content["range"]), name=decode(content["name"]))
    values = _column(content)
    return pd.Index(values, dtype=values.dtype, name=decode(content["name"]), tupleize_cols=False)


def _series(content: dict[str, Any], index: pd.Index, name: Any = None) -> pd.Series:
    values = _column(content)
    return pd.Series(values, index, dtype=values.dtype, name=name)


def _table(content: dict[str, Any]) -> pd.DataFrame:
    index = _index(content["index"])
    places = pd.RangeIndex(len(index))
    table = pd.DataFrame({at: _series(column, places) for at, column in enumerate(content["data"])}, places)
    table.index, table.columns = index, _index(content["names"])
    return table


def _pandapower_object(text: str) -> Any:
    vet(text)
    return json.loads(text, cls=PPJSONDecoder)


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "array": lambda content: np.asarray(_column(content)).reshape(content["shape"]),
    "complex": lambda parts: complex(*decode(parts)),
    "dict": lambda entries: {key: decode(item) for key, item in entries.items()},
    "duration": pd.Timedelta,
    "float": float,
    "index": _index,
    "missing": _MISSING.__getitem__,
    "pairs": lambda pairs: dict(decode(pairs)),
    "pandapower": _pandapower_object,
    "range": lambda bounds: range(*bounds),
    "series": lambda content: _series(content, _index(content["index"]), decode(content["name"])),
    "table": _table,
    "time": pd.Timestamp,
}
