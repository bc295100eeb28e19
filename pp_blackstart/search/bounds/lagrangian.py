"""What all islands earn at given prices, if each may take whatever it pays for. That is a bound at any prices.

Each island buys the power for its loads from its own units, and the budget and its sections from a common stock.
Arrays over time run from 0 to T.
"""

from typing import NamedTuple

import numpy as np

from ...core.grid import Array
from ...runtime.jit import inner, kernel


class Prices(NamedTuple):
    """None is negative. The same form holds by how much each limit is passed."""

    power: Array  # by source, direction and period
    step: Array  # by source and period
    budget: Array  # per period: of all that has been spent by then
    section: Array
    energy: Array  # per unit


class Market(NamedTuple):
    directions: Array  # in which an island's power is limited. The first is 1, and all lie between that and j
    # Per copy, as in `SectionWays`. A holding is a section in the hands of one source, by whichever way.
    holding: Array
    parent: Array
    cost: Array
    earliest: Array
    # Per holding.
    source: Array
    section: Array
    is_root: Array
    largest_load: Array  # a whole load beyond this can never be on
    largest_step: Array
    # Per section.
    base: Array  # what it takes at the least while it is live
    first_load: Array
    first_unit: Array
    # Per load, sorted by section.
    demand: Array  # over time
    weight: Array
    least_share: Array
    is_whole: Array
    stays_on: Array  # and is off at the start. Of any other, each period counts by itself
    surge: Array
    cold_periods: Array
    # Per unit, sorted by section.
    offer: Array  # by direction and period: the most that it gives
    step: Array  # over time
    intake: Array  # the most that it takes to charge
    forms: Array
    delay: Array  # from the period in which its section comes on


class MarketWork(NamedTuple):
    price: Array  # by source and period: complex, over all directions
    gain: Array  # by holding, and the period in which it comes on
    below: Array  # the same by copy: of all that it can feed
    choice: Array  # by copy and the period in which its parent comes on: its own. T + 1 if it stays dark
    start: Array  # per copy
    load: Array  # by source and period: complex
    net: Array  # over time, of the load in hand
    picked: Array


@kernel
def earnings(market: Market, prices: Prices, work: MarketWork, excess: Prices) -> float:
    """Without what the common stock and the stored energy fetch. Adds what the islands take to `excess`."""
    never = work.gain.shape[1] - 1
    for source in range(len(work.price)):
        for t in range(never):
            work.price[source, t], work.load[source, t] = 0j, 0j
            for way in range(len(market.directions)):
                work.price[source, t] += prices.power[source, way, t] * market.directions[way]
    for holding in range(len(work.gain)):
        _appraise(market, prices, work, holding)
    total = _choose_copies(market, prices, work)
    for copy in range(len(work.start)):
        above = market.parent[copy]
        start = work.start[copy] = work.choice[copy, work.start[above] if above >= 0 else 1]
        if start < never:
            _take(market, prices, work, excess, copy, start)
    for source in range(len(work.price)):
        for way in range(len(market.directions)):
            for t in range(1, never):
                excess.power[source, way, t] += _along(market.directions[way], work.load[source, t])
    return total


@inner
def _along(direction: complex, power: complex) -> float:
    return direction.real * power.real + direction.imag * power.imag


@inner
def _appraise(market: Market, prices: Prices, work: MarketWork, holding: int) -> None:
    source, section, gain = market.source[holding], market.section[holding], work.gain[holding]
    last, so_far = len(gain) - 2, -prices.section[section]
    for t in range(last, 0, -1):
        so_far -= _along(work.price[source, t], market.base[section])
        gain[t] = so_far
    for load in range(market.first_load[section], market.first_load[section + 1]):
        optional = _weigh_load(market, prices, work, holding, load)
        least, stays_on, best = market.least_share[load], market.stays_on[load], 0.0
        for t in range(last, 0, -1):
            best = max(best, work.picked[t]) if stays_on else best + max(work.net[t], 0.0)
            gain[t] += least * work.picked[t] + optional * best
    for unit in range(market.first_unit[section], market.first_unit[section + 1]):
        so_far = 0.0
        for t in range(last, market.delay[unit] if market.is_root[holding] or not market.forms[unit] else last, -1):
            so_far += prices.step[source, t] * market.step[unit, t]
            so_far += (prices.power[source, 0, t] - prices.energy[unit]) * _output(market, prices, source, unit, t)
            for way in range(1, len(market.directions)):
                so_far += prices.power[source, way, t] * market.offer[unit, way, t]
            gain[t - market.delay[unit]] += so_far


