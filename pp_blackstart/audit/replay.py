"""Carrying out a switching list step by step, and noting each rule that it breaks."""

from dataclasses import dataclass

import numpy as np

from ..adapter.case import Case
from ..core.graphs import components, neighbours, spanning_edges
from ..core.grid import Array, total_at
from ..core.schedule import Dispatch
from ..stages.states import Stages
from .reading import Action

_SHARE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Breach:
    action: Action
    rule: str
    value: float = np.nan
    limit: float = np.nan


class Replay:
    """What would energise something damaged is noted and not carried out. Everything else is, right or wrong."""

    def __init__(self, case: Case, actions: list[Action]) -> None:
        self.case, self.points, self.pieces = case, case.circuit.points, case.circuit.pieces
        self.breaches: list[Breach] = []
        self.around = neighbours(len(self.points), self.pieces.from_point, self.pieces.to_point)
        self.point_first = case.grid.nodes.available_from[case.merging.node]
        self.is_switch = self.pieces.table == "switch"
        self.closed = self.pieces.tied_from & self.pieces.tied_to
        self.closed[self.is_switch] = case.circuit.switch_closed[self.pieces.row[self.is_switch]]
        self.held_open = np.zeros(len(self.pieces), dtype=bool)
        self.source = np.full(len(self.points), -1)  # the node that feeds each point
        self.started, self.slack = np.zeros((2, len(case.grid.units)), dtype=bool)
        self.output = np.full(len(case.grid.units), np.nan * (1 + 1j))
        lists_loads, lists_units = (any(action.kind == kind for action in actions) for kind in ("load", "unit"))
        self.share = np.full(len(case.grid.loads), 0.0 if lists_loads else 1.0)
        self.period = self.spent = self.loops = 0
        self.stages = self._run(actions if lists_units or not actions else self._starts() + actions)

    def _starts(self) -> list[Action]:
        """A list that names no unit starts each black-start unit as soon as it can."""
        units, rows = self.case.grid.units, self.case.unit_rows
        first = np.maximum(units.available_from, self.point_first[rows.bus]) * (units.periods_on_at_start == 0)
        return [
            Action(int(first[unit]), "start", str(rows.table[unit]), int(rows.index[unit]), int(rows.row[unit]))
            for unit in np.argsort(-units.capacity, kind="stable")
            if units.forms[unit]
        ]

    def _run(self, actions: list[Action]) -> Stages:
        case, loads, states = self.case, self.case.grid.loads, []
        handlers = {"branch": self._branch, "switch": self._switch, "unit": self._unit, "load": self._load}
        for period, budget in enumerate(case.grid.budget.tolist()):
            self.period, self.spent, first_too_many = period, 0, None
            for action in actions:
                if action.period == period:
                    handlers[action.kind](action)
                    first_too_many = first_too_many or (action if self.spent > budget else None)
            if first_too_many:
                self.breaches.append(Breach(first_too_many, "budget", self.spent, budget))
            live = self.source >= 0
            on = self.closed & live[self.pieces.from_point] & live[self.pieces.to_point]
            share = np.maximum(self.share, loads.min_share) * live[case.load_rows.bus] * (period > 0)
            switches = (self.closed if case.options.real_switches else on)[case.circuit.switch_piece]
            started = self.started & live[case.unit_rows.bus]
            states.append((live, on, switches, share, started, self.slack.copy(), self._outputs(share, started)))
        live, on, switches, share, started, slack, output = map(np.array, zip(*states, strict=True))
        return Stages(case, live, on, switches, Dispatch(share, started, output), slack)

    def _outputs(self, share: Array, started: Array) -> Array:
        """A black-start unit that joins its busbar with no setpoint takes its part of the load, by capacity."""
        grid, size = self.case.grid, len(self.case.grid.nodes) + 1
        load = total_at(self.source[self.case.load_rows.bus], share * grid.loads.demand[self.period], size)
        island = self.source[self.case.unit_rows.bus]
        given = np.where(started & ~self.slack, self.output, 0)
        load -= total_at(island, np.nan_to_num(given), size)
        part = grid.units.parts_by_capacity(self.slack | np.isnan(given), island, size)
        return np.where(np.isnan(given), part * load[island], given)

    def _branch(self, action: Action) -> None:
        own = np.flatnonzero((self.pieces.table == action.table) & (self.pieces.row == action.row))
        if self.case.options.real_switches:
            switches = np.flatnonzero(np.isin(self.case.circuit.switch_branch, own))
            own = self.case.circuit.switch_piece[switches]
        if action.verb == "open":
            self._open(own, action)
        else:
            self._close(own[~self.held_open[own]] if action.table == "trafo3w" else own, action)

    def _switch(self, action: Action) -> None:
        piece = self.case.circuit.switch_piece[[action.row]]
        self.held_open[piece] = action.verb == "open"
        if action.verb == "open":
            self._open(piece, action)
        else:
            self._close(piece, action)

    def _open(self, own: Array, action: Action) -> None:
        was_live = (self.closed[own] & (self.source[self.pieces.from_point[own]] >= 0)).any()
        self.closed[own] = False
        if not was_live:
            return
        before = self.source[self.case.load_rows.bus] >= 0
        self.source[:] = -1
        for unit in np.flatnonzero(self.slack):
            self._flood(int(self.case.unit_rows.bus[unit]), int(self.case.grid.units.node[unit]))
        self.loops = self._count_loops()
        lost = before & (self.source[self.case.load_rows.bus] < 0) & (self.share > 0)
        if lost.any() and self.period and self.case.grid.keep_loads_on:
            self.breaches.append(Breach(action, "load shed"))

    def _close(self, own: Array, action: Action) -> None:
        pieces, own = self.pieces, own[~self.closed[own]]
        if not len(own):
            return
        ends = np.stack([pieces.from_point[own], pieces.to_point[own]])
        sound = (self.point_first[ends] <= max(self.period, 1)).all(axis=0)
        sound &= pieces.available_from[own] <= max(self.period, 1)
        if not (sound.any() if action.table == "trafo3w" else sound.all()):
            self.breaches.append(Breach(action, "damaged"))
            return
        own, ends = own[sound], ends[:, sound]
        self.spent += max(int(pieces.cost[own].sum()), action.table == "trafo3w")
        if (self.source[ends] < 0).all():
            self.breaches.append(Breach(action, "dead bus"))
        met: set[int] = set()
        for piece, (a, b) in zip(own.tolist(), ends.T.tolist(), strict=True):
            self.closed[piece] = True
            near, far = (a, b) if self.source[a] >= 0 else (b, a)
            if self.source[near] >= 0:
                met |= self._flood(far, int(self.source[near]), piece)
        self._judge(action, met, int(self.source[ends].max()))

    def _flood(self, point: int, source: int, through: int = -1) -> set[int]:
        """Energise all that closed pieces join to `point`. Returns the sources of the live points that it runs into."""
        met, waiting = set(), [(point, through)]
        while waiting:
            point, through = waiting.pop()
            if self.source[point] >= 0:
                met |= {int(self.source[point]), source}
            elif self.point_first[point] > max(self.period, 1):
                met.add(-1)
            else:
                self.source[point] = source
                waiting += [(other, e) for e, other in self.around[point] if self.closed[e] and e != through]
        return met

    def _judge(self, action: Action, met: set[int], source: int) -> None:
        if -1 in met:
            self.breaches.append(Breach(action, "damaged"))
        if met - {-1, source}:
            self.breaches.append(Breach(action, "two sources"))
            self.source[np.isin(self.source, list(met - {-1}))] = source
        if met - {-1}:
            before, self.loops = self.loops, self._count_loops()
            if self.loops > before:
                self.breaches.append(Breach(action, "loop"))

    def _count_loops(self) -> int:
        """Branches in parallel between two busbars are no loop, and nor is one that no switch can open."""
        pieces, size = self.pieces, len(self.points)
        on = self.closed & (self.source[pieces.from_point] >= 0) & (self.source[pieces.to_point] >= 0)
        fused = on & self.is_switch & (pieces.z == 0)
        busbar = components(size, pieces.from_point[fused], pieces.to_point[fused])
        counted = on & ~fused & ~self.case.merging.closes_loop
        tail, head = np.unique(np.sort(busbar[[pieces.from_point[counted], pieces.to_point[counted]]], axis=0), axis=1)
        return len(tail) - len(spanning_edges(size, tail, head, np.arange(len(tail))))

    def _unit(self, action: Action) -> None:
        units, rows = self.case.grid.units, self.case.unit_rows
        found = np.flatnonzero((rows.table == action.table) & (rows.row == action.row))
        if not len(found) or max(units.available_from[found[0]], self.point_first[rows.bus[found[0]]]) > max(
            self.period, 1
        ):
            self.breaches.append(Breach(action, "unit not available"))
            return
        unit, point, node = found[0], int(rows.bus[found[0]]), int(units.node[found[0]])
        sign = -1 if action.table == "storage" else 1
        self.started[unit], self.output[unit] = True, sign * action.power_mva / self.case.base_mva
        if units.forms[unit] and (
            self.source[point] < 0 or (np.isnan(action.power_mva) and self.source[point] != node)
        ):
            self.slack[unit] = True
            self._judge(action, self._flood(point, node), node)
        elif self.source[point] < 0:
            self.breaches.append(Breach(action, "dead bus"))
        if not units.forms[unit]:
            self.output[unit] = np.nan_to_num(self.output[unit])

    def _load(self, action: Action) -> None:
        loads, rows = self.case.grid.loads, self.case.load_rows
        load = rows.of(action.table)[action.row]
        share = float(action.verb == "pick up") if np.isnan(action.share) else action.share
        if share > 0 and self.source[rows.bus[load]] < 0:
            self.breaches.append(Breach(action, "dead bus"))
        if share < self.share[load] - _SHARE_TOLERANCE and self.case.grid.keep_loads_on:
            self.breaches.append(Breach(action, "load shed", share, self.share[load]))
        if share < loads.min_share[load] - _SHARE_TOLERANCE or (loads.discrete[load] and 0 < share < 1):
            self.breaches.append(
                Breach(action, "load share", share, 1.0 if loads.discrete[load] else loads.min_share[load])
            )
        self.share[load] = share
