"""Detours: searching for other switching where the AC repair, or the order of the steps, costs much value."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, total_at
from ..core.grid import NEVER, Grid
from ..forests.forest import Forest
from . import policy
from .ac_repair import AcRepair
from .candidates import Candidate
from .incumbent import Incumbent
from .last_pass import pick_up_the_rest
from .methods import avoid_blocked_steps, avoid_losses, propose
from .plain_plans import offer_plain_plans
from .planning_run import dispatch_seconds
from .trimming import links_cut


def rounds_of_repair(incumbent: Incumbent) -> Iterator[None]:
    """Make up for what the repair and the check cost. Yield whenever there are candidates to check."""
    grid, is_new = incumbent.grid, not incumbent.best.is_checked
    # The search for a detour knows only islands that stay apart, and links that only go on.
    if incumbent.run.user_constraints or grid.switchgear or grid.joining:
        yield
        return
    if is_new:
        _take_detours(incumbent)
        _add_what_is_obvious(incumbent)
    before_the_check = incumbent.best_repaired().value
    yield
    yield from _detours_after_the_check(incumbent)
    if incumbent.best_repaired().value < (1 - policy.WORTH_A_REPAIR) * before_the_check:
        _add_what_is_obvious(incumbent)
        yield


def _add_what_is_obvious(incumbent: Incumbent) -> None:
    offer_plain_plans(incumbent)
    pick_up_the_rest(incumbent)


def _take_detours(incumbent: Incumbent) -> None:
    """Search again, with the limits tightened by the AC errors, and without the lines that the repair has cut."""
    grid, run, latest = incumbent.grid, incumbent.run, incumbent.best
    if _is_worth_a_detour(incumbent):
        avoid_losses(incumbent)
    for detour in range(1, policy.DETOURS + 1):
        if not _is_worth_a_detour(incumbent):
            return
        kept_value = incumbent.best_repaired().value
        grid = _without_cut_lines(grid, [island.forest for island in latest.islands], latest.repaired())
        found = incumbent.offer(propose(_derated(grid, latest.repaired()), run, seed=detour))
        if found is None or found.value <= kept_value:
            return
        latest = found


def _detours_after_the_check(incumbent: Incumbent) -> Iterator[None]:
    """Search again: first for other sources to take the steps that were blocked, and then without those steps.

    This yields so that each result can be checked.
    """
    run, n_known = incumbent.run, 0
    if (grid := _with_more_load_at_start(incumbent.grid, _costly_to_order(incumbent))) and _has_time(incumbent):
        incumbent.offer(propose(grid, run, seed=1))
        yield
    for _ in range(policy.DETOURS):
        links, loads = _steps_taken_out(_costly_to_order(incumbent))
        if len(links) + len(loads) <= n_known or not _has_time(incumbent):
            break
        n_known = len(links) + len(loads)
        avoid_blocked_steps(incumbent, links, loads)
        yield
    for detour in range(1, policy.DETOURS + 1):
        if not (blocked := _costly_to_order(incumbent)) or not _has_time(incumbent):
            return
        kept_value = max(candidate.value for candidate in incumbent.candidates if candidate.is_checked)
        grid = incumbent.grid
        for candidate in blocked:
            grid = _without_cut_lines(grid, [island.forest for island in candidate.islands], candidate.repaired())
            grid = _without_what_waits(grid, candidate.repaired())
        found = incumbent.offer(propose(_derated(grid, blocked[0].repaired()), run, seed=detour))
        if found is None or found.value <= kept_value:
            return
        yield


def _costly_to_order(incumbent: Incumbent) -> list[Candidate]:
    """List the plans that promised much more before their steps were ordered than any has kept."""
    checked = [candidate for candidate in incumbent.candidates if candidate.is_checked]
    kept_value = max((candidate.value for candidate in checked), default=0.0)
    return [one for one in checked if (1 - policy.DETOUR_LOSS) * one.value_before_check > kept_value]


def _with_more_load_at_start(grid: Grid, candidates: list[Candidate]) -> Grid | None:
    """Raise the least output of the sources that lacked load, so that it is still met when the surplus has ended."""
    units, sources = grid.units, []
    for candidate in candidates:
        pairs = zip(candidate.islands, candidate.repaired(), strict=True)
        sources += [planned.forest.nodes[0] for planned, repair in pairs if repair.has_lacked_load]
    if not sources:
        return None
    with_the_surplus = np.minimum(units.p_min * grid.loads.surge.max(), units.capacity)
    has_lacked = units.forms & np.isin(units.node, sources) & (units.p_min > 0)
    return replace(grid, units=replace(units, p_min=np.where(has_lacked, with_the_surplus, units.p_min)))


def _steps_taken_out(candidates: list[Candidate]) -> tuple[set[tuple[int, int]], set[tuple[int, int]]]:
    """Return the links that were cut from these plans and the loads that they avoid, each with its island's source."""
    links, loads = set(), set()
    for candidate in candidates:
        for planned, repair in zip(candidate.islands, candidate.repaired(), strict=True):
            source = int(planned.forest.nodes[0])
            links |= {(source, link) for link in repair.blocked_links}
            loads |= {(source, load) for load in np.flatnonzero(repair.island.forest.grid.loads.is_avoided).tolist()}
    return links, loads


