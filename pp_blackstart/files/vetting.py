"""Checking JSON before pandapower reads it. Its reader imports whatever module a file names."""

import json
from typing import Any

_CLASSES = {
    "builtins": {"complex", "tuple", "set", "frozenset"},
    "geopandas.geodataframe": {"GeoDataFrame"},
    "networkx": {"MultiGraph"},
    "pandapower.auxiliary": {"pandapowerNet"},
    "pandas.core.frame": {"DataFrame"},
    "pandas.core.series": {"Series"},
}
# From these, pandapower itself builds only numbers, arrays, indexes, shapes and its own serialisable classes.
_MODULES = ("numpy", "pandas", "shapely")
_PACKAGES = ("pandas.core.indexes.", "pandapower.control.", "pandapower.protection.", "pandapower.timeseries.")


class Untrusted(Exception):
    """The JSON asks for something that is not safe to load. The message says what."""


def vet(text: str) -> None:
    """Raise `Untrusted` if `text`, or JSON nested in its strings, asks for more than data and pandapower's classes."""
    _vet_json(text)


def _vet_json(text: str) -> bool:
    """Vet text and tell if it is JSON. Like pandapower's, the hook also sees objects that the parser later discards."""
    if not text.lstrip().startswith(("{", "[", '"')):
        return False
    try:
        _vet_strings(json.loads(text, object_hook=_vet_object, strict=False))
    except ValueError:
        return False
    return True


def _vet_strings(value: Any) -> None:
    if isinstance(value, str):
        _vet_json(value)
    elif isinstance(value, list):
        for item in value:
            _vet_strings(item)


def _vet_object(entries: dict[str, Any]) -> None:
    if "_module" in entries and "_class" in entries:
        module, name = str(entries["_module"]), str(entries["_class"])
        if name == "function":
            raise Untrusted(f"a function from the module {module!r}")
        if not (name in _CLASSES.get(module, ()) or module in _MODULES or module.startswith(_PACKAGES)):
            raise Untrusted(f"{name!r} from the module {module!r}")
        if name in ("DataFrame", "Series"):
            # pandapower takes any other text for the path of a file to read.
            content = entries.pop("_object", None)
            if not (isinstance(content, str) and _vet_json(content)):
                raise Untrusted("a table that is damaged or lies outside the file")
    _vet_strings(list(entries.values()))
