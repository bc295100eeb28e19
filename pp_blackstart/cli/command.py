"""What all commands share: groups of options, and exit codes in place of tracebacks."""

import inspect
import traceback
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from enum import IntEnum
from typing import Any

import typer

from ..errors import InputError, SolverError
from .wording import with_flags


class ExitCode(IntEnum):
    SUCCESS = 0
    VIOLATIONS = 1
    BAD_INPUT = 2
    SOLVER_TROUBLE = 3
    BUG = 4


def command(function: Callable[..., ExitCode]) -> Callable[..., None]:
    """Make `function` a Typer command. A parameter whose type is a dataclass stands for all the options in it."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    flat = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (inspect.signature(groups[name]).parameters.values() if name in groups else [own[name]])
    ]

    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        raise typer.Exit(int(_exit_code(function, given, [parameter.name for parameter in flat])))

    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    return run


def _exit_code(function: Callable[..., ExitCode], arguments: dict[str, Any], parameters: list[str]) -> ExitCode:
    try:
        return function(**arguments)
    except (InputError, SolverError) as error:
        typer.echo(f"Error: {with_flags(str(error), parameters)}", err=True)
        return ExitCode.BAD_INPUT if isinstance(error, InputError) else ExitCode.SOLVER_TROUBLE
    except BrokenPipeError:
        raise  # Typer ends quietly when the reader of a pipe has gone
    except Exception:  # uncaught, it would give exit code 1, which means a plan with violations
        traceback.print_exc()
        return ExitCode.BUG
