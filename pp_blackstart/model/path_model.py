"""Solve the path model by cutting planes: a flow or voltage limit is added only once a solution violates it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ..core.arrays import Array, total_at
from ..core.grid import NEVER
from ..forests.unfolding import Unfolding
from ..solvers.choice import Solvers
from ..solvers.session import SolveRequest, SolveResult
from . import dispatch, paths
from .algebra import Terms, is_known, value_of

# The model only proposes switching, which is then dispatched exactly. A small violation is not worth another solve.
_FLOW_TOLERANCE = 2e-3  # of the rating
_VOLTAGE_TOLERANCE = 1e-4  # pu
_WHOLE = 1e-6  # a binary that is this near to 0 or 1 counts as whole


class PathModel:
    def __init__(self, unfolding: Unfolding, solvers: Solvers, solver: str) -> None:
        self.forest, self.m = unfolding.forest, paths.PathFormulation(unfolding)
        paths.build(self.m)
        self.m.add_tangents(complex(self.forest.loads.demand.sum()) or 1)
        self.m.maximise(self.m.objective)
        self.session = solvers.open(solver, self.m.pyomo)
        self._known_rows: set[tuple[str, int, float]] = set()
        self._choices = {key: y for key, y in self.m.y.items() if self.m.is_switched[key[0]] and not is_known(y)}

    def solve(self, request: SolveRequest) -> SolveResult:
        """Values and bounds, in `request` too, are in the units of (1)."""
        scale = self.m.value_scale
        result = self.session.solve(replace(request, enough=request.enough / scale), self._choices.values())
        return replace(result, value=result.value * scale, bound=result.bound * scale)

    def start_from(self, start: Array) -> None:
        for var in self.m.pyomo.component_data_objects(pyo.Var):
            var.set_value(None)
        for (row, period), y in self._choices.items():
            y.set_value(int(start[row] <= period))

    @contextmanager
    def near(self, start: Array) -> Iterator[None]:
        """Within the block, fix each y on which the current solution agrees with `start`, as RINS does."""
        for (row, period), y in self._choices.items():
            is_live = int(start[row] <= period)
            if abs(value_of(y) - is_live) < _WHOLE:
                y.bounds = (is_live, is_live)
        yield
        for y in self._choices.values():
            y.bounds = (0, 1)

    def start(self) -> Array:
        """Return the period from which each copy is live in the current solution."""
        live = self._values(self.m.y, len(self.forest)) > 0.5
        return np.where(live[-1], live.argmax(axis=0), NEVER)

    def add_broken_rows(self) -> bool:
        """Add the limits that the current, perhaps fractional, solution violates. Return whether there were any."""
        forest, m = self.forest, self.m
        live = self._values(m.y, len(forest))
        flow = forest.beyond(self._net_load(live))
        added = m.cut_circles(_FLOW_TOLERANCE)
        for t in reversed(m.periods):  # the last period has the most load
            can_be_live = m.unfolding.earliest <= t
            overload = np.abs(flow[t]) / forest.rating[t] - live[t]
            added |= self._add_worst("flow", (overload - _FLOW_TOLERANCE) * can_be_live, flow[t])
            gain = forest.gain_from_source(t)
            drop = forest.along_path((forest.z[t].conj() * flow[t]).real / gain).real
            for kind, sign in (("low_voltage", 1), ("high_voltage", -1)):
                room = forest.along_path(dispatch.voltage_room_by_node(forest, t, sign) * live[t]).real
                added |= self._add_worst(kind, (sign * drop - room - _VOLTAGE_TOLERANCE) * can_be_live, flow[t])
        return added

    def _add_worst(self, kind: str, violation: Array, flow: Array) -> bool:
        """Add the limit of the worst node, then of the worst that shares little of its path, and so on."""
        added = False
        while violation.max(initial=0) > 0:
            position = int(violation.argmax())
            key = (kind, position, round(float(np.angle(flow[position])), 2) if kind == "flow" else 0.0)
            violation[position] = 0
            if key not in self._known_rows:
                self._known_rows.add(key)
                taken = np.abs(self._add_rows(kind, position, flow[position]))
                violation[taken > 0.5 * taken[position]], added = 0, True
        return added

    def _add_rows(self, kind: str, position: int, flow: complex) -> Array:
        """Add a limit for all periods, and a rating for all copies of its link, or the violation would only move."""
        unfolding = self.m.unfolding
        is_same_link = (unfolding.link == unfolding.link[position]) & (unfolding.node == unfolding.node[position])
        others = [other for other in np.flatnonzero(is_same_link).tolist() if other != position and kind == "flow"]
        for copy in (*others, position):
            for t in self.m.periods[unfolding.earliest[copy] - 1 :]:
                taken = dispatch.network_limit(self.m, kind, t, copy, flow)
        return taken

    def _net_load(self, live: Array) -> Array:
        forest, m, size = self.forest, self.m, len(self.forest)
        loads, units, following = forest.loads, forest.units, ~forest.units.forms
        output = self._values(m.P_net, len(units)) + 1j * self._values(m.Q, len(units))
        feeding, fed = forest.link_shunts
        own = forest.fixed + forest.node_shunt + fed
        load = total_at(loads.node, loads.demand * self._values(m.drawn, len(loads)), size)
        load -= total_at(units.node[following], output[:, following], size)
        return load + own * live + total_at(forest.parent, feeding * live, size)

    def _values(self, terms: Terms, size: int) -> Array:
        values = np.zeros((self.forest.grid.n_periods + 1, size))
        for (row, period), term in terms.items():
            values[period, row] = value_of(term)
        return values
