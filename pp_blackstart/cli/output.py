"""What a command prints and writes."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ..errors import InputError, option_fault
from ..text import number
from .command import ExitCode
from .out_folder import OutFolder, unusable

if TYPE_CHECKING:
    import pandas as pd

    from ..files.folder import Writer
    from ..plan import Plan

_ROWS_SHOWN = 20
_PLAN, _ACTIONS, _WORKBOOK, _REPORT = "plan.json", "actions.csv", "actions.xlsx", "report.html"
_ORDER, _SCREENS, _REPAIRS = "order.xlsx", "screens.csv", "repairs.csv"
_OPTIONAL = {
    _WORKBOOK: {"period", "step", "action", "element_type", "element"},
    _SCREENS: {"period", "island", "check", "passed"},
    _REPAIRS: {"crew", "start_minute", "end_minute"},
}


@dataclass(frozen=True)
class Output:
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="The folder for plan.json, actions.csv, order.xlsx and report.html. Without it, only print.",
        ),
    ] = None
    xlsx: Annotated[bool, Option("--xlsx", help="Also write the switching list as actions.xlsx.")] = False
    start: Annotated[
        str | None,
        Option(metavar="TIME", help='When period 1 begins, for the order and the report: 08:30 or "2026-03-01 08:30".'),
    ] = None
    screen: Annotated[
        bool,
        Option("--screen", help="Screen protection, earthing, inrush and frequency. A failure gives exit code 1."),
    ] = False

    def prepare(self, inputs: Iterable[Path], has_crews: bool) -> OutFolder | None:
        """Check these options before the work starts, and return the folder to write to, if there is one."""
        from ..results.timetable import read_start

        read_start(self.start)
        if self.out is not None:
            wanted = {_WORKBOOK: self.xlsx, _SCREENS: self.screen, _REPAIRS: has_crews}
            names = [_PLAN, _ACTIONS, _ORDER, _REPORT, *(name for name in wanted if wanted[name])]
            return OutFolder(self.out, names, _OPTIONAL, inputs)
        if self.xlsx:
            raise unusable("--xlsx has no folder to write to", "Give one")
        if self.start is not None:
            raise unusable("--start is for the order and the report, which have no folder to go to", "Give one")
        return None

    def deliver(self, plan: "Plan", folder: OutFolder | None) -> ExitCode:
        """Write the files, then print the plan, and return the exit code. So a closed pipe cannot cost the files."""
        from ..screening import screen_islands

        self._ensure_dates_exist(plan)
        screens = screen_islands(plan) if self.screen else None
        written = folder.write(self._writers(plan, screens)) if folder else None
        typer.echo(plan)
        _show("Repairs", plan.repairs)
        _show("Violations", plan.violations)
        fails_a_screen = screens is not None and _show_screens(screens) > 0
        if written:
            typer.echo(written)
        fails = fails_a_screen or len(plan.violations) or plan.ac_feasible is False
        return ExitCode.VIOLATIONS if fails else ExitCode.SUCCESS

    def _ensure_dates_exist(self, plan: "Plan") -> None:
        """Only the finished plan tells how many periods follow the start."""
        from ..results.timetable import read_start

        start, minutes = read_start(self.start), plan.n_periods * plan._record.options.period_minutes
        if isinstance(start, datetime) and 60 * minutes > (datetime.max - start).total_seconds():
            problem = f"from {self.start}, the plan would end after the year {datetime.max.year}"
            raise InputError([option_fault("start", problem, "Give an earlier date, or only a time of day")])

    def _writers(self, plan: "Plan", screens: "pd.DataFrame | None") -> dict[str, "Writer"]:
        from ..files.export import write_table

        writers: dict[str, Writer] = {_PLAN: plan.save, _ACTIONS: plan.save_actions}
        if self.xlsx:
            writers[_WORKBOOK] = plan.save_actions
        writers[_ORDER] = partial(plan.save_order, start=self.start)
        writers[_REPORT] = partial(plan.to_html, start=self.start)
        if screens is not None:
            writers[_SCREENS] = partial(write_table, screens)
        if len(plan.repairs):
            writers[_REPAIRS] = partial(write_table, plan.repairs)
        return writers


def _show_screens(screens: "pd.DataFrame") -> int:
    """Print their tally and their failures, and return how many fail."""
    from ..screens.digest import failures, tally

    typer.echo("\n".join(["\nScreens:", *(f"- {sentence}" for sentence in tally(screens))]))
    _show("Failed screens", failed := failures(screens))
    return len(failed)


def _show(heading: str, rows: "pd.DataFrame") -> None:
    if len(rows):
        shown = rows.head(_ROWS_SHOWN).to_string(
            index=False, float_format=partial(number, digits=6, decimals=9), na_rep="-"
        )
        more = f"\n... and {len(rows) - _ROWS_SHOWN} more" * (len(rows) > _ROWS_SHOWN)
        typer.echo(f"\n{heading}:\n{shown}{more}")
