"""Turns a flag such as `--weight load:3=5` into a table of one row, so that flags and tables share their readers."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..adapter.elements import DAMAGED_TABLES, LOAD_TABLES, UNIT_TABLES
from ..errors import Fault, InputError
from ..files.references import resolve_elements, split_label
from ..options import is_number

# Only what ends in a number has a value, since names such as =E01 are common.
_WITH_VALUE = re.compile(r"(.*[^:])=\s*([+-]?[\d.,]+(?:[eE][+-]?\d+)?)\s*")


def unit_rows(net: Any, flag: str) -> pd.DataFrame:
    row, mw = _parsed(flag, (*UNIT_TABLES, "bus"))
    if mw is not None and mw <= 0:
        raise _wrong("the rating is not above 0", "Give it in MW, as in bus:14=2.5")
    if row["element_type"] == "bus":
        if mw is None:
            raise _wrong("a new unit needs a rating", "Add its MW, as in bus:14=2.5")
        return pd.DataFrame([{"bus": row["element"], "bus_name": row["name"], "max_p_mw": mw}])
    rows = resolve_elements(net, pd.DataFrame([row]), "", UNIT_TABLES)
    if mw is None:
        return rows
    return rows.assign(min_p_mw=-mw) if rows.element_type[0] == "storage" else rows.assign(max_p_mw=mw)


def weight_rows(flag: str) -> pd.DataFrame:
    row, weight = _parsed(flag, LOAD_TABLES)
    if weight is None:
        raise _wrong("there is no weight", "Add it, as in load:3=5")
    return pd.DataFrame([{**row, "weight": weight}])


def damage_rows(flag: str) -> pd.DataFrame:
    row, period = _parsed(flag, DAMAGED_TABLES)
    return pd.DataFrame([{**row, "available_from": period}])


def _parsed(flag: str, types: Sequence[str]) -> tuple[dict[str, Any], float | None]:
    match = _WITH_VALUE.fullmatch(flag)
    kind, index, name = split_label(match[1] if match else flag, types)
    if index is not None and not is_number(index):
        raise _wrong("the index is too large", "Give the index or the name of an element of the net")
    try:
        value = float(match[2]) if match else None
    except ValueError:
        raise _wrong("the value is not a number", "Write it with a decimal point, as in 2.5") from None
    return {"element_type": kind, "element": index, "name": name}, value


def _wrong(problem: str, remedy: str) -> InputError:
    return InputError([Fault("", "", (), problem, remedy)])
