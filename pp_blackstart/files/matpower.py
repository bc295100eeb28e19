"""MATPOWER cases. pandapower's from_mpc makes a net that cannot be solved from one with no base voltages."""

import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from matpowercaseframes import CaseFrames
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import F_BUS, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I
from pandapower.pypower.idx_gen import GEN_BUS
from scipy.io import loadmat

from .sheets import FilePath, file_error

_ASSIGNMENT = re.compile(r"^[^%\n]*\bmpc\.(bus|gen|branch)\s*\([^%\n]*\)\s*=(?!=)", re.MULTILINE)
_ANY_KV = 100.0  # no result in per unit, MW or percent depends on it


def read_matpower(path: FilePath, data: bytes) -> Any:
    """As in pandapower's own cases, MATPOWER's bus n gets the index n - 1."""
    if Path(path).suffix.lower() == ".m":
        _refuse_code(path, data.decode("latin-1"))
        case = CaseFrames(os.fspath(path))
    else:
        case = loadmat(io.BytesIO(data), squeeze_me=True, struct_as_record=False)["mpc"]
    bus, gen, branch = (np.array(getattr(case, name), dtype=float, ndmin=2) for name in ("bus", "gen", "branch"))
    bus[:, BUS_I] -= 1
    gen[:, GEN_BUS] -= 1
    branch[:, [F_BUS, T_BUS]] -= 1
    branch[branch[:, TAP] == 0, TAP] = 1
    bus[bus[:, BASE_KV] == 0, BASE_KV] = _ANY_KV
    names = {
        name: np.array(getattr(case, name)) for name in ("bus_name", "gen_name", "branch_name") if hasattr(case, name)
    }
    return from_ppc({"baseMVA": float(case.baseMVA), "bus": bus, "gen": gen, "branch": branch, **names})


def _refuse_code(path: FilePath, text: str) -> None:
    """Many distribution cases list ohms and kW, and convert them in code that only MATLAB would run."""
    if match := _ASSIGNMENT.search(text):
        line = text.count("\n", 0, match.start()) + 1
        problem = f"line {line} changes the case with MATLAB code, which is not run"
        raise file_error(path, problem, "In MATPOWER, write the finished case with savecase(name, loadcase(case))")
