"""The protection screen: each overcurrent relay must still pick up for the weakest fault in its zone.

A zone is what lies between the switches that have a `pickup_ka`. Each of those that feeds it must trip.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graphs import components
from ..text import number
from .fault_currents import FaultCurrents, NoFaultCurrents
from .rated_ratios import relative_levels
from .rows import ScreenRow, not_checked
from .subject import Connection, Subject

CHECK = "protection reach"


class _Feed(NamedTuple):
    """A protected switch, and a zone into which a source feeds through it."""

    switch: int  # its piece
    points: Array  # of the zone
    is_alone: bool  # the switch carries all of a fault's current, by one ratio, as nothing else feeds the zone
    ratio: Array  # [point], the switch's current over that into a fault there, if it is alone


def protection(subject: Subject) -> Iterator[ScreenRow]:
    return subject.in_each_period(_Reach(subject).rows)


class _Reach:
    def __init__(self, subject: Subject) -> None:
        self.subject, self.pieces = subject, subject.pieces
        self.pickup_ka = np.full(len(self.pieces), np.nan)
        self.pickup_ka[subject.circuit.switch_piece] = subject.reader.at_least("switch", "pickup_ka", 0, np.nan)
        self.is_protected = np.isfinite(self.pickup_ka)
        self.currents = FaultCurrents(subject, np.flatnonzero(self.is_protected))

    def rows(self, state: Connection) -> Iterator[ScreenRow]:
        subject, tail = self.subject, self.pieces.from_point
        zone, sources = subject.parts(state.is_on & ~self.is_protected), state.is_running & self.currents.counts
        feeds = list(self._feeds(state, zone, sources))
        yield from self._unprotected(state, zone)
        piece_island, unit_island = state.island[tail], state.island[subject.units.bus]
        lacking = {
            island: self.currents.lacking(state.is_on & (piece_island == island), sources & (unit_island == island))
            for island in {int(piece_island[feed.switch]) for feed in feeds}
        }
        is_known = np.isin(state.island, [island for island in lacking if not lacking[island]])
        if known := [feed for feed in feeds if is_known[tail[feed.switch]]]:
            self.currents.connect(is_known, state.is_on & is_known[tail], sources & is_known[subject.units.bus])
            try:
                yield from [self._judged(state, feed, currents) for feed, currents in self._currents_of(known)]
            except NoFaultCurrents as error:
                yield from (self._row(state, feed)._replace(detail=f"not checked: {error}") for feed in known)
        for feed in feeds:
            if wanted := lacking[int(piece_island[feed.switch])]:
                yield self._row(state, feed)._replace(detail=not_checked(wanted))

    def _feeds(self, state: Connection, zone: Array, sources: Array) -> Iterator[_Feed]:
        switches = np.flatnonzero(state.is_on & self.is_protected)
        ends = zone[self.pieces.from_point[switches]], zone[self.pieces.to_point[switches]]
        with_a_source = zone[self.subject.units.bus[sources]]
        can_have_a_fault = self.subject.circuit.points.bus >= 0  # all but the star points
        kv = self.currents.kv
        level = relative_levels(self.subject, state.is_on & ~self.is_protected, kv)
        for label in np.unique(ends).tolist():
            elsewhere = (ends[0] != label) & (ends[1] != label)
            part = components(len(zone), ends[0][elsewhere], ends[1][elsewhere])
            other_side = np.where(ends[0] == label, ends[1], ends[0])
            is_fed = np.isin(part[other_side], part[with_a_source]) & (other_side != label)
            feeding, points = switches[is_fed & ~elsewhere], np.flatnonzero((zone == label) & can_have_a_fault)
            is_alone = len(feeding) == 1 and label not in with_a_source and not np.isnan(level[points]).any()
            for switch in feeding.tolist():
                tail, head = self.pieces.from_point[switch], self.pieces.to_point[switch]
                at_the_switch = kv[tail] * level[tail if zone[tail] == label else head]
                yield _Feed(switch, points, is_alone, kv[points] * level[points] / at_the_switch)

    def _unprotected(self, state: Connection, zone: Array) -> Iterator[ScreenRow]:
        """Yield a row for each black-start unit that feeds a branch with no protected switch in between."""
        subject, units = self.subject, self.subject.units
        branches = state.is_on & (self.pieces.table != "switch")
        has_a_branch = np.isin(zone[units.bus], zone[self.pieces.from_point[branches]])
        exposed = np.flatnonzero(state.is_running & subject.is_black_start & has_a_branch)
        for unit in exposed.tolist():
            name = subject.namer(*subject.unit(unit))
            wanted = f"pickup_ka for a switch between {name} and the branches that it feeds"
            yield ScreenRow(0, int(state.island[units.bus[unit]]), CHECK, subject.unit(unit), None, not_checked(wanted))

    def _currents_of(self, feeds: list[_Feed]) -> Iterator[tuple[_Feed, Array]]:
        """Yield each feed with the kA through its switch, for a fault at each point of its zone."""
        if alone := [feed for feed in feeds if feed.is_alone]:
            points, into_fault = np.concatenate([feed.points for feed in alone]), np.zeros(self.subject.n_points)
            into_fault[points] = self.currents.at(points)
            for feed in alone:
                yield feed, into_fault[feed.points] * feed.ratio
        if shared := [feed for feed in feeds if not feed.is_alone]:
            points = np.unique(np.concatenate([feed.points for feed in shared]))
            switches = np.unique([feed.switch for feed in shared])
            through = self.currents.through(switches, points)
            for feed in shared:
                yield feed, through[np.searchsorted(switches, feed.switch), np.searchsorted(points, feed.points)]

    def _row(self, state: Connection, feed: _Feed) -> ScreenRow:
        island, element = int(state.island[feed.points[0]]), self.subject.element(feed.switch)
        return ScreenRow(0, island, CHECK, element, None, "", limit=float(self.pickup_ka[feed.switch]))

    def _judged(self, state: Connection, feed: _Feed, currents: Array) -> ScreenRow:
        subject, row, least = self.subject, self._row(state, feed), float(currents.min())
        worst = int(feed.points[np.argmin(currents)])
        place = f"{'at' if worst < subject.circuit.n_buses else 'next to'} {subject.namer(*subject.bus_at(worst))}"
        detail = f"a two-phase fault {place} draws {number(1000 * least, 3)} A through it"
        in_island = state.is_running & self.currents.counts & (state.island[subject.units.bus] == row.island)
        if len(without_k := np.flatnonzero(in_island & self.currents.is_converter & np.isnan(self.currents.k))):
            inverters = subject.named(map(subject.unit, without_k.tolist()))
            detail += f", with {inverters} at the rated current for want of k"
        return row._replace(passed=least >= row.limit, value=least, detail=detail)
