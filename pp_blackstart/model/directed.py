"""The directed (arborescence) formulation, on which `gap=` proves its bounds. It allows the same plans as the paper's.

It has a binary x for each *arc*, a corridor in one direction. Then (10) and (14)-(18) only say that each node has one
feeder, and a flow can be bounded by what lies on either side of it, so the LP relaxation is much tighter.

The lists go from the switching over the loads and units to the power flow, which is also the order in which the solver
gets them. Moving a line can change which of several equal plans comes out.
"""

from . import flows, island_rules, phases, rules, topology
from .algebra import Expression, Terms
from .arcs import FlowBounds, backward, forward, reverse
from .formulation import NetworkFormulation


def build(m: NetworkFormulation) -> None:
    if m.grid.phases:
        build_for_phase_powers(m, with_voltages=True)
        return
    build_for_active_power(m)

    flows.reactive_flow_variables(m)  # G
    flows.voltage_variables(m)  # U

    flows_follow_arcs(m, "G_limits", m.G, m.arcs.reactive)  # (4)
    flows.reactive_power_balance(m)  # (2), (3)
    flows.flow_limits(m)  # (4)
    flows.first_tangents(m)
    voltage_bounds(m)  # (5)
    flows.voltage_setpoints(m)  # (6)
    flows.voltage_drop(m)  # (4)
    flows.closed_loops(m)


def build_for_phase_powers(m: NetworkFormulation, with_voltages: bool = False) -> None:
    """Build the three-phase model, a relaxation if it has no voltages. The total flows only tighten its LP."""
    assert m.grid.phases is not None
    (build_for_active_power if m.grid.phases.has_true_ratings else _build_without_power_flow)(m)
    phases.power_flow(m, with_voltages)  # (2)-(6)
    flows.first_tangents(m)


def build_for_active_power(m: NetworkFormulation) -> None:
    """Build the model without reactive power and voltages. It is a relaxation, so its bounds hold for the whole."""
    _build_without_power_flow(m)
    flows_follow_arcs(m, "H_limits", m.H, m.arcs.active)  # (4)
    flows.active_power_balance(m)  # (2)


def _build_without_power_flow(m: NetworkFormulation) -> None:
    topology.source_variables(m)  # feeding
    arc_variables(m)  # x, y, z
    rules.load_variables(m)  # share
    rules.unit_variables(m)  # P, Q
    flows.active_flow_variables(m)  # H

    rules.restored_value(m)  # (1)

    topology.sources_stay_on(m)  # (12)
    arcs_stay_on(m)  # (11)
    one_link_per_corridor(m)
    one_feeder(m)  # (18)
    fed_from_elsewhere(m)  # (10)
    parallel_lines_stay_on(m)  # (11)
    no_ring_feeds_itself(m)  # (14)-(17)
    topology.switching_budget(m)  # (9)
    topology.tied_links(m)

    rules.load_limits(m)  # (8)
    rules.load_rules(m)
    rules.unit_starts(m)  # (12)
    rules.unit_limits(m)  # (7)
    rules.unit_rules(m)
    flows.steps_within_islands(m)
    island_rules.inrush(m)


def arc_variables(m: NetworkFormulation) -> None:
    """Create x. Then y = feeding + the x into a node, and z = the x of both directions, so neither is a variable."""
    m.y.update(m.feeding)
    for arc in m.arcs.usable:
        corridor = arc // 2
        for t in m.periods[m.links[corridor].available_from - 1 :]:
            m.x[arc, t] = m.binary("x", (arc, t))
            m.z[corridor, t] += m.x[arc, t]
            m.y[m.arcs.head[arc], t] += m.x[arc, t]
    # Only where branches are in parallel is there a choice among links.
    for corridor, t in list(m.z):
        parallel = m.links[corridor].parallel
        for row in parallel:
            if len(parallel) > 1 and t >= m.links[row].available_from:
                m.z[row, t] = m.binary("z", (row, t))


def arcs_stay_on(m: NetworkFormulation) -> None:
    """x(t) >= x(t - 1)"""
    for (arc, t), x in m.x.items():
        if (arc, t - 1) in m.x:
            m.require("arcs_stay_on", x >= m.x[arc, t - 1])


def one_link_per_corridor(m: NetworkFormulation) -> None:
    """The sum of z over a corridor = x forward + x backward."""
    for row, t in m.z:
        link = m.links[row]
        if link.is_first and len(link.parallel) > 1:
            m.require("corridors", m.corridor_on(row, t) == m.x[forward(row), t] + m.x[backward(row), t])


def one_feeder(m: NetworkFormulation) -> None:
    """y <= 1: a node is a source, or one arc feeds it, or it is dark."""
    for y in m.y.values():
        is_a_sum = hasattr(y, "is_variable_type") and not y.is_variable_type()
        if is_a_sum:
            m.require("one_feeder", y <= 1)


def fed_from_elsewhere(m: NetworkFormulation) -> None:
    """x + x of the reverse arc <= y of the tail: an arc's tail is live, and not through that same corridor."""
    for (arc, t), x in m.x.items():
        m.require("fed_tail", x + m.x[reverse(arc), t] <= m.y[m.arcs.tail[arc], t])


def parallel_lines_stay_on(m: NetworkFormulation) -> None:
    """(11) for the second and later branches of a corridor. The arcs keep the first one on."""
    for row, t in m.z:
        if not m.links[row].is_first:
            topology.stays_on(m, row, t)


def no_ring_feeds_itself(m: NetworkFormulation) -> None:
    """A ring of arcs has a feeder for each node, but no source. The fictitious flow rules that out.

    It is left out where such a ring could gain nothing: with no generation on it, and no user's constraint to meet.
    """
    if m.has_user_constraints or m.arcs.has_infeed:
        flows.connectivity(m)


def flows_follow_arcs(m: NetworkFormulation, family: str, link_flows: Terms, most: FlowBounds) -> None:
    """A link carries no more than the nodes that its arc feeds can take, and no more the other way than they give."""

    def along(arc: int, t: int) -> Expression:
        terms = (most.taken[arc], (arc, t)), (most.given[reverse(arc)], (reverse(arc), t))
        return sum(size * m.x[key] for size, key in terms if size and key in m.x)

    for (row, t), flow in link_flows.items():
        if len(m.links[row].parallel) == 1 and not m.links[row].on_loop:
            flows.keep_between(m, family, flow, -along(backward(row), t), along(forward(row), t))
        else:
            flows.keep_between(m, family, flow, *flows.rated_range(m, (row, t)))


def voltage_bounds(m: NetworkFormulation) -> None:
    """U_min <= U, at dark nodes too. Their voltage means nothing, and the big M of (4) shrinks to the allowed band."""
    for (row, _), U in m.U.items():
        U.setlb(m.nodes[row].v_min)
