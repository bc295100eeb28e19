"""Making a linear plan hold in AC: feed the errors of the linear model back into it, and solve again."""

from dataclasses import replace

import numpy as np

from ..forest import Forest
from ..grid import total_at
from ..model.dispatch import Margins
from ..planning.dispatching import Supply
from ..planning.readings import Excess, Readings, balanced, excess_of
from ..planning.trimming import cut_latest, give_way, without_idle_parts
from ..schedule import Dispatch
from .sweep import sweep

_MAX_ROUNDS = 30
_FREE_ROUNDS = 6  # after these, the margins are pushed until the plan holds, even if that sheds a little too much
_PATIENCE = 3  # rounds for which a shortfall must last before it is blamed on the switching
_SETTLED = 1e-3  # of the island's value
_SMALL_EXCESS = 1e-3
_RETREAT = 0.8  # of its load: what an island keeps when its power flow has no solution


class Repair:
    """The repair of one `Supply`, which it changes."""

    def __init__(self, supply: Supply) -> None:
        self.supply = supply
        self._forget()

    def _forget(self) -> None:
        forest = self.supply.forest
        self.errors, self.pushes = Margins.none(forest), Margins.none(forest)
        self.rounds = self.strikes = 0
        self.force = 1.0

    def settle(self) -> None:
        """Repair by the quick power flow, and keep the best dispatch that holds in it."""
        supply = self.supply
        kept: Dispatch | None = None
        before, first = supply.value, True
        while len(supply.forest) and self.rounds < _MAX_ROUNDS:
            forest = supply.forest
            readings = sweep(forest, supply.dispatch)
            if not excess_of(forest, supply.dispatch, readings).any:
                if kept is None or supply.value > forest.value_of(kept):
                    kept = supply.dispatch
                if first or self.rounds >= _FREE_ROUNDS or abs(supply.value - before) <= _SETTLED * abs(before):
                    break
            before, first = supply.value, False
            if not self.correct(readings):
                break
            if supply.forest is not forest:
                kept, first = None, True
        if kept is not None:
            supply.dispatch = kept
        elif not supply.context.hook:
            supply.fall_back(Readings.linear, sweep)
            self._forget()

    def correct(self, readings: Readings, insist: bool = False) -> bool:
        """Dispatch again with margins from `readings`. Returns False if the solver gave nothing."""
        supply, forest = self.supply, self.supply.forest
        excess = excess_of(forest, supply.dispatch, readings)
        self._learn(readings, excess, insist)
        dispatch, shortfalls = supply.solve(self._margins())
        if dispatch is None:
            return False
        supply.dispatch = dispatch
        self.strikes = self.strikes + 1 if shortfalls else 0
        hopeless = excess.failed & (self.errors.load_cap <= 1e-3 * np.abs(forest.loads.demand).max(axis=0).sum())
        if shortfalls and (insist or self.strikes >= _PATIENCE):
            return self._shrink(give_way(forest, shortfalls))
        if hopeless.any():
            return self._shrink(cut_latest(forest, np.flatnonzero(hopeless.any(axis=0))))
        return True

    def tidy(self, in_ac: bool) -> None:
        """Leave out what serves nothing, if the plan holds as well without it."""
        supply, (forest, dispatch) = self.supply, without_idle_parts(self.supply.forest, self.supply.dispatch)
        if len(forest) == len(supply.forest) or supply.context.hook:
            return
        meters = (Readings.linear, sweep) if in_ac else (Readings.linear,)
        if not len(forest) or not any(excess_of(forest, dispatch, meter(forest, dispatch)).any for meter in meters):
            supply.reset(forest)
            supply.dispatch = (
                replace(dispatch, output=balanced(forest, dispatch, meters[-1](forest, dispatch).supply))
                if len(forest)
                else dispatch
            )
            self._forget()

    def retreat(self, forest: Forest) -> None:
        if self._shrink(forest):
            self.settle()

    def _shrink(self, forest: Forest) -> bool:
        self.supply.reset(forest)
        self._forget()
        return self.supply.optimise()

    def _learn(self, readings: Readings, excess: Excess, insist: bool) -> None:
        forest, dispatch = self.supply.forest, self.supply.dispatch
        flow, voltage = forest.linear_flow(dispatch)
        solved = forest.live & ~readings.failed[:, forest.root]
        rating = np.where(np.isfinite(forest.rating), forest.rating, 0)
        with np.errstate(all="ignore"):
            seen = {
                "loss": readings.supply - flow,
                "flow": np.maximum(readings.loading * rating - np.abs(flow), 0),
                "low_voltage": np.maximum(voltage - readings.lowest, 0),
                "high_voltage": np.maximum(readings.highest - voltage, 0),
            }
        over = {
            "loss": excess.supply,
            "flow": excess.loading * rating,
            "low_voltage": excess.low_voltage,
            "high_voltage": excess.high_voltage,
        }
        sizes = {"loss": np.abs(flow), "flow": rating, "low_voltage": 0.1, "high_voltage": 0.1}
        trust = 1.0 if self.rounds < 2 or insist else 0.7
        pushing = insist or self.rounds >= _FREE_ROUNDS
        for name, error in seen.items():
            old = getattr(self.errors, name)
            setattr(
                self.errors,
                name,
                np.where(solved & np.isfinite(error), old + trust * (np.nan_to_num(error) - old), old),
            )
            small = self.rounds > 0 and np.abs(over[name]) < _SMALL_EXCESS * sizes[name]
            setattr(self.pushes, name, getattr(self.pushes, name) + self.force * over[name] * (pushing | small))
        served = total_at(forest.root[forest.loads.node], np.abs(forest.loads.demand) * dispatch.share, len(forest))
        self.errors.load_cap = np.where(excess.failed, _RETREAT * served, self.errors.load_cap)
        self.rounds += 1
        self.force *= 1.5 if pushing else 1.0

    def _margins(self) -> Margins:
        names = ("loss", "flow", "low_voltage", "high_voltage")
        return replace(self.errors, **{name: getattr(self.errors, name) + getattr(self.pushes, name) for name in names})
