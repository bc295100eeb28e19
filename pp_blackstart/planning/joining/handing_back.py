"""Finishes a plan once the grid is back: joins its islands to the grid, stops the units, and switches back to normal.

That rarely adds value. So the plan keeps its own dispatch where that still holds, which makes sure that none is lost.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.grid import NEVER, Grid
from ...core.schedule import Schedule, Switching, SwitchStates
from ...forests.joining import can_be_carried_out, grid_is_back_from
from ...search.join_paths import JoinPaths
from ...search.operations.way_back import WayBack
from ..candidates import Candidate
from ..carrying_over import with_dispatch
from ..incumbent import Incumbent
from ..island_plan import IslandPlan, node_voltages, plan_islands, schedule_of


def handed_back(incumbent: Incumbent, islands: list[IslandPlan]) -> Iterator[Candidate]:
    """Yield plans that continue from `islands`, hand load back to the grid, and are worth no less."""
    grid, run = incumbent.grid, incumbent.run
    if grid_is_back_from(grid) > grid.n_periods:
        return
    run.clock.show("handing back")
    schedule, value = schedule_of(grid, islands), sum(island.value for island in islands)
    for switching in _proposals(incumbent, schedule, islands):
        if not can_be_carried_out(grid, switching):
            continue
        kept = None if run.user_constraints else with_dispatch(incumbent, switching, schedule.dispatch)
        anew = None
        if not (kept and _serves_all_that_is_live(kept)) and not run.clock.is_up(run.check_seconds):
            anew = _dispatched_anew(incumbent, switching)
        if found := [one for one in (kept, anew) if one]:
            best = max(found, key=lambda one: one.value if run.repairs else one.linear_value)
            if (best.value if run.repairs else best.linear_value) >= value - 1e-9 * abs(value):
                incumbent.note_value(best.linear_value)
                yield best


def _proposals(
    incumbent: Incumbent, schedule: Schedule, islands: list[IslandPlan]
) -> Iterator[Switching | SwitchStates]:
    grid, clock = incumbent.grid, incumbent.run.clock
    switching = _with_running_units_committed(grid, schedule)
    if isinstance(switching, SwitchStates):
        yield from WayBack(grid, lambda: clock.is_up(incumbent.run.check_seconds)).offers(switching)
        return
    paths = JoinPaths(grid, switching, node_voltages(grid, islands), first=grid_is_back_from(grid))
    paths.commit(grid.units.is_grid)
    paths.join(only_to_a_grid=True)
    yield paths.switching


def _with_running_units_committed(grid: Grid, schedule: Schedule) -> Switching | SwitchStates:
    """Commit each black-start unit from the period in which it first runs, as a slack or as other generation."""
    started, source_start = schedule.dispatch.started[1:], np.full(len(grid.nodes), NEVER)
    runs = grid.units.forms & started.any(axis=0)
    np.minimum.at(source_start, grid.units.node[runs], started.argmax(axis=0)[runs] + 1)
    return replace(schedule.switching, source_start=source_start)


def _dispatched_anew(incumbent: Incumbent, switching: Switching | SwitchStates) -> Candidate | None:
    """Dispatch the switching from scratch. Return None if the user's constraints cannot be met."""
    if (islands := plan_islands(incumbent.grid, switching, incumbent.run)) is None:
        return None
    candidate = Candidate(islands)
    if incumbent.run.repairs:
        for repair in candidate.repaired():
            repair.tidy(in_ac=True)
    return candidate


def _serves_all_that_is_live(candidate: Candidate) -> bool:
    for island in candidate.islands:
        loads = island.forest.loads
        is_short = island.dispatch.share < island.forest.node_live[:, loads.node]
        if (is_short & (loads.value > 0) & ~loads.is_avoided).any():
            return False
    return True
