"""What some power flow says of a forest's dispatch, and which limits that breaks."""

from dataclasses import dataclass

import numpy as np

from ..core.grid import Array, total_at
from ..core.schedule import Dispatch
from ..network.limits import Limit, allowed_steps, units_against_limits
from ..network.phase_equations import PhaseFlow
from .forest import Forest

# Tighter than the tolerances of the AC check, so that what passes here passes there, and wider than the solvers'.
_RELATIVE, _ABSOLUTE = 1e-6, 1e-8
_VOLTAGE = 3e-7


@dataclass(frozen=True)
class ForestFlows:
    """Over time and per node."""

    lowest: Array  # voltage
    highest: Array
    loading: Array  # of the link into it, as a share of its rating
    source_power: Array  # at a source: what its units give
    failed: Array  # at a source: the power flow has no solution
    phases: Array | None = None  # the values of the forest's gauges, which then stand for `loading` too

    @property
    def all_solved(self) -> Array:
        """A column, with a row per period."""
        return self.failed.sum(axis=1, keepdims=True) == 0

    @classmethod
    def of_phases(cls, forest: Forest, dispatch: Dispatch, is_linear: bool) -> "ForestFlows":
        assert forest.phase_limits is not None
        slack, drawn = forest.slack(dispatch.started), forest.loads.demand * forest.loads.drawn(dispatch.share)
        flows = forest.phase_limits.flows(drawn, dispatch.output * (dispatch.started & ~slack), is_linear)
        return cls.from_phase_flows(forest, dispatch, flows, is_linear)

    @classmethod
    def from_phase_flows(
        cls, forest: Forest, dispatch: Dispatch, flows: list[PhaseFlow], is_linear: bool
    ) -> "ForestFlows":
        assert forest.phase_limits is not None
        phase_limits, slack = forest.phase_limits, forest.slack(dispatch.started)
        lowest, highest = np.full((2, len(slack), len(forest.grid.nodes)), np.nan)
        given, failed = np.zeros(lowest.shape, dtype=complex), np.zeros(lowest.shape, dtype=bool)
        for period, flow in enumerate(flows, start=1):
            state = phase_limits.states[period]
            nodes, shown = (
                phase_limits.detail.node[state.points],
                phase_limits.model.metered(state.points, flow.voltage),
            )
            magnitude = shown.real if is_linear else np.abs(shown)
            lowest[period, nodes], highest[period, nodes] = np.fmin.reduce(magnitude, 1), np.fmax.reduce(magnitude, 1)
            given[period, phase_limits.detail.node[state.sources]] = flow.given.mean(axis=1)
            failed[period, nodes[flow.unsettled]] = True
        beside_the_slack = forest.at_positions(
            forest.units.node, dispatch.output * (dispatch.started & ~slack & forest.at_source)
        )
        is_source = forest.live & (forest.parent < 0)
        return cls(
            lowest=lowest[:, forest.nodes],
            highest=highest[:, forest.nodes],
            loading=np.zeros(is_source.shape),
            source_power=given[:, forest.nodes] * is_source + beside_the_slack,
            failed=total_at(forest.root, failed[:, forest.nodes] & forest.live, len(forest)) > 0,
            phases=phase_limits.values(flows, slack, is_linear),
        )

    @classmethod
    def linear(cls, forest: Forest, dispatch: Dispatch) -> "ForestFlows":
        if forest.phase_limits is not None:
            return cls.of_phases(forest, dispatch, is_linear=True)
        flow, voltage = forest.linear_flow(dispatch)
        return cls(voltage, voltage, np.abs(flow) / forest.rating, flow, np.zeros(flow.shape, dtype=bool))


@dataclass(frozen=True)
class Excess:
    """Over time and per node: how far each kind of limit is broken, or 0."""

    low_voltage: Array
    high_voltage: Array
    loading: Array
    source_power: Array  # at a source: the way in which its units are asked for too much, times how much
    step: Array
    failed: Array
    phases: Array  # per gauge
    is_relieved_by_load: Array  # per gauge

    @property
    def any(self) -> bool:
        return self.from_load or bool(self.high_voltage.any() or self.source_power.any() or self.phases.any())

    @property
    def from_load(self) -> bool:
        """Whether less load would help."""
        pressed = (self.source_power.real > 0) | (self.source_power.imag > 0)
        of_phases = self.phases[:, ~self.is_relieved_by_load]
        return any(part.any() for part in (self.low_voltage, self.loading, self.step, self.failed, pressed, of_phases))


