"""Removes from a dispatch what no operator would do: negligible pickups, needless setpoints and needless units.

Each change is kept only if the callback `holds` says that the island still keeps its limits.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, pooled
from ..core.inrush import energised_with
from ..core.schedule import Dispatch
from ..forests.forest import Forest
from ..network.limits import Limits, Tolerance, compare_energy, compare_outputs, is_producing

_OF_AN_ISLAND = 5e-3  # of its peak load: a pickup above this is never negligible, so a small island loses little
_OF_A_LOAD = 1e-4  # a rise this small comes from the margins' rounding, however large the load is
_SAME = 1e-9
_MOST_TRIALS = 60  # for one island, each a power flow of all periods. The model has already avoided most such rows

Holds = Callable[[Dispatch], bool]


def without_negligible_pickups(forest: Forest, dispatch: Dispatch, holds: Holds) -> Dispatch:
    """Remove the negligible pickups, all at once if the island then holds, and otherwise load by load."""
    share = _in_worthwhile_steps(forest, dispatch.share)
    changed = np.flatnonzero((share != dispatch.share).any(axis=0))
    if not len(changed):
        return dispatch
    if holds(tidied := replace(dispatch, share=share)):
        return tidied
    for load in changed[:_MOST_TRIALS]:
        trial = dispatch.share.copy()
        trial[:, load] = share[:, load]
        if holds(tidied := replace(dispatch, share=trial)):
            dispatch = tidied
    return dispatch


def _in_worthwhile_steps(forest: Forest, planned: Array) -> Array:
    """Merge each small rise of a share into the next. Before a small last rise, hold the load a little lower."""
    loads, share = forest.loads, planned.copy()
    size = np.maximum(np.abs(loads.demand).max(axis=0, initial=0), 1e-30)
    peak = (size * share).sum(axis=1).max()
    negligible = np.maximum(min(forest.grid.least_pickup, _OF_AN_ISLAND * peak) / size, _OF_A_LOAD)
    floor = loads.least_share * forest.node_live[:, loads.node]
    is_whole_from = np.maximum.accumulate(planned == 1, axis=0)
    nearly_whole = (planned > 1 - negligible) & ~is_whole_from & is_whole_from[-1]
    share[1:] = np.where(nearly_whole, np.maximum(1 - negligible, floor), planned)[1:]
    for period in range(1, len(share)):
        rise = share[period] - share[period - 1]
        waits = (rise > 0) & (rise < negligible * (1 - _SAME)) & (share[period] < 1)
        share[period] = np.where(waits, np.maximum(share[period - 1], floor[period]), share[period])
    return share


def without_needless_units(forest: Forest, dispatch: Dispatch, holds: Holds) -> Dispatch:
    """In joined islands, stop a unit once the grid can carry its load, and let it join only when it has work."""
    if forest.grid.joining is None:
        return dispatch
    units, slack = forest.units, forest.slack(dispatch.started)
    follows = dispatch.started & units.forms & ~slack
    follows[0] = False
    is_on_a_grid = pooled(forest.island_of_units, 1.0 * (slack & units.is_grid)) > 0
    stays_on_a_grid = np.minimum.accumulate(is_on_a_grid[::-1], axis=0)[::-1]
    has_had_work = np.maximum.accumulate(slack | (np.abs(dispatch.output) > _SAME), axis=0)
    helps_to_energise = forest.grid.limits_inrush and _has_a_transformer_beyond_its_slack(forest, slack)
    waits = follows & ~has_had_work & (units.periods_on_at_start == 0) & (not helps_to_energise)
    dispatch = _off_where_it_holds(dispatch, follows & stays_on_a_grid, holds, last_first=True)
    return _off_where_it_holds(dispatch, waits & dispatch.started, holds, last_first=False)


def _has_a_transformer_beyond_its_slack(forest: Forest, slack: Array) -> bool:
    largest = energised_with(forest.grid)[forest.corridor[forest.corridor >= 0]].max(initial=0)
    return bool(largest > forest.units.max_energise[slack[1:].any(axis=0)].min(initial=np.inf))


def _off_where_it_holds(dispatch: Dispatch, spare: Array, holds: Holds, last_first: bool) -> Dispatch:
    """Switch the `spare` units off, all at once if the island then holds, and otherwise period by period."""

    def without(off: Array) -> Dispatch:
        return replace(dispatch, started=dispatch.started & ~off, output=dispatch.output * ~off)

    if not spare.any():
        return dispatch
    if holds(trial := without(spare)):
        return trial
    for unit in np.flatnonzero(spare.any(axis=0)):
        off = np.zeros_like(spare)
        for period in np.flatnonzero(spare[:, unit])[:: -1 if last_first else 1]:
            off[period, unit] = True
            if not holds(trial := without(off)):
                break
            dispatch = trial
    return dispatch


def with_steady_setpoints(forest: Forest, dispatch: Dispatch, holds: Holds) -> Dispatch:
    """Remove changes of setpoint where possible, by keeping the old setpoint longer or taking the new one sooner."""
    trials = 0
    for period, unit in _changes(forest, dispatch):
        for output in _steadier(dispatch, period, unit):
            trials += 1
            trial = replace(dispatch, output=output)
            if trials <= _MOST_TRIALS and _keeps_own_limits(forest, trial) and holds(trial):
                dispatch = trial
                break
    return dispatch


def _changes(forest: Forest, dispatch: Dispatch) -> list[tuple[int, int]]:
    """List the (period, unit) of each change of setpoint, the smallest first. Units at a source are left out."""
    units = forest.units
    follows = units.running(dispatch.started) & ~forest.at_source
    change = np.abs(np.diff(dispatch.output, axis=0)) * (follows[1:] & follows[:-1])
    change[0] = 0
    before, unit = np.nonzero(change > _SAME)
    order = np.argsort(change[before, unit], kind="stable")
    return list(zip((before[order] + 1).tolist(), unit[order].tolist(), strict=True))


def _steadier(dispatch: Dispatch, period: int, unit: int) -> Iterator[Array]:
    own = dispatch.output[:, unit]
    run = np.cumsum(np.abs(np.diff(own, prepend=own[:1])) > _SAME)
    if run[period] == run[period - 1]:
        return
    for changed, kept in ((period, period - 1), (period - 1, period)):
        periods = (run == run[changed]) & (np.arange(len(own)) > 0)
        if own[changed] != 0 or changed == period:  # a unit that has had nothing to do is not started for this
            output = dispatch.output.copy()
            output[periods, unit] = own[kept]
            yield output


def _keeps_own_limits(forest: Forest, dispatch: Dispatch) -> bool:
    """Say whether the units that are set to an output keep their limits with it."""
    nodes, units, tolerance = forest.grid.nodes, forest.units, Tolerance(0.0, 0.0, power=10 * _SAME)
    limits = Limits.of(nodes.v_min, nodes.v_max, 0, units, None, tolerance)
    limits = limits._replace(is_limited=is_producing(units, dispatch.started))
    of_power = compare_outputs(limits, np.arange(len(units)), dispatch.output)
    comparisons = *of_power, *compare_energy(units, dispatch.output, tolerance)
    return not any((one.is_broken & ~forest.at_source).any() for one in comparisons)
