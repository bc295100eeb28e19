"""Assembles the three-phase model of a net, and adjusts the balanced circuit to match it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.graphs import components
from ...core.phase_circuit import EARTH, PhaseCircuit, PhaseModel
from ..circuit import Circuit, Pieces
from ..columns import ColumnReader
from ..elements import ASYMMETRIC_TABLES, LOAD_TABLES, UNIT_TABLES, split_rows
from ..unused_data import note_unused_phase_data
from .branches import Coils, add_conductors, point_phasors
from .columns import words
from .connections import earthing_of, legs_of, phase_powers, point_shunts
from .transformers import add_transformers

_MAX_UNBALANCE_PERCENT = 2.0  # the limit of EN 50160


def asymmetric_rows(reader: ColumnReader) -> dict[str, Array]:
    """Mark, in each table, the loads and generation in service that are not the same on all three phases."""
    found = {}
    for table in (*LOAD_TABLES, *UNIT_TABLES):
        if table in ASYMMETRIC_TABLES:
            powers = phase_powers(reader, table)
            is_asymmetric = (powers != powers[:, :1]).any(axis=1)
        else:
            is_asymmetric = np.array(
                [len(text) in (1, 2) and set(text) < set("abc") for text in words(reader, table, "phases")], dtype=bool
            )
        found[table] = is_asymmetric & reader.in_service(table)
    return found


def with_phases(reader: ColumnReader, circuit: Circuit, base_mva: float) -> Circuit:
    """Return the circuit with its `PhaseCircuit`, and with its pieces' balanced data made to match that."""
    pieces, phasor, coils = circuit.pieces, point_phasors(reader, circuit), Coils.none(len(circuit.pieces))
    reader.stop_at_faults()
    has_matrices = add_conductors(reader, circuit, phasor, base_mva, coils)
    windings = add_transformers(reader, circuit, phasor, base_mva, coils)
    note_unused_phase_data(reader)
    reader.stop_at_faults()
    ends = np.column_stack([pieces.from_point, pieces.to_point])
    no_shunts = np.zeros((len(phasor), 3, 3), dtype=complex)
    phases = PhaseCircuit(phasor, no_shunts, _hosts(circuit, coils), ends, windings=windings, **coils._asdict())
    phases = replace(phases, point_shunt=point_shunts(reader, circuit, phases, earthing_of(reader, phases), base_mva))
    pieces, rating_factor = _as_equivalents(pieces, phases, has_matrices)
    return replace(circuit, pieces=pieces, phases=replace(phases, rating_factor=rating_factor))


def _hosts(circuit: Circuit, coils: Coils) -> Array:
    """Map the switched ends of lines with no conductance to their buses. OpenDSS opens such a line at its terminal."""
    pieces, host = circuit.pieces, np.arange(len(circuit.points))
    is_bare_line = (pieces.table == "line") & ~coils.shunt.real.any(axis=(1, 2, 3))
    switches = circuit.switch_piece[
        is_bare_line[circuit.switch_branch] & (circuit.switch_piece != circuit.switch_branch)
    ]
    host[pieces.to_point[switches]] = circuit.points.bus[pieces.to_point[switches]]
    return host


def _as_equivalents(pieces: Pieces, phases: PhaseCircuit, has_matrices: Array) -> tuple[Pieces, Array]:
    """Give each piece the balanced equivalent of all its phases, and return the rating factors that go with that.

    Parallel pieces that each carry only some of the phases make a bank, which is switched as one branch.
    """
    is_plain = ~has_matrices & np.isin(pieces.table, ("line", "impedance", "switch"))
    spread = np.where(is_plain, phases.rating_factor[:, 0, 0], 1.0)
    shunts = np.where(
        phases.is_symmetric, [pieces.shunt_from, pieces.shunt_to], phases.coils.shunt.sum(axis=(2, 3)).T.conj() / 3
    )
    corridor = pd.DataFrame(np.sort(phases.ends, axis=1)).groupby([0, 1]).ngroup().to_numpy()
    at_lower_point = phases.terminals[np.arange(len(pieces)), phases.ends.argmin(axis=1)]
    own, of_corridor = np.bitwise_or.reduce(at_lower_point, axis=1), np.zeros(len(pieces), dtype=np.int64)
    np.bitwise_or.at(of_corridor, corridor, own)
    in_bank = ~np.isin(corridor, corridor[own == of_corridor[corridor]])
    # The rating of all terminals together, over the balanced rating. It differs from 1 for transformers only.
    together = (phases.rating_factor * phases.turns.any(axis=2)).mean(axis=2)
    together = np.where(together > 0, together, 1.0)
    equivalents = replace(
        pieces,
        z=pieces.z * spread,
        rating_from=pieces.rating_from * together[:, 0] / spread,
        rating_to=pieces.rating_to * together[:, 1] / spread,
        shunt_from=shunts[0],
        shunt_to=shunts[1],
        in_bank=in_bank,
        cost=np.where(in_bank & pd.Series(corridor).duplicated().to_numpy(), 0, pieces.cost),
    )
    return equivalents, phases.rating_factor / together[:, :, None]


