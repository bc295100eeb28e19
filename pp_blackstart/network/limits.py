"""By how much the units of a dispatch break their limits, whichever model gave their output."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.grid import Array, Units, pooled


@dataclass(frozen=True)
class Limit:
    """A quantity against one of its limits, over time and per element."""

    quantity: str
    value: Array
    limit: Array
    sign: int  # 1 for an upper limit, -1 for a lower one
    size: Array  # what the tolerance is relative to

    @property
    def excess(self) -> Array:
        return np.fmax(self.sign * (self.value - self.limit), 0.0)

    def broken(self, relative: float, absolute: float) -> Array:
        return self.excess > relative * np.fmax(self.size, 0.0) + absolute


def units_against_limits(units: Units, started: Array, output: Array) -> Iterator[Limit]:
    """Period 0 is not scored, and has no limits."""
    scored = np.arange(len(output))[:, None] > 0
    power = np.where(units.running(started) & scored, output, np.nan * (1 + 1j))
    size = np.abs(power)
    yield Limit("p", power.real, units.p_max, 1, size)
    yield Limit("p", power.real, units.p_min, -1, size)
    q_min, q_max = units.q_limits_at(power.real)
    yield Limit("q", power.imag, q_max, 1, size)
    yield Limit("q", power.imag, q_min, -1, size)
    yield Limit("s", size, units.s_max, 1, size)
    if np.isfinite(units.energy_out).any():
        given = np.cumsum(np.nan_to_num(output.real) * scored, axis=0)
        yield Limit("energy", given, units.energy_out, 1, np.abs(given) / 10)
        yield Limit("energy", given, -units.energy_in, -1, np.abs(given) / 10)


def slack_units(units: Units, started: Array, by_seniority: bool) -> Array:
    """Over time, at each node: the first black-start unit to start, and then the largest. Or else the senior one."""
    slack, taken = np.zeros_like(started), np.zeros((len(started), units.node.max(initial=0) + 1), dtype=bool)
    periods_on = units.periods_on_at_start + started[1:].sum(axis=0)
    for unit in units.by_seniority if by_seniority else np.lexsort([-units.capacity, -periods_on]):
        if units.forms[unit]:
            slack[:, unit] = started[:, unit] & ~taken[:, units.node[unit]]
            taken[:, units.node[unit]] |= slack[:, unit]
    return slack


def allowed_steps(units: Units, started: Array, island: Array) -> Array:
    """Over time and per unit: the sum of the steps of the started black-start units in its `island`."""
    return pooled(island, np.where(started & units.forms, units.max_step, 0))
