"""The switching list: what to do in each period, in an order in which every step starts from a live bus."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..ac.operation import Operation
from ..graphs import neighbours
from .elements import island_names, optional_integers

COLUMNS = [
    "period",
    "step",
    "action",
    "element_type",
    "element",
    "name",
    "from_bus",
    "to_bus",
    "island",
    "share",
    "p_mw",
    "q_mvar",
]
_CHANGE = 1e-9

Row = dict[str, Any]


def action_table(operation: Operation) -> pd.DataFrame:
    lister = _Lister(operation)
    rows = [{"period": period, **row} for period in range(len(operation.slack)) for row in lister.of_period(period)]
    table = pd.DataFrame(rows, columns=COLUMNS).astype(
        {"period": "int64", "element": "int64", "share": float, "p_mw": float, "q_mvar": float}
    )
    table["step"] = np.arange(1, len(table) + 1)
    for column in ("from_bus", "to_bus", "island"):
        table[column] = optional_integers([row.get(column, -1) for row in rows])
    return table


class _Lister:
    def __init__(self, operation: Operation) -> None:
        self.operation, self.case = operation, operation.case
        self.points, self.pieces = self.case.circuit.points, self.case.circuit.pieces
        self.bus_index = np.append(self.case.net.bus.index.to_numpy(), -1)
        self.islands = island_names(operation, operation.island)
        self.fed_from = self.points.bus.copy()  # the live bus from which a point is reached
        self.labels: dict[str, tuple[list[int], list[str]]] = {}

    def of_period(self, period: int) -> Iterator[Row]:
        """Load is shed before anything else, and picked up last."""
        if period == 0:
            yield from self._openings()
            if self.case.resumed:
                deque(self._switching(0), maxlen=0)
                return
        yield from self._loads(period, "shed", -1)
        yield from self._starts(period)
        yield from self._switching(period)
        yield from self._setpoints(period)
        yield from self._loads(period, "pick up", 1)

    def _row(self, action: str, table: str, row: int, period: int, point: int, **more: Any) -> Row:
        if table not in self.labels:
            elements = self.case.net[table]
            names = (
                elements["name"].astype(object).where(elements["name"].notna(), "")
                if "name" in elements
                else [""] * len(elements)
            )
            self.labels[table] = elements.index.tolist(), [str(name) for name in names]
        index, name = (labels[row] for labels in self.labels[table])
        place = {"from_bus": self.bus_index[self.fed_from[point]], "island": self.islands[period, point]}
        return {"action": action, "element_type": str(table), "element": index, "name": name, **place, **more}

    def _openings(self) -> Iterator[Row]:
        """Without real switches, the blackout is taken to start with every branch and switch open."""
        circuit = self.case.circuit
        for switch in (
            np.flatnonzero(circuit.switch_closed & ~self.operation.switch_closed[0])
            if self.case.options.real_switches
            else ()
        ):
            yield self._row("open", "switch", switch, 0, 0, from_bus=-1, island=-1)

    def _new(self, states: Any, period: int) -> Any:
        return np.flatnonzero(states[period] & ~states[period - 1] if period else states[0])

    def _starts(self, period: int) -> Iterator[Row]:
        rows = self.case.unit_rows
        for unit in self._new(self.operation.slack & self.operation.dispatch.started, period):
            if not (period and self.operation.dispatch.started[period - 1, unit]):
                yield self._row("start", rows.table[unit], rows.row[unit], period, rows.bus[unit])

    def _switching(self, period: int) -> Iterator[Row]:
        operation, pieces = self.operation, self.pieces
        new = self._new(operation.piece_on, period)
        around = neighbours(len(self.points), pieces.from_point, pieces.to_point, new)
        live = operation.point_live[period - 1].copy() if period else np.zeros(len(self.points), dtype=bool)
        live[self.case.unit_rows.bus[operation.slack[period]]] = True
        ends = np.unique([pieces.from_point[new], pieces.to_point[new]])
        waiting, done = deque(ends[live[ends]].tolist()), set()
        while waiting:
            point = waiting.popleft()
            for piece, other in around[point]:
                if piece not in done:
                    done.add(piece)
                    yield from self._energising(piece, period, point, other)
                    if not live[other]:
                        live[other] = True
                        self.fed_from[other] = other if other < self.case.circuit.n_buses else self.fed_from[point]
                        waiting.append(other)

    def _energising(self, piece: int, period: int, point: int, other: int) -> Iterator[Row]:
        """A branch that is energised has its switches closed with it, unless real switches are planned."""
        circuit, table, closed = self.case.circuit, self.pieces.table[piece], self.operation.switch_closed
        to_bus = self.bus_index[self.points.bus[other]]
        if self.case.options.real_switches or table in ("switch", "trafo3w"):
            if table == "trafo3w" and not self.case.options.real_switches and self.points.bus[other] < 0:
                yield self._row("energise", table, self.pieces.row[piece], period, point)
            was_closed = closed[period - 1] if period else circuit.switch_closed & self.case.options.real_switches
            for switch in np.flatnonzero((circuit.switch_piece == piece) & ~was_closed):
                yield self._row("close", "switch", switch, period, point, to_bus=to_bus)
        else:
            yield self._row("energise", table, self.pieces.row[piece], period, point, to_bus=to_bus)

    def _setpoints(self, period: int) -> Iterator[Row]:
        """Units that do not hold the voltage, in pandapower's signs."""
        rows, dispatch = self.case.unit_rows, self.operation.dispatch
        follows = dispatch.started & ~self.operation.slack
        for unit in np.flatnonzero(follows[period]):
            is_new = not (period and dispatch.started[period - 1, unit])
            if (
                is_new
                or not follows[period - 1, unit]
                or abs(dispatch.output[period, unit] - dispatch.output[period - 1, unit]) > _CHANGE
            ):
                power = (
                    dispatch.output[period, unit] * self.case.base_mva * (-1 if rows.table[unit] == "storage" else 1)
                    + 0.0
                )
                yield self._row(
                    "start" if is_new else "set",
                    rows.table[unit],
                    rows.row[unit],
                    period,
                    rows.bus[unit],
                    p_mw=power.real,
                    q_mvar=power.imag,
                )

    def _loads(self, period: int, action: str, sign: int) -> Iterator[Row]:
        rows, share = self.case.load_rows, self.operation.dispatch.share
        changed = (sign * (share[period] - share[max(period - 1, 0)]) > _CHANGE) & self.case.load_in_service
        power = share[period] * self.case.grid.loads.demand[period] * self.case.base_mva
        for load in np.flatnonzero(changed):
            more = {"share": share[period, load], "p_mw": power[load].real, "q_mvar": power[load].imag}
            yield self._row(action, rows.table[load], rows.row[load], period, rows.bus[load], **more)
