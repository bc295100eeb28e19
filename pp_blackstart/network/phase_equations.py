"""The three-phase power flow of one state, by modified nodal analysis: in AC, and linearised.

Both solve the same sparse equations: Kirchhoff's current law for each conductor, and Ohm's law for each coil (see
`core/phase_circuit.py`). Taking every load current at nominal voltage gives the three-phase linearised DistFlow model.
The AC solution is a fixed-point iteration on those currents. It guides the plan, but OpenDSS gives the verdict.
"""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from ..core.arrays import Array
from ..core.phase_circuit import EARTH, Legs, PhaseCircuit, PhaseModel
from ..runtime.jit import compiled
from .phase_angles import angles_of

COLLAPSED_PU = 0.5  # below this, every load is the impedance that takes its power at 1 pu, as in OpenDSS
_TOLERANCE = 1e-9  # pu: far below what any limit is judged by, and above the rounding where nothing is earthed
_MAX_ROUNDS = 80  # an island that needs more is so near to voltage collapse that it counts as having no solution
_HOPELESS_PU = 10.0
_TINY_IMPEDANCE, _LEAK = 1e-13, 1e-11  # keep the matrix regular with a ring of ideal switches or a floating conductor


class PhaseState(NamedTuple):
    """The part of a circuit that is energised, and the slacks that feed it."""

    points: Array  # the indices of the live points
    pieces: Array  # the indices of the pieces that are on
    sources: Array  # [source], the point at which a slack holds its setpoint on all phases
    setpoints: Array  # [source], voltage in pu

    @property
    def key(self) -> bytes:
        return b"|".join(part.tobytes() for part in self)


class PhaseFlow(NamedTuple):
    """The result of a three-phase power flow. Points, pieces and sources are in the order of the `PhaseState`."""

    voltage: Array  # [point, phase], complex pu, relative to its phasor. NaN on an absent or dead conductor
    power: Array  # [piece, end, phase], complex pu, flowing into the piece
    current: Array  # [piece, end, phase], expressed as the complex power that it would carry at 1 pu
    given: Array  # [source, phase], the output in complex pu
    unsettled: Array  # [point], whether the iteration failed to converge there

    @classmethod
    def of_no_solution(cls, state: PhaseState) -> "PhaseFlow":
        shapes = (len(state.points), 3), *[(len(state.pieces), 2, 3)] * 2, (len(state.sources), 3)
        voltage, power, current, given = (np.full(shape, np.nan, dtype=complex) for shape in shapes)
        return cls(voltage, power, current, given, np.ones(len(state.points), dtype=bool))


def live_conductors(circuit: PhaseCircuit, state: PhaseState) -> Array:
    """Mark the energised conductors, [point, phase]. A coil feeds one end if all its other terminals are live."""
    bits = np.array([1, 2, 4])
    live = np.zeros(len(circuit.phasor), dtype=np.int64)
    live[state.sources] = circuit.has_phase[state.sources] @ bits
    _spread(live, circuit.ends[state.pieces], circuit.terminals[state.pieces])
    return (live[state.points, None] & bits) > 0


@compiled
def _spread(live: Array, ends: Array, terminals: Array) -> None:
    """Spread the bit masks of live phases over the coils, in place, until nothing changes."""
    has_changed, is_backwards = True, False
    while has_changed:
        has_changed = False
        for turn in range(len(ends)):
            piece = len(ends) - 1 - turn if is_backwards else turn
            for coil in range(3):
                for end in range(2):
                    needs, feeds, far = (
                        terminals[piece, end, coil],
                        terminals[piece, 1 - end, coil],
                        ends[piece, 1 - end],
                    )
                    if needs and live[ends[piece, end]] & needs == needs and live[far] & feeds != feeds:
                        live[far], has_changed = live[far] | feeds, True
        is_backwards = not is_backwards


class Stamps(NamedTuple):
    """The sparse matrix entries of the whole circuit. The unknowns are the points' voltages, then the coil currents."""

    first: Array  # [point, then piece], where its entries begin
    row: Array
    column: Array
    value: Array


