"""Tells whether `join_islands` would help a dark load, because a unit outside its island has power to spare."""

import numpy as np

from ..core.arrays import Array
from ..network.flow import Flow
from ..stages.states import Stages
from .remedies import with_column
from .unit_causes import UnitCauses

_WORTH_JOINING = 0.05  # the least share of a load's missing power worth a join. A full unit keeps as much for losses


class SparePower:
    def __init__(self, stages: Stages, flows: Flow, part: Array, unit_causes: UnitCauses) -> None:
        """Find the units with power to spare. `part` labels the groups of points that branches could connect."""
        case, units = stages.case, stages.case.grid.units
        self.stages, self.unit_causes, self.part = stages, unit_causes, part
        started = stages.dispatch.started[-1]
        given = np.where(started, np.nan_to_num(flows.output[-1].real), 0)
        self.spare = np.minimum(units.p_max[-1], units.s_max) * (1 - _WORTH_JOINING) - given
        self.island = np.where(started, stages.island[-1, case.unit_rows.bus], -1)
        is_off = not (case.options.join_islands or case.options.method == "paper")
        self.can_help = units.starts_itself & (self.spare > 0) & is_off
        for unit in np.flatnonzero(self.can_help & ~started).tolist():
            self.can_help[unit] = unit_causes.may_join(unit)

    def for_load(self, load: int, slack: int) -> str | None:
        """Name a unit with power to spare for a load that the island of `slack` could reach, or None."""
        stages, case, loads = self.stages, self.stages.case, self.stages.case.grid.loads
        if not stages.slack[-1, slack]:  # a unit has to start by itself before another can join it
            return None
        is_near = self.can_help & (self.part[case.unit_rows.bus] == self.part[case.load_rows.bus[load]])
        others = np.flatnonzero(is_near & (self.island != slack) & (np.arange(len(is_near)) != slack))
        share = stages.dispatch.share[-1, load]
        least = 1.0 if loads.discrete[load] else max(loads.min_share[load] - share, _WORTH_JOINING * (1 - share))
        if not len(others) or self.spare[is_near].sum() < least * loads.demand[-1, load].real:
            return None
        name = self.unit_causes.reader.namer(*self.unit_causes.element(others[np.argmax(self.spare[others])]))
        return with_column(f"{name} has power to spare, but may not join that island", "join_islands")
