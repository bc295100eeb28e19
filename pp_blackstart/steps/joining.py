"""The operations that joined islands need, whose setpoints depend on the state in which they come."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..network.operations import BlackStart, Close, Operation, Set, Start, Stop, Synchronise, TakeOver
from ..stages.states import Stages
from .dispatching import Move, least_output, on_unit
from .simulator import Simulator
from .switching import closing_verb
from .synchronising import Synchronisation

_PARTS_OF_A_SHARED_STEP = (1.0, 0.75, 0.5, 0.25)  # of the way to each unit's setpoint, as more load may be waiting


def hand_overs(synchronisation: Synchronisation, planned: Stages) -> list[Set]:
    """List the setpoints to try for the unit that gives up the voltage: the period's last, and what it gives now."""
    simulator, unit, case = synchronisation.simulator, synchronisation.follower, planned.case
    last = planned.dispatch.output[simulator.period, unit]
    if not planned.dispatch.started[simulator.period, unit]:
        last = least_output(case.grid.units, unit)
    flow = simulator.flow_at(case.unit_rows.bus[unit])
    now = complex(flow.output[flow.units == unit][0])
    within_limits = [now] if np.isfinite(now) and not simulator.limits.broken_by_setpoint(unit, now) else []
    return [on_unit(Set, case, unit, output=complex(output)) for output in (last, *within_limits)]


def dead_transfer(synchronisation: Synchronisation, planned: Stages) -> Move:
    """Where the units that follow are to stop anyway, they may do so first. Their load is then off for a moment."""
    simulator, operation, follower = synchronisation.simulator, synchronisation.operation, synchronisation.follower
    stopping = simulator.black_start_units(follower).tolist()
    if not planned.case.rules.may_interrupt or planned.dispatch.started[simulator.period, stopping].any():
        return ()
    stopping.sort(key=lambda unit: unit != follower)
    if isinstance(operation, Synchronise) and simulator.topology.slack_of(operation.point) == follower:
        operation = replace(operation, point=operation.to_point, to_point=operation.point)
    return *(on_unit(Stop, planned.case, unit) for unit in stopping), without_synchronising(operation)


def without_synchronising(operation: Operation) -> Operation:
    """Return the plain closing or black start that an operation is if one of its sides is dead."""
    if isinstance(operation, Synchronise):
        return Close(**{**vars(operation), "verb": closing_verb(operation.table)})
    return BlackStart(**{**vars(operation), "verb": "start"}) if isinstance(operation, TakeOver) else operation


def as_setpoint(operation: Set, output: complex) -> Set:
    """Return the operation that takes a unit on to this output once it has been started."""
    return Set(**{**vars(operation), "verb": "set", "output": output})


def shared_steps(simulator: Simulator, point: int, waiting: list[Move]) -> Iterator[tuple[list[Set], list[Set]]]:
    """Offer ways for joined units to share a load step that is too much for their slack alone.

    Each way has the starts that come before the step, and the setpoints that the governors then arrive at.
    """
    forms, fed_by = simulator.case.grid.units.forms, simulator.topology.fed_by
    own = [
        first
        for first, *more in waiting
        if isinstance(first, Set) and not more and forms[first.unit]
        if fed_by[point] >= 0 and fed_by[first.point] == fed_by[point]
    ]
    if not own:
        return
    starts: list[Set] = [replace(one, output=0j) for one in own if isinstance(one, Start)]
    for part in _PARTS_OF_A_SHARED_STEP:
        now = simulator.state.output
        yield starts, [as_setpoint(one, complex(now[one.unit] + part * (one.output - now[one.unit]))) for one in own]
