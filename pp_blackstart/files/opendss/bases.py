"""Mending base voltages that are missing, or that the windings contradict.

OpenDSS uses a base only in its reports, so a wrong one goes unnoticed there. Here it would put a bus beyond its limits.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.graphs import components
from ...text import about, listing
from ..sheets import file_error
from .feeder import PHASE_NODES, DssBus, Feeder

_OFF_NOMINAL = 1.125  # a winding's rating is nearer to its net's voltage than this. 0.24 kV against 0.208 is not
_FAR_OFF = 1.4  # no net runs so far from its nominal voltage. One that is root 3 from a rating is not rated so
_NAMED = 4


def mend_bases(feeder: Feeder) -> None:
    """Give a bus the rating of a winding or source in its zone, which is all that lines join, if its base fits none."""
    place = {name: number for number, name in enumerate(feeder.buses)}
    galvanic = (one.buses for kind in ("line", "reactor", "capacitor") for one in feeder.elements[kind])
    ends = np.array([[place[buses[0]], place[buses[-1]]] for buses in galvanic], dtype=np.int64).reshape(-1, 2)
    zone = dict(zip(place, components(len(place), *ends.T).tolist(), strict=True))
    ratings, members, mended = defaultdict[int, list[float]](list), defaultdict[int, list[str]](list), []
    for name, kv in _ratings(feeder):
        ratings[zone[name]].append(kv)
    for name in place:
        members[zone[name]].append(name)
    for label, names in members.items():
        buses = [feeder.buses[name] for name in names]
        fitting = _fitting_bases(buses, list(dict.fromkeys(ratings[label])))
        for name, bus in zip(names, buses, strict=True):
            if fitting and not any(_is_near(bus.kv, kv, _OFF_NOMINAL) for kv in fitting):
                feeder.buses[name] = replace(bus, kv=fitting[0])
                mended.append(name)
            elif not bus.kv:
                remedy = "Put Set VoltageBases and CalcVoltageBases after the last element"
                raise file_error(feeder.path, f"the bus {name} has no base voltage", remedy)
    if mended:
        template = "The base voltage of {} fits no winding there, so the winding's rating is taken for [it|them]."
        feeder.notes.append(about(listing(mended[:_NAMED], len(mended)), len(mended), template))


def _fitting_bases(buses: list[DssBus], ratings: list[float]) -> list[float]:
    """List the bases that a zone may have, with the best first. What OpenDSS finds there rules out the others."""
    volts = np.array([abs(volts) for bus in buses for node, volts in bus.volts.items() if node in PHASE_NODES] or [0])
    found_kv = float(np.median(volts[volts >= volts.max() / 2])) * 3**0.5 / 1000
    bases = list(dict.fromkeys(bus.kv for bus in buses if _is_near(bus.kv, found_kv, _FAR_OFF)))
    if not (likely := [kv for kv in ratings if _is_near(kv, found_kv, _FAR_OFF)]):
        return bases or ratings
    return [base for base in bases if any(_is_near(base, kv, _OFF_NOMINAL) for kv in likely)] + likely


def _is_near(kv: float, other_kv: float, factor: float) -> bool:
    return other_kv / factor < kv < other_kv * factor


def _ratings(feeder: Feeder) -> Iterator[tuple[str, float]]:
    """Each as the base that goes with it: root 3 times the voltage to the earth."""
    for source in feeder.each("vsource"):
        yield source.buses[0], feeder.source_kv_to_earth() * 3**0.5
    for transformer in feeder.each("transformer"):
        for bus, nodes, kv in zip(transformer.buses, transformer.nodes, feeder.numbers("kvs"), strict=True):
            if transformer.n_phases > 1:
                yield bus, kv
            elif set(nodes) <= set(PHASE_NODES):  # between two of three phases, or the two halves of a split phase
                yield from ((bus, kv), (bus, kv * 3**0.5 / 2))
            else:
                yield bus, kv * 3**0.5
