"""The AC check: write the stages into the net, run each with pandapower, and hold the results against the limits."""

from dataclasses import dataclass, field

from ..adapter.case import Case
from .power_flow import PandapowerFlows
from .states import StageFlows, Stages
from .violations import Violations, find_violations
from .writeback import WriteBack


@dataclass(frozen=True)
class CheckedStages:
    written: WriteBack
    flows: StageFlows | None = None  # None if no power flow was asked for
    violations: list[Violations] = field(default_factory=list)


def check_stages(stages: Stages, power_flows: PandapowerFlows) -> CheckedStages:
    written = WriteBack(stages)
    if stages.case.options.ac == "off":
        return CheckedStages(written)
    flows = power_flows.run(written)
    return CheckedStages(written, flows, find_violations(stages, flows))


def check_seconds(case: Case) -> float:
    """Roughly what the AC check and the result tables take, for sharing out a time limit."""
    size = len(case.circuit.points) + len(case.circuit.switch_piece) / 4
    tables, power_flow = 1e-3 + 6e-6 * size, 0.02 + 1e-5 * size
    n_rows = len(case.grid.loads) if case.grid.switchgear else len(case.grid.loads) + len(case.grid.links)
    steps = n_rows * (1e-4 + 1e-7 * size / max(len(case.grid.sources), 1))
    return 0.05 + steps + (tables + power_flow * (case.options.ac != "off")) * case.grid.n_periods
