"""The limits that only phases have, whichever power flow is held against them."""

from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from ..core.grid import Array, Units
from ..core.phase_circuit import PhaseCircuit, PhaseModel
from .limits import Limit

PARTS: dict[str, Callable[[Any], Any]] = {"p": attrgetter("real"), "q": attrgetter("imag"), "s": abs}  # of a power


def limits_per_phase(units: Units, max_phase: Array, n_phases: Array) -> list[tuple[str, int, Array]]:
    """(quantity, 1 for an upper limit or -1 for a lower, the limit over time and per unit).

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


def phases_against_limits(limits: list[tuple[str, int, Array]], output: Array) -> Iterator[Limit]:
    """`output` runs as the limits do, and then over the phases. A quantity is named as in "p_a"."""
    size = np.abs(output).max(axis=-1)
    for phase, letter in enumerate("abc"):
        for name, sign, limit in limits:
            yield Limit(f"{name}_{letter}", PARTS[name](output[..., phase]), limit, sign, size)


def phase_share_used(units: Units, model: PhaseModel, output: Array) -> Array:
    """Over time, by unit and phase: of its limit on active or on apparent power, whichever is nearer."""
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
    """By piece and phase, at the fuller end."""
    return (np.abs(current) / rating).max(axis=-2)
