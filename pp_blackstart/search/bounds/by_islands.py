"""A bound that knows each island's own power and steps, cold load, `min_share` and stored energy.

The limits that islands share, and each island's own, get prices. Those of limits that the islands then pass are raised,
and the others lowered. Every round gives a bound, and the lowest counts. Voltages and ratings are left out.
"""

from collections.abc import Iterator

import numpy as np

from ...core.graphs import peel_leaves
from ...core.grid import Array, Grid, total_at
from .lagrangian import Market, MarketWork, Prices, earnings
from .ways import SectionWays

# How the prices move. No choice of these can make the bound false. Half or twice as much changes it by little.
_ROUNDS = 150  # seven times as many lower it by about 0.2 %
_FIRST_STEP, _LAST_STEP = 0.25, 0.004  # of a price's usual size
_MOMENTUM = 0.7  # an island takes all or nothing of a load, so one round's excess alone would make the prices swing
_MEMORY = 0.8  # of the size of a limit's excess, against which its step is measured


class IslandBound:
    def __init__(self, grid: Grid, section: Array, ways: SectionWays) -> None:
        self.grid, self.section = grid, section
        self.unit_order = np.argsort(section[grid.units.node], kind="stable")
        self.market = market = _market(grid, section, ways, self.unit_order)
        n_sources, n_rows = int(ways.source.max(initial=0)) + 1, grid.n_periods + 1
        self._shapes = [(n_sources, len(market.directions), n_rows), (n_sources, n_rows), (n_rows,)]
        self._shapes += [market.base.shape, market.forms.shape]
        self.work = MarketWork(
            price=np.zeros((n_sources, n_rows), dtype=complex),
            gain=np.zeros((len(market.source), n_rows + 1)),
            below=np.zeros((len(ways.parent), n_rows + 1)),
            choice=np.zeros((len(ways.parent), n_rows + 1), dtype=np.int32),
            start=np.zeros(len(ways.parent), dtype=np.int64),
            load=np.zeros((n_sources, n_rows), dtype=complex),
            net=np.zeros(n_rows),
            picked=np.zeros(n_rows),
        )

    def bounds(self, value: float) -> Iterator[float]:
        """One for each round. `value` is that of a good plan, which tells how large the prices will be."""
        (price, prices), (excess, excesses) = self._new_prices(), self._new_prices()
        stock, size = self._stock(), self._usual_sizes(value)
        storage, source = self._storage_at_sources()
        drift, spread = np.zeros((2, len(price)))
        for done, step in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, _ROUNDS), start=1):
            excess[:] = -stock
            # The energy of an island's own storage is in the price of its power, so that the two move together.
            power = prices.power.copy()
            np.add.at(power[:, 0], source, prices.energy[storage, None])
            yield earnings(self.market, prices._replace(power=power), self.work, excesses) + float(
                (price * stock).sum()
            )
            excesses.energy[storage] += excesses.power[source, 0].sum(axis=1)
            drift += (1 - _MOMENTUM) * (excess - drift)
            spread += max(1 - _MEMORY, 1 / done) * (excess**2 - spread)
            price += step * size * drift / np.sqrt(spread + 1e-30)
            np.maximum(price, 0, out=price)

    def _storage_at_sources(self) -> tuple[Array, Array]:
        market, units = self.market, self.grid.units
        storage = np.flatnonzero(market.forms & np.isfinite(units.energy_out[self.unit_order]))
        source_at = np.full(len(market.base), -1)
        source_at[market.section[market.is_root]] = market.source[market.is_root]
        source = source_at[self.section[units.node[self.unit_order[storage]]]]
        return storage[source >= 0], source[source >= 0]

    def _new_prices(self) -> tuple[Array, Prices]:
        """Zeros in one vector, and the parts of that."""
        sizes = [int(np.prod(shape)) for shape in self._shapes]
        vector = np.zeros(sum(sizes))
        parts = np.split(vector, np.cumsum(sizes)[:-1])
        return vector, Prices(*(part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)))

    def _stock(self) -> Array:
        vector, stock = self._new_prices()
        stock.budget[:], stock.section[:] = np.cumsum(self.grid.budget), 1
        stock.energy[:] = np.nan_to_num(self.grid.units.energy_out[self.unit_order], posinf=0)
        return vector

    def _usual_sizes(self, value: float) -> Array:
        """Of the prices. One whose limit is not there, or follows from the others, has 0 and stays so."""
        grid, market, (vector, size) = self.grid, self.market, self._new_prices()
        loads, units, n_periods = grid.loads, grid.units, grid.n_periods
        peak = np.maximum(loads.demand.real.max(axis=0), 0)
        weight = float((loads.weight * peak).sum() / max(peak.sum(), 1e-30))
        size.power[:, :, 1:] = weight
        if _only_grows(grid):
            size.power[:, :, :-1], size.power[:, :, -1] = 0, weight * n_periods
        size.step[market.source[market.is_root & np.isfinite(market.largest_step)], 1:] = weight * n_periods / 2
        size.energy[np.isfinite(units.energy_out[self.unit_order])] = weight
        spent, total = np.cumsum(grid.budget), grid.links.cost.sum() + grid.nodes.cost.sum()
        size.budget[1:] = 0.5 * value / n_periods / spent[1:].clip(1) * (spent[1:] < total)
        worth = np.bincount(self.section[loads.node], loads.weight * peak, len(size.section)) * n_periods
        is_contested = np.bincount(market.section[market.holding], minlength=len(worth)) > 1
        tail, head = self.section[grid.links.from_node], self.section[grid.links.to_node]
        has_source = np.isin(np.arange(len(worth)), self.section[grid.sources])
        for leaf, _, parent in peel_leaves(len(worth), tail, head, np.flatnonzero(tail != head), has_source):
            worth[parent] += worth[leaf]
            is_contested[leaf] = False
        if is_contested.any():
            size.section[:] = is_contested * (worth + worth[is_contested].mean()) / 2
        return vector


