"""The best plan that pandapower has passed. It is only ever replaced by a better one."""

import itertools
from collections.abc import Iterable

from .adapter.case import Case
from .planning import policy
from .planning.ac_repair import AcRepair
from .planning.candidates import Candidate, best_repaired
from .planning.incumbent import Incumbent
from .planning.island_plan import IslandPlan, schedule_of
from .runtime.clock import Clock
from .stages.checking import CheckedStages, check_stages
from .stages.feedback import Feedback
from .stages.power_flow import PandapowerFlows
from .stages.states import Stages


class CheckedPlan:
    def __init__(self, case: Case, clock: Clock) -> None:
        self.case, self.clock = case, clock
        self._power_flows = PandapowerFlows(lambda done: clock.show("checking in AC", done))
        self._best: CheckedStages | None = None

    def as_planned(self, incumbent: Incumbent) -> CheckedStages:
        """With no repair, the islands only lose the lines that serve nothing."""
        return self._check(repair.island for repair in _tidied(incumbent.best.unrepaired(), in_ac=False))

    def update(self, incumbent: Incumbent) -> CheckedStages:
        """Have pandapower check the candidates that our own sweep finds better than the plan so far."""
        if not incumbent.best.is_checked and not self.clock.cut_short:
            self._undo_needless_repairs(incumbent.best)
        while waiting := [candidate for candidate in incumbent.candidates if not candidate.is_checked]:
            to_beat = self._rank(self._best)
            if not (hopeful := [one for one in waiting if (True, one.linear_value) > to_beat]):
                break
            candidate = best_repaired(hopeful, self.clock)
            if (True, candidate.value) <= to_beat:
                break
            candidate.is_checked = True
            checked = self._check_until_it_holds(_tidied(candidate.repaired(), in_ac=True))
            self._best = max(self._best, checked, key=self._rank)
            if self.clock.cut_short or self._rank(self._best) >= (True, (1 - policy.WORTH_A_REPAIR) * candidate.value):
                break
        assert self._best is not None
        return self._best

    def _rank(self, checked: CheckedStages | None) -> tuple[bool, float]:
        if checked is None:
            return False, -float("inf")
        return not checked.violations, self.case.grid.value_of(checked.written.stages.dispatch.share)

    def _check(self, islands: Iterable[IslandPlan]) -> CheckedStages:
        return check_stages(Stages.of(self.case, schedule_of(self.case.grid, islands)), self._power_flows)

    def _undo_needless_repairs(self, candidate: Candidate) -> None:
        """Our sweep can be wrong. So where its repair is costly, pandapower is asked about the island as it was."""
        repairs = candidate.repaired()
        costly = [
            number
            for number, (island, repair) in enumerate(zip(candidate.islands, repairs, strict=True))
            if repair.island.value < (1 - policy.COSTLY) * island.value and not island.run.user_constraints
        ]
        if not costly:
            return
        as_planned = _tidied(candidate.unrepaired(), in_ac=False)
        feedback = _feedback(self._check(as_planned[number].island for number in costly))
        for number in costly:
            if not (feedback and feedback.finds_fault_with(as_planned[number].island.forest)):
                repairs[number] = as_planned[number]

    def _check_until_it_holds(self, repairs: list[AcRepair]) -> CheckedStages:
        """What pandapower finds goes back into the repair of the islands at fault."""
        for n_checks in itertools.count(1):
            checked = self._check(repair.island for repair in repairs)
            if not (feedback := _feedback(checked)) or not _answered(feedback, repairs, n_checks):
                break
        return checked


def _tidied(repairs: list[AcRepair], in_ac: bool) -> list[AcRepair]:
    for repair in repairs:
        repair.tidy(in_ac)
    return repairs


def _feedback(checked: CheckedStages) -> Feedback | None:
    if checked.flows is None or not checked.violations:
        return None
    return Feedback(checked.written.stages, checked.flows, checked.violations)


def _answered(feedback: Feedback, repairs: list[AcRepair], n_checks: int) -> bool:
    at_fault = [repair for repair in repairs if feedback.finds_fault_with(repair.island.forest)]
    return bool(at_fault) and all(
        repair.answer_check(feedback.flows_of(repair.island.forest, repair.island.dispatch), n_checks)
        for repair in at_fault
    )