_STAMPS: WeakKeyDictionary[PhaseCircuit, dict[bool, Stamps]] = WeakKeyDictionary()


def stamps_of(circuit: PhaseCircuit, is_linear: bool) -> Stamps:
    """Return the matrix entries of a circuit, which are built once and then cached."""
    known = _STAMPS.setdefault(circuit, {})
    if is_linear not in known:
        known[is_linear] = _stamps(circuit, is_linear)
    return known[is_linear]


def _stamps(circuit: PhaseCircuit, is_linear: bool) -> Stamps:
    """Build the entries. The linear model conserves power across a ratio, and its shunts follow only neutral shift."""
    coils, n_points, n_pieces = circuit.coils, len(circuit.phasor), len(circuit.ends)
    own_shunt, shunt = circuit.own_shunt, coils.shunt
    if is_linear:
        own_shunt, shunt = circuit.of_the_shift(own_shunt, slice(None)), circuit.of_the_shift(shunt, circuit.ends)
    at_from, at_to = coils.turns[:, 0] * coils.gain[:, :, None], -coils.turns[:, 1]
    block = np.zeros((n_pieces, 9, 9), dtype=complex)
    block[:, :3, :3], block[:, 3:6, 3:6] = shunt[:, 0], shunt[:, 1]
    block[:, :3, 6:] = (coils.turns[:, 0] if is_linear else at_from).conj().transpose(0, 2, 1)
    block[:, 3:6, 6:] = at_to.conj().transpose(0, 2, 1)
    block[:, 6:, :3], block[:, 6:, 3:6], block[:, 6:, 6:] = at_from, at_to, -coils.z - _TINY_IMPEDANCE * np.eye(3)
    owners = np.column_stack([circuit.ends, n_points + np.arange(n_pieces)])
    unknown = (3 * owners[:, :, None] + np.arange(3)).reshape(-1, 9)
    own_block = own_shunt + _LEAK * np.eye(3)
    (point, own_row, own_column), (piece, row, column) = np.nonzero(own_block), np.nonzero(block)
    return Stamps(
        first=np.searchsorted(np.append(point, n_points + piece), np.arange(n_points + n_pieces + 1)),
        row=np.append(3 * point + own_row, unknown[piece, row]),
        column=np.append(3 * point + own_column, unknown[piece, column]),
        value=np.append(own_block[point, own_row, own_column], block[piece, row, column]),
    )


