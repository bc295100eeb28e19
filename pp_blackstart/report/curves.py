"""The series and ranges that both the plots and the page show."""

from dataclasses import dataclass

import numpy as np

from ..adapter.elements import LOAD_TABLES
from ..core.arrays import Array
from ..results.record import Record
from ..text import number
from .scene import BusShapes, UnitShapes, by_period
from .style import COLOURS, WEIGHT_COLOURS


def served_by_weight(record: Record) -> dict[str, Array]:
    """Return the MW served in periods 1..T for each load weight, highest first. Many weights are put into ranges."""
    # Weights come back from per unit, with rounding errors.
    weight = np.array([float(f"{value:.9g}") for value in by_period(record, LOAD_TABLES, "weight")[0]])
    served = np.maximum(by_period(record, LOAD_TABLES, "p_mw")[1:], 0)
    distinct = np.unique(weight[(by_period(record, LOAD_TABLES, "demand_mw") > 0).any(axis=0)])[::-1]
    series = {}
    for group in np.array_split(distinct, min(len(distinct), len(WEIGHT_COLOURS))) if len(distinct) else ():
        label = f"Weight {number(group[-1], 6)}" + (f" to {number(group[0], 6)}" if len(group) > 1 else "")
        series[label] = served[:, np.isin(weight, group)].sum(axis=1)
    return series


@dataclass(frozen=True)
class UnitCurves:
    quantity: str
    in_percent: bool
    labels: list[str]
    values: Array  # [unit, period], for periods 1..T, in % or MW. NaN while the unit is off


def unit_curves(record: Record) -> UnitCurves:
    """Return the units' loading in %, or their output in MW if any that runs has no rating."""
    units, source = UnitShapes(record), "linear model" if record.ac_feasible is None else "AC"
    rated = np.isfinite(units.loading_percent) & ((units.loading_percent != 0) | (units.output_mw <= 0))
    in_percent = bool((rated | ~(units.output_mw > 0)).all())
    values = np.where(units.started, units.loading_percent if in_percent else units.output_mw, np.nan)
    quantity = f"Loading in % of the rating ({source})" if in_percent else f"Output in MW ({source})"
    if in_percent and record.options.unbalanced:
        quantity = f"Loading of the fullest phase in % ({source})"
    return UnitCurves(quantity, in_percent, [str(unit) for unit in units.elements], values[1:].T)


@dataclass(frozen=True)
class VoltageCurve:
    label: str
    colour: str
    marker: int  # an index into the markers of `style.py`
    is_linear: bool
    values: Array  # [period, bus], pu


def voltage_curves(buses: BusShapes) -> list[VoltageCurve]:
    """Return the linear model's voltage curves, and then the AC ones, which are drawn over them."""
    if not buses.phase_vm_pu:
        return [
            VoltageCurve("Linear model", COLOURS[1], 0, True, buses.vm_linear_pu),
            VoltageCurve("AC", COLOURS[0], 0, False, buses.vm_pu),
        ]
    return [
        VoltageCurve(f"Phase {letter}, {source}", COLOURS[phase], phase, source == "linear", values)
        for source, by_phase in (("linear", buses.phase_vm_linear_pu), ("AC", buses.phase_vm_pu))
        for phase, (letter, values) in enumerate(by_phase.items())
    ]


def tightest_limits(buses: BusShapes, live: Array) -> tuple[float, float]:
    counted = live | ~live.any()
    return float(buses.min_vm_pu[counted].max()), float(buses.max_vm_pu[counted].min())


def voltage_range(voltages: Array, limits: tuple[float, float]) -> tuple[float, float]:
    """Choose the range of the voltage axis. A limit far from the voltages is left out, as it would squeeze them."""
    known = voltages[np.isfinite(voltages)]
    low, high = (known.min(), known.max()) if len(known) else limits
    reach = max(high - low, 1e-4)
    shown = [low, high, *(limit for limit in limits if low - reach / 2 < limit < high + reach / 2)]
    return float(min(shown) - 0.06 * reach), float(max(shown) + 0.06 * reach)
