"""What an earlier plan still had to do, as a schedule for the case of a replan."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.grid import NEVER
from ..core.schedule import Dispatch, Switching, SwitchStates
from .case import Case
from .resume import EarlierState, of_rows
from .running_net import closed_in


def rest_of_the_plan(case: Case) -> tuple[Switching | SwitchStates, Dispatch] | None:
    """Return its switching and its dispatch, or None if there is none or this case does not allow it.

    After the earlier plan's last period, everything stays as it is.
    """
    if case.earlier is None or not case.earlier.ahead:
        return None
    grid, ahead, units = case.grid, case.earlier.ahead, case.grid.units
    later = [ahead[min(period, len(ahead)) - 1] for period in grid.periods]
    states = [case.earlier, *later]
    started = np.array([of_rows(one.periods_on, case.unit_rows) > 0 for one in states])
    slack = np.array([of_rows(one.slack, case.unit_rows) > 0 for one in states])
    share = np.array([of_rows(one.shares, case.load_rows)[-1] for one in states])
    output = np.array([of_rows(one.output_mva, case.unit_rows) for one in states]) / case.base_mva
    if (slack & ~units.forms).any() or (_first_period(started) < units.available_from).any():
        return None

    feeds = np.zeros((len(states), len(grid.nodes)), dtype=bool)
    np.logical_or.at(feeds.T, units.node, (started & units.forms if grid.joining else slack).T)
    source_start = _first_period(feeds)
    if (source_start[grid.nodes.must_run] > 1).any():
        return None
    is_on = np.array([_pieces_on(case, one) for one in states])
    if (_first_period(is_on) < case.network.conducts_from).any():
        return None
    if grid.switchgear:
        all_closed = case.circuit.piece_closed.copy()
        all_closed[case.circuit.switch_piece] = True  # or a switch that is open now would stay open
        circuit = replace(case.circuit, piece_closed=all_closed & ~case.circuit.is_absent)
        closed = np.array([grid.switchgear.closed, *(closed_in(one, circuit) for one in later)])
        source_end = _first_period(~feeds & (np.arange(len(states))[:, None] > source_start))
        return SwitchStates(source_start, closed, source_end), Dispatch(share, started, output)
    link_start = np.full(len(grid.links) + 1, NEVER)
    np.minimum.at(link_start, case.merging.link, _first_period(is_on))
    return Switching(source_start, link_start[:-1]), Dispatch(share, started, output)


def _pieces_on(case: Case, state: EarlierState) -> Array:
    pieces, is_on = case.circuit.pieces, np.ones(len(case.circuit.pieces), dtype=bool)
    for table in np.unique(pieces.table):
        is_on[pieces.of(table)] = state.live[table][pieces.row[pieces.of(table)]]
    is_on[case.circuit.switch_piece[~state.live["switch"]]] = False
    live = case.circuit.live_points(is_on, case.unit_rows.bus[of_rows(state.slack, case.unit_rows) > 0])
    return is_on & live[pieces.from_point]


def _first_period(is_so: Array) -> Array:
    """Return the first period, from 1 on, in which each column is true, or NEVER."""
    return np.where(is_so[1:].any(axis=0), is_so[1:].argmax(axis=0) + 1, NEVER)
