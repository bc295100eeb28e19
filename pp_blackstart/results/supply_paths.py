"""The way from a supply to each dark point in the last period, by Dijkstra's algorithm.

Obstacles do not bar a way, so that there is one to explain. The best way has the mildest obstacles, then starts from an
island and not from a unit that has yet to start, and then takes the least budget.
"""

import heapq
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..core.arrays import total_at
from ..core.graphs import neighbours
from ..stages.states import Stages
from .obstacles import Obstacles


class SupplyPath(NamedTuple):
    """The dark part of the way to one point. Paths compare by their first three fields, and the best is the least."""

    severity: int  # of its obstacles, or 0 if it has none
    needs_a_start: bool  # its unit does not run yet
    cost: float  # the budget that its closings take
    point: int
    unit: int  # the slack of its island, or the unit that would start
    ready_from: int = 1  # the period from which it could have been energised
    energised: float = 0.0  # pu: the most transformer rating that comes on in one step
    point_before: int = -1
    piece: int = -1  # from the point before


class SupplyPaths:
    def __init__(self, stages: Stages, obstacles: Obstacles, idle_units: Mapping[int, int]) -> None:
        """`idle_units` are the black-start units on dark buses, each with the severity of what keeps it off, or 0."""
        self._stages, self._obstacles = stages, obstacles
        self._live_from = (len(stages.states) - np.cumprod(stages.point_live[::-1], axis=0).sum(axis=0)).clip(1)
        self._dark = self._search(idle_units)

    def to(self, point: int) -> SupplyPath | None:
        """Return the way to a point, which is empty if it is live, or None if no branch leads there."""
        if self._stages.point_live[-1, point]:
            return SupplyPath(0, False, 0.0, point, int(self._stages.island[-1, point]), int(self._live_from[point]))
        return self._dark.get(point)

    def along(self, path: SupplyPath) -> tuple[list[int], list[int]]:
        """List the points of a way from its end back to its start, and the pieces between them."""
        points, pieces, step = [path.point], [], path
        while step.point_before >= 0:
            points.append(step.point_before)
            pieces.append(step.piece)
            step = self._dark[step.point_before]
        return points, pieces

    def _search(self, idle_units: Mapping[int, int]) -> dict[int, SupplyPath]:
        stages, case, obstacles = self._stages, self._stages.case, self._obstacles
        points, pieces, live = case.circuit.points, case.circuit.pieces, stages.point_live[-1]
        tail, head, stays_closed = pieces.from_point, pieces.to_point, obstacles.stays_closed
        around = neighbours(len(points), tail, head, np.flatnonzero(~(live[tail] & live[head])))
        is_free = stays_closed | (stages.piece_closed[-1] & (case.grid.switchgear is not None))
        closing_cost = np.where(is_free | np.isinf(case.rules.closing_cost), 0, case.rules.closing_cost)
        # A three-winding transformer comes on with its star point, by whichever winding.
        is_inside = stays_closed | (pieces.table == "trafo3w")
        in_block = total_at(obstacles.block[head], pieces.transformer * is_inside, len(points)).tolist()
        of_pieces, of_blocks = (severities.tolist() for severities in obstacles.severities())
        block, is_live, tails, cost, point_cost, transformer, repaired = (
            values.tolist()
            for values in (
                *(obstacles.block, live, tail, closing_cost, points.cost),
                *(pieces.transformer * ~is_inside, case.network.conducts_from),
            )
        )

        queue = [self.to(point) for point in np.flatnonzero(live).tolist() if around[point]]
        for unit, severity in idle_units.items():
            point, first = int(case.unit_rows.bus[unit]), int(case.grid.units.available_from[unit])
            queue.append(
                SupplyPath(severity + of_blocks[block[point]], True, 0.0, point, unit, first, in_block[block[point]])
            )
        heap, paths = sorted(filter(None, queue)), {}
        while heap:
            if (path := heapq.heappop(heap)).point in paths:
                continue
            paths[path.point] = path
            for piece, other in around[path.point]:
                if other in paths or is_live[other]:
                    continue
                enters = block[other] != block[path.point]
                longer = path._replace(
                    severity=path.severity + of_pieces[piece][tails[piece] == other] + enters * of_blocks[block[other]],
                    cost=path.cost + cost[piece] + point_cost[other],
                    point=other,
                    ready_from=max(path.ready_from, repaired[piece]),
                    energised=max(path.energised, transformer[piece] + enters * in_block[block[other]]),
                    point_before=path.point,
                    piece=piece,
                )
                heapq.heappush(heap, longer)
        return paths
