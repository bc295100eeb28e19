"""The three-phase power flow by OpenDSS, on a circuit that is built once and then switched from state to state."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ..core.arrays import Array
from ..core.phase_circuit import EARTH, PhaseModel
from ..network.phase_angles import angles_of
from ..network.phase_equations import PhaseFlow, PhaseState, live_conductors
from ..runtime.opendss import instance_for, opendss
from .opendss_elements import ElementWriter

# Replaces zero impedance, once divided by the load. Its voltage drop is negligible, and less would add rounding errors.
_LEAST_IMPEDANCE = 1e-8
# The first solve tells whether there is a solution. The second iterates a little further, for all the accuracy it can.
_FIND, _POLISH = "set tolerance=1e-6 maxiterations=100", "set tolerance=1e-10 maxiterations=12"
_KILO = 1000  # OpenDSS gives volts, amperes and kilowatts, against our bases of 1 kV, 1 kA and 1 MW


class OpendssCircuit:
    """A part of the circuit in OpenDSS. Its elements are opened but never removed, so its nodes keep their numbers."""

    def __init__(self, model: PhaseModel, has_point: Array, has_piece: Array, load: float) -> None:
        self.model, self.circuit, self.has_point, self.has_piece = model, model.circuit, has_point, has_piece
        self._angles = angles_of(model, np.flatnonzero(has_piece), has_winding_shifts=True)
        self._dss = instance_for(self).to_dss_python()
        self._writer = ElementWriter(model, _LEAST_IMPEDANCE / load, self._angles.turn)
        host, (outer, inner) = model.circuit.host, model.circuit.ends.T
        self._is_at_a_terminal = (host[inner] != inner) & (host[inner] == host[outer])  # a switch that needs no element
        self._legs = _legs_within_reach(model, has_point, has_piece)
        branches = np.flatnonzero(has_piece & ~self._is_at_a_terminal)
        self._run(self._writer.circuit_of(np.flatnonzero(has_point), branches, self._legs))

        terminals = self._writer.terminals
        self._terminal_piece = np.array([one.piece for one in terminals], dtype=np.int64)
        self._terminal_point = model.circuit.ends[self._terminal_piece, [one.end for one in terminals]]
        self._is_closed, self._kva = np.ones(len(terminals), dtype=bool), np.zeros(len(self._legs), dtype=complex)
        self._held: dict[int, complex] = {}  # by the point of each source so far: its voltage, or 0 if it is off
        self._is_lost = True  # there is no earlier solution to start from

    def holds(self, state: PhaseState) -> bool:
        return bool(self.has_point[state.points].all() and self.has_piece[state.pieces].all())

    def solve(self, state: PhaseState, powers: Array) -> PhaseFlow:
        is_live = np.zeros((len(self.has_point), EARTH + 1), dtype=bool)
        is_live[state.points, :EARTH], is_live[:, EARTH] = live_conductors(self.circuit, state), True
        is_attached, n_sources = self._attached(state), len(self._held)
        self._run([*self._set_sources(state), *self._set_loads(powers, is_live)])
        self._switch(state, is_attached)
        if len(self._held) > n_sources:
            self._find_places()
        self._is_lost = not self._converges()
        return self._results(state, is_live[state.points, :EARTH], is_attached)

    def _run(self, commands: Iterable[str]) -> None:
        if script := "\n".join(commands):
            self._dss.Text.Commands(script)

    def _converges(self) -> bool:
        solution = self._dss.ActiveCircuit.Solution
        try:
            if self._is_lost:
                solution.SolveDirect()
            self._run([_FIND, "solve"])
            if not solution.Converged:
                return False
            self._run([_POLISH, "solve"])
        except opendss().DSSException:  # as for a matrix that is singular
            return False
        return True

    def _set_loads(self, powers: Array, is_live: Array) -> list[str]:
        legs, own = self.model.legs, self._legs
        is_fed = is_live[legs.point[own], legs.plus[own]] & is_live[legs.point[own], legs.minus[own]]
        before, self._kva = self._kva, _KILO * powers[legs.element[own]] * legs.share[own] * is_fed
        changed = np.flatnonzero(before != self._kva)
        return [
            f"edit load.l{leg} kw={kva.real!r} kvar={kva.imag!r}"
            for leg, kva in zip(own[changed].tolist(), self._kva[changed].tolist(), strict=True)
        ]

    def _set_sources(self, state: PhaseState) -> Iterator[str]:
        voltages = state.setpoints * np.exp(1j * self._angles.between(state.sources))
        before = self._held
        self._held = dict.fromkeys(before, 0j) | dict(zip(state.sources.tolist(), voltages.tolist(), strict=True))
        for point in (point for point, held in self._held.items() if held != before.get(point)):
            for phase in np.flatnonzero(self.circuit.has_phase[point]).tolist():
                name, voltage = _source_name(point, phase), self._held[point] * self.circuit.phasor[point, phase]
                if point not in before:
                    yield self._writer.source(name, point, phase)
                if voltage:
                    yield f"edit {name} pu={abs(voltage):.15g} angle={np.degrees(np.angle(voltage)):.15g}"
                yield f"{'close' if voltage else 'open'} {name} 1"

    def _attached(self, state: PhaseState) -> Array:
        """Mark the points that closed switches connect to their host, the bus that stands for them in OpenDSS."""
        is_attached = self.circuit.host == np.arange(len(self.has_point))
        outer, inner = self.circuit.ends[state.pieces[self._is_at_a_terminal[state.pieces]]].T
        while (is_attached[outer] > is_attached[inner]).any():
            is_attached[inner] = is_attached[outer]
        return is_attached

    def _switch(self, state: PhaseState, is_attached: Array) -> None:
        is_on, circuit = np.zeros(len(self.has_piece), dtype=bool), self._dss.ActiveCircuit
        is_on[state.pieces] = True
        before, self._is_closed = self._is_closed, is_on[self._terminal_piece] & is_attached[self._terminal_point]
        for changed in np.flatnonzero(before != self._is_closed).tolist():
            terminal = self._writer.terminals[changed]
            circuit.SetActiveElement(terminal.element)
            operate = circuit.ActiveCktElement.Close if self._is_closed[changed] else circuit.ActiveCktElement.Open
            for conductor in range(len(terminal.phases)):  # one by one: asked for all, it leaves a winding's end closed
                operate(terminal.number, conductor + 1)

    def _find_places(self) -> None:
        """Look up where each of our conductors is in OpenDSS's arrays of voltages and currents."""
        circuit = self._dss.ActiveCircuit
        self._run(["makebuslist"])
        self._node_place = np.full((len(self.has_point), 3), -1)
        for place, name in enumerate(circuit.AllNodeNames):
            bus, node = name.split(".")
            if int(node) > 3:  # with no base, a star point's rounding would be judged against its own voltage of 0
                self._run([f"setkvbase bus={bus} kvln=1"])
            elif bus != "unused":
                self._node_place[int(bus[1:]), int(node) - 1] = place

        conductors, places = defaultdict[str, list[tuple[int, int, int]]](list), []
        for terminal in self._writer.terminals:
            conductors[terminal.element] += [(terminal.piece, terminal.end, phase) for phase in terminal.phases]
        if conductors:
            sizes = circuit.PDElements.AllNumConductors * circuit.PDElements.AllNumTerminals
            for name, first in zip(circuit.PDElements.AllNames, (sizes.cumsum() - sizes).tolist(), strict=True):
                places += [
                    (place, *own) for place, own in enumerate(conductors[name.lower()], first) if own[2] != EARTH
                ]
        self._current_places = np.array(places, dtype=np.int64).reshape(-1, 4).T

    def _results(self, state: PhaseState, is_live: Array, is_attached: Array) -> PhaseFlow:
        dss, circuit, ends = self._dss.ActiveCircuit, self.circuit, self.circuit.ends[state.pieces]
        if self._is_lost:
            return PhaseFlow.of_no_solution(state)
        voltage = np.append(dss.AllBusVolts.view(complex) / _KILO, np.nan)[self._node_place[circuit.host]]
        lines = ends[~self._is_at_a_terminal[state.pieces]]
        for near, far in (lines.T, lines.T[::-1]):  # OpenDSS has no node at a line's open end
            is_open = is_attached[near] & ~is_attached[far]
            voltage[far[is_open]] = voltage[near[is_open]]
        against_phasors = np.where(is_live, voltage[state.points] * circuit.phasor[state.points].conj(), np.nan)
        if not np.isfinite(against_phasors[is_live]).all():
            self._is_lost = True
            return PhaseFlow.of_no_solution(state)

        entering, (place, *conductor) = np.zeros((len(circuit.ends), 2, 3), dtype=complex), self._current_places
        if len(place):
            np.add.at(entering, tuple(conductor), dss.PDElements.AllCurrents.view(complex)[place] / _KILO)
        given = np.zeros((len(state.sources), 3), dtype=complex)
        for row, phase in np.argwhere(circuit.has_phase[state.sources]).tolist():
            dss.SetActiveElement(_source_name(state.sources[row], phase))
            given[row, phase] = -dss.ActiveCktElement.Powers.view(complex)[0] / _KILO
        current = entering[state.pieces].conj()
        power, unsettled = np.nan_to_num(voltage[ends]) * current, np.zeros(len(state.points), dtype=bool)
        return PhaseFlow(against_phasors, power, current, given, unsettled)


def _legs_within_reach(model: PhaseModel, has_point: Array, has_piece: Array) -> Array:
    """List the legs that a unit could feed through these pieces.

    A load on a conductor that nothing else touches would make OpenDSS's matrix singular. OpenDSS then reports that it
    has converged, and gives whatever was in its memory as the voltages.
    """
    points, sources = np.flatnonzero(has_point), model.unit_point[has_point[model.unit_point]]
    everything = PhaseState(points, np.flatnonzero(has_piece), sources, np.ones(len(sources)))
    is_live, legs = np.zeros((len(has_point), EARTH + 1), dtype=bool), model.legs
    is_live[points, :EARTH], is_live[:, EARTH] = live_conductors(model.circuit, everything), True
    return np.flatnonzero(is_live[legs.point, legs.plus] & is_live[legs.point, legs.minus])


def _source_name(point: int, phase: int) -> str:
    return f"vsource.v{point}_{phase}"
