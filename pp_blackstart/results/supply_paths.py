"""The cheapest path from a unit to each point in the last period, by Dijkstra's algorithm. Live branches are free."""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, total_at
from ..core.graphs import neighbours
from ..network.flow import Flow
from ..stages.states import Stages

NEARLY = 2e-3  # a limit with less than this share of it left counts as reached


@dataclass(frozen=True)
class SupplyPath:
    """The path from a unit to one point, through the live network and then over dark branches."""

    unit: int  # the unit that it starts from
    voltage: float  # pu at its end. It is an estimate if that is dark
    cost: float = 0.0  # the switching budget that its dark part takes
    unsheddable: complex = 0j  # pu, the load that must come on with its dark part: charging, shunts and `min_share`
    least_load: complex = 0j  # pu, the part of that which is the `min_share` of loads
    z: complex = 0j  # pu, its series impedance
    spare: float = np.inf  # pu, the least headroom of any branch on it
    bottleneck: int = -1  # the piece that has that headroom
    first_point: int = -1  # the first after the unit's own, which identifies the feeder
    point_before: int = -1


def shared_impedance(paths: dict[int, SupplyPath], one: int, other: int) -> complex:
    """Return the impedance of the part that the paths to two points have in common."""
    on_its_path = set()
    while one >= 0:
        on_its_path.add(one)
        one = paths[one].point_before
    while other >= 0 and other not in on_its_path:
        other = paths[other].point_before
    return paths[other].z if other >= 0 else 0j


def supply_paths(stages: Stages, flows: Flow, usable: Array, units: list[int]) -> dict[int, SupplyPath]:
    """Return each point's path from the nearest of `units`. An idle unit starts with its own unsheddable load."""
    case, loads = stages.case, stages.case.grid.loads
    points, pieces = case.circuit.points, case.circuit.pieces
    around = neighbours(len(points), pieces.from_point, pieces.to_point, np.flatnonzero(usable))
    free = 1 - NEARLY - np.nan_to_num(flows.loading[-1])
    # A section (all that no switch parts) is energised as a whole, even where the path only touches it.
    section, rigid = case.merging.section[case.merging.node], pieces.is_rigid
    least = total_at(section[case.load_rows.bus], loads.demand[-1] * loads.min_share * loads.surge, len(points))
    own = least + total_at(section, points.fixed + points.shunt, len(points))
    own += total_at(section[pieces.from_point], (pieces.shunt_from + pieces.shunt_to) * rigid, len(points))
    section_of, own_of, least_of = section.tolist(), own[section].tolist(), least[section].tolist()
    live, voltage, point_cost = (values.tolist() for values in (stages.point_live[-1], flows.lowest[-1], points.cost))
    on, spare, shunt = (
        values.tolist()
        for values in (
            stages.piece_on[-1],
            np.minimum(pieces.rating_from, pieces.rating_to) * free,
            (pieces.shunt_from + pieces.shunt_to) * ~rigid,
        )
    )
    gear = case.grid.switchgear
    closing_cost = np.where(stages.piece_closed[-1], 0, gear.closing_cost) if gear else pieces.cost
    z, ratio, cost, tail = (values.tolist() for values in (pieces.z, pieces.ratio, closing_cost, pieces.from_point))

    def onward(path: SupplyPath, point: int, piece: int, other: int) -> SupplyPath:
        enters = not on[piece] and section_of[other] != section_of[point]
        added = own_of[other] + shunt[piece] if enters else 0j
        estimate = path.voltage * (ratio[piece] if tail[piece] == other else 1 / ratio[piece])
        estimate -= ((path.z + z[piece]).conjugate() * added).real
        return SupplyPath(
            unit=path.unit,
            voltage=voltage[other] if voltage[other] > 0 else estimate,
            cost=path.cost + (0 if on[piece] else cost[piece] + point_cost[other]),
            unsheddable=path.unsheddable + added,
            least_load=path.least_load + enters * least_of[other],
            z=path.z + z[piece],
            spare=min(path.spare, spare[piece]),
            bottleneck=piece if spare[piece] < path.spare else path.bottleneck,
            first_point=other if path.first_point < 0 else path.first_point,
            point_before=point,
        )

    turn, paths = itertools.count(), {}
    queue = []
    for unit in units:
        point = int(case.unit_rows.bus[unit])
        unsheddable, least_load = (0j, 0j) if live[point] else (own_of[point], least_of[point])
        queue.append((0.0, next(turn), point, SupplyPath(unit, stages.setpoint[unit], 0.0, unsheddable, least_load)))
    while queue:
        _, _, point, path = heapq.heappop(queue)
        if point not in paths:
            paths[point] = path
            for piece, other in around[point]:
                if other not in paths and (on[piece] or not live[other]):
                    longer = onward(path, point, piece, other)
                    heapq.heappush(queue, (longer.cost, next(turn), other, longer))
    return paths
