"""What OpenDSS knows of a circuit that a script has built: first in its saved state, then with everything closed."""

import cmath
import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...runtime.opendss import opendss
from ..sheets import file_error
from .script import CONTROLS_HUNT, leave_out, message_of, solve
from .words import quoted

PHASE_NODES = (1, 2, 3)  # 0 is the earth, and higher numbers are neutrals
BRANCH_CLASSES = ("line", "reactor", "capacitor", "transformer")
GENERATION_CLASSES = ("generator", "pvsystem", "storage")
_LOOSEST_TOLERANCE = 1e-4  # OpenDSS's default. With a script's looser one, the outputs that we read would be off
_LIVE_PU = 0.3  # a conductor that nothing feeds picks up less than this from its neighbours


@dataclass
class DssBus:
    kv: float  # between phases. It is 0 if OpenDSS has no base for the bus
    xy: tuple[float, float] | None
    volts: dict[int, complex]  # by node. Where the bus is dark as saved, they are those with everything closed

    @cached_property
    def voltage(self) -> dict[int, complex]:
        """By node, in pu."""
        return {node: volts * 3**0.5 / 1000 / self.kv for node, volts in self.volts.items()}

    @property
    def highest_volts(self) -> float:
        return max(map(abs, self.volts.values()), default=0.0)

    @cached_property
    def phases(self) -> list[int]:
        """A conductor that is dead at a live bus, such as the spare pole of a switch, is not one."""
        nodes = [node for node in PHASE_NODES if node in self.voltage]
        return [node for node in nodes if abs(self.voltage[node]) > _LIVE_PU] or nodes

    @property
    def is_live(self) -> bool:
        return any(abs(voltage) > _LIVE_PU for voltage in self.voltage.values())

    @cached_property
    def angles(self) -> Array:
        """Of its phases against the first, in degrees: 120 one way or the other, or 180 at a split-phase bus."""
        if not (self.is_live and self.phases):
            return -120.0 * (np.array(self.phases) - min(self.phases, default=0))
        phasors = np.array([self.voltage[node] for node in self.phases])
        if len(phasors) == 3:  # against their own middle, since that of an unearthed part can be anywhere
            phasors -= phasors.mean()
        apart = np.degrees(np.angle(phasors[1:] / phasors[0]))
        return np.append(0.0, np.where((np.abs(apart) > 150) & (len(phasors) == 2), 180.0, np.copysign(120, apart)))

    @property
    def has_usual_angles(self) -> bool:
        """Whether b lags a, and c lags b, by 120 degrees."""
        pairs = zip(self.phases, self.angles, strict=True)
        return all((angle + 120 * (node - self.phases[0])) % 360 == 0 for node, angle in pairs)

    def phasors(self, nodes: list[int]) -> Array:
        """Of magnitude 1, and 0 at the earth or a neutral."""
        known = dict(zip(self.phases, self.angles.tolist(), strict=True))
        return np.array([cmath.rect(1, math.radians(known[node])) if node in known else 0j for node in nodes])


