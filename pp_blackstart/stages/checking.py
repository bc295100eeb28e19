"""The AC check: write the stages into the net, run a power flow of each, and hold the results against the limits."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..adapter.case import Case
from ..runtime.opendss import opendss
from .phase_flows import OpendssFlows
from .power_flow import PandapowerFlows
from .states import StageFlows, Stages
from .violations import Violations, find_violations
from .writeback import WriteBack

_STEPS_WITH_PHASES = 20  # times as long as our own balanced sweep takes
_FALLING_BACK, _FULL_ISLANDS = 0.03, 5  # seconds to repair an island with no solver, and how many mostly need that


@dataclass(frozen=True)
class CheckedStages:
    written: WriteBack
    flows: StageFlows | None = None  # None if no power flow was asked for
    violations: list[Violations] = field(default_factory=list)


def power_flows_for(case: Case, report: Callable[[float], None] = lambda done: None) -> PandapowerFlows | OpendssFlows:
    """`report` is told the share of the stages that is done."""
    if not case.phases:
        return PandapowerFlows(report)
    if case.options.ac != "off":
        opendss()  # if that is missing, the user should hear of it before the search
    return OpendssFlows(report)


def check_stages(stages: Stages, power_flows: PandapowerFlows | OpendssFlows) -> CheckedStages:
    written = WriteBack(stages)
    if stages.case.options.ac == "off":
        return CheckedStages(written)
    flows = power_flows.run(written)
    return CheckedStages(written, flows, find_violations(stages, flows))


def check_seconds(case: Case) -> float:
    """Roughly what the last repair, the AC check and the result tables take, for sharing out a time limit."""
    size = len(case.circuit.points) + len(case.circuit.switch_piece) / 4
    tables, power_flow = 0.02 + 3e-6 * size * case.grid.n_periods, 0.03 + 5e-6 * size * case.grid.n_periods
    n_rows = len(case.grid.loads) if case.grid.switchgear else len(case.grid.loads) + len(case.grid.links)
    steps = n_rows * (1.2e-4 + 1e-7 * size / max(len(case.grid.sources), 1))
    steps *= _STEPS_WITH_PHASES if case.phases else 1
    falling_back = _FALLING_BACK * min(len(case.grid.sources), _FULL_ISLANDS) * (case.options.ac == "repair")
    return 0.02 + falling_back + steps + tables + power_flow * (case.options.ac != "off")
