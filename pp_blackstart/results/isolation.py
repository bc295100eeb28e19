"""Where a damaged element must be parted from the rest of the net before anyone can work on it."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..adapter.columns import ColumnReader
from ..adapter.elements import BRANCH_ENDS, SWITCHED_TABLES, UNIT_TABLES
from ..adapter.names import Element
from ..adapter.network_columns import switch_efforts
from .damaged import sound_from
from .record import Record

PointState = Literal["open", "closed", "no switch", "source"]


@dataclass(frozen=True)
class IsolationPoint:
    element: Element  # a switch, a branch that has none at `bus`, or a source on the damaged side of the switches
    bus: int
    state: PointState  # as the plan leaves it, while the damage lasts
    is_stuck: bool = False
    opened_in_step: int | None = None
    has_tripped: bool = False
    is_relied_on: bool = False  # the plan has it closed, so no step would close it after the repair


@dataclass(frozen=True)
class Isolation:
    damaged: Element
    sound_from: int  # the first period in which it is repaired, or NEVER
    points: list[IsolationPoint]
    buses: list[int]  # those that lie between the points
    live_buses: list[int]  # those of them that the plan has live while the damage lasts
    late_steps: frozenset[int]  # the openings that come after a crew has started on it
    to_close_again: tuple[Element, ...] = ()  # the switches to close once it is repaired


@dataclass(frozen=True)
class _Joint:
    """Where a bus meets a branch, or another bus. Its switches are in series, and there may be none."""

    bus: Element
    other: Element
    switches: tuple[int, ...]

    def beyond(self, side: Element) -> Element:
        return self.other if side == self.bus else self.bus


def isolations(record: Record) -> list[Isolation]:
    damaged = [
        ((table, int(record.net[table].index[row])), int(periods[row]))
        for table, periods in sound_from(record).items()
        for row in np.flatnonzero(periods > 1)
    ]
    if not damaged:
        return []
    finder = _PointFinder(record, {element for element, _ in damaged})
    return _with_closings([finder.around(element, period) for element, period in damaged], len(record.periods))


def _with_closings(found: list[Isolation], n_periods: int) -> list[Isolation]:
    """Fill in `to_close_again`. A switch that isolates several elements stays open until the last is repaired."""
    in_turn = sorted(found, key=lambda isolation: isolation.sound_from)
    last_for = {point.element: isolation for isolation in in_turn for point in isolation.points}

    def closings(one: Isolation) -> tuple[Element, ...]:
        return tuple(point.element for point in one.points if point.is_relied_on and last_for[point.element] is one)

    return [replace(one, to_close_again=closings(one)) if one.sound_from <= n_periods else one for one in found]


class _PointFinder:
    def __init__(self, record: Record, damaged: set[Element]) -> None:
        self.record, self.net = record, record.net
        self.reader = ColumnReader(record.damaged_net)
        self.stuck = set(self.net.switch.index[np.isinf(switch_efforts(self.reader))])
        self.closed, self.live = record.over_time("switch", "closed") > 0, record.over_time("bus", "live") > 0
        self.saved_closed = self.reader.flag("switch", "closed", True)
        self.openings = record.actions.query("action == 'open' and element_type == 'switch'")
        # A plan that counts lines takes each to be its own switch, so the ends of a damaged one may be live.
        self.branches_are_switches = not record.options.real_switches or self.net.switch.empty
        self.out_of_use = {
            (table, int(index))
            for table in BRANCH_ENDS
            for index in self.net[table].index[~self.reader.in_service(table)]
            if record.options.is_local and (table, index) not in damaged
        }
        self.joints: dict[Element, list[_Joint]] = defaultdict(list)
        for joint in self._all_joints():
            self.joints[joint.bus].append(joint)
            self.joints[joint.other].append(joint)

    def _all_joints(self) -> Iterator[_Joint]:
        switches, at_ends = self.net.switch, defaultdict(list)
        for index, bus, kind, element in zip(switches.index, switches.bus, switches.et, switches.element, strict=True):
            sides = ("bus", int(bus)), (SWITCHED_TABLES[kind], int(element))
            if kind == "b":
                yield _Joint(*sides, (int(index),))
            else:
                at_ends[sides].append(int(index))
        for table, ends in BRANCH_ENDS.items():
            for end in ends:
                for index, bus in self.net[table][end].items():
                    sides = ("bus", int(bus)), (table, int(index))
                    yield _Joint(*sides, tuple(at_ends[sides]))

    def around(self, damaged: Element, first_sound: int) -> Isolation:
        """Search breadth first from the damage, until every direction ends at something that is or can be opened."""
        period = min(first_sound - 1, len(self.record.periods))
        inside, waiting = {damaged}, deque([damaged])
        met: dict[_Joint, IsolationPoint] = {}
        while waiting:
            side = waiting.popleft()
            for joint in self.joints[side]:
                if point := self._point(joint, period):
                    met[joint] = point
                if (point is None or _is_stuck_closed(point)) and joint.beyond(side) not in inside:
                    inside.add(joint.beyond(side))
                    waiting.append(joint.beyond(side))
        # A switch that is reached from both sides parts nothing.
        points = [point for joint, point in met.items() if _is_stuck_closed(point) or {joint.bus, joint.other} - inside]
        buses = sorted(index for table, index in inside if table == "bus")
        live_buses = [bus for bus in buses if self.live[1 : period + 1, self.net.bus.index.get_loc(bus)].any()]
        points += self._sources(buses)
        return Isolation(damaged, first_sound, points, buses, live_buses, self._late_steps(damaged))

    def _late_steps(self, damaged: Element) -> frozenset[int]:
        work_starts = min((job.start_minute for job in self.record.repairs if job.branch == damaged), default=np.inf)
        minute = (self.openings.period - 1) * self.record.options.period_minutes
        return frozenset(self.openings.step[minute > work_starts].tolist())

    def _point(self, joint: _Joint, period: int) -> IsolationPoint | None:
        if joint.switches:
            points = [self._switch_point(switch, joint.bus[1], period) for switch in joint.switches]
            return min(points, key=lambda point: (point.state != "open", point.is_stuck))
        if self.branches_are_switches or joint.other in self.out_of_use:
            return IsolationPoint(joint.other, joint.bus[1], "no switch")
        return None

    def _switch_point(self, switch: int, bus: int, period: int) -> IsolationPoint:
        element, row, options = ("switch", switch), self.net.switch.index.get_loc(switch), self.record.options
        was_closed = bool(self.saved_closed[row])
        if switch in self.stuck:
            return IsolationPoint(element, bus, "closed" if was_closed else "open", is_stuck=True)
        if self.closed[period, row]:
            return IsolationPoint(element, bus, "closed", is_relied_on=not self.branches_are_switches)
        steps = self.openings.step[(self.openings.element == switch) & (self.openings.period <= period)]
        if len(steps):
            return IsolationPoint(element, bus, "open", opened_in_step=int(steps.iloc[-1]))
        if was_closed and not (options.is_local and options.real_switches):
            # The stages show the switches of a dark branch as open, although no step has opened them.
            return IsolationPoint(element, bus, "closed")
        return IsolationPoint(element, bus, "open", has_tripped=was_closed)

    def _sources(self, buses: list[int]) -> Iterator[IsolationPoint]:
        for table in filter(self.reader.size, UNIT_TABLES):
            at = self.net[table].bus
            for index, bus in at[at.isin(buses) & self.reader.in_service(table)].items():
                yield IsolationPoint((table, int(index)), int(bus), "source")


def _is_stuck_closed(point: IsolationPoint) -> bool:
    return point.is_stuck and point.state == "closed"
