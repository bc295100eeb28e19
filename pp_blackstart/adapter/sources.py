"""Chooses the sources, which are the nodes that can feed an island, with their voltages and whether they must run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, total_at
from ..core.graphs import components
from ..core.grid import Grid, Nodes
from ..errors import Fault, some
from ..text import number
from .columns import ColumnReader
from .elements import ElementRows
from .names import Element

_WITH_ROUNDING = 1 + 1e-9


class SlackChoice(NamedTuple):
    """A departure from the rule that every marked unit runs, and that the earliest of a section holds its voltage."""

    leaders: Sequence[Element] = ()  # of the units that no switch parts, the first among these holds the voltage
    may_stay_off: bool = False  # marked units may, as unmarked ones do

    def write_into(self, reader: ColumnReader, units: dict[str, Array]) -> None:
        lead = {unit: place for place, unit in enumerate(self.leaders[::-1], start=1)}
        elements = zip(units["table"].tolist(), units["index"].tolist(), strict=True)
        units["lead"] = np.array([lead.get(unit, 0) for unit in elements], dtype=np.int64)
        if self.may_stay_off:
            units["optional"] |= units["forms"] & np.isfinite(np.minimum(units["p_max"], units["s_max"]))
            reader.notes.append("A marked unit stays off or waits where it would stand in the way of a larger one.")


USUAL_SLACKS = SlackChoice()


def choose_sources(
    reader: ColumnReader, nodes: Nodes, units: dict[str, Array], node: Array, section: Array, joins: bool
) -> Nodes:
    """Make the earliest, then largest, unit of each section its slack, and return the nodes with their setpoints.

    No switch parts a section, so units at its other nodes run at set P and Q, and their units["forms"] is cleared. If
    the plan `joins` islands, that holds only for its first draft, and the user gets no note of it. A unit with a
    units["lead"] comes before all others, and those then wait for it.
    """
    setpoint, slack_node = nodes.setpoint.copy(), {}
    followers, moved, first_period = [], [], dict[int, int]()
    for unit in np.lexsort([-np.minimum(units["p_max"], units["s_max"]), units["available_from"], -units["lead"]]):
        at, element = node[unit], (str(units["table"][unit]), int(units["index"][unit]))
        if not units["forms"][unit]:
            continue
        own_period = units["available_from"][unit]
        units["available_from"][unit] = max(first_period.setdefault(section[at], own_period), own_period)
        if section[at] not in slack_node:
            slack_node[section[at]] = at
            setpoint[at] = np.clip(units["setpoint"][unit], nodes.v_min[at], nodes.v_max[at])
        if slack_node[section[at]] != at:
            units["forms"][unit] = False
            followers.append(element)
        elif setpoint[at] != units["setpoint"][unit] and not (joins and units["is_grid"][unit]):
            moved.append(f"{reader.namer(*element)} to {number(setpoint[at])} pu")
    if not joins:
        template = "No switch parts {} from another unit, so [it joins|they join] that one at set P and Q."
        reader.note_of(followers, template)
    if moved:
        reason = "A voltage setpoint must be within its busbar's limits, and the same for all units there"
        reader.notes.append(f"{reason}. That moves {some(moved)}.")
    return replace(nodes, setpoint=setpoint)


def mark_running(grid: Grid) -> Grid:
    """Mark the sources that run from the start, as in the paper's (12): those that need no switching to do so.

    The plan starts the others, and also an optional unit that another source could reach. If that one starts in period
    1, it idles in period 0 too.
    """
    nodes, links, loads, units = grid.nodes, grid.links, grid.loads, grid.units
    ready = units.forms & units.can_idle & (units.available_from <= 1)
    own = nodes.fixed + nodes.shunt
    forced = total_at(loads.node, loads.demand * loads.min_share, len(nodes))
    limited = ready & (np.isfinite(units.max_step) | np.isfinite(units.energy_out) | units.has_curve)
    must_run = np.zeros(len(nodes), dtype=bool)
    must_run[units.node[ready & (units.capacity > 0)]] = True
    has_no_unsheddable = (own == 0) & (forced == 0).all(axis=0)
    carried = _within_limits(grid, ready, own + forced) & (total_at(loads.node, 1.0 * loads.is_cold, len(nodes)) == 0)
    carried[units.node[limited]] = False
    must_run &= (has_no_unsheddable | carried) & (nodes.available_from <= 1)
    must_run[links.from_node[links.tied_from]] = must_run[links.to_node[links.tied_to]] = False
    live = must_run & (own == 0)
    part = components(len(nodes), links.from_node, links.to_node)
    is_alone = np.bincount(part[grid.sources], minlength=len(nodes))[part] == 1
    must_run &= is_alone | (total_at(units.node, ready & ~units.optional, len(nodes)) > 0)
    return replace(
        grid,
        nodes=replace(nodes, must_run=must_run, live_at_start=live),
        units=replace(units, periods_on_at_start=(ready & live[units.node]).astype(np.int64)),
    )


def find_own_load_faults(
    reader: ColumnReader, loads: dict[str, Array], units: dict[str, Array], rows: ElementRows
) -> None:
    """Report a fault where the units of a busbar cannot carry the unsheddable load (`min_share`) at their own buses.

    An optional unit is exempt unless it is the only one, since another may feed that load.
    """
    if not loads["min_share"].any():
        return
    size, forms = reader.size("bus"), units["forms"]
    station = _stations(reader)
    at = station[units["bus"][forms]]
    has_to_carry = forms & (~units["optional"] | (forms.sum() == 1))
    own = np.isin(rows.bus, units["bus"][has_to_carry]) & (loads["min_share"] > 0)
    needed = total_at(station[rows.bus[own]], (loads["demand"] * loads["min_share"])[own], size)
    over = np.zeros(size, dtype=bool)
    for need, limit in (
        (needed.real, units["p_max"]),
        (needed.imag, units["q_max"]),
        (-needed.imag, -units["q_min"]),
        (np.abs(needed), units["s_max"]),
    ):
        over |= need > total_at(at, np.maximum(limit[forms], 0), size) * _WITH_ROUNDING
    for table in np.unique(rows.table[own & over[station[rows.bus]]]):
        wrong = tuple(rows.index[own & over[station[rows.bus]] & (rows.table == table)].tolist())
        problem = "the black-start unit at the load's own bus cannot carry this share"
        reader.faults.append(
            Fault(str(table), "min_share", wrong, problem, "Lower min_share or raise the unit's limits")
        )


def _stations(reader: ColumnReader) -> Array:
    coupler = reader.net.switch.et.to_numpy(dtype=str) == "b"
    ends = reader.positions("switch", "bus")[coupler], reader.positions("switch", "element", "bus", coupler)[coupler]
    return components(reader.size("bus"), *ends)


def _within_limits(grid: Grid, chosen: Array, power: Array) -> Array:
    units = grid.units

    def pooled(limit: Array) -> Array:
        return total_at(units.node[chosen], limit[..., chosen], len(grid.nodes)) * _WITH_ROUNDING

    inside = (pooled(units.p_min) <= power.real) & (power.real <= pooled(units.p_max))
    inside &= (pooled(units.q_min) <= power.imag) & (power.imag <= pooled(units.q_max))
    return np.logical_and.reduce(inside & (np.abs(power) <= pooled(units.s_max)))
