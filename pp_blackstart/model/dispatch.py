"""The dispatch model: an LP or MILP that chooses the loads to serve and the units' output, for a fixed switching.

It is LinDistFlow on a known forest, where each flow and voltage is a sum over loads, so (2) and (4) need no variables
of their own. Few flow and voltage limits ever bind, so they are lazy constraints, which `dispatch_model` adds once a
solution breaks them. Numbers in brackets are those of the equations in `paper.py`.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..core.arrays import Array, total_at
from ..forests.forest import Forest
from ..forests.phase_limits import Measured
from . import rules
from .algebra import Expression, Known, Terms
from .formulation import Formulation
from .margins import Margins, Shortfall

_TOKEN = 1e-6  # of a typical weight, for tie-breaks: too little to outweigh a load, but above the solvers' tolerance
_CHANGE_TOKEN = 1e-5  # of the least weight, for a change of setpoint
_LEAST_EFFECT = 1e-6  # of 1 pu of load on a phase limit: a row is divided by no less, so that rounding stays small
_NO_EFFECT = 1e-9  # in a scaled row: what a solver would drop anyway


def build(m: "ForestFormulation") -> None:
    rules.load_variables(m)  # share
    rules.unit_variables(m)  # P, Q

    rules.restored_value(m)  # (1)
    rules.load_limits(m)  # (8)
    rules.load_rules(m)
    rules.unit_starts(m)  # (12)
    rules.unit_limits(m)  # (7)
    rules.unit_rules(m)
    island_balance(m)  # (2), (3)
    steps_within_islands(m)
    # (4)-(6) are `flow_limit` and `voltage_limit`, or `phase_limit`. (9)-(18) hold for any forest given here.


class ForestFormulation(Formulation):
    """The variables for the loads and units of a forest.

    Each limit has a *margin*, by which the AC repair tightens it, and an *overstep*, which is an elastic variable.
    """

    def __init__(self, forest: Forest) -> None:
        super().__init__(forest.grid, forest)
        self.forest, self.load_rows, self.unit_rows = forest, forest.load_rows, forest.unit_rows
        self.y, self.feeding = Known(forest.node_live), Known(forest.is_source)
        self.committed = Known(forest.is_committed)
        self.margins: list[tuple[Any, Callable[[Margins], float]]] = []
        self.oversteps: list[tuple[Any, Shortfall]] = []

    def margin(self, read: Callable[[Margins], float]) -> Any:
        """Add a margin as a fixed variable. New values then change only bounds, so the solver can start warm."""
        self.margins.append((self.variable("margin", (len(self.margins),), 0, 0), read))
        return self.margins[-1][0]

    def overstep(self, limit: Shortfall) -> Any:
        """Add an elastic variable by which a limit may be broken. It is held at 0 unless the model is infeasible."""
        self.oversteps.append((self.variable("overstep", (len(self.oversteps),), 0, 0), limit))
        return self.oversteps[-1][0]

    def taken(self, t: int, coefficients: Array) -> Expression:
        """Sum Re(conj(c) S) over the net load S of all positions. That gives their P for c = 1, and Q for c = j."""
        forest, conjugate = self.forest, coefficients.conj()
        where_they_are = conjugate[forest.whereabouts[t]]
        per_load = (where_they_are[forest.loads.node] * forest.loads.demand[t]).real.tolist()
        terms = [per_load[row] * drawn for row, drawn in self.drawn_in[t].items() if per_load[row]]
        for row in np.flatnonzero(~forest.at_source[t]).tolist():
            if (row, t) in self.P and (weight := complex(where_they_are[self.units[row].node])):
                terms.append(-weight.real * self.P_net[row, t] + weight.imag * self.Q[row, t])
        # What a link's shunt takes at the feeding end comes on with the node that it feeds.
        at_feeding_end, at_fed_end = (shunt[t] for shunt in forest.link_shunts)
        own = forest.fixed[t] + forest.node_shunt + at_fed_end
        return pyo.quicksum(terms) + self.while_live(
            t, (conjugate * own + conjugate[forest.parent] * at_feeding_end).real
        )

    def while_live(self, t: int, per_node: Array) -> Expression:
        """Sum an amount for each position over those that are live in period t."""
        return float(per_node[self.forest.live[t]].sum())

    @cached_property
    def drawn_in(self) -> dict[int, dict[int, Expression]]:
        """The expressions of `drawn`, by period and then by load."""
        by_period: dict[int, dict[int, Expression]] = defaultdict(dict)
        for (row, t), drawn in self.drawn.items():
            by_period[t][row] = drawn
        return by_period

    @cached_property
    def is_set(self) -> Array:
        """[period, unit], bool: it gets a setpoint, supposing that all units start as soon as they are available."""
        units = self.forest.units
        is_available = np.arange(len(self.periods) + 1)[:, None] >= units.available_from
        return is_available & ~self.forest.slack(is_available) & ~units.is_fixed

    def source_units(self, t: int, root: int) -> list[int]:
        return np.flatnonzero(self.forest.at_source[t] & (self.forest.island_of_units[t] == root)).tolist()

    def node_live(self, node: int, t: int) -> int:
        return int(self.forest.live[t, self.forest.nodes == node].any())

    def link_on(self, link: int, t: int) -> int:
        return int(link in self.forest.link[t])


def island_balance(m: ForestFormulation) -> None:
    """(2), (3), summed over an island: the units at its source give what it takes, and its losses."""
    for root in m.forest.roots.tolist():
        inside = (m.forest.root == root).astype(complex)
        for t in np.flatnonzero(m.forest.live[:, root]).tolist():
            for axis, output in ((1, m.P_net), (1j, m.Q)):
                loss = m.margin(_loss_along(axis, t, root))
                too_little = m.overstep(Shortfall("unit", t, root, axis * inside))
                too_much = m.overstep(Shortfall("unit", t, root, -axis * inside))
                given = sum(output[row, t] for row in m.source_units(t, root))
                m.require("balance", m.taken(t, axis * inside) + loss - too_little + too_much - given == 0)


def _loss_along(axis: complex, t: int, root: int) -> Callable[[Margins], float]:
    return lambda margins: float((margins.loss[t, root] / axis).real)


def steps_within_islands(m: ForestFormulation) -> None:
    """The sum of picked_up over an island <= the sum of the steps that its sources allow."""
    allowed = Terms()
    for (position, t), step in m.allowed_step.items():
        allowed[int(m.forest.root[m.forest.whereabouts[t, position]]), t] += step
    for root, t in sorted(allowed):
        inside = m.forest.root == root
        picked_up = pyo.quicksum(m.picked_up[row, t] for row in np.flatnonzero(_loads_in(m, t, inside)).tolist())
        overstep = m.overstep(Shortfall("step", t, root, inside.astype(complex)))
        m.require("step_limits", picked_up <= allowed[root, t] + overstep)


def _loads_in(m: ForestFormulation, t: int, positions: Array) -> Array:
    return positions[m.forest.whereabouts[t, m.forest.loads.node]]


def break_ties(m: ForestFormulation) -> None:
    """Among plans of equal value, serve the loads that have none, and change setpoints little and late."""
    terms = [share for (row, t), share in m.share.items() if m.loads[row].value[t] == 0]
    weights = m.grid.loads.weight[m.grid.loads.weight > 0]
    per_change = max(_CHANGE_TOKEN * weights.min(initial=m.value_scale) / m.value_scale / _TOKEN, 1.0)
    for row in np.flatnonzero(m.is_set.any(axis=0)).tolist():
        at_start = complex(m.forest.units.output_at_start[row])
        for axis, (outputs, first) in enumerate(((m.P_net, at_start.real), (m.Q, at_start.imag))):
            for t in (t for t in m.periods if (row, t) in outputs and m.is_set[t, row]):
                change = outputs[row, t] - (outputs[row, t - 1] if t > 1 else first)
                size = m.variable("change_size", (axis, row, t), 0, None)
                m.require("change_sizes", size >= change)
                m.require("change_sizes", size >= -change)
                terms.append(-per_change * (2 - t / len(m.periods)) * size)
    m.objective = m.objective + _TOKEN * pyo.quicksum(terms)


# The lazy constraints. Each returns how much of its limit 1 pu of load takes at each position.


def network_limit(m: ForestFormulation, kind: str, t: int, position: int, flow: complex) -> Array:
    if kind == "flow":
        return flow_limit(m, t, position, flow)
    if kind == "phases":
        return phase_limit(m, t, position, flow)
    if kind == "load_cap":
        return load_cap(m, t, position)
    if kind in ("least_p", "least_q"):
        return least_output(m, kind, t, position)
    return voltage_limit(m, t, position, sign=1 if kind == "low_voltage" else -1)


def flow_limit(m: ForestFormulation, t: int, position: int, flow: complex) -> Array:
    """(4): the tangent to H^2 + G^2 <= S^2 in the direction of `flow`, where H + jG is the load beyond the link."""
    beyond_link = m.forest.along_path(np.arange(len(m.forest)) == position)
    coefficients = beyond_link * (flow / abs(flow) if flow else 1)
    return _limit(
        m, Shortfall("flow", t, position, coefficients), float(m.forest.rating[t, position]) * m.y[position, t]
    )


def voltage_limit(m: ForestFormulation, t: int, position: int, sign: int) -> Array:
    """(4)-(6): the drop from the source <= the voltage with no load - U_min. With a sign of -1: the rise, and U_max.

    The drop per unit of load at another node is the impedance of their shared path.
    """
    forest = m.forest
    gain, on_path = forest.gain_from_source(t), forest.beyond(np.arange(len(forest)) == position).real
    drop = forest.along_path(on_path * forest.z[t] / gain) * gain[position]
    room = m.while_live(t, on_path * voltage_room_by_node(forest, t, sign) * gain[position])
    return _limit(m, Shortfall("low_voltage" if sign > 0 else "high_voltage", t, position, sign * drop), room)


def voltage_room_by_node(forest: Forest, t: int, sign: int) -> Array:
    """Return what each position adds to the allowed voltage drop (or rise) of its parent, referred to the source.

    The terms telescope: their sum over the live nodes of a path is the allowed drop of the last live one.
    """
    limit = (forest.grid.nodes.v_min if sign > 0 else forest.grid.nodes.v_max)[forest.nodes]
    room = sign * (forest.setpoint[forest.root] - limit / forest.gain_from_source(t)) * (forest.parent >= 0)
    return room - np.append(room, 0)[forest.parent]


def phase_limit(m: ForestFormulation, t: int, limit_row: int, value: complex) -> Array:
    """(4)-(7) on one phase, or the unbalance of a bus: a reading <= its limit. A magnitude is limited by a tangent.

    The slack takes up the unbalance. All other units act as negative loads.
    """
    forest, phase_limits = m.forest, m.forest.phase_limits
    assert phase_limits is not None
    of_loads, of_units, constant = phase_limits.row(t, limit_row, value)
    holds = forest.at_source[t] & ~m.is_set[t]
    if phase_limits.measured[limit_row] == Measured.OUTPUT:
        holds = np.arange(len(holds)) == phase_limits.place[limit_row]
    of_units = of_units * ~holds
    scale = float(1 / max(np.abs(of_loads).max(initial=0), np.abs(of_units).max(initial=0), _LEAST_EFFECT))
    per_load = (scale * of_loads.conj() * forest.loads.demand[t]).real.tolist()
    terms = [per_load[row] * drawn for row, drawn in m.drawn_in[t].items() if abs(per_load[row]) > _NO_EFFECT]
    for row, weight in enumerate((scale * of_units).tolist()):
        if (row, t) in m.P and abs(weight) > _NO_EFFECT:
            terms.append(-weight.real * m.P_net[row, t] - weight.imag * m.Q[row, t])

    places, sizes = forest.whereabouts[t, forest.loads.node], np.abs(forest.loads.demand[t]) + 1e-30
    at_nodes = (
        scale * total_at(places, of_loads * sizes, len(forest)) / total_at(places, sizes, len(forest)).clip(1e-30)
    )
    margin = m.margin(lambda margins: scale * float(margins.phases[t, limit_row]))
    overstep = m.overstep(Shortfall("phases", t, forest.position_of(limit_row, t), at_nodes))
    m.require(
        "network_limits",
        pyo.quicksum(terms) + margin - overstep <= scale * float(phase_limits.limit[t, limit_row] - constant),
    )
    return at_nodes


def load_cap(m: ForestFormulation, t: int, root: int) -> Array:
    """The apparent power of an island's loads <= its cap. The AC repair sets one where the voltage collapses."""
    inside = m.forest.root == root
    size = np.abs(m.forest.loads.demand[t]) * _loads_in(m, t, inside)
    served = pyo.quicksum(float(size[row]) * m.share[row, t] for row in m.drawn_in[t])
    cap = m.margin(lambda margins: float(min(margins.load_cap[t, root], size.sum())))
    m.require("network_limits", served <= cap + m.overstep(Shortfall("unit", t, root, inside.astype(complex))))
    return inside.astype(complex)


