"""Whether an island holds in AC in some period, and what it is worth.

Where all loads come with their buses and one unit feeds them, that is exact. Else the island's dispatch is a guess,
which the dispatch model replaces.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.grid import MAY_MESH, Array, Grid, total_at
from ...forests.joining import units_that_may_run
from ...network.by_phase import network_of
from ...network.flow import Island, IslandFlow
from ...network.phase_limits import PARTS, limits_per_phase
from ...runtime.jit import compiled

_TOLERANCE = 1e-7  # tighter than any later check
_AFTER_LOSSES = 0.97  # of a source's power: about what is left for the loads
_BISECTIONS = 5  # finds the optional load that fits to within 1/32, which is enough to rank islands
_POWER_FACTOR = 0.95  # of the load that an island may yet take, for estimates


class Verdict(Enum):
    HOLDS = auto()
    UNDERLOADED = auto()  # only a source's least load is missing, which more load in the same period can mend
    OVERLOADED = auto()  # less load would help
    FAILS = auto()  # as from charging, or generation


class History(NamedTuple):
    """What an island's past means for a period."""

    period: int
    since: Array  # per node: the period from which it has been live
    energy_used: Array  # per unit
    committed: Array  # per node: its black-start units run


class Source(NamedTuple):
    """The black-start units of a node together."""

    p_min: float
    p_max: float
    q_min: float
    q_max: float
    s_max: float
    step: float
    per_phase: list[tuple[str, int, float]]  # as if they shared what is uneven

    @property
    def first_step(self) -> float:
        return min(self.p_max, self.step)


@dataclass(frozen=True, eq=False)
class Assessment:
    island: Island
    verdict: Verdict
    flow: IslandFlow
    value: float
    room: float  # the most load that its units could take on top of that which must be on, in this period
    spare: float  # what they could take on top of all that it serves, in the end
    has_help: bool  # from other generation
    assessor: "Assessor"

    @property
    def is_safe(self) -> bool:
        return self.verdict in (Verdict.HOLDS, Verdict.UNDERLOADED)

    @cached_property
    def headroom(self) -> Array:
        """Per position: about how much more load it could take."""
        tree, flow, assessor = self.island.tree, self.flow, self.assessor
        side_by_side = 1 + tree.is_cut_end.any() * assessor.may_mesh[tree.edge]
        by_rating = np.maximum(1 - flow.loading, 1e-9) * assessor.rating[tree.edge] * side_by_side * _POWER_FACTOR
        drop = (self.island.z.real + self.island.z.imag * np.tan(np.arccos(_POWER_FACTOR))) / side_by_side
        return _headroom(tree.parent, by_rating, flow.voltage - assessor.v_min[tree.vertex], drop, self.spare)


