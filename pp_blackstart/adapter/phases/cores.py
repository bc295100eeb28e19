"""Turns a transformer's windings into the coils, shunts and ratings of a `PhaseCircuit`. A coil is a winding pair."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.phase_circuit import STAR_POINT
from .branches import Coils


class Winding(NamedTuple):
    """One winding of a single-phase core. Its first fields are those of `Windings`, which explains them."""

    core: int
    end: int
    plus: int
    minus: int
    turns: float
    z: complex
    star_z: complex  # infinite if the star point is not earthed
    rated_current: float  # pu
    # Admittances from its two terminals to the earth. Without them, an unearthed part would have no defined voltage.
    stray: tuple[complex, complex] = (0j, 0j)
    magnetising: complex = 0j  # an admittance in pu, for one turn

    @property
    def incidence(self) -> Array:
        """The weights on the three phases and the star point that give the winding's voltage per turn."""
        incidence = np.zeros(STAR_POINT + 1)
        incidence[self.plus], incidence[self.minus] = 1 / self.turns, -1 / self.turns
        return incidence

    @property
    def has_star_point(self) -> bool:
        return STAR_POINT in (self.plus, self.minus)


def add_cores(windings: list[Winding], piece: int, phasors: Array, coils: Coils) -> list[Winding] | None:
    """Write a transformer into `coils`. Return its windings with their final `star_z`, or None if they are invalid."""
    if not (pairs := _pairs(windings)):
        return None
    turns = np.array([[pair[end].incidence for pair in pairs] for end in (0, 1)])
    if len(pairs) > 3 or (turns[:, :, :STAR_POINT].any(axis=1) & (phasors == 0)).any():
        return None
    z = np.array([[sum(one.z for one in pair if one in other) for other in pairs] for pair in pairs], dtype=complex)
    star_z = []
    for end in (0, 1):
        shunt, to_earth = _shunts([one for one in windings if one.end == end])
        coils.shunt[piece, end] += shunt
        z += to_earth * np.outer(turns[end, :, STAR_POINT], turns[end, :, STAR_POINT])
        star_z.append(to_earth)
    coils.turns[piece, :, : len(pairs)], coils.z[piece, : len(pairs), : len(pairs)] = turns[:, :, :STAR_POINT], z
    return [one._replace(star_z=star_z[one.end]) for one in windings]


def _pairs(windings: list[Winding]) -> list[list[Winding]]:
    """Pair the windings into coils: on each core, the winding that is alone at its end with each of the others."""
    cores, pairs = defaultdict(list), []
    for winding in windings:
        cores[winding.core].append(winding)
    for core in cores.values():
        alone = [one for one in core if sum(other.end == one.end for other in core) == 1]
        if not alone or len(core) < 2:
            return []
        pairs += [sorted([alone[0], other], key=lambda one: one.end) for other in core if other is not alone[0]]
    return pairs


def _shunts(windings: list[Winding]) -> tuple[Array, complex]:
    """Return the shunt admittance matrix of one end's windings, and the impedance from their star point to earth."""
    across = np.array([one.incidence[:STAR_POINT] for one in windings])
    magnetising = across.T @ (np.array([[one.magnetising] for one in windings]) * across)
    star_z = next((one.star_z for one in windings if one.has_star_point), np.inf)
    if np.isfinite(star_z):
        return magnetising, star_z
    stray = np.zeros(STAR_POINT + 1, dtype=complex)
    for one in windings:
        stray[[one.plus, one.minus]] += one.stray
    uses = across.any(axis=0)
    without_common_mode = np.eye(3) - np.outer(uses, uses) / uses.sum()
    shunt = without_common_mode @ magnetising @ without_common_mode + np.diag(stray[:STAR_POINT])
    return shunt, 1 / stray[STAR_POINT] if stray[STAR_POINT] else 0j


def rated_currents(windings: list[Winding], phasors: Array) -> Array:
    """Return the terminal currents [end, phase] in pu when every winding carries its rated current."""
    currents, phasors = np.zeros((2, STAR_POINT + 1), dtype=complex), np.pad(phasors, ((0, 0), (0, 1)))
    for one in windings:
        current = one.rated_current * np.exp(1j * np.angle(phasors[one.end, one.plus] - phasors[one.end, one.minus]))
        currents[one.end, one.plus] += current
        currents[one.end, one.minus] -= current
    return np.abs(currents[:, :STAR_POINT])
