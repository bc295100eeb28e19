"""The stages of a plan: the state of the network at the end of each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..adapter.case import Case
from ..core.arrays import Array, least_angle
from ..core.graphs import components
from ..core.schedule import Dispatch
from ..network.state import State
from ..network.topology import Topology


@dataclass(frozen=True)
class Stages:
    """The states of periods 0 to T with their islands, and the same as arrays with a row per period."""

    case: Case
    states: Sequence[State]
    topologies: Sequence[Topology]
    budget_used: Sequence[float] = ()  # by the list that has led to them. Stages that are only planned have none yet
    unsupplied: Array | bool = False  # [period, load]: it is on at a live bus, but the power flow does not reach it

    @cached_property
    def point_live(self) -> Array:
        return np.array([topology.live for topology in self.topologies])

    @cached_property
    def piece_closed(self) -> Array:
        return np.array([state.closed for state in self.states])

    @cached_property
    def piece_on(self) -> Array:
        """Whether each piece is closed and live."""
        conducts = np.array([topology.conducts for topology in self.topologies])
        return conducts & self.point_live[:, self.case.circuit.pieces.from_point]

    @property
    def ever_on(self) -> Array:
        return self.piece_on.sum(axis=0) > 0

    @cached_property
    def switch_closed(self) -> Array:
        operated = np.array([state.switch_closed for state in self.states])
        return np.where(self.case.rules.is_open_when_dead, self.piece_on[:, self.case.circuit.switch_piece], operated)

    @cached_property
    def dispatch(self) -> Dispatch:
        """What the loads and units do on the buses that are live. The output of a slack is left to the power flow."""
        case = self.case
        share = np.array([state.connected_share for state in self.states]) * self.point_live[:, case.load_rows.bus]
        share *= np.logical_not(self.unsupplied)
        share[0] = case.grid.loads.share_at_start
        started = np.array([state.running for state in self.states]) & self.point_live[:, case.unit_rows.bus]
        return Dispatch(share, started, np.where(started, [state.output for state in self.states], 0j))

    @cached_property
    def slack(self) -> Array:
        """Whether each unit holds its island's voltage."""
        return np.array([state.holds_voltage for state in self.states])

    @cached_property
    def island(self) -> Array:
        """The slack that feeds each point, or -1. An island with several goes by the first unit among them."""
        labels = np.full(self.point_live.shape, -1)
        for period, topology in enumerate(self.topologies):
            for island in topology.islands.values():
                labels[period, island.points] = island.slacks.min()
        return labels

    @cached_property
    def controls_voltage(self) -> Array:
        """Whether each unit varies its Q to hold the voltage of its bus, without being a slack."""
        return self.dispatch.started & ~self.slack & self.case.grid.units.controls_voltage

    def busbars(self, period: int) -> Array:
        """Label the points that closed pieces with no impedance join."""
        pieces = self.case.circuit.pieces
        fused = self.piece_on[period] & (pieces.z == 0)
        return components(self.point_live.shape[1], pieces.from_point[fused], pieces.to_point[fused])

    def leads_round_loops(self, period: int) -> Array:
        """Return the angle in radians that drives a current round each loop, at the piece that closes it.

        It is how far that piece's to end would lead the point there at no load. A way between two slacks is a loop too.
        """
        network, lead = self.case.network, np.zeros(len(self.case.circuit.pieces))
        for tree in (island.tree for island in self.topologies[period].islands.values() if island.n_loops):
            angle, cut = network.angles_at_no_load(tree), np.flatnonzero(tree.is_cut_end)
            side = np.where(network.wiring.head[tree.edge[cut]] == tree.vertex[cut], 1, -1)
            lead[tree.edge[cut]] = side * least_angle(angle[cut] - angle[tree.twin[cut]])
        return lead

    @cached_property
    def drawn(self) -> Array:
        """The multiple of its demand that each load draws, with its cold-load surplus."""
        return self.case.grid.loads.drawn(self.dispatch.share)

    @property
    def setpoint(self) -> Array:
        """The voltage that each unit holds as a slack."""
        return self.case.grid.units.setpoint
