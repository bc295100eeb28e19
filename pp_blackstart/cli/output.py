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
    from ..plan import Plan

_VIOLATIONS_SHOWN = 20
_PLAN, _ACTIONS, _WORKBOOK, _REPORT = "plan.json", "actions.csv", "actions.xlsx", "report.html"
_ORDER = "order.xlsx"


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

    @property
    def _names(self) -> list[str]:
        return [_PLAN, _ACTIONS, *[_WORKBOOK] * self.xlsx, _ORDER, _REPORT]

    def ensure_usable(self, inputs: Iterable[Path]) -> None:
        from ..results.timetable import read_start

        read_start(self.start)
        if self.out is not None:
            ensure_writable(self.out, self._names, inputs)
        elif self.xlsx:
            raise _unusable("--xlsx has no folder to write to", "Give one")
        elif self.start is not None:
            raise _unusable("--start is for the order and the report, which have no folder to go to", "Give one")

    def deliver(self, plan: "Plan") -> ExitCode:
        """The files come first, so that they are there even if nobody reads what is printed."""
        if self.out is not None:
            make_folder(self.out)
            plan.save(self.out / _PLAN)
            plan.save_actions(self.out / _ACTIONS)
            if self.xlsx:
                plan.save_actions(self.out / _WORKBOOK)
            plan.save_order(self.out / _ORDER, start=self.start)
            plan.to_html(self.out / _REPORT, start=self.start)
        typer.echo(plan)
        violations = plan.violations
        if len(violations):
            shown = violations.head(_VIOLATIONS_SHOWN).to_string(
                index=False, float_format=partial(number, digits=6, decimals=9), na_rep="-"
            )
            more = f"\n... and {len(violations) - _VIOLATIONS_SHOWN} more" * (len(violations) > _VIOLATIONS_SHOWN)
            typer.echo(f"\nViolations:\n{shown}{more}")
        if self.out is not None:
            typer.echo(f"\nWrote {', '.join(self._names)} to {typer.format_filename(self.out)}")
            if not self.xlsx and (self.out / _WORKBOOK).exists():
                typer.echo(f"Note: {_WORKBOOK} in that folder is from an earlier run.", err=True)
        return ExitCode.VIOLATIONS if len(violations) or plan.ac_feasible is False else ExitCode.SUCCESS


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
