"""Improve the search's switching with the path model, by cutting planes, RINS and a limited branch and bound."""

import math
from contextlib import suppress
from dataclasses import replace

from ..errors import SolverError
from ..forests.forest import Forest
from ..forests.unfolding import Unfolding, unfold
from ..model.path_model import PathModel
from ..search.reduction import Reduction
from ..solvers.session import Emphasis, SolveRequest, SolveResult
from . import policy
from .incumbent import Incumbent

_SECONDS_PER_COPY = 2e-4  # to build one copy of a node in one period and solve the LP, roughly
_QUICK = SolveRequest(gap=policy.PATH_GAP, branchings=policy.PATH_BRANCHINGS, emphasis=Emphasis.BRANCHING)


class PathImprover:
    """Solves the path model of the paths near the incumbent's. If it has all paths, its bounds hold for the grid."""

    def __init__(self, incumbent: Incumbent, reduction: Reduction, size: int) -> None:
        self.incumbent, self.reduction, self.run = incumbent, reduction, incumbent.run
        self.unfolding = unfold(reduction.grid, self._forest(), size)
        self.rough = self.unfolding.with_small_loads_divisible(policy.PATHS_WHOLE_LOADS)
        self.bound = math.inf  # on the plans that the model holds

    @property
    def is_complete(self) -> bool:
        return self.unfolding.is_complete

    def improve(self, may_branch_freely: bool) -> None:
        """Solve the LP, then search near it, then search the whole model, while a much better plan may still exist."""
        solver = self.run.solvers.for_small_work
        with suppress(SolverError):  # as when a licence is too small for this model: the plan so far stands
            if not (model := self._model(self.rough, solver)) or not self._relax(model):
                return
            if self._is_within(policy.GOOD_GAP):
                return
            with model.near(self.unfolding.starts_in(self._forest())):
                model_value = self._branch(model, _QUICK, policy.PATH_ROUNDS, gives_bounds=False)
            if not may_branch_freely or self._is_within(policy.NEAR_GAP):
                return
            model_value = max(model_value, self._branch(model, _QUICK, policy.PATH_ROUNDS, gives_bounds=True))
            fell_short = self._has_many_whole_loads and self.incumbent.value < (1 - policy.MISLED_GAP) * model_value
            if fell_short and (model := self._model(self.unfolding, solver)) and self._relax(model):
                self._branch(model, _QUICK, policy.PATH_ROUNDS, gives_bounds=True)

    def avoid_losses(self) -> None:
        """Offer a plan that allows for the losses, since a whole load may fit by one path and not by another."""
        if not self._has_many_whole_loads:  # else dropping a small one makes room for the losses
            self._offer_the_best_of(self.unfolding.with_own_losses())

    def avoid_blocked_steps(self, links: set[tuple[int, int]], loads: set[tuple[int, int]]) -> None:
        """Offer a plan without these pairs of (source, link) and (source, load), in the terms of the full grid."""
        node_of = {node: place for place, node in enumerate(self.reduction.nodes.tolist())}
        link_of = {chain[0]: place for place, chain in enumerate(self.reduction.chains)}
        links = {(node_of[source], link_of[link]) for source, link in links if link in link_of}
        loads = {(node_of[source], load) for source, load in loads}
        self._offer_the_best_of(self.rough.without_blocked_steps(links, loads))

    def _offer_the_best_of(self, unfolding: Unfolding) -> None:
        with suppress(SolverError):
            if not (model := self._model(unfolding, self.run.solvers.for_small_work)):
                return
            for _ in range(policy.PATH_ROUNDS):
                if not self._solve(model, _QUICK).found:
                    return
                self._offer(model)
                if not model.add_broken_rows():
                    return

    def narrow(self, target: float) -> None:
        """Tighten the bound cheaply: solve the LP, and on a small model the first nodes of the branch and bound."""
        with suppress(SolverError):
            model = self._relaxed_beyond(target, self.run.solvers.for_small_work)
            if model and self.unfolding.forest.live.size <= policy.WIDE_GAP_BRANCHING_SIZE:
                request = SolveRequest(gap=0.9 * target, branchings=policy.WIDE_GAP_BRANCHINGS)
                self._branch(model, request, rounds=1, gives_bounds=True)

    def prove(self, target: float, solver: str) -> None:
        if model := self._relaxed_beyond(target, solver):
            self._branch(model, SolveRequest(gap=0.9 * target), policy.TANGENT_ROUNDS, gives_bounds=True)

    def _relaxed_beyond(self, target: float, solver: str) -> PathModel | None:
        """Solve the LP, and return the model if the gap is still wider than `target`."""
        model = self._model(self.unfolding, solver)
        return model if model and self._relax(model, target) and not self._is_within(target) else None

    @property
    def _has_many_whole_loads(self) -> bool:
        return bool((self.rough.forest.loads.discrete != self.unfolding.forest.loads.discrete).any())

    def _offer(self, model: PathModel) -> None:
        self.incumbent.offer(self.reduction.expand(self.unfolding.switching(model.start())))

    def _model(self, unfolding: Unfolding, solver: str) -> PathModel | None:
        building = _SECONDS_PER_COPY * self.unfolding.forest.live.size
        if not len(self.unfolding.forest) or self.run.clock.is_up(self.incumbent.seconds_to_finish + building):
            return None
        self.run.clock.show("improving")
        return PathModel(unfolding, self.run.solvers, solver)

    def _relax(self, model: PathModel, enough: float = policy.PATH_GAP) -> bool:
        """Solve the LP, adding the limits that it violates. Return False if time is up or it has no solution."""
        for _ in range(policy.TANGENT_ROUNDS):
            if not (result := self._solve(model, SolveRequest(relax=True))).found:
                return False
            self._take_bound(result)
            if self._is_within(enough) or not model.add_broken_rows():
                break
        return True

    def _branch(self, model: PathModel, request: SolveRequest, rounds: int, gives_bounds: bool) -> float:
        """Run branch and bound, and again if violated limits had to be added. Return the last solution's value."""
        incumbent = self.incumbent
        for _ in range(rounds):
            model.start_from(self.unfolding.starts_in(self._forest()))
            result = self._solve(model, replace(request, warm_start=True, enough=incumbent.value / (1 - request.gap)))
            if not result.found:
                break
            if gives_bounds:
                self._take_bound(result)
            if result.value > incumbent.value * (1 + request.gap / 10):
                self._offer(model)
            if incumbent.value >= (1 - request.gap / 2) * result.value or not model.add_broken_rows():
                break
        return result.value

    def _solve(self, model: PathModel, request: SolveRequest) -> SolveResult:
        keep = self.incumbent.seconds_to_finish
        if self.run.clock.is_up(keep):
            return SolveResult(False, False, -math.inf, math.inf)
        result = model.solve(replace(request, seconds=self.run.clock.left(keep)))
        if not result.finished:
            self.run.clock.is_up(keep)  # records the time limit as the cause, if it was
        return result

    def _take_bound(self, result: SolveResult) -> None:
        self.bound = min(self.bound, result.bound)
        if self.is_complete:
            self.incumbent.offer_bound(self.bound)

    def _is_within(self, gap: float) -> bool:
        return self.incumbent.value >= (1 - gap) * min(self.bound, self.incumbent.bound)

    def _forest(self) -> Forest:
        return Forest.of(self.reduction.grid, self.reduction.contract(self.incumbent.switching))
