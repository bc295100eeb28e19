"""Lines, and the conductors of all else that lies in series as they do."""

from typing import Any, NamedTuple

import numpy as np

from ...adapter.phases.columns import matrix_text
from ...core.arrays import Array
from .feeder import PHASE_NODES, DssElement
from .switches import Devices, add_switches, controlled_lines
from .tables import NetTables, letters

# In the order of OpenDSS's numbers, which tells them apart by their first two letters.
_KM_PER_UNIT = {"no": 1.0, "mi": 1.609344, "kf": 0.3048, "km": 1.0, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5}
_KM_PER_UNIT |= {"cm": 1e-5, "mm": 1e-6}
# In pu on 1 MVA. Below this, runpp's mismatch is lost in rounding, and its DC start divides by next to nothing.
LEAST_REACTANCE = 1e-6
_CARRIES_NOTHING = 1e3
UNEQUAL_SEQUENCES = "The Z1 and Z2 of {} differ, and their mean is taken for both."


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


def add_lines(tables: NetTables, devices: Devices, length_units: dict[str, str]) -> None:
    """`length_units` has the unit that the script gives each line."""
    feeder, controlled = tables.feeder, controlled_lines(tables)
    dss, omega = feeder.dss, 2 * np.pi * feeder.dss.Solution.Frequency()
    beside_a_transformer = {frozenset(element.buses) for element in feeder.elements["transformer"] if element.is_on}
    for element in feeder.each("line"):
        dss.Lines.Name(element.name)
        conductors, km = conductors_of(tables, element), _length_km(tables, element, length_units) or 1.0
        kv, n_phases = feeder.buses[element.buses[0]].kv, len(conductors.phasors)
        balanced = complex(conductors.balanced_ohm.real, max(conductors.balanced_ohm.imag, LEAST_REACTANCE * kv**2))
        if frozenset(element.buses) in beside_a_transformer:
            balanced = 1j * _CARRIES_NOTHING * kv**2
            tables.remark(element.full_name, "{} [completes|complete] a bank, and [carries|carry] nothing if balanced.")
        is_switch = dss.Lines.IsSwitch() or element.full_name in controlled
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
        add_switches(tables, [element], "l", index, devices, is_switch)


def _length_km(tables: NetTables, element: DssElement, length_units: dict[str, str]) -> float:
    """Return the length of the active line. With no unit of its own, it has that of its impedances."""
    dss, units = tables.feeder.dss, list(_KM_PER_UNIT)
    own, unit = dss.Lines, units[dss.Lines.Units()]
    if unit == "no" and not own.IsSwitch():
        if own.Geometry() or own.Spacing():
            unit = "m"
        elif own.LineCode():
            dss.LineCodes.Name(own.LineCode())
            unit = units[dss.LineCodes.Units()]
        else:
            unit = length_units.get(element.full_name, unit)[:2].replace("me", "m")
        if unit not in units[1:]:
            template = "The length of {} has no unit, and is taken as km. The impedance does not depend on that."
            tables.remark(element.full_name, template)
    return float(own.Length()) * _KM_PER_UNIT.get(unit, 1.0)


def add_impedance(
    tables: NetTables, element: DssElement, ends: list[int], conductors: Conductors, is_on: bool, **columns: Any
) -> None:
    conductors = conductors._replace(ohm=(conductors.ohm + conductors.ohm.T) / 2)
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
        **columns,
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
    if any(len(set(at_end)) < len(at_end) for at_end in ends):
        ends, ohm, siemens = _with_each_phase_once(tables, element, ends, ohm, siemens)
    if len(ohm) == len(PHASE_NODES) and ends[0] != ends[1]:
        tables.remark(element.full_name, "{} [changes|change] the order of the phases, which a balanced plan ignores.")
    return Conductors(ends, ohm, siemens, buses[0].phasors(ends[0]))


def _with_each_phase_once(
    tables: NetTables, element: DssElement, ends: list[list[int]], ohm: Array, siemens: Array
) -> tuple[list[list[int]], Array, Array]:
    """Join the conductors that run in parallel, as the first two of a three-phase line from bus.2 to other.2 do."""
    pairs, distinct = list(zip(*ends, strict=True)), list[tuple[int, ...]]()
    for near, far in pairs:
        if all(near != other[0] and far != other[1] for other in distinct):
            distinct.append((near, far))
    is_part_of = np.array([[pair == one for pair in pairs] for one in distinct])
    kept = is_part_of.any(axis=0)
    if not kept.all():
        tables.remark(element.full_name, "{} [joins|join] one phase to several, and [keeps|keep] only the first.")
    joins = 1.0 * is_part_of[:, kept]
    series, to_earth = np.linalg.inv(ohm[kept][:, kept]), siemens[kept][:, kept]
    return np.transpose(distinct).tolist(), np.linalg.inv(joins @ series @ joins.T), joins @ to_earth @ joins.T
