"""From a planner's `Schedule`, which is in the terms of the grid, to the stages that it means on the circuit.

These stages are only what the switching list is to arrive at. The verdict is on those that its replay really reaches.
"""

import numpy as np

from ..adapter.case import Case
from ..adapter.switching_rules import switches_of
from ..core.arrays import Array
from ..core.schedule import Schedule, Switching, SwitchStates
from ..network.topology import trace
from .states import Stages


def planned_stages(case: Case, schedule: Schedule) -> Stages:
    switching, dispatch, units = schedule.switching, schedule.dispatch, case.grid.units
    running, slack = dispatch.started.copy(), schedule.slack & dispatch.started
    # A unit that could idle from period 0 on never starts if the plan has given it up.
    is_used = case.resumed | (switching.source_start[units.node] == 1)
    running[0] &= is_used
    slack[0] &= is_used
    closed = switching.closed if isinstance(switching, SwitchStates) else _built_up(case, switching)
    warm_share, output = case.grid.loads.warm(dispatch.share), np.where(running & ~slack, dispatch.output, 0j)
    states = [
        case.start_state._replace(
            period=period,
            closed=closed[period],
            share=dispatch.share[period],
            warm_share=warm_share[period],
            running=running[period],
            holds_voltage=slack[period],
            output=output[period],
        )
        for period in range(len(closed))
    ]
    stages = Stages(case, states, [trace(case.network, state) for state in states])
    switches = switches_of(case.circuit, closed) if isinstance(switching, SwitchStates) else _built_up_switches(stages)
    states = [state._replace(switch_closed=row) for state, row in zip(states, switches, strict=True)]
    return Stages(case, states, stages.topologies)


def borders_live(stages: Stages) -> Array:
    """Say for each piece whether one of its ends is live in some period."""
    ever_live, pieces = stages.point_live.sum(axis=0) > 0, stages.case.circuit.pieces
    return ever_live[pieces.from_point] | ever_live[pieces.to_point]


def _built_up(case: Case, switching: Switching) -> Array:
    """Return the closed pieces of each period, where links only ever go on. Busbars are closed throughout."""
    periods = np.arange(case.grid.n_periods + 1)[:, None]
    link_on = np.where(periods == 0, case.grid.links.on_at_start, switching.link_start <= periods)
    return np.pad(link_on, ((0, 0), (0, 1)))[:, case.merging.link] | case.merging.follows


def _built_up_switches(stages: Stages) -> Array:
    """A switch is open until its piece is on. But one that borders nothing live, or is in a busbar, stays as saved."""
    case, circuit = stages.case, stages.case.circuit
    untouched = (~borders_live(stages) | case.merging.follows)[circuit.switch_piece]
    closed = stages.piece_on[:, circuit.switch_piece] | (circuit.switch_closed & untouched)
    return np.where(case.rules.is_stuck, circuit.switch_closed, closed)
