"""The loads and the units of a grid, in per unit.

Powers are complex, P + jQ. Each field's comment gives its shape, in which the axis "period" runs from 0 to T.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..runtime.jit import inner
from .arrays import Array, pooled

_Share = TypeVar("_Share", float, Array)


@inner
def with_surplus(share: _Share, warm_share: _Share, surge: _Share) -> _Share:
    """Add the cold-load surplus to a load's share, for the part of it that is not warm yet."""
    return share + (surge - 1) * np.maximum(share - warm_share, 0.0)


@dataclass(frozen=True)
class Loads:
    """The loads. A share is the part of a load's demand that is served, from 0 to 1."""

    node: Array  # [load], node
    demand: Array  # [period, load], complex pu, at nominal voltage
    weight: Array  # [load]: the value of serving 1 pu of active power for one period
    min_share: Array  # [load], share: what cannot be switched off while its node is live
    discrete: Array  # [load], bool: it is served whole or not at all
    cold_factor: Array  # [load]: the multiple of its demand that it draws just after its pickup
    cold_periods: Array  # [load]: for how many periods it does so
    impedance_part: Array  # [load]: the constant-impedance shares of P (real part) and of Q (imaginary part)
    current_part: Array  # [load]: the constant-current shares, in the same way
    share_at_start: Array  # [load], share
    share_held: Array  # [load], share: what must stay on of `share_at_start`
    is_avoided: Array  # [load], bool: no step can pick it up, so the repair serves no more of it than it must
    warm_share: Array  # [period, load], share: what was on before the plan, and by then draws no surplus

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def value(self) -> Array:
        """What serving each load in full earns, as [period, load]."""
        return self.weight * self.demand.real

    @cached_property
    def priority(self) -> Array:
        """The weight by which a dispatch chooses. It is below 0 for an avoided load, so that is served last."""
        return np.where(self.is_avoided, -self.weight.max(initial=0) or -1.0, self.weight)

    @cached_property
    def is_wanted(self) -> Array:
        """Whether serving a load in full never costs anything, and is not to be avoided."""
        return ~self.is_avoided & ~(self.value < 0).any(axis=0)

    @cached_property
    def is_cold(self) -> Array:
        return (self.cold_factor > 1) & (self.cold_periods > 0)

    @cached_property
    def surge(self) -> Array:
        """How many times its demand a load draws when it is picked up."""
        return np.where(self.is_cold, self.cold_factor, 1.0)

    @cached_property
    def least_share(self) -> Array:
        """What is on for as long as the load's node is live."""
        return np.maximum(self.min_share, self.share_held)

    @cached_property
    def least_step(self) -> Array:
        """The active power that picking a load up in full takes at once, in the period that suits it best."""
        return self.demand[1:].real.min(axis=0) * self.surge * (1 - self.share_at_start)

    def drawn(self, share: Array) -> Array:
        """Return the multiple of its demand that each load draws over time, with its cold-load surplus."""
        return with_surplus(share, self.warm(share), self.surge) if self.is_cold.any() else share

    def warm(self, share: Array) -> Array:
        """Return, over time, up to which share each load has been on for long enough to draw no surplus."""
        warm = self.warm_share.copy()
        for lag in range(1, min(int(self.cold_periods.max(initial=0)), len(share) - 1) + 1):
            warm[lag:] = np.where(self.cold_periods >= lag, np.minimum(warm[lag:], share[:-lag]), warm[lag:])
        return warm

    def zip_parts(self, power: Array) -> Array:
        """Split what the loads draw into constant power, current and impedance, along a new first axis."""
        parts = self.current_part, self.impedance_part
        by_current, by_impedance = (power.real * part.real + 1j * power.imag * part.imag for part in parts)
        return np.stack([power - by_current - by_impedance, by_current, by_impedance])

    def picked_up(self, share: Array) -> Array:
        """Return the active power that is switched on at each load in each period."""
        rise = np.maximum(np.diff(share, axis=0, prepend=share[:1]), 0.0)
        return rise * np.maximum(self.demand.real, 0.0) * self.surge


@dataclass(frozen=True)
class CapabilityCurve:
    """Limits on a unit's Q that depend on its P. They run straight between the points, and level beyond them."""

    p: Array  # [point], pu, rising
    q_min: Array  # [point], pu
    q_max: Array  # [point], pu

    def at(self, p: Array) -> tuple[Array, Array]:
        return np.interp(p, self.p, self.q_min), np.interp(p, self.p, self.q_max)

    def including(self, least: float, most: float) -> "CapabilityCurve":
        """Return a curve that also allows Q down to `least` and up to `most`, at any P."""
        return CapabilityCurve(self.p, np.minimum(self.q_min, least), np.maximum(self.q_max, most))

    def between(self, low: float, high: float) -> "CapabilityCurve":
        p = np.array([low, *self.p[(low < self.p) & (self.p < high)], high])
        return CapabilityCurve(p, *self.at(p))

    @property
    def is_convex(self) -> bool:
        """Whether the line between any two allowed operating points is allowed."""
        rounding = 1e-9
        if len(self.p) < 3:
            return True
        lower_bends, upper_bends = (np.diff(np.diff(q) / np.diff(self.p)) for q in (self.q_min, self.q_max))
        return bool((lower_bends >= -rounding).all() and (upper_bends <= rounding).all())


