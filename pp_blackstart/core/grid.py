"""The sets and parameters of the planners' model, in per unit. They know neither pandapower nor Pyomo.

Powers are complex, P + jQ. Each field's comment gives its shape. The axis "period" runs from 0 to T, and the number of
a period is NEVER for something that does not happen.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .injections import Loads, Units
from .phase_circuit import GridPhases

NEVER = 1_000_000  # the period of something that does not happen
RIGID, MAY_MESH, RADIAL = 0, 1, 2  # the ranks of edges: no switch can open it, it may be part of a loop, or neither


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
    twin_lead: Array  # [node], radians: how far the phase shifts round its loop put a cut end ahead of its twin
    angle: Array  # [node], radians: the angle that a grid connection holds there, or 0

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
    shift: Array  # [link], degrees: how far the to end lags at no load
    shunt_from: Array  # [link], complex pu: what the shunt at that end takes at 1 pu
    shunt_to: Array  # [link], complex pu
    rating_from: Array  # [link], pu: the power at 1 pu that takes the highest allowed current at that end
    rating_to: Array  # [link], pu
    saved_demand: Array  # [link]: as in `Pieces`
    cost: Array  # [link]: the budget that it takes, with the earlier links of its corridor
    available_from: Array  # [link], period
    corridor: Array  # [link]: the first link of its corridor
    tied_from: Array  # [link], bool: no switch can hold the corridor off once its from end is live
    tied_to: Array  # [link], bool
    on_at_start: Array  # [link], bool
    is_tie: Array  # [link], bool: it is open or out of service in the normal state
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
    def may_carry(self) -> Array:
        """The most power at nominal voltage that is sure to be allowed: its rating, or what it carried as saved."""
        return self.rating * np.maximum(self.saved_demand, 1)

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
    has_points_to_reach: bool = False  # islands synchronise at marked points only, so an empty line may lead to one

    def cost_of(self, closed: Array) -> Array:
        """Return what each period takes of its budget, from the states of the links as [period, link]."""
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
    def must_stay_live(self) -> Array:
        """Whether each node has load or generation that is on at the start, and that may not be switched off."""
        stays = np.zeros(len(self.nodes), dtype=bool)
        stays[self.loads.node[self.loads.share_held > 0]] = stays[self.units.node[self.units.is_fixed]] = True
        return stays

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
    def has_profiles(self) -> bool:
        return any((values[1:] != values[1]).any() for values in (self.loads.demand, self.units.p_max))

    @property
    def has_surges(self) -> bool:
        """Whether anything draws more than usual for a while after it starts."""
        return bool(self.loads.is_cold.any() or self.units.cranking_periods.any())

    def is_all_served(self, share: Array) -> bool:
        """Say whether shares of [period, load] end with every load that has a value served in full."""
        return bool((share[-1] >= 1 - 1e-6)[self.loads.value[-1] > 0].all())

    def value_of(self, share: Array) -> float:
        """Return the objective, which is the paper's (1), for shares of [period, load]."""
        return float((self.loads.value[1:] * share[1:]).sum())
