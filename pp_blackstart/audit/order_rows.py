"""Reads the steps of a switching order, as `files/order_workbook.py` lays them out, back into a switching list."""

from typing import Any

import pandas as pd

from ..errors import some
from ..files.cells import as_text
from ..files.export import storable
from ..results.order import REPAIR_MARK
from ..results.wording import Wording

INSTRUCTION = "what_to_do"  # only an order has this column
FOR_THE_READER = {INSTRUCTION, "time", "station", "restores_mw", "restores_kw", "done"}


def steps_of_order(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows without headings and repairs, and notes. A step takes the period of the heading above it."""
    is_heading = rows.step.fillna("").astype(str).str.match(r"Periods? \d") & rows.element.isna()
    is_repair = (rows.step == REPAIR_MARK).fillna(False) & rows.element.isna()
    period = rows.period.where(is_heading).ffill().fillna(rows.period)
    notes = []
    if moved := rows.index[(period != rows.period).fillna(False)].tolist():
        notes.append(f"Steps under the heading of another period are audited in that period, in rows {some(moved)}.")
    return rows.assign(period=period)[~(is_heading | is_repair)], notes


def notes_on_wording(net: Any, steps: pd.DataFrame, instructions: pd.Series) -> list[str]:
    """Note the rows whose printed sentence no longer matches their columns, because someone has edited either."""
    wording = Wording(net)
    differing = [
        row.Index
        for row in steps.fillna({"action": ""}).itertuples()
        if as_text(storable(wording.instruction(row))) != as_text(instructions[row.Index])
    ]
    if not differing:
        return []
    return [f"The printed text differs from the columns beside it, which are audited, in rows {some(differing)}."]
