"""A quasi-static simulation of switching: it applies operations one by one, and solves the power flow when asked.

The search for an order and the replay of a finished list both work on a `Simulator`.

A load's *least share* is its `min_share`: the part that has no switch of its own, and so comes on with its bus. Under
`lines_per_period` and `switches_per_period`, the list still has a later row that picks the load up. Until that row the
load is *waiting*. An operator cannot know whether it is on by then, so the state must keep the limits in both cases.

A violation is *excused* if no row is to blame for it. It then counts only where it gets worse, until the period ends.
"""

from collections.abc import Iterable

import numpy as np

from ..adapter.case import Case
from ..core.arrays import Array, total_at
from ..core.injections import with_surplus
from ..network.flow import Flow
from ..network.limits import RELATIVE_TOLERANCE, Violation
from ..network.operations import BlackStart, LoadOperation, Operation, Start, Stop, SwitchOperation
from ..network.power_flow import fingerprint, solve
from ..network.state import State
from ..network.topology import Change, Island, Topology, retrace, trace
from ..stages.opendss_solver import OpendssSolver
from ..stages.states import Stages
from .limits import StepLimits
from .memory import Memory, Snapshot, Step, Transition


class Simulator:
    """It holds the state of the network `now`. To take operations back, set that to what it was before them.

    `ever_on` marks the pieces that the list is expected to use, so that OpenDSS builds its circuits only once.
    For a list that names no load, `loads_come_unlisted` brings each load on in full with its bus.
    """

    def __init__(
        self, case: Case, ever_on: Array, memory: Memory | None = None, loads_come_unlisted: bool = False
    ) -> None:
        self.case, self.network, self.loads, start = case, case.network, case.grid.loads, case.start_state
        if loads_come_unlisted:
            start = start._replace(least_share=np.ones(len(self.loads)))
        if case.phases and case.options.ac != "off":
            self.network = case.network.solved_by(OpendssSolver(case, ever_on))
        self.now = Snapshot(start, trace(self.network, start))
        self.limits = StepLimits(case, 0, np.zeros(len(start.running), dtype=bool))
        self._memory = memory or Memory()
        self._ends: list[Snapshot] = []  # of the periods before this one
        self._active_demand = np.zeros(len(self.loads))  # [load], pu, of this period
        self._limits_key = 0  # it tells this period's limits from others in the memory
        has_own_row = not (case.rules.loads_come_with_buses or loads_come_unlisted)
        self._waits_for_its_row = has_own_row and bool(start.least_share.any())
        self._transformers = np.flatnonzero(case.circuit.pieces.transformer)
        self._transformer_heads = set(self.network.wiring.head[self._transformers].tolist())
        self._has_star_point = case.circuit.pieces.table[self._transformers] == "trafo3w"

    @property
    def state(self) -> State:
        return self.now.state

    @property
    def topology(self) -> Topology:
        return self.now.topology

    @property
    def period(self) -> int:
        return self.now.state.period

    def stages(self) -> Stages:
        """Return the states at the ends of the periods so far, with this one as it stands."""
        ends = *self._ends, self.now
        return Stages(self.case, [one.state for one in ends], [one.topology for one in ends])

    def next_period(self) -> None:
        """Let the time go on: the demand moves, the surplus of cold loads ends, and repairs are finished."""
        before, topology = self.state, self.topology
        state = before._replace(period=before.period + 1, warm_share=self._warm_share_after_this_period())
        self._ends.append(self.now)
        if not np.array_equal(self.network.conducting(state), topology.conducts):
            topology = trace(self.network, state)
        self.now = Snapshot(state, topology)
        self._active_demand = np.maximum(self.loads.demand[state.period].real, 0)
        has_run = before.running & topology.live[self.network.unit_point]
        is_starting = self.case.grid.units.forms & ~has_run  # that is, if it runs at all in this period
        self.limits = StepLimits(self.case, state.period, is_starting)
        self._limits_key = hash((state.period, is_starting.tobytes()))
        self._share_the_load()

    def carry_out(self, operation: Operation) -> tuple[Step, Change]:
        """Apply an operation, whether it is allowed or not."""
        if not (transition := self._memory.recall(self.state, operation)):
            self._memory.note(transition := self._simulate(operation))
        self.now = transition.after
        return transition.step, transition.change

    def _simulate(self, operation: Operation) -> Transition:
        before, point = self.now, operation.point
        state = operation.apply(before.state)
        if switched := self._points_switched(operation, state):
            topology, change = retrace(self.network, state, before.topology, switched)
            self.now = Snapshot(state, topology)
            restored, energised, load_step = self._size_of_switching(before, change, switched)
        else:
            topology, self.now = before.topology, Snapshot(state, before.topology)
            change = Change({int(topology.fed_by[point])} if topology.is_live(point) else set())
            restored, load_step = self._size_of_setting(operation, before.state) if change.islands else (0.0, 0.0)
            energised = 0.0
        self._share_the_load()
        slack = topology.slack_of(point) if topology.is_live(point) else before.topology.slack_of(point)
        from_point = point if isinstance(operation, BlackStart) else self.bus_that_feeds(point, before.topology)
        load_step = max(load_step, 0.0)
        units = tuple(self.black_start_units(slack).tolist()) if slack >= 0 and (energised or load_step) else ()
        step = Step(state.period, operation, from_point, slack, restored, energised, load_step, units)
        return Transition(before.state, self.now, step, change)

    # The power flow, and the limits

    def flow_at(self, point: int) -> Flow:
        """Solve the island of a live point."""
        return solve(self.network, self.state, self.topology.island_of(point))

    def violations(self, islands: Iterable[int] | None = None, strictly: bool = False) -> list[Violation]:
        """List the limits that some islands break, or that all do. With `strictly`, nothing is excused."""
        found, topology, holding = [], self.topology, self.now.holding
        for key in topology.islands if islands is None else islands:
            if (self._limits_key, key) in holding:
                continue
            own = self._violations_of(topology.islands[key], self.state, strictly)
            if not own and self._has_waiting_load(key):
                own = self._violations_of(topology.islands[key], self._without_waiting_load(self.state), strictly)
            if not own and not self.limits.has_excuses:
                holding.add((self._limits_key, key))
            found += own
        return found

    def inrush_of(self, step: Step) -> list[Violation]:
        """Hold the transformers that a step energises against what the units of its island allow."""
        if not step.energised or not step.units:
            return []
        allowed = float(self.case.grid.units.max_energise[list(step.units)].sum())
        is_too_much = step.energised > allowed * (1 + RELATIVE_TOLERANCE)
        return [Violation("unit", "energise", step.slack, step.energised, allowed)] if is_too_much else []

    def excuse_what_is_broken(self) -> None:
        """Excuse all that is broken now. A second pass finds what only the state without its waiting loads breaks."""
        while violations := self.violations():
            self.limits.excuse(violations)

    def excuse_what_has_moved(self) -> None:
        """No row is to blame for what a profile does between two periods, or for the state that new damage leaves."""
        demand, p_max, period = self.loads.demand, self.case.grid.units.p_max, self.period
        has_moved = (demand[period] != demand[period - 1]).any() or (p_max[period] != p_max[period - 1]).any()
        if has_moved or (self.case.resumed and period == 1):
            self.excuse_what_is_broken()

    def _violations_of(self, island: Island, state: State, strictly: bool) -> list[Violation]:
        key = hash((self._limits_key, fingerprint(self.network, state, island)))
        if key in self._memory.known_to_hold:
            return []
        found = self.limits.broken_by(solve(self.network, state, island), strictly)
        if not found and not self.limits.has_excuses:
            self._memory.known_to_hold.add(key)
        return found

    def _has_waiting_load(self, island: int) -> bool:
        if not self._waits_for_its_row:
            return False
        waits = self.state.share < self.state.least_share
        return bool((self.topology.fed_by[self.network.load_point[waits]] == island).any())

    def _without_waiting_load(self, state: State) -> State:
        return state._replace(least_share=np.zeros(len(state.share)))

    # Who is where

    def black_start_units(self, slack: int) -> Array:
        """List the black-start units that run in the island of this slack."""
        island = self.topology.fed_by[self.network.unit_point]
        return (self.state.running & (island == island[slack]) & self.case.grid.units.starts_itself).nonzero()[0]

    def is_producing(self, unit: int) -> bool:
        """Say whether a unit runs on a live bus, and has done its cranking."""
        ends = *self._ends, self.now
        started = np.array([one.state.running & one.topology.live[self.network.unit_point] for one in ends])
        return bool(self.case.grid.units.running(started)[-1, unit])

    def bus_that_feeds(self, point: int, topology: Topology) -> int:
        """Return the point itself if it is a bus, or else the nearest bus on its way to the slack. -1 if it is dead."""
        n_buses = self.case.circuit.n_buses
        if not topology.is_live(point):
            return -1
        if point < n_buses:
            return point
        island = topology.island_of(point)
        position = island.position_of(point)
        while island.tree.vertex[position] >= n_buses:
            position = island.tree.parent[position]
        return int(island.tree.vertex[position])

    # What an operation does

    def _points_switched(self, operation: Operation, after: State) -> list[int]:
        """List the points at which an operation changes the topology."""
        if isinstance(operation, SwitchOperation):
            wiring = self.network.wiring
            return [int(end[piece]) for piece in operation.pieces for end in (wiring.tail, wiring.head)]
        return [] if after.holds_voltage is self.state.holds_voltage else [operation.point]

    def _size_of_switching(self, before: Snapshot, change: Change, switched: list[int]) -> tuple[float, float, float]:
        """Return the load that is restored, the rating of the transformers that come on, and the load step."""
        restored = self._served_at(change.came_on) - self._served_at(change.went_off)
        load_step = float(self.network.demand_at(self.state, change.came_on).sum().real)
        if self._transformer_heads.isdisjoint([*switched, *change.came_on.tolist()]):
            return restored, 0.0, load_step
        came_on = self._transformers[self._transformers_on(self.topology) > self._transformers_on(before.topology)]
        return restored, sum(self.case.circuit.pieces.transformer[came_on].tolist(), 0.0), load_step

    def _size_of_setting(self, operation: Operation, before: State) -> tuple[float, float]:
        """Return the load that is restored and the load step, for a load or a unit on a live bus."""
        state = self.state
        if isinstance(operation, Start | Stop):  # a new setpoint is ramped, and so is no load step
            return 0.0, float((before.output[operation.unit] - state.output[operation.unit]).real)
        if not isinstance(operation, LoadOperation):
            return 0.0, 0.0
        load, demand = operation.load, float(self.loads.demand[state.period, operation.load].real) * (state.period > 0)
        least, warm = float(state.least_share[load]), state.warm_share[load]
        changes = [(max(before.share[load], least), max(operation.share, least))]  # from one share to the next
        if self._waits_for_its_row:  # then the least share may have been off until now, and this row restores it
            changes.insert(0, (before.share[load], operation.share))
        restored = max(demand, 0.0) * float(changes[0][1] - changes[0][0])
        drawn = [[with_surplus(share, warm, self.loads.surge[load]) for share in change] for change in changes]
        return restored, max(demand * float(new - old) for old, new in drawn)

    def _served_at(self, points: Array) -> float:
        """Return the active power that the list has restored at these points."""
        state, served = self.state, 0.0
        for load in self.network.loads_at(points):
            share = state.share[load] if self._waits_for_its_row else max(state.share[load], state.least_share[load])
            served += self._active_demand[load] * share
        return float(served)

    def _transformers_on(self, topology: Topology) -> Array:
        """A three-winding transformer is on if its star point is live, by whichever winding."""
        own = self._transformers
        return (topology.fed_by[self.network.wiring.head[own]] >= 0) & (topology.conducts[own] | self._has_star_point)

    def _share_the_load(self) -> None:
        """Give each unit that has no setpoint its part of its island's load, in proportion to its capacity."""
        state, fed_by, network = self.state, self.topology.fed_by, self.network
        if not np.count_nonzero(state.shares_load):
            return
        island, demand = fed_by[network.unit_point], self.loads.demand[state.period] * (state.period > 0)
        # The sums have one more place, at the end, for what is dead.
        load = total_at(fed_by[network.load_point], state.connected_share * demand, network.n_points + 1)
        load -= total_at(island, state.output * ~state.shares_load, network.n_points + 1)
        part = self.case.grid.units.parts_by_capacity(state.holds_voltage | state.shares_load, island)
        output = np.where(state.shares_load, part * load[island] * (island >= 0), state.output)
        self.now = Snapshot(state._replace(output=output), self.topology)

    def _warm_share_after_this_period(self) -> Array:
        if not self.loads.is_cold.any():
            return self.state.warm_share
        served = np.zeros(self.loads.warm_share.shape)
        served[: self.period + 1] = self.stages().dispatch.share
        return self.loads.warm(served)[self.period + 1]
