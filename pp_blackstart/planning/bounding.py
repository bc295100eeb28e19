"""Tighter bounds that need no solver, for a plan that is not close to the quick bound."""

from ..core.grid import Grid
from ..search.bounds.by_islands import IslandBound
from ..search.bounds.on_trees import is_radial
from ..search.bounds.paths import all_paths, sections_of
from ..search.bounds.pooled import QuickBounds
from ..search.packing import is_approximated
from . import policy
from .incumbent import Incumbent
from .proof import PeriodBounds


def tighten_without_a_solver(incumbent: Incumbent, quick: QuickBounds, by_period: PeriodBounds) -> None:
    grid = quick.grid
    if _is_in_doubt(incumbent, policy.SECOND_BOUND_GAP) and is_radial(grid):
        by_period.lower_to(quick.by_partitions(by_period.bounds))
        if not is_approximated(grid):  # then the Lagrangian bound by islands would add nothing
            return
    enough = policy.GOOD_GAP if is_approximated(grid) else policy.LAGRANGIAN_GAP
    if _is_in_doubt(incumbent, enough) and (islands := _island_bound(grid)):
        incumbent.run.clock.show("bounding")
        for bound in islands.bounds(incumbent.value):
            incumbent.offer_bound(bound)
            if not _is_in_doubt(incumbent, enough):
                return
    elif _is_in_doubt(incumbent, enough):
        incumbent.offer_bound(quick.with_loads_kept_on())


def _is_in_doubt(incumbent: Incumbent, gap: float) -> bool:
    """Return whether there is a plan whose gap is wider than `gap`, and time is left to narrow it."""
    has_time = incumbent.run.clock.left(incumbent.seconds_to_finish) > 0
    return incumbent.islands is not None and not incumbent.within(gap) and has_time


def _island_bound(grid: Grid) -> IslandBound | None:
    section = sections_of(grid)
    paths = all_paths(grid, section, policy.LAGRANGIAN_SIZE // grid.n_periods)
    return IslandBound(grid, section, paths) if paths and len(paths.parent) else None
