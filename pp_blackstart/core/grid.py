"""The sets and parameters of the planners' model, in per unit. They know neither pandapower nor Pyomo.

Powers are complex, P + jQ. Each field's comment gives its shape. The axis "period" runs from 0 to T, and the number of
a period is NEVER for something that does not happen.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .phase_circuit import GridPhases

Array = NDArray[Any]
NEVER = 1_000_000  # the period of something that does not happen
RIGID, MAY_MESH, RADIAL = 0, 1, 2  # the ranks of edges: no switch can open it, it may be part of a loop, or neither

_Arrays = TypeVar("_Arrays")


def take(table: _Arrays, rows: Array) -> _Arrays:
    """Select some rows of a dataclass of arrays, whose last axis runs over its rows."""
    names = [field.name for field in fields(table)]  # type: ignore[arg-type]
    return replace(table, **{name: getattr(table, name)[..., rows] for name in names})  # type: ignore[type-var]


def total_at(places: Array, values: Array, size: int) -> Array:
    """Sum `values`, whose last axis runs along `places`, at each of `size` places."""
    total = np.zeros((*values.shape[:-1], size), dtype=np.result_type(values, float))
    np.add.at(total.T, places, values.T)
    return total


def highest_at(places: Array, values: Array, size: int) -> Array:
    highest = np.full(size, values.min())
    np.maximum.at(highest, places, values)
    return highest


def pooled(island: Array, values: Array) -> Array:
    """Give each unit the sum of `values` over the units of its `island`, which may be -1. Both may run over time."""
    label = island + 1 + (island.max(initial=0) + 2) * np.arange(len(np.atleast_2d(values)))[:, None]
    return np.bincount(label.ravel(), values.ravel())[label].reshape(values.shape) if values.size else values


@dataclass(frozen=True)
class Nodes:
    """The vertices of the grid. A node is a busbar, the star point of a three-winding transformer, or a branch's end.

    A loop that no switch can open is cut at one end of a branch. That cut end is a node too.
    """

    v_min: Array  # [node], pu
    v_max: Array  # [node], pu
    fixed: Array  # [node], complex pu: constant power that comes on with the node
    shunt: Array  # [node], complex pu: what its admittances take at 1 pu
    cost: Array  # [node]: the budget that energising it takes, on top of its link's
    available_from: Array  # [node], period
    setpoint: Array  # [node], pu: the voltage that its black-start units hold, or NaN if it has none
    must_run: Array  # [node], bool: it feeds an island from period 1 on, as in the paper's (12)
    live_at_start: Array  # [node], bool
    twin: Array  # [node]: for a cut end, the node that it really is. Else -1

    def __len__(self) -> int:
        return len(self.v_min)


@dataclass(frozen=True)
class Links:
    """Ways to join two nodes.

    Branches in parallel make a corridor of consecutive links: the first branch alone, the first two together, and so
    on. One link of a corridor is active at a time, and it can only give way to a later one.
    """

    from_node: Array  # [link], node
    to_node: Array  # [link], node
    z: Array  # [link], complex pu: the series impedance
    ratio: Array  # [link]: that of an ideal transformer at the from end
    shunt_from: Array  # [link], complex pu: what the shunt at that end takes at 1 pu
    shunt_to: Array  # [link], complex pu
    rating_from: Array  # [link], pu: the power at 1 pu that takes the highest allowed current at that end
    rating_to: Array  # [link], pu
    cost: Array  # [link]: the budget that it takes, with the earlier links of its corridor
    available_from: Array  # [link], period
    corridor: Array  # [link]: the first link of its corridor
    tied_from: Array  # [link], bool: no switch can hold the corridor off once its from end is live
    tied_to: Array  # [link], bool
    on_at_start: Array  # [link], bool
    transformer: Array  # [link], pu: the rating of the transformer that comes on with it, or 0
    bypass: Array  # [link], pu: the ratings of the branches that close a loop through it, or NaN if it is on none

    def __len__(self) -> int:
        return len(self.z)

    @cached_property
    def on_loop(self) -> Array:
        return ~np.isnan(self.bypass)

    @cached_property
    def z_if_radial(self) -> Array:
        """The impedance for estimates that leave the loops out. The other way round counts as an equal in parallel."""
        return np.where(self.on_loop, self.z / 2, self.z)

    @cached_property
    def most_beyond(self) -> Array:
        """The most power that the nodes beyond a link can get, through it and through the loops that bypass it."""
        return self.rating + np.where(self.on_loop, self.bypass, 0)

    @cached_property
    def rating(self) -> Array:
        return np.minimum(self.rating_from, self.rating_to)

    @cached_property
    def is_first(self) -> Array:
        """Whether a link is the first of its corridor. The first links alone make a graph with no parallel edges."""
        return self.corridor == np.arange(len(self))

    @cached_property
    def corridor_size(self) -> Array:
        """For each link, the number of links in its corridor."""
        return np.bincount(self.corridor, minlength=len(self))[self.corridor]

    def in_corridor(self, link: int) -> range:
        """All links of the corridor that `link` is in."""
        return range(self.corridor[link], self.corridor[link] + self.corridor_size[link])


@dataclass(frozen=True)
class Loads:
    """The loads. A share is the part of a load's demand that is served, from 0 to 1."""

    node: Array  # [load], node
    demand: Array  # [period, load], complex pu, at nominal voltage
    weight: Array  # [load]: the value of serving 1 pu of active power for one period
    min_share: Array  # [load], share: what cannot be switched off while its node is live
    discrete: Array  # [load], bool: it is served whole or not at all
    cold_factor: Array  # [load]: the multiple of its demand that it draws just after its pickup
    cold_periods: Array  # [load]: for how many periods it does so
    impedance_part: Array  # [load]: the constant-impedance shares of P (real part) and of Q (imaginary part)
    current_part: Array  # [load]: the constant-current shares, in the same way
    share_at_start: Array  # [load], share
    share_held: Array  # [load], share: what must stay on of `share_at_start`
    is_avoided: Array  # [load], bool: no step can pick it up, so the repair serves no more of it than it must
    warm_share: Array  # [period, load], share: what was on before the plan, and by then draws no surplus

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def value(self) -> Array:
        """What serving each load in full earns, as [period, load]."""
        return self.weight * self.demand.real

    @cached_property
    def priority(self) -> Array:
        """The weight by which a dispatch chooses. It is below 0 for an avoided load, so that is served last."""
        return np.where(self.is_avoided, -self.weight.max(initial=0) or -1.0, self.weight)

    @cached_property
    def is_wanted(self) -> Array:
        """Whether serving a load in full never costs anything, and is not to be avoided."""
        return ~self.is_avoided & ~(self.value < 0).any(axis=0)

    @cached_property
    def is_cold(self) -> Array:
        return (self.cold_factor > 1) & (self.cold_periods > 0)

    @cached_property
    def surge(self) -> Array:
        """How many times its demand a load draws when it is picked up."""
        return np.where(self.is_cold, self.cold_factor, 1.0)

    @cached_property
    def least_share(self) -> Array:
        """What is on for as long as the load's node is live."""
        return np.maximum(self.min_share, self.share_held)

    def drawn(self, share: Array) -> Array:
        """Return the multiple of its demand that each load draws over time, with its cold-load surplus."""
        return self.with_surplus(share, self.warm(share)) if self.is_cold.any() else share

    def with_surplus(self, share: Array, warm_share: Array, loads: slice | int = slice(None)) -> Array:
        """Add the cold-load surplus to the share of these loads, for the part of it that is not warm yet."""
        return share + (self.surge[loads] - 1) * np.maximum(share - warm_share, 0)

    def warm(self, share: Array) -> Array:
        """Return, over time, up to which share each load has been on for long enough to draw no surplus."""
        warm = self.warm_share.copy()
        for lag in range(1, min(int(self.cold_periods.max(initial=0)), len(share) - 1) + 1):
            warm[lag:] = np.where(self.cold_periods >= lag, np.minimum(warm[lag:], share[:-lag]), warm[lag:])
        return warm

    def zip_parts(self, power: Array) -> Array:
        """Split what the loads draw into constant power, current and impedance, along a new first axis."""
        parts = self.current_part, self.impedance_part
        by_current, by_impedance = (power.real * part.real + 1j * power.imag * part.imag for part in parts)
        return np.stack([power - by_current - by_impedance, by_current, by_impedance])

    def picked_up(self, share: Array) -> Array:
        """Return the active power that is switched on at each load in each period."""
        rise = np.maximum(np.diff(share, axis=0, prepend=share[:1]), 0.0)
        return rise * np.maximum(self.demand.real, 0.0) * self.surge


