"""The data for the page's script: finished Plotly figures for the curves, and arrays that follow the time slider."""

import html
from typing import Any

import numpy as np

from ..adapter.crews import Repair
from ..adapter.names import Namer
from ..core.arrays import Array
from ..results.record import Record
from ..results.repairs import by_crew
from ..results.timetable import Timetable
from . import style
from .crew_shapes import JOB_COLOURS, JobBar, crew_names, crew_routes, job_bars
from .curves import VoltageCurve, served_by_weight, tightest_limits, unit_curves, voltage_curves, voltage_range
from .key_loads import KeyLoad
from .scene import Scene

_MAP_SIZE = 100_000  # whole numbers up to this are short, and fine enough to zoom in on a street
_CURVE_PIXELS, _CREW_ROW_PIXELS = 260, 24


def page_data(scene: Scene, loads: list[KeyLoad], timetable: Timetable) -> dict[str, Any]:
    buses, branches, units, record = scene.buses, scene.branches, scene.units, scene.record
    low, size = scene.xy.min(axis=0), np.ptp(scene.xy, axis=0).max() or 1.0

    def placed(xy: Array) -> list[Any]:
        return np.round((xy - low) / size * _MAP_SIZE).astype(int).tolist()

    steps, before = map(np.array, zip(*map(scene.feeding, range(scene.n_periods + 1)), strict=True))
    limits = tightest_limits(buses, buses.live.any(axis=0))
    curves = voltage_curves(buses)
    _, open_places, is_open = scene.open_ends
    return {
        "style": {
            **{"colours": style.COLOURS, "markers": style.PLOTLY_MARKERS, "width": style.line_width(len(scene.xy))},
            **{"ink": style.INK, "dark": style.DARK, "grid": style.GRID},
            **{"fewBuses": style.FEW_BUSES, "manyBuses": style.MANY_BUSES},
        },
        "captions": [_caption(scene, period) for period in range(scene.n_periods + 1)],
        "times": [f"by {timetable.at(1)}", *map(timetable.at, range(1, scene.n_periods + 1))],
        "keyLoads": _key_loads(record, loads, timetable),
        "islands": [
            {"id": island, "style": look, "label": _as_text(scene.island_label(island))}
            for island, look in scene.styles.items()
        ],
        "buses": {
            "label": [_as_text(bus) for bus in buses.elements],
            "name": [_as_text(bus.name or bus.index) for bus in buses.elements],
            "xy": placed(scene.xy),
            "damaged": np.flatnonzero(buses.damaged).tolist(),
            "marked": _flags(scene.marked_buses),
            "live": _flags(buses.live),
            "island": buses.island.tolist(),
            "vm": _numbers(buses.vm_pu, 6),
            "vmLinear": _numbers(buses.vm_linear_pu, 6),
            "unbalance": _numbers(buses.unbalance_percent, 3),
            "curves": [_voltage_curve(curve, has_values=bool(buses.phase_vm_pu)) for curve in curves],
            "limits": limits,
            "vmRange": voltage_range(np.array([curve.values for curve in curves]), limits),
            "demand": _numbers(buses.demand_mw, 4),
            "served": _numbers(buses.served_mw, 4),
            "steps": _numbers(steps, 6),
            "before": before.tolist(),
        },
        "branches": {
            "label": [_as_text(branch) for branch in branches.elements],
            "path": [placed(path) for path in scene.paths],
            "middle": placed(scene.middles),
            "live": _flags(branches.live),
            "damaged": _flags(branches.damaged),
            "island": branches.island.tolist(),
            "power": _numbers(branches.p_mw, 4),
            "loading": _numbers(branches.loading_percent.round(2), 4),
        },
        "openSwitches": {"xy": placed(open_places), "open": _flags(is_open)},
        "units": {
            "label": [_as_text(unit) for unit in units.elements],
            "name": [_as_text(unit.short) for unit in units.elements],
            "bus": units.bus.tolist(),
            "blackStart": _flags(units.black_start),
            "started": _flags(units.started),
            "output": _numbers(units.output_mw, 4),
            "phaseOutput": [_numbers(output, 4) for output in units.phase_output_mw],
            "loading": _numbers(units.loading_percent, 4),
        },
        "routes": [
            {
                "name": f"Crew {route.crew}",
                "start": [] if route.start is None else [placed(route.start)],
                "sites": placed(route.sites),
                "jobs": [_job_text(record, repair, timetable) for repair in by_crew(record)[route.crew]],
                "times": [[repair.start_minute, repair.end_minute] for repair in by_crew(record)[route.crew]],
            }
            for route in crew_routes(scene)
        ],
        "periodMinutes": float(record.options.period_minutes),
        "curves": {"load": _load_figure(record), "units": _unit_figure(record)},
    }


