"""The state of the net between two rows of a list."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import sub
from typing import Any, NamedTuple

import numpy as np

from ..core.grid import Array, Wiring, total_at
from ..network.by_phase import OwnSolver, PhaseNetwork
from ..network.flow import Island, Network
from ..stages.opendss_solver import OpendssSolver
from ..stages.states import Stages
from ..stages.violations import RELATIVE_TOLERANCE
from .limits import StepLimits
from .step import DoneStep, Finding, Step


class _Switched(NamedTuple):
    islands: set[int]  # that are new
    came_on: Array  # points
    went_off: Array


class Switchboard:
    """It starts as period 0 finds the net. Every step can be taken back, so that an order can be tried."""

    def __init__(self, stages: Stages, loads_come_unlisted: bool = False, closed: Array | None = None) -> None:
        case, grid, pieces = stages.case, stages.case.grid, stages.case.circuit.pieces
        self.stages, self.case, self.loads, self.size = stages, case, grid.loads, len(case.circuit.points)
        wiring = Wiring.of(self.size, pieces.from_point, pieces.to_point, np.zeros(len(pieces)))
        self.load_point, self.unit_point = case.load_rows.bus, case.unit_rows.bus
        self.network = Network(wiring, pieces, self.load_point, self.unit_point)
        if model := case.phases:
            solver = OwnSolver(model) if case.options.ac == "off" else OpendssSolver(stages)
            self.network = PhaseNetwork(wiring, pieces, self.load_point, model, solver, needs_all_phases=False)
        self.least = np.ones(len(grid.loads)) if loads_come_unlisted else grid.loads.min_share
        # Under the other budgets such a load has a row too. Then the state must hold both with and without it.
        self.waits_for_its_row = not (loads_come_unlisted or case.options.loads_come_with_buses) and self.least.any()
        self.closed = _closed_at_first(stages) if closed is None else closed.copy()
        self.share = stages.dispatch.share[0].copy()  # as the rows have set it
        follows = stages.dispatch.started[0] & ~stages.slack[0] & case.resumed
        self.output = np.where(follows, stages.dispatch.output[0], 0)
        self.is_running = stages.dispatch.started[0] & case.resumed
        self._transformers = own = np.flatnonzero(pieces.transformer)
        self._ratings, self._far_ends = pieces.transformer[own], pieces.to_point[own]
        self._has_star_point = pieces.table[own] == "trafo3w"
        self.setpoint, self.holder_at = np.full(self.size, np.nan), np.full(self.size, -1)
        for unit in np.flatnonzero(stages.slack[0] & case.resumed).tolist():
            self.setpoint[self.unit_point[unit]], self.holder_at[self.unit_point[unit]] = stages.setpoint[unit], unit
        self.islands: dict[int, Island] = {}  # by the point of its first source
        self.fed_by, self._is_source = np.full(self.size, -1), self.holder_at >= 0
        self._journal: list[Callable[[], object]] = []
        self._trace(np.flatnonzero(self._is_source).tolist(), set())
        self._warm_by_period = grid.loads.warm(stages.dispatch.share)

    def begin(self, period: int) -> None:
        """The demand moves, and the surplus of cold loads ends."""
        loads, points = self.loads, self.case.circuit.points
        self.period, self.limits, self._journal = period, StepLimits(self.stages, period), []
        self._power, self._warm = loads.zip_parts(loads.demand[period] * (period > 0)), self._warm_by_period[period]
        self._asked = np.maximum(loads.demand[period].real, 0) * (period > 0)
        self._demand = []  # with the least shares, and then without those that wait for their row
        for share in (np.maximum(self.share, self.least), self.share)[: 1 + self.waits_for_its_row]:
            drawn = self._power * self._drawn(share, slice(None))
            self._demand.append(self.network.demand_of(drawn, self.output, points.fixed, points.shunt))
        self._served = total_at(self.load_point, self._asked * self._listed(self.share, slice(None)), self.size)

    def is_live(self, point: int) -> bool:
        return bool(self.fed_by[point] >= 0)

    def carry_out(self, step: Step) -> tuple[DoneStep, set[int]]:
        """With the islands that it has changed."""
        from_point, holder_before = self.bus_that_feeds(step.point), self.holder(step.point)
        changed, holds = {int(self.fed_by[step.point])} if step.point >= 0 else set(), step.takes_the_voltage
        restored, load_step = self._dispatch(step) if step.load >= 0 or step.unit >= 0 else (0.0, 0.0)
        energised = 0.0
        if step.closes or step.opens or holds or self.holds_the_voltage(step.unit):
            were_on = self._transformers_on()
            changed, came_on, went_off = self._switch(step, holds)
            restored = sum(self._served[came_on].tolist(), 0.0) - sum(self._served[went_off].tolist())
            load_step = self.network.taken_at(self._demand[0], came_on)
            energised = sum((self._ratings[self._transformers_on() > were_on]).tolist(), 0.0)
        holder = self.holder(step.point) if step.point >= 0 and self.is_live(step.point) else holder_before
        from_point = step.point if holds else from_point
        load_step = max(load_step, 0.0)
        units = tuple(self.black_start_units(holder).tolist()) if holder >= 0 and (energised or load_step) else ()
        return DoneStep(self.period, step, from_point, holder, restored, energised, load_step, units), changed - {-1}

    def inrush_of(self, done: DoneStep) -> list[Finding]:
        """The limit on what a step energises, if that is broken."""
        if not done.energised or not done.units:
            return []
        allowed = float(self.case.grid.units.max_energise[list(done.units)].sum())
        is_too_much = done.energised > allowed * (1 + RELATIVE_TOLERANCE)
        return [Finding("unit", "energise", done.holder, done.energised, allowed)] if is_too_much else []

    def holds_the_voltage(self, unit: int) -> bool:
        return unit >= 0 and bool(self.holder_at[self.unit_point[unit]] == unit)

    def black_start_units(self, holder: int) -> Array:
        """Those that run in its island."""
        is_in_its_island = self.fed_by[self.unit_point] == self.fed_by[self.unit_point[holder]]
        return np.flatnonzero(self.is_running & is_in_its_island & self.case.grid.units.starts_itself)

    def voltage_at(self, point: int) -> float:
        island = self.islands[self.fed_by[point]]
        return float(island.solve(self._demand[0]).voltage[np.argmax(island.tree.vertex == point)])

    def power_of_holder(self, unit: int) -> complex:
        island = self.islands[self.fed_by[self.unit_point[unit]]]
        return complex(island.solve(self._demand[0]).power[island.roots[island.sources.index(self.unit_point[unit])]])

    def broken(self, islands: Iterable[int]) -> list[Finding]:
        found = []
        for island in map(self.islands.__getitem__, islands):
            holders = self.holder_at[island.sources].tolist()
            found += self.limits.broken_by(island, island.solve(self._demand[0]), holders)
            if self.waits_for_its_row and not found and self._has_waiting_load(island):
                found += self.limits.broken_by(island, island.solve(self._demand[1]), holders)
        return found

    def mark(self) -> int:
        return len(self._journal)

    def forget(self) -> None:
        """What has been done so far will not be taken back, so the islands that it has replaced can go."""
        self._journal.clear()

    def take_back(self, mark: int) -> None:
        for undo in reversed(self._journal[mark:]):
            undo()
        del self._journal[mark:]

    def _dispatch(self, step: Step) -> tuple[float, float]:
        """Sets a load or a unit. Returns the load that this restores, and its step for the units."""
        place = self.network.load_place[step.load] if step.load >= 0 else self.network.unit_place[step.unit]
        served, drawn = self._served[step.point], self._drawn_at(place)
        if step.load >= 0:
            self._set_share(step.load, step.share)
        else:
            self._set_output(step.unit, 0j if np.isnan(step.output) else step.output, step.action != "stop")
        if not self.is_live(step.point) or step.action == "set":  # a setpoint is ramped
            return 0.0, 0.0
        return self._served[step.point] - served, max(map(sub, self._drawn_at(place), drawn))

    def _drawn_at(self, place: int) -> list[float]:
        return [sum(demand[:, place].tolist()).real for demand in self._demand]

    def _transformers_on(self) -> Array:
        """A trafo3w is on if its star point is live, by whichever winding."""
        own = self._transformers
        return (self.fed_by[self._far_ends] >= 0) & (self.closed[own] | self._has_star_point) if len(own) else own

    def _has_waiting_load(self, island: Island) -> bool:
        return bool((self.fed_by[self.load_point[self.share < self.least]] == island.tree.vertex[0]).any())

    def _drawn(self, share: Array | float, loads: slice | int) -> Array:
        return share + (self.loads.surge[loads] - 1) * np.maximum(share - self._warm[loads], 0)

    def _listed(self, share: Array | float, loads: slice | int) -> Array:
        """The share that the list has restored."""
        return np.maximum(share, self.least[loads] * (not self.waits_for_its_row))

    def _set_share(self, load: int, share: float) -> None:
        old, least, point = self.share[load], self.least[load], self.load_point[load]
        self._journal.append(partial(self._set_share, load, old))
        self.share[load] = share
        for demand, floor in zip(self._demand, (least, 0.0), strict=False):
            more = self._drawn(max(share, floor), load) - self._drawn(max(old, floor), load)
            demand[:, self.network.load_place[load]] += self._power[:, load] * more
        self._served[point] += self._asked[load] * (self._listed(share, load) - self._listed(old, load))

    def _set_output(self, unit: int, output: complex, is_running: bool) -> None:
        self._journal.append(partial(self._set_output, unit, self.output[unit], self.is_running[unit]))
        for demand in self._demand:
            demand[0, self.network.unit_place[unit]] -= output - self.output[unit]
        self.output[unit], self.is_running[unit] = output, is_running

    def _switch(self, step: Step, holds: bool) -> _Switched:
        pieces, switched = self.case.circuit.pieces, [*step.opens, *step.closes]
        points = [*pieces.from_point[switched].tolist(), *pieces.to_point[switched].tolist()]
        self._change(self.closed, switched, [False] * len(step.opens) + [True] * len(step.closes))
        if step.unit >= 0:
            points = [step.point]
            self._change(self.setpoint, points, self.stages.setpoint[step.unit] if holds else np.nan)
            self._change(self.holder_at, points, step.unit if holds else -1)
            self._change(self._is_source, points, holds)
        old = set(self.fed_by[points].tolist()) - {-1}
        sources = [point for key in old for point in self.islands[key].sources]
        return self._trace([*sources, *[step.point] * holds], old)

    def _change(self, values: Array, places: list[int] | Array, new: Any) -> None:
        self._journal.append(partial(values.__setitem__, places, values[places]))
        values[places] = new

    def _trace(self, sources: list[int], old: set[int]) -> _Switched:
        """In place of the `old` islands."""
        self._journal.append(partial(setattr, self, "islands", self.islands))
        self.islands, new, traced = dict(self.islands), set(), set[int]()
        were_live = _points_of([self.islands.pop(key) for key in old])
        for source in sorted(sources):
            if self._is_source[source] and source not in traced:
                tree = self.network.tracer.trace(self.closed, source, self._is_source)
                self.islands[source] = self.network.island_of(tree, self.setpoint)
                traced.update(self.islands[source].sources)
                new.add(source)
        are_live = _points_of([self.islands[key] for key in new])
        came_on = are_live[self.fed_by[are_live] < 0]
        self._change(self.fed_by, were_live, -1)
        for key in new:
            self._change(self.fed_by, self.islands[key].points, key)
        return _Switched(new, came_on, were_live[self.fed_by[were_live] < 0])

    def holder(self, point: int) -> int:
        return int(self.holder_at[self.fed_by[point]]) if point >= 0 and self.is_live(point) else -1

    def bus_that_feeds(self, point: int) -> int:
        if point < 0 or not self.is_live(point):
            return -1
        if point < self.case.circuit.n_buses:
            return point
        tree = self.islands[self.fed_by[point]].tree
        position = int(np.argmax(tree.vertex == point))
        while tree.vertex[position] >= self.case.circuit.n_buses:
            position = tree.parent[position]
        return int(tree.vertex[position])


def _points_of(islands: list[Island]) -> Array:
    if len(islands) == 1:
        return islands[0].points
    return np.concatenate([np.zeros(0, dtype=np.int64), *(island.points for island in islands)])


def _closed_at_first(stages: Stages) -> Array:
    """Before the rows of period 0. Those of a plan that was made again only record what the damage has done."""
    case, circuit = stages.case, stages.case.circuit
    if case.grid.switchgear:
        return case.grid.switchgear.closed.copy()
    if not case.options.real_switches:
        return stages.piece_on[0].copy() if case.resumed else circuit.piece_closed & (circuit.pieces.table == "switch")
    closed = np.ones(len(circuit.pieces), dtype=bool)
    closed[circuit.switch_piece[~(stages.switch_closed[0] if case.resumed else circuit.switch_closed)]] = False
    return closed