class Assessor:
    """If it `is_cautious`, it counts neither on other generation, nor on optional load to absorb a part's charging."""

    def __init__(self, grid: Grid, is_cautious: bool) -> None:
        assert grid.switchgear is not None
        nodes, loads, units = grid.nodes, grid.loads, grid.units
        self.is_cautious = is_cautious
        model = grid.phases.detail.model if grid.phases and grid.phases.detail else None
        self.grid, self.network = grid, network_of(grid, model, units.node)
        self.v_min, self.v_max = nodes.v_min - _TOLERANCE, nodes.v_max + _TOLERANCE
        self.max_unbalance = model.max_unbalance if model else np.zeros(0)
        self.per_phase = limits_per_phase(units, model.max_phase, model.unit_phases) if model else []
        self.rating = np.append(grid.links.rating, np.inf)
        self.may_mesh = np.append(grid.switchgear.wiring.rank <= MAY_MESH, False)
        is_fixed = units.is_fixed
        self.others = np.flatnonzero(~units.forms & ~is_fixed & ((not is_cautious) | (units.periods_on_at_start > 0)))
        no_loads = np.zeros((3, len(loads)), dtype=complex)
        self.own = self.network.demand_of(no_loads, units.output_at_start * is_fixed, nodes.fixed, nodes.shunt)
        self.capacity = total_at(units.node, np.where(units.forms, np.maximum(units.capacity, 0), 0), len(nodes))
        self.by_weight = np.argsort(-loads.weight, kind="stable")
        self.has_optional_load = bool(((loads.least_share < 1) & (loads.demand.real > 0)).any())
        self.remembers = bool(
            grid.has_surges or np.isfinite(units.max_step).any() or len(self.others) or self.has_optional_load
        )
        self.stores = np.flatnonzero(np.isfinite(units.energy_out))
        self.alike = _first_alike(grid, every_period=self.remembers or bool(len(self.stores)))
        self._known: dict[tuple[object, ...], Assessment] = {}
        self._steady: dict[int, Array] = {}

    def key(self, island: Island, history: History) -> tuple[object, ...]:
        """The same for islands and histories that have the same assessment."""
        tree = island.tree
        past = history.since[tree.vertex].tobytes() if self.remembers else None
        energy = history.energy_used[self.stores].round(9).tobytes() if len(self.stores) else None
        joined = self.joined_units(island, history).tobytes() if self.grid.joining else None
        return int(tree.vertex[0]), hash(tree.edge.tobytes()), self.alike[history.period], hash(past), energy, joined

    def joined_units(self, island: Island, history: History) -> Array:
        """The black-start units that run in it away from its source."""
        if self.grid.joining is None:
            return self.others[:0]
        follows = np.zeros(len(history.committed), dtype=bool)
        follows[island.tree.vertex] = history.committed[island.tree.vertex]
        follows[island.sources] = False
        return units_that_may_run(self.grid, follows, history.period)

    def assess(self, island: Island, history: History) -> Assessment:
        key = self.key(island, history)
        if key not in self._known:
            self._known[key] = _Guess(self, island, history).assessment()
        return self._known[key]

    def forget(self) -> None:
        """Frees the assessments at once. They refer back to it, so they would else wait for the garbage collector."""
        self._known.clear()

    def steady_demand(self, period: int) -> Array:
        """With the least share of each load, and no surplus."""
        if (period := self.alike[period]) not in self._steady:
            loads = self.grid.loads
            self._steady[period] = self.own + self.at_nodes(loads.demand[period] * loads.least_share)
        return self._steady[period]

    def at_nodes(self, per_load: Array) -> Array:
        network = self.network
        return total_at(network.load_place, self.grid.loads.zip_parts(per_load), len(network.vertex_of_place))

    def source(self, node: int, history: History) -> Source:
        """A battery must last to the end."""
        units, period = self.grid.units, history.period
        own = np.flatnonzero(units.forms & (units.node == node) & (units.available_from <= period))
        return Source(
            p_min=float(units.p_min[own].min(initial=np.inf)),
            p_max=float(self.most_power(own, history).sum()),
            q_min=float(units.q_min[own].sum()),
            q_max=float(units.q_max[own].sum()),
            s_max=float(units.s_max[own].sum()),
            step=float(units.max_step[own].sum()),
            per_phase=[(name, sign, float(limits[period, own].sum())) for name, sign, limits in self.per_phase],
        )

    def energy_taken(self, one: Assessment, history: History) -> Array:
        """Per unit, in this period. Other batteries are taken to give evenly to the end, whether they do or not."""
        units, tree, taken = self.grid.units, one.island.tree, np.zeros(len(self.grid.units))
        for root in one.island.roots.tolist():
            sharing = units.forms & (units.node == tree.vertex[root]) & (units.available_from <= history.period)
            taken += units.parts_by_capacity(sharing, 0 * units.node) * one.flow.power[root].real
        others = self.others[np.isin(units.node[self.others], tree.vertex)]
        others = np.append(others, self.joined_units(one.island, history))
        taken[others] = np.maximum(self.most_power(others, history), 0)
        return np.where(np.isfinite(units.energy_out), taken, 0)

    def most_power(self, own: Array, history: History) -> Array:
        units, periods_left = self.grid.units, self.grid.n_periods + 1 - history.period
        lasting = (units.energy_out[own] - history.energy_used[own]) / periods_left
        return np.minimum(np.minimum(units.p_max[history.period, own], units.s_max[own]), lasting)


