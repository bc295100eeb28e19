"""The two values of `method`, each a way to the best plan of the linear model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.grid import NEVER, Grid
from ..core.schedule import Switching
from ..errors import InputError, SolverError, option_fault
from ..model import directed, paper
from ..search.bound import QuickBounds
from ..search.forests import ForestSearch
from ..search.reduction import Reduction, reduce, unreduced
from . import policy
from .incumbent import Incumbent
from .planning_run import PlanningRun
from .policy import NextStep
from .proof import PeriodBounds, solve_whole


def plan_linear(grid: Grid, run: PlanningRun, method: str) -> Incumbent:
    incumbent = _paper_method(grid, run) if method == "paper" else _auto_method(grid, run)
    if incumbent.islands is not None:
        return incumbent
    if run.clock.cut_short:
        raise SolverError("The time limit passed before any plan was found that meets extra_constraints.")
    raise InputError([option_fault("extra_constraints", "no plan meets them", "Loosen them")])


def why_it_stopped(incumbent: Incumbent, method: str) -> str:
    run = incumbent.run
    target = policy.PAPER_GAP if run.gap is None and method == "paper" else run.gap
    if run.clock.cut_short:
        return "time limit"
    if target is None:
        return "search settled"
    return "gap proven" if incumbent.within(target) else "gap not reached"


def propose(grid: Grid, run: PlanningRun, seed: int) -> Switching:
    """Good switching for a grid, with no bound."""
    if policy.is_tiny(len(grid.links), grid.n_periods):
        return plan_linear(grid, replace(run, gap=None), "auto").switching
    return _search(Incumbent(grid, run), reduce(grid), seed, policy.DETOUR_SEARCH_LENGTH)


def _paper_method(grid: Grid, run: PlanningRun) -> Incumbent:
    """(1)-(19) as one model. If time runs out before it has a plan, the units serve their own buses."""
    incumbent = Incumbent(grid, run)
    incumbent.offer_bound(float(np.maximum(grid.loads.value[1:], 0).sum()))
    solve_whole(incumbent, unreduced(grid), paper.build, policy.PAPER_GAP if run.gap is None else run.gap)
    if incumbent.islands is None:
        links = np.where(grid.links.on_at_start, 1, NEVER)
        incumbent.offer(Switching(np.where(grid.nodes.must_run, 1, NEVER), links))
    return incumbent


def _auto_method(grid: Grid, run: PlanningRun) -> Incumbent:
    incumbent, reduced = Incumbent(grid, run), reduce(grid)
    quick = QuickBounds(reduced.grid)
    bounds = PeriodBounds(incumbent, reduced, quick.by_period())
    incumbent.offer(_search(incumbent, reduced, seed=0, length=1.0))
    if not incumbent.within(policy.SECOND_BOUND_GAP) and run.clock.left(incumbent.seconds_to_finish):
        incumbent.offer_bound(quick.with_loads_kept_on())
    # Merged chains relax the model, and the user's constraints may name any bus or branch.
    exact = unreduced(grid) if run.user_constraints else reduce(grid, merge_chains=False)
    if run.gap is None:
        _follow_policy(incumbent, bounds, reduced, exact)
    else:
        _prove(incumbent, bounds, reduced, exact, run.gap)
    return incumbent


def _follow_policy(incumbent: Incumbent, bounds: PeriodBounds, reduced: Reduction, exact: Reduction) -> None:
    has_user_constraints = incumbent.run.user_constraints is not None
    size = policy.Size(
        periods=incumbent.grid.n_periods,
        distinct_periods=bounds.n_models,
        links=len(reduced.grid.links),
        loops=max(len(reduced.grid.links) - len(reduced.grid.nodes), 0),
        exact_links=len(exact.grid.links),
    )
    match policy.after_search(None if incumbent.islands is None else incumbent.gap, size, has_user_constraints):
        case NextStep.FIND_ANY_PLAN:
            solve_whole(incumbent, exact, directed.build, policy.SOLVER_GAP)
        case NextStep.SOLVE_OUTRIGHT:
            solve_whole(incumbent, exact, directed.build, policy.OUTRIGHT_GAP, policy.OUTRIGHT_BRANCHINGS)
        case NextStep.SHORT_SOLVE:
            reduction = exact if has_user_constraints else reduced
            solve_whole(incumbent, reduction, directed.build, policy.SOLVER_GAP, policy.SHORT_SOLVE_BRANCHINGS)
        case NextStep.LP_BOUNDS:
            bounds.tighten(0.0, relax=True)
        case NextStep.LP_BOUNDS_AND_PLANES:
            bounds.tighten(0.0, relax=True)
            bounds.tighten(policy.LOOSE_GAP, relax=False, branchings=1)


def _prove(incumbent: Incumbent, bounds: PeriodBounds, reduced: Reduction, exact: Reduction, target: float) -> None:
    """From the cheapest means to the one that leaves nothing out."""
    run = incumbent.run
    means: list[Callable[[], object]] = []
    if policy.proves_by_period(reduced.grid) and not run.user_constraints:
        means += [
            lambda: bounds.tighten(target, relax=True),
            lambda: incumbent.offer(_search(incumbent, reduced, seed=1, length=policy.PROOF_SEARCH_LENGTH)),
            lambda: bounds.tighten(target, relax=False),
            lambda: bounds.tighten(target, relax=False),  # again, now that it is known which periods have room
            lambda: solve_whole(incumbent, reduced, directed.build_for_active_power, target),
        ]
    if reduced.has_chains and not run.user_constraints:
        means.append(lambda: solve_whole(incumbent, reduced, directed.build, target))
    means.append(lambda: solve_whole(incumbent, exact, directed.build, target))
    for attempt in means:
        if incumbent.within(target) or run.clock.is_up(incumbent.seconds_to_finish):
            return
        attempt()


def _search(incumbent: Incumbent, reduced: Reduction, seed: int, length: float) -> Switching:
    """The first search of a run has the seed 0."""
    run, clock, search = incumbent.run, incumbent.run.clock, ForestSearch(reduced.grid)
    keep = incumbent.seconds_to_finish
    if seed == 0:
        keep = min(keep, policy.KEPT_FROM_FIRST_SEARCH * clock.time_limit)
    close_enough = policy.SEARCH_GAP if run.gap is None else min(policy.SEARCH_GAP, run.gap * policy.SEARCH_PART)

    def go_on(done: float, value: float) -> bool:
        clock.note(max(value, incumbent.value), incumbent.bound, estimated=value > incumbent.value)
        clock.show("searching", done)
        return not (value >= (1 - close_enough) * incumbent.bound or clock.is_up(keep))

    search.run(seed, length, go_on)
    return reduced.realise(search.proposal)
