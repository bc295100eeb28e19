"""The operating rules of loads and units. Every model uses these, whether its switching is free or fixed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..grid import Loads, Units
from .algebra import Expression, binary, is_known, is_zero, require, switched, variable, within_circle

State = Callable[[int, int], Expression]
Terms = dict[tuple[int, int], Expression]


@dataclass
class Operation:
    """The model of some loads and units. Its terms are keyed by (load, period) or (unit, period); absent means 0."""

    model: Any
    loads: Loads
    units: Units
    periods: range
    live: State  # y of a node
    feeding: State  # whether a node is the source of an island
    unlimited: float  # more than any unit could be asked for
    share: Terms = field(default_factory=dict)
    drawn: Terms = field(default_factory=dict)  # the share, with the surplus of a cold load
    picked_up: Terms = field(default_factory=dict)
    started: Terms = field(default_factory=dict)
    p: Terms = field(default_factory=dict)  # net of cranking
    q: Terms = field(default_factory=dict)
    step_limit: Terms = field(default_factory=dict)  # by (node, period)

    def earlier_share(self, load: int, period: int) -> Expression:
        return self.share.get((load, period), 0) if period > 0 else float(self.loads.share_at_start[load])


def add_operating_rules(operation: Operation, keep_loads_on: bool) -> None:
    load_limits(operation)
    if keep_loads_on:
        loads_stay_on(operation)
    cold_load_pickup(operation, keep_loads_on)
    unit_starts(operation)
    unit_limits(operation)
    storage_energy(operation)
    load_steps(operation, keep_loads_on)


def restored_value(operation: Operation, scale: float, period: int | None = None) -> Expression:
    """(1): the sum of w P over loads and periods, divided by `scale`."""
    value = (operation.loads.value / scale).tolist()
    terms = operation.share.items()
    return pyo.quicksum(value[t][load] * share for (load, t), share in terms if value[t][load] and period in (None, t))


def value_scale(loads: Loads) -> float:
    """A middling weight, by which to divide the objective so that the solvers' tolerances suit it."""
    weights = loads.weight[loads.weight > 0]
    return float(np.sqrt(weights.min() * weights.max())) if len(weights) else 1.0


def load_limits(operation: Operation) -> None:
    """(8): min_share y <= share <= y, and a whole load's share is 0 or 1. By (3), Q has the same share as P."""
    model, loads = operation.model, operation.loads
    least = np.maximum(loads.min_share, loads.share_held).tolist()
    for load in np.flatnonzero((loads.demand != 0).any(axis=0)).tolist():
        node, make = int(loads.node[load]), binary if loads.discrete[load] else variable
        for period in operation.periods:
            if not is_zero(live := operation.live(node, period)):
                share = operation.share[load, period] = make(model, "share", (load, period))
                switched(model, "load_limits", share, least[load], 1, live)


def loads_stay_on(operation: Operation) -> None:
    """share(t) >= share(t - 1)"""
    for (load, period), share in operation.share.items():
        if (before := operation.share.get((load, period - 1))) is not None:
            require(operation.model, "loads_stay_on", share - before >= 0)


def cold_load_pickup(operation: Operation, keep_loads_on: bool) -> None:
    """drawn = share + (factor - 1) cold, where cold is the part of the share that was off within the last d periods."""
    model, loads = operation.model, operation.loads
    operation.drawn = dict(operation.share)
    for (load, period), share in operation.share.items() if loads.is_cold.any() else ():
        if not loads.is_cold[load]:
            continue
        since = period - int(loads.cold_periods[load])
        earlier = [float(loads.warm_share[period, load])] if since < 1 else []
        earlier += [operation.earlier_share(load, before) for before in range(max(since, 1), period)]
        if (keep_loads_on and loads.share_held[load] == loads.share_at_start[load]) or is_zero(earlier[0]):
            cold = share - earlier[0]
        else:
            cold = variable(model, "cold", (load, period), 0, 1)
            require(model, "cold_load_pickup", cold <= share)
            for before in earlier:
                require(model, "cold_load_pickup", cold >= share - before)
        operation.drawn[load, period] = share + float(loads.cold_factor[load] - 1) * cold


