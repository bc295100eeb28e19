"""Plans with counted operations. A beam search in AC proposes plans, and the exact MILP proves or improves them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.grid import NEVER
from ..core.schedule import SwitchStates
from ..forests.joining import can_be_carried_out
from ..forests.switched_forest import nodes_live
from ..model.operations_model import OperationsModel
from ..search.operations.assessment import Assessor
from ..search.operations.beam import BeamEffort, BeamSearch, Offer
from ..search.operations.reach import period_bounds
from ..solvers.session import SolveRequest
from . import policy
from .incumbent import Incumbent

_SECONDS_PER_LINK = 2e-3  # to build one link in one period and hand it to the solver, roughly


class CountedMethod:
    def __init__(self, incumbent: Incumbent) -> None:
        assert incumbent.grid.switchgear is not None
        self.incumbent, self.grid, self.gear = incumbent, incumbent.grid, incumbent.grid.switchgear
        self.n_switches = int(np.isfinite(self.gear.effort).sum())
        self.is_small = self.n_switches <= policy.SOME_SWITCHES
        self._is_guessed = False  # whether the search has had to guess a dispatch
        self.size = len(self.grid.links) * self.grid.n_periods

    def default_rounds(self) -> Iterator[None]:
        """Yield whenever a plan is ready to be checked. Offer more while the checked value is below the search's."""
        incumbent, grid = self.incumbent, self.grid
        incumbent.offer_bound(float(period_bounds(grid).sum()))
        if incumbent.run.user_constraints:
            self._meet_user_constraints()
            yield
            return
        if grid.joining and incumbent.within(policy.OUTRIGHT_GAP):  # with its islands apart
            yield
            return
        untouched = np.tile(self.gear.closed, (grid.n_periods + 1, 1))
        incumbent.offer(SwitchStates(np.where(grid.nodes.must_run, 1, NEVER), untouched))
        if incumbent.islands is None or any(island.is_given_up for island in incumbent.islands):
            incumbent.offer(SwitchStates(np.full(len(grid.nodes), NEVER), untouched))
        for is_cautious in (False, True):
            offers = self._search(is_cautious)
            if self.is_small and self._is_guessed:
                for offer in policy.worth_comparing(offers):
                    if not incumbent.within(policy.GOOD_GAP) and not self._is_out_of_time():
                        incumbent.offer(offer.states)
            for place, offer in enumerate(policy.worth_a_dispatch(offers)):
                if not place or self._falls_short_of(offer.value):
                    incumbent.offer(offer.states)
                    yield
            if offers and not self._falls_short_of(offers[0].value):
                break
        yield
        for offer in self._plain_offers():
            if offer.value > (1 + policy.WORTH_A_REPAIR) * self._held_value:
                incumbent.offer(offer.states)
                yield
        if policy.has_few_operations(grid, self.n_switches):
            self._solve(policy.OUTRIGHT_GAP, policy.OUTRIGHT_BRANCHINGS)
            yield

    def prove(self, target: float) -> None:
        self._solve(target)

    def _meet_user_constraints(self) -> None:
        """The search ignores the user's constraints, so dispatch its offers under them, and try the MILP too."""
        for offer in policy.worth_a_dispatch(self._search(is_cautious=False)):
            self.incumbent.offer(offer.states)
        if self.incumbent.islands is None:
            self._solve(policy.SOLVER_GAP)
        elif self.size <= policy.USER_OPERATIONS_SIZE:
            self._solve(policy.OUTRIGHT_GAP, policy.OUTRIGHT_BRANCHINGS)

    def _search(self, is_cautious: bool) -> list[Offer]:
        incumbent, clock = self.incumbent, self.incumbent.run.clock
        assessor, keep = Assessor(self.grid, is_cautious), incumbent.seconds_to_finish
        offers: list[Offer] = []
        clock.show("searching")
        if math.isfinite(clock.time_limit):
            greedy = policy.first_effort_in_a_hurry(self.grid, self.n_switches)
            offers += BeamSearch(self.grid, assessor, greedy, partial(clock.is_up, keep / 2)).offers()
        per_flow = policy.PHASES_WORK if self.grid.phases else 1

        def search(effort: BeamEffort) -> int:
            """Add its offers, and return the work that it took."""
            beam, n_known = BeamSearch(self.grid, assessor, effort, self._is_out_of_time), assessor.n_assessed
            offers.extend(beam.offers())
            clock.search_work += (work := beam.trials.count + per_flow * (assessor.n_assessed - n_known))
            return work

        was_quick = search(policy.beam_efforts(self.grid, self.n_switches)[0]) < policy.SLOW_SEARCH
        has_work_left = was_quick and not is_cautious and clock.search_work < policy.MOST_SEARCH_WORK
        for effort in policy.beam_efforts(self.grid, self.n_switches, has_work_left)[1:]:
            if offers and max(one.value for one in offers) >= (1 - policy.OUTRIGHT_GAP) * incumbent.bound:
                break
            search(effort)
        assessor.forget()
        self._is_guessed = assessor.remembers or bool(len(assessor.stores))
        return sorted(offers, key=lambda offer: offer.rank, reverse=True)

    def _plain_offers(self) -> list[Offer]:
        """Return the plans with no switching, with each unit on its own section, and with the grid alone."""
        grid, units = self.grid, self.grid.units
        may_start = units.forms & ~grid.nodes.live_at_start[units.node]
        if grid.joining or not may_start.any() or self._held_value >= (1 - policy.GOOD_GAP) * self.incumbent.bound:
            return []
        assessor, effort = Assessor(grid, is_cautious=True), policy.beam_efforts(grid, self.n_switches)[0]
        offers = BeamSearch(grid, assessor, effort, self._is_out_of_time).plain_offers()
        if (may_start & ~units.is_grid).any() and (units.forms & units.is_grid).any():
            search = BeamSearch(grid, assessor, effort._replace(grid_alone=True), self._is_out_of_time)
            offers += search.offers()[:1]
        assessor.forget()
        return sorted(offers, key=lambda offer: offer.rank, reverse=True)

    def _is_out_of_time(self) -> bool:
        return self.incumbent.run.clock.is_up(self.incumbent.seconds_to_finish)

    @property
    def _held_value(self) -> float:
        """The value of the best plan so far, after its repair and its check."""
        incumbent = self.incumbent
        return incumbent.best_repaired().value if incumbent.run.repairs and incumbent.candidates else incumbent.value

    def _falls_short_of(self, value: float) -> bool:
        error = policy.CLOSE_GUESS_ERROR if self.is_small else policy.GUESS_ERROR
        return self._held_value < value - error * abs(value)

    def _gives_up_an_island(self) -> bool:
        """The exact model keeps every island that is live at the start, so it bounds no plan that has lost one."""
        if self.incumbent.islands is None:
            return False
        live = nodes_live(self.grid, self.incumbent.states)
        return not live[1:, self.grid.must_stay_live | self.grid.nodes.must_run].all()

    def _solve(self, target: float, branchings: int | None = None) -> None:
        """Solve the MILP for the most value. If that beats the plan, solve it again for the fewest operations."""
        incumbent, run, keep = self.incumbent, self.incumbent.run, self.incumbent.seconds_to_finish

        def work(solver: str) -> None:
            if incumbent.within(target) or run.clock.is_up(keep + _SECONDS_PER_LINK * self.size):
                return
            run.clock.show("building the model")
            model = OperationsModel(self.grid, run.solvers, solver, run.user_constraints)
            request = SolveRequest(gap=0.9 * target, branchings=branchings)
            for _ in range(policy.SHORT_TANGENT_ROUNDS if branchings else policy.TANGENT_ROUNDS):
                run.clock.show("proving")
                if warm_start := incumbent.islands is not None:
                    model.start_from(incumbent.states)
                enough = incumbent.value / (1 - 0.999 * target) if incumbent.value > 0 else -math.inf
                result = model.solve(
                    replace(request, seconds=run.clock.left(keep), enough=enough, warm_start=warm_start)
                )
                needs_tangents = result.found and model.cut_circles()
                if result.found and result.value > incumbent.value * (1 + target / 10):
                    fewest = SolveRequest(run.clock.left(keep), branchings=policy.OUTRIGHT_BRANCHINGS, warm_start=True)
                    states = model.with_fewest_operations(result.value, fewest)
                    if can_be_carried_out(self.grid, states):  # the model is a little lax about where loops may stay
                        incumbent.offer(states)
                has_a_bound = result.found or result.finished or math.isfinite(result.bound)
                if has_a_bound and not self._gives_up_an_island():
                    incumbent.offer_bound(result.bound)
                if incumbent.within(target) or run.clock.is_up(keep) or not needs_tangents:
                    return

        run.solvers.attempt(work, n_variables=6 * self.size)
