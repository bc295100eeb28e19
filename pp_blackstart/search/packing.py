"""Convert a `Grid` to the search's arrays. Here each operating rule that varies over time becomes one figure."""

from typing import Any

import numpy as np

from ..core.arrays import Array, total_at
from ..core.grid import NEVER, Grid
from .arrays import ARC, LOAD, NODE, SOURCE, PackedGrid


def pack(grid: Grid) -> PackedGrid:
    arcs = _arcs(grid)
    out_arcs = np.argsort(arcs["tail"][: 2 * len(grid.links)], kind="stable")
    # Profiles become their mean where a load may be shed, and their peak where it may not.
    size, loads, units = len(grid.nodes), grid.loads, grid.units
    least = loads.least_share
    demand = loads.demand[1:].mean(axis=0)
    peak = loads.demand[1 + np.abs(loads.demand[1:]).argmax(axis=0), np.arange(len(loads))]
    surge = np.where(loads.is_cold & (loads.share_held == 0), loads.cold_factor, 1.0)
    optional = np.where(demand.real < 0, 0, demand * (1 - least))
    chosen = np.flatnonzero(optional != 0)
    chosen = chosen[np.argsort(loads.node[chosen], kind="stable")]
    packed_loads = np.zeros(len(chosen), LOAD)
    packed_loads["power"], packed_loads["weight"] = optional[chosen], loads.weight[chosen]
    packed_loads["discrete"], packed_loads["surge"] = loads.discrete[chosen], loads.cold_factor[chosen]

    nodes = np.zeros(size, NODE)
    for name, keys in (("arc", arcs["tail"][out_arcs]), ("load", loads.node[chosen])):
        nodes[f"first_{name}"] = np.searchsorted(keys, np.arange(size))
        nodes[f"end_{name}"] = np.searchsorted(keys, np.arange(size), side="right")
    nodes["source"] = -1
    nodes["source"][grid.sources] = np.arange(len(grid.sources))
    nodes["v_min"], nodes["v_max"] = grid.nodes.v_min, grid.nodes.v_max
    nodes["base"] = grid.nodes.fixed + grid.nodes.shunt + total_at(loads.node, peak * least * surge, size)
    nodes["optional"] = total_at(loads.node, optional, size)
    nodes["base_value"] = total_at(loads.node, loads.weight * demand.real * least, size)
    nodes["base_pickup"] = total_at(loads.node, np.maximum(peak.real * (least - loads.share_held), 0) * surge, size)
    nodes["generation"] = total_at(units.node, np.where(units.forms, 0, np.maximum(firm_power(grid), 0)), size)

    setpoints = grid.nodes.setpoint[grid.sources]
    has_unsheddable_load = (
        (nodes["base"] != 0).any()
        or (arcs["head_shunt"] != 0).any()
        or (arcs["gain"] != 1).any()
        or not units.can_idle.all()
        or setpoints.min() < grid.nodes.v_min.max()
        or setpoints.max() > grid.nodes.v_max.min()
    )
    weights = loads.weight[loads.weight > 0]
    mean_weight = float(weights.mean()) if len(weights) else 1.0
    split = np.vstack([np.ones(len(loads)), *(grid.phases.load_split if grid.phases else ())])
    base_views = grid.nodes.fixed + grid.nodes.shunt + total_at(loads.node, split * peak * least * surge, size)
    sources = _sources(grid)
    return PackedGrid(
        arcs=arcs,
        out_arcs=out_arcs,
        nodes=nodes,
        loads=packed_loads,
        sources=sources,
        load_views=np.ascontiguousarray((split * optional)[:, chosen]),
        base_views=base_views,
        phase_arcs=_for_one_phase(grid, arcs),
        phase_sources=_sources_of_one_phase(grid, sources),
        keep_loads_on=grid.keep_loads_on,
        has_unsheddable_load=bool(has_unsheddable_load),
        mean_weight=mean_weight,
    )


def _for_one_phase(grid: Grid, arcs: Array) -> Array:
    """Return the arcs as one phase sees them, without the mutual coupling of the phases."""
    if grid.phases is None:
        return arcs
    arcs, spread = arcs.copy(), np.repeat(grid.phases.spread, 2)
    arcs["rating"][: len(spread)] *= spread
    arcs["z"][: len(spread)] /= spread
    return arcs


