"""Finds the limits that bind a load, by trial: serve more of it in the last period, and solve the power flow.

The trial energises the load's supply path and what no switch parts from that, and nothing else. So a plan could serve
more if the limits that the trial breaks were lifted, and if it had the budget for the switching.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.injections import with_surplus
from ..network.flow import Flow
from ..network.limits import LOWER, UPPER, Comparison, allowed_steps, check, compare
from ..network.power_flow import solve, solve_all
from ..network.state import State
from ..network.topology import Island, retrace
from ..network.tracing import way_up
from ..stages.states import Stages
from .supply_paths import SupplyPath

# Both are shares of a limit. For a voltage and its unbalance, a tenth of each counts, in pu.
_NEARLY = 2e-3  # the AC repair leaves about this much unused, so a limit with less left has no room
_AT_LIMIT = 0.01  # with less than this left, an element is said to be at its limit
_MOVED = 1e-9  # pu: a smaller change is the rounding of the power flow
_HALVINGS = 6  # of a pickup under which the voltage collapses, to find the limit that it meets first


class Binding(NamedTuple):
    """A limit that a trial runs into. Values are in per unit, and a loading is a share of the rating."""

    kind: str  # "point", "piece" or "unit", and `quantity`, are as in a `Violation`
    quantity: str
    side: int  # UPPER or LOWER
    rows: tuple[int, ...]  # the worst first. Units are those that share the limit, and the values are their sums
    before: float  # in the plan, or NaN for what is dark
    value: float  # in the trial, or NaN if it is only known to pass the limit
    limit: float
    is_avoidable: bool = False  # another dispatch might make room, so it counts only if nothing else does
    at_no_load: bool = False  # energising the way breaks it, even if no load comes on

    @property
    def is_reached(self) -> bool:
        return bool(self.side * (self.limit - self.before) <= _AT_LIMIT * _scale(self.kind, self.limit) + _MOVED)

    @property
    def is_beyond(self) -> bool:
        """Whether the plan breaks the limit clearly, as one that is not repaired can."""
        return bool(self.side * (self.before - self.limit) > _AT_LIMIT * _scale(self.kind, self.limit) + _MOVED)

    @property
    def room(self) -> float:
        """The share of the trial's pickup that fits under the limit."""
        before = self.before if np.isfinite(self.before) else float(self.quantity == "voltage")
        return float(np.nan_to_num((self.limit - before) / (self.value - before or _MOVED)))


class Trial(NamedTuple):
    load: int
    state: State
    island: Island
    came_on: Array  # the points that it energises
    added: Array  # [load], share: what comes on, with the surplus of cold load

    def with_all_of_its_load(self, surge: Array) -> "Trial":
        share, added, load = self.state.share.copy(), self.added.copy(), self.load
        drawn = [with_surplus(part, self.state.warm_share[load], surge[load]) for part in (share[load], 1.0)]
        share[load], added[load] = 1.0, added[load] + drawn[1] - drawn[0]
        return self._replace(state=self.state._replace(share=share), added=added)


