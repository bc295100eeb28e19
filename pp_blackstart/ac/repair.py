"""Making a linear plan hold in AC: feed the errors of the linear model back into it, and solve again."""

from dataclasses import replace

import numpy as np

from ..forest import Forest
from ..grid import Array, total_at
from ..model.dispatch import Margins
from ..planning.dispatching import Supply, keeps_limits
from ..planning.readings import Excess, Readings, balanced, excess_of
from ..planning.trimming import cut_latest, give_way, without_crumbs, without_idle_parts
from ..schedule import Dispatch
from .sweep import sweep

_MAX_ROUNDS = 30
_FREE_ROUNDS = 6  # after these, the margins are pushed until the plan holds, even if that sheds a little too much
_PATIENCE = 3  # rounds for which a shortfall must last before it is blamed on the switching
_TRUST = 0.7  # in a new reading, against the earlier ones: heavy losses would make the rounds swing
_COSTLY = 0.1  # of the island's value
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
        """Repair by the quick power flow. If that costs much, simply serving loads in order of value may do better."""
        supply, planned, linear_value = self.supply, self.supply.forest, self.supply.value
        repaired = self._iterate()
        if supply.context.hook or (repaired and supply.value >= (1 - _COSTLY) * linear_value):
            return
        rival = Supply(planned, supply.context)
        rival.fall_back(Readings.linear, sweep)
        if not repaired or rival.value > supply.value:
            supply.reset(rival.forest, rival.dispatch)
            self._forget()

    def _iterate(self) -> bool:
        """Keep the best dispatch that holds. Returns False if none did."""
        supply = self.supply
        kept: Dispatch | None = None
        before, first = supply.value, True
        while len(supply.forest) and self.rounds < _MAX_ROUNDS:
            forest = supply.forest
            readings = sweep(forest, supply.dispatch)
            holds = not excess_of(forest, supply.dispatch, readings).any
            if holds and (not supply.context.hook or self._outputs_are_true(readings)):
                if kept is None or supply.value > forest.value_of(kept):
                    kept = supply.dispatch
                if first or self.rounds >= _FREE_ROUNDS or abs(supply.value - before) <= _SETTLED * abs(before):
                    break
            before, first = supply.value, False
            solved = self.correct(readings, pushing=self.rounds >= _FREE_ROUNDS)
            if supply.forest is not forest:
                kept, first = None, True
            if not solved:
                break
        supply.dispatch = kept or supply.dispatch
        return kept is not None or not len(supply.forest)

    def _outputs_are_true(self, readings: Readings) -> bool:
        """A user's constraints may be about the units' output, which only the model can check."""
        dispatch = self.supply.dispatch
        true_output = balanced(self.supply.forest, dispatch, readings.supply) * dispatch.started
        return self.rounds > 2 * _FREE_ROUNDS or np.allclose(true_output[1:], dispatch.output[1:], rtol=1e-6, atol=1e-8)

    def correct(self, readings: Readings, pushing: bool, final: bool = False) -> bool:
        """Dispatch again with margins from `readings`. Returns False if the solver gave nothing.

        With `pushing`, what is still in excess is added to the margins. `final` readings are pandapower's.
        """
        supply, forest = self.supply, self.supply.forest
        excess = excess_of(forest, supply.dispatch, readings)
        self._learn(readings, excess, pushing, trust=1.0 if final or self.rounds < 2 else _TRUST)
        dispatch, shortfalls = supply.solve(self._margins(), may_hold=True)
        if dispatch is None:
            return False
        supply.dispatch = dispatch
        self.strikes = self.strikes + 1 if shortfalls else 0
        hopeless = excess.failed & (self.errors.load_cap <= 1e-3 * np.abs(forest.loads.demand).max(axis=0).sum())
        if self.strikes >= _PATIENCE:
            return self._shrink(give_way(forest, shortfalls))
        if hopeless.any():
            return self._shrink(cut_latest(forest, np.flatnonzero(hopeless.any(axis=0))))
        return True

    def tidy(self, in_ac: bool) -> None:
        """Leave out lines that serve nothing and load steps too small to switch, if the plan holds without them."""
        supply = self.supply
        forest, dispatch = without_idle_parts(
            supply.forest, without_crumbs(supply.dispatch) if in_ac else supply.dispatch
        )
        if supply.context.hook or (
            len(forest) == len(supply.forest) and dispatch.share.sum() == supply.dispatch.share.sum()
        ):
            return
        meters = (Readings.linear, sweep) if in_ac else (Readings.linear,)
        if all(keeps_limits(forest, dispatch, meter) for meter in meters):
            supply.reset(forest, dispatch)
            self._forget()

    def retreat(self, forest: Forest) -> None:
        if self._shrink(forest):
            self.settle()

    def _shrink(self, forest: Forest) -> bool:
        self.supply.reset(forest)
        allowed = self.supply.optimise()
        self._forget()
        return allowed

    def _learn(self, readings: Readings, excess: Excess, pushing: bool, trust: float) -> None:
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
        sizes: dict[str, Array | float] = {
            "loss": np.abs(flow),
            "flow": rating,
            "low_voltage": 0.1,
            "high_voltage": 0.1,
        }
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
