"""Generators that control their voltage, in a power flow of three phases: an outer loop on their Q.

It is the chord method, with sensitivities from finite differences, so it works with any solver. A generator gives the
same Q on each phase, and holds the mean of their voltages. Limits are enforced as in `newton.py`.
"""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from ..core.injections import VoltageControl
from ..core.phase_circuit import PhaseModel
from .phase_equations import PhaseFlow, PhaseState

_PROBE = 0.1  # pu of Q, which is about a tenth of an average load
_NO_EFFECT = 1e-7  # pu of voltage for 1 pu of Q: with less, a slack or another generator holds that busbar
_TOLERANCE = 1e-8  # pu: far below what any limit is judged by
_MAX_ROUNDS = 40


def with_phase_voltages_held(
    solve: Callable[[Array], PhaseFlow], model: PhaseModel, state: PhaseState, powers: Array, control: VoltageControl
) -> tuple[PhaseFlow, Array]:
    """Return the settled flow, and what each generator adds to its set Q. The places of `control` are units."""
    more_q = np.zeros(len(control.place))
    if not len(more_q):
        return solve(powers), more_q
    rows = (state.points == model.unit_point[control.place, None]).argmax(axis=1)

    def shortfall(q: Array) -> tuple[PhaseFlow, Array]:
        taken = powers.copy()
        taken[len(model.load_point) + control.place] -= 1j * q
        flow = solve(taken)
        size = np.abs(model.metered(state.points[rows], flow.voltage[rows]))
        return flow, control.voltage - np.nansum(size, axis=1) / np.isfinite(size).sum(axis=1).clip(1)

    flow, missing = shortfall(more_q)
    effect = np.column_stack([missing - shortfall(probe)[1] for probe in _PROBE * np.eye(len(more_q))]) / _PROBE
    is_free = np.ones(len(more_q), dtype=bool)
    for _ in range(_MAX_ROUNDS):
        if flow.unsettled.any() or not is_free.any():
            return flow, more_q
        own = effect[np.ix_(is_free, is_free)]
        step = np.linalg.pinv(own, _NO_EFFECT / max(np.abs(own).max(), _NO_EFFECT / 2)) @ missing[is_free]
        if np.abs(own @ step).max() < _TOLERANCE:
            return flow, more_q
        more_q[is_free] += step
        within = more_q.clip(*control.q_room)
        is_free, more_q = is_free & (within == more_q), within
        flow, missing = shortfall(more_q)
    return PhaseFlow.of_no_solution(state), more_q
