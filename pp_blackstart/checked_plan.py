"""The best plan that the AC check has passed, with an order of its rows that holds. Only a better one replaces it."""

import copy
import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from .adapter.case import Case
from .forests.joining import grid_is_back_from
from .planning import policy
from .planning.ac_repair import AcRepair
from .planning.candidates import Candidate, best_repaired
from .planning.incumbent import Incumbent
from .planning.island_plan import IslandPlan, schedule_of
from .planning.order_repair import Hindrance
from .runtime.clock import Clock
from .stages.checking import CheckedStages, check_stages, power_flows_for
from .stages.feedback import Feedback
from .stages.states import Stages
from .steps.ordering import Obstacle, StepOrder, find_order
from .steps.replay import CheckedList, check_steps

_AXES = {"p": 1 + 0j, "q": 1j}


class Checked(NamedTuple):
    stages: CheckedStages
    listed: CheckedList


class CheckedPlan:
    def __init__(self, case: Case, clock: Clock) -> None:
        self.case, self.clock = case, clock
        self._power_flows = power_flows_for(case, lambda done: clock.show("checking in AC", done))
        self._best: Checked | None = None
        self.islands: list[IslandPlan] = []  # of the best plan

    def take_as_planned(self, candidate: Candidate) -> None:
        """With no repair, the islands only lose the lines that serve nothing."""
        repairs = _tidied(candidate.unrepaired(), in_ac=False)
        stages = self._stages(repair.island for repair in repairs)
        order = find_order(stages, checks=self.case.options.ac != "off", may_share=self.case.options.join_islands)
        self._keep_if_better(_verdict(check_stages(stages, self._power_flows), order), repairs)

    def take_if_better(self, candidate: Candidate) -> None:
        if self.case.options.ac != "repair":
            self.take_as_planned(candidate)
            return
        repairs, value = candidate.repaired(), candidate.value
        as_they_were = [AcRepair(copy.copy(one.island)) for one in repairs if one.island.forest.grid.joining]
        self._keep_if_better(self._check_until_it_holds(repairs), repairs)
        if as_they_were and (True, policy.WITH_SHARED_STEPS * value) > self._rank(self._best):
            self._keep_if_better(self._check_until_it_holds(as_they_were, may_share=True), as_they_were)

    def update(self, incumbent: Incumbent) -> None:
        """Check the candidates that our own sweep finds better than the plan so far."""
        if not incumbent.best.is_checked and not self.clock.cut_short:
            self._undo_needless_repairs(incumbent.best)
        while waiting := [candidate for candidate in incumbent.candidates if not candidate.is_checked]:
            to_beat = self._rank(self._best)
            if not (hopeful := [one for one in waiting if (True, one.linear_value) > to_beat]):
                break
            candidate = best_repaired(hopeful, self.clock)
            if (True, candidate.value) <= to_beat:
                break
            candidate.is_checked, candidate.value_before_check = True, candidate.value
            _tidied(candidate.repaired(), in_ac=True)
            self.take_if_better(candidate)
            nearly_as_promised = True, (1 - policy.WORTH_A_REPAIR) * candidate.value_before_check
            if self.clock.cut_short or self._rank(self._best) >= nearly_as_promised:
                break

    def _keep_if_better(self, verdict: Checked, repairs: list[AcRepair]) -> None:
        """Of two plans that are worth the same, the one that gets nearer to the normal state is better."""
        (holds, value), (best_holds, best_value) = self._rank(verdict), self._rank(self._best)
        is_better = (holds, value) > (best_holds, best_value)
        if self._best and self.case.grid.joining and holds == best_holds and math.isclose(value, best_value):
            is_better = _left_to_do(verdict) < _left_to_do(self._best)
        if is_better:
            self._best, self.islands = verdict, [repair.island for repair in repairs]

    def _rank(self, verdict: Checked | None) -> tuple[bool, float]:
        if verdict is None:
            return False, -float("inf")
        holds = self.case.options.ac != "repair" or not (verdict.stages.violations or verdict.listed.findings)
        value = self.case.grid.value_of(verdict.stages.written.stages.dispatch.share)
        return holds, value * (policy.WITH_SHARED_STEPS if verdict.listed.shared else 1)

    def _stages(self, islands: Iterable[IslandPlan]) -> Stages:
        return Stages.of(self.case, schedule_of(self.case.grid, islands))

    def as_judged(self) -> Checked:
        """A limit that the damage alone breaks was widened for the planning, and is now held against the plan."""
        verdict = self._best
        assert verdict is not None
        if self.case.as_judged is None:
            return verdict
        stages = replace(verdict.stages.written.stages, case=self.case.as_judged)
        return verdict._replace(stages=check_stages(stages, power_flows_for(self.case)))

    def _undo_needless_repairs(self, candidate: Candidate) -> None:
        """Our sweep can be wrong. So where its repair is costly, the AC check is asked about the island as it was."""
        repairs = candidate.repaired()
        costly = [
            number
            for number, (island, repair) in enumerate(zip(candidate.islands, repairs, strict=True))
            if repair.island.value < (1 - policy.COSTLY) * island.value and not island.run.user_constraints
        ]
        if not costly:
            return
        as_planned = _tidied(candidate.unrepaired(), in_ac=False)
        feedback = _feedback(
            check_stages(self._stages(as_planned[number].island for number in costly), self._power_flows)
        )
        for number in costly:
            if not (feedback and feedback.finds_fault_with(as_planned[number].island.forest)):
                repairs[number] = as_planned[number]

    def _check_until_it_holds(self, repairs: list[AcRepair], may_share: bool = False) -> Checked:
        """What stands in the way of an order, and what the AC check finds, goes back into the repair of its island."""
        n_checks, n_orders = itertools.count(1), itertools.count(1)
        changed_for = None
        while True:
            stages = self._stages(repair.island for repair in repairs)
            self.clock.show("ordering the steps")
            order = find_order(stages, may_share=may_share)
            if order.obstacles and _made_way(stages, order.obstacles, repairs, next(n_orders)):
                changed_for = changed_for or next((one for one in order.obstacles if one.findings), None)
                _tidied(repairs, in_ac=True)
                continue
            checked = check_stages(stages, self._power_flows)
            if not (feedback := _feedback(checked)) or not _answered(feedback, repairs, next(n_checks)):
                return _verdict(checked, order, changed_for)


