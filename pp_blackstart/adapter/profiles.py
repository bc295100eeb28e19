"""Demand and available generation that change from period to period."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..errors import Fault, option_fault
from ..options import Profiles
from .columns import ColumnReader

_READ = (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("gen", "p_mw"))
_DISPATCHED = (("storage", "p_mw"), ("storage", "q_mvar"), ("sgen", "q_mvar"))


def usable_profiles(reader: ColumnReader, profiles: Profiles | None) -> Profiles:
    """Check the profiles, and return those that the model uses."""
    if profiles is None:
        return {}
    if not isinstance(profiles, Mapping):
        reader.faults.append(option_fault("profiles", "it is not a dict", 'Give {("load", "p_mw"): DataFrame, ...}'))
        return {}
    used = {}
    for key, frame in profiles.items():
        if key not in (*_READ, *_DISPATCHED) or not isinstance(frame, pd.DataFrame):
            remedy = f"Give a DataFrame under one of {', '.join(map(str, _READ))}"
            reader.faults.append(option_fault("profiles", f"{key!r} is not a known profile", remedy))
        elif not len(frame.columns):
            continue
        elif key in _DISPATCHED:
            reader.notes.append(f"The profile of {key[0]}.{key[1]} is not used, since the plan sets that value.")
        elif (wrong := ~frame.columns.isin(reader.net[key[0]].index) | frame.columns.duplicated()).any():
            problem = f"the profile has columns that repeat or that are no index of net.{key[0]}"
            reader.faults.append(Fault(*key, tuple(frame.columns[wrong]), problem, "Name each column by its element"))
        else:
            used[key] = frame
    return used


def load_power(reader: ColumnReader, profiles: Profiles, n_periods: int) -> Array | None:
    """Return net.load's P + jQ as [period, load], or None with no load profile. Q scales with P unless it has one."""
    if not any(table == "load" for table, _ in profiles):
        return None
    p_set, q_set = (np.nan_to_num(reader.number("load", column)) for column in ("p_mw", "q_mvar"))
    p, q = (_over_time(reader, profiles, ("load", column), n_periods) for column in ("p_mw", "q_mvar"))
    p = np.where(np.isnan(p), p_set, p)
    following = q_set * np.divide(p, p_set, out=np.ones_like(p), where=p_set != 0)
    return p + 1j * np.where(np.isnan(q), following, q)


def available_power(reader: ColumnReader, profiles: Profiles, units: dict[str, Array], n_periods: int) -> Array:
    """Return the most active power that each unit can give, as [period, unit] in MW."""
    p_max = np.tile(units["p_max"], (n_periods + 1, 1))
    for table in ("gen", "sgen"):
        at = (units["table"] == table) & ~units["keeps_output"]
        profile = _over_time(reader, profiles, (table, "p_mw"), n_periods)[:, units["row"][at]] * units["scaling"][at]
        capped = np.minimum(np.maximum(profile, 0.0), units["given_p_max"][at])
        p_max[:, at] = np.where(np.isnan(profile), p_max[:, at], capped)
    return p_max


def _over_time(reader: ColumnReader, profiles: Profiles, key: tuple[str, str], n_periods: int) -> Array:
    """Return one profile as [period, element], with NaN for an element that has none. Period 0 repeats period 1."""
    values = np.full((n_periods + 1, reader.size(key[0])), np.nan)
    if key not in profiles:
        return values
    frame = profiles[key].iloc[:n_periods]
    if len(frame) < n_periods:
        problem = f"the profile has {len(frame)} rows for {n_periods} periods"
        reader.faults.append(Fault(*key, (), problem, "Give a row per period, or fewer periods"))
        return values
    numbers = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (wrong := ~np.isfinite(numbers).all(axis=0)).any():
        problem = "the profile has cells that are empty, infinite or not numbers"
        reader.faults.append(Fault(*key, tuple(frame.columns[wrong]), problem, "Give a number for every period"))
    values[1:, reader.net[key[0]].index.get_indexer(frame.columns)] = numbers
    values[0] = values[1]
    return values
