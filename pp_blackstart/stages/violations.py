"""The limits that the stages break."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.grid import Array
from ..network.limits import Limit, allowed_steps, units_against_limits
from ..network.phase_limits import limits_per_phase, phases_against_limits
from .states import StageFlows, Stages

# Above the rounding of the solvers and of runpp, and far below anything that a meter shows.
RELATIVE_TOLERANCE = 1e-5
VOLTAGE_TOLERANCE_PU = 1e-6
POWER_TOLERANCE_MW = 1e-7


@dataclass(frozen=True)
class Violations:
    """The places at which one kind of limit is broken."""

    kind: str  # "point", "piece" or "unit"
    quantity: str
    period: Array
    row: Array
    value: Array
    limit: Array

    def islands(self, stages: Stages) -> Array:
        case = stages.case
        points = {"piece": case.circuit.pieces.from_point, "unit": case.unit_rows.bus}
        return stages.island[self.period, points[self.kind][self.row] if self.kind in points else self.row]


def find_violations(stages: Stages, flows: StageFlows) -> list[Violations]:
    found = []
    for kind, limit, relative, absolute in _limits(stages, flows):
        period, row = np.nonzero(limit.broken(relative, absolute))
        if len(period):
            bound = np.broadcast_to(limit.limit, limit.value.shape)
            found.append(Violations(kind, limit.quantity, period, row, limit.value[period, row], bound[period, row]))
    return found


def _limits(stages: Stages, flows: StageFlows) -> Iterator[tuple[str, Limit, float, float]]:
    case, one = stages.case, np.array(1.0)
    units, points, started = case.grid.units, case.circuit.points, stages.dispatch.started
    power_tolerance = POWER_TOLERANCE_MW / case.base_mva
    yield "unit", Limit("converged", 1.0 - flows.failed, one, -1, one), 0, 0
    yield "point", Limit("voltage", flows.lowest, points.v_min, -1, one), 0, VOLTAGE_TOLERANCE_PU
    yield "point", Limit("voltage", flows.highest, points.v_max, 1, one), 0, VOLTAGE_TOLERANCE_PU
    yield "piece", Limit("loading", flows.loading, one, 1, one), RELATIVE_TOLERANCE, 0
    for limit in units_against_limits(units, started, flows.output):
        yield "unit", limit, RELATIVE_TOLERANCE, power_tolerance
    if case.phases and flows.phases:
        yield (
            "point",
            Limit("unbalance", flows.phases.unbalance, case.phases.max_unbalance, 1, one),
            0,
            VOLTAGE_TOLERANCE_PU,
        )
        per_phase = limits_per_phase(units, case.phases.max_phase, case.phases.unit_phases)
        for limit in phases_against_limits(per_phase, np.where(stages.slack[:, :, None], flows.phases.output, np.nan)):
            yield "unit", limit, RELATIVE_TOLERANCE, power_tolerance
    if np.isfinite(units.max_step).any():
        island, picked_up = stages.island[:, case.load_rows.bus], case.grid.loads.picked_up(stages.dispatch.share)
        by_island = np.array(
            [np.bincount(row + 1, load, len(units) + 1)[1:] for row, load in zip(island, picked_up, strict=True)]
        )
        steps = allowed_steps(units, started, stages.island[:, case.unit_rows.bus])
        yield "unit", Limit("step", by_island, steps, 1, by_island), RELATIVE_TOLERANCE, 10 * power_tolerance
