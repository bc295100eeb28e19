"""Reads the raw cells of a CSV or xlsx file. `tables.py` works out what they mean."""

import codecs
import csv
import io
import os
import re
from dataclasses import dataclass
from typing import Any

from ..errors import Fault, InputError
from ..runtime.quiet import quietly
from .size_limits import MAX_BYTES, ensure_table_fits, ensure_workbook_fits, too_large

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DELIMITERS = ",;\t|"
_END = "\ue000"  # a sentinel after the last line. If it ends up inside a cell, a quote was left open
UNDECODED = re.compile("[\udc80-\udcff]")

FilePath = str | os.PathLike[str]
SheetRow = tuple[int, list[Any]]  # the line in the file, and its cells


class Percent(float):
    """A share that a spreadsheet shows as a percentage."""


class Uncalculated(str):
    """A formula that was saved without its result."""


@dataclass(frozen=True)
class Sheet:
    """A worksheet, or a text file as one delimiter splits it."""

    rows: list[SheetRow]
    title: str = ""
    delimiter: str = ""
    broken_at: int | None = None  # the line of a quote that is never closed


def file_error(path: FilePath, problem: str, remedy: str) -> InputError:
    return InputError([Fault(os.fspath(path), "", (), problem, remedy)])


def read_bytes(path: FilePath, limit: int = MAX_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read(size or limit + 1)  # a pipe does not know its size
    except OSError as error:
        raise file_error(path, f"the file cannot be read ({error.strerror})", "Check its name and folder") from error
    if max(size, len(data)) > limit:
        raise too_large(path, "the file", limit)
    return data


def read_sheets(path: FilePath, encoding: str | None) -> list[Sheet]:
    """Return every visible worksheet, or a text file as each delimiter splits it. Unknown bytes stay as surrogates."""
    data = read_bytes(path)
    if data.startswith(_ZIP):
        return _worksheets(path, data)
    if data.startswith(_OLD_OFFICE):
        raise file_error(path, "it is an old .xls workbook, or has a password", "Save it as .xlsx or CSV")
    text = decoded(path, data, encoding)
    if "\x00" in text:
        raise file_error(path, "it is neither text nor a workbook", "Save it as .xlsx or as CSV UTF-8")
    return [_split(text, delimiter) for delimiter in _DELIMITERS]


def decoded(path: FilePath, data: bytes, encoding: str | None) -> str:
    """Decode a text file, and strip the byte-order and end-of-file marks that some programs add."""
    return _unicode(path, data, encoding).lstrip("\ufeff").rstrip("\x1a\x00")


def _unicode(path: FilePath, data: bytes, encoding: str | None) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError as error:
        raise file_error(path, f"there is no encoding {encoding!r}", "Give one such as cp1252 or utf-8") from error
    except UnicodeError as error:
        if encoding is None:
            return data.decode("ascii", "surrogateescape")
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise file_error(path, f"line {line} is not {encoding} text", "Save the file as CSV UTF-8") from error


def _split(text: str, delimiter: str) -> Sheet:
    reader = csv.reader(io.StringIO(f"{text}\n{_END}", newline=None), delimiter=delimiter, skipinitialspace=True)
    rows: list[SheetRow] = []
    line = 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        return Sheet(rows, delimiter=delimiter, broken_at=line)
    line, cells = rows.pop()
    return Sheet(rows, delimiter=delimiter, broken_at=None if cells == [_END] else line)


def _worksheets(path: FilePath, data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        ensure_workbook_fits(path, data)
        with quietly():
            results, formulas = (openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, in the XML parser or anywhere in openpyxl
        raise file_error(path, f"it is not an xlsx workbook ({error})", "Save it as .xlsx or CSV") from error
    visible = [sheet for sheet in results.worksheets if sheet.sheet_state == "visible"]
    return [_worksheet(path, sheet, formulas[sheet.title]) for sheet in visible]


def _worksheet(path: FilePath, results: Any, formulas: Any) -> Sheet:
    # iter_rows would create a million rows for one formatted cell at the bottom of the sheet.
    filled = {place: _shown(results.cell(*place), cell) for place, cell in formulas._cells.items()}
    filled = {place: value for place, value in filled.items() if value is not None}
    for merged in results.merged_cells.ranges:
        if (top := (merged.min_row, merged.min_col)) in filled:
            filled.update(dict.fromkeys(merged.left, filled[top]))
    columns = sorted({column for _, column in filled})
    lines = sorted({line for line, _ in filled})
    ensure_table_fits(path, len(lines), len(columns))
    rows = [(line, [filled.get((line, column), "") for column in columns]) for line in lines]
    return Sheet(rows, title=results.title)


def _shown(result: Any, formula: Any) -> Any:
    if result.value is None:
        return Uncalculated(formula.value) if formula.data_type == "f" and result.data_type != "str" else None
    is_percentage = result.data_type == "n" and "%" in re.sub(r'"[^"]*"|\\.', "", result.number_format)
    return Percent(result.value) if is_percentage else result.value
