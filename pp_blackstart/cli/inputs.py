"""The net of a command, and the flags and tables that mark it up."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ..errors import Fault, InputError


@dataclass(frozen=True, kw_only=True)
class Events:
    """The options for damage, travel and profiles, which a replan takes too, and for how to read tables."""

    damage: Annotated[
        list[str] | None,
        Option(
            "--damage",
            "--damaged",
            metavar="TYPE:ID[=PERIOD]",
            help="A damaged element, by index or name, as in line:7; line:7=4 is repaired from period 4. Repeatable.",
        ),
    ] = None
    damage_table: Annotated[
        Path | None, Option(metavar="FILE", help="CSV or xlsx: damaged elements, with repair_minutes for the crews.")
    ] = None
    travel_table: Annotated[
        Path | None,
        Option(metavar="FILE", help="CSV or xlsx: the crews' minutes from_bus to_bus, in place of a speed."),
    ] = None
    profile_table: Annotated[
        Path | None, Option(metavar="FILE", help="CSV or xlsx: MW, with a row per period and a column per element.")
    ] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The code page of CSV files that are not Unicode, such as cp1252.")
    ] = None
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The tables' decimal mark, . or , where a file does not show it.")
    ] = None

    def files(self) -> list[Path]:
        """Return the input files, so that no output overwrites them."""
        return [value for field in fields(self) if isinstance(value := getattr(self, field.name), Path)]

    def read_events(self, net: Any, faults: list[Fault]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the damage by table, and the keywords of `Plan.replan`. Input errors are added to `faults`."""
        from ..adapter.damage import clean_damage
        from ..files.markup import Markup
        from ..files.profile_table import read_profiles
        from .flags import damage_rows

        markup, found, keywords = Markup(net, self.encoding, self.decimal), [], {}
        if self.damage_table:
            with _collected(faults):
                found.append(markup.damage_table(self.damage_table))
        for flag in self.damage or ():
            with _collected(faults, f"--damage {flag}"):
                found.append(clean_damage(net, markup.damage(damage_rows(flag), "")))
        if self.travel_table:
            with _collected(faults):
                keywords["travel_minutes"] = markup.travel_table(self.travel_table)
        if self.profile_table:
            with _collected(faults):
                keywords["profiles"] = read_profiles(net, self.profile_table, markup.notes, self.encoding, self.decimal)
        tell(markup.notes)
        damage: dict[str, Any] = {}
        for part in found:
            for table, periods in part.items():
                damage.setdefault(table, {}).update(periods)
        return damage, {**keywords, "repair_minutes": markup.repair_minutes}


@dataclass(frozen=True, kw_only=True)
class NetInput(Events):
    """The net, with the tables and flags that mark it up. Flags are applied after tables, and so overrule them."""

    net: Annotated[
        str,
        Argument(
            metavar="NET",
            help="pandapower .json or .xlsx, OpenDSS .dss, MATPOWER .m or .mat, ieee33, ieee906, oberrhein, "
            "or a name from pandapower.networks.",
        ),
    ]
    unit: Annotated[
        list[str] | None,
        Option(
            metavar="TYPE:ID[=MW]",
            help="A black-start unit, as in gen:0, or a new one at a bus, as in bus:14=2.5. Repeatable.",
        ),
    ] = None
    unit_table: Annotated[Path | None, Option(metavar="FILE", help="CSV or xlsx: units and their limits.")] = None
    weight: Annotated[
        list[str] | None, Option(metavar="TYPE:ID=WEIGHT", help="A load's value per MW, as in load:3=5. Repeatable.")
    ] = None
    load_table: Annotated[Path | None, Option(metavar="FILE", help="CSV or xlsx: the loads' weights and rules.")] = None

    def files(self) -> list[Path]:
        return [Path(self.net), *super().files()]

    def read(self, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Read the net and mark it up. Return it with the planning keywords that its tables give."""
        from ..adapter.damage import mark_damage, mark_repair_minutes
        from ..files.markup import Markup
        from ..files.nets import read_net
        from .flags import unit_rows, weight_rows

        net = read_net(self.net)
        markup = Markup(net, self.encoding, self.decimal)
        faults: list[Fault] = []
        for path, mark in ((self.unit_table, markup.unit_table), (self.load_table, markup.load_table)):
            if path:
                with _collected(faults):
                    mark(path)
        for flag in self.unit or ():
            with _collected(faults, f"--unit {flag}"):
                markup.units(unit_rows(net, flag), "")
        for flag in self.weight or ():
            with _collected(faults, f"--weight {flag}"):
                markup.loads(weight_rows(flag), "")
        tell(markup.notes)
        damage, keywords = self.read_events(net, faults)
        with _collected(faults):
            mark_repair_minutes(net, keywords.pop("repair_minutes"))
        if options.get("outage") == "local":  # there, only `damaged` tells a fault from a planned outage
            keywords["damaged"] = damage
        else:
            with _collected(faults):
                mark_damage(net, damage)
        if faults:
            raise InputError(faults)
        return net, keywords


@contextmanager
def _collected(faults: list[Fault], flag: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        new = [Fault(flag, "", (), fault.problem, fault.remedy) if flag else fault for fault in error.faults]
        faults[:] = dict.fromkeys([*faults, *new])


def tell(notes: list[str]) -> None:
    for note in notes:
        typer.echo(f"Note: {note}", err=True)
