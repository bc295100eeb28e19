"""Prunes a forest greedily: it cuts off subtrees that make the dispatch infeasible, and those that serve nothing."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.schedule import Dispatch
from ..forests.forest import Forest
from ..model.margins import Shortfall

_MOST_CUTS = 200  # in one go; what is still short then is found by the next dispatch


def give_way(forest: Forest, shortfalls: list[Shortfall]) -> Forest:
    """Cut from each island the subtrees that remove its first shortfall and lose the least value.

    If that would give up an island that was live at the start, allow its loads to be shed instead.
    """
    smaller = _cut_causes(forest, shortfalls)
    if len(smaller.roots) == len(forest.roots) or not forest.loads.share_held.any() or forest.grid.switchgear:
        return smaller
    loads = replace(forest.grid.loads, share_held=np.zeros(len(forest.grid.loads)))
    return replace(forest, grid=replace(forest.grid, loads=loads))


def _cut_causes(forest: Forest, shortfalls: list[Shortfall]) -> Forest:
    cut = np.zeros(len(forest), dtype=bool)
    first: dict[int, Shortfall] = {}
    for shortfall in sorted(shortfalls, key=lambda one: (one.period, one.kind == "unit", -one.amount)):
        first.setdefault(int(forest.root[shortfall.position]), shortfall)
    for root, shortfall in first.items():
        cut |= _cheapest_cuts(forest, shortfall, root)
    return forest.without(cut)


def cut_latest(forest: Forest, roots: Array) -> Forest:
    """As a last resort, cut off the half of each island that is energised last, or all of it if no part can be cut."""
    cut = np.zeros(len(forest), dtype=bool)
    for root in roots:
        cut[_later_half(forest, root)] = True
    return forest.without(cut)


def links_cut(before: Forest, after: Forest) -> list[int]:
    """List the corridors at which parts of a forest have been cut off."""
    stays = np.isin(before.nodes, after.nodes)
    return before.corridor[~stays & stays[before.parent] & (before.parent >= 0)].tolist()


def _later_half(forest: Forest, root: int) -> Array:
    free = np.flatnonzero((forest.root == root) & forest.can_be_cut)
    return free[np.argsort(forest.start[free], kind="stable")][len(free) // 2 :] if len(free) else np.array([root])


def without_idle_parts(forest: Forest, dispatch: Dispatch) -> tuple[Forest, Dispatch]:
    """Leave out the subtrees on which no load is served and no unit does anything."""
    loads, units = forest.loads, forest.units
    is_joined = units.forms & ~forest.at_source & dispatch.started.any(axis=0)
    is_in_use = is_joined | ((dispatch.output != 0) & ~units.forms)
    used = forest.at_positions(loads.node, dispatch.share * loads.demand != 0) + forest.at_positions(
        units.node, is_in_use
    )
    is_busy = forest.beyond(used[1:].sum(axis=0)).real > 0
    # A link or a source may have several positions, and is left out at all of them or at none.
    part = np.where(forest.parent < 0, -1 - forest.nodes, forest.corridor)
    keeps_running = forest.grid.nodes.must_run[forest.nodes]
    can_go = forest.can_be_cut | ((forest.parent < 0) & ~keeps_running)
    smaller = forest.without_idle(can_go & ~np.isin(part, part[is_busy]))
    kept_loads, kept_units = np.isin(forest.load_rows, smaller.load_rows), np.isin(forest.unit_rows, smaller.unit_rows)
    return smaller, Dispatch(
        dispatch.share[:, kept_loads], dispatch.started[:, kept_units], dispatch.output[:, kept_units]
    )


def _cheapest_cuts(forest: Forest, shortfall: Shortfall, root: int) -> Array:
    """Cut the subtree that loses the least value for the relief that it brings, until the shortfall is made up."""
    loads, unsheddable = forest.loads, _unsheddable(forest, shortfall)
    value = np.maximum(loads.value, 0) * ~loads.is_avoided
    worth = forest.at_positions(loads.node, value * forest.node_live[:, loads.node]).sum(axis=0)
    holds_limit = forest.beyond(np.arange(len(forest)) == shortfall.position).real > 0
    cut, gone = np.zeros(len(forest), dtype=bool), np.zeros(len(forest), dtype=bool)
    left = shortfall.amount
    for _ in range(_MOST_CUTS):
        relief = np.where(holds_limit, left, np.minimum(forest.beyond(unsheddable * ~gone).real, left))
        useful = forest.can_be_cut & (forest.root == root) & ~gone & (relief > 1e-9 * shortfall.amount)
        if not useful.any():
            if not cut.any():
                can_shrink = forest.grid.nodes.must_run[forest.nodes[root]]
                cut[_later_half(forest, root) if can_shrink else root] = True
            break
        # The tiny terms let the relief decide among subtrees that are worth nothing.
        lost = forest.beyond(worth * ~gone).real + 1e-9 * worth.sum() + 1e-30
        price = lost / np.where(useful, relief, 1)
        cheapest = np.flatnonzero(useful)[price[useful].argmin()]
        cut[cheapest], left = True, left - relief[cheapest]
        gone = forest.along_path(cut).real > 0
        if left <= 0:
            break
    return cut


def _unsheddable(forest: Forest, shortfall: Shortfall) -> Array:
    """Return how much of the broken limit each position takes with its unsheddable load: shunts and least shares."""
    period, loads, weights = shortfall.period, forest.loads, shortfall.coefficients.conj()
    least = loads.least_share * forest.node_live[:, loads.node]
    least[0] = loads.share_at_start
    if shortfall.kind == "step":
        return forest.at_positions(loads.node, loads.picked_up(least))[period]
    feeding, fed = (shunt[period] for shunt in forest.link_shunts)
    own = forest.at_positions(loads.node, loads.demand * loads.drawn(least))[period] + fed
    own += forest.fixed[period] + forest.live[period] * forest.node_shunt
    return (weights * own + weights[forest.parent] * feeding).real
