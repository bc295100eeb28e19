"""Period 0 of a plan that counts operations: the switches as protection has left them, and what is still live."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.graphs import edges_on_loops
from ..core.injections import q_range
from ..errors import option_fault
from ..options import Options
from .circuit import Circuit
from .columns import ColumnReader
from .elements import BRANCH_ENDS, split_rows
from .protection import Protection
from .resume import EarlierState, of_rows


@dataclass(frozen=True)
class RunningNet:
    closed: Array  # [piece], bool: after protection has acted
    live: Array  # [point], bool
    meshed: Array  # [piece], bool: it is on a live loop, or on the path between two live sources

    @classmethod
    def dark(cls, circuit: Circuit) -> "RunningNet":
        nothing = np.zeros(len(circuit.pieces), dtype=bool)
        return cls(circuit.piece_closed, np.zeros(len(circuit.points), dtype=bool), nothing)


def after_the_damage(
    reader: ColumnReader, options: Options, start: EarlierState, circuit: Circuit, units: dict[str, Array]
) -> RunningNet:
    pieces, size, rows = circuit.pieces, len(circuit.points), split_rows(units)
    tail, head = pieces.from_point, pieces.to_point
    before = closed_in(start, circuit)
    sources = rows.bus[(of_rows(start.slack, rows) > 0) & (units["available_from"] <= 1)]
    protection = Protection(circuit, before, sources)
    protection.clear(*_faults(reader, options, circuit))
    opened = [(table, reader.net[table].index[row]) for table, row in pieces.rows_of(protection.tripped)]
    reader.note_of(opened, "Protection has opened {}.")
    lost = protection.lost[rows.bus] & (of_rows(start.slack, rows) > 0)
    reader.note_of(list(zip(rows.table[lost], rows.index[lost], strict=True)), "No switch parts {} from the damage.")

    closed, sources = before & ~protection.tripped, sources[~protection.lost[sources]]
    live = circuit.live_points(closed, sources)
    if (live[: circuit.n_buses] & ~start.live["bus"]).any():
        problem = "the earlier plan has left branches off that no real switch can hold off"
        reader.faults.append(option_fault(options.budget_name, problem, "Keep the earlier plan's kind of budget"))
    meshed = np.zeros(len(pieces), dtype=bool)
    if options.is_local:
        # One more point, for the grid above, makes a loop of each path between two sources.
        edges = np.concatenate([np.flatnonzero(closed & live[tail]), len(pieces) + np.arange(len(sources))])
        ends = np.append(tail, sources), np.append(head, np.full(len(sources), size))
        meshed = edges_on_loops(size + 1, *ends, edges)[: len(pieces)]
    return RunningNet(closed, live, meshed)


def keep_output(start: EarlierState, units: dict[str, Array], live: Array) -> dict[str, Array]:
    """Return the units of a local outage. Generation that still runs keeps its output, and the rest has tripped."""
    rows = split_rows(units)
    is_running = live[rows.bus] & (of_rows(start.periods_on, rows) > 0) & (units["available_from"] <= 1)
    holds = is_running & (of_rows(start.slack, rows) > 0)
    shares_a_bus = holds & pd.Series(np.where(holds, rows.bus, -1)).duplicated().to_numpy()
    is_fixed = (is_running & (of_rows(start.keeps_output, rows) > 0)) | shares_a_bus
    takes_part = is_fixed | (units["used"] & (is_running | ~live[rows.bus]))
    return {name: values[takes_part] for name, values in at_set_output(start, units, is_fixed).items()}


def at_set_output(start: EarlierState, units: dict[str, Array], is_fixed: Array) -> dict[str, Array]:
    """Pin these units to the output that they had. A gen among them goes on varying its Q to hold its voltage."""
    rows = split_rows(units)
    was_slack = of_rows(start.slack, rows) > 0
    output = of_rows(start.output_mva, rows) * ~was_slack
    q_min, q_max = q_range(units["q_min"], units["q_max"], units["curve"], output.real)
    fixed: dict[str, Any] = {
        "controlled_voltage": np.where((rows.table == "gen") & ~was_slack, units["setpoint"], np.nan),
        **{"q_room_down": q_min - output.imag, "q_room_up": q_max - output.imag},
        **dict.fromkeys(("p_min", "p_max", "given_p_max"), output.real),
        **dict.fromkeys(("q_min", "q_max"), output.imag),
        **dict.fromkeys(("s_max", "max_step", "energy_out", "energy_in"), np.inf),
        **dict.fromkeys(("forms", "black_start", "optional"), False),
        **{"q_per_p": np.nan, "curve": None, "cranking_periods": 0, "stored_mwh": np.nan},
    }
    changed = {name: np.where(is_fixed, value, units[name]) for name, value in fixed.items()}
    return {**units, **changed, "keeps_output": is_fixed}


def closed_in(start: EarlierState, circuit: Circuit) -> Array:
    """Mark the closed pieces. A branch that is its own switch must be in service, with all its switches closed."""
    pieces, closed = circuit.pieces, circuit.piece_closed.copy()
    for table in BRANCH_ENDS:
        own = pieces.of(table)[circuit.is_own_switch[pieces.of(table)]]
        closed[own] = start.live[table][pieces.row[own]] & ~circuit.is_absent[own]
    closed[circuit.switch_piece[~start.live["switch"]]] = False
    return closed


def _faults(reader: ColumnReader, options: Options, circuit: Circuit) -> tuple[Array, Array]:
    """Return the damaged points and pieces. An element that is only out of service is not a fault."""
    damaged, pieces = options.damaged or {}, circuit.pieces
    is_faulted = (pieces.available_from > 1) & (pieces.table != "switch")
    for table in damaged.keys() & BRANCH_ENDS.keys():
        named = reader.net[table].index.get_indexer(list(damaged[table]))
        is_faulted |= (pieces.table == table) & np.isin(pieces.row, named)
    return reader.net.bus.index.get_indexer(list(damaged.get("bus", ()))), np.flatnonzero(is_faulted)
