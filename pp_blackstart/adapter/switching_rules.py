"""The options of a run as data: the state that a list starts from, and the rules and costs of its operations.

A plan under `lines_per_period` or `switches_per_period` builds the network up from nothing. One with counted
operations, or for a local outage, starts from the saved switches. The steps, the audit and the stages do not ask
which of these they have before them. They read what is made here.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.grid import Grid
from ..forests.slacks import slack_at_start
from ..network.state import State
from ..options import Options
from .circuit import Circuit
from .merging import Merging


@dataclass(frozen=True)
class SwitchingRules:
    closing_cost: Array  # [piece], against the budget of its period. It is infinite where no switch can do it
    opening_cost: Array  # [piece]
    energising_cost: Array  # [point]: a three-winding transformer counts once, when its star point comes alive
    is_stuck: Array  # [row of net.switch], bool
    is_open_when_dead: Array  # [row of net.switch], bool: it is not operated itself, and goes on with its branch
    can_synchronise: Array  # [piece], bool
    may_run_in_parallel: Array  # [unit], bool: it is of the grid above, so a loop through it may close within a period
    may_join_islands: bool
    may_switch_dead: bool  # a switch may be closed while both its sides are dead
    may_interrupt: bool  # load that must stay on may be off for a moment, to be moved to another feeder
    loads_come_with_buses: bool  # the `min_share` of a load needs no row of its own


def switching_rules(options: Options, circuit: Circuit, grid: Grid, merging: Merging) -> SwitchingRules:
    pieces, gear, is_stuck = circuit.pieces, grid.switchgear, np.isinf(circuit.switch_effort)
    can_synchronise = grid.joining.can_synchronise if grid.joining else np.zeros(len(grid.links), dtype=bool)
    return SwitchingRules(
        closing_cost=gear.closing_cost if gear else pieces.cost.astype(float),
        opening_cost=gear.opening_cost if gear else np.zeros(len(pieces)),
        energising_cost=circuit.points.cost,
        is_stuck=is_stuck,
        is_open_when_dead=~is_stuck & (not (options.from_saved_state or options.real_switches)),
        can_synchronise=np.append(can_synchronise, False)[merging.link],
        may_run_in_parallel=grid.nodes.must_run[grid.units.node] & options.is_local,
        may_join_islands=grid.joining is not None,
        may_switch_dead=options.from_saved_state,
        may_interrupt=options.from_saved_state,
        loads_come_with_buses=options.loads_come_with_buses,
    )


def start_state(options: Options, circuit: Circuit, grid: Grid, is_partly_live: bool) -> State:
    """Return the state before the first row: as protection has left a live network, or as a blackout has."""
    loads, units, pieces = grid.loads, grid.units, circuit.pieces
    switch_closed = circuit.switch_closed
    if grid.switchgear:
        closed = grid.switchgear.closed
        switch_closed = switches_of(circuit, closed[None])[0]
    else:  # under a budget of lines, every branch starts off, but for those that an earlier plan has left live
        closed = np.where((pieces.table == "switch") | options.real_switches, circuit.piece_closed, pieces.is_rigid)
    running, holds_voltage = (units.periods_on_at_start > 0) & is_partly_live, slack_at_start(grid) & is_partly_live
    return State.all_off(len(pieces), len(loads), len(units))._replace(
        closed=closed,
        switch_closed=switch_closed,
        share=loads.share_at_start,
        least_share=loads.min_share,
        warm_share=loads.warm_share[0],
        running=running,
        holds_voltage=holds_voltage,
        output=np.where(running & ~holds_voltage, units.output_at_start, 0j),
        voltage_setpoint=units.setpoint,
    )


def switches_of(circuit: Circuit, closed: Array) -> Array:
    """Return the switches' states over time from those of the pieces, in a plan that starts from the saved switches.

    Energising a branch that is its own switch closes its switches, and they then stay closed.
    """
    piece = circuit.switch_piece
    with_its_branch = circuit.switch_closed | np.maximum.accumulate(closed[:, piece], axis=0)
    return np.where((circuit.is_own_switch | circuit.is_absent)[piece], with_its_branch, closed[:, piece])