def _is_worth_a_detour(incumbent: Incumbent) -> bool:
    cost = incumbent.value - incumbent.best_repaired().value
    return cost > policy.DETOUR_LOSS * abs(incumbent.value) and _has_time(incumbent)


def _has_time(incumbent: Incumbent) -> bool:
    return not incumbent.run.clock.is_up(incumbent.seconds_to_finish + dispatch_seconds(incumbent.grid.loads))


def _without_what_waits(grid: Grid, repairs: list[AcRepair]) -> Grid:
    """Return the grid without the units that `order_repair.without` has put off, and the loads that it avoids."""
    changed = [grid, *(repair.island.forest.grid for repair in repairs)]
    available_from = np.max([one.units.available_from for one in changed], axis=0)
    weight = np.min([one.loads.weight * ~one.loads.is_avoided for one in changed], axis=0)
    return replace(
        grid, units=replace(grid.units, available_from=available_from), loads=replace(grid.loads, weight=weight)
    )


def _without_cut_lines(grid: Grid, planned: list[Forest], repairs: list[AcRepair]) -> Grid:
    links, cut = grid.links, np.zeros(len(grid.links), dtype=bool)
    for before, repair in zip(planned, repairs, strict=True):
        cut[links_cut(before, repair.island.forest)] = True
    barred = cut[links.corridor] & ~links.tied_from & ~links.tied_to
    return replace(grid, links=replace(links, available_from=np.where(barred, NEVER, links.available_from)))


def _derated(grid: Grid, repairs: list[AcRepair]) -> Grid:
    """Return the grid with each limit tightened by the largest error that the repair has met there."""
    nodes, links, units = grid.nodes, grid.links, grid.units
    p_loss, q_loss, sag = np.zeros((3, len(nodes)))
    extra_flow = np.zeros(len(links) + 1)  # sources, which have no corridor, write to the last entry
    for repair in repairs:
        forest, errors = repair.island.forest, repair.errors
        p_loss[forest.nodes], q_loss[forest.nodes] = errors.loss.real.max(axis=0), errors.loss.imag.max(axis=0)
        sag[forest.nodes], extra_flow[forest.corridor] = errors.low_voltage.max(axis=0), errors.flow.max(axis=0)

    even_part = units.forms / np.maximum(total_at(units.node, units.forms, len(nodes)), 1)[units.node]
    units = replace(
        units,
        p_max=np.maximum(_less(units.p_max, even_part * p_loss[units.node]), units.p_min),
        q_max=np.maximum(_less(units.q_max, even_part * q_loss[units.node]), units.q_min),
        s_max=_less(units.s_max, even_part * np.hypot(p_loss, q_loss)[units.node]),
    )
    extra = extra_flow[links.corridor]
    links = replace(links, rating_from=_less(links.rating_from, extra), rating_to=_less(links.rating_to, extra))
    v_min = nodes.v_max - _less(nodes.v_max - nodes.v_min, sag)
    return replace(grid, nodes=replace(nodes, v_min=v_min), links=links, units=units)


def _less(limit: Array, amount: Array) -> Array:
    return np.where(limit > 0, np.maximum(limit - amount, limit * policy.MOST_DERATING), limit)