def least_output(m: ForestFormulation, kind: str, t: int, root: int) -> Array:
    """The slack's output in period t, less the cold-load surplus that ends with t, >= its margin."""
    axis, outputs = (1 + 0j, m.P_net) if kind == "least_p" else (1j, m.Q)
    inside = m.forest.root == root
    held = (row for row in m.source_units(t, root) if not m.is_set[t, row])
    ending = pyo.quicksum(
        (m.loads[row].demand[t] / axis).real * rules.surplus_that_ends(m, row, t)
        for row in np.flatnonzero(_loads_in(m, t, inside) & m.forest.loads.is_cold).tolist()
    )
    margin = m.margin(lambda margins: float(getattr(margins, kind)[t, root]))
    overstep = m.overstep(Shortfall("unit", t, root, -axis * inside))
    m.require("network_limits", sum(outputs[row, t] for row in held) - ending + overstep >= margin)
    return axis * inside


def _limit(m: ForestFormulation, limit: Shortfall, room: Expression) -> Array:
    """Add the row taken + margin <= room, scaled so that its largest coefficient is 1."""
    kind, t, position = limit.kind, limit.period, limit.position
    coefficients, circulating = m.forest.with_loops(t, limit.coefficients)
    scale = float(1 / (np.abs(coefficients).max() or 1.0))
    scaled = scale * coefficients
    margin = m.margin(lambda margins: scale * float(getattr(margins, kind)[t, position]))
    overstep = m.overstep(Shortfall(kind, t, position, scaled))
    m.require("network_limits", m.taken(t, scaled) + margin - overstep <= scale * (room - circulating))
    return coefficients
