"""The model with its switching fixed: which loads to serve, and what the units give.

On a known forest, each flow and voltage is a sum over loads, so (2) and (4) need no variables of their own. A flow or
voltage limit becomes a row only once a solution breaks it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..forest import Forest
from ..grid import Array, total_at
from ..schedule import Dispatch
from .algebra import Expression, cut_circles, new_model, require, value_of, variable
from .hook import Decisions, Hook
from .rules import Operation, Terms, add_operating_rules, restored_value, value_scale
from .solvers import Solvers
from .solving import Effort, Outcome

_TOKEN = 1e-6  # breaks ties: for loads without value, and against power that only circulates between units
_PENALTY = 1e4
_TOLERANCE = 1e-7
_ROWS_PER_ROUND = 4
_MAX_ROUNDS = 400


@dataclass
class Margins:
    """What the linear model must allow for, over time and per node, so that its plan holds in AC."""

    loss: Array  # at a source: what its units give on top of the linear flow
    flow: Array
    low_voltage: Array
    high_voltage: Array
    load_cap: Array  # at a source: the most apparent power that its loads may take

    @classmethod
    def none(cls, forest: Forest) -> "Margins":
        shape = forest.live.shape
        return cls(np.zeros(shape, complex), np.zeros(shape), np.zeros(shape), np.zeros(shape), np.full(shape, np.inf))


@dataclass(frozen=True)
class Shortfall:
    """A limit that no dispatch keeps."""

    kind: str
    period: int
    position: int
    amount: float
    coefficients: Array  # how much of the limit a unit of load takes at each node, as Re(conj(c) S)


class DispatchModel:
    def __init__(self, forest: Forest, solvers: Solvers, hook: Hook | None = None) -> None:
        self.forest, self.model = forest, new_model("dispatch")
        start, parent = forest.start.tolist(), forest.parent.tolist()
        self.operation = operation = Operation(
            self.model, forest.loads, forest.units, forest.grid.periods,
            live=lambda node, period: int(period >= start[node]),
            feeding=lambda node, period: int(period >= start[node] and parent[node] < 0),
            unlimited=forest.grid.unlimited,
        )  # fmt: skip
        self.margins: list[tuple[Any, Callable[[Margins], float]]] = []
        self.slacks: list[tuple[Any, str, int, int, Array]] = []
        self.known_rows: set[tuple[Any, ...]] = set()
        self.elastic = False
        add_operating_rules(operation, forest.grid.keep_loads_on)
        self.drawn_in = _by_period(operation.drawn, forest.grid.periods)
        for root in forest.roots.tolist():
            for period in forest.grid.periods[start[root] - 1 :]:
                self._balance(root, period)
        if hook:
            hook(self.model, self._decisions())
        value = restored_value(operation, value_scale(forest.grid.loads))
        self.worth = value + _TOKEN * self._tie_breaks()
        self.model.value = pyo.Objective(expr=self.worth, sense=pyo.maximize)
        self.session = solvers.open(solvers.for_small_work, self.model)

    def solve(
        self, margins: Margins, effort: Callable[[], Effort], hold_choices: bool
    ) -> tuple[Dispatch | None, list[Shortfall]]:
        """The best dispatch, or the least bad one with the limits that it breaks. None if the solver has none.

        With `hold_choices`, the yes-or-no decisions of the last solution are kept for as long as they can be.
        """
        for elastic in (False, True):
            for _ in range(_MAX_ROUNDS):
                changed = self._adjust(margins, elastic)
                outcome = self._with_held_choices(effort(), changed) if hold_choices and not elastic else None
                outcome = outcome or self.session.solve(effort(), [*changed, *self.choices])
                if not outcome.found:
                    break
                dispatch = self._dispatch()
                if not (cut_circles(self.model) | self._add_broken_rows(dispatch, margins)):
                    return dispatch, self._shortfalls() if elastic else []
            if not outcome.finished or outcome.found:  # type: ignore[union-attr]
                break
        return None, []

    @cached_property
    def choices(self) -> list[Any]:
        return [var for var in self.model.component_data_objects(pyo.Var) if var.is_binary()]

    def _with_held_choices(self, effort: Effort, changed: list[Any]) -> Outcome | None:
        held = [(var, var.bounds) for var in self.choices if var.value is not None]
        if not held:
            return None
        for var, _ in held:
            var.bounds = (round(var.value),) * 2
        outcome = self.session.solve(replace(effort, relax=True), [*changed, *self.choices])
        for var, bounds in held:
            var.bounds = bounds
        return outcome if outcome.found else None

    def _shortfalls(self) -> list[Shortfall]:
        broken = (entry for entry in self.slacks if (entry[0].value or 0.0) > _TOLERANCE)
        return [Shortfall(kind, period, at, slack.value, row) for slack, kind, period, at, row in broken]

    def _adjust(self, margins: Margins, elastic: bool) -> list[Any]:
        """Set the margins, and open or close the slacks. Returns the variables whose bounds may have moved."""
        for var, read in self.margins:
            var.bounds = (read(margins),) * 2
        slacks = [slack for slack, *_ in self.slacks] if elastic or self.elastic else []
        for slack in slacks:
            slack.setub(None if elastic else 0)
        if elastic:
            self.model.value.expr = self.worth - _PENALTY * pyo.quicksum(slacks)
        self.elastic = elastic
        return [*slacks, *(var for var, _ in self.margins)]

    def _slack(self, kind: str, period: int, position: int, coefficients: Array) -> Any:
        """Room to break a limit. It stays shut until the model is found infeasible."""
        slack = variable(self.model, "slack", (len(self.slacks),), 0, 0)
        self.slacks.append((slack, kind, period, position, coefficients))
        return slack

    def _margin(self, read: Callable[[Margins], float]) -> Any:
        self.margins.append((variable(self.model, "margin", (len(self.margins),), 0, 0), read))
        return self.margins[-1][0]

    def _taken(self, period: int, coefficients: Array) -> Expression:
        """Re(conj(c) S), summed over the net load of all nodes."""
        forest, operation, conjugate = self.forest, self.operation, coefficients.conj()
        per_load = (conjugate[forest.loads.node] * forest.loads.demand[period]).real.tolist()
        terms = [per_load[load] * drawn for load, drawn in self.drawn_in[period] if per_load[load]]
        for unit in np.flatnonzero(~forest.units.forms).tolist():
            if (unit, period) in operation.p and (weight := complex(coefficients[forest.units.node[unit]])):
                terms.append(-weight.real * operation.p[unit, period] - weight.imag * operation.q[unit, period])
        return pyo.quicksum(terms) + float((conjugate * (forest.fixed + forest.shunt)[period]).real.sum())

    def _balance(self, root: int, period: int) -> None:
        """(2): the units give what the island takes, and its losses. Also the island's step limit."""
        forest, operation = self.forest, self.operation
        inside = (forest.root == root).astype(complex)
        pool = np.flatnonzero(forest.units.forms & (forest.units.node == root)).tolist()
        for axis, given in ((1, operation.p), (1j, operation.q)):
            loss = self._margin(lambda margins, axis=axis: float((margins.loss[period, root] / axis).real))  # type: ignore[misc]
            short, over = (self._slack("unit", period, root, sign * axis * inside) for sign in (1, -1))
            supply = sum(given.get((unit, period), 0) for unit in pool)
            require(self.model, "balance", self._taken(period, axis * inside) + loss - short + over - supply == 0)
        if (root, period) in operation.step_limit:
            loads = np.flatnonzero(forest.root[forest.loads.node] == root).tolist()
            picked_up = pyo.quicksum(operation.picked_up.get((load, period), 0) for load in loads)
            limit = operation.step_limit[root, period] + self._slack("step", period, root, inside)
            require(self.model, "step_limits", picked_up <= limit)

    def _add_broken_rows(self, dispatch: Dispatch, margins: Margins) -> bool:
        forest, nodes = self.forest, self.forest.grid.nodes
        flow, voltage = forest.linear_flow(dispatch)
        served = total_at(forest.root[forest.loads.node], np.abs(forest.loads.demand) * dispatch.share, len(forest))
        fed = forest.live & (forest.parent >= 0)
        excess = {
            "flow": np.where(fed, (np.abs(flow) + margins.flow) / forest.rating - 1, 0),
            "low_voltage": fed * (nodes.v_min[forest.nodes] + margins.low_voltage - voltage),
            "high_voltage": fed * (voltage + margins.high_voltage - nodes.v_max[forest.nodes]),
            "load_cap": np.where(forest.live, served - margins.load_cap, 0),
        }
        # Loads that stay on are at their most in the last period, and its rows often settle the others.
        periods = forest.grid.periods
        for batch in (periods[-1:], periods[:-1]) if forest.grid.keep_loads_on else (periods,):
            added = [self._add_worst(kind, t, amounts[t], flow[t]) for kind, amounts in excess.items() for t in batch]
            if any(added):
                return True
        return False

    def _add_worst(self, kind: str, period: int, excess: Array, flow: Array) -> bool:
        """Rows for the worst few nodes that lie in different parts of the forest."""
        forest, added = self.forest, 0
        while excess.max(initial=0) > _TOLERANCE and added < (_ROWS_PER_ROUND if kind != "flow" else len(forest)):
            position = int(excess.argmax())
            key = (kind, period, position, round(float(np.angle(flow[position])), 4) if kind == "flow" else 0)
            coefficients = self._add_row(kind, period, position, flow[position]) if key not in self.known_rows else None
            self.known_rows.add(key)
            if coefficients is None:
                excess[position] = 0
                continue
            excess = np.where(np.abs(coefficients) > 0.5 * np.abs(coefficients[position]), 0, excess)
            excess[position] = 0
            added += 1
        return added > 0

    def _add_row(self, kind: str, period: int, position: int, flow: complex) -> Array:
        """(4) and (5) at one node in one period. The flow limit is a tangent to its circle."""
        forest, nodes = self.forest, self.forest.grid.nodes
        here = np.arange(len(forest)) == position
        if kind == "load_cap":
            size = np.abs(forest.loads.demand[period]) * (forest.root[forest.loads.node] == position)
            shares = self.operation.share
            served = pyo.quicksum(float(size[load]) * shares[load, period] for load, _ in self.drawn_in[period])
            cap = self._margin(lambda margins: float(min(margins.load_cap[period, position], size.sum())))
            coefficients = (forest.root == position).astype(complex)
            require(self.model, "network_limits", served <= cap + self._slack("unit", period, position, coefficients))
            return coefficients
        if kind == "flow":
            coefficients = forest.along_path(here) * (flow / abs(flow) if flow else 1)
            limit = forest.rating[period, position]
        else:
            gain = np.exp(forest.along_path(np.log(forest.gain[period])).real)
            drop = forest.along_path(forest.beyond(here) * forest.z[period] / gain) * gain[position]
            unloaded, node = gain[position] * forest.setpoint[forest.root[position]], forest.nodes[position]
            low = kind == "low_voltage"
            coefficients, limit = (drop, unloaded - nodes.v_min[node]) if low else (-drop, nodes.v_max[node] - unloaded)
        scale = float(1 / (np.abs(coefficients).max() or 1.0))
        margin = self._margin(lambda margins: scale * float(getattr(margins, kind)[period, position]))
        slack = self._slack(kind, period, position, scale * coefficients)
        require(
            self.model,
            "network_limits",
            self._taken(period, scale * coefficients) + margin - slack <= scale * float(limit),
        )
        return coefficients

    def _tie_breaks(self) -> Expression:
        operation, value = self.operation, self.forest.loads.value
        terms = [share for (load, period), share in operation.share.items() if value[period, load] == 0]
        if len(self.forest.units) > len(self.forest.roots):
            for axis, outputs in enumerate((operation.p, operation.q)):
                for key, output in outputs.items():
                    size = variable(self.model, "effort", (axis, *key), 0, None)
                    require(self.model, "efforts", size >= output)
                    require(self.model, "efforts", size >= -output)
                    terms.append(-size)
        return pyo.quicksum(terms)

    def _decisions(self) -> Decisions:
        forest = self.forest
        live = np.zeros((len(forest.live), len(forest.grid.nodes)), dtype=int)
        live[:, forest.nodes] = forest.live
        active = [set(row) for row in forest.link.tolist()]
        return Decisions(
            live=lambda node, period: int(live[period, node]),
            link_on=lambda link, period: int(link in active[period]),
            operation=self.operation,
            load_rows=forest.load_rows,
            unit_rows=forest.unit_rows,
        )

    def _dispatch(self) -> Dispatch:
        forest, operation, loads = self.forest, self.operation, self.forest.loads
        share = 1.0 * forest.live[:, loads.node]
        for (load, period), var in operation.share.items():
            share[period, load] = var.lb if var.value is None else var.value
        share = np.where(loads.discrete | (np.abs(share - share.round()) < 1e-9), share.round(), share).clip(0, 1) + 0.0
        share[0] = loads.share_at_start
        if forest.grid.keep_loads_on:
            share[1:] = np.maximum.accumulate(share[1:])
        started, output = (
            np.zeros((len(share), len(forest.units)), bool),
            np.zeros((len(share), len(forest.units)), complex),
        )
        started[0] = forest.units.periods_on_at_start > 0
        for (unit, period), on in operation.started.items():
            started[period, unit] = value_of(on) > 0.5
            output[period, unit] = complex(value_of(operation.p[unit, period]), value_of(operation.q[unit, period]))
        return Dispatch(share, started, output * started)


def _by_period(terms: Terms, periods: range) -> dict[int, list[tuple[int, Expression]]]:
    grouped: dict[int, list[tuple[int, Expression]]] = {period: [] for period in periods}
    for (row, period), term in terms.items():
        grouped[period].append((row, term))
    return grouped
