"""Limits that a live network already breaks. A plan cannot be blamed for that, but must not add to it.

- A branch that carries no more demand, at nominal voltage, than it did as saved has no limit. Its current moves with
  the voltage, and no resupply should fail for that. `saved_demand` records it, and `network.power_flow` applies it.
- Any other branch keeps its limit, or its saved loading if that is higher.
- A voltage or an unbalance that is beyond its limit as saved may go a little further.
"""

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
from ..network.power_flow import nominal_loadings, solve_all
from ..network.state import State
from ..network.topology import trace
from .circuit import Circuit
from .columns import ColumnReader
from .elements import ElementRows
from .first_state import BeforeDamage
from .names import Element
from .phases.model import phase_model
from .units import voltage_control_of

INHERITED = "That is inherited"  # the verdict points to the notes that say this
_FURTHER = 0.01  # pu of voltage, and one point of unbalance
_ROOM = 1e-6  # above what our sweep and runpp differ by, so that the same state holds in both
_PHASE_ROOM = 1e-4  # the same for our three-phase power flow and OpenDSS
_SAME_DEMAND = 1e-4  # relative. It leaves the AC repair a margin within which a dispatch can aim for the saved demand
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
    network, state = _saved_state(reader, rated, before, loads, base_mva)
    topology, room = trace(network, state), _PHASE_ROOM if rated.phases else _ROOM
    as_saved = solve_all(network, state, topology)
    demand = (1 + _SAME_DEMAND) * np.nan_to_num(nominal_loadings(network, state, topology, as_saved.output))
    flows = _of_the_slacks(network, [as_saved], topology.slacks.unit_at, rated.grid.units)
    judged, broken = _widened_to(flows, rated, demand, room, voltage_room=_FURTHER)
    template = f"{{}} already [breaks|break] a limit in the saved state. {INHERITED}, and no fault of the plan."
    reader.note_of(_elements_of(reader, broken, rated.circuit, units), template)

    untouched, demand = _flows_after_the_damage(judged)
    grid = judged.grid
    for unit in np.flatnonzero(grid.units.forms & grid.nodes.must_run[grid.units.node]).tolist():
        if np.isnan(untouched.voltage[:, grid.units.node[unit]]).any():
            problem = f"what {reader.namer(units.table[unit], units.index[unit])} still feeds has no AC solution"
            remedy = "Mend the net until pandapower.runpp solves it as saved, and with the damage switched off"
            reader.faults.append(option_fault("outage", problem, remedy))
    demand = np.maximum(grid.links.saved_demand, (1 + _SAME_DEMAND) * demand)
    planned, broken = _widened_to(untouched, judged, demand, room, voltage_room=room)
    elements = _elements_of(reader, broken, rated.circuit, units)
    template = "{} [breaks|break] a limit before any step is taken. The plan does not mend that, or add to it."
    reader.note_of(elements, template)
    return [judged, planned] if elements else [judged]


def _saved_state(
    reader: ColumnReader, rated: Limited, before: BeforeDamage, loads: dict[str, Array], base_mva: float
) -> tuple[Network, State]:
    """Return the net as it ran before the damage: with its saved demand, and with the units that have since tripped."""
    grid, units = rated.grid, before.units
    phases = rated.phases and phase_model(ColumnReader(reader.net), rated.circuit, loads, units, base_mva)
    saved_loads = replace(grid.loads, demand=np.tile(loads["demand"] / base_mva, (2, 1)))
    injections = saved_loads, grid.loads.node, units["bus"], voltage_control_of(units, base_mva)
    state = State.all_off(len(grid.links), len(grid.loads), len(units["bus"]), period=1)._replace(
        closed=before.closed,
        share=np.ones(len(grid.loads)),
        running=before.holds_voltage | units["keeps_output"],
        holds_voltage=before.holds_voltage,
        output=before.output_mva / base_mva,
        voltage_setpoint=before.setpoint[units["bus"]],
    )
    return Network(grid.wiring, grid.nodes, grid.links, *injections, phases, needs_all_phases=True), state


def _flows_after_the_damage(limited: Limited) -> tuple[Flow, Array]:
    """Solve the state that protection leaves, once for each demand that the periods have.

    Also return the highest loading at nominal voltage of each piece that is overloaded in it.
    """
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
    network, periods = Network.of_grid(grid, limited.phases), 1 + np.unique(grid.loads.demand[1:], True, axis=0)[1]
    topology = trace(network, state._replace(period=1))
    flows, demand = [], np.zeros(len(grid.links))
    for then in (state._replace(period=period) for period in periods.tolist()):
        flows.append(flow := solve_all(network, then, topology))
        if (is_overloaded := flow.judged_loading > 1).any():
            demand = np.fmax(demand, is_overloaded * nominal_loadings(network, then, topology, flow.output))
    return _of_the_slacks(network, flows, topology.slacks.unit_at, units), demand


def _of_the_slacks(network: Network, flows: list[Flow], slack_at: Array, units: Units) -> Flow:
    """Return a flow with a row for each of these. It has an output only for those of `units` that hold a voltage."""
    whole, slack = Flow.unknown(network, len(flows)), slack_at[units.node]
    for row, flow in enumerate(flows):
        whole.set_period(row, flow)
    holds = (slack >= 0) & units.forms & (units.periods_on_at_start > 0)
    output = np.where(holds[:, None], whole.phase_output[:, slack], NO_POWER)
    return replace(whole, units=np.arange(len(units)), phase_output=output, failed=np.zeros(output.shape[:2], bool))


def _widened_to(
    flows: Flow, limited: Limited, saved_demand: Array, room: float, voltage_room: float
) -> tuple[Limited, list[Violation]]:
    """Move each limit that the flows break to a little beyond their value. Also return what they break."""
    circuit, grid, phases = limited
    nodes, links, units, pieces = grid.nodes, grid.links, grid.units, circuit.pieces
    limits = Limits.of(nodes.v_min, nodes.v_max, len(links), units, phases, _TOLERANCE).in_period(-1)
    violations = check(limits._replace(p_max=units.p_max.min(axis=0)), flows)

    def moved(limit: Array, quantity: str, is_upper: bool) -> Array:
        wider, side = limit.copy(), 1 if is_upper else -1
        for one in violations:
            if one.quantity == quantity and one.is_upper == is_upper:
                allowed = one.value + side * (voltage_room if one.kind == "point" else room * max(abs(one.value), 1))
                wider[..., one.row] = side * np.maximum(side * wider[..., one.row], side * allowed)
        return wider

    voltages = {"v_min": moved(nodes.v_min, "voltage", False), "v_max": moved(nodes.v_max, "voltage", True)}
    factor = moved(np.ones(len(links)), "loading", True)
    ratings = {name: getattr(links, name) * factor for name in ("rating_from", "rating_to")}
    ratings["saved_demand"] = saved_demand / factor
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
        max_phase[overloaded] = np.abs(flows.phase_output).max(axis=(0, 2))[overloaded] * (1 + room)
        phases = replace(phases, max_phase=max_phase, max_unbalance=moved(phases.max_unbalance, "unbalance", True))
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