@inner
def _output(market: Market, prices: Prices, source: int, unit: int, t: int) -> float:
    """A storage charges while power is cheaper than its energy."""
    return market.offer[unit, 0, t] if prices.power[source, 0, t] >= prices.energy[unit] else -market.intake[unit]


@inner
def _weigh_load(market: Market, prices: Prices, work: MarketWork, holding: int, load: int) -> float:
    """Fills in what it nets in each period, and in all if it is picked up then. Returns its optional share."""
    source, surge, stays_on = market.source[holding], market.surge[load], market.stays_on[load]
    last, so_far, smallest = len(work.net) - 1, 0.0, np.inf
    for t in range(last, 0, -1):
        demand = market.demand[load, t]
        paid = _along(work.price[source, t], demand)
        work.net[t] = market.weight[load] * demand.real - (paid if stays_on else min(paid, surge * paid))
        so_far += work.net[t]
        work.picked[t], smallest = so_far, min(smallest, demand.real)
        if stays_on:
            work.picked[t] -= prices.step[source, t] * surge * max(demand.real, 0.0)
            for cold in range(t, min(t + market.cold_periods[load], last + 1)):
                work.picked[t] -= (surge - 1) * _along(work.price[source, cold], market.demand[load, cold])
    room = min(market.largest_load[holding], market.largest_step[holding]) / surge
    is_too_large = market.is_whole[load] and smallest > (room if stays_on else market.largest_load[holding])
    return 0.0 if is_too_large else 1 - market.least_share[load]


@inner
def _choose_copies(market: Market, prices: Prices, work: MarketWork) -> float:
    """From the leaves inwards, each copy takes the best period that is not before its parent's."""
    never, total = work.gain.shape[1] - 1, 0.0
    for copy in range(len(work.start) - 1, -1, -1):
        above, holding, cost = market.parent[copy], market.holding[copy], market.cost[copy]
        best, choice, budget_price = 0.0, never, 0.0
        work.choice[copy, never] = never
        for t in range(never - 1, 0, -1):
            budget_price += prices.budget[t]
            gain = work.gain[holding, t] + work.below[copy, t] - cost * budget_price
            if gain > best and t >= market.earliest[copy]:
                best, choice = gain, t
            work.choice[copy, t], work.below[copy, t] = choice, 0.0
            if above >= 0:
                work.below[above, t] += best
        if above < 0:
            total += best
    return total


@inner
def _take(market: Market, prices: Prices, work: MarketWork, excess: Prices, copy: int, start: int) -> None:
    holding = market.holding[copy]
    source, section, end = market.source[holding], market.section[holding], len(work.net)
    excess.section[section] += 1
    for t in range(start, end):
        excess.budget[t] += market.cost[copy]
        work.load[source, t] += market.base[section]
    for load in range(market.first_load[section], market.first_load[section + 1]):
        optional, least = _weigh_load(market, prices, work, holding, load), market.least_share[load]
        pickup, best = end, 0.0
        for t in range(end - 1, start - 1, -1):
            if work.picked[t] > best:
                pickup, best = t, work.picked[t]
        for t in range(start, end):
            demand, surge, cold = market.demand[load, t], market.surge[load], market.cold_periods[load]
            if market.stays_on[load]:
                drawn = least * (surge if t < start + cold else 1.0)
                drawn += optional * (t >= pickup) * (surge if t < pickup + cold else 1.0)
                excess.step[source, t] += (
                    (least * (t == start) + optional * (t == pickup)) * surge * max(demand.real, 0.0)
                )
            else:
                drawn = (least + optional * (work.net[t] > 0)) * (
                    surge if _along(work.price[source, t], demand) < 0 else 1.0
                )
            work.load[source, t] += drawn * demand
    for unit in range(market.first_unit[section], market.first_unit[section + 1]):
        for t in range(start + market.delay[unit] if market.is_root[holding] or not market.forms[unit] else end, end):
            output = _output(market, prices, source, unit, t)
            excess.energy[unit] += output
            excess.power[source, 0, t] -= output
            excess.step[source, t] -= market.step[unit, t]
            for way in range(1, len(market.directions)):
                excess.power[source, way, t] -= market.offer[unit, way, t]
