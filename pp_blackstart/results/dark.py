"""Explains why each dark load is not fully served in the last period.

A load that is cut off from every unit gets the cause of that. For any other, the limits along its supply path are
compared, and the one with the least headroom (`room`) is named. These are estimates, with no further power flow.
"""

from collections.abc import Callable
from functools import cache, partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..adapter.names import Namer, names_of
from ..core.arrays import Array, pooled
from ..core.graphs import components
from ..core.grid import NEVER
from ..core.inrush import out_of_reach
from ..network.flow import Flow
from ..network.limits import allowed_steps
from ..stages.states import Stages
from ..text import amount, counted, number
from .joining_would_help import SparePower
from .phase_causes import PhaseCauses, Room
from .remedies import with_column
from .supply_paths import NEARLY, SupplyPath, shared_impedance, supply_paths
from .unit_causes import UnitCauses

_NO_ROOM = 0.05  # with headroom for less than this share of what a load lacks, more time would not have helped
_AT_LIMIT = 0.01  # with less than this share of it left, an element is said to be at its limit
_WITH_LOSSES = 1.1  # about the most that a load takes of a limit in AC, as a multiple of its demand
_FEW_OPERATIONS = 4  # about enough to cut a part off and energise it. With fewer left, the budget is the cause

TOO_FAR = "the way there takes"
_STUCK = "a switch that is stuck open blocks the way"
_DAMAGE = "damage or a bus out of service blocks the way from every unit"
_LATE = "the repair or the unit that is needed comes later"
_INRUSH = "the way there has more transformer rating than the units may energise in one step"
_PHASES = "each way there lacks a phase of what it would energise"
_RATING_COLUMNS = {"line": "max_i_ka", "trafo": "sn_mva", "trafo3w": "sn_hv_mva", "switch": "in_ka"}

Reason = tuple[str, str]


class _UnitRoom(NamedTuple):
    """The headroom under one limit of an island's black-start units, taken together."""

    direction: complex  # in the P-Q plane, in which it limits their output
    spare: float  # pu, in that direction
    is_reached: bool
    in_words: Callable[[], str]

    def taken_by(self, power: complex) -> float:
        return (self.direction.conjugate() * power).real

    def detail(self, path: SupplyPath) -> str:
        """Describe the limit, and name the unsheddable load on the path if that is what breaks it."""
        unsheddable, absorbs = self.taken_by(path.unsheddable), self.direction == -1j
        if unsheddable <= self.spare or (self.is_reached and not absorbs):
            return self.in_words()
        culprit = "the charging" if absorbs else "the shunts and iron losses"
        if self.taken_by(path.least_load) > unsheddable / 2:
            culprit = "the min_share of the loads"
        return f"with {culprit} on the way, {self.in_words()}"


def dark_load_table(stages: Stages, flows: Flow, is_audit: bool) -> pd.DataFrame:
    """Return `plan.dark_loads`: a row for each load that is not fully served in the end, with the reason."""
    case, loads, rows = stages.case, stages.case.grid.loads, stages.case.load_rows
    share = stages.dispatch.share[-1]
    dark = np.flatnonzero((share < 1 - 1e-6) & (loads.demand[-1] != 0))
    reasons = list(map(_Explainer(stages, flows, is_audit).reason, dark.tolist())) if len(dark) else []
    table = pd.DataFrame(
        {
            "element_type": rows.table[dark].astype(object),
            "element": rows.index[dark],
            "name": names_of(case.net, rows.table[dark], rows.index[dark]),
            "bus": case.net.bus.index.to_numpy(dtype=np.int64)[rows.bus[dark]],
            "weight": loads.weight[dark] / case.base_mva,
            "demand_mw": loads.demand[-1, dark].real * case.base_mva,
            "share": share[dark],
            "reason": [reason for reason, _ in reasons],
            "detail": [detail for _, detail in reasons],
        }
    )
    return table.astype(dict.fromkeys(("name", "reason", "detail"), object))


