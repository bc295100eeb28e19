"""Limits that a live network already breaks. A plan cannot be blamed for that, but must not make it worse."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.grid import Grid
from ..core.injections import Units
from ..core.phase_circuit import PhaseModel
from ..errors import option_fault
from ..network.flow import NO_POWER, Flow
from ..network.limits import Limits, Tolerance, Violation, check
from ..network.network import Network
from ..network.power_flow import solve_all
from ..network.state import State
from ..network.topology import trace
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
_TOLERANCE = Tolerance(relative=_ROOM / 100, voltage=_ROOM / 100, power=0.0)


class Limited(NamedTuple):
    """The three parts of a case that hold limits."""

    circuit: Circuit
    grid: Grid
    phases: PhaseModel | None


def inherited_limits(
    reader: ColumnReader,
    rated: Limited,
    units: ElementRows,
    before: BeforeDamage,
    loads: dict[str, Array],
    base_mva: float,
) -> list[Limited]:
    """Widen the limits so that the saved state keeps them. A plan is judged by these.

    If the damage alone breaks more limits, a second entry is widened for that too. The plan is made within it.
    """
    as_saved = _flow_before_the_damage(reader, rated, before, loads, base_mva)
    judged, broken = _widened_to(as_saved, rated)
    template = "{} already [breaks|break] a limit in the saved state. The plan may keep that, but not make it worse."
    reader.note_of(_elements_of(reader, broken, rated.circuit, units), template)

    untouched = _flows_after_the_damage(judged)
    grid = judged.grid
    for unit in np.flatnonzero(grid.units.forms & grid.nodes.must_run[grid.units.node]).tolist():
        if np.isnan(untouched.voltage[:, grid.units.node[unit]]).any():
            problem = f"what {reader.namer(units.table[unit], units.index[unit])} still feeds has no AC solution"
            remedy = "Mend the net until pandapower.runpp solves it as saved"
            reader.faults.append(option_fault("outage", problem, remedy))
    planned, broken = _widened_to(untouched, judged)
    elements = _elements_of(reader, broken, rated.circuit, units)
    template = "{} [breaks|break] a limit before any step is taken. The plan does not mend that, or add to it."
    reader.note_of(elements, template)
    return [judged, planned] if elements else [judged]


def _flow_before_the_damage(
    reader: ColumnReader, rated: Limited, before: BeforeDamage, loads: dict[str, Array], base_mva: float
) -> Flow:
    """Solve the saved state, with its saved demand and with the units that have since tripped."""
    grid, unit_point = rated.grid, before.units["bus"]
    phases = rated.phases and phase_model(ColumnReader(reader.net), rated.circuit, loads, before.units, base_mva)
    saved_loads = replace(grid.loads, demand=np.tile(loads["demand"] / base_mva, (2, 1)))
    state = State.all_off(len(grid.links), len(grid.loads), len(unit_point), period=1)._replace(
        closed=before.closed,
        share=np.ones(len(grid.loads)),
        running=before.holds_voltage | (before.output_mva != 0),
        holds_voltage=before.holds_voltage,
        output=before.output_mva / base_mva,
        voltage_setpoint=before.setpoint[unit_point],
    )
    return _flows_of(Network.of_grid(replace(grid, loads=saved_loads), phases, unit_point), [state], grid.units)


def _flows_after_the_damage(limited: Limited) -> Flow:
    """Solve the state that protection leaves, once for each demand that the periods have."""
    grid, units = limited.grid, limited.grid.units
    assert grid.switchgear is not None
    state = State.all_off(len(grid.links), len(grid.loads), len(units))._replace(
        closed=grid.switchgear.closed,
        share=grid.loads.share_at_start,
        running=units.periods_on_at_start > 0,
        holds_voltage=units.forms & grid.nodes.must_run[units.node],
        output=units.output_at_start * ~units.forms,
        voltage_setpoint=grid.nodes.setpoint[units.node],
    )
    periods = 1 + np.unique(grid.loads.demand[1:], axis=0, return_index=True)[1]
    states = [state._replace(period=period) for period in periods.tolist()]
    return _flows_of(Network.of_grid(grid, limited.phases, units.node), states, units)


def _flows_of(network: Network, states: list[State], units: Units) -> Flow:
    """Return a flow with a row for each state. It has an output only for those of `units` that hold a voltage."""
    flows, topology = Flow.unknown(network, len(states)), trace(network, states[0])
    for row, state in enumerate(states):
        flows.set_period(row, solve_all(network, state, topology))
    slack = topology.slacks.unit_at[units.node]
    holds = (slack >= 0) & units.forms & (units.periods_on_at_start > 0)
    output = np.where(holds[:, None], flows.phase_output[:, slack], NO_POWER)
    return replace(flows, units=np.arange(len(units)), phase_output=output, failed=np.zeros(output.shape[:2], bool))


def _widened_to(flows: Flow, limited: Limited) -> tuple[Limited, list[Violation]]:
    """Move each limit that the flows break to a little beyond their value. Also return what they break."""
    circuit, grid, phases = limited
    nodes, links, units, pieces = grid.nodes, grid.links, grid.units, circuit.pieces
    limits = Limits.of(nodes.v_min, nodes.v_max, len(links), units, phases, _TOLERANCE).in_period(-1)
    violations = check(limits._replace(p_max=units.p_max.min(axis=0)), flows)
    of_current, of_voltage = (_PHASE_ROOM, _PHASE_ROOM / 10) if phases else (_ROOM, _ROOM)

    def moved(limit: Array, quantity: str, is_upper: bool, room: float = _ROOM) -> Array:
        wider, side = limit.copy(), 1 if is_upper else -1
        for one in violations:
            if one.quantity == quantity and one.is_upper == is_upper:
                allowed = one.value + side * room * max(abs(one.value), 1)
                wider[..., one.row] = side * np.maximum(side * wider[..., one.row], side * allowed)
        return wider

    voltages = {
        "v_min": moved(nodes.v_min, "voltage", False, of_voltage),
        "v_max": moved(nodes.v_max, "voltage", True, of_voltage),
    }
    factor = moved(np.ones(len(links)), "loading", True, of_current)
    ratings = {name: getattr(links, name) * factor for name in ("rating_from", "rating_to")}
    unlimited = np.full(len(units), np.inf)
    q_reached = zip(moved(unlimited, "q", False), moved(-unlimited, "q", True), strict=True)
    curves = [curve and curve.including(*reached) for curve, reached in zip(units.curve, q_reached, strict=True)]
    units = replace(
        units,
        curve=np.array(curves, dtype=object),
        p_min=moved(units.p_min, "p", False),
        p_max=moved(units.p_max, "p", True),
        q_min=moved(units.q_min, "q", False),
        q_max=moved(units.q_max, "q", True),
        s_max=moved(units.s_max, "s", True),
    )
    if phases:  # a unit that is overloaded on a phase may go on giving that much on each
        overloaded = [one.row for one in violations if one.is_of_one_phase]
        max_phase = phases.max_phase.copy()
        max_phase[overloaded] = np.abs(flows.phase_output).max(axis=(0, 2))[overloaded] * (1 + _PHASE_ROOM)
        max_unbalance = moved(phases.max_unbalance, "unbalance", True, of_voltage)
        phases = replace(phases, max_phase=max_phase, max_unbalance=max_unbalance)
    pieces = replace(pieces, **ratings, max_loading_percent=pieces.max_loading_percent * factor)
    circuit = replace(circuit, points=replace(circuit.points, **voltages), pieces=pieces)
    grid = replace(grid, nodes=replace(nodes, **voltages), links=replace(links, **ratings), units=units)
    return Limited(circuit, grid, phases), violations


def _elements_of(
    reader: ColumnReader, violations: list[Violation], circuit: Circuit, units: ElementRows
) -> list[Element]:
    net = reader.net
    points, pieces, own = (
        np.unique([one.row for one in violations if one.kind == kind]).astype(np.int64)
        for kind in ("point", "piece", "unit")
    )
    return [
        *(("bus", index) for index in net.bus.index[points[points < circuit.n_buses]]),
        *((table, net[table].index[row]) for table, row in circuit.pieces.rows_of(pieces)),
        *zip(units.table[own], units.index[own], strict=True),
    ]