@dataclass
class DssElement:
    kind: str
    name: str
    is_enabled: bool
    open_poles: list[list[bool]]  # per terminal and phase
    has_open_neutral: bool
    power_mva: complex = 0j  # what it takes in the saved state. Only for generation
    states: list[int] = field(default_factory=list)  # of a capacitor's steps
    buses: list[str] = field(default_factory=list)
    nodes: list[list[int]] = field(default_factory=list)  # per terminal and conductor

    @property
    def full_name(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def n_phases(self) -> int:
        return len(self.open_poles[0])

    @property
    def open_buses(self) -> set[str]:
        """Those at which a terminal is open on all its poles."""
        return {bus for bus, poles in zip(self.buses, self.open_poles, strict=True) if all(poles)}

    @property
    def single_open_poles(self) -> str:
        """Each as terminal.conductor, where the others of its terminal are closed."""
        partly_open = ((terminal, poles) for terminal, poles in enumerate(self.open_poles, 1) if not all(poles))
        return " ".join(f"{terminal}.{pole + 1}" for terminal, poles in partly_open for pole in np.flatnonzero(poles))

    @property
    def is_on(self) -> bool:
        return self.is_enabled and not any(map(all, self.open_poles))

    @property
    def is_partly_open(self) -> bool:
        return self.has_open_neutral or any(any(poles) and not all(poles) for poles in self.open_poles)


class Feeder:
    def __init__(self, dss: Any, path: Path) -> None:
        self.dss, self.path, self.notes = dss, path, list[str]()
        kinds = (*BRANCH_CLASSES, *GENERATION_CLASSES, "load", "vsource")
        self._refuse_what_cannot_be_read(kinds)
        self._solve_as_saved()
        self.buses = self._buses()
        self.elements = {kind: [self._as_saved(kind, name) for name in self.names(kind)] for kind in kinds}
        if self._close_everything():
            for name, bus in self._buses().items():
                if (saved := self.buses.get(name)) is None or saved.highest_volts <= _LIVE_PU * bus.highest_volts:
                    self.buses[name] = DssBus(bus.kv, saved.xy if saved else bus.xy, bus.volts)
        for kind in kinds:
            for element in self.each(kind):
                self._add_connections(element)

    def names(self, kind: str) -> list[str]:
        self.dss.Circuit.SetActiveClass(kind)
        return self.dss.ActiveClass.AllNames() if self.dss.ActiveClass.Count() else []

    def each(self, kind: str) -> Iterator[DssElement]:
        """Each is OpenDSS's active element in its turn."""
        for element in self.elements[kind]:
            self.dss.Circuit.SetActiveElement(element.full_name)
            yield element

    def each_named(self, kind: str) -> Iterator[str]:
        """Do as `each` does for any class, and yield the full names."""
        for name in self.names(kind):
            self.dss.Circuit.SetActiveElement(f"{kind}.{name}")
            yield f"{kind}.{name}"

    def carried_neutrals(self) -> list[tuple[str, int]]:
        """List the bus and node of each neutral that a line carries on."""
        ends = (end for line in self.elements["line"] for end in zip(line.buses, line.nodes, strict=True))
        return [(bus, node) for bus, nodes in ends for node in nodes if node > max(PHASE_NODES)]

    def text(self, name: str) -> str:
        """A property of the active element."""
        return str(self.dss.Properties.Value(name)).lower()

    def number(self, name: str) -> float:
        return float(self.text(name))

    def numbers(self, name: str) -> list[float]:
        return [float(word) for word in self.text(name).strip("[]()").replace(",", " ").split()]

    def given(self) -> set[str]:
        """The properties of the active element that the script has set."""
        return {name.lower() for name in json.loads(self.dss.Element.ToJSON())}

    def source_kv_to_earth(self) -> float:
        """The rating of the active voltage source, whose `basekv` is between neighbouring phases if it has several."""
        n_phases = self.dss.CktElement.NumPhases()
        return self.number("basekv") / (2 * math.sin(math.pi / n_phases) if n_phases > 1 else 1)

    def admittances(self) -> Array:
        """Of the active element, in siemens, over the conductors of all its terminals."""
        values = np.array(self.dss.CktElement.YPrim()).view(complex)
        return values.reshape(2 * (round(len(values) ** 0.5),))

    def _refuse_what_cannot_be_read(self, kinds: tuple[str, ...]) -> None:
        for kind in kinds:
            for name, count in Counter(self.names(kind)).items():
                if count > 1:  # no command could tell them apart
                    problem = f"with AllowDuplicates, it has {count} elements that are named {kind}.{name}"
                    raise file_error(self.path, problem, "Give each a name of its own")
        hertz = self.dss.Solution.Frequency()
        for name in self.each_named("vsource"):
            if self.dss.CktElement.Enabled() and not math.isclose(own := self.number("frequency"), hertz):
                problem = f"{name} has a frequency of {own:g} Hz, and gives no voltage at {hertz:g} Hz"
                raise file_error(self.path, problem, "Put Set DefaultBaseFrequency before New Circuit")

    def _solve_as_saved(self) -> None:
        """The controls set the taps and the capacitors, which then stay so."""
        dss = self.dss
        try:
            dss.Solution.Convergence(min(dss.Solution.Convergence(), _LOOSEST_TOLERANCE))
            leave_out(dss)
            dss.Text.Command("makebuslist")
            if not self._has_bases():
                self._guess_bases()
            solve(dss)
        except opendss().DSSException as error:
            if error.args[0] != CONTROLS_HUNT:
                problem = f"OpenDSS cannot solve it: {message_of(error)}"
                raise file_error(self.path, problem, "Mend the script until OpenDSS solves it") from error
            self.notes.append("The controls of the circuit do not settle, and are taken as OpenDSS left them.")
        dss.Text.Commands(["set controlmode=off", "solve"])
        if not dss.Solution.Converged():
            raise file_error(self.path, "OpenDSS finds no solution of it", "Mend the script until it does")

    def _has_bases(self) -> bool:
        self.dss.Circuit.SetActiveBusi(0)
        return bool(self.dss.Bus.kVBase())

    def _guess_bases(self) -> None:
        ratings = set()
        for kind, column in (("vsource", "basekv"), ("transformer", "kvs")):
            for _ in self.each_named(kind):
                to_earth = self.dss.CktElement.NumPhases() == 1 and not (kind == "transformer" and self._is_across())
                ratings |= {kv * (3**0.5 if to_earth else 1) for kv in self.numbers(column)}
        self.dss.Text.Commands([f"set voltagebases={sorted(ratings)}", "calcvoltagebases"])
        self.notes.append("The script sets no voltage bases, so the ratings of the source and the windings are taken.")

    def _is_across(self) -> bool:
        return all(node in PHASE_NODES for node in self.dss.CktElement.NodeOrder()[:2])

    def _buses(self) -> dict[str, DssBus]:
        dss, buses = self.dss, {}
        for number, name in enumerate(dss.Circuit.AllBusNames()):
            dss.Circuit.SetActiveBusi(number)
            volts = np.array(dss.Bus.Voltages()).view(complex).tolist()
            xy = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None
            buses[name] = DssBus(dss.Bus.kVBase() * 3**0.5, xy, dict(zip(dss.Bus.Nodes(), volts, strict=True)))
        return buses

    def _as_saved(self, kind: str, name: str) -> DssElement:
        self.dss.Circuit.SetActiveElement(f"{kind}.{name}")
        active = self.dss.CktElement
        poles = range(1, active.NumPhases() + 1)
        open_poles = [
            [active.IsOpen(terminal, pole) for pole in poles] if active.IsOpen(terminal, 0) else [False] * len(poles)
            for terminal in range(1, active.NumTerminals() + 1)
        ]
        neutrals = range(len(poles) + 1, active.NumConductors() + 1)
        has_open_neutral = any(active.IsOpen(at + 1, one) for at in range(len(open_poles)) for one in neutrals)
        element = DssElement(kind, name, active.Enabled(), open_poles, has_open_neutral)
        if kind in GENERATION_CLASSES and element.is_on:
            element.power_mva = complex(np.array(active.Powers()).view(complex).sum()) / 1000
        if kind == "capacitor":
            element.states = [int(state) for state in self.numbers("states")]
        return element

    def _close_everything(self) -> bool:
        """Only then does OpenDSS work out the admittances and nodes of what is off. Returns whether anything was."""
        commands = []
        for element in (element for elements in self.elements.values() for element in elements):
            name = quoted(element.full_name)
            commands += [] if element.is_enabled else [f"enable {name}"]
            for terminal, poles in enumerate(element.open_poles, start=1):
                commands += [f"close {name} {terminal}"] if any(poles) else []
            if element.states and not any(element.states):
                commands.append(f"edit {name} states={[1] * len(element.states)}")
        if commands or self.dss.Solution.Year():  # only a new matrix shows the growth of the loads
            try:
                self.dss.Text.Commands([*commands, "calcvoltagebases", "buildy"])
            except opendss().DSSException as error:
                problem = f"OpenDSS cannot take what is disabled: {message_of(error)}"
                raise file_error(self.path, problem, "Mend that element, or take it out") from error
        return bool(commands)

    def _add_connections(self, element: DssElement) -> None:
        active = self.dss.CktElement
        element.buses = [bus.partition(".")[0].lower() for bus in active.BusNames()]
        element.nodes = np.reshape(active.NodeOrder(), (len(element.buses), -1)).tolist()
