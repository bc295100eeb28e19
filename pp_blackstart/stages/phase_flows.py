"""The stages phase by phase: by OpenDSS, and by the linear model."""

from collections.abc import Callable

import numpy as np

from ..core.grid import Array
from ..network.by_phase import PhaseSolver, loaded_conductors
from ..network.phase_equations import PhaseFlow, PhaseState, StateEquations
from ..network.phase_limits import phase_loading, unbalance
from .opendss_solver import OpendssSolver
from .states import StageFlows, Stages
from .writeback import WriteBack


class OpendssFlows:
    def __init__(self, report: Callable[[float], None]) -> None:
        self._report = report

    def run(self, written: WriteBack) -> StageFlows:
        return _flows(written.stages, OpendssSolver(written.stages), self._report)


def linear_phase_flows(stages: Stages) -> StageFlows:
    model = stages.case.phases
    assert model is not None

    def solve(state: PhaseState, powers: Array) -> PhaseFlow:
        return StateEquations(model, state, is_linear=True).solve(powers)

    return _flows(stages, solve, lambda done: None, is_linear=True)


def _flows(stages: Stages, solve: PhaseSolver, report: Callable[[float], None], is_linear: bool = False) -> StageFlows:
    case, model, flows = stages.case, stages.case.phases, StageFlows.unknown(stages)
    assert model is not None and flows.phases is not None
    pieces = case.circuit.pieces
    rating = np.column_stack([pieces.rating_from, pieces.rating_to])[:, :, None] * model.circuit.rating_factor
    set_output = np.where(stages.dispatch.started & ~stages.slack, stages.dispatch.output, 0)
    phases = flows.phases
    for period in case.grid.periods:
        report(period / case.grid.n_periods)
        island = stages.island[period]
        powers = model.powers(case.grid.loads.demand[period] * stages.drawn[period], set_output[period])
        is_loaded = loaded_conductors(model, powers)
        for holders in [np.unique(island[island >= 0])] if is_linear else np.unique(island[island >= 0])[:, None]:
            inside = np.isin(island, holders)
            units = np.flatnonzero(inside[model.unit_point])
            slacks = units[stages.slack[period, units]]
            on = np.flatnonzero(stages.piece_on[period] & inside[pieces.from_point])
            state = PhaseState(np.flatnonzero(inside), on, model.unit_point[slacks], stages.setpoint[slacks])
            flow = solve(state, powers)
            if flow.unsettled.any():
                flows.failed[period, holders] = True
                continue
            size = np.real if is_linear else np.abs
            is_missed = np.isnan(flow.voltage) & is_loaded[inside]
            phases.voltage[period, inside] = np.where(is_missed, 0, size(flow.voltage))
            phases.metered[period, inside] = np.where(is_missed, 0, size(model.metered(state.points, flow.voltage)))
            phases.phasor[period, inside] = flow.voltage
            phases.unbalance[period, inside] = np.abs(unbalance(model.circuit, state.points, flow.voltage))
            phases.power[period, on], phases.current[period, on] = flow.power, np.abs(flow.current)
            phases.loading[period, on] = phase_loading(flow.current, rating[on])
            phases.output[period, units] = set_output[period, units, None] * model.of_units[units]
            phases.output[period, slacks] = flow.given
    n_live = np.isfinite(phases.metered).sum(axis=2)
    flows.voltage[:] = np.nansum(phases.metered, axis=2) / np.where(n_live, n_live, np.nan)
    flows.power[:], flows.loss[:] = phases.power[:, :, 0].mean(axis=2), phases.power.sum(axis=2).mean(axis=2).real
    flows.loading[:], flows.output[:] = phases.loading.max(axis=2), phases.output.mean(axis=2)
    return flows
