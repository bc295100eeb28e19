"""From the planners' candidates to a plan that holds: order its operations, replay them, and repair what fails."""

import copy
import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from .adapter.case import Case
from .forests.joining import grid_is_back_from
from .network.operations import Close, LoadOperation, Stop, Synchronise, TakeOver, UnitOperation
from .planning import policy
from .planning.ac_repair import AcRepair
from .planning.candidates import Candidate, best_repaired
from .planning.incumbent import Incumbent
from .planning.island_plan import IslandPlan, schedule_of
from .planning.order_repair import Blocked
from .runtime.clock import Clock
from .stages.checking import CheckedStages, check_stages, power_flows_for
from .stages.feedback import Feedback
from .stages.planned import planned_stages
from .stages.states import Stages
from .steps.memory import Memory
from .steps.ordering import BlockedOperation, find_order
from .steps.replay import PlanReplay, Replayed
from .steps.verdict import CheckedList

_AXES = {"p": 1 + 0j, "q": 1j}


class _Rank(NamedTuple):
    """A plan that holds comes before any that does not. With the default horizon, so does one that gets to the end."""

    holds: bool
    gets_to_the_end: bool
    value: float


class CheckedPlan:
    """Keeps the best plan that has been checked so far. Only a better one replaces it."""

    def __init__(self, case: Case, clock: Clock) -> None:
        self.case, self.clock = case, clock
        self._power_flows = power_flows_for(case, lambda done: clock.show("checking in AC", done))
        self._best: CheckedList | None = None
        self._memory = Memory()
        self.islands: list[IslandPlan] = []  # of the best plan
        self.seconds_per_check = 0.0  # the most that ordering and checking one candidate has taken

    @property
    def should_serve_more(self) -> bool:
        """Whether the best plan leaves load dark in the end, though its horizon was chosen to be long enough."""
        return self.case.options.has_default_horizon and not self._rank(self._best).gets_to_the_end

    def take_as_planned(self, candidate: Candidate) -> None:
        """With no repair, the islands only lose the lines that serve nothing."""
        repairs = _tidied(candidate.unrepaired(), in_ac=False)
        planned, checks = self._stages(repair.island for repair in repairs), self.case.options.ac != "off"
        replay = PlanReplay(planned, self._memory)
        order = find_order(planned, self._memory, replay.follow, checks, may_share=self.case.rules.may_join_islands)
        self._keep_if_better(self._verdict(replay.finish(order)), repairs)

    def take_if_better(self, candidate: Candidate) -> None:
        if self.case.options.ac != "repair":
            self.take_as_planned(candidate)
            return
        repairs, value, began = candidate.repaired(), candidate.value, self.clock.elapsed
        as_they_were = [AcRepair(copy.copy(one.island)) for one in repairs if one.island.forest.grid.joining]
        if verdict := self._check_until_it_holds(repairs):
            self._keep_if_better(verdict, repairs)
            candidate.fails = not verdict.holds
        self.seconds_per_check = max(self.seconds_per_check, self.clock.elapsed - began)
        may_share = as_they_were and self._would_be_better(policy.WITH_SHARED_STEPS * value)
        if may_share and (verdict := self._check_until_it_holds(as_they_were, may_share=True)):
            self._keep_if_better(verdict, as_they_were)

    def take_if_it_serves_all(self, candidate: Candidate) -> None:
        islands = [repair.island for repair in _tidied(candidate.repaired(), in_ac=True)]
        if self.case.grid.is_all_served(schedule_of(self.case.grid, islands).dispatch.share):
            candidate.is_checked, candidate.value_before_check = True, candidate.value
            self.take_if_better(candidate)

    def update(self, incumbent: Incumbent) -> None:
        """Check the candidates that our own sweep finds better than the plan so far."""
        if not incumbent.best.is_checked and not self.clock.cut_short:
            self._undo_needless_repairs(incumbent.best)
        while waiting := [candidate for candidate in incumbent.candidates if not candidate.is_checked]:
            if not (promising := [one for one in waiting if self._would_be_better(one.linear_value)]):
                break
            candidate = best_repaired(promising, self.clock)
            if not self._would_be_better(candidate.value):
                break
            candidate.is_checked, candidate.value_before_check = True, candidate.value
            _tidied(candidate.repaired(), in_ac=True)
            self.take_if_better(candidate)
            nearly_as_promised = (1 - policy.WORTH_A_REPAIR) * candidate.value_before_check
            if self.clock.cut_short or not self._would_be_better(nearly_as_promised):
                break

    def _would_be_better(self, value: float) -> bool:
        """Say whether a plan that holds with this value would replace the best one so far."""
        best = self._rank(self._best)
        return best._replace(holds=True, value=value) > best

    def _keep_if_better(self, verdict: CheckedList, repairs: list[AcRepair]) -> None:
        """Of two plans that are worth the same, the one that gets nearer to the normal state is better."""
        new, best = self._rank(verdict), self._rank(self._best)
        is_better, is_as_good = new > best, new[:2] == best[:2] and math.isclose(new.value, best.value)
        if self._best and is_as_good and self.case.rules.may_join_islands:
            is_better = _left_to_do(verdict) < _left_to_do(self._best)
        if is_better:
            self._best, self.islands = verdict, [repair.island for repair in repairs]

    def _rank(self, verdict: CheckedList | None) -> _Rank:
        if verdict is None:
            return _Rank(holds=False, gets_to_the_end=False, value=-math.inf)
        value = verdict.objective * (policy.WITH_SHARED_STEPS if verdict.replayed.shared else 1)
        return _Rank(verdict.holds or self.case.options.ac != "repair", verdict.gets_to_the_end, value)

    def _stages(self, islands: Iterable[IslandPlan]) -> Stages:
        return planned_stages(self.case, schedule_of(self.case.grid, islands))

    def _verdict(self, replayed: Replayed, changed_for: BlockedOperation | None = None) -> CheckedList:
        return CheckedList(replayed, check_stages(replayed.stages, self._power_flows), changed_for)

    def as_judged(self) -> CheckedList:
        """Return the best plan. A limit that was widened for the planning only is now held against its stages."""
        verdict = self._best
        assert verdict is not None
        if self.case.as_judged is None:
            return verdict
        stages = replace(verdict.stages, case=self.case.as_judged)
        return replace(verdict, checked=check_stages(stages, power_flows_for(self.case)))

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

    def _check_until_it_holds(self, repairs: list[AcRepair], may_share: bool = False) -> CheckedList | None:
        """What stands in the way of an order, and what the AC check finds, goes back into the repair of its island.

        Return None once a blocked step has cost so much that the plan can no longer be the best.
        """
        n_checks, n_orders = itertools.count(1), itertools.count(1)
        changed_for = None
        while True:
            planned = self._stages(repair.island for repair in repairs)
            self.clock.show("ordering the steps")
            replay = PlanReplay(planned, self._memory)
            order = find_order(planned, self._memory, replay.follow, may_share=may_share)
            if order.blocked and _made_way(planned, order.blocked, repairs, next(n_orders)):
                if not self._would_be_better((1 + policy.WORTH_A_PICKUP) * sum(one.island.value for one in repairs)):
                    return None
                changed_for = changed_for or next((one for one in order.blocked if one.violations), None)
                _tidied(repairs, in_ac=True)
                continue
            verdict = self._verdict(replay.finish(order), changed_for)
            if not (feedback := _feedback(verdict.checked)) or not _answered(feedback, repairs, next(n_checks)):
                return verdict


