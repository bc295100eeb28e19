"""Trying operations on the simulator, whole or in part. Which to try is for `ordering` to say."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from ..network.limits import Violation
from ..network.operations import LoadOperation, Open, Operation, Set, Stop, Synchronise, TakeOver, is_a_new_setpoint
from ..stages.states import Stages
from .joining import hand_overs, without_synchronising
from .memory import Step
from .simulator import Simulator
from .synchronising import Synchronisation

_SAME_OUTPUT = 1e-9
_BISECTIONS = 7  # finds how far a setpoint or a load can go to within 1 % of the way
_LEAST_PART = 0.04  # of the way. Steps that are smaller than this would fill the list without getting anywhere

_Divisible = TypeVar("_Divisible", bound=Set | LoadOperation)


class Attempt(NamedTuple):
    steps: list[Step]  # up to the first that breaks a limit
    violations: list[Violation]
    was_ready: bool = True  # False if the precondition of an operation did not hold yet

    @property
    def holds(self) -> bool:
        return self.was_ready and not self.violations


class Attempts:
    """Tries operations in the simulator's period. Those that are taken are passed to `add_to_list`."""

    def __init__(self, simulator: Simulator, planned: Stages, add_to_list: Callable[[list[Step]], None]) -> None:
        self.simulator, self.planned, self.add_to_list, self.period = simulator, planned, add_to_list, simulator.period
        self.joins_outwards = True  # from the unit that is to hold the voltage, so that a dead transfer takes the least

    def take(self, move: Sequence[Operation], in_the_dark: Sequence[Operation] = ()) -> bool:
        """List a move if it holds, after the pickups that are made `in_the_dark` for it. Else take it all back."""
        before = self.simulator.now
        prepared, attempt = self.force(in_the_dark), self.attempt(move)
        if attempt.holds:
            self.add_to_list(prepared + attempt.steps)
        else:
            self.simulator.now = before
        return attempt.holds

    def force(self, move: Sequence[Operation]) -> list[Step]:
        """Carry a move out with no regard to preconditions or limits."""
        return self.attempt(move, checks=False).steps

    def attempt(self, move: Sequence[Operation], checks: bool = True) -> Attempt:
        """Carry a move out until an operation is not ready or breaks a limit. Nothing is listed or taken back."""
        simulator = self.simulator
        steps: list[Step] = []
        for operation in move:
            if self._is_done(operation):
                continue
            if checks and not self.is_ready(operation):
                return Attempt([], [], was_ready=False)
            if synchronisation := Synchronisation.of(simulator, operation):
                both = self._synchronise(synchronisation, checks)
                return both._replace(steps=steps + both.steps)
            step, change = simulator.carry_out(without_synchronising(operation))
            if step.slack < 0 <= operation.point:  # a step in the dark goes with the island that it prepares
                step = step._replace(slack=int(self.planned.island[self.period, operation.point]))
            steps.append(step)
            if checks and (violations := simulator.inrush_of(step) or simulator.violations(change.islands)):
                return Attempt(steps, violations)
        return Attempt(steps, [])

    def is_ready(self, operation: Operation) -> bool:
        """Say whether an operation's precondition holds, and whether it is the time for it."""
        simulator = self.simulator
        if not operation.is_ready(simulator.topology):
            return False
        if isinstance(operation, Synchronise | TakeOver):
            sides = Synchronisation.of(simulator, operation)
            if sides is None or (self.joins_outwards and not self.planned.slack[self.period, sides.leader]):
                return False
            has_the_means = isinstance(operation, TakeOver) or simulator.case.rules.can_synchronise[operation.pieces[0]]
            return has_the_means and self.is_for_good(sides)
        # A slack takes no setpoint until its island has been joined to another.
        return not (is_a_new_setpoint(operation) and simulator.state.holds_voltage[operation.unit])

    def is_for_good(self, synchronisation: Synchronisation) -> bool:
        """Say whether both sides are fed as they will be. Else a later opening would part them again."""
        return synchronisation.is_fed_through(self.planned.piece_closed[self.period])

    def take_as_far_as_it_holds(self, operation: Set | LoadOperation) -> bool:
        """Find by bisection how far a setpoint or a load can move towards its aim, and list that."""
        simulator, low, high = self.simulator, 0.0, 1 - _LEAST_PART
        furthest = None
        for _ in range(_BISECTIONS):
            before, part = simulator.now, self.part_of(operation, middle := (low + high) / 2)
            violations = self.attempt([part]).violations
            simulator.now = before
            if isinstance(part, Set) and simulator.limits.broken_by_setpoint(part.unit, part.output):
                low = middle  # it is still below the unit's own least output
            elif not violations:
                low = furthest = middle
            elif {one.key for one in violations} <= {one.key for one in simulator.violations()}:
                low = middle  # the state before it breaks the same limits, so it has not gone far enough
            else:
                high = middle
        return furthest is not None and furthest >= _LEAST_PART and self.take([self.part_of(operation, furthest)])

    def part_of(self, operation: _Divisible, part: float) -> _Divisible:
        """Return the operation that goes only this part of the way."""
        state = self.simulator.state
        if isinstance(operation, LoadOperation):
            now = max(state.share[operation.load], state.least_share[operation.load])
            return replace(operation, share=now + part * (operation.share - now))
        assert isinstance(operation, Set)
        is_cranking = state.output[operation.unit].real < min(self.planned.case.grid.units.p_min[operation.unit], 0)
        start = 0j if is_cranking else state.output[operation.unit]
        return replace(operation, output=complex(start + part * (operation.output - start)))

    def _is_done(self, operation: Operation) -> bool:
        """Say whether another move has needed the same operation, and has carried it out already."""
        state = self.simulator.state
        if isinstance(operation, Open):
            return bool(operation.pieces) and not any(state.closed[piece] for piece in operation.pieces)
        if isinstance(operation, Stop):
            return not state.running[operation.unit]
        if not is_a_new_setpoint(operation) or state.holds_voltage[operation.unit]:
            return False
        return not state.running[operation.unit] or abs(operation.output - state.output[operation.unit]) < _SAME_OUTPUT

    def _synchronise(self, synchronisation: Synchronisation, checks: bool) -> Attempt:
        """Carry it out with the row of the unit that gives up the voltage. Only the state after both counts."""
        simulator, choices = self.simulator, hand_overs(synchronisation, self.planned)
        too_far_apart = synchronisation.violations() if checks else []
        closed = simulator.carry_out(synchronisation.as_listed())[0]._replace(slack=synchronisation.leader)
        if too_far_apart:
            return Attempt([closed], too_far_apart)
        joined = simulator.now
        for hand_over in choices:
            simulator.now = joined
            handed_over, change = simulator.carry_out(hand_over)
            if not (violations := simulator.violations(change.islands) if checks else []):
                break
        return Attempt([closed, handed_over], violations)
