"""Voltage sources. Those on different phases of one bus make one grid connection."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...core.arrays import Array
from ...core.phase_circuit import USUAL_PHASORS
from ..sheets import file_error
from .feeder import GENERATION_CLASSES, PHASE_NODES, DssBus, DssElement, Feeder
from .lines import LEAST_REACTANCE, UNEQUAL_SEQUENCES, Conductors, add_impedance
from .tables import NetTables

# A source whose own impedance drops less than this, in pu at the feeder's whole power, holds its bus's voltage itself.
_STIFF_SOURCE_PU = 5e-4
_TURN = {"positive": -1, "negative": 1, "zero": 0}  # by sequence: which way each phase is turned against the last


class DssSource(NamedTuple):
    element: DssElement
    pu: float
    angle: float  # degrees
    volts: Array  # [conductor], complex, behind the impedance
    ohm: Array  # [conductor, conductor]


def add_sources(tables: NetTables) -> None:
    feeder, at_bus = tables.feeder, defaultdict[tuple[str, bool], list[list[DssSource]]](list)
    for element in feeder.each("vsource"):
        source, beside = _read(feeder, element), at_bus[element.buses[0], element.is_on]
        if group := next((group for group in beside if not set(_nodes(group)) & set(element.nodes[0])), None):
            group.append(source)
        else:
            beside.append([source])
        tables.name_open_poles(element)
    groups = [group for beside in at_bus.values() for group in beside]
    for group in groups:
        _add_connection(tables, group, is_alone=len(groups) == 1)


def _nodes(group: list[DssSource]) -> list[int]:
    return [node for source in group for node in source.element.nodes[0]]


def _read(feeder: Feeder, element: DssElement) -> DssSource:
    n, nodes, pu, angle = element.n_phases, element.nodes[0], feeder.number("pu"), feeder.number("angle")
    if any(element.nodes[1]):
        raise file_error(feeder.path, f"{element.full_name} lies in series", "Connect its second end to the earth")
    if len(set(nodes) & set(PHASE_NODES)) < n:
        problem = f"{element.full_name} is not on a phase of its own with each conductor"
        raise file_error(feeder.path, problem, "Connect it to the nodes 1, 2 and 3")
    size = 1000 * pu * feeder.source_kv_to_earth()
    if size <= 0:
        raise file_error(feeder.path, f"{element.full_name} has no voltage", "Give it a pu above 0, and disable it")
    volts = size * np.exp(1j * np.radians(angle + _TURN[feeder.text("sequence")] * 360 / n * np.arange(n)))
    return DssSource(element, pu, angle, volts, np.linalg.inv(feeder.admittances()[:n, :n]))


def _add_connection(tables: NetTables, group: list[DssSource], is_alone: bool) -> None:
    feeder, element, nodes = tables.feeder, group[0].element, _nodes(group)
    bus, at = feeder.buses[element.buses[0]], tables.bus_index[element.buses[0]]
    inner = DssBus(bus.kv, bus.xy, dict(zip(nodes, np.concatenate([one.volts for one in group]).tolist(), strict=True)))
    relative = _against_nominal(tables, group, inner)
    vm_pu, va_degree = float(np.abs(relative).mean()), float(np.degrees(np.angle(relative.mean())))
    va_degree = round(va_degree, 9) + 0.0
    # For `to_dss`: what sets each source to the connection's voltage and angle.
    firsts = relative[[nodes.index(one.element.nodes[0][0]) for one in group]]
    pu = np.array([one.pu for one in group]) * vm_pu / np.abs(firsts)
    angle_offsets = np.round([one.angle for one in group] - np.degrees(np.angle(firsts)), 9) + 0.0

    ohm = block_diag(*(one.ohm for one in group))
    if not np.allclose(ohm, ohm.T, rtol=1e-6, atol=1e-9):
        tables.remark(element.full_name, UNEQUAL_SEQUENCES)
    conductors = Conductors([nodes, nodes], ohm, 0 * ohm, inner.phasors(nodes))
    z_pu = conductors.balanced_ohm / bus.kv**2
    if _is_stiff(tables, element, inner, abs(z_pu), is_alone):
        strength = 1 / abs(z_pu)
        if element.is_on:
            vm_pu = float(np.mean([abs(bus.voltage[node]) for node in nodes]))
    else:
        behind = tables.add_bus(inner, name=f"{element.name} (behind its impedance)", opendss_name=None)
        add_impedance(tables, element, [behind, at], conductors, is_on=True)
        tables.remark(element.full_name, "{} [has|have] a bus of [its|their] own, behind the source impedance.")
        at, strength = behind, 1 / LEAST_REACTANCE  # a short-circuit study must not meet the impedance twice
    tables.add(
        "ext_grid",
        name="+".join(one.element.name for one in group),
        bus=at,
        vm_pu=vm_pu,
        va_degree=va_degree,
        in_service=element.is_on,
        s_sc_max_mva=strength,
        rx_max=z_pu.real / z_pu.imag if z_pu.imag > 0 else np.nan,
        opendss_name=",".join(one.element.full_name for one in group),
        opendss_pu_per_vm_pu=" ".join(map(repr, (pu / vm_pu).tolist())),
        opendss_angle_offset=" ".join(map(repr, angle_offsets.tolist())),
    )


def _against_nominal(tables: NetTables, group: list[DssSource], inner: DssBus) -> Array:
    """Return each conductor's voltage over its nominal phasor. They are all alike if the sources are balanced."""
    nodes, name = _nodes(group), group[0].element.full_name
    has_usual_angles = inner.has_usual_angles or not inner.is_live
    nominal = USUAL_PHASORS[np.array(nodes) - 1] if has_usual_angles else inner.phasors(nodes)
    relative = np.array([inner.voltage[node] for node in nodes]) * nominal.conj()
    spread = np.abs(relative - relative.mean()).max() / np.abs(relative).max()
    if spread > 0.5:
        problem = f"the phases of {name} are not about 120 or 180 degrees apart"
        raise file_error(tables.feeder.path, problem, "Give it the positive sequence")
    if spread > 1e-6:
        tables.remark(name, "{} and the sources on the other phases there are taken as balanced, at their mean.")
    return relative


def _is_stiff(tables: NetTables, element: DssElement, inner: DssBus, z_pu: float, is_alone: bool) -> bool:
    """Tell whether a source's impedance can be left out. Beside another source, it sets what flows between the two."""
    feeder = tables.feeder
    bus = feeder.buses[element.buses[0]]
    if inner.phases != bus.phases or (not is_alone and z_pu > LEAST_REACTANCE):
        return False
    generation_mva = sum(abs(one.power_mva) for kind in GENERATION_CLASSES for one in feeder.elements[kind])
    saved_drop = max(abs(inner.voltage[node] - bus.voltage[node]) for node in inner.voltage) if element.is_on else 0.0
    return max(z_pu * max(tables.load_mva, generation_mva), saved_drop) <= _STIFF_SOURCE_PU
