"""The plan for one case whose repairs and slacks are settled: the planners' rounds, each with its check."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from .adapter.case import Case
from .adapter.rest_of_plan import rest_of_the_plan
from .adapter.user_constraints import user_constraints_of
from .checked_plan import CheckedPlan
from .core.inrush import without_too_much_inrush
from .options import Options
from .planning import policy
from .planning.carrying_over import offer_the_rest
from .planning.detours import rounds_of_repair
from .planning.incumbent import Incumbent
from .planning.joining.handing_back import handed_back
from .planning.joining.rounds import rounds_of_joining
from .planning.methods import rounds_of_planning, why_it_stopped
from .planning.plain_plans import with_the_saved_switching
from .planning.planning_run import PlanningRun
from .results.record import LinearResult
from .runtime.clock import Clock
from .solvers.choice import Solvers
from .stages.checking import check_seconds
from .steps.verdict import CheckedList


class Restoration(NamedTuple):
    """A checked plan, before it is put into tables."""

    verdict: CheckedList
    linear_result: LinearResult

    @property
    def objective(self) -> float:
        return self.verdict.objective


def plan_case(case: Case, options: Options, clock: Clock, search_length: float) -> Restoration:
    repairs, solvers, was_cut_short = options.ac == "repair", Solvers(options.solver), clock.cut_short
    kept = min(check_seconds(case), policy.KEPT_FOR_THE_CHECK * clock.time_limit)
    run = PlanningRun(solvers, clock, user_constraints_of(case), None, kept, repairs, search_length)
    incumbent, plan = Incumbent(without_too_much_inrush(case.grid), run), CheckedPlan(case, clock)
    _plan_and_check(incumbent, plan, options)
    # The time that was kept back is only an estimate. Now it is known what a check takes.
    if repairs and clock.cut_short and clock.left(plan.seconds_per_check) > policy.WORTH_A_SECOND_GO * clock.time_limit:
        clock.cut_short = was_cut_short
        incumbent.change_run(replace(run, check_seconds=plan.seconds_per_check))
        _plan_and_check(incumbent, plan, options)
    if not run.user_constraints and (rest := rest_of_the_plan(case)):
        offer_the_rest(incumbent, *rest)
        if repairs:
            plan.update(incumbent)
    if not repairs:
        plan.take_as_planned(incumbent.best)
    for candidate in handed_back(incumbent, plan.islands) if options.join_islands else ():
        plan.take_if_better(candidate)
    status = why_it_stopped(incumbent.gap, clock, options.method, options.gap)
    return Restoration(plan.as_judged(), LinearResult(incumbent.value, incumbent.bound, status, solvers.description))


def _plan_and_check(incumbent: Incumbent, plan: CheckedPlan, options: Options) -> None:
    # A proof is a round of its own. It starts once the default plan holds, so it can only add to that.
    for so_far in _rounds(incumbent, options):
        if not incumbent.run.repairs:
            continue
        for _ in rounds_of_repair(so_far):
            plan.update(so_far)
        if plan.should_serve_more and options.method != "paper":
            for candidate in takewhile(lambda _: plan.should_serve_more, with_the_saved_switching(so_far)):
                plan.take_if_it_serves_all(candidate)


def _rounds(incumbent: Incumbent, options: Options) -> Iterator[Incumbent]:
    if options.join_islands:
        return rounds_of_joining(incumbent, options.gap)
    return rounds_of_planning(incumbent, options.method, options.gap)
