"""The model for counted operations: the paper's, with switches that start as they are saved and may also open."""

from collections import Counter, defaultdict
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..core.graphs import components, loops
from ..core.grid import MAY_MESH, Grid
from . import flows, island_rules, phases, rules, topology
from .algebra import Terms, is_known
from .formulation import NetworkFormulation


class OperationsFormulation(NetworkFormulation):
    def __init__(self, grid: Grid, takes_cones: bool, has_user_constraints: bool) -> None:
        assert grid.switchgear is not None
        super().__init__(grid, takes_cones, has_user_constraints)
        self.gear = grid.switchgear
        self.closed = Terms()  # by link, from period 0 on
        self.opening, self.closing = Terms(), Terms()


def build(m: OperationsFormulation) -> None:
    topology.source_variables(m)  # feeding
    switch_variables(m)  # closed, y, z
    rules.load_variables(m)  # share
    rules.unit_variables(m)  # P, Q
    flows.active_flow_variables(m)  # H
    flows.reactive_flow_variables(m)  # G
    flows.voltage_variables(m)  # U

    rules.restored_value(m)  # (1)
    if m.grid.phases:
        phases.power_flow(m)
    else:
        flows.active_power_balance(m)  # (2)
        flows.reactive_power_balance(m)  # (2), (3)
        flows.voltage_drop(m)  # (4)
        flows.flow_limits(m)  # (4)
        flows.flows_need_links(m)  # (4)
        flows.voltage_limits(m)  # (5)
        flows.voltage_setpoints(m)  # (6)
    rules.unit_limits(m)  # (7)
    rules.load_limits(m)  # (8)
    operations_budget(m)  # in place of (9) and (11)
    closed_links_conduct(m)  # (10)
    topology.sources_stay_on(m)  # (12)
    rules.unit_starts(m)  # (12)
    topology.initial_state(m)  # (12)
    flows.connectivity(m)  # (14)-(17)
    radial_but_for_meshes(m)  # (18)

    rules.load_rules(m)
    rules.unit_rules(m)
    flows.steps_within_islands(m)
    island_rules.inrush(m)
    island_rules.joining(m)
    flows.first_tangents(m)


def switch_variables(m: OperationsFormulation) -> None:
    """Create closed, y and z. A section has one y, which is 1 if it has load or generation that must stay on."""
    grid, links = m.grid, m.grid.links
    section = components(len(m.nodes), links.from_node[links.tied_from], links.to_node[links.tied_from]).tolist()
    stays_live = {section[node] for node in np.flatnonzero(grid.must_stay_live | grid.nodes.must_run).tolist()}
    for t in m.periods:
        of_section: dict[int, Any] = dict.fromkeys(stays_live, 1)
        for row, node in enumerate(m.nodes):
            if t >= node.available_from:
                if section[row] not in of_section:
                    of_section[section[row]] = m.binary("y", (section[row], t))
                m.y[row, t] = of_section[section[row]]
    for row, link in enumerate(m.links):
        m.closed[row, 0] = int(m.gear.closed[row])
        for t in m.periods:
            m.closed[row, t] = m.binary("closed", (row, t)) if np.isfinite(m.gear.effort[row]) else m.closed[row, 0]
            if t >= link.available_from and not is_known(m.closed[row, t]):
                m.z[row, t] = m.variable("z", (row, t), 0, 1)
            elif t >= link.available_from and m.closed[row, t]:
                m.z[row, t] = m.y[link.from_node, t]


def operations_budget(m: OperationsFormulation) -> None:
    """closing - opening = closed(t) - closed(t - 1), and the sum of their costs <= K_t."""
    spent: dict[int, list[Any]] = defaultdict(list)
    for (row, t), closed in m.closed.items():
        if t and not is_known(closed):
            m.closing[row, t], m.opening[row, t] = (m.variable(name, (row, t), 0, 1) for name in ("closing", "opening"))
            m.require("operations", m.closing[row, t] - m.opening[row, t] == closed - m.closed[row, t - 1])
            spent[t] += [m.gear.closing_cost[row] * m.closing[row, t], m.gear.opening_cost[row] * m.opening[row, t]]
    for t, terms in spent.items():
        m.require("operations_budget", pyo.quicksum(terms) <= int(m.grid.budget[t]))


def closed_links_conduct(m: OperationsFormulation) -> None:
    """z = closed * y at either end, linearised. A damaged element has no y or z, so what is closed onto it is dark."""
    for (row, t), closed in m.closed.items():
        if t and not is_known(closed):
            z = m.z[row, t]
            m.require("conduction", z <= closed)
            for y in (m.y[m.links[row].from_node, t], m.y[m.links[row].to_node, t]):
                m.require("conduction", z <= y)
                m.require("conduction", z >= closed + y - 1)


def radial_but_for_meshes(m: OperationsFormulation) -> None:
    """(18), which allows one more link for each loop that may run meshed and is closed."""
    for t in m.periods:
        links_on, live_nodes, islands = (
            pyo.quicksum(term for (_, period), term in terms.items() if period == t) for terms in (m.z, m.y, m.feeding)
        )
        meshes = []
        for number, needed in enumerate(_links_of_meshes(m.grid)):
            meshes.append(m.variable("mesh", (number, t), 0, 1))
            for link in needed:
                m.require("meshes", meshes[-1] <= m.z[link, t])
        m.require("radiality", links_on == live_nodes - islands + sum(meshes))


def _links_of_meshes(grid: Grid) -> list[list[int]]:
    """List the links that must be on for each loop that may run meshed: all, or one if loops share links."""
    assert grid.switchgear is not None
    links, above = grid.links, len(grid.nodes)
    sources = np.flatnonzero(grid.nodes.must_run)  # a path between two of these is a loop through the grid above
    tail, head = np.append(links.from_node, sources), np.append(links.to_node, np.full(len(sources), above))
    edges = np.append(len(links) + np.arange(len(sources)), np.flatnonzero(grid.switchgear.wiring.rank <= MAY_MESH))
    found = loops(above + 1, tail, head, edges)
    n_loops_through = Counter(chain.from_iterable(found))
    alone_or_closing = (loop if all(n_loops_through[edge] == 1 for edge in loop) else loop[:1] for loop in found)
    return [[edge for edge in needed if edge < len(links)] for needed in alone_or_closing]
