"""The subproblems of the Lagrangian relaxation in `by_islands.py`, solved by dynamic programming on trees.

The units' limits, the switching budget and the rule that a section has only one source are dropped and charged for by
multipliers, so that each island can be optimised alone. It is not used for plans in which islands are joined.

A section can be reached from several sources and by several paths. It has a *copy* for each such path, and the copies
of one source form a tree, in which parents come before their children. An island chooses which copies to energise, and
when. A *holding* is a pair of a source and a section, and is shared by all the copies with that pair. A *gain* is the
value of the load served, less the charges. Periods run from 0 to T, and T + 1 means never.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...runtime.jit import inner, kernel


class Multipliers(NamedTuple):
    """One multiplier, never negative, for each relaxed limit. The islands' usage of the limits has this form too."""

    power: Array  # [source, direction, period], of the island's power balance
    step: Array  # [source, period], of the island's load step
    budget: Array  # [period], of the budget spent up to then
    section: Array  # [section], of the rule that it has only one source
    energy: Array  # [unit], of a storage's energy


class Subproblems(NamedTuple):
    directions: Array  # [direction], complex: the normals of a polygon round an island's P and Q. The first is P
    holding: Array  # [copy]
    parent: Array  # [copy], or -1 at a source
    cost: Array  # [copy], the budget that energising it from its parent takes
    earliest: Array  # [copy], the first period in which it can be live
    source: Array  # [holding]
    section: Array  # [holding]
    is_root: Array  # [holding], whether it is the source's own section
    largest_load: Array  # [holding], pu: the island can never serve a whole load that is larger
    largest_step: Array  # [holding], pu: the island's largest load step
    base: Array  # [section], complex pu: the least that it draws while it is live
    first_load: Array  # [section + 1], where its loads begin. Loads and units are sorted by section
    first_unit: Array  # [section + 1], where its units begin
    demand: Array  # [load, period], complex pu
    weight: Array  # [load], value per pu and period
    least_share: Array  # [load], the share that is on whenever its section is live
    is_whole: Array  # [load], whether it cannot be served in part
    stays_on: Array  # [load], whether it starts off and may not be shed again. If not, each period is chosen alone
    surge: Array  # [load], the factor on its demand while it is cold
    cold_periods: Array  # [load]
    offer: Array  # [unit, direction, period], pu: the most that it can give in that direction
    step: Array  # [unit, period], pu: what it adds to its island's largest load step
    intake: Array  # [unit], pu: the most that it draws, to charge or to crank
    forms: Array  # [unit], whether it can form an island
    delay: Array  # [unit], the periods of cranking after its section is energised


class Scratch(NamedTuple):
    combined: Array  # [source, period], complex: the multipliers of power, summed over their directions
    gain: Array  # [holding, period], the gain if it is energised in that period
    below: Array  # [copy, period], the best gain of all that it can feed. It is 0 between two calls
    choice: Array  # [copy, period], its best period if its parent is energised in that one
    start: Array  # [copy], the period chosen
    load: Array  # [source, period], complex pu: what the island draws
    net_gain: Array  # [period], the gain of the current load in that period
    picked: Array  # [period], its gain over the horizon if it is picked up in that period


@kernel
def solve_subproblems(data: Subproblems, multipliers: Multipliers, work: Scratch, usage: Multipliers) -> float:
    """Return the best gain of all islands together, and add what they use of each limit to `usage`.

    The caller adds the constant terms, which are the multipliers times the budget, the sections and the stored energy.
    """
    never = work.gain.shape[1] - 1
    for source in range(len(work.combined)):
        for t in range(never):
            work.combined[source, t], work.load[source, t] = 0j, 0j
            for axis in range(len(data.directions)):
                work.combined[source, t] += multipliers.power[source, axis, t] * data.directions[axis]
    for holding in range(len(work.gain)):
        _tabulate_gain(data, multipliers, work, holding)
    total = _choose_copies(data, multipliers, work)
    for copy in range(len(work.start)):
        above = data.parent[copy]
        start = work.start[copy] = work.choice[copy, work.start[above] if above >= 0 else 1]
        if start < never:
            _add_usage(data, multipliers, work, usage, copy, start)
    for source in range(len(work.combined)):
        for axis in range(len(data.directions)):
            for t in range(1, never):
                usage.power[source, axis, t] += _along(data.directions[axis], work.load[source, t])
    return total


@inner
def _along(direction: complex, power: complex) -> float:
    return direction.real * power.real + direction.imag * power.imag


@inner
def _tabulate_gain(data: Subproblems, multipliers: Multipliers, work: Scratch, holding: int) -> None:
    """Fill in the holding's gain for each period in which it could be energised."""
    source, section, gain = data.source[holding], data.section[holding], work.gain[holding]
    last, so_far = len(gain) - 2, -multipliers.section[section]
    for t in range(last, 0, -1):
        so_far -= _along(work.combined[source, t], data.base[section])
        gain[t] = so_far
    for load in range(data.first_load[section], data.first_load[section + 1]):
        optional = _weigh_load(data, multipliers, work, holding, load)
        least, stays_on, best = data.least_share[load], data.stays_on[load], 0.0
        for t in range(last, 0, -1):
            best = max(best, work.picked[t]) if stays_on else best + max(work.net_gain[t], 0.0)
            gain[t] += least * work.picked[t] + optional * best
    for unit in range(data.first_unit[section], data.first_unit[section + 1]):
        so_far = 0.0
        if data.forms[unit] and not data.is_root[holding]:  # a black-start unit runs only in its own island
            continue
        for t in range(last, data.delay[unit], -1):
            so_far += multipliers.step[source, t] * data.step[unit, t]
            so_far += (multipliers.power[source, 0, t] - multipliers.energy[unit]) * _output(
                data, multipliers, source, unit, t
            )
            for axis in range(1, len(data.directions)):
                so_far += multipliers.power[source, axis, t] * data.offer[unit, axis, t]
            gain[t - data.delay[unit]] += so_far


