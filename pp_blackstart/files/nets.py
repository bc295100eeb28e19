"""Opening a net that is given as a file or by name."""

import difflib
import inspect
import io
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from .. import networks
from ..adapter.faults import ensure_net
from ..errors import InputError
from ..runtime.quiet import quietly
from .matpower import read_matpower
from .sheets import FilePath, file_error, read_bytes
from .vetting import Untrusted, vet

_PICKLES = (".p", ".pkl", ".pickle")
_KINDS = "Give pandapower .json or .xlsx, or MATPOWER .m or .mat"


def read_net(source: FilePath) -> Any:
    """A file wins over a built-in or stock network of the same name."""
    suffix = Path(source).suffix.lower()
    if not suffix and not os.path.isfile(source):
        return _named(os.fspath(source))
    if suffix in _PICKLES:
        remedy = "If you trust it, convert it with pandapower.from_pickle and pandapower.to_json"
        raise file_error(source, "a pickle can run code when it is read, so it is not opened", remedy)
    read = {".json": _from_json, ".xlsx": _from_excel, ".m": read_matpower, ".mat": read_matpower}.get(suffix)
    if read is None:
        raise file_error(source, "the kind of file is unknown", _KINDS)
    data = read_bytes(source)
    try:
        with quietly():
            net = read(source, data)
    except InputError:
        raise
    except Untrusted as error:
        remedy = (
            "If you trust the file, load it with pandapower and call run_blackstart, or save it without that object"
        )
        raise file_error(source, f"it asks for {error}, which is not loaded", remedy) from error
    except Exception as error:  # pandapower's readers have no error of their own for a wrong file
        raise file_error(source, f"it cannot be read as a net ({type(error).__name__}: {error})", _KINDS) from error
    if not isinstance(net, pp.pandapowerNet):
        raise file_error(source, "it holds no pandapower net", _KINDS)
    ensure_net(net)
    return net


def _named(name: str) -> Any:
    makers: dict[str, Callable[[], Any]] = {
        name: maker
        for name, maker in inspect.getmembers(pn, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks") and _needs_no_argument(maker)
    }
    makers |= {name: getattr(networks, name) for name in networks.__all__}
    if name not in makers:
        hint = "".join(f"Did you mean {close}? " for close in difflib.get_close_matches(name, makers, 1))
        remedy = f"{hint}Give a file, one of {', '.join(networks.__all__)}, or a function of pandapower.networks"
        raise file_error(name, "there is no such file or network", remedy)
    with quietly():
        return makers[name]()


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


def _from_json(path: FilePath, data: bytes) -> Any:
    text = data.decode(json.detect_encoding(data))
    content = json.loads(text)
    if not isinstance(content, dict) or not {"_module", "bus"} & set(content):
        is_plan = isinstance(content, dict) and "plan" in content
        raise file_error(path, f"it holds {'a saved plan, and not a' if is_plan else 'no'} pandapower net", _KINDS)
    vet(text)
    return pp.from_json_string(text, convert=True)


def _from_excel(path: FilePath, data: bytes) -> Any:
    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, header=None, engine="openpyxl")
    if "bus" not in sheets:
        raise file_error(path, "the workbook has no sheet named bus", "Give one that pandapower.to_excel wrote")
    for sheet in sheets.values():
        for cell in sheet.to_numpy().flat:
            if isinstance(cell, str):
                vet(cell)
    return pp.from_excel(os.fspath(path))
