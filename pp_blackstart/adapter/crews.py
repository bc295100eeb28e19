"""Reads the crews and their jobs. A job is the repair of one branch. Minutes count from the start of period 1."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.grid import NEVER
from ..errors import InputError, option_fault, some
from ..options import Options, is_list
from ..text import counted
from .columns import ColumnReader
from .damage import Damage
from .elements import BRANCH_ENDS
from .names import Element
from .network_columns import branch_availability
from .travel import by_geodata, by_table


class Crew(NamedTuple):
    number: int
    place: Element | None  # the bus or branch where it starts. With None, it starts at its first job
    free_minute: float = 0.0  # when it can set out


class Repair(NamedTuple):
    """A row of `plan.repairs`."""

    crew: int
    element_type: str
    element: int
    start_minute: float
    end_minute: float
    available_from: int

    @property
    def branch(self) -> Element:
        return self.element_type, self.element


@dataclass(frozen=True)
class Jobs:
    """The input of crew scheduling: the jobs, the crews, and the travel times."""

    branches: list[Element]  # [job]
    minutes: Array  # [job], how long the repair takes
    not_before: Array  # [job], the earliest period in which the branch may be back
    crews: list[Crew]
    travel: Array  # [job and then crew, job], minutes from each job or crew's start to each job
    notes: list[str]

    def periods_by_table(self, periods: Array) -> Damage:
        return _by_table(zip(self.branches, periods.tolist(), strict=True))


def periods_of(repairs: Iterable[Repair]) -> Damage:
    return _by_table((repair.branch, repair.available_from) for repair in repairs)


def _by_table(periods: Iterable[tuple[Element, int]]) -> Damage:
    by_table: Damage = {}
    for (table, index), period in periods:
        by_table.setdefault(table, {})[index] = period
    return by_table


def never_usable(reader: ColumnReader, table: str, options: Options) -> Array:
    usable, first = branch_availability(reader, table, options.use_out_of_service)
    return ~usable | (first >= NEVER)


def read_jobs(reader: ColumnReader, options: Options, earlier: Sequence[Crew] = ()) -> Jobs:
    """Read the jobs from a net with its damage marked. In a replan, `earlier` are the crews as last left."""
    branches, minutes, not_before = [], [], []
    for table in BRANCH_ENDS:
        work = reader.at_least(table, "repair_minutes", 0, np.nan)
        is_waiting = never_usable(reader, table, options)
        is_job, is_left = is_waiting & np.isfinite(work), is_waiting & ~np.isfinite(work)
        if options.is_local:  # in a local outage, a branch can be out of service without being damaged
            is_left &= reader.net[table].index.isin(list((options.damaged or {}).get(table, ())))
        reader.note(table, is_left, "No crew repairs {}, which [has|have] no repair_minutes.")
        branches += [(table, int(index)) for index in reader.net[table].index[is_job]]
        minutes += work[is_job].tolist()
        # In a running net, a branch that is out of service can only come back after period 1.
        not_before += (1 + (options.is_local & ~reader.in_service(table)[is_job])).tolist()
    crews = _crews(reader, options, earlier, len(branches))
    reader.stop_at_faults()
    if not branches:
        reader.notes.append("The crews get no job, since no branch that waits for a repair has repair_minutes.")
    travel = _travel(reader, options, branches, crews) if branches else np.zeros((len(crews), 0))
    return Jobs(branches, np.array(minutes), np.array(not_before, dtype=np.int64), crews, travel, reader.notes)


def _crews(reader: ColumnReader, options: Options, earlier: Sequence[Crew], n_jobs: int) -> list[Crew]:
    """List the crews. If only their number is given, add no more new crews than there are jobs."""
    if not is_list(options.crews):
        count = min(int(options.crews), len(earlier) + n_jobs)  # type: ignore[arg-type]
        return [*earlier, *(Crew(number, None) for number in range(len(earlier), count))][:count]
    buses = [int(bus) for bus in options.crews]  # type: ignore[union-attr]
    if unknown := [bus for bus in dict.fromkeys(buses) if bus not in reader.net.bus.index]:
        problem = f"a crew starts at a bus that is missing from the net: {some(unknown)}"
        raise InputError([*reader.faults, option_fault("crews", problem, "Give indices of net.bus")])
    known = {crew.number: crew for crew in earlier if crew.place}
    return [known.get(number, Crew(number, ("bus", bus))) for number, bus in enumerate(buses)]


def _travel(reader: ColumnReader, options: Options, branches: list[Element], crews: list[Crew]) -> Array:
    n_jobs, travel = len(branches), np.zeros((len(branches) + len(crews), len(branches)))
    places = [*branches, *(crew.place for crew in crews)]
    rows, placed = [row for row, place in enumerate(places) if place], [place for place in places if place]
    if options.travel_minutes is not None:
        travel[rows] = by_table(reader, placed, options.travel_minutes, n_jobs)
    elif options.crew_speed_kmh is not None:
        travel[rows] = by_geodata(reader, placed, options.crew_speed_kmh)[:, :n_jobs]
    else:
        reader.notes.append("Crews take no time to travel, since crew_speed_kmh was not given.")
        return travel
    if unplaced := len(places) - len(placed):
        where = (
            "has no bus to start from, and is at its"
            if unplaced == 1
            else "have no buses to start from, and are at their"
        )
        reader.notes.append(f"{counted(unplaced, 'crew')} {where} first job at once.")
    return travel


def note_without_crews(reader: ColumnReader, options: Options) -> None:
    for name in ("crew_speed_kmh", "travel_minutes"):
        if getattr(options, name) is not None:
            reader.notes.append(f"{name} has no effect without crews.")
    for table in (table for table in BRANCH_ENDS if "repair_minutes" in reader.net[table]):
        is_waiting = never_usable(reader, table, options) & reader.net[table].repair_minutes.notna().to_numpy()
        reader.note(table, is_waiting, "The repair_minutes of {} have no effect without crews.")
