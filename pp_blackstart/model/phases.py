"""The three-phase linearised DistFlow model, where the switching is free. It takes the place of (2)-(6).

It is written on the points and pieces of the circuit. A *coil* is a conductor of a line or a pair of windings, as in
`core/phase_circuit.py`. No power is lost, so a coil carries one power S. A voltage v is complex, and is divided by the
nominal phasor of its phase. A complex quantity is a pair of expressions.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from ..core.arrays import Array
from ..network.phase_limits import limits_per_phase
from .algebra import Expression, is_known, is_zero
from .formulation import NetworkFormulation

_MOST_ANGLE = 0.5  # of a voltage against its phasor, in radians: far beyond where the linear model means anything
_MOST_DRIFT = 1.0  # pu, of a star point that is not earthed: as far as a phase
_ROUNDING = 1e-12

Pair = tuple[Expression, Expression]
Conductor = tuple[int, int]  # a point and a phase


def power_flow(m: NetworkFormulation, with_voltages: bool = True) -> None:
    for t in m.periods:
        period = _PhasesOfPeriod(m, t)
        period.coil_flows()  # (4)
        period.unit_phases()  # (7)
        period.power_balance()  # (2), (3)
        period.all_phases_are_fed()
        if with_voltages:
            period.voltage_limits()  # (5)
            period.voltage_drops()  # (4)
            period.voltage_setpoints()  # (6)


def _times(factor: complex, pair: Pair) -> Pair:
    real, imag = (float(part) if abs(part) > _ROUNDING else 0 for part in (factor.real, factor.imag))
    return real * pair[0] - imag * pair[1], real * pair[1] + imag * pair[0]


def _sum(pairs: Iterable[Pair]) -> Pair:
    real, imag = zip((0, 0), *pairs, strict=True)
    return pyo.quicksum(real), pyo.quicksum(imag)


def _conjugate(pair: Pair) -> Pair:
    return pair[0], -pair[1]


class _PhasesOfPeriod:
    def __init__(self, m: NetworkFormulation, t: int) -> None:
        assert m.grid.phases is not None and m.grid.phases.detail is not None
        self.m, self.t, self.detail = m, t, m.grid.phases.detail
        self.model, self.circuit = self.detail.model, self.detail.model.circuit
        self.most = 3 * m.grid.unlimited  # all of it on one phase
        self.live = [m.y[node, t] for node in self.detail.node.tolist()]
        self.points = [point for point, live in enumerate(self.live) if not is_zero(live)]
        self.conductors = [(point, phase) for point in self.points for phase in self._phases_of(point)]
        self.on = {piece: on for piece in range(len(self.circuit.ends)) if not is_zero(on := self._is_on(piece))}
        self.sources = [row for row, unit in enumerate(m.units) if unit.forms and not is_zero(m.started[row, t])]
        self.S: dict[tuple[int, int], Pair] = {}  # by piece and coil
        self.v: dict[Conductor, Pair] = {}
        self.taken: dict[Conductor, list[Pair]] = defaultdict(list)
        # For each shunt that a shift of the star point affects: its variables, weights on v, point and switch.
        self._by_the_shift: list[tuple[Pair, Array, int, Expression]] = []

    def coil_flows(self) -> None:
        """S = 0 on a piece that is off, and |S| <= the rating at each terminal."""
        coils = self.circuit.coils
        for piece, on in self.on.items():
            ends, own = self.circuit.ends[piece].tolist(), np.flatnonzero(self.circuit.has_coil[piece]).tolist()
            most = min(self.most, 2 * float(self.detail.rating[piece].max()))  # a coil serves at most two terminals
            self.S |= {(piece, coil): self._switched_pair("flow", (piece, coil), on, most) for coil in own}
            for end, phase in np.argwhere(self.circuit.turns[piece].any(axis=1)).tolist():
                turns = coils.turns[piece, end, :, phase] * (-1 if end else 1)
                entering = _sum(_times(turns[coil], self.S[piece, coil]) for coil in own)
                self.taken[ends[end], phase].append(entering)
                self._within_circle("terminal", (piece, end, phase), entering, self.detail.rating[piece, end, phase])
            for end, point in enumerate(ends):
                self._add_shunt(coils.shunt[piece, end], point, on)

    def unit_phases(self) -> None:
        """A black-start unit's phases add up to its P and Q, and each keeps its own limits.

        The rule that only the slack has an unbalanced output is left out, which only relaxes the model.
        """
        m, t, model = self.m, self.t, self.model
        limits = limits_per_phase(m.grid.units, model.max_phase, model.unit_phases)
        for row in self.sources:
            point, started = int(model.unit_point[row]), m.started[row, t]
            given = {
                phase: self._switched_pair("output", (row, phase), started, self.most)
                for phase in self._phases_of(point)
            }
            for total, whole in zip(_sum(given.values()), (m.P_net[row, t], m.Q[row, t]), strict=True):
                m.require("phase_outputs", total == 3 * whole)
            for phase, (p, q) in given.items():
                self.taken[point, phase].append((-p, -q))
                for name, sign, limit in limits:
                    if name == "s":
                        self._within_circle("unit_phase", (row, phase), (p, q), limit[t, row])
                    elif abs(most := float(limit[t, row])) < self.most:
                        m.require("phase_outputs", sign * (p if name == "p" else q) <= sign * most * started)

    def power_balance(self) -> None:
        """On each conductor, all that is taken adds up to 0."""
        m, t, model, legs = self.m, self.t, self.model, self.model.legs
        loads = [_times(load.demand[t], (m.drawn[row, t], 0)) for row, load in enumerate(m.loads)]
        units = [(0, 0) if unit.forms else (-m.P_net[row, t], -m.Q[row, t]) for row, unit in enumerate(m.units)]
        fixed = [
            _times(power, (self.live[point], 0)) for power, point in zip(model.fixed, model.fixed_point, strict=True)
        ]
        powers = [*loads, *units, *fixed]
        for leg, (element, point) in enumerate(zip(legs.element.tolist(), legs.point.tolist(), strict=True)):
            for phase, weight in zip((int(legs.plus[leg]), int(legs.minus[leg])), legs.weights[leg], strict=True):
                self.taken[point, phase].append(_times(legs.share[leg] * weight, powers[element]))
        for point in self.points:
            self._add_shunt(self.circuit.own_shunt[point], point, self.live[point])
        for conductor in self.conductors:
            for part in _sum(self.taken[conductor]):
                m.require("phase_balance", abs(part) < _ROUNDING if is_known(part) else part == 0)

    def all_phases_are_fed(self) -> None:
        """Each conductor of a live point takes one unit of a fictitious flow, which passes only through coils."""
        m, t, circuit, M = self.m, self.t, self.circuit, len(self.conductors)
        if circuit.turns.any(axis=2).all():
            return
        balance = {(point, phase): [self.live[point]] for point, phase in self.conductors}
        for row in self.sources:
            point = int(self.model.unit_point[row])
            for phase in self._phases_of(point):
                given = m.variable("conductor_source", (row, phase, t))
                m.switched("conductor_limits", 0, given, M, m.feeding[m.units[row].node, t])
                balance[point, phase].append(-given)
        for piece, on in self.on.items():
            uses, (tail, head) = circuit.turns[piece] != 0, circuit.ends[piece].tolist()
            for near, far in np.argwhere(uses[0].T @ uses[1]).tolist():
                flow = m.variable("conductor_flow", (piece, near, far, t))
                m.switched("conductor_limits", -M, flow, M, on)
                balance[tail, near].append(flow)
                balance[head, far].append(-flow)
        for terms in balance.values():
            m.require("conductor_balance", pyo.quicksum(terms) == 0)

    def voltage_limits(self) -> None:
        """U_min <= Re v <= U_max, and |negative sequence| <= its limit. The v of a dark point means nothing."""
        for point, phase in self.conductors:
            node = self.m.nodes[self.detail.node[point]]
            real, imag = self.v[point, phase] = self._pair("v", (point, phase))
            drift = _MOST_DRIFT if self.model.has_three_wires[point] else 0
            real.bounds = node.v_min - drift, node.v_max + drift
            imag.bounds = -_MOST_ANGLE - drift, _MOST_ANGLE + drift
        for point, phase in (conductor for conductor in self.conductors if self.model.has_three_wires[conductor[0]]):
            node = self.m.nodes[self.detail.node[point]]
            between_phases, _ = self._of_voltages(self.model.voltmeters[point, phase], point)
            self.m.require("voltages_between_phases", pyo.inequality(node.v_min, between_phases, node.v_max))
        for point in self.points:
            if (weights := self.circuit.negative_sequence[point]).any():
                self._within_circle(
                    "unbalance", (point,), self._of_voltages(weights, point), self.model.max_unbalance[point]
                )

    def voltage_drops(self) -> None:
        """gain N_from v_from - N_to v_to = z conj(S) on a piece that is on. A shunt follows the star point."""
        coils = self.circuit.coils
        for piece, coil in self.S:
            turns, ends = (
                coils.turns[piece, :, coil] * [[coils.gain[piece, coil]], [-1]],
                self.circuit.ends[piece].tolist(),
            )
            across = _sum(self._of_voltages(weights, point) for weights, point in zip(turns, ends, strict=True))
            others = np.flatnonzero(self.circuit.has_coil[piece]).tolist()
            drop = _sum(_times(-coils.z[piece, coil, other], _conjugate(self.S[piece, other])) for other in others)
            self._equal_if("phase_drops", across, drop, self.on[piece])
        for share, weights, point, on in self._by_the_shift:
            self._equal_if("phase_shunts", _conjugate(self._of_voltages(-weights, point)), share, on)

    def voltage_setpoints(self) -> None:
        """v = U_0 on all phases of a node that feeds an island."""
        for row in self.sources:
            node, point = self.m.units[row].node, int(self.model.unit_point[row])
            for phase in self._phases_of(point):
                real, imag = self.v[point, phase]
                off_its_setpoint = real - self.m.nodes[node].setpoint, imag
                self._equal_if("phase_setpoints", off_its_setpoint, (0, 0), self.m.feeding[node, self.t])

    def _phases_of(self, point: int) -> list[int]:
        return np.flatnonzero(self.circuit.has_phase[point]).tolist()

    def _is_on(self, piece: int) -> Expression:
        ends, link = self.circuit.ends[piece].tolist(), int(self.detail.link[piece])
        if any(is_zero(self.live[point]) for point in ends):
            return 0
        if self.detail.follows[piece]:
            return self.live[ends[0]]
        return self.m.at_least_on(link, self.t) if link >= 0 else 0

    def _pair(self, family: str, key: tuple[int, ...]) -> Pair:
        real, imag = (self.m.variable(f"phase_{family}_{part}", (*key, self.t)) for part in ("real", "imag"))
        return real, imag

    def _switched_pair(self, family: str, key: tuple[int, ...], switch: Expression, most: float) -> Pair:
        pair = self._pair(family, key)
        for part in pair:
            self.m.switched(f"phase_{family}_limits", -most, part, most, switch)
        return pair

    def _of_voltages(self, weights: Array, point: int) -> Pair:
        return _sum(_times(weights[phase], self.v[point, phase]) for phase in self._phases_of(point))

    def _equal_if(self, family: str, of_voltages: Pair, others: Pair, switch: Expression) -> None:
        """Require of_voltages + others = 0 if the switch is on. If not, `others` are 0 and a big M frees the rest."""
        for bounded, rest in zip(of_voltages, others, strict=True):
            low, high = compute_bounds_on_expr(bounded) if not is_known(bounded) else (bounded, bounded)
            self.m.require(family, bounded + rest <= max(high, 0) * (1 - switch))
            self.m.require(family, bounded + rest >= min(low, 0) * (1 - switch))

    def _within_circle(self, kind: str, key: tuple[int, ...], pair: Pair, radius: float) -> None:
        if radius < self.most:
            parts = self._pair(kind, key)
            for part, value in zip(parts, pair, strict=True):
                part.bounds = (-float(radius), float(radius))
                self.m.require(f"phase_{kind}", part == value)
            self.m.within_circle((kind, key), *parts, float(radius), 1)

    def _add_shunt(self, matrix: Array, point: int, on: Expression) -> None:
        """Add a shunt, which draws what it would at 1 pu, plus what a shift of the star point adds."""
        of_the_shift = self.circuit.of_the_shift(matrix, point)
        if not matrix.any():
            return
        for phase in self._phases_of(point):
            self.taken[point, phase].append(_times(np.conj(matrix[phase].sum()), (on, 0)))
            if (most := float(np.abs(of_the_shift[phase]).sum())) > _ROUNDING:  # as if it shifted by 1 pu
                # As a share of that, since a solver takes a variable with a tiny range for fixed.
                share = self._switched_pair("shunt", (len(self._by_the_shift),), on, 1.0)
                self._by_the_shift.append((share, of_the_shift[phase] / most, point, on))
                self.taken[point, phase].append(_times(most, share))