class StateEquations:
    """The factorised equations of one state, which can then be solved for any loads.

    `at_points`, `at_coils` and `at_sources` give the index of each unknown, or -1 if the state lacks it.
    """

    def __init__(self, model: PhaseModel, state: PhaseState, is_linear: bool) -> None:
        self.model, self.circuit, self.state, self.is_linear = model, model.circuit, state, is_linear
        circuit, n_points = self.circuit, len(self.circuit.phasor)
        owners = np.append(state.points, n_points + state.pieces)
        is_live = np.zeros((n_points, 3), dtype=bool)
        is_live[state.points] = live_conductors(circuit, state)
        lacks_one = circuit.terminals[state.pieces] & ~(is_live[circuit.ends[state.pieces]] @ [1, 2, 4])[:, :, None]
        exists = np.vstack([is_live[state.points], circuit.has_coil[state.pieces] & ~lacks_one.any(axis=1)])
        exists = np.vstack([exists, is_live[state.sources]])
        self.size = int(exists.sum())
        numbers = np.where(exists, exists.cumsum().reshape(-1, 3) - 1, -1)
        self.at_points, self.at_coils, self.at_sources = np.split(numbers, [len(state.points), len(owners)])
        self._place = np.full((n_points + len(circuit.ends), 3), -1)
        self._place[owners] = numbers[: len(owners)]
        self._held, self._turn = state.setpoints, np.ones(len(circuit.ends))
        if not is_linear and len(state.pieces) > len(state.points) - len(state.sources):  # current can circulate
            angles = angles_of(model, state.pieces, has_winding_shifts=False)
            self._held = state.setpoints * np.exp(1j * angles.between(state.sources))
            self._turn = np.exp(1j * angles.turn)
        self._factors = splu(self._matrix(owners), relax=1, panel_size=1)  # twice as quick on a matrix this sparse
        self._last: tuple[bytes, PhaseFlow] | None = None

    def solve(self, powers: Array) -> PhaseFlow:
        """Solve the power flow for the power that each element draws, as `PhaseModel.powers` gives it."""
        legs, taken = self._legs, powers[self._legs.element] * self._legs.share
        if self._last is None or self._last[0] != taken.tobytes():
            solution = self._factors.solve(self._known - self._into_legs @ taken.conj())
            change = np.zeros(self.size)
            if not self.is_linear:
                solution, change = self._settled(solution, _LoadLaw(legs, taken))
            self._last = taken.tobytes(), self._flow(solution, change)
        return self._last[1]

    def sensitivity(self, weights: Array, n_elements: int) -> tuple[Array, float]:
        """Express Re(weights . unknowns) as Re(conj(c) S) + k, for the elements' powers S. Return c and k."""
        prices = self._factors.solve(weights, trans="T")
        per_element = np.zeros(n_elements, dtype=complex)
        np.add.at(per_element, self._legs.element, -(prices @ self._into_legs) * self._legs.share.conj())
        return per_element, float((prices @ self._known).real)

    def _matrix(self, owners: Array) -> csc_array:
        stamps, place = stamps_of(self.circuit, self.is_linear), self._place.ravel()
        counts = stamps.first[owners + 1] - stamps.first[owners]
        entries = np.repeat(stamps.first[owners] - counts.cumsum() + counts, counts) + np.arange(counts.sum())
        held, given = self._place[self.state.sources].ravel(), self.at_sources.ravel()
        rows = np.concatenate([place[stamps.row[entries]], held, given])
        columns = np.concatenate([place[stamps.column[entries]], given, held])
        values = np.concatenate([stamps.value[entries], np.repeat([-1, 1], len(held))])
        for piece in np.flatnonzero(self._turn != 1).tolist():  # the turn is a factor on its gain
            coils, at_from = self._place[len(self.circuit.phasor) + piece], self._place[self.circuit.ends[piece, 0]]
            values[np.isin(rows, coils) & np.isin(columns, at_from)] *= self._turn[piece]
            values[np.isin(rows, at_from) & np.isin(columns, coils)] /= self._turn[piece]
        kept = (rows >= 0) & (columns >= 0)
        return csc_array((values[kept], (rows[kept], columns[kept])), shape=(self.size, self.size))

    @cached_property
    def _known(self) -> Array:
        circuit, state, known = self.circuit, self.state, np.zeros(self.size + 1, dtype=complex)
        known[self.at_sources] = self._held[:, None]
        if self.is_linear:
            known[self.at_points] -= circuit.own_shunt[state.points].sum(axis=2) - _LEAK
            np.subtract.at(
                known, self._place[circuit.ends[state.pieces]], circuit.coils.shunt[state.pieces].sum(axis=3)
            )
        return known[:-1]

    @cached_property
    def _legs(self) -> Legs:
        legs, place = self.model.legs, self._place
        is_fed = (place[legs.point, legs.plus] >= 0) & (
            (legs.minus == EARTH) | (place[legs.point, legs.minus % 3] >= 0)
        )
        rows = np.flatnonzero(is_fed)
        return Legs(**{name: values[rows] for name, values in vars(legs).items()})

    @cached_property
    def _across_legs(self) -> csr_array:
        legs = self._legs
        ends = self._place[
            legs.point[:, None], np.column_stack([legs.plus, np.where(legs.minus == EARTH, legs.plus, legs.minus)])
        ]
        return csr_array((legs.weights.ravel(), ends.ravel(), 2 * np.arange(len(ends) + 1)), (len(ends), self.size))

    @cached_property
    def _into_legs(self) -> csc_array:
        return self._across_legs.conj().T

    def _settled(self, solution: Array, law: "_LoadLaw") -> tuple[Array, Array]:
        """Iterate on the load currents. Return the solution, and each unknown's change in the last iteration."""
        n_voltages = int(self.at_points.max(initial=-1)) + 1
        for _ in range(_MAX_ROUNDS):
            before = solution
            solution = self._factors.solve(self._known - self._into_legs @ law.currents(self._across_legs @ before))
            if not _TOLERANCE < np.abs(solution - before)[:n_voltages].max(initial=0) < _HOPELESS_PU:
                break
        return solution, np.abs(solution - before)

    def _flow(self, solution: Array, change: Array) -> PhaseFlow:
        coils, pieces = self.circuit.coils, self.state.pieces
        known = np.append(solution, 0)
        through = known[self.at_coils]
        gain = coils.gain[pieces] * self._turn[pieces, None]
        sent = np.stack([through if self.is_linear else through * gain.conj(), -through], axis=1)
        current = (coils.turns[pieces] * sent.conj()[..., None]).sum(axis=2)
        at_ends = known[self._place[self.circuit.ends[pieces]]]
        at_sources = known[self._place[self.state.sources]]
        if self.is_linear:
            power, at_sources = current + coils.shunt[pieces].sum(axis=3).conj(), np.ones(1)
        else:
            current = current + (coils.shunt[pieces] * at_ends[:, :, None, :]).sum(axis=3).conj()
            power = at_ends * current
        return PhaseFlow(
            voltage=np.append(solution, np.nan)[self.at_points],
            power=power,
            current=current,
            given=at_sources * known[self.at_sources].conj(),
            # Rounding can keep the neutral of an unearthed part from converging fully, hence the wider tolerance.
            unsettled=~(np.append(change, 0)[self.at_points].max(axis=1) < 100 * _TOLERANCE),
        )


