"""Why a load is not fully served in the last period."""

from collections.abc import Callable
from functools import cache, partial
from operator import itemgetter

import numpy as np
import pandas as pd

from ..adapter.names import Element, Namer, names_of
from ..core.graphs import components
from ..core.grid import NEVER, Array
from ..core.limits import allowed_steps
from ..stages.states import StageFlows, Stages
from ..text import amount, counted, number
from .supply_paths import NEARLY, SupplyPath, supply_paths

_NO_ROOM = 0.05  # of what a load lacks: with less room than this, more time would not have helped
_AT_LIMIT = 0.01  # with less than this share of it left, an element is said to be at its limit

TOO_FAR = "the way there takes"

Reason = tuple[str, str]


def dark_load_table(stages: Stages, flows: StageFlows, is_audit: bool) -> pd.DataFrame:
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
    def __init__(self, stages: Stages, flows: StageFlows, is_audit: bool) -> None:
        self.stages, self.case, self.grid, self.flows = stages, stages.case, stages.case.grid, flows
        self.is_audit = is_audit
        self.namer = Namer(self.case.net)
        self.points, self.pieces = self.case.circuit.points, self.case.circuit.pieces
        self.point_first = self.grid.nodes.available_from[self.case.merging.node]
        ends_first = self.point_first[[self.pieces.from_point, self.pieces.to_point]].max(axis=0, initial=1)
        self.piece_first = np.maximum(self.pieces.available_from, ends_first)
        self.cut_off = [
            (self.points.available_from >= NEVER, ("no path", "the bus is out of service")),
            (~self._reached(NEVER), ("no path", "no branch leads there from a black-start unit")),
            (~self._reached(NEVER - 1), ("no path", "damage or a bus out of service blocks the way from every unit")),
            (
                ~self._reached(self.grid.n_periods),
                ("out of periods", "the repair or the unit that is needed comes later"),
            ),
        ]
        self.paths = supply_paths(stages, flows, self.piece_first <= self.grid.n_periods)
        self.lowest: dict[int, tuple[float, int]] = {}  # per feeder: the least room above a voltage limit, and where
        for point, path in self.paths.items():
            if stages.point_live[-1, point] and point < self.case.circuit.n_buses:
                headroom = (path.voltage - self.points.v_min[point], point)
                self.lowest[path.first_point] = min(self.lowest.get(path.first_point, headroom), headroom)
        slacks = np.flatnonzero(stages.slack[-1]).tolist()
        self.unit_room = {unit: self._unit_room(unit) for unit in slacks}
        self.over_time = {unit: self._limit_over_time(unit) for unit in slacks}
        self.budget_left = self._budget_left()

    def reason(self, load: int) -> Reason:
        loads, point = self.grid.loads, int(self.case.load_rows.bus[load])
        for applies, reason in self.cut_off:
            if applies[point]:
                return reason
        if loads.demand[-1, load].real < 0:
            return "not needed", "feeding power in earns nothing"
        if point not in self.paths:
            return (
                "unit limit",
                "no unit within reach can start, because its least output or its own bus is beyond its limits",
            )
        path, live = self.paths[point], self.stages.point_live[-1, point]
        room, limit = self._tightest(point, loads.demand[-1, load] * (1 - self.stages.dispatch.share[-1, load]))
        if room <= _NO_ROOM or (room < 1 and loads.discrete[load]):
            return limit
        if self.is_audit:
            return "left out", "the list does not ask for more"
        # With room for a part of the load, a unit's step or energy is a likelier cause than its rating.
        if limit[0] == "unit limit":
            limit = self.over_time[path.unit] or limit
        if room < 1 and live:
            return limit
        if not live and path.cost > self.budget_left:
            nouns = ("closing", "closings") if self.case.options.real_switches else ("branch", "branches")
            return "out of periods", f"{TOO_FAR} {counted(path.cost, *nouns)} more"
        if room < 1:
            return limit
        if loads.value[-1, load] == 0:
            return "not needed", "serving it has no value"
        if self.flows.failed[-1, path.unit]:
            return "left out", "the power flow of its island has no solution"
        return self.over_time[path.unit] or ("left out", "no single limit is in the way in the last period")

    def _budget_left(self) -> int:
        """What the plan has not spent since the last repair or late unit arrived, and so could have gone anywhere."""
        arrivals = np.concatenate([self.piece_first, self.grid.units.available_from])
        since = arrivals[arrivals <= self.grid.n_periods].max(initial=1)
        return int((self.grid.budget - self.stages.budget_used)[since:].sum())

    def _tightest(self, point: int, missing: complex) -> tuple[float, Reason]:
        """The limit that leaves room for the smallest part of the missing power, and that part."""
        path = self.paths[point]
        # (what is left, what the missing power takes of it, reason, detail). Only the tightest is put into words.
        limits: list[tuple[float, float, str, Callable[[], str]]] = [
            (spare - (way.conjugate() * path.burden).real, (way.conjugate() * missing).real, "unit limit", detail)
            for way, spare, detail in self.unit_room[path.unit]
        ]
        if path.bottleneck >= 0:
            limits.append(
                (path.spare - abs(path.burden), abs(missing), "branch limit", partial(self._bottleneck, path))
            )
        if path.first_point >= 0:
            drop, own = (path.z.conjugate() * missing).real, (path.voltage - self.points.v_min[point], point)
            above, at = min(self.lowest.get(path.first_point, own), own)
            below = self.points.v_max[point] - path.voltage
            falls = partial(self._voltage, at, "fall below", self.points.v_min[at])
            rises = partial(self._voltage, point, "pass", self.points.v_max[point])
            limits += [(above - NEARLY / 10, drop, "voltage limit", falls), (below, -drop, "voltage limit", rises)]
        rooms = [
            (max(spare, 0) / max(use, 1e-30), reason, detail)
            for spare, use, reason, detail in limits
            if use > 0 or spare < -NEARLY
        ]
        room, reason, detail = min(rooms, key=itemgetter(0), default=(np.inf, "", str))
        return room, (reason, detail())

    def _voltage(self, point: int, verb: str, limit: float) -> str:
        return f"the voltage at {self.namer('bus', self.case.net.bus.index[point])} would {verb} {number(limit)} pu"

    def _bottleneck(self, path: SupplyPath) -> str:
        pieces, piece = self.pieces, path.bottleneck
        name = self.namer(pieces.table[piece], self.case.net[pieces.table[piece]].index[pieces.row[piece]])
        rating = min(pieces.rating_from[piece], pieces.rating_to[piece])
        return f"{name} is at its rating" if path.spare <= _AT_LIMIT * rating else f"{name} would pass its rating"

    def _unit_room(self, slack: int) -> list[tuple[complex, float, Callable[[], str]]]:
        """(direction, what is left, detail) for each limit of an island's black-start units together."""
        units, base = self.grid.units, self.case.base_mva
        together = self.stages.dispatch.started[-1] & units.forms & (units.node == units.node[slack])
        elements = [self._element(unit) for unit in np.flatnonzero(together).tolist()]
        given = complex(np.nan_to_num(self.flows.output[-1, together]).sum())
        active = "the {size} that the reserve leaves" if self.case.options.reserve else "[its|their] {size}"
        limits = (
            (1 + 0j, units.p_max[-1], "MW", active),
            (1j, units.q_max, "Mvar", "the {size} that [it|they] can give"),
            (-1j, -units.q_min, "Mvar", "the {size} that [it|they] can absorb"),
            (given / abs(given) if given else 1 + 0j, units.s_max, "MVA", "[its|their] {size}"),
        )
        rooms: list[tuple[complex, float, Callable[[], str]]] = []
        for way, of_each, unit, wording in limits:
            limit, used = of_each[together].sum(), (way.conjugate() * given).real
            state = "[is|are] at" if limit - used <= _AT_LIMIT * abs(limit) else "would pass"
            template = f"{{}} {state} {wording.format(size=amount(limit * base, unit))}"
            detail = cache(partial(self.namer.sentence, elements, template))
            rooms.append((way, max(limit - used - NEARLY * abs(used), 0.0), detail))
        return rooms

    def _limit_over_time(self, slack: int) -> Reason | None:
        units, stages = self.grid.units, self.stages
        inside = stages.island[-1, self.case.unit_rows.bus] == slack
        given = np.nancumsum(self.flows.output[1:].real, axis=0).max(axis=0)
        if len(empty := np.flatnonzero(inside & (given >= units.energy_out * (1 - 10 * NEARLY)))):
            return "unit limit", f"{self.namer(*self._element(empty[0]))} runs out of stored energy"
        name = self.namer(*self._element(slack))
        step = allowed_steps(units, stages.dispatch.started, len(self.grid.nodes))[-1, units.node[slack]]
        if np.isfinite(step):
            most = amount(step * self.case.base_mva, "MW")
            return "unit limit", f"the island of {name} picks up at most {most} in a period"
        if self.grid.has_surges or (self.grid.loads.demand != self.grid.loads.demand[0]).any():
            return "unit limit", f"the island of {name} must keep room for cold load or for its peak"
        return None

    def _element(self, unit: int) -> Element:
        return str(self.case.unit_rows.table[unit]), int(self.case.unit_rows.index[unit])

    def _reached(self, last: int) -> Array:
        """The points that a unit can reach with what is available by period `last`."""
        usable, units, unit_point = self.piece_first <= last, self.grid.units, self.case.unit_rows.bus
        part = components(len(self.points), self.pieces.from_point[usable], self.pieces.to_point[usable])
        ready = units.forms & (np.maximum(units.available_from, self.point_first[unit_point]) <= last)
        return np.isin(part, part[unit_point[ready]])
