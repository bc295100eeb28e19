"""The grid's arrays as plain numbers per element, so that an equation can say `link.r` or `unit.p_min`.

`core/grid.py` explains the fields. A sequence has an entry per period, from 0.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..core.arrays import Array
from ..core.grid import Links, Nodes
from ..core.injections import CapabilityCurve, Loads, Units

_Element = TypeVar("_Element", bound=tuple[Any, ...])


class Node(NamedTuple):
    v_min: float
    v_max: float
    setpoint: float
    own_power: complex  # pu: what it draws when it is live with no load on
    cost: int
    available_from: int
    must_run: bool
    twin: int
    twin_lead: float


class Link(NamedTuple):
    from_node: int
    to_node: int
    r: float
    x: float
    ratio: float
    shunt_from: complex
    shunt_to: complex
    rating: float
    cost: int
    available_from: int
    tied_from: bool
    tied_to: bool
    on_loop: bool
    is_first: bool
    parallel: range  # the links of its corridor


class Load(NamedTuple):
    node: int
    demand: Sequence[complex]
    value: Sequence[float]
    has_demand: bool
    least_share: float
    discrete: bool
    is_cold: bool
    cold_factor: float
    cold_periods: int
    warm_share: Sequence[float]
    pickup_power: Sequence[float]  # pu: the load step of switching all of it on
    share_at_start: float
    never_falls: bool  # whether its share can only rise, from period 0 on


class Unit(NamedTuple):
    node: int
    forms: bool
    is_grid: bool
    p_min: float
    p_max: Sequence[float]
    q_min: float
    q_max: float
    s_max: float
    q_per_p: float
    curve: CapabilityCurve | None
    available_from: int
    max_step: float
    max_energise: float
    cranking: float
    cranking_periods: int
    energy_out: float
    energy_in: float
    periods_on_at_start: int
    can_idle: bool
    chooses_start: bool  # whether the model chooses its start. If not, it starts as soon as it may
    limits_steps: bool  # it is a black-start unit that may run together with one that has a `max_step`


def node_parameters(nodes: Nodes) -> list[Node]:
    return _by_element(Node, nodes, own_power=nodes.fixed + nodes.shunt)


def link_parameters(links: Links) -> list[Link]:
    parallel = [links.in_corridor(link) for link in range(len(links))]
    return _by_element(Link, links, r=links.z.real, x=links.z.imag, parallel=parallel)


def load_parameters(loads: Loads, keep_loads_on: bool) -> list[Load]:
    return _by_element(
        Load,
        loads,
        value=loads.priority * loads.demand.real,
        has_demand=(loads.demand != 0).any(axis=0),
        pickup_power=np.maximum(loads.demand.real, 0) * loads.surge,
        never_falls=keep_loads_on & (loads.share_held >= loads.share_at_start),
    )


def unit_parameters(units: Units, islands_join: bool) -> list[Unit]:
    forming_at_node = np.bincount(units.node[units.forms], minlength=units.node.max(initial=0) + 1)
    starts_with_island = units.forms & (forming_at_node[units.node] == 1) & (not islands_join)
    starting_costs = ~units.can_idle | (units.cranking_periods > 0)
    has_step = np.isfinite(units.max_step)
    pools_with_a_step = has_step.any() if islands_join else np.isin(units.node, units.node[has_step])
    return _by_element(
        Unit,
        units,
        chooses_start=starting_costs & ~starts_with_island & (units.periods_on_at_start == 0),
        limits_steps=units.forms & pools_with_a_step,
    )


def _by_element(kind: type[_Element], table: Any, **derived: Array | list[Any]) -> list[_Element]:
    """Each field comes from `derived`, or else from the array of its name in `table`."""
    columns = (derived[name] if name in derived else getattr(table, name) for name in kind._fields)  # type: ignore[attr-defined]
    return list(map(kind, *map(_plain, columns)))


def _plain(column: Array | list[Any]) -> Iterable[Any]:
    if isinstance(column, list):
        return column
    # Tuples, since the garbage collector would go through thousands of lists again and again while a model is built.
    return column.tolist() if column.ndim == 1 else zip(*column.tolist(), strict=True)
