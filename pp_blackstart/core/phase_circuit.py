"""The circuit in the phase frame (a, b, c), in per unit. A phase's base power is a third of the grid's.

So a symmetric load, flow or limit has the same figure on each phase as in the balanced model. Each piece (a branch or a
switch) has up to three coils. A coil is a conductor of a line, or a pair of windings of a transformer. Its current i
follows from N_from V_from - N_to V_to = Z i, where N holds its turns on the phases of each end. A relative voltage is
one divided by its nominal phasor, which makes it about 1 on every phase.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array

USUAL_PHASORS = np.exp(-2j * np.pi / 3 * np.arange(3))
STAR_POINT = EARTH = 3  # in place of a phase, for the end of a winding or of a load


class Windings(NamedTuple):
    """The windings of all transformers, each of which is modelled as a bank of single-phase cores."""

    piece: Array  # [winding], the piece that it belongs to
    core: Array  # [winding], the number of its core within that piece
    end: Array  # [winding], 0 at the from end and 1 at the to end
    plus: Array  # [winding], its first terminal: a phase, or STAR_POINT
    minus: Array  # [winding], its second terminal
    turns: Array  # [winding], its no-load voltage in pu
    z: Array  # [winding], complex pu for one turn: its arm of the core's star equivalent
    star_z: Array  # [winding], complex pu, from its star point to the earth


class CoilEquations(NamedTuple):
    """The coils' equations in relative voltages: gain N_from v_from - N_to v_to = z i. Each row of N sums to 1."""

    turns: Array  # [piece, end, coil, phase], the matrices N
    gain: Array  # [piece, coil]. It is real, unless the phasors of the two ends do not fit the coils
    z: Array  # [piece, coil, coil], impedance in complex pu
    shunt: Array  # [piece, end, phase, phase], admittance in complex pu
    shift: Array  # [piece], radians by which the to end leads


@dataclass(frozen=True, eq=False)
class PhaseCircuit:
    """The passive three-phase network: its points (buses and inner nodes), and the pieces between them."""

    phasor: Array  # [point, phase], the nominal phasor, at an angle to the point's other phases. 0 for an absent phase
    point_shunt: Array  # [point, phase, phase], admittance in complex pu
    host: Array  # [point], its bus if it is the end of a line behind ideal switches, and else the point itself
    ends: Array  # [piece, end], the point at that end
    turns: Array  # [piece, end, coil, phase], the matrices N
    z: Array  # [piece, coil, coil], impedance in complex pu
    shunt: Array  # [piece, end, phase, phase], admittance in complex pu
    rating_factor: Array  # [piece, end, phase], the allowed current as a multiple of the piece's balanced rating
    windings: Windings
    is_symmetric: Array  # [piece], whether it treats the three phases alike

    @cached_property
    def has_phase(self) -> Array:
        return self.phasor != 0

    @cached_property
    def has_coil(self) -> Array:
        return np.asarray(self.turns[:, 0].any(axis=2))

    @cached_property
    def terminals(self) -> Array:
        """The phases that each coil is connected to, as a bit mask (a = 1, b = 2, c = 4): [piece, end, coil]."""
        return (self.turns != 0) @ np.array([1, 2, 4])

    @cached_property
    def coils(self) -> CoilEquations:
        phasors = self.phasor[self.ends]
        turns = self.turns * phasors[:, :, None, :]
        nominal = turns.sum(axis=3)
        nominal = np.where(nominal == 0, 1, nominal)
        shift = np.angle(nominal[:, 0] / nominal[:, 1])[np.arange(len(nominal)), self.has_coil.argmax(axis=1)]
        scale = nominal[:, 1] * np.exp(1j * shift)[:, None]
        return CoilEquations(
            turns=turns / nominal[..., None],
            gain=nominal[:, 0] / scale,
            z=self.z / scale[:, :, None] / scale[:, None, :].conj(),
            shunt=against_phasors(self.shunt, phasors),
            shift=shift,
        )

    @cached_property
    def own_shunt(self) -> Array:
        """The admittances of `point_shunt`, converted for use with relative voltages."""
        return against_phasors(self.point_shunt, self.phasor)

    @cached_property
    def common_mode(self) -> Array:
        """For each point, the matrix that extracts the neutral shift (zero sequence) from its relative voltages."""
        n_phases = self.has_phase.sum(axis=1)
        has_a_middle = (n_phases > 1) & (np.abs(self.phasor.sum(axis=1)) < 1e-9)
        return against_phasors(np.ones((3, 3)), self.phasor) * (has_a_middle / n_phases.clip(1))[:, None, None]

    def of_the_shift(self, shunt: Array, points: Any) -> Array:
        """Return the part of a shunt that responds to a neutral shift. Its powers on the phases sum to zero."""
        return self.common_mode[points] @ shunt @ self.common_mode[points]

    @cached_property
    def negative_sequence(self) -> Array:
        """The weights [point, phase] that give the negative-sequence voltage. They are 0 but at three-phase points."""
        is_three_phase = self.has_phase.all(axis=1) & (np.abs(self.phasor.sum(axis=1)) < 1e-9)
        return self.phasor**2 * is_three_phase[:, None] / 3


def against_phasors(admittance: Array, phasors: Array) -> Array:
    """Convert admittance matrices for use with relative voltages."""
    return phasors[..., :, None].conj() * admittance * phasors[..., None, :]


