"""What stands at one bus: loads, generation, sources, capacitors and reactors."""

from typing import Any

import numpy as np

from ..sheets import file_error
from .feeder import PHASE_NODES, DssElement, Feeder
from .lines import Conductors, add_impedance, add_series_element
from .tables import NetTables, letters

# A source whose own impedance drops less than this, in pu at the feeder's whole load, holds its bus's voltage itself.
_STIFF_SOURCE_PU = 5e-4
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}  # of P and Q in the voltage, by model
_FIXED_Q = (6, 7)  # the models whose Q no multiplier changes


def add_loads(tables: NetTables) -> None:
    feeder = tables.feeder
    own, multiplier = feeder.dss.Loads, feeder.dss.Solution.LoadMult()
    for element in feeder.each("load"):
        own.Name(element.name)
        connection = _connection(tables, element, own.IsDelta())
        to_star_point = element.n_phases > 1 and not own.IsDelta()
        scaling = multiplier if own.Status() == 0 else 1.0
        tables.add_for(
            element,
            "load",
            p_mw=own.kW() / 1000,
            q_mvar=own.kvar() / 1000 / (scaling if scaling and own.Model() in _FIXED_Q else 1),
            scaling=scaling,
            **connection,
            **_voltage_dependence(own),
            rated_kv=own.kV() / (3**0.5 if to_star_point else 1),
            impedance_below_pu=own.Vminpu(),
            impedance_above_pu=own.Vmaxpu(),
        )


def _voltage_dependence(load: Any) -> dict[str, float]:
    """A power of the voltage has the ZIP shares that match its slope and its bend at 1 pu. Whole powers are exact."""
    if load.Model() == 8:
        given = load.ZipV()
        shares = {"p": given[0:2], "q": given[3:5]}
    else:
        exponents = _EXPONENTS.get(load.Model()) or (load.CVRwatts(), load.CVRvars())
        shares = {axis: (n * (n - 1) / 2, n * (2 - n)) for axis, n in zip("pq", exponents, strict=True)}
    return {
        f"const_{part}_{axis}_percent": 100 * share + 0.0
        for axis, both in shares.items()
        for part, share in zip("zi", both, strict=True)
    }


def add_generation(tables: NetTables) -> None:
    """Each gives what it does in the saved state, whichever control has set that."""
    feeder = tables.feeder
    for kind in ("generator", "pvsystem", "storage"):
        for element in feeder.each(kind):
            row = {
                "sn_mva": feeder.number("kva") / 1000,
                **_connection(tables, element, feeder.text("conn") == "delta"),
            }
            power = element.power_mva
            if kind != "storage":
                tables.add_for(element, "sgen", p_mw=-power.real + 0.0, q_mvar=-power.imag + 0.0, **row)
                continue
            full, most = feeder.number("kwhrated") / 1000, feeder.number("kwrated") / 1000
            energy = {"max_e_mwh": full, "min_e_mwh": full * feeder.number("%reserve") / 100}
            row |= {"soc_percent": feeder.number("%stored"), "min_p_mw": -most, "max_p_mw": most, **energy}
            tables.add_for(element, "storage", p_mw=power.real, q_mvar=power.imag, **row)


def _connection(tables: NetTables, element: DssElement, is_delta: bool) -> dict[str, Any]:
    """One phase between two conductors is a delta, and between a conductor and the earth a wye, whatever it says."""
    nodes = [node for node in dict.fromkeys(element.nodes[0]) if node in PHASE_NODES]
    is_fed = bool(nodes) and set(nodes) <= set(tables.feeder.buses[element.buses[0]].phases)
    if not is_fed and element.is_on:
        tables.remark(element.full_name, "{} [is|are] on a phase that is dead, and so out of service.")
    is_across = len(nodes) == 2 if element.n_phases == 1 else is_delta
    return {
        "bus": tables.bus_index[element.buses[0]],
        "phases": letters(nodes),
        "type": "delta" if is_across else "wye",
        "in_service": element.is_on and is_fed,
    }


