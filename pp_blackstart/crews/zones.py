"""A quick upper estimate of what the repairs are worth, by union-find over zones and a continuous knapsack.

A *zone* is a part of the net that is connected without any repair. In each period, the zones that the repairs have
joined by then pool their units' power, and serve their loads by falling weight. That leaves out ratings, voltages and
all switching, so no plan is worth more.
"""

from typing import NamedTuple

import numpy as np

from ..adapter.case import Case
from ..adapter.crews import Jobs
from ..core.arrays import Array, highest_at, total_at
from ..core.graphs import components
from ..core.grid import NEVER
from ..runtime.jit import inner, kernel
from ..search.bounds.gains import node_gains

NO_JOB = -1


class Zones(NamedTuple):
    most: Array  # [period], an upper bound on its value
    # The units of a source are a zone of their own, which is joined to their node's zone once they are ready.
    gains: Array  # [zone, multiplier], as in `search/bounds/gains.py`
    is_source: Array  # [zone]
    ready: Array  # [zone], its first period, apart from the jobs inside it
    # Pairs of a job and a zone that no switch separates. The zone stays dark until the job is done.
    inner_job: Array
    inner_zone: Array
    tail: Array  # [border], with `head` the two zones that it joins
    head: Array
    job: Array  # [border], the job that it waits for, or NO_JOB
    opens: Array  # [border], its first period, apart from its job
    # The working space of `value_with`.
    pooled: Array  # [zone, multiplier], at a leader: the gains of all the zones joined to it
    is_fed: Array  # [zone], at a leader: whether those have a source
    leader: Array  # [zone], its parent in the union-find structure
    usable_from: Array  # [zone], period
    first_border: Array  # [period], with `next_border` a linked list of the borders that become usable then
    next_border: Array


def job_of_pieces(case: Case, jobs: Jobs) -> Array:
    pieces = case.circuit.pieces
    job = np.full(len(pieces), NO_JOB)
    for number, (table, index) in enumerate(jobs.branches):
        job[(pieces.table == table) & (pieces.row == case.net[table].index.get_loc(index))] = number
    return job


def zones_of(case: Case, job: Array, most: Array, closed: Array | bool = True) -> Zones:
    """Build the zones from the `closed` pieces. `case` has each repair at its earliest, and `job` is per piece."""
    grid, pieces, section = case.grid, case.circuit.pieces, case.merging.section
    size, is_rigid = int(section.max()) + 1, pieces.is_rigid
    tail, head = (section[case.merging.node[end]] for end in (pieces.from_point, pieces.to_point))
    ready = highest_at(section, grid.nodes.available_from, size)
    is_inner_job = is_rigid & (job != NO_JOB)
    is_sound = (ready <= 1) & ~np.isin(np.arange(size), tail[is_inner_job])
    usable = closed & (pieces.available_from < NEVER) & (tail != head)
    if gear := grid.switchgear:
        usable &= gear.closed | np.isfinite(gear.effort)
    is_inside = usable & (job == NO_JOB) & (pieces.available_from <= 1) & is_sound[tail] & is_sound[head]
    zone = components(size, tail[is_inside], head[is_inside])
    is_border, n_zones = usable & (zone[tail] != zone[head]), int(zone.max()) + 1

    multipliers, own, capacity = node_gains(grid, np.maximum(grid.loads.demand[1:].real.max(axis=0), 0))
    sources, units = grid.sources, grid.units
    first_unit = np.full(len(grid.nodes), NEVER)
    np.minimum.at(first_unit, units.node[units.forms], units.available_from[units.forms])
    gains = np.vstack([total_at(zone[section], own.T, n_zones).T, capacity[sources, None] * multipliers])
    n_all, n_borders = len(gains), int(is_border.sum()) + len(sources)
    return Zones(
        most=most,
        gains=np.ascontiguousarray(gains),
        is_source=np.arange(n_all) >= n_zones,
        ready=np.append(highest_at(zone, ready, n_zones), first_unit[sources]),
        inner_job=job[is_inner_job],
        inner_zone=zone[tail[is_inner_job]],
        tail=np.append(zone[tail[is_border]], zone[section[sources]]),
        head=np.append(zone[head[is_border]], np.arange(n_zones, n_all)),
        job=np.append(job[is_border], np.full(len(sources), NO_JOB)),
        opens=np.append(pieces.available_from[is_border], np.ones(len(sources), dtype=np.int64)),
        pooled=np.zeros(gains.shape),
        is_fed=np.zeros(n_all, dtype=bool),
        leader=np.zeros(n_all, dtype=np.int64),
        usable_from=np.zeros(n_all, dtype=np.int64),
        first_border=np.zeros(len(most), dtype=np.int64),
        next_border=np.zeros(n_borders, dtype=np.int64),
    )


@kernel
def value_with(zones: Zones, periods: Array) -> float:
    """Return the value over the horizon if each job's branch is available from its entry in `periods`."""
    _list_borders_by_period(zones, periods)
    for zone in range(len(zones.leader)):
        zones.leader[zone], zones.is_fed[zone] = zone, zones.is_source[zone]
        for column in range(zones.gains.shape[1]):
            zones.pooled[zone, column] = zones.gains[zone, column]
    value, total = 0.0, 0.0
    for period in range(1, len(zones.most)):
        border = zones.first_border[period]
        while border >= 0:
            value += _join(zones.leader, zones.is_fed, zones.pooled, zones.tail[border], zones.head[border])
            border = zones.next_border[border]
        total += min(value, zones.most[period])
    return total


@inner
def _list_borders_by_period(zones: Zones, periods: Array) -> None:
    usable_from = zones.usable_from
    for zone in range(len(usable_from)):
        usable_from[zone] = zones.ready[zone]
    for entry in range(len(zones.inner_job)):
        zone = zones.inner_zone[entry]
        usable_from[zone] = max(usable_from[zone], periods[zones.inner_job[entry]])
    for period in range(len(zones.first_border)):
        zones.first_border[period] = -1
    for border in range(len(zones.job)):
        period = max(1, zones.opens[border], usable_from[zones.tail[border]], usable_from[zones.head[border]])
        if zones.job[border] != NO_JOB:
            period = max(period, periods[zones.job[border]])
        if period < len(zones.first_border):
            zones.next_border[border], zones.first_border[period] = zones.first_border[period], border


# These take single arrays: handing all of `Zones` to each call takes longer than the call's own work.
@inner
def _join(leader: Array, is_fed: Array, pooled: Array, one: int, other: int) -> float:
    """Join two zones, and return what that adds to the value of a period."""
    one, other = _leader_of(leader, one), _leader_of(leader, other)
    if one == other:
        return 0.0
    before = _value_of(is_fed, pooled, one) + _value_of(is_fed, pooled, other)
    leader[other] = one
    is_fed[one] |= is_fed[other]
    for column in range(pooled.shape[1]):
        pooled[one, column] += pooled[other, column]
    return _value_of(is_fed, pooled, one) - before


@inner
def _leader_of(leader: Array, zone: int) -> int:
    while leader[zone] != zone:
        leader[zone] = leader[leader[zone]]
        zone = leader[zone]
    return zone


@inner
def _value_of(is_fed: Array, pooled: Array, zone: int) -> float:
    if not is_fed[zone]:
        return 0.0
    lowest = np.inf
    for column in range(pooled.shape[1]):
        lowest = min(lowest, pooled[zone, column])
    return lowest
