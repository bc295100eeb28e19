"""The result of one check of a screen, and the table of all such rows."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from ..adapter.names import Element

_TYPES = {
    "period": "int64",
    "island": "Int64",
    "check": object,
    "element_type": object,
    "element": "int64",
    "value": float,
    "limit": float,
    "passed": "boolean",
    "detail": object,
}


class ScreenRow(NamedTuple):
    period: int
    island: int
    check: str
    element: Element
    passed: bool | None  # None where data are missing
    detail: str
    value: float = math.nan
    limit: float = math.nan


def not_checked(wanted: str) -> str:
    return f"not checked: give {wanted}"


def screen_table(rows: Iterable[ScreenRow]) -> pd.DataFrame:
    cells = [
        (one.period, one.island, one.check, *one.element, one.value, one.limit, one.passed, one.detail) for one in rows
    ]
    table = pd.DataFrame(cells, columns=list(_TYPES)).astype(_TYPES)
    return table.sort_values(["period", "island"], kind="stable", ignore_index=True)
