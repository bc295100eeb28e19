"""The objective, and the rules of loads and units. Every model uses these, whether its switching is free or fixed."""

import math
from collections import defaultdict

import pyomo.environ as pyo

from .algebra import Expression, is_known, is_zero
from .formulation import Formulation


def load_rules(m: Formulation) -> None:
    """Add the rules for loads that go beyond the paper's (8)."""
    loads_stay_on(m)
    cold_load_pickup(m)


def unit_rules(m: Formulation) -> None:
    """Add the rules for units that go beyond the paper's (7)."""
    capability_curves(m)
    storage_energy(m)
    load_steps(m)


# Variables


def load_variables(m: Formulation) -> None:
    """Create each load's share, which is binary for a whole load. drawn = share + (factor - 1) cold."""
    for row, load in enumerate(m.loads):
        make = m.binary if load.discrete else m.variable
        for t in m.periods if load.has_demand else ():
            if not is_zero(m.y[load.node, t]):
                key = row, t
                is_held = m.holds_shares and (row, t - 1) in m.share
                m.share[key] = m.share[row, t - 1] if is_held else make("share", key)
    m.drawn.update(m.share)
    for (row, t), share in m.share.items():
        load = m.loads[row]
        if load.is_cold:
            oldest = _recent_shares(m, row, t)[0]
            if load.never_falls or is_zero(oldest):  # then the oldest is also the least
                cold = share - oldest
            else:
                cold = m.cold[row, t] = m.variable("cold", (row, t), 0, 1)
            m.drawn[row, t] = share + (load.cold_factor - 1) * cold


def unit_variables(m: Formulation) -> None:
    """Create started, P and Q. A unit that has started draws its cranking power first, and runs after that."""
    for row, unit in enumerate(m.units):
        for t in m.periods[max(unit.available_from - 1, 0) :]:
            if not is_zero(may_run := _may_run(m, row, t)):
                m.started[row, t] = m.binary("started", (row, t)) if _is_a_choice(m, row, t) else may_run
    for (row, t), started in m.started.items():
        unit = m.units[row]
        if unit.periods_on_at_start:
            running = started if unit.periods_on_at_start + t > unit.cranking_periods else 0
        else:
            running = m.started[row, t - unit.cranking_periods]
        m.running[row, t] = running
        m.P[row, t], m.Q[row, t] = m.variable("p", (row, t)), m.variable("q", (row, t))
        cranking = unit.cranking * (started - running) if unit.cranking_periods else 0
        m.P_net[row, t] = m.P[row, t] - cranking


def _is_a_choice(m: Formulation, row: int, t: int) -> bool:
    """Return whether `started` needs a binary. A unit that can idle loses nothing by running whenever it may."""
    unit = m.units[row]
    return unit.chooses_start or (not unit.can_idle and m.may_stop(row, t))


def _may_run(m: Formulation, row: int, t: int) -> Expression:
    """A black-start unit may run once its source starts, and other generation once its node is live."""
    unit = m.units[row]
    return m.may_start[unit.node, t] if unit.forms else m.y[unit.node, t]


def surplus_that_ends(m: Formulation, row: int, t: int) -> Expression:
    """Bound the cold-load surplus that is drawn in t and gone in t + 1 at the same share, as a part of the demand."""
    share, oldest = m.share[row, t], _recent_shares(m, row, t + 1)[0]
    return m.drawn[row, t] - share - (m.loads[row].cold_factor - 1) * (share - oldest)


def _recent_shares(m: Formulation, row: int, t: int) -> list[Expression]:
    """List a load's shares in the `cold_periods` before t, oldest first. One entry stands for all before period 1."""
    load = m.loads[row]
    since = t - load.cold_periods
    before_the_plan = [load.warm_share[t]] if since < 1 else []
    return before_the_plan + [m.share[row, earlier] for earlier in range(max(since, 1), t)]


# The paper's equations


def restored_value(m: Formulation) -> None:
    """(1): maximise the sum of w P over loads and periods."""
    worth = ((m.loads[row].value[t] / m.value_scale, share) for (row, t), share in m.share.items())
    m.objective = pyo.quicksum(value * share for value, share in worth if value)


def unit_limits(m: Formulation) -> None:
    """(7): P_min <= P <= P_max, Q_min <= Q <= Q_max and P^2 + Q^2 <= S^2 while a unit is running, and else 0."""
    for (row, t), running in m.running.items():
        unit, P, Q = m.units[row], m.P[row, t], m.Q[row, t]
        most = unit.s_max if is_known(running) else min(unit.s_max, m.grid.unlimited)  # a big M must be finite
        m.switched("unit_limits", max(unit.p_min, -most), P, min(unit.p_max[t], most), running)
        m.switched("unit_limits", max(unit.q_min, -most), Q, min(unit.q_max, most), running)
        if math.isfinite(unit.q_per_p):
            m.require("unit_limits", unit.q_per_p * P == Q)
        if unit.s_max < m.grid.unlimited and not is_zero(running):
            m.within_circle(("unit", row), P, Q, unit.s_max, running)


