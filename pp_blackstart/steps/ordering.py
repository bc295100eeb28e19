"""An order of the rows in which the state after each keeps every limit."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..core.graphs import components
from ..core.grid import Array
from ..stages.states import Stages
from .attempts import Attempts, needs_a_live_bus
from .dispatching import load_steps, setpoint_steps
from .joining import dead_transfer, shared_steps
from .simulator import Switchboard
from .step import DoneStep, Finding, Step, Steps
from .switching import switching_work
from .synchronising import Meeting

_PARTS_IN_THE_DARK = (1.0, 0.5, 0.25)  # of a pickup: the whole saves a row, but may be too much at once


class Obstacle(NamedTuple):
    """Why an island's rows have no order. With no `step`, its state breaks a limit as soon as the period begins."""

    period: int
    holder: int
    step: Step | None
    findings: list[Finding]


@dataclass
class StepOrder:
    steps: list[DoneStep] = field(default_factory=list)
    obstacles: list[Obstacle] = field(default_factory=list)
    shared: list[int] = field(default_factory=list)  # the positions of the steps that joined units must take together


def find_order(stages: Stages, checks: bool = True, may_share: bool = False) -> StepOrder:
    """Where there is an obstacle, the rest of that island's rows follow as they come.

    With `may_share`, joined units may take a load step together that is too much for the one that holds the voltage.
    """
    board, order = Switchboard(stages), StepOrder()
    for period in range(len(stages.slack)):
        board.begin(period)
        _PeriodOrder(board, order, checks and period > 0, may_share).run()
    return order


def excuse_what_has_moved(board: Switchboard) -> None:
    """No row is to blame for what a profile does between two periods, or for the state that new damage leaves."""
    case, period = board.case, board.period
    demand, p_max = case.grid.loads.demand, case.grid.units.p_max
    has_moved = (demand[period] != demand[period - 1]).any() or (p_max[period] != p_max[period - 1]).any()
    if has_moved or (case.resumed and period == 1):
        while findings := board.broken(board.islands):
            board.limits.excuse(findings)


