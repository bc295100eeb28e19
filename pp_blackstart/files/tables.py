"""The one reader of the CSV and xlsx tables that users write."""

import difflib
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from ..errors import Fault, InputError, option_fault, some
from .cells import LIKE_A_FORMULA, Notation, Unreadable, as_flag, as_keyword, as_text
from .extra_rows import RowSorter
from .sheets import UNDECODED, FilePath, Sheet, SheetRow, Uncalculated, file_error, read_sheets
from .size_limits import ensure_table_fits

Kind = Literal["text", "number", "integer", "flag"]

_DTYPES = {"text": "object", "number": "float64", "integer": "Int64", "flag": "boolean"}
_HEADER_WITHIN = 50  # rows
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 850, 852, 866, 874)),
    *("mac_roman", "iso8859_2", "iso8859_15", "cp932", "gbk", "cp949", "cp950"),
)


def read_table(
    path: FilePath,
    columns: Mapping[str, Kind],
    required: Collection[str] = (),
    *,
    others: Kind | Callable[[str], Kind | None] | None = None,
    names: Collection[str] = (),
    sheet: str = "",
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read those of `columns` that the file has. The index is the line of each row in the file.

    Text is trimmed, and "" where empty. Numbers are float64, integers Int64 and flags boolean, NaN or NA where empty.
    `attrs["ignored"]` lists the headers of the columns that were passed over, and `attrs["notes"]` has sentences on
    the rows that were.

    Args:
        required: The columns that must be there, and filled in every row.
        others: The kind of the other columns, or a function from header to kind. They keep their headers. Those
            with no kind are passed over.
        names: Text that the file is expected to hold, as from `element_names`. It settles a legacy code page,
            and keeps the row of an element that is called Total.
        sheet: The worksheet to take if several have such a table.
        encoding: That of a text file with no byte-order mark.
        decimal: "." or ",".

    Raises:
        InputError: With every cell that is wrong or ambiguous.
    """
    if decimal not in (None, ".", ","):
        raise InputError([option_fault("decimal", f"{decimal!r} is not allowed", "Give '.' or ','")])
    source = os.fspath(path)
    table = _locate(source, read_sheets(path, encoding), columns, required, sheet)
    ensure_table_fits(source, sum(any(cells) for _, cells in table.sheet.rows), len(table.header))
    labels = [as_keyword(cell) if as_keyword(cell) in columns else as_text(cell) for cell in table.header]
    other = others if callable(others) else lambda _: others
    kinds = {at: kind for at, label in enumerate(labels) if label and (kind := columns.get(label) or other(label))}
    rows, delimiter = list(_body(table, labels)), table.sheet.delimiter
    rough_notation = Notation.of((cells[at] for _, cells in rows for at in kinds), delimiter, decimal)
    sorter = RowSorter(source, {at: labels[at] for at in kinds}, names, rough_notation)
    rows = sorter.data(rows)
    faults = [*_header_faults(source, labels, kinds, columns, required), *_shape_faults(source, table, labels, rows)]
    if faults:
        raise InputError(faults)

    texts = [(table.line, labels[at]) for at in kinds]
    texts += [(line, as_text(cells[at])) for line, cells in rows for at in kinds if kinds[at] == "text"]
    numbers = (cells[at] for _, cells in rows for at in kinds if kinds[at] in ("number", "integer"))
    reader = _CellReader(Notation.of(numbers, delimiter, decimal), _code_page(source, texts, names), bool(delimiter))
    read = {}
    for at, kind in kinds.items():
        label = reader.text(labels[at])
        values, wrong = reader.column(source, label, kind, label in required, [(line, row[at]) for line, row in rows])
        read[label] = pd.Series(values, dtype=_DTYPES[kind])
        faults += wrong
    if faults:
        raise InputError(faults)
    frame = pd.DataFrame(read).set_axis(pd.Index([line for line, _ in rows], dtype="int64", name="line"))
    frame.attrs["ignored"] = [UNDECODED.sub("?", label) for at, label in enumerate(labels) if label and at not in kinds]
    frame.attrs["notes"] = sorter.notes
    return frame


def passed_over(path: FilePath, rows: pd.DataFrame) -> list[str]:
    """Return notes for the user on the columns and rows that `read_table` did not use."""
    ignored = rows.attrs["ignored"]
    of_columns = [f"{path}: these columns are not used: {', '.join(ignored)}."] if ignored else []
    return [*of_columns, *rows.attrs["notes"]]


@dataclass(frozen=True)
class _FoundTable:
    sheet: Sheet
    line: int  # of the header
    header: list[Any]
    known: int  # how many of the wanted columns it has


def _locate(
    source: str, sheets: list[Sheet], columns: Collection[str], required: Collection[str], title: str
) -> _FoundTable:
    """Find the header, as the row that names most of the columns. That also settles the delimiter or worksheet."""
    found = []
    for sheet in sheets:
        rows = [row for row in sheet.rows if any(map(as_text, row[1]))][:_HEADER_WITHIN]
        tables = [_FoundTable(sheet, line, cells, len({*map(as_keyword, cells)} & {*columns})) for line, cells in rows]
        best = max(tables, key=lambda table: (table.known, len(table.header) > 1), default=None)
        if best and best.known:
            found.append(best)
    if not found:
        remedy = f"Start the table with a row of column names, such as {', '.join(columns)}"
        is_empty = not any(as_text(cell) for sheet in sheets for _, cells in sheet.rows for cell in cells)
        raise file_error(source, f"{'the file is empty, so ' * is_empty}no header was found", remedy)
    if found[0].sheet.delimiter:
        return max(found, key=lambda table: (table.known, len(table.header)))
    complete = [table for table in found if {*required} <= {*map(as_keyword, table.header)}] or found[:1]
    chosen = [table for table in found if as_keyword(table.sheet.title) == title] or complete
    if len(chosen) > 1:
        problem = f"the sheets {some(repr(table.sheet.title) for table in chosen)} could each be the table"
        raise file_error(source, problem, f"Name the right one {title!r}" if title else "Keep only one of them")
    return chosen[0]


def _body(table: _FoundTable, labels: list[str]) -> Iterator[SheetRow]:
    """Yield the rows below the header, without empty ones, comments and repeats of the header."""
    header = [as_text(cell) for cell in table.header]
    for line, cells in table.sheet.rows:
        texts = [as_text(cell) for cell in cells]
        if line <= table.line or not any(texts) or texts == header:
            continue
        # "#3" may be a name, and "#REF!" is a broken cell.
        if not (texts[0].startswith("# ") and (labels[0] != "name" or not any(texts[1:]))):
            yield line, [*cells, *[""] * (len(labels) - len(cells))]


def _header_faults(
    source: str, labels: list[str], kinds: Mapping[int, Kind], columns: Collection[str], required: Collection[str]
) -> Iterator[Fault]:
    taken = Counter(labels[at] for at in kinds)
    for label in (label for label, count in taken.items() if count > 1):
        yield Fault(source, "", (), f"there are several columns {label!r}", "Keep one of them")
    absent = [column for column in columns if column not in taken]
    for at, label in enumerate(labels):
        if at not in kinds and (close := difflib.get_close_matches(as_keyword(label), absent, 1, 0.8)):
            remedy = f"Name it {close[0]}, or something quite different if it is to be passed over"
            yield Fault(source, "", (), f"the column {label!r} is unknown", remedy)
    for column in required:
        if column in absent:
            yield Fault(source, "", (), f"there is no column {column}", "Add it to the header")


def _shape_faults(source: str, table: _FoundTable, labels: list[str], rows: list[SheetRow]) -> Iterator[Fault]:
    if table.sheet.broken_at:
        yield Fault(source, "", (table.sheet.broken_at,), "a quotation mark is never closed", "Close or remove it")
    width = max(at for at, label in enumerate(labels) if label) + 1
    if table.sheet.delimiter and (long := tuple(line for line, cells in rows if any(map(as_text, cells[width:])))):
        remedy = f"Name every column, and put quotes round a value that holds {table.sheet.delimiter!r}"
        yield Fault(source, "", long, "there are more cells than the header has", remedy)


def _recoded(text: str, code_page: str) -> str:
    return as_text(text.encode("ascii", "surrogateescape").decode(code_page, "replace"))


def _code_page(source: str, texts: list[tuple[int, str]], names: Collection[str]) -> str:
    """Find a code page in which all non-ASCII text is among `names`. Raise if none fits, or if several disagree."""
    unsure = [(line, text) for line, text in texts if UNDECODED.search(text)]
    known = {as_text(name).casefold() for name in names} if unsure else set()
    fitting: dict[tuple[str, ...], str] = {}
    for page in _CODE_PAGES:
        reading = tuple(_recoded(text, page).removeprefix("'").casefold() for _, text in unsure)
        if all(text in known or text.isascii() for text in reading):
            fitting.setdefault(reading, page)
    if len(fitting) == 1:
        return next(iter(fitting.values()))
    line, text = unsure[0]
    problem = f"the file is not UTF-8, and its code page is unknown: in cp1252 it says {_recoded(text, 'cp1252')!r}"
    remedy = "Save it as CSV UTF-8, or name the code page, as with --encoding cp1252 (encoding= in Python)"
    raise InputError([Fault(source, "", (line,), problem, remedy)])


@dataclass(frozen=True)
class _CellReader:
    notation: Notation
    code_page: str
    is_csv: bool

    def text(self, cell: Any) -> str:
        text = as_text(cell)
        if UNDECODED.search(text):
            text = _recoded(text, self.code_page)
        is_guarded = self.is_csv and text.startswith("'") and LIKE_A_FORMULA.match(text)
        return text[1:].strip() if is_guarded else text

    def column(
        self, source: str, label: str, kind: Kind, required: bool, cells: list[tuple[int, Any]]
    ) -> tuple[list[Any], list[Fault]]:
        values: list[Any] = []
        wrong: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
        for line, cell in cells:
            try:
                values.append(self._value(cell, label, kind))
                if required and (pd.isna(values[-1]) or values[-1] == ""):
                    raise Unreadable("is not a value", "Fill the cell, or remove the row")
            except Unreadable as error:
                wrong[error.args[0], error.args[1]][line] = repr(self.text(cell)) if as_text(cell) else "an empty cell"
        return values, [
            Fault(source, "", tuple(at), f"{some(dict.fromkeys(at.values()))} under {label} {problem}", remedy)
            for (problem, remedy), at in wrong.items()
        ]

    def _value(self, cell: Any, label: str, kind: Kind) -> Any:
        if isinstance(cell, Uncalculated):
            raise Unreadable("is a formula with no saved result", "Open the file in a spreadsheet and save it again")
        if kind == "number":
            return self.notation.number(cell, in_percent=label.endswith("_percent"))
        if kind == "integer":
            return self.notation.integer(cell)
        return as_flag(cell) if kind == "flag" else self.text(cell)
