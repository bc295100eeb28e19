"""The way from a running unit to each point in the last period: through the live network, then by the fewest lines."""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from ..ac.operation import Flows, Operation
from ..graphs import neighbours
from ..grid import Array, total_at

NEARLY = 2e-3  # a limit with less than this share of it left counts as reached


@dataclass(frozen=True)
class Route:
    unit: int
    voltage: float  # estimated, where the point is dark
    cost: float = 0.0  # of the dark part
    burden: complex = 0j  # what the dark part takes with no optional load
    z: complex = 0j
    spare: float = np.inf  # on the branch that has the least left
    bottleneck: int = -1
    head: int = -1  # the first point after the unit's


def routes_to_points(operation: Operation, flows: Flows, usable: Array) -> dict[int, Route]:
    case, loads = operation.case, operation.case.grid.loads
    points, pieces = case.circuit.points, case.circuit.pieces
    around = neighbours(len(points), pieces.from_point, pieces.to_point, np.flatnonzero(usable))
    free = 1 - NEARLY - np.nan_to_num(flows.loading[-1])
    least = total_at(case.load_rows.bus, loads.demand[-1] * loads.min_share, len(points))
    live, own, voltage, point_cost = (
        values.tolist()
        for values in (operation.point_live[-1], points.fixed + points.shunt + least, flows.voltage[-1], points.cost)
    )
    on, spare, shunt = (
        values.tolist()
        for values in (
            operation.piece_on[-1],
            np.minimum(pieces.rating_from, pieces.rating_to) * free,
            pieces.shunt_from + pieces.shunt_to,
        )
    )
    z, ratio, cost, tail = (values.tolist() for values in (pieces.z, pieces.ratio, pieces.cost, pieces.from_point))

    def onward(route: Route, piece: int, other: int) -> Route:
        added = 0j if on[piece] else own[other] + shunt[piece]
        estimate = route.voltage * (ratio[piece] if tail[piece] == other else 1 / ratio[piece])
        estimate -= ((route.z + z[piece]).conjugate() * added).real
        return Route(
            unit=route.unit,
            voltage=voltage[other] if voltage[other] > 0 else estimate,
            cost=route.cost + (0 if on[piece] else cost[piece] + point_cost[other]),
            burden=route.burden + added,
            z=route.z + z[piece],
            spare=min(route.spare, spare[piece]),
            bottleneck=piece if spare[piece] < route.spare else route.bottleneck,
            head=other if route.head < 0 else route.head,
        )

    turn, routes = itertools.count(), {}
    slacks = np.flatnonzero(operation.slack[-1]).tolist()
    queue = [(0.0, next(turn), int(case.unit_rows.bus[u]), Route(u, operation.setpoint[u])) for u in slacks]
    while queue:
        _, _, point, route = heapq.heappop(queue)
        if point not in routes:
            routes[point] = route
            for piece, other in around[point]:
                if other not in routes and (on[piece] or not live[other]):
                    longer = onward(route, piece, other)
                    heapq.heappush(queue, (longer.cost, next(turn), other, longer))
    return routes
