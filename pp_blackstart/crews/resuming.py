"""Where the crews are, part of the way through a plan."""

from collections.abc import Collection, Sequence

from ..adapter.crews import Crew, Repair
from ..adapter.damage import RepairMinutes
from ..adapter.names import Element
from .rota import period_after


def begun_by(repairs: Sequence[Repair], now: float) -> list[Repair]:
    return [repair for repair in repairs if repair.start_minute < now]


def with_work_left(repairs: Sequence[Repair], now: float, minutes: RepairMinutes) -> list[Repair]:
    """For a job that is under way, new `minutes` count from `now`."""
    left = {(table, index): work for table, by_index in minutes.items() for index, work in by_index.items()}
    return [
        repair._replace(end_minute=now + left[repair.branch])
        if repair.branch in left and repair.start_minute < now < repair.end_minute
        else repair
        for repair in repairs
    ]


def under_way(repairs: Sequence[Repair], now: float, period_minutes: float, lost: Collection[Element]) -> list[Repair]:
    """With their times counted from `now`. Work on a branch that is `lost` again has to start anew."""
    return [
        repair._replace(
            start_minute=repair.start_minute - now,
            end_minute=repair.end_minute - now,
            available_from=period_after(repair.end_minute - now, period_minutes),
        )
        for repair in begun_by(repairs, now)
        if repair.end_minute > now and repair.branch not in lost
    ]


def crew_at(crew: Crew, repairs: Sequence[Repair], now: float, lost: Collection[Element]) -> Crew:
    """One that is on the road drives on, and is free once it has arrived."""
    for repair in (repair for repair in repairs if repair.crew == crew.number):
        if repair.start_minute < now:
            crew = Crew(
                crew.number, repair.branch, min(repair.end_minute, now) if repair.branch in lost else repair.end_minute
            )
        elif crew.free_minute < now:
            crew = Crew(crew.number, repair.branch, repair.start_minute)
    return crew._replace(free_minute=max(crew.free_minute - now, 0.0))
