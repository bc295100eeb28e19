"""A stage as the commands that bring the circuit of its master file into that state."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp

from ...adapter.circuit import read_circuit
from ...adapter.columns import ColumnReader
from ...adapter.conversion import convert
from ...adapter.elements import LOAD_TABLES
from ...adapter.phases.columns import words
from ...adapter.phases.connections import MINUS, PLUS, earthed_stars, earthing_of, load_bands, phase_powers, split_of
from ...adapter.phases.model import with_phases
from ...adapter.stored_options import physics_of
from ...adapter.units import set_power
from ...core.arrays import Array
from ...core.phase_circuit import EARTH, USUAL_PHASORS
from ...errors import Fault, InputError
from ...options import Options
from ...stages.opendss_elements import load_law
from .script import LEAVE_OUT
from .words import quoted

_SOURCE_PU = 1e-7  # on 1 MVA: the impedance of a source that holds its voltage whatever it gives
_OPEN = 1e8  # times an impedance: as good as none
_CONSTANT_POWER = "model=1 vminpu=0.6 vmaxpu=2"
_NO_COUNTERPART = ("ward", "xward", "motor")
# Whatever the master file has set that would change a snapshot. The mode comes first, as it resets others.
_SETTINGS = (
    "set mode=snapshot",
    "set controlmode=off loadmodel=powerflow loadmult=1 genmult=1 year=0 neglectloady=no",
    "set algorithm=normal tolerance=1e-5 miniterations=2 maxiterations=100",
)
# A meter or monitor on an element that we disable breaks OpenDSS's list of buses, and with it the base voltages.
_WITHOUT_METERS = tuple(f"batchedit {kind}..* enabled=no" for kind in ("energymeter", "monitor", "sensor"))


def stage_commands(saved: Any, stage: Any, period: int, gens: Any | None) -> str:
    """`gens` is their result table. One that controls its voltage is set to the Q at which the plan's check settled."""
    if gens is not None:
        controls = stage.gen.index[stage.gen.in_service & ~stage.gen.slack]
        for gen in gens[(gens.period == max(period, 1)) & gens.gen.isin(controls)].itertuples():
            q_mvar = gen.q_linear_mvar if np.isnan(gen.q_mvar) else gen.q_mvar
            pp.create_sgen(stage, gen.bus, gen.p_linear_mw, q_mvar)
        stage.gen.loc[controls, "in_service"] = False
    writer = _CommandWriter(saved, stage)
    lines = [
        f"! Period {period} of a restoration plan. Run this after the master file.",
        *_WITHOUT_METERS,
        *LEAVE_OUT,
        *_SETTINGS,
        f"set frequency={stage.f_hz:.10g}",
        *writer.branches(),
        *writer.transformers(),
        *writer.shunts(),
        *writer.loads(),
        *writer.generation(),
        *writer.star_points(),
        *writer.sources(),
        *writer.bases(),
        "solve",
    ]
    writer.reader.stop_at_faults()
    return "\n".join(lines) + "\n"


