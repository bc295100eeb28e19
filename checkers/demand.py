"""The demand that each branch carries, which tells added load from a current that only the voltage has moved."""

from collections import defaultdict
from collections.abc import Iterator

import networkx as nx
import numpy as np

from .switchboard import SOURCES, Switchboard
from .tables import BRANCH_ENDS, Element, Net, column


def demands_mva(board: Switchboard) -> dict[Element, float]:
    """The demand of each live branch in the state that was last solved, at the end where it is larger.

    It is the magnitude of the complex power that all behind the branch takes at nominal voltage, with no series losses.
    A gen counts with the Q that it gives in the power flow. Nothing lies behind a branch on a closed loop, or between
    two grid connections. Its demand is its apparent power in the power flow, so that a circulating current counts.
    """
    net, graph = board.net, board.live_graph()
    own: dict[Element, complex] = defaultdict(complex)
    for element, power in (*_taken_at_buses(board), *_taken_by_branches(net)):
        own[element] += power
    bridges = set(map(frozenset, nx.bridges(graph)))
    total, demands = own.copy(), {}
    for feeding, element in reversed(list(nx.bfs_edges(graph, SOURCES))):
        total[feeding] += total[element]
        if element[0] in BRANCH_ENDS and frozenset((feeding, element)) in bridges:
            demands[element] = max(abs(total[element]), abs(total[element] - own[element]))
        elif element[0] in BRANCH_ENDS:
            demands[element] = _apparent_power_mva(net, element)
    return demands


def _taken_at_buses(board: Switchboard) -> Iterator[tuple[Element, complex]]:
    net = board.net
    rated_share = (net.shunt.bus.map(net.bus.vn_kv) / net.shunt.vn_kv).fillna(1.0)
    factors = {"load": net.load.scaling, "sgen": -net.sgen.scaling, "shunt": net.shunt.step * rated_share**2}
    for table, factor in factors.items():
        for row in net[table][net[table].in_service.astype(bool)].itertuples():
            yield ("bus", row.bus), complex(row.p_mw, row.q_mvar) * factor[row.Index]
    for unit, index in board.running_gens.items():
        yield ("bus", board.bus_of(unit)), -complex(net.res_gen.p_mw[index], net.res_gen.q_mvar[index])


def _taken_by_branches(net: Net) -> Iterator[tuple[Element, complex]]:
    """The charging of lines, and the iron losses and magnetising of transformers, at 1 pu."""
    lines, trafos = net.line, net.trafo
    siemens_per_km = 1e-6 * column(lines, "g_us_per_km", 0.0) - 2e-9j * np.pi * net.f_hz * lines.c_nf_per_km
    charging = siemens_per_km * lines.length_km * lines.from_bus.map(net.bus.vn_kv) ** 2
    iron_mw, no_load_mva = column(trafos, "pfe_kw", 0.0) / 1000, column(trafos, "i0_percent", 0.0) / 100 * trafos.sn_mva
    no_load = iron_mw + 1j * np.sqrt(np.maximum(no_load_mva**2 - iron_mw**2, 0.0))
    for table, powers in (("line", charging), ("trafo", no_load)):
        for index, power in (powers * net[table].parallel).items():
            yield (table, index), power


def _apparent_power_mva(net: Net, branch: Element) -> float:
    table, index = branch
    result, sides = net["res_" + table].loc[index], (end.removesuffix("_bus") for end in BRANCH_ENDS[table])
    return float(max(np.hypot(result[f"p_{side}_mw"], result[f"q_{side}_mvar"]) for side in sides))
