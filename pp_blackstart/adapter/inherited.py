"""Limits that a live network already breaks. A plan cannot be blamed for that, but must not make it worse."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.grid import Array, Grid, Units
from ..core.phase_circuit import PhaseModel
from ..errors import option_fault
from ..network.by_phase import network_of
from ..network.flow import Network
from ..network.phase_limits import limits_per_phase, phases_against_limits
from .circuit import Circuit
from .columns import ColumnReader
from .elements import ElementRows
from .first_state import BeforeDamage
from .names import Element
from .phases.model import phase_model

_ROOM = 1e-6  # above what our sweep and runpp differ by, so that the same state holds in both
# With phases it is more. OpenDSS feeders are saved with overloaded service drops, whose current moves by this much
# whenever the voltage does, and no load should stay dark for that. A voltage and its unbalance get a tenth of it.
_PHASE_ROOM = 1e-3


class Limited(NamedTuple):
    """The things that hold limits."""

    circuit: Circuit
    grid: Grid
    phases: PhaseModel | None


class _State(NamedTuple):
    closed: Array  # per link
    setpoint: Array  # per node: the voltage that a running source holds there, or NaN
    network: Network
    output: Array  # per unit of the network that holds no voltage


class _Extremes(NamedTuple):
    lowest: Array
    highest: Array
    loading: Array
    power: Array  # of the sources
    unbalance: Array
    by_phase: Array


class _Widened(NamedTuple):
    limited: Limited
    points: Array  # whose limits were broken
    pieces: Array
    units: Array
    unsolved: Array  # per node: a source whose island has no AC solution


def inherited_limits(
    reader: ColumnReader,
    rated: Limited,
    units: ElementRows,
    before: BeforeDamage,
    loads: dict[str, Array],
    base_mva: float,
) -> tuple[Limited, Limited]:
    """The limits by which a plan is judged, and those within which it is made. As a rule, they are the same.

    The first allow the saved state. The second also allow what the damage alone breaks.
    """
    as_saved = rated.phases and phase_model(ColumnReader(reader.net), rated.circuit, loads, before.units, base_mva)
    network = network_of(rated.grid, as_saved, before.units["bus"])
    state = _State(before.closed, before.setpoint, network, before.output_mva / base_mva)
    saved = _widened_to(state, loads["demand"][None] / base_mva, *rated)
    template = "{} already [breaks|break] a limit in the saved state. The plan may keep that, but not make it worse."
    reader.note_of(_elements_of(reader, saved, units), template)

    grid = saved.limited.grid
    assert grid.switchgear is not None
    setpoint = np.where(grid.nodes.must_run, grid.nodes.setpoint, np.nan)
    output = grid.units.output_at_start * ~grid.units.forms
    demands = np.unique(grid.loads.demand[1:], axis=0) * grid.loads.share_at_start
    network = network_of(grid, saved.limited.phases, grid.units.node)
    untouched = _widened_to(_State(grid.switchgear.closed, setpoint, network, output), demands, *saved.limited)
    for unit in np.flatnonzero(untouched.unsolved[grid.units.node] & grid.units.forms):
        problem = f"what {reader.namer(units.table[unit], units.index[unit])} still feeds has no AC solution"
        reader.faults.append(option_fault("outage", problem, "Mend the net until pandapower.runpp solves it as saved"))
    broken = _elements_of(reader, untouched, units)
    reader.note_of(
        broken, "{} [breaks|break] a limit before any step is taken. The plan does not mend that, or add to it."
    )
    return saved.limited, untouched.limited if broken else saved.limited


def _elements_of(reader: ColumnReader, widened: _Widened, units: ElementRows) -> list[Element]:
    circuit, net = widened.limited.circuit, reader.net
    elements = [
        *(("bus", index) for index in net.bus.index[widened.points[: circuit.n_buses]]),
        *((table, net[table].index[row]) for table, row in circuit.pieces.rows_of(widened.pieces)),
        *zip(units.table[widened.units], units.index[widened.units], strict=True),
    ]
    return list(dict.fromkeys(elements))


def _widened_to(state: _State, demands: Array, circuit: Circuit, grid: Grid, phases: PhaseModel | None) -> _Widened:
    """With just enough room for the state, under each row of the loads' `demands`."""
    nodes, links, units, pieces = grid.nodes, grid.links, grid.units, circuit.pieces
    found = _extremes(state, demands, grid)
    power, (of_current, of_voltage) = found.power, (_PHASE_ROOM, _PHASE_ROOM / 10) if phases else (_ROOM, _ROOM)
    v_min = np.fmin(nodes.v_min, _beyond(np.fmin.reduce(found.lowest), nodes.v_min, -1, of_voltage))
    v_max = np.fmax(nodes.v_max, _beyond(np.fmax.reduce(found.highest), nodes.v_max, 1, of_voltage))
    factor = np.fmax(1, _beyond(np.fmax.reduce(found.loading), 1.0, 1, of_current))
    ratings = {name: getattr(links, name) * factor for name in ("rating_from", "rating_to")}
    given = np.where(units.forms & (units.periods_on_at_start > 0), power[:, units.node], np.nan * (1 + 1j))
    limits = {
        "p_min": np.fmin(units.p_min, _beyond(np.fmin.reduce(given.real), units.p_min, -1)),
        "p_max": np.fmax(units.p_max, _beyond(np.fmax.reduce(given.real), units.p_max, 1)),
        "q_min": np.fmin(units.q_min, _beyond(np.fmin.reduce(given.imag), units.q_min, -1)),
        "q_max": np.fmax(units.q_max, _beyond(np.fmax.reduce(given.imag), units.q_max, 1)),
        "s_max": np.fmax(units.s_max, _beyond(np.fmax.reduce(np.abs(given)), units.s_max, 1)),
    }
    pieces = replace(pieces, **ratings, max_loading_percent=pieces.max_loading_percent * factor)
    circuit = replace(circuit, points=replace(circuit.points, v_min=v_min, v_max=v_max), pieces=pieces)
    wider = replace(nodes, v_min=v_min, v_max=v_max), replace(links, **ratings), replace(units, **limits)
    at_points = (v_min != nodes.v_min) | (v_max != nodes.v_max)
    at_units = np.any([np.atleast_2d(new != getattr(units, name)).any(axis=0) for name, new in limits.items()], axis=0)
    wider_phases = phases and _widened_phases(phases, units, found)
    if phases and wider_phases:
        at_points |= wider_phases.max_unbalance > phases.max_unbalance
        at_units |= np.nan_to_num(wider_phases.max_phase) > np.nan_to_num(phases.max_phase)
    return _Widened(
        Limited(circuit, replace(grid, nodes=wider[0], links=wider[1], units=wider[2]), wider_phases),
        points=at_points,
        pieces=factor > 1,
        units=at_units,
        unsolved=~np.isnan(state.setpoint) & np.isnan(power).any(axis=0),
    )