@dataclass(frozen=True, eq=False)
class Legs:
    """The connections of the elements, which are the loads, then the units, then the fixed powers.

    A leg is the part of an element that lies between two phases, or between one phase and the earth.
    """

    element: Array  # [leg]
    point: Array  # [leg]
    plus: Array  # [leg], a phase
    minus: Array  # [leg], a phase, or EARTH
    share: Array  # [leg], its power over its element's, each on its own base. 1 for each leg of a symmetric element
    weights: Array  # [leg, 2], on the relative voltages of `plus` and `minus`. They give the leg's own, in pu
    per_rated: Array  # [leg], its nominal voltage over its rated one
    impedance_part: Array  # [leg], the ZIP shares, as in `Loads`
    current_part: Array
    band: Array  # [leg, 2], the lowest and highest voltage in pu at which the ZIP shares hold, as in OpenDSS
    # [leg], whether it follows the power of the voltage that has its shares' slope at 1 pu. Beyond its band, it then
    # behaves as a load of constant power does there. This is OpenDSS's model 4.
    is_exponential: Array


@dataclass(frozen=True, eq=False)
class PhaseModel:
    """A three-phase circuit with its loads and units, and with the limits that a balanced model does not have."""

    circuit: PhaseCircuit
    legs: Legs
    fixed: Array  # [fixed power], complex pu: constant powers, such as those of wards
    fixed_point: Array  # [fixed power], the point that it is at
    load_point: Array  # [load]
    unit_point: Array  # [unit]
    max_phase: Array  # [unit], the most apparent power on a phase, in pu. If NaN, a phase has its part of each limit
    max_unbalance: Array  # [point], the limit on negative-sequence over positive-sequence voltage
    has_three_wires: Array  # [point], whether its part of the net is unearthed, and has no load with an earth return
    lead: Array  # [piece], radians by which its to end leads, as the net says. A phase shifter's is not its windings'
    source_angle: Array  # [point], radians: the `va_degree` of an ext_grid on its busbar, and else 0

    @cached_property
    def voltmeters(self) -> Array:
        """The weights [point, phase, phase] that give the voltages to which the voltage limits apply.

        These are phase-to-earth voltages. In a three-wire system those drift, so phase-to-phase voltages are used.
        """
        weights = np.tile(np.eye(3, dtype=complex), (len(self.has_three_wires), 1, 1))
        for point in np.flatnonzero(self.has_three_wires & (self.circuit.has_phase.sum(axis=1) > 1)).tolist():
            phases = np.flatnonzero(self.circuit.has_phase[point])
            across = (np.eye(3)[phases] - np.eye(3)[np.roll(phases, -1)]) * self.circuit.phasor[point]
            weights[point, phases] = across / across.sum(axis=1, keepdims=True)
        return weights

    def metered(self, points: Array, voltage: Array) -> Array:
        """Convert the voltages [point, phase] of these points to those that the voltage limits apply to."""
        rows, shown = np.flatnonzero(self.has_three_wires[points]), voltage.copy()
        weights = self.voltmeters[points[rows]]
        shown[rows] = np.where(weights != 0, weights * voltage[rows, None, :], 0).sum(axis=2)
        return shown

    def powers(self, loads: Array, units: Array) -> Array:
        """Return the power that each element draws, given the loads' demand and the units' output."""
        return np.concatenate([loads, -units, self.fixed])

    @cached_property
    def on_phases(self) -> Array:
        """How each element's power splits at nominal voltage: [element, phase]. A symmetric one has 1 on each."""
        legs = self.legs
        parts = np.zeros((len(self.load_point) + len(self.unit_point) + len(self.fixed), EARTH + 1), dtype=complex)
        np.add.at(parts, (legs.element, legs.plus), legs.share * legs.weights[:, 0])
        np.add.at(parts, (legs.element, legs.minus), legs.share * legs.weights[:, 1])
        return parts[:, :EARTH]

    def loads_on(self, conductors: Array) -> Array:
        """Say for each period and load whether it hangs on one of these `conductors`, of [period, point, phase]."""
        legs, marked = self.legs, np.pad(conductors, ((0, 0), (0, 0), (0, 1)))  # the earth is never marked
        on_marked = (marked[:, legs.point, legs.plus] | marked[:, legs.point, legs.minus]) & (legs.share != 0)
        elements = np.zeros((len(marked), len(self.on_phases)), dtype=bool)
        period, leg = np.nonzero(on_marked)
        elements[period, legs.element[leg]] = True
        return elements[:, : len(self.load_point)]

    @property
    def of_loads(self) -> Array:
        return self.on_phases[: len(self.load_point)]

    @property
    def of_units(self) -> Array:
        return self.on_phases[len(self.load_point) : len(self.load_point) + len(self.unit_point)]

    @cached_property
    def unit_phases(self) -> Array:
        """The number of phases at each unit's bus, all of which it feeds if it is the slack."""
        return self.circuit.has_phase[self.unit_point].sum(axis=1)


class PhaseDetail(NamedTuple):
    """The full three-phase model, with the place of each point and piece in the grid, as `Merging` gives it."""

    model: PhaseModel
    node: Array  # [point], the node that it is part of
    link: Array  # [piece], the first link that includes it, or -1
    follows: Array  # [piece], whether it has no link and is on whenever its from point is live
    rating: Array  # [piece, end, phase], the allowed current in pu


@dataclass(frozen=True, eq=False)
class GridPhases:
    """The phase data of a grid. The search uses all but `detail`, which is dropped when the grid is reduced."""

    load_split: Array  # [phase, load], as `PhaseModel.of_loads`, but a split-phase load is on its primary's phases
    spread: Array  # [link], 3 over the number of primary phases that it carries
    feeds: Array  # [link, direction], whether it brings every phase to all that it energises. Forward comes first
    max_phase: Array  # [unit], as in `PhaseModel`
    unit_spread: Array  # [unit], 3 over the number of primary phases at its bus
    has_true_ratings: bool  # whether link ratings bound the sum of their phases. In parallel or on a loop they may not
    detail: PhaseDetail | None
