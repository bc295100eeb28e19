"""The changes of loads and setpoints that lead from one stage to the next."""

from collections.abc import Iterator

import numpy as np

from ..core.grid import Array
from ..stages.states import Stages
from .step import NO_SETPOINT, Step
from .switching import switched_on

_CHANGE = 1e-9


def load_steps(stages: Stages, period: int, action: str) -> Iterator[Step]:
    """Those that "shed" or that "pick up". The weightiest loads are picked up first, and shed last."""
    case, rows, sign = stages.case, stages.case.load_rows, 1 if action == "pick up" else -1
    share, listed = stages.dispatch.share[period], _listed_shares(stages)
    changed = np.flatnonzero((sign * (listed[period] - listed[max(period - 1, 0)]) > _CHANGE) & case.load_in_service)
    for load in changed[np.argsort(-sign * case.grid.loads.weight[changed], kind="stable")].tolist():
        yield Step(
            action, str(rows.table[load]), int(rows.row[load]), int(rows.bus[load]), load=load, share=share[load]
        )


def _listed_shares(stages: Stages) -> Array:
    """What comes with its bus needs no row."""
    share, case = stages.dispatch.share, stages.case
    return (
        np.where(share > case.grid.loads.min_share + _CHANGE, share, 0) if case.options.loads_come_with_buses else share
    )


def setpoint_steps(stages: Stages, period: int) -> Iterator[Step]:
    """Of the units that do not hold a voltage."""
    rows, output, before = stages.case.unit_rows, stages.dispatch.output, max(period - 1, 0)
    follows = stages.dispatch.started & ~stages.slack
    is_new, is_off = switched_on(follows, period), follows[before] & ~stages.dispatch.started[period]
    has_changed = follows[period] & (np.abs(output[period] - output[before]) > _CHANGE)
    for unit in np.flatnonzero(is_new | is_off | has_changed).tolist() if period or not stages.case.resumed else ():
        action = "stop" if is_off[unit] else "start" if is_new[unit] else "set"
        setpoint = NO_SETPOINT if is_off[unit] else complex(output[period, unit])
        yield Step(action, str(rows.table[unit]), int(rows.row[unit]), int(rows.bus[unit]), unit=unit, output=setpoint)
