"""The phase-frame matrices of lines, impedances and switches. Each conductor is one coil of the `PhaseCircuit`."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.phase_circuit import USUAL_PHASORS
from ..circuit import Circuit
from ..columns import ColumnReader
from .columns import marks, matrices, phases_in

# The default Z0/Z1. It is 3 to 4 for an overhead line with earth return, or a four-core cable with a full neutral.
ZERO_OVER_POSITIVE = 3.0


class Coils(NamedTuple):
    """The per-piece arrays of a `PhaseCircuit` while they are being filled. That class gives their shapes and units."""

    turns: Array
    z: Array
    shunt: Array
    rating_factor: Array
    is_symmetric: Array

    @classmethod
    def none(cls, size: int) -> "Coils":
        turns, shunt = np.zeros((size, 2, 3, 3)), np.zeros((size, 2, 3, 3), complex)
        return cls(turns, np.zeros((size, 3, 3), complex), shunt, np.ones((size, 2, 3)), np.ones(size, dtype=bool))


def from_sequences(positive: Array, zero: Array) -> Array:
    """Convert positive- and zero-sequence values to the 3 by 3 phase matrices of a symmetric element."""
    return positive[..., None, None] * np.eye(3) + (zero - positive)[..., None, None] / 3


def point_phasors(reader: ColumnReader, circuit: Circuit) -> Array:
    """Return the nominal phasors [point, phase]. A bus that names no phases has those of its branches."""
    has_phase, pieces = marks(phases_in(reader, "bus")), circuit.pieces
    brought, is_line = np.zeros_like(has_phase), pieces.table == "line"
    for ends, named in zip((pieces.from_point, pieces.to_point), _named_phases(reader, "line"), strict=True):
        of_pieces = np.ones((len(pieces), 3), dtype=bool)
        of_pieces[is_line] = (marks(named) | (named[:, :1] < 0))[pieces.row[is_line]]
        counts = (circuit.points.bus[ends] >= 0) & (
            circuit.points.bus[pieces.from_point] != circuit.points.bus[pieces.to_point]
        )
        np.logical_or.at(brought, circuit.points.bus[ends[counts]], of_pieces[counts])
    has_phase = np.where(has_phase.any(axis=1, keepdims=True), has_phase, brought | ~brought.any(axis=1, keepdims=True))
    phasors = np.vstack([has_phase * USUAL_PHASORS, USUAL_PHASORS])
    if "angles_degree" in reader.net.bus:
        _set_angles(reader, phasors[:-1])
    return phasors[circuit.points.bus]


def _set_angles(reader: ColumnReader, phasors: Array) -> None:
    cells, is_wrong = reader.net.bus.angles_degree, np.zeros(len(phasors), dtype=bool)
    for bus in np.flatnonzero(cells.notna() & (cells != "")):
        try:
            degrees = np.array(str(cells.iloc[bus]).split(), dtype=float)
            phasors[bus, phasors[bus] != 0] = np.exp(1j * np.radians(degrees)).reshape(np.count_nonzero(phasors[bus]))
        except ValueError:
            is_wrong[bus] = True
    problem, remedy = "the value is not an angle for each phase", 'Give "0 180" for a split-phase bus'
    reader.reject("bus", "angles_degree", is_wrong | ~np.isfinite(phasors).all(axis=1), problem, remedy)


def _named_phases(reader: ColumnReader, table: str) -> tuple[Array, Array]:
    near, far = phases_in(reader, table), phases_in(reader, table, "to_phases")
    far = np.where(far[:, :1] < 0, near, far)
    differ = ((near >= 0) != (far >= 0)).any(axis=1)
    reader.reject(table, "to_phases", differ, "it has not as many phases as the column phases", "Give one for each")
    return near, np.where(differ[:, None], near, far)


def add_conductors(reader: ColumnReader, circuit: Circuit, phasor: Array, base_mva: float, coils: Coils) -> Array:
    """Fill `coils` for lines, impedances and switches. Return which pieces have phase matrices given in the net."""
    pieces, has_matrices = circuit.pieces, np.zeros(len(circuit.pieces), dtype=bool)
    for table in ("line", "impedance", "switch"):
        own = pieces.of(table)
        rows, at_ends = pieces.row[own], phasor[np.column_stack([pieces.from_point[own], pieces.to_point[own]])] != 0
        named = np.stack(_named_phases(reader, table), axis=1)[rows]
        in_common = np.where(at_ends.all(axis=1), np.arange(3), -1)
        phases = np.where(named[:, :, :1] < 0, in_common[:, None], named)
        is_wrong = np.bincount(rows, (marks(phases) & ~at_ends).any(axis=(1, 2)), reader.size(table)) > 0
        reader.reject(table, "phases", is_wrong, "it has a phase that its bus lacks", "Give the bus that phase too")
        coils.turns[own] = turns = phases[..., None] == np.arange(3)
        n_phases = (phases[:, 0] >= 0).sum(axis=1)

        ohm_base = reader.number("bus", "vn_kv")[circuit.points.bus[pieces.from_point[own]]] ** 2 / base_mva
        z, y = _by_sequences(
            reader,
            table,
            rows,
            pieces.z[own],
            np.stack([pieces.shunt_from, pieces.shunt_to], 1)[own],
            ohm_base,
            base_mva,
        )
        if table != "switch":
            ohm, siemens = _own_matrices(reader, table, n_phases)
            has_matrices[own] = is_given = ~np.isnan(ohm[:, 0, 0])
            z[is_given], y[is_given] = (
                (ohm / ohm_base[:, None, None])[is_given],
                (siemens * ohm_base[:, None, None] / 2)[is_given, None],
            )
            if table == "line":
                _note_assumed(reader, ~is_given & (pieces.z[own] != 0))
        coils.z[own] = z * turns[:, 0].any(axis=2)[:, :, None] * turns[:, 0].any(axis=2)[:, None, :]
        coils.shunt[own] = turns.transpose(0, 1, 3, 2) @ y @ turns
        coils.rating_factor[own] = (3 / n_phases.clip(1))[:, None, None]
        coils.is_symmetric[own] = (phases == np.arange(3)).all(axis=(1, 2)) & ~has_matrices[own]
    return has_matrices


def _by_sequences(
    reader: ColumnReader, table: str, rows: Array, z: Array, shunt: Array, ohm_base: Array, base_mva: float
) -> tuple[Array, Array]:
    """Build Z and Y from sequence data. Missing zero-sequence values equal the positive ones, but for a line's Z."""
    z_zero, y, y_zero = z, shunt.conj(), shunt.conj()
    if table == "line":
        km, parallel = reader.number(table, "length_km"), reader.number(table, "parallel", 1.0)
        given = (reader.number(table, "r0_ohm_per_km") + 1j * reader.number(table, "x0_ohm_per_km")) * km / parallel
        z_zero = np.where(_is_given(given) & (z != 0), given / ohm_base, ZERO_OVER_POSITIVE * z)
        farad = reader.number(table, "c0_nf_per_km") * 1e-9 * km * parallel
        susceptance = (np.pi * reader.net.f_hz * farad * ohm_base)[:, None]
        y_zero = np.where(np.isfinite(susceptance), y.real + 1j * np.nan_to_num(susceptance), y)
    elif table == "impedance":
        given = (reader.number(table, "rft0_pu") + 1j * reader.number(table, "xft0_pu")) / reader.number(
            table, "sn_mva"
        )
        z_zero = np.where(_is_given(given), given * base_mva, z)
    return from_sequences(z, z_zero), from_sequences(y, y_zero)


