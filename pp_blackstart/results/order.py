"""The content of the switching order, which the workbook and the page both show."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from ..adapter.columns import ColumnReader
from ..adapter.crews import Repair
from ..adapter.elements import UNIT_TABLES
from ..adapter.names import Element
from ..text import counted, part_of
from .bad_news import bad_news
from .isolation import Isolation, IsolationPoint, isolations
from .preparation import preparation_table
from .record import Record
from .repairs import by_crew, first_live, useful_repairs
from .summary import verdict
from .timetable import Timetable
from .wording import Wording, share_of_demand

REPAIR_MARK = "Repair"  # in the place of a step's number
_NOUNS = {
    "ext_grid": "grid connection",
    "gen": "generator",
    "sgen": "static generator",
    "asymmetric_sgen": "asymmetric static generator",
    "storage": "storage unit",
    "asymmetric_load": "asymmetric load",
    "trafo": "transformer",
    "trafo3w": "three-winding transformer",
}
_SMALL_STEP_MW = 0.01  # three decimals of a MW would leave a step below this with one digit


@dataclass(frozen=True)
class OrderItem:
    """One item of a checklist: something to make sure of before the steps, or before work on damage."""

    station: str
    instruction: str
    remark: str = ""
    can_be_done: bool = True


@dataclass(frozen=True)
class Checklist:
    heading: str
    remark: str
    items: list[OrderItem]


@dataclass(frozen=True)
class OrderStep:
    action: Any  # the row of `plan.actions`
    time: str
    island: str
    station: str
    instruction: str
    restores: float  # in the order's `power_unit`


@dataclass(frozen=True)
class OrderRepair:
    """A repair that the operator must confirm before the steps of its period."""

    time: str
    station: str
    instruction: str


@dataclass(frozen=True)
class OrderPeriod:
    """A period with its steps and the repairs that are done by then, or a run of periods that have neither."""

    period: int
    heading: str
    remark: str
    steps: list[OrderStep]
    repairs: list[OrderRepair] = field(default_factory=list)


@dataclass(frozen=True)
class Order:
    title: str
    verdict: str
    notes: list[str]
    power_unit: str
    decimals: int
    preparation: list[Checklist]
    periods: list[OrderPeriod]
    isolation: list[Checklist]
    crews: list[Checklist]


def make_order(record: Record, timetable: Timetable) -> Order:
    """Put a plan into words, as checklists and as steps by period."""
    name, wording = record.net.get("name"), Wording(record.net)
    restored = record.actions.restored_mw.abs()
    in_kw = restored[restored > 0].median() < _SMALL_STEP_MW
    steps = _steps(record, wording, timetable, scale=1000 if in_kw else 1)
    isolated = isolations(record)
    useful = useful_repairs(record, isolated)
    needs = {repair.branch: _need_of(record, repair, useful) for repair in record.repairs}
    notes = [timetable.note]
    if record.earlier_actions is not None:
        notes.append("This order takes the place of what was left of an earlier one.")
    return Order(
        title=f"Switching order: {name}" if isinstance(name, str) and name else "Switching order",
        verdict=f"{verdict(record)}. {bad_news(record)}".strip(),
        notes=notes,
        power_unit="kW" if in_kw else "MW",
        decimals=2 if in_kw else 3,
        preparation=list(_preparation(record, wording)),
        periods=list(_periods(record, steps, _repairs(record, isolated, needs, wording, timetable), timetable)),
        isolation=[_isolation(record, one, wording, timetable) for one in isolated],
        crews=[_jobs(record, repairs, needs, wording, timetable) for repairs in by_crew(record).values()],
    )


def _preparation(record: Record, wording: Wording) -> Iterator[Checklist]:
    """Yield the checklists of what to do before the first step, one for each action, element type and reason."""
    groups = preparation_table(record).groupby(["action", "element_type", "reason"], sort=False)
    for (action, table, reason), rows in groups:
        least = ColumnReader(record.net).number(table, "min_share")
        items = []
        for index in rows.element:
            instruction = f"{action.capitalize()} {wording.placed(table, index)}"
            if action == "reduce":
                instruction += f" to {share_of_demand(least[record.net[table].index.get_loc(index)])}"
            items.append(OrderItem(wording.station(table, index), instruction))
        what = counted(len(items), _NOUNS.get(table, table), "switches" if table == "switch" else "")
        yield Checklist(f"{action.capitalize()} {what}", f"{'For each' if len(items) > 1 else 'Why'}: {reason}.", items)


def _steps(record: Record, wording: Wording, timetable: Timetable, scale: float) -> list[OrderStep]:
    slacks = _slack_names(record, wording)

    def island(row: Any) -> str:
        if row.island < 0:
            return ""
        return f"{row.island} ({slacks[row.island]})" if row.island in slacks else str(row.island)

    return [
        OrderStep(
            action=row,
            time=timetable.at(row.period) if row.period else f"by {timetable.at(1)}",
            island=island(row),
            station=wording.station(row.element_type, row.element, row.from_bus),
            instruction=wording.instruction(row),
            restores=row.restored_mw * scale,
        )
        for row in record.actions.fillna({"island": -1}).itertuples()
    ]


def _slack_names(record: Record, wording: Wording) -> dict[int, str]:
    """Return, for each island, the name of its first slack."""
    slacks: dict[int, str] = {}
    for table in filter(record.elements.__contains__, UNIT_TABLES):
        rows = record.elements[table]
        for island, index in rows.loc[rows.slack, ["island", table]].dropna().drop_duplicates().to_numpy():
            slacks.setdefault(int(island), wording.name(table, int(index)))
    return slacks


def _repairs(
    record: Record, isolated: list[Isolation], needs: dict[Element, str], wording: Wording, timetable: Timetable
) -> dict[int, list[OrderRepair]]:
    """List the repairs to confirm, by period. One with no crew is listed only if switches must be closed again."""
    to_close_again = {one.damaged: one.to_close_again for one in isolated}
    by_period: dict[int, list[OrderRepair]] = {}

    def add(period: int, time: str, branch: Element, done: str) -> None:
        switches = "; ".join(wording.placed(*switch) for switch in to_close_again.get(branch, ()))
        sentences = [done, switches and f"Then close again: {switches}", needs.get(branch)]
        row = OrderRepair(f"by {time}", wording.station(*branch), ". ".join(filter(None, sentences)))
        by_period.setdefault(period, []).append(row)

    for repair in sorted(record.repairs, key=lambda repair: repair.end_minute):
        done = f"Confirm that crew {repair.crew} has repaired {wording.placed(*repair.branch)}, and is clear of it"
        add(repair.available_from, timetable.at_minute(repair.end_minute), repair.branch, done)
    for one in isolated:
        if one.to_close_again and one.damaged not in needs:
            done = f"Confirm that {wording.placed(*one.damaged)} is repaired, and that all are clear of it"
            add(one.sound_from, timetable.at(one.sound_from), one.damaged, done)
    return by_period


def _need_of(record: Record, repair: Repair, useful: set[Element]) -> str:
    if (period := first_live(record, repair)) is None:
        return "No step needs it"
    return f"Period {period} {'needs it' if repair.branch in useful else 'energises it, with no load'}"


def _jobs(
    record: Record, repairs: list[Repair], needs: dict[Element, str], wording: Wording, timetable: Timetable
) -> Checklist:
    """Return the checklist of one crew's jobs."""
    crew, items = repairs[0].crew, []
    for repair in repairs:
        begins = "Under way" if repair.start_minute < 0 else timetable.at_minute(repair.start_minute)
        remark = f"{begins} to {timetable.at_minute(repair.end_minute)}. {needs[repair.branch]}"
        items.append(OrderItem(wording.station(*repair.branch), f"Repair {wording.placed(*repair.branch)}", remark))
    places = [one.place for one in record.crews if one.number == crew and one.place not in (None, repairs[0].branch)]
    sets_out = (
        f"It sets out from {wording.name(*places[0])}." if places and places[0] else "It starts at its first job."
    )
    return Checklist(f"Crew {crew}: {counted(len(items), 'job')}", sets_out, items)