def _only_grows(grid: Grid) -> bool:
    """Whether no island is ever fuller than in the last period."""
    loads, units = grid.loads, grid.units
    is_steady = (loads.demand == loads.demand[0]).all() and (units.p_max == units.p_max[0]).all()
    has_firm_units = units.forms.all() and np.isinf(units.energy_out).all()
    return bool(grid.keep_loads_on and is_steady and has_firm_units and not loads.is_cold.any())


def _market(grid: Grid, section: Array, ways: SectionWays, unit_order: Array) -> Market:
    loads, units, size = grid.loads, grid.units, int(section.max()) + 1
    keys, holding = np.unique(ways.source * size + ways.section, return_inverse=True)
    source, held = np.divmod(keys, size)
    load_order, of_units = np.argsort(section[loads.node], kind="stable"), section[units.node]
    directions, base = _directions(grid), _least_taken(grid, section)
    is_available = np.arange(grid.n_periods + 1) >= units.available_from[:, None]
    offer = _offers(grid, directions) * is_available[:, None, :]

    is_root = np.isin(np.arange(len(keys)), holding[ways.parent < 0])
    root = np.zeros(source.max(initial=0) + 1, dtype=np.int64)
    root[source[is_root]] = held[is_root]
    capacity, step = offer[:, 0].max(axis=1), np.where(units.forms, units.max_step, 0)
    infeed = np.maximum(-base.real, 0).sum() + np.maximum(-loads.demand.real * loads.surge, 0).max(axis=0).sum()
    largest_load = np.bincount(of_units, capacity * units.forms, size) + capacity[~units.forms].sum() + infeed
    is_cranking = (units.periods_on_at_start == 0) & np.isinf(units.energy_out)
    return Market(
        directions=directions,
        holding=holding,
        parent=ways.parent,
        cost=ways.cost,
        earliest=ways.earliest,
        source=source,
        section=held,
        is_root=is_root,
        largest_load=largest_load[root[source]] * (1 + 1e-6),
        largest_step=np.bincount(of_units, step, size)[root[source]] * (1 + 1e-6),
        base=base,
        first_load=np.searchsorted(section[loads.node][load_order], np.arange(size + 1)),
        first_unit=np.searchsorted(of_units[unit_order], np.arange(size + 1)),
        demand=np.ascontiguousarray(loads.demand.T[load_order]),
        weight=loads.weight[load_order],
        least_share=loads.min_share[load_order],
        is_whole=loads.discrete[load_order],
        stays_on=(grid.keep_loads_on & (loads.share_at_start == 0))[load_order],
        surge=loads.surge[load_order],
        cold_periods=(loads.cold_periods * loads.is_cold)[load_order],
        offer=np.ascontiguousarray(offer[unit_order]),
        step=(np.nan_to_num(step, posinf=0)[:, None] * is_available)[unit_order],
        intake=(np.clip(-units.p_min, 0, grid.unlimited) + units.cranking)[unit_order],
        forms=units.forms[unit_order],
        delay=(units.cranking_periods * is_cranking)[unit_order],
    )


def _directions(grid: Grid) -> Array:
    """Active power, and those of reactive power and of the whole load where a unit may meet them first."""
    total, units = complex(grid.loads.demand.sum()), grid.units
    usual = np.exp(1j * np.clip(np.angle(total), 0, np.pi / 2))
    capacity = np.minimum(units.capacity, grid.unlimited)
    runs_out_of_q = units.q_max * usual.real < capacity * usual.imag
    runs_out_of_s = units.s_max * usual.real < capacity
    return np.array([1 + 0j] + [1j] * bool(runs_out_of_q.any()) + [usual] * bool(runs_out_of_s.any()))


def _offers(grid: Grid, directions: Array) -> Array:
    """By unit, direction and period. A unit may always stay off."""
    units, most = grid.units, np.minimum(grid.units.s_max, grid.unlimited)
    corner = np.clip(units.p_max, 0, most) + 1j * np.clip(units.q_max, 0, most)
    return np.minimum((directions.conj()[:, None] * corner.T[:, None, :]).real, most[:, None, None])


def _least_taken(grid: Grid, section: Array) -> Array:
    """Per section: what its own shunts take, and no more than those of the link that feeds it."""
    nodes, links, size = grid.nodes, grid.links, int(section.max()) + 1
    tail, head = section[links.from_node], section[links.to_node]
    shunt, is_inside = links.shunt_from + links.shunt_to, tail == head
    taken = total_at(section, nodes.fixed + nodes.shunt, size) + 0j
    is_sure = links.tied_from & links.tied_to & (links.corridor_size == 1)
    for axis, part in ((1, shunt.real), (1j, shunt.imag)):
        of_the_feeder = np.full(size, np.inf)
        of_the_feeder[section[grid.sources]] = 0
        np.minimum.at(of_the_feeder, np.append(tail[~is_inside], head[~is_inside]), np.tile(part[~is_inside], 2))
        inside = np.bincount(tail[is_inside], np.where(is_sure, part, np.minimum(part, 0))[is_inside], size)
        taken += axis * (inside + np.nan_to_num(of_the_feeder, posinf=0))
    return taken
