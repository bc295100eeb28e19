"""Holding a forest's power flow against the limits, and saying by how much its dispatch overshoots them."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array, total_at
from ..core.schedule import Dispatch
from ..forests.flows import ForestFlow, judged_readings
from ..forests.forest import Forest
from ..model.margins import Margins
from ..network.limits import (
    UPPER,
    Comparison,
    Limits,
    Tolerance,
    compare,
    compare_energy,
    compare_load_steps,
    is_producing,
)

# It is tighter than that of the verdict, so that what passes here passes there, and wider than the solvers'.
_TOLERANCE = Tolerance(relative=1e-6, voltage=3e-7, power=1e-8, load_step=1e-6)


def holds(forest: Forest, dispatch: Dispatch, flow: ForestFlow) -> bool:
    return next(_broken_limits(forest, dispatch, flow), None) is None


def overshoot(forest: Forest, dispatch: Dispatch, flow: ForestFlow) -> Margins:
    """Return how far each limit is broken, as the margin that would make up for it. That is 0 where it is kept."""
    return _as_margins(forest, flow, list(_broken_limits(forest, dispatch, flow)))


def has_too_much_load(forest: Forest, dispatch: Dispatch, flow: ForestFlow) -> bool:
    """Say whether a limit is broken that less load would mend."""
    broken = list(_broken_limits(forest, dispatch, flow))
    over = _as_margins(forest, flow, broken)
    of_phases = over.phases if forest.phase_limits is None else over.phases[:, ~forest.phase_limits.is_relieved_by_load]
    return _is_too_much_for_a_source(broken, over) or any(one.any() for one in (over.low_voltage, over.flow, of_phases))


def overloads_a_source(forest: Forest, dispatch: Dispatch, flow: ForestFlow) -> bool:
    broken = list(_broken_limits(forest, dispatch, flow))
    return _is_too_much_for_a_source(broken, _as_margins(forest, flow, broken))


def _is_too_much_for_a_source(broken: list[Comparison], over: Margins) -> bool:
    is_overloaded = (over.loss.real > 0) | (over.loss.imag > 0)
    return any(one.quantity in ("converged", "step") for one in broken) or bool(is_overloaded.any())


def _broken_limits(forest: Forest, dispatch: Dispatch, flow: ForestFlow) -> Iterator[Comparison]:
    return (one for one in _comparisons(forest, dispatch, flow) if np.count_nonzero(one.is_broken))


def _comparisons(forest: Forest, dispatch: Dispatch, flow: ForestFlow) -> Iterator[Comparison]:
    """The dispatch model keeps the limits of the units that it sets, so only the black-start units are looked at."""
    grid, units, island = forest.grid, forest.units, forest.island_of_units
    solved = forest.live & ~flow.unsolved[:, forest.root]
    is_fed, counts = solved & (forest.parent >= 0), np.take_along_axis(solved, island, axis=1) & units.forms
    limits = Limits.of(grid.nodes.v_min, grid.nodes.v_max, len(grid.links), units, None, _TOLERANCE)
    limits = limits._replace(is_limited=is_producing(units, dispatch.started) & counts)
    for one in compare(limits, flow):
        yield one if one.kind == "unit" else one._replace(value=np.where(is_fed, one.value, np.nan))
    yield from compare_energy(units, np.where(counts, flow.output, 0), _TOLERANCE)
    if np.isfinite(units.max_step).any():
        picked_up = np.take_along_axis(forest.by_island(forest.loads.picked_up(dispatch.share)), island, axis=1)
        yield compare_load_steps(units, dispatch.started, island, picked_up, _TOLERANCE)
    if (rows := forest.phase_limits) is not None and flow.readings is not None:
        value = judged_readings(forest, dispatch, flow)
        of_power = _TOLERANCE.relative * np.abs(flow.readings) + _TOLERANCE.power
        allowed = np.where(rows.is_power, of_power, _TOLERANCE.voltage)
        yield Comparison("phase", "reading", np.arange(len(rows)), value, rows.limit, UPPER, allowed)


def _as_margins(forest: Forest, flow: ForestFlow, broken: list[Comparison]) -> Margins:
    over = Margins.none(forest)
    for one in broken:
        if one.kind == "point" and one.side == UPPER:
            over.high_voltage = one.excess
        elif one.kind == "point":
            over.low_voltage = one.excess
        elif one.kind == "piece":
            over.flow = one.excess * np.where(np.isfinite(forest.rating), forest.rating, 0)
        elif one.kind == "phase":
            over.phases = one.excess
        elif one.quantity not in ("converged", "step"):
            at_units = one.excess * _direction(one, flow.output)
            over.loss += total_at(forest.root, forest.at_positions(forest.units.node, at_units), len(forest))
    return over


def _direction(broken: Comparison, output: Array) -> Array | complex:
    """Return the direction in the plane of P and Q in which a unit passes this limit."""
    if broken.quantity == "s":
        return np.exp(1j * np.angle(np.nan_to_num(output)))
    if broken.quantity == "energy":
        # Once a store is overdrawn it stays so, and each of those periods would be corrected by the whole amount.
        return broken.side / np.maximum((broken.side * (broken.value - broken.limit) > 0).sum(axis=0), 1)
    return broken.side * (1j if broken.quantity == "q" else 1 + 0j)
