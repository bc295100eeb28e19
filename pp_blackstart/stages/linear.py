"""LinDistFlow on the net's own elements, to set beside the AC results."""

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from ..core.arrays import total_at
from ..network.flow import Flow
from .phase_flows import linear_phase_flows
from .states import Stages

_TINY_IMPEDANCE = 1e-13  # lets closed rings of ideal switches share their flow


def linear_flows(stages: Stages) -> Flow:
    """Solve V_from / ratio - V_to = z conj(S) with lossless power balances, as one sparse system for each period.

    Its real part is the paper's (4). Its imaginary part only decides how parallel or meshed branches share a flow.
    """
    if stages.case.phases:
        return linear_phase_flows(stages)
    case, flows = stages.case, Flow.unknown(stages.case.network, len(stages.states))
    points, pieces, unit_point = case.circuit.points, case.circuit.pieces, case.unit_rows.bus
    set_output = stages.dispatch.output
    taken = (
        points.fixed + points.shunt + total_at(case.load_rows.bus, case.grid.loads.demand * stages.drawn, len(points))
    )
    taken -= total_at(unit_point, set_output, len(points))
    for end, shunt in ((pieces.from_point, pieces.shunt_from), (pieces.to_point, pieces.shunt_to)):
        taken += total_at(end, shunt * stages.piece_on, len(points))

    for period in case.grid.periods:
        fed = stages.island[period] >= 0
        live, on = np.flatnonzero(fed), np.flatnonzero(stages.piece_on[period] & fed[pieces.from_point])
        slacks = np.flatnonzero(stages.slack[period] & fed[unit_point])
        if not len(live):
            continue
        place = np.cumsum(fed) - 1
        tail, head, source = place[pieces.from_point[on]], place[pieces.to_point[on]], place[unit_point[slacks]]
        flow, output = len(live) + np.arange(len(on)), len(live) + len(on) + np.arange(len(slacks))
        entries = (
            # The row of a flow: V_from / ratio - V_to - z conj(S) = 0, but for the angle round a loop
            (flow, tail, 1 / pieces.ratio[on]),
            (flow, head, -1),
            (flow, flow, -pieces.z[on] - _TINY_IMPEDANCE),
            # The row of a point: what flows in, less what flows out, plus its slack's output = what it takes
            (tail, flow, -1),
            (head, flow, 1),
            (source, output, 1),
            # The row of a slack: V = its setpoint
            (output, source, 1),
        )
        rows, columns, values = (
            np.concatenate(part) for part in zip(*(np.broadcast_arrays(*e) for e in entries), strict=True)
        )
        driven = -1j * stages.leads_round_loops(period)[on]
        known = np.concatenate([taken[period, live].conj(), driven, stages.setpoint[slacks]])
        solution = splu(csc_matrix((values, (rows, columns)), dtype=complex)).solve(known)
        series = solution[flow].conj()
        flows.phase_voltage[period, live, 0] = solution[: len(live)].real
        flows.power[period, on] = series + pieces.shunt_from[on]
        flows.phase_loading[period, on, 0] = np.abs(series) / np.minimum(pieces.rating_from, pieces.rating_to)[on]
        flows.loss[period, on] = (pieces.shunt_from + pieces.shunt_to)[on].real
        flows.phase_output[period, :, 0] = set_output[period]
        flows.phase_output[period, slacks, 0] = solution[output].conj()
    return flows
