"""Serving the loads of a forest as well as the linear model allows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..clock import Clock
from ..forest import Forest
from ..grid import Array, Grid, total_at
from ..model.dispatch import DispatchModel, Margins, Shortfall
from ..model.hook import Hook
from ..model.solvers import Solvers
from ..model.solving import Effort
from ..schedule import Dispatch, Switching
from .readings import Readings, excess_of
from .trimming import cut_latest, give_way

Meter = Callable[[Forest, Dispatch], Readings]

_BISECTIONS = 12
_FEW_CHOICES = 40
_KNAPSACK_GAP, _KNAPSACK_NODES = 5e-3, 50
_SECONDS_PER_SHARE = 5e-5  # to build and solve a dispatch model, roughly


@dataclass(frozen=True)
class Context:
    """What all stages of one run share."""

    solvers: Solvers
    clock: Clock
    hook: Hook | None
    gap: float | None
    check_seconds: float  # to keep for the AC check and the result tables

    def effort(self, n_choices: int) -> Effort:
        """For a dispatch model. With whole loads it is a knapsack, and only a small one is solved in full."""
        seconds = np.inf if self.hook else self.clock.left(self.check_seconds)
        if n_choices <= _FEW_CHOICES:
            return Effort(seconds)
        if self.gap is not None and self.gap < 4 * _KNAPSACK_GAP:
            return Effort(seconds, gap=self.gap / 4)
        return Effort(seconds, gap=_KNAPSACK_GAP, nodes=_KNAPSACK_NODES)


def keeps_limits(forest: Forest, dispatch: Dispatch, meter: Meter) -> bool:
    return not len(forest) or not excess_of(forest, dispatch, meter(forest, dispatch)).any


def dispatch_seconds(grid: Grid) -> float:
    return _SECONDS_PER_SHARE * len(grid.loads) * grid.n_periods


class Supply:
    """A forest with its dispatch. The forest shrinks where it cannot be dispatched."""

    def __init__(self, forest: Forest, context: Context) -> None:
        self.context = context
        self.reset(forest)

    def reset(self, forest: Forest, dispatch: Dispatch | None = None) -> None:
        self.forest, self.dispatch = forest, dispatch or by_priority(forest, 1.0)
        self._model: DispatchModel | None = None

    @property
    def value(self) -> float:
        return self.forest.value_of(self.dispatch)

    def solve(self, margins: Margins, may_hold: bool = False) -> tuple[Dispatch | None, list[Shortfall]]:
        context, forest = self.context, self.forest
        needed = 0.0 if self._model else _SECONDS_PER_SHARE * forest.loads.value.size
        if not context.hook and context.clock.is_up(context.check_seconds + needed):
            return None, []
        self._model = self._model or DispatchModel(forest, context.solvers, context.hook)
        n_choices = len(self._model.choices)
        holding = n_choices > _FEW_CHOICES and (may_hold or context.gap is None)
        return self._model.solve(margins, lambda: context.effort(n_choices), holding)

    def optimise(self) -> bool:
        """Returns False if the user's own constraints rule the forest out."""
        while self.context.hook or not keeps_limits(self.forest, self.dispatch, Readings.linear):
            dispatch, shortfalls = self.solve(Margins.none(self.forest))
            if self.context.hook and dispatch is None:
                return False
            if dispatch is None:
                self.context.clock.is_up(self.context.check_seconds)
                self.fall_back(Readings.linear)
            elif shortfalls:
                self.reset(give_way(self.forest, shortfalls))
                continue
            else:
                self.dispatch = dispatch
            break
        return True

    def fall_back(self, *meters: Meter) -> None:
        """With no solver: serve the loads in order of value for as long as the limits hold."""
        while len(self.forest):
            forest, low, high = self.forest, 0.0, 1.0
            for _ in range(_BISECTIONS):
                trial = by_priority(forest, middle := (low + high) / 2)
                too_much = any(excess_of(forest, trial, meter(forest, trial)).from_load for meter in meters)
                low, high = (low, middle) if too_much else (middle, high)
            self.dispatch = by_priority(forest, low)
            if all(keeps_limits(forest, self.dispatch, meter) for meter in meters):
                return
            self.reset(cut_latest(forest, forest.roots))


def supply_all(grid: Grid, switching: Switching, context: Context) -> list[Supply] | None:
    """Islands do not depend on each other, unless the user's own constraints join them. None if those cannot be met."""
    forest = Forest.of(grid, switching)
    supplies = [Supply(part, context) for part in ([forest] if context.hook else forest.islands())]
    for done, supply in enumerate(supplies):
        context.clock.show("dispatching", done / len(supplies))
        if not supply.optimise():
            return None
    return supplies


def by_priority(forest: Forest, fraction: float) -> Dispatch:
    """The most valuable `fraction` of the demand, from when its nodes are live. Only black-start units run."""
    loads, units = forest.loads, forest.units
    live = forest.live[:, loads.node]
    share = np.ones(len(loads))
    if fraction < 1:
        order, size = (
            np.argsort(-loads.weight * live.sum(axis=0), kind="stable"),
            np.abs(loads.demand).max(axis=0) + 1e-30,
        )
        share[order] = ((fraction * size.sum() - np.cumsum(size[order])) / size[order] + 1).clip(0, 1)
    share = np.where(loads.discrete, np.floor(share), share) * (loads.value >= 0).all(axis=0)
    share = np.maximum(share, np.maximum(loads.min_share, loads.share_held)) * live
    share[0] = loads.share_at_start

    periods = np.arange(len(share))[:, None]
    started = units.forms & forest.live[:, units.node] & (periods >= units.available_from)
    started[0] = units.periods_on_at_start > 0
    idle = Dispatch(share, started, np.zeros(started.shape, dtype=complex))
    supply = forest.beyond(forest.net_load(idle))
    return Dispatch(share, started, supply[:, units.node] * _parts(forest, started & units.forms))


def _parts(forest: Forest, started: Array) -> Array:
    """Each unit's part of what its node supplies, by capacity."""
    size = started * np.clip(forest.units.capacity, 1e-9, 1e12)
    total = total_at(forest.units.node, size, len(forest))[:, forest.units.node]
    return np.divide(size, total, out=np.zeros(size.shape), where=total > 0)
