"""The crews' jobs under the curve of restored load."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..plan import Plan
from ..report.crew_shapes import JOB_COLOURS, JobBar, crew_names, job_bars
from ..report.style import INK
from .axes import LETTER_WIDTH, add_legend, axes_for, record_of
from .charts import draw_load

_CURVE_INCHES, _ROW_INCHES, _MOST_ROWS = 3.2, 0.28, 30  # further crews make the rows thinner, and not the figure taller
_BAR, _FONT_SIZE = 0.72, 7  # a bar's height as a share of its row, and the font size in points


def repairs(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """The load restored, and under it a row for each crew with its jobs and its time on the road."""
    record = record_of(plan)
    names, bars = crew_names(record), job_bars(record)
    rows_inches = _ROW_INCHES * min(len(names), _MOST_ROWS)
    ax = axes_for(ax, (9.0, 0.9 + _CURVE_INCHES + rows_inches))
    handles = draw_load(record, ax)
    if not bars:
        ax.set_title("Load restored, with no repairs by crews", fontsize=11)
        add_legend(ax, handles)
        return ax
    top = ax.get_ylim()[1]
    ticks = [tick for tick in ax.get_yticks() if 0 <= tick <= top]
    row_height = top * rows_inches / _CURVE_INCHES / len(names)
    rows = -row_height * (np.arange(len(names)) + 1)
    ax.set_ylim(rows[-1] - 0.7 * row_height, top)
    ax.set_yticks([*ticks, *rows], [*(f"{tick:g}" for tick in ticks), *names])
    ax.set_title("Load restored, and the crews' jobs", fontsize=11)
    for bar in bars:
        _draw_job(ax, bar, rows[bar.row], _BAR * row_height)
    handles += [
        Patch(color=colour, label=kind) for kind, colour in JOB_COLOURS.items() if kind in {bar.kind for bar in bars}
    ]
    if any(bar.begins > bar.leaves for bar in bars):
        handles.append(Line2D([], [], color=INK, lw=1.2, label="On the road"))
    add_legend(ax, handles)
    return ax


def _draw_job(ax: Axes, bar: JobBar, y: float, height: float) -> None:
    ax.plot([bar.leaves, bar.begins], [y, y], color=INK, lw=1.2, solid_capstyle="butt")
    ax.barh(y, bar.ends - bar.begins, height, bar.begins, color=JOB_COLOURS[bar.kind], edgecolor="white", zorder=2)
    left, right = np.clip([bar.begins, bar.ends], *ax.get_xlim())
    points_wide = (right - left) / np.ptp(ax.get_xlim()) * ax.bbox.width * 72 / ax.figure.dpi
    look: dict[str, Any] = {"ha": "center", "va": "center_baseline", "fontsize": _FONT_SIZE, "parse_math": False}
    for text in (bar.name, bar.name.split()[-1]):  # where "Line 17" does not fit, "17" may
        if LETTER_WIDTH * _FONT_SIZE * len(text) < points_wide:
            ax.text((left + right) / 2, y, text, color=INK, **look)
            return