def _voltage_curve(curve: VoltageCurve, has_values: bool) -> dict[str, Any]:
    """Describe a voltage curve. A balanced plan's curves carry no values, as the page has the buses' voltages."""
    look = {"label": curve.label, "colour": curve.colour, "symbol": style.PLOTLY_MARKERS[curve.marker]}
    return {**look, "isLinear": curve.is_linear, "values": _numbers(curve.values, 5) if has_values else None}


def _key_loads(record: Record, loads: list[KeyLoad], timetable: Timetable) -> list[dict[str, Any]]:
    namer = Namer(record.net)
    return [
        {
            "name": _as_text(namer(*load.element)),
            "bus": int(record.net.bus.index.get_loc(load.bus)),
            "served": _flags(load.shares > 0),
            "back": _when_back(load, timetable),
        }
        for load in loads
    ]


def _when_back(load: KeyLoad, timetable: Timetable) -> str:
    """Say when a load is back in full. The time of a first small share would make it look better off than it is."""
    if load.whole_from is not None:
        return timetable.at(load.whole_from)
    return "stays dark" if load.back_from is None else "only in part"


def _as_text(name: object) -> str:
    """Escape a label for Plotly, which reads tags and entities in every label but does not know `&quot;`."""
    return html.escape(str(name), quote=False)


def _flags(values: Array) -> list[Any]:
    return values.astype(int).tolist()


def _numbers(values: Array, digits: int) -> list[Any]:
    """Round values for compact JSON. NaN and infinity become null, and nothing is small enough to show an exponent."""
    distinct, places = np.unique(np.round(values, 6) + 0.0, return_inverse=True)
    rounded = [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in distinct]
    short = [int(value) if value is not None and value.is_integer() else value for value in rounded]
    return np.array(short, dtype=object)[places.reshape(np.shape(values))].tolist()


def _caption(scene: Scene, period: int) -> str:
    live, new = scene.buses.live[period].sum(), scene.branches.new[period].sum()
    return f"{scene.headline(period)}, {live} of {len(scene.xy)} buses live, new branches: {new}"


def _over_time(record: Record, traces: list[dict[str, Any]], quantity: str, **layout: Any) -> dict[str, Any]:
    n_periods = len(record.periods)
    periods = {"title": {"text": "Period"}, "range": [0.5, n_periods + 0.5], "dtick": 1 if n_periods <= 25 else None}
    return {
        "data": [{"x": record.periods.period.tolist(), **trace} for trace in traces],
        "layout": {"xaxis": periods, "yaxis": {"title": {"text": quantity}, "rangemode": "tozero"}, **layout},
    }


def _load_figure(record: Record) -> dict[str, Any]:
    looks = zip(style.WEIGHT_COLOURS, style.WEIGHT_PATTERNS, strict=True)
    traces: list[dict[str, Any]] = [
        {
            **{"type": "bar", "name": label, "y": _numbers(served, 5)},
            "marker": {"color": colour, "pattern": {"shape": pattern, "fillmode": "overlay", "solidity": 0.15}},
        }
        for (label, served), (colour, pattern) in zip(served_by_weight(record).items(), looks, strict=False)
    ]
    demand = _numbers(record.periods.demand_mw.to_numpy(), 5)
    traces.append({"name": "Demand", "y": demand, "line": {"color": style.INK, "dash": "dash", "shape": "hvh"}})
    figure = _over_time(record, traces, "Load served in MW", barmode="stack", showlegend=True)
    return _with_jobs(record, figure) if record.repairs else figure


