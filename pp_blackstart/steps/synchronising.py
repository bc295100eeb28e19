"""The two sides of a step that synchronises, and the check of the voltages across its open point."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..forests.joining import allowed_voltage_gap
from ..network.limits import Violation
from ..network.operations import Operation, Synchronise, TakeOver
from ..network.tracing import way_up
from .simulator import Simulator


@dataclass(frozen=True)
class Synchronisation:
    """Two live islands are about to be joined, or a unit is about to take over the voltage of an island."""

    simulator: Simulator
    operation: Synchronise | TakeOver
    leader: int  # the unit that goes on holding the voltage
    follower: int  # the unit that gives it up

    @classmethod
    def of(cls, simulator: Simulator, operation: Operation, follower: int = -1) -> "Synchronisation | None":
        """Return None unless the operation has two live sides. The junior one follows, unless `follower` is given."""
        if not isinstance(operation, Synchronise | TakeOver):
            return None
        near = simulator.topology.slack_of(operation.point)
        if isinstance(operation, TakeOver):
            far, follower = operation.unit, near
        else:
            far = simulator.topology.slack_of(operation.to_point)
        if min(near, far) < 0 or near == far:
            return None
        if follower not in (near, far):
            follower = max(near, far, key=simulator.case.grid.units.by_seniority.tolist().index)
        return cls(simulator, operation, far if follower == near else near, follower)

    def as_listed(self) -> Operation:
        """Return the operation as the list shows it: from the side that leads, to a bus of the side that follows."""
        operation, topology = self.operation, self.simulator.topology
        if isinstance(operation, TakeOver):
            return operation
        leading, following = operation.point, operation.to_point
        if topology.slack_of(leading) == self.follower:
            leading, following = following, leading
        return replace(operation, point=leading, to_point=self.simulator.bus_that_feeds(following, topology))

    def is_fed_through(self, pieces: Array) -> bool:
        """Say whether the ways from both sides to their slacks run through these pieces only."""
        operation = self.operation
        ends = [operation.point] if isinstance(operation, TakeOver) else [operation.point, operation.to_point]
        trees = {end: self.simulator.topology.island_of(end).tree for end in ends}
        return all(pieces[tree.edge[way_up(tree, end)]].all() for end, tree in trees.items())

    def violations(self) -> list[Violation]:
        """Hold the difference of the two voltages' magnitudes against its limit."""
        simulator, operation, case = self.simulator, self.operation, self.simulator.case
        if not case.rules.may_join_islands:
            return []
        if isinstance(operation, TakeOver):
            kind, row, leading_side = "unit", operation.unit, np.array([operation.unit])
            gap = abs(self._voltage_at(operation.point) - simulator.state.voltage_setpoint[row])
        else:
            kind, row, leading_side = "piece", operation.pieces[0], simulator.black_start_units(self.leader)
            pieces = case.circuit.pieces
            at_from, at_to = (self._voltage_at(end[row]) for end in (pieces.from_point, pieces.to_point))
            gap = abs(at_from / pieces.ratio[row] - at_to)
        allowed = allowed_voltage_gap(case.grid, leading_side, simulator.black_start_units(self.follower))
        return [Violation(kind, "sync", row, float(gap), allowed)] if gap > allowed * (1 + 1e-9) else []

    def _voltage_at(self, point: int) -> float:
        position = self.simulator.topology.island_of(point).position_of(point)
        return float(self.simulator.flow_at(point).lowest[position])
