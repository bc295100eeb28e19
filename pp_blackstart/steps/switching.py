"""The switching that leads from one planned stage to the next, with each closing after those that make its bus live.

The two planners' stages differ in what they can ask for, so each has a class here that turns them into operations.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array, total_at
from ..core.graphs import components
from ..network.operations import BlackStart, Close, Open, Operation, Stop, Synchronise, TakeOver, UnitOperation
from ..stages.planned import borders_live
from ..stages.states import Stages
from .dispatching import Move, on_unit, switched_on
from .spreading import Closing, SlackChanges, in_order_of_supply


@dataclass
class SwitchingWork:
    """The switching of one period, sorted by when it may be done."""

    first: list[Operation] = field(default_factory=list)  # what isolates damage, or is done while all is dark
    in_the_dark: list[Open] = field(default_factory=list)  # openings that mark an island off before it comes alive
    openings: list[Open] = field(default_factory=list)  # in live islands
    closings: list[Move] = field(default_factory=list)  # and black starts, each with the openings that it needs
    last: list[Operation] = field(default_factory=list)  # what prepares a later period
    by_island: bool = True  # whether the islands are restored in the order of their slacks, or else of their value


def switching_work(planned: Stages, period: int) -> SwitchingWork:
    return (_FromSavedState if planned.case.grid.switchgear else _BuildingUp)(planned, period).work()


def closing_verb(table: str) -> str:
    return "close" if table == "switch" else "energise"


def _on_units(kind: type[UnitOperation], planned: Stages, chosen: Array) -> list[Operation]:
    return [on_unit(kind, planned.case, unit) for unit in np.flatnonzero(chosen).tolist()]


def _as_synchronising(close: Close) -> Synchronise:
    return Synchronise(**{**vars(close), "verb": "synchronise"})


class _BuildingUp:
    """Under `lines_per_period` and `switches_per_period`, the network starts off, and what goes on stays on."""

    def __init__(self, planned: Stages, period: int) -> None:
        self.planned, self.period, self.circuit = planned, period, planned.case.circuit
        self.pieces, self.real_switches = self.circuit.pieces, planned.case.options.real_switches
        self.closed_before = planned.switch_closed[period - 1] if period else self.circuit.switch_closed
        self.slacks = SlackChanges(planned, period)

    def work(self) -> SwitchingWork:
        planned, slacks = self.planned, self.slacks
        work = SwitchingWork(first=[*_on_units(Stop, planned, slacks.is_lost), *self._openings()])
        if self.period or not planned.case.resumed:
            starts = _on_units(BlackStart, planned, slacks.starts)
            take_overs = _on_units(TakeOver, planned, slacks.takes_over)
            work.closings = [*zip(starts), *self._closings(), *zip(take_overs)]
        return work

    def _openings(self) -> Iterator[Open]:
        """Without real switches every branch starts off, so only bus-bus switches need opening first."""
        planned, pieces, piece, period = self.planned, self.pieces, self.circuit.switch_piece, self.period
        opened = self.closed_before & ~planned.switch_closed[period]
        if not self.real_switches:
            opened &= (pieces.table[piece] == "switch") & borders_live(planned)[piece]
            dropped = switched_on(~planned.piece_on, period) & (pieces.table != "switch") & (period > 0)
            for table, row in pieces.rows_of(dropped):
                yield Open(table=table, row=row, pieces=self._pieces_of(table, row))
        for switch in np.flatnonzero(opened).tolist():
            yield Open(table="switch", row=switch, pieces=(int(piece[switch]),), switches=(switch,))

    def _closings(self) -> Iterator[Move]:
        planned, period, slacks = self.planned, self.period, self.slacks
        new, fed_by = np.flatnonzero(switched_on(planned.piece_on, period)), np.full(len(self.circuit.points), -1)
        if period:
            before = planned.island[period - 1]
            fed_by = np.where(np.append(slacks.goes_on, False)[before], before, -1)
        fed_by[slacks.bus[slacks.starts]] = np.flatnonzero(slacks.starts)
        for closing in in_order_of_supply(planned.case, new, np.arange(len(fed_by)), fed_by):
            move = list(self._energising(closing))
            if move and closing.synchronises and isinstance(move[-1], Close):
                move[-1] = _as_synchronising(move[-1])
            if move:
                yield tuple(move)

    def _energising(self, closing: Closing) -> Iterator[Operation]:
        """Without real switches, energising a branch closes its switches too, but for those that were just opened."""
        planned, circuit, pieces = self.planned, self.circuit, self.pieces
        piece, point, other = closing.piece, closing.point, closing.other
        table, row = str(pieces.table[piece]), int(pieces.row[piece])
        if not self.real_switches and table == "trafo3w":
            star = max(point, other)
            if other == star and closing.energises:
                yield from self._energising_a_star(row, point)
            if not (self.period and planned.point_live[self.period - 1, star]):
                return
        if not self.real_switches and table not in ("switch", "trafo3w"):
            yield Close(verb="energise", table=table, row=row, point=point, to_point=other, pieces=(piece,))
            return
        switches = np.flatnonzero((circuit.switch_piece == piece) & ~self.closed_before)
        at_far_end = circuit.switch_bus[switches] == circuit.points.bus[other]
        for count, switch in enumerate(switches[np.argsort(at_far_end, kind="stable")].tolist(), start=1):
            closes = (piece,) if count == len(switches) else ()
            yield Close(
                verb="close", table="switch", row=switch, point=point, to_point=other, pieces=closes, switches=(switch,)
            )

    def _energising_a_star(self, row: int, point: int) -> Iterator[Operation]:
        """A three-winding transformer comes on as a whole, once the switches of its spare windings are open."""
        planned, windings = self.planned, self._pieces_of("trafo3w", row)
        spare = np.isin(self.circuit.switch_piece, windings) & ~planned.switch_closed[self.period]
        for switch in np.flatnonzero(spare).tolist():
            yield Open(table="switch", row=switch, switches=(switch,))
        used = tuple(one for one in windings if planned.piece_on[self.period, one])
        yield Close(verb="energise", table="trafo3w", row=row, point=point, pieces=used)

    def _pieces_of(self, table: str, row: int) -> tuple[int, ...]:
        return tuple(np.flatnonzero((self.pieces.table == table) & (self.pieces.row == row)).tolist())


class _FromSavedState:
    """Where operations are counted, load is moved break-before-make: its old way opens before the new one closes.

    A block is a part that stays joined through the period, and so comes alive or moves as a whole.
    """

    def __init__(self, planned: Stages, period: int) -> None:
        self.planned, self.period, self.pieces = planned, period, planned.case.circuit.pieces
        earlier = max(period - 1, 0)
        self.before, self.after = planned.piece_closed[earlier], planned.piece_closed[period]
        self.slacks = SlackChanges(planned, period)
        self.was_live = np.isin(planned.island[earlier], np.flatnonzero(self.slacks.goes_on | planned.slack[period]))
        self.is_live = planned.point_live[period]
        self.stays = stays = self.before & self.after
        self.block = components(len(self.is_live), self.pieces.from_point[stays], self.pieces.to_point[stays])

    def work(self) -> SwitchingWork:
        work = SwitchingWork(first=_on_units(Stop, self.planned, self.slacks.is_lost), by_island=False)
        opened = np.flatnonzero(self.before & ~self.after)
        at_border = defaultdict(list)  # the openings, by block
        for piece, isolates in zip(opened.tolist(), self._isolates_damage()[opened].tolist(), strict=True):
            ends = int(self.pieces.from_point[piece]), int(self.pieces.to_point[piece])
            darker, livelier = sorted(ends, key=self.is_live.__getitem__)
            if isolates and not self.was_live[darker]:
                work.first.append(self._open(piece))
                continue
            if self.was_live[darker]:
                work.openings.append(self._open(piece, livelier))
            elif self.is_live[livelier]:
                work.in_the_dark.append(self._open(piece, livelier))
            else:
                work.last.append(self._open(piece, livelier))
            for end in (darker, livelier):
                at_border[self.block[end]].append(self._open(piece, end))
        work.closings = list(zip(_on_units(TakeOver, self.planned, self.slacks.takes_over)))
        for closing in self._closings():
            openings = [] if isinstance(closing, Synchronise) else at_border[self._block_fed_by(closing)]
            work.closings.append((*openings, closing))
        in_the_dark = self.after & ~self.before & ~self.is_live[self.pieces.from_point]
        work.last += [self._close(piece) for piece in np.flatnonzero(in_the_dark).tolist()]
        return work

    def _isolates_damage(self) -> Array:
        """Say for each piece whether it borders a block with damage that stays dark, or is a damaged branch itself."""
        pieces, points, block = self.pieces, self.planned.case.circuit.points, self.block
        is_damaged = pieces.available_from > self.period
        at_damage = pieces.from_point[is_damaged & self.stays], np.flatnonzero(points.available_from > self.period)
        has_damage = np.isin(block, block[np.concatenate(at_damage)])
        return is_damaged | has_damage[pieces.from_point] | has_damage[pieces.to_point]

    def _block_fed_by(self, closing: Operation) -> int:
        return int(self.block[closing.to_point if isinstance(closing, Close) else closing.point])

    def _closings(self) -> list[Operation]:
        """List the closings and the black starts. Those that bring the most value back come first."""
        planned, case, block, slacks = self.planned, self.planned.case, self.block, self.slacks
        fed_by, feeding = np.full(len(block), -1), np.flatnonzero(slacks.goes_on | slacks.starts)
        fed_by[block[slacks.bus[feeding]]] = feeding
        operations = _on_units(BlackStart, planned, slacks.starts) if self.period else []
        for closing in in_order_of_supply(case, np.flatnonzero(self.after & ~self.before), block, fed_by):
            close = self._close(closing.piece, closing.point, closing.other)
            operations.append(_as_synchronising(close) if closing.synchronises else close)
        value = case.grid.loads.value[self.period] * planned.dispatch.share[self.period]
        brings = total_at(block[case.load_rows.bus], value * ~self.was_live[case.load_rows.bus], len(block))
        return sorted(operations, key=lambda operation: -brings[self._block_fed_by(operation)])

    def _open(self, piece: int, point: int = -1) -> Open:
        table, row = str(self.pieces.table[piece]), int(self.pieces.row[piece])
        return Open(table=table, row=row, point=point, pieces=(piece,), switches=(row,) if table == "switch" else ())

    def _close(self, piece: int, point: int = -1, to_point: int = -1) -> Close:
        """Energising a branch that is its own switch closes the switches on it too."""
        table, row = str(self.pieces.table[piece]), int(self.pieces.row[piece])
        switches, verb = self.planned.case.circuit.switches_on((piece,)), closing_verb(table)
        return Close(
            verb=verb, table=table, row=row, point=point, to_point=to_point, pieces=(piece,), switches=switches
        )