def _with_jobs(record: Record, figure: dict[str, Any]) -> dict[str, Any]:
    """Add the crews' Gantt chart under the curve, with a row for each crew."""
    names, bars, layout = crew_names(record), job_bars(record), figure["layout"]
    on_the_road = [point for bar in bars for point in ((bar.leaves, bar.row), (bar.begins, bar.row), (None, None))]
    x, y = zip(*on_the_road, strict=True)
    look = {"mode": "lines", "line": {"color": style.INK, "width": 1.5}, "hoverinfo": "skip"}
    traces = [{"name": "On the road", "x": x, "y": y, **look}] * any(bar.begins > bar.leaves for bar in bars)
    traces += [_job_trace(kind, [bar for bar in bars if bar.kind == kind]) for kind in JOB_COLOURS]
    rows_pixels = _CREW_ROW_PIXELS * len(names)
    split = rows_pixels / (rows_pixels + _CURVE_PIXELS)
    crew_axis = {"tickvals": list(range(len(names))), "ticktext": names, "range": [len(names) - 0.5, -0.5]}
    return {
        "data": [*figure["data"], *({**trace, "yaxis": "y2"} for trace in traces)],
        "layout": {
            **layout,
            "height": _CURVE_PIXELS + rows_pixels + 100,
            "xaxis": {**layout["xaxis"], "anchor": "y2"},
            "yaxis": {**layout["yaxis"], "domain": [split + 0.03, 1]},
            "yaxis2": {**crew_axis, "domain": [0, split], "showgrid": False, "zeroline": False},
        },
    }


def _job_trace(kind: str, bars: list[JobBar]) -> dict[str, Any]:
    return {
        "type": "bar",
        "orientation": "h",
        "name": kind,
        "y": [bar.row for bar in bars],
        "base": [bar.begins for bar in bars],
        "x": [bar.ends - bar.begins for bar in bars],
        "width": 0.75,
        "marker": {"color": JOB_COLOURS[kind], "line": {"color": "white", "width": 1}},
        "text": [_as_text(bar.name) for bar in bars],
        "hoverinfo": "text",
        "textposition": "inside",
        "insidetextanchor": "middle",
        "textangle": 0,
        "textfont": {"size": 11, "color": style.INK},
    }


def _job_text(record: Record, repair: Repair, timetable: Timetable) -> str:
    times = f"{timetable.at_minute(max(repair.start_minute, 0))} to {timetable.at_minute(repair.end_minute)}"
    return f"{_as_text(Namer(record.net)(*repair.branch))}<br>crew {repair.crew}, {times}"


def _unit_figure(record: Record) -> dict[str, Any]:
    curves = unit_curves(record)
    labels, values = [_as_text(label) for label in curves.labels], _numbers(curves.values, 5)
    if len(labels) > len(style.COLOURS):
        scale = {"colorscale": "Cividis", "colorbar": {"title": {"text": curves.quantity, "side": "right"}}}
        cells = {"type": "heatmap", "y": labels, "z": values, "zmin": 0, "hoverongaps": False, "name": "", **scale}
        cells["zmax"] = float(np.nanmax(curves.values, initial=100 if curves.in_percent else 0))
        axis = {"type": "category", "autorange": "reversed", "showgrid": False}
        return _over_time(record, [cells], "", yaxis=axis, height=min(800, max(340, 80 + 14 * len(labels))))
    traces = [
        {"name": label, "y": row, "mode": "lines+markers", "marker": {"color": colour, "symbol": marker, "size": 9}}
        for label, row, colour, marker in zip(labels, values, style.COLOURS, style.PLOTLY_MARKERS, strict=False)
    ]
    return _over_time(record, traces, curves.quantity, showlegend=True)
