"""A circuit conductor by conductor, in per unit. A phase's base power is a third of the grid's.

So a symmetric load, flow or limit has the same figure on each phase as in the balanced model.

Every piece is up to three coils: the conductors of a line, or the pairs of windings of a transformer. A coil's current
i follows from N_from V_from - N_to V_to = Z i, where N are its turns on the phases of each end.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[Any]

USUAL_PHASORS = np.exp(-2j * np.pi / 3 * np.arange(3))
STAR_POINT = EARTH = 3  # in place of a phase, for the end of a winding or of a load


class Windings(NamedTuple):
    """Of all single-phase cores. A three-phase transformer has three cores."""

    piece: _Array
    core: _Array  # within its piece
    end: _Array
    plus: _Array  # a phase, or STAR_POINT
    minus: _Array
    turns: _Array  # its voltage at no load
    z: _Array  # its arm of the core's star equivalent, for one turn
    star_z: _Array  # from its star point to the earth


class CoilEquations(NamedTuple):
    """For voltages that are 1 at their phasors: gain N_from v_from - N_to v_to = z i. A row of N sums to 1."""

    turns: _Array  # by piece, end, coil and phase
    gain: _Array  # by piece and coil. It is real, unless the phasors of the two ends do not fit the coils
    z: _Array
    shunt: _Array  # by piece and end
    shift: _Array  # by piece: the angle by which the to end leads


@dataclass(frozen=True, eq=False)
class PhaseCircuit:
    phasor: _Array  # by point and phase: its voltage at no load, against the point's others. 0 where it has none
    point_shunt: _Array  # a matrix of admittances
    host: _Array  # per point: its bus if it is the end of a line behind ideal switches, and else itself
    ends: _Array  # by piece and end: the point
    turns: _Array  # by piece, end, coil and phase
    z: _Array  # a matrix over the coils
    shunt: _Array  # by piece and end
    rating_factor: _Array  # by piece, end and phase: the current that is allowed, over the piece's balanced rating
    windings: Windings
    is_symmetric: _Array  # per piece: it treats the three phases alike

    @cached_property
    def has_phase(self) -> _Array:
        return self.phasor != 0

    @cached_property
    def has_coil(self) -> _Array:
        return np.asarray(self.turns[:, 0].any(axis=2))

    @cached_property
    def terminals(self) -> _Array:
        """By piece, end and coil: a bit for each phase that it is connected to."""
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
    def own_shunt(self) -> _Array:
        """`point_shunt`, for voltages that are 1 at their phasors."""
        return against_phasors(self.point_shunt, self.phasor)

    @cached_property
    def common_mode(self) -> _Array:
        """Per point: the matrix that takes the part of its voltages by which the star point has moved."""
        n_phases = self.has_phase.sum(axis=1)
        has_a_middle = (n_phases > 1) & (np.abs(self.phasor.sum(axis=1)) < 1e-9)
        return against_phasors(np.ones((3, 3)), self.phasor) * (has_a_middle / n_phases.clip(1))[:, None, None]

    def of_the_shift(self, shunt: _Array, points: Any) -> _Array:
        """The part of a shunt that answers a shift of the star point. It takes no power in all."""
        return self.common_mode[points] @ shunt @ self.common_mode[points]

    @cached_property
    def negative_sequence(self) -> _Array:
        """Per point: the weights on its voltages that give that. 0 unless it has three phases at 120 degrees."""
        is_three_phase = self.has_phase.all(axis=1) & (np.abs(self.phasor.sum(axis=1)) < 1e-9)
        return self.phasor**2 * is_three_phase[:, None] / 3


def against_phasors(admittance: _Array, phasors: _Array) -> _Array:
    return phasors[..., :, None].conj() * admittance * phasors[..., None, :]


@dataclass(frozen=True, eq=False)
class Legs:
    """Each lies between two conductors, or one and the earth. The elements are the loads, units and fixed powers."""

    element: _Array
    point: _Array
    plus: _Array
    minus: _Array
    share: _Array  # its power, over its element's. 1 for each leg of a symmetric one
    weights: _Array  # on the voltages of `plus` and of `minus`, which give its own as a share of the nominal one
    per_rated: _Array  # its nominal voltage over its rated one
    impedance_part: _Array  # as in `Loads`
    current_part: _Array
    band: _Array  # two voltages. Outside of them it is more and more an impedance, as OpenDSS's loads are


@dataclass(frozen=True, eq=False)
class PhaseModel:
    """With the limits that only phases have."""

    circuit: PhaseCircuit
    legs: Legs
    fixed: _Array  # the constant powers
    fixed_point: _Array
    load_point: _Array
    unit_point: _Array
    max_phase: _Array  # per unit of the grid: its apparent power on a phase. NaN where it gives its part of each limit
    max_unbalance: _Array  # per point
    has_three_wires: _Array  # per point: nothing earths its part of the net, and no load there returns by the earth

    @cached_property
    def voltmeters(self) -> _Array:
        """By point and phase: the weights on its voltages that give the one which the limits hold for.

        That is the one to the earth. With three wires, that drifts with stray capacitances, so it is to the next phase.
        """
        weights = np.tile(np.eye(3, dtype=complex), (len(self.has_three_wires), 1, 1))
        for point in np.flatnonzero(self.has_three_wires & (self.circuit.has_phase.sum(axis=1) > 1)).tolist():
            phases = np.flatnonzero(self.circuit.has_phase[point])
            across = (np.eye(3)[phases] - np.eye(3)[np.roll(phases, -1)]) * self.circuit.phasor[point]
            weights[point, phases] = across / across.sum(axis=1, keepdims=True)
        return weights

    def metered(self, points: _Array, voltage: _Array) -> _Array:
        """What the `voltmeters` of these points show."""
        rows, shown = np.flatnonzero(self.has_three_wires[points]), voltage.copy()
        weights = self.voltmeters[points[rows]]
        shown[rows] = np.where(weights != 0, weights * voltage[rows, None, :], 0).sum(axis=2)
        return shown

    def powers(self, loads: _Array, units: _Array) -> _Array:
        """What each element takes, from what the loads take and the units give."""
        return np.concatenate([loads, -units, self.fixed])

    @cached_property
    def on_phases(self) -> _Array:
        """By element and phase: the power at nominal voltages, over the element's."""
        legs = self.legs
        parts = np.zeros((len(self.load_point) + len(self.unit_point) + len(self.fixed), EARTH + 1), dtype=complex)
        np.add.at(parts, (legs.element, legs.plus), legs.share * legs.weights[:, 0])
        np.add.at(parts, (legs.element, legs.minus), legs.share * legs.weights[:, 1])
        return parts[:, :EARTH]

    @property
    def of_loads(self) -> _Array:
        return self.on_phases[: len(self.load_point)]

    @property
    def of_units(self) -> _Array:
        return self.on_phases[len(self.load_point) : len(self.load_point) + len(self.unit_point)]

    @cached_property
    def unit_phases(self) -> _Array:
        """How many each unit has, if it holds a voltage."""
        return self.circuit.has_phase[self.unit_point].sum(axis=1)


class PhaseDetail(NamedTuple):
    """Where the points and pieces of a model are in a grid, as in the adapter's `Merging`."""

    model: PhaseModel
    node: _Array
    link: _Array
    follows: _Array
    rating: _Array  # by piece, end and phase


@dataclass(frozen=True, eq=False)
class GridPhases:
    """What a grid needs to be planned phase by phase. The search knows all but the `detail`, which reducing drops."""

    load_split: _Array  # by phase and load: its power, over its whole power. A secondary is on its primary's phases
    spread: _Array  # per link: 3 over the number of those phases that it has
    feeds: _Array  # by link, forward and backward: whether it brings all phases to all that comes on with it
    max_phase: _Array
    unit_spread: _Array
    has_true_ratings: bool  # those of the links hold for the sum of their phases, as they may not in parallel
    detail: PhaseDetail | None
