"""Explains why each dark load is not fully served in the last period.

The causes are looked for in this order: the obstacles on the best way to the load, the limits that a trial pickup runs
into, and the budget. All causes that must go before more can be served are named, and the first gives the `reason`.
"""

import numpy as np
import pandas as pd

from ..adapter.names import names_of
from ..network.flow import Flow
from ..stages.states import Stages
from ..text import counted, percent
from .idle_units import IdleUnits
from .joining_would_help import SparePower
from .known_limits import KnownLimits
from .limit_wording import LimitWording
from .obstacles import Obstacles
from .remedies import Cause, join_causes, with_column
from .supply_paths import SupplyPath, SupplyPaths
from .trial_pickup import Binding, Trial, TrialPickups
from .unit_causes import UnitCauses

TOO_FAR = "the way there takes"
_NOT_FOUND = "no limit is in the way of serving more in the last period, but the search did not find that plan"

_LEAST_STEP = 0.01  # of what a load lacks: the first trial, which tells whether there is any room at all
_WORTH_TELLING = 0.1  # of what a load lacks: less room than this is what the AC repair leaves unused


def dark_load_table(stages: Stages, flows: Flow, is_audit: bool) -> pd.DataFrame:
    """Return `plan.dark_loads`: a row for each load that is not fully served in the end, with the reason."""
    case, rows, demand = stages.case, stages.case.load_rows, stages.case.demand[-1]
    share = stages.dispatch.share[-1] * case.load_in_service
    dark = np.flatnonzero((share < 1 - 1e-6) & (demand != 0))
    causes = {}
    if len(dark):  # the smallest go first, since a limit that binds them binds larger loads too
        explainer = _Explainer(stages, flows, is_audit)
        causes = {load: explainer.causes(load) for load in dark[np.argsort(demand[dark].real, kind="stable")].tolist()}
    table = pd.DataFrame(
        {
            "element_type": rows.table[dark].astype(object),
            "element": rows.index[dark],
            "name": names_of(case.net, rows.table[dark], rows.index[dark]),
            "bus": case.net.bus.index.to_numpy(dtype=np.int64)[rows.bus[dark]],
            "weight": case.grid.loads.weight[dark] / case.base_mva,
            "demand_mw": demand[dark].real * case.base_mva,
            "share": share[dark],
            "reason": [causes[load][0].reason for load in dark],
            "detail": [join_causes(cause.detail for cause in causes[load]) for load in dark],
        }
    )
    return table.astype(dict.fromkeys(("name", "reason", "detail"), object))


