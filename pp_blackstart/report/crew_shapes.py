"""The crews' jobs and routes, as the plots and the page show them."""

from typing import NamedTuple

import numpy as np

from ..adapter.names import Namer
from ..core.arrays import Array
from ..results.isolation import isolations
from ..results.record import Record
from ..results.repairs import by_crew, useful_repairs
from .scene import Scene
from .style import COLOURS, DARK

JOB_COLOURS = {"Repair": COLOURS[1], "Repair that restores nothing": DARK}


class JobBar(NamedTuple):
    """One job in the crews' Gantt chart. Times are on the axis of the periods, where period 1 runs from 0.5 to 1.5."""

    row: int  # its crew's row in the chart
    leaves: float  # when the crew sets out for it
    begins: float
    ends: float
    kind: str  # a key of JOB_COLOURS
    name: str


def crew_names(record: Record) -> list[str]:
    """Return the label of each row of the Gantt chart."""
    return [f"Crew {number}" for number in by_crew(record)]


def job_bars(record: Record) -> list[JobBar]:
    namer, free = Namer(record.net), {crew.number: crew.free_minute for crew in record.crews}
    needed, idle = JOB_COLOURS
    bars, useful = [], useful_repairs(record, isolations(record))
    for row, (number, repairs) in enumerate(by_crew(record).items()):
        leaves = min(free.get(number, 0.0), repairs[0].start_minute)
        for repair in repairs:
            times = 0.5 + np.array([leaves, repair.start_minute, repair.end_minute]) / record.options.period_minutes
            kind = needed if repair.branch in useful else idle
            bars.append(JobBar(row, *times.tolist(), kind=kind, name=namer(*repair.branch)))  # type: ignore[misc]
            leaves = repair.end_minute
    return bars


class CrewRoute(NamedTuple):
    crew: int
    start: Array | None  # the coordinates from which it sets out, or None if it starts at its first job
    sites: Array  # [job, 2], the coordinates of its jobs in order


def crew_routes(scene: Scene) -> list[CrewRoute]:
    record = scene.record
    points = {(one.table, one.index): xy for one, xy in zip(scene.branches.elements, scene.middles, strict=True)}
    points |= {("bus", bus.index): xy for bus, xy in zip(scene.buses.elements, scene.xy, strict=True)}
    places = {crew.number: crew.place for crew in record.crews}
    return [
        CrewRoute(
            number,
            points[place] if (place := places.get(number)) and place != repairs[0].branch else None,
            np.array([points[repair.branch] for repair in repairs]),
        )
        for number, repairs in by_crew(record).items()
    ]
