"""The statistics of a study's rows, with confidence intervals. Every scenario counts as equally likely."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from ..adapter.columns import ColumnReader
from ..adapter.elements import LOAD_TABLES
from ..adapter.faults import ensure_net
from ..adapter.names import names_in
from ..core.arrays import Array
from ..errors import Fault, InputError, option_fault
from ..options import is_number
from .rows import LOAD_SEPARATOR, load_label

_FEWEST_IN_TAIL = 2


def risk(results: pd.DataFrame, *, level: float = 0.95, confidence: float = 0.95) -> pd.DataFrame:
    """The mean and the tail of the energy not served, in MWh.

    Args:
        results: From `run_study`, without failed rows.
        level: The CVaR is the mean of the worst `1 - level` of the scenarios.
        confidence: That of the intervals.

    Returns:
        The rows `mean` and `cvar`, with `estimate`, `low` and `high`. Too few scenarios leave an interval empty.
    """
    ensure_shares(level=level, confidence=confidence)
    energy = complete_column(results, "energy_not_served_mwh").to_numpy(dtype=float)
    # Rockafellar and Uryasev: the CVaR is the mean of these terms, so its standard error is that of a mean.
    threshold = np.sort(energy)[max(math.ceil(level * len(energy) - 1e-9), 1) - 1]
    cvar = mean_with_interval(threshold + np.maximum(energy - threshold, 0) / (1 - level), confidence)
    if (1 - level) * len(energy) < _FEWEST_IN_TAIL - 1e-9:
        cvar = cvar[0], math.nan, math.nan
    rows = [mean_with_interval(energy, confidence), cvar]
    return pd.DataFrame(rows, index=["mean", "cvar"], columns=["estimate", "low", "high"]).clip(lower=0)


def restoration_chance(net: Any, results: pd.DataFrame, *, confidence: float = 0.95) -> pd.DataFrame:
    """For each load in service, the share of the scenarios in which it is fully served in the last period.

    Returns:
        A row per load: `element_type`, `element`, `name`, `bus`, `chance`, and Wilson's interval in `low` and `high`.
    """
    ensure_net(net)
    ensure_shares(confidence=confidence)
    dark = complete_column(results, "dark_loads", empty="")
    times_dark = dark.str.split(LOAD_SEPARATOR).explode().value_counts().drop("", errors="ignore")
    loads = [
        (table, index, name, net[table].at[index, "bus"])
        for table in LOAD_TABLES
        if table in net
        for index, name in names_in(net, table)[ColumnReader(net).in_service(table)].items()
    ]
    labels = [load_label(table, index) for table, index, *_ in loads]
    if len(unknown := times_dark.index.difference(labels)):
        problem = f"{unknown[0]} is not in service in this net"
        raise InputError([Fault("results", "dark_loads", (), problem, "Give the net that was studied")])
    n, z = len(dark), ndtri((1 + confidence) / 2)
    chance = 1 - times_dark.reindex(labels, fill_value=0).to_numpy() / n
    centre = (n * chance + z**2 / 2) / (n + z**2)
    half = z * np.sqrt(n * chance * (1 - chance) + z**2 / 4) / (n + z**2)
    table = pd.DataFrame(loads, columns=["element_type", "element", "name", "bus"])
    return table.assign(chance=chance, low=np.clip(centre - half, 0, chance), high=np.clip(centre + half, chance, 1))


def mean_with_interval(values: Array, confidence: float) -> tuple[float, float, float]:
    """Return the mean, and the lower and upper end of its confidence interval by Student's t."""
    if len(values) < 2:
        return float(values[0]) if len(values) else math.nan, math.nan, math.nan
    half = stdtrit(len(values) - 1, (1 + confidence) / 2) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean()), float(values.mean() - half), float(values.mean() + half)


def ensure_shares(**shares: Any) -> None:
    faults = [
        option_fault(name, f"{share!r} is not allowed", "Give a share between 0 and 1, such as 0.95")
        for name, share in shares.items()
        if not (is_number(share) and 0 < share < 1)
    ]
    if faults:
        raise InputError(faults)


def ensure_table(table: Any, name: str, columns: list[str], maker: str) -> None:
    if not isinstance(table, pd.DataFrame) or table.empty or not set(columns) <= set(table.columns):
        problem = f"it is not a table with rows and the columns {', '.join(columns)}"
        raise InputError([Fault(name, "", (), problem, f"Give what {maker} returns")])


def complete_column(results: pd.DataFrame, column: str, empty: str | None = None) -> pd.Series:
    """Return a column, or raise if a scenario failed: dropping it may bias the figures. `empty` fills blank cells."""
    ensure_table(results, "results", [column, "error"], "run_study")
    values = results[column] if empty is None else results[column].map(lambda cell: empty if pd.isna(cell) else cell)
    if (failed := results.error.notna() | values.isna()).any():
        problem = f"{failed.sum()} of {len(results)} scenarios failed, and leaving them out may bias the figures"
        remedy = "Mend them, or leave them out with results[results.error.isna()]"
        raise InputError([Fault("results", "error", tuple(results.index[failed]), problem, remedy)])
    return values
