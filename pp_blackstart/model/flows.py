"""The flows over switchable links: LinDistFlow, the load step, and the paper's single-commodity fictitious flow."""

from collections import defaultdict
from collections.abc import Callable
from operator import attrgetter

import pyomo.environ as pyo

from .algebra import Expression, Key, Terms, is_zero
from .formulation import NetworkFormulation

_Taken = dict[Key, list[Expression]]  # by (node, period): all that it takes out of the network


# Variables


def active_flow_variables(m: NetworkFormulation) -> None:
    m.H = _flow_variables(m, "H")


def reactive_flow_variables(m: NetworkFormulation) -> None:
    m.G = _flow_variables(m, "G")


def voltage_variables(m: NetworkFormulation) -> None:
    """0 <= U <= U_max"""
    for row, node in enumerate(m.nodes):
        for t in m.periods:
            m.U[row, t] = m.variable("U", (row, t), 0.0, node.v_max)


def _flow_variables(m: NetworkFormulation, name: str) -> Terms:
    return Terms({key: m.variable(name, key) for key in m.z})


# Power


def active_power_balance(m: NetworkFormulation) -> None:
    """(2): at each node, P_units - P_loads - P_shunts = H out - H in."""
    _conserve(m, "H_balance", m.H, _with_ties(m, "H_tie", _power_taken(m, attrgetter("real"), m.P_net)))


def reactive_power_balance(m: NetworkFormulation) -> None:
    """(2) for Q and G. (3): a load draws the same share of its Q as of its P, and so keeps its power factor."""
    _conserve(m, "G_balance", m.G, _with_ties(m, "G_tie", _power_taken(m, attrgetter("imag"), m.Q)))


def voltage_drop(m: NetworkFormulation) -> None:
    """(4): U_i / ratio - U_j = r H + x G on a link that is on. A big M from the voltages' bounds frees the others."""
    for (row, t), z in m.z.items():
        link = m.links[row]
        U_i, U_j, H, G = m.U[link.from_node, t], m.U[link.to_node, t], m.H[row, t], m.G[row, t]
        gain = 1 / link.ratio
        mismatch = gain * U_i - U_j - link.r * H - link.x * G
        m.require("voltage_drops", mismatch <= (gain * U_i.ub - U_j.lb) * (1 - z))
        m.require("voltage_drops", mismatch >= (gain * U_i.lb - U_j.ub) * (1 - z))


def closed_loops(m: NetworkFormulation) -> None:
    """On a loop that no switch can open: angle_i / ratio - angle_j = x H - r G, and both sides of its cut agree."""
    if m.grid.phases:  # the three-phase model does not cut the loops
        return
    for (row, t), H in m.H.items():
        link = m.links[row]
        if link.on_loop and len(link.parallel) == 1:  # with a choice of links, leaving it out is a relaxation
            angle_i, angle_j = (m.variable("angle", (node, t)) for node in (link.from_node, link.to_node))
            m.require("closed_loops", angle_i / link.ratio - angle_j == link.x * H - link.r * m.G[row, t])
    for row, twin, t in _ties(m):
        m.require("closed_loops", m.U[row, t] == m.U[twin, t])
        lead = m.nodes[row].twin_lead * m.y[row, t]
        m.require("closed_loops", m.variable("angle", (row, t)) + lead == m.variable("angle", (twin, t)))


def _ties(m: NetworkFormulation) -> list[tuple[int, int, int]]:
    return [(row, node.twin, t) for row, node in enumerate(m.nodes) if node.twin >= 0 for t in m.periods]


def _with_ties(m: NetworkFormulation, name: str, taken: _Taken) -> _Taken:
    """Add a free flow across the cut of each loop, from its cut end to the node that this really is."""
    for row, twin, t in _ties(m):
        passed_on = m.variable(name, (row, t))
        taken[row, t].append(passed_on)
        taken[twin, t].append(-passed_on)
    return taken


def flow_limits(m: NetworkFormulation) -> None:
    """(4): H^2 + G^2 <= S^2 z"""
    for (row, t), z in m.z.items():
        if (S := m.links[row].rating) < m.grid.unlimited:
            m.within_circle(("link", row), m.H[row, t], m.G[row, t], S, z)


def flows_need_links(m: NetworkFormulation) -> None:
    """(4), in the part that is linear: -S z <= H <= S z, and so for G."""
    for family, flows in (("H_limits", m.H), ("G_limits", m.G)):
        for key, flow in flows.items():
            keep_between(m, family, flow, *rated_range(m, key))