def phase_model(
    reader: ColumnReader, circuit: Circuit, loads: dict[str, Array], units: dict[str, Array], base_mva: float
) -> PhaseModel:
    """Connect the loads and units to the circuit's phases, and read the limits on unbalance and phase power."""
    assert circuit.phases is not None
    phases, fixed_points = circuit.phases, np.flatnonzero(circuit.points.fixed)
    earthing = earthing_of(reader, phases)
    legs = legs_of(reader, phases, earthing, loads, [split_rows(loads), split_rows(units)], fixed_points)
    needs_the_earth = np.isin(earthing.zone, earthing.zone[legs.point[legs.minus == EARTH]])
    percent = reader.number("bus", "max_unbalance_percent")
    reader.reject("bus", "max_unbalance_percent", percent <= 0, "the value is not above 0", "Give 2 for 2 %")
    is_three_phase = phases.negative_sequence[: circuit.n_buses].any(axis=1)
    template = f"{{}} [lacks|lack] max_unbalance_percent, and [takes|take] {_MAX_UNBALANCE_PERCENT:g} %."
    reader.note_count((np.isnan(percent) & is_three_phase).sum(), "bus", "buses", template)
    max_unbalance = np.full(len(circuit.points), np.inf)
    max_unbalance[: circuit.n_buses] = np.where(np.isnan(percent), _MAX_UNBALANCE_PERCENT, percent) / 100
    max_phase = np.full(len(units["bus"]), np.nan)
    for table in UNIT_TABLES:
        own = (units["table"] == table) & ~units["keeps_output"]
        max_phase[own] = 3 * reader.at_least(table, "max_phase_mva", 0, np.nan)[units["row"][own]] / base_mva
    # A transformer that the table `winding` describes is not symmetric, and is read from that table alone.
    by_vector_group = phases.is_symmetric & np.isin(np.arange(len(phases.ends)), phases.windings.piece)
    return PhaseModel(
        phases,
        legs,
        circuit.points.fixed[fixed_points],
        fixed_points,
        loads["bus"],
        units["bus"],
        max_phase,
        max_unbalance,
        has_three_wires=earthing.never_earthed & ~needs_the_earth,
        lead=np.where(by_vector_group, -np.radians(circuit.pieces.shift), phases.coils.shift),
        source_angle=_source_angles(reader, circuit, units),
    )


def _source_angles(reader: ColumnReader, circuit: Circuit, units: dict[str, Array]) -> Array:
    """Give each ext_grid's angle to its point, and to the rest of its busbar, where a planner may hold its voltage."""
    is_grid, angle = units["table"] == "ext_grid", np.zeros(len(circuit.points))
    degrees = np.nan_to_num(reader.number("ext_grid", "va_degree"), posinf=0, neginf=0)[units["row"][is_grid]]
    pieces, is_ideal = circuit.pieces, circuit.pieces.z == 0
    busbar = components(len(angle), pieces.from_point[is_ideal], pieces.to_point[is_ideal])
    angle[busbar[units["bus"][is_grid]]] = degrees
    angle = angle[busbar]
    angle[units["bus"][is_grid]] = degrees
    return np.radians(angle)


def is_symmetric(model: PhaseModel) -> bool:
    """Tell whether the three phases are loaded alike in every state, so that the balanced model is exact."""
    circuit, on_phases = model.circuit, model.on_phases[np.unique(model.legs.element)]
    has_even_shunts = np.allclose(
        circuit.own_shunt.sum(axis=2), circuit.own_shunt[:, :1].sum(axis=2), rtol=1e-12, atol=0
    )
    has_plain_loads = (model.legs.per_rated == 1).all() and (model.legs.band[:, 1] >= 2).all()
    is_even = np.allclose(on_phases, 1, rtol=1e-12) and has_even_shunts and has_plain_loads
    return bool(is_even and circuit.is_symmetric.all() and circuit.negative_sequence.all())
