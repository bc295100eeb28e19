"""Draws random storm damage, for Monte Carlo studies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.columns import ColumnReader
from ..adapter.faults import ensure_net
from ..core.arrays import Array
from ..errors import Fault, option_fault
from ..options import is_count, is_list, is_number
from .scenario import Scenario

_MAX_STORMS = 2_000_000  # all are drawn and held in memory before the first is planned
_LATEST_PERIOD = 2**53  # beyond it, whole numbers are no longer exact as floats


def sample_damage(
    net: Any,
    n: int,
    failure_rate: float | pd.Series,
    seed: int = 0,
    *,
    per_km: bool = False,
    repair_period: int | tuple[int, int] | None = None,
    repair_minutes: float | tuple[float, float] | None = None,
) -> list[Scenario]:
    """Draw `n` storms in which each line fails independently. A longer list begins with the shorter one.

    Args:
        net: A pandapower net.
        n: How many scenarios.
        failure_rate: The chance that a line fails, or a Series of them by line index. Lines left out do not fail.
        seed: The same seed gives the same storms. With it, a higher rate only adds failures.
        per_km: Read the rate as failures per km, so that a line fails with the chance 1 - exp(-rate * length).
        repair_period: The first period in which a failed line can be used again, or `(earliest, latest)` to draw it
            evenly for each. By default, nothing is repaired.
        repair_minutes: In place of that, for a study with `crews`: the work that a failed line takes, or
            `(shortest, longest)` to draw it evenly for each, in whole minutes.
    """
    ensure_net(net)
    reader = ColumnReader(net)
    if not (is_count(n) or (is_number(n) and n == 0)):
        reader.faults.append(option_fault("n", f"{n!r} is not allowed", "Give a whole number of scenarios"))
    elif n > _MAX_STORMS:
        problem = f"{n:,} scenarios is past the size limit of {_MAX_STORMS:,}"
        reader.faults.append(option_fault("n", problem, "Draw fewer, or run several studies with other seeds"))
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        reader.faults.append(option_fault("seed", f"{seed!r} is not allowed", "Give a whole number of at least 0"))
    chance, window = _chances(reader, failure_rate, per_km), _repair_window(reader, repair_period)
    work = _work_range(reader, repair_minutes, repair_period)
    reader.stop_at_faults()

    def storm(number: int) -> Scenario:
        random = np.random.default_rng([seed, number])
        failed = random.random(len(chance)) < chance
        repairs = random.integers(*window, len(chance), endpoint=True) if window else np.full(len(chance), None)
        lines = dict(zip(net.line.index[failed].tolist(), repairs[failed].tolist(), strict=True))
        if work is None:
            return Scenario({"line": lines})
        minutes = random.uniform(*work, len(chance)).round().clip(*work)[failed]
        return Scenario({"line": lines}, repair_minutes={"line": dict(zip(lines, minutes.tolist(), strict=True))})

    return [storm(number) for number in range(int(n))]


def _chances(reader: ColumnReader, failure_rate: Any, per_km: bool) -> Array:
    lines, highest = reader.net.line.index, np.inf if per_km else 1.0
    remedy = "Give 0 or more failures per km" if per_km else "Give a chance from 0 to 1, such as 0.05 for 5 %"
    rate: Array = np.zeros(len(lines))
    if isinstance(failure_rate, pd.Series | Mapping):
        given = pd.to_numeric(pd.Series(failure_rate), errors="coerce").astype(float)
        if (unknown := ~given.index.isin(lines) | given.index.duplicated()).any():
            problem = "the index repeats or is no index of net.line"
            rows = tuple(given.index[unknown])
            reader.faults.append(Fault("options", "failure_rate", rows, problem, "Give one rate per line"))
        elif (wrong := ~given.between(0, highest) | np.isinf(given)).any():
            rows = tuple(given.index[wrong])
            reader.faults.append(Fault("options", "failure_rate", rows, "the rate is missing or out of range", remedy))
        else:
            rate = given.reindex(lines, fill_value=0.0).to_numpy()
    elif is_number(failure_rate) and 0 <= failure_rate <= highest:
        rate[:] = failure_rate
    else:
        reader.faults.append(option_fault("failure_rate", f"{failure_rate!r} is not allowed", remedy))
    return -np.expm1(-rate * reader.required("line", "length_km", rate > 0)) if per_km else rate


def _repair_window(reader: ColumnReader, repair_period: Any) -> tuple[int, int] | None:
    if repair_period is None:
        return None
    window = list(repair_period) if is_list(repair_period) else [repair_period] * 2
    if len(window) == 2 and all(map(is_count, window)) and window[0] <= window[1] <= _LATEST_PERIOD:
        return int(window[0]), int(window[1])
    remedy = "Give a whole period of at least 1, or the earliest and the latest"
    reader.faults.append(option_fault("repair_period", f"{repair_period!r} is not allowed", remedy))
    return None


def _work_range(reader: ColumnReader, repair_minutes: Any, repair_period: Any) -> tuple[float, float] | None:
    if repair_minutes is None:
        return None
    span = list(repair_minutes) if is_list(repair_minutes) else [repair_minutes] * 2
    if repair_period is not None:
        reader.faults.append(
            option_fault("repair_minutes", "it is given together with repair_period", "Give one of them")
        )
    elif len(span) == 2 and all(map(is_number, span)) and 0 <= span[0] <= span[1]:
        return float(span[0]), float(span[1])
    else:
        remedy = "Give 0 or more minutes, or the shortest and the longest"
        reader.faults.append(option_fault("repair_minutes", f"{repair_minutes!r} is not allowed", remedy))
    return None
