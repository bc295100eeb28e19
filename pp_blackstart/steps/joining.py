"""The rows that joined islands need, whose setpoints depend on the state in which they come."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .dispatching import least_output, unit_step
from .simulator import Switchboard
from .step import Step, Steps
from .synchronising import Meeting

_PARTS_OF_A_SHARED_STEP = (1.0, 0.75, 0.5, 0.25)  # of the way to each unit's setpoint, as more load may be waiting


def hand_overs(meeting: Meeting) -> list[Step]:
    """For the unit that gives up the voltage: the setpoint that it ends the period with, or else what it gives now."""
    board, unit = meeting.board, meeting.follower
    stages, units = board.stages, board.case.grid.units
    last = stages.dispatch.output[board.period, unit]
    if not stages.dispatch.started[board.period, unit]:
        last = least_output(units, unit)
    now = board.power_of_holder(unit)
    within_limits = [now] if np.isfinite(now) and not board.limits.of_unit(unit, now) else []
    return [unit_step(stages, "set", unit, complex(output)) for output in (last, *within_limits)]


def dead_transfer(meeting: Meeting) -> Steps:
    """Where the units that follow are to stop anyway, they may do so first. Their load is then off for a moment."""
    board, stages = meeting.board, meeting.board.stages
    stopping = board.black_start_units(meeting.follower).tolist()
    if board.case.grid.switchgear is None or stages.dispatch.started[board.period, stopping].any():
        return ()
    stopping.sort(key=lambda unit: unit != meeting.follower)
    step = meeting.step
    if step.unit < 0 and board.holder(step.point) == meeting.follower:
        step = replace(step, point=step.to_point, to_point=step.point)
    return *(unit_step(stages, "stop", unit) for unit in stopping), without_synchronising(step)


def without_synchronising(step: Step) -> Step:
    return replace(step, action="start" if step.unit >= 0 else "close" if step.table == "switch" else "energise")


def shared_steps(board: Switchboard, point: int, waiting: list[Steps]) -> Iterator[tuple[Steps, Steps]]:
    """For a load that is too much for the unit that holds the voltage, so that the joined units must share the step.

    Gives the starts that come before it, and the setpoints that the governors then arrive at.
    """
    forms = board.case.grid.units.forms
    own = [
        step
        for step, *more in waiting
        if step.unit >= 0 and not more and forms[step.unit] and not np.isnan(step.output)
        if board.is_live(point) and board.fed_by[step.point] == board.fed_by[point]
    ]
    starts = tuple(replace(step, output=0j) for step in own if step.action == "start")
    for part in _PARTS_OF_A_SHARED_STEP if own else ():
        reached = (board.output[step.unit] + part * (step.output - board.output[step.unit]) for step in own)
        yield (
            starts,
            tuple(replace(step, action="set", output=complex(at)) for step, at in zip(own, reached, strict=True)),
        )