@dataclass(frozen=True)
class CapabilityCurve:
    """Limits on a unit's Q that depend on its P. They run straight between the points, and level beyond them."""

    p: Array  # [point], pu, rising
    q_min: Array  # [point], pu
    q_max: Array  # [point], pu

    def at(self, p: Array) -> tuple[Array, Array]:
        return np.interp(p, self.p, self.q_min), np.interp(p, self.p, self.q_max)

    def including(self, least: float, most: float) -> "CapabilityCurve":
        """Return a curve that also allows Q down to `least` and up to `most`, at any P."""
        return CapabilityCurve(self.p, np.minimum(self.q_min, least), np.maximum(self.q_max, most))

    def between(self, low: float, high: float) -> "CapabilityCurve":
        p = np.array([low, *self.p[(low < self.p) & (self.p < high)], high])
        return CapabilityCurve(p, *self.at(p))

    @property
    def is_convex(self) -> bool:
        """Whether the line between any two allowed operating points is allowed."""
        rounding = 1e-9
        if len(self.p) < 3:
            return True
        lower_bends, upper_bends = (np.diff(np.diff(q) / np.diff(self.p)) for q in (self.q_min, self.q_max))
        return bool((lower_bends >= -rounding).all() and (upper_bends <= rounding).all())


def q_range(q_min: Array, q_max: Array, curves: Array, p: Array) -> tuple[Array, Array]:
    """Narrow the units' limits on Q to what their `curves` allow at `p`, whose last axis runs over the units."""
    q_min, q_max = (np.array(np.broadcast_to(limit, p.shape)) for limit in (q_min, q_max))
    for unit, curve in enumerate(curves):
        if curve is not None:
            low, high = curve.at(p[..., unit])
            q_min[..., unit], q_max[..., unit] = np.fmax(q_min[..., unit], low), np.fmin(q_max[..., unit], high)
    return q_min, q_max


