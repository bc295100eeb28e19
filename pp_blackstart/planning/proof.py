"""Closing the gap: bounds period by period, then the whole mixed-integer model."""

import math
from dataclasses import replace

import numpy as np

from ..grid import Array, Grid
from ..model.algebra import cut_circles
from ..model.solving import Effort
from ..model.switching import SwitchingModel
from ..schedule import relative_gap
from ..search.reduction import Reduction
from .best import Best

_SECONDS_PER_LINK = 1e-3  # to build one link in one period and hand it to the solver, roughly
_MAX_CUT_ROUNDS, _LIMITED_CUT_ROUNDS = 60, 2


class PeriodBounds:
    """No period can earn more than the best plan for that period alone, with all the budget up to it."""

    def __init__(self, best: Best, reduction: Reduction, bounds: Array) -> None:
        self.best, self.reduction, self.bounds = best, reduction, bounds
        self.floors = np.zeros(len(bounds))  # what a period's own model is known to reach: its bound cannot go lower
        self._model: tuple[str, int, SwitchingModel] | None = None
        best.limit(float(bounds.sum()))

    @property
    def n_models(self) -> int:
        grid = self.reduction.grid
        return 1 + sum(not _alike(grid, period - 1, period) for period in grid.periods[1:])

    def tighten(self, target: float, relax: bool, nodes: int | None = None) -> None:
        """Solve the periods' models, or their LP relaxations, until the gap is at most `target` or cannot get there."""
        solvers, size = self.best.context.solvers, 3 * len(self.reduction.grid.links)
        if relax or nodes:
            self._tighten(solvers.for_small_work, target, relax, nodes)
        else:
            solvers.attempt(lambda solver: self._tighten(solver, target, relax, nodes), size)

    def _tighten(self, solver: str, target: float, relax: bool, nodes: int | None) -> None:
        best, grid, clock = self.best, self.reduction.grid, self.best.context.clock
        earned = sum((one.forest.loads.value * one.dispatch.share).sum(axis=1) for one in best.supplies or ())
        self.floors[1:] = np.maximum(self.floors, earned)[1:]
        switching = self.reduction.contract(best.switching)
        for period in grid.periods:
            # What is left of the allowed gap is shared among this period and the later ones.
            aim = best.value / (1 - 0.999 * target)
            spare = max(aim - self.bounds[:period].sum() - self.floors[period:].sum(), 0)
            enough = self.floors[period] * (1 + spare / max(self.floors[period:].sum(), 1e-30))
            if best.within(target) or (self.floors.sum() > aim and not (relax or nodes)):
                return
            if self.bounds[period] <= enough * (1 + target / 50):
                continue
            if (model := self._model_of(period, solver)) is None:
                return
            clock.show("bounding", period / grid.n_periods)
            if not relax:
                model.start_from(switching, shift=period - 1)
            seconds = clock.left(best.keep_seconds) / (1 if relax else math.sqrt(grid.n_periods + 1 - period))
            outcome = model.solve(
                Effort(seconds, target / 50, nodes, enough, relax=relax, bound_only=True, warm=not relax)
            )
            if math.isfinite(outcome.bound):
                self.bounds[period] = min(self.bounds[period], outcome.bound)
                self.floors[period] = max(self.floors[period], -math.inf if relax else outcome.value)
                best.limit(float(self.bounds.sum()))

    def _model_of(self, period: int, solver: str) -> SwitchingModel | None:
        """One model serves all periods that differ only in their budget. None if time is up."""
        grid, best = self.reduction.grid, self.best
        fits = self._model is not None and self._model[0] == solver and _alike(grid, self._model[1], period)
        if best.context.clock.is_up(best.keep_seconds + (0 if fits else _SECONDS_PER_LINK * len(grid.links))):
            return None
        if self._model is None or not fits:
            model = SwitchingModel(grid.in_period(period), best.context.solvers, solver, active_only=True)
            self._model = solver, period, model
        self._model[2].set_budget(1, int(grid.budget[: period + 1].sum()))
        return self._model[2]


def _alike(grid: Grid, period: int, other: int) -> bool:
    """Whether two periods differ in nothing but the budget spent by then."""
    tables = (grid.nodes, grid.links, grid.units)
    return (
        all(((table.available_from <= period) == (table.available_from <= other)).all() for table in tables)
        and (grid.loads.demand[period] == grid.loads.demand[other]).all()
        and (grid.units.p_max[period] == grid.units.p_max[other]).all()
    )


def solve_whole(
    best: Best, reduction: Reduction, target: float, nodes: int | None = None,
    as_printed: bool = False, active_only: bool = False,
) -> None:  # fmt: skip
    """Solve the model over all periods. Every switching that it finds is dispatched exactly and offered to `best`."""
    grid, context, clock = reduction.grid, best.context, best.context.clock
    size = len(grid.links) * grid.n_periods

    def report(bound: float) -> None:
        clock.note(best.value, min(bound, best.bound))
        clock.show("proving", target / max(relative_gap(best.value, min(bound, best.bound)), target, 1e-9))

    def work(solver: str) -> None:
        if best.within(target) or clock.is_up(best.keep_seconds + _SECONDS_PER_LINK * size):
            return
        clock.show("building the model")
        options = {"as_printed": as_printed, "active_only": active_only, "cumulative": reduction.has_chains}
        model = SwitchingModel(grid, context.solvers, solver, hook=context.hook, **options)
        effort = Effort(gap=0.9 * target, nodes=nodes, report=report)
        for _ in range(_LIMITED_CUT_ROUNDS if nodes else _MAX_CUT_ROUNDS):
            warm = best.supplies is not None and not as_printed
            if warm:
                model.start_from(reduction.contract(best.switching))
            enough = best.value / (1 - 0.999 * target) if best.value > 0 else -math.inf
            outcome = model.solve(replace(effort, seconds=clock.left(best.keep_seconds), enough=enough, warm=warm))
            if outcome.found:
                best.offer(reduction.expand(model.switching()))
            if outcome.found or best.supplies is None or math.isfinite(outcome.bound):
                best.limit(outcome.bound)
            if (
                best.within(target)
                or clock.is_up(best.keep_seconds)
                or not (outcome.found and cut_circles(model.model))
            ):
                return

    context.solvers.attempt(work, 2 * size)
