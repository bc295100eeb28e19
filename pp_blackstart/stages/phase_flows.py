"""The stages phase by phase: by OpenDSS, and by the linear model."""

from collections.abc import Callable

from ..network.flow import Flow
from ..network.network import Network
from ..network.power_flow import solve_all
from .opendss_solver import OpendssSolver
from .states import Stages
from .writeback import WriteBack


class OpendssFlows:
    def __init__(self, report: Callable[[float], None]) -> None:
        self._report = report

    def run(self, written: WriteBack) -> Flow:
        stages, case = written.stages, written.case
        return _flows(stages, case.network.solved_by(OpendssSolver(case, stages.ever_on)), self._report)


def linear_phase_flows(stages: Stages) -> Flow:
    return _flows(stages, stages.case.network.linearised, lambda done: None)


def _flows(stages: Stages, network: Network, report: Callable[[float], None]) -> Flow:
    flows, grid = Flow.unknown(network, len(stages.states)), stages.case.grid
    for period in grid.periods:
        report(period / grid.n_periods)
        flows.set_period(period, solve_all(network, stages.states[period], stages.topologies[period]))
    return flows
