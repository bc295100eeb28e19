"""The replay of a switching list from the start state: every rule, and a power flow after every row.

It gives the stages that the list really reaches, and all that the list breaks on the way there. Those stages get a
check of their own, which also covers a period with no rows. The verdict on a plan and the audit of a given list are
both made this way.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..core.arrays import Array
from ..network.limits import Violation
from ..network.operations import Operation, PickUp, Set, ShareLoad, is_a_new_setpoint
from ..stages.states import Stages
from .memory import Memory, Step
from .ordering import StepOrder
from .rules import RuleCheck
from .simulator import Simulator
from .spreading import SlackChanges
from .synchronising import Synchronisation


class Replayed(NamedTuple):
    stages: Stages
    steps: list[Step]
    violations: list[Violation]  # of the rules, and of the limits with the step after which each is first broken
    lasting: set[tuple[object, ...]]  # (period, *key) of each limit that is still broken at the end of its period
    shared: Sequence[int]  # the positions of the load steps that joined units must take together


class PlanReplay:
    """The replay of the list that is made for some stages.

    It may follow the list while that grows. It then finds most steps in the `memory`, and need not simulate them again.
    """

    def __init__(self, planned: Stages, memory: Memory) -> None:
        self._planned, self._memory, case = planned, memory, planned.case
        # New damage may leave an island with more load than it can carry. Then it sheds some at once, or is lost.
        slack = planned.island[0, case.load_rows.bus]
        is_lost = (slack >= 0) & SlackChanges(planned, period=1).is_lost[slack]
        given_up = is_lost | (planned.dispatch.share[1] < planned.dispatch.share[0])
        self._replay = Replay(Simulator(case, planned.ever_on, memory), case.options.ac != "off", given_up)
        self._done: list[Step] = []

    def follow(self, order: StepOrder) -> None:
        """Replay all but the last row, which may belong with the next. A blocked list is mostly made anew."""
        if not order.blocked:
            self._go_on(order.steps, len(order.steps) - 1)

    def finish(self, order: StepOrder) -> Replayed:
        """Return the replay of this list, whichever it has followed."""
        if order.steps[: len(self._done)] != self._done:
            return PlanReplay(self._planned, self._memory).finish(order)
        self._go_on(order.steps, len(order.steps))
        replayed = self._replay.finish()
        # Only the planner knows which island a step at a dead bus prepares.
        steps = [
            step._replace(slack=as_planned.slack) if step.slack < 0 else step
            for step, as_planned in zip(replayed.steps, order.steps, strict=True)
        ]
        return replayed._replace(steps=steps, shared=sorted({*replayed.shared, *order.shared}))

    def _go_on(self, steps: list[Step], stop: int) -> None:
        for position in range(len(self._done), stop):
            step, *following = steps[position : position + 2]
            next_row = following[0].operation if following and following[0].period == step.period else None
            self._replay.go_to(step.period)
            self._replay.carry_out(step.operation, next_row.unit if is_a_new_setpoint(next_row) else -1)
            self._done.append(step)


class Replay:
    """Takes a list row by row. What is stuck or damaged is refused. All else is carried out, whether right or wrong.

    Without `checks`, no power flow is solved. `given_up` marks the loads that may be dropped in period 1.
    """

    def __init__(self, simulator: Simulator, checks: bool = True, given_up: Array | bool = False) -> None:
        self.simulator, self.rules, self.checks = simulator, RuleCheck(simulator, given_up), checks
        self._steps: list[Step] = []
        self._found: list[Violation] = []
        self._lasting: set[tuple[object, ...]] = set()
        self._shared: list[int] = []
        self._needed_dead_pickups: set[int] = set()  # the positions of those without which their bus would not hold
        self._dead_pickups: dict[int, Operation] = {}  # pickups at a dead bus, by position: what would undo each
        self._unchecked: set[int] = set()  # the islands that have changed since they were last solved
        self._is_sharing = False  # the rows of a load step that joined units take together are still going on

    def go_to(self, period: int) -> None:
        while self.simulator.period < period:
            self._end_period()
            self.simulator.next_period()
            self._dead_pickups = {}

    def carry_out(self, operation: Operation, unit_set_next: int = -1) -> None:
        """Carry out the next row, and note what it breaks.

        `unit_set_next` is the unit to which the row after it gives a setpoint, or -1. The power flow waits for that
        row if the two belong together, as after a synchronisation, or where joined units take a load step together.
        """
        simulator = self.simulator
        checks = self.checks and simulator.period > 0  # period 0 only prepares, and has no limits
        if checks and not (self._steps and self._steps[-1].period == simulator.period):
            simulator.excuse_what_has_moved()
            self._unchecked = set(simulator.topology.islands)
        operation, before = self.rules.admit(operation), simulator.now
        if isinstance(operation, PickUp) and not simulator.topology.is_live(operation.point):
            self._dead_pickups[len(self._steps)] = replace(operation, share=simulator.state.share[operation.load])
        if synchronisation := Synchronisation.of(simulator, operation, follower=unit_set_next):
            self._note(synchronisation.violations() if self.checks else [], synchronisation.leader)
            operation = synchronisation.as_listed()
        step, change = simulator.carry_out(operation)
        self.rules.judge(operation, before, change)
        if isinstance(operation, ShareLoad):  # the list shows the part that the unit has taken
            step = step._replace(operation=Set(**vars(operation), output=simulator.state.output[operation.unit]))
        if synchronisation:
            step = step._replace(slack=synchronisation.leader)
        self._unchecked |= change.islands
        if checks:
            is_half_done = synchronisation is not None and unit_set_next == synchronisation.follower
            self._check(step, unit_set_next, is_half_done)
        if self._dead_pickups and self.checks:
            self._judge_dead_pickups(change.islands)
        self._steps.append(step)

    def finish(self) -> Replayed:
        self.go_to(self.simulator.case.grid.n_periods)
        self._end_period()
        needed = self._needed_dead_pickups
        of_rules = [one for one in self.rules.violations if not (one.quantity == "dead bus" and one.position in needed)]
        stages = replace(self.simulator.stages(), budget_used=self.rules.budget_used)
        return Replayed(stages, self._steps, of_rules + self._found, self._lasting, self._shared)

    def _end_period(self) -> None:
        self.rules.end_period()
        period = self.simulator.period
        if self._found and self._found[-1].period == period:
            self._lasting |= {(period, *one.key) for one in self.simulator.violations(strictly=True)}

    def _check(self, step: Step, unit_set_next: int, is_half_done: bool) -> None:
        """Note each limit that is broken after a step. It is then excused, so that a period lists it only once."""
        simulator, operation = self.simulator, step.operation
        self._note(simulator.inrush_of(step), step.slack)
        if not (self._is_shared_with(unit_set_next, step) or is_half_done):
            for key in self._unchecked & simulator.topology.islands.keys():
                self._note(violations := simulator.violations([key]), simulator.topology.slack_of(key))
                simulator.limits.excuse(violations, for_good=True)
            self._unchecked = set()
        if isinstance(operation, Set) and simulator.is_producing(operation.unit):
            self._note(violations := simulator.limits.broken_by_setpoint(operation.unit, operation.output), step.slack)
            simulator.limits.excuse(violations, for_good=True)

    def _note(self, violations: list[Violation], slack: int) -> None:
        period, position = self.simulator.period, len(self._steps)
        self._found += [one._replace(period=period, slack=slack, position=position) for one in violations]

    def _is_shared_with(self, unit_set_next: int, step: Step) -> bool:
        """Say whether this load step is too much for the slack alone, and the next row sets a unit joined to it."""
        simulator = self.simulator
        may_share = simulator.case.rules.may_join_islands and unit_set_next >= 0 and step.slack >= 0
        may_share = may_share and not simulator.state.holds_voltage[unit_set_next]
        is_joined = may_share and unit_set_next in simulator.black_start_units(step.slack)
        unchecked = self._unchecked & simulator.topology.islands.keys()
        if begins := bool(is_joined and step.restored > 0 and simulator.violations(unchecked)):
            self._shared.append(len(self._steps))
        self._is_sharing = begins or (is_joined and self._is_sharing)
        return self._is_sharing

    def _judge_dead_pickups(self, islands: set[int]) -> None:
        """A load may be connected to a dead bus if energising that bus without it would break a limit."""
        simulator, waiting, after = self.simulator, self._dead_pickups, self.simulator.now
        came_on = {at: waiting.pop(at) for at in list(waiting) if simulator.topology.is_live(waiting[at].point)}
        for taking_back in reversed(came_on.values()):
            simulator.carry_out(taking_back)
        if came_on and simulator.violations(islands):
            self._needed_dead_pickups.update(came_on)
        simulator.now = after
