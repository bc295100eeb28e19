"""A plan in terms of the net's own elements, whether the optimiser or a person made it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..adapter.case import Case
from ..core.graphs import components
from ..core.grid import Array
from ..core.schedule import Dispatch, Schedule, Switching, SwitchStates
from ..forests.switched_forest import forest_of, nodes_live


@dataclass(frozen=True)
class Stages:
    """A row per period, from 0 to T."""

    case: Case
    point_live: Array
    piece_on: Array
    piece_closed: Array  # where the plan starts from the saved state, also those that are closed and dark
    switch_closed: Array
    dispatch: Dispatch
    slack: Array  # per unit: it holds its island's voltage

    @classmethod
    def of(cls, case: Case, schedule: Schedule) -> "Stages":
        grid, dispatch, switching = case.grid, schedule.dispatch, schedule.switching
        if isinstance(switching, SwitchStates):
            point_live, piece_closed = nodes_live(grid, switching), switching.closed
            piece_on = piece_closed & point_live[:, case.circuit.pieces.from_point]
            closed = switch_states(case, piece_closed)
        else:
            point_live, piece_on, closed = _as_built_up(case, switching)
            piece_closed = piece_on
        started = dispatch.started & point_live[:, case.unit_rows.bus]
        dispatch = Dispatch(dispatch.share, started, dispatch.output)
        return cls(case, point_live, piece_on, piece_closed, closed, dispatch, schedule.slack & started)

    @cached_property
    def island(self) -> Array:
        """Per point: the unit that holds its voltage, or -1."""
        pieces, unit_point = self.case.circuit.pieces, self.case.unit_rows.bus
        island, size = np.full(self.point_live.shape, -1), len(self.case.circuit.points)
        for period, on in enumerate(self.piece_on):
            part = components(size, pieces.from_point[on], pieces.to_point[on])
            holder, slacks = np.full(size, -1), np.flatnonzero(self.slack[period])[::-1]
            holder[part[unit_point[slacks]]] = slacks
            island[period] = np.where(self.point_live[period], holder[part], -1)
        return island

    @cached_property
    def budget_used(self) -> Array:
        circuit, gear = self.case.circuit, self.case.grid.switchgear
        if gear:
            used = gear.cost_of(self.piece_closed)
            return used.astype(np.int64) if (used % 1 == 0).all() else used
        if self.case.options.real_switches:
            return np.maximum(np.diff(1 * self.switch_closed, axis=0, prepend=self.switch_closed[:1]), 0).sum(axis=1)
        states = np.hstack([self.piece_on, self.point_live])
        new = np.maximum(np.diff(1 * states, axis=0, prepend=states[:1]), 0)
        return new @ np.concatenate([circuit.pieces.cost, circuit.points.cost])

    @cached_property
    def drawn(self) -> Array:
        return self.case.grid.loads.drawn(self.dispatch.share)

    @cached_property
    def running(self) -> Array:
        return self.case.grid.units.running(self.dispatch.started)

    @cached_property
    def setpoint(self) -> Array:
        """Per unit."""
        return self.case.grid.units.setpoint

    @cached_property
    def borders_live(self) -> Array:
        """Per piece: whether one of its ends is ever live."""
        return _borders_live(self.case, self.point_live)


def _as_built_up(case: Case, switching: Switching) -> tuple[Array, Array, Array]:
    """The live points, the pieces that are on and the closed switches, where links only ever go on."""
    grid, merging, circuit = case.grid, case.merging, case.circuit
    periods = np.arange(grid.n_periods + 1)[:, None]
    node_start = forest_of(grid, switching).node_start
    # A unit that the plan gives up never starts. An island that was live is lost from period 1 on.
    at_start = grid.nodes.live_at_start & (case.resumed | (switching.source_start == 1))
    point_live = np.where(periods == 0, at_start, node_start <= periods)[:, merging.node]
    link_on = np.where(periods == 0, grid.links.on_at_start, switching.link_start <= periods)
    piece_on = np.pad(link_on, ((0, 0), (0, 1)))[:, merging.link]
    piece_on |= merging.follows & point_live[:, circuit.pieces.from_point]
    closed = piece_on[:, circuit.switch_piece]
    if case.options.real_switches:
        # Switches that border nothing live keep their saved state, and busbars stay whole.
        untouched = ~_borders_live(case, point_live) | merging.follows
        closed |= circuit.switch_closed & untouched[circuit.switch_piece]
    return point_live, piece_on, np.where(np.isinf(circuit.switch_effort), circuit.switch_closed, closed)


def switch_states(case: Case, piece_closed: Array) -> Array:
    """From the saved state on. Energising a branch that is its own switch closes its switches, and they stay so."""
    circuit, piece = case.circuit, case.circuit.switch_piece
    with_its_branch = circuit.switch_closed | np.maximum.accumulate(piece_closed[:, piece], axis=0)
    return np.where((circuit.is_own_switch | circuit.is_absent)[piece], with_its_branch, piece_closed[:, piece])


def _borders_live(case: Case, point_live: Array) -> Array:
    ever_live = point_live.sum(axis=0) > 0
    return ever_live[case.circuit.pieces.from_point] | ever_live[case.circuit.pieces.to_point]


class StagePhases(NamedTuple):
    """As `StageFlows`, with a last axis over the phases. A power is three times that of its phase."""

    voltage: Array  # 0 on a conductor that has a load, and that nothing feeds
    phasor: Array  # the same as a complex number, which is NaN on such a conductor
    metered: Array  # what the limits hold for: `voltage`, or with three wires that between the phases
    unbalance: Array  # per point only
    power: Array  # per piece and end: what enters
    current: Array  # the same
    loading: Array
    output: Array


@dataclass(frozen=True)
class StageFlows:
    """What a power flow says of the `Stages`, in per unit. NaN where nothing is live or nothing is known."""

    voltage: Array  # per point. With phases, their mean
    power: Array  # per piece: what enters at its from end
    loading: Array  # per piece, as a share of its rating
    output: Array  # per unit
    loss: Array  # per piece: the active power that its series impedance and its shunts take
    failed: Array  # per unit: its island's power flow has no solution
    phases: StagePhases | None = None

    @cached_property
    def lowest(self) -> Array:
        return self.voltage if self.phases is None else np.fmin.reduce(self.phases.metered, axis=2)

    @cached_property
    def highest(self) -> Array:
        return self.voltage if self.phases is None else np.fmax.reduce(self.phases.metered, axis=2)

    @classmethod
    def unknown(cls, stages: Stages) -> "StageFlows":
        points, pieces, units = stages.point_live.shape, stages.piece_on.shape, stages.slack.shape
        nothing, phases = np.nan * (1 + 1j), None
        if stages.case.phases:
            phases = StagePhases(
                voltage=np.full((*points, 3), np.nan),
                phasor=np.full((*points, 3), nothing),
                metered=np.full((*points, 3), np.nan),
                unbalance=np.full(points, np.nan),
                power=np.full((*pieces, 2, 3), nothing),
                current=np.full((*pieces, 2, 3), np.nan),
                loading=np.full((*pieces, 3), np.nan),
                output=np.full((*units, 3), nothing),
            )
        return cls(
            voltage=np.full(points, np.nan),
            power=np.full(pieces, nothing),
            loading=np.full(pieces, np.nan),
            output=np.full(units, nothing),
            loss=np.full(pieces, np.nan),
            failed=np.zeros(units, dtype=bool),
            phases=phases,
        )
