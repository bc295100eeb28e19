"""A whole run: read the net, plan, order and replay the steps, check them in AC, and put the result into tables."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .adapter.case import Case, jobs_of
from .adapter.reading import read_case
from .adapter.resume import EarlierState
from .adapter.sources import USUAL_SLACKS, SlackChoice
from .core.schedule import relative_gap
from .crews.cases import RepairedCases
from .crews.choosing import RotaChoice
from .options import Options
from .other_slacks import other_choices
from .planning import policy
from .planning.bound_keeping import Bounds, stated_error
from .planning.compiling import compile_ahead
from .planning.methods import why_it_stopped
from .restoration import Restoration, plan_case
from .results.record import Record, make_record
from .runtime.clock import Clock
from .runtime.garbage import collecting_seldom
from .runtime.jit import excusing_compilation
from .solvers.choice import Solvers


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
        best = plan(case, USUAL_SLACKS)
        for slacks in other_choices(best) if clock.left(clock.elapsed / 2) else ():
            best = _better_of(best, plan(case, slacks), options, clock)
        return best


def _with_crews(case: Case, slacks: SlackChoice, options: Options, clock: Clock, search_length: float) -> Restoration:
    """Plan a case with this choice of slacks, and with its repairs if it has any."""
    plan = partial(plan_case, clock=clock, search_length=search_length)
    jobs = None if options.crews is None else jobs_of(case)
    if jobs and jobs.branches:
        return _with_the_best_rota(RepairedCases(case, options, jobs, slacks=slacks), options, clock, plan)
    if slacks != USUAL_SLACKS:
        net, start = case.saved_net, case.earlier
        case = read_case(net, options, start, conversion=case.conversion, pace=case.pace, slacks=slacks)
    return plan(case.with_crews(jobs.crews, (), jobs.notes) if jobs else case, options)


def _better_of(first: Restoration, other: Restoration, options: Options, clock: Clock) -> Restoration:
    """Choose between the plans for two choices of slacks. If the other wins, the higher bound holds for both."""
    margin = 0.0 if first.verdict.stages.case.resumed else policy.WORTH_A_UNIT_OFF * abs(first.objective)
    ranks = [(one.verdict.holds, one.verdict.gets_to_the_end) for one in (first, other)]
    if (ranks[1], other.objective) <= (ranks[0], first.objective + margin):
        return first
    result = replace(other.linear_result, bound=max(first.linear_result.bound, other.linear_result.bound))
    status = why_it_stopped(relative_gap(result.linear_objective, result.bound), clock, options.method, options.gap)
    return other._replace(linear_result=replace(result, status=status))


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
