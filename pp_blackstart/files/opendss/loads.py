"""Loads, with their connection and their dependence on the voltage."""

from collections import Counter
from typing import Any

import numpy as np

from ...network.phase_equations import COLLAPSED_PU
from .feeder import PHASE_NODES, DssElement, Feeder
from .tables import NetTables

_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}  # of P and Q in the voltage, by model
_EXPONENTIAL, _FIXED_Q, _ZIP = (3, 4), (6, 7), 8  # of OpenDSS's models. No multiplier changes a fixed Q
_VARIABLE = 0  # OpenDSS's number for the status of a load that follows `loadmult`
_ADMITTANCE = 2  # and for the setting that makes every load an impedance

Leg = frozenset[int]  # the phase nodes that a part of a load lies between. With only one, its other end is earthed


def add_loads(tables: NetTables) -> None:
    feeder = tables.feeder
    own, carried = feeder.dss.Loads, set(feeder.carried_neutrals())
    for element in feeder.each("load"):
        own.Name(element.name)
        model = 2 if feeder.dss.Solution.LoadModel() == _ADMITTANCE else own.Model()
        leg_kv = own.kV() / (3**0.5 if element.n_phases > 1 and not own.IsDelta() else 1)
        scaling = _scaling(feeder, element, leg_kv)
        (p_factor, q_factor), shares = _voltage_dependence(tables, element, model)
        power = complex(own.kW() * p_factor, own.kvar() * q_factor / (scaling if scaling and model in _FIXED_Q else 1))
        law = {
            **shares,
            "exponential": model in _EXPONENTIAL,
            "rated_kv": leg_kv,
            "impedance_below_pu": own.Vminpu(),
            "impedance_above_pu": own.Vmaxpu(),
        }
        for share, columns in _rows(tables, element):
            mva = power * share / 1000
            tables.add_for(element, "load", p_mw=mva.real, q_mvar=mva.imag, scaling=scaling, **columns, **law)
        _name_the_rest(tables, element, model, carried)


def _scaling(feeder: Feeder, element: DssElement, leg_kv: float) -> float:
    """Return the factor on the active load's power. OpenDSS shows a load's growth only in its admittance."""
    own, solution = feeder.dss.Loads, feeder.dss.Solution
    if not solution.Year() or not (own.kW() or own.kvar()):
        return float(solution.LoadMult()) if own.Status() == _VARIABLE else 1.0
    siemens = -feeder.admittances()[0, 1 if own.IsDelta() else -1]
    kva = np.conj(siemens) * leg_kv**2 * 1000 * element.n_phases
    return float(f"{kva.real / own.kW() if own.kW() else kva.imag / own.kvar():.12g}")


def _voltage_dependence(tables: NetTables, element: DssElement, model: int) -> tuple[list[float], dict[str, float]]:
    """Return the active load's P and Q at rated voltage over its kW and kvar, and its ZIP shares.

    A power of the voltage has the shares that match its slope and its bend at 1 pu, so whole powers are exact.
    """
    own, factors, columns = tables.feeder.dss.Loads, [], dict[str, float]()
    if model == _ZIP:
        parts = np.reshape(own.ZipV()[:6], (2, 3)).tolist()
    else:
        exponents = _EXPONENTS.get(model) or (own.CVRwatts(), own.CVRvars())
        parts = [[n * (n - 1) / 2, n * (2 - n), (n - 1) * (n - 2) / 2] for n in exponents]
    for axis, (impedance, current, constant) in zip("pq", parts, strict=True):
        factors.append(total := round(impedance + current + constant, 12))
        impedance, current = (impedance / total, current / total) if total else (0.0, 0.0)
        if impedance + current > 1 + 1e-12:  # pandapower takes no negative share of constant power
            slope = 2 * impedance + current
            impedance, current = slope - 1, 2 - slope
            if model == _ZIP:
                template = "{} [has|have] a negative share of constant power, and [keeps|keep] only the slope at 1 pu."
                tables.remark(element.full_name, template)
        z_percent = 100 * impedance + 0.0
        columns |= {
            f"const_z_{axis}_percent": z_percent,
            f"const_i_{axis}_percent": min(100 * current + 0.0, 100 - z_percent),  # so that rounding cannot pass 100
        }
    return factors, columns


def _rows(tables: NetTables, element: DssElement) -> list[tuple[float, dict[str, Any]]]:
    """Return the rows that the active load makes, each with its share of the power.

    That is one row, unless the load is no regular star or delta, or is live only in part. Then each leg has its own.
    """
    nodes, is_delta = element.nodes[0], tables.feeder.dss.Loads.IsDelta()
    ends = [(nodes[at], nodes[(at + 1) % len(nodes) if is_delta else -1]) for at in range(element.n_phases)]
    legs = [Leg(pair) & Leg(PHASE_NODES) for pair in ends if pair[0] != pair[1]]
    counts, live = Counter(filter(None, legs)), set(tables.feeder.buses[element.buses[0]].phases)
    sizes = [len(leg) for leg in counts]
    is_regular = sizes in ([1] * element.n_phases, [2] * element.n_phases) and sizes != [2, 2]
    if not counts or (is_regular and len({leg <= live for leg in counts}) == 1):
        return [(1.0, tables.connection(element, nodes, is_delta=2 in sizes))]
    tables.remark(element.full_name, "{} [is|are] not alike on all [its|their] phases, and [has|have] a row for each.")
    names = {"opendss_name": None, "opendss_part_of": element.full_name}
    return [
        (count / element.n_phases, tables.connection(element, sorted(leg), is_delta=len(leg) == 2) | names)
        for leg, count in counts.items()
    ]


def _name_the_rest(tables: NetTables, element: DssElement, model: int, carried: set[tuple[str, int]]) -> None:
    feeder, name = tables.feeder, element.full_name
    if any(node > max(PHASE_NODES) and (element.buses[0], node) not in carried for node in element.nodes[0]):
        tables.remark(name, "The star point of {} counts as earthed.")
    if model in _FIXED_Q:
        tables.remark(name, "Beyond vminpu and vmaxpu, {} [turns|turn] into an impedance as other loads do.")
    if model == _ZIP and feeder.dss.Loads.ZipV()[6] > 0:
        tables.remark(name, "{} [stays|stay] on below the cut-off voltage of zipv.")
    if model != 2 and feeder.number("vlowpu") != COLLAPSED_PU:
        tables.remark(name, f"The vlowpu of {{}} is taken as {COLLAPSED_PU:g}.")
    if feeder.dss.Loads.VminNorm() or feeder.dss.Loads.VminEmerg():
        tables.remark(name, "The vminnorm and vminemerg of {} are not read. Give the bus a min_vm_pu.")
