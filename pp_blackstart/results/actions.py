"""The switching list: what to do in each period, in an order in which every step starts from a live bus."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.names import names_in
from ..core.graphs import neighbours
from ..core.grid import Array
from ..stages.states import Stages
from .elements import island_names, optional_integers

_TYPES = {
    "period": "int64",
    "step": "int64",
    "action": object,
    "element_type": object,
    "element": "int64",
    "name": object,
    "from_bus": "Int64",
    "to_bus": "Int64",
    "island": "Int64",
    "share": float,
    "p_mw": float,
    "q_mvar": float,
    "restored_mw": float,
}
_CHANGE = 1e-9

ActionRow = dict[str, Any]


def action_table(stages: Stages) -> pd.DataFrame:
    lister = _Lister(stages)
    rows = [{"period": period, **row} for period in range(len(stages.slack)) for row in lister.of_period(period)]
    table = pd.DataFrame(rows, columns=list(_TYPES))
    table["step"] = np.arange(1, len(table) + 1)
    for column in ("from_bus", "to_bus", "island"):
        table[column] = optional_integers([row.get(column, -1) for row in rows])
    return table.astype(_TYPES).fillna({"restored_mw": 0.0})


def _switched_on(states: Array, period: int) -> Array:
    return states[period] & ~states[period - 1] if period else states[0]


class _Lister:
    def __init__(self, stages: Stages) -> None:
        self.stages, self.case, self.circuit = stages, stages.case, stages.case.circuit
        self.points, self.pieces = self.circuit.points, self.circuit.pieces
        self.real_switches = self.case.options.real_switches
        self.bus_index = np.append(self.case.net.bus.index.to_numpy(), -1)
        self.islands = island_names(stages, stages.island)
        self.fed_from = self.points.bus.copy()  # the live bus from which a point is reached
        self.labels: dict[str, tuple[list[int], list[str]]] = {}

    def of_period(self, period: int) -> Iterator[ActionRow]:
        """Load is shed before anything else, and picked up last."""
        yield from self._loads(period, "shed", -1)
        yield from self._openings(period)
        steps = [*self._starts(period), *self._switching(period), *self._setpoints(period)]
        if period or not self.case.resumed:
            yield from steps
        yield from self._loads(period, "pick up", 1)

    def _row(
        self, action: str, table: str, row: int | np.integer, period: int = 0, point: int | None = None, **more: Any
    ) -> ActionRow:
        if table not in self.labels:
            self.labels[table] = self.case.net[table].index.tolist(), names_in(self.case.net, table).tolist()
        index, name = (labels[row] for labels in self.labels[table])
        if point is not None:
            more |= {"from_bus": self.bus_index[self.fed_from[point]], "island": self.islands[period, point]}
        return {"action": action, "element_type": str(table), "element": index, "name": name, **more}

    def _openings(self, period: int) -> Iterator[ActionRow]:
        """Without real switches every branch starts off, so only bus-bus switches need opening first."""
        stages, pieces, piece = self.stages, self.pieces, self.circuit.switch_piece
        before = stages.switch_closed[period - 1] if period else self.circuit.switch_closed
        opened = before & ~stages.switch_closed[period]
        if not self.real_switches:
            opened &= (pieces.table[piece] == "switch") & stages.borders_live[piece]
            dropped = _switched_on(~stages.piece_on, period) & (pieces.table != "switch") & (period > 0)
            for table, row in dict.fromkeys(zip(pieces.table[dropped], pieces.row[dropped], strict=True)):
                yield self._row("open", table, row)
        for switch in np.flatnonzero(opened):
            yield self._row("open", "switch", switch)

    def _starts(self, period: int) -> Iterator[ActionRow]:
        rows = self.case.unit_rows
        for unit in np.flatnonzero(_switched_on(self.stages.slack, period)):
            yield self._row("start", rows.table[unit], rows.row[unit], period, rows.bus[unit])

    def _switching(self, period: int) -> Iterator[ActionRow]:
        stages, pieces = self.stages, self.pieces
        new = np.flatnonzero(_switched_on(stages.piece_on, period))
        around = neighbours(len(self.points), pieces.from_point, pieces.to_point, new)
        live = stages.point_live[period - 1].copy() if period else np.zeros(len(self.points), dtype=bool)
        live[self.case.unit_rows.bus[stages.slack[period]]] = True
        ends = np.unique([pieces.from_point[new], pieces.to_point[new]])
        waiting, done = deque(ends[live[ends]].tolist()), set()
        while waiting:
            point = waiting.popleft()
            for piece, other in around[point]:
                if piece not in done:
                    done.add(piece)
                    yield from self._energising(piece, period, point, other, bool(live[other]))
                    if not live[other]:
                        live[other] = True
                        self.fed_from[other] = other if other < self.circuit.n_buses else self.fed_from[point]
                        waiting.append(other)

    def _energising(self, piece: int, period: int, point: int, other: int, other_is_live: bool) -> Iterator[ActionRow]:
        """Without real switches, energising a branch closes its switches too, but for those that were just opened."""
        circuit, pieces, closed = self.circuit, self.pieces, self.stages.switch_closed
        table, row, to_bus = pieces.table[piece], pieces.row[piece], self.bus_index[self.points.bus[other]]
        if not self.real_switches and table == "trafo3w":
            star = max(point, other)
            if other == star and not other_is_live:
                own = (pieces.table[circuit.switch_piece] == table) & (pieces.row[circuit.switch_piece] == row)
                yield from (self._row("open", "switch", switch) for switch in np.flatnonzero(own & ~closed[period]))
                yield self._row("energise", table, row, period, point)
            if not (period and self.stages.point_live[period - 1, star]):
                return
        if self.real_switches or table in ("switch", "trafo3w"):
            before = closed[period - 1] if period else circuit.switch_closed
            switches = np.flatnonzero((circuit.switch_piece == piece) & ~before)
            at_far_end = self.case.net.switch.bus.to_numpy()[switches] == to_bus
            for switch in switches[np.argsort(at_far_end, kind="stable")]:
                yield self._row("close", "switch", switch, period, point, to_bus=to_bus)
        else:
            yield self._row("energise", table, row, period, point, to_bus=to_bus)

    def _setpoints(self, period: int) -> Iterator[ActionRow]:
        """Units that do not hold the voltage, in pandapower's signs."""
        rows, output = self.case.unit_rows, self.stages.dispatch.output
        follows = self.stages.dispatch.started & ~self.stages.slack
        is_new = _switched_on(follows, period)
        for unit in np.flatnonzero(
            is_new | (follows[period] & (np.abs(output[period] - output[period - 1]) > _CHANGE))
        ):
            power = output[period, unit] * self.case.base_mva * (-1 if rows.table[unit] == "storage" else 1) + 0.0
            action, setpoint = "start" if is_new[unit] else "set", {"p_mw": power.real, "q_mvar": power.imag}
            yield self._row(action, rows.table[unit], rows.row[unit], period, rows.bus[unit], **setpoint)

    def _loads(self, period: int, action: str, sign: int) -> Iterator[ActionRow]:
        rows, share = self.case.load_rows, self.stages.dispatch.share
        changed = (sign * (share[period] - share[max(period - 1, 0)]) > _CHANGE) & self.case.load_in_service
        power = share[period] * self.case.grid.loads.demand[period] * self.case.base_mva
        for load in np.flatnonzero(changed):
            more = {"share": share[period, load], "p_mw": power[load].real, "q_mvar": power[load].imag}
            more["restored_mw"] = (
                (share[period, load] - share[period - 1, load])
                * self.case.grid.loads.demand[period, load].real
                * self.case.base_mva
            )
            yield self._row(action, rows.table[load], rows.row[load], period, rows.bus[load], **more)
