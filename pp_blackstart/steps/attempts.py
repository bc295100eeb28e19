"""Trying rows on the switchboard, whole or in part. Which to try is for `ordering` to say."""

from dataclasses import replace

from .joining import hand_overs, without_synchronising
from .simulator import Switchboard
from .spreading import can_synchronise
from .step import DoneStep, Finding, Step, Steps
from .synchronising import Meeting

_SAME_OUTPUT = 1e-9
_BISECTIONS = 7  # finds how far a setpoint or a load can go to within 1 % of the way
_LEAST_PART = 0.04  # of the way. Steps that are smaller than this would fill the list without getting anywhere


class Attempts:
    """In the switchboard's period. The rows that are taken go to the end of `listed`."""

    def __init__(self, board: Switchboard, listed: list[DoneStep]) -> None:
        self.board, self.listed, self.stages, self.period = board, listed, board.stages, board.period
        self.joins_outwards = True  # from the unit that is to hold the voltage, so that a dead transfer takes the least

    def take(self, steps: Steps, in_the_dark: Steps = ()) -> bool:
        """List them if they hold, and else take them back."""
        mark = self.board.mark()
        prepared = self.carried_out(in_the_dark, checks=False)[0] or []
        done, findings = self.carried_out(steps)
        if done is None or findings:
            self.board.take_back(mark)
            return False
        self.listed += prepared + done
        return True

    def carried_out(self, steps: Steps, checks: bool = True) -> tuple[list[DoneStep] | None, list[Finding]]:
        """None if a step's bus is not live yet. It stops at the first step that breaks a limit."""
        board = self.board
        done: list[DoneStep] = []
        for step in steps:
            if self._is_done(step):
                continue
            if checks and not self.is_ready(step):
                return None, []
            if step.action == "synchronise" and (meeting := Meeting.of(board, step)):
                both, findings = self._synchronised(meeting, checks)
                return done + both, findings
            step = without_synchronising(step) if step.action == "synchronise" else step
            did, changed = board.carry_out(step)
            if did.holder < 0 <= step.point:  # a step in the dark goes with the island that it prepares
                did = did._replace(holder=int(self.stages.island[self.period, step.point]))
            done.append(did)
            if checks and (findings := board.inrush_of(did) or board.broken(changed)):
                return done, findings
        return done, []

    def is_ready(self, step: Step) -> bool:
        board = self.board
        if step.action == "synchronise" and board.is_live(step.point):
            meeting = Meeting.of(board, step)
            has_the_means = step.unit >= 0 or can_synchronise(self.stages)[step.closes[0]]
            if meeting is None or (self.joins_outwards and not self.stages.slack[self.period, meeting.leader]):
                return False
            return meeting.is_by_lasting_ways and has_the_means
        if step.action == "set" and board.holds_the_voltage(step.unit):  # its island has yet to be joined
            return False
        return board.is_live(step.point) or not needs_a_live_bus(step)

    def take_as_far_as_it_holds(self, step: Step) -> bool:
        board, low, high = self.board, 0.0, 1 - _LEAST_PART
        furthest = None
        for _ in range(_BISECTIONS):
            mark, part = board.mark(), self.part_of(step, middle := (low + high) / 2)
            findings = self.carried_out((part,))[1]
            board.take_back(mark)
            if part.unit >= 0 and board.limits.of_unit(part.unit, part.output):  # below the unit's own least output
                low = middle
            elif not findings:
                low = furthest = middle
            elif self._is_inherited(findings):
                low = middle
            else:
                high = middle
        return furthest is not None and furthest >= _LEAST_PART and self.take((self.part_of(step, furthest),))

    def part_of(self, step: Step, part: float) -> Step:
        board = self.board
        if step.load >= 0:
            now = max(board.share[step.load], board.least[step.load])
            return replace(step, share=now + part * (step.share - now))
        now_output = board.output[step.unit]
        is_cranking = now_output.real < min(self.stages.case.grid.units.p_min[step.unit], 0)
        start = 0j if is_cranking else now_output
        return replace(step, output=complex(start + part * (step.output - start)))

    def _is_done(self, step: Step) -> bool:
        """Another row has needed it too."""
        board = self.board
        if step.opens:
            return not board.closed[list(step.opens)].any()
        if step.action not in ("set", "stop") or board.holds_the_voltage(step.unit):
            return False
        return not board.is_running[step.unit] or abs(step.output - board.output[step.unit]) < _SAME_OUTPUT

    def _synchronised(self, meeting: Meeting, checks: bool) -> tuple[list[DoneStep], list[Finding]]:
        """With the row of the unit that gives up the voltage. Only the state after both counts."""
        board, choices = self.board, hand_overs(meeting)
        too_far_apart = meeting.broken() if checks else []
        closed = board.carry_out(meeting.as_listed())[0]._replace(holder=meeting.leader)
        if too_far_apart:
            return [closed], too_far_apart
        for hand_over in choices:
            mark = board.mark()
            handed_over, changed = board.carry_out(hand_over)
            if not (findings := board.broken(changed) if checks else []) or hand_over is choices[-1]:
                break
            board.take_back(mark)
        return [closed, handed_over], findings

    def _is_inherited(self, findings: list[Finding]) -> bool:
        """Whether the state before the step breaks the same limits, so that the step has not gone far enough."""
        sides = {(*one[:3], one.value > one.limit) for one in findings}
        return sides <= {(*one[:3], one.value > one.limit) for one in self.board.broken(self.board.islands)}


def needs_a_live_bus(step: Step) -> bool:
    return step.action not in ("open", "shed", "stop") and not (step.action == "start" and step.takes_the_voltage)
