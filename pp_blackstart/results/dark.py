"""Why a load is not fully served in the last period."""

import heapq
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..ac.operation import Flows, Operation
from ..graphs import components, neighbours
from ..grid import NEVER, total_at
from ..limits import step_limits
from .periods import names_of

_NEARLY = 2e-3  # a limit with less than this share of it left counts as reached

Reason = tuple[str, str]


@dataclass(frozen=True)
class _Route:
    """The way from a running unit to a point: through the live network, and on by the cheapest dark lines."""

    unit: int
    cost: float = 0.0
    spare: float = np.inf  # on the branch that has the least left
    bottleneck: int = -1
    z: complex = 0j
    voltage: float = 1.0
    burden: complex = 0j  # what the dark part takes with no optional load
    head: int = -1  # the first point after the unit's


def dark_load_table(operation: Operation, flows: Flows) -> pd.DataFrame:
    case, loads, rows = operation.case, operation.case.grid.loads, operation.case.load_rows
    share = operation.dispatch.share[-1]
    dark = np.flatnonzero((share < 1 - 1e-6) & (loads.demand[-1] != 0))
    reasons = list(map(_Explainer(operation, flows).reason, dark)) if len(dark) else []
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
        self.operation, self.case, self.flows = operation, operation.case, flows
        self.points, self.pieces, self.grid = self.case.circuit.points, self.case.circuit.pieces, self.case.grid
        first = self.grid.nodes.available_from[self.case.merging.node]
        self.point_first = first
        self.piece_first = np.maximum(
            self.pieces.available_from, np.maximum(first[self.pieces.from_point], first[self.pieces.to_point])
        )
        self.reach = [self._reached(last) for last in (NEVER, NEVER - 1, self.grid.n_periods)]
        self.routes = self._routes()
        self.lowest: dict[int, tuple[float, int]] = {}
        for point, route in self.routes.items():
            if route.cost == 0 and point < self.case.circuit.n_buses and route.head >= 0:
                margin = (route.voltage - self.points.v_min[point], point)
                self.lowest[route.head] = min(self.lowest.get(route.head, margin), margin)
        self.unit_room = {unit: self._unit_room(unit) for unit in np.flatnonzero(operation.slack[-1]).tolist()}

    def reason(self, load: int) -> Reason:
        loads, point = self.grid.loads, int(self.case.load_rows.bus[load])
        if self.points.available_from[point] >= NEVER:
            return "no path", "its bus is out of service"
        if not self.reach[0][point]:
            return "no path", "no branch leads to a black-start unit"
        if not self.reach[1][point]:
            return "no path", "damage or a bus out of service cuts it off from every unit"
        if not self.reach[2][point]:
            return "out of periods", "the repair or the unit that it needs comes after the last period"
        if loads.demand[-1, load].real < 0:
            return "not needed", "it feeds power in, which earns nothing"
        if point not in self.routes:
            return "unit limit", "no unit that could reach it can start within its limits"
        route, live = self.routes[point], self.operation.point_live[-1, point]
        missing = loads.demand[-1, load] * (1 - self.operation.dispatch.share[-1, load])
        room, reason = self._tightest(point, route, missing)
        needed = 1.0 if loads.discrete[load] else 0.0
        if room <= needed or (live and room < 1):
            return reason
        if live:
            return (
                ("not needed", "it has no weight")
                if loads.value[-1, load] == 0
                else self._limit_over_time(route.unit) or ("left out", "no limit in the last period blocks it")
            )
        used = self.operation.piece_on @ self.pieces.cost + self.operation.point_live @ self.points.cost
        if used[-1] - used[-2] + route.cost > self.grid.budget[-1]:
            return (
                "out of periods",
                f"it needs {route.cost:g} more of {self.case.options.budget_name}, and the last period has no room",
            )
        return (
            reason
            if room < 1
            else self._limit_over_time(route.unit) or ("left out", "no limit on its nearest route blocks it")
        )

    def _tightest(self, point: int, route: _Route, missing: complex) -> tuple[float, Reason]:
        """The limit that leaves room for the smallest part of the missing power, and that part."""
        unit = self._named(self.case.unit_rows.table[route.unit], self.case.unit_rows.index[route.unit])
        options = [(np.inf, ("", ""))]

        def consider(spare: float, per_load: float, reason: Reason) -> None:
            if spare < 0 or per_load > 0:
                options.append((max(spare, 0) / max(per_load, 1e-30), reason))

        for direction, spare, what in self.unit_room[route.unit]:
            burden = (np.conj(direction) * route.burden).real
            if burden > 0 or (np.conj(direction) * missing).real > 0:
                consider(spare - burden, (np.conj(direction) * missing).real, ("unit limit", f"{what} of {unit}"))
        if route.bottleneck >= 0:
            table = self.pieces.table[route.bottleneck]
            branch = self._named(table, self.case.net[table].index[self.pieces.row[route.bottleneck]])
            consider(route.spare - abs(route.burden), abs(missing), ("branch limit", f"the rating of {branch}"))
        if route.head >= 0:
            drop = (np.conj(route.z) * missing).real
            own = (route.voltage - self.points.v_min[point], point)
            margin, at = min(self.lowest.get(route.head, own), own)
            consider(
                max(margin - _NEARLY / 10, 0) if drop > 0 else 1.0,
                drop,
                ("voltage limit", f"the lowest voltage allowed at bus {self.case.net.bus.index[at]}"),
            )
            rise = self.points.v_max[point] - route.voltage - _NEARLY / 10
            if drop < 0 or route.cost > 0:
                consider(
                    rise,
                    -drop,
                    ("voltage limit", f"the highest voltage allowed at bus {self.case.net.bus.index[point]}"),
                )
        return min(options, key=lambda option: option[0])

    def _unit_room(self, slack: int) -> list[tuple[complex, float, str]]:
        """(direction, what is left, name) of each limit of an island's black-start units together."""
        units = self.grid.units
        pool = self.operation.dispatch.started[-1] & units.forms & (units.node == units.node[slack])
        given = np.nan_to_num(self.flows.output[-1, pool]).sum()
        limits = (
            (1, units.p_max[-1], "the active power"), (1j, units.q_max, "the reactive power"),
            (-1j, -units.q_min, "the reactive power"), (np.exp(1j * np.angle(given)), units.s_max, "the apparent power"),
        )  # fmt: skip
        return [
            (way, limit[pool].sum() - (np.conj(way) * given).real - _NEARLY * abs(given), what)
            for way, limit, what in limits
        ]

    def _limit_over_time(self, slack: int) -> Reason | None:
        units, operation = self.grid.units, self.operation
        inside = operation.island[-1, self.case.unit_rows.bus] == slack
        given = np.nancumsum(self.flows.output[1:].real, axis=0).max(axis=0)
        for unit in np.flatnonzero(inside & (given >= units.energy_out * (1 - 10 * _NEARLY))):
            return "unit limit", f"the stored energy of {self._named('storage', self.case.unit_rows.index[unit])}"
        name = self._named(self.case.unit_rows.table[slack], self.case.unit_rows.index[slack])
        if np.isfinite(step_limits(units, operation.dispatch.started, len(self.grid.nodes))[-1, units.node[slack]]):
            return "unit limit", f"the load step of {name}"
        if self.grid.has_surges or (self.grid.loads.demand != self.grid.loads.demand[0]).any():
            return "unit limit", f"what {name} or its branches can carry in another period, with cold load or profiles"
        return None

    @staticmethod
    def _named(table: str, index: int) -> str:
        return f"{table} {index}"

    def _reached(self, last: int) -> np.ndarray:
        """The points that a unit can reach with what is available by period `last`."""
        usable, units, unit_point = self.piece_first <= last, self.grid.units, self.case.unit_rows.bus
        part = components(len(self.points), self.pieces.from_point[usable], self.pieces.to_point[usable])
        ready = units.forms & (np.maximum(units.available_from, self.point_first[unit_point]) <= last)
        return np.isin(part, part[unit_point[ready]])

    def _routes(self) -> dict[int, _Route]:
        operation, pieces, points, loads = self.operation, self.pieces, self.points, self.grid.loads
        live, on = operation.point_live[-1].tolist(), operation.piece_on[-1].tolist()
        usable = np.flatnonzero(self.piece_first <= self.grid.n_periods)
        around = neighbours(len(points), pieces.from_point, pieces.to_point, usable)
        rating = np.minimum(pieces.rating_from, pieces.rating_to)
        spare = np.where(
            np.isfinite(rating),
            np.nan_to_num(rating, posinf=0) * (1 - _NEARLY - np.nan_to_num(self.flows.loading[-1])),
            np.inf,
        ).tolist()
        own = (
            points.fixed
            + points.shunt
            + total_at(self.case.load_rows.bus, loads.demand[-1] * loads.min_share * ~loads.discrete, len(points))
        ).tolist()
        z, shunt, ratio = pieces.z.tolist(), (pieces.shunt_from + pieces.shunt_to).tolist(), pieces.ratio.tolist()
        voltage, cost, tail = self.flows.voltage[-1].tolist(), pieces.cost.tolist(), pieces.from_point.tolist()
        sources = {int(self.case.unit_rows.bus[unit]): int(unit) for unit in np.flatnonzero(operation.slack[-1])}
        queue = [(0.0, point, point, _Route(unit, voltage=operation.setpoint[unit])) for point, unit in sources.items()]
        routes: dict[int, _Route] = {}
        count = len(points)
        while queue:
            _, _, point, route = heapq.heappop(queue)
            if point in routes:
                continue
            routes[point] = route
            for piece, other in around[point]:
                if other in routes or (live[other] and not on[piece]):
                    continue
                added = 0j if on[piece] else own[other] + shunt[piece]
                estimate = route.voltage * (1 / ratio[piece] if tail[piece] == point else ratio[piece])
                estimate -= ((route.z + z[piece]).conjugate() * added).real
                tightest = (spare[piece], piece) if spare[piece] < route.spare else (route.spare, route.bottleneck)
                onward = _Route(
                    route.unit, route.cost + (0 if on[piece] else cost[piece] + points.cost[other]), *tightest, route.z + z[piece],
                    voltage[other] if voltage[other] > 0 else estimate, route.burden + added, other if route.head < 0 else route.head,
                )  # fmt: skip
                count += 1
                heapq.heappush(queue, (onward.cost, count, other, onward))
        return routes
