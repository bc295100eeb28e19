"""The limits of one island, laid out in slots with each parent before its children."""

from typing import Any

import numpy as np

from ..grid import Array
from ..jit import kernel

NONE, FLOW, LOW_VOLTAGE, HIGH_VOLTAGE = 0, 1, 2, 3
_VOLTAGE_SCALE = 10.0  # the allowed band is about a tenth of 1 pu
_TINY = 1e-9


@kernel
def dot(coefficient: complex, power: complex) -> float:
    return coefficient.real * power.real + coefficient.imag * power.imag


@kernel
def lay_out(arcs: Array, state: Array, members: Array, size: int, slots: Array) -> None:
    for slot in range(size):
        node = members[slot]
        slots[node].place = slot
        slots[slot].node = node
        slots[slot].arc = state[node].arc
        slots[slot].parent = slots[arcs[state[node].arc].tail].place if slot else -1


@kernel
def sweep(arcs: Array, slots: Array, size: int, setpoint: float) -> None:
    """The linear flows and voltages that follow from each slot's `power`."""
    for slot in range(size):
        slots[slot].flow = slots[slot].power + arcs[slots[slot].arc].head_shunt
    for slot in range(size - 1, 0, -1):
        slots[slots[slot].parent].flow += slots[slot].flow + arcs[slots[slot].arc].tail_shunt
    slots[0].voltage, slots[0].gain = setpoint, 1.0
    for slot in range(1, size):
        here, arc, parent = slots[slot], arcs[slots[slot].arc], slots[slots[slot].parent]
        here.voltage = arc.gain * parent.voltage - dot(arc.z, here.flow)
        here.gain = arc.gain * parent.gain


@kernel
def worst_limit(
    arcs: Array, nodes: Array, slots: Array, size: int, source: Any, spare_p: float, tolerance: float, sides: int
) -> tuple[float, int, int, complex, float]:
    """(relative excess, kind, slot, direction, limit) of the limit that is broken most.

    `sides` is 1 for the limits that load presses on, 2 for those that load relieves, and 3 for both.
    """
    worst, kind, at, direction, limit = tolerance, NONE, 0, 0j, 0.0
    total = slots[0].flow
    size_of_total = max(np.sqrt(dot(total, total)), _TINY)
    for side, way, bound in (
        (1, 1 + 0j, source.p_max + spare_p),
        (1, 1j, source.q_max),
        (1, total / size_of_total, source.s_max + spare_p),
        (2, -1j, max(-source.q_min, 0.0)),
    ):
        excess = (dot(way, total) - bound) / size_of_total
        if side & sides and excess > worst:
            worst, kind, direction, limit = excess, FLOW, way, bound
    for slot in range(1, size):
        here, node, rating = slots[slot], nodes[slots[slot].node], arcs[slots[slot].arc].rating
        if sides & 1 and dot(here.flow, here.flow) > rating * rating:
            carried = np.sqrt(dot(here.flow, here.flow))
            if 1 - rating / carried > worst:
                worst, kind, at, direction, limit = 1 - rating / carried, FLOW, slot, here.flow / carried, rating
        if sides & 1 and (node.v_min - here.voltage) * _VOLTAGE_SCALE > worst:
            worst, kind, at = (node.v_min - here.voltage) * _VOLTAGE_SCALE, LOW_VOLTAGE, slot
            limit = here.gain * source.setpoint - node.v_min
        if sides & 2 and (here.voltage - node.v_max) * _VOLTAGE_SCALE > worst:
            worst, kind, at = (here.voltage - node.v_max) * _VOLTAGE_SCALE, HIGH_VOLTAGE, slot
            limit = node.v_max - here.gain * source.setpoint
    return worst, kind, at, direction, limit


@kernel
def write_row(arcs: Array, slots: Array, size: int, kind: int, at: int, direction: complex, row: Array) -> None:
    """How much of a limit one unit of power takes up at each slot."""
    for slot in range(size):
        slots[slot].marked = False
    slot = at
    while slot >= 0:
        slots[slot].marked = True
        slot = slots[slot].parent
    row[0] = direction if kind == FLOW and at == 0 else 0j
    scale = slots[at].gain if kind == LOW_VOLTAGE else -slots[at].gain
    for slot in range(1, size):
        row[slot] = row[slots[slot].parent]
        if kind == FLOW and slot == at:
            row[slot] = direction
        elif kind != FLOW and slots[slot].marked:
            row[slot] += arcs[slots[slot].arc].z * (scale / slots[slot].gain)


@kernel
def taken_by(arcs: Array, slots: Array, slot: int, power: complex, row: Array) -> float:
    """How much of a limit a slot takes up with this power and the shunts of its link."""
    arc = arcs[slots[slot].arc]
    return dot(row[slot], power + arc.head_shunt) + dot(row[max(slots[slot].parent, 0)], arc.tail_shunt)