class _Explainer:
    def __init__(self, stages: Stages, flows: Flow, is_audit: bool) -> None:
        case = self.case = stages.case
        self.stages, self.grid, self.loads, self.is_audit = stages, case.grid, case.grid.loads, is_audit
        self.obstacles, self.unit_causes = Obstacles(stages), UnitCauses(case)
        self.idle_units = IdleUnits(stages, self.unit_causes)
        self.paths = SupplyPaths(stages, self.obstacles, self.idle_units.in_the_dark)
        self.trials = TrialPickups(stages, flows, self.obstacles.stays_closed)
        self.known, self.wording = KnownLimits(case), LimitWording(case, self.unit_causes)
        self.spare_power = SparePower(stages, flows, self.idle_units.part, self.unit_causes)
        self.unspent = case.grid.budget - np.array(stages.budget_used)

    def causes(self, load: int) -> list[Cause]:
        point = int(self.case.load_rows.bus[load])
        if not self.case.load_in_service[load]:
            return [Cause("no path", with_column("the load itself is damaged", "damaged"))]
        if (path := self.paths.to(point)) is None:
            own = self.obstacles.on_the_way([point], []) if point in self.obstacles.point_faults else []
            return own or [self.idle_units.why_none_leads_to(point)]
        if path.severity:
            return self._on_a_blocked_path(load, path) + self.idle_units.unused_near(point)
        if np.broadcast_to(self.stages.unsupplied, self.loads.demand.shape)[-1, load]:
            return [Cause("no path", with_column("its bus is live, but lacks a phase that it needs", "phases"))]
        if self.loads.demand[-1, load].real < 0:
            return [Cause("not needed", "feeding power in earns nothing")]
        if self.loads.weight[load] == 0 and not self.is_audit:
            return [Cause("not needed", with_column("serving it has no value", "weight"))]
        if self.is_audit and path.needs_a_start:
            return [Cause("left out", "the list starts no unit that reaches it")]
        if self.trials.has_no_solution(path.unit):
            return [Cause("left out", "the power flow of its island has no solution")]
        causes = self._on_a_clear_path(load, path)
        if causes[0].reason != "unit limit" or self.is_audit:
            return causes
        spare = self.spare_power.for_load(load, path.unit)
        return causes + self.idle_units.unused_near(point) + ([Cause("unit limit", spare)] if spare else [])

    def _on_a_blocked_path(self, load: int, path: SupplyPath) -> list[Cause]:
        points, way = self.paths.along(path)
        causes = self.obstacles.on_the_way(points, way)
        causes += self.idle_units.why_not(path.unit) if path.needs_a_start else []
        if any(cause.reason != "out of periods" for cause in causes):
            return sorted(causes, key=lambda cause: cause.reason != "no path")
        # More time, or a larger budget, may not be enough.
        trial = self.trials.prepare(load, self._least_share(load), path, way)
        found = self.known.behind(trial, path) if self.known.is_worth_using else self._tried(trial, path)
        return causes + self.wording.causes([one for one in found if not one.is_avoidable], trial)

    def _on_a_clear_path(self, load: int, path: SupplyPath) -> list[Cause]:
        way, least = self.paths.along(path)[1], self._least_share(load)
        trial, too_far = self.trials.prepare(load, least, path, way), self._too_far(path, path.cost)
        whole = trial.with_all_of_its_load(self.loads.surge)
        if self.known.is_worth_using:
            if (known := self.known.behind(trial, path)) or too_far:
                return self._in_words(known, trial) + too_far
            if known := self.known.behind(whole, path):
                return self._in_words(known, whole)
        found = self._tried(trial, path)
        if certain := [one for one in found if not one.is_avoidable]:
            return self._in_words(certain, trial) + too_far
        # There is room for a little. The limit that all of the load would meet first may be nearly reached, though.
        tightest = self._tried(whole, path)[:1] if least < 1 else []
        if reached := [one for one in tightest if one.is_reached and not one.is_avoidable]:
            return self._in_words(reached, whole) + too_far
        if self.is_audit:
            return [Cause("left out", "the list does not ask for more")]
        if path.needs_a_start and (least_output := self.unit_causes.least_output(path.unit)):
            return [Cause("unit limit", least_output), *too_far]
        if too_far := self._too_far(path, path.cost + self._cost_of_cutting_off(trial)):
            return too_far
        if self.case.options.extra_constraints:
            cause = "the net has room, but your own constraints may not"
            return [Cause("left out", with_column(cause, "extra_constraints"))]
        if found or not tightest:
            return self._in_words(found, trial) or [Cause("left out", _NOT_FOUND)]
        unused = f"the search has left room for about {percent(tightest[0].room, 0)} of what it lacks"
        return self._in_words(tightest, whole) + [Cause("left out", unused)] * (tightest[0].room > _WORTH_TELLING)

    def _tried(self, trial: Trial, path: SupplyPath) -> list[Binding]:
        bindings = self.trials.bindings(trial, path)
        self.known.note(bindings, trial, path)
        broken = {row for one in bindings if one.at_no_load and one.kind == "point" for row in one.rows}
        on_the_way = [point for point in self.paths.along(path)[0][1:-1] if point in broken]
        if on_the_way and self.known.is_worth_using and (nearer := self.paths.to(on_the_way[-1])):
            # If energising only the start of the way breaks a limit, that holds for all loads beyond.
            self._tried(self.trials.prepare(trial.load, 0.0, nearer, self.paths.along(nearer)[1]), nearer)
        return bindings

    def _least_share(self, load: int) -> float:
        """Return the least share of a load that is more than it has."""
        loads, share = self.loads, self.stages.dispatch.share[-1, load]
        if loads.discrete[load]:
            return 1.0
        step = max(_LEAST_STEP * (1 - share), self.grid.least_pickup / abs(loads.demand[-1, load]))
        return float(np.clip(share + step, loads.min_share[load], 1.0))

    def _in_words(self, bindings: list[Binding], trial: Trial) -> list[Cause]:
        causes = self.wording.causes(bindings, trial)
        brings_others = np.count_nonzero(trial.added) > 1 and not all(one.is_reached for one in bindings)
        return causes + (self.obstacles.held_closed(trial.came_on) if brings_others else [])

    def _cost_of_cutting_off(self, trial: Trial) -> float:
        """With counted operations, whatever is still closed onto the way must be opened first."""
        pieces = self.case.circuit.pieces
        borders = np.isin(pieces.from_point, trial.came_on) | np.isin(pieces.to_point, trial.came_on)
        return float(self.case.rules.opening_cost[borders & self.stages.piece_closed[-1] & ~trial.state.closed].sum())

    def _too_far(self, path: SupplyPath, cost: float) -> list[Cause]:
        """Blame the budget if less than `cost` of it is unspent since the way could be begun."""
        left, options = self.unspent[path.ready_from :].sum(), self.case.options
        if self.is_audit or cost <= max(left, 0):
            return []
        cause = f"{TOO_FAR} {counted(np.ceil(cost - left), *options.budget_nouns)} more"
        return [Cause("out of periods", with_column(cause, options.budget_name))]
