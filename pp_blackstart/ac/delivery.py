"""From the best linear plan to stages that pandapower has checked, and that hold if a repair was asked for."""

from dataclasses import dataclass

import numpy as np

from ..adapter.case import Case
from ..forest import Forest, assemble
from ..grid import Array, total_at
from ..planning.best import Best
from ..planning.dispatching import Supply
from ..planning.readings import Readings
from ..planning.trimming import cut_latest
from .check import PowerFlows
from .detours import repair_all
from .operation import Flows, Operation
from .repair import Repair
from .sweep import sweep
from .violations import Broken, broken_limits
from .writeback import WriteBack

_MAX_CHECKS = 10  # after these, islands that still fail are cut back


@dataclass(frozen=True)
class Delivery:
    written: WriteBack
    flows: Flows | None
    broken: list[Broken]


def check_seconds(case: Case) -> float:
    """Roughly what the AC check and the result tables take, for sharing out a time limit."""
    size = len(case.circuit.points) + len(case.circuit.switch_piece) / 4
    per_period = 1e-3 + 6e-6 * size + (case.options.ac != "off") * (0.02 + 1e-5 * size)
    return 0.05 + per_period * case.grid.n_periods


def deliver(case: Case, best: Best) -> Delivery:
    mode, clock = case.options.ac, best.context.clock
    repairs = repair_all(best) if mode == "repair" else [Repair(supply) for supply in best.supplies or ()]
    for repair in repairs:
        repair.tidy(in_ac=mode == "repair")
    power_flows = PowerFlows(lambda done: clock.show("checking in AC", done))
    checks = 0
    while True:
        schedule = assemble(case.grid, ((repair.supply.forest, repair.supply.dispatch) for repair in repairs))
        written = WriteBack(Operation.of(case, schedule))
        if mode == "off":
            return Delivery(written, None, [])
        flows = power_flows.run(written)
        delivery = Delivery(written, flows, broken_limits(written.operation, flows))
        checks += 1
        if mode == "check" or not delivery.broken or not _correct(repairs, delivery, flows, checks):
            return delivery


def _correct(repairs: list[Repair], delivery: Delivery, flows: Flows, checks: int) -> bool:
    """Repair the islands in which pandapower disagrees with the quick power flow. Returns whether any could be."""
    operation = delivery.written.operation
    islands = np.concatenate([broken.islands(operation) for broken in delivery.broken])
    sources = operation.case.grid.units.node[islands[islands >= 0]]
    readings = _node_readings(operation, flows)
    faulty = [repair for repair in repairs if np.isin(repair.supply.forest.nodes, sources).any()]
    for repair in faulty:
        supply, forest = repair.supply, repair.supply.forest
        if checks <= _MAX_CHECKS and repair.correct(_of_forest(forest, readings, supply), insist=True):
            if supply.forest is not forest:
                repair.settle()
        elif supply.context.hook:
            return False
        else:
            repair.retreat(cut_latest(supply.forest, supply.forest.roots))
    return bool(faulty)


def _node_readings(operation: Operation, flows: Flows) -> tuple[Array, ...]:
    """Per node: the lowest and highest voltage and what its units give; per corridor: the highest loading."""
    case, grid = operation.case, operation.case.grid
    node, link, units = case.merging.node, case.merging.link, grid.units
    lowest, highest = np.full((2, len(flows.voltage), len(grid.nodes)), np.nan)
    np.fmin.at(lowest.T, node, flows.voltage.T)
    np.fmax.at(highest.T, node, flows.voltage.T)
    loading = np.full((len(flows.voltage), len(grid.links) + 1), np.nan)
    np.fmax.at(loading.T, grid.links.lead[link[link >= 0]], flows.loading[:, link >= 0].T)
    supply = total_at(units.node, np.nan_to_num(flows.output) * units.forms, len(grid.nodes))
    return lowest, highest, loading, supply, total_at(units.node, flows.failed, len(grid.nodes)) > 0


def _of_forest(forest: Forest, readings: tuple[Array, ...], supply: Supply) -> Readings:
    """What pandapower does not report, such as the voltage at a star point, comes from the quick power flow."""
    lowest, highest, loading, given, failed = readings
    quick = sweep(forest, supply.dispatch)
    pairs = (
        (lowest[:, forest.nodes], quick.lowest),
        (highest[:, forest.nodes], quick.highest),
        (loading[:, forest.lead], quick.loading),
    )
    known = [np.where(np.isnan(exact), estimate, exact) for exact, estimate in pairs]
    return Readings(known[0], known[1], known[2], given[:, forest.nodes], failed[:, forest.nodes])