def unit_starts(operation: Operation) -> None:
    """A unit starts once it is available and its node allows it, and never stops. An island needs a started unit."""
    model, units = operation.model, operation.units
    pool_size = np.bincount(units.node[units.forms], minlength=units.node.max(initial=0) + 1)
    for unit, node in enumerate(units.node.tolist()):
        alone = units.forms[unit] and pool_size[node] == 1
        waits = not alone and (not units.can_idle[unit] or units.cranking_periods[unit] > 0)
        for period in operation.periods[max(units.available_from[unit] - 1, 0) :]:
            allowed = (operation.feeding if units.forms[unit] else operation.live)(node, period)
            if is_zero(allowed):
                continue
            operation.started[unit, period] = allowed
            if waits and not units.periods_on_at_start[unit]:
                started = operation.started[unit, period] = binary(model, "started", (unit, period))
                require(model, "unit_starts", started <= allowed)
                require(model, "unit_starts", started >= operation.started.get((unit, period - 1), 0))
    for node in np.flatnonzero(pool_size).tolist():
        pool = np.flatnonzero(units.forms & (units.node == node)).tolist()
        for period in operation.periods:
            feeding, started = operation.feeding(node, period), [operation.started.get((u, period), 0) for u in pool]
            if not any(one is feeding for one in started):
                require(model, "unit_starts", feeding <= sum(started))


def unit_limits(operation: Operation) -> None:
    """(7): P and Q within their limits, and P^2 + Q^2 <= S^2, once the unit has drawn its cranking power."""
    model, units = operation.model, operation.units
    for (unit, period), started in operation.started.items():
        wait, head_start = int(units.cranking_periods[unit]), int(units.periods_on_at_start[unit])
        running = operation.started.get((unit, period - wait), 0)
        if head_start:
            running = started if head_start + period > wait else 0
        s_max = float(units.s_max[unit])
        most = s_max if is_known(running) else min(s_max, operation.unlimited)
        p, q = variable(model, "p", (unit, period)), variable(model, "q", (unit, period))
        for power, low, high in ((p, units.p_min, units.p_max[period]), (q, units.q_min, units.q_max)):
            switched(model, "unit_limits", power, max(float(low[unit]), -most), min(float(high[unit]), most), running)
        if np.isfinite(units.q_per_p[unit]):
            require(model, "unit_limits", q == float(units.q_per_p[unit]) * p)
        if s_max < operation.unlimited and not is_zero(running):
            within_circle(model, ("unit", unit), p, q, s_max, running)
        cranking = float(units.cranking[unit]) * (started - running) if wait else 0
        operation.p[unit, period], operation.q[unit, period] = p - cranking, q


def storage_energy(operation: Operation) -> None:
    """-room <= the sum of P over the periods so far <= charge"""
    units = operation.units
    for unit in np.flatnonzero(np.isfinite(units.energy_out)).tolist():
        given = []
        for period in operation.periods:
            if (unit, period) in operation.p:
                given.append(operation.p[unit, period])
                limits = -float(units.energy_in[unit]), pyo.quicksum(given), float(units.energy_out[unit])
                require(operation.model, "storage_energy", limits)


def load_steps(operation: Operation, keep_loads_on: bool) -> None:
    """The load that an island switches on in a period, at its cold demand, is at most the sum of its units' steps.

    This sets out both sides. The network model, which knows the islands, joins them.
    """
    model, loads, units = operation.model, operation.loads, operation.units
    stepped = units.forms & np.isin(units.node, units.node[np.isfinite(units.max_step)])
    if not stepped.any():
        return
    for (unit, period), started in operation.started.items():
        if stepped[unit]:
            key, step = (int(units.node[unit]), period), min(float(units.max_step[unit]), operation.unlimited)
            operation.step_limit[key] = operation.step_limit.get(key, 0) + step * started
    size = (np.maximum(loads.demand.real, 0) * np.where(loads.is_cold, loads.cold_factor, 1)).tolist()
    for (load, period), share in operation.share.items():
        rise = share - operation.earlier_share(load, period - 1)
        if not keep_loads_on or loads.share_held[load] < loads.share_at_start[load]:
            change, rise = rise, variable(model, "rise", (load, period), 0, 1)
            require(model, "load_steps", rise >= change)
        operation.picked_up[load, period] = size[period][load] * rise
