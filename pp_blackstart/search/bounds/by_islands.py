"""An upper bound by Lagrangian relaxation, whose multipliers are improved by the subgradient method.

It keeps each island's own power and load steps, cold load, `min_share` and stored energy, and leaves out voltages and
ratings. Each round optimises the islands alone (`lagrangian.py`), raises the multipliers of the limits that they
violate and lowers the others. The steps use momentum and are scaled as in Adam. Every round gives a valid bound.
"""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, total_at
from ...core.graphs import peel_leaves
from ...core.grid import Grid
from .lagrangian import Multipliers, Scratch, Subproblems, solve_subproblems
from .paths import SectionPaths

# The steps of the subgradient method. No choice can make the bound false, and half or twice as much changes little.
_ROUNDS = 150  # seven times as many lower it by about 0.2 %
_FIRST_STEP, _LAST_STEP = 0.25, 0.004  # as shares of a multiplier's usual size
_MOMENTUM = 0.7  # an island takes all or none of a load, so one round's subgradient would make the multipliers swing
_MEMORY = 0.8  # the weight of earlier rounds in the mean square of the subgradient, which scales the step


class IslandBound:
    def __init__(self, grid: Grid, section: Array, paths: SectionPaths) -> None:
        self.grid, self.section = grid, section
        self.unit_order = np.argsort(section[grid.units.node], kind="stable")
        self.data = data = _subproblems(grid, section, paths, self.unit_order)
        n_sources, n_rows = int(paths.source.max(initial=0)) + 1, grid.n_periods + 1
        self._shapes = [(n_sources, len(data.directions), n_rows), (n_sources, n_rows), (n_rows,)]
        self._shapes += [data.base.shape, data.forms.shape]
        self.work = Scratch(
            combined=np.zeros((n_sources, n_rows), dtype=complex),
            gain=np.zeros((len(data.source), n_rows + 1)),
            below=np.zeros((len(paths.parent), n_rows + 1)),
            choice=np.zeros((len(paths.parent), n_rows + 1), dtype=np.int32),
            start=np.zeros(len(paths.parent), dtype=np.int64),
            load=np.zeros((n_sources, n_rows), dtype=complex),
            net_gain=np.zeros(n_rows),
            picked=np.zeros(n_rows),
        )

    def bounds(self, value: float) -> Iterator[float]:
        """Yield one bound for each round. `value` is that of a good plan, and sets the scale of the multipliers."""
        (flat, multipliers), (subgradient, usage) = self._zeros(), self._zeros()
        limits, size = self._right_hand_sides(), self._usual_sizes(value)
        storage, source = self._storage_at_sources()
        mean, mean_square = np.zeros((2, len(flat)))
        for done, step in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, _ROUNDS), start=1):
            subgradient[:] = -limits
            # The multiplier of a source's stored energy is added to that of its power, so that the two move together.
            power = multipliers.power.copy()
            np.add.at(power[:, 0], source, multipliers.energy[storage, None])
            gain = solve_subproblems(self.data, multipliers._replace(power=power), self.work, usage)
            yield gain + float((flat * limits).sum())
            usage.energy[storage] += usage.power[source, 0].sum(axis=1)
            mean += (1 - _MOMENTUM) * (subgradient - mean)
            mean_square += max(1 - _MEMORY, 1 / done) * (subgradient**2 - mean_square)
            flat += step * size * mean / np.sqrt(mean_square + 1e-30)
            np.maximum(flat, 0, out=flat)

    def _storage_at_sources(self) -> tuple[Array, Array]:
        data, units = self.data, self.grid.units
        storage = np.flatnonzero(data.forms & np.isfinite(units.energy_out[self.unit_order]))
        source_at = np.full(len(data.base), -1)
        source_at[data.section[data.is_root]] = data.source[data.is_root]
        source = source_at[self.section[units.node[self.unit_order[storage]]]]
        return storage[source >= 0], source[source >= 0]

    def _zeros(self) -> tuple[Array, Multipliers]:
        """Return a vector with a zero for each relaxed limit, and views of its parts by kind of limit."""
        sizes = [int(np.prod(shape)) for shape in self._shapes]
        vector = np.zeros(sum(sizes))
        parts = np.split(vector, np.cumsum(sizes)[:-1])
        return vector, Multipliers(*(part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)))

    def _right_hand_sides(self) -> Array:
        vector, limits = self._zeros()
        limits.budget[:], limits.section[:] = np.cumsum(self.grid.budget), 1
        limits.energy[:] = np.nan_to_num(self.grid.units.energy_out[self.unit_order], posinf=0)
        return vector

    def _usual_sizes(self, value: float) -> Array:
        """Estimate the size of each multiplier. That of an absent or redundant limit is 0, so it never moves."""
        grid, data, (vector, size) = self.grid, self.data, self._zeros()
        loads, units, n_periods = grid.loads, grid.units, grid.n_periods
        peak = np.maximum(loads.demand.real.max(axis=0), 0)
        weight = float((loads.weight * peak).sum() / max(peak.sum(), 1e-30))
        size.power[:, :, 1:] = weight
        if _only_grows(grid):
            size.power[:, :, :-1], size.power[:, :, -1] = 0, weight * n_periods
        size.step[data.source[data.is_root & np.isfinite(data.largest_step)], 1:] = weight * n_periods / 2
        size.energy[np.isfinite(units.energy_out[self.unit_order])] = weight
        spent, total = np.cumsum(grid.budget), grid.links.cost.sum() + grid.nodes.cost.sum()
        size.budget[1:] = 0.5 * value / n_periods / spent[1:].clip(1) * (spent[1:] < total)
        worth = np.bincount(self.section[loads.node], loads.weight * peak, len(size.section)) * n_periods
        is_contested = np.bincount(data.section[data.holding], minlength=len(worth)) > 1
        tail, head = self.section[grid.links.from_node], self.section[grid.links.to_node]
        has_source = np.isin(np.arange(len(worth)), self.section[grid.sources])
        for leaf, _, parent in peel_leaves(len(worth), tail, head, np.flatnonzero(tail != head), has_source):
            worth[parent] += worth[leaf]
            is_contested[leaf] = False
        if is_contested.any():
            size.section[:] = is_contested * (worth + worth[is_contested].mean()) / 2
        return vector


