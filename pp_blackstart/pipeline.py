"""A whole run: read the net, plan, order and replay the steps, check them in AC, and put the result into tables."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .adapter.case import Case, jobs_of
from .adapter.reading import read_case
from .adapter.resume import EarlierState
from .adapter.user_constraints import user_constraints_of
from .checked_plan import CheckedPlan
from .core.inrush import without_too_much_inrush
from .core.schedule import relative_gap
from .crews.cases import RepairedCases
from .crews.choosing import RotaChoice
from .options import Options
from .planning.bound_keeping import Bounds, stated_error
from .planning.compiling import compile_ahead
from .planning.detours import detours_after_the_check, take_detours
from .planning.incumbent import Incumbent
from .planning.joining.handing_back import handed_back
from .planning.joining.rounds import rounds_of_joining
from .planning.methods import rounds_of_planning, why_it_stopped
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
    plan = partial(_planned, clock=clock, search_length=search_length)
    jobs = None if options.crews is None else jobs_of(case)
    Solvers(options.solver)  # a missing one is reported before any work
    clock.start(options.time_limit, options.progress)
    with closing(clock), excusing_compilation(clock):
        compile_ahead(case.grid, clock)
        if jobs and jobs.branches:
            return _with_the_best_rota(RepairedCases(case, options, jobs), options, clock, plan)
        return plan(case.with_crews(jobs.crews, (), jobs.notes) if jobs else case, options)


def _planned(case: Case, options: Options, clock: Clock, search_length: float) -> Restoration:
    repairs, solvers = options.ac == "repair", Solvers(options.solver)
    run = PlanningRun(solvers, clock, user_constraints_of(case), None, check_seconds(case), repairs, search_length)
    incumbent, plan = Incumbent(without_too_much_inrush(case.grid), run), CheckedPlan(case, clock)
    # A proof is a round of its own. It starts once the default plan holds, so it can only add to that.
    for so_far in _rounds(incumbent, options):
        if repairs:
            take_detours(so_far)
            plan.update(so_far)
            for _ in detours_after_the_check(so_far):
                plan.update(so_far)
    if not repairs:
        plan.take_as_planned(incumbent.best)
    for candidate in handed_back(incumbent, plan.islands) if options.join_islands else ():
        plan.take_if_better(candidate)
    status = why_it_stopped(incumbent.gap, clock, options.method, options.gap)
    return Restoration(plan.as_judged(), LinearResult(incumbent.value, incumbent.bound, status, solvers.description))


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
