"""Lines with their switches, and the reactors and capacitors that lie in series as they do."""

from typing import Any, NamedTuple

import numpy as np

from ...adapter.phases.columns import matrix_text
from ...core.arrays import Array
from .feeder import PHASE_NODES, DssElement, Feeder
from .tables import NetTables, letters

_KM = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)  # by OpenDSS's number of a unit. 0 is none
_SWITCH_TYPES = {"swtcontrol": "LBS", "fuse": "CB", "recloser": "CB", "relay": "CB"}
# In pu on 1 MVA. Below this, runpp's mismatch is lost in rounding, and its DC start divides by next to nothing.
LEAST_REACTANCE = 1e-6
_CARRIES_NOTHING = 1e3


class Conductors(NamedTuple):
    """The phases of a series element. A neutral that runs along counts as earthed at both ends."""

    ends: list[list[int]]  # the nodes at each
    ohm: Array
    siemens: Array  # to earth, of both ends together
    phasors: Array

    @property
    def balanced_ohm(self) -> complex:
        """Of a three-phase branch with the same losses, when the power is spread evenly over the conductors."""
        return complex(3 * self.phasors.conj() @ self.ohm @ self.phasors / max(len(self.phasors), 1) ** 2)

    @property
    def balanced_siemens(self) -> complex:
        return complex(self.phasors.conj() @ self.siemens @ self.phasors / 3)

    @property
    def phase_columns(self) -> dict[str, Any]:
        near, far = map(letters, self.ends)
        return {"phases": near, "to_phases": far if far != near else None}


def add_lines(tables: NetTables) -> None:
    feeder = tables.feeder
    dss, omega = feeder.dss, 2 * np.pi * feeder.dss.Solution.Frequency()
    devices = switching_devices(feeder)
    beside_a_transformer = {frozenset(element.buses) for element in feeder.elements["transformer"] if element.is_on}
    for element in feeder.each("line"):
        dss.Lines.Name(element.name)
        conductors, km = conductors_of(tables, element), dss.Lines.Length() * _KM[dss.Lines.Units()]
        km, kv, n_phases = km or 1.0, feeder.buses[element.buses[0]].kv, len(conductors.phasors)
        balanced = complex(conductors.balanced_ohm.real, max(conductors.balanced_ohm.imag, LEAST_REACTANCE * kv**2))
        if frozenset(element.buses) in beside_a_transformer:
            balanced = 1j * _CARRIES_NOTHING * kv**2
            tables.remark(element.full_name, "{} [completes|complete] a bank, and [carries|carry] nothing if balanced.")
        is_switch = dss.Lines.IsSwitch()
        index = tables.add_for(
            element,
            "line",
            from_bus=tables.bus_index[element.buses[0]],
            to_bus=tables.bus_index[element.buses[1]],
            length_km=km,
            r_ohm_per_km=balanced.real / km,
            x_ohm_per_km=balanced.imag / km,
            c_nf_per_km=conductors.balanced_siemens.imag / omega * 1e9 / km,
            max_i_ka=dss.Lines.NormAmps() / 1000 or np.nan,
            df=(n_phases or 3) / 3,
            max_loading_percent=100.0,
            in_service=(element.is_enabled or is_switch) and n_phases > 0,
            **conductors.phase_columns,
            opendss_open_poles=element.single_open_poles or None,
            r_matrix_ohm_per_km=matrix_text(conductors.ohm.real / km),
            x_matrix_ohm_per_km=matrix_text(conductors.ohm.imag / km),
            c_matrix_nf_per_km=matrix_text(conductors.siemens.imag / omega * 1e9 / km),
        )
        add_switches(tables, element, "l", index, devices, is_switch)


def add_series_element(tables: NetTables, element: DssElement) -> None:
    """The active reactor or capacitor."""
    ends = [tables.bus_index[bus] for bus in element.buses]
    conductors = conductors_of(tables, element)
    is_on = element.is_on and len(conductors.phasors) > 0
    add_impedance(tables, element, ends, conductors, is_on)


def add_impedance(tables: NetTables, element: DssElement, ends: list[int], conductors: Conductors, is_on: bool) -> None:
    per_unit = conductors.balanced_ohm / tables.feeder.buses[element.buses[0]].kv ** 2
    reactance = per_unit.imag if abs(per_unit.imag) > LEAST_REACTANCE else LEAST_REACTANCE
    tables.add_for(
        element,
        "impedance",
        from_bus=ends[0],
        to_bus=ends[1],
        sn_mva=1.0,
        **dict.fromkeys(("rft_pu", "rtf_pu"), per_unit.real),
        **dict.fromkeys(("xft_pu", "xtf_pu"), reactance),
        in_service=is_on,
        **conductors.phase_columns,
        r_matrix_ohm=matrix_text(conductors.ohm.real),
        x_matrix_ohm=matrix_text(conductors.ohm.imag),
    )


def conductors_of(tables: NetTables, element: DssElement) -> Conductors:
    """Of the active element."""
    buses, admittance = [tables.feeder.buses[bus] for bus in element.buses], tables.feeder.admittances()
    n, nodes = len(element.nodes[0]), np.array(element.nodes)
    is_phase = ((nodes >= min(PHASE_NODES)) & (nodes <= max(PHASE_NODES))).all(axis=0)
    series, to_earth = -admittance[:n, n:], 2 * (admittance[:n, :n] + admittance[:n, n:])
    is_broken = np.zeros(n, dtype=bool)
    for bus, at_bus, poles in zip(buses, element.nodes, element.open_poles, strict=True):
        is_broken |= [node not in bus.phases for node in at_bus]
        if any(poles) and not all(poles):
            is_broken[: len(poles)] |= poles
    if not is_phase.all():
        tables.remark(element.full_name, "The neutral of {} counts as earthed at both ends.")
    if not (is_phase & ~is_broken).any():
        tables.remark(
            element.full_name, "{} [joins|join] no phase that both [its|their] buses have, and [is|are] out of service."
        )
    elif (is_phase & is_broken).any():
        tables.remark(element.full_name, "{} [is|are] without the conductors that are dead or open by themselves.")
    kept = ~is_broken[is_phase]
    of_phases = np.linalg.inv(series[is_phase][:, is_phase]), to_earth[is_phase][:, is_phase]
    ohm, siemens = (matrix[kept][:, kept] for matrix in of_phases)
    ends = nodes[:, is_phase & ~is_broken].tolist()
    return Conductors(ends, ohm, siemens, buses[0].phasors(ends[0]))


def add_switches(
    tables: NetTables,
    element: DssElement,
    letter: str,
    index: int,
    devices: dict[tuple[str, int], str],
    is_switch: bool,
) -> None:
    """A line that is a switch gets one at each end, so that it can be isolated if it is damaged itself."""
    for terminal, bus in enumerate(element.buses):
        device = devices.get((element.full_name, terminal))
        is_open = element.is_open_at(terminal) or (is_switch and not element.is_enabled and terminal == 0)
        if is_switch or device or is_open:
            row = {"bus": tables.bus_index[bus], "element": index, "et": letter, "closed": not is_open}
            tables.add("switch", name=element.name, type=device or "LBS", **row)


def switching_devices(feeder: Feeder) -> dict[tuple[str, int], str]:
    """By element and terminal: the type of switch for the device that opens it. Protection comes last, and wins."""
    devices = {}
    for kind, switch_type in _SWITCH_TYPES.items():
        for name in feeder.names(kind):
            feeder.dss.Circuit.SetActiveElement(f"{kind}.{name}")
            devices[feeder.text("switchedobj"), int(feeder.number("switchedterm")) - 1] = switch_type
    return devices
