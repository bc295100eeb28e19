"""A grid as the compiled search sees it: arrays of records, with rules over time boiled down to one figure."""

from typing import Any, NamedTuple

import numpy as np

from ..grid import NEVER, Array, Grid, total_at

_INT, _REAL, _POWER, _FLAG = np.int64, np.float64, np.complex128, np.bool_


def _record(**fields: type) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# Arcs 2e and 2e + 1 are the two directions of link e. After them comes an arc from nowhere (-1) into each source.
ARC = _record(
    tail=_INT, head=_INT, corridor=_INT, cost=_INT, ready=_INT, tied=_FLAG, permanent=_FLAG,
    z=_POWER, gain=_REAL, rating=_REAL, tail_shunt=_POWER, head_shunt=_POWER,
)  # fmt: skip
NODE = _record(
    first_arc=_INT, end_arc=_INT, first_load=_INT, end_load=_INT, source=_INT, v_min=_REAL, v_max=_REAL,
    base=_POWER, optional=_POWER, base_value=_REAL, base_pickup=_REAL, generation=_REAL,
)  # fmt: skip
LOAD = _record(power=_POWER, weight=_REAL, surge=_REAL, discrete=_FLAG)
SOURCE = _record(
    node=_INT, arc=_INT, setpoint=_REAL, p_min=_REAL, p_max=_REAL, q_min=_REAL, q_max=_REAL, s_max=_REAL, step=_REAL
)

# Per node: what the search changes (`arc`, `bias`, which at 0 bars the node, and at a source `discount`), and what
# follows from that.
STATE = _record(
    arc=_INT, bias=_REAL, discount=_REAL, owner=_INT, key=_REAL, prepaid=_INT, start=_INT, value=_REAL,
)  # fmt: skip
# Working space, per node of the island in hand and per load on it.
SLOT = _record(
    node=_INT, parent=_INT, arc=_INT, place=_INT, power=_POWER, flow=_POWER, voltage=_REAL, gain=_REAL, marked=_FLAG,
    worth=_REAL, cost=_REAL, ratio=_REAL, block=_INT, last=_INT, next=_INT,
)  # fmt: skip
ITEM = _record(slot=_INT, load=_INT, start=_INT, share=_REAL)

TOKEN_WORTH = 1e-6  # as a share of the mean weight: makes a load without value worth a spare line


class Problem(NamedTuple):
    arcs: Array
    out_arcs: Array  # sorted by tail
    nodes: Array
    loads: Array  # the optional part of each, sorted by node
    sources: Array
    keep_loads_on: bool
    has_burdens: bool  # whether energising a node can break a limit even if its optional load stays off
    mean_weight: float


def pack(grid: Grid) -> Problem:
    arcs = _arcs(grid)
    out_arcs = np.argsort(arcs["tail"][: 2 * len(grid.links)], kind="stable")
    size, loads, units = len(grid.nodes), grid.loads, grid.units
    least = np.maximum(loads.min_share, loads.share_held)
    demand = loads.demand[1:].mean(axis=0)
    peak = loads.demand[1 + np.abs(loads.demand[1:]).argmax(axis=0), np.arange(len(loads))]
    surge = np.where(loads.is_cold & (loads.share_held == 0), loads.cold_factor, 1.0)
    optional = np.where(demand.real < 0, 0, demand * (1 - least))
    chosen = np.flatnonzero(optional != 0)
    chosen = chosen[np.argsort(loads.node[chosen], kind="stable")]
    load_records = np.zeros(len(chosen), LOAD)
    load_records["power"], load_records["weight"] = optional[chosen], loads.weight[chosen]
    load_records["discrete"], load_records["surge"] = loads.discrete[chosen], loads.cold_factor[chosen]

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
    nodes["generation"] = total_at(units.node, np.where(units.forms, 0, np.maximum(_firm_power(grid), 0)), size)

    setpoints = grid.nodes.setpoint[grid.sources]
    has_burdens = (
        (nodes["base"] != 0).any()
        or (arcs["head_shunt"] != 0).any()
        or (arcs["gain"] != 1).any()
        or not units.can_idle.all()
        or setpoints.min() < grid.nodes.v_min.max()
        or setpoints.max() > grid.nodes.v_max.min()
    )
    weights = loads.weight[loads.weight > 0]
    mean_weight = float(weights.mean()) if len(weights) else 1.0
    return Problem(
        arcs, out_arcs, nodes, load_records, _sources(grid), grid.keep_loads_on, bool(has_burdens), mean_weight
    )


def _arcs(grid: Grid) -> Array:
    links, nodes = grid.links, grid.nodes
    arcs = np.zeros(2 * len(links) + len(grid.sources), ARC)
    forward, backward, feeding = arcs[: 2 * len(links) : 2], arcs[1 : 2 * len(links) : 2], arcs[2 * len(links) :]
    columns: tuple[Any, ...] = (
        ("tail", links.from_node, links.to_node),
        ("head", links.to_node, links.from_node),
        ("corridor", links.lead, links.lead),
        ("cost", links.cost + nodes.cost[links.to_node], links.cost + nodes.cost[links.from_node]),
        ("ready", links.available_from, links.available_from),
        ("tied", links.tied_from, links.tied_to),
        ("permanent", *[links.tied_from & links.tied_to] * 2),
        ("z", links.z, links.z * links.ratio),
        ("gain", 1 / links.ratio, links.ratio),
        ("rating", links.rating, links.rating),
        ("tail_shunt", links.shunt_from, links.shunt_to),
        ("head_shunt", links.shunt_to, links.shunt_from),
    )
    for name, of_forward, of_backward in columns:
        forward[name], backward[name] = of_forward, of_backward
    ready = np.full(len(nodes), NEVER)
    np.minimum.at(ready, grid.units.node[grid.units.forms], grid.units.available_from[grid.units.forms])
    feeding["tail"], feeding["corridor"], feeding["head"] = -1, -1, grid.sources
    feeding["ready"] = np.maximum(ready, nodes.available_from)[grid.sources]
    feeding["permanent"], feeding["gain"], feeding["rating"] = nodes.must_run[grid.sources], 1.0, np.inf
    return arcs


def _firm_power(grid: Grid) -> Array:
    """What each unit can give for as long as it can run."""
    units = grid.units
    running = np.maximum(grid.n_periods + 1 - units.available_from - units.cranking_periods, 0)
    power = np.minimum(units.p_max[1:].mean(axis=0), units.s_max)
    return np.where(running > 0, np.minimum(power, units.energy_out / np.maximum(running, 1)), 0.0)


def _sources(grid: Grid) -> Array:
    units, firm = grid.units, _firm_power(grid)
    sources = np.zeros(len(grid.sources), SOURCE)

    def highest(limits: Array) -> float:
        return float(limits[limits > 0].sum() if (limits > 0).any() else limits.max())

    for number, node in enumerate(grid.sources):
        pool = units.forms & (units.node == node)
        if (in_time := pool & (units.available_from <= grid.n_periods)).any():
            pool = in_time
        sources[number] = (
            node, 2 * len(grid.links) + number, grid.nodes.setpoint[node],
            -highest(-units.p_min[pool]), highest(firm[pool]), -highest(-units.q_min[pool]), highest(units.q_max[pool]),
            units.s_max[pool].sum(), units.max_step[pool].sum(),
        )  # fmt: skip
    return sources
