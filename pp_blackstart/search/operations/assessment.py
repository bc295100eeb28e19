"""Assessing an island that the search has formed: whether it holds in AC in some period, and what it is worth.

Where all loads come with their buses and one unit feeds them, the assessment is exact. Else the island's dispatch is a
guess, which the dispatch model later replaces.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, pooled, total_at
from ...core.grid import MAY_MESH, Grid
from ...forests.joining import units_that_may_run
from ...forests.slacks import slack_units
from ...network.flow import Flow
from ...network.limits import Limits
from ...network.network import Network
from ...network.power_flow import solve
from ...network.state import State
from ...network.topology import Island
from ...runtime.jit import compiled
from .verdicts import TOLERANCE, Verdict, pooled_by_node, verdict_on

_AFTER_LOSSES = 0.97  # of a source's power: about what is left for the loads
_BISECTIONS = 5  # finds the optional load that fits to within 1/32, which is enough to rank islands
_POWER_FACTOR = 0.95  # of the load that an island may yet take, for estimates


class History(NamedTuple):
    """What the earlier periods of a plan mean for this one."""

    period: int
    since: Array  # [node]: the period from which it has been live
    energy_used: Array  # [unit], in pu times periods
    committed: Array  # [node], bool: its black-start units run


class Sources(NamedTuple):
    """What the black-start units of each node can do together in one period. Each of them stands for all."""

    limits: Limits
    max_step: Array  # [unit], pu
    slack_p_max: Array  # [unit], pu: of the one that holds the voltage, which alone takes each load step


@dataclass(frozen=True, eq=False)
class Assessment:
    island: Island
    verdict: Verdict
    flow: Flow
    value: float
    room: float  # the most load that its units could take on top of that which must be on, in this period
    spare: float  # what they could take on top of all that it serves, in the end
    has_help: bool  # from other generation, or from more units on the slack's bus
    assessor: "Assessor"

    @property
    def is_safe(self) -> bool:
        return self.verdict in (Verdict.HOLDS, Verdict.UNDERLOADED)

    @cached_property
    def headroom(self) -> Array:
        """Estimate how much more load each position of the island's tree could take."""
        tree, flow, assessor = self.island.tree, self.flow, self.assessor
        side_by_side = 1 + tree.is_cut_end.any() * assessor.may_mesh[tree.edge]
        by_rating = np.maximum(1 - flow.loading, 1e-9) * assessor.rating[tree.edge] * side_by_side * _POWER_FACTOR
        pieces = assessor.network.by_direction
        z = pieces.z[pieces.along(tree)]
        drop = (z.real + z.imag * np.tan(np.arccos(_POWER_FACTOR))) / side_by_side
        above_v_min = flow.lowest - (assessor.limits.v_min[tree.vertex] - TOLERANCE.voltage)
        return _headroom(tree.parent, by_rating, above_v_min, drop, self.spare)


