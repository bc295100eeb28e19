"""The rules of switching, which need no power flow: radial islands, no damage energised, the budget, and the like.

A plan's own list and one that a person wrote are held against the same rules here. What differs between the kinds of
budget and outage is in the case's `SwitchingRules`.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graphs import components, spanning_edges
from ..network.limits import Violation
from ..network.operations import (
    BlackStart,
    Close,
    LoadOperation,
    Operation,
    Set,
    SwitchOperation,
    Synchronise,
    TakeOver,
    UnitOperation,
)
from ..network.topology import Change, Topology
from .damage import what_is_damaged
from .memory import Snapshot
from .simulator import Simulator

_ROUNDING = 1e-9  # of shares, and of sums of efforts


class _Joined(NamedTuple):
    """A synchronisation that waits for the next row."""

    position: int
    slacks: list[int]


class RuleCheck:
    """Follows a simulator through a list, and gathers the `violations` of the rules.

    The loads that are `given_up` cannot be carried after new damage, so the list may drop them in period 1.
    """

    def __init__(self, simulator: Simulator, given_up: Array | bool = False) -> None:
        self.simulator, self.case, self.rules = simulator, simulator.case, simulator.case.rules
        self.violations: list[Violation] = []
        self.budget_used: list[float] = []  # in the periods that have ended
        self.position = -1  # in the list, of the operation at hand
        loads, keeps_all = self.case.grid.loads, self.case.grid.keep_loads_on
        self._given_up = np.broadcast_to(given_up, len(loads))
        self._must_stay_live = self.case.load_in_service & ((loads.share_held > 0) | keeps_all)
        self._joined: _Joined | None = None
        self._begin_period()

    def may_give_up_the_voltage(self, unit: int) -> bool:
        """Say whether a unit is one of the slacks that the last row has synchronised."""
        return self._joined is not None and unit in self._joined.slacks

    def admit(self, operation: Operation) -> Operation:
        """Check what comes before an operation. One that cannot be done is returned as a row with no effect."""
        self.position += 1
        self._end_the_joining(operation)
        if self._is_stuck(operation) or self._is_unavailable(operation) or self._closes_damage(operation):
            return Operation(verb=operation.verb, table=operation.table, row=operation.row)
        if not operation.is_ready(self.simulator.topology) and not self._may_be_done_dead(operation):
            self.note("dead bus")
        if isinstance(operation, LoadOperation):
            self._check_share(operation)
        return operation

    def judge(self, operation: Operation, before: Snapshot, change: Change) -> None:
        """Check what an operation has done."""
        if isinstance(operation, SwitchOperation):
            self._spend(operation, before, change)
        if isinstance(operation, Close | BlackStart) and self.simulator.topology is not before.topology:
            self._check_for_damage(change)
            self._check_radial(operation, before.topology, change)
        if len(change.went_off) and before.state.period:
            self._check_lost_load(before, change)

    def end_period(self) -> None:
        """Check the budget, and what was allowed for a moment only."""
        self._end_the_joining(None)
        topology = self.simulator.topology
        if self._first_too_many is not None:
            self.note("budget", self._spent, self._budget(), position=self._first_too_many)
        for violation, cut_off in self._if_it_lasts:
            if violation.quantity == "loop":
                has_lasted = self._count_loops(topology) > self._count_loops(self._at_first)
            elif violation.quantity == "two sources":
                has_lasted = len(topology.islands) < len(self._at_first.islands)
            else:
                has_lasted = not topology.live[self.case.load_rows.bus[cut_off]].all()
            self.violations += [violation] if has_lasted else []
        self.budget_used.append(int(self._spent) if self._spent % 1 == 0 else self._spent)
        self._begin_period()

    def note(
        self, rule: str, value: float = np.nan, limit: float = np.nan, detail: str = "", position: int | None = None
    ) -> None:
        position = self.position if position is None else position
        self.violations.append(self._violation(rule, position)._replace(value=value, limit=limit, detail=detail))

    def _violation(self, rule: str, position: int) -> Violation:
        return Violation("operation", rule, position, period=self.simulator.period, position=position)

    def _begin_period(self) -> None:
        self._spent, self._at_first = 0.0, self.simulator.topology
        self._first_too_many: int | None = None
        self._if_it_lasts: list[tuple[Violation, list[int]]] = []  # each with the loads that it has cut off

    # Before an operation

    def _is_stuck(self, operation: Operation) -> bool:
        """To leave a stuck switch as it stands is no fault."""
        if not (isinstance(operation, SwitchOperation) and operation.table == "switch"):
            return False
        is_stuck = bool(self.rules.is_stuck[operation.row])
        if is_stuck and self.simulator.state.switch_closed[operation.row] != operation.closes:
            self.note("stuck")
        return is_stuck

    def _is_unavailable(self, operation: Operation) -> bool:
        if not isinstance(operation, UnitOperation):
            return False
        first = max(
            self.case.grid.units.available_from[operation.unit], self.case.point_available_from[operation.point]
        )
        if is_unavailable := first > max(self.simulator.period, 1):
            self.note("unit not available")
        return bool(is_unavailable)

    def _closes_damage(self, operation: Operation) -> bool:
        """A three-winding transformer may run without a damaged winding, and a dead part may be switched in any way."""
        if not isinstance(operation, Close) or not operation.pieces:
            return False
        is_sound = self.simulator.network.is_sound(self.simulator.period)
        if (any if operation.table == "trafo3w" else all)(is_sound[piece] for piece in operation.pieces):
            return False
        if self.rules.may_switch_dead and not operation.is_ready(self.simulator.topology):
            return False
        self._note_damage(np.array(operation.pieces))
        return True

    def _may_be_done_dead(self, operation: Operation) -> bool:
        if isinstance(operation, Close):
            return self.rules.may_switch_dead
        return isinstance(operation, TakeOver)  # on a dead bus, that is a plain black start

    def _check_share(self, operation: LoadOperation) -> None:
        loads, load, share = self.case.grid.loads, operation.load, operation.share
        keeps_loads, before = self.case.grid.keep_loads_on, float(self.simulator.state.share[load])
        if self._may_be_dropped(load):
            return
        if (keeps_loads or share < loads.share_held[load]) and share < before - _ROUNDING:
            self.note("load shed", share, before)
        is_cut_off_next = self.rules.may_interrupt and share == 0 and not keeps_loads
        is_too_little = share < loads.min_share[load] - _ROUNDING and not is_cut_off_next
        if is_too_little or (loads.discrete[load] and 0 < share < 1):
            self.note("load share", share, 1.0 if loads.discrete[load] else loads.min_share[load])

    def _may_be_dropped(self, load: int) -> bool:
        return self.simulator.period == 1 and bool(self._given_up[load])

    def _end_the_joining(self, operation: Operation | None) -> None:
        """The row after a synchronisation must be the setpoint of the unit that gives up the voltage."""
        if self._joined and not (isinstance(operation, Set) and operation.unit in self._joined.slacks):
            detail = "The next row must set the unit that gives up the voltage."
            self.note("two sources", detail=detail, position=self._joined.position)
        self._joined = None

    # After an operation

    def _budget(self) -> float:
        return float(self.case.grid.budget[self.simulator.period])

    def _spend(self, operation: SwitchOperation, before: Snapshot, change: Change) -> None:
        cost = self.rules.closing_cost if operation.closes else self.rules.opening_cost
        self._spent += sum(
            float(cost[piece]) for piece in operation.pieces if before.state.closed[piece] != operation.closes
        )
        if operation.table == "trafo3w":
            self._spent += float(self.rules.energising_cost[change.came_on].sum())
        if self._first_too_many is None and self._spent > self._budget() + _ROUNDING:
            self._first_too_many = self.position

    def _check_for_damage(self, change: Change) -> None:
        """Look for closed pieces that lead on to damage from the points which have just come alive."""
        simulator, wiring = self.simulator, self.simulator.network.wiring
        closed, conducts = simulator.state.closed, simulator.topology.conducts
        if closed is not conducts and len(change.came_on) and len(barred := (closed != conducts).nonzero()[0]):
            is_new = np.zeros(simulator.network.n_points, dtype=bool)
            is_new[change.came_on] = True
            if len(reached := barred[is_new[wiring.tail[barred]] | is_new[wiring.head[barred]]]):
                self._note_damage(reached)

    def _note_damage(self, pieces: Array) -> None:
        case, wiring, period = self.case, self.simulator.network.wiring, max(self.simulator.period, 1)
        ends = np.concatenate([wiring.tail[pieces], wiring.head[pieces]])
        self.note(
            "damaged", detail=what_is_damaged(case, period, ends[case.point_available_from[ends] > period], pieces)
        )

    def _check_radial(self, operation: Close | BlackStart, before: Topology, change: Change) -> None:
        """Note an operation that closes a loop, or that brings a second slack into an island."""
        topology = self.simulator.topology
        islands = [topology.islands[key] for key in change.islands]
        if not any(island.n_loops for island in islands) and not self._starts_onto_a_slack(operation, before):
            return
        is_inside = np.isin(topology.fed_by[self.case.unit_rows.bus], list(change.islands))
        slacks = np.flatnonzero(self.simulator.state.holds_voltage & is_inside)
        were_apart = len(set(before.fed_by[self.case.unit_rows.bus[slacks]].tolist())) > 1
        broken = []
        if were_apart or self._starts_onto_a_slack(operation, before):
            if isinstance(operation, Synchronise | TakeOver) and self.rules.may_join_islands:
                if isinstance(operation, Synchronise) and not self.rules.can_synchronise[list(operation.pieces)].any():
                    self.note("no synchronising")
                self._joined = _Joined(self.position, slacks.tolist())
            else:
                broken.append("two sources")
        has_more_cuts = _n_cut_ends(topology) > _n_cut_ends(before)  # far quicker to tell, and needed for a new loop
        if has_more_cuts and self._count_loops(topology) > self._count_loops(before):
            broken.append("loop")
        for rule in broken:
            if self.rules.may_run_in_parallel[slacks].all():
                self._if_it_lasts.append((self._violation(rule, self.position), []))
            else:
                self.note(rule)

    def _starts_onto_a_slack(self, operation: Operation, before: Topology) -> bool:
        return isinstance(operation, BlackStart) and before.is_live(operation.point)

    def _count_loops(self, topology: Topology) -> int:
        """Branches in parallel between two busbars make no loop, and nor does a piece that may run meshed."""
        if not _n_cut_ends(topology):
            return 0
        pieces, size = self.case.circuit.pieces, len(topology.fed_by)
        on = topology.conducts & topology.live[pieces.from_point]
        fused = on & (pieces.table == "switch") & (pieces.z == 0)
        busbar = components(size, pieces.from_point[fused], pieces.to_point[fused])
        counted = on & ~fused & ~self.case.merging.closes_loop
        tail, head = np.unique(np.sort(busbar[[pieces.from_point[counted], pieces.to_point[counted]]], axis=0), axis=1)
        return len(tail) - len(spanning_edges(size, tail, head, np.arange(len(tail))))

    def _check_lost_load(self, before: Snapshot, change: Change) -> None:
        was_on = self._must_stay_live & (before.state.connected_share > 0)
        cut_off = [load for load in self.simulator.network.loads_at(change.went_off) if was_on[load]]
        cut_off = [load for load in cut_off if not self._may_be_dropped(load)]
        if cut_off and self.rules.may_interrupt:
            self._if_it_lasts.append((self._violation("load shed", self.position), cut_off))
        elif cut_off:
            self.note("load shed")


def _n_cut_ends(topology: Topology) -> int:
    return sum(island.n_loops for island in topology.islands.values())