@inner
def _output(data: Subproblems, multipliers: Multipliers, source: int, unit: int, t: int) -> float:
    """Return the unit's best active power. It draws power while the multiplier of power is below that of its energy."""
    return data.offer[unit, 0, t] if multipliers.power[source, 0, t] >= multipliers.energy[unit] else -data.intake[unit]


@inner
def _weigh_load(data: Subproblems, multipliers: Multipliers, work: Scratch, holding: int, load: int) -> float:
    """Fill in `work.net_gain` and `work.picked` for one load, and return the share of it that may be chosen freely."""
    source, surge, stays_on = data.source[holding], data.surge[load], data.stays_on[load]
    last, so_far, smallest = len(work.net_gain) - 1, 0.0, np.inf
    for t in range(last, 0, -1):
        demand = data.demand[load, t]
        paid = _along(work.combined[source, t], demand)
        # Where it is not known whether the load is cold, the cheaper case is taken, so that the bound holds.
        work.net_gain[t] = data.weight[load] * demand.real - (paid if stays_on else min(paid, surge * paid))
        so_far += work.net_gain[t]
        work.picked[t], smallest = so_far, min(smallest, demand.real)
        if stays_on:
            work.picked[t] -= multipliers.step[source, t] * surge * max(demand.real, 0.0)
            for cold in range(t, min(t + data.cold_periods[load], last + 1)):
                work.picked[t] -= (surge - 1) * _along(work.combined[source, cold], data.demand[load, cold])
    room = min(data.largest_load[holding], data.largest_step[holding]) / surge
    is_too_large = data.is_whole[load] and smallest > (room if stays_on else data.largest_load[holding])
    return 0.0 if is_too_large else 1 - data.least_share[load]


@inner
def _choose_copies(data: Subproblems, multipliers: Multipliers, work: Scratch) -> float:
    """From the leaves inwards, give each copy its best period that is not before its parent's. Return the gain."""
    never, total = work.gain.shape[1] - 1, 0.0
    for copy in range(len(work.start) - 1, -1, -1):
        above, holding, cost = data.parent[copy], data.holding[copy], data.cost[copy]
        best, choice, of_budget = 0.0, never, 0.0
        work.choice[copy, never] = never
        for t in range(never - 1, 0, -1):
            of_budget += multipliers.budget[t]
            gain = work.gain[holding, t] + work.below[copy, t] - cost * of_budget
            if gain > best and t >= data.earliest[copy]:
                best, choice = gain, t
            work.choice[copy, t], work.below[copy, t] = choice, 0.0
            if above >= 0:
                work.below[above, t] += best
        if above < 0:
            total += best
    return total


@inner
def _add_usage(
    data: Subproblems, multipliers: Multipliers, work: Scratch, usage: Multipliers, copy: int, start: int
) -> None:
    """Add what a copy that is energised in period `start` uses of each limit, and subtract what its units supply."""
    holding = data.holding[copy]
    source, section, end = data.source[holding], data.section[holding], len(work.net_gain)
    usage.section[section] += 1
    for t in range(start, end):
        usage.budget[t] += data.cost[copy]
        work.load[source, t] += data.base[section]
    for load in range(data.first_load[section], data.first_load[section + 1]):
        optional, least = _weigh_load(data, multipliers, work, holding, load), data.least_share[load]
        pickup, best = end, 0.0
        for t in range(end - 1, start - 1, -1):
            if work.picked[t] > best:
                pickup, best = t, work.picked[t]
        for t in range(start, end):
            demand, surge, cold = data.demand[load, t], data.surge[load], data.cold_periods[load]
            if data.stays_on[load]:
                drawn = least * (surge if t < start + cold else 1.0)
                drawn += optional * (t >= pickup) * (surge if t < pickup + cold else 1.0)
                usage.step[source, t] += (
                    (least * (t == start) + optional * (t == pickup)) * surge * max(demand.real, 0.0)
                )
            else:
                drawn = (least + optional * (work.net_gain[t] > 0)) * (
                    surge if _along(work.combined[source, t], demand) < 0 else 1.0
                )
            work.load[source, t] += drawn * demand
    for unit in range(data.first_unit[section], data.first_unit[section + 1]):
        if data.forms[unit] and not data.is_root[holding]:
            continue
        for t in range(start + data.delay[unit], end):
            output = _output(data, multipliers, source, unit, t)
            usage.energy[unit] += output
            usage.power[source, 0, t] -= output
            usage.step[source, t] -= data.step[unit, t]
            for axis in range(1, len(data.directions)):
                usage.power[source, axis, t] -= data.offer[unit, axis, t]
