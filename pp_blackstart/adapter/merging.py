"""Merges the circuit's points and pieces into the grid's nodes and links (topology processing).

Points on one busbar become a node. Parallel pieces make a corridor, with a link for its first piece, for its first two,
and so on. A piece is rigid if no switch can open it, and the nodes that rigid pieces join make a section.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core.arrays import Array, highest_at, least_angle, take, total_at
from ..core.graphs import components, paths_to, peel_leaves, rooted, spanning_edges
from ..core.grid import NEVER, Links, Nodes
from .circuit import Circuit, Pieces

# What a link of a single piece takes over from it.
AS_THE_PIECE = (
    *("z", "ratio", "shift", "shunt_from", "shunt_to"),
    *("rating_from", "rating_to", "saved_demand", "transformer", "is_tie"),
)


@dataclass(frozen=True)
class Merging:
    """The node or link that each point and piece of the circuit has become part of."""

    node: Array  # [point]
    link: Array  # [piece], the first link that includes it, or -1
    follows: Array  # [piece], whether it has no link and is on whenever its from point is live
    closes_loop: Array  # [piece], whether it is the piece of highest impedance on a loop that runs meshed
    closes_live_loop: Array  # [piece], whether it closes a loop that a switch could open, but that is still live
    section: Array  # [node], the label of its section, which is energised as a whole


def merge(circuit: Circuit, unit_points: Array, real_switches: bool) -> tuple[Nodes, Links, Merging]:
    """Return the nodes and links of a circuit, and where each of its points and pieces went."""
    points, pieces = circuit.points, circuit.pieces
    inside = _busbar_couplers(circuit, unit_points, real_switches)
    node = components(len(points), pieces.from_point[inside], pieces.to_point[inside])
    size = node.max() + 1
    tail, head = node[pieces.from_point], node[pieces.to_point]
    rigid = pieces.is_rigid
    section = components(size, tail[rigid], head[rigid])

    v_min, v_max = highest_at(node, points.v_min, size), -highest_at(node, -points.v_max, size)
    first = np.where(v_min > v_max, NEVER, highest_at(node, points.available_from, size))
    np.maximum.at(first, tail[rigid], pieces.available_from[rigid])
    first = highest_at(section, first, size)[section]
    piece_first = np.maximum(pieces.available_from, np.maximum(first[tail], first[head]))

    usable = piece_first < NEVER
    corridor = corridors_of(pieces, tail, head)
    by_impedance = np.flatnonzero(rigid)[np.argsort(np.abs(pieces.z[rigid]), kind="stable")]
    closes_loop = usable & rigid & ~np.isin(corridor, corridor[spanning_edges(size, tail, head, by_impedance)])
    follows = usable & (inside | (closes_loop & (tail == head)))

    # The to end of a piece that closes a loop becomes a node of its own, as `network/mesh.py` explains.
    cut = np.flatnonzero(closes_loop & ~follows)
    original = np.concatenate([np.arange(size), head[cut]])
    twin = np.concatenate([np.full(size, -1), head[cut]])
    head[cut], corridor[cut] = size + np.arange(len(cut)), corridor.max(initial=0) + 1 + np.arange(len(cut))
    size, section = len(original), section[original]

    linked = (
        usable
        & ~follows
        & (tail != head)
        & (np.isin(corridor, corridor[rigid & ~follows]) | (section[tail] != section[head]))
    )
    links, link = _links(replace(pieces, available_from=piece_first), tail, head, corridor, np.flatnonzero(linked))
    links, twin_lead = _round_the_loops(links, link[cut], twin)

    shunt = total_at(node, points.shunt, size)
    shunt += total_at(tail[follows], pieces.shunt_from[follows], size)
    shunt += total_at(head[follows], pieces.shunt_to[follows], size)
    nodes = Nodes(
        v_min=v_min[original],
        v_max=np.maximum(v_min, v_max)[original],
        fixed=total_at(node, points.fixed, size),
        shunt=shunt,
        cost=highest_at(node, points.cost, size),
        available_from=first[original],
        setpoint=np.full(size, np.nan),
        must_run=np.zeros(size, dtype=bool),
        live_at_start=np.zeros(size, dtype=bool),
        twin=twin,
        twin_lead=twin_lead,
        angle=np.zeros(size),  # each island has one slack here, so its angle makes no difference
    )
    return nodes, links, Merging(node, link, follows, closes_loop, np.zeros_like(follows), section)


def _round_the_loops(links: Links, closing: Array, twin: Array) -> tuple[Links, Array]:
    """Give each link on a rigid loop its `bypass`: the summed ratings of the links that close loops through it.

    Also return the `twin_lead` of each node.
    """
    twin_lead = np.zeros(len(twin))
    if not len(closing):
        return links, twin_lead
    rigid = np.flatnonzero(links.tied_from & links.tied_to & links.is_first)
    parent, into = rooted(len(twin), links.from_node, links.to_node, rigid)
    cut_ends = links.to_node[closing]
    round_the_loop = paths_to(cut_ends, parent) - paths_to(twin[cut_ends], parent)
    lag = np.where(links.to_node[into] == np.arange(len(twin)), 1, -1) * links.shift[into] * (into >= 0)
    twin_lead[cut_ends] = least_angle(-np.radians(round_the_loop @ lag))
    on_loop = abs(round_the_loop)
    on_loop.eliminate_zeros()
    passed = np.unique(on_loop.indices)
    bypass = np.full(len(links), np.nan)
    bypass[into[passed]] = (on_loop.T @ links.rating[closing])[passed]
    return replace(links, bypass=bypass[links.corridor]), twin_lead


def _busbar_couplers(circuit: Circuit, unit_points: Array, real_switches: bool) -> Array:
    """Mark the ideal bus-bus switches that stay closed, so that units can share an island and parallel branches a flow.

    All other bus-bus switches are links, which the plan opens or closes as it likes.
    """
    points, pieces = circuit.points, circuit.pieces
    tail, head = pieces.from_point, pieces.to_point
    usable = np.maximum(points.available_from[tail], points.available_from[head]) < NEVER
    usable &= pieces.available_from < NEVER
    ideal = usable & (pieces.table == "switch") & (pieces.z == 0) & (head < circuit.n_buses)
    if real_switches:
        ideal[ideal] = circuit.switch_closed[pieces.row[ideal]]
    if not ideal.any():
        return ideal
    station = components(len(points), tail[ideal], head[ideal])
    branches = np.flatnonzero(usable & (pieces.table != "switch") & (station[tail] != station[head]))
    corridor = corridors_of(pieces, station[tail], station[head])[branches]
    twins = branches[np.bincount(corridor)[corridor] > 1]
    anchor = np.zeros(len(points), dtype=bool)
    anchor[np.concatenate([unit_points, tail[twins], head[twins]])] = True
    tree = spanning_edges(len(points), tail, head, np.flatnonzero(ideal))
    inside = np.zeros(len(pieces), dtype=bool)
    inside[tree] = True
    inside[[edge for _, edge, _ in peel_leaves(len(points), tail, head, tree, anchor)]] = False
    busbar = components(len(points), tail[inside], head[inside])
    return ideal & (busbar[tail] == busbar[head])


def corridors_of(pieces: Pieces, tail: Array, head: Array) -> Array:
    """Label the pieces by corridor. To run in parallel, they need the same ends and phase shift, and some impedance."""
    shift = np.round(np.where(tail < head, pieces.shift, -pieces.shift), 6) % 360
    alone = np.where((pieces.z == 0) | (pieces.table == "switch"), np.arange(len(tail)), -1)
    keys = pd.DataFrame({"a": np.minimum(tail, head), "b": np.maximum(tail, head), "shift": shift, "alone": alone})
    return keys.groupby(list(keys), sort=False).ngroup().to_numpy(dtype=np.int64)


def _links(pieces: Pieces, tail: Array, head: Array, corridor: Array, linked: Array) -> tuple[Links, Array]:
    """Build the links. Parallel pieces close in a fixed order: switchless ones, then by repair, then by rating."""
    rating = np.minimum(pieces.rating_from, pieces.rating_to)
    keys = (np.abs(pieces.z), -rating, pieces.available_from, ~pieces.tied_from, corridor)
    order = linked[np.lexsort([key[linked] for key in keys])]
    part = take(pieces, order)
    _, starts, sizes = np.unique(corridor[order], return_index=True, return_counts=True)
    links = Links(
        from_node=tail[order],
        to_node=head[order],
        corridor=np.repeat(starts, sizes),
        on_at_start=np.zeros(len(order), dtype=bool),
        bypass=np.full(len(order), np.nan),
        **{
            name: getattr(part, name).copy()
            for name in (*AS_THE_PIECE, "cost", "available_from", "tied_from", "tied_to")
        },
    )
    kept = np.ones(len(order), dtype=bool)
    for start, size in zip(starts[sizes > 1], sizes[sizes > 1], strict=True):
        same_way = tail[order[start : start + size]] == tail[order[start]]
        for count in range(2, size + 1):
            _write_equivalent(links, start, take(part, np.arange(start, start + count)), same_way[:count])
            kept[start + count - 2] = not (part.tied_from[start + count - 1] or part.in_bank[start + count - 1])
    link = np.full(len(pieces), -1)
    link[order] = np.cumsum(kept) - kept
    return replace(take(links, kept), corridor=link[order][links.corridor[kept]]), link


def _write_equivalent(links: Links, first: int, part: Pieces, same_way: Array) -> None:
    """Write the pi equivalent of parallel pieces into their link, from the sum of their admittance matrices."""
    link, ratio = first + len(part) - 1, links.ratio[first]
    series = 1 / part.z
    own_from, own_to = series / part.ratio**2 + part.shunt_from.conj(), series + part.shunt_to.conj()
    mutual = series / part.ratio
    total = mutual.sum() * ratio
    carried = np.maximum(np.abs(mutual / mutual.sum()), 1e-12)
    links.from_node[link], links.to_node[link] = links.from_node[first], links.to_node[first]
    links.z[link], links.ratio[link], links.shift[link] = 1 / total, ratio, links.shift[first]
    for shunt, rest in (
        (links.shunt_from, np.where(same_way, own_from, own_to).sum() - total / ratio**2),
        (links.shunt_to, np.where(same_way, own_to, own_from).sum() - total),
    ):
        shunt[link] = np.conj(rest) if abs(rest) > 1e-13 * abs(total) else 0
    links.rating_from[link] = (np.where(same_way, part.rating_from, part.rating_to) / carried).min()
    links.rating_to[link] = (np.where(same_way, part.rating_to, part.rating_from) / carried).min()
    links.cost[link], links.available_from[link] = part.cost.sum(), part.available_from.max()
    links.tied_from[link], links.tied_to[link] = part.tied_from[0], part.tied_to[0]
