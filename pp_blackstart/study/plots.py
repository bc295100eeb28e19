"""A plot for each statistic of a study."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError, option_fault
from ..options import is_count
from ..text import amount
from .rows import load_label
from .statistics import ensure_table, risk

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette for colour-blind readers. Lines differ in style as well.
_BLUE, _VERMILION, _GREY = "#0072B2", "#D55E00", "#BBBBBB"


def plot_risk(
    results: pd.DataFrame, *, level: float = 0.95, confidence: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """The histogram of the energy not served in `results`, with the figures and intervals of `risk`."""
    figures, ax = risk(results, level=level, confidence=confidence), _axes(ax, 4.0)
    energy = results.energy_not_served_mwh.round(9)
    ax.hist(energy, bins=int(np.clip(2 * np.sqrt(len(energy)), 5, 40)), color=_GREY, edgecolor="white")
    tail = f"mean of the worst {100 * (1 - level):.3g} % (CVaR)"
    tallest = ax.get_ylim()[1]
    for row, label, colour, style, height in (
        ("mean", "mean", _BLUE, "-", 1.02),
        ("cvar", tail, _VERMILION, "--", 1.09),
    ):
        estimate, low, high = figures.loc[row].to_numpy(dtype=float)
        ax.axvline(estimate, color=colour, linestyle=style, label=f"{label}: {amount(estimate, 'MWh', 3)}")
        ax.hlines(height * tallest, low, high, color=colour, alpha=0.45, linewidth=4)
    ax.set(xlabel="Energy not served (MWh)", ylabel="Scenarios", ylim=(0, 1.4 * tallest))
    ax.set_title(f"{len(energy):,} scenarios, with {100 * confidence:.3g} % confidence intervals")
    ax.locator_params(axis="y", integer=True)
    ax.legend(loc="upper right", framealpha=1)
    return ax


def plot_restoration_chance(chances: pd.DataFrame, *, n: int = 20, ax: "Axes | None" = None) -> "Axes":
    """The `n` loads of `restoration_chance` that are least likely to be restored, with their intervals."""
    ensure_table(chances, "chances", ["element_type", "element", "name", "chance", "low", "high"], "restoration_chance")
    shown = _first(chances.sort_values("chance", kind="stable"), n)
    labels = map(load_label, shown.element_type, shown.element)
    ax = _intervals(ax, _named(labels, shown["name"]), 100 * shown[["chance", "low", "high"]])
    ax.set(xlabel="Chance of being fully restored (%)", xlim=(-2, 102))
    ax.set_title(f"The {len(shown)} most exposed of {len(chances)} loads" if len(shown) < len(chances) else "All loads")
    return ax


def plot_sites(ranking: pd.DataFrame, *, n: int = 20, ax: "Axes | None" = None) -> "Axes":
    """The `n` best buses of `rank_sites`, with their intervals."""
    ensure_table(ranking, "ranking", ["bus", "name", "gain", "low", "high"], "rank_sites")
    shown = _first(ranking, n)
    ax = _intervals(ax, _named((f"bus {bus}" for bus in shown.bus), shown["name"]), shown[["gain", "low", "high"]])
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlabel="Mean gain in the objective (weighted MW, summed over periods)", title="One more black-start unit")
    return ax


def _first(table: pd.DataFrame, n: int) -> pd.DataFrame:
    if not is_count(n):
        raise InputError([option_fault("n", f"{n!r} is not allowed", "Give a whole number of at least 1")])
    return table.head(int(n))


def _named(labels: Any, names: pd.Series) -> list[str]:
    """Join each label and name, with dollar signs escaped, since Matplotlib would read them as a formula."""
    return [
        label if pd.isna(name) or name == "" else f'{label} "{name}"'.replace("$", r"\$")
        for label, name in zip(labels, names, strict=True)
    ]


def _intervals(ax: "Axes | None", labels: list[str], figures: pd.DataFrame) -> "Axes":
    ax, (estimate, low, high) = _axes(ax, 1.4 + 0.25 * len(labels)), figures.to_numpy(dtype=float).T
    rows = np.arange(len(labels))
    ax.hlines(rows, low, high, color=_BLUE, alpha=0.45, linewidth=3)
    ax.plot(estimate, rows, "o", color=_BLUE)
    ax.set_yticks(rows, labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.grid(axis="x", alpha=0.3)
    return ax


def _axes(ax: "Axes | None", height: float) -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # here, because every worker imports this package and none of them draws

    return plt.subplots(figsize=(7.0, height), layout="constrained")[1]
