"""One scenario of a study: checking what it holds, and applying it to the net."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..adapter.columns import ColumnReader
from ..adapter.damage import clean_damage, clean_repair_minutes, mark_damage, mark_repair_minutes
from ..adapter.elements import BRANCH_ENDS, LOAD_TABLES, UNIT_TABLES
from ..adapter.network_columns import branch_availability
from ..adapter.new_units import add_rated_gen
from ..adapter.units import marked_units
from ..errors import Fault, InputError
from ..options import Options, is_number


@dataclass(frozen=True)
class Scenario:
    """How the net differs in one row of a study. A dict with the same keys does as well.

    Attributes:
        damaged: By table, the indices of the elements that are lost, as in `{"line": [3, 7], "gen": [0]}`. For
            branches and units, a mapping gives the first period in which each can be used again, or None for never.
        added_units: By bus, the MW of one more black-start unit, which also gives or takes as many Mvar.
        load_scale: A factor on every load.
        name: Its label in the results. By default, its position.
        repair_minutes: By table and index, the work that damaged branches take the crews, as in `{"line": {3: 90}}`.
            It overrules the net's own column.
    """

    damaged: Mapping[str, Any] = field(default_factory=dict)
    added_units: Mapping[int, float] = field(default_factory=dict)
    load_scale: float = 1.0
    name: str | int | None = None
    repair_minutes: Mapping[str, Mapping[int, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Rejected:
    """A scenario that cannot be planned. It keeps its place, so that it still gets its row."""

    faults: tuple[Fault, ...]
    name: str | int | None = None


def scenario_fault(column: str, problem: str, remedy: str, rows: Iterable[Any] = ()) -> Fault:
    return Fault("scenario", column, tuple(rows), problem, remedy)


def clean_scenario(net: Any, given: Any) -> Scenario | Rejected:
    """Check a scenario against `net`. Return it in plain, sorted numbers, or as `Rejected` with its faults."""
    if isinstance(given, Rejected):
        return given
    parts = vars(given) if isinstance(given, Scenario) else given
    if not isinstance(parts, Mapping):
        remedy = 'Give a Scenario, or a dict such as {"damaged": {"line": [3, 7]}}'
        return Rejected((scenario_fault("", f"a {type(given).__name__} is not a scenario", remedy),))
    known = [part.name for part in fields(Scenario)]
    faults = [
        scenario_fault(str(key), "there is no such key", f"Choose from {', '.join(known)}")
        for key in parts
        if key not in known
    ]
    raw = Scenario(**{key: parts[key] for key in known if parts.get(key) is not None})
    name = int(raw.name) if isinstance(raw.name, int | np.integer) else None if raw.name is None else str(raw.name)
    damaged, minutes = {}, {}
    try:
        damaged = clean_damage(net, raw.damaged)
    except InputError as error:
        faults += error.faults
    try:
        minutes = clean_repair_minutes(net, raw.repair_minutes)
    except InputError as error:
        faults += error.faults
    faults += _unit_faults(net, raw.added_units)
    if not (is_number(raw.load_scale) and raw.load_scale >= 0):
        faults.append(scenario_fault("load_scale", f"{raw.load_scale!r} is not allowed", "Give 1.2 for 120 %"))
    if faults:
        return Rejected(tuple(faults), name)
    added = {int(bus): float(mw) for bus, mw in sorted(raw.added_units.items())}
    return Scenario(damaged, added, float(raw.load_scale), name, minutes)


def _unit_faults(net: Any, added_units: Any) -> list[Fault]:
    if not isinstance(added_units, Mapping):
        return [scenario_fault("added_units", "it is not a dict", "Give MW by bus, as in {17: 0.5}")]
    faults = []
    if missing := [bus for bus in added_units if not is_number(bus) or bus not in net.bus.index]:
        faults.append(scenario_fault("added_units", "the bus is missing from the net", "Give its index", missing))
    if unrated := [bus for bus, mw in added_units.items() if not (is_number(mw) and mw > 0)]:
        faults.append(scenario_fault("added_units", "the rating is not above 0", "Give it in MW", unrated))
    return faults


def latest_repair(scenario: Scenario) -> int:
    return max((period or 1 for rows in scenario.damaged.values() for period in rows.values()), default=1)


def net_in(net: Any, scenario: Scenario, use_out_of_service: bool) -> Any:
    """Return the net with a checked scenario applied. It shares the tables that stay the same with `net`."""
    units, loads = UNIT_TABLES if scenario.added_units else (), LOAD_TABLES if scenario.load_scale != 1 else ()
    changed = _with_own(net, (*scenario.damaged, *scenario.repair_minutes, *units, *loads))
    mark_repair_minutes(changed, scenario.repair_minutes)
    damaged = clean_damage(net, scenario.damaged)
    for table in damaged.keys() & BRANCH_ENDS.keys():
        # The repair after a storm must not bring back a branch that was out before it.
        was_usable, _ = branch_availability(ColumnReader(net), table, use_out_of_service)
        repairs = damaged[table].items()
        damaged[table] = {i: period if was_usable[net[table].index.get_loc(i)] else None for i, period in repairs}
        if table in scenario.repair_minutes:
            before = net[table].get("repair_minutes", np.nan)
            changed[table]["repair_minutes"] = changed[table].repair_minutes.where(was_usable, before)
    mark_damage(changed, damaged)
    if scenario.load_scale != 1:
        for table in filter(ColumnReader(changed).size, LOAD_TABLES):
            changed[table]["scaling"] = ColumnReader(changed).number(table, "scaling", 1.0) * scenario.load_scale
    if scenario.added_units:
        _add_units(changed, scenario.added_units)
    return changed


def options_in(options: Options, scenario: Scenario) -> Options:
    """Add the scenario's damage to `damaged`. In a local outage, only that tells a fault from a planned outage."""
    if not options.is_local:
        return options
    given = options.damaged or {}
    return replace(
        options,
        damaged={
            table: {**given.get(table, {}), **scenario.damaged.get(table, {})} for table in {*given, *scenario.damaged}
        },
    )


def _with_own(net: Any, tables: Iterable[str]) -> Any:
    light = copy.copy(net)
    for table in tables:
        if hasattr(net.get(table), "iloc"):
            light[table] = net[table].copy()
    return light


def _add_units(net: Any, added_units: Mapping[int, float]) -> None:
    marked, by_default = marked_units(ColumnReader(net))
    if by_default:
        net.ext_grid["black_start"] = True  # or it would stop being a unit once the new one is marked
    forming = list(net.gen.index[marked["gen"]])
    for bus, mw in added_units.items():
        forming.append(add_rated_gen(net, bus, "added unit", mw, mw))
    net.gen["black_start"] = net.gen.index.isin(forming)
