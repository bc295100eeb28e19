"""The two values of `method`: "auto" is the heuristic search with bounds, and "paper" solves the paper's model."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from ..core.grid import NEVER, Grid
from ..core.schedule import Switching
from ..errors import InputError, SolverError, option_fault
from ..model import directed, paper
from ..runtime.clock import Clock
from ..search.bounds.pooled import QuickBounds
from ..search.forests import ForestSearch
from ..search.packing import is_approximated
from ..search.reduction import Reduction, reduce, unreduced
from . import policy
from .bounding import tighten_without_a_solver
from .counted import CountedMethod
from .improving import PathImprover
from .incumbent import Incumbent
from .planning_run import PlanningRun
from .policy import NextStep
from .proof import PeriodBounds, solve_whole


class Planner(Protocol):
    incumbent: Incumbent

    def default_rounds(self) -> Iterator[None]: ...

    def prove(self, target: float) -> None: ...


def rounds_of_planning(incumbent: Incumbent, method: str, gap: float | None) -> Iterator[Incumbent]:
    """Improve `incumbent`, and yield it after each round. The first round does not depend on `gap`."""
    if method == "paper":
        incumbent.change_run(replace(incumbent.run, gap=gap))
        _paper_method(incumbent)
        _ensure_a_plan(incumbent)
        yield incumbent
        return
    yield from rounds_of((CountedMethod if incumbent.grid.switchgear else _AutoMethod)(incumbent), gap)


def rounds_of(planner: Planner, gap: float | None) -> Iterator[Incumbent]:
    incumbent = planner.incumbent
    for _ in planner.default_rounds():
        _ensure_a_plan(incumbent)
        yield incumbent
    if gap is not None and not incumbent.within(gap):
        incumbent.change_run(replace(incumbent.run, gap=gap))
        planner.prove(gap)
        yield incumbent


def why_it_stopped(reached: float, clock: Clock, method: str, gap: float | None) -> str:
    """Say why the run ended. `reached` is the gap that is left, and `gap` is the one that was asked for."""
    target = policy.PAPER_GAP if gap is None and method == "paper" else gap
    if clock.cut_short:
        return "time limit"
    if target is None:
        return "search settled"
    return "gap proven" if reached <= target else "gap not reached"


def propose(grid: Grid, run: PlanningRun, seed: int) -> Switching:
    """Find good switching for a grid quickly, without trying to prove how good it is."""
    incumbent = Incumbent(grid, replace(run, gap=None, repairs=False))
    if policy.is_tiny(len(grid.links), grid.n_periods):
        _AutoMethod(incumbent).plan()
        return incumbent.switching
    switching = search_switching(incumbent, reduce(grid), seed, policy.DETOUR_SEARCH_LENGTH)
    if not (exact := _for_quick_paths(grid)):
        return switching
    incumbent.offer(switching)
    PathImprover(incumbent, exact, policy.PATHS_SIZE).improve(may_branch_freely=False)
    return incumbent.switching


def avoid_losses(incumbent: Incumbent) -> None:
    """Where load cannot be trimmed to make room for the losses, look for paths with lower losses."""
    loads = incumbent.grid.loads
    if (loads.discrete | (loads.min_share > 0)).any() and (exact := _for_quick_paths(incumbent.grid)):
        PathImprover(incumbent, exact, policy.PATHS_SIZE).avoid_losses()


def avoid_blocked_steps(incumbent: Incumbent, links: set[tuple[int, int]], loads: set[tuple[int, int]]) -> None:
    """Look for a plan in which other sources take these steps, if the net is small enough for the path model."""
    if exact := _for_quick_paths(incumbent.grid):
        PathImprover(incumbent, exact, policy.PATHS_SIZE).avoid_blocked_steps(links, loads)


def _for_quick_paths(grid: Grid) -> Reduction | None:
    exact = reduce(grid, merge_chains=False) if is_approximated(grid) and not grid.phases else None
    return exact if exact and _choices(exact.grid) <= policy.FREE_PATHS_CHOICES else None


def _ensure_a_plan(incumbent: Incumbent) -> None:
    if incumbent.islands is not None:
        return
    if incumbent.run.clock.cut_short:
        raise SolverError("The time limit passed before any plan was found that meets extra_constraints.")
    raise InputError([option_fault("extra_constraints", "no plan meets them", "Loosen them")])


def _paper_method(incumbent: Incumbent) -> None:
    """Solve (1)-(19) as one model. If time runs out before it has a plan, the units serve their own buses."""
    grid, gap = incumbent.grid, incumbent.run.gap
    incumbent.offer_bound(float(np.maximum(grid.loads.value[1:], 0).sum()))
    solve_whole(incumbent, unreduced(grid), paper.build, policy.PAPER_GAP if gap is None else gap)
    if incumbent.islands is None:
        links = np.where(grid.links.on_at_start, 1, NEVER)
        can_idle = grid.nodes.must_run | (grid.nodes.live_at_start & np.isfinite(grid.nodes.setpoint))
        incumbent.offer(Switching(np.where(can_idle, 1, NEVER), links))


class _AutoMethod:
    def __init__(self, incumbent: Incumbent) -> None:
        grid = incumbent.grid
        self.incumbent, self.reduced = incumbent, reduce(grid)
        # The user's constraints may name any bus or branch, and the phases' equations are written on all of them.
        self.has_user_constraints = incumbent.run.user_constraints is not None
        self.needs_whole_model = self.has_user_constraints or grid.phases is not None
        self.exact = unreduced(grid) if self.needs_whole_model else reduce(grid, merge_chains=False)
        self.has_balanced_bounds = grid.phases is None or grid.phases.has_true_ratings
        self.quick = QuickBounds(self.reduced.grid)
        self.bounds = PeriodBounds(incumbent, self.reduced, self.quick.by_period())

    def default_rounds(self) -> Iterator[None]:
        self.plan()
        yield

    def plan(self) -> None:
        """Make the default plan: search, bound, and give a solver short work where the policy says so."""
        incumbent = self.incumbent
        length = incumbent.run.search_length if len(self.reduced.grid.nodes) >= policy.SHORT_SEARCH_NODES else 1.0
        incumbent.offer(search_switching(incumbent, self.reduced, seed=0, length=length))
        incumbent.secure()
        tighten_without_a_solver(incumbent, self.quick, self.bounds)
        if length < 1 and not incumbent.within(policy.SHORT_SEARCH_GAP):
            incumbent.offer(search_switching(incumbent, self.reduced, seed=0, length=1.0))
        self._follow_policy()
        self._narrow_a_wide_gap()

    def _follow_policy(self) -> None:
        incumbent, bounds, exact, small = self.incumbent, self.bounds, self.exact, self.reduced.grid
        size = policy.Size(
            periods=small.n_periods,
            distinct_periods=bounds.n_models,
            links=len(small.links),
            loops=max(len(small.links) - len(small.nodes), 0),
            exact_links=len(exact.grid.links),
            choices=_choices(exact.grid),
        )
        gap = None if incumbent.islands is None else incumbent.gap
        match policy.after_search(gap, size, self.has_user_constraints, is_approximated(small), bool(small.phases)):
            case NextStep.FIND_ANY_PLAN:
                solve_whole(incumbent, exact, directed.build, policy.SOLVER_GAP)
            case NextStep.SOLVE_OUTRIGHT:
                solve_whole(incumbent, exact, directed.build, policy.OUTRIGHT_GAP, policy.OUTRIGHT_BRANCHINGS)
            case NextStep.SHORT_SOLVE_OF_PHASES:
                equations = directed.build_for_phase_powers
                solve_whole(incumbent, exact, equations, policy.SOLVER_GAP, policy.SHORT_SOLVE_BRANCHINGS)
            case NextStep.SHORT_SOLVE:
                solve_whole(incumbent, exact, directed.build, policy.SOLVER_GAP, policy.SHORT_SOLVE_BRANCHINGS)
            case NextStep.IMPROVE_BY_PATHS:
                improver = PathImprover(incumbent, exact, policy.PATHS_SIZE)
                improver.improve(may_branch_freely=size.choices <= policy.FREE_PATHS_CHOICES)
                if improver.is_complete and improver.bound < math.inf:  # no bound by periods would beat that
                    return
        if self.has_balanced_bounds and not incumbent.within(policy.LOOSE_GAP) and policy.lp_bounds_are_cheap(size):
            bounds.tighten(0.0, relax=True)
            if policy.planes_are_cheap(size) and not small.phases:  # they cannot close a gap that is due to phases
                bounds.tighten(policy.LOOSE_GAP, relax=False, branchings=1)

    def _narrow_a_wide_gap(self) -> None:
        """A gap that is still wide is mostly due to voltages and whole loads, so bound it by the path model."""
        incumbent, is_small = self.incumbent, _choices(self.exact.grid) <= policy.FREE_PATHS_CHOICES
        if incumbent.within(policy.WIDE_GAP) or self.needs_whole_model or not is_small:
            return
        improver = PathImprover(incumbent, self.exact, policy.WIDE_GAP_PATHS_SIZE)
        if improver.is_complete:
            improver.narrow(policy.WIDE_GAP)

    def prove(self, target: float) -> None:
        """Narrow the gap to `target`, going from the cheapest relaxation to the model that leaves nothing out."""
        incumbent, bounds, reduced = self.incumbent, self.bounds, self.reduced
        attempts: list[Callable[[], object]] = []
        if not self.needs_whole_model:
            if target * policy.KNAPSACK_PART < policy.KNAPSACK_GAP and incumbent.grid.loads.discrete.any():
                attempts.append(lambda: incumbent.offer(incumbent.switching))
            if is_approximated(reduced.grid) and _choices(self.exact.grid) <= policy.PATHS_CHOICES:
                attempts.append(lambda: self._prove_by_paths(target))
            if policy.proves_by_period(reduced.grid):
                attempts += [
                    lambda: bounds.tighten(target, relax=True),
                    lambda: incumbent.offer(
                        search_switching(incumbent, reduced, seed=1, length=policy.PROOF_SEARCH_LENGTH)
                    ),
                    lambda: bounds.tighten(target, relax=False),
                    lambda: bounds.tighten(target, relax=False),  # again, now that it is known which periods have room
                    lambda: solve_whole(incumbent, reduced, directed.build_for_active_power, target),
                ]
            if reduced.has_chains:
                attempts.append(lambda: solve_whole(incumbent, reduced, directed.build, target))
        if incumbent.grid.phases:
            attempts.append(lambda: solve_whole(incumbent, self.exact, directed.build_for_phase_powers, target))
        attempts.append(lambda: solve_whole(incumbent, self.exact, directed.build, target))
        for attempt in attempts:
            if incumbent.within(target) or incumbent.run.clock.is_up(incumbent.seconds_to_finish):
                return
            attempt()

    def _prove_by_paths(self, target: float) -> None:
        improver = PathImprover(self.incumbent, self.exact, policy.PROOF_PATHS_SIZE)
        if improver.is_complete:
            self.incumbent.run.solvers.attempt(partial(improver.prove, target), improver.unfolding.forest.live.size)


def _choices(grid: Grid) -> int:
    """Count the links that can be switched, times the periods."""
    return int((~(grid.links.tied_from & grid.links.tied_to)).sum()) * grid.n_periods


def search_switching(incumbent: Incumbent, reduced: Reduction, seed: int, length: float) -> Switching:
    """Run the annealing until it ends, nears the bound or is out of time. A run's first search has the seed 0."""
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
