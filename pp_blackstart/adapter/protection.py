"""What protection does about damage in a live network, before anybody has operated a switch."""

import numpy as np

from ..core.arrays import Array
from ..core.graphs import components
from .circuit import Circuit


class Protection:
    """Opens the nearest breaker on each path from a source to a fault, or the nearest switch if there is no breaker.

    A *zone* is bounded by breakers, and a *section* by switches of any kind. A source in a faulted section is `lost`.
    """

    def __init__(self, circuit: Circuit, closed: Array, sources: Array) -> None:
        self.circuit, self.pieces, self.closed = circuit, circuit.pieces, closed
        self.is_source = np.isin(np.arange(len(circuit.points)), sources)
        self.can_open = closed & np.isfinite(circuit.piece_effort)
        self.is_breaker = self.can_open & circuit.piece_is_breaker
        self.section, self.zone = self._parts(closed & ~self.can_open), self._parts(closed & ~self.is_breaker)
        self.tripped = np.zeros(len(closed), dtype=bool)
        self.lost = np.zeros(len(circuit.points), dtype=bool)

    def clear(self, faulted_points: Array, faulted_pieces: Array) -> None:
        pieces = self.pieces
        for piece in faulted_pieces[self.closed[faulted_pieces]].tolist():
            point = pieces.from_point[piece]
            has_no_breaker = self.is_source[self.zone == self.zone[point]].any()
            if self.can_open[piece] and (self.is_breaker[piece] or has_no_breaker):  # a branch that is its own switch
                self.tripped[piece] = self._is_fed(self.closed)[point]
            else:
                self._clear_section(point, by_breakers_only=bool(self.can_open[piece]))
        for point in faulted_points.tolist():
            self._clear_section(point, by_breakers_only=False)

    def _clear_section(self, point: int, by_breakers_only: bool) -> None:
        closed, zone = self.closed, self.zone
        if not by_breakers_only and self.is_source[zone == zone[point]].any():
            section = self.section == self.section[point]
            self.lost |= section & self.is_source
            nearest = self._feeding(section, closed & ~self.is_breaker)
            self.tripped |= nearest
            closed = closed & ~nearest
            zone = self._parts(closed & ~self.is_breaker)
        self.tripped |= self._feeding(zone == zone[point], closed)

    def _feeding(self, area: Array, closed: Array) -> Array:
        """Mark the pieces on the border of an area through which a source outside feeds it."""
        tail, head = self.pieces.from_point, self.pieces.to_point
        is_fed = self._is_fed(closed & ~area[tail] & ~area[head]) & ~area
        return closed & ((area[tail] & is_fed[head]) | (area[head] & is_fed[tail]))

    def _is_fed(self, closed: Array) -> Array:
        return self.circuit.live_points(closed, np.flatnonzero(self.is_source))

    def _parts(self, joined: Array) -> Array:
        return components(len(self.is_source), self.pieces.from_point[joined], self.pieces.to_point[joined])
