"""`check`: the one place where the results of a power flow are held against the limits.

The stages, the steps, the saved state, the search and the AC repair all come here. They differ only in their `Limits`,
and in the `Tolerance` that these have.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pooled
from ..core.injections import Units, q_range
from ..core.phase_circuit import PhaseModel
from .flow import NO_POWER, Flow
from .phase_limits import PARTS, limits_per_phase

UPPER, LOWER = 1, -1


class Violation(NamedTuple):
    """A limit or a rule that is broken. Values are in per unit, and a loading is a share of the rating."""

    kind: str  # "point", "piece" or "unit" for a limit, and "operation" for a rule of switching
    quantity: str  # such as "voltage", "loading" or "p", or the name of the rule
    row: int  # the index of that point, piece or unit, or the position of that operation in its list
    value: float = np.nan
    limit: float = np.nan
    period: int = -1  # the last four are filled in by whoever knows them
    slack: int = -1  # the unit that holds the voltage of its island
    position: int = -1  # in the list, of the operation after which it is first broken
    detail: str = ""

    @property
    def is_upper(self) -> bool:
        return self.value > self.limit

    @property
    def is_of_one_phase(self) -> bool:
        """Whether it is what a unit gives on one phase, which is named as in "p_a"."""
        return self.quantity.endswith(("_a", "_b", "_c"))

    @property
    def key(self) -> tuple[str, str, int, bool]:
        """What tells its limit from all others."""
        return self.kind, self.quantity, self.row, self.is_upper


class Tolerance(NamedTuple):
    """How far a result may pass its limit."""

    relative: float  # of a power or a rating
    voltage: float  # pu. It holds for the unbalance too
    power: float  # pu, on top of `relative`
    load_step: float = 0.0  # the same, for the load that an island picks up in one period

    @classmethod
    def of_the_verdict(cls, base_mva: float) -> "Tolerance":
        """It is above the rounding of the solvers and of runpp, and far below anything that a meter shows."""
        return cls(RELATIVE_TOLERANCE, voltage=1e-6, power=1e-7 / base_mva, load_step=1e-6 / base_mva)


RELATIVE_TOLERANCE = 1e-5


class Limits(NamedTuple):
    """The limits of a network, in per unit. For a flow of all periods, those of the units may run over time."""

    tolerance: Tolerance
    v_min: Array  # [point]
    v_max: Array
    max_loading: Array  # [piece + 1], as a share of its rating. The last entry is for no piece
    p_min: Array  # [unit]
    p_max: Array
    q_min: Array
    q_max: Array
    s_max: Array
    curve: Array | None  # [unit], of `CapabilityCurve` or None. It is None itself if no unit has a curve
    max_unbalance: Array | None  # [point]. It is None, and `per_phase` is empty, where the phases are alike
    per_phase: Sequence[tuple[str, int, Array]]  # as `limits_per_phase` gives them
    is_limited: Array | None = None  # [unit], bool: False for one that is off or cranking. None stands for all
    may_idle: Array | None = None  # [unit], bool: it has only just started, and needs no least load yet

    @classmethod
    def of(
        cls,
        v_min: Array,
        v_max: Array,
        n_pieces: int,
        units: Units,
        phases: PhaseModel | None,
        tolerance: Tolerance,
    ) -> "Limits":
        """Gather the limits of all periods."""
        return cls(
            tolerance,
            v_min,
            v_max,
            np.ones(n_pieces + 1),
            *(units.p_min, units.p_max, units.q_min, units.q_max, units.s_max),
            curve=units.curve if units.has_curve.any() else None,
            max_unbalance=phases.max_unbalance if phases else None,
            per_phase=limits_per_phase(units, phases.max_phase, phases.unit_phases) if phases else (),
        )

    def in_period(self, period: int) -> "Limits":
        per_phase = [(name, sign, limit[period]) for name, sign, limit in self.per_phase]
        return self._replace(p_max=self.p_max[period], per_phase=per_phase)


class Comparison(NamedTuple):
    """One quantity of some elements against one of its limits. The last axis runs along `rows`."""

    kind: str
    quantity: str
    rows: Array
    value: Array  # NaN keeps every limit
    limit: Array | float
    side: int  # UPPER or LOWER
    tolerance: Array | float

    @property
    def is_broken(self) -> Array:
        if self.side == UPPER:
            return self.value > self.limit + self.tolerance
        return self.value < self.limit - self.tolerance

    @property
    def excess(self) -> Array:
        """How far each value is beyond the limit, or 0 where it keeps it."""
        return np.where(self.is_broken, self.side * (self.value - self.limit), 0.0)


def check(limits: Limits, flow: Flow) -> list[Violation]:
    """List the limits that a flow breaks."""
    return list(violations_in(compare(limits, flow)))


def violations_in(comparisons: Iterable[Comparison]) -> Iterator[Violation]:
    for one in comparisons:
        places = (is_broken := one.is_broken).nonzero()
        if len(places[0]):
            limits = np.broadcast_to(one.limit, is_broken.shape)[places].tolist()
            periods = places[0].tolist() if len(places) > 1 else [-1] * len(limits)
            for found in zip(one.rows[places[-1]].tolist(), one.value[places].tolist(), limits, periods, strict=True):
                yield Violation(one.kind, one.quantity, *found)


def compare(limits: Limits, flow: Flow) -> Iterator[Comparison]:
    """Set each result of a flow beside its limit."""
    points, pieces, tolerance = flow.points, flow.pieces, limits.tolerance
    if np.count_nonzero(flow.failed):
        yield Comparison("unit", "converged", flow.units, 1.0 - flow.failed, 1.0, LOWER, 0.0)
    yield Comparison("point", "voltage", points, flow.lowest, limits.v_min[points], LOWER, tolerance.voltage)
    yield Comparison("point", "voltage", points, flow.highest, limits.v_max[points], UPPER, tolerance.voltage)
    loading, allowed_loading = flow.judged_loading, limits.max_loading[pieces]
    yield Comparison("piece", "loading", pieces, loading, allowed_loading, UPPER, tolerance.relative)
    yield from compare_outputs(limits, flow.units, flow.output)
    if flow.conductors and limits.max_unbalance is not None:
        unbalance, most = flow.conductors.unbalance, limits.max_unbalance[points]
        yield Comparison("point", "unbalance", points, unbalance, most, UPPER, tolerance.voltage)
        allowed = tolerance.relative * np.abs(flow.phase_output).max(axis=-1) + tolerance.power
        per_phase = [(name, side, limit.take(flow.units, axis=-1)) for name, side, limit in limits.per_phase]
        for phase, letter in enumerate("abc"):
            for name, side, limit in per_phase:
                value = PARTS[name](flow.phase_output[..., phase])
                yield Comparison("unit", f"{name}_{letter}", flow.units, value, limit, side, allowed)


def compare_outputs(limits: Limits, units: Array, output: Array) -> Iterator[Comparison]:
    """Set the `output` of some units beside their limits on P, Q and apparent power."""
    if limits.is_limited is not None:
        output = np.where(limits.is_limited.take(units, axis=-1), output, NO_POWER)
    active, reactive, apparent = output.real, output.imag, np.abs(output)
    p_min, q_min, q_max = limits.p_min[units], limits.q_min[units], limits.q_max[units]
    if limits.curve is not None:
        q_min, q_max = q_range(q_min, q_max, limits.curve[units], active)
    if limits.may_idle is not None and np.count_nonzero(may_idle := limits.may_idle[units]):
        p_min, q_min = (np.where(may_idle, np.minimum(least, 0), least) for least in (p_min, q_min))
        q_max = np.where(may_idle, np.maximum(q_max, 0), q_max)
    allowed = limits.tolerance.relative * apparent + limits.tolerance.power
    yield Comparison("unit", "p", units, active, limits.p_max.take(units, axis=-1), UPPER, allowed)
    yield Comparison("unit", "p", units, active, p_min, LOWER, allowed)
    yield Comparison("unit", "q", units, reactive, q_max, UPPER, allowed)
    yield Comparison("unit", "q", units, reactive, q_min, LOWER, allowed)
    yield Comparison("unit", "s", units, apparent, limits.s_max[units], UPPER, allowed)


# The last two limits link the periods, so their arrays have a row per period and a column for each of `units`.


def compare_energy(units: Units, output: Array, tolerance: Tolerance) -> Iterator[Comparison]:
    """Set the energy that each storage has given since period 0 beside what it can give and take."""
    if np.isfinite(units.energy_out).any():
        given = np.cumsum(np.nan_to_num(output.real) * (np.arange(len(output))[:, None] > 0), axis=0)
        rows, allowed = np.arange(len(units)), tolerance.relative * np.abs(given) / 10 + tolerance.power
        yield Comparison("unit", "energy", rows, given, units.energy_out, UPPER, allowed)
        yield Comparison("unit", "energy", rows, given, -units.energy_in, LOWER, allowed)


def compare_load_steps(
    units: Units, started: Array, island: Array, picked_up: Array, tolerance: Tolerance
) -> Comparison:
    """Set the load that each unit's `island` has `picked_up` in a period beside what its units allow."""
    allowed = tolerance.relative * picked_up + tolerance.load_step
    most = allowed_steps(units, started, island)
    return Comparison("unit", "step", np.arange(len(units)), picked_up, most, UPPER, allowed)


def allowed_steps(units: Units, started: Array, island: Array) -> Array:
    """Return for each unit the sum of `max_step` over the started black-start units in its `island`."""
    return pooled(island, np.where(started & units.forms, units.max_step, 0))


def is_producing(units: Units, started: Array) -> Array:
    """Say, over time, which units must keep their limits: those that have done their cranking, from period 1 on.

    The power flow itself keeps a unit that controls its voltage within its limits.
    """
    return units.running(started) & ~units.controls_voltage & (np.arange(len(started))[:, None] > 0)
