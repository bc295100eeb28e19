"""A dispatch that needs no solver: the loads are served in merit order for as long as the limits hold."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.arrays import Array
from ..core.schedule import Dispatch
from ..forests.flows import ForestFlow
from ..forests.forest import Forest
from ..forests.phase_limits import Measured
from ..model.margins import Margins
from .overshoot import has_too_much_load, overloads_a_source, overshoot

PowerFlow = Callable[[Forest, Dispatch], ForestFlow]  # the linear one, or the AC sweep

_BISECTIONS = 12  # finds the load that fits to within 1/4096 of the demand
_ROUGH_BISECTIONS = 5  # enough to tell which loads a source will get to at all
_SHEDDING_ROUNDS = 12  # each relieves the outermost places. Few nets have more levels of bottleneck than this
_KEPT_AT_LOW_VOLTAGE = 0.8  # of the load beyond a bus, in each round
_A_LITTLE_LESS = 0.998  # than a branch seems to have room for, since its current moves with the voltage


def by_priority(forest: Forest, fraction: float, most: Array | float = 1.0) -> Dispatch:
    """Serve the most valuable `fraction` of the demand, from when its nodes are live. No other generation starts.

    `most` is the largest share that each load may get.
    """
    loads, units = forest.loads, forest.units
    live = forest.node_live[:, loads.node]
    share = np.ones(len(loads)) * most
    if fraction < 1:
        share = _most_valuable(forest, share, fraction)
    share = np.where(loads.discrete, np.floor(share), share) * loads.is_wanted
    stays_live = np.minimum.accumulate(live[::-1], axis=0)[::-1] | (not forest.grid.keep_loads_on)
    share = np.maximum(share * stays_live, loads.least_share) * live
    share[0] = loads.share_at_start

    periods = np.arange(len(share))[:, None]
    started = units.forms & forest.is_committed[:, units.node] & (periods >= units.available_from)
    started[0], started[:, units.is_fixed] = units.periods_on_at_start > 0, True
    idle = Dispatch(share, started, np.tile(units.output_at_start * units.is_fixed, (len(share), 1)))
    island_load = np.take_along_axis(forest.beyond(forest.net_load(idle)), forest.island_of_units, axis=1)
    parts = units.parts_by_capacity(started & units.forms, forest.island_of_units)
    return Dispatch(share, started, island_load * parts + idle.output)


def as_much_as_fits(forest: Forest, power_flows: Sequence[PowerFlow]) -> Dispatch:
    """Shed what each bottleneck of the network needs behind it, and then what the island as a whole does.

    Otherwise one overloaded service cable would keep off every load that comes after it in the merit order.
    """

    def largest(most: Array | float, is_too_much: Callable[..., bool], n_bisections: int) -> Dispatch:
        low, high = 0.0, 1.0
        for middle in [1.0, *[np.nan] * n_bisections]:
            middle = (low + high) / 2 if np.isnan(middle) else middle
            trial = by_priority(forest, middle, most)
            too_much = any(is_too_much(forest, trial, solve(forest, trial)) for solve in power_flows)
            low, high = (low, middle) if too_much else (middle, high)
            if low == high:
                break
        return by_priority(forest, low, most)

    dispatch, most = largest(1.0, overloads_a_source, _ROUGH_BISECTIONS), np.ones(len(forest.loads))
    for _ in range(_SHEDDING_ROUNDS):
        kept = np.min([_share_that_fits(forest, dispatch, solve(forest, dispatch)) for solve in power_flows], axis=0)
        served = dispatch.share[1:].max(axis=0)
        less = _shed_behind(forest, served, kept)
        if (less >= served).all():
            break
        most, dispatch = np.where(less < served, less, most), by_priority(forest, 1.0, less)
    return largest(most, has_too_much_load, _BISECTIONS)


def _most_valuable(forest: Forest, share: Array, fraction: float) -> Array:
    """Keep this `fraction` of the load that these shares make, the weightiest and the earliest first."""
    loads, kept = forest.loads, np.zeros(len(share))
    order = np.argsort(-loads.priority * forest.node_live[:, loads.node].sum(axis=0), kind="stable")
    size = np.abs(loads.demand).max(axis=0) * share + 1e-30
    room_after = fraction * size.sum() - np.cumsum(size[order])
    kept[order] = (room_after / size[order] + 1).clip(0, 1)
    return share * kept


def _share_that_fits(forest: Forest, dispatch: Dispatch, flow: ForestFlow) -> Array:
    """Estimate for each position which share of the load beyond it its link and its voltage allow."""
    over: Margins = overshoot(forest, dispatch, flow)
    fits = np.where(over.flow > 0, _A_LITTLE_LESS / (1 + over.flow / forest.rating), 1.0).min(axis=0)
    fits[(over.low_voltage > 0).any(axis=0)] = _KEPT_AT_LOW_VOLTAGE
    if (rows := forest.phase_limits) is not None:
        for row in np.flatnonzero((rows.measured == Measured.CURRENT) & (over.phases > 0).any(axis=0)).tolist():
            period = int(over.phases[:, row].argmax())
            at, excess = forest.position_of(row, period), over.phases[period, row] / rows.limit[period, row]
            fits[at] = min(fits[at], _A_LITTLE_LESS / (1 + excess))
    return fits


def _shed_behind(forest: Forest, share: Array, fits: Array) -> Array:
    """Lower the shares behind the outermost overloads, and behind the innermost low voltages if there are none."""
    is_sagging = fits == _KEPT_AT_LOW_VOLTAGE
    is_overloaded = (fits < 1) & ~is_sagging
    chosen = is_overloaded & (forest.beyond(is_overloaded).real == 1)
    if not chosen.any():
        chosen = is_sagging & (forest.along_path(is_sagging).real == 1)
    behind = forest.along_path(chosen * (1 + np.arange(len(forest)))).real.astype(np.int64) - 1
    behind_loads, less = behind[forest.whereabouts[-1, forest.loads.node]], share.copy()
    for position in np.flatnonzero(chosen).tolist():
        own = behind_loads == position
        less[own] = _most_valuable(forest, share * own, fits[position])[own]
    return less
