"""Finishes a plan once the grid is back: joins its islands to the grid, stops the units, and switches back to normal.

That rarely adds value. So the plan keeps its own dispatch where that still holds, which makes sure that none is lost.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.grid import NEVER, Grid
from ...core.schedule import Dispatch, Schedule, Switching, SwitchStates
from ...forests.flows import sweep
from ...forests.forest import Forest
from ...forests.joining import can_be_carried_out, grid_is_back_from
from ...forests.switched_forest import forest_of
from ...search.join_paths import JoinPaths
from ...search.operations.way_back import WayBack
from ..ac_repair import AcRepair
from ..candidates import Candidate
from ..incumbent import Incumbent
from ..island_plan import IslandPlan, keeps_limits, node_voltages, plan_islands, schedule_of
from ..tidying import without_needless_units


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
        kept = None if run.user_constraints else _with_dispatch(incumbent, switching, schedule.dispatch)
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


def _with_dispatch(incumbent: Incumbent, switching: Switching | SwitchStates, given: Dispatch) -> Candidate | None:
    """Combine the new switching with the `given` dispatch. Return None if that breaks a limit."""
    repairs, run = [], incumbent.run
    for forest in forest_of(incumbent.grid, switching).islands():
        island = IslandPlan(forest, run)
        holds = partial(keeps_limits, forest, power_flow=sweep if run.repairs else island.power_flow)
        island.dispatch = without_needless_units(forest, _carried_over(forest, given), holds)
        if not holds(island.dispatch):
            return None
        repairs.append(AcRepair(island))
    return Candidate([repair.island for repair in repairs], repairs=repairs)


def _carried_over(forest: Forest, given: Dispatch) -> Dispatch:
    """Fit the `given` dispatch to a new forest. A unit that stops being the slack keeps the output that it had."""
    loads, units = forest.loads, forest.units
    share = np.maximum(given.share[:, forest.load_rows], loads.least_share) * forest.node_live[:, loads.node]
    started = given.started[:, forest.unit_rows] & forest.node_live[:, units.node]
    is_available = np.arange(len(share))[:, None] >= units.available_from
    started |= units.is_grid & is_available
    started &= ~units.forms | forest.is_committed[:, units.node]
    share[0], started[0] = loads.share_at_start, units.periods_on_at_start > 0
    return Dispatch(share, started, given.output[:, forest.unit_rows] * started)


def _serves_all_that_is_live(candidate: Candidate) -> bool:
    for island in candidate.islands:
        loads = island.forest.loads
        is_short = island.dispatch.share < island.forest.node_live[:, loads.node]
        if (is_short & (loads.value > 0) & ~loads.is_avoided).any():
            return False
    return True
