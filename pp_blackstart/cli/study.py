"""The command `pp-blackstart study`, which plans many scenarios of damage."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from ..errors import InputError, option_fault
from ..text import number
from .command import ExitCode
from .inputs import NetInput, tell
from .options import Rules, Solving
from .out_folder import OutFolder
from .wording import PLANNING, with_flags

if TYPE_CHECKING:
    import pandas as pd

    from ..files.folder import Writer

_ROWS, _LOADS = "scenarios.csv", "loads.csv"
_OPTIONAL = {_LOADS: {"chance", "n_scenarios", "n_failed"}}  # it is not written if every scenario fails
_DEFAULT_SAMPLES = 100
_ERRORS_SHOWN = 5

WorkersOption = Annotated[int | None, Option(metavar="N", help="Worker processes. By default, one per core.")]
CheckpointOption = Annotated[
    Path | None, Option(metavar="FILE", help="Keeps finished scenarios, so that the same command can go on later.")
]


@dataclass(frozen=True)
class Storms:
    """The options that give the scenarios: a table, or storms drawn at random."""

    scenario_table: Annotated[
        Path | None, Option(metavar="FILE", help="CSV or xlsx: the scenarios, with a row per change.")
    ] = None
    failure_rate: Annotated[
        float | None, Option(metavar="CHANCE", help="In place of a table: draw storms in which lines fail this often.")
    ] = None
    samples: Annotated[
        int | None, Option(metavar="N", min=1, help=f"How many storms to draw. {_DEFAULT_SAMPLES} by default.")
    ] = None
    seed: Annotated[int | None, Option(metavar="N", help="The same seed gives the same storms. 0 by default.")] = None
    per_km: Annotated[bool | None, Option("--per-km", help="--failure-rate is in failures per km.")] = None
    repair_period: Annotated[
        str | None,
        Option(
            metavar="T", help="The period from which a failed line works again, or a range to draw from, as in 4-8."
        ),
    ] = None
    repair_minutes: Annotated[
        str | None,
        Option(metavar="MINUTES", help="In place of that, for crews: a repair's work, or a range, as in 60-240."),
    ] = None

    def ensure_usable(self) -> None:
        drawing = [name for name, value in vars(self).items() if value is not None and name != "scenario_table"]
        if self.scenario_table and drawing:
            raise _wrong(drawing[0], "it is given together with --scenario-table", "Give one of them")
        if not self.scenario_table and self.failure_rate is None:
            raise _wrong("failure_rate", "there are no scenarios", "Give a rate such as 0.05, or --scenario-table")

    def read(self, net: Any, source: NetInput) -> list[Any]:
        from ..study import sample_damage
        from ..study.table import scenarios_and_notes

        if self.scenario_table:
            scenarios, notes = scenarios_and_notes(net, self.scenario_table, source.encoding, source.decimal)
            tell(notes)
            if not scenarios:
                raise _wrong("scenario_table", "the table has no rows", "Add a row for each scenario")
            return scenarios
        n, rate, seed = self.samples or _DEFAULT_SAMPLES, self.failure_rate or 0.0, self.seed or 0
        period = _range("repair_period", self.repair_period, "Give a period, or a range such as 4-8")
        minutes = _range("repair_minutes", self.repair_minutes, "Give whole minutes, or a range such as 60-240")
        return sample_damage(net, n, rate, seed, per_km=bool(self.per_km), repair_period=period, repair_minutes=minutes)


def _range(name: str, text: str | None, remedy: str) -> tuple[int, int] | None:
    if text is None:
        return None
    low, dash, high = text.partition("-")
    try:
        return int(low), int(high if dash else low)
    except ValueError:
        raise _wrong(name, f"{text!r} is not allowed", remedy) from None


def study(
    storms: Storms,
    rules: Rules,
    solving: Solving,
    source: NetInput,
    out: Annotated[
        Path | None, Option(metavar="DIR", help=f"The folder for {_ROWS} and {_LOADS}. Without it, only print.")
    ] = None,
    workers: WorkersOption = None,
    checkpoint: CheckpointOption = None,
) -> ExitCode:
    """Plan many scenarios of damage to NET, and sum up how well it recovers.

    The exit code is 1 if any scenario failed or has violations.
    """
    storms.ensure_usable()
    folder = out and OutFolder(out, [_ROWS, _LOADS], _OPTIONAL, [*source.files(), storms.scenario_table, checkpoint])
    options = {**rules.keywords(), **solving.keywords()}
    net, from_tables = source.read(options)
    scenarios = storms.read(net, source)

    from ..study import run_study

    if folder and checkpoint:
        folder.make()  # the checkpoint may be meant to lie in it
    results = run_study(net, scenarios, workers=workers, checkpoint=checkpoint, **options, **from_tables)
    written = [folder.write(_writers(net, results))] if folder else []
    typer.echo("\n".join([_summary(results), *written]))
    return exit_code(results)


def exit_code(results: "pd.DataFrame") -> ExitCode:
    return ExitCode.SUCCESS if results.error.isna().all() and results.ac_feasible.all() else ExitCode.VIOLATIONS


def _writers(net: Any, results: "pd.DataFrame") -> dict[str, "Writer"]:
    from ..files.export import write_table
    from ..study import restoration_chance

    tables, planned = {_ROWS: results}, results[results.error.isna()]
    if len(planned):
        counts = {"n_scenarios": len(planned), "n_failed": len(results) - len(planned)}
        tables[_LOADS] = restoration_chance(net, planned).assign(**counts)
    return {name: partial(write_table, table) for name, table in tables.items()}


def _summary(results: "pd.DataFrame") -> str:
    from ..study import risk
    from ..study.rows import OLDER_ROWS

    planned = results[results.error.isna()]
    shared = ", ".join(f"{name}={value}" for name, value in results.attrs.items() if name != OLDER_ROWS)
    lines = [f"Planned {len(planned)} of {len(results)} scenarios, with {shared}."]
    if OLDER_ROWS in results.attrs:
        lines.append(f"An older version of pp-blackstart made {results.attrs[OLDER_ROWS]} of the checkpoint's rows.")
    if broken := (~planned.ac_feasible).sum():
        lines.append(f"{broken} of them break a limit in AC.")
    if len(planned):
        figures = risk(planned).rename(index={"cvar": "mean of the worst 5 %"})
        lines.append("\nEnergy not served in MWh, with 95 % confidence intervals:")
        lines.append(figures.to_string(float_format=partial(number, decimals=6), na_rep="-"))
    return "\n".join([*lines, *failures(results)])


def failures(results: "pd.DataFrame") -> list[str]:
    failed = results[results.error.notna()]
    shown = failed.head(_ERRORS_SHOWN).itertuples()
    lines = [f"- scenario {row.scenario}: {with_flags(str(row.error), PLANNING)}" for row in shown]
    return [f"\n{len(failed)} failed, and are left out of all figures:", *lines] if lines else []


def _wrong(option: str, problem: str, remedy: str) -> InputError:
    return InputError([option_fault(option, problem, remedy)])
