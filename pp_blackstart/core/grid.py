"""The model's sets and parameters, in per unit. Knows neither pandapower nor Pyomo.

Powers are complex, P + jQ. Arrays over time have a row per period, from 0 to T.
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
    """Some rows of a dataclass of arrays whose last axis runs over its rows."""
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
    """For each unit: the sum of `values` over those in its `island`, which may be -1. Both may run over time."""
    label = island + 1 + (island.max(initial=0) + 2) * np.arange(len(np.atleast_2d(values)))[:, None]
    return np.bincount(label.ravel(), values.ravel())[label].reshape(values.shape) if values.size else values


@dataclass(frozen=True)
class Nodes:
    """Busbars, star points of three-winding transformers, branch ends behind a switch, and the cut ends of loops."""

    v_min: Array
    v_max: Array
    fixed: Array  # constant power that comes on with the node
    shunt: Array  # power that its admittances take at 1 pu
    cost: Array  # budget that energising it takes, on top of its link's
    available_from: Array
    setpoint: Array  # voltage that its black-start units hold; NaN where it has none
    must_run: Array  # it feeds an island from period 1 on, as in (12)
    live_at_start: Array
    twin: Array  # at the cut end of a loop that no switch can open: the node that it really is. Else -1

    def __len__(self) -> int:
        return len(self.v_min)


@dataclass(frozen=True)
class Links:
    """Ways to join two nodes.

    Branches in parallel make a corridor of consecutive links: the first branch alone, the first two together, and so
    on. One link of a corridor is active at a time, and it can only give way to a later one.
    """

    from_node: Array
    to_node: Array
    z: Array
    ratio: Array  # of an ideal transformer at the from end
    shunt_from: Array
    shunt_to: Array
    rating_from: Array
    rating_to: Array
    cost: Array  # including the earlier links of its corridor
    available_from: Array
    corridor: Array  # which goes by its first link
    tied_from: Array  # nothing can hold the corridor off once that end is live
    tied_to: Array
    on_at_start: Array
    transformer: Array  # the rating of the transformer that comes on with it, or 0
    bypass: Array  # the ratings of the branches that close a loop through it. NaN if it is on none

    def __len__(self) -> int:
        return len(self.z)

    @cached_property
    def on_loop(self) -> Array:
        return ~np.isnan(self.bypass)

    @cached_property
    def z_if_radial(self) -> Array:
        """For estimates that leave the loops out: as if the other way round were a twin in parallel."""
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
    node: Array
    demand: Array  # over time
    weight: Array  # value of one per unit of active power for one period
    min_share: Array
    discrete: Array
    cold_factor: Array
    cold_periods: Array
    impedance_part: Array  # the voltage-dependent shares of P (real part) and Q (imaginary part)
    current_part: Array
    share_at_start: Array
    share_held: Array  # what must stay on of `share_at_start`
    is_avoided: Array
    warm_share: Array  # over time: how much of the load has been on for long enough by then to draw no surplus

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def value(self) -> Array:
        """Over time: what serving each load in full earns."""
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
        """The share of its demand that each load takes, with the surplus of what was picked up lately."""
        return self.with_surplus(share, self.warm(share)) if self.is_cold.any() else share

    def with_surplus(self, share: Array, warm_share: Array, loads: slice | int = slice(None)) -> Array:
        """Add the cold-load surplus to the share of these loads, for the part of it that is not warm yet."""
        return share + (self.surge[loads] - 1) * np.maximum(share - warm_share, 0)

    def warm(self, share: Array) -> Array:
        """Over time: up to which share a load has been on for long enough to draw no surplus."""
        warm = self.warm_share.copy()
        for lag in range(1, min(int(self.cold_periods.max(initial=0)), len(share) - 1) + 1):
            warm[lag:] = np.where(self.cold_periods >= lag, np.minimum(warm[lag:], share[:-lag]), warm[lag:])
        return warm

    def zip_parts(self, power: Array) -> Array:
        """What the loads draw, split along a new first axis into constant power, current and impedance."""
        parts = self.current_part, self.impedance_part
        by_current, by_impedance = (power.real * part.real + 1j * power.imag * part.imag for part in parts)
        return np.stack([power - by_current - by_impedance, by_current, by_impedance])

    def picked_up(self, share: Array) -> Array:
        """The active power that is switched on at each load in each period."""
        rise = np.maximum(np.diff(share, axis=0, prepend=share[:1]), 0.0)
        return rise * np.maximum(self.demand.real, 0.0) * self.surge


@dataclass(frozen=True)
class CapabilityCurve:
    """Limits on a unit's Q that depend on its P. They run straight between the points, and level beyond them."""

    p: Array  # rising
    q_min: Array
    q_max: Array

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
    """Generation, counted positive. A unit either forms an island or follows one at set P and Q."""

    node: Array
    starts_itself: Array  # a black-start unit. It does not form an island if it cannot be kept apart from another
    forms: Array
    optional: Array  # it may stay off, and let another island through its node
    is_grid: Array  # it stands for the grid above
    setpoint: Array  # the voltage that it holds, if it does
    p_min: Array
    p_max: Array  # over time, and without the reserve
    q_min: Array
    q_max: Array
    s_max: Array
    q_per_p: Array  # NaN where Q is free within its limits
    curve: Array  # of objects: a `CapabilityCurve`, or None
    available_from: Array
    max_step: Array
    max_energise: Array  # what it adds to the transformer rating that its island may energise in a step
    cranking: Array
    cranking_periods: Array
    energy_out: Array  # what a storage can still give and take, in per unit times periods
    energy_in: Array
    periods_on_at_start: Array
    output_at_start: Array

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def can_idle(self) -> Array:
        q_min, q_max = self.q_limits_at(np.zeros(len(self)))
        return (self.p_min <= 0) & (self.p_max.min(axis=0) >= 0) & (q_min <= 0) & (q_max >= 0)

    @cached_property
    def is_fixed(self) -> Array:
        """Generation that runs from before the plan, and has only one output that it can give."""
        has_one_output = (self.p_min == self.p_max).all(axis=0) & (self.q_min == self.q_max)
        return ~self.forms & has_one_output & (self.periods_on_at_start > 0)

    @cached_property
    def has_curve(self) -> Array:
        return np.array([curve is not None for curve in self.curve], dtype=bool)

    def q_limits_at(self, p: Array) -> tuple[Array, Array]:
        """The least and the most reactive power at this active power, whose last axis runs over the units."""
        return q_range(self.q_min, self.q_max, self.curve, p)

    @cached_property
    def capacity(self) -> Array:
        return np.minimum(self.p_max.max(axis=0), self.s_max)

    @cached_property
    def rating(self) -> Array:
        """In apparent power, if that is known."""
        return np.where(np.isfinite(self.s_max), self.s_max, self.capacity)

    @cached_property
    def by_seniority(self) -> Array:
        """The order in which units of joined islands hold the voltage: grid connections, and then the largest."""
        return np.lexsort([-self.capacity, ~self.is_grid])

    def parts_by_capacity(self, sharing: Array, island: Array) -> Array:
        """The part of its island's load that each unit takes, if those that are `sharing` go by their capacities."""
        # The limits let a unit with no capacity, or an unlimited grid connection, take a part like any other.
        size = sharing * np.clip(self.capacity, 1e-9, 1e12)
        total = pooled(island, size)
        return np.divide(size, total, out=np.zeros(size.shape), where=total > 0)

    def running(self, started: Array) -> Array:
        """Which of the started units have done their cranking."""
        periods_on = self.periods_on_at_start + np.cumsum(started, axis=0) - started[0]
        return started & ((periods_on > self.cranking_periods) | (self.cranking_periods == 0))


