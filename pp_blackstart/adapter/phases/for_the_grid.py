"""Maps the phases of a circuit onto the grid's nodes and links. A section is a group of nodes that no switch parts."""

import numpy as np

from ...core.arrays import Array
from ...core.graphs import components
from ...core.grid import NEVER, Grid, Links
from ...core.phase_circuit import GridPhases, PhaseCircuit, PhaseDetail, PhaseModel
from ..circuit import Pieces
from ..columns import ColumnReader
from ..first_state import FirstState
from ..merging import Merging


def fit_units(reader: ColumnReader, model: PhaseModel, first: FirstState, base_mva: float) -> None:
    """Cap each unit's `s_max` by its phase limit, and keep off a black-start unit that lacks a phase of its section."""
    units, on_phases = first.units, np.abs(model.of_units)
    units["s_max"] = np.fmin(units["s_max"], model.max_phase * base_mva / on_phases.max(axis=1, initial=1.0))
    has_all = (on_phases.astype(bool) == model.circuit.has_phase[model.unit_point]).all(axis=1)
    has_all &= feeding(first.links, first.nodes.twin, model.circuit, first.merging)[1][
        first.merging.node[model.unit_point]
    ]
    unable = units["black_start"] & ~has_all & ~first.live[model.unit_point]
    units["available_from"][unable] = units["may_join_from"][unable] = NEVER
    template = "{} [lacks|lack] a phase of what would come on with [it|them], and cannot start."
    reader.note_of(list(zip(units["table"][unable], units["index"][unable], strict=True)), template)


def grid_phases(grid: Grid, model: PhaseModel, pieces: Pieces, merging: Merging) -> GridPhases:
    """Condense the three-phase model into the figures per load, link and unit that the search works with."""
    circuit, seen_as = model.circuit, _primary_phases(model.circuit)
    carried = np.einsum("kp,kpq->kq", 1.0 * circuit.turns[:, 0].any(axis=1), np.abs(seen_as[circuit.ends[:, 0]])) > 0
    of_links = np.zeros((len(grid.links) + 1, 3), dtype=bool)
    np.logical_or.at(of_links, np.append(grid.links.corridor, -1)[merging.link], carried)
    rating = np.column_stack([pieces.rating_from, pieces.rating_to])[:, :, None] * circuit.rating_factor
    corridor = np.append(grid.links.corridor, -1)[merging.link]
    shares_a_flow = (np.bincount(corridor + 1)[corridor + 1] > 1) | np.append(grid.links.on_loop, True)[merging.link]
    shares_a_flow &= merging.link >= 0
    return GridPhases(
        load_split=np.einsum("lp,lpq->ql", model.of_loads, seen_as[model.load_point]),
        spread=3 / of_links[grid.links.corridor].sum(axis=1).clip(1),
        feeds=feeding(grid.links, grid.nodes.twin, circuit, merging)[0],
        max_phase=model.max_phase,
        unit_spread=3 / np.abs(seen_as[model.unit_point]).any(axis=1).sum(axis=1).clip(1),
        has_true_ratings=not (shares_a_flow & ~circuit.is_symmetric).any(),
        detail=PhaseDetail(model, merging.node, merging.link, merging.follows, rating),
    )


def _primary_phases(circuit: PhaseCircuit) -> Array:
    """Return the share of power on each primary phase: [point, phase, primary phase]. It maps split-phase buses."""
    size, windings = len(circuit.phasor), circuit.windings
    zone = components(size, *circuit.ends[~np.isin(np.arange(len(circuit.ends)), windings.piece)].T)
    of_zones = np.tile(np.eye(3, dtype=complex), (size, 1, 1))
    is_three_phase = np.isin(zone, zone[circuit.has_phase.all(axis=1)])
    single = np.setdiff1d(windings.piece, windings.piece[windings.core > 0])
    single = single[~is_three_phase[circuit.ends[single, 1]]]
    of_zones[zone[circuit.ends[single, 1]]] = circuit.coils.turns[single, 0, :1]
    return of_zones[zone] * circuit.has_phase[:, :, None]


def feeding(links: Links, twin: Array, circuit: PhaseCircuit, merging: Merging) -> tuple[Array, Array]:
    """Return whether a link can feed every phase beyond it, [link, direction], and whether a node can feed its section.

    A section is energised as a whole, so it must be fed in its trunk: the one part from which all phases reach the
    rest.
    """
    tail, head, rigid = links.from_node, links.to_node, links.tied_from & links.tied_to
    # Parallel branches that no switch parts bring their phases together, even where each is a link of its own.
    keys = np.column_stack([np.minimum(tail, head), np.maximum(tail, head), np.where(rigid, -1, links.corridor)])
    way_of = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    first = np.flatnonzero((merging.link >= 0) & np.append(links.is_first, False)[merging.link])
    link, reached = way_of[merging.link[first]], np.zeros((len(links), 2), dtype=np.int64)
    is_turned = merging.node[circuit.ends[first, 0]] > merging.node[circuit.ends[first, 1]]
    needed = reached.copy()
    for end in (0, 1):
        way = np.where(is_turned, end, 1 - end)
        np.bitwise_or.at(reached, (link, way), np.bitwise_or.reduce(circuit.terminals[first, end], axis=1))
        needed[link, way] = circuit.has_phase[circuit.ends[first, end]] @ [1, 2, 4]
    upwards_first = ((reached & needed) == needed)[way_of]
    is_full = np.where((tail > head)[:, None], upwards_first[:, ::-1], upwards_first) | (twin[head] >= 0)[:, None]

    alike = rigid & is_full.all(axis=1)
    part, section = (components(len(twin), tail[joins], head[joins]) for joins in (alike, rigid))
    is_trunk = ~np.isin(part, part[np.append(tail[rigid & ~is_full[:, 0]], head[rigid & ~is_full[:, 1]])])
    n_trunks = np.bincount(section[is_trunk][np.unique(part[is_trunk], return_index=True)[1]], minlength=len(twin))
    can_feed = is_trunk & (n_trunks[section] == 1)
    return is_full & (rigid[:, None] | can_feed[np.column_stack([head, tail])]), can_feed