class _LoadLaw:
    """OpenDSS's load model: ZIP within a leg's voltage band, an impedance above it, and a blend into one below it."""

    def __init__(self, legs: Legs, power: Array) -> None:
        self.per_rated, self.power = legs.per_rated, power
        self.low, self.high = legs.band.T
        parts = legs.current_part, legs.impedance_part
        self.by_current, self.by_impedance = (power.real * part.real + 1j * power.imag * part.imag for part in parts)
        self.constant = power - self.by_current - self.by_impedance
        self.exponential = np.flatnonzero(legs.is_exponential)
        self.exponents = (legs.current_part + 2 * legs.impedance_part)[self.exponential]

    def currents(self, across: Array) -> Array:
        size = np.maximum(np.abs(across) * self.per_rated, COLLAPSED_PU)
        within = size.clip(self.low, self.high)
        current = self.constant / within + self.by_current + self.by_impedance * within
        if len(rows := self.exponential):
            power, exponents = self.power[rows], self.exponents * (size == within)[rows]
            taken = power.real * within[rows] ** exponents.real + 1j * power.imag * within[rows] ** exponents.imag
            current[rows] = taken / within[rows]
        way_down = (within - size).clip(0) / (self.low - COLLAPSED_PU)
        current = current * (size / within).clip(1) + way_down * (self.power * COLLAPSED_PU - current)
        admittance = current.conj() / size * self.per_rated**2
        return admittance * across


class OwnSolver:
    """Solves states by these equations. It keeps those of the last state, which is mostly asked for again."""

    def __init__(self, model: PhaseModel, is_linear: bool = False) -> None:
        self._model, self._is_linear = model, is_linear
        self._last: tuple[bytes, StateEquations] | None = None

    def __call__(self, state: PhaseState, powers: Array) -> PhaseFlow:
        if self._last is None or self._last[0] != state.key:
            self._last = state.key, StateEquations(self._model, state, self._is_linear)
        return self._last[1].solve(powers)
