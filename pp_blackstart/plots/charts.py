"""Load, unit loading and the linear model's error over time, and the voltages of one period."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ..errors import Fault, InputError
from ..plan import Plan
from ..report.curves import UnitCurves, served_by_weight, tightest_limits, unit_curves, voltage_curves, voltage_range
from ..report.scene import Scene
from ..report.style import COLOURS, DARK, GRID, INK, MARKERS, WEIGHT_COLOURS, WEIGHT_PATTERNS, line_width
from ..results.record import Record
from ..validation import Validation, validate_linearisation
from .axes import add_legend, axes_for, period_of, record_of, shortened

_NAMED_ROWS = 60
_ERRORS = {
    "voltage": ("vm_error_{}_pu", "Voltage error in pu"),
    "flow": ("flow_error_{}_mva", "Flow error in MVA"),
    "loading": ("loading_error_{}_percent", "Loading error in percentage points"),
    "unit": ("unit_error_{}_mva", "Error of the unit's output in MVA"),
    "unbalance": ("unbalance_error_{}_percent", "Unbalance error in percentage points"),
    "losses": ("ignored_losses_mw", "Losses that the model ignores in MW"),
}


def load_restored(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """The load served in each period, stacked with the highest weight at the bottom, against the demand."""
    record, ax = record_of(plan), axes_for(ax)
    add_legend(ax, draw_load(record, ax))
    return ax


def draw_load(record: Record, ax: Axes) -> list[Any]:
    """Draw the served load and the demand, and return the handles for the legend."""
    n_periods = len(record.periods)
    edges, below, layers = np.arange(n_periods + 1) + 0.5, np.zeros(n_periods), []
    series = served_by_weight(record).items()
    for (label, served), colour, pattern in zip(series, WEIGHT_COLOURS, WEIGHT_PATTERNS, strict=False):
        look: dict[str, Any] = {"facecolor": colour, "edgecolor": "white", "hatch": 2 * pattern, "label": label}
        layers.append(ax.stairs(below + served, edges, baseline=below, fill=True, **look))
        below = below + served
    demand = ax.stairs(record.periods.demand_mw, edges, baseline=None, color=INK, ls="--", lw=1.2, label="Demand")
    ax.set_ylim(0, 1.05 * record.periods.demand_mw.max() or 1)
    _over_periods(ax, n_periods, "Load restored", "Load served in MW")
    return [demand, *reversed(layers)]


def unit_loading(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Each unit's loading over time: a line each, or a row of shades each if there are more than seven.

    If a unit has no rating, the output of all is shown in MW.
    """
    curves = unit_curves(record_of(plan))
    if len(curves.labels) > len(COLOURS):
        return _unit_rows(curves, axes_for(ax, (7.5, 1.8 + 0.14 * min(len(curves.labels), _NAMED_ROWS))))
    ax, periods = axes_for(ax), np.arange(1, plan.n_periods + 1)
    handles = [
        ax.plot(periods, row, color=colour, marker=marker, label=shortened(label))[0]
        for label, row, colour, marker in zip(curves.labels, curves.values, COLOURS, MARKERS, strict=False)
    ]
    if curves.in_percent:
        handles.append(ax.axhline(100, color=INK, ls="--", lw=1, label="Rating"))
    ax.set_ylim(bottom=np.nanmin(curves.values, initial=0) * 1.05)
    _over_periods(ax, plan.n_periods, "Units", curves.quantity)
    add_legend(ax, handles)
    return ax


