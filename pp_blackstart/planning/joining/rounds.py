"""The rounds of a run with `join_islands`. The first plans the islands apart, so joining can only add to that."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...core.arrays import Array
from ...core.grid import NEVER, Grid
from ...core.schedule import Switching
from ...errors import InputError
from ...forests.joining import grid_is_back_from, synchronising_links
from ...model import paper
from ...search.bounds.pooled import QuickBounds
from ...search.join_paths import JoinPaths
from ...search.reduction import reduce, unreduced
from .. import policy
from ..counted import CountedMethod
from ..incumbent import Incumbent
from ..island_plan import node_voltages
from ..methods import rounds_of, rounds_of_planning
from ..proof import solve_whole
from .growing import grown


def rounds_of_joining(incumbent: Incumbent, gap: float | None) -> Iterator[Incumbent]:
    """Work like `rounds_of_planning`. The islands apart get their own incumbent, as their bound does not hold here."""
    assert incumbent.grid.joining is not None
    apart = Incumbent(incumbent.grid.joining.apart, incumbent.run)
    with suppress(InputError):  # the user's constraints may need a join
        yield from rounds_of_planning(apart, "auto", gap=None)
    incumbent.start_from(apart)
    yield from rounds_of((CountedMethod if incumbent.grid.switchgear else _JoiningMethod)(incumbent), gap)


class _JoiningMethod:
    """The planner for joined islands under `lines_per_period` and `switches_per_period`."""

    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, self.grid = incumbent, incumbent.grid

    def default_rounds(self) -> Iterator[None]:
        incumbent, grid = self.incumbent, self.grid
        quick = QuickBounds(reduce(grid).grid)  # it pools all units, whether they are joined or not
        incumbent.offer_bound(min(float(quick.by_period().sum()), quick.with_loads_kept_on()))
        if incumbent.islands is None:
            solve_whole(incumbent, unreduced(grid), paper.build, policy.SOLVER_GAP)
        else:
            self._join_the_best()
            if policy.solves_joins_outright(grid):
                solve_whole(incumbent, unreduced(grid), paper.build, policy.OUTRIGHT_GAP, policy.JOIN_BRANCHINGS)
        self._without_needless_joins()
        yield

    def prove(self, target: float) -> None:
        solve_whole(self.incumbent, unreduced(self.grid), paper.build, target)
        self._without_needless_joins()

    def _is_worth_more_work(self) -> bool:
        incumbent = self.incumbent
        return not (incumbent.within(policy.OUTRIGHT_GAP) or incumbent.run.clock.is_up(incumbent.seconds_to_finish))

    def _join_the_best(self) -> None:
        """Add joins in the best plan's spare budget. Then cut it off at a few periods, join there, and extend it."""
        incumbent, grid, units = self.incumbent, self.grid, self.grid.units
        if self._is_worth_more_work():
            paths = JoinPaths(grid, incumbent.switching, self._voltages(), first=1)
            paths.commit(units.forms)
            incumbent.offer(paths.switching)
            paths.join(only_to_a_grid=False)
            incumbent.offer(paths.switching)
        for first in policy.first_periods_of_joins(grid.n_periods, grid_is_back_from(grid)):
            if not self._is_worth_more_work():
                return
            best, voltage = incumbent.switching, self._voltages()
            source_start = np.where(best.source_start <= first, best.source_start, NEVER)
            paths = JoinPaths(grid, _until(first, source_start, best.link_start, grid), voltage, first)
            paths.commit(units.available_from <= first)
            paths.join(only_to_a_grid=False)
            paths = JoinPaths(grid, grown(incumbent, paths.switching, first), voltage, first)
            paths.commit(units.forms)
            incumbent.offer(paths.switching)

    def _voltages(self) -> Array:
        return node_voltages(self.grid, self.incumbent.best.islands)

    def _without_needless_joins(self) -> None:
        incumbent = self.incumbent
        joins = synchronising_links(self.grid, incumbent.switching) if incumbent.islands is not None else []
        if len(joins) > policy.PRUNED_JOINS:
            return
        for link in joins[::-1]:
            if not incumbent.run.clock.is_up(incumbent.seconds_to_finish):
                best = incumbent.switching
                is_kept = self.grid.links.corridor != link
                incumbent.offer(Switching(best.source_start, np.where(is_kept, best.link_start, NEVER)))


def _until(first: int, source_start: Array, link_start: Array, grid: Grid) -> Switching:
    """Drop the links that come on in period `first` or later, except those that no switch holds off."""
    links = grid.links
    comes_with_a_node = links.on_at_start | (links.is_first & (links.tied_from | links.tied_to))
    return Switching(source_start, np.where((link_start < first) | comes_with_a_node, link_start, NEVER))
