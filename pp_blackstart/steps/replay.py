"""The replay of a switching list from the start state: every rule, and a power flow after every step.

It gives the stages that the list really reaches, and all that the list breaks on the way there. The verdict on a plan
and the audit of a given list are both made this way, so neither takes anything on trust from a planner.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..network.limits import Violation
from ..network.operations import Operation, PickUp, Set, ShareLoad, is_a_new_setpoint
from ..stages.states import Stages
from .ordering import StepOrder
from .rules import RuleCheck
from .simulator import Simulator, Step
from .spreading import SlackChanges
from .synchronising import Synchronisation


class Replayed(NamedTuple):
    stages: Stages
    steps: list[Step]
    violations: list[Violation]  # of the rules, and of the limits with the step after which each is first broken
    lasting: set[tuple[object, ...]]  # the period and the key of those limits that are still broken when it ends
    shared: Sequence[int]  # the positions of the load steps that joined units must take together


def replay_plan(planned: Stages, order: StepOrder, known_to_hold: set[int]) -> Replayed:
    """Replay the list that was made for these stages."""
    case = planned.case
    # New damage may leave an island with more load than it can carry. Then it sheds some at once, or is lost.
    is_lost = np.append(SlackChanges(planned, 1).is_lost, False)[planned.island[0, case.load_rows.bus]]
    given_up = is_lost | (planned.dispatch.share[1] < planned.dispatch.share[0])
    simulator = Simulator(case, planned.ever_on, known_to_hold)
    replay = Replay(simulator, checks=case.options.ac != "off", given_up=given_up)
    for step, following in pairwise([*order.steps, None]):
        assert step is not None
        next_row = following.operation if following and following.period == step.period else None
        replay.go_to(step.period)
        replay.carry_out(step.operation, next_row.unit if is_a_new_setpoint(next_row) else -1)
    replayed = replay.finish()
    # Only the planner knows which island a step in the dark prepares.
    steps = [
        step._replace(slack=as_planned.slack) if step.slack < 0 else step
        for step, as_planned in zip(replayed.steps, order.steps, strict=True)
    ]
    return replayed._replace(steps=steps, shared=order.shared)


class Replay:
    """Takes a list row by row. What is stuck or damaged is refused. All else is carried out, whether right or wrong.

    Without `checks`, no power flow is solved.
    """

    def __init__(self, simulator: Simulator, checks: bool = True, given_up: Array | bool = False) -> None:
        self.simulator, self.rules, self.checks = simulator, RuleCheck(simulator, given_up), checks
        self._steps: list[Step] = []
        self._found: list[Violation] = []
        self._lasting: set[tuple[object, ...]] = set()
        self._shared: list[int] = []
        self._needed_in_the_dark: set[int] = set()  # the pickups without which their bus could not be energised
        self._in_the_dark: dict[int, Operation] = {}  # by the position of a pickup: the operation that takes it back
        self._unchecked: set[int] = set()  # the islands that have changed since they were last solved
        self._is_sharing = False

    def go_to(self, period: int) -> None:
        while self.simulator.period < period:
            self._end_period()
            self.simulator.next_period()
            self._in_the_dark = {}

    def carry_out(self, operation: Operation, set_next: int = -1) -> None:
        """`set_next` is the unit that the next row of the period sets, if any. Two rows may be one step."""
        simulator, checks = self.simulator, self.checks and self.simulator.period > 0
        if checks and not (self._steps and self._steps[-1].period == simulator.period):
            simulator.excuse_what_has_moved()
            self._unchecked = set(simulator.topology.islands)
        operation, before = self.rules.admit(operation), simulator.now
        if isinstance(operation, PickUp) and not simulator.topology.is_live(operation.point):
            self._in_the_dark[len(self._steps)] = replace(operation, share=simulator.state.share[operation.load])
        if synchronisation := Synchronisation.of(simulator, operation, follower=set_next):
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
            self._check(
                step, set_next, is_half_done=synchronisation is not None and set_next == synchronisation.follower
            )
        if self._in_the_dark and self.checks:
            self._judge_pickups_in_the_dark(change.islands)
        self._steps.append(step)

    def finish(self) -> Replayed:
        self.go_to(self.simulator.case.grid.n_periods)
        self._end_period()
        needed = self._needed_in_the_dark
        of_rules = [one for one in self.rules.violations if not (one.quantity == "dead bus" and one.position in needed)]
        stages = replace(self.simulator.stages(), budget_used=self.rules.budget_used)
        return Replayed(stages, self._steps, of_rules + self._found, self._lasting, self._shared)

    def _end_period(self) -> None:
        self.rules.end_period()
        period = self.simulator.period
        if self._found and self._found[-1].period == period:
            self._lasting |= {(period, *one.key) for one in self.simulator.violations(strictly=True)}

    def _check(self, step: Step, set_next: int, is_half_done: bool) -> None:
        """Note each limit that is broken after a step, once in a period."""
        simulator, operation = self.simulator, step.operation
        self._note(simulator.inrush_of(step), step.slack)
        if not (self._is_shared_with(set_next, step) or is_half_done):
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

    def _is_shared_with(self, set_next: int, step: Step) -> bool:
        """Say whether this load step is too much for the slack alone, and the next row sets a unit joined to it."""
        simulator = self.simulator
        may_share = simulator.case.rules.may_join_islands and set_next >= 0 and step.slack >= 0
        may_share = may_share and not simulator.state.holds_voltage[set_next]
        is_joined = may_share and set_next in simulator.black_start_units(step.slack)
        unchecked = self._unchecked & simulator.topology.islands.keys()
        if begins := bool(is_joined and step.restored > 0 and simulator.violations(unchecked)):
            self._shared.append(len(self._steps))
        self._is_sharing = begins or (is_joined and self._is_sharing)
        return self._is_sharing

    def _judge_pickups_in_the_dark(self, islands: set[int]) -> None:
        """A load may be connected to a dead bus if energising that bus without it would break a limit."""
        simulator, waiting, after = self.simulator, self._in_the_dark, self.simulator.now
        came_on = {at: waiting.pop(at) for at in list(waiting) if simulator.topology.is_live(waiting[at].point)}
        for taking_back in reversed(came_on.values()):
            simulator.carry_out(taking_back)
        if came_on and simulator.violations(islands):
            self._needed_in_the_dark.update(came_on)
        simulator.now = after
