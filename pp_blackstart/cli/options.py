"""The options that several commands take. One that is not given is None, and is left to the library."""

from dataclasses import asdict, dataclass
from enum import Enum
from typing import Annotated, Any

from typer import Option

from ..errors import InputError, option_fault


class AcMode(str, Enum):
    repair = "repair"
    check = "check"
    off = "off"


class Outage(str, Enum):
    blackout = "blackout"
    local = "local"


class Method(str, Enum):
    auto = "auto"
    paper = "paper"


class Solver(str, Enum):
    auto = "auto"
    highs = "highs"
    gurobi = "gurobi"
    scip = "scip"


@dataclass(frozen=True)
class Rules:
    """What a plan must obey, whoever makes it."""

    lines_per_period: Annotated[
        str | None,
        Option(
            metavar="K",
            help="Branches that may be energised in a period: a number, or one per period, as in 2,4,4. "
            "By default, a plan gets enough for about ten periods.",
        ),
    ] = None
    switches_per_period: Annotated[
        str | None,
        Option(metavar="K", help="In place of --lines-per-period: only existing switches operate, and K may close."),
    ] = None
    operations_per_period: Annotated[
        str | None,
        Option(metavar="K", help="In place of those two: switches start as they are saved, and K may open or close."),
    ] = None
    outage: Annotated[
        Outage | None, Option(help="blackout (default): all is dark. local: only what the damage trips is.")
    ] = None
    join_islands: Annotated[
        bool | None,
        Option(
            "--join-islands/--no-join-islands",
            help="Islands may be synchronised, and are handed back to the grid. Off by default.",
        ),
    ] = None
    max_sync_percent: Annotated[
        float | None,
        Option(metavar="PERCENT", help="The voltage difference allowed for that. By default 10, 5 or 3, by size."),
    ] = None
    unbalanced: Annotated[
        bool | None, Option("--unbalanced/--no-unbalanced", help="Plan and check phase by phase. Off by default.")
    ] = None
    crews: Annotated[
        int | None, Option(metavar="N", help="How many crews repair the damaged branches that have repair_minutes.")
    ] = None
    crew_buses: Annotated[
        str | None, Option(metavar="BUSES", help="In place of --crews: the bus where each starts, as in 4,4,17.")
    ] = None
    crew_speed_kmh: Annotated[
        float | None, Option(metavar="KMH", help="Their speed, by the net's geodata. By default, travel takes no time.")
    ] = None
    periods: Annotated[int | None, Option(metavar="T", help="The horizon. By default, as long as is needed.")] = None
    keep_loads_on: Annotated[
        bool | None, Option("--keep-loads-on/--no-keep-loads-on", help="A restored load stays on. On by default.")
    ] = None
    use_out_of_service: Annotated[
        bool | None,
        Option(
            "--use-out-of-service/--no-use-out-of-service",
            help="Branches that are out of service may be energised. Off by default.",
        ),
    ] = None
    use_der: Annotated[
        bool | None, Option("--use-der/--no-use-der", help="Other generation may join live islands. Off by default.")
    ] = None
    reserve: Annotated[
        float | None, Option(metavar="SHARE", help="The share of each island's capacity that stays free. 0 by default.")
    ] = None
    period_minutes: Annotated[
        float | None, Option(metavar="MINUTES", help="The length of a period. 15 by default.")
    ] = None

    @property
    def has_crews(self) -> bool:
        return self.crews is not None or self.crew_buses is not None

    def keywords(self) -> dict[str, Any]:
        given = _given(self)
        if "crew_buses" in given:
            if "crews" in given:
                raise InputError([option_fault("crew_buses", "it is given together with --crews", "Give one of them")])
            given["crews"] = _numbers("crew_buses", given.pop("crew_buses"), "Give a bus index for each crew")
        return given | {name: _budget(name, given[name]) for name in given if name.endswith("_per_period")}


@dataclass(frozen=True)
class Solving:
    """How a plan is searched for."""

    ac: Annotated[
        AcMode | None,
        Option(help="repair (default): a plan that holds in AC. check: the linear plan with its violations."),
    ] = None
    method: Annotated[Method | None, Option(help="auto (default): search and bound. paper: one whole model.")] = None
    solver: Annotated[Solver | None, Option(help="auto (default) takes Gurobi if it can, else HiGHS.")] = None
    gap: Annotated[
        float | None, Option(metavar="SHARE", help="Work on until the gap is proven this small, such as 0.01.")
    ] = None
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Return the best plan so far after this long.")
    ] = None
    progress: Annotated[
        bool | None, Option("--progress/--no-progress", help="Show a progress bar. By default, in a terminal.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        return _given(self)


def _given(group: Any) -> dict[str, Any]:
    values = asdict(group).items()
    return {name: value.value if isinstance(value, Enum) else value for name, value in values if value is not None}


def _budget(name: str, text: str) -> int | list[int]:
    counts = _numbers(name, text, "Give a whole number, or one per period")
    return counts if len(counts) > 1 else counts[0]


def _numbers(name: str, text: str, remedy: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        fault = option_fault(name, f"{text!r} is not allowed", f"{remedy} with commas between them")
        raise InputError([fault]) from None
