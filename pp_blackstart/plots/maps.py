"""The network in one period, and the whole sequence in one picture."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from ..core.arrays import Array
from ..plan import Plan
from ..report.scene import Scene
from ..report.style import COLOURS, DARK, FEW_BUSES, INK, MANY_BUSES, MARKERS, line_width
from .axes import HALO, Labels, add_legend, axes_for, period_of, record_of, shortened

_FEW_UNITS = 20  # the names of more would leave no room for the periods
_NAMED_SHADES = 12  # more numbers would touch each other along the colour bar
_DOTTED = (0, (2, 1.5))


def network(plan: Plan, period: int | None = None, *, ax: Axes | None = None) -> Axes:
    """The network in a period, by default the last: islands, new branches, dark and damaged parts, and units."""
    scene, period = Scene(record_of(plan)), period_of(plan, period)
    drawing, branches = _Map(scene, period, ax), scene.branches
    live, new, width = branches.live[period], branches.new[period], drawing.width
    colours = [COLOURS[scene.styles[at]] if at in scene.styles else INK for at in branches.island[period, live]]
    drawing.lines(new, "New in this period", colors=INK, linewidths=1.6 * width + 1.4, zorder=1.5, capstyle="round")
    drawing.lines(live, "_live", colors=colours, linewidths=width, capstyle="round")
    drawing.draw_rest(coloured=True)
    drawing.name_units()
    drawing.name_buses()
    return drawing.finish(scene.headline(period))


def sequence(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """The final network, with the period from which each branch is live as its number and its shade."""
    scene = Scene(record_of(plan))
    drawing, first = _Map(scene, scene.n_periods, ax), scene.branches.live_from
    used = first > 0
    # Only the periods that energise something get a shade, so that a long wait does not crowd them together.
    periods = np.unique(first[used])
    # Viridis grows lighter throughout, so it reads in grey too. Its palest end would fade on white.
    shades = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, max(len(periods), 1))))
    scale = ScalarMappable(Normalize(-0.5, shades.N - 0.5), shades)
    colours = shades(np.searchsorted(periods, first))
    drawing.lines(first == 0, "Live throughout", colors=DARK, linewidths=drawing.width, capstyle="round")
    drawing.lines(used, "_energised", colors=colours[used], linewidths=1.4 * drawing.width, capstyle="round")
    drawing.draw_rest(coloured=False)
    if scene.units.black_start.sum() <= _FEW_UNITS:
        drawing.name_units()

    few = len(scene.xy) <= FEW_BUSES
    lengths = np.array([np.hypot(*np.diff(path, axis=0).T).sum() for path in scene.paths])
    numbers = Labels(drawing.ax, []) if few else drawing.labels
    for branch in np.flatnonzero(used)[np.argsort(-lengths[used], kind="stable")]:
        badge = {"boxstyle": "round,pad=0.18", "fc": "white", "ec": colours[branch], "lw": 0.8}
        size, spacing = (7.5, 0) if few else (6, 13)
        numbers.write(scene.middles[branch], str(first[branch]), size, spacing=spacing, bbox=badge, weight="bold")
    drawing.name_buses()
    if len(periods):
        ticks = range(0, len(periods), -(-len(periods) // _NAMED_SHADES))
        place = drawing.ax.inset_axes((1.01, 0.15, 0.018, 0.7))
        bar = drawing.ax.figure.colorbar(scale, cax=place, label="Energised in period")
        bar.set_ticks(ticks, labels=[str(periods[tick]) for tick in ticks])
    return drawing.finish("Restoration sequence")


class _Map:
    """A map of one period that is being drawn."""

    def __init__(self, scene: Scene, period: int, ax: Axes | None) -> None:
        self.scene, self.period, self.width = scene, period, line_width(len(scene.xy))
        self.star = 8 + 4 * self.width
        self.handles: list[Line2D] = []
        points = np.vstack([scene.xy, *scene.paths])
        size = np.ptp(points, axis=0).max() or 1.0
        # A net that is one straight feeder still needs room for its labels.
        margin = np.maximum(0.05 * size, (0.3 * size - np.ptp(points, axis=0)) / 2)
        low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
        (across, up), inches = high - low, 8.0 if len(scene.xy) <= FEW_BUSES else 10.0
        self.ax = axes_for(ax, (inches, 1.0 + float(np.clip((inches - 1) * up / across, 2.0, inches - 1.5))))
        self.ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        self.ax.set_axis_off()
        self.labels = Labels(self.ax, scene.paths)

    def lines(self, chosen: Array, label: str, **look: Any) -> None:
        """Draw the chosen branches. A label that starts with "_" stays out of the legend, as usual in matplotlib."""
        if chosen.any():
            paths = [self.scene.paths[branch] for branch in np.flatnonzero(chosen)]
            self.ax.add_collection(LineCollection(paths, label=label, **look), autolim=False)
            if not label.startswith("_"):
                dashes = look.get("linestyles", "-")
                self.handles.append(Line2D([], [], color=look["colors"], lw=look["linewidths"], ls=dashes, label=label))

    def markers(self, xy: Array, label: str, marker: str, size: float, face: str, edge: str, layer: float) -> None:
        if len(xy):
            rim = 1.6 if marker == "x" else min(0.8, size / 6)
            look: dict[str, Any] = {"ls": "", "marker": marker, "mfc": face, "mec": edge, "mew": rim, "label": label}
            self.ax.plot(*xy.T, ms=size, zorder=layer, **look)
            if not label.startswith("_"):
                self.handles.append(Line2D([], [], ms=max(size, 6), **look))

    def draw_rest(self, coloured: bool) -> None:
        """Draw everything but the live branches."""
        scene, period = self.scene, self.period
        dark = ~scene.branches.live[period]
        self.lines(dark, "Dark", colors=DARK, linewidths=0.55 * self.width + 0.1, linestyles=_DOTTED, zorder=1)
        damaged = np.vstack([scene.middles[scene.branches.damaged[period]], scene.xy[scene.buses.damaged]])
        self.markers(damaged, "Damaged", "x", 3 + 2 * self.width, INK, INK, 4)
        _, places, is_open = scene.open_ends
        self.markers(places[is_open[period]], "Open switch", "s", 2 + 2 * self.width, "white", INK, 4)
        self._draw_units()
        self._draw_buses(coloured)

    def _draw_buses(self, coloured: bool) -> None:
        scene, size = self.scene, 3.1 * self.width
        live, island = scene.buses.live[self.period], scene.buses.island[self.period]
        shown = scene.marked_buses
        self.markers(scene.xy[shown & ~live], "_dark buses", "o", 0.75 * size, "white", DARK, 2.5)
        if not coloured:
            if len(scene.xy) < MANY_BUSES:
                self.markers(scene.xy[live], "_live buses", "o", 0.7 * size, INK, INK, 3)
            return
        self.markers(scene.xy[live & (island < 0)], "Live without a unit", "o", size, INK, INK, 3)
        for one, style in scene.styles.items():
            label = "_" * (len(scene.styles) > len(COLOURS)) + shortened(scene.island_label(one))
            colour = COLOURS[style]
            self.markers(scene.xy[shown & (island == one)], label, MARKERS[style], size, colour, colour, 3)

    def _draw_units(self) -> None:
        units, size = self.scene.units, self.star
        xy, started = self.scene.xy[units.bus], units.started[self.period]
        self.markers(xy[started & ~units.black_start], "Other generation", "h", 0.5 * size, INK, "white", 4)
        self.markers(xy[units.black_start & ~started], "Unit, off", "*", 0.9 * size, "white", INK, 5)
        self.markers(xy[units.black_start & started], "Unit, running", "*", size, INK, "white", 5)
        self.labels.keep_clear(xy[units.black_start], 0.35 * size)
        if len(self.scene.xy) <= FEW_BUSES:
            self.labels.keep_clear(np.vstack([self.scene.xy, self.scene.middles]), 3.5)

    def name_units(self) -> None:
        units = self.scene.units
        font = 8 if units.black_start.sum() <= len(COLOURS) else 6.5
        for unit in np.flatnonzero(units.black_start):
            xy, name = self.scene.xy[units.bus[unit]], shortened(units.elements[unit].short)
            self.labels.write(xy, name, font, away=0.5 * self.star + 1, weight="bold", path_effects=HALO)

    def name_buses(self) -> None:
        if len(self.scene.xy) <= FEW_BUSES:
            for bus, (xy, one) in enumerate(zip(self.scene.xy, self.scene.buses.elements, strict=True)):
                away = 9 if bus in self.scene.units.bus else 5.5
                name = shortened(one.name or str(one.index))
                self.labels.write(xy, name, 7, away=away, color="#555555", path_effects=HALO)

    def finish(self, title: str) -> Axes:
        self.ax.set_title(title, fontsize=11)
        add_legend(self.ax, self.handles, loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=4)
        return self.ax
