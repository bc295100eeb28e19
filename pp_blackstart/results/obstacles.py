"""What keeps every plan off a way through the net: damage, switches that cannot be operated, and missing phases.

A *block* is a group of points that no usable switch parts, so it is energised as a whole. A *fault* is a branch or a
bus that may not be energised in the last period. It spoils the whole of its block.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..adapter.columns import ColumnReader
from ..adapter.names import Element
from ..core.arrays import Array
from ..core.graphs import components
from ..core.grid import NEVER
from ..stages.states import Stages
from ..text import number
from .remedies import NO_SWITCH, Cause, with_column

# How hard an obstacle is to get rid of. Of all the ways to a load, the one with the least sum is explained.
SETTING, DELAY, MISSING_PHASE, STUCK, DAMAGE, OUT_OF_SERVICE = 1, 10, 300, 500, 1000, 2500


class _Fault(NamedTuple):
    element: Element
    state: str  # such as "is damaged"
    column: str
    severity: int

    @property
    def reason(self) -> str:
        return "out of periods" if self.severity == DELAY else "no path"


class Obstacles:
    def __init__(self, stages: Stages) -> None:
        case, gear = stages.case, stages.case.grid.switchgear
        self.case, self.pieces, self.reader = case, case.circuit.pieces, ColumnReader(case.net)
        self._budget, size = int(case.grid.budget.max()), len(case.circuit.points)
        tail, head, closed = self.pieces.from_point, self.pieces.to_point, stages.piece_closed[-1]
        self.stays_closed = self.pieces.is_rigid | case.merging.follows  # [piece], bool
        self._is_too_hard = np.zeros(len(closed), dtype=bool)  # to operate it takes more than any period's budget
        if gear:
            cost = np.where(closed, gear.opening_cost, gear.closing_cost)
            self._is_too_hard = np.isfinite(gear.effort) & (cost > self._budget)
            self.stays_closed = self.stays_closed | (closed & self._is_too_hard)
        self.block = components(size, tail[self.stays_closed], head[self.stays_closed])
        self._is_held = self.stays_closed & (self.pieces.table == "switch") & ~case.merging.follows
        has_no_switch = self.stays_closed & ~self._is_held
        self._section = components(size, tail[has_no_switch], head[has_no_switch])

        unavailable = np.flatnonzero(self.pieces.available_from > case.grid.n_periods).tolist()
        self._piece_faults = {piece: self._fault_of_piece(piece) for piece in unavailable}
        self.point_faults = dict(self._faults_of_points())
        self._spoiled: dict[int, dict[_Fault, int]] = {}  # by block: its faults, each with a point at which it lies
        inside = [(tail[piece], fault) for piece, fault in self._piece_faults.items() if self.stays_closed[piece]]
        for point, fault in [*inside, *self.point_faults.items()]:
            self._spoiled.setdefault(self.block[point], {})[fault] = point
        self._lacks_a_phase = self._find_missing_phases()

    def severities(self) -> tuple[Array, Array]:
        """Return the severity of passing each piece, as [piece, 2] with forward first, and of entering each block."""
        of_pieces, of_blocks = DELAY * (self._is_too_hard & ~self.stays_closed), np.zeros(len(self.block), dtype=int)
        for piece, fault in self._piece_faults.items():
            of_pieces[piece] += fault.severity
        for block, faults in self._spoiled.items():
            of_blocks[block] = sum(fault.severity for fault in faults)
        return of_pieces[:, None] + MISSING_PHASE * self._lacks_a_phase, of_blocks

    def on_the_way(self, points: Sequence[int], pieces: Sequence[int]) -> list[Cause]:
        """Name all obstacles on a way. `points` go from the load to the supply, and `pieces` lie between them."""
        passed = [self._piece_faults.get(piece) for piece in pieces] + [self.point_faults.get(at) for at in points]
        causes = [self._in_the_way(fault) for fault in passed if fault]
        sections = self._section[list(points)].tolist()
        for block in dict.fromkeys(self.block[list(points)].tolist()):
            for fault, point in self._spoiled.get(block, {}).items():
                if fault not in passed:
                    causes += self._beside_the_way(fault, self._section[point], sections)
        for piece, fed in zip(pieces, points, strict=False):
            if self._is_too_hard[piece] and not self.stays_closed[piece]:
                causes.append(self._cannot_be_operated(piece))
            if self._lacks_a_phase[piece, int(self.pieces.from_point[piece] == fed)]:
                cause = f"the way over {self._name(piece)} lacks a phase of what it would energise"
                causes.append(Cause("no path", with_column(cause, "phases")))
        return sorted(dict.fromkeys(causes), key=lambda cause: cause.reason != "no path")

    def held_closed(self, points: Array) -> list[Cause]:
        """Name a switch among these points that would part them, if it could be opened."""
        held = np.flatnonzero(self._is_held)
        return [self._cannot_be_operated(piece) for piece in held[np.isin(self.pieces.from_point[held], points)][:1]]

    def _in_the_way(self, fault: _Fault) -> Cause:
        name = self.reader.namer(*fault.element)
        cause = f"damage to {name} blocks the way" if fault.column == "damaged" else f"{name} {fault.state}"
        return Cause(fault.reason, with_column(cause, fault.column))

    def _beside_the_way(self, fault: _Fault, section: int, sections: list[int]) -> list[Cause]:
        """Say why a fault cannot be cut off from a way that passes these `sections`, the load's own first."""
        what = f"{self.reader.namer(*fault.element)}, which {fault.state}"
        if section in sections:
            cause = f"{NO_SWITCH} {'it' if section == sections[0] else 'the way there'} from {what}"
            return [Cause(fault.reason, with_column(cause, fault.column))]
        held = np.flatnonzero(self._is_held)
        ends = self._section[[self.pieces.from_point[held], self.pieces.to_point[held]]]
        around = (ends == section).any(axis=0)
        nearest = around & np.isin(ends, sections).any(axis=0)
        cut_off = f", so that {what}, cannot be cut off"
        return [self._cannot_be_operated(piece, cut_off) for piece in held[nearest if nearest.any() else around]]

    def _cannot_be_operated(self, piece: int, consequence: str = "") -> Cause:
        effort = self.case.circuit.piece_effort[piece]
        reason, state = "no path", "is stuck closed"
        if np.isfinite(effort):
            reason = "out of periods"
            state = f"has an effort of {number(effort)}, above the budget of {self._budget} in a period"
        return Cause(reason, with_column(f"{self._name(piece)} {state}{consequence}", "effort"))

    def _element(self, piece: int) -> Element:
        table = str(self.pieces.table[piece])
        return table, int(self.case.net[table].index[self.pieces.row[piece]])

    def _name(self, piece: int) -> str:
        return self.reader.namer(*self._element(piece))

    def _fault_of_piece(self, piece: int) -> _Fault:
        circuit, options, element = self.case.circuit, self.case.options, self._element(piece)
        stuck = np.flatnonzero(
            (circuit.switch_piece == piece) & np.isinf(circuit.switch_effort) & ~circuit.switch_closed
        )
        if (first := self.pieces.available_from[piece]) < NEVER:
            state = f"is not repaired until period {first}"
            return _Fault(element, state, "available_from" if options.crews is None else "crews", DELAY)
        if self.reader.number(element[0], "available_from", 1)[self.pieces.row[piece]] >= NEVER:
            return _Fault(element, "is damaged", "damaged", DAMAGE)
        if len(stuck):
            return _Fault(("switch", int(self.case.net.switch.index[stuck[0]])), "is stuck open", "effort", STUCK)
        state = "is out of service" + ("" if options.is_local else " and counts as damaged")
        return _Fault(element, state, "in_service", OUT_OF_SERVICE)

    def _faults_of_points(self) -> Iterator[tuple[int, _Fault]]:
        case, points, nodes = self.case, self.case.circuit.points, self.case.grid.nodes
        damaged = (case.options.damaged or {}).get("bus", ())
        has_no_band = (nodes.v_min > nodes.v_max)[case.merging.node]
        for point in np.flatnonzero((points.available_from >= NEVER) | has_no_band).tolist():
            bus = "bus", int(case.net.bus.index[points.bus[point]])
            if bus[1] in damaged:
                yield point, _Fault(bus, "is damaged", "damaged", DAMAGE)
            elif points.available_from[point] >= NEVER:
                yield point, _Fault(bus, "is out of service", "in_service", OUT_OF_SERVICE)
            else:
                yield point, _Fault(bus, "is on a busbar whose voltage limits do not overlap", "min_vm_pu", DAMAGE)

    def _find_missing_phases(self) -> Array:
        """Say for each piece and direction whether it lacks a phase of what it would energise."""
        grid, link = self.case.grid, self.case.merging.link
        lacks = np.zeros((len(link), 2), dtype=bool)
        if grid.phases:
            own = np.flatnonzero((link >= 0) & ~self.stays_closed)
            is_turned = grid.links.from_node[link[own]] != self.case.merging.node[self.pieces.from_point[own]]
            feeds = grid.phases.feeds[link[own]]
            lacks[own] = ~np.where(is_turned[:, None], feeds[:, ::-1], feeds)
        return lacks
