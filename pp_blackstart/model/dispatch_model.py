"""Solves the dispatch model with lazy constraints: solve, add the limits that the solution breaks, and solve again.

If it is infeasible, it is solved once more with elastic limits, to find the shortfalls that are to blame.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..core.arrays import Array
from ..core.schedule import Dispatch
from ..forests.flows import linear_flow
from ..forests.forest import Forest
from ..solvers.choice import Solvers
from ..solvers.session import SolveRequest, SolveResult
from . import dispatch as equations
from .algebra import value_of
from .formulation import UserConstraints
from .margins import Margins, Shortfall

_PENALTY = 1e4  # per unit of overstep, in typical weights: no load is worth breaking a limit for
_TOLERANCE = 1e-7  # ten times the solvers' own, so that a limit that has its row does not count as broken
_ROWS_PER_ROUND = 4  # of one kind of voltage limit in one period: the worst few mostly settle the others
_POWER_ROWS_PER_ROUND = 6  # on one phase in one period. Branches side by side do not settle each other
_HOLDING_LOSS = 0.01  # of the value: up to here, choosing the whole loads anew could gain too little for its time
_MAX_ROUNDS = 400  # only a guard: each round adds a row that was not there
_FEW_SHARES = 100  # loads times periods: up to here, a model with a share for each is quick enough
_NEGLIGIBLE_PICKUPS = 5e-3  # of an island's load: later pickups that only fill what the losses leave are smaller
_NEARLY = 1e-4  # of a unit's limit


def _one_share_will_do(forest: Forest) -> bool:
    """Say whether each load can keep one share for all periods. That shrinks a large model, and rarely loses value."""
    grid, loads, units = forest.grid, forest.loads, forest.units
    only_grows = grid.keep_loads_on and not (grid.switchgear or grid.joining) and len(forest.roots) == 1
    has_plain_loads = (loads.demand == loads.demand[0]).all() and not (loads.discrete | loads.is_cold).any()
    is_firm = units.forms & units.can_idle & np.isinf(units.max_step) & np.isinf(units.energy_out) & ~units.has_curve
    is_steady = is_firm.all() and (units.available_from <= 1).all() and (units.p_max == units.p_max[0]).all()
    is_large = forest.node_live[1:, loads.node].sum() > _FEW_SHARES
    return bool(only_grows and has_plain_loads and is_steady and loads.is_wanted.all() and is_large)


class DispatchModel:
    def __init__(self, forest: Forest, solvers: Solvers, user_constraints: UserConstraints | None = None) -> None:
        self.forest, self._solvers, self._user_constraints = forest, solvers, user_constraints
        self._build(holds_shares=not user_constraints and _one_share_will_do(forest))

    def _build(self, holds_shares: bool) -> None:
        self.m = equations.ForestFormulation(self.forest)
        self.m.holds_shares = holds_shares
        equations.build(self.m)
        if self._user_constraints:
            self._user_constraints(self.m)
        equations.break_ties(self.m)
        self._objective = self.m.maximise(self.m.objective)
        self.session = self._solvers.open(self._solvers.for_small_work, self.m.pyomo)
        self._known_rows: set[tuple[Any, ...]] = set()
        self._was_elastic = False
        self._value_when_chosen = 0.0

    def solve(
        self, margins: Margins, request: Callable[[], SolveRequest], hold_choices: bool
    ) -> tuple[Dispatch | None, list[Shortfall]]:
        """Return the best dispatch, or the least infeasible one with its shortfalls, or None if the solver has none.

        With `hold_choices`, the integer variables keep their values from the last solution for as long as that costs
        little.
        """
        if self.m.holds_shares:
            dispatch, _ = self._solve(margins, request, hold_choices, may_overstep=False)
            if dispatch and not self._binds_early(dispatch):
                return dispatch, []
            self._build(holds_shares=False)
        return self._solve(margins, request, hold_choices, may_overstep=True)

    def _binds_early(self, dispatch: Dispatch) -> bool:
        """Say whether a limit may bind before all load is on. If none does, one share for each load has lost little."""
        units, served = self.forest.units, self.forest.served_by_island(dispatch).sum(axis=1)
        complete = int(np.argmax(served >= (1 - _NEGLIGIBLE_PICKUPS) * served[-1]))
        early = dispatch.output[1:complete] * (1 + _NEARLY)
        at_a_limit = (early.real > units.capacity) | (early.imag > units.q_max) | (early.imag < units.q_min)
        has_early_row = any(period < complete for _, period, *_ in self._known_rows)
        return bool(has_early_row or at_a_limit.any() or (np.abs(early) > units.s_max).any())

    def _solve(
        self, margins: Margins, request: Callable[[], SolveRequest], hold_choices: bool, may_overstep: bool
    ) -> tuple[Dispatch | None, list[Shortfall]]:
        for elastic in (False, True) if may_overstep else (False,):
            for _ in range(_MAX_ROUNDS):
                changed = self._adjust(margins, elastic)
                result = self._with_held_choices(request(), changed) if hold_choices and not elastic else None
                if result is None or result.value < (1 - _HOLDING_LOSS) * self._value_when_chosen:
                    result = self.session.solve(replace(request(), warm_start=bool(result)), [*changed, *self.choices])
                    self._value_when_chosen = result.value
                    if result.found and self.m.is_set.any() and request().gap and not elastic:
                        # Within its gap, the solver has no reason to mind the ties.
                        result = self._with_held_choices(request(), []) or result
                if not result.found:
                    break
                dispatch = self._dispatch()
                if not (self.m.cut_circles() | self._add_broken_rows(dispatch, margins, hold_choices)):
                    return dispatch, self._shortfalls() if elastic else []
            proven_infeasible = result is not None and result.finished and not result.found
            if not proven_infeasible:
                break
        return None, []

    @cached_property
    def choices(self) -> list[Any]:
        """The integer variables: discrete loads, the starts of units, and the user's own."""
        return [var for var in self.m.pyomo.component_data_objects(pyo.Var) if var.is_integer()]

    def _with_held_choices(self, request: SolveRequest, changed: list[Any]) -> SolveResult | None:
        held = [(var, var.bounds) for var in self.choices if var.value is not None]
        if not held:
            return None
        for var, _ in held:
            var.bounds = (round(var.value),) * 2
        result = self.session.solve(replace(request, relax=True), [*changed, *self.choices])
        for var, bounds in held:
            var.bounds = bounds
        return result if result.found else None

    def _shortfalls(self) -> list[Shortfall]:
        return [replace(limit, amount=var.value) for var, limit in self.m.oversteps if (var.value or 0.0) > _TOLERANCE]

    def _adjust(self, margins: Margins, elastic: bool) -> list[Any]:
        """Set the margins, and allow or forbid overstepping. Return the variables whose bounds may have changed."""
        m = self.m
        for var, read in m.margins:
            var.bounds = (read(margins),) * 2
        oversteps = [var for var, _ in m.oversteps] if elastic or self._was_elastic else []
        for var in oversteps:
            var.setub(None if elastic else 0)
        if elastic:
            self._objective.expr = m.objective - _PENALTY * pyo.quicksum(oversteps)
        self._was_elastic = elastic
        return [*oversteps, *(var for var, _ in m.margins)]

    def _add_broken_rows(self, dispatch: Dispatch, margins: Margins, in_all_periods: bool) -> bool:
        """Add rows for the limits that the dispatch breaks, and say whether any was new.

        With `in_all_periods`, a row is added for every period, since a slow MILP would next break it in another one.
        """
        forest = self.forest
        flow, of_the_network = self._network_overshoot(dispatch, margins)
        overshoot = {
            **of_the_network,
            "load_cap": np.where(forest.live, forest.served_by_island(dispatch) - margins.load_cap, 0),
            "least_p": 1.0 * np.isfinite(margins.least_p),  # only set where the check of the steps has found it broken
            "least_q": 1.0 * np.isfinite(margins.least_q),
        }
        # Loads that stay on are at their most in the last period, and its rows often settle the others.
        periods = forest.grid.periods
        for batch in (periods[-1:], periods[:-1]) if forest.grid.keep_loads_on else (periods,):
            added = [
                (self._add_worst_phase_limits if kind == "phases" else self._add_worst)(
                    kind, t, amounts[t], flow[t], in_all_periods
                )
                for kind, amounts in overshoot.items()
                for t in batch
            ]
            if any(added):
                return True
        return False

    def _network_overshoot(self, dispatch: Dispatch, margins: Margins) -> tuple[Array, dict[str, Array]]:
        """Return the complex flows or phase values at which to take tangents, and the overshoot of each limit."""
        forest, nodes = self.forest, self.forest.grid.nodes
        if (phase_limits := forest.phase_limits) is not None:
            values = linear_flow(forest, dispatch).readings
            assert values is not None
            overshoot = (phase_limits.reading(values) + margins.phases - phase_limits.limit) / phase_limits.size
            return values, {"phases": np.nan_to_num(overshoot, neginf=0)}
        flow, voltage = forest.linear_flow(dispatch)
        fed = forest.live & (forest.parent >= 0)
        return flow, {
            "flow": np.where(fed, (np.abs(flow) + margins.flow) / forest.rating - 1, 0),
            "low_voltage": fed * (nodes.v_min[forest.nodes] + margins.low_voltage - voltage),
            "high_voltage": fed * (voltage + margins.high_voltage - nodes.v_max[forest.nodes]),
        }

    def _add_worst_phase_limits(
        self, kind: str, period: int, overshoot: Array, values: Array, in_all_periods: bool
    ) -> bool:
        """Add the worst few limits of each kind and phase. Equal overshoots, as along a line, count as one limit."""
        phase_limits, broken = self.forest.phase_limits, np.flatnonzero(overshoot > _TOLERANCE)
        assert phase_limits is not None
        added: Counter[tuple[int, int]] = Counter()
        for limit_row in broken[np.unique(-np.round(overshoot[broken], 9), return_index=True)[1]].tolist():
            sort = phase_limits.measured[limit_row], phase_limits.phase[limit_row]
            if added[sort] < (_POWER_ROWS_PER_ROUND if phase_limits.is_power[limit_row] else 1):
                direction = phase_limits.direction[limit_row] or values[limit_row]
                is_new = self._add_row(kind, period, limit_row, direction) is not None
                if is_new and in_all_periods:
                    for other in phase_limits.periods_of(limit_row):
                        self._add_row(kind, other, limit_row, direction)
                added[sort] += is_new
        return added.total() > 0

    def _add_worst(self, kind: str, period: int, overshoot: Array, flow: Array, in_all_periods: bool) -> bool:
        """Add rows for the worst few positions that lie in different parts of the forest."""
        is_for_all_periods = in_all_periods and not kind.startswith("least")
        added, most = 0, len(self.forest) if kind == "flow" else _ROWS_PER_ROUND
        while overshoot.max(initial=0) > _TOLERANCE and added < most:
            position = int(overshoot.argmax())
            if (taken := self._add_row(kind, period, position, flow[position])) is not None:
                if is_for_all_periods:
                    for other in np.flatnonzero(self.forest.live[:, position]).tolist():
                        self._add_row(kind, other, position, flow[position])
                shares_most_of_its_path = taken > 0.5 * taken[position]  # these wait for the next round
                overshoot = np.where(shares_most_of_its_path, 0, overshoot)
                added += 1
            overshoot[position] = 0
        return added > 0

    def _add_row(self, kind: str, period: int, position: int, flow: complex) -> Array | None:
        """Add a row, and return how much of it 1 pu of load takes at each position. Return None if it is not new."""
        key = (kind, period, position, round(float(np.angle(flow)), 4) if kind in ("flow", "phases") else 0)
        if key in self._known_rows:
            return None
        self._known_rows.add(key)
        return np.abs(equations.network_limit(self.m, kind, period, position, flow))

    def _dispatch(self) -> Dispatch:
        """Read the current solution, and remove the solver's rounding errors."""
        forest, m, loads = self.forest, self.m, self.forest.loads
        share = 1.0 * forest.node_live[:, loads.node]
        for (load, period), var in m.share.items():
            share[period, load] = var.lb if var.value is None else var.value
        is_whole = loads.discrete | (np.abs(share - share.round()) < 1e-9)
        share = np.where(is_whole, share.round(), share).clip(0, 1) + 0.0
        share[0] = loads.share_at_start
        if forest.grid.keep_loads_on:
            share[1:] = np.maximum.accumulate(share[1:])
        started = np.zeros((len(share), len(forest.units)), bool)
        output = np.zeros(started.shape, complex)
        started[0] = forest.units.periods_on_at_start > 0
        for (unit, period), on in m.started.items():
            started[period, unit] = value_of(on) > 0.5
            output[period, unit] = complex(value_of(m.P_net[unit, period]), value_of(m.Q[unit, period]))
        return Dispatch(share, started, output * started)