def _is_given(impedance: Array) -> Array:
    return np.isfinite(impedance) & (impedance != 0)


def _own_matrices(reader: ColumnReader, table: str, n_phases: Array) -> tuple[Array, Array]:
    """Read the matrices that the net gives: Z in ohms (NaN if none), and Y in siemens for both ends together."""
    per = "_per_km" if table == "line" else ""
    r, x = (matrices(reader, table, f"{name}_matrix_ohm{per}", n_phases) for name in "rx")
    only_one = np.isnan(r[:, 0, 0]) != np.isnan(x[:, 0, 0])
    reader.reject(
        table, f"x_matrix_ohm{per}", only_one, "only one of the two matrices is given", "Give r and x, or neither"
    )
    nanofarad = np.nan_to_num(matrices(reader, table, "c_matrix_nf_per_km", n_phases), posinf=0)
    km, parallel = (reader.number(table, name, 1.0)[:, None, None] for name in ("length_km", "parallel"))
    ohm = np.where(np.isfinite(r + x), np.nan_to_num(r, posinf=0) + 1j * np.nan_to_num(x, posinf=0), np.nan)
    return ohm * km / parallel, 2j * np.pi * reader.net.f_hz * nanofarad * 1e-9 * km * parallel


def _note_assumed(reader: ColumnReader, by_sequences: Array) -> None:
    given = reader.number("line", "r0_ohm_per_km") + 1j * reader.number("line", "x0_ohm_per_km")
    lacks_z = "{} [lacks|lack] r0_ohm_per_km or x0_ohm_per_km, and [takes|take] a zero-sequence impedance of "
    count = (by_sequences & ~_is_given(given)).sum()
    reader.note_count(count, "line", "lines", f"{lacks_z}{ZERO_OVER_POSITIVE:g} times the positive one.")
    lacks_c = (
        by_sequences & np.isnan(reader.number("line", "c0_nf_per_km")) & (reader.number("line", "c_nf_per_km") > 0)
    )
    reader.note_count(
        lacks_c.sum(), "line", "lines", "{} [lacks|lack] c0_nf_per_km, and [takes|take] c_nf_per_km for it."
    )