def _periods(
    record: Record, steps: list[OrderStep], repairs: dict[int, list[OrderRepair]], timetable: Timetable
) -> Iterator[OrderPeriod]:
    by_period = {period: list(own) for period, own in groupby(steps, lambda step: int(step.action.period))}
    if 0 in by_period:
        yield OrderPeriod(0, f"Period 0, by {timetable.dated(1)}", "", by_period[0])
    for is_busy, run in groupby(
        record.periods.itertuples(), lambda row: row.period in by_period or row.period in repairs
    ):
        rows = list(run)
        if is_busy:
            for row in rows:
                served = f"ends with {part_of(row.served_mw, row.demand_mw, 'MW')} served"
                served += f"; {counted(row.violations, 'VIOLATION', 'VIOLATIONS')}" if row.violations else ""
                heading = f"Period {row.period}, from {timetable.dated(row.period)}"
                yield OrderPeriod(
                    row.period, heading, served, by_period.get(row.period, []), repairs.get(row.period, [])
                )
        else:
            first, last = rows[0].period, rows[-1].period
            span = f"Period {first}" if first == last else f"Periods {first} to {last}"
            yield OrderPeriod(first, f"{span}, from {timetable.dated(first)}", "nothing to do", [])


def _isolation(record: Record, isolation: Isolation, wording: Wording, timetable: Timetable) -> Checklist:
    remarks = ["The plan does without it."]
    if isolation.sound_from <= len(record.periods):
        remarks = [f"The plan may use it from period {isolation.sound_from} ({timetable.dated(isolation.sound_from)})."]
    if not isolation.points:
        remarks.append("No switch or source is connected to it.")
    if isolation.live_buses:
        buses = [("bus", bus) for bus in isolation.live_buses]
        remarks.append(wording.name.sentence(buses, "These points also cut off {}, which the plan has live."))
    items = [_isolation_item(point, isolation, wording) for point in isolation.points]
    return Checklist(f"Damaged: {wording.placed(*isolation.damaged)}", " ".join(remarks), items)


def _isolation_item(point: IsolationPoint, isolation: Isolation, wording: Wording) -> OrderItem:
    station, placed = wording.name("bus", point.bus), wording.placed(*point.element)
    if point.state == "source":
        return OrderItem(station, f"Disconnect {placed}", "No switch parts it from the damage")
    if point.state == "no switch":
        instruction = f"Make sure that {wording.name(*point.element)} is disconnected at {station}"
        return OrderItem(station, instruction, "The net has no switch here")
    if point.state == "closed" and point.is_stuck:
        return OrderItem(station, f"Cannot be opened: {placed}", "STUCK closed: the next ones count", False)
    if point.state == "closed":
        afterwards = "; close it again after the repair" * (point.element in isolation.to_close_again)
        return OrderItem(station, f"Open {placed}", f"STILL TO OPEN{afterwards}")
    if point.opened_in_step in isolation.late_steps:
        return OrderItem(
            station, f"Open {placed}", f"STILL TO OPEN: the crew starts before step {point.opened_in_step}"
        )
    if point.opened_in_step is not None:
        remark = f"Open from step {point.opened_in_step}"
    else:
        remark = "Stuck open" if point.is_stuck else "Opened by protection" if point.has_tripped else "Open already"
    return OrderItem(station, f"Confirm open: {placed}", remark)
