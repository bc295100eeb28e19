"""Repairing every island, and searching for other switching where the repair costs much."""

from dataclasses import replace

import numpy as np

from ..forest import Forest
from ..grid import NEVER, Grid, total_at
from ..planning.best import Best
from ..planning.dispatching import Supply, dispatch_seconds
from ..planning.routes import propose
from .repair import Repair

_MAX_DETOURS = 3
_WORTH_A_DETOUR = 0.035  # of the linear value
_MOST_DERATING = 0.5


def repair_all(best: Best) -> list[Repair]:
    """A detour is planned with limits tightened by the AC errors, and without the lines that were cut."""
    grid, clock = best.grid, best.context.clock
    supplies, kept, kept_value = best.supplies, [], -np.inf
    for detour in range(1, _MAX_DETOURS + 2):
        planned = [supply.forest for supply in supplies or ()]
        repairs = _settled(supplies or [])
        value = sum(repair.supply.value for repair in repairs)
        if value <= kept_value:
            break
        kept, kept_value = repairs, value
        if detour > _MAX_DETOURS or value >= best.value - _WORTH_A_DETOUR * abs(best.value) or best.context.hook:
            break
        if clock.is_up(best.keep_seconds + dispatch_seconds(grid)):
            break
        grid = _barring(grid, planned, repairs)
        if (supplies := best.offer(propose(_derated(grid, repairs), best.context, seed=detour))) is None:
            break
    return kept


def _settled(supplies: list[Supply]) -> list[Repair]:
    repairs = [Repair(supply) for supply in supplies]
    for done, repair in enumerate(repairs):
        repair.supply.context.clock.show("repairing", done / len(repairs))
        repair.settle()
    return repairs


def _barring(grid: Grid, planned: list[Forest], repairs: list[Repair]) -> Grid:
    links, barred = grid.links, np.zeros(len(grid.links), dtype=bool)
    for before, repair in zip(planned, repairs, strict=True):
        stays = np.isin(before.nodes, repair.supply.forest.nodes)
        barred[before.lead[~stays & stays[before.parent] & (before.parent >= 0)]] = True
    barred = barred[links.lead] & ~links.tied_from & ~links.tied_to
    return replace(grid, links=replace(links, available_from=np.where(barred, NEVER, links.available_from)))


def _derated(grid: Grid, repairs: list[Repair]) -> Grid:
    nodes, links, units = grid.nodes, grid.links, grid.units
    active, reactive, sag = np.zeros((3, len(nodes)))
    extra = np.zeros(len(links) + 1)
    for repair in repairs:
        forest, errors = repair.supply.forest, repair.errors
        active[forest.nodes], reactive[forest.nodes] = errors.loss.real.max(axis=0), errors.loss.imag.max(axis=0)
        sag[forest.nodes], extra[forest.lead] = errors.low_voltage.max(axis=0), errors.flow.max(axis=0)
    part = units.forms / np.maximum(total_at(units.node, units.forms, len(nodes)), 1)[units.node]

    def less(limit: np.ndarray, amount: np.ndarray) -> np.ndarray:
        return np.where(limit > 0, np.maximum(limit - amount, limit * _MOST_DERATING), limit)

    units = replace(
        units,
        p_max=np.maximum(less(units.p_max, part * active[units.node]), units.p_min),
        q_max=np.maximum(less(units.q_max, part * reactive[units.node]), units.q_min),
        s_max=less(units.s_max, part * np.hypot(active, reactive)[units.node]),
    )
    extra = extra[links.lead]
    links = replace(links, rating_from=less(links.rating_from, extra), rating_to=less(links.rating_to, extra))
    v_min = nodes.v_max - less(nodes.v_max - nodes.v_min, sag)
    return replace(grid, nodes=replace(nodes, v_min=v_min), links=links, units=units)
