"""The switching list as a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..adapter.names import names_in
from ..network.flow import NO_POWER
from ..network.operations import Close, LoadOperation, Set
from ..stages.states import Stages
from ..steps.memory import Step
from .elements import island_names, optional_integers


def action_table(stages: Stages, steps: Sequence[Step], numbers: Sequence[int] | None = None) -> pd.DataFrame:
    """Setpoints are in pandapower's signs. The steps count from 1, unless they have `numbers` of their own."""
    case, net, operations = stages.case, stages.case.net, [step.operation for step in steps]
    bus_index = np.append(net.bus.index.to_numpy(), -1)
    bus_of_point = np.append(bus_index[case.circuit.points.bus], -1)
    tables = {one.table for one in operations}
    labels = {table: (net[table].index.tolist(), names_in(net, table).tolist()) for table in tables}

    def power_of(step: Step) -> complex:
        operation = step.operation
        if isinstance(operation, LoadOperation):
            return operation.share * case.grid.loads.demand[step.period, operation.load]
        if isinstance(operation, Set):
            return operation.output * (-1 if operation.table == "storage" else 1)
        return NO_POWER

    def integers(values: list[int]) -> np.ndarray:
        return np.array(values, dtype=np.int64)

    power = np.array(list(map(power_of, steps)), dtype=complex) * case.base_mva + 0.0
    to_points = [one.to_point if isinstance(one, Close) else -1 for one in operations]
    table = pd.DataFrame(
        {
            "period": integers([step.period for step in steps]),
            "step": integers(list(numbers or range(1, len(steps) + 1))),
            "action": [one.verb for one in operations],
            "element_type": [one.table for one in operations],
            "element": integers([labels[one.table][0][one.row] for one in operations]),
            "name": [labels[one.table][1][one.row] for one in operations],
            "from_bus": optional_integers(bus_of_point[integers([step.from_point for step in steps])]),
            "to_bus": optional_integers(bus_of_point[integers(to_points)]),
            "island": optional_integers(island_names(stages, integers([step.slack for step in steps]))),
            "share": np.array([one.share if isinstance(one, LoadOperation) else np.nan for one in operations], float),
            "p_mw": power.real,
            "q_mvar": power.imag,
            "restored_mw": np.array([step.restored for step in steps], dtype=float) * case.base_mva + 0.0,
        }
    )
    return table.astype(dict.fromkeys(("action", "element_type", "name"), object))
