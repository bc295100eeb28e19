"""The network as a plan finds it in period 0: its nodes and links, its sources, and what is live."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.grid import Links, Nodes, Switchgear
from ..options import Options
from .circuit import Circuit
from .columns import ColumnReader
from .elements import BRANCH_ENDS, split_rows
from .merging import Merging, merge
from .resume import EarlierState, frozen, keep_slacks, of_rows, still_live
from .running_net import RunningNet, after_the_damage, at_set_output, keep_output
from .sources import choose_sources
from .switchgear import busbars, one_to_one, read_switchgear


class BeforeDamage(NamedTuple):
    closed: Array  # [piece], bool
    setpoint: Array  # [point], pu: the voltage that a slack held there, or NaN
    units: dict[str, Array]  # the columns of all units, including those that have tripped
    holds_voltage: Array  # [unit], bool
    output_mva: Array  # [unit], complex MVA. It is 0 for those that held a voltage


@dataclass(frozen=True)
class FirstState:
    circuit: Circuit
    nodes: Nodes
    links: Links
    merging: Merging
    units: dict[str, Array]  # the columns of the units that take part in the plan
    live: Array  # [point], bool
    on: Array  # [piece], bool: it is closed and live
    switchgear: Switchgear | None = None
    before: BeforeDamage | None = None  # only for a local outage


def from_nothing(
    reader: ColumnReader, options: Options, circuit: Circuit, units: dict[str, Array], start: EarlierState | None
) -> FirstState:
    """Return the start of a blackout plan, in which everything is off unless an earlier plan has energised it."""
    rows = split_rows(units)
    nodes, links, merging = merge(circuit, rows.bus[units["forms"]], options.real_switches)
    live, on = np.zeros(len(circuit.points), dtype=bool), np.zeros(len(circuit.pieces), dtype=bool)
    if start:
        live, on = still_live(start, circuit, nodes, merging, rows)
        circuit, section = frozen(circuit, live, on), merging.section[merging.node[rows.bus]]
        nodes, links, merging = merge(circuit, rows.bus[units["forms"]], options.real_switches)
        keep_slacks(start, units, rows, live, merging.node[rows.bus], section)
    nodes = choose_sources(reader, nodes, units, merging.node[rows.bus], merging.section, options.join_islands)
    return FirstState(circuit, nodes, links, merging, units, live, on)


def from_saved_switches(
    reader: ColumnReader,
    options: Options,
    circuit: Circuit,
    units: dict[str, Array],
    start: EarlierState | None,
    saved: EarlierState | None,
) -> FirstState:
    """Return a start in which the switches are as saved, except for those that damage in a live part has tripped.

    `saved` is how the net ran before a local outage. That is also the `start`, unless this plan follows another.
    """
    running = after_the_damage(reader, options, start, circuit, units) if start else RunningNet.dark(circuit)
    nodes, links, merging = one_to_one(circuit, running.meshed)
    before = None
    if start and saved:
        before, units = _before_damage(saved, units, circuit), keep_output(start, units, running.live)
    rows, station = split_rows(units), busbars(circuit, merging)
    if start:
        keep_slacks(start, units, rows, running.live, rows.bus, station[rows.bus])
        holds = (of_rows(start.slack, rows) > 0) & running.live[rows.bus]
        station[rows.bus[holds]] = len(station) + rows.bus[holds]  # each goes on holding its own voltage
    free_at_grid = replace(nodes, v_min=nodes.v_min.copy(), v_max=nodes.v_max.copy())
    if before:  # the plan does not choose the voltage of a source that ran before
        was_held = ~np.isnan(before.setpoint)
        free_at_grid.v_min[was_held], free_at_grid.v_max[was_held] = 0, np.inf
    setpoint = choose_sources(reader, free_at_grid, units, rows.bus, station, options.join_islands).setpoint
    nodes = replace(nodes, setpoint=setpoint, live_at_start=running.live)
    on = running.closed & running.live[circuit.pieces.from_point]
    switchgear = read_switchgear(circuit, options, running.closed, running.meshed)
    return FirstState(circuit, nodes, links, merging, units, running.live, on, switchgear, before)


def _before_damage(saved: EarlierState, units: dict[str, Array], circuit: Circuit) -> BeforeDamage:
    rows, pieces, setpoint = split_rows(units), circuit.pieces, np.full(len(circuit.points), np.nan)
    held, closed = of_rows(saved.slack, rows) > 0, ~circuit.is_absent
    setpoint[rows.bus[held]] = units["setpoint"][held]
    for table in BRANCH_ENDS:
        closed[pieces.of(table)] &= saved.live[table][pieces.row[pieces.of(table)]]
    closed[circuit.switch_piece[~saved.live["switch"]]] = False
    running = at_set_output(saved, units, of_rows(saved.keeps_output, rows) > 0)
    return BeforeDamage(closed, setpoint, running, held, of_rows(saved.output_mva, rows) * ~held)
