"""How loads, units and shunts are connected, in star or delta. A leg is the part of one between two conductors."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.graphs import components
from ...core.phase_circuit import EARTH, STAR_POINT, Legs, PhaseCircuit
from ...network.phase_equations import COLLAPSED_PU
from ..circuit import Circuit
from ..columns import ColumnReader
from ..elements import ASYMMETRIC_TABLES, ElementRows
from .branches import from_sequences
from .columns import marks, phases_in, words

# The six ways to connect a leg: from a, b and c to the earth, and then from a to b, from b to c and from c to a.
PLUS, MINUS = np.array([0, 1, 2, 0, 1, 2]), np.array([EARTH, EARTH, EARTH, 1, 2, 0])
_USUAL_BAND = (0.6, 2.0)  # pu: so wide that a voltage limit is broken long before a load leaves it
_FLOATING = 1e3  # a star point counts as unearthed if its earthing impedance is over this many times the winding's


class EarthedZones(NamedTuple):
    """The earthing of each point's zone. A zone is a galvanically connected part of the net, between transformers."""

    zone: Array  # [point], the label of its zone
    may_float: Array  # [point], whether some winding that may feed the zone is unearthed
    never_earthed: Array  # [point], whether the zone may float, and no winding or ext_grid earths it


def earthing_of(reader: ColumnReader, phases: PhaseCircuit) -> EarthedZones:
    """Find the galvanic zones of the circuit, and how each is earthed."""
    windings, size = phases.windings, len(phases.phasor)
    is_galvanic = ~np.isin(np.arange(len(phases.ends)), windings.piece)
    zone = components(size, *phases.ends[is_galvanic].T)
    at_star_point = (windings.plus == STAR_POINT) | (windings.minus == STAR_POINT)
    is_earthed = at_star_point & (np.abs(windings.star_z) <= _FLOATING * np.abs(windings.z))
    of_windings = zone[phases.ends[windings.piece, windings.end]]
    earthed = np.append(of_windings[is_earthed], zone[reader.positions("ext_grid", "bus")])
    may_float = np.isin(zone, of_windings[~is_earthed])
    return EarthedZones(zone, may_float, may_float & ~np.isin(zone, earthed))


def split_of(reader: ColumnReader, table: str, has_phase: Array, earthing: EarthedZones) -> Array:
    """Return the share of each element's power on each of the six ways to connect a leg: [row, way].

    A symmetric element is taken to be in delta wherever its zone may have no earth.
    """
    bus, named = reader.positions(table, "bus"), phases_in(reader, table)
    is_delta = np.array(words(reader, table, "type"), dtype=str) == "delta"
    if table in ASYMMETRIC_TABLES:
        by_phase = phase_powers(reader, table)
        total = by_phase.sum(axis=1, keepdims=True)
        shares = np.divide(
            by_phase, total, out=has_phase[bus] / has_phase[bus].sum(axis=1, keepdims=True) + 0j, where=total != 0
        )
        split = np.hstack([shares * ~is_delta[:, None], shares * is_delta[:, None]])
    else:
        uses = np.where(named[:, :1] < 0, has_phase[bus], marks(named))
        floats = np.where(named[:, 0] < 0, earthing.may_float[bus], earthing.never_earthed[bus])
        is_delta = (is_delta & (uses.sum(axis=1) > 1)) | (floats & uses.all(axis=1))
        ways = np.hstack([uses & ~is_delta[:, None], uses & np.roll(uses, -1, axis=1) & is_delta[:, None]])
        split = ways / ways.sum(axis=1, keepdims=True).clip(1) + 0j
    is_there = np.hstack([has_phase[bus], has_phase[bus] & np.roll(has_phase[bus], -1, axis=1)])
    is_wrong = ((split != 0) & ~is_there).any(axis=1) & reader.in_service(table)
    column = "" if table in ASYMMETRIC_TABLES else "phases"
    reader.reject(table, column, is_wrong, "it is on a phase that its bus lacks", "Move it, or give the bus that phase")
    return split * is_there


def phase_powers(reader: ColumnReader, table: str) -> Array:
    """Read the complex powers of an asymmetric load or sgen table, as [row, phase] in MVA."""
    powers = [reader.number(table, f"p_{x}_mw", 0.0) + 1j * reader.number(table, f"q_{x}_mvar", 0.0) for x in "abc"]
    return np.nan_to_num(np.column_stack(powers), posinf=0, neginf=0)


