"""The frequency screen: the rate of change (RoCoF) and the dip at each load step, by the one-mass swing equation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..text import amount
from .rows import ScreenRow, not_checked
from .steps import sized_steps
from .subject import Subject

RATE, DIP = "frequency rate", "frequency dip"
MAX_RATE_HZ_PER_S = 2.0  # about what grid codes ask generation to ride through
MAX_DIP_SHARE = 0.05  # of the nominal frequency: European generation must stay on down to 47.5 Hz
_ROUNDING = 1 + 1e-6  # a step of exactly `largest_step` passes


def rate_of_change(step_mw: float, stored_mws: float, f_hz: float) -> float:
    """Return the initial RoCoF in Hz/s. `stored_mws` is the kinetic energy: the inertia constant times the rating."""
    return step_mw * f_hz / (2 * stored_mws) if stored_mws else np.inf


def dip(step_mw: float, stored_mws: float, ramp_mw_per_s: float, f_hz: float) -> float:
    """Return the dip to the nadir in Hz. The units ramp linearly, so the mean RoCoF is half the initial one."""
    seconds = step_mw / ramp_mw_per_s if ramp_mw_per_s else np.inf
    return rate_of_change(step_mw, stored_mws, f_hz) * seconds / 2


def largest_step(dip_hz: Any, stored_mws: Any, ramp_mw_per_s: Any, f_hz: Any) -> Any:
    """Return the load step in MW that causes this dip. It is the inverse of `dip`."""
    return (4 * stored_mws * ramp_mw_per_s * dip_hz / f_hz) ** 0.5


def frequency(subject: Subject, max_rate: float, max_dip: float | None) -> Iterator[ScreenRow]:
    """Check the RoCoF and the dip of each load step. An island that is connected to the grid gets no row."""
    f_hz = float(subject.net.f_hz)
    max_dip = MAX_DIP_SHARE * f_hz if max_dip is None else max_dip
    of_mass = {column: subject.unit_column(column) for column in ("sn_mva", "inertia_s")}
    ramp = subject.unit_column("ramp_mw_per_s")
    for step in sized_steps(subject):
        units, load = step.units, step.size.load_mw
        if not load or subject.is_grid[units].any():
            continue
        stored = float(of_mass["sn_mva"][units] @ of_mass["inertia_s"][units])
        what = f"step {step.number} adds {amount(load, 'MW')}"
        for check, needed, value, limit in (
            (RATE, of_mass, rate_of_change(load, stored, f_hz), max_rate),
            (DIP, {**of_mass, "ramp_mw_per_s": ramp}, dip(load, stored, float(ramp[units].sum()), f_hz), max_dip),
        ):
            row = step.row(check)._replace(limit=limit)
            if lacking := subject.lacking(units, needed):
                yield row._replace(detail=not_checked(lacking))
            else:
                yield row._replace(passed=value <= limit * _ROUNDING, value=value, detail=what)