def q_range(q_min: Array, q_max: Array, curves: Array, p: Array) -> tuple[Array, Array]:
    """Narrow the units' limits on Q to what their `curves` allow at `p`, whose last axis runs over the units."""
    q_min, q_max = (np.array(np.broadcast_to(limit, p.shape)) for limit in (q_min, q_max))
    for unit, curve in enumerate(curves):
        if curve is not None:
            low, high = curve.at(p[..., unit])
            q_min[..., unit], q_max[..., unit] = np.fmax(q_min[..., unit], low), np.fmin(q_max[..., unit], high)
    return q_min, q_max


class VoltageControl(NamedTuple):
    """Generators that vary their Q to hold the voltage of their bus, as far as their reactive limits let them."""

    place: Array  # [generator]: a unit, a point or a position, as the user of the record needs it
    voltage: Array  # [generator], pu
    q_room: Array  # [2, generator], pu: the least and the most that it can add to its set Q

    def only(self, chosen: Array, place: Array) -> "VoltageControl":
        """Return the `chosen` generators, with these new places."""
        return VoltageControl(place[chosen], self.voltage[chosen], self.q_room[:, chosen])

    def shared_out(self, bus: Array, more_q: Array) -> Array:
        """Share what each bus adds to its Q among its generators, by the room that each has in that direction."""
        room = np.abs(np.where(more_q[bus] > 0, self.q_room[1], self.q_room[0])).clip(1e-12, 1e12)
        return more_q[bus] * room / pooled(bus, room)


@dataclass(frozen=True)
class Units:
    """Generation, counted positive. A unit either forms an island, or follows one at a set P and Q."""

    node: Array  # [unit], node
    starts_itself: Array  # [unit], bool: it is a black-start unit
    forms: Array  # [unit], bool: it may hold a voltage. A black-start unit that cannot be kept apart may not
    optional: Array  # [unit], bool: it may stay off, and let another island through its node
    is_grid: Array  # [unit], bool: it stands for the grid above
    setpoint: Array  # [unit], pu: the voltage that it holds as a slack
    p_min: Array  # [unit], pu
    p_max: Array  # [period, unit], pu, with the reserve taken off
    q_min: Array  # [unit], pu
    q_max: Array  # [unit], pu
    s_max: Array  # [unit], pu
    q_per_p: Array  # [unit]: the fixed ratio of its Q to its P, or NaN where Q is free within its limits
    curve: Array  # [unit], of `CapabilityCurve` or None
    available_from: Array  # [unit], period
    max_step: Array  # [unit], pu: what it adds to the load that its island may pick up in a period
    max_energise: Array  # [unit], pu: what it adds to the transformer rating that its island may energise in a step
    cranking: Array  # [unit], pu: what it draws while it starts
    cranking_periods: Array  # [unit]: for how many periods it does so
    energy_out: Array  # [unit], pu times periods: what a storage can still give. It is infinite for other units
    energy_in: Array  # [unit], pu times periods: what it can still take
    periods_on_at_start: Array  # [unit]: how long it has run by period 0
    output_at_start: Array  # [unit], complex pu
    controlled_voltage: Array  # [unit], pu: what a gen that a local outage leaves running holds with its Q. Else NaN
    q_room: Array  # [2, unit], pu: the least and the most that it can add to its set Q for that

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def can_idle(self) -> Array:
        q_min, q_max = self.q_limits_at(np.zeros(len(self)))
        return (self.p_min <= 0) & (self.p_max.min(axis=0) >= 0) & (q_min <= 0) & (q_max >= 0)

    @cached_property
    def is_fixed(self) -> Array:
        """Whether a unit has run from before the plan, and has only one output that it can give."""
        has_one_output = (self.p_min == self.p_max).all(axis=0) & (self.q_min == self.q_max)
        return ~self.forms & has_one_output & (self.periods_on_at_start > 0)

    @cached_property
    def controls_voltage(self) -> Array:
        return ~np.isnan(self.controlled_voltage)

    @cached_property
    def voltage_control(self) -> VoltageControl:
        """The units that control a voltage without being a slack. The linear model takes them at their set Q."""
        everyone = np.arange(len(self))
        return VoltageControl(everyone, self.controlled_voltage, self.q_room).only(self.controls_voltage, everyone)

    @cached_property
    def has_curve(self) -> Array:
        return np.array([curve is not None for curve in self.curve], dtype=bool)

    def q_limits_at(self, p: Array) -> tuple[Array, Array]:
        """Return the least and the most Q at this P, whose last axis runs over the units."""
        return q_range(self.q_min, self.q_max, self.curve, p)

    @cached_property
    def capacity(self) -> Array:
        return np.minimum(self.p_max.max(axis=0), self.s_max)

    @cached_property
    def rating(self) -> Array:
        """The rating in apparent power, or the capacity where that is not known."""
        return np.where(np.isfinite(self.s_max), self.s_max, self.capacity)

    @cached_property
    def by_seniority(self) -> Array:
        """The order in which units of joined islands hold the voltage: grid connections, and then the largest."""
        return np.lexsort([-self.capacity, ~self.is_grid])

    def parts_by_capacity(self, sharing: Array, island: Array) -> Array:
        """Return the part of its island's load that each unit takes, if those that are `sharing` go by capacity."""
        # The limits let a unit with no capacity, or an unlimited grid connection, take a part like any other.
        size = sharing * np.clip(self.capacity, 1e-9, 1e12)
        total = pooled(island, size)
        return np.divide(size, total, out=np.zeros(size.shape), where=total > 0)

    def running(self, started: Array) -> Array:
        """Say, over time, which of the started units have done their cranking."""
        periods_on = self.periods_on_at_start + np.cumsum(started, axis=0) - started[0]
        return started & ((periods_on > self.cranking_periods) | (self.cranking_periods == 0))