class Assessor:
    """Assesses islands, and remembers what it has found, since the search meets each of them many times.

    If it `is_cautious`, it counts neither on other generation or on a second unit at the slack's bus, nor on optional
    load to absorb the charging of a part.
    """

    def __init__(self, grid: Grid, is_cautious: bool) -> None:
        assert grid.switchgear is not None
        nodes, loads, units = grid.nodes, grid.loads, grid.units
        self.is_cautious = is_cautious
        model = grid.phases.detail.model if grid.phases and grid.phases.detail else None
        self.grid, self.network = grid, Network.of_grid(grid, model)
        self.limits = Limits.of(nodes.v_min, nodes.v_max, len(grid.links), units, model, TOLERANCE)
        self.slack_at, forming = np.full(len(nodes), -1), np.flatnonzero(units.forms)[::-1]
        self.slack_at[units.node[forming]] = forming  # the first black-start unit of a node stands for them all
        is_available = np.arange(grid.n_periods + 1)[:, None] >= units.available_from
        self._is_slack = slack_units(units, is_available, by_seniority=grid.joining is not None)
        self.rating = np.append(grid.links.may_carry, np.inf)
        self.may_mesh = np.append(grid.switchgear.wiring.rank <= MAY_MESH, False)
        is_fixed = units.is_fixed
        self.others = np.flatnonzero(~units.forms & ~is_fixed & ((not is_cautious) | (units.periods_on_at_start > 0)))
        self.least_state = State.all_off(len(grid.links), len(loads), len(units))._replace(
            least_share=loads.least_share,
            running=is_fixed,
            output=units.output_at_start * is_fixed,
            voltage_setpoint=units.setpoint,
        )
        self.capacity = total_at(units.node, np.where(units.forms, np.maximum(units.capacity, 0), 0), len(nodes))
        self.by_weight = np.argsort(-loads.weight, kind="stable")
        self.has_optional_load = bool(((loads.least_share < 1) & (loads.demand.real > 0)).any())
        self.remembers = bool(
            grid.has_surges or np.isfinite(units.max_step).any() or len(self.others) or self.has_optional_load
        )
        self.stores = np.flatnonzero(np.isfinite(units.energy_out))
        self.alike = _first_alike(grid, every_period=self.remembers or bool(len(self.stores)))
        self._known: dict[tuple[object, ...], Assessment] = {}
        self._sources: dict[tuple[int, bytes], Sources] = {}

    def island(self, closed: Array, source: int, setpoint: Array) -> Island:
        """Trace the island of a source. `setpoint` is the voltage that a running source holds at each node, or NaN."""
        return Island(self.network.tracer.trace(closed, source, ~np.isnan(setpoint)), self.slack_at, setpoint)

    def islands(self, closed: Array, setpoint: Array) -> list[Island]:
        trees = self.network.tracer.trace_all(closed, ~np.isnan(setpoint))
        return [Island(tree, self.slack_at, setpoint) for tree in trees]

    def key(self, island: Island, history: History) -> tuple[object, ...]:
        """Return a key that is the same for islands and histories with the same assessment."""
        tree = island.tree
        past = history.since[tree.vertex].tobytes() if self.remembers else None
        energy = history.energy_used[self.stores].round(9).tobytes() if len(self.stores) else None
        joined = self.joined_units(island, history).tobytes() if self.grid.joining else None
        return int(tree.vertex[0]), hash(tree.edge.tobytes()), self.alike[history.period], hash(past), energy, joined

    def joined_units(self, island: Island, history: History) -> Array:
        """List the black-start units that run in an island away from its source."""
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

    def assess_to_the_end(self, island: Island, history: History) -> Assessment:
        """Assess an island that is also to get through the highest and the lowest demand that are still to come."""
        now, loads, units = self.assess(island, history), self.grid.loads, self.grid.units
        if not now.is_safe or history.period == self.grid.n_periods:
            return now
        is_inside, later = np.zeros(len(self.grid.nodes), dtype=bool), slice(history.period + 1, None)
        is_inside[island.points] = True
        others = self.others[is_inside[units.node[self.others]]]
        demand = loads.demand[later].real @ (loads.least_share * is_inside[loads.node])
        uncovered = demand - np.minimum(units.p_max[later, others], self.grid.unlimited).sum(axis=1)
        lasting = np.zeros(len(units))
        lasting[self.stores] = self.most_power(self.stores, history)
        for ahead in (1 + int(uncovered.argmax()), 1 + int(demand.argmin())):
            then = history._replace(period=history.period + ahead, energy_used=history.energy_used + ahead * lasting)
            if (verdict := self.assess(island, then).verdict) is not Verdict.HOLDS:
                return replace(now, verdict=verdict)
        return now

    @property
    def n_assessed(self) -> int:
        return len(self._known)

    def forget(self) -> None:
        """Frees the assessments at once. They refer back to it, so they would else wait for the garbage collector."""
        self._known.clear()

    def sources(self, history: History) -> Sources:
        key = history.period, history.energy_used[self.stores].tobytes()
        if key not in self._sources:
            units = self.grid.units
            takes_part = units.forms & (units.available_from <= history.period)
            is_slack = self._is_slack[history.period]
            if self.is_cautious:
                takes_part &= is_slack | (units.periods_on_at_start > 0)
            limits = self.limits.in_period(history.period)._replace(
                p_max=self.most_power(np.arange(len(units)), history)
            )
            max_step = pooled(units.node, np.where(takes_part, units.max_step, 0.0))
            slack_p_max = pooled(units.node, np.where(is_slack, limits.p_max, 0.0))
            self._sources[key] = Sources(pooled_by_node(limits, units, takes_part), max_step, slack_p_max)
        return self._sources[key]

    def first_step(self, source: int, history: History) -> float:
        """Return the most load that a source can start onto."""
        sources, unit = self.sources(history), self.slack_at[source]
        return float(min(sources.slack_p_max[unit], sources.max_step[unit]))

    def energy_taken(self, one: Assessment, history: History) -> Array:
        """Return what each storage gives in this period. One that is no slack is taken to give evenly."""
        units, tree, taken = self.grid.units, one.island.tree, np.zeros(len(self.grid.units))
        for source, given in zip(one.island.sources, one.flow.output.real.tolist(), strict=True):
            sharing = units.forms & (units.node == source) & (units.available_from <= history.period)
            taken += units.parts_by_capacity(sharing, 0 * units.node) * given
        others = self.others[np.isin(units.node[self.others], tree.vertex)]
        others = np.append(others, self.joined_units(one.island, history))
        taken[others] = np.maximum(self.most_power(others, history), 0)
        return np.where(np.isfinite(units.energy_out), taken, 0)

    def most_power(self, own: Array, history: History) -> Array:
        """Return the most active power that these units can give, if a battery is to last to the end."""
        units, periods_left = self.grid.units, self.grid.n_periods + 1 - history.period
        lasting = (units.energy_out[own] - history.energy_used[own]) / periods_left
        return np.minimum(np.minimum(units.p_max[history.period, own], units.s_max[own]), lasting)


