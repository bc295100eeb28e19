"""Why a load is not fully served in the last period."""

import numpy as np
import pandas as pd

from ..ac.operation import Flows, Operation
from ..graphs import components
from ..grid import NEVER, Array
from ..limits import step_limits
from .periods import names_of
from .routes import NEARLY, routes_to_points

_NO_ROOM = 0.05  # of what a load lacks: with less room than this, more time would not have helped

Reason = tuple[str, str]


def dark_load_table(operation: Operation, flows: Flows) -> pd.DataFrame:
    case, loads, rows = operation.case, operation.case.grid.loads, operation.case.load_rows
    share = operation.dispatch.share[-1]
    dark = np.flatnonzero((share < 1 - 1e-6) & (loads.demand[-1] != 0))
    reasons = list(map(_Explainer(operation, flows).reason, dark.tolist())) if len(dark) else []
    table = pd.DataFrame(
        {
            "element_type": rows.table[dark].astype(object),
            "element": rows.index[dark],
            "name": names_of(case.net, rows.table[dark], rows.index[dark]),
            "bus": case.net.bus.index.to_numpy(dtype=np.int64)[rows.bus[dark]],
            "weight": loads.weight[dark] / case.base_mva,
            "demand_mw": loads.demand[-1, dark].real * case.base_mva,
            "share": share[dark],
            "reason": [reason for reason, _ in reasons],
            "detail": [detail for _, detail in reasons],
        }
    )
    return table.astype(dict.fromkeys(("name", "reason", "detail"), object))