class _Guess:
    """A dispatch of one island: the weightiest optional load first, and other generation as far as it is needed."""

    def __init__(self, assessor: Assessor, island: Island, history: History) -> None:
        self.assessor, self.island, self.period = assessor, island, history.period
        grid, loads, tree = assessor.grid, assessor.grid.loads, island.tree
        self.sources = [assessor.source(node, history) for node in island.sources]
        is_inside = np.zeros(len(grid.nodes), dtype=bool)
        is_inside[tree.vertex] = True
        self.is_served, demand = is_inside[loads.node], loads.demand[self.period]
        self.demand, self.step = assessor.steady_demand(self.period), 0.0
        self.cold_factor: Array | float = 1.0
        age = self.period - history.since[loads.node]
        self.is_new = age == 0
        if assessor.remembers:
            is_cold = np.where(
                age == self.period, loads.warm_share[self.period] < loads.least_share, age < loads.cold_periods
            )
            self.cold_factor = np.where(is_cold, loads.surge, 1.0)
            self.demand = self.demand + assessor.at_nodes(demand * loads.least_share * (self.cold_factor - 1))
            self.step = float(
                (np.maximum(demand.real, 0) * loads.least_share * loads.surge)[self.is_served & self.is_new].sum()
            )
        self.periods_running = self.period + 1 - int(history.since[tree.vertex[0]])
        self.least_value = float((loads.value[self.period] * loads.least_share)[self.is_served].sum())
        self.others = assessor.others[is_inside[grid.units.node[assessor.others]]]
        self.others_power = np.zeros(0)
        if len(self.others):
            self._add_others(history)
        self.allowed_step = sum(source.step for source in self.sources)
        if len(joined := assessor.joined_units(island, history)):
            power = np.clip(assessor.most_power(joined, history), 0, grid.unlimited)
            self.others, self.others_power = np.append(self.others, joined), np.append(self.others_power, power)
            self.allowed_step += float(grid.units.max_step[joined].sum())
        self.least_power = complex(self.demand[:, is_inside[assessor.network.vertex_of_place]].sum())

    def _add_others(self, history: History) -> None:
        units, own = self.assessor.grid.units, self.others
        # Load that comes on with a unit's own bus is there before the unit is, so the unit counts from the next period.
        live_from = history.since[units.node[own]] + (units.cranking_periods[own] == 0)
        start = np.maximum(live_from, units.available_from[own])
        periods_on = np.where(
            units.periods_on_at_start[own] > 0, units.periods_on_at_start[own] + self.period, self.period + 1 - start
        )
        is_running = periods_on > units.cranking_periods[own]
        self.others_power = np.maximum(self.assessor.most_power(own, history), 0) * is_running
        self.demand = self.demand.copy()
        cranking = units.cranking[own] * ((periods_on > 0) & ~is_running)
        np.add.at(self.demand[0], self.assessor.network.unit_place[own], cranking)

    def assessment(self) -> Assessment:
        capacity = sum(source.p_max for source in self.sources) + float(self.others_power.sum())
        room, step = capacity - self.least_power.real, self.allowed_step
        optional = self._optional_load()
        wanted = float(optional.real.sum())
        fits = min(
            _AFTER_LOSSES * capacity - self.least_power.real, step * self.periods_running - self.least_power.real
        )
        added = min(wanted, max(fits, 0.0))
        verdict, flow, value = self._serving(optional, added)
        if verdict is Verdict.OVERLOADED and added:
            low, high, (verdict, flow, value) = 0.0, added, self._serving(optional, 0.0)
            for _ in range(_BISECTIONS if verdict is not Verdict.OVERLOADED else 0):
                trial = self._serving(optional, middle := (low + high) / 2)
                if trial[0] is Verdict.OVERLOADED:
                    high = middle
                else:
                    low, (verdict, flow, value) = middle, trial
            added = low
        if added and verdict in (Verdict.HOLDS, Verdict.UNDERLOADED) and (optional * self.is_new).any():
            # The new part's charging is there before its optional load is picked up.
            bare = self._serving(optional * ~self.is_new, 0.0 if self.assessor.is_cautious else added)[0]
            verdict = bare if bare is Verdict.FAILS else verdict
        if self.step > step * (1 + _TOLERANCE):
            verdict = Verdict.OVERLOADED
        room_now = min(room, step - self.step)
        if has_help := bool(self.others_power.any()):  # but the source alone takes each step, from its least output
            room_now = min(room_now, sum(_AFTER_LOSSES * source.p_max - source.p_min for source in self.sources))
        return Assessment(self.island, verdict, flow, value, room_now, max(room - added, 0.0), has_help, self.assessor)

    def _optional_load(self) -> Array:
        if not self.assessor.has_optional_load:
            return np.zeros(0, complex)
        loads = self.assessor.grid.loads
        demand = loads.demand[self.period]
        return demand * (1 - loads.least_share) * self.cold_factor * (self.is_served & (demand.real > 0))

    def _serving(self, optional: Array, added: float) -> tuple[Verdict, IslandFlow, float]:
        demand, value, power = self.demand, self.least_value, self.least_power
        if added:
            loads, order = self.assessor.grid.loads, self.assessor.by_weight
            share, sizes = np.zeros(len(loads)), optional.real[order]
            share[order] = ((added - np.cumsum(sizes)) / np.maximum(sizes, 1e-30) + 1).clip(0, 1) * (sizes > 0)
            demand, power = demand + self.assessor.at_nodes(optional * share), power + (optional * share).sum()
            value += float((loads.value[self.period] * (1 - loads.least_share) * share).sum())
        if not (available := float(self.others_power.sum())):
            return *self._judged(demand), value
        source = self.sources[0]
        needed, most = power.real - _AFTER_LOSSES * source.p_max, power.real - max(source.p_min, 0)
        for given in dict.fromkeys(np.clip([needed, (needed + most) / 2, most], 0, available).tolist()):
            verdict, flow = self._judged(self._less_others(demand, given / available, power))
            if verdict is not Verdict.OVERLOADED:
                break
        return verdict, flow, value

    def _less_others(self, demand: Array, part: float, load: complex) -> Array:
        """Those that are free to give Q do so as the load takes it."""
        units, own, demand = self.assessor.grid.units, self.others, demand.copy()
        active = self.others_power * part
        like_the_load = np.clip(active * load.imag / max(load.real, 1e-30), units.q_min[own], units.q_max[own])
        reactive = np.where(np.isnan(units.q_per_p[own]), like_the_load, active * units.q_per_p[own])
        np.subtract.at(demand[0], self.assessor.network.unit_place[own], active + 1j * reactive)
        return demand

    def _judged(self, demand: Array) -> tuple[Verdict, IslandFlow]:
        assessor, vertex = self.assessor, self.island.tree.vertex
        flow = self.island.solve(demand)
        if flow.failed or flow.loading.max() > 1 + _TOLERANCE or (flow.voltage < assessor.v_min[vertex]).any():
            return Verdict.OVERLOADED, flow
        if flow.given is not None and self._overloads_a_phase(flow):
            return Verdict.OVERLOADED, flow
        verdict = Verdict.FAILS if (flow.highest > assessor.v_max[vertex]).any() else Verdict.HOLDS
        for source, power in zip(self.sources, flow.power[self.island.roots].tolist(), strict=True):
            rounding = _TOLERANCE * abs(power)
            if max(power.real - source.p_max, power.imag - source.q_max, abs(power) - source.s_max) > rounding:
                return Verdict.OVERLOADED, flow
            if max(min(source.p_min, 0) - power.real, min(source.q_min, 0) - power.imag) > rounding:
                verdict = Verdict.FAILS
            elif max(source.p_min - power.real, source.q_min - power.imag) > rounding and verdict is Verdict.HOLDS:
                verdict = Verdict.UNDERLOADED
        return verdict, flow

    def _overloads_a_phase(self, flow: IslandFlow) -> bool:
        assert flow.given is not None and flow.unbalance is not None
        if (flow.unbalance > self.assessor.max_unbalance[self.island.tree.vertex] + _TOLERANCE).any():
            return True
        return any(
            sign * (PARTS[name](power) - limit) > _TOLERANCE * (1 + abs(power))
            for source, on_phases in zip(self.sources, flow.given.tolist(), strict=True)
            for name, sign, limit in source.per_phase
            for power in on_phases
        )


