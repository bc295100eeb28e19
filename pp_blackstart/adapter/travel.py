"""The crews' travel times in minutes, from the net's geodata or from a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..errors import InputError, option_fault, some
from ..text import number
from .columns import ColumnReader
from .elements import BRANCH_ENDS
from .geodata import bus_points, is_patch_of_degrees
from .names import Element

TRAVEL_COLUMNS = ("from_bus", "to_bus", "minutes")
_EARTH_RADIUS_KM = 6371.0
_MISFIT = 30  # if line lengths and map distances differ by more than this factor, the geodata is not to scale


def buses_at(net: Any, place: Element) -> list[int]:
    """Return the bus indices of a place: the ends of a branch, or the bus itself."""
    table, index = place
    return [index] if table == "bus" else [int(net[table].at[index, end]) for end in BRANCH_ENDS[table]]


def by_geodata(reader: ColumnReader, places: Sequence[Element], speed_kmh: float) -> Array:
    """Return the straight-line travel minutes [place, place]. A branch is repaired halfway between its ends."""
    net, xy = reader.net, bus_points(reader.net)
    at = [net.bus.index.get_indexer(buses_at(net, place)) for place in places]
    is_lacking = np.isin(np.arange(len(xy)), np.concatenate(at)) & np.isnan(xy[:, 0])
    problem = "the bus has no coordinates, which crew_speed_kmh needs for the crews' way"
    reader.reject("bus", "geo", is_lacking, problem, "Add its geodata, or give travel_minutes in place of the speed")
    reader.stop_at_faults()
    sites = np.array([xy[buses].mean(axis=0) for buses in at])
    km = _great_circle_km if _is_in_degrees(reader, xy) else _plane_km
    return 60 * km(sites[:, None], sites[None, :]) / speed_kmh


def _plane_km(a: Array, b: Array) -> Array:
    return np.linalg.norm(a - b, axis=-1) / 1000


def _great_circle_km(a: Array, b: Array) -> Array:
    a, b = np.radians(a), np.radians(b)
    east, north = np.moveaxis(np.sin((a - b) / 2) ** 2, -1, 0)
    haversine = north + np.cos(a[..., 1]) * np.cos(b[..., 1]) * east
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1)))


def _is_in_degrees(reader: ColumnReader, xy: Array) -> bool:
    """Decide whether the coordinates are degrees or metres, from their range or the lines' lengths, and note it."""
    known = xy[~np.isnan(xy[:, 0])]
    ends = [xy[reader.positions("line", end)] for end in BRANCH_ENDS["line"]]
    length = reader.number("line", "length_km")

    def length_per_distance(distance: Array) -> float:
        counts = (distance > 0) & (length > 0)
        return float(np.median(length[counts] / distance[counts])) if counts.any() else np.nan

    as_degrees, as_metres = length_per_distance(_great_circle_km(*ends)), length_per_distance(_plane_km(*ends))
    is_on_the_globe = bool((np.abs(known) <= [180, 90]).all())
    in_degrees = is_on_the_globe and (is_patch_of_degrees(known) or 1 / _MISFIT < as_degrees < _MISFIT)
    note = f"Crews travel in straight lines, by geodata that is taken to be in {'degrees' if in_degrees else 'metres'}."
    if (fit := as_degrees if in_degrees else as_metres) > _MISFIT or fit < 1 / _MISFIT:
        note += f" It may be only a diagram: the lines are {number(fit, 2)} times as long as their ends are apart."
    reader.notes.append(note)
    return in_degrees


def by_table(reader: ColumnReader, places: Sequence[Element], table: pd.DataFrame, n_sites: int) -> Array:
    """Return the minutes from each place to the first `n_sites` places. A branch takes the mean over its ends."""
    pairs = checked_pairs(table, reader.net.bus.index)
    square = _square(pairs, [bus for place in places for bus in buses_at(reader.net, place)])
    is_at = np.array([square.index.isin(buses_at(reader.net, place)) for place in places], dtype=float)
    names = np.array([reader.namer(*place) for place in places])
    if unlisted := dict.fromkeys(names[~is_at.any(axis=1)]):
        raise _wrong(f"it has no times for {some(unlisted)}", "Add the bus, or one end of the branch")
    total = is_at @ square.fillna(0).to_numpy() @ is_at[:n_sites].T
    count = is_at @ square.notna().to_numpy() @ is_at[:n_sites].T
    if gaps := [f"from {names[start]} to {names[end]}" for start, end in np.argwhere(count == 0)]:
        raise _wrong(f"it has no time {some(gaps)}", "Add a row for each pair of their buses")
    is_there = [[place == site for site in places[:n_sites]] for place in places]
    return np.where(is_there, 0.0, total / count)


def checked_pairs(table: pd.DataFrame, net_buses: pd.Index) -> pd.DataFrame:
    """Return the table as rows of from_bus, to_bus and minutes, or raise what is wrong with it."""
    has_rows_of_pairs = set(TRAVEL_COLUMNS) <= set(table.columns)
    try:
        pairs = table[list(TRAVEL_COLUMNS)] if has_rows_of_pairs else _pairs(table)
        pairs = pairs.astype(float).dropna(subset="minutes").drop_duplicates()
    except (TypeError, ValueError):
        remedy = "Give the columns from_bus, to_bus and minutes, or a row and a column for each bus index"
        raise _wrong("it holds something that is not a number", remedy) from None
    ends = pairs[["from_bus", "to_bus"]]
    for is_wrong, problem, remedy in (
        ((ends % 1 != 0).any(axis=1), "a bus is not given by its index", "Give whole numbers"),
        ((pairs.minutes < 0) | np.isinf(pairs.minutes), "the time is negative or infinite", "Give 0 or more minutes"),
        (ends.duplicated(), "the same way has two times", "Keep one of them"),
    ):
        if is_wrong.any():
            first = ends[is_wrong].iloc[0]
            raise _wrong(f"from bus {first.from_bus:g} to bus {first.to_bus:g}, {problem}", remedy)
    if unknown := [f"{bus:.15g}" for bus in np.setdiff1d(ends.to_numpy(), net_buses)]:
        raise _wrong(f"it has buses that are missing from the net: {some(unknown)}", "Give indices of net.bus")
    return pairs.astype({"from_bus": np.int64, "to_bus": np.int64})


def _square(pairs: pd.DataFrame, wanted: list[int]) -> pd.DataFrame:
    """Return the minutes between those of the `wanted` buses that the pairs name, bus by bus.

    A table may cover a whole net, whose square would not fit into memory. A time that is given one way holds for both.
    """
    buses = pd.Index(np.intersect1d(pairs[["from_bus", "to_bus"]].to_numpy(), wanted))
    pairs = pairs[pairs.from_bus.isin(buses) & pairs.to_bus.isin(buses)]
    minutes = np.full((len(buses), len(buses)), np.nan)
    start, end = buses.get_indexer(pd.Index(pairs.from_bus)), buses.get_indexer(pd.Index(pairs.to_bus))
    minutes[end, start] = pairs.minutes
    minutes[start, end] = pairs.minutes
    np.fill_diagonal(minutes, np.nan_to_num(minutes.diagonal()))
    return pd.DataFrame(minutes, buses, buses)


def _pairs(square: pd.DataFrame) -> pd.DataFrame:
    start, end = np.repeat(square.index, len(square.columns)), np.tile(square.columns, len(square))
    return pd.DataFrame({"from_bus": start, "to_bus": end, "minutes": square.to_numpy().ravel()})


def _wrong(problem: str, remedy: str) -> InputError:
    return InputError([option_fault("travel_minutes", problem, remedy)])
