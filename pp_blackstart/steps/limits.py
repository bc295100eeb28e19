"""The limits that the state after a step must keep."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..core.grid import Array
from ..network.flow import Island, IslandFlow
from ..network.phase_limits import PARTS, limits_per_phase
from ..stages.states import Stages
from ..stages.violations import POWER_TOLERANCE_MW, RELATIVE_TOLERANCE, VOLTAGE_TOLERANCE_PU
from .step import Finding


class StepLimits:
    """Those of one period. A unit need not have its least load yet in the period in which it starts."""

    def __init__(self, stages: Stages, period: int) -> None:
        case, self.units = stages.case, stages.case.grid.units
        units, points = self.units, case.circuit.points
        started = stages.dispatch.started if case.grid.joining else stages.slack
        self.is_starting = units.forms & started[period] & ~started[max(period - 1, 0)]
        self.v_min, self.v_max = points.v_min.copy(), points.v_max.copy()
        self.loading = np.ones(len(case.circuit.pieces) + 1)
        self.p_min = np.where(self.is_starting, np.minimum(units.p_min, 0), units.p_min).tolist()
        self.p_max, self.s_max = units.p_max[period].tolist(), units.s_max.tolist()
        self._q_limits = list(zip(units.q_min.tolist(), units.q_max.tolist(), strict=True))
        if model := case.phases:
            per_phase, self._max_unbalance = (
                limits_per_phase(units, model.max_phase, model.unit_phases),
                model.max_unbalance,
            )
            self._per_phase = [(name, sign, limits[period].tolist()) for name, sign, limits in per_phase]
        self._rounding = POWER_TOLERANCE_MW / case.base_mva
        self._excused: dict[
            tuple[str, int, bool], float
        ] = {}  # of units and unbalances, by whether the limit is an upper one

    def broken_by(self, island: Island, flow: IslandFlow, holders: list[int]) -> list[Finding]:
        if flow.failed:
            return self._not_excused([Finding("unit", "converged", holders[0], 0.0, 1.0)])
        found = []
        for unit, power in zip(holders, flow.power[island.roots].tolist(), strict=True):
            found += self.of_unit(unit, power)
        tree = island.tree
        if flow.given is not None and flow.unbalance is not None:
            found += self._not_excused(list(self._of_phases(tree.vertex, flow.unbalance, holders, flow.given)))
        for kind, quantity, rows, values, limits, is_broken in (
            ("point", "voltage", tree.vertex, flow.voltage, self.v_min, _is_too_low),
            ("point", "voltage", tree.vertex, flow.highest, self.v_max, _is_too_high),
            ("piece", "loading", tree.edge, flow.loading, self.loading, _is_overloaded),
        ):
            broken = is_broken(values, limits[rows])
            for at in broken.nonzero()[0]:
                found.append(Finding(kind, quantity, int(rows[at]), float(values[at]), float(limits[rows[at]])))
        return found

    def _of_phases(self, points: Array, unbalance: Array, holders: list[int], given: Array) -> Iterator[Finding]:
        most = self._max_unbalance[points]
        for at in np.flatnonzero(_is_too_high(unbalance, most)).tolist():
            yield Finding("point", "unbalance", int(points[at]), float(unbalance[at]), float(most[at]))
        for unit, on_phases in zip(holders, given.tolist(), strict=True):
            tolerance = RELATIVE_TOLERANCE * max(map(abs, on_phases)) + self._rounding
            for (letter, power), (name, sign, limits) in product(zip("abc", on_phases, strict=True), self._per_phase):
                if sign * ((value := PARTS[name](power)) - limits[unit]) > tolerance:
                    yield Finding("unit", f"{name}_{letter}", unit, value, limits[unit])

    def of_unit(self, unit: int, power: complex) -> list[Finding]:
        q_min, q_max = self._q_limits[unit]
        if (curve := self.units.curve[unit]) is not None:
            low, high = curve.at(np.array(power.real))
            q_min, q_max = max(q_min, float(low)), min(q_max, float(high))
        if self.is_starting[unit]:
            q_min, q_max = min(q_min, 0.0), max(q_max, 0.0)
        tolerance = RELATIVE_TOLERANCE * abs(power) + self._rounding
        ranges = (
            ("p", power.real, self.p_min[unit], self.p_max[unit]),
            ("q", power.imag, q_min, q_max),
            ("s", abs(power), 0.0, self.s_max[unit]),
        )
        return self._not_excused(
            [
                Finding("unit", quantity, unit, value, low if value < low else high)
                for quantity, value, low, high in ranges
                if not low - tolerance <= value <= high + tolerance
            ]
        )

    def excuse(self, findings: list[Finding], for_good: bool = False) -> None:
        """From now on, these count only where they get worse, or not at all."""
        for kind, quantity, row, value, limit in findings:
            is_upper = value > limit
            allowed = (np.inf if is_upper else -np.inf) if for_good else value
            if kind == "unit" or quantity == "unbalance":
                self._excused[quantity, row, is_upper] = allowed
            else:
                (self.loading if kind == "piece" else self.v_max if is_upper else self.v_min)[row] = allowed

    def _not_excused(self, findings: list[Finding]) -> list[Finding]:
        def is_worse(finding: Finding) -> bool:
            is_upper = finding.value > finding.limit
            if (allowed := self._excused.get((finding.quantity, finding.row, is_upper))) is None:
                return True
            beyond = finding.value - allowed if is_upper else allowed - finding.value
            return beyond > RELATIVE_TOLERANCE * abs(finding.value) + self._rounding

        return list(filter(is_worse, findings)) if self._excused else findings


def _is_too_low(voltage: Array, limit: Array) -> Array:
    return voltage < limit - VOLTAGE_TOLERANCE_PU


def _is_too_high(voltage: Array, limit: Array) -> Array:
    return voltage > limit + VOLTAGE_TOLERANCE_PU


def _is_overloaded(loading: Array, limit: Array) -> Array:
    return loading > limit + RELATIVE_TOLERANCE
