"""The limits and quantities that only an unbalanced network has: each phase's share of a unit, and the unbalance."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.injections import Units
from ..core.phase_circuit import PhaseCircuit, PhaseModel

PARTS: dict[str, Callable[[Any], Any]] = {"p": attrgetter("real"), "q": attrgetter("imag"), "s": abs}  # of a power


def limits_per_phase(units: Units, max_phase: Array, n_phases: Array) -> list[tuple[str, int, Array]]:
    """List the limits on each phase of the units, as (quantity, 1 for upper or -1 for lower, [period, unit] in pu).

    Without a `max_phase`, each phase gives its part of each limit. A least load is the engine's, and holds for the sum.
    """
    part, is_given = 3 / n_phases.clip(1), ~np.isnan(max_phase)
    limits = (
        ("p", 1, np.maximum(units.p_max, 0)),
        ("p", -1, np.where(units.p_min < 0, units.p_min, -np.inf)),
        ("q", 1, np.maximum(units.q_max, 0)),
        ("q", -1, np.minimum(units.q_min, 0)),
    )
    shared = [(name, sign, np.where(is_given, sign * np.inf, limit * part)) for name, sign, limit in limits]
    apparent = "s", 1, np.where(is_given, max_phase, units.s_max * part)
    return [(name, sign, np.broadcast_to(limit, units.p_max.shape)) for name, sign, limit in (*shared, apparent)]


def phase_share_used(units: Units, model: PhaseModel, output: Array) -> Array:
    """Return, as [period, unit, phase], the share that is used of the limit on active or on apparent power."""
    limits = {
        name: most for name, sign, most in limits_per_phase(units, model.max_phase, model.unit_phases) if sign > 0
    }
    with np.errstate(all="ignore"):
        return np.fmax(output.real / limits["p"][..., None], np.abs(output) / limits["s"][..., None])


def unbalance(circuit: PhaseCircuit, points: Array, voltage: Array) -> Array:
    """The negative sequence over the positive one, as a complex number. NaN where there are no three live phases."""
    weights = circuit.negative_sequence[points]
    with np.errstate(all="ignore"):
        return np.where(weights.any(axis=-1), (weights * voltage).sum(axis=-1) / np.abs(voltage.mean(axis=-1)), np.nan)


def phase_loading(current: Array, rating: Array) -> Array:
    """Return the loading of each piece and phase at its fuller end, from arrays of [piece, end, phase]."""
    return (np.abs(current) / rating).max(axis=-2)
