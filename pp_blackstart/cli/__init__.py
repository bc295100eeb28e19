"""The command line. Commands import what they need when they run, so that --help is quick."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from .._version import __version__
from .check import check
from .command import command
from .outages import n_minus_1
from .plan import plan
from .replan import replan
from .study import study

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for function in (plan, replan, check, study):
    app.command()(command(function))
app.command("n-1")(command(n_minus_1))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pp-blackstart {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Plan the restoration of a pandapower network after a blackout or a fault, and check it in AC.

    Exit codes: 0 success, 1 the plan has violations, 2 bad input, 3 solver trouble, 4 a bug in this program.
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows cannot carry every element's name
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # or Python spends a second on taking the libraries apart, also after Ctrl-C
    app(prog_name="pp-blackstart")
