"""Writes the OpenDSS commands that define a part of a `PhaseCircuit`, whose module explains coils and legs.

They are in per unit, with 1 kV and 1 MVA for the base of each phase, which makes ohms and kiloamperes per unit too.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations, count, islice
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.phase_circuit import EARTH, STAR_POINT, PhaseModel
from ..network.phase_equations import COLLAPSED_PU

_HERTZ = 60  # any would do, as the impedances are given at it
_FIRST_STAR_NODE = 4  # of a bus. Each transformer whose star point is not solidly earthed has one of its own
_LEAST_RATIO = 1e-10  # a booster with less adds nothing


class Terminal(NamedTuple):
    """One terminal of an OpenDSS element, with the piece of our circuit that it belongs to."""

    element: str  # the element's name in OpenDSS
    number: int  # the terminal's number there, from 1
    piece: int
    end: int  # 0 at the piece's from end and 1 at its to end
    phases: list[int]  # the phase of each of its conductors. It is EARTH for one whose current does not count


class ElementWriter:
    """Writes elements, and records their `terminals`.

    `least_z` replaces zero impedance, which OpenDSS cannot take. `turn` is that of `Angles`.
    """

    def __init__(self, model: PhaseModel, least_z: float, turn: Array) -> None:
        self.model, self.circuit, self.least_z, self.turn = model, model.circuit, least_z, turn
        self._free_nodes = count(_FIRST_STAR_NODE + len(turn))
        self.terminals: list[Terminal] = []

    def circuit_of(self, points: Array, pieces: Array, legs: Array) -> Iterator[str]:
        """Yield the commands for a new circuit. Its loads are still at zero, and it has no source yet."""
        yield from ("clear", f"set defaultbasefrequency={_HERTZ}", "new circuit.stage bus1=unused")
        windings_of = np.searchsorted(self.circuit.windings.piece, [pieces, pieces + 1]).T.tolist()
        for piece, (first, end) in zip(pieces.tolist(), windings_of, strict=True):
            yield from self._transformer(piece, np.arange(first, end)) if first < end else self._line(piece)
        for point in points[self.circuit.point_shunt[points].any(axis=(1, 2))].tolist():
            yield from self._shunts(f"s{point}", point, self.circuit.point_shunt[point])
        yield from map(self._load, legs.tolist())
        yield "set controlmode=off"

    def source(self, name: str, point: int, phase: int) -> str:
        z = _listed([self.least_z, self.least_z])
        return f"new {name} phases=1 bus1={self._bus(point, [phase])} basekv=1 z1={z} z0={z} z2={z}"

    def _bus(self, point: int, phases: list[int]) -> str:
        return ".".join([f"p{self.circuit.host[point]}", *("0" if one == EARTH else str(one + 1) for one in phases)])

    def _line(self, piece: int) -> Iterator[str]:
        """Write a piece as a line. Its shunts become reactors, unless they are the same capacitance at both ends."""
        circuit, coils = self.circuit, np.flatnonzero(self.circuit.has_coil[piece])
        if not len(coils):
            return
        name, z, shunt = f"line.e{piece}", circuit.z[piece][np.ix_(coils, coils)], circuit.shunt[piece]
        if np.abs(z).max() < self.least_z:
            z = z + self.least_z * np.eye(len(z))
        phases = circuit.turns[piece][:, coils].argmax(axis=2).tolist()
        self.terminals += [Terminal(name, end + 1, piece, end, own) for end, own in enumerate(phases)]
        at_from, at_to = (shunt[end][np.ix_(own, own)] for end, own in enumerate(phases))
        is_its_own = not shunt.real.any() and np.array_equal(at_from, at_to)
        nanofarad = 2 * at_from.imag * is_its_own / (2 * np.pi * _HERTZ) * 1e9
        near, far = (self._bus(point, own) for point, own in zip(circuit.ends[piece], phases, strict=True))
        r, x, c = map(_triangle, (z.real, z.imag, nanofarad))
        yield f"new {name} phases={len(z)} bus1={near} bus2={far} length=1 rmatrix={r} xmatrix={x} cmatrix={c}"
        if not is_its_own:
            yield from self._shunts_of_piece(piece)

    def _transformer(self, piece: int, rows: Array) -> Iterator[str]:
        """Write a transformer as one single-phase transformer for each core, with a reactor for each star point."""
        windings, star_points = self.circuit.windings, {}
        turned = list(islice(self._free_nodes, 3)) if self.turn[piece] else []
        if turned:
            yield from self._phase_shifter(piece, turned)
        for core in np.unique(windings.core[rows]).tolist():
            own, buses, name = rows[windings.core[rows] == core], [], f"transformer.e{piece}_{core}"
            for number, row in enumerate(own.tolist(), start=1):
                end, phases = int(windings.end[row]), [int(windings.plus[row]), int(windings.minus[row])]
                bus, *nodes = self._bus(self.circuit.ends[piece, end], phases).split(".")
                is_turned = bool(turned) and end == 0  # the phase shifter then carries the piece's current at this end
                if is_turned:
                    nodes = [str([*turned, 0][phase]) for phase in phases]
                self.terminals.append(Terminal(name, number, piece, end, [EARTH, EARTH] if is_turned else phases))
                if STAR_POINT in phases and windings.star_z[row]:
                    nodes[phases.index(STAR_POINT)] = str(_FIRST_STAR_NODE + piece)
                    star_points[bus] = windings.star_z[row]
                buses.append(".".join([bus, *nodes]))
            arms = 100 * windings.z[own]
            between = [(arms[one] + arms[other]).imag for one, other in combinations(range(len(arms)), 2)]
            reactances = [x if abs(x) > 100 * self.least_z else 100 * self.least_z for x in between]
            yield (
                f"new {name} phases=1 windings={len(own)} buses=[{' '.join(buses)}] kvs={_listed(windings.turns[own])} "
                f"kvas={[1000] * len(own)} %rs={_listed(arms.real)} xscarray={_listed(reactances)} ppm=0"
            )
        for bus, z in star_points.items():
            yield _reactor(f"reactor.n{piece}_{bus}", f"{bus}.{_FIRST_STAR_NODE + piece}", f"{bus}.0", z)
        yield from self._shunts_of_piece(piece)

    def _phase_shifter(self, piece: int, turned: list[int]) -> Iterator[str]:
        """Write an ideal phase shifter from the piece's from end to the nodes `turned` of the same bus.

        As in a real one, two boosters in series add to each phase a part of its voltages against the other two.
        """
        point, angle = self.circuit.ends[piece, 0], self.turn[piece]
        bus, in_phase, across = self._bus(point, []), (np.cos(angle) - 1) / 3, np.sin(angle) / 3**0.5
        for phase in range(3):
            ratios = {(phase + 1) % 3: in_phase + across, (phase + 2) % 3: in_phase - across}
            boosters = [(other, ratio) for other, ratio in ratios.items() if abs(ratio) > _LEAST_RATIO]
            nodes = [phase + 1, *islice(self._free_nodes, len(boosters) - 1), turned[phase]]
            for at, (other, ratio) in enumerate(boosters):
                name, exciting = f"transformer.e{piece}_{phase}_{other}", [phase, other][:: 1 if ratio > 0 else -1]
                self.terminals.append(Terminal(name, 1, piece, 0, exciting))
                self.terminals.append(Terminal(name, 2, piece, 0, [EARTH, EARTH if at else phase]))
                yield (
                    f"new {name} phases=1 buses=[{self._bus(point, exciting)} {bus}.{nodes[at + 1]}.{nodes[at]}] "
                    f"kvs={_listed([1, abs(ratio)])} kvas=[1000 1000] %rs=[0 0] "
                    f"xscarray={_listed([100 * self.least_z / ratio**2])} ppm=0"
                )

    def _shunts_of_piece(self, piece: int) -> Iterator[str]:
        for end, (point, matrix) in enumerate(zip(self.circuit.ends[piece], self.circuit.shunt[piece], strict=True)):
            yield from self._shunts(f"e{piece}_{end}", point, matrix, (piece, end)) if matrix.any() else ()

    def _shunts(self, name: str, point: int, matrix: Array, owner: tuple[int, int] | None = None) -> Iterator[str]:
        """Write an admittance matrix as reactors: one between each two phases, and one from each phase to earth."""
        between = {(one, other): -matrix[one, other] for one, other in combinations(range(3), 2)}
        to_earth = {(phase, EARTH): matrix[phase].sum() for phase in range(3)}
        rounding = 1e-12 * np.abs(matrix).max()
        for (one, other), admittance in (between | to_earth).items():
            if abs(admittance) > rounding:
                element = f"reactor.{name}_{one}{other}"
                if owner:
                    self.terminals += [Terminal(element, 1, *owner, [one]), Terminal(element, 2, *owner, [other])]
                yield _reactor(element, self._bus(point, [one]), self._bus(point, [other]), 1 / admittance)

    def _load(self, leg: int) -> str:
        legs = self.model.legs
        point, phases = legs.point[leg], [int(legs.plus[leg]), int(legs.minus[leg])]
        kv = abs(np.subtract(*np.append(self.circuit.phasor[point], 0)[phases])) / legs.per_rated[leg]
        law = load_law(legs.impedance_part[leg], legs.current_part[leg], legs.is_exponential[leg], legs.band[leg])
        return f"new load.l{leg} phases=1 bus1={self._bus(point, phases)} kv={kv:.15g} kw=0 kvar=0 {law}"


def load_law(z: complex, i: complex, is_exponential: bool, band: Array) -> str:
    """Write the properties that make a load follow the voltage as a leg with these ZIP shares does."""
    if is_exponential:
        model = f"model=4 cvrwatts={(i + 2 * z).real:.15g} cvrvars={(i + 2 * z).imag:.15g}"
    elif z or i:
        model = f"model=8 zipv={_listed([z.real, i.real, 1 - z.real - i.real, z.imag, i.imag, 1 - z.imag - i.imag, 0])}"
    else:
        model = "model=1"
    return f"{model} vminpu={band[0]:.15g} vmaxpu={band[1]:.15g} vlowpu={COLLAPSED_PU}"


def _reactor(name: str, bus: str, other_bus: str, z: complex) -> str:
    return f"new {name} phases=1 bus1={bus} bus2={other_bus} z={_listed([z.real, z.imag])}"


def _listed(values: Iterable[float]) -> str:
    return f"[{' '.join(repr(float(value)) for value in values)}]"


def _triangle(matrix: Array) -> str:
    return f"[{' | '.join(' '.join(map(repr, row[: size + 1])) for size, row in enumerate(matrix.tolist()))}]"
