"""The two ways to the best plan of the linear model."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, SolverError, option_fault
from ..grid import NEVER, Grid
from ..schedule import Switching
from ..search.bound import QuickBounds
from ..search.forests import ForestSearch
from ..search.reduction import Reduction, reduce, unreduced
from .best import Best
from .dispatching import Context
from .proof import PeriodBounds, solve_whole

PAPER_GAP = 1e-4
_SETTLED_GAP = 1e-3
_WORTH_BOUNDING = 0.01
_LOOSE_GAP = 0.08  # above this, the quick bound says too little of the plan, and LP bounds are worth their time
_AIM = 0.02  # the gap at which a solver stops if none was asked for
_MAX_LP_LINKS, _MAX_ROOT_LINKS = 8_000, 200
_TINY_LINKS, _TINY_SIZE, _TINY_NODES = 12, 80, 200  # a model this small is solved outright
_TINY_GAP = 1e-6
_MODEST_SIZE, _MODEST_NODES = 130, 20  # here a short branch and bound may still find what the search missed
_SMALL_SIZE = 600


def paper_route(grid: Grid, context: Context) -> Best:
    """(1)-(19) as one model. If time runs out before it has a plan, the units serve their own buses."""
    best = Best(grid, context)
    best.limit(float(np.maximum(grid.loads.value[1:], 0).sum()))
    solve_whole(best, unreduced(grid), PAPER_GAP if context.gap is None else context.gap, as_printed=True)
    if best.supplies is None:
        links = np.where(grid.links.on_at_start, 1, NEVER)
        best.offer(Switching(np.where(grid.nodes.must_run, 1, NEVER), links))
    return _with_plan(best)


def fast_route(grid: Grid, context: Context) -> Best:
    best, reduction = Best(grid, context), reduce(grid)
    quick = QuickBounds(reduction.grid)
    bounds = PeriodBounds(best, reduction, quick.by_period())
    best.offer(search(best, reduction, seed=0))
    if not best.within(_WORTH_BOUNDING) and context.clock.left(best.keep_seconds):
        best.limit(quick.with_loads_kept_on())
    exact = unreduced(grid) if context.hook else reduce(grid, merge_chains=False)
    if context.gap is None:
        _polish(best, bounds, reduction, exact)
    else:
        _prove(best, bounds, reduction, exact, context.gap)
    return _with_plan(best)


def _polish(best: Best, bounds: PeriodBounds, reduction: Reduction, exact: Reduction) -> None:
    """With no gap asked for, a solver only gets work that is sure to be short, unless there is no plan yet."""
    n_links, hook = len(reduction.grid.links), best.context.hook
    # The search is blind to the user's own constraints, so with them the whole model is worth more.
    modest_size, loose_gap = (2 * _MODEST_SIZE, _AIM) if hook else (_MODEST_SIZE, _LOOSE_GAP)
    if best.supplies is None:
        solve_whole(best, exact, _AIM)
    elif _is_tiny(exact.grid):
        solve_whole(best, exact, _TINY_GAP, nodes=_TINY_NODES)
    elif best.within(loose_gap):
        return
    elif n_links * best.grid.n_periods <= modest_size:
        solve_whole(best, exact if hook else reduction, _AIM, nodes=_MODEST_NODES)
    elif _lp_size(reduction.grid) * bounds.n_models <= _MAX_LP_LINKS:
        bounds.tighten(0.0, relax=True)
        if n_links * bounds.n_models <= _MAX_ROOT_LINKS:
            bounds.tighten(_LOOSE_GAP, relax=False, nodes=1)


def propose(grid: Grid, context: Context, seed: int) -> Switching:
    """Good switching for a grid, with no bound."""
    if _is_tiny(grid):
        return fast_route(grid, replace(context, gap=None)).switching
    return search(Best(grid, context), reduce(grid), seed, effort=0.5)


def _lp_size(grid: Grid) -> int:
    """A link that closes a loop costs an LP solver far more than one that does not."""
    return len(grid.links) + 15 * max(len(grid.links) - len(grid.nodes), 0)


def _is_tiny(grid: Grid) -> bool:
    return len(grid.links) <= _TINY_LINKS and len(grid.links) * grid.n_periods <= _TINY_SIZE


def why_it_stopped(best: Best, method: str) -> str:
    target = best.context.gap if best.context.gap is not None or method != "paper" else PAPER_GAP
    if best.context.clock.cut_short:
        return "time limit"
    if target is None:
        return "search settled"
    return "gap proven" if best.within(target) else "gap not reached"


def search(best: Best, reduction: Reduction, seed: int, effort: float = 1.0) -> Switching:
    clock, forests = best.context.clock, ForestSearch(reduction.grid)
    # The first rounds gain the most, so the first search gets some time even where that is short.
    keep = best.keep_seconds if seed else min(best.keep_seconds, 0.7 * clock.limit)
    close_enough = _SETTLED_GAP if best.context.gap is None else min(_SETTLED_GAP, best.context.gap / 2)

    def go_on(done: float, value: float) -> bool:
        clock.note(max(value, best.value), best.bound, estimated=value > best.value)
        clock.show("searching", done)
        return not (value >= (1 - close_enough) * best.bound or clock.is_up(keep))

    forests.run(seed, effort, go_on)
    return reduction.realise(forests.proposal)


def _prove(best: Best, bounds: PeriodBounds, reduction: Reduction, exact: Reduction, target: float) -> None:
    """From the cheapest means to the one that always succeeds."""
    large = len(reduction.grid.links) * best.grid.n_periods > _SMALL_SIZE
    steps = []
    if large and not best.context.hook:
        steps += [
            lambda: bounds.tighten(target, relax=True),
            lambda: best.offer(search(best, reduction, seed=1, effort=3.0)),
            lambda: bounds.tighten(target, relax=False),
            lambda: bounds.tighten(target, relax=False),  # again, now that it is known which periods have room
            lambda: solve_whole(best, reduction, target, active_only=True),
        ]
    if reduction.has_chains and not best.context.hook:
        steps.append(lambda: solve_whole(best, reduction, target))
    for step in (*steps, lambda: solve_whole(best, exact, target)):
        if best.within(target) or best.context.clock.is_up(best.keep_seconds):
            return
        step()


def _with_plan(best: Best) -> Best:
    if best.supplies is not None:
        return best
    if best.context.clock.cut_short:
        raise SolverError("The time limit passed before any plan was found that meets extra_constraints.")
    raise InputError([option_fault("extra_constraints", "no plan meets them", "Loosen them")])
