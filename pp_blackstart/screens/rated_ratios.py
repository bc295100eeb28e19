"""Refers a current from one voltage level to another by the transformers' rated ratios, as IEC 60909 does."""

from collections import defaultdict

import numpy as np

from ..core.arrays import Array
from .subject import Subject


def relative_levels(subject: Subject, is_on: Array, kv: Array) -> Array:
    """Return each point's voltage at no load and with no taps, over its nominal `kv`, with only these pieces on.

    Only the levels within one connected part compare. They are NaN in a part with a loop whose ratios disagree.
    """
    pieces, gain = subject.pieces, _gains(subject, kv)
    is_off_nominal = is_on & ~np.isclose(gain, 1.0)
    part, neighbours = subject.parts(is_on & ~is_off_nominal), defaultdict(list)
    for piece in np.flatnonzero(is_off_nominal):
        near, far = part[pieces.from_point[piece]], part[pieces.to_point[piece]]
        neighbours[near].append((far, gain[piece]))
        neighbours[far].append((near, 1 / gain[piece]))
    level, unreached = np.ones(subject.n_points), set(neighbours)
    while unreached:
        reached = [unreached.pop()]
        for near in reached:
            for far, step in neighbours[near]:
                if far in unreached:
                    unreached.remove(far)
                    reached.append(far)
                    level[far] = level[near] * step
        if not np.allclose([level[near] * step / level[far] for near in reached for far, step in neighbours[near]], 1):
            level[reached] = np.nan
    return level[part]


def _gains(subject: Subject, kv: Array) -> Array:
    """Return each piece's per-unit voltage at its to end over that at its from end."""
    pieces, reader, gain = subject.pieces, subject.reader, np.ones(len(subject.pieces))
    two, (high, middle, low) = pieces.of("trafo"), pieces.of("trafo3w").reshape(3, -1)
    for table, own in (("trafo", two), ("trafo3w", high)):
        gain[own] *= kv[pieces.from_point[own]] / reader.number(table, "vn_hv_kv")
    for table, own, side in (("trafo", two, "lv"), ("trafo3w", middle, "mv"), ("trafo3w", low, "lv")):
        gain[own] *= reader.number(table, f"vn_{side}_kv") / kv[pieces.to_point[own]]
    return gain
