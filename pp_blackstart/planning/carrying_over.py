"""A candidate from a switching and a dispatch that is known already, with no solver."""

from functools import partial

import numpy as np

from ..core.schedule import Dispatch, Switching, SwitchStates
from ..forests.flows import sweep
from ..forests.forest import Forest
from ..forests.joining import can_be_carried_out
from ..forests.switched_forest import forest_of
from . import policy
from .ac_repair import AcRepair
from .candidates import Candidate
from .incumbent import Incumbent
from .island_plan import IslandPlan, keeps_limits
from .tidying import without_needless_units


def offer_the_rest(incumbent: Incumbent, switching: Switching | SwitchStates, dispatch: Dispatch) -> None:
    """Offer what an earlier plan still had to do, unless the new plan is worth as much."""
    grid, run = incumbent.grid, incumbent.run
    held = incumbent.best_repaired().value if run.repairs else incumbent.value
    if held >= (1 - policy.WORTH_A_PICKUP) * grid.value_of(dispatch.share) or not can_be_carried_out(grid, switching):
        return
    if candidate := with_dispatch(incumbent, switching, dispatch):
        incumbent.keep(candidate)
    else:
        incumbent.offer(switching)


def with_dispatch(incumbent: Incumbent, switching: Switching | SwitchStates, given: Dispatch) -> Candidate | None:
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
