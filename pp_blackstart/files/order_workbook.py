"""The switching order as a workbook to print. `audit/order_rows.py` reads its steps back."""

import textwrap
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.page import PageMargins

from ..errors import Fault, InputError
from ..results.order import REPAIR_MARK, Checklist, Order, OrderRepair, OrderStep
from ..text import counted
from .atomic import replacing
from .export import write_cell
from .sheets import FilePath, file_error

# These columns stand beside the printed ones, with all their digits. They are what an audit reads.
_AUDITED = ("period", "action", "element_type", "element", "name", "from_bus", "to_bus", "share", "p_mw", "q_mvar")
_AUDITED_WIDTH = 13
_BOX = "☐"

# Widths are in characters. This many fit across A4 or Letter in type of about 9 points.
_PAGE_WIDTH = 104
_WIDEST_NAME = 16  # a longer one wraps, so that the instruction keeps a third of the page
_LINE_POINTS, _PADDING_POINTS = 13, 3

_PLAIN, _BOLD, _TITLE = (Font("Calibri", size, bold=bold) for size, bold in ((10, False), (10, True), (14, True)))
_GREY = Font("Calibri", 9, color="777777")
_HEADER_FILL, _HEADING_FILL = (PatternFill("solid", fgColor=colour) for colour in ("C8C8C8", "EBEBEB"))
_RULED = Border(bottom=Side("thin", color="D0D0D0"))
_NEW_ISLAND = Border(top=Side("thin", color="000000"), bottom=_RULED.bottom)
_LEFT, _CENTRE, _RIGHT = (Alignment(side, "top", wrap_text=True) for side in ("left", "center", "right"))
_ALIGNMENTS = {"Step": _CENTRE, "No.": _CENTRE, "Done": _CENTRE, "Restores MW": _RIGHT, "Restores kW": _RIGHT}


def write_order(order: Order, path: FilePath) -> None:
    if not isinstance(path, str | PathLike):
        raise InputError([Fault("save_order", "path", (), f"{path!r} is not a path", "Give a file name")])
    if Path(path).suffix.lower() != ".xlsx":
        raise file_error(path, "an order is a workbook", "End its name with .xlsx")
    book = Workbook()
    book.remove(book.worksheets[0])
    if order.preparation:
        note = "Make sure of all this before the first step on the sheet Steps."
        _write_checklists(book.create_sheet("Preparation"), order, note, order.preparation)
    _write_steps(book.create_sheet("Steps"), order)
    if order.crews:
        note = f"{order.notes[0]} Before a job starts, see its points on the sheet Isolation."
        _write_checklists(book.create_sheet("Crews"), order, note, order.crews)
    if order.isolation:
        note = "Before work starts on a damaged element, every one of its points must be open."
        _write_checklists(book.create_sheet("Isolation"), order, note, order.isolation)
    with replacing(path) as draft:
        book.save(draft)


def _write_checklists(sheet: Any, order: Order, note: str, checklists: list[Checklist]) -> None:
    items = [item for checklist in checklists for item in checklist.items]
    widths = {"No.": 6, "Station": _fitting("Station", [item.station for item in items]), "What to do": 0}
    if has_remarks := any(item.remark for item in items):
        widths["State"] = 30
    printed = _PrintedSheet(sheet, {**widths, "Done": 6})
    printed.begin(order, [note])
    count = 0
    for checklist in checklists:
        printed.paragraph(checklist.heading, _BOLD, _HEADING_FILL)
        printed.paragraph(checklist.remark, _PLAIN, _HEADING_FILL)
        for item in checklist.items:
            count += 1
            printed.row([count, item.station, item.instruction, *[item.remark] * has_remarks, _BOX * item.can_be_done])
    printed.finish()


def _write_steps(sheet: Any, order: Order) -> None:
    steps = [step for period in order.periods for step in period.steps]
    repairs = [repair for period in order.periods for repair in period.repairs]
    rows: list[OrderStep | OrderRepair] = [*steps, *repairs]
    restores = f"Restores {order.power_unit}"
    widths = {
        "Step": _fitting("Step", [REPAIR_MARK] * len(repairs)),
        "Time": _fitting("Time", [row.time for row in rows]),
        "Island": _fitting("Island", [step.island for step in steps]),
        "Station": _fitting("Station", [row.station for row in rows]),
        **{"What to do": 0, restores: 10, "Done": 6},
    }
    printed = _PrintedSheet(sheet, widths)
    printed.begin(order, [*order.notes, *_pointers(order)], _AUDITED)
    for period in order.periods:
        printed.heading(": ".join(filter(None, (period.heading, period.remark))))
        printed.beside([period.period])
        for repair in period.repairs:
            cells = printed.row([REPAIR_MARK, repair.time, "", repair.station, repair.instruction, None, _BOX])
            cells["Step"].font = _BOLD
            printed.beside([period.period])
        for before, step in zip([None, *period.steps], period.steps, strict=False):
            starts_island = before is not None and before.island != step.island
            cells = printed.row(_printed_cells(step), _NEW_ISLAND if starts_island else _RULED)
            cells[restores].number_format = f"0.{'0' * order.decimals}"
            printed.beside([getattr(step.action, column) for column in _AUDITED])
    printed.finish()