def _only_grows(grid: Grid) -> bool:
    """Return whether every island is most heavily loaded in the last period, so that only that one can bind."""
    loads, units = grid.loads, grid.units
    is_steady = (loads.demand == loads.demand[0]).all() and (units.p_max == units.p_max[0]).all()
    has_firm_units = units.forms.all() and np.isinf(units.energy_out).all()
    return bool(grid.keep_loads_on and is_steady and has_firm_units and not loads.is_cold.any())


def _subproblems(grid: Grid, section: Array, paths: SectionPaths, unit_order: Array) -> Subproblems:
    loads, units, size = grid.loads, grid.units, int(section.max()) + 1
    keys, holding = np.unique(paths.source * size + paths.section, return_inverse=True)
    source, held = np.divmod(keys, size)
    load_order, of_units = np.argsort(section[loads.node], kind="stable"), section[units.node]
    directions, base = _directions(grid), _least_taken(grid, section)
    is_available = np.arange(grid.n_periods + 1) >= units.available_from[:, None]
    offer = _offers(grid, directions) * is_available[:, None, :]

    is_root = np.isin(np.arange(len(keys)), holding[paths.parent < 0])
    root = np.zeros(source.max(initial=0) + 1, dtype=np.int64)
    root[source[is_root]] = held[is_root]
    capacity, step = offer[:, 0].max(axis=1), np.where(units.forms, units.max_step, 0)
    infeed = np.maximum(-base.real, 0).sum() + np.maximum(-loads.demand.real * loads.surge, 0).max(axis=0).sum()
    largest_load = np.bincount(of_units, capacity * units.forms, size) + capacity[~units.forms].sum() + infeed
    is_cranking = (units.periods_on_at_start == 0) & np.isinf(units.energy_out)
    return Subproblems(
        directions=directions,
        holding=holding,
        parent=paths.parent,
        cost=paths.cost,
        earliest=paths.earliest,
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
    """Choose the directions in the P-Q plane along which an island's power is limited.

    Active power is always one. Reactive power, and the angle of the total load, are added if a unit may reach its
    reactive or apparent limit before its active one.
    """
    total, units = complex(grid.loads.demand.sum()), grid.units
    usual = np.exp(1j * np.clip(np.angle(total), 0, np.pi / 2))
    capacity = np.minimum(units.capacity, grid.unlimited)
    runs_out_of_q = units.q_max * usual.real < capacity * usual.imag
    runs_out_of_s = units.s_max * usual.real < capacity
    return np.array([1 + 0j] + [1j] * bool(runs_out_of_q.any()) + [usual] * bool(runs_out_of_s.any()))


def _offers(grid: Grid, directions: Array) -> Array:
    """Return each unit's highest output as [unit, direction, period]. It is never negative, as a unit may stay off."""
    units, most = grid.units, np.minimum(grid.units.s_max, grid.unlimited)
    corner = np.clip(units.p_max, 0, most) + 1j * np.clip(units.q_max, 0, most)
    return np.minimum((directions.conj()[:, None] * corner.T[:, None, :]).real, most[:, None, None])


def _least_taken(grid: Grid, section: Array) -> Array:
    """Return the least that each live section draws: its own shunts, and those of the lightest link into it."""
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
