"""Finding an order of each period's operations in which the state after every one keeps all limits.

The method is greedy. It goes through the operations that wait again and again, and takes each that holds. When none
does, it tries the remedies of `_PeriodOrder._order` in turn, such as moving a setpoint only a part of the way.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graphs import components
from ..network.limits import Violation
from ..network.operations import Close, LoadOperation, Open, Operation, PickUp, Set, Shed, Start, Synchronise
from ..stages.states import Stages
from .attempts import Attempts
from .dispatching import Move, load_operations, setpoint_moves
from .joining import as_setpoint, dead_transfer, shared_steps
from .memory import Memory, Step
from .simulator import Simulator
from .switching import switching_work
from .synchronising import Synchronisation

_PARTS_IN_THE_DARK = (1.0, 0.5, 0.25)  # of a pickup: the whole saves a row, but may be too much at once


class BlockedOperation(NamedTuple):
    """Why the operations of an island have no order that holds."""

    period: int
    slack: int
    operation: Operation | None  # None if the island breaks a limit as soon as the period begins
    violations: list[Violation]


@dataclass
class StepOrder:
    steps: list[Step] = field(default_factory=list)
    blocked: list[BlockedOperation] = field(default_factory=list)
    shared: list[int] = field(default_factory=list)  # the positions of the steps that joined units must take together


def find_order(
    planned: Stages, memory: Memory, follower: Callable[[StepOrder], None], checks: bool = True, may_share: bool = False
) -> StepOrder:
    """Make the switching list for these stages. After a blocked operation, the rest of its island follows unchecked.

    The `follower` is shown the list as it grows. With `may_share`, joined units may take a load step together that is
    too much for their slack alone.
    """
    simulator, order = Simulator(planned.case, planned.ever_on, memory), StepOrder()

    def add(steps: list[Step]) -> None:
        order.steps += steps
        follower(order)

    for period in range(len(planned.states)):
        if period:
            simulator.next_period()
        _PeriodOrder(Attempts(simulator, planned, add), order, checks and period > 0, may_share).run()
    return order


class _PeriodOrder:
    """Orders one period. Its methods that take a list of `waiting` moves remove from it what they have listed."""

    def __init__(self, attempts: Attempts, order: StepOrder, checks: bool, may_share: bool) -> None:
        self.attempts, self.simulator, self.planned = attempts, attempts.simulator, attempts.planned
        self.order, self.checks, self.may_share = order, checks, may_share
        self.period, self.loads = self.simulator.period, self.planned.case.grid.loads
        self.group, self.work = self._groups(), switching_work(self.planned, self.period)
        self.waiting = self._moves_by_group()
        self.has_seen_the_stage = False

    def run(self) -> None:
        if self.checks and (self.waiting or self.work.first or self.work.last):
            self.simulator.excuse_what_has_moved()
            self._mend_what_cooling_has_broken()
        self._do_unchecked(self.work.first)
        for waiting in list(self.waiting.values()):
            self._order(waiting)
        self._do_unchecked(self.work.last)

    def _groups(self) -> Array:
        """Label each point by its island. Islands that hand load to each other are ordered as one group."""
        before, after = self.planned.island[max(self.period - 1, 0)], self.planned.island[self.period]
        moves = (before >= 0) & (after >= 0) & (before != after)
        group = np.arange(len(self.planned.case.grid.units) + 1)
        if moves.any():
            group = components(len(group), before[moves], after[moves])
        return group[np.where(after >= 0, after, before)]

    def _moves_by_group(self) -> dict[int, list[Move]]:
        """Load is shed before anything else, and picked up last. That order changes only where a limit asks for it."""
        planned, period, work = self.planned, self.period, self.work
        with_a_closing = {one.pieces for move in work.closings for one in move if isinstance(one, Open)}
        sheddings = (one for one in work.openings if one.pieces not in with_a_closing)
        before = (*load_operations(planned, period, Shed), *sheddings, *work.in_the_dark)
        after = (*setpoint_moves(planned, period), *zip(load_operations(planned, period, PickUp)))
        by_group: dict[int, list[Move]] = defaultdict(list)
        for move in (*zip(before), *work.closings, *after):
            by_group[int(self.group[move[-1].point])].append(move)
        return dict(sorted(by_group.items()) if work.by_island else by_group)

    def _mend_what_cooling_has_broken(self) -> None:
        """The end of a cold load's surplus may leave a slack too little. Only the very first row can mend that."""
        simulator = self.simulator
        if not self.loads.is_cold.any() or not simulator.violations():
            return
        self._excuse_the_stage()
        broken = {key: violations for key in simulator.topology.islands if (violations := simulator.violations([key]))}
        for key, violations in broken.items():
            group, fed_by = int(self.group[key]), simulator.topology.fed_by
            waiting = self.waiting.get(group, [])
            in_it: list[Move] = [move for move in waiting if len(move) == 1 and fed_by[move[0].point] == key]
            if len(broken) == 1 and (first := next(filter(self.attempts.take, in_it), None)):
                waiting.remove(first)
            elif len(broken) > 1 or not self._go_part_of_the_way(waiting, in_it):
                slack = simulator.topology.slack_of(key)
                self.order.blocked.append(BlockedOperation(self.period, slack, None, violations))
                simulator.limits.excuse(violations)
            self.waiting = {group: waiting, **self.waiting}

    def _order(self, waiting: list[Move]) -> None:
        while waiting and self.checks:
            n_waiting = len(waiting)
            waiting[:] = [move for move in waiting if not self.attempts.take(move)]
            if len(waiting) < n_waiting:
                continue
            if not self.has_seen_the_stage:
                self._excuse_the_stage()
            elif not (
                self._go_part_of_the_way(waiting, waiting)
                or self._open_an_old_way_early(waiting)
                or any(self._close_onto_load(move, waiting) for move in waiting)
                or any(self._take_over_dead(move, waiting) for move in waiting)
                or self._let_juniors_join_first()
                or any(self._share(move, waiting) for move in waiting)
            ):
                self.order.blocked += self._blocked(waiting)
                break
        self._force(waiting)

    def _excuse_the_stage(self) -> None:
        """What the stage itself breaks, no order can keep."""
        before, self.has_seen_the_stage = self.simulator.now, True
        for move in (self.work.first, *itertools.chain(*self.waiting.values()), self.work.last):
            self.attempts.force(move)
        self.simulator.excuse_what_is_broken()
        self.simulator.now = before

    # The remedies

    def _go_part_of_the_way(self, waiting: list[Move], among: list[Move]) -> bool:
        """Move one setpoint or one divisible load as far as it can go, the one with the longest way first."""
        singles, state = [move[0] for move in among if len(move) == 1], self.simulator.state
        setpoints = [one for one in singles if isinstance(one, Set)]
        setpoints.sort(key=lambda one: -abs(one.output - state.output[one.unit]))
        divisible = [one for one in singles if isinstance(one, LoadOperation) and not self.loads.discrete[one.load]]
        demand = self.loads.demand[self.period]
        divisible.sort(key=lambda one: -abs(demand[one.load]) * abs(one.share - state.share[one.load]))
        candidates: list[Set | LoadOperation] = [*setpoints, *divisible]
        for one in candidates:
            if self.attempts.is_ready(one) and self.attempts.take_as_far_as_it_holds(one):
                if isinstance(one, Start):
                    waiting[waiting.index((one,))] = (as_setpoint(one, one.output),)
                return True
        return False

    def _open_an_old_way_early(self, waiting: list[Move]) -> bool:
        """Where two feeders swap load, one part has to wait in the dark."""
        closed = self.simulator.state.closed
        openings = (one for move in waiting for one in move[:-1] if isinstance(one, Open) and one.pieces)
        return any(self.attempts.take([one]) for one in openings if closed[one.pieces[0]])

    def _close_onto_load(self, move: Move, waiting: list[Move]) -> bool:
        """A line whose charging is too much by itself may hold with load connected behind it."""
        behind, is_whole = self._pickups_behind(move, waiting), self.loads.discrete
        for part, count in itertools.product(_PARTS_IN_THE_DARK, range(1, len(behind) + 1)):
            pickups = [
                one if part == 1 or is_whole[one.load] else self.attempts.part_of(one, part) for one in behind[:count]
            ]
            if self.attempts.take(move, in_the_dark=pickups):
                done = {move, *zip(pickups)}
                waiting[:] = [other for other in waiting if other not in done]
                return True
        return False

    def _pickups_behind(self, move: Move, waiting: list[Move]) -> list[PickUp]:
        """List the pickups that wait at the buses which this move would energise."""
        before = self.simulator.now
        self.attempts.force(move)
        comes_alive = self.simulator.topology.live & ~before.topology.live
        self.simulator.now = before
        return [one for one, *_ in waiting if isinstance(one, PickUp) and comes_alive[one.point]]

    def _take_over_dead(self, move: Move, waiting: list[Move]) -> bool:
        """Where two islands cannot be synchronised, stop the units of one, and energise it from the other."""
        sides = Synchronisation.of(self.simulator, move[-1])
        instead = dead_transfer(sides, self.planned) if sides and self.attempts.is_for_good(sides) else ()
        if not (instead and self.attempts.take(instead)):
            return False
        waiting.remove(move)
        return True

    def _let_juniors_join_first(self) -> bool:
        could_not, self.attempts.joins_outwards = self.attempts.joins_outwards, False
        return could_not and self.planned.case.rules.may_join_islands

    def _share(self, move: Move, waiting: list[Move]) -> bool:
        """Let joined units take a load step together. It is judged after their setpoints have followed."""
        simulator, last = self.simulator, move[-1]
        if not self.may_share or not isinstance(last, PickUp | Close) or isinstance(last, Synchronise):
            return False
        for starts, setpoints in shared_steps(simulator, last.point, waiting):
            before = simulator.now
            started = self.attempts.attempt(starts)
            loaded, arrived = self.attempts.force(move), self.attempts.force(setpoints)
            is_a_load_step = loaded and loaded[-1].restored > 0 and not simulator.inrush_of(loaded[-1])
            if started.holds and is_a_load_step and not simulator.violations():
                self.order.shared.append(len(self.order.steps) + len(started.steps) + len(loaded) - 1)
                self.attempts.add_to_list(started.steps + loaded + arrived)
                waiting.remove(move)
                for place, (one, *_) in enumerate(waiting):
                    if isinstance(one, Start) and any(one.unit == start.unit for start in starts):
                        waiting[place] = (as_setpoint(one, one.output),)
                return True
            simulator.now = before
        return False

    # When no remedy helps

    def _blocked(self, waiting: list[Move]) -> list[BlockedOperation]:
        """List all switching that is blocked. If there is none, name the largest whole load, or else any row."""
        blocked, before = [], self.simulator.now
        for move in waiting:
            steps, violations, _ = self.attempts.attempt(move)
            self.simulator.now = before
            if violations:
                blocked.append(BlockedOperation(self.period, steps[-1].slack, move[-1], violations))
        if switching := [one for one in blocked if not isinstance(one.operation, Set | LoadOperation)]:
            return switching
        whole_size = np.abs(self.loads.demand[self.period]) * self.loads.surge * self.loads.discrete

        def size(one: BlockedOperation) -> float:
            return whole_size[one.operation.load] if isinstance(one.operation, LoadOperation) else 0.0

        first = waiting[0][-1]
        any_row = BlockedOperation(self.period, int(self.planned.island[self.period, first.point]), first, [])
        return [max(blocked, key=size, default=any_row)]

    def _force(self, waiting: list[Move]) -> None:
        """List all that still waits, with each operation from a live bus if that can be."""
        is_stuck = False
        while waiting:
            left = []
            for move in waiting:
                if is_stuck or move[-1].is_ready(self.simulator.topology):
                    self.attempts.add_to_list(self.attempts.force(move))
                else:
                    left.append(move)
            is_stuck, waiting[:] = len(left) == len(waiting), left

    def _do_unchecked(self, operations: list[Operation]) -> None:
        for operation in operations:
            self.attempts.add_to_list([self.simulator.carry_out(operation)[0]])
