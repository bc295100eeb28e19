"""The way from a running unit to each point in the last period: through the live network, then by the fewest lines."""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from ..core.graphs import neighbours
from ..core.grid import Array, total_at
from ..stages.states import StageFlows, Stages

NEARLY = 2e-3  # a limit with less than this share of it left counts as reached


@dataclass(frozen=True)
class SupplyPath:
    unit: int
    voltage: float  # estimated, where the point is dark
    cost: float = 0.0  # of the dark part
    burden: complex = 0j  # what the dark part takes with no optional load
    z: complex = 0j
    spare: float = np.inf  # on the branch that has the least left
    bottleneck: int = -1
    first_point: int = -1  # after the unit's own: it tells the feeders apart


def supply_paths(stages: Stages, flows: StageFlows, usable: Array) -> dict[int, SupplyPath]:
    case, loads = stages.case, stages.case.grid.loads
    points, pieces = case.circuit.points, case.circuit.pieces
    around = neighbours(len(points), pieces.from_point, pieces.to_point, np.flatnonzero(usable))
    free = 1 - NEARLY - np.nan_to_num(flows.loading[-1])
    least = total_at(case.load_rows.bus, loads.demand[-1] * loads.min_share, len(points))
    live, own, voltage, point_cost = (
        values.tolist()
        for values in (stages.point_live[-1], points.fixed + points.shunt + least, flows.voltage[-1], points.cost)
    )
    on, spare, shunt = (
        values.tolist()
        for values in (
            stages.piece_on[-1],
            np.minimum(pieces.rating_from, pieces.rating_to) * free,
            pieces.shunt_from + pieces.shunt_to,
        )
    )
    z, ratio, cost, tail = (values.tolist() for values in (pieces.z, pieces.ratio, pieces.cost, pieces.from_point))

    def onward(path: SupplyPath, piece: int, other: int) -> SupplyPath:
        added = 0j if on[piece] else own[other] + shunt[piece]
        estimate = path.voltage * (ratio[piece] if tail[piece] == other else 1 / ratio[piece])
        estimate -= ((path.z + z[piece]).conjugate() * added).real
        return SupplyPath(
            unit=path.unit,
            voltage=voltage[other] if voltage[other] > 0 else estimate,
            cost=path.cost + (0 if on[piece] else cost[piece] + point_cost[other]),
            burden=path.burden + added,
            z=path.z + z[piece],
            spare=min(path.spare, spare[piece]),
            bottleneck=piece if spare[piece] < path.spare else path.bottleneck,
            first_point=other if path.first_point < 0 else path.first_point,
        )

    turn, paths = itertools.count(), {}
    slacks = np.flatnonzero(stages.slack[-1]).tolist()
    queue = [(0.0, next(turn), int(case.unit_rows.bus[u]), SupplyPath(u, stages.setpoint[u])) for u in slacks]
    while queue:
        _, _, point, path = heapq.heappop(queue)
        if point not in paths:
            paths[point] = path
            for piece, other in around[point]:
                if other not in paths and (on[piece] or not live[other]):
                    longer = onward(path, piece, other)
                    heapq.heappush(queue, (longer.cost, next(turn), other, longer))
    return paths