class _Guess:
    """A dispatch of one island by merit order: the weightiest optional load first, and other generation as needed."""

    def __init__(self, assessor: Assessor, island: Island, history: History) -> None:
        self.assessor, self.island, self.period = assessor, island, history.period
        grid, loads, tree = assessor.grid, assessor.grid.loads, island.tree
        self.limits, max_step, slack_p_max = assessor.sources(history)
        self.slack_p_max = sum(slack_p_max[island.slacks].tolist())
        self.p_min, self.p_max = self.limits.p_min[island.slacks].tolist(), self.limits.p_max[island.slacks].tolist()
        is_inside = np.zeros(len(grid.nodes), dtype=bool)
        is_inside[tree.vertex] = True
        self.is_served, age = is_inside[loads.node], self.period - history.since[loads.node]
        self.is_new, self.step = age == 0, 0.0
        self.state = self._state_of_the_island()
        self.cold_factor: Array | float = 1.0
        if assessor.remembers:
            was_cold_at_first = loads.warm_share[self.period] < loads.least_share
            is_cold = np.where(age == self.period, was_cold_at_first, age < loads.cold_periods)
            self.state, self.cold_factor = (
                self.state._replace(warm_share=1.0 - is_cold),
                np.where(is_cold, loads.surge, 1),
            )
            at_pickup = np.maximum(loads.demand[self.period].real, 0) * loads.least_share * loads.surge
            self.step = float(at_pickup[self.is_served & self.is_new].sum())
        self.periods_running = self.period + 1 - int(history.since[tree.vertex[0]])
        self.least_value = float((loads.value[self.period] * loads.least_share)[self.is_served].sum())
        self.others, self.others_power = assessor.others[is_inside[grid.units.node[assessor.others]]], np.zeros(0)
        if len(self.others):
            self._add_others(history)
        self.allowed_step = sum(max_step[island.slacks].tolist())
        if len(joined := assessor.joined_units(island, history)):
            power = np.clip(assessor.most_power(joined, history), 0, grid.unlimited)
            self.others, self.others_power = np.append(self.others, joined), np.append(self.others_power, power)
            self.allowed_step += float(grid.units.max_step[joined].sum())
        self.least_power = complex(assessor.network.demand_at(self.state, island.points).sum())

    def _state_of_the_island(self) -> State:
        """Return the state in which this island alone is on, with only the load that cannot be left off."""
        state, tree = self.assessor.least_state, self.island.tree
        closed, holds_voltage = np.zeros(len(state.closed) + 1, dtype=bool), state.holds_voltage.copy()
        closed[tree.edge], holds_voltage[self.island.slacks] = True, True
        return state._replace(period=self.period, closed=closed[:-1], holds_voltage=holds_voltage)

    def _add_others(self, history: History) -> None:
        """Work out what the other generation can give, and let those that still crank draw their power."""
        units, own = self.assessor.grid.units, self.others
        # Load that comes on with a unit's own bus is there before the unit is, so the unit counts from the next period.
        live_from = history.since[units.node[own]] + (units.cranking_periods[own] == 0)
        start = np.maximum(live_from, units.available_from[own])
        periods_on = np.where(
            units.periods_on_at_start[own] > 0, units.periods_on_at_start[own] + self.period, self.period + 1 - start
        )
        is_running = periods_on > units.cranking_periods[own]
        self.others_power = (
            np.clip(self.assessor.most_power(own, history), 0, self.assessor.grid.unlimited) * is_running
        )
        output = self.state.output.copy()
        output[own] -= units.cranking[own] * ((periods_on > 0) & ~is_running)
        self.state = self.state._replace(output=output)

    def assessment(self) -> Assessment:
        capacity = sum(self.p_max) + float(self.others_power.sum())
        room, step = capacity - self.least_power.real, self.allowed_step
        optional = self._optional_load()
        wanted = float(optional.real.sum())
        fits = min(_AFTER_LOSSES * capacity, step * self.periods_running) - self.least_power.real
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
        if self.step > step * (1 + TOLERANCE.relative):
            verdict = Verdict.OVERLOADED
        room_now = min(room, step - self.step)
        if has_help := bool(self.others_power.any() or self.slack_p_max < sum(self.p_max)):
            # The slack alone takes each step, from its least output.
            after_losses = _AFTER_LOSSES if self.others_power.any() else 1.0
            room_now = min(room_now, after_losses * self.slack_p_max - sum(self.p_min))
        return Assessment(self.island, verdict, flow, value, room_now, max(room - added, 0.0), has_help, self.assessor)

    def _optional_load(self) -> Array:
        """Return the power that each of the island's loads could take on top of its least share."""
        if not self.assessor.has_optional_load:
            return np.zeros(0, complex)
        loads = self.assessor.grid.loads
        demand = loads.demand[self.period]
        return demand * (1 - loads.least_share) * self.cold_factor * (self.is_served & (demand.real > 0))

    def _serving(self, optional: Array, added: float) -> tuple[Verdict, Flow, float]:
        """Judge the island with `added` active power of the `optional` load. Also return its flow and its value."""
        state, value, power = self.state, self.least_value, self.least_power
        if added:
            loads, order = self.assessor.grid.loads, self.assessor.by_weight
            part, sizes = np.zeros(len(loads)), optional.real[order]
            part[order] = ((added - np.cumsum(sizes)) / np.maximum(sizes, 1e-30) + 1).clip(0, 1) * (sizes > 0)
            state = state._replace(share=loads.least_share + (1 - loads.least_share) * part)
            power += (optional * part).sum()
            value += float((loads.value[self.period] * (1 - loads.least_share) * part).sum())
        if not (available := float(self.others_power.sum())):
            return *self._judged(state), value
        needed, most = power.real - _AFTER_LOSSES * self.p_max[0], power.real - max(self.p_min[0], 0)
        for given in dict.fromkeys(np.clip([needed, (needed + most) / 2, most], 0, available).tolist()):
            verdict, flow = self._judged(self._with_others_giving(state, given / available, power))
            if verdict is not Verdict.OVERLOADED:
                break
        return verdict, flow, value

    def _with_others_giving(self, state: State, part: float, load: complex) -> State:
        """Set the other generation to a part of what it can give. Where Q is free, it has the load's power factor."""
        units, own, output = self.assessor.grid.units, self.others, state.output.copy()
        active = self.others_power * part
        like_the_load = np.clip(active * load.imag / max(load.real, 1e-30), units.q_min[own], units.q_max[own])
        output[own] += active + 1j * np.where(np.isnan(units.q_per_p[own]), like_the_load, active * units.q_per_p[own])
        return state._replace(output=output)

    def _judged(self, state: State) -> tuple[Verdict, Flow]:
        flow = solve(self.assessor.network, state, self.island)
        return verdict_on(self.limits, flow), flow


def _first_alike(grid: Grid, every_period: bool) -> list[int]:
    """Return for each period the first one in which every island would fare the same."""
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