def voltage_limits(m: NetworkFormulation) -> None:
    """(5): U_min y <= U <= U_max y"""
    for (row, t), U in m.U.items():
        node, y = m.nodes[row], m.y[row, t]
        m.require("voltage_limits", node.v_min * y <= U)
        m.require("voltage_limits", node.v_max * y >= U)


def voltage_setpoints(m: NetworkFormulation) -> None:
    """(6): U = U_0 at a node that feeds an island."""
    for (row, t), feeding in m.feeding.items():
        node, U = m.nodes[row], m.U[row, t]
        m.require("setpoints", U - node.setpoint <= node.v_max * (1 - feeding))
        m.require("setpoints", U - node.setpoint >= -node.v_max * (1 - feeding))


def first_tangents(m: NetworkFormulation) -> None:
    """Without cones, each circle of (4) and (7) starts as two tangents at the loads' mean power factor."""
    if typical := complex(m.grid.loads.demand.sum()):
        m.add_tangents(typical, -typical)


def _power_taken(m: NetworkFormulation, part: Callable[[complex], float], output: Terms) -> _Taken:
    """List the active or reactive `part` of all that each node draws. Shunts draw what they would at 1 pu."""
    taken = defaultdict(list)
    for (row, t), drawn in m.drawn.items():
        taken[m.loads[row].node, t].append(part(m.loads[row].demand[t]) * drawn)
    for (row, t), given in output.items():
        taken[m.units[row].node, t].append(-given)
    for (row, t), y in m.y.items():
        if own := part(m.nodes[row].own_power):
            taken[row, t].append(own * y)
    for (row, t), z in m.z.items():
        if shunt := part(m.links[row].shunt_from):
            taken[m.links[row].from_node, t].append(shunt * z)
    for (row, t), z in m.z.items():
        if shunt := part(m.links[row].shunt_to):
            taken[m.links[row].to_node, t].append(shunt * z)
    return taken


# Flows that only tell which island a node is in


def connectivity(m: NetworkFormulation) -> None:
    """(14)-(17): each live node takes one unit of a fictitious flow F, which only sources give."""
    M = len(m.nodes)
    taken = {key: [y] for key, y in m.y.items()}  # (14)
    for key, feeding in m.feeding.items():
        W = m.variable("W", key, 0, None)  # (16)
        m.require("connectivity", M * feeding >= W)
        taken[key].append(-W)  # (15)
    _carry(m, "F", taken, M)  # (17)


def steps_within_islands(m: NetworkFormulation) -> None:
    """The load that is picked up flows from the sources, each of which gives at most its allowed step."""
    if not m.allowed_step:
        return
    M, taken = m.grid.unlimited, defaultdict(list)
    for (row, t), picked_up in m.picked_up.items():
        taken[m.loads[row].node, t].append(picked_up)
    for key, may_start in m.may_start.items():
        step = m.variable("step", key, 0, None)
        m.require("step_limits", step <= m.allowed_step.get(key, M * may_start))
        taken[key].append(-step)
    _carry(m, "pickup", taken, M)


def _carry(m: NetworkFormulation, name: str, taken: _Taken, M: float) -> None:
    """Add a flow that brings each node what it takes, with -M z <= flow <= M z."""
    flows = _flow_variables(m, name)
    for key, flow in flows.items():
        keep_between(m, f"{name}_limits", flow, -M * m.z[key], M * m.z[key])
    _conserve(m, f"{name}_balance", flows, taken)


# What all flows share


def rated_range(m: NetworkFormulation, key: Key) -> tuple[Expression, Expression]:
    """Return -S z and S z, the range of a link's flow."""
    S = min(m.links[key[0]].rating, m.grid.unlimited)
    return -S * m.z[key], S * m.z[key]


def keep_between(m: NetworkFormulation, family: str, flow: Expression, low: Expression, high: Expression) -> None:
    """low <= flow <= high. A side that is 0 needs no row."""
    if is_zero(low):
        flow.setlb(0)
    else:
        m.require(family, flow >= low)
    if is_zero(high):
        flow.setub(0)
    else:
        m.require(family, flow <= high)


def _conserve(m: NetworkFormulation, family: str, flows: Terms, taken: _Taken) -> None:
    """At each node: taken + flow out - flow in = 0."""
    balance = defaultdict(list, taken)
    for (row, t), flow in flows.items():
        balance[m.links[row].from_node, t].append(flow)
        balance[m.links[row].to_node, t].append(-flow)
    for terms in balance.values():
        m.require(family, pyo.quicksum(terms) == 0)
