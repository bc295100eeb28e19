"""The AC power flow of every stage, by pandapower."""

from collections.abc import Callable
from functools import partial
from itertools import compress

import numpy as np
import pandapower as pp

from ..adapter.elements import BRANCH_ENDS
from ..core.arrays import Array
from ..errors import Fault, InputError
from ..network.flow import Flow
from ..runtime.quiet import quietly
from .side_by_side import SideBySide, StagePart, StageTables
from .states import Stages
from .writeback import WriteBack

_MOST_BUSES = 30_000  # in one runpp. By then its time is in the buses, so more would only take memory


class PandapowerFlows:
    """Solves many stages in one runpp, as separate copies in one net. It remembers the stages that it has solved."""

    def __init__(self, report: Callable[[float], None]) -> None:
        self._report = report
        self._known: dict[bytes, list[Array]] = {}

    def run(self, written: WriteBack) -> Flow:
        stages = written.stages
        flows = Flow.unknown(stages.case.network, len(stages.states))
        arrays = flows.arrays()
        keys = {period: _fingerprint(stages, period) for period in stages.case.grid.periods}
        new = {key: period for period, key in keys.items() if key not in self._known}
        parts = [_part(stages, period, np.flatnonzero(stages.slack[period])) for period in new.values()]
        if parts := [part for part in parts if len(part.islands)]:
            tables = StageTables(written.changes)
            batch_of = np.cumsum([part.inside.sum() for part in parts]) // _MOST_BUSES
            for batch in np.unique(batch_of):
                self._report(float((batch_of < batch).mean()))
                _solve(tables, written, list(compress(parts, batch_of == batch)), flows)
        self._known |= {key: [array[period].copy() for array in arrays] for key, period in new.items()}
        for period, key in keys.items():
            for array, row in zip(arrays, self._known[key], strict=True):
                array[period] = row
        return flows


def _part(stages: Stages, period: int, islands: Array) -> StagePart:
    return StagePart(period, islands, np.isin(stages.island[period], islands))


def _fingerprint(stages: Stages, period: int) -> bytes:
    power = stages.case.grid.loads.demand[period] * stages.drawn[period]
    started, output = stages.dispatch.started[period], stages.dispatch.output[period]
    parts = stages.piece_on[period], stages.slack[period], started, power, output
    return b"".join(part.tobytes() for part in parts)


def _solve(tables: StageTables, written: WriteBack, parts: list[StagePart], flows: Flow) -> None:
    """Solve the parts together. One island that diverges spoils all results, so a failure is narrowed by bisection."""
    together = SideBySide(tables, parts)
    # These are runpp's own starting values, which it would spend a quarter of its time working out.
    usual_voltage = float(np.concatenate([written.stages.setpoint[part.islands] for part in parts]).mean())
    angles = "dc" if written.changes.power_flow_options["calculate_voltage_angles"] else "flat"
    try:
        with quietly(), np.errstate(all="ignore"):
            pp.runpp(together.net, numba=False, lightsim2grid=False, init_vm_pu=usual_voltage, init_va_degree=angles)
    except pp.LoadflowNotConverged:
        if len(parts) == len(parts[0].islands) == 1:
            flows.failed[parts[0].period, parts[0].islands] = True
            return
        if len(parts) == 1:
            parts = [_part(written.stages, parts[0].period, half) for half in np.array_split(parts[0].islands, 2)]
        for half in (parts[: len(parts) // 2], parts[len(parts) // 2 :]):
            _solve(tables, written, half, flows)
        return
    except MemoryError:
        raise
    except Exception as error:  # runpp has no error of its own for data that it cannot take
        problem = f"pandapower's runpp fails on the stages ({type(error).__name__}: {error})"
        remedy = 'To find the cause, plan with ac="off" and call runpp on plan.stage(t)'
        raise InputError([Fault("net", "", (), problem, remedy)]) from error
    for number, part in enumerate(parts):
        _read_results(partial(together.result, number), written, part, flows)


def _read_results(result: Callable[[str, str], Array], written: WriteBack, part: StagePart, flows: Flow) -> None:
    stages, case, (period, _, inside) = written.stages, written.case, part
    net, points, pieces, base = case.net, case.circuit.points, case.circuit.pieces, case.base_mva
    buses = np.flatnonzero(inside[: len(net.bus)])
    flows.phase_voltage[period, buses, 0] = result("bus", "vm_pu")[buses]
    unsupplied = buses[~(flows.phase_voltage[period, buses, 0] > 0)]
    flows.failed[period, stages.island[period, unsupplied]] = True
    per_ka = np.sqrt(3) * net.bus.vn_kv.to_numpy(dtype=float)[points.bus] / base
    for table in (*BRANCH_ENDS, "switch"):
        own = pieces.of(table)
        own = own[stages.piece_on[period, own] & inside[pieces.from_point[own]] & (pieces.z[own] != 0)]
        if not len(own):
            continue
        sides = [end.removesuffix("_bus") for end in BRANCH_ENDS.get(table, ("from", "to"))]
        row, winding = pieces.row[own], pieces.winding[own]
        power = (
            np.array([result(table, f"p_{side}_mw") + 1j * result(table, f"q_{side}_mvar") for side in sides]) / base
        )
        current = np.nan_to_num([result(table, "i_ka" if table == "switch" else f"i_{side}_ka") for side in sides])
        to_side = winding if table == "trafo3w" else 1
        at_from = current[0, row] * per_ka[pieces.from_point[own]] / pieces.rating_from[own]
        flows.phase_loading[period, own, 0] = np.maximum(
            at_from, current[to_side, row] * per_ka[pieces.to_point[own]] / pieces.rating_to[own]
        )
        flows.power[period, own] = np.where(winding == 0, 1, -1) * power[winding, row]
        flows.loss[period, own] = np.nansum(power.real, axis=0)[row] / np.bincount(row)[row]

    here = inside[case.unit_rows.bus]
    flows.phase_output[period, here, 0] = stages.dispatch.output[period, here]
    if len(gens := np.flatnonzero(here & stages.controls_voltage[period])):
        flows.phase_output.imag[period, gens, 0] = result("gen", "q_mvar")[case.unit_rows.row[gens]] / base
    for unit in np.flatnonzero(here & stages.slack[period]).tolist():
        table, row = written.slack_element[unit]
        flows.phase_output[period, unit, 0] = complex(result(table, "p_mw")[row], result(table, "q_mvar")[row]) / base
        if written.zip_shares:
            flows.phase_output[period, unit, 0] += written.zip_shares.beyond_nominal(
                period, case.unit_rows.bus[unit], stages.setpoint[unit]
            )