@dataclass(frozen=True)
class Units:
    """Generation, counted positive. A unit either forms an island, or follows one at a set P and Q."""

    node: Array  # [unit], node
    starts_itself: Array  # [unit], bool: it is a black-start unit
    forms: Array  # [unit], bool: it may hold a voltage. A black-start unit that cannot be kept apart may not
    optional: Array  # [unit], bool: it may stay off, and let another island through its node
    is_grid: Array  # [unit], bool: it stands for the grid above
    setpoint: Array  # [unit], pu: the voltage that it holds as a slack
    p_min: Array  # [unit], pu
    p_max: Array  # [period, unit], pu, with the reserve taken off
    q_min: Array  # [unit], pu
    q_max: Array  # [unit], pu
    s_max: Array  # [unit], pu
    q_per_p: Array  # [unit]: the fixed ratio of its Q to its P, or NaN where Q is free within its limits
    curve: Array  # [unit], of `CapabilityCurve` or None
    available_from: Array  # [unit], period
    max_step: Array  # [unit], pu: what it adds to the load that its island may pick up in a period
    max_energise: Array  # [unit], pu: what it adds to the transformer rating that its island may energise in a step
    cranking: Array  # [unit], pu: what it draws while it starts
    cranking_periods: Array  # [unit]: for how many periods it does so
    energy_out: Array  # [unit], pu times periods: what a storage can still give. It is infinite for other units
    energy_in: Array  # [unit], pu times periods: what it can still take
    periods_on_at_start: Array  # [unit]: how long it has run by period 0
    output_at_start: Array  # [unit], complex pu

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def can_idle(self) -> Array:
        q_min, q_max = self.q_limits_at(np.zeros(len(self)))
        return (self.p_min <= 0) & (self.p_max.min(axis=0) >= 0) & (q_min <= 0) & (q_max >= 0)

    @cached_property
    def is_fixed(self) -> Array:
        """Whether a unit has run from before the plan, and has only one output that it can give."""
        has_one_output = (self.p_min == self.p_max).all(axis=0) & (self.q_min == self.q_max)
        return ~self.forms & has_one_output & (self.periods_on_at_start > 0)

    @cached_property
    def has_curve(self) -> Array:
        return np.array([curve is not None for curve in self.curve], dtype=bool)

    def q_limits_at(self, p: Array) -> tuple[Array, Array]:
        """Return the least and the most Q at this P, whose last axis runs over the units."""
        return q_range(self.q_min, self.q_max, self.curve, p)

    @cached_property
    def capacity(self) -> Array:
        return np.minimum(self.p_max.max(axis=0), self.s_max)

    @cached_property
    def rating(self) -> Array:
        """The rating in apparent power, or the capacity where that is not known."""
        return np.where(np.isfinite(self.s_max), self.s_max, self.capacity)

    @cached_property
    def by_seniority(self) -> Array:
        """The order in which units of joined islands hold the voltage: grid connections, and then the largest."""
        return np.lexsort([-self.capacity, ~self.is_grid])

    def parts_by_capacity(self, sharing: Array, island: Array) -> Array:
        """Return the part of its island's load that each unit takes, if those that are `sharing` go by capacity."""
        # The limits let a unit with no capacity, or an unlimited grid connection, take a part like any other.
        size = sharing * np.clip(self.capacity, 1e-9, 1e12)
        total = pooled(island, size)
        return np.divide(size, total, out=np.zeros(size.shape), where=total > 0)

    def running(self, started: Array) -> Array:
        """Say, over time, which of the started units have done their cranking."""
        periods_on = self.periods_on_at_start + np.cumsum(started, axis=0) - started[0]
        return started & ((periods_on > self.cranking_periods) | (self.cranking_periods == 0))


