"""The limits that a list breaks between its stages, and the step at which each is first broken."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.grid import Array
from ..stages.states import Stages
from .ordering import Obstacle, excuse_what_has_moved
from .simulator import Switchboard
from .step import DoneStep, Finding, Step
from .synchronising import Meeting


class StepFinding(NamedTuple):
    period: int
    position: int  # of the step in the list
    holder: int
    finding: Finding


class CheckedList(NamedTuple):
    steps: list[DoneStep]
    findings: list[StepFinding]
    numbers: list[int] | None = None  # of the steps, if a person has given them
    changed_for: Obstacle | None = None  # the first that the plan was changed for
    needed_in_the_dark: Sequence[int] = ()  # the pickups at a dead bus without which it could not have been energised
    shared: Sequence[int] = ()  # the load steps that joined units must take together


def check_steps(
    stages: Stages,
    steps: Iterable[tuple[int, Sequence[Step]]],
    loads_come_unlisted: bool = False,
    closed: Array | None = None,
) -> CheckedList:
    """Each entry is a row with its period. Steps after a row's first are what follows from it without a row.

    `closed` are the pieces at first, if not as the stages have them.
    """
    inspection, rows = _Inspection(Switchboard(stages, loads_come_unlisted, closed)), list(steps)
    for position, (period, (step, *implied)) in enumerate(rows):
        following = [later[0] for at, later in rows[position + 1 : position + 2] if at == period]
        inspection.take(period, step, implied, following[0] if following else None)
    return CheckedList(
        inspection.done, inspection.found, needed_in_the_dark=inspection.needed_in_the_dark, shared=inspection.shared
    )


class _Inspection:
    def __init__(self, board: Switchboard) -> None:
        self.board, self.stages = board, board.stages
        self.done: list[DoneStep] = []
        self.found: list[StepFinding] = []
        self.needed_in_the_dark: list[int] = []
        self.shared: list[int] = []
        self._in_the_dark: dict[int, Step] = {}  # by the position of a pickup: the step that would take it back
        self._unchecked: set[int] = set()  # islands
        self._is_sharing = False

    def take(self, period: int, step: Step, implied: list[Step], following: Step | None) -> None:
        board = self.board
        if not self.done or period != board.period:
            self._begin(period)
        if step.load >= 0 and not board.is_live(step.point):
            self._in_the_dark[len(self.done)] = replace(step, share=board.share[step.load])
        next_unit = following.unit if following and following.action == "set" else -1
        if meeting := Meeting.of(board, step, follower=next_unit) if step.action == "synchronise" else None:
            self._note(meeting.broken(), meeting.leader)
            step = meeting.as_listed()
        did, changed = board.carry_out(step)
        did = did._replace(holder=meeting.leader) if meeting else did
        for other in implied:
            changed |= board.carry_out(other)[1]
        self._unchecked |= changed
        if period:
            self._note(board.inrush_of(did), did.holder)
            if not (self._is_shared_with(next_unit, did) or (meeting and next_unit == meeting.follower)):
                self._check_islands()
            if step.unit >= 0 and not np.isnan(step.output) and self.stages.running[period, step.unit]:
                self._note(findings := board.limits.of_unit(step.unit, step.output), did.holder)
                board.limits.excuse(findings, for_good=True)
        self._judge_what_came_on(changed)
        self.done.append(did)

    def _begin(self, period: int) -> None:
        self.board.begin(period)
        if period:
            excuse_what_has_moved(self.board)
        self._unchecked, self._in_the_dark = set(self.board.islands), {}

    def _note(self, findings: list[Finding], holder: int) -> None:
        self.found += [StepFinding(self.board.period, len(self.done), holder, finding) for finding in findings]

    def _check_islands(self) -> None:
        board = self.board
        for key in self._unchecked & board.islands.keys():
            self._note(findings := board.broken([key]), int(board.holder_at[key]))
            board.limits.excuse(findings, for_good=True)
        self._unchecked = set()

    def _is_shared_with(self, next_unit: int, did: DoneStep) -> bool:
        """Whether this is a load step that is too much by itself, and the next row sets a unit that is joined to it."""
        board = self.board
        is_joined = board.case.grid.joining and did.holder >= 0 and next_unit in board.black_start_units(did.holder)
        begins = is_joined and did.restored > 0 and board.broken(self._unchecked & board.islands.keys())
        self.shared += [len(self.done)] if begins else []
        self._is_sharing = bool(begins or (is_joined and self._is_sharing))
        return self._is_sharing

    def _judge_what_came_on(self, islands: set[int]) -> None:
        """The loads that were picked up in the dark, and whose bus this step has energised."""
        waiting = self._in_the_dark
        came_on = {at: waiting.pop(at) for at in list(waiting) if self.board.is_live(waiting[at].point)}
        if came_on and _breaks_a_limit_after(self.board, came_on.values(), islands):
            self.needed_in_the_dark += came_on


def _breaks_a_limit_after(board: Switchboard, steps: Iterable[Step], islands: set[int]) -> bool:
    mark = board.mark()
    for step in steps:
        board.carry_out(step)
    findings = board.broken(islands)
    board.take_back(mark)
    return bool(findings)
