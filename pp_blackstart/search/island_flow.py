"""The linear power flow of one island that is laid out in slots, and the limit that it breaks most."""

from typing import Any, NamedTuple

import numpy as np

from ..core.grid import Array
from ..runtime.jit import inner

NONE, FLOW, LOW_VOLTAGE, HIGH_VOLTAGE = 0, 1, 2, 3  # kinds of limit. A unit's limits are on the flow into slot 0
PRESSED, RELIEVED, ALL = 1, 2, 3  # which limits to look at: those that load presses on, those that it relieves, or all

_VOLTAGE_SCALE = 10.0  # makes a voltage's excess comparable to a flow's: the allowed band is about a tenth of 1 pu
_TINY = 1e-9


class WorstLimit(NamedTuple):
    excess: float  # as a share of the limit
    kind: int
    slot: int
    direction: complex  # of a flow: the limit is on its part in this direction
    room: float  # how much of that flow, or of the voltage's drop or rise, is allowed


@inner
def dot(coefficient: complex, power: complex) -> float:
    return coefficient.real * power.real + coefficient.imag * power.imag


@inner
def lay_out(arcs: Array, state: Array, members: Array, size: int, slots: Array) -> None:
    for slot in range(size):
        node = members[slot]
        slots[node].place = slot
        slots[slot].node = node
        slots[slot].arc = state[node].arc
        slots[slot].parent = slots[arcs[state[node].arc].tail].place if slot else -1


@inner
def linear_flow(arcs: Array, slots: Array, size: int, setpoint: float) -> None:
    """The flows and voltages that follow from each slot's `power`."""
    for slot in range(size):
        slots[slot].flow = slots[slot].power + arcs[slots[slot].arc].head_shunt
    for slot in range(size - 1, 0, -1):
        slots[slots[slot].parent].flow += slots[slot].flow + arcs[slots[slot].arc].tail_shunt
    slots[0].voltage, slots[0].gain = setpoint, 1.0
    for slot in range(1, size):
        here, arc, parent = slots[slot], arcs[slots[slot].arc], slots[slots[slot].parent]
        here.voltage = arc.gain * parent.voltage - dot(arc.z, here.flow)
        here.gain = arc.gain * parent.gain


@inner
def worst_limit(
    arcs: Array, nodes: Array, slots: Array, size: int, source: Any, generation: float, tolerance: float, which: int
) -> WorstLimit:
    """`generation` is what other units can add to the source's active power."""
    worst, kind, at, direction, room = tolerance, NONE, 0, 0j, 0.0
    total = slots[0].flow
    size_of_total = max(np.sqrt(dot(total, total)), _TINY)
    for side, way, allowed in (
        (PRESSED, 1 + 0j, source.p_max + generation),
        (PRESSED, 1j, source.q_max),
        (PRESSED, total / size_of_total, source.s_max + generation),
        (RELIEVED, -1j, max(-source.q_min, 0.0)),
    ):
        excess = (dot(way, total) - allowed) / size_of_total
        if side & which and excess > worst:
            worst, kind, direction, room = excess, FLOW, way, allowed
    for slot in range(1, size):
        here, node, rating = slots[slot], nodes[slots[slot].node], arcs[slots[slot].arc].rating
        if which & PRESSED and dot(here.flow, here.flow) > rating * rating:
            carried = np.sqrt(dot(here.flow, here.flow))
            if 1 - rating / carried > worst:
                worst, kind, at, direction, room = 1 - rating / carried, FLOW, slot, here.flow / carried, rating
        if which & PRESSED and (node.v_min - here.voltage) * _VOLTAGE_SCALE > worst:
            worst, kind, at = (node.v_min - here.voltage) * _VOLTAGE_SCALE, LOW_VOLTAGE, slot
            room = here.gain * source.setpoint - node.v_min
        if which & RELIEVED and (here.voltage - node.v_max) * _VOLTAGE_SCALE > worst:
            worst, kind, at = (here.voltage - node.v_max) * _VOLTAGE_SCALE, HIGH_VOLTAGE, slot
            room = node.v_max - here.gain * source.setpoint
    return WorstLimit(worst, kind, at, direction, room)


@inner
def write_row(arcs: Array, slots: Array, size: int, limit: WorstLimit, row: Array) -> None:
    """How much of a limit one unit of power takes up at each slot. Marks the path from the source to the limit."""
    for slot in range(size):
        slots[slot].marked = False
    slot = limit.slot
    while slot >= 0:
        slots[slot].marked = True
        slot = slots[slot].parent
    row[0] = limit.direction if limit.kind == FLOW and limit.slot == 0 else 0j
    scale = slots[limit.slot].gain if limit.kind == LOW_VOLTAGE else -slots[limit.slot].gain
    for slot in range(1, size):
        row[slot] = row[slots[slot].parent]
        if limit.kind == FLOW and slot == limit.slot:
            row[slot] = limit.direction
        elif limit.kind != FLOW and slots[slot].marked:
            row[slot] += arcs[slots[slot].arc].z * (scale / slots[slot].gain)


@inner
def taken_by(arcs: Array, slots: Array, slot: int, power: complex, row: Array) -> float:
    """How much of a limit a slot takes up with this power and the shunts of its link."""
    arc = arcs[slots[slot].arc]
    return dot(row[slot], power + arc.head_shunt) + dot(row[max(slots[slot].parent, 0)], arc.tail_shunt)
