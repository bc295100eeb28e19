"""Carrying out a switching list step by step, and noting each rule that it breaks."""

from dataclasses import replace

import numpy as np

from ..adapter.case import Case
from ..core.grid import Array, total_at
from ..core.schedule import Dispatch
from ..forests.forest import slack_at_start
from ..stages.states import Stages, switch_states
from ..steps.step import NO_SETPOINT, Step
from .breaches import Breach, what_is_damaged
from .network_state import Met, NetworkState
from .reading import Action
from .step_numbers import NOT_LISTED

_SHARE_TOLERANCE = 1e-9
_ROUNDING = 1e-9  # of sums of efforts


class Replay:
    """What is stuck, or would energise something damaged, is noted and not carried out. All else is, right or wrong."""

    def __init__(self, case: Case, actions: list[Action]) -> None:
        grid = case.grid
        self.case, self.pieces, self.gear, self.net = case, case.circuit.pieces, grid.switchgear, NetworkState(case)
        self.breaches: list[Breach] = []
        self.rows: list[tuple[Action, list[Step]]] = []  # each action, with its step and what follows from that
        self.held_open = np.zeros(len(self.pieces), dtype=bool)
        self.started = (grid.units.periods_on_at_start > 0) & case.resumed
        self.slack = slack_at_start(grid) & case.resumed
        self.output = np.where(self.started & ~self.slack, grid.units.output_at_start, NO_SETPOINT)
        self.net.feed_from(np.flatnonzero(self.slack))
        self.on_at_first = self.net.on
        lists_loads, lists_units = (any(action.kind == kind for action in actions) for kind in ("load", "unit"))
        self.loads_come_unlisted = not (lists_loads or case.options.loads_come_with_buses)
        self.share = np.maximum(grid.loads.share_at_start, float(self.loads_come_unlisted))
        self.period, self.spent, self.loops = 0, 0.0, self.net.count_loops()
        self._if_it_lasts: list[tuple[Breach, Array]] = []  # with the loads that the action has cut off
        self._joining: tuple[Action, list[int]] | None = None  # a synchronisation, with the units that may give up
        self.stages = self._run(actions if lists_units or not actions or case.resumed else self._with_starts(actions))

    def _with_starts(self, actions: list[Action]) -> list[Action]:
        """A list that names no unit starts each black-start unit as soon as it can, but after the first openings."""
        grid, rows, actions = self.case.grid, self.case.unit_rows, sorted(actions, key=lambda one: one.period)
        units = (grid.joining.apart if grid.joining else grid).units
        first = np.maximum(units.available_from, self.net.point_first[rows.bus]) * (units.periods_on_at_start == 0)
        for unit in np.argsort(-units.capacity, kind="stable")[::-1]:
            if units.forms[unit]:
                period = int(first[unit])
                comes_later = (
                    one.period > period or (one.period == period and not (self.gear and one.verb == "open"))
                    for one in actions
                )
                at = next((at for at, is_later in enumerate(comes_later) if is_later), len(actions))
                element = str(rows.table[unit]), int(rows.index[unit]), int(rows.row[unit])
                actions.insert(at, Action(period, NOT_LISTED, "start", *element))
        return actions

    def _run(self, actions: list[Action]) -> Stages:
        case, loads, net, states = self.case, self.case.grid.loads, self.net, []
        for period, budget in enumerate(case.grid.budget.tolist()):
            self.period, net.period, self.spent, first_too_many = period, max(period, 1), 0.0, None
            at_first = self.loops, self._count_islands()
            for action in (action for action in actions if action.period == period):
                self.rows.append((action, self._carry_out(action)))
                first_too_many = first_too_many or (action if self.spent > budget + _ROUNDING else None)
            self._end_the_joining(None)
            if first_too_many:
                self.breaches.append(Breach(first_too_many, "budget", self.spent, budget))
            self._note_what_has_lasted(*at_first)
            share = self._shares() if period else loads.share_at_start
            started = self.started & net.live[case.unit_rows.bus]
            states.append((net.live, net.on, net.closed.copy(), share, started, self.slack.copy(), self._outputs()))
        live, on, closed, share, started, slack, output = map(np.array, zip(*states, strict=True))
        if self.gear:
            return Stages(case, live, on, closed, switch_states(case, closed), Dispatch(share, started, output), slack)
        switches = (closed if case.options.real_switches else on)[:, case.circuit.switch_piece]
        switches = np.where(np.isinf(case.circuit.switch_effort), case.circuit.switch_closed, switches)
        return Stages(case, live, on, on, switches, Dispatch(share, started, output), slack)

    def _carry_out(self, action: Action) -> list[Step]:
        handlers = {"branch": self._branch, "switch": self._switch, "unit": self._unit, "load": self._load}
        was_on = self.net.on
        self._end_the_joining(action)
        step = handlers[action.kind](action, Step(action.verb, action.table, action.row))
        is_on = self.net.on
        closes, opens = (tuple(np.flatnonzero(pieces).tolist()) for pieces in (is_on & ~was_on, was_on & ~is_on))
        sharing = np.flatnonzero(self.started & ~self.slack & np.isnan(self.output)).tolist()
        output = self._outputs() if sharing else self.output
        implied = (
            Step("set", "", -1, int(self.case.unit_rows.bus[unit]), unit=unit, output=output[unit]) for unit in sharing
        )
        step = replace(step, output=output[step.unit]) if step.unit in sharing else step
        return [replace(step, closes=closes, opens=opens), *implied]

    def _end_the_joining(self, action: Action | None) -> None:
        """The row after a synchronisation must be the setpoint of the unit that gives up the voltage."""
        if self._joining is None:
            return
        (synchronisation, holders), rows, self._joining = self._joining, self.case.unit_rows, None
        is_a_setpoint = action and action.verb == "start" and not np.isnan(action.power_mva)
        named = [one for one in holders if action and (rows.table[one], rows.row[one]) == (action.table, action.row)]
        if is_a_setpoint and named:
            self.slack[named] = False
            self.net.feed_from(np.flatnonzero(self.slack))
        else:
            detail = "The next row must set the unit that gives up the voltage."
            self.breaches.append(Breach(synchronisation, "two sources", detail=detail))

    def _shares(self) -> Array:
        loads, is_live = self.case.grid.loads, self.net.live[self.case.load_rows.bus]
        return np.maximum(self.share, loads.min_share) * is_live * (self.period > 0)

    def _outputs(self) -> Array:
        """A black-start unit that joins its busbar with no setpoint takes its part of the load, by capacity."""
        case, grid, size = self.case, self.case.grid, len(self.case.grid.nodes) + 1
        load = total_at(self.net.source[case.load_rows.bus], self._shares() * grid.loads.demand[self.period], size)
        island = self.net.source[case.unit_rows.bus]
        given = np.where(self.started & ~self.slack & (island >= 0), self.output, 0)
        load -= total_at(island, np.nan_to_num(given), size)
        part = grid.units.parts_by_capacity(self.slack | np.isnan(given), island)
        return np.where(np.isnan(given), part * load[island], given)

    def _count_islands(self) -> int:
        return len(np.unique(self.net.source[self.net.live]))

    def _note_what_has_lasted(self, loops: int, islands: int) -> None:
        """Load may move within a period: off for a moment, or on two ways from the grid for a moment."""
        is_dark = ~self.net.live[self.case.load_rows.bus]
        still_holds = {"loop": self.loops > loops, "two sources": self._count_islands() < islands}
        for breach, cut_off in self._if_it_lasts:
            if still_holds.get(breach.rule, (cut_off & is_dark).any()):
                self.breaches.append(breach)
        self._if_it_lasts.clear()

    # Switching

    def _branch(self, action: Action, step: Step) -> Step:
        circuit = self.case.circuit
        own = np.flatnonzero((self.pieces.table == action.table) & (self.pieces.row == action.row))
        if self.case.options.real_switches and not circuit.is_own_switch[own].any():
            own = circuit.switch_piece[np.isin(circuit.switch_branch, own) & np.isfinite(circuit.switch_effort)]
        if action.verb == "open":
            return self._open(own, action, step)
        own = own[~self.held_open[own]] if action.table == "trafo3w" else own
        return self._close(own, action, replace(step, action="energise") if action.verb == "close" else step)

    def _switch(self, action: Action, step: Step) -> Step:
        circuit = self.case.circuit
        if np.isinf(circuit.switch_effort[action.row]):
            if circuit.switch_closed[action.row] != (action.verb != "open"):
                self.breaches.append(Breach(action, "stuck"))
            return step
        piece = circuit.switch_piece[[action.row]]
        self.held_open[piece] = action.verb == "open"
        return (self._open if action.verb == "open" else self._close)(piece, action, step)

    def _open(self, own: Array, action: Action, step: Step) -> Step:
        net, own = self.net, own[self.net.closed[own]]
        if self.gear:
            self.spent += self.gear.opening_cost[own].sum()
        was_live, shares = net.live[self.pieces.from_point[own]].any(), self._shares()
        net.closed[own] = False
        if was_live:
            self._after_a_loss(action, shares)
        ends = [*self.pieces.from_point[own].tolist(), *self.pieces.to_point[own].tolist()]
        return replace(step, point=next(filter(net.live.__getitem__, ends), -1)) if self.gear else step

    def _after_a_loss(self, action: Action, shares_before: Array) -> None:
        self.net.feed_from(np.flatnonzero(self.slack))
        self.loops = self.net.count_loops()
        cut_off = (shares_before > 0) & ~self.net.live[self.case.load_rows.bus] & self.case.load_in_service
        if not self.case.grid.keep_loads_on:
            cut_off &= self.case.grid.loads.share_held > 0
        if cut_off.any() and self.gear:
            self._if_it_lasts.append((Breach(action, "load shed"), cut_off))
        elif cut_off.any():
            self.breaches.append(Breach(action, "load shed"))

    def _close(self, own: Array, action: Action, step: Step) -> Step:
        pieces, net, own = self.pieces, self.net, own[~self.net.closed[own]]
        if not len(own):
            return step
        ends = np.stack([pieces.from_point[own], pieces.to_point[own]])
        is_in_the_dark = not net.live[ends].any()
        sound = (net.point_first[ends] <= net.period).all(axis=0) & (pieces.available_from[own] <= net.period)
        if not (sound.any() if action.table == "trafo3w" else sound.all()) and not (self.gear and is_in_the_dark):
            damage = ends[net.point_first[ends] > net.period]
            self.breaches.append(Breach(action, "damaged", detail=what_is_damaged(self.case, net.period, damage, own)))
            return step
        own, ends = (own, ends) if self.gear else (own[sound], ends[:, sound])
        self.spent += (
            self.gear.closing_cost[own].sum()
            if self.gear
            else max(int(pieces.cost[own].sum()), action.table == "trafo3w")
        )
        if is_in_the_dark and not self.gear:
            self.breaches.append(Breach(action, "dead bus"))
        met = Met(set(), {})
        for piece, (a, b) in zip(own.tolist(), ends.T.tolist(), strict=True):
            net.closed[piece] = True
            near, far = (a, b) if net.source[a] >= 0 else (b, a)
            if net.source[near] >= 0:
                step = replace(step, point=near, to_point=far) if step.point < 0 else step
                more = net.flood(far, int(net.source[near]), piece)
                met = Met(met.sources | more.sources, met.damage | more.damage)
        if action.verb == "synchronise" and len(met.sources) > 1 and not self._can_synchronise(own):
            self.breaches.append(Breach(action, "no synchronising"))
        self._judge(action, met, int(net.source[ends].max()))
        return step

    def _can_synchronise(self, pieces: Array) -> bool:
        joining = self.case.grid.joining
        return joining is None or bool(np.append(joining.can_synchronise, False)[self.case.merging.link[pieces]].any())

    def _judge(self, action: Action, met: Met, source: int) -> None:
        net, broken = self.net, []
        if met.damage:
            through, points = np.array(list(met.damage)), np.array(list(met.damage.values()))
            detail = what_is_damaged(
                self.case, net.period, points[net.point_first[points] > net.period], through[through >= 0]
            )
            self.breaches.append(Breach(action, "damaged", detail=detail))
        holders = np.flatnonzero(self.slack & np.isin(self.case.grid.units.node, list(met.sources))).tolist()
        if action.verb == "synchronise" and self.case.grid.joining and len(holders) > 1:
            self._joining = action, holders
        elif met.sources - {source} or (action.verb == "synchronise" and len(holders) > 1):
            broken.append("two sources")
        if met.sources - {source}:
            net.source[np.isin(net.source, list(met.sources))] = source
        if met.sources:
            before, self.loops = self.loops, net.count_loops()
            broken += ["loop"] * (self.loops > before)
        is_one_grid = self.case.options.is_local and self.case.grid.nodes.must_run[list(met.sources)].all()
        for rule in broken:
            if is_one_grid:
                self._if_it_lasts.append((Breach(action, rule), np.zeros(len(self.share), dtype=bool)))
            else:
                self.breaches.append(Breach(action, rule))

    # Units and loads

    def _unit(self, action: Action, step: Step) -> Step:
        units, rows, net = self.case.grid.units, self.case.unit_rows, self.net
        found = np.flatnonzero((rows.table == action.table) & (rows.row == action.row))
        if not len(found) or max(units.available_from[found[0]], net.point_first[rows.bus[found[0]]]) > net.period:
            self.breaches.append(Breach(action, "unit not available"))
            return step
        unit, point, node = int(found[0]), int(rows.bus[found[0]]), int(units.node[found[0]])
        verb = "set" if self.started[unit] and action.verb == "start" else action.verb
        step = replace(step, action=verb, point=point, unit=unit)
        if action.verb == "stop":
            held, shares = self.slack[unit], self._shares()
            self.started[unit] = self.slack[unit] = False
            if held:
                self._after_a_loss(action, shares)
            return step
        if self.slack[unit]:  # it holds the voltage, and takes no setpoint
            return replace(step, unit=-1)
        sign = -1 if action.table == "storage" else 1
        self.started[unit], self.output[unit] = True, sign * action.power_mva / self.case.base_mva
        takes_over = action.verb == "synchronise" or (np.isnan(action.power_mva) and net.source[point] != node)
        if units.forms[unit] and (net.source[point] < 0 or takes_over):
            self.slack[unit] = True
            self._judge(action, net.flood(point, node), node)
            return step
        if net.source[point] < 0:
            self.breaches.append(Breach(action, "dead bus"))
        if not units.forms[unit]:
            self.output[unit] = np.nan_to_num(self.output[unit])
        return replace(step, output=complex(self.output[unit]))

    def _load(self, action: Action, step: Step) -> Step:
        loads, rows = self.case.grid.loads, self.case.load_rows
        load = int(rows.of(action.table)[action.row])
        share = float(action.verb == "pick up") if np.isnan(action.share) else action.share
        if share > 0 and self.net.source[rows.bus[load]] < 0:
            self.breaches.append(Breach(action, "dead bus"))
        must_stay_on = self.case.grid.keep_loads_on or share < loads.share_held[load]
        if must_stay_on and share < self.share[load] - _SHARE_TOLERANCE:
            self.breaches.append(Breach(action, "load shed", share, self.share[load]))
        is_cut_off_next = self.gear is not None and share == 0 and not self.case.grid.keep_loads_on
        is_too_little = share < loads.min_share[load] - _SHARE_TOLERANCE and not is_cut_off_next
        if is_too_little or (loads.discrete[load] and 0 < share < 1):
            needed = 1.0 if loads.discrete[load] else loads.min_share[load]
            self.breaches.append(Breach(action, "load share", share, needed))
        self.share[load] = share
        return replace(step, point=int(rows.bus[load]), load=load, share=share)
