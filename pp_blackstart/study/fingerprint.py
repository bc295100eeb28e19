"""Hashes a study's input, to match it to its checkpoint. Hashes of pickles would differ between processes.

Checkpoints hold these digests, so the same input must give the same digest in every release.
"""

import dis
import functools
import hashlib
import types
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.elements import LOAD_TABLES
from ..adapter.geodata import bus_points
from ..core.grid import NEVER
from ..options import Options, is_list
from .scenario import Rejected, Scenario

_NET_SETTINGS = ("f_hz", "sn_mva", "user_pf_options")
_NO_EFFECT = ("progress", "write_to_net")
# These are hashed whatever their value. Do not add to them: any other option or key of a scenario is hashed only if
# it is not at its default, which keeps the digest of a study that does not use it.
_FIRST_OPTIONS = (
    *("lines_per_period", "switches_per_period", "periods", "keep_loads_on", "use_out_of_service", "ac", "method"),
    *("solver", "gap", "time_limit", "reserve", "use_der", "period_minutes", "profiles", "extra_constraints"),
)
_FIRST_SCENARIO_KEYS = ("damaged", "added_units", "load_scale", "name")


def fingerprint(net: Any, options: Options, entries: Sequence[Scenario | Rejected]) -> dict[str, str]:
    """Return a digest each of the net, the options and the scenarios."""
    tables = {
        name: table.drop(columns=_not_hashed(name, table), errors="ignore").sort_index(
            axis=1, key=lambda names: names.map(str)
        )
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_"))
    }
    scenarios = [_counted(entry, _FIRST_SCENARIO_KEYS) if isinstance(entry, Scenario) else None for entry in entries]
    places = [bus_points(net)] if options.crews is not None and options.crew_speed_kmh is not None else []
    return {
        "net": _digest([tables, [net.get(name) for name in _NET_SETTINGS], *places]),
        "options": _digest(_counted(options, _FIRST_OPTIONS)),
        "scenarios": _digest(scenarios),
    }


def _not_hashed(name: str, table: pd.DataFrame) -> list[str]:
    """The mark of a damaged load is left out, as older checkpoints lack it. The options say the same."""
    marks_damage = name in LOAD_TABLES and set(table.get("available_from", pd.Series()).dropna()) == {NEVER}
    return ["geo", "object", *["available_from"] * marks_damage]


def _counted(given: Options | Scenario, always: tuple[str, ...]) -> dict[str, Any]:
    default = type(given)()
    return {
        name: value
        for name, value in vars(given).items()
        if name in always or (name not in _NO_EFFECT and _digest(value) != _digest(getattr(default, name)))
    }


def _digest(value: Any) -> str:
    return hashlib.sha256("\0".join(_words(value, ())).encode(errors="backslashreplace")).hexdigest()


def _words(value: Any, within: tuple[int, ...]) -> Iterator[str]:
    if isinstance(value, pd.DataFrame | pd.Series):
        yield value.to_csv(lineterminator="\n")
    elif isinstance(value, Real | np.bool_):
        yield repr(float(value))
    elif value is None or isinstance(value, str | bytes | complex):
        yield repr(value)
    elif isinstance(value, type | types.ModuleType | types.BuiltinFunctionType):
        yield value.__name__
    elif id(value) not in within:
        yield "("
        for part in _parts(value):
            yield from _words(part, (*within, id(value)))
        yield ")"


def _parts(value: Any) -> Any:
    """Return the parts of a value to hash. A function's are its code and data, so that an edit changes the digest."""
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    if is_list(value):
        return value
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, types.FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        named = [value.__globals__.get(name) for name in _names(value.__code__)]
        own = [part for part in named if not callable(part) or getattr(part, "__module__", "") == value.__module__]
        return value.__code__, value.__defaults__, value.__kwdefaults__, held, own
    public = {name: part for name, part in getattr(value, "__dict__", {}).items() if not name.startswith("_")}
    return type(value), public


def _names(code: types.CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names(inner)
