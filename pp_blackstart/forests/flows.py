"""The power flow of a forest in all periods at once: by the linear model, and in AC by the backward/forward sweep.

These guide the dispatch and its repair. They give no verdict: that comes from the replay of the finished list.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, total_at
from ..core.schedule import Dispatch
from ..network.flow import Flow
from ..network.phase_equations import PhaseFlow
from ..network.sweep import settle_with_control
from .forest import Forest


@dataclass(eq=False, kw_only=True)
class ForestFlow(Flow):
    """A `Flow` of all periods over the positions and the units of a forest, with what the dispatch model needs too.

    A node can stand for several buses and phases. Its voltages are then the lowest and the highest of them.
    """

    through: Array  # [period, position], complex pu: the power into it. At a source, that is what its units give
    unsolved: Array  # [period, position], bool, at a source: its island's power flow has no solution
    readings: Array | None  # [period, row]: the values of the forest's `phase_limits`, which replace the loadings

    @classmethod
    def of(
        cls,
        forest: Forest,
        dispatch: Dispatch,
        voltage: Array,
        loading: Array,
        through: Array,
        unsolved: Array,
        readings: Array | None = None,
    ) -> "ForestFlow":
        """Each island's slack gives what its source does, less what the dispatch sets for the other units there."""
        island = forest.island_of_units
        planned = forest.at_positions(forest.units.node, dispatch.output * forest.at_source)
        with np.errstate(all="ignore"):  # an island with no solution has NaN and infinities
            missing = np.take_along_axis(through - planned, island, axis=1)
        output = dispatch.output + np.where(forest.slack(dispatch.started), missing, 0)
        failed = np.take_along_axis(unsolved & forest.live, island, axis=1)
        rows = forest.nodes, forest.corridor, np.arange(len(forest.units))
        results = voltage, loading[..., None], output[..., None], failed
        return cls(*rows, *results, through=through, unsolved=unsolved, readings=readings)

    @property
    def all_solved(self) -> Array:
        """Whether every island has a solution, as a column with a row per period."""
        return self.unsolved.sum(axis=1, keepdims=True) == 0


def linear_flow(forest: Forest, dispatch: Dispatch) -> ForestFlow:
    if forest.phase_limits is not None:
        return _by_phase(forest, dispatch, is_linear=True)
    power, voltage = forest.linear_flow(dispatch)
    loading, unsolved = np.abs(power) / forest.rating, np.zeros(power.shape, dtype=bool)
    return ForestFlow.of(forest, dispatch, voltage[..., None], loading, power, unsolved)


def sweep(forest: Forest, dispatch: Dispatch) -> ForestFlow:
    if forest.phase_limits is not None:
        return _by_phase(forest, dispatch, is_linear=False)
    loads, links = forest.loads, forest.grid.links
    drawn = loads.demand * loads.drawn(dispatch.share)
    by_current, by_impedance = (
        forest.at_positions(loads.node, part) * forest.live for part in loads.zip_parts(drawn)[1:]
    )
    by_impedance += forest.shunt
    constant = forest.net_load(dispatch) - by_impedance - by_current
    demand = np.stack([constant, by_current, by_impedance], axis=1)
    voltage, current = np.ones(constant.shape, complex), np.zeros(constant.shape, complex)
    unsolved = np.zeros(constant.shape, bool)
    for t in forest.grid.periods:
        branches, mesh = (forest.parent, forest.gain[t], forest.z_ac[t]), forest.meshes[t] if forest.meshes else None
        results = voltage[t], current[t], unsolved[t]
        settle_with_control(*branches, forest.setpoint, demand[t], *results, mesh, forest.control_in(t))
    feeding, fed = forest.link_shunts
    with np.errstate(all="ignore"):
        near = np.abs(forest.gain * current + feeding.conj() * voltage[:, forest.parent])
        near /= forest.by_direction(links.rating_from, links.rating_to, np.inf)
        far = np.abs(current - fed.conj() * voltage) / forest.by_direction(links.rating_to, links.rating_from, np.inf)
        loading, through = np.maximum(near, far), voltage * current.conj()
        flow = ForestFlow.of(forest, dispatch, np.abs(voltage)[..., None], loading, through, unsolved)
    if (loading > 1).any() and forest.saved_flow.any():
        flow.is_as_saved = np.abs(forest.flow_of(demand.sum(axis=1))) <= forest.saved_flow
    return flow


def from_phase_flows(forest: Forest, dispatch: Dispatch, flows: list[PhaseFlow], is_linear: bool) -> ForestFlow:
    """Gather the solutions of the forest's `phase_limits.states`, from period 1 on."""
    assert forest.phase_limits is not None
    phase_limits, slack, node_of = forest.phase_limits, forest.slack(dispatch.started), forest.phase_limits.detail.node
    shape = len(slack), len(forest.grid.nodes)
    voltage, given, failed = np.full((*shape, 2), np.nan), np.zeros(shape, dtype=complex), np.zeros(shape, dtype=bool)
    for period, flow in enumerate(flows, start=1):
        state = phase_limits.states[period]
        nodes, shown = node_of[state.points], phase_limits.model.metered(state.points, flow.voltage)
        magnitude = shown.real if is_linear else np.abs(shown)
        voltage[period, nodes] = np.column_stack([np.fmin.reduce(magnitude, 1), np.fmax.reduce(magnitude, 1)])
        given[period, node_of[state.sources]] = flow.given.mean(axis=1)
        failed[period, nodes[flow.unsettled]] = True
    beside_the_slack = dispatch.output * (dispatch.started & ~slack & forest.at_source)
    is_source = forest.live & (forest.parent < 0)
    return ForestFlow.of(
        forest,
        dispatch,
        voltage[:, forest.nodes],
        loading=np.zeros(is_source.shape),
        through=given[:, forest.nodes] * is_source + forest.at_positions(forest.units.node, beside_the_slack),
        unsolved=total_at(forest.root, failed[:, forest.nodes] & forest.live, len(forest)) > 0,
        readings=phase_limits.values(flows, slack, is_linear),
    )


def judged_readings(forest: Forest, dispatch: Dispatch, flow: ForestFlow) -> Array:
    """Return what the forest's `phase_limits` hold for. It is NaN where a piece has no more demand than as saved."""
    rows = forest.phase_limits
    assert rows is not None and flow.readings is not None
    readings = np.where(flow.all_solved, rows.reading(flow.readings), np.nan)
    if ((readings > rows.limit) & (rows.saved_reading > 0)).any():
        linear = linear_flow(forest, dispatch).readings
        assert linear is not None
        readings[rows.is_as_saved(linear)] = np.nan
    return readings


def phase_errors(forest: Forest, dispatch: Dispatch, flow: ForestFlow) -> Array:
    """Return by how much each of the forest's `phase_limits` reads more in this flow than in the linear model."""
    if forest.phase_limits is None or flow.readings is None:
        return np.zeros((len(forest.live), 0))
    linear = linear_flow(forest, dispatch).readings
    assert linear is not None
    return forest.phase_limits.reading(flow.readings) - forest.phase_limits.reading(linear)


def _by_phase(forest: Forest, dispatch: Dispatch, is_linear: bool) -> ForestFlow:
    assert forest.phase_limits is not None
    slack, drawn = forest.slack(dispatch.started), forest.loads.demand * forest.loads.drawn(dispatch.share)
    flows = forest.phase_limits.flows(drawn, dispatch.output * (dispatch.started & ~slack), is_linear)
    return from_phase_flows(forest, dispatch, flows, is_linear)