class _CommandWriter:
    def __init__(self, saved: Any, stage: Any) -> None:
        self.net, self.reader, self.saved = stage, ColumnReader(stage), ColumnReader(saved)
        if not any(words(self.reader, "ext_grid", "opendss_name")):
            raise InputError([Fault("net", "", (), "it was not read from OpenDSS", "Use plan.stage(t) for such a net")])
        self.bus_name, self.kv = words(self.reader, "bus", "opendss_name"), self.reader.number("bus", "vn_kv")
        phases = with_phases(
            self.reader, read_circuit(self.reader, convert(self.reader), Options(), 1.0, False), 1.0
        ).phases
        assert phases is not None
        self.phasor, self.earthing = np.pad(phases.phasor, ((0, 0), (0, 1))), earthing_of(self.reader, phases)
        for table in _NO_COUNTERPART:  # a ward that only the stage has stands in for what OpenDSS's loads do anyway
            is_the_users = np.arange(self.reader.size(table)) < self.saved.size(table)
            self._refuse(table, self.reader.in_service(table) & (is_the_users | (self.saved.size("xward") > 0)))

    def _refuse(self, table: str, rows: Array) -> None:
        self.reader.reject(table, "", rows, "the OpenDSS circuit has no such element", "Add it there, and read that")

    def _own(self, table: str) -> Iterator[tuple[int, str, bool]]:
        """The rows that came from OpenDSS, with their names there and whether they are in service."""
        names, is_on = words(self.reader, table, "opendss_name"), self.reader.in_service(table)
        return ((row, quoted(name), is_on[row]) for row, name in enumerate(names) if name)

    def _added(self, table: str) -> Array:
        return self.reader.in_service(table) & (np.array(words(self.reader, table, "opendss_name"), dtype=str) == "")

    def _open_ends(self, letter: str) -> set[tuple[int, int]]:
        """The index of each branch with an open switch, and that of the bus there."""
        switches = self.net.switch[(self.net.switch.et == letter) & ~self.net.switch.closed.astype(bool)]
        return set(zip(switches.element, switches.bus, strict=True))

    def branches(self) -> Iterator[str]:
        """One that is dark is open at both ends."""
        self._refuse("switch", (self.net.switch.et == "b").to_numpy())
        for table, open_ends in (("line", self._open_ends("l")), ("impedance", set())):
            self._refuse(table, self._added(table))
            ends, index = self.net[table][["from_bus", "to_bus"]].to_numpy(), self.net[table].index
            open_poles, states = (words(self.reader, table, f"opendss_{name}") for name in ("open_poles", "states"))
            for row, name, is_on in self._own(table):
                if not name.lstrip('"').startswith("vsource."):
                    is_closed = [is_on and (index[row], bus) not in open_ends for bus in ends[row]]
                    yield from _steps(name, states[row] if is_on else "")
                    yield from _terminals(name, is_closed, open_poles[row])

    def transformers(self) -> Iterator[str]:
        windings = self.net.get("winding")
        names, poles = (words(self.reader, "winding", column) for column in ("name", "opendss_open_poles"))
        open_poles = {quoted(f"transformer.{name}"): own for name, own in zip(names, poles, strict=True)}
        for table, letter in (("trafo", "t"), ("trafo3w", "t3")):
            own, open_ends = self.net[table], self._open_ends(letter)
            rows = (
                windings[(windings.element_type == table) & windings.element.isin(own.index)]
                if windings is not None
                else None
            )
            self._refuse(table, self.reader.in_service(table) & ~own.index.isin([] if rows is None else rows.element))
            by_name: dict[str, dict[int, tuple[float, bool]]] = {}
            for winding in () if rows is None else rows.itertuples():
                place = winding.element, own.at[winding.element, f"{winding.side}_bus"]
                is_closed = own.in_service[winding.element] and place not in open_ends
                name = quoted(f"transformer.{winding.name}")
                by_name.setdefault(name, {})[int(winding.number)] = winding.tap, is_closed
            for name, of_windings in by_name.items():
                taps, closed = zip(*(of_windings[number] for number in sorted(of_windings)), strict=True)
                yield f"edit {name} taps=[{' '.join(f'{tap:.10g}' for tap in taps)}]"
                # Opening a terminal leaves the second end of a winding between two phases closed.
                yield from (
                    _terminals(name, list(closed), open_poles[name.lower()]) if any(closed) else [f"disable {name}"]
                )

    def shunts(self) -> Iterator[str]:
        self._refuse("shunt", self._added("shunt"))
        states = words(self.reader, "shunt", "opendss_states")
        for row, name, is_on in self._own("shunt"):
            yield from [*_steps(name, states[row]), *_terminals(name, [True])] if is_on else [f"disable {name}"]

    def loads(self) -> Iterator[str]:
        """Each gets its dependence on the voltage anew, since the plan has the net's and not the master file's."""
        in_parts = dict.fromkeys(filter(None, words(self.reader, "load", "opendss_part_of")))
        yield from (f"disable {quoted(name)}" for name in in_parts)
        for table in LOAD_TABLES[:2]:
            rated = phase_powers(self.reader, table).sum(axis=1) if table != "load" else self._power(table)
            kva, laws = 1000 * rated * self.reader.number(table, "scaling", 1.0), self._laws(table)
            for row, name, is_on in self._own(table):
                edit = f"edit {name} enabled=yes {_power(kva[row])} {laws[row]}"
                yield from [edit, f"close {name} 1"] if is_on else [f"disable {name}"]
            yield from self._stand_ins("load", table, self._added(table), kva, laws)

    def _laws(self, table: str) -> list[str]:
        """They are read from the saved net, as a stage has changed the ZIP shares to suit runpp."""
        saved, share = self.saved, physics_of(self.saved.net)["voltage_depend_loads"] / 100
        part = {(x, y): share * saved.number(table, f"const_{x}_{y}_percent", 0.0) for x in "zi" for y in "pq"}
        impedance, current = (part[x, "p"] + 1j * part[x, "q"] for x in "zi")
        rows = zip(impedance, current, saved.flag(table, "exponential", False), load_bands(saved, table), strict=True)
        return [load_law(*row) for row in rows]

    def generation(self) -> Iterator[str]:
        """Whatever runs is a generator at set P and Q, in place of the circuit's own element and its controls."""
        for table in ("sgen", "storage", "asymmetric_sgen"):
            yield from (f"disable {name}" for _, name, _ in self._own(table))
            kva = (
                1000
                * self._power(table)
                * self.reader.number(table, "scaling", 1.0)
                * (-1 if table == "storage" else 1)
            )
            laws = [_CONSTANT_POWER] * len(kva)
            yield from self._stand_ins("generator", table, self.reader.in_service(table), kva, laws)

    def star_points(self) -> Iterator[str]:
        """Where only a star of loads or generation earths a part, it goes on doing so, as it does in the plan."""
        mva = earthed_stars(self.saved, self.earthing, len(self.kv))
        for bus in np.flatnonzero(mva).tolist():
            ohm, name = self.kv[bus] ** 2 / mva[bus], quoted(f"reactor.plan_star_{self.bus_name[bus]}")
            yield f"new {name} bus1={self._nodes(bus)} z0=[{ohm:.6g} 0] z1=[{ohm * _OPEN:.6g} 0]"

    def _power(self, table: str) -> Array:
        p, q = set_power(self.reader, table)
        return np.nan_to_num(p) + 1j * q

    def _stand_ins(self, kind: str, table: str, chosen: Array, kva: Array, laws: list[str]) -> Iterator[str]:
        """One for each leg."""
        if not chosen.any():
            return
        split = split_of(self.reader, table, self.phasor[:, :EARTH] != 0, self.earthing)
        rated_kv = self.reader.number(table, "rated_kv") if table == "load" else np.zeros(len(chosen))
        for row, way in zip(*np.nonzero(split * chosen[:, None]), strict=True):
            bus, terminals = self._bus_of(table, row), (PLUS[way], MINUS[way])
            kv = self.kv[bus] / 3**0.5 * abs(np.subtract(*self.phasor[bus, terminals]))
            nodes = [(terminal + 1) % 4 for terminal in terminals]
            name = f"{kind}.plan_{table}_{self.net[table].index[row]}_{nodes[0]}{nodes[1]}"
            place = f"phases=1 bus1={self._nodes(bus, *nodes)} kv={rated_kv[row] if rated_kv[row] > 0 else kv:.10g}"
            yield f"new {name} {place} {_power(kva[row] * split[row, way])} {laws[row]}"

    def sources(self) -> Iterator[str]:
        """A grid connection can be several sources, each on its own phase."""
        vm_pu, va_degree = (self.reader.number("ext_grid", name, 0.0) for name in ("vm_pu", "va_degree"))
        factors, offsets = (words(self.reader, "ext_grid", f"opendss_{x}") for x in ("pu_per_vm_pu", "angle_offset"))
        names = words(self.reader, "ext_grid", "opendss_name")
        for row, _, is_on in self._own("ext_grid"):
            own = zip(
                map(quoted, names[row].split(",")), factors[row].split(), (offsets[row] or "0").split(), strict=True
            )
            for name, factor, offset in own:
                setting = f"pu={vm_pu[row] * float(factor):.10g} angle={va_degree[row] + float(offset):.10g}"
                yield from [f"edit {name} enabled=yes {setting}", f"close {name} 1"] if is_on else [f"disable {name}"]
        for table in ("ext_grid", "gen"):
            for row in np.flatnonzero(self._added(table)).tolist():
                bus, held = self._bus_of(table, row), self.net[table].vm_pu.iloc[row]
                shift = va_degree[row] if table == "ext_grid" else 0.0
                name, ohm = f"vsource.plan_{table}_{self.net[table].index[row]}", _SOURCE_PU * self.kv[bus] ** 2
                impedance = " ".join(f"z{sequence}=[{ohm:.6g} {ohm:.6g}]" for sequence in "102")
                impedance += f" frequency={self.net.f_hz:.10g} basefreq={self.net.f_hz:.10g}"
                if np.allclose(self.phasor[bus, :EARTH], USUAL_PHASORS):
                    place = f"bus1={self._nodes(bus)} basekv={self.kv[bus]:.10g}"
                    yield f"new {name} {place} pu={held:.10g} angle={shift:.10g} {impedance}"
                    continue
                for phase in np.flatnonzero(self.phasor[bus]).tolist():
                    place = f"phases=1 bus1={self._nodes(bus, phase + 1)} basekv={self.kv[bus] / 3**0.5:.10g}"
                    angle = shift + np.degrees(np.angle(self.phasor[bus, phase]))
                    yield f"new {name}_{'abc'[phase]} {place} pu={held:.10g} angle={angle:.10g} {impedance}"

    def bases(self) -> Iterator[str]:
        """The master file has no base for a bus that is dark or disabled there, and we have mended wrong ones."""
        yield "makebuslist"
        for bus in np.flatnonzero(self.reader.in_service("bus")).tolist():
            if self.bus_name[bus]:
                yield f"setkvbase bus={quoted(self.bus_name[bus])} kvll={self.kv[bus]:.10g}"

    def _nodes(self, bus: int, *nodes: int) -> str:
        return quoted(".".join([self.bus_name[bus], *map(str, nodes)]))

    def _bus_of(self, table: str, row: int) -> int:
        bus = int(self.net.bus.index.get_loc(self.net[table].bus.iloc[row]))
        self._refuse("bus", (np.arange(len(self.bus_name)) == bus) & (not self.bus_name[bus]))
        return bus


def _terminals(name: str, is_closed: list[bool], open_poles: str = "") -> Iterator[str]:
    if any(is_closed):
        yield f"enable {name}"
    for terminal, closed in enumerate(is_closed, start=1):
        yield f"{'close' if closed else 'open'} {name} {terminal}"
    for pole in open_poles.split():
        yield f"open {name} {pole.replace('.', ' ')}"


def _steps(name: str, states: str) -> list[str]:
    """Switch on the steps of a capacitor that are on as saved, or all of them if none is."""
    return [f"edit {name} states=[{states if '1' in states else states.replace('0', '1')}]"] if states else []


def _power(kva: complex) -> str:
    return f"kw={kva.real:.10g} kvar={kva.imag:.10g}"
