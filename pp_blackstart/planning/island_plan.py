"""Serving the loads of an island as well as the linear model allows."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.grid import Grid
from ..core.schedule import Dispatch, Schedule, Switching, SwitchStates
from ..forests.flows import linear_flow, phase_errors, sweep
from ..forests.forest import Forest, dispatch_of, switching_of
from ..forests.switched_forest import forest_of, states_of
from ..model.dispatch_model import DispatchModel
from ..model.margins import Margins, Shortfall
from . import policy
from .merit_order import PowerFlow, as_much_as_fits, by_priority
from .overshoot import holds
from .planning_run import PlanningRun, dispatch_seconds
from .trimming import cut_latest, give_way

_NEARLY_ALL = 1 - 5e-5  # of the demand that counts as saved, so that a solver's rounding does not pass it


class IslandPlan:
    """The switching of an island, with its dispatch. The island shrinks where it cannot be dispatched.

    The user's own constraints may tie islands together, so with them one of these holds all the islands.
    """

    def __init__(self, forest: Forest, run: PlanningRun) -> None:
        self.run = run
        # With counted operations, an island that is live in period 0 may not be cut back.
        self.must_go_on = bool(forest.grid.switchgear and forest.grid.nodes.must_run[forest.nodes].any())
        self.reset(forest)

    def reset(self, forest: Forest, dispatch: Dispatch | None = None) -> None:
        self.forest, self.dispatch = forest, dispatch or by_priority(forest, 1.0)
        self._model: DispatchModel | None = None

    @property
    def power_flow(self) -> PowerFlow:
        """The power flow by which the switching was found, and which its dispatch must therefore keep."""
        return sweep if self.forest.grid.switchgear else linear_flow

    @property
    def is_given_up(self) -> bool:
        """Whether it was live when a plan with counted operations began, and no dispatch keeps it so."""
        return self.must_go_on and not len(self.forest)

    @property
    def value(self) -> float:
        """Giving up an island that is live is charged more than all loads are worth, so that it ranks last."""
        if self.is_given_up:
            return -1 - float(np.abs(self.forest.grid.loads.value).sum())
        return self.forest.value_of(self.dispatch)

    def solve(self, margins: Margins, may_keep_choices: bool = False) -> tuple[Dispatch | None, list[Shortfall]]:
        """Solve the dispatch model with these margins. The dispatch is None if the time is up.

        With `may_keep_choices`, a large choice among whole loads is kept from the last solution, even under `gap=`.
        """
        run = self.run
        building = 0.0 if self._model else dispatch_seconds(self.forest.loads)
        if not run.user_constraints and run.clock.is_up(run.check_seconds + building):
            return None, []
        self._model = self._model or DispatchModel(self.forest, run.solvers, run.user_constraints)
        n_choices = len(self._model.choices)
        hold_choices = n_choices > policy.FEW_CHOICES and (may_keep_choices or run.gap is None)
        if self.forest.grid.switchgear:
            margins = _with_relief(margins, self.forest)
        return self._model.solve(margins, lambda: run.dispatch_request(n_choices), hold_choices)

    def optimise(self) -> bool:
        """Find the best dispatch, which needs no model if all can be served. Return False if the user allows none."""
        while self._needs_the_model():
            dispatch, shortfalls = self.solve(Margins.none(self.forest))
            if dispatch is None:
                if self.run.user_constraints:
                    return False
                self.run.clock.is_up(self.run.check_seconds)  # records the time limit as the cause, if it was
                self.fall_back(self.power_flow)
                break
            if not shortfalls:
                self.dispatch = dispatch
                break
            self.reset(give_way(self.forest, shortfalls))
        return True

    def _needs_the_model(self) -> bool:
        units = self.forest.units
        has_running_generation = (~units.forms & ~units.is_fixed & (units.periods_on_at_start > 0)).any()
        has_joined_units = (units.forms & ~self.forest.at_source).any()
        if self.run.user_constraints or has_running_generation or has_joined_units:
            return True
        return not keeps_limits(self.forest, self.dispatch, self.power_flow)

    def fall_back(self, *power_flows: PowerFlow) -> None:
        """Serve the loads in merit order for as long as the limits hold. This needs no solver."""
        while len(self.forest):
            forest = self.forest
            self.dispatch = as_much_as_fits(forest, power_flows)
            if all(keeps_limits(forest, self.dispatch, solve) for solve in power_flows):
                return
            self.reset(cut_latest(forest, forest.roots))


def plan_islands(grid: Grid, switching: Switching | SwitchStates, run: PlanningRun) -> list[IslandPlan] | None:
    """Find the best dispatch for a switching. Return None if the user's own constraints cannot be met."""
    forest = forest_of(grid, switching)
    islands = [IslandPlan(part, run) for part in ([forest] if run.user_constraints else forest.islands())]
    for done, island in enumerate(islands):
        run.clock.show("dispatching", done / len(islands))
        if not island.optimise():
            return None
    return islands


def schedule_of(grid: Grid, islands: Iterable[IslandPlan]) -> Schedule:
    parts = [(island.forest, island.dispatch) for island in islands]
    switching = (states_of if grid.switchgear else switching_of)(grid, (forest for forest, _ in parts))
    return Schedule(switching, *dispatch_of(grid, parts))


def node_voltages(grid: Grid, islands: Iterable[IslandPlan]) -> Array:
    """Return the AC voltage as [period, node]. A node that is not live yet has the one that it comes on with."""
    voltage = np.full((grid.n_periods + 1, len(grid.nodes)), np.nan)
    for forest, dispatch in ((island.forest, island.dispatch) for island in islands if len(island.forest)):
        by_position = np.take_along_axis(sweep(forest, dispatch).lowest, forest.whereabouts, axis=1)
        periods = np.maximum(np.arange(len(voltage))[:, None], forest.node_start[forest.nodes])
        voltage[:, forest.nodes] = np.take_along_axis(by_position, periods.clip(max=grid.n_periods), axis=0)
    return voltage


def keeps_limits(forest: Forest, dispatch: Dispatch, power_flow: PowerFlow) -> bool:
    return not len(forest) or holds(forest, dispatch, power_flow(forest, dispatch))


def _with_relief(margins: Margins, forest: Forest) -> Margins:
    """Where the linear model is stricter than AC, it must not refuse what has been found to hold.

    Nor may any margin refuse a branch the demand that it carried as saved.
    """
    least = by_priority(forest, 0.0)
    (flow, voltage), flows = forest.linear_flow(least), sweep(forest, least)
    rating = np.where(np.isfinite(forest.rating), forest.rating, np.nan)
    errors = {
        "flow": flows.loading * rating - np.abs(flow),
        "low_voltage": voltage - flows.lowest,
        "high_voltage": flows.highest - voltage,
    }
    solved = forest.live & ~flows.unsolved[:, forest.root]
    relief = {name: np.fmin(error, 0) * solved for name, error in errors.items()}
    relief["phases"] = np.fmin(phase_errors(forest, least, flows), 0) * flows.all_solved
    margins = replace(margins, **{name: getattr(margins, name) + amount for name, amount in relief.items()})
    margins.flow = _leaving_room(margins.flow, forest.rating, forest.saved_flow)
    if (rows := forest.phase_limits) is not None:
        margins.phases = _leaving_room(margins.phases, rows.limit, rows.saved_reading)
    return margins


def _leaving_room(margin: Array, limit: Array, as_saved: Array) -> Array:
    return np.where(as_saved > 0, np.minimum(margin, limit - _NEARLY_ALL * as_saved), margin)
