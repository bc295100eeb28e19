"""What no operation changes: the graph of a network, its impedances, and where its loads and units stand."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..core.arrays import Array
from ..core.graphs import add_downwards
from ..core.grid import Grid, Wiring
from ..core.injections import Loads, VoltageControl, with_surplus
from ..core.phase_circuit import PhaseModel
from ..runtime.jit import kernel
from .phase_equations import OwnSolver, PhaseFlow, PhaseState
from .state import State
from .tracing import Tracer, Tree

PhaseSolver = Callable[[PhaseState, Array], PhaseFlow]  # it is given the power that each element takes

_NO_CONTROL = VoltageControl(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros((2, 0)))


class PointData(Protocol):
    """The `Points` of a circuit, or the `Nodes` of a grid."""

    @property
    def fixed(self) -> Array: ...
    @property
    def shunt(self) -> Array: ...
    @property
    def angle(self) -> Array: ...


class PieceData(Protocol):
    """The `Pieces` of a circuit, or the `Links` of a grid."""

    @property
    def z(self) -> Array: ...
    @property
    def ratio(self) -> Array: ...
    @property
    def shift(self) -> Array: ...
    @property
    def shunt_from(self) -> Array: ...
    @property
    def shunt_to(self) -> Array: ...
    @property
    def rating_from(self) -> Array: ...
    @property
    def rating_to(self) -> Array: ...
    @property
    def saved_demand(self) -> Array: ...


class ByPoint(NamedTuple):
    """Loads or units, sorted by their points. Those at point p are `members[first[p] : first[p + 1]]`."""

    first: Array
    members: Array

    @classmethod
    def of(cls, points: Array, n_points: int) -> "ByPoint":
        members = np.argsort(points, kind="stable")
        return cls(np.searchsorted(points[members], np.arange(n_points + 1)), members)


class Network:
    """A graph whose vertices are called points, and whose edges are called pieces.

    With `phases`, its power flow is solved phase by phase, by `phase_solver`. A conductor that nothing feeds then
    counts as being at 0 pu if a load hangs on it, or always if the network `needs_all_phases`.
    """

    def __init__(
        self,
        wiring: Wiring,
        points: PointData,
        pieces: PieceData,
        loads: Loads,
        load_point: Array,
        unit_point: Array,
        voltage_control: VoltageControl,
        phases: PhaseModel | None = None,
        conducts_from: Array | int = 0,
        needs_all_phases: bool = False,
    ) -> None:
        self.wiring, self.tracer, self.pieces, self.loads = wiring, Tracer(wiring), pieces, loads
        self.n_points, self.n_pieces = len(wiring.first) - 1, len(wiring.tail)
        self.load_point, self.unit_point, self.voltage_control = load_point, unit_point, voltage_control
        self.source_angle = points.angle
        # [piece + 1]. It is None unless the network ran before a local outage. The last entry is for no piece.
        self.saved_demand = np.append(pieces.saved_demand, 0.0) if pieces.saved_demand.any() else None
        self.conducts_from = np.broadcast_to(conducts_from, self.n_pieces)  # the period in which it is repaired
        self._last_repair = int(self.conducts_from.max(initial=0))
        self.phases, self.needs_all_phases = phases, needs_all_phases
        self.phase_solver: PhaseSolver | None = OwnSolver(phases) if phases else None
        self.is_linear = False  # whether `phase_solver` solves the linear model
        self._fixed_and_shunt = np.column_stack([points.fixed, points.shunt]).astype(complex)
        self._loads, self._units = ByPoint.of(load_point, self.n_points), ByPoint.of(unit_point, self.n_points)
        self._load_parts: dict[int, Array] = {}
        self._sound: dict[int, Array] = {}

    @classmethod
    def of_grid(cls, grid: Grid, phases: PhaseModel | None) -> "Network":
        """Build it for a plan that starts from the saved switches, whose nodes and links are points and pieces."""
        injections = grid.loads, grid.loads.node, grid.units.node, grid.units.voltage_control
        return cls(grid.wiring, grid.nodes, grid.links, *injections, phases, needs_all_phases=True)

    def solved_by(self, phase_solver: PhaseSolver, is_linear: bool = False) -> "Network":
        """Return the same network with another solver for its phases."""
        other = copy.copy(self)
        other.phase_solver, other.is_linear = phase_solver, is_linear
        return other

    @cached_property
    def linearised(self) -> "Network":
        """The same network of three phases, solved without losses and with every load at nominal voltage."""
        assert self.phases is not None
        return self.solved_by(OwnSolver(self.phases, is_linear=True), is_linear=True)

    def control_in(self, state: State, tree: Tree) -> tuple[Array, VoltageControl]:
        """Return the units that control a voltage in a tree, and their control with positions as its places."""
        control = self.voltage_control
        if not len(control.place) or self.is_linear:
            return _NO_CONTROL.place, _NO_CONTROL
        position, own = np.full(self.n_points, -1), np.flatnonzero(~tree.is_cut_end)
        position[tree.vertex[own]] = own
        at = position[self.unit_point[control.place]]
        takes_part = (at >= 0) & (state.running & ~state.holds_voltage)[control.place]
        return control.place[takes_part], control.only(takes_part, at)

    def angles_at_no_load(self, tree: Tree) -> Array:
        """Return the angle of each position in radians, from that of its source and the phase shifts on the way."""
        turn = self.by_direction.turn[self.by_direction.along(tree)]
        angle = np.where(tree.parent < 0, self.source_angle[tree.vertex], turn).astype(complex)
        add_downwards(tree.parent, angle)
        return angle.real

    def repaired(self) -> "Network":
        """Return the same network with no damage."""
        other = copy.copy(self)
        other.conducts_from, other._last_repair, other._sound = np.zeros(self.n_pieces, dtype=np.int64), 0, {}
        return other

    def is_sound(self, period: int) -> Array:
        """Say for each piece whether it and its ends are free of damage. Period 0 has the damage of period 1."""
        if period not in self._sound:
            self._sound[period] = self.conducts_from <= max(period, 1)
        return self._sound[period]

    def conducting(self, state: State) -> Array:
        """Say for each piece whether it is closed and sound. With no damage left, that is `state.closed` itself."""
        is_all_sound = self._last_repair <= max(state.period, 1)
        return state.closed if is_all_sound else state.closed & self.is_sound(state.period)

    def loads_at(self, points: Array) -> list[int]:
        return [load for point in points.tolist() for load in self._loads_by_point[point]]

    def demand_at(self, state: State, points: Array) -> Array:
        """Return what these points take at 1 pu, less what their units are set to give.

        The result has a column for each point, and a row each for constant power, current and impedance.
        """
        if state.period not in self._load_parts:  # period 0 is only the instant of the outage, and has no demand
            parts = self.loads.zip_parts(self.loads.demand[state.period] * (state.period > 0))
            self._load_parts[state.period] = parts.T.copy()
        demand, parts = np.empty((3, len(points)), dtype=complex), self._load_parts[state.period]
        loads = *self._loads, parts, state.share, state.least_share, state.warm_share, self.loads.surge
        sum_demand(points, *loads, *self._units, state.output, self._fixed_and_shunt, demand)
        return demand

    @cached_property
    def _loads_by_point(self) -> list[list[int]]:
        first, members = self._loads.first.tolist(), self._loads.members.tolist()
        return [members[first[point] : first[point + 1]] for point in range(self.n_points)]

    @cached_property
    def by_direction(self) -> "Directions":
        pieces = self.pieces
        with np.errstate(divide="ignore"):
            per_rating_from, per_rating_to = 1 / pieces.rating_from, 1 / pieces.rating_to

        def both_ways(fed_at_head: Array, fed_at_tail: Array, at_a_source: complex) -> Array:
            return np.append(np.stack([fed_at_head, fed_at_tail], axis=1), [at_a_source, at_a_source])

        shunts = both_ways(pieces.shunt_from, pieces.shunt_to, 0j), both_ways(pieces.shunt_to, pieces.shunt_from, 0j)
        per_rating = both_ways(per_rating_from, per_rating_to, 0), both_ways(per_rating_to, per_rating_from, 0)
        return Directions(
            head=np.append(self.wiring.head, -1),
            gain=both_ways(1 / pieces.ratio, pieces.ratio, 1),
            turn=np.radians(both_ways(-pieces.shift, pieces.shift, 0)),
            z=both_ways(pieces.z, pieces.z * pieces.ratio**2, 0j),
            shunts=np.column_stack(shunts),
            per_rating=np.column_stack(per_rating),
        )


class Directions(NamedTuple):
    """The data of each piece as seen from the end that feeds it.

    Direction 2 e is piece e when it feeds its head, and 2 e + 1 when it feeds its tail. The last two directions are for
    a source, which no piece feeds.
    """

    head: Array  # [piece + 1], point
    gain: Array  # [direction]: the voltage at the fed end over that at the feeding end, at no load
    turn: Array  # [direction], radians: how far the fed end leads, at no load
    z: Array  # [direction], complex pu: the series impedance
    shunts: Array  # [direction, 2], complex pu: at the feeding end and at the fed end
    per_rating: Array  # [direction, 2], 1 / pu: the same two ends

    def along(self, tree: Tree) -> Array:
        """Return the direction of the piece that feeds each position of a tree."""
        return 2 * tree.edge + (self.head[tree.edge] != tree.vertex)


@kernel
def sum_demand(
    points: Array,
    first_load: Array, loads: Array, parts: Array, share: Array, least_share: Array, warm_share: Array, surge: Array,
    first_unit: Array, units: Array, output: Array,
    fixed_and_shunt: Array, demand: Array,
) -> None:  # fmt: skip
    for column in range(len(points)):
        point, power, current, impedance, given = points[column], 0j, 0j, 0j, 0j
        for place in range(first_load[point], first_load[point + 1]):
            load = loads[place]
            drawn = with_surplus(max(share[load], least_share[load]), warm_share[load], surge[load])
            power += parts[load, 0] * drawn
            current += parts[load, 1] * drawn
            impedance += parts[load, 2] * drawn
        for place in range(first_unit[point], first_unit[point + 1]):
            given += output[units[place]]
        demand[0, column] = power - given + fixed_and_shunt[point, 0]
        demand[1, column], demand[2, column] = current, impedance + fixed_and_shunt[point, 1]