def load_limits(m: Formulation) -> None:
    """(8): min_share y <= share <= y"""
    for (row, t), share in m.share.items():
        load = m.loads[row]
        m.switched("load_limits", load.least_share, share, 1, m.y[load.node, t])


def unit_starts(m: Formulation) -> None:
    """(12), for units that may start later: started(t - 1) <= started(t) <= may run. An island needs a started unit."""
    for (row, t), started in m.started.items():
        if _is_a_choice(m, row, t):
            m.require("unit_starts", started <= _may_run(m, row, t))
            if not m.may_stop(row, t):
                m.require("unit_starts", started >= m.started[row, t - 1])
    for node, rows in _black_start_units_by_node(m):
        for t in m.periods:
            feeding, started = m.feeding[node, t], [m.started[row, t] for row in rows]
            if not any(one is feeding for one in started):  # else it holds by itself
                m.require("unit_starts", feeding <= sum(started))


def _black_start_units_by_node(m: Formulation) -> list[tuple[int, list[int]]]:
    rows = defaultdict(list)
    for row, unit in enumerate(m.units):
        if unit.forms:
            rows[unit.node].append(row)
    return sorted(rows.items())


# Operating rules


def loads_stay_on(m: Formulation) -> None:
    """share(t) >= share(t - 1), under `keep_loads_on`. So a load whose bus is to go dark again is never picked up."""
    if not m.grid.keep_loads_on or m.holds_shares:
        return
    for (row, t), share in m.share.items():
        if (row, t - 1) in m.share:
            m.require("loads_stay_on", share - m.share[row, t - 1] >= 0)
        if t + 1 in m.periods and (row, t + 1) not in m.share:
            m.require("loads_stay_on", share <= 0)


def cold_load_pickup(m: Formulation) -> None:
    """share(t) - share(t') <= cold(t) <= share(t), for each t' of the last `cold_periods`."""
    for (row, t), cold in m.cold.items():
        share = m.share[row, t]
        m.require("cold_load_pickup", cold <= share)
        for earlier in _recent_shares(m, row, t):
            m.require("cold_load_pickup", cold >= share - earlier)


def capability_curves(m: Formulation) -> None:
    """A running unit's P is a mean of two neighbouring points of its curve, and its Q lies within their mean limits."""
    for (row, t), running in m.running.items():
        unit = m.units[row]
        if unit.curve is None or is_zero(running):
            continue
        most = min(unit.s_max, m.grid.unlimited)
        curve = unit.curve.between(max(unit.p_min, -most), min(unit.p_max[t], most))
        weights = [m.variable("curve_weight", (row, t, point), 0, 1) for point in range(len(curve.p))]
        p, q_min, q_max = (
            pyo.quicksum(value * weight for value, weight in zip(values.tolist(), weights, strict=True))
            for values in (curve.p, curve.q_min, curve.q_max)
        )
        m.require("capability_curves", pyo.quicksum(weights) == running)
        m.require("capability_curves", m.P[row, t] == p)
        m.require("capability_curves", m.Q[row, t] >= q_min)
        m.require("capability_curves", m.Q[row, t] <= q_max)
        if not curve.is_convex:  # else a mean of any points is allowed
            on_segment = [m.binary("curve_segment", (row, t, segment)) for segment in range(len(weights) - 1)]
            m.require("capability_curves", pyo.quicksum(on_segment) == running)
            for point, weight in enumerate(weights):
                m.require("capability_curves", weight <= sum(on_segment[max(point - 1, 0) : point + 1]))


def storage_energy(m: Formulation) -> None:
    """-room <= the sum of P over the periods so far <= charge"""
    for row, unit in enumerate(m.units):
        given = []
        for t in m.periods if math.isfinite(unit.energy_out) else ():
            if (row, t) in m.P_net:
                given.append(m.P_net[row, t])
                m.require("storage_energy", (-unit.energy_in, pyo.quicksum(given), unit.energy_out))


def load_steps(m: Formulation) -> None:
    """picked_up = the cold demand times max(share(t) - share(t - 1), 0), and allowed_step = the sum of max_step.

    These are the two sides of the rule. Each model's `steps_within_islands` joins them, since it knows the islands.
    """
    if not any(unit.limits_steps for unit in m.units):
        return
    for (row, t), started in m.started.items():
        unit = m.units[row]
        if unit.limits_steps:
            m.allowed_step[unit.node, t] += min(unit.max_step, m.grid.unlimited) * started
    for (row, t), share in m.share.items():
        load = m.loads[row]
        rise = change = share - (m.share[row, t - 1] if t > 1 else load.share_at_start)
        if not load.never_falls:
            rise = m.variable("rise", (row, t), 0, 1)
            m.require("load_steps", rise >= change)
        m.picked_up[row, t] = load.pickup_power[t] * rise
