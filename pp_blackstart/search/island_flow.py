"""The LinDistFlow power flow of one island, which is laid out in slots, and the limit that it violates most."""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..runtime.jit import inner

NONE, FLOW, LOW_VOLTAGE, HIGH_VOLTAGE = 0, 1, 2, 3  # kinds of limit. A unit's limits are on the flow into slot 0
HEAVY_LOAD, LIGHT_LOAD, ALL = 1, 2, 3  # the limits to check: those that too much load violates, too little, or both

_VOLTAGE_SCALE = 10.0  # makes voltage violations comparable to those of flows: the allowed band is about 0.1 pu
_TINY = 1e-9


class WorstLimit(NamedTuple):
    violation: float  # as a share of the flow, or in scaled pu of voltage
    kind: int
    slot: int
    direction: complex  # for a flow: the unit phasor along which it is limited
    room: float  # pu: the most that is allowed of that flow, or of the voltage's drop or rise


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
    """Fill in the flows and voltages that follow from each slot's `power`."""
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
    """Return the worst violation above `tolerance`. `generation` is the active power that other units can add."""
    worst, kind, at, direction, room = tolerance, NONE, 0, 0j, 0.0
    total = slots[0].flow
    size_of_total = max(np.sqrt(dot(total, total)), _TINY)
    for side, axis, allowed in (
        (HEAVY_LOAD, 1 + 0j, source.p_max + generation),
        (HEAVY_LOAD, 1j, source.q_max),
        (HEAVY_LOAD, total / size_of_total, source.s_max + generation),
        (LIGHT_LOAD, -1j, max(-source.q_min, 0.0)),
    ):
        violation = (dot(axis, total) - allowed) / size_of_total
        if side & which and violation > worst:
            worst, kind, direction, room = violation, FLOW, axis, allowed
    for slot in range(1, size):
        here, node, rating = slots[slot], nodes[slots[slot].node], arcs[slots[slot].arc].rating
        if which & HEAVY_LOAD and dot(here.flow, here.flow) > rating * rating:
            carried = np.sqrt(dot(here.flow, here.flow))
            if 1 - rating / carried > worst:
                worst, kind, at, direction, room = 1 - rating / carried, FLOW, slot, here.flow / carried, rating
        if which & HEAVY_LOAD and (node.v_min - here.voltage) * _VOLTAGE_SCALE > worst:
            worst, kind, at = (node.v_min - here.voltage) * _VOLTAGE_SCALE, LOW_VOLTAGE, slot
            room = here.gain * source.setpoint - node.v_min
        if which & LIGHT_LOAD and (here.voltage - node.v_max) * _VOLTAGE_SCALE > worst:
            worst, kind, at = (here.voltage - node.v_max) * _VOLTAGE_SCALE, HIGH_VOLTAGE, slot
            room = node.v_max - here.gain * source.setpoint
    return WorstLimit(worst, kind, at, direction, room)


@inner
def write_row(arcs: Array, slots: Array, size: int, limit: WorstLimit, row: Array) -> None:
    """Write a limit as a linear constraint on the slots' powers, and mark the path from the source to the limit."""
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
    """Return how much of a limit a slot takes up with this power and the shunts of its link."""
    arc = arcs[slots[slot].arc]
    return dot(row[slot], power + arc.head_shunt) + dot(row[max(slots[slot].parent, 0)], arc.tail_shunt)
