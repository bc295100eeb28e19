"""What the AC check found in the stages, in the terms of the grid's nodes, for the AC repair."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.grid import Array, total_at
from ..core.schedule import Dispatch
from ..forests.forest import Forest
from ..forests.limits import ForestFlows
from ..forests.phase_limits import PhaseLimits
from ..forests.sweep import sweep
from ..network.phase_equations import PhaseFlow
from .states import StageFlows, Stages
from .violations import Violations


class Feedback:
    def __init__(self, stages: Stages, flows: StageFlows, violations: list[Violations]) -> None:
        grid, merging, units = stages.case.grid, stages.case.merging, stages.case.grid.units
        self._stages, self._phases = stages, flows.phases
        slacks = np.concatenate([found.islands(stages) for found in violations])
        self._failing_sources = units.node[slacks[slacks >= 0]]

        # A node stands for several buses, and a corridor for several branches. The worst of them counts.
        self._lowest, self._highest = np.full((2, len(flows.voltage), len(grid.nodes)), np.nan)
        np.fmin.at(self._lowest.T, merging.node, flows.lowest.T)
        np.fmax.at(self._highest.T, merging.node, flows.highest.T)
        self._loading = np.full((len(flows.voltage), len(grid.links) + 1), np.nan)
        linked = merging.link >= 0
        np.fmax.at(self._loading.T, grid.links.corridor[merging.link[linked]], flows.loading[:, linked].T)
        self._source_power = total_at(units.node, np.nan_to_num(flows.output) * units.forms, len(grid.nodes))
        self._failed = total_at(units.node, flows.failed, len(grid.nodes)) > 0

    def finds_fault_with(self, forest: Forest) -> bool:
        return bool(np.isin(forest.nodes, self._failing_sources).any())

    def flows_of(self, forest: Forest, dispatch: Dispatch) -> ForestFlows:
        """What pandapower does not report, such as the voltage at a star point, comes from the sweep."""
        if forest.phase_limits is not None:
            flows = ForestFlows.from_phase_flows(
                forest, dispatch, list(self._phase_flows(forest.phase_limits)), is_linear=False
            )
            return replace(flows, failed=self._failed[:, forest.nodes])
        swept = sweep(forest, dispatch)
        return ForestFlows(
            lowest=_or_else(self._lowest[:, forest.nodes], swept.lowest),
            highest=_or_else(self._highest[:, forest.nodes], swept.highest),
            loading=_or_else(self._loading[:, forest.corridor], swept.loading),
            source_power=self._source_power[:, forest.nodes],
            failed=self._failed[:, forest.nodes],
        )

    def _phase_flows(self, phase_limits: PhaseLimits) -> Iterator[PhaseFlow]:
        phases, stages = self._phases, self._stages
        assert phases is not None
        given = np.zeros((len(stages.slack), len(stages.case.grid.nodes), 3), dtype=complex)
        when, unit = np.nonzero(stages.slack)
        given[when, stages.case.grid.units.node[unit]] = phases.output[when, unit]
        for period, state in list(enumerate(phase_limits.states))[1:]:
            voltage, power, current = (
                phases.phasor[period, state.points],
                phases.power[period, state.pieces],
                phases.current[period, state.pieces],
            )
            yield PhaseFlow(
                voltage,
                power,
                current,
                given[period, phase_limits.detail.node[state.sources]],
                np.zeros(len(voltage), dtype=bool),
            )


def _or_else(exact: Array, estimate: Array) -> Array:
    return np.where(np.isnan(exact), estimate, exact)
