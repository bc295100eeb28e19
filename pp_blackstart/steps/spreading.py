"""What becomes of the slacks from one stage to the next, and the order in which closings spread out from them."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

from ..adapter.case import Case
from ..core.arrays import Array
from ..stages.states import Stages


class Closing(NamedTuple):
    piece: int
    point: int  # the live end from which it is closed
    other: int  # its other end
    energises: bool  # that end is dead until then
    synchronises: bool  # that end is in another island


class SlackChanges:
    """What becomes of the units that hold a voltage, from the period before to this one. Each array is [unit], bool."""

    def __init__(self, planned: Stages, period: int) -> None:
        case, slack = planned.case, planned.slack
        self.planned, self.period, self.bus = planned, period, case.unit_rows.bus
        held, is_live = slack[period - 1] & (period > 0), planned.point_live[period, self.bus]
        self.gives_up = held & ~slack[period] & is_live & case.rules.may_join_islands  # its island is joined to another
        self.goes_on = (held & slack[period]) | self.gives_up  # its island stays live
        self.is_lost = held & ~self.goes_on
        self.takes_over = slack[period] & ~held & self._is_reached_without_synchronising()  # from a live island
        self.starts = slack[period] & ~held & ~self.takes_over

    def _is_reached_without_synchronising(self) -> Array:
        """Where load may be interrupted, a unit that stops need not reach out first: its island is taken over dead."""
        if not self.gives_up.any():
            return self.gives_up
        rules, (before, now) = self.planned.case.rules, self.planned.piece_closed[[self.period - 1, self.period]]
        reaches_out = self.gives_up & (self.planned.dispatch.started[self.period] | (not rules.may_interrupt))
        has_its_bus = self._is_joined_to(self.gives_up, now & before)
        return has_its_bus | self._is_joined_to(reaches_out, now & (before | ~rules.can_synchronise))

    def _is_joined_to(self, units: Array, closed: Array) -> Array:
        return self.planned.case.circuit.live_points(closed, self.bus[units])[self.bus]


def in_order_of_supply(case: Case, new: Array, block: Array, fed_by: Array) -> Iterator[Closing]:
    """Put the `new` pieces in order by a breadth-first search from what is live.

    Pieces that can synchronise wait for the others, so that two islands meet at one of them. `block` labels the points
    that come alive together, and `fed_by` gives for each block the unit that feeds it already, or -1.
    """
    pieces, units, waits = case.circuit.pieces, case.grid.units, case.rules.can_synchronise
    around: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
    for piece, a, b in zip(new.tolist(), pieces.from_point[new].tolist(), pieces.to_point[new].tolist(), strict=True):
        around[block[a]].append((piece, a, b))
        around[block[b]].append((piece, b, a))
    fed_by, done = fed_by.copy(), set()
    at_once: deque[tuple[int, int, int]] = deque()
    later: deque[tuple[int, int, int]] = deque()

    def reach(one: int) -> None:
        for way in around[one]:
            (later if waits[way[0]] else at_once).append(way)

    for one in sorted(one for one in around if fed_by[one] >= 0):
        reach(one)
    while at_once or later:
        piece, point, other = (at_once or later).popleft()
        if piece in done:
            continue
        done.add(piece)
        near, far = fed_by[block[point]], fed_by[block[other]]
        runs_meshed = far == near or not case.rules.may_join_islands or units.is_grid[[near, far]].all()
        yield Closing(piece, point, other, energises=far < 0, synchronises=far >= 0 and not runs_meshed)
        if far < 0:
            fed_by[block[other]] = near
            reach(block[other])
        elif not runs_meshed:
            fed_by[fed_by == far] = near
