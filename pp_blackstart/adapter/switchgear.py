"""Builds the grid for a plan that starts from the saved switches. Nothing is merged, so that any switch can open."""

import numpy as np

from ..core.arrays import Array, highest_at, take
from ..core.graphs import components, edges_on_loops, spanning_edges
from ..core.grid import MAY_MESH, NEVER, RADIAL, RIGID, Links, Nodes, Switchgear, Wiring
from ..options import Options
from .circuit import Circuit
from .merging import AS_THE_PIECE, Merging, corridors_of


def one_to_one(circuit: Circuit, meshed: Array) -> tuple[Nodes, Links, Merging]:
    """Make a node of each point, and a link of each piece. `meshed` marks the pieces on loops that may stay closed."""
    points, pieces, size = circuit.points, circuit.pieces, len(circuit.points)
    tail, head, rigid = pieces.from_point, pieces.to_point, pieces.is_rigid
    section = components(size, tail[rigid], head[rigid])
    first = points.available_from.copy()
    np.maximum.at(first, tail[rigid], pieces.available_from[rigid])
    first = highest_at(section, first, size)[section]
    nodes = Nodes(
        v_min=points.v_min,
        v_max=points.v_max,
        fixed=points.fixed,
        shunt=points.shunt,
        cost=np.zeros(size, dtype=np.int64),
        available_from=first,
        setpoint=np.full(size, np.nan),
        must_run=np.zeros(size, dtype=bool),
        live_at_start=np.zeros(size, dtype=bool),
        twin=np.full(size, -1),
        twin_lead=np.zeros(size),
        angle=points.angle,
    )
    links = Links(
        from_node=tail,
        to_node=head,
        available_from=np.maximum(pieces.available_from, np.maximum(first[tail], first[head])),
        corridor=np.arange(len(pieces)),
        tied_from=rigid,
        tied_to=rigid,
        on_at_start=np.zeros(len(pieces), dtype=bool),
        bypass=np.full(len(pieces), np.nan),
        **{name: getattr(pieces, name) for name in (*AS_THE_PIECE, "cost")},
    )
    unopenable = _loop_closers(circuit, rigid)
    left_closed = _loop_closers(circuit, rigid | meshed) & ~unopenable if meshed.any() else meshed
    merging = Merging(
        np.arange(size), np.arange(len(pieces)), np.zeros_like(rigid), unopenable | left_closed, left_closed, section
    )
    return nodes, links, merging


def read_switchgear(circuit: Circuit, options: Options, closed: Array, meshed: Array) -> Switchgear:
    """Return how each link stands and what operating it costs. `closed` is the state of the pieces in period 0."""
    pieces = circuit.pieces
    rigid = pieces.is_rigid
    rank = np.where(rigid, RIGID, np.where(meshed | _in_parallel(circuit), MAY_MESH, RADIAL))
    counts_all = options.budget_name == "operations_per_period"
    return Switchgear(
        wiring=Wiring.of(len(circuit.points), pieces.from_point, pieces.to_point, rank),
        closed=closed,
        saved=circuit.piece_normal,
        effort=circuit.piece_effort,
        closing_cost=circuit.piece_effort if counts_all else pieces.cost.astype(float),
        opening_cost=circuit.piece_effort if counts_all else np.zeros(len(pieces)),
    )


def busbars(circuit: Circuit, merging: Merging) -> Array:
    """Label each point with its busbar: the sections that closed couplers join. Its units run together."""
    pieces = circuit.pieces
    is_sound = pieces.available_from < NEVER
    joins = _is_ideal_switch(circuit) & (pieces.to_point < circuit.n_buses) & circuit.piece_closed & is_sound
    ends = merging.section[pieces.from_point[joins]], merging.section[pieces.to_point[joins]]
    return components(len(circuit.points), *ends)[merging.section]


def _loop_closers(circuit: Circuit, among: Array) -> Array:
    """Mark the piece of highest impedance on each loop `among` these, by Kruskal. Parallel branches make no loop."""
    pieces = circuit.pieces
    corridor = corridors_of(pieces, pieces.from_point, pieces.to_point)
    by_impedance = np.flatnonzero(among)[np.argsort(np.abs(pieces.z[among]), kind="stable")]
    tree = spanning_edges(len(circuit.points), pieces.from_point, pieces.to_point, by_impedance)
    return among & ~np.isin(corridor, corridor[tree])


def _is_ideal_switch(circuit: Circuit) -> Array:
    return (circuit.pieces.table == "switch") & (circuit.pieces.z == 0)


def _in_parallel(circuit: Circuit) -> Array:
    """Mark the branches between the same two busbars, and the switches and couplers that join them."""
    pieces, size = circuit.pieces, len(circuit.points)
    tail, head = pieces.from_point, pieces.to_point
    within_station = _is_ideal_switch(circuit) & (circuit.piece_closed | (head >= circuit.n_buses))
    station = components(size, tail[within_station], head[within_station])
    branches = np.flatnonzero((pieces.table != "switch") & (station[tail] != station[head]))
    corridor = corridors_of(take(pieces, branches), station[tail[branches]], station[head[branches]])
    twins = branches[np.bincount(corridor)[corridor] > 1]
    return edges_on_loops(size, tail, head, np.concatenate([np.flatnonzero(within_station), twins]))
