"""Which nodes and links are live when: the paper's logic and topology constraints."""

from collections import defaultdict

import pyomo.environ as pyo

from .formulation import NetworkFormulation

# Variables


def source_variables(m: NetworkFormulation) -> None:
    """Create `feeding`. A source that must run always feeds, as in (12), and any other may start in some period.

    Where islands are joined, this holds for `committed` instead, and any committed source may be the slack.
    """
    for row in m.grid.sources.tolist():
        node = m.nodes[row]
        for t in m.periods[node.available_from - 1 :]:
            m.may_start[row, t] = 1 if node.must_run else m.binary("feeding", (row, t))
            if m.grid.joining:
                m.feeding[row, t] = m.binary("holds_voltage", (row, t))


def node_and_link_variables(m: NetworkFormulation) -> None:
    """Create y and z, from the period in which each node or link is available."""
    for t in m.periods:
        for row, node in enumerate(m.nodes):
            if node.must_run:
                m.y[row, t] = 1
            elif t >= node.available_from:
                m.y[row, t] = m.binary("y", (row, t))
        for row, link in enumerate(m.links):
            if t >= link.available_from:
                m.z[row, t] = m.binary("z", (row, t))


# The paper's equations


def switching_budget(m: NetworkFormulation) -> None:
    """(9): the sum of cost (z(t) - z(t - 1)) <= K_t. Where the budget carries over: cost z(t) <= K_1 + ... + K_t."""
    spent = defaultdict(list)
    for elements, variables in ((m.links, m.z), (m.nodes, m.y)):
        for (row, t), on in variables.items():
            if cost := elements[row].cost:
                spent[t].append(cost * on)
    budget, carries_over = m.grid.budget.tolist(), m.grid.budget_carries_over
    for t in m.periods:
        allowed = sum(budget[: t + 1]) if carries_over else budget[t]
        m.K[t] = m.variable("budget", (t,), allowed, allowed)
        spent_before = 0 if carries_over else pyo.quicksum(spent[t - 1])
        m.require("switching_budget", pyo.quicksum(spent[t]) - spent_before <= m.K[t])


def lines_need_buses(m: NetworkFormulation) -> None:
    """(10): y_i >= z and y_j >= z"""
    for row, t in m.z:
        link = m.links[row]
        if link.is_first:
            m.require("lines_need_buses", m.y[link.from_node, t] >= m.corridor_on(row, t))
            m.require("lines_need_buses", m.y[link.to_node, t] >= m.corridor_on(row, t))


def lines_stay_on(m: NetworkFormulation) -> None:
    """(11): z(t) >= z(t - 1). In a corridor, a link may give way to one with more branches."""
    for row, t in m.z:
        stays_on(m, row, t)


def stays_on(m: NetworkFormulation, link: int, t: int) -> None:
    m.require("lines_stay_on", m.at_least_on(link, t) >= m.at_least_on(link, t - 1))


def initial_state(m: NetworkFormulation) -> None:
    """(12): a source's node is live. (13) needs no row: period 0 has no variables, so z(0) = 0."""
    for key, may_start in m.may_start.items():
        m.require("initial_state", may_start <= m.y[key])


def sources_stay_on(m: NetworkFormulation) -> None:
    """(12), for a source that may start later: feeding(t) >= feeding(t - 1)."""
    for (row, t), may_start in m.may_start.items():
        m.require("sources_stay_on", may_start >= m.may_start[row, t - 1])


def radiality(m: NetworkFormulation) -> None:
    """(18): the sum of z = the sum of y - the number of islands."""
    for t in m.periods:
        links_on, live_nodes, islands = (
            pyo.quicksum(term for (_, period), term in terms.items() if period == t) for terms in (m.z, m.y, m.feeding)
        )
        m.require("radiality", links_on == live_nodes - islands)


# Real switches


def tied_links(m: NetworkFormulation) -> None:
    """z >= y at an end where no switch can hold the corridor off."""
    from_ends = {link.parallel[0]: link.from_node for link in m.links if link.tied_from}
    to_ends = {link.parallel[0]: link.to_node for link in m.links if link.tied_to}
    for corridor, end in (*from_ends.items(), *to_ends.items()):
        for t in m.periods:
            m.require("tied_links", m.corridor_on(corridor, t) >= m.y[end, t])