class Wiring(NamedTuple):
    """A graph as adjacency lists in flat arrays, which compiled code can walk."""

    tail: Array  # [edge], vertex
    head: Array  # [edge], vertex
    rank: Array  # [edge]: RIGID, MAY_MESH or RADIAL
    first: Array  # [vertex + 1]: where its edges begin in `edges`
    edges: Array  # [2 edges]: the edges at each vertex in turn

    @classmethod
    def of(cls, size: int, tail: Array, head: Array, rank: Array) -> "Wiring":
        ends = np.concatenate([tail, head])
        by_vertex = np.argsort(ends, kind="stable")
        edges = np.tile(np.arange(len(tail)), 2)[by_vertex]
        return cls(tail, head, rank.astype(np.int64), np.searchsorted(ends[by_vertex], np.arange(size + 1)), edges)


@dataclass(frozen=True)
class Switchgear:
    """How each link stands and what it takes to operate it, in a plan that starts from the saved switches."""

    wiring: Wiring
    closed: Array  # [link], bool, in period 0
    saved: Array  # [link], bool: it is closed in the normal state
    effort: Array  # [link]: how many operations one counts as. It is infinite where there can be none
    closing_cost: Array  # [link], against the budget
    opening_cost: Array  # [link]

    def cost_of(self, closed: Array) -> Array:
        """Return what each period takes of its budget, if the links are `closed` as this array of [period, link] says."""
        change = np.diff(1 * closed, axis=0, prepend=closed[:1])
        return (np.where(change > 0, self.closing_cost, 0) + np.where(change < 0, self.opening_cost, 0)).sum(axis=1)

    def effort_of(self, closed: Array) -> float:
        """Return the effort of all the operations that lead through these states."""
        return float(self.effort[np.nonzero(closed[1:] != closed[:-1])[1]].sum())


