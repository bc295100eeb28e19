"""The AC check of the stages: write them into the net, run a power flow of each, and hold that against the limits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..adapter.case import Case
from ..core.arrays import Array
from ..network.flow import Flow
from ..network.limits import (
    Comparison,
    Violation,
    compare,
    compare_energy,
    compare_load_steps,
    is_producing,
    violations_in,
)
from ..network.power_flow import nominal_loadings
from ..runtime.opendss import opendss
from .phase_flows import OpendssFlows
from .power_flow import PandapowerFlows
from .states import Stages
from .writeback import WriteBack

_STEPS_WITH_PHASES = 20  # times as long as our own balanced sweep takes
_FALLING_BACK, _FULL_ISLANDS = 0.03, 5  # seconds to repair an island with no solver, and how many mostly need that


@dataclass(frozen=True)
class CheckedStages:
    written: WriteBack
    stages: Stages  # as they were written, less the load that the power flow has found unsupplied
    flows: Flow | None = None  # of all periods. It is None if no power flow was asked for
    violations: list[Violation] = field(default_factory=list)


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
        return CheckedStages(written, stages)
    flows = power_flows.run(written)
    _mark_what_is_as_saved(stages, flows)
    violations = [_with_its_island(stages, one) for one in violations_in(_comparisons(stages, flows))]
    if (unsupplied := _unsupplied(stages, flows)).any():
        stages = replace(stages, unsupplied=unsupplied)
    return CheckedStages(written, stages, flows, violations)


def _mark_what_is_as_saved(stages: Stages, flows: Flow) -> None:
    """Where a branch is beyond its limit, find out whether it carries more demand than it did as saved."""
    network = stages.case.network
    if network.saved_demand is None or flows.is_as_saved is None:
        return
    for period in np.flatnonzero((flows.judged_loading > 1).any(axis=1)).tolist():
        demand = nominal_loadings(network, stages.states[period], stages.topologies[period], flows.output[period])
        flows.is_as_saved[period] = demand <= network.saved_demand[:-1]


def _unsupplied(stages: Stages, flows: Flow) -> Array:
    """Mark the loads that are on, but that have no voltage in the power flow, or none on one of their phases.

    An island with no solution says nothing of its loads. It has a violation of its own.
    """
    case, load_point = stages.case, stages.case.load_rows.bus
    has_voltage = flows.highest > 0
    is_solved = np.take_along_axis(has_voltage, case.unit_rows.bus[stages.island[:, load_point]], axis=1)
    is_dark = ~has_voltage[:, load_point]
    if case.phases and flows.conductors:
        is_dark |= case.phases.loads_on(np.isnan(flows.conductors.phasor))
    return is_dark & is_solved & (stages.dispatch.share > 0)


def _comparisons(stages: Stages, flows: Flow) -> Iterator[Comparison]:
    case, units, started = stages.case, stages.case.grid.units, stages.dispatch.started
    # The plan sets what the other units give on each phase, but a slack takes whatever is uneven.
    per_phase = [(name, side, np.where(stages.slack, limit, np.nan)) for name, side, limit in case.limits.per_phase]
    limits = case.limits._replace(is_limited=is_producing(units, started), per_phase=per_phase)
    yield from compare(limits, flows)
    yield from compare_energy(units, flows.output, limits.tolerance)
    if np.isfinite(units.max_step).any():
        island, picked_up = stages.island[:, case.load_rows.bus], case.grid.loads.picked_up(stages.dispatch.share)
        by_slack = [np.bincount(row + 1, load, len(units) + 1)[1:] for row, load in zip(island, picked_up, strict=True)]
        island_of_units = stages.island[:, case.unit_rows.bus]
        yield compare_load_steps(units, started, island_of_units, np.array(by_slack), limits.tolerance)


def _with_its_island(stages: Stages, violation: Violation) -> Violation:
    case, point = stages.case, violation.row
    if violation.kind != "point":
        point = (case.unit_rows.bus if violation.kind == "unit" else case.circuit.pieces.from_point)[violation.row]
    return violation._replace(slack=int(stages.island[violation.period, point]))


def check_seconds(case: Case) -> float:
    """Roughly what the last repair, the AC check and the result tables take, for sharing out a time limit."""
    size = len(case.circuit.points) + len(case.circuit.switch_piece) / 4
    tables, power_flow = 0.02 + 3e-6 * size * case.grid.n_periods, 0.03 + 5e-6 * size * case.grid.n_periods
    n_rows = len(case.grid.loads) if case.grid.switchgear else len(case.grid.loads) + len(case.grid.links)
    steps = n_rows * (1.2e-4 + 1e-7 * size / max(len(case.grid.sources), 1))
    steps *= _STEPS_WITH_PHASES if case.phases else 1
    falling_back = _FALLING_BACK * min(len(case.grid.sources), _FULL_ISLANDS) * (case.options.ac == "repair")
    return 0.02 + falling_back + steps + tables + power_flow * (case.options.ac != "off")
