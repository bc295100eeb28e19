"""Naming the damage that an operation would energise, and the switch that holds it off."""

import numpy as np

from ..adapter.case import Case
from ..adapter.names import Element, Namer
from ..core.arrays import Array
from ..core.graphs import components


def what_is_damaged(case: Case, period: int, reached: Array, through: Array) -> str:
    """`reached` are the points that may not be energised, and `through` are the pieces that lead to them."""
    pieces, namer = case.circuit.pieces, Namer(case.net)
    tail, head, rigid = pieces.from_point, pieces.to_point, pieces.is_rigid
    section = components(len(case.circuit.points), tail[rigid], head[rigid])
    is_inside = np.isin(section, section[reached])
    is_in_the_way = (rigid & is_inside[tail]) | np.isin(np.arange(len(pieces)), through)
    is_damaged = (pieces.available_from > period) & (pieces.table != "switch")
    damaged = _elements(case, is_in_the_way & is_damaged)
    buses = (is_inside & (case.circuit.points.available_from > period))[: case.circuit.n_buses]
    damaged += [("bus", index) for index in case.net.bus.index[buses]]
    if not damaged:
        return ""
    switches = _elements(case, through[pieces.table[through] == "switch"])
    remedy = " " + namer.sentence(switches, "The [switch|switches] to have open: {}.") if switches else ""
    return namer.sentence(damaged, "{} [is|are] damaged.") + remedy


def _elements(case: Case, chosen: Array) -> list[Element]:
    return [(table, case.net[table].index[row]) for table, row in case.circuit.pieces.rows_of(chosen)]
