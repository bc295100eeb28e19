"""Models transformers as single-phase cores: from the table `winding` if it lists them, else from the vector group."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array
from ...core.grid import NEVER
from ...core.phase_circuit import STAR_POINT, Windings
from ..circuit import Circuit
from ..columns import ColumnReader
from .branches import Coils, from_sequences
from .cores import Winding, add_cores, rated_currents
from .vector_groups import Arrangement, Side, arrangement, neutral_ohms, sides_of, zero_sequence_of
from .winding_table import SIDES, given_windings

_STRAY = 1e-4j  # per unit of rating: the zero-sequence capacitance to earth that is assumed for an unearthed side


def add_transformers(reader: ColumnReader, circuit: Circuit, phasor: Array, base_mva: float, coils: Coils) -> Windings:
    """Fill `coils` for all transformers, and return their windings."""
    pieces, given, rows = circuit.pieces, given_windings(reader, circuit, base_mva), []
    by_group = dict(_by_vector_groups(reader, circuit, set(given), base_mva, coils))
    for piece, windings in sorted((given | by_group).items()):
        phasors = phasor[[pieces.from_point[piece], pieces.to_point[piece]]]
        if (earthed := add_cores(windings, piece, phasors, coils)) is None:
            _reject(reader, circuit, piece)
            continue
        rows += [(piece, *one[: len(Windings._fields) - 1]) for one in earthed]
        if piece in given:
            at_full_load = 100 / pieces.max_loading_percent[piece]
            factor = (
                rated_currents(windings, phasors)
                / at_full_load
                / [[pieces.rating_from[piece]], [pieces.rating_to[piece]]]
            )
            coils.rating_factor[piece], coils.is_symmetric[piece] = np.where(factor > 1e-9, factor, 1.0), False
    columns = zip(*rows, strict=True) if rows else [np.zeros(0, dtype=np.int64)] * len(Windings._fields)
    return Windings(*map(np.array, columns))


def _reject(reader: ColumnReader, circuit: Circuit, piece: int) -> None:
    table, pieces = str(circuit.pieces.table[piece]), circuit.pieces
    is_it = (np.arange(reader.size(table)) == pieces.row[piece]) & (pieces.available_from[piece] < NEVER)
    problem = "its windings need a phase that its bus lacks, or make no transformer"
    reader.reject(table, "", is_it, problem, "Give the bus all three phases, or mend the table winding")


def _by_vector_groups(
    reader: ColumnReader, circuit: Circuit, given: set[int], base_mva: float, coils: Coils
) -> Iterator[tuple[int, list[Winding]]]:
    """Yield the windings of each transformer that the table `winding` lacks, and write its shunts into `coils`."""
    pieces, kv = circuit.pieces, np.append(reader.number("bus", "vn_kv"), 1.0)[circuit.points.bus]
    for table in SIDES:
        own = [piece for piece in pieces.of(table).tolist() if piece not in given]
        usable = np.isin(np.arange(reader.size(table)), pieces.row[own][pieces.available_from[own] < NEVER])
        sides, ratings = sides_of(reader, table, usable), pieces.transformer[pieces.of(table)]
        zero_ratio, magnetising = zero_sequence_of(reader, table, usable)
        ohms = neutral_ohms(reader, table, sides, usable)
        for piece in own:
            row, ratio, z = pieces.row[piece], pieces.ratio[piece], pieces.z[piece]
            near, far = sides[row] if table == "trafo" else _against_the_star_point(sides[row], pieces.winding[piece])
            # Like z, it is in per unit at the far end, behind the ratio.
            neutral = ohms[row] * base_mva / (kv[[pieces.from_point[piece], pieces.to_point[piece]]] * [ratio, 1]) ** 2
            plan = arrangement(near, far, z, z * zero_ratio[row], magnetising[row], neutral)
            rating = ratings[row] or 1.0
            earthing = np.array([0 if np.isinf(one) or not one else 1 / one for one in plan.earthing_z]) / [ratio**2, 1]
            stray = _STRAY * rating * np.array([not near.is_earthed, not far.is_earthed])
            coils.shunt[piece] = from_sequences(
                np.conj([pieces.shunt_from[piece], pieces.shunt_to[piece]]), earthing + stray
            )
            yield piece, list(_windings(plan, z, ratio, rating))


def _against_the_star_point(sides: list[Side], winding: int) -> tuple[Side, Side]:
    """Return both sides of a trafo3w's arm. Its inner star point is an earthed star, in phase with the HV windings."""
    middle = Side("yn", int(not sides[0].connection.startswith("y")))
    return (middle, sides[winding]) if winding else (sides[0], middle)


def _windings(plan: Arrangement, z: complex, ratio: float, rating: float) -> Iterator[Winding]:
    for core, terminals in enumerate(plan.terminals):
        for end, (plus, minus) in enumerate(terminals):
            own_ratio, star_z = 1.0 if end else ratio, plan.star_z[end]
            turns = own_ratio * (1 if STAR_POINT in (plus, minus) else 3**0.5)
            star_z = 1 / (_STRAY * rating) if np.isinf(star_z) else star_z * own_ratio**2
            yield Winding(core, end, plus, minus, turns, z / 2, star_z, rating / turns)
