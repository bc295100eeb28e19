"""A whole run: read the net, plan, order and replay the steps, check them in AC, and put the result into tables."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from .adapter.case import Case, jobs_of, later_and_larger_units
from .adapter.names import Element
from .adapter.reading import read_case
from .adapter.rest_of_plan import rest_of_the_plan
from .adapter.resume import EarlierState
from .adapter.user_constraints import user_constraints_of
from .checked_plan import CheckedPlan
from .core.inrush import without_too_much_inrush
from .core.schedule import relative_gap
from .crews.cases import RepairedCases
from .crews.choosing import RotaChoice
from .options import Options
from .planning import policy
from .planning.bound_keeping import Bounds, stated_error
from .planning.carrying_over import offer_the_rest
from .planning.compiling import compile_ahead
from .planning.detours import rounds_of_repair
from .planning.incumbent import Incumbent
from .planning.joining.handing_back import handed_back
from .planning.joining.rounds import rounds_of_joining
from .planning.methods import rounds_of_planning, why_it_stopped
from .planning.plain_plans import with_the_saved_switching
from .planning.planning_run import PlanningRun
from .results.record import LinearResult, Record, make_record
from .runtime.clock import Clock
from .runtime.garbage import collecting_seldom
from .runtime.jit import excusing_compilation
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


@collecting_seldom()
def plan_restoration(net: Any, options: Options, start: EarlierState | None = None) -> Record:
    clock = Clock()
    return make_record(*restoration_of(read_case(net, options, start), options, clock))


def restoration_of(case: Case, options: Options, clock: Clock, search_length: float = 1.0) -> Restoration:
    """Plan a case and check the plan. `search_length` is a factor on the length of the search, for studies."""
    plan = partial(_with_crews, options=options, clock=clock, search_length=search_length)
    Solvers(options.solver)  # a missing one is reported before any work
    clock.start(options.time_limit, options.progress)
    with closing(clock), excusing_compilation(clock):
        compile_ahead(case.grid, clock)
        best = plan(case)
        if (leaders := later_and_larger_units(case)) and not clock.is_up(clock.elapsed / 2):
            best = _better_of(best, plan(case, leaders), options, clock)
        return best


def _with_crews(
    case: Case, leaders: Sequence[Element] = (), *, options: Options, clock: Clock, search_length: float
) -> Restoration:
    """Plan a case with its repairs, if it has any. The `leaders` hold the voltage of their sections."""
    plan, jobs = (
        partial(_planned, clock=clock, search_length=search_length),
        options.crews is not None and jobs_of(case),
    )
    if jobs and jobs.branches:
        return _with_the_best_rota(RepairedCases(case, options, jobs, leaders=leaders), options, clock, plan)
    if leaders:
        case = read_case(
            case.saved_net, options, case.earlier, conversion=case.conversion, pace=case.pace, leaders=leaders
        )
    return plan(case.with_crews(jobs.crews, (), jobs.notes) if jobs else case, options)


def _better_of(first: Restoration, other: Restoration, options: Options, clock: Clock) -> Restoration:
    """Choose between the plans for two choices of slacks. The higher of their bounds holds for both."""
    best = max(first, other, key=lambda one: (one.verdict.holds, one.verdict.gets_to_the_end, one.objective))
    value = max(one.linear_result.linear_objective for one in (first, other))
    bound = max(one.linear_result.bound for one in (first, other))
    status = why_it_stopped(relative_gap(value, bound), clock, options.method, options.gap)
    return best._replace(linear_result=replace(best.linear_result, linear_objective=value, bound=bound, status=status))


def _planned(case: Case, options: Options, clock: Clock, search_length: float) -> Restoration:
    repairs, solvers = options.ac == "repair", Solvers(options.solver)
    kept = min(check_seconds(case), policy.KEPT_FOR_THE_CHECK * clock.time_limit)
    run = PlanningRun(solvers, clock, user_constraints_of(case), None, kept, repairs, search_length)
    incumbent, plan = Incumbent(without_too_much_inrush(case.grid), run), CheckedPlan(case, clock)
    _plan_and_check(incumbent, plan, options)
    # The time that was kept back is only an estimate. Now it is known what a check takes.
    if repairs and clock.cut_short and clock.left(plan.seconds_per_check) > policy.WORTH_A_SECOND_GO * clock.time_limit:
        clock.cut_short = False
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


def _with_the_best_rota(
    cases: RepairedCases, options: Options, clock: Clock, plan: Callable[[Case, Options], Restoration]
) -> Restoration:
    """Plan the most promising orders of the repairs, each as if the user had given its periods, and keep the best."""
    choice = RotaChoice(cases, clock)
    rota, best = choice.best_of_finalists(lambda case: plan(case, replace(options, gap=None)))
    if options.gap is not None and not clock.is_up():
        best = max(plan(cases.with_rota(rota), options), best, key=lambda restoration: restoration.objective)
    result = best.linear_result
    if (rota.period > cases.earliest).any():  # else no other rota allows anything more
        grid = best.verdict.stages.case.grid
        bounds = Bounds(stated_error(grid))
        bounds.offer(choice.bound())
        bounds.offer(float(np.maximum(grid.loads.value[1:], 0).sum()))
        result = replace(result, bound=bounds.best_above(result.linear_objective))
    status = why_it_stopped(relative_gap(result.linear_objective, result.bound), clock, options.method, options.gap)
    return best._replace(linear_result=replace(result, status=status))


def _rounds(incumbent: Incumbent, options: Options) -> Iterator[Incumbent]:
    if options.join_islands:
        return rounds_of_joining(incumbent, options.gap)
    return rounds_of_planning(incumbent, options.method, options.gap)