@dataclass(frozen=True)
class Joining:
    """What a plan needs to know if its islands may be synchronised. `forests/joining.py` has the rules."""

    apart: "Grid"  # the same grid, for a plan in which they may not
    can_synchronise: Array  # [link], bool
    is_marked: bool  # the user has chosen those links
    voltage_gap: float | None  # pu: the most across an open point, if the user has set it
    base_mva: float


@dataclass(frozen=True)
class Grid:
    """A restoration problem as the planners see it."""

    nodes: Nodes
    links: Links
    loads: Loads
    units: Units
    budget: Array  # [period]: how much may be switched, which is the paper's K
    keep_loads_on: bool
    budget_carries_over: bool = False  # as it must where a link stands for a chain that takes several periods
    switchgear: Switchgear | None = None  # without it, every link starts off, and stays on once it is on
    least_pickup: float = 0.0  # pu: a smaller part of a load is not worth a row of the list
    joining: Joining | None = None
    phases: GridPhases | None = None  # without it, the three phases are alike

    @property
    def n_periods(self) -> int:
        return len(self.budget) - 1

    @property
    def periods(self) -> range:
        return range(1, len(self.budget))

    @cached_property
    def sources(self) -> Array:
        """The nodes that can feed an island."""
        return np.flatnonzero(np.isfinite(self.nodes.setpoint))

    @cached_property
    def wiring(self) -> Wiring:
        if self.switchgear:
            return self.switchgear.wiring
        return Wiring.of(len(self.nodes), self.links.from_node, self.links.to_node, np.full(len(self.links), RADIAL))

    def in_period(self, period: int) -> "Grid":
        """Return one period as a problem by itself, with all the budget so far, and no rule that links it to others."""
        loads, units, rows = self.loads, self.units, [period, period]

        def by_then(table: Any) -> Any:
            return replace(table, available_from=np.where(table.available_from <= period, 1, NEVER))

        unlimited = np.full(len(units), np.inf)
        loads = replace(loads, demand=loads.demand[rows], cold_periods=0 * loads.cold_periods)
        units = replace(
            by_then(units),
            p_min=np.minimum(units.p_min, 0) if self.has_surges else units.p_min,
            p_max=units.p_max[rows],
            cranking_periods=0 * units.cranking_periods,
            max_step=unlimited,
            max_energise=unlimited,
            energy_out=unlimited,
            energy_in=unlimited,
        )
        budget = np.array([0, self.budget[: period + 1].sum()])
        return Grid(by_then(self.nodes), by_then(self.links), loads, units, budget, self.keep_loads_on)

    @cached_property
    def unlimited(self) -> float:
        """More power than any unit or link could be asked to carry."""
        nodes, links, loads, units = self.nodes, self.links, self.loads, self.units
        finite = [np.where(np.isfinite(limit), limit, 0) for limit in (units.p_min, units.q_min, units.q_max)]
        shared = np.bincount(units.node)[units.node] > 1
        parts = (
            *(nodes.fixed, nodes.shunt, links.shunt_from, links.shunt_to, units.cranking),
            np.abs(loads.demand).max(axis=0) * loads.cold_factor,
            *(limit[shared | ~units.forms] for limit in finite),
            np.nan_to_num(units.capacity * (1 + np.abs(np.nan_to_num(units.q_per_p))), posinf=0)[~units.forms],
        )
        return 1.0 + 1.5 * float(sum(np.abs(part).sum() for part in parts))

    @cached_property
    def limits_inrush(self) -> bool:
        return bool(np.isfinite(self.units.max_energise[self.units.forms]).any() and self.links.transformer.any())

    @property
    def has_surges(self) -> bool:
        """Whether anything draws more than usual for a while after it starts."""
        return bool(self.loads.is_cold.any() or self.units.cranking_periods.any())

    def value_of(self, share: Array) -> float:
        """Return the objective, which is the paper's (1), for shares of [period, load]."""
        return float((self.loads.value[1:] * share[1:]).sum())
