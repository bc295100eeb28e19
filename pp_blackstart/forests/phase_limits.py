"""The limits of a forest's single phases: on voltage, unbalance, current and the output of a slack.

Each phase limit bounds a complex quantity, either along one direction or in magnitude. In the linear model that
quantity is linear in the powers, so the dispatch model can add any of them as a lazy constraint.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, total_at
from ..core.grid import Grid
from ..core.injections import Units
from ..network.phase_control import with_phase_voltages_held
from ..network.phase_equations import PhaseFlow, PhaseState, StateEquations
from ..network.phase_limits import limits_per_phase, unbalance

_CIRCLE = 0j  # in place of a direction: the magnitude is limited


class Measured(IntEnum):
    VOLTAGE = 0
    UNBALANCE = 1
    CURRENT = 2
    OUTPUT = 3  # of a unit, while it holds the voltage


class LiveParts(NamedTuple):
    """What a forest has live in each period."""

    node_live: Array  # [period, node of the grid], bool
    link_on: Array  # [period, link of the grid], bool: all its branches are on
    setpoint: Array  # [period, node of the grid], pu: the voltage that a slack holds there, or NaN
    load_rows: Array  # [load of the forest]: its row in the grid's loads
    unit_rows: Array  # [unit of the forest]: its row in the grid's units
    units: Units


class PhaseLimits:
    """A table with a row for each phase limit. Its column `limit` is [period, row], in pu.

    `place` is a point, a piece or one of the forest's units, according to what is `measured`. `end` is that of a piece.
    """

    def __init__(self, grid: Grid, parts: LiveParts) -> None:
        assert grid.phases is not None and grid.phases.detail is not None
        self.grid, self.parts, self.detail, self.model = grid, parts, grid.phases.detail, grid.phases.detail.model
        self.circuit, self.periods = self.model.circuit, range(len(parts.node_live))
        self._point_live = parts.node_live[:, self.detail.node]
        self._piece_on = np.pad(parts.link_on, ((0, 0), (0, 1)))[:, self.detail.link]
        self._piece_on |= self.detail.follows & self._point_live[:, self.circuit.ends[:, 0]]
        self._equations: dict[tuple[bytes, bool], StateEquations] = {}
        self.states = [self._state(period) for period in self.periods]
        columns = zip(*self._of_points(), *self._of_pieces(), *self._of_units(), strict=True)
        self.measured, self.place, self.end, self.phase, self.direction, self.limit = (
            np.concatenate(column, axis=-1) for column in columns
        )
        self._rows = {measured: np.flatnonzero(self.measured == measured) for measured in Measured}
        self.is_power = np.isin(self.measured, (Measured.CURRENT, Measured.OUTPUT))
        # An overshoot is measured as a part of this size.
        self.size = np.where(self.is_power, np.abs(np.nan_to_num(self.limit, posinf=0)).clip(0.1), 0.1)
        is_voltage = self.measured == Measured.VOLTAGE
        # [row]: the linear reading up to which a piece carries no more demand than as saved. It is 0 for other rows.
        self.saved_reading, currents = np.zeros(len(self)), self._rows[Measured.CURRENT]
        of_pieces = np.append(grid.links.saved_demand, 0.0)[self.detail.link]
        self.saved_reading[currents] = self.limit[-1, currents] * of_pieces[self.place[currents]]
        self.is_relieved_by_load = (self.direction.real + self.direction.imag) * np.where(is_voltage, -1, 1) < 0

    def __len__(self) -> int:
        return len(self.place)

    def reading(self, values: Array) -> Array:
        """Turn complex values into the real numbers that are compared with `limit`. A dead place gives NaN."""
        return np.where(self.direction == _CIRCLE, np.abs(values), (self.direction.conj() * values).real)

    def is_as_saved(self, linear_values: Array) -> Array:
        """Mark the rows of the pieces that carry no more demand than as saved, on any phase."""
        currents, is_as_saved = self._rows[Measured.CURRENT], np.zeros(linear_values.shape, dtype=bool)
        pieces, has_more = self.place[currents], np.abs(linear_values[:, currents]) > self.saved_reading[currents]
        is_as_saved[:, currents] = total_at(pieces, has_more, len(self.circuit.ends))[:, pieces] == 0
        return is_as_saved

    def flows(self, drawn: Array, set_output: Array, is_linear: bool) -> list[PhaseFlow]:
        """Solve the power flow of each period from 1 on. The powers are [period, load or unit of the forest]."""
        loads, units = np.zeros(len(self.grid.loads), complex), np.zeros(len(self.grid.units), complex)
        flows, control = [], self.grid.units.voltage_control
        for period in self.periods[1:]:
            loads[self.parts.load_rows], units[self.parts.unit_rows] = drawn[period], set_output[period]
            solve, powers = self._equations_of(period, is_linear).solve, self.model.powers(loads, units)
            acts = self._point_live[period, self.model.unit_point[control.place]] & (not is_linear)
            own = control.only(acts, control.place)
            flows.append(with_phase_voltages_held(solve, self.model, self.states[period], powers, own)[0])
        return flows

    def values(self, flows: list[PhaseFlow], slack: Array, is_linear: bool) -> Array:
        """Return the complex quantity of each limit, as [period, row]. A conductor that nothing feeds is at 0."""
        values = np.full((len(self.periods), len(self)), np.nan, dtype=complex)
        for period, flow in enumerate(flows, start=1):
            voltage = np.nan_to_num(flow.voltage)
            of_points = (self.circuit.negative_sequence[self.states[period].points] * voltage).sum(axis=1)
            shown = self.model.metered(self.states[period].points, voltage)
            if not is_linear:
                of_points, shown = unbalance(self.circuit, self.states[period].points, voltage), np.abs(shown)
            for measured, rows in self._rows.items():
                at = self._row_in_state(period, measured, self.place[rows])
                is_live = (at >= 0) & (slack[period, self.place[rows]] if measured == Measured.OUTPUT else True)
                own, at = rows[is_live], at[is_live]
                match measured:
                    case Measured.VOLTAGE:
                        values[period, own] = shown[at, self.phase[own]].conj()
                    case Measured.UNBALANCE:
                        values[period, own] = of_points[at].conj()
                    case Measured.CURRENT:
                        values[period, own] = flow.current[at, self.end[own], self.phase[own]]
                    case Measured.OUTPUT:
                        values[period, own] = flow.given[at, self.phase[own]]
        return values

    def row(self, period: int, limit_row: int, value: complex) -> tuple[Array, Array, float]:
        """Linearise a reading as Re(conj(c) S) plus a constant, where S is what the loads and units take.

        Return c for the loads, c for the units, and the constant. A limit on a magnitude gives its tangent at `value`.
        """
        equations, phase, place = self._equations_of(period, True), self.phase[limit_row], self.place[limit_row]
        at = self._row_in_state(period, self.measured[limit_row], self.place[[limit_row]])[0]
        weights = np.zeros(equations.size + 1, dtype=complex)
        match self.measured[limit_row]:
            case Measured.VOLTAGE:
                weights[equations.at_points[at]] = self.model.voltmeters[place, phase]
            case Measured.UNBALANCE:
                weights[equations.at_points[at]] = self.circuit.negative_sequence[place]
            case Measured.CURRENT:
                turns = self.circuit.coils.turns[place, self.end[limit_row], :, phase]
                weights[equations.at_coils[at]] = turns.conj() * (-1 if self.end[limit_row] else 1)
            case Measured.OUTPUT:
                weights[equations.at_sources[at, phase]] = 1
        direction = self.direction[limit_row] or (value / abs(value) if value else 1)
        n_loads, n_units = len(self.grid.loads), len(self.grid.units)
        per_element, constant = equations.sensitivity(
            direction * weights[:-1], n_loads + n_units + len(self.model.fixed)
        )
        of_loads, of_units, of_fixed = np.split(per_element, [n_loads, n_loads + n_units])
        constant += float((of_fixed.conj() @ self.model.fixed).real)
        return of_loads[self.parts.load_rows], of_units[self.parts.unit_rows], constant

    def periods_of(self, limit_row: int) -> list[int]:
        """List the periods in which the place of a limit is live."""
        measured, place = self.measured[limit_row], self.place[[limit_row]]
        return [period for period in self.periods[1:] if self._row_in_state(period, measured, place)[0] >= 0]

    def nodes_of(self, limit_row: int) -> Array:
        """Return the grid's node at which a limit applies, or both nodes of its piece."""
        place, measured = self.place[limit_row], self.measured[limit_row]
        if measured == Measured.OUTPUT:
            place = self.model.unit_point[self.parts.unit_rows[place]]
        return self.detail.node[self.circuit.ends[place] if measured == Measured.CURRENT else [place]]

    def _state(self, period: int) -> PhaseState:
        """Ideal couplers join the points of a node, so any of them can hold its voltage."""
        points, held = np.flatnonzero(self._point_live[period]), self.parts.setpoint[period]
        nodes, first = np.unique(self.detail.node[points], return_index=True)
        holds = ~np.isnan(held[nodes])
        return PhaseState(points, np.flatnonzero(self._piece_on[period]), points[first[holds]], held[nodes[holds]])

    def _equations_of(self, period: int, is_linear: bool) -> StateEquations:
        key = self.states[period].key, is_linear
        if key not in self._equations:
            self._equations[key] = StateEquations(self.model, self.states[period], is_linear)
        return self._equations[key]

    def _row_in_state(self, period: int, measured: int, places: Array) -> Array:
        """Find the index of each place among the live points, pieces or sources of a period, or -1."""
        state, among = self.states[period], self.states[period].points
        if measured == Measured.CURRENT:
            among = state.pieces
        elif measured == Measured.OUTPUT:
            among = self.detail.node[state.sources]
            places = self.grid.units.node[self.parts.unit_rows[places]]
        at = np.searchsorted(among, places)
        return np.where(np.append(among, -1)[at] == places, at, -1)

    def _columns(
        self, measured: Measured, place: Array, end: Array | int, phase: Array | int, direction: complex, limit: Array
    ) -> tuple[Array, ...]:
        limit = np.broadcast_to(limit, (len(self.periods), len(place)))
        is_limited = np.isfinite(limit).any(axis=0)
        columns = np.broadcast_arrays(int(measured), place, end, phase, direction + 0j)
        return *(column[is_limited] for column in columns), limit[:, is_limited]

    def _of_points(self) -> list[tuple[Array, ...]]:
        nodes, circuit, is_inside = self.grid.nodes, self.circuit, self._point_live.sum(axis=0) > 0
        point, phase = np.nonzero(circuit.has_phase & is_inside[:, None])
        three_phase = np.flatnonzero(is_inside & circuit.negative_sequence.any(axis=1))
        return [
            self._columns(Measured.VOLTAGE, point, 0, phase, -1, -nodes.v_min[self.detail.node[point]]),
            self._columns(Measured.VOLTAGE, point, 0, phase, 1, nodes.v_max[self.detail.node[point]]),
            self._columns(Measured.UNBALANCE, three_phase, 0, 0, _CIRCLE, self.model.max_unbalance[three_phase]),
        ]

    def _of_pieces(self) -> list[tuple[Array, ...]]:
        piece, end, phase = np.nonzero(self.circuit.turns.any(axis=2) & (self._piece_on.sum(axis=0) > 0)[:, None, None])
        return [self._columns(Measured.CURRENT, piece, end, phase, _CIRCLE, self.detail.rating[piece, end, phase])]

    def _of_units(self) -> list[tuple[Array, ...]]:
        model, rows, units = self.model, self.parts.unit_rows, self.parts.units
        unit, phase = np.nonzero(self.circuit.has_phase[model.unit_point[rows]] & units.forms[:, None])
        axes = {"p": 1, "q": 1j, "s": _CIRCLE}
        return [
            self._columns(Measured.OUTPUT, unit, 0, phase, sign * axes[name], sign * limit[:, unit])
            for name, sign, limit in limits_per_phase(units, model.max_phase[rows], model.unit_phases[rows])
        ]