def add_sources(tables: NetTables) -> None:
    feeder = tables.feeder
    for element in feeder.each("vsource"):
        bus, at = feeder.buses[element.buses[0]], tables.bus_index[element.buses[0]]
        if any(element.nodes[1]):
            raise file_error(feeder.path, f"{element.full_name} lies in series", "Connect its second end to the earth")
        nodes, n = element.nodes[0], element.n_phases
        ohm = np.linalg.inv(feeder.admittances()[:n, :n])
        conductors = Conductors([nodes, nodes], ohm, 0 * ohm, bus.phasors(nodes))
        to_earth_kv = feeder.number("basekv") / (2 * np.sin(np.pi / n) if n > 1 else 1)
        vm_pu = feeder.number("pu") * to_earth_kv * 3**0.5 / bus.kv
        if abs(conductors.balanced_ohm) * tables.load_mva / bus.kv**2 > _STIFF_SOURCE_PU:
            names = {"name": f"{element.name} (behind its impedance)", "opendss_name": None}
            behind = tables.add("bus", **tables.rows["bus"][at] | names)
            add_impedance(tables, element, [behind, at], conductors, is_on=True)
            tables.remark(element.full_name, "{} [has|have] a bus of [its|their] own, behind the source impedance.")
            at = behind
        elif element.is_on:
            vm_pu = float(np.mean([abs(bus.voltage[node]) for node in nodes]))
        strength = {"s_sc_max_mva": bus.kv**2 / abs(conductors.balanced_ohm)}
        row = {"bus": at, "vm_pu": vm_pu, "va_degree": feeder.number("angle"), "in_service": element.is_on}
        tables.add_for(element, "ext_grid", **row, **strength, opendss_pu_per_vm_pu=feeder.number("pu") / vm_pu)


def add_shunts(tables: NetTables) -> dict[tuple[str, int], complex]:
    """Returns the ohms from each neutral to the earth, by bus and node. One that a line carries on has none."""
    feeder, earthing_ohm = tables.feeder, dict[tuple[str, int], complex]()
    for kind in ("capacitor", "reactor"):
        for element in feeder.each(kind):
            nodes = [node for at_terminal in element.nodes for node in at_terminal]
            if len(set(element.buses)) > 1 and any(element.nodes[1]):
                add_series_element(tables, element)
            elif not set(nodes) & set(PHASE_NODES):
                earthing_ohm |= (
                    {(element.buses[0], max(nodes)): 1 / feeder.admittances()[0, 0]} if element.is_on else {}
                )
            else:
                _add_shunt(tables, element, nodes)
    return earthing_ohm | dict.fromkeys(_carried_neutrals(feeder), 0j)


def _carried_neutrals(feeder: Feeder) -> list[tuple[str, int]]:
    ends = (end for line in feeder.elements["line"] for end in zip(line.buses, line.nodes, strict=True))
    return [(bus, node) for bus, nodes in ends for node in nodes if node > max(PHASE_NODES)]


def _add_shunt(tables: NetTables, element: DssElement, nodes: list[int]) -> None:
    """With a star point that is not earthed, it acts as a delta."""
    bus = tables.feeder.buses[element.buses[0]]
    phasors, phases = bus.phasors(nodes), [node for node in dict.fromkeys(nodes) if node in PHASE_NODES]
    power = np.conj(phasors.conj() @ tables.feeder.admittances() @ phasors) * bus.kv**2 / 3
    is_on = element.is_on and any(element.states or [1])
    if element.is_enabled and not is_on:
        tables.remark(element.full_name, "{} [is|are] switched off in the saved state, and [stays|stay] so.")
    tables.add_for(
        element,
        "shunt",
        bus=tables.bus_index[element.buses[0]],
        p_mw=power.real + 0.0,
        q_mvar=power.imag,
        vn_kv=bus.kv,
        phases=letters(phases),
        type="delta" if len(phases) > 1 and 0 not in nodes else "wye",
        in_service=is_on and set(phases) <= set(bus.phases),
        opendss_states=" ".join(map(str, element.states)) or None,
    )
