"""Writing a table for a spreadsheet, in which text stays text."""

import csv
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from .atomic import replacing
from .cells import LIKE_A_FORMULA
from .sheets import FilePath, file_error

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_table(frame: pd.DataFrame, path: FilePath) -> None:
    """Write the columns of `frame`, without its index, to a .csv or .xlsx file."""
    write = {".csv": _write_csv, ".xlsx": _write_xlsx}.get(Path(path).suffix.lower())
    if write is None:
        raise file_error(path, "the kind of file is unknown", "End its name with .csv or .xlsx")
    cells = frame.astype(object).where(frame.notna(), None)
    with replacing(path) as draft:
        write([list(frame.columns), *cells.to_numpy().tolist()], draft)


def _write_csv(rows: list[list[Any]], path: Path) -> None:
    # Excel takes a file without the byte-order mark to be in the local code page.
    with open(path, "w", encoding="utf-8-sig", errors="replace", newline="") as file:
        csv.writer(file).writerows([_guarded(cell) for cell in row] for row in rows)


def _guarded(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula. `read_table` takes it off again."""
    return f"'{cell}" if isinstance(cell, str) and LIKE_A_FORMULA.match(cell) else cell


def _write_xlsx(rows: list[list[Any]], path: Path) -> None:
    from openpyxl import Workbook

    book = Workbook()
    sheet = book.worksheets[0]
    sheet.freeze_panes = "A2"
    for line, row in enumerate(rows, start=1):
        for column, value in enumerate(row, start=1):
            write_cell(sheet, line, column, value)
    book.save(path)


def write_cell(sheet: Any, line: int, column: int, value: Any) -> Any:
    if not (isinstance(value, str) or (isinstance(value, float) and math.isinf(value))):
        return sheet.cell(line, column, value)
    cell = sheet.cell(line, column, storable(str(value)))
    # openpyxl takes =x for a formula; the prefix keeps it text when someone edits the cell.
    cell.data_type, cell.quotePrefix = "s", True
    return cell


def storable(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)