class TrialPickups:
    def __init__(self, stages: Stages, flows: Flow, stays_closed: Array) -> None:
        case, self.stages = stages.case, stages
        self.case, self.units, self.loads = case, case.grid.units, case.grid.loads
        self.network = case.network.repaired()  # so that a way can be tried as it will be after a late repair
        self.limits = case.limits.in_period(-1)._replace(may_idle=~stages.slack[-1])
        self._state = stages.states[-1]._replace(
            closed=stages.piece_on[-1] | stays_closed,
            share=stages.dispatch.share[-1],
            running=stages.dispatch.started[-1],
            output=stages.dispatch.output[-1],
        )
        self._flow = solve_all(self.network, self._state, stages.topologies[-1])
        self._before = {(one.quantity, one.side): one.value for one in compare(self.limits, self._flow)}
        self._energy_given = np.nansum(flows.output[1:].real, axis=0)
        self._island_of_units = stages.island[-1, case.unit_rows.bus]
        self._allowed_step = allowed_steps(self.units, stages.dispatch.started[-1], self._island_of_units)
        island, picked_up = stages.island[-1, case.load_rows.bus], self.loads.picked_up(stages.dispatch.share)[-1]
        self._picked_up = np.bincount(island + 1, picked_up, len(self.units) + 1)[1:]
        pieces = case.circuit.pieces
        self._kind_of_rating = 2 * np.unique(pieces.table, return_inverse=True)[1] + (pieces.max_loading_percent == 100)
        self._tied_one_way = np.flatnonzero(pieces.tied_from != pieces.tied_to)

    def has_no_solution(self, unit: int) -> bool:
        return bool(self._flow.failed[unit])

    def prepare(self, load: int, share: float, path: SupplyPath, way: Sequence[int]) -> Trial:
        """Close the pieces of the `way`, and bring the load to `share`."""
        state, topology, came_on = self._state, self.stages.topologies[-1], np.zeros(0, dtype=np.int64)
        shares = state.share.copy()
        if not topology.is_live(path.point):
            state = state._replace(closed=self._closed_with(path, way))
            if path.needs_a_start:
                starts = np.arange(len(self.units)) == path.unit
                state = state._replace(running=state.running | starts, holds_voltage=state.holds_voltage | starts)
            topology, change = retrace(self.network, state, topology, [int(self.network.unit_point[path.unit])])
            came_on, others = change.came_on, self.network.loads_at(change.came_on)
            shares[others] = self.loads.min_share[others]
        shares[load] = share
        drawn, before = (with_surplus(one, state.warm_share, self.loads.surge) for one in (shares, state.share))
        state = state._replace(share=shares, least_share=np.zeros(len(shares)))
        return Trial(load, state, topology.island_of(path.point), came_on, drawn - before)

    def bindings(self, trial: Trial, path: SupplyPath) -> list[Binding]:
        """List the limits that a trial runs into, with the tightest first."""
        state, flow = trial.state, solve(self.network, trial.state, trial.island)
        has_collapsed = flow.failed.any()
        for _ in range(_HALVINGS):
            if flow.failed.any():
                state = state._replace(share=(state.share + self._state.share) / 2)
                flow = solve(self.network, state, trial.island)
        found = [binding for one in compare(self.limits, flow) for binding in self._bindings_in(one, trial, path)]
        found = self._without_parts_of_a_whole(found)
        if has_collapsed:  # the values are those of a smaller pickup, which may even have kept every limit
            collapse = Binding("unit", "converged", LOWER, (path.unit,), np.nan, np.nan, 1.0)
            found = [one._replace(value=np.nan) for one in found]
            found += [] if any(one.quantity in ("voltage", "converged") for one in found) else [collapse]
        if len(trial.came_on) and any(one.kind == "point" and not one.is_reached for one in found):
            unloaded = solve(self.network, trial.state._replace(share=self._state.share), trial.island)
            broken = {one.key for one in check(self.limits, unloaded)}
            found = [
                one._replace(at_no_load=(one.kind, one.quantity, one.rows[0], one.side == UPPER) in broken)
                for one in found
            ]
        found += [binding for one in self._over_time(trial, path) for binding in self._bindings_in(one, trial, path)]
        # Of those that are reached, the nearest to the load goes first: a branch, then a voltage, then a unit.
        return sorted(found, key=lambda one: (0, one.kind, 0.0) if one.is_reached else (1, "", one.room))

    def fellows(self, slack: int) -> list[int]:
        """List a slack and the black-start units that can share its load: those of its island, or of its busbar."""
        units, runs = self.units, self.stages.slack[-1, slack]
        together = self._state.running & (self._island_of_units == slack) if runs else units.node == units.node[slack]
        has_energy = self._energy_given < units.energy_out * (1 - _AT_LIMIT)
        is_able = has_energy & (units.available_from <= self._state.period)
        return sorted({slack, *np.flatnonzero(together & is_able & units.starts_itself).tolist()})

    def _without_parts_of_a_whole(self, found: list[Binding]) -> list[Binding]:
        """A phase with no limit of its own has its part of the unit's. That says nothing more if the whole binds."""
        if not (phases := self.case.phases):
            return found
        parts = {(f"{one.quantity}_{phase}", one.side) for one in found for phase in "abc"}
        return [
            one for one in found if (one.quantity, one.side) not in parts or np.isfinite(phases.max_phase[one.rows[0]])
        ]

    def _closed_with(self, path: SupplyPath, way: Sequence[int]) -> Array:
        pieces, link, closed = self.case.circuit.pieces, self.case.merging.link, self._state.closed.copy()
        closed[list(way)] = True
        if pieces.in_bank.any():
            closed |= np.isin(link, link[list(way)]) & (link >= 0)
        if len(tied := self._tied_one_way):  # the windings that come on with their star point
            reached = [path.point, *pieces.from_point[list(way)], *pieces.to_point[list(way)]]
            closed[tied] |= np.isin(np.where(pieces.tied_from, pieces.from_point, pieces.to_point)[tied], reached)
        return closed

    def _over_time(self, trial: Trial, path: SupplyPath) -> Iterator[Comparison]:
        """Compare what a power flow does not show: the load step, the stored energy, and the inrush."""
        units, slack, together = self.units, path.unit, self.fellows(path.unit)
        added = float(trial.added @ np.maximum(self.loads.demand[-1].real, 0))
        step = units.max_step[together].sum() if path.needs_a_start else self._allowed_step[slack]
        for quantity, value, limit in (
            ("step", self._picked_up[slack] + added, step),
            ("energy", self._energy_given[slack] + added, units.energy_out[slack]),
            ("energise", path.energised, units.max_energise[together].sum()),
        ):
            if np.isfinite(limit):
                yield Comparison("unit", quantity, np.array([slack]), np.array([value]), limit, UPPER, _MOVED)

    def _bindings_in(self, one: Comparison, trial: Trial, path: SupplyPath) -> Iterator[Binding]:
        excess = one.side * (one.value - one.limit)
        if not len(close := (excess > -_NEARLY * _scale(one.kind, one.limit)).nonzero()[0]):
            return
        close = close[np.argsort(-excess[close], kind="stable")]
        rows, value, limit = one.rows[close], one.value[close], np.broadcast_to(one.limit, excess.shape)[close]
        before = self._values_before(one, rows)
        had_no_room = one.side * (before - limit) > -_AT_LIMIT * _scale(one.kind, limit)
        # A limit that the plan has reached or broken binds only if this load adds to that.
        binds = (one.is_broken[close] | had_no_room) & ~(one.side * (value - before) <= _MOVED)
        is_avoidable = False
        if one.kind == "piece" and binds.any() and not trial.island.n_loops:
            feeds_it = np.isin(rows, trial.island.tree.edge[way_up(trial.island.tree, path.point)]) | np.isnan(before)
            is_avoidable = not (binds & feeds_it).any()  # then only the lower voltage has raised its current
            binds &= feeds_it | is_avoidable
        # Branches go together only if the same column limits them.
        kinds = self._kind_of_rating[rows] if one.kind == "piece" else np.zeros(len(rows))
        for kind in np.unique(kinds[binds]):
            alike = binds & (kinds == kind)
            worst_before, worst, its_limit = (float(values[alike][0]) for values in (before, value, limit))
            named = tuple(dict.fromkeys(rows[alike].tolist()))
            binding = Binding(one.kind, one.quantity, one.side, named, worst_before, worst, its_limit, is_avoidable)
            yield self._pooled(binding._replace(rows=named[:1])) if one.kind == "unit" else binding

    def _values_before(self, one: Comparison, rows: Array) -> Array:
        linked = {"step": self._picked_up, "energy": self._energy_given}
        known = linked.get(one.quantity, self._before.get((one.quantity, one.side)))
        return np.full(len(rows), np.nan) if known is None else known[rows]

    def _pooled(self, binding: Binding) -> Binding:
        """In a trial the slack takes all. Give its limit to its fellows too, or mark it if they have room to help."""
        units, together = self.units, self.fellows(binding.rows[0])
        others = [unit for unit in together if unit != binding.rows[0]]
        if not others or binding.quantity not in ("p", "q", "s", "energy"):
            return binding
        output = self._state.output
        if binding.quantity == "energy":
            return binding._replace(is_avoidable=bool((output.real < units.capacity * (1 - _AT_LIMIT))[others].any()))
        q_min, q_max = units.q_limits_at(output.real)
        given, limits = {
            ("p", UPPER): (output.real, np.minimum(units.p_max[-1], units.s_max)),
            ("p", LOWER): (output.real, units.p_min),
            ("q", UPPER): (output.imag, q_max),
            ("q", LOWER): (output.imag, q_min),
            ("s", UPPER): (np.abs(output), units.s_max),
        }[binding.quantity, binding.side]
        more, limit = given[others].sum(), binding.limit + limits[others].sum()
        if np.isinf(limit) or binding.side * (binding.value + more - limit) < -_NEARLY * abs(limit):
            return binding._replace(is_avoidable=True)
        return binding._replace(
            rows=tuple(together), before=binding.before + more, value=binding.value + more, limit=limit
        )


def _scale(kind: str, limit: Array | float) -> Array | float:
    return 0.1 if kind == "point" else np.abs(limit)
