"""Capacitors and reactors: shunts, earthings of a neutral, and those that lie in series."""

import numpy as np

from ...core.arrays import Array
from .feeder import PHASE_NODES, DssElement
from .lines import UNEQUAL_SEQUENCES, add_impedance, conductors_of
from .tables import NetTables


def add_shunts(tables: NetTables) -> dict[tuple[str, int], complex]:
    """Returns the ohms from each neutral to the earth, by bus and node. One that a line carries on has none."""
    feeder, earthing_ohm = tables.feeder, dict[tuple[str, int], complex]()
    for kind in ("capacitor", "reactor"):
        for element in feeder.each(kind):
            nodes = [node for at_terminal in element.nodes for node in at_terminal]
            if len(set(element.buses)) > 1 and any(element.nodes[1]):
                _add_in_series(tables, element)
            elif set(nodes) & set(PHASE_NODES):
                _add_shunt(tables, element, nodes)
            elif element.is_on:
                earthing_ohm[element.buses[0], max(nodes)] = 1 / feeder.admittances()[0, 0]
    return earthing_ohm | dict.fromkeys(feeder.carried_neutrals(), 0j)


def _is_switched_on(tables: NetTables, element: DssElement) -> bool:
    is_on = element.is_on and any(element.states or [1])
    if element.is_enabled and not is_on:
        tables.remark(element.full_name, "{} [is|are] switched off in the saved state, and [stays|stay] so.")
    return is_on


def _states(element: DssElement) -> str | None:
    return " ".join(map(str, element.states)) or None


def _add_in_series(tables: NetTables, element: DssElement) -> None:
    ends, conductors = [tables.bus_index[bus] for bus in element.buses], conductors_of(tables, element)
    is_on = _is_switched_on(tables, element) and len(conductors.phasors) > 0
    columns = {"opendss_states": _states(element), "opendss_open_poles": element.single_open_poles or None}
    add_impedance(tables, element, ends, conductors, is_on, **columns)
    if not np.allclose(conductors.ohm, conductors.ohm.T, rtol=1e-6, atol=1e-9):
        tables.remark(element.full_name, UNEQUAL_SEQUENCES)
    if "normamps" in tables.feeder.given():
        tables.remark(element.full_name, "The normamps of {} is no limit, as an impedance has none in pandapower.")


def _add_shunt(tables: NetTables, element: DssElement, nodes: list[int]) -> None:
    """With a star point that is not earthed, it acts as a delta."""
    bus, admittance = tables.feeder.buses[element.buses[0]], tables.feeder.admittances()
    phasors, phases = bus.phasors(nodes), sorted(set(nodes) & set(PHASE_NODES))
    is_delta = len(phases) > 1 and 0 not in nodes
    if not is_delta:  # each phase of an earthed star works by itself, and a dead one takes nothing
        phases = [node for node in phases if node in bus.phases] or phases
    elif len(phases) == 2:  # the star point of two phases lies half way between them
        phasors = np.where(np.isin(nodes, phases), phasors, bus.phasors(phases).mean())
    power = np.conj(phasors.conj() @ admittance @ phasors) * bus.kv**2 / 3
    if not _is_regular(admittance, np.equal.outer(phases, nodes), is_delta):
        template = "{} [is|are] taken as alike on all phases, with [its|their] power at balanced voltages."
        tables.remark(element.full_name, template)
    row = tables.connection(element, [node for node in nodes if node in phases], is_delta)
    row["in_service"] &= _is_switched_on(tables, element)
    columns = {"p_mw": power.real + 0.0, "q_mvar": power.imag, "vn_kv": bus.kv, "opendss_states": _states(element)}
    tables.add_for(element, "shunt", **row, **columns)


def _is_regular(admittance: Array, is_on_phase: Array, is_delta: bool) -> bool:
    """Tell whether all phases have one admittance, and whether those of an earthed star are not coupled."""
    by_phase = is_on_phase @ admittance @ is_on_phase.T
    pattern = np.eye(len(by_phase)) * by_phase[0, 0] + (1 - np.eye(len(by_phase))) * by_phase[0, -1] * is_delta
    return bool(np.abs(by_phase - pattern).max() <= 1e-4 * np.abs(by_phase).max())