def point_shunts(
    reader: ColumnReader, circuit: Circuit, phases: PhaseCircuit, earthing: EarthedZones, base_mva: float
) -> Array:
    """Return the shunt admittances [point, phase, phase]. A shunt that names no phases is split evenly."""
    symmetric, size = circuit.points.shunt.copy(), len(phases.phasor)
    split = split_of(reader, "shunt", phases.has_phase, earthing)
    bus, matrices = reader.positions("shunt", "bus"), np.zeros((size, 3, 3), dtype=complex)
    rated = reader.number("shunt", "p_mw", 0.0) + 1j * reader.number("shunt", "q_mvar", 0.0)
    bus_kv = reader.number("bus", "vn_kv")[bus]
    power = (
        rated * reader.number("shunt", "step", 1.0) * (bus_kv / reader.number("shunt", "vn_kv", bus_kv)) ** 2 / base_mva
    )
    is_named = (phases_in(reader, "shunt")[:, 0] >= 0) & reader.in_service("shunt")
    for row, way in zip(*np.nonzero(split * is_named[:, None]), strict=True):
        across = (np.eye(4)[PLUS[way]] - np.eye(4)[MINUS[way]])[:3]
        admittance = np.conj(3 * split[row, way] * power[row]) / abs(across @ phases.phasor[bus[row]]) ** 2
        matrices[bus[row]] += admittance * np.outer(across, across)
        symmetric[bus[row]] -= split[row, way] * power[row]
    has_phase = phases.has_phase
    rest = (
        np.where(np.abs(symmetric) > 1e-12 * np.abs(circuit.points.shunt), symmetric, 0).conj()
        * 3
        / has_phase.sum(axis=1)
    )
    rest = from_sequences(rest, rest * ~(earthing.may_float & has_phase.all(axis=1)))
    matrices += rest * has_phase[:, :, None] * has_phase[:, None, :]
    return matrices + from_sequences(np.zeros(size), earthed_stars(reader, earthing, size) / base_mva)


def earthed_stars(reader: ColumnReader, earthing: EarthedZones, size: int) -> Array:
    """Return the zero-sequence admittance, in MVA per point, of three-phase wye elements in unearthed zones."""
    admittance = np.zeros(size)
    for table in ("load", "sgen", "storage"):
        bus, power = (
            reader.positions(table, "bus"),
            np.hypot(*(reader.number(table, x, 0.0) for x in ("p_mw", "q_mvar"))),
        )
        is_star = (phases_in(reader, table)[:, 2] >= 0) & (np.array(words(reader, table, "type"), dtype=str) == "wye")
        np.add.at(admittance, bus, np.where(is_star & reader.in_service(table) & earthing.never_earthed[bus], power, 0))
    return admittance


def load_bands(reader: ColumnReader, table: str) -> Array:
    """Read the lowest and the highest voltage at which each load follows its ZIP shares: [row, 2] in pu."""
    band = np.tile(_USUAL_BAND, (reader.size(table), 1))
    if table == "load":
        for side, column in enumerate(("impedance_below_pu", "impedance_above_pu")):
            band[:, side] = reader.at_least(table, column, 0, _USUAL_BAND[side])
    return np.maximum.accumulate(band.clip(1.001 * COLLAPSED_PU), axis=1)


def legs_of(
    reader: ColumnReader,
    phases: PhaseCircuit,
    earthing: EarthedZones,
    loads: dict[str, Array],
    rows: list[ElementRows],
    fixed_points: Array,
) -> Legs:
    """Build the legs of all loads, units and fixed powers. `rows` holds the loads' rows, and then the units'."""
    point = np.concatenate([*(part.bus for part in rows), fixed_points])
    split, rated_kv = np.zeros((len(point), 6), dtype=complex), np.full(len(point), np.nan)
    band, first = np.tile(_USUAL_BAND, (len(point), 1)), 0
    for part in rows:
        for table in dict.fromkeys(part.table.tolist()):
            own = part.of(table)
            split[first + own] = split_of(reader, table, phases.has_phase, earthing)[part.row[own]]
        first += len(part)
    has_phase = phases.has_phase[fixed_points]
    is_delta = (earthing.may_float[fixed_points] & has_phase.all(axis=1))[:, None]
    split[first:] = np.hstack([has_phase & ~is_delta, has_phase & is_delta]) / has_phase.sum(axis=1, keepdims=True)

    plain = rows[0].of("load")
    rated_kv[plain] = reader.at_least("load", "rated_kv", 0, np.nan)
    band[plain], is_exponential = load_bands(reader, "load"), np.zeros(len(point), dtype=bool)
    is_exponential[plain] = reader.flag("load", "exponential", False)

    element, way = np.nonzero(split)
    phasors = np.pad(phases.phasor, ((0, 0), (0, 1)))
    plus, minus = phasors[point[element], PLUS[way]], phasors[point[element], MINUS[way]]
    nominal_kv = np.abs(plus - minus) * reader.number("bus", "vn_kv")[point[element]] / 3**0.5
    zip_parts = {
        name: np.pad(loads[name], (0, len(point) - len(rows[0])))[element]
        for name in ("impedance_part", "current_part")
    }
    return Legs(
        element=element,
        point=point[element],
        plus=PLUS[way],
        minus=MINUS[way],
        share=3 * split[element, way],
        weights=np.column_stack([plus, -minus]) / (plus - minus)[:, None],
        per_rated=nominal_kv / np.where(rated_kv[element] > 0, rated_kv[element], nominal_kv),
        band=band[element],
        is_exponential=is_exponential[element],
        **zip_parts,
    )
