"""A step that synchronises: its two sides as the switchboard has them, and the voltages across its open point."""

from dataclasses import dataclass, replace

import numpy as np

from ..forests.joining import allowed_voltage_gap
from ..network.tracing import way_up
from .simulator import Switchboard
from .step import Finding, Step


@dataclass(frozen=True)
class Meeting:
    """Of two live islands, or of an island and a unit that is to take its voltage over."""

    board: Switchboard
    step: Step
    leader: int  # the unit that goes on holding the voltage
    follower: int  # the unit that gives it up

    @classmethod
    def of(cls, board: Switchboard, step: Step, follower: int = -1) -> "Meeting | None":
        """None unless there are two sides. The junior one follows, unless another `follower` is given."""
        sides = [board.holder(step.point), step.unit if step.unit >= 0 else board.holder(step.to_point)]
        if min(sides) < 0 or sides[0] == sides[1]:
            return None
        seniority = board.case.grid.units.by_seniority.tolist()
        follower = sides[0] if step.unit >= 0 else follower if follower in sides else max(sides, key=seniority.index)
        return cls(board, step, sum(sides) - follower, follower)

    def as_listed(self) -> Step:
        """From the side that leads to a bus of the side that follows."""
        step, board = self.step, self.board
        if step.unit >= 0:
            return step
        leading, following = sorted((step.point, step.to_point), key=lambda end: board.holder(end) == self.follower)
        return replace(step, point=leading, to_point=board.bus_that_feeds(following))

    @property
    def is_by_lasting_ways(self) -> bool:
        """Whether both sides are fed as they will be. Else a later opening would part them again."""
        board, step = self.board, self.step
        stays = board.stages.piece_closed[board.period]
        trees = {end: board.islands[board.fed_by[end]].tree for end in (step.point, step.to_point) if end >= 0}
        return all(stays[tree.edge[way_up(tree, end)]].all() for end, tree in trees.items())

    def broken(self) -> list[Finding]:
        """The limit on the difference of the voltages' magnitudes, if it is."""
        board, step, grid = self.board, self.step, self.board.case.grid
        if grid.joining is None:
            return []
        if step.unit >= 0:
            kind, row, leading_side = "unit", step.unit, np.array([step.unit])
            gap = abs(board.voltage_at(step.point) - grid.units.setpoint[step.unit])
        else:
            pieces, kind, row, leading_side = board.case.circuit.pieces, "piece", step.closes[0], None
            at_from, at_to = (board.voltage_at(end[row]) for end in (pieces.from_point, pieces.to_point))
            gap = abs(at_from / pieces.ratio[row] - at_to)
        leading_side = board.black_start_units(self.leader) if leading_side is None else leading_side
        allowed = allowed_voltage_gap(grid, leading_side, board.black_start_units(self.follower))
        return [Finding(kind, "sync", row, float(gap), allowed)] if gap > allowed * (1 + 1e-9) else []