class Wiring(NamedTuple):
    """A graph in a form that compiled code can walk."""

    tail: Array
    head: Array
    rank: Array
    first: Array  # per vertex: where its edges begin in `edges`
    edges: Array

    @classmethod
    def of(cls, size: int, tail: Array, head: Array, rank: Array) -> "Wiring":
        ends = np.concatenate([tail, head])
        by_vertex = np.argsort(ends, kind="stable")
        edges = np.tile(np.arange(len(tail)), 2)[by_vertex]
        return cls(tail, head, rank.astype(np.int64), np.searchsorted(ends[by_vertex], np.arange(size + 1)), edges)


@dataclass(frozen=True)
class Switchgear:
    """For a plan that starts from the saved state: how each link stands, and what it takes to operate it."""

    wiring: Wiring
    closed: Array  # in period 0
    saved: Array  # closed in the normal state
    effort: Array  # of one operation. Infinite where there can be none
    closing_cost: Array  # against the budget
    opening_cost: Array

    def cost_of(self, closed: Array) -> Array:
        """Against the budget of each period, for a course of states."""
        change = np.diff(1 * closed, axis=0, prepend=closed[:1])
        return (np.where(change > 0, self.closing_cost, 0) + np.where(change < 0, self.opening_cost, 0)).sum(axis=1)

    def effort_of(self, closed: Array) -> float:
        """Of all the operations in a course of states."""
        return float(self.effort[np.nonzero(closed[1:] != closed[:-1])[1]].sum())


@dataclass(frozen=True)
class Joining:
    """For a plan in which islands may be synchronised. `forests/joining.py` has the rules."""

    apart: "Grid"  # the same grid, for a plan in which they may not
    can_synchronise: Array  # per link
    is_marked: bool  # the user has chosen those links
    voltage_gap: float | None  # the most across an open point, if the user has set it
    base_mva: float


@dataclass(frozen=True)
class Grid:
    nodes: Nodes
    links: Links
    loads: Loads
    units: Units
    budget: Array  # over time
    keep_loads_on: bool
    budget_carries_over: bool = False  # as it must where a link stands for a chain that takes several periods
    switchgear: Switchgear | None = None  # without it, every link starts off, and stays on once it is on
    least_pickup: float = 0.0  # a smaller part of a load is not worth a row of the list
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
        """One period by itself, with the budget spent so far and without the rules that link it to other periods."""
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
        """(1)"""
        return float((self.loads.value[1:] * share[1:]).sum())
