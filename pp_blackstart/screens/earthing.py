"""The earthing screen: a galvanically connected zone that is earthed in the saved state must be so in each period."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..adapter.elements import UNIT_TABLES
from ..adapter.names import Element
from ..core.arrays import Array
from ..text import number
from .rows import ScreenRow, not_checked
from .subject import Connection, Subject

CHECK = "earthing"
_WINDING = re.compile("yn|zn|y|z|d")


class _Neutrals(NamedTuple):
    """The star points that are earthed, or may be: of transformer windings, and then of units."""

    elements: list[Element]  # [neutral], its transformer or unit
    point: Array  # [neutral], where it is in the circuit
    earths: Array  # [neutral], 1 if it is earthed, 0 if not, and NaN if that is not known
    piece: Array  # [winding], its piece, for the neutrals that are windings


def earthing(subject: Subject) -> Iterator[ScreenRow]:
    return subject.in_each_period(_Earthing(subject).rows)


class _Earthing:
    def __init__(self, subject: Subject) -> None:
        self.subject, self.neutrals, pieces = subject, _neutrals(subject), subject.pieces
        self.kv = subject.reader.number("bus", "vn_kv")
        self.is_galvanic = ~np.isin(pieces.table, ("trafo", "trafo3w"))
        # A branch that is out of service is damaged, and so counts as part of the saved state.
        self.saved_zone = subject.parts(subject.circuit.piece_normal & self.is_galvanic)
        # A unit is taken to be on standby in the saved state, unless it is the grid or is marked as earthed.
        unit_counts = subject.is_grid | (self.neutrals.earths[len(self.neutrals.piece) :] == 1)
        counts = np.append(np.ones(len(self.neutrals.piece), dtype=bool), unit_counts)
        self.saved = self._by_zone(self.saved_zone, counts)
        known_points = self.neutrals.point[~np.isnan(self.neutrals.earths)]
        self.is_described = np.isin(self.saved_zone, self.saved_zone[known_points])

    def rows(self, state: Connection) -> Iterator[ScreenRow]:
        subject, neutrals = self.subject, self.neutrals
        zone = subject.parts(state.is_on & self.is_galvanic)
        is_connected = np.append(state.is_on[neutrals.piece], state.is_running)
        now = self._by_zone(zone, is_connected)
        buses = np.flatnonzero(state.island[: subject.circuit.n_buses] >= 0)
        for label, own in pd.Series(buses).groupby(zone[buses]).indices.items():
            first = int(buses[own[0]])
            earlier = [one for part in np.unique(self.saved_zone[buses[own]]) for one in self.saved.get(part, ())]
            passed, detail = self._verdict(first, now.get(label, []), earlier)
            yield ScreenRow(0, int(state.island[first]), CHECK, subject.bus_at(first), passed, detail)

    def _by_zone(self, zone: Array, counts: Array) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for neutral in np.flatnonzero(counts & (self.neutrals.earths != 0)).tolist():
            found.setdefault(int(zone[self.neutrals.point[neutral]]), []).append(neutral)
        return found

    def _verdict(self, bus: int, now: list[int], saved: list[int]) -> tuple[bool | None, str]:
        subject, elements, earths = self.subject, self.neutrals.elements, self.neutrals.earths
        zone = f"the {number(self.kv[bus])} kV zone"
        sure_now, sure_saved = ([elements[one] for one in group if earths[one] == 1] for group in (now, saved))
        if sure_now:
            return True, f"{zone} is earthed by {subject.named(sure_now)}"
        if not saved and (self.is_described[bus] or not now):
            return True, f"{zone} is not earthed in the saved state either"
        if sure_saved and not now:
            return False, f"{zone} is unearthed, as it is cut off from the star point of {subject.named(sure_saved)}"
        unknown = [elements[one] for one in (*now, *(() if sure_saved else saved))]
        by_column = {
            "vector_group": [element for element in unknown if element[0] not in UNIT_TABLES],
            "earthed": [element for element in unknown if element[0] in UNIT_TABLES],
        }
        wanted = [f"{column} for {subject.named(own)}" for column, own in by_column.items() if own]
        return None, not_checked(", and ".join(wanted))


def _neutrals(subject: Subject) -> _Neutrals:
    pieces, reader = subject.pieces, subject.reader
    two, three = pieces.of("trafo"), pieces.of("trafo3w")
    of_three = np.where(pieces.winding[three] == 0, pieces.from_point[three], pieces.to_point[three])
    piece = np.concatenate([two, two, three])
    point = np.concatenate([pieces.from_point[two], pieces.to_point[two], of_three, subject.units.bus])
    windings = [_earthed_windings(subject, table, count).T.ravel() for table, count in (("trafo", 2), ("trafo3w", 3))]
    # pandapower gives the grid a path to earth. Other generation rarely has one, but a black-start unit may.
    marked = np.concatenate([reader.flag_or_unknown(table, "earthed") for table in UNIT_TABLES])
    by_default = np.where(subject.is_grid, 1.0, np.where(subject.is_black_start, np.nan, 0.0))
    units = np.where(np.isnan(marked), by_default, marked)
    elements = [*map(subject.element, piece), *map(subject.unit, range(len(units)))]
    return _Neutrals(elements, point, np.concatenate([*windings, units]), piece)


def _earthed_windings(subject: Subject, table: str, n_windings: int) -> Array:
    """Read from the vector groups whether each winding is earthed: [transformer, winding], NaN where unknown."""
    rows, types = subject.net[table].reindex(columns=["vector_group", "std_type"]), subject.net.std_types.get(table, {})
    earthed = np.full((len(rows), n_windings), np.nan)
    for row, (group, std_type) in enumerate(rows.itertuples(index=False)):
        if not (isinstance(group, str) and group.strip()):
            group = types.get(std_type, {}).get("vector_group", "") if isinstance(std_type, str) else ""
        letters = re.sub(r"[\d\s]", "", str(group)).lower()
        if len(windings := _WINDING.findall(letters)) == n_windings and "".join(windings) == letters:
            earthed[row] = [winding.endswith("n") for winding in windings]
    return earthed
