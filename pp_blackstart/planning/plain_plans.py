"""The plans that an engineer would draw up by hand, where links only go on. No plan may be worth less than these.

Each is the search's first forest on a part of the grid. `search/operations/plain_plans.py` has those for counted
operations.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.grid import NEVER, Grid
from ..forests.forest import switching_of
from ..search.forests import ForestSearch
from ..search.reduction import reduce
from . import policy
from .candidates import Candidate
from .incumbent import Incumbent
from .last_pass import with_the_rest_connected
from .methods import search_switching


def offer_plain_plans(incumbent: Incumbent) -> None:
    """Offer each unit with its own section, and the grid alone, if the search's estimate beats the plan so far."""
    grid, held = incumbent.grid, incumbent.best_repaired().value
    if held >= (1 - policy.GOOD_GAP) * incumbent.bound:
        return
    is_tied, everyone = grid.links.tied_from | grid.links.tied_to, np.ones(len(grid.units), dtype=bool)
    for part in (_only(grid, is_tied, everyone), *_with_the_grid_alone(grid)):
        reduced = reduce(part)
        if (search := ForestSearch(reduced.grid)).best.value > (1 + policy.WORTH_A_REPAIR) * held:
            incumbent.offer(reduced.realise(search.proposal))


def with_the_saved_switching(incumbent: Incumbent) -> Iterator[Candidate]:
    """Yield plans that leave the ties open, if the units are large enough for all load.

    A net is built to carry its load that way. The quickest way to each load may end in a tree that cannot.
    """
    grid, run = incumbent.grid, replace(incumbent.run, gap=None)
    is_too_small = grid.units.capacity.clip(0).sum() < grid.loads.demand[-1].real.sum()
    if is_too_small or grid.switchgear or grid.joining or run.user_constraints:
        return
    for part in (*_with_the_grid_alone(grid), _only(grid, ~grid.links.is_tie, np.ones(len(grid.units), dtype=bool))):
        if run.clock.is_up(incumbent.seconds_to_finish):
            return
        switching = search_switching(Incumbent(part, run), reduce(part), seed=1, length=policy.DETOUR_SEARCH_LENGTH)
        if candidate := incumbent.offer(switching):
            yield candidate
            # The search leaves dark what its estimate finds no room for.
            switching = switching_of(grid, (repair.island.forest for repair in candidate.repaired()))
            if candidate := incumbent.offer(with_the_rest_connected(part, switching, np.isfinite(grid.nodes.v_min))):
                yield candidate


def _with_the_grid_alone(grid: Grid) -> list[Grid]:
    return (
        [_only(grid, ~grid.links.is_tie, grid.units.is_grid)] if (grid.units.is_grid & grid.units.forms).any() else []
    )


def _only(grid: Grid, may_close: Array, may_start: Array) -> Grid:
    """Return the grid with only these links and units, and with all that is on already or cannot be kept off."""
    links, units = grid.links, grid.units
    may_close = may_close | links.tied_from | links.tied_to | links.on_at_start
    may_close = np.isin(links.corridor, links.corridor[may_close])  # parallel links go on in a fixed order
    # A source that need not run only idles in period 0 if the plan starts it.
    may_start = may_start | grid.nodes.must_run[units.node] | ((units.periods_on_at_start > 0) & ~units.forms)
    return replace(
        grid,
        links=replace(links, available_from=np.where(may_close, links.available_from, NEVER)),
        units=replace(units, available_from=np.where(may_start, units.available_from, NEVER)),
    )
