"""What the AC check has found in the stages, in the terms of the grid's nodes, so that the AC repair can answer it."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array, total_at
from ..core.schedule import Dispatch
from ..forests.flows import ForestFlow, from_phase_flows, sweep
from ..forests.forest import Forest
from ..forests.phase_limits import PhaseLimits
from ..network.flow import Flow
from ..network.limits import Violation
from ..network.phase_equations import PhaseFlow
from .states import Stages


class Feedback:
    def __init__(self, stages: Stages, flows: Flow, violations: list[Violation]) -> None:
        grid, merging, units = stages.case.grid, stages.case.merging, stages.case.grid.units
        self._stages, self._flows, n_rows = stages, flows, len(stages.states)
        self._failing_sources = units.node[[one.slack for one in violations if one.slack >= 0]]

        # A node stands for several buses, and a corridor for several branches. The worst of them counts.
        self._lowest, self._highest = np.full((2, n_rows, len(grid.nodes)), np.nan)
        np.fmin.at(self._lowest.T, merging.node, flows.lowest.T)
        np.fmax.at(self._highest.T, merging.node, flows.highest.T)
        self._loading = np.full((n_rows, len(grid.links) + 1), np.nan)
        linked = merging.link >= 0
        np.fmax.at(self._loading.T, grid.links.corridor[merging.link[linked]], flows.loading[:, linked].T)
        self._source_power = total_at(units.node, np.nan_to_num(flows.output) * units.forms, len(grid.nodes))
        self._unsolved = total_at(units.node, flows.failed, len(grid.nodes)) > 0

    def finds_fault_with(self, forest: Forest) -> bool:
        return bool(np.isin(forest.nodes, self._failing_sources).any())

    def flows_of(self, forest: Forest, dispatch: Dispatch) -> ForestFlow:
        """What pandapower does not report, such as the voltage at a star point, is taken from the sweep."""
        nodes, unsolved = forest.nodes, self._unsolved[:, forest.nodes]
        if forest.phase_limits is not None:
            flow = from_phase_flows(forest, dispatch, list(self._phase_flows(forest.phase_limits)), is_linear=False)
            return ForestFlow.of(
                forest, dispatch, flow.phase_voltage, flow.loading, flow.through, unsolved, flow.readings
            )
        swept = sweep(forest, dispatch)
        extremes = [_or_else(voltage[:, nodes], swept.voltage) for voltage in (self._lowest, self._highest)]
        loading = _or_else(self._loading[:, forest.corridor], swept.loading)
        flow = ForestFlow.of(forest, dispatch, np.stack(extremes, -1), loading, self._source_power[:, nodes], unsolved)
        flow.is_as_saved = swept.is_as_saved
        return flow

    def _phase_flows(self, phase_limits: PhaseLimits) -> Iterator[PhaseFlow]:
        conductors, stages = self._flows.conductors, self._stages
        assert conductors is not None
        given = np.zeros((len(stages.slack), len(stages.case.grid.nodes), 3), dtype=complex)
        when, unit = np.nonzero(stages.slack)
        given[when, stages.case.grid.units.node[unit]] = self._flows.phase_output[when, unit]
        for period, state in list(enumerate(phase_limits.states))[1:]:
            yield PhaseFlow(
                voltage=conductors.phasor[period, state.points],
                power=conductors.power[period, state.pieces],
                current=conductors.current[period, state.pieces],
                given=given[period, phase_limits.detail.node[state.sources]],
                unsettled=np.zeros(len(state.points), dtype=bool),
            )


def _or_else(exact: Array, estimate: Array) -> Array:
    return np.where(np.isnan(exact), estimate, exact)