def _unit_rows(curves: UnitCurves, ax: Axes) -> Axes:
    n_units, n_periods = curves.values.shape
    low, high = np.nanmin(curves.values, initial=0), np.nanmax(curves.values, initial=100 * curves.in_percent)
    extent = (0.5, n_periods + 0.5, n_units - 0.5, -0.5)
    image = ax.imshow(curves.values, "cividis", aspect="auto", interpolation="none", vmin=low, vmax=high, extent=extent)
    ax.figure.colorbar(image, ax=ax, label=curves.quantity)
    named = range(0, n_units, -(-n_units // _NAMED_ROWS))
    ax.set_yticks(named, [shortened(curves.labels[unit]) for unit in named], fontsize=7, parse_math=False)
    _over_periods(ax, n_periods, "Units", "")
    ax.grid(False)
    return ax


def voltage_profile(plan: Plan, period: int | None = None, *, ax: Axes | None = None) -> Axes:
    """The voltages along every feeder in a period, by default the last: the linear model's against those in AC.

    An unbalanced plan shows each phase.
    """
    scene, period = Scene(record_of(plan)), period_of(plan, period)
    ax, buses, width = axes_for(ax), scene.buses, line_width(len(scene.xy))
    steps, before = scene.feeding(period)
    pairs, handles = np.column_stack([before, np.arange(len(before))])[before >= 0], []
    for curve in (curves := voltage_curves(buses)):
        face, dashes, size = ("none", "--", 3.2 * width) if curve.is_linear else (curve.colour, "-", 1.5 * width)
        points, colour = np.column_stack([steps, curve.values[period]]), curve.colour
        known = np.isfinite(points).all(axis=1)
        if known.any():
            segments = list(points[pairs[known[pairs].all(axis=1)]])
            ax.add_collection(LineCollection(segments, colors=colour, linestyles=dashes, linewidths=0.5 * width))
            look: dict[str, Any] = {"color": colour, "mfc": face, "ms": size, "mew": 0.45 * width, "label": curve.label}
            handles += ax.plot(*points[known].T, MARKERS[curve.marker], **look)
    low, high = tightest_limits(buses, buses.live[period])
    limits = [ax.axhline(limit, color=INK, ls=":", lw=1.2, label=f"Limits {low:g}, {high:g}") for limit in (low, high)]
    ax.set_ylim(voltage_range(np.array([curve.values[period] for curve in curves]), (low, high)))
    ax.ticklabel_format(axis="y", useOffset=False)
    _frame(ax, f"Voltage profile in period {period}", "Branches from the unit", "Voltage in pu")
    add_legend(ax, [*handles, limits[0]])
    return ax


def linearisation_error(plan: Plan | Validation, quantity: str = "voltage", *, ax: Axes | None = None) -> Axes:
    """How far the linear model is from AC in each period and island, with a cross where the plan breaks a limit.

    Args:
        plan: The result of `validate_linearisation`, or a plan that was checked in AC.
        quantity: "voltage", "flow", "loading", "unit" or "losses". For an unbalanced plan, also "unbalance".
    """
    if not isinstance(quantity, str) or quantity not in _ERRORS:
        remedy = "Give one of " + ", ".join(map(repr, _ERRORS))
        raise InputError([Fault("plots", "quantity", (), f"{quantity!r} is not known", remedy)])
    validation = plan if isinstance(plan, Validation) else validate_linearisation(Plan(record_of(plan)))
    (column, title), errors, ax = _ERRORS[quantity], validation.errors, axes_for(ax)
    largest, mean = column.format("max"), column.format("mean")
    if largest not in errors:
        raise InputError(
            [Fault("plots", "quantity", (), "a balanced plan has no unbalance", "Plan with unbalanced=True")]
        )
    islands, handles = errors.groupby("island"), []
    for style, (island, rows) in enumerate(islands):
        if len(islands) <= len(COLOURS):
            look: dict[str, Any] = {"color": COLOURS[style], "marker": MARKERS[style]}
            handles += ax.plot(rows.period, rows[largest], label=f"Island {island}", **look)
            if quantity not in ("unit", "losses"):
                ax.plot(rows.period, rows[mean], ls=":", mfc="white", ms=4, **look)
        else:
            handles = ax.plot(rows.period, rows[largest], color=DARK, marker=".", lw=0.7, label="Each island")
    if len(islands) > len(COLOURS):
        handles += ax.plot(errors.groupby("period")[largest].max(), color=COLOURS[0], marker="o", label="Worst island")
    if quantity not in ("unit", "losses") and handles:
        if len(islands) > len(COLOURS):
            handles += ax.plot(errors.groupby("period")[mean].mean(), ":s", color=COLOURS[5], label="Mean of islands")
        else:
            handles += ax.plot([], [], color=INK, label="Largest") + ax.plot([], [], ":", color=INK, label="Mean")
    broken, diverged = errors[errors.converged & (errors.violations > 0)], errors.period[~errors.converged].unique()
    if len(broken):
        size = 12 if len(islands) <= len(COLOURS) else 5
        handles += ax.plot(broken.period, broken[largest], "x", color=INK, ms=size, label="Breaks a limit")
    handles += [ax.axvline(period, color=INK, ls="-.", lw=1, label="No AC solution") for period in diverged][:1]
    ax.set_ylim(bottom=np.nanmin(errors[largest].to_numpy(dtype=float), initial=0) * 1.05)
    _over_periods(ax, validation.plan.n_periods, "Linear model against AC", title)
    add_legend(ax, handles)
    return ax


def _over_periods(ax: Axes, n_periods: int, title: str, quantity: str) -> None:
    ax.set_xlim(0.5, n_periods + 0.5)
    _frame(ax, title, "Period", quantity)


def _frame(ax: Axes, title: str, across: str, up: str) -> None:
    ax.set(xlabel=across, ylabel=up, axisbelow=True)
    ax.set_title(title, fontsize=11)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.grid(axis="y", color=GRID)
    ax.spines[["top", "right"]].set_visible(False)