class _Explainer:
    """Finds the reason for each dark load. `cut_off` lists the causes that are tried first, in that order."""

    def __init__(self, stages: Stages, flows: Flow, is_audit: bool) -> None:
        self.stages, self.case, self.grid, self.flows = stages, stages.case, stages.case.grid, flows
        self.is_audit = is_audit
        self.namer = Namer(self.case.net)
        self.points, self.pieces = self.case.circuit.points, self.case.circuit.pieces
        self.point_first = self.grid.nodes.available_from[self.case.merging.node]
        self.ends_first = self.point_first[[self.pieces.from_point, self.pieces.to_point]].max(axis=0, initial=1)
        self.piece_first = np.maximum(self.pieces.available_from, self.ends_first)
        self.piece_first[self.case.circuit.is_absent] = NEVER
        self.cut_off = [
            (self.points.available_from >= NEVER, ("no path", with_column("the bus is out of service", "in_service"))),
            (~self._reached(NEVER), ("no path", "no branch leads there from a black-start unit")),
            (~self._reached(NEVER - 1, through_stuck_switches=True), ("no path", with_column(_DAMAGE, "in_service"))),
            (~self._reached(NEVER - 1), ("no path", with_column(_STUCK, "effort"))),
            (~self._reached(self.grid.n_periods), ("out of periods", with_column(_LATE, "available_from"))),
        ]
        if self.grid.limits_inrush:
            self.cut_off.append(
                (self._behind_too_much_inrush(), ("unit limit", with_column(_INRUSH, "max_energise_mva")))
            )
        self.of_phases = PhaseCauses(stages, flows) if self.grid.phases else None
        if self.of_phases:
            self.cut_off.append((self.of_phases.lacks_a_phase(), ("no path", with_column(_PHASES, "phases"))))
        self.unit_causes = UnitCauses(self.case)
        usable, units = self.piece_first <= self.grid.n_periods, self.grid.units
        self.part = components(len(self.points), self.pieces.from_point[usable], self.pieces.to_point[usable])
        slacks = np.flatnonzero(stages.slack[-1]).tolist()
        by_size = np.argsort(-units.capacity, kind="stable")
        idle = [] if is_audit else by_size[(units.forms & ~stages.dispatch.started[-1])[by_size]].tolist()
        self.blocked: dict[int, str] = {}  # by connected part of the net: why its largest blocked unit cannot start
        able = []
        for unit in idle:
            is_dark = not stages.point_live[-1, self.case.unit_rows.bus[unit]]
            cause = self.unit_causes.in_its_data(unit)
            if self.of_phases and is_dark and not cause:
                cause = self.of_phases.in_its_own_section(unit)
            if cause:
                self.blocked.setdefault(self.part[self.case.unit_rows.bus[unit]], cause)
            elif is_dark:
                able.append(unit)
        self.paths = supply_paths(stages, flows, usable, able) | supply_paths(stages, flows, usable, slacks)
        self.lowest: dict[int, tuple[float, int]] = {}  # by feeder: the least margin above min_vm_pu, and its point
        for point, path in self.paths.items():
            if stages.point_live[-1, point] and point < self.case.circuit.n_buses:
                headroom = (path.voltage - self.points.v_min[point], point)
                self.lowest[path.first_point] = min(self.lowest.get(path.first_point, headroom), headroom)
        self.unit_room, self.over_time = cache(self._unit_room), cache(self._limit_over_time)
        self.budget_left = self._budget_left()
        self.spare_power = SparePower(stages, flows, self.part, self.unit_causes)

    def reason(self, load: int) -> Reason:
        loads, point = self.grid.loads, int(self.case.load_rows.bus[load])
        for applies, reason in self.cut_off:
            if applies[point]:
                return reason
        if np.broadcast_to(self.stages.unsupplied, loads.demand.shape)[-1, load]:
            return "no path", with_column("its bus is live, but lacks a phase that it needs", "phases")
        if loads.demand[-1, load].real < 0:
            return "not needed", "feeding power in earns nothing"
        blocked = self.blocked.get(self.part[point])
        if point not in self.paths:
            if self.is_audit:
                return "left out", "the list starts no unit that reaches it"
            return "unit limit", blocked or "no unit within reach can start"
        kind, detail = self._reason_on_path(load, point)
        if kind != "unit limit":
            return kind, detail
        besides = blocked, None if self.is_audit else self.spare_power.for_load(load, self.paths[point].unit)
        return kind, ", and ".join([detail, *filter(None, besides)])

    def _reason_on_path(self, load: int, point: int) -> Reason:
        loads, path, live = self.grid.loads, self.paths[point], self.stages.point_live[-1, point]
        share = max(self.stages.dispatch.share[-1, load], loads.min_share[load])  # the path counts min_share already
        room, limit = self._tightest(load, point, loads.demand[-1, load] * (1 - share))
        if room <= _NO_ROOM:
            return limit
        if room < 1 and loads.discrete[load]:
            return limit[0], f"with all of a discrete load, {limit[1]}"
        if self.is_audit:
            return "left out", "the list does not ask for more"
        if not self.stages.slack[-1, path.unit] and (least_output := self.unit_causes.least_output(path.unit)):
            return "unit limit", least_output
        # With room for a part of the load, a unit's step or energy is a likelier cause than its rating.
        if limit[0] == "unit limit":
            limit = self.over_time(path.unit) or limit
        if room < 1 and live:
            return limit
        if not live and path.cost > self.budget_left:
            return "out of periods", f"{TOO_FAR} {counted(path.cost, *self.case.options.budget_nouns)} more"
        if self.case.options.extra_constraints and (room >= 1 or not self.stages.dispatch.share[-1].any()):
            return "left out", with_column("the net has room, but your own constraints may not", "extra_constraints")
        if room < 1:
            return limit
        if loads.value[-1, load] == 0:
            return "not needed", with_column("serving it has no value", "weight")
        if self.flows.failed[-1, path.unit]:
            return "left out", "the power flow of its island has no solution"
        if room < _WITH_LOSSES and (loads.discrete[load] or loads.min_share[load]):
            return limit[0], f"with the losses on top of a load that cannot be split, {limit[1]}"
        if over_time := self.over_time(path.unit):
            return over_time
        if self.grid.switchgear and not live:
            return self._for_want_of_operations(point)
        return "left out", "no single limit is in the way in the last period"

    def _for_want_of_operations(self, point: int) -> Reason:
        """Explain a load whose path has headroom, but would also energise all that is still closed onto it."""
        budget = self.grid.budget[1:]
        if self.budget_left < _FEW_OPERATIONS or budget.max() < self.paths[point].cost:
            name = self.case.options.budget_name
            return "out of periods", with_column(
                "the operations run out before it is cut off from what cannot be fed", name
            )
        return "left out", with_column(
            "no switching was found within the limits, as other loads come on too", "min_share"
        )

    def _budget_left(self) -> int:
        """Return the budget left unspent since the last repair or late unit arrived, which could have gone anywhere."""
        arrivals = np.concatenate([self.piece_first, self.grid.units.available_from])
        since = arrivals[arrivals <= self.grid.n_periods].max(initial=1)
        return int((self.grid.budget - np.array(self.stages.budget_used))[since:].sum())

    def _tightest(self, load: int, point: int, missing: complex) -> tuple[float, Reason]:
        """Find the tightest limit. Return the share of the missing power that fits under it, and the reason."""
        path = self.paths[point]
        # Only the tightest is put into words.
        limits: list[Room] = [
            (
                room.spare - room.taken_by(path.unsheddable),
                room.taken_by(missing),
                "unit limit",
                partial(room.detail, path),
            )
            for room in self.unit_room(path.unit)
        ]
        if self.of_phases:
            limits += self.of_phases.rooms(load, missing, path.unit)
            missing *= self.of_phases.concentration(load)
        if path.bottleneck >= 0:
            limits.append(
                (path.spare - abs(path.unsheddable), abs(missing), "branch limit", partial(self._bottleneck, path))
            )
        if path.first_point >= 0:
            drop, own = (path.z.conjugate() * missing).real, (path.voltage - self.points.v_min[point], point)
            above, at = min(self.lowest.get(path.first_point, own), own)
            if path.unsheddable and (lowest := self.lowest.get(path.first_point)):  # unsheddable load lowers it too
                margin, weakest = lowest
                sag = (shared_impedance(self.paths, point, weakest).conjugate() * path.unsheddable).real
                above, at = min((above, at), (margin - sag, weakest))
            below = self.points.v_max[point] - path.voltage
            falls = partial(self._voltage, at, "fall below", self.points.v_min[at], "min_vm_pu")
            rises = partial(self._voltage, point, "pass", self.points.v_max[point], "max_vm_pu")
            limits += [(above - NEARLY / 10, drop, "voltage limit", falls), (below, -drop, "voltage limit", rises)]
        rooms = [
            (max(spare, 0) / max(use, 1e-30), reason, detail)
            for spare, use, reason, detail in limits
            if use > 0 or spare < -NEARLY / 10
        ]
        room, reason, detail = min(rooms, key=itemgetter(0), default=(np.inf, "", str))
        return room, (reason, detail())

    def _voltage(self, point: int, verb: str, limit: float, column: str) -> str:
        bus = self.namer("bus", self.case.net.bus.index[point])
        return with_column(f"the voltage at {bus} would {verb} {number(limit)} pu", column)

    def _bottleneck(self, path: SupplyPath) -> str:
        pieces, piece = self.pieces, path.bottleneck
        name = self.namer(pieces.table[piece], self.case.net[pieces.table[piece]].index[pieces.row[piece]])
        rating = min(pieces.rating_from[piece], pieces.rating_to[piece])
        state = "is at" if path.spare <= _AT_LIMIT * rating else "would pass"
        return with_column(f"{name} {state} its rating", _RATING_COLUMNS[pieces.table[piece]])

    def _unit_room(self, slack: int) -> list[_UnitRoom]:
        units, base = self.grid.units, self.case.base_mva
        is_joined = self.stages.island[-1, self.case.unit_rows.bus] == slack
        together = self.stages.dispatch.started[-1] & units.forms & (is_joined | (units.node == units.node[slack]))
        together[slack] = True
        elements = [self.unit_causes.element(unit) for unit in np.flatnonzero(together).tolist()]
        output = np.nan_to_num(self.flows.output[-1])
        given, (q_min, q_max) = complex(output[together].sum()), units.q_limits_at(output.real)
        has_reserve = bool(self.case.options.reserve)
        active = "the {size} that [it|they] may give" if has_reserve else "[its|their] {size}"
        limits = (
            (1 + 0j, units.p_max[-1], "MW", active, "reserve" if has_reserve else "max_p_mw"),
            (1j, q_max, "Mvar", "the {size} that [it|they] can give", "max_q_mvar"),
            (-1j, -q_min, "Mvar", "the {size} that [it|they] can absorb", "min_q_mvar"),
            (given / abs(given) if given else 1 + 0j, units.s_max, "MVA", "[its|their] {size}", "sn_mva"),
        )
        rooms = []
        for direction, of_each, unit, wording, column in limits:
            limit, used = of_each[together].sum(), (direction.conjugate() * given).real
            is_reached = limit - used <= _AT_LIMIT * abs(limit)
            state = "[is|are] at" if is_reached else "would pass"
            template = f"{{}} {state} {wording.format(size=amount(limit * base, unit))}"
            template = with_column(template, self.unit_causes.column(slack, column))
            detail = cache(partial(self.namer.sentence, elements, template))
            rooms.append(_UnitRoom(direction, max(limit - used - NEARLY * abs(used), 0.0), is_reached, detail))
        return rooms

    def _limit_over_time(self, slack: int) -> Reason | None:
        units, stages = self.grid.units, self.stages
        inside = stages.island[-1, self.case.unit_rows.bus] == slack
        given = np.nancumsum(self.flows.output[1:].real, axis=0).max(axis=0)
        if len(empty := np.flatnonzero(inside & (given >= units.energy_out * (1 - 10 * NEARLY)))):
            storage = self.namer(*self.unit_causes.element(empty[0]))
            column = "soc_percent" if units.energy_in[empty[0]] > 0 else "max_e_mwh"
            return "unit limit", with_column(f"{storage} runs out of stored energy", column)
        name = self.namer(*self.unit_causes.element(slack))
        step = allowed_steps(units, stages.dispatch.started[-1], stages.island[-1, self.case.unit_rows.bus])[slack]
        step = max(step, units.max_step[slack])  # for a unit that has not started
        if np.isfinite(step):
            most = amount(step * self.case.base_mva, "MW")
            return "unit limit", with_column(f"the island of {name} picks up at most {most} in a period", "max_step_mw")
        if self.grid.has_surges or (self.grid.loads.demand != self.grid.loads.demand[0]).any():
            column = "cold_load_factor" if self.grid.loads.is_cold.any() else self.unit_causes.column(slack, "max_p_mw")
            return "unit limit", with_column(f"the island of {name} must keep room for cold load or its peak", column)
        return None

    def _behind_too_much_inrush(self) -> Array:
        """Mark the dark points that neither an island nor a unit alone can reach within `max_energise`."""
        units, merging, last = self.grid.units, self.case.merging, self.grid.n_periods
        island = np.where(self.stages.dispatch.started[-1], self.stages.island[-1, self.case.unit_rows.bus], -1)
        most = np.where(island >= 0, pooled(island, units.max_energise), units.max_energise)
        is_reached = self.stages.point_live[-1].copy()
        for limit in np.unique(most[units.forms]).tolist():
            stays_dark, stays_off = out_of_reach(self.grid, limit)
            usable = (self.piece_first <= last) & ~np.append(stays_off, False)[merging.link]
            is_reached |= self._reached_over(usable, last, most == limit) & ~stays_dark[merging.node]
        return ~is_reached

    def _reached(self, last: int, through_stuck_switches: bool = False) -> Array:
        """Mark the points that a unit can reach with what is available by period `last`."""
        usable = self.piece_first <= last
        if through_stuck_switches:
            usable = usable | ((self.ends_first <= last) & (self.pieces.table == "switch"))
        return self._reached_over(usable, last)

    def _reached_over(self, usable: Array, last: int, from_units: Array | bool = True) -> Array:
        units, unit_point = self.grid.units, self.case.unit_rows.bus
        part = components(len(self.points), self.pieces.from_point[usable], self.pieces.to_point[usable])
        ready = units.forms & from_units & (np.maximum(units.available_from, self.point_first[unit_point]) <= last)
        return np.isin(part, part[unit_point[ready]])
