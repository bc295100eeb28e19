"""What a command prints and writes."""

import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ..errors import InputError, option_fault
from ..text import number
from .command import ExitCode

if TYPE_CHECKING:
    import pandas as pd

    from ..plan import Plan

_ROWS_SHOWN = 20
_PLAN, _ACTIONS, _WORKBOOK, _REPORT = "plan.json", "actions.csv", "actions.xlsx", "report.html"
_ORDER, _SCREENS, _REPAIRS = "order.xlsx", "screens.csv", "repairs.csv"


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

    @property
    def _names(self) -> list[str]:
        return [_PLAN, _ACTIONS, *[_WORKBOOK] * self.xlsx, _ORDER, _REPORT, *[_SCREENS] * self.screen]

    def ensure_usable(self, inputs: Iterable[Path], has_crews: bool) -> None:
        from ..results.timetable import read_start

        read_start(self.start)
        if self.out is not None:
            ensure_writable(self.out, [*self._names, *[_REPAIRS] * has_crews], inputs)
        elif self.xlsx:
            raise _unusable("--xlsx has no folder to write to", "Give one")
        elif self.start is not None:
            raise _unusable("--start is for the order and the report, which have no folder to go to", "Give one")

    def deliver(self, plan: "Plan") -> ExitCode:
        """Write the files, then print the plan, and return the exit code. So a closed pipe cannot cost the files."""
        from ..files.export import write_table

        names = [*self._names, *[_REPAIRS] * bool(len(plan.repairs))]
        if self.out is not None:
            make_folder(self.out)
            if _REPAIRS in names:
                write_table(plan.repairs, self.out / _REPAIRS)
            plan.save(self.out / _PLAN)
            plan.save_actions(self.out / _ACTIONS)
            if self.xlsx:
                plan.save_actions(self.out / _WORKBOOK)
            plan.save_order(self.out / _ORDER, start=self.start)
            plan.to_html(self.out / _REPORT, start=self.start)
        typer.echo(plan)
        _show("Repairs", plan.repairs)
        _show("Violations", plan.violations)
        fails_a_screen = self.screen and not self._passes_the_screens(plan)
        if self.out is not None:
            typer.echo(f"\nWrote {', '.join(names)} to {typer.format_filename(self.out)}")
            for name in (_WORKBOOK, _SCREENS, _REPAIRS):
                if name not in names and (self.out / name).exists():
                    typer.echo(f"Note: {name} in that folder is from an earlier run.", err=True)
        fails = fails_a_screen or len(plan.violations) or plan.ac_feasible is False
        return ExitCode.VIOLATIONS if fails else ExitCode.SUCCESS

    def _passes_the_screens(self, plan: "Plan") -> bool:
        from ..files.export import write_table
        from ..screening import screen_islands
        from ..screens.digest import failures, tally

        table = screen_islands(plan)
        if self.out is not None:
            write_table(table, self.out / _SCREENS)
        typer.echo("\n".join(["\nScreens:", *(f"- {sentence}" for sentence in tally(table))]))
        _show("Failed screens", failed := failures(table))
        return failed.empty


def _show(heading: str, rows: "pd.DataFrame") -> None:
    if len(rows):
        shown = rows.head(_ROWS_SHOWN).to_string(
            index=False, float_format=partial(number, digits=6, decimals=9), na_rep="-"
        )
        more = f"\n... and {len(rows) - _ROWS_SHOWN} more" * (len(rows) > _ROWS_SHOWN)
        typer.echo(f"\n{heading}:\n{shown}{more}")


def ensure_writable(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Find out before the work, and without leaving anything behind, whether `names` can be written to `folder`."""
    sources = [source for source in inputs if os.path.exists(source)]
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
        if not nearest.is_dir():
            raise _unusable(f"{nearest} is not a folder", "Give another folder")
        tempfile.TemporaryFile(dir=nearest).close()
        for target in (folder / name for name in names if (folder / name).exists()):
            if any(target.samefile(source) for source in sources):
                raise _unusable(f"the input {target} would be overwritten", "Give another folder")
            open(target, "rb+").close()
    except OSError as error:
        remedy = "Give a folder that you may write to, and close its files in other programs"
        raise _unusable(f"{folder} cannot be written ({error.strerror})", remedy) from error


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unusable(f"{folder} cannot be made ({error.strerror})", "Give another folder") from error


def _unusable(problem: str, remedy: str) -> InputError:
    return InputError([option_fault("out", problem, remedy)])
