"""Reads the table `winding`, which describes a transformer by the windings of its single-phase cores."""

from collections import Counter, defaultdict

import numpy as np

from ...core.phase_circuit import STAR_POINT
from ..circuit import Circuit
from ..columns import ColumnReader
from .columns import words
from .cores import Winding

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
# The reactor to earth that OpenDSS puts on each terminal of a winding, per unit of rating and of `stray_ppm`. It sets
# the voltage of an unearthed part, so we copy it. The second terminal of a single-phase transformer has two.
_STRAY = -0.5e-6j
_LEAST_PPM = 1e-2  # replaces 0, with which an unearthed part would have no defined voltage to the earth


def given_windings(reader: ColumnReader, circuit: Circuit, base_mva: float) -> dict[int, list[Winding]]:
    """Return the windings of each piece that the table describes. Rows of transformers not in the net are skipped."""
    if not reader.size("winding"):
        return {}
    all_rows = np.ones(reader.size("winding"), dtype=bool)
    kv, mva, r, x = (
        reader.required("winding", name, all_rows) for name in ("vn_kv", "sn_mva", "r_percent", "x_percent")
    )
    tap, core, element = (reader.required("winding", name, all_rows, 1.0) for name in ("tap", "core", "element"))
    tables, sides, terminals, names = (
        words(reader, "winding", name) for name in ("element_type", "side", "terminals", "name")
    )
    is_wrong = (kv <= 0) | (mva <= 0) | (tap <= 0)
    is_wrong |= [side not in SIDES.get(table, ()) for table, side in zip(tables, sides, strict=True)]
    is_wrong |= [len(set(ends) & set("abcn")) != 2 or len(ends) != 2 for ends in terminals]
    reader.reject("winding", "", is_wrong, "the row is no winding", "Check its side, terminals, vn_kv, sn_mva and tap")
    magnetising = reader.number("winding", "g_percent", 0.0) - 1j * reader.number("winding", "b_percent", 0.0)
    star_ohm = reader.number("winding", "neutral_r_ohm") + 1j * reader.number("winding", "neutral_x_ohm", 0.0)
    stray_ppm = reader.number("winding", "stray_ppm", 1.0)

    pieces, piece_of, found = circuit.pieces, _pieces_by_element(reader, circuit), defaultdict(list)
    n_cores = Counter(name for name, _ in set(zip(names, core.tolist(), strict=True)))
    point_kv = reader.number("bus", "vn_kv")[circuit.points.bus]
    for row in np.flatnonzero(~is_wrong).tolist():
        side, has_two_sides = SIDES[tables[row]].index(sides[row]), tables[row] == "trafo"
        if (piece := piece_of.get((tables[row], element[row], 0 if has_two_sides else side))) is None:
            continue
        end, rating = min(side, 1), 3 * mva[row] / base_mva
        bus_kv = point_kv[(pieces.to_point if end else pieces.from_point)[piece]]
        turns, (plus, minus) = kv[row] / bus_kv * 3**0.5, map("abcn".index, terminals[row])
        stray = _STRAY * (stray_ppm[row] or _LEAST_PPM) * rating / turns**2
        own = Winding(
            core=int(core[row]),
            end=end,
            plus=plus,
            minus=minus,
            turns=turns * tap[row],
            z=complex(r[row], x[row]) / 100 / rating,
            star_z=star_ohm[row] * base_mva / bus_kv**2 if np.isfinite(star_ohm[row]) else np.inf,
            rated_current=rating / turns,
            stray=(stray, 2 * stray if n_cores[names[row]] == 1 else stray),
            magnetising=magnetising[row] / 100 * rating,
        )
        found[piece].append(own)
        if not has_two_sides:  # each side works against an ideal winding at the star point
            found[piece].append(Winding(own.core, 1 - end, own.core % 3, STAR_POINT, 1.0, 0j, 0j, rating))
    return found


def _pieces_by_element(reader: ColumnReader, circuit: Circuit) -> dict[tuple[str, float, int], int]:
    """Map the (table, index, winding) of each transformer to its piece."""
    pieces, found = circuit.pieces, dict[tuple[str, float, int], int]()
    for table in SIDES:
        own = pieces.of(table)
        keys = zip(reader.net[table].index[pieces.row[own]], pieces.winding[own].tolist(), own.tolist(), strict=True)
        found |= {(table, index, winding): piece for index, winding, piece in keys}
    return found
