"""The constraints that both switching models share: budget, ties and power flow."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..grid import Grid
from .algebra import Expression, add_tangent, is_zero, require, variable, within_circle
from .rules import Operation, Terms

FlowRange = Callable[[int, int, int], tuple[Expression, Expression]]


@dataclass
class Topology:
    """The switching variables, keyed by (node, period) or (link, period). Absent means 0."""

    model: Any
    grid: Grid
    live: Terms = field(default_factory=dict)  # y
    feeding: Terms = field(default_factory=dict)
    link_on: Terms = field(default_factory=dict)  # z
    arc_on: Terms = field(default_factory=dict)  # directed model only: by (2 lead + backward, period)
    flow_range: FlowRange | None = None  # for (link, period, 0 for P or 1 for Q): tighter than the rating

    def corridor_on(self, link: int, period: int, from_level: bool = False) -> Expression:
        """Whether the corridor is on, or with `from_level` whether this link or a later one of it is."""
        corridor = self.grid.links.corridor(link)
        return sum(
            self.link_on.get((level, period), 0) for level in range(link if from_level else corridor[0], corridor.stop)
        )


def repair_budget(topology: Topology, cumulative: bool) -> None:
    """(9): at most K_t new branches in period t. Where chains are merged, at most the sum of K up to t in all."""
    grid, spent = topology.grid, defaultdict(list)
    for costs, terms in ((grid.links.cost.tolist(), topology.link_on), (grid.nodes.cost.tolist(), topology.live)):
        for (row, period), on in terms.items():
            if costs[row]:
                spent[period].append(costs[row] * on)
    for period in grid.periods:
        before = 0 if cumulative else pyo.quicksum(spent[period - 1])
        limit = int(grid.budget[: period + 1].sum() if cumulative else grid.budget[period])
        budget = variable(topology.model, "budget", (period,), limit, limit)
        require(topology.model, "repair_budget", pyo.quicksum(spent[period]) - before <= budget)


def unswitched_links(topology: Topology) -> None:
    """z >= y at an end where no switch can hold the link off."""
    links = topology.grid.links
    for tied, end in ((links.tied_from, links.from_node), (links.tied_to, links.to_node)):
        for link in np.unique(links.lead[tied]).tolist():
            for period in topology.grid.periods:
                live = topology.live.get((int(end[link]), period), 0)
                require(topology.model, "unswitched_links", topology.corridor_on(link, period) >= live)


def commodity_flow(
    topology: Topology, name: str, taken: Terms, flow_range: Callable[[int, int], tuple[Expression, Expression]]
) -> Terms:
    """Flows on the links such that each (node, period) receives the sum of its `taken` terms."""
    model, links = topology.model, topology.grid.links
    tail, head = links.from_node.tolist(), links.to_node.tolist()
    flows, balance = {}, defaultdict(list, {key: list(terms) for key, terms in taken.items()})
    for link, period in topology.link_on:
        flow = flows[link, period] = variable(model, name, (link, period))
        low, high = flow_range(link, period)
        for bound, is_high in ((low, False), (high, True)):
            if is_zero(bound):
                (flow.setub if is_high else flow.setlb)(0)
            else:
                require(model, f"{name}_limits", flow <= bound if is_high else flow >= bound)
        balance[tail[link], period].append(flow)
        balance[head[link], period].append(-flow)
    for terms in balance.values():
        require(model, f"{name}_balance", pyo.quicksum(terms) == 0)
    return flows


def power_balance(topology: Topology, operation: Operation, axis: int) -> Terms:
    """(2), for P (axis 0) or Q (axis 1), with shunts at their power at 1 pu. Flow needs its link to be on."""
    grid, links = topology.grid, topology.grid.links

    def part(power: Any) -> Any:
        return (power.imag if axis else power.real).tolist()

    taken = defaultdict(list)
    demand, own = part(grid.loads.demand), part(grid.nodes.fixed + grid.nodes.shunt)
    load_node, unit_node = grid.loads.node.tolist(), grid.units.node.tolist()
    for (load, period), drawn in operation.drawn.items():
        taken[load_node[load], period].append(demand[period][load] * drawn)
    for (unit, period), output in (operation.q if axis else operation.p).items():
        taken[unit_node[unit], period].append(-output)
    for (node, period), live in topology.live.items():
        if own[node]:
            taken[node, period].append(own[node] * live)
    for end, shunt in (
        (links.from_node.tolist(), part(links.shunt_from)),
        (links.to_node.tolist(), part(links.shunt_to)),
    ):
        for (link, period), on in topology.link_on.items():
            if shunt[link]:
                taken[end[link], period].append(shunt[link] * on)
    most = np.minimum(links.rating, grid.unlimited).tolist()

    def flow_range(link: int, period: int) -> tuple[Expression, Expression]:
        if topology.flow_range and links.levels[link] == 1:
            return topology.flow_range(link, period, axis)
        return -most[link] * topology.link_on[link, period], most[link] * topology.link_on[link, period]

    return commodity_flow(topology, "G" if axis else "H", taken, flow_range)


def flow_limits(topology: Topology, active: Terms, reactive: Terms) -> None:
    """(4): H^2 + G^2 <= S^2 z. Without cones, it starts as tangents at the loads' mean power factor."""
    grid, rating = topology.grid, topology.grid.links.rating
    limited = rating < grid.unlimited
    for (link, period), on in topology.link_on.items():
        if limited[link]:
            within_circle(
                topology.model, ("link", link), active[link, period], reactive[link, period], float(rating[link]), on
            )
    if typical := complex(grid.loads.demand.sum()):
        for group in list(topology.model.circles):
            add_tangent(topology.model, group, typical)
            add_tangent(topology.model, group, -typical)