def _sources_of_one_phase(grid: Grid, sources: Array) -> Array:
    if grid.phases is None:
        return sources
    sources, units, phases = sources.copy(), grid.units, grid.phases
    for source in sources:
        own = units.forms & (units.node == source["node"])
        spread, is_given = phases.unit_spread[own].max(), ~np.isnan(phases.max_phase[own])
        source["s_max"] = np.where(is_given, phases.max_phase[own], units.s_max[own] * spread).sum()
        for name, sign in (("p_max", 1), ("q_max", 1), ("q_min", -1)):
            source[name] = sign * np.inf if is_given.any() else source[name] * spread
    return sources


def is_approximated(grid: Grid) -> bool:
    """Return whether the grid has a rule that the search only approximates, so that it can misjudge a plan."""
    loads, units = grid.loads, grid.units
    of_loads = (loads.min_share > 0, loads.discrete, loads.is_cold, loads.demand != loads.demand[0])
    of_units = (~units.forms, ~units.can_idle, units.has_curve, np.isfinite([units.max_step, units.energy_out]))
    over_time = (units.available_from > 1, (grid.links.available_from > 1) & (grid.links.available_from < NEVER))
    return any(rule.any() for rule in (*of_loads, *of_units, *over_time, grid.links.tied_from))


def _arcs(grid: Grid) -> Array:
    links, nodes = grid.links, grid.nodes
    arcs = np.zeros(2 * len(links) + len(grid.sources), ARC)
    forward, backward, feeding = arcs[: 2 * len(links) : 2], arcs[1 : 2 * len(links) : 2], arcs[2 * len(links) :]
    columns: tuple[Any, ...] = (
        ("tail", links.from_node, links.to_node),
        ("head", links.to_node, links.from_node),
        ("corridor", links.corridor, links.corridor),
        ("cost", links.cost + nodes.cost[links.to_node], links.cost + nodes.cost[links.from_node]),
        ("ready", links.available_from, links.available_from),
        ("tied", links.tied_from, links.tied_to),
        ("permanent", *[links.tied_from & links.tied_to] * 2),
        ("z", links.z_if_radial, links.z_if_radial * links.ratio),
        ("gain", 1 / links.ratio, links.ratio),
        ("rating", links.most_beyond, links.most_beyond),
        ("tail_shunt", links.shunt_from, links.shunt_to),
        ("head_shunt", links.shunt_to, links.shunt_from),
    )
    for name, of_forward, of_backward in columns:
        forward[name], backward[name] = of_forward, of_backward
    if grid.phases:
        forward["ready"][~grid.phases.feeds[:, 0]] = backward["ready"][~grid.phases.feeds[:, 1]] = NEVER
    ready = np.full(len(nodes), NEVER)
    np.minimum.at(ready, grid.units.node[grid.units.forms], grid.units.available_from[grid.units.forms])
    feeding["tail"], feeding["corridor"], feeding["head"] = -1, -1, grid.sources
    feeding["ready"] = np.maximum(ready, nodes.available_from)[grid.sources]
    feeding["permanent"], feeding["gain"], feeding["rating"] = nodes.must_run[grid.sources], 1.0, np.inf
    return arcs


def firm_power(grid: Grid) -> Array:
    """Return the active power that each unit can keep up from its start to the end of the horizon."""
    units = grid.units
    running = np.maximum(grid.n_periods + 1 - units.available_from - units.cranking_periods, 0)
    power = np.minimum(units.p_max[1:].mean(axis=0), units.s_max)
    return np.where(running > 0, np.minimum(power, units.energy_out / np.maximum(running, 1)), 0.0)


def _sources(grid: Grid) -> Array:
    units, firm = grid.units, firm_power(grid)
    sources = np.zeros(len(grid.sources), SOURCE)

    def highest(limits: Array) -> float:
        """Return the most that some of these units give together, where at least one must run."""
        return float(limits[limits > 0].sum() if (limits > 0).any() else limits.max())

    for number, node in enumerate(grid.sources):
        own = units.forms & (units.node == node)
        if (in_time := own & (units.available_from <= grid.n_periods)).any():
            own = in_time
        source = sources[number]
        source["node"], source["arc"] = node, 2 * len(grid.links) + number
        source["setpoint"] = grid.nodes.setpoint[node]
        source["p_min"], source["p_max"] = -highest(-units.p_min[own]), highest(firm[own])
        source["q_min"], source["q_max"] = -highest(-units.q_min[own]), highest(units.q_max[own])
        source["s_max"], source["step"] = units.s_max[own].sum(), units.max_step[own].sum()
    return sources