def _left_to_do(verdict: CheckedList) -> tuple[int, int, int, float, int]:
    """Say how far a plan ends from the normal state, for comparing plans of the same value.

    The units that still run count first, then the switches that are off normal, the dead transfers, the effort of the
    switching, and the periods in which units run.
    """
    stages = verdict.stages
    grid, gear = stages.case.grid, stages.case.grid.switchgear
    effort = gear.effort_of(stages.piece_closed) if gear else float(sum(stages.budget_used))
    if grid_is_back_from(grid) > grid.n_periods:
        return 0, 0, 0, effort, 0
    running = stages.dispatch.started & grid.units.forms & ~grid.units.is_grid
    off_normal = int((stages.piece_closed[-1] != gear.saved).sum()) if gear else 0
    dead_transfers = sum(isinstance(step.operation, Stop) and step.restored < 0 for step in verdict.replayed.steps)
    return int(running[-1].sum()), off_normal, dead_transfers, effort, int(running.sum())


def _made_way(planned: Stages, operations: list[BlockedOperation], repairs: list[AcRepair], n_orders: int) -> bool:
    """Let each island change its plan for what is blocked in it. Return whether any has."""
    blocked = [_on_the_grid(planned, one) for one in operations]
    by_repair = [(repair, [one for one in blocked if one.source in repair.island.forest.nodes]) for repair in repairs]
    return sum(repair.make_way_for(own, n_orders) for repair, own in by_repair if own) > 0


def _on_the_grid(planned: Stages, blocked: BlockedOperation) -> Blocked:
    case, operation = planned.case, blocked.operation
    where = Blocked(blocked.period, int(case.grid.units.node[blocked.slack]))
    if operation is None:
        too_low = [one for one in blocked.violations if one.quantity in _AXES and not one.is_upper]
        least, given = (sum(_AXES[one.quantity] * getattr(one, name) for one in too_low) for name in ("limit", "value"))
        return where._replace(least=least, lacking=least - given)
    if broken := next(iter(blocked.violations), None):
        where = where._replace(
            broken=broken._replace(row=int(case.merging.node[broken.row])) if broken.kind == "point" else broken
        )
    if isinstance(operation, Synchronise):
        return where._replace(link=int(case.merging.link[operation.pieces[0]]))
    if isinstance(operation, LoadOperation) and operation.share > case.grid.loads.least_share[operation.load]:
        return where._replace(load=operation.load)
    if isinstance(operation, TakeOver):
        return where._replace(unit=operation.unit)
    if isinstance(operation, UnitOperation) and not planned.slack[blocked.period, operation.unit]:
        return where._replace(unit=operation.unit)
    point = operation.to_point if isinstance(operation, Close) and operation.to_point >= 0 else operation.point
    return where._replace(node=int(case.merging.node[point]))


def _tidied(repairs: list[AcRepair], in_ac: bool) -> list[AcRepair]:
    for repair in repairs:
        repair.tidy(in_ac)
    return repairs


def _feedback(checked: CheckedStages) -> Feedback | None:
    if checked.flows is None or not checked.violations:
        return None
    return Feedback(checked.stages, checked.flows, checked.violations)


def _answered(feedback: Feedback, repairs: list[AcRepair], n_checks: int) -> bool:
    at_fault = [repair for repair in repairs if feedback.finds_fault_with(repair.island.forest)]
    return bool(at_fault) and all(
        repair.answer_check(feedback.flows_of(repair.island.forest, repair.island.dispatch), n_checks)
        for repair in at_fault
    )
