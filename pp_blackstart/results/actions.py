"""The switching list as a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..adapter.names import names_in
from ..stages.states import Stages
from ..steps.step import DoneStep
from .elements import island_names, optional_integers


def action_table(stages: Stages, done: Sequence[DoneStep], numbers: Sequence[int] | None = None) -> pd.DataFrame:
    """Setpoints are in pandapower's signs. The steps count from 1, unless they have `numbers` of their own."""
    case, net, steps = stages.case, stages.case.net, [one.step for one in done]
    bus_index = np.append(net.bus.index.to_numpy(), -1)
    bus_of_point = np.append(bus_index[case.circuit.points.bus], -1)
    labels = {
        table: (net[table].index.tolist(), names_in(net, table).tolist()) for table in {step.table for step in steps}
    }

    def power_of(one: DoneStep) -> complex:
        step = one.step
        if step.load >= 0:
            return step.share * case.grid.loads.demand[one.period, step.load]
        return step.output * (-1 if step.table == "storage" else 1)

    def integers(values: list[int]) -> np.ndarray:
        return np.array(values, dtype=np.int64)

    power = np.array(list(map(power_of, done)), dtype=complex) * case.base_mva + 0.0
    table = pd.DataFrame(
        {
            "period": integers([one.period for one in done]),
            "step": integers(list(numbers or range(1, len(done) + 1))),
            "action": [step.action for step in steps],
            "element_type": [step.table for step in steps],
            "element": integers([labels[step.table][0][step.row] for step in steps]),
            "name": [labels[step.table][1][step.row] for step in steps],
            "from_bus": optional_integers(bus_of_point[integers([one.from_point for one in done])]),
            "to_bus": optional_integers(bus_of_point[integers([step.to_point for step in steps])]),
            "island": optional_integers(island_names(stages, integers([one.holder for one in done]))),
            "share": np.array([step.share for step in steps], dtype=float),
            "p_mw": power.real,
            "q_mvar": power.imag,
            "restored_mw": np.array([one.restored for one in done], dtype=float) * case.base_mva + 0.0,
        }
    )
    return table.astype(dict.fromkeys(("action", "element_type", "name"), object))
