"""The state of the crews and their repairs part of the way through a plan, for planning again from minute `now`."""

from collections.abc import Collection, Sequence

from ..adapter.crews import Crew, Repair
from ..adapter.damage import Damage, RepairMinutes
from ..adapter.names import Element
from ..errors import Fault, InputError
from .rota import period_after


def begun_by(repairs: Sequence[Repair], now: float) -> list[Repair]:
    return [repair for repair in repairs if repair.start_minute < now]


def _at_work(repairs: Sequence[Repair], now: float) -> list[Repair]:
    return [repair for repair in begun_by(repairs, now) if repair.end_minute > now]


def with_work_left(
    repairs: Sequence[Repair], period: int, now: float, minutes: RepairMinutes, damage: Damage
) -> list[Repair]:
    """Update the ends of the jobs that have begun and that no step has relied on yet. `minutes` count from `now`.

    Such a job may have been due to end already. Its crew has then not gone on, so its later jobs are dropped.
    """
    left = {(table, index): work for table, by_index in minutes.items() for index, work in by_index.items()}
    updated, held_up = list[Repair](), set[int]()
    for repair in sorted(repairs, key=lambda repair: (repair.start_minute, repair.end_minute)):
        work = left.get(repair.branch)
        if repair.crew in held_up:
            continue
        if work is None or repair.start_minute >= now or (work == 0 and repair.end_minute <= now):
            updated.append(repair)
        elif repair.available_from > period:
            updated.append(repair._replace(end_minute=now + work))
            if repair.end_minute <= now:
                held_up.add(repair.crew)
        elif repair.element in damage.get(repair.element_type, ()):
            updated.append(repair)
        else:
            problem = f"work is left on a branch that the plan has as repaired from period {repair.available_from}"
            remedy = "Name it as damaged too, or plan again from an earlier period"
            raise InputError([Fault(repair.element_type, "repair_minutes", (repair.element,), problem, remedy)])
    return updated


def new_damage(damage: Damage, repairs: Sequence[Repair], now: float) -> Damage:
    """Return the damage without the branches on which a crew is at work, unless it gives them a period of repair."""
    at_work = {repair.branch for repair in _at_work(repairs, now)}
    news = {
        table: {index: period for index, period in periods.items() if period or (table, index) not in at_work}
        for table, periods in damage.items()
    }
    return {table: periods for table, periods in news.items() if periods}


def under_way(repairs: Sequence[Repair], now: float, period_minutes: float, lost: Collection[Element]) -> list[Repair]:
    """Return the repairs in progress, with their times counted from `now`. Work on a `lost` branch is given up."""
    return [
        repair._replace(
            start_minute=repair.start_minute - now,
            end_minute=repair.end_minute - now,
            available_from=period_after(repair.end_minute - now, period_minutes),
        )
        for repair in _at_work(repairs, now)
        if repair.branch not in lost
    ]


def crew_at(crew: Crew, repairs: Sequence[Repair], now: float, lost: Collection[Element]) -> Crew:
    """Return where the crew is, and when it is free. A crew on the road drives on, and is free once it arrives."""
    for repair in (repair for repair in repairs if repair.crew == crew.number):
        if repair.start_minute < now:
            crew = Crew(
                crew.number, repair.branch, min(repair.end_minute, now) if repair.branch in lost else repair.end_minute
            )
        elif crew.free_minute < now:
            crew = Crew(crew.number, repair.branch, repair.start_minute)
    return crew._replace(free_minute=max(crew.free_minute - now, 0.0))