def voltages(topology: Topology, active: Terms, reactive: Terms, zero_when_dead: bool) -> None:
    """(4): U_i / ratio - U_j = r H + x G on a link that is on. (5): limits. (6): the setpoint at a running source."""
    model, nodes, links = topology.model, topology.grid.nodes, topology.grid.links
    lowest, highest = (nodes.v_min * (not zero_when_dead)).tolist(), nodes.v_max.tolist()
    voltage = {}
    for node in range(len(nodes)):
        for period in topology.grid.periods:
            level = voltage[node, period] = variable(model, "U", (node, period), lowest[node], highest[node])
            if zero_when_dead:
                live = topology.live.get((node, period), 0)
                require(model, "voltage_limits", level >= float(nodes.v_min[node]) * live)
                require(model, "voltage_limits", level <= highest[node] * live)
    for (node, period), feeding in topology.feeding.items():
        offset = voltage[node, period] - float(nodes.setpoint[node])
        require(model, "setpoints", offset <= highest[node] * (1 - feeding))
        require(model, "setpoints", offset >= -highest[node] * (1 - feeding))
    for (link, period), on in topology.link_on.items():
        i, j, z, gain = (
            int(links.from_node[link]),
            int(links.to_node[link]),
            complex(links.z[link]),
            1 / float(links.ratio[link]),
        )
        error = (
            gain * voltage[i, period]
            - voltage[j, period]
            - z.real * active[link, period]
            - z.imag * reactive[link, period]
        )
        require(model, "voltage_drops", error <= (gain * highest[i] - lowest[j]) * (1 - on))
        require(model, "voltage_drops", error >= (gain * lowest[i] - highest[j]) * (1 - on))


def step_limits(topology: Topology, operation: Operation) -> None:
    """The load that is picked up flows from the sources, each of which gives at most its step."""
    if not operation.step_limit:
        return
    grid, taken = topology.grid, defaultdict(list)
    for (load, period), picked_up in operation.picked_up.items():
        taken[int(grid.loads.node[load]), period].append(picked_up)
    for key, feeding in topology.feeding.items():
        step = variable(topology.model, "step", key, 0, None)
        require(topology.model, "step_limits", step <= operation.step_limit.get(key, grid.unlimited * feeding))
        taken[key].append(-step)
    commodity_flow(topology, "pickup", taken, _up_to(topology, grid.unlimited))


def connectivity(topology: Topology) -> None:
    """(14)-(17): every live node takes one unit of a fictitious flow, which only running sources give."""
    size = len(topology.grid.nodes)
    taken = {key: [live] for key, live in topology.live.items()}
    for key, feeding in topology.feeding.items():
        given = variable(topology.model, "W", key, 0, None)
        require(topology.model, "connectivity", given <= size * feeding)
        taken[key].append(-given)
    commodity_flow(topology, "F", taken, _up_to(topology, size))


def _up_to(topology: Topology, most: float) -> Callable[[int, int], tuple[Expression, Expression]]:
    return lambda link, period: (-most * topology.link_on[link, period], most * topology.link_on[link, period])
