"""The switching variables and the logic and topology constraints as the paper has them."""

import pyomo.environ as pyo

from .algebra import binary, require
from .network import Topology, connectivity


def add_topology(topology: Topology) -> None:
    initial_state(topology)
    lines_need_buses(topology)
    lines_stay_on(topology)
    connectivity(topology)
    radiality(topology)


def initial_state(topology: Topology) -> None:
    """(12), (13): only the units' buses are live at the start. Nothing is used before it is available."""
    model, grid = topology.model, topology.grid
    source_variables(topology)
    for period in grid.periods:
        for node in range(len(grid.nodes)):
            if grid.nodes.must_run[node]:
                topology.live[node, period] = 1
            elif period >= grid.nodes.available_from[node]:
                topology.live[node, period] = binary(model, "y", (node, period))
        for link in range(len(grid.links)):
            if period >= grid.links.available_from[link]:
                topology.link_on[link, period] = binary(model, "z", (link, period))
    for key, feeding in topology.feeding.items():
        require(model, "initial_state", feeding <= topology.live[key])


def source_variables(topology: Topology) -> None:
    """A source that can run by itself always does. Any other may start in some period, and then stays on."""
    model, nodes = topology.model, topology.grid.nodes
    for node in topology.grid.sources.tolist():
        for period in topology.grid.periods[nodes.available_from[node] - 1 :]:
            feeding = topology.feeding[node, period] = (
                1 if nodes.must_run[node] else binary(model, "feeding", (node, period))
            )
            require(model, "sources_stay_on", feeding >= topology.feeding.get((node, period - 1), 0))


def lines_need_buses(topology: Topology) -> None:
    """(10): y_i >= z and y_j >= z"""
    links = topology.grid.links
    for link, period in topology.link_on:
        if links.lead[link] == link:
            for end in (int(links.from_node[link]), int(links.to_node[link])):
                live = topology.live.get((end, period), 0)
                require(topology.model, "lines_need_buses", live >= topology.corridor_on(link, period))


def lines_stay_on(topology: Topology, later_levels_only: bool = False) -> None:
    """(11): z(t) >= z(t - 1). In a corridor, a link may give way to one with more branches."""
    for link, period in topology.link_on:
        if not later_levels_only or topology.grid.links.lead[link] != link:
            now, before = (topology.corridor_on(link, t, from_level=True) for t in (period, period - 1))
            require(topology.model, "lines_stay_on", now >= before)


def radiality(topology: Topology) -> None:
    """(18): the number of links is the number of live nodes less the number of islands."""
    for period in topology.grid.periods:
        links, nodes, islands = (
            pyo.quicksum(term for (_, t), term in terms.items() if t == period)
            for terms in (topology.link_on, topology.live, topology.feeding)
        )
        require(topology.model, "radiality", links == nodes - islands)
