"""The errors that the package raises."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

_ROWS_SHOWN = 10


def some(rows: Iterable[Any]) -> str:
    """The first few of many rows, for a message."""
    rows = list(rows)
    more = f" and {len(rows) - _ROWS_SHOWN} more" if len(rows) > _ROWS_SHOWN else ""
    return ", ".join(str(row) for row in rows[:_ROWS_SHOWN]) + more


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong with the input: where it is, and what to do about it.

    Attributes:
        table: A table of the net, a file, or "options".
        column: Its column or option, or "".
        rows: The indices or lines at fault.
        problem: What is wrong.
        remedy: What to do.
    """

    table: str
    column: str
    rows: tuple[Any, ...]
    problem: str
    remedy: str

    def __str__(self) -> str:
        place = ".".join(part for part in (self.table, self.column) if part)
        if self.rows:
            place += f", row{'s' if len(self.rows) > 1 else ''} {some(self.rows)}"
        return f"{place}: {self.problem}. {self.remedy}."


def option_fault(name: str, problem: str, remedy: str) -> Fault:
    return Fault("options", name, (), problem, remedy)


class BlackstartError(Exception):
    """The base of every error that pp_blackstart raises on purpose."""


class InputError(BlackstartError, ValueError):
    """The net, an option or a file is wrong. `faults` lists everything that was found."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        return f"{len(self.faults)} faults in the input:\n" + "\n".join(f"- {fault}" for fault in self.faults)


class UnknownOptionError(InputError, TypeError):
    """Also a TypeError, which is what Python raises for an unknown keyword."""


class SolverError(BlackstartError):
    """The chosen solver is missing, or it could not solve the model."""
