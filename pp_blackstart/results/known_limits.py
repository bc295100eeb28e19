"""Spares a large net most of its trial pickups: a limit that binds one load binds every larger one behind it."""

from typing import NamedTuple

import numpy as np

from ..adapter.case import Case
from ..network.limits import LOWER
from ..network.tracing import way_up
from .supply_paths import SupplyPath
from .trial_pickup import Binding, Trial

_FREE_WORK = 60_000  # in points of the islands that are solved: about a hundred trials of a small one
_WORK_OF_A_TRIAL = 500  # what any trial takes, however small its island
_WORK_OF_PHASES = 20  # times that of a balanced power flow


class _Known(NamedTuple):
    binding: Binding
    gate: int  # the point through which a load must be fed to add to it
    least: float  # pu: the pickup that it is known to stop
    phases: bytes | None  # those of the load that it stops. None stands for any


class KnownLimits:
    def __init__(self, case: Case) -> None:
        self._case, self._work = case, 0
        self._known: dict[int, list[_Known]] = {}  # by unit

    @property
    def is_worth_using(self) -> bool:
        """A load's own trial tells its values, and every limit in its way. So each gets one while that is cheap."""
        return self._work > _FREE_WORK

    def note(self, bindings: list[Binding], trial: Trial, path: SupplyPath) -> None:
        self._work += _WORK_OF_A_TRIAL + len(trial.island.points) * (_WORK_OF_PHASES if self._case.phases else 1)
        for one in bindings:
            shared = one._replace(rows=one.rows if one.kind == "unit" else one.rows[:1], value=np.nan)
            if one.at_no_load:
                self._known.setdefault(path.unit, []).append(_Known(shared, path.point, 0.0, None))
            elif not one.is_avoidable and (gate := self._gate(one, trial, path)) >= 0:
                least = 0.0 if one.is_reached else self._size(trial)
                self._known.setdefault(path.unit, []).append(_Known(shared, gate, least, self._phases(trial)))

    def behind(self, trial: Trial, path: SupplyPath) -> list[Binding]:
        """List the known limits that bind this pickup too, one of each kind. Their values are NaN."""
        tree, size, phases = trial.island.tree, self._size(trial), self._phases(trial)
        way = {*trial.island.sources, *tree.vertex[way_up(tree, path.point)].tolist()}
        fitting = [
            one.binding
            for one in self._known.get(path.unit, ())
            if one.gate in way and size >= one.least and one.phases in (None, phases)
        ]
        return list({one.quantity: one for one in fitting}.values())

    def _gate(self, binding: Binding, trial: Trial, path: SupplyPath) -> int:
        """Return the point beyond which any load adds to a limit as this one does, or -1 if there is none."""
        tree, row = trial.island.tree, binding.rows[0]
        if binding.kind == "unit":
            rises_with_load = binding.side != LOWER and binding.quantity != "energise"
            return int(self._case.unit_rows.bus[path.unit]) if rises_with_load else -1
        if trial.island.n_loops or binding.value == 0:  # a missing phase, which is the load's own matter
            return -1
        way = way_up(tree, path.point)
        shared = np.isin(way, way_up(tree, row)) if binding.kind == "point" else tree.edge[way] == row
        return int(tree.vertex[way[shared.argmax()]]) if shared.any() else -1

    def _size(self, trial: Trial) -> float:
        return float(trial.added @ self._case.grid.loads.demand[-1].real)

    def _phases(self, trial: Trial) -> bytes:
        phases = self._case.grid.phases
        return (phases.load_split[:, trial.load] != 0).tobytes() if phases else b""
