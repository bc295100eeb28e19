"""The operations on loads and units that lead from one planned stage to the next."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from ..adapter.case import Case
from ..core.arrays import Array
from ..core.injections import Units
from ..network.operations import LoadOperation, Operation, PickUp, Set, Start, Stop, UnitOperation
from ..stages.states import Stages
from .spreading import SlackChanges

Move = tuple[Operation, ...]  # operations that follow each other at once, as the opening and closing of a transfer do

_CHANGE = 1e-9  # less than this is the rounding of a solver, and gets no row
_OnUnit = TypeVar("_OnUnit", bound=UnitOperation)


def load_operations(planned: Stages, period: int, kind: type[LoadOperation]) -> Iterator[LoadOperation]:
    """List the pickups of a period, or its sheddings. The weightiest loads are picked up first, and shed last."""
    case, rows, sign = planned.case, planned.case.load_rows, 1 if kind is PickUp else -1
    share, listed = planned.dispatch.share[period], planned.dispatch.share[[max(period - 1, 0), period]]
    if case.rules.loads_come_with_buses:
        listed = np.where(listed > case.grid.loads.min_share + _CHANGE, listed, 0)
    changed = np.flatnonzero((sign * (listed[1] - listed[0]) > _CHANGE) & case.load_in_service)
    for load in changed[np.argsort(-sign * case.grid.loads.weight[changed], kind="stable")].tolist():
        table, row, point = str(rows.table[load]), int(rows.row[load]), int(rows.bus[load])
        yield kind(verb=kind.verb, table=table, row=row, point=point, load=load, share=float(share[load]))


def setpoint_moves(planned: Stages, period: int) -> Iterator[Move]:
    """List the starts, setpoints and stops of the units that hold no voltage.

    A black-start unit that hands its load back to the grid is unloaded before it stops.
    """
    case, output, started, before = planned.case, planned.dispatch.output, planned.dispatch.started, max(period - 1, 0)
    if case.resumed and not period:
        return
    follows, gives_up = started & ~planned.slack, SlackChanges(planned, period).gives_up
    is_new, is_off = switched_on(follows, period) & ~gives_up, (follows[before] | gives_up) & ~started[period]
    has_changed = follows[period] & (np.abs(output[period] - output[before]) > _CHANGE)
    hands_back = case.grid.units.forms & planned.point_live[period, case.unit_rows.bus] & case.rules.may_join_islands
    for unit in np.flatnonzero(is_new | is_off | has_changed | (gives_up & ~planned.slack[period])).tolist():
        if not is_off[unit]:
            yield (on_unit(Start if is_new[unit] else Set, case, unit, output=complex(output[period, unit])),)
        elif hands_back[unit]:
            yield on_unit(Set, case, unit, output=least_output(case.grid.units, unit)), on_unit(Stop, case, unit)
        else:
            yield (on_unit(Stop, case, unit),)


def on_unit(kind: type[_OnUnit], case: Case, unit: int, **more: Any) -> _OnUnit:
    """Make an operation of this kind for a unit."""
    rows = case.unit_rows
    return kind(table=str(rows.table[unit]), row=int(rows.row[unit]), point=int(rows.bus[unit]), unit=unit, **more)


def least_output(units: Units, unit: int) -> complex:
    """Return the output nearest to nothing that a unit can run at."""
    active = np.clip(0, units.p_min, None)
    q_min, q_max = units.q_limits_at(active)
    return complex(active[unit], np.clip(0, q_min[unit], q_max[unit]))


def switched_on(states: Array, period: int) -> Array:
    """Say, from states over time, what is on in this period and was not before it."""
    return states[period] & ~states[period - 1] if period else states[0]
