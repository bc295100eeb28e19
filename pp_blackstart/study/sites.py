"""Ranks buses by how much one more black-start unit there would help."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from ..adapter.faults import ensure_net
from ..adapter.names import names_in
from ..errors import Fault, InputError, option_fault
from ..options import is_number
from .basis import clean_scenarios
from .rows import OLDER_ROWS
from .run import run_study
from .scenario import Rejected, Scenario
from .statistics import ensure_shares, mean_with_interval


def rank_sites(
    net: Any,
    scenarios: Any,
    buses: Iterable[int],
    unit_mw: float,
    executor: Any = None,
    *,
    confidence: float = 0.95,
    **options: Any,
) -> pd.DataFrame:
    """Plan the same scenarios as they are, and with one more unit of `unit_mw` at each of `buses` in turn.

    `scenarios`, `executor` and `options`, with `workers` and `checkpoint`, are those of `run_study`.

    Returns:
        A row per bus, the best first: `bus`, `name`, the mean `gain` in the objective with its interval in `low` and
        `high`, and the mean `energy_saved_mwh`. A scenario that fails for any bus is left out for all, with a warning.
        `n_scenarios` counts those that are in, and `n_failed` the others.
    """
    ensure_net(net)
    ensure_shares(confidence=confidence)
    sites, storms = _clean_sites(net, buses, unit_mw), clean_scenarios(net, scenarios)
    variants = [*storms, *(_with_unit(storm, bus, unit_mw) for bus in sites for storm in storms)]
    results = run_study(net, variants, executor, **options)
    shape = 1 + len(sites), len(storms)
    failed = results.error.notna().to_numpy().reshape(shape).any(axis=0)
    if failed.any():
        message = f"{failed.sum()} of {len(storms)} scenarios failed and are left out of the ranking"
        warnings.warn(f"{message}. The first error: {results.error.dropna().iloc[0]}", RuntimeWarning, stacklevel=2)
    value = results.objective.to_numpy().reshape(shape)[:, ~failed]
    energy = results.energy_not_served_mwh.to_numpy().reshape(shape)[:, ~failed]
    # Paired differences (common random numbers) cancel the spread between storms, far wider than that between sites.
    rows = [
        (
            bus,
            names_in(net, "bus")[bus],
            *mean_with_interval(value[at] - value[0], confidence),
            mean_with_interval(energy[0] - energy[at], confidence)[0],
        )
        for at, bus in enumerate(sites, start=1)
    ]
    ranking = pd.DataFrame(rows, columns=["bus", "name", "gain", "low", "high", "energy_saved_mwh"])
    ranking = ranking.assign(n_scenarios=(~failed).sum(), n_failed=failed.sum())
    if OLDER_ROWS in results.attrs:
        ranking.attrs[OLDER_ROWS] = results.attrs[OLDER_ROWS]
    return ranking.sort_values("gain", ascending=False, kind="stable", ignore_index=True)


def _clean_sites(net: Any, buses: Any, unit_mw: Any) -> list[int]:
    sites, faults = list(buses) if isinstance(buses, Iterable) else [buses], []
    if not sites:
        faults.append(option_fault("buses", "there is no candidate", "Give the indices of some buses"))
    if missing := tuple(bus for bus in sites if not is_number(bus) or bus not in net.bus.index):
        faults.append(Fault("bus", "index", missing, "the candidate is missing from the net", "Give its index"))
    if not (is_number(unit_mw) and unit_mw > 0):
        faults.append(option_fault("unit_mw", f"{unit_mw!r} is not allowed", "Give a rating above 0"))
    if faults:
        raise InputError(faults)
    return list(dict.fromkeys(map(int, sites)))


def _with_unit(storm: Scenario | Rejected, bus: int, unit_mw: float) -> Scenario | Rejected:
    if isinstance(storm, Rejected):
        return storm
    return replace(storm, added_units={**storm.added_units, bus: storm.added_units.get(bus, 0.0) + unit_mw})