def balanced(forest: Forest, dispatch: Dispatch, source_power: Array) -> Array:
    """The units' output, with each island's slack making up the difference to `source_power`."""
    planned = forest.at_positions(forest.units.node, dispatch.output * forest.at_source)
    missing = np.take_along_axis(source_power - planned, forest.island_of_units, axis=1)
    return dispatch.output + np.where(forest.slack(dispatch.started), missing, 0)


def excess_of(forest: Forest, dispatch: Dispatch, flows: ForestFlows) -> Excess:
    nodes, units = forest.grid.nodes, forest.units
    solved = forest.live & ~flows.failed[:, forest.root]
    fed = solved & (forest.parent >= 0)

    def above(amount: Array, tolerance: float) -> Array:
        return np.where(fed & (amount > tolerance), amount, 0)

    island = forest.island_of_units
    is_solved = np.take_along_axis(solved, island, axis=1)
    output = np.where(is_solved, balanced(forest, dispatch, flows.source_power), np.nan)
    source_power = np.zeros(output.shape, dtype=complex)
    for limit in units_against_limits(units, dispatch.started, output):
        if (is_broken := limit.broken(_RELATIVE, _ABSOLUTE)).any():
            source_power += np.where(is_broken, limit.excess * _direction(limit, output), 0)
    step: Array = np.zeros(solved.shape, dtype=bool)
    if np.isfinite(units.max_step).any():
        picked_up = forest.by_island(forest.loads.picked_up(dispatch.share))
        allowed = np.zeros(picked_up.shape)
        np.put_along_axis(allowed, island, allowed_steps(units, dispatch.started, island), axis=1)
        step = picked_up > allowed * (1 + _RELATIVE) + 100 * _ABSOLUTE
    of_phases, is_relieved = np.zeros((len(solved), 0)), np.zeros(0, dtype=bool)
    if (phase_limits := forest.phase_limits) is not None and flows.phases is not None:
        of_phases, is_relieved = (
            np.nan_to_num(phase_limits.reading(flows.phases) - phase_limits.limit, neginf=0),
            phase_limits.is_relieved_by_load,
        )
        tolerance = np.where(phase_limits.is_power, _RELATIVE * np.abs(flows.phases) + _ABSOLUTE, _VOLTAGE)
        of_phases *= (of_phases > tolerance) & flows.all_solved
    return Excess(
        low_voltage=above(nodes.v_min[forest.nodes] - flows.lowest, _VOLTAGE),
        high_voltage=above(flows.highest - nodes.v_max[forest.nodes], _VOLTAGE),
        loading=above(flows.loading - 1, _RELATIVE),
        source_power=total_at(forest.root, forest.at_positions(units.node, source_power * units.forms), len(forest)),
        step=step,
        failed=flows.failed & forest.live,
        phases=of_phases,
        is_relieved_by_load=is_relieved,
    )


def phase_errors(forest: Forest, dispatch: Dispatch, flows: ForestFlows) -> Array:
    """By how much each gauge reads more in `flows` than in the linear model."""
    if forest.phase_limits is None or flows.phases is None:
        return np.zeros((len(forest.live), 0))
    linear = ForestFlows.linear(forest, dispatch).phases
    assert linear is not None
    return forest.phase_limits.reading(flows.phases) - forest.phase_limits.reading(linear)


def _direction(limit: Limit, output: Array) -> Array | complex:
    if limit.quantity == "s":
        return np.exp(1j * np.angle(np.nan_to_num(output)))
    if limit.quantity == "energy":
        # Once a store is overdrawn it stays so, and each of those periods would be corrected by the whole amount.
        return limit.sign / np.maximum((limit.excess > 0).sum(axis=0), 1)
    return limit.sign * (1j if limit.quantity == "q" else 1 + 0j)