def _printed_cells(step: OrderStep) -> list[Any]:
    return [step.action.step, step.time, step.island, step.station, step.instruction, step.restores or None, _BOX]


def _pointers(order: Order) -> list[str]:
    """Return notes that point to the other sheets, since a spreadsheet prints only one sheet by default."""
    pointers = []
    if items := sum(len(checklist.items) for checklist in order.preparation):
        pointers.append(f"{_BOX} First make sure of the {counted(items, 'item')} on the sheet Preparation.")
    if order.crews:
        pointers.append("The crews' jobs are on the sheet Crews.")
    if order.isolation:
        pointers.append("Before work starts on anything damaged, see the sheet Isolation.")
    return pointers


def _fitting(header: str, texts: list[str]) -> int:
    return min(max(map(len, [header, *texts])), _WIDEST_NAME) + 2


def _count_lines(text: str, width: int) -> int:
    return max(len(textwrap.wrap(text, width - 1)), 1)  # a cell's margins take about one character


class _PrintedSheet:
    """A worksheet that is filled from the top. The column "What to do" takes the width that the others leave."""

    def __init__(self, sheet: Any, widths: dict[str, int]) -> None:
        self.sheet, self.headers, self.line = sheet, list(widths), 0
        self.widths = {**widths, "What to do": _PAGE_WIDTH - sum(widths.values())}
        for column, width in enumerate(self.widths.values(), start=1):
            sheet.column_dimensions[get_column_letter(column)].width = width

    def begin(self, order: Order, notes: list[str], headers_beside: Sequence[str] = ()) -> None:
        self.paragraph(order.title, _TITLE)
        self.paragraph(order.verdict, _BOLD)
        for note in notes:
            self.paragraph(note, _PLAIN)
        for cell in self.row(self.headers).values():
            cell.font, cell.fill = _BOLD, _HEADER_FILL
        self.beside(headers_beside)
        for column in range(len(headers_beside)):
            self.sheet.column_dimensions[get_column_letter(len(self.headers) + 1 + column)].width = _AUDITED_WIDTH
        self.sheet.print_title_rows = f"{self.line}:{self.line}"
        self.sheet.freeze_panes = f"A{self.line + 1}"

    def paragraph(self, text: str, font: Font, fill: PatternFill | None = None) -> None:
        """Add a row of text that spans the page."""
        self.line += 1
        cell = write_cell(self.sheet, self.line, 1, text)
        cell.font, cell.alignment, cell.fill = font, _LEFT, fill or PatternFill()
        self.sheet.merge_cells(f"A{self.line}:{get_column_letter(len(self.headers))}{self.line}")
        scale = font.sz / _PLAIN.sz
        self._make_room(scale * _count_lines(text, int(_PAGE_WIDTH / scale)))

    def heading(self, text: str) -> None:
        """Add a heading that runs on into the empty cells beside it. Merged cells would hinder moving rows."""
        for cell in self.row([text, *[None] * (len(self.headers) - 1)]).values():
            cell.font, cell.fill, cell.alignment = _BOLD, _HEADING_FILL, Alignment("left", "center")
        self._make_room(1)

    def row(self, values: Sequence[Any], border: Border = _RULED) -> dict[str, Any]:
        self.line += 1
        cells = {}
        for column, (header, value) in enumerate(zip(self.headers, values, strict=True), start=1):
            cell = cells[header] = write_cell(self.sheet, self.line, column, None if value == "" else value)
            cell.font, cell.border, cell.alignment = _PLAIN, border, _ALIGNMENTS.get(header, _LEFT)
        texts = {header: cell.value for header, cell in cells.items() if isinstance(cell.value, str)}
        self._make_room(max(_count_lines(text, self.widths[header]) for header, text in texts.items()))
        return cells

    def _make_room(self, text_lines: float) -> None:
        """Set the row's height, since not every spreadsheet fits a row to its wrapped text on opening."""
        self.sheet.row_dimensions[self.line].height = _LINE_POINTS * text_lines + _PADDING_POINTS

    def beside(self, values: Sequence[Any]) -> None:
        """Write values in the current row, to the right of the printed area."""
        for column, value in enumerate(values, start=len(self.headers) + 1):
            if pd.notna(value) and value != "":
                cell = write_cell(self.sheet, self.line, column, value)
                cell.font = _GREY
                if isinstance(value, float):
                    cell.number_format = "0.0000"

    def finish(self) -> None:
        sheet = self.sheet
        sheet.print_area = f"A1:{get_column_letter(len(self.headers))}{self.line}"
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.page_setup.fitToWidth, sheet.page_setup.fitToHeight = 1, 0
        sheet.page_setup.paperSize = sheet.PAPERSIZE_A4
        sheet.page_margins = PageMargins(left=0.5, right=0.5, top=0.6, bottom=0.8, footer=0.4)
        sheet.oddFooter.center.text = "&A, page &P of &N"
        sheet.sheet_view.showGridLines = False
