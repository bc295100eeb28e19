"""Turning the rows of a given list into operations, each in the state that the rows before it have left.

A person's row says less than an operation does. "Start gen 2" is a black start on a dead bus and a setpoint on a live
one, and "energise line 4" may mean the line itself or its switches.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..adapter.case import Case
from ..core.arrays import Array
from ..network.operations import (
    BlackStart,
    Close,
    Open,
    Operation,
    PickUp,
    Set,
    ShareLoad,
    Shed,
    Start,
    Stop,
    Synchronise,
    TakeOver,
)
from ..network.topology import retrace
from ..steps.dispatching import on_unit
from ..steps.replay import Replay, Replayed
from ..steps.simulator import Simulator
from ..steps.switching import closing_verb
from .reading import Action
from .step_numbers import NOT_LISTED


def replay_actions(case: Case, actions: Sequence[Action], checks: bool = True) -> tuple[Replayed, list[int]]:
    """Replay a given list. Also return the number that the list gives each step."""
    kinds = {action.kind for action in actions}
    actions = sorted(actions, key=lambda action: action.period)
    if actions and "unit" not in kinds and not case.resumed:
        actions = _with_starts(case, actions)
    loads_come_unlisted = "load" not in kinds and not case.rules.loads_come_with_buses
    replay = Replay(Simulator(case, _ever_closed(case, actions), loads_come_unlisted=loads_come_unlisted), checks)
    interpreter = _Interpreter(replay)
    for action, following in pairwise([*actions, None]):
        assert action is not None
        replay.go_to(action.period)
        interpreter.carry_out(action, following if following and following.period == action.period else None)
    return replay.finish(), [action.step for action in actions]


def _with_starts(case: Case, actions: list[Action]) -> list[Action]:
    """A list that names no unit starts each black-start unit as soon as it can, but after the first openings."""
    grid, rows, actions = case.grid, case.unit_rows, list(actions)
    units = (grid.joining.apart if grid.joining else grid).units
    first = np.maximum(units.available_from, case.point_available_from[rows.bus]) * (units.periods_on_at_start == 0)
    for unit in np.argsort(-units.capacity, kind="stable")[::-1]:
        if units.forms[unit] and (period := int(first[unit])) <= grid.n_periods:
            comes_later = (
                one.period > period
                or (one.period == period and not (case.rules.may_switch_dead and one.verb == "open"))
                for one in actions
            )
            at = next((at for at, is_later in enumerate(comes_later) if is_later), len(actions))
            element = str(rows.table[unit]), int(rows.index[unit]), int(rows.row[unit])
            actions.insert(at, Action(period, NOT_LISTED, "start", *element))
    return actions


def _pieces_named(case: Case, action: Action) -> Array:
    """List the pieces that a row on a switch or a branch operates. A branch with real switches is operated by those."""
    circuit = case.circuit
    if action.table == "switch":
        return circuit.switch_piece[[action.row]]
    own = circuit.pieces.of(action.table)
    own = own[circuit.pieces.row[own] == action.row]
    if case.options.real_switches and not circuit.is_own_switch[own].any():
        return circuit.switch_piece[np.isin(circuit.switch_branch, own) & ~case.rules.is_stuck]
    return own


def _ever_closed(case: Case, actions: Sequence[Action]) -> Array:
    """Mark the pieces that the list may use, so that OpenDSS need not build its circuits more than once."""
    closed = case.start_state.closed.copy()
    for action in actions:
        if case.phases and action.kind in ("branch", "switch") and action.verb != "open":
            closed[_pieces_named(case, action)] = True
    return closed & case.network.is_sound(case.grid.n_periods)


class _Interpreter:
    def __init__(self, replay: Replay) -> None:
        self.replay, self.simulator, self.case = replay, replay.simulator, replay.simulator.case
        self._held_open = np.zeros(len(self.case.circuit.pieces), dtype=bool)  # by a row on one of its switches
        rows = self.case.unit_rows
        self._units = {key: unit for unit, key in enumerate(zip(rows.table.tolist(), rows.row.tolist(), strict=True))}

    def carry_out(self, action: Action, following: Action | None) -> None:
        if action.kind == "unit" and (action.table, action.row) not in self._units:  # it takes no part in this run
            self.replay.carry_out(Operation(verb=action.verb, table=action.table, row=action.row))
            self.replay.rules.note("unit not available")
            return
        interpret = {"unit": self._on_a_unit, "load": self._on_a_load}.get(action.kind, self._switching)
        self.replay.carry_out(interpret(action), self._unit_set_by(following))

    def _unit_set_by(self, action: Action | None) -> int:
        """Return the running unit to which this row gives a setpoint, or -1."""
        unit = self._units.get((action.table, action.row), -1) if action and action.verb == "start" else -1
        if action is None or unit < 0 or not self.simulator.state.running[unit]:
            return -1
        return -1 if self.simulator.state.holds_voltage[unit] and np.isnan(action.power_mva) else unit

    def _switching(self, action: Action) -> Operation:
        own, closed = _pieces_named(self.case, action), self.simulator.state.closed
        if action.table == "switch" and not self.case.rules.is_stuck[action.row]:
            self._held_open[own] = action.verb == "open"
        if action.verb == "open":
            return self._opening(action, own[closed[own]])
        own = own[~self._held_open[own]] if action.table == "trafo3w" else own
        return self._closing(action, own[~closed[own]])

    def _opening(self, action: Action, own: Array) -> Open:
        circuit, simulator, pieces = self.case.circuit, self.simulator, tuple(own.tolist())
        of_switches = tuple(piece for piece in pieces if circuit.pieces.table[piece] == "switch")
        switches = (action.row,) if action.table == "switch" else circuit.switches_on(of_switches)
        opening = Open(table=action.table, row=action.row, pieces=pieces, switches=switches)
        if not self.case.rules.may_interrupt:
            return opening
        # The list shows the bus that stays live.
        ends = [*circuit.pieces.from_point[own].tolist(), *circuit.pieces.to_point[own].tolist()]
        after = retrace(simulator.network, opening.apply(simulator.state), simulator.topology, ends)[0]
        return replace(opening, point=next(filter(after.is_live, ends), -1))

    def _closing(self, action: Action, own: Array) -> Operation:
        circuit, topology = self.case.circuit, self.simulator.topology
        verb = "synchronise" if action.verb == "synchronise" else closing_verb(action.table)
        if not len(own) and not (action.table == "switch" and self.case.rules.is_stuck[action.row]):
            return Operation(verb=verb, table=action.table, row=action.row)
        is_sound = self.simulator.network.is_sound(action.period)[own]
        if action.table == "trafo3w" and is_sound.any() and not self.case.rules.may_switch_dead:
            own = own[is_sound]  # it is energised without its damaged windings
        ends = zip(circuit.pieces.from_point[own].tolist(), circuit.pieces.to_point[own].tolist(), strict=True)
        from_live = [(a, b) if topology.is_live(a) else (b, a) for a, b in ends if topology.live[[a, b]].any()]
        point, to_point = from_live[0] if from_live else (-1, -1)
        pieces = tuple(own.tolist())
        return (Synchronise if verb == "synchronise" else Close)(
            verb=verb,
            table=action.table,
            row=action.row,
            point=point,
            to_point=to_point,
            pieces=pieces,
            switches=circuit.switches_on(pieces),
        )

    def _on_a_unit(self, action: Action) -> Operation:
        case, state, topology = self.case, self.simulator.state, self.simulator.topology
        units, unit = case.grid.units, self._units[action.table, action.row]
        if action.verb == "stop":
            return on_unit(Stop, case, unit)
        point, has_setpoint = int(case.unit_rows.bus[unit]), not np.isnan(action.power_mva)
        verb = "set" if state.running[unit] and action.verb == "start" else action.verb
        gives_up = verb == "set" and has_setpoint and self.replay.rules.may_give_up_the_voltage(unit)
        if state.holds_voltage[unit] and not gives_up:  # a slack takes no setpoint
            return Operation(verb=verb, table=action.table, row=action.row, point=point)
        if units.forms[unit] and verb == "synchronise":
            return on_unit(TakeOver, case, unit)
        if units.forms[unit] and not topology.is_live(point):
            return on_unit(BlackStart, case, unit, verb=verb)
        if units.forms[unit] and not has_setpoint:
            is_on_the_slacks_busbar = units.node[unit] in units.node[topology.island_of(point).slacks]
            return on_unit(ShareLoad if is_on_the_slacks_busbar else BlackStart, case, unit, verb=verb)
        output = (-1 if action.table == "storage" else 1) * np.nan_to_num(action.power_mva) / case.base_mva
        return on_unit(Set if verb == "set" else Start, case, unit, verb=verb, output=complex(output))

    def _on_a_load(self, action: Action) -> Operation:
        rows = self.case.load_rows
        load = int(rows.of(action.table)[action.row])
        share = float(action.verb == "pick up") if np.isnan(action.share) else action.share
        point, kind = int(rows.bus[load]), PickUp if share > 0 else Shed
        return kind(verb=action.verb, table=action.table, row=action.row, point=point, load=load, share=share)