def _left_to_do(verdict: Checked) -> tuple[int, int, int, float, int]:
    """The units that run and the switches that are off normal in the end. Then dead transfers, effort and running."""
    stages = verdict.stages.written.stages
    grid, gear = stages.case.grid, stages.case.grid.switchgear
    effort = gear.effort_of(stages.piece_closed) if gear else float(stages.budget_used.sum())
    if grid_is_back_from(grid) > grid.n_periods:
        return 0, 0, 0, effort, 0
    running = stages.dispatch.started & grid.units.forms & ~grid.units.is_grid
    off_normal = int((stages.piece_closed[-1] != gear.saved).sum()) if gear else 0
    dead_transfers = sum(done.step.action == "stop" and done.restored < 0 for done in verdict.listed.steps)
    return int(running[-1].sum()), off_normal, dead_transfers, effort, int(running.sum())


def _verdict(checked: CheckedStages, order: StepOrder, changed_for: Obstacle | None = None) -> Checked:
    """Finding the order has checked each step, so the steps are only gone through again to say what they break."""
    found = []
    if checked.violations or order.obstacles:
        found = check_steps(checked.written.stages, ((done.period, [done.step]) for done in order.steps)).findings
    return Checked(checked, CheckedList(order.steps, found, changed_for=changed_for, shared=order.shared))


def _made_way(stages: Stages, obstacles: list[Obstacle], repairs: list[AcRepair], n_orders: int) -> bool:
    """Whether any island's plan has been changed."""
    hindrances = [_hindrance(stages, obstacle) for obstacle in obstacles]
    by_repair = [
        (repair, [one for one in hindrances if one.source in repair.island.forest.nodes]) for repair in repairs
    ]
    return sum(repair.answer_hindrances(own, n_orders) for repair, own in by_repair if own) > 0


def _hindrance(stages: Stages, obstacle: Obstacle) -> Hindrance:
    case, step = stages.case, obstacle.step
    hindrance = Hindrance(obstacle.period, int(case.grid.units.node[obstacle.holder]))
    if step is None:
        too_low = [one for one in obstacle.findings if one.quantity in _AXES and one.value < one.limit]
        least, given = (sum(_AXES[one.quantity] * getattr(one, name) for one in too_low) for name in ("limit", "value"))
        return hindrance._replace(least=least, lacking=least - given)
    if step.action == "synchronise":
        link = int(case.merging.link[step.closes[0]]) if step.closes else -1
        return hindrance._replace(link=link, unit=step.unit)
    point = step.to_point if step.to_point >= 0 else step.point
    if step.load >= 0 and step.share > case.grid.loads.least_share[step.load]:
        return hindrance._replace(load=step.load)
    if step.unit >= 0 and not stages.slack[obstacle.period, step.unit]:
        return hindrance._replace(unit=step.unit)
    return hindrance._replace(node=int(case.merging.node[point]))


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