class _Explainer:
    def __init__(self, operation: Operation, flows: Flows) -> None:
        self.operation, self.case, self.grid, self.flows = operation, operation.case, operation.case.grid, flows
        self.points, self.pieces = self.case.circuit.points, self.case.circuit.pieces
        self.point_first = self.grid.nodes.available_from[self.case.merging.node]
        ends_first = self.point_first[[self.pieces.from_point, self.pieces.to_point]].max(axis=0, initial=1)
        self.piece_first = np.maximum(self.pieces.available_from, ends_first)
        self.cut_off = [
            (self.points.available_from >= NEVER, ("no path", "its bus is out of service")),
            (~self._reached(NEVER), ("no path", "no branch leads to a black-start unit")),
            (~self._reached(NEVER - 1), ("no path", "damage or a bus out of service cuts it off from every unit")),
            (~self._reached(self.grid.n_periods), ("out of periods", "the repair or unit that it needs comes later")),
        ]
        self.routes = routes_to_points(operation, flows, self.piece_first <= self.grid.n_periods)
        self.lowest: dict[int, tuple[float, int]] = {}  # per feeder: the least room above a voltage limit, and where
        for point, route in self.routes.items():
            if operation.point_live[-1, point] and point < self.case.circuit.n_buses:
                margin = (route.voltage - self.points.v_min[point], point)
                self.lowest[route.head] = min(self.lowest.get(route.head, margin), margin)
        slacks = np.flatnonzero(operation.slack[-1]).tolist()
        self.unit_room = {unit: self._unit_room(unit) for unit in slacks}
        self.over_time = {unit: self._limit_over_time(unit) for unit in slacks}
        self.budget_left = self.grid.budget[-1] - operation.budget_used[-1]

    def reason(self, load: int) -> Reason:
        loads, point = self.grid.loads, int(self.case.load_rows.bus[load])
        for applies, reason in self.cut_off:
            if applies[point]:
                return reason
        if loads.demand[-1, load].real < 0:
            return "not needed", "it feeds power in, which earns nothing"
        if point not in self.routes:
            return (
                "unit limit",
                "no unit that could reach it can start: its least output, or its own bus, is beyond its limits",
            )
        route, live = self.routes[point], self.operation.point_live[-1, point]
        room, limit = self._tightest(point, loads.demand[-1, load] * (1 - self.operation.dispatch.share[-1, load]))
        if room <= _NO_ROOM or (room < 1 and (live or loads.discrete[load])):
            return limit
        if not live and route.cost > self.budget_left:
            return "out of periods", f"it needs {route.cost:g} more of {self.case.options.budget_name}"
        if room < 1:
            return limit
        if loads.value[-1, load] == 0:
            return "not needed", "it has no value"
        return self.over_time[route.unit] or ("left out", "no single limit blocks it in the last period")

    def _tightest(self, point: int, missing: complex) -> tuple[float, Reason]:
        """The limit that leaves room for the smallest part of the missing power, and that part."""
        route, bus = self.routes[point], self.case.net.bus.index
        limits = [
            (spare - (way.conjugate() * route.burden).real, (way.conjugate() * missing).real, ("unit limit", what))
            for way, spare, what in self.unit_room[route.unit]
        ]
        if route.bottleneck >= 0:
            table, row = self.pieces.table[route.bottleneck], self.pieces.row[route.bottleneck]
            reason = "branch limit", f"the rating of {table} {self.case.net[table].index[row]}"
            limits.append((route.spare - abs(route.burden), abs(missing), reason))
        if route.head >= 0:
            drop, own = (route.z.conjugate() * missing).real, (route.voltage - self.points.v_min[point], point)
            above, at = min(self.lowest.get(route.head, own), own)
            below = self.points.v_max[point] - route.voltage
            limits.append((above - NEARLY / 10, drop, ("voltage limit", f"the lowest voltage at bus {bus[at]}")))
            limits.append((below, -drop, ("voltage limit", f"the highest voltage at bus {bus[point]}")))
        rooms = [(max(spare, 0) / max(use, 1e-30), why) for spare, use, why in limits if use > 0 or spare < -NEARLY]
        return min(rooms, key=lambda room: room[0], default=(np.inf, ("", "")))

    def _unit_room(self, slack: int) -> list[tuple[complex, float, str]]:
        """(direction, what is left, name) of each limit of an island's black-start units together."""
        units = self.grid.units
        pool = self.operation.dispatch.started[-1] & units.forms & (units.node == units.node[slack])
        given = complex(np.nan_to_num(self.flows.output[-1, pool]).sum())
        limits = (
            (1 + 0j, units.p_max[-1], "active"),
            (1j, units.q_max, "reactive"),
            (-1j, -units.q_min, "reactive"),
            (given / abs(given) if given else 1 + 0j, units.s_max, "apparent"),
        )
        rooms = []
        for way, limit, kind in limits:
            used = (way.conjugate() * given).real
            spare = max(limit[pool].sum() - used - NEARLY * abs(used), 0.0)
            rooms.append((way, spare, f"the {kind} power of {self._unit(slack)}"))
        return rooms

    def _limit_over_time(self, slack: int) -> Reason | None:
        units, operation = self.grid.units, self.operation
        inside = operation.island[-1, self.case.unit_rows.bus] == slack
        given = np.nancumsum(self.flows.output[1:].real, axis=0).max(axis=0)
        if len(empty := np.flatnonzero(inside & (given >= units.energy_out * (1 - 10 * NEARLY)))):
            return "unit limit", f"the stored energy of {self._unit(empty[0])}"
        if np.isfinite(step_limits(units, operation.dispatch.started, len(self.grid.nodes))[-1, units.node[slack]]):
            return "unit limit", f"the load step of {self._unit(slack)}"
        if self.grid.has_surges or (self.grid.loads.demand != self.grid.loads.demand[0]).any():
            return "unit limit", f"what the island of {self._unit(slack)} can carry with cold load or at its peak"
        return None

    def _unit(self, unit: int) -> str:
        return f"{self.case.unit_rows.table[unit]} {self.case.unit_rows.index[unit]}"

    def _reached(self, last: int) -> Array:
        """The points that a unit can reach with what is available by period `last`."""
        usable, units, unit_point = self.piece_first <= last, self.grid.units, self.case.unit_rows.bus
        part = components(len(self.points), self.pieces.from_point[usable], self.pieces.to_point[usable])
        ready = units.forms & (np.maximum(units.available_from, self.point_first[unit_point]) <= last)
        return np.isin(part, part[unit_point[ready]])