def _beyond(value: Array, limit: Array | float, sign: int, room: float = _ROOM) -> Array:
    """The value with a little room, where it breaks the limit. Else NaN."""
    return np.where(sign * (value - limit) > _ROOM / 100, value + sign * room * np.maximum(np.abs(value), 1), np.nan)


def _extremes(state: _State, demands: Array, grid: Grid) -> _Extremes:
    """Each has a row per row of `demands`. NaN where nothing is live, or where there is no solution."""
    network, nodes, rows = state.network, grid.nodes, np.arange(len(demands))
    lowest, highest, unbalance = np.full((3, len(rows), len(nodes)), np.nan)
    loading = np.full((len(rows), len(grid.links) + 1), np.nan)
    power, by_phase = np.full(lowest.shape, np.nan * (1 + 1j)), np.full((*lowest.shape, 3), np.nan * (1 + 1j))
    for island in network.islands(state.closed, state.setpoint):
        tree = island.tree
        for row in rows:
            flow = island.solve(
                network.demand_of(grid.loads.zip_parts(demands[row]), state.output, nodes.fixed, nodes.shunt)
            )
            lowest[row, tree.vertex], highest[row, tree.vertex] = flow.voltage, flow.highest
            loading[row, tree.edge], power[row, island.sources] = flow.loading, flow.power[island.roots]
            if flow.given is not None:
                unbalance[row, tree.vertex], by_phase[row, island.sources] = flow.unbalance, flow.given
    return _Extremes(lowest, highest, loading[:, :-1], power, unbalance, by_phase)


def _widened_phases(model: PhaseModel, units: Units, found: _Extremes) -> PhaseModel:
    """A unit that is overloaded on a phase may go on giving that much on each."""
    holds = units.forms & (units.periods_on_at_start > 0)
    given = np.where(holds[:, None], found.by_phase[:, units.node], np.nan)
    limits = [
        (name, sign, most[-1]) for name, sign, most in limits_per_phase(units, model.max_phase, model.unit_phases)
    ]
    is_over = np.any([limit.broken(0, 0).any(axis=0) for limit in phases_against_limits(limits, given)], axis=0)
    fullest = np.abs(given).max(axis=(0, 2)) * (1 + _PHASE_ROOM)
    unbalance = np.fmax.reduce(found.unbalance)
    return replace(
        model,
        max_phase=np.where(is_over, fullest, model.max_phase),
        max_unbalance=np.where(unbalance > model.max_unbalance, unbalance + _PHASE_ROOM / 10, model.max_unbalance),
    )
