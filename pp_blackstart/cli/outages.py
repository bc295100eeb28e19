"""The command `pp-blackstart n-1`, which plans the resupply after each single fault."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ..text import amount, counted, number
from .command import ExitCode
from .inputs import NetInput
from .options import Rules, Solving
from .out_folder import OutFolder
from .study import CheckpointOption, WorkersOption, exit_code, failures

if TYPE_CHECKING:
    import pandas as pd

_TABLE = "n-1.csv"
_SHOWN = 15
_ROUNDING_MW = 1e-6


def n_minus_1(
    rules: Rules,
    solving: Solving,
    source: NetInput,
    tables: Annotated[
        str, Option(metavar="NAMES", help="The tables whose elements fail, with commas between them.")
    ] = "line,trafo,trafo3w",
    out: Annotated[Path | None, Option(metavar="DIR", help=f"The folder for {_TABLE}. Without it, only print.")] = None,
    workers: WorkersOption = None,
    checkpoint: CheckpointOption = None,
) -> ExitCode:
    """Plan the resupply after a fault on each branch of NET: what stays dark, and how many operations it takes.

    The exit code is 1 if any fault could not be planned, or its plan has violations.
    """
    folder = out and OutFolder(out, [_TABLE], {}, [*source.files(), checkpoint])
    options = {"outage": "local", **rules.keywords(), **solving.keywords()}
    net, from_tables = source.read(options)

    from .. import study
    from ..files.export import write_table

    if folder and checkpoint:
        folder.make()  # the checkpoint may be meant to lie in it
    names = [name.strip() for name in tables.split(",")]
    results = study.n_minus_1(net, names, workers=workers, checkpoint=checkpoint, **options, **from_tables)
    written = [folder.write({_TABLE: partial(write_table, results)})] if folder else []
    typer.echo("\n".join([_summary(results), *written]))
    return exit_code(results)


def _summary(results: "pd.DataFrame") -> str:
    planned = results[results.error.isna()]
    lines = [f"Planned {len(planned)} of {counted(len(results), 'fault')}."]
    if len(planned):
        n_dark, most = (planned.dark_mw > _ROUNDING_MW).sum(), amount(planned.dark_mw.max(), "MW")
        lines.append(f"Load stays dark after {n_dark} of them, at most {most}." if n_dark else "No load stays dark.")
    if broken := (~planned.ac_feasible).sum():
        lines.append(f"A limit stays broken after {broken} of them.")
    if len(planned):
        worst = planned.sort_values(
            ["ac_feasible", "dark_mw", "n_operations"], ascending=[True, False, False], kind="stable"
        )
        columns = ["element_type", "element", "name", "interrupted_mw", "dark_mw", "n_operations", "ac_feasible"]
        shown = worst[columns].head(_SHOWN).to_string(index=False, float_format=partial(number, decimals=6), na_rep="-")
        lines.append(f"\nThe worst:\n{shown}")
    return "\n".join([*lines, *failures(results)])
