"""Closing the gap with a solver: a bound by decomposition into periods, and the whole mixed-integer model."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.grid import Grid
from ..core.schedule import relative_gap
from ..model import directed
from ..model.switching_model import Equations, SwitchingModel
from ..search.reduction import Reduction
from ..solvers.session import Emphasis, SolveRequest
from . import policy
from .incumbent import Incumbent

_SECONDS_PER_LINK = 1e-3  # to build one link in one period and hand it to the solver, roughly
_PERIOD_GAP = 50  # a period's own gap may be the target divided by this, so that it uses up little of the target


class _PeriodModel(NamedTuple):
    solver: str
    period: int
    model: SwitchingModel


class PeriodBounds:
    """No period can earn more than the best plan for that period alone, with all the budget up to it."""

    def __init__(self, incumbent: Incumbent, reduction: Reduction, bounds: Array) -> None:
        self.incumbent, self.reduction, self.bounds = incumbent, reduction, bounds
        self.reached = np.zeros(len(bounds))  # [period], a value that its own model reaches, so no bound is lower
        self._last: _PeriodModel | None = None
        incumbent.offer_bound(float(bounds.sum()))

    def lower_to(self, bounds: Array) -> None:
        self.bounds = np.minimum(self.bounds, bounds)
        self.incumbent.offer_bound(float(self.bounds.sum()))

    @property
    def n_models(self) -> int:
        grid = self.reduction.grid
        return 1 + sum(not _alike(grid, period - 1, period) for period in grid.periods[1:])

    def tighten(self, target: float, relax: bool, branchings: int | None = None) -> None:
        """Solve the periods' models, or their LP relaxations, until the gap is at most `target` or cannot get there."""
        solvers = self.incumbent.run.solvers
        if relax or branchings:
            self._tighten(solvers.for_small_work, target, relax, branchings)
        else:
            n_variables = 3 * len(self.reduction.grid.links)  # two arcs and a flow
            solvers.attempt(lambda solver: self._tighten(solver, target, relax, branchings), n_variables)

    def _tighten(self, solver: str, target: float, relax: bool, branchings: int | None) -> None:
        incumbent, grid, clock = self.incumbent, self.reduction.grid, self.incumbent.run.clock
        earned = sum((one.forest.loads.value * one.dispatch.share).sum(axis=1) for one in incumbent.islands or ())
        self.reached[1:] = np.maximum(self.reached, earned)[1:]
        switching, wanted_bound = self.reduction.contract(incumbent.switching), _bound_that_proves(incumbent, target)
        is_long_work = not (relax or branchings)
        for period in grid.periods:
            if incumbent.within(target) or (is_long_work and self.reached.sum() > wanted_bound):
                return
            enough = self._enough(period, wanted_bound)
            if self.bounds[period] <= enough * (1 + target / _PERIOD_GAP):
                continue
            if (model := self._model_of(period, solver)) is None:
                return
            clock.show("bounding", period / grid.n_periods)
            seconds = clock.left(incumbent.seconds_to_finish)
            if not relax:
                model.start_from(switching, shift=period - 1)
                seconds /= math.sqrt(grid.n_periods + 1 - period)  # more than an even share, as most end early
            request = SolveRequest(seconds, target / _PERIOD_GAP, branchings, enough, emphasis=Emphasis.BOUND)
            result = model.solve(replace(request, relax=relax, warm_start=not relax))
            if math.isfinite(result.bound):
                self.bounds[period] = min(self.bounds[period], result.bound)
                self.reached[period] = max(self.reached[period], -math.inf if relax else result.value)
                incumbent.offer_bound(float(self.bounds.sum()))

    def _enough(self, period: int, wanted_bound: float) -> float:
        """Return how low this period's bound must get, if it shares the room up to `wanted_bound` with later ones."""
        reached_later = self.reached[period:].sum()
        spare = max(wanted_bound - self.bounds[:period].sum() - reached_later, 0)
        return self.reached[period] * (1 + spare / max(reached_later, 1e-30))

    def _model_of(self, period: int, solver: str) -> SwitchingModel | None:
        """Return the period's model, or None if time is up. Periods that differ only in their budget share one."""
        grid, run = self.reduction.grid, self.incumbent.run
        fits = self._last is not None and self._last.solver == solver and _alike(grid, self._last.period, period)
        if run.clock.is_up(self.incumbent.seconds_to_finish + (0 if fits else _SECONDS_PER_LINK * len(grid.links))):
            return None
        if self._last is None or not fits:
            model = SwitchingModel(grid.in_period(period), directed.build_for_active_power, run.solvers, solver, None)
            self._last = _PeriodModel(solver, period, model)
        self._last.model.set_budget(1, int(grid.budget[: period + 1].sum()))
        return self._last.model


def _alike(grid: Grid, period: int, other: int) -> bool:
    """Whether two periods differ in nothing but the budget spent by then."""
    tables = (grid.nodes, grid.links, grid.units)
    return (
        all(((table.available_from <= period) == (table.available_from <= other)).all() for table in tables)
        and (grid.loads.demand[period] == grid.loads.demand[other]).all()
        and (grid.units.p_max[period] == grid.units.p_max[other]).all()
    )


def _bound_that_proves(incumbent: Incumbent, target: float) -> float:
    """Return the bound that gives a gap just inside `target`, so that rounding cannot leave it just outside."""
    return incumbent.value / (1 - 0.999 * target)


def solve_whole(
    incumbent: Incumbent, reduction: Reduction, equations: Equations, target: float, branchings: int | None = None
) -> None:
    """Solve the model over all periods. Every switching that it finds is dispatched exactly, and offered."""
    grid, run, clock = reduction.grid, incumbent.run, incumbent.run.clock
    size, keep = len(grid.links) * grid.n_periods, incumbent.seconds_to_finish

    def report(bound: float) -> None:
        bound = min(bound, incumbent.bound)
        clock.note(incumbent.value, bound)
        clock.show("proving", target / max(relative_gap(incumbent.value, bound), target, 1e-9))

    def work(solver: str) -> None:
        if incumbent.within(target) or clock.is_up(keep + _SECONDS_PER_LINK * size):
            return
        clock.show("building the model")
        model = SwitchingModel(grid, equations, run.solvers, solver, run.user_constraints)
        # The exact dispatch may be worth a little less than the solver's, so it aims a little inside the target.
        request = SolveRequest(gap=0.9 * target, branchings=branchings, report=report)
        for _ in range(policy.SHORT_TANGENT_ROUNDS if branchings else policy.TANGENT_ROUNDS):
            warm_start = incumbent.islands is not None and model.can_start_from_a_plan
            if warm_start:
                model.start_from(reduction.contract(incumbent.switching))
            enough = _bound_that_proves(incumbent, target) if incumbent.value > 0 else -math.inf
            result = model.solve(replace(request, seconds=clock.left(keep), enough=enough, warm_start=warm_start))
            if result.found:
                incumbent.offer(reduction.expand(model.switching()))
            if result.found or incumbent.islands is None or math.isfinite(result.bound):
                incumbent.offer_bound(result.bound)
            if incumbent.within(target) or clock.is_up(keep) or not (result.found and model.cut_circles()):
                return

    run.solvers.attempt(work, n_variables=2 * size)