class _PeriodOrder:
    def __init__(self, board: Switchboard, order: StepOrder, checks: bool, may_share: bool) -> None:
        self.board, self.order, self.checks, self.may_share = board, order, checks, may_share
        self.stages, self.period = board.stages, board.period
        self.group, self.work = self._groups(), switching_work(self.stages, self.period)
        self.waiting = self._rows_by_group()
        self.has_seen_the_stage = False
        self.attempts = Attempts(board, order.steps)

    def run(self) -> None:
        """Island by island."""
        if self.checks and (self.waiting or self.work.first or self.work.last):
            excuse_what_has_moved(self.board)
            self._mend_what_cooling_has_broken()
        self._do_unchecked(self.work.first)
        for group in list(self.waiting):
            self._order(self.waiting[group])
            self.board.forget()
        self._do_unchecked(self.work.last)

    def _rows_by_group(self) -> dict[int, list[Steps]]:
        """Load is shed before anything else, and picked up last. That order changes only where a limit asks for it."""
        stages, period, work = self.stages, self.period, self.work
        with_a_closing = {step.opens for steps in work.closings for step in steps[:-1]}
        sheddings = (step for step in work.openings if step.opens not in with_a_closing)
        before = (*load_steps(stages, period, "shed"), *sheddings, *work.in_the_dark)
        after = (*setpoint_steps(stages, period), *zip(load_steps(stages, period, "pick up")))
        by_group: dict[int, list[Steps]] = defaultdict(list)
        for steps in (*zip(before), *work.closings, *after):
            by_group[int(self.group[steps[-1].point])].append(steps)
        is_counted = stages.case.grid.switchgear is not None
        return dict(by_group if is_counted else sorted(by_group.items()))

    def _groups(self) -> Array:
        """Per point. Islands that hand load to each other are one group."""
        before, after = self.stages.island[max(self.period - 1, 0)], self.stages.island[self.period]
        moves = (before >= 0) & (after >= 0)
        group = components(len(self.stages.case.grid.units) + 1, before[moves], after[moves])
        return group[np.where(after >= 0, after, before)]

    def _mend_what_cooling_has_broken(self) -> None:
        """The end of a cold load's surplus may leave a source too little. Only the very first row can mend that."""
        board = self.board
        if not board.loads.is_cold.any() or not board.broken(board.islands):
            return
        self._excuse_the_stage()
        broken = {key: findings for key in board.islands if (findings := board.broken([key]))}
        for key, findings in broken.items():
            group = int(self.group[key])
            waiting = self.waiting.get(group, [])
            in_it: list[Steps] = [steps for steps in waiting if len(steps) == 1 and board.fed_by[steps[0].point] == key]
            if len(broken) == 1 and (first := next(filter(self.attempts.take, in_it), None)):
                waiting.remove(first)
            elif len(broken) > 1 or not self._go_part_of_the_way(waiting, in_it):
                self.order.obstacles.append(Obstacle(self.period, int(board.holder_at[key]), None, findings))
                board.limits.excuse(findings)
            self.waiting = {group: waiting, **self.waiting}

    def _order(self, waiting: list[Steps]) -> None:
        """Again and again through the rows that wait, taking each that holds. Empties `waiting`."""
        while waiting and self.checks:
            n_waiting = len(waiting)
            waiting[:] = [steps for steps in waiting if not self.attempts.take(steps)]
            if len(waiting) < n_waiting:
                continue
            if not self.has_seen_the_stage:
                self._excuse_the_stage()
            elif not (
                self._go_part_of_the_way(waiting, waiting)
                or self._open_an_old_way_early(waiting)
                or any(self._close_onto_load(steps, waiting) for steps in waiting)
                or any(self._take_over_dead(steps, waiting) for steps in waiting)
                or self._let_juniors_join_first()
                or any(self._share(steps, waiting) for steps in waiting)
            ):
                self.order.obstacles += self._obstacles(waiting)
                break
        self._force(waiting)

    def _let_juniors_join_first(self) -> bool:
        could_not, self.attempts.joins_outwards = self.attempts.joins_outwards, False
        return could_not and self.stages.case.grid.joining is not None

    def _take_over_dead(self, steps: Steps, waiting: list[Steps]) -> bool:
        """Changes `waiting`."""
        meeting = Meeting.of(self.board, steps[-1]) if steps[-1].action == "synchronise" else None
        if not (
            meeting
            and meeting.is_by_lasting_ways
            and (instead := dead_transfer(meeting))
            and self.attempts.take(instead)
        ):
            return False
        waiting.remove(steps)
        return True

    def _share(self, steps: Steps, waiting: list[Steps]) -> bool:
        """A load step that joined units take together, judged after their setpoints. Changes `waiting`."""
        board, step = self.board, steps[-1]
        if not self.may_share or step.action not in ("pick up", "close", "energise"):
            return False
        for starts, setpoints in shared_steps(board, step.point, waiting):
            mark = board.mark()
            started, findings = self.attempts.carried_out(starts)
            loaded, arrived = (self.attempts.carried_out(part, checks=False)[0] or [] for part in (steps, setpoints))
            is_a_load_step = loaded and loaded[-1].restored > 0 and not board.inrush_of(loaded[-1])
            if started is not None and is_a_load_step and not (findings or board.broken(board.islands)):
                self.order.shared.append(len(self.order.steps) + len(started) + len(loaded) - 1)
                self.order.steps += started + loaded + arrived
                is_started = {start.unit for start in starts}
                waiting.remove(steps)
                waiting[:] = [(replace(one[0], action="set"),) if one[0].unit in is_started else one for one in waiting]
                return True
            board.take_back(mark)
        return False

    def _go_part_of_the_way(self, waiting: list[Steps], among: list[Steps]) -> bool:
        """One setpoint or divisible load moves as far as it can. Changes `waiting`."""
        singles = [steps[0] for steps in among if len(steps) == 1]
        loads, output = self.board.loads, self.board.output
        setpoints = [step for step in singles if step.unit >= 0 and not np.isnan(step.output)]
        setpoints.sort(key=lambda step: -abs(step.output - output[step.unit]))
        divisible = [step for step in singles if step.load >= 0 and not loads.discrete[step.load]]
        divisible.sort(
            key=lambda step: -abs(loads.demand[self.period, step.load]) * abs(step.share - self.board.share[step.load])
        )
        for step in (*setpoints, *divisible):
            if self.attempts.is_ready(step) and self.attempts.take_as_far_as_it_holds(step):
                if step.action == "start":
                    waiting[waiting.index((step,))] = (replace(step, action="set"),)
                return True
        return False

    def _open_an_old_way_early(self, waiting: list[Steps]) -> bool:
        """Where two feeders swap load, one part has to wait in the dark."""
        openings = (step for steps in waiting for step in steps[:-1] if step.opens and self.board.closed[step.opens[0]])
        return any(self.attempts.take((step,)) for step in openings)

    def _close_onto_load(self, steps: Steps, waiting: list[Steps]) -> bool:
        """A line whose charging is too much by itself may hold with load connected behind it. Changes `waiting`."""
        behind, is_whole = self._pickups_behind(steps, waiting), self.board.loads.discrete
        for part, count in itertools.product(_PARTS_IN_THE_DARK, range(1, len(behind) + 1)):
            pickups = [
                one if part == 1 or is_whole[one.load] else self.attempts.part_of(one, part) for one in behind[:count]
            ]
            if self.attempts.take(steps, in_the_dark=tuple(pickups)):
                done = {steps, *((one,) for one in pickups)}
                waiting[:] = [other for other in waiting if other not in done]
                return True
        return False

    def _pickups_behind(self, steps: Steps, waiting: list[Steps]) -> list[Step]:
        """Those that wait at the buses which these steps would energise."""
        board, mark, was_dark = self.board, self.board.mark(), self.board.fed_by < 0
        self.attempts.carried_out(steps, checks=False)
        comes_alive = was_dark & (board.fed_by >= 0)
        board.take_back(mark)
        return [step for step, *_ in waiting if step.action == "pick up" and comes_alive[step.point]]

    def _excuse_the_stage(self) -> None:
        """What the stage itself breaks, no order can keep."""
        board, mark, self.has_seen_the_stage = self.board, self.board.mark(), True
        for steps in (tuple(self.work.first), *itertools.chain(*self.waiting.values()), tuple(self.work.last)):
            self.attempts.carried_out(steps, checks=False)
        while findings := board.broken(board.islands):
            board.limits.excuse(findings)
        board.take_back(mark)

    def _obstacles(self, waiting: list[Steps]) -> list[Obstacle]:
        """All switching that is blocked. If there is none, the largest whole load, or else any row."""
        blocked, loads = [], self.board.loads
        for steps in waiting:
            mark = self.board.mark()
            done, findings = self.attempts.carried_out(steps)
            self.board.take_back(mark)
            if done and findings:
                blocked.append((steps[-1], Obstacle(self.period, done[-1].holder, steps[-1], findings)))
        if switching := [one for step, one in blocked if step.load < 0 and np.isnan(step.output)]:
            return switching
        whole_size = np.append(np.abs(loads.demand[self.period]) * loads.surge * loads.discrete, 0)
        step = waiting[0][-1]
        any_row = step, Obstacle(self.period, int(self.stages.island[self.period, step.point]), step, [])
        return [max(blocked, key=lambda pair: whole_size[pair[0].load], default=any_row)[1]]

    def _force(self, waiting: list[Steps]) -> None:
        """Each from a live bus, if that can be. Empties `waiting`."""
        is_stuck = False
        while waiting:
            left = []
            for steps in waiting:
                if is_stuck or not needs_a_live_bus(steps[-1]) or self.board.is_live(steps[-1].point):
                    self.order.steps += self.attempts.carried_out(steps, checks=False)[0] or []
                else:
                    left.append(steps)
            is_stuck, waiting[:] = len(left) == len(waiting), left

    def _do_unchecked(self, steps: list[Step]) -> None:
        self.order.steps += [self.board.carry_out(step)[0] for step in steps]