def _first_alike(grid: Grid, every_period: bool) -> list[int]:
    """For each period: the first one in which every island would fare the same."""
    first = [0, 1]
    for period in grid.periods[1:]:
        is_same = (
            not every_period
            and (grid.loads.demand[period] == grid.loads.demand[period - 1]).all()
            and (grid.units.p_max[period] == grid.units.p_max[period - 1]).all()
            and not (grid.units.available_from == period).any()
        )
        first.append(first[-1] if is_same else period)
    return first


@compiled
def _headroom(parent: Array, by_rating: Array, above_v_min: Array, drop: Array, spare: float) -> Array:
    """More load at a position lowers the voltage of all that shares a part of its way."""
    lowest = above_v_min.copy()
    for position in range(len(parent) - 1, -1, -1):
        if parent[position] >= 0:
            lowest[parent[position]] = min(lowest[parent[position]], lowest[position])
    headroom, drop_so_far = np.full(len(parent), spare), np.zeros(len(parent))
    for position, above in enumerate(parent):
        if above >= 0:
            drop_so_far[position] = drop_so_far[above] + drop[position]
            by_voltage = lowest[position] / drop_so_far[position] if drop_so_far[position] > 0 else np.inf
            headroom[position] = max(min(headroom[above], by_rating[position], by_voltage), 0.0)
    return headroom
