"""What the matplotlib plots have in common: their arguments, legends and labels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from ..core.arrays import Array
from ..errors import Fault, InputError
from ..plan import Plan
from ..results.record import Record

_LONGEST_NAME = 32
LETTER_WIDTH = 0.64  # as a share of the font size
_DOTS_PER_STRETCH = 16
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
HALO = [withStroke(linewidth=2.5, foreground="white")]


def record_of(plan: Plan) -> Record:
    if not isinstance(plan, Plan):
        remedy = "Give the result of run_blackstart, check_plan or load_plan"
        raise InputError([Fault("plots", "plan", (), f"a {type(plan).__name__} is not a plan", remedy)])
    return plan._record


def period_of(plan: Plan, period: int | None) -> int:
    """Check the period that the user asks for, which is the last one by default."""
    if period is None:
        return plan.n_periods
    plan._ensure_period(period)
    return int(period)


def axes_for(ax: Axes | None, size: tuple[float, float] = (7.5, 4.0)) -> Axes:
    if ax is None:
        # Only here, so that a program that brings its own figure never starts a pyplot backend.
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="compressed")[1]
    if not isinstance(ax, Axes):
        raise InputError([Fault("plots", "ax", (), f"a {type(ax).__name__} is not an Axes", "Give one Axes, or None")])
    return ax


def shortened(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def add_legend(ax: Axes, handles: list[Any], **placing: Any) -> None:
    """Add a legend beside the axes, unless `placing` says otherwise."""
    if handles:
        placing = placing or {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}
        for text in ax.legend(handles=handles, frameon=False, fontsize=8, **placing).get_texts():
            text.set_parse_math(False)


class Labels:
    """Writes texts on a map whose limits are set, and leaves out those for which there is no room."""

    def __init__(self, ax: Axes, paths: list[Array]) -> None:
        ax.apply_aspect()
        self._ax = ax
        self._points_per_unit = ax.bbox.width / np.ptp(ax.get_xlim()) * 72 / ax.figure.dpi
        self._taken = np.empty((0, 4))  # boxes in points: the middle, and half the size
        dots = [np.linspace(path[:-1], path[1:], _DOTS_PER_STRETCH).reshape(-1, 2) for path in paths]
        self._ink = np.vstack([np.empty((0, 2)), *dots]) * self._points_per_unit

    def keep_clear(self, xy: Array, radius: float) -> None:
        boxes = np.hstack([xy * self._points_per_unit, np.full((len(xy), 2), radius)])
        self._taken = np.vstack([self._taken, boxes])

    def write(self, xy: Array, text: str, size: float, away: float = 0, spacing: float = 0, **look: Any) -> None:
        """Write on the point, or `away` points off it on the free side where the text hides least of the branches."""
        half, point = np.array([LETTER_WIDTH * len(text), 1.0]) * size / 2, xy * self._points_per_unit
        shifts = [np.array(side) * (half + away / np.hypot(*side)) for side in _SIDES] if away else [np.zeros(2)]
        room = self._taken[:, 2:] + half + spacing
        free = [shift for shift in shifts if (np.abs(self._taken[:, :2] - point - shift) >= room).any(axis=1).all()]
        if free:
            shift = min(free, key=lambda shift: (np.abs(self._ink - point - shift) < half + 2).all(axis=1).sum())
            self._taken = np.vstack([self._taken, [*(point + shift), *half]])
            look |= {"textcoords": "offset points", "ha": "center", "va": "center_baseline", "zorder": 6}
            self._ax.annotate(text, (xy[0], xy[1]), (shift[0], shift[1]), fontsize=size, parse_math=False, **look)
