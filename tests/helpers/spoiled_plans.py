"""Stand-ins for a plan, with a mistake put in, to show that a checker finds it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd


def with_spoiled_stage(plan, period, table, index, **cells):
    """The plan, with other values in one row of one stage."""

    def stage(asked):
        net = plan.stage(asked)
        if asked == period:
            net[table].loc[index, list(cells)] = list(cells.values())
        return net

    return SimpleNamespace(stage=stage, n_periods=plan.n_periods, objective=plan.objective)


def with_rows(plan, *rows):
    """The plan's stages with another list. A row is (period, action, table, index), and then a setpoint in MW."""
    filled = [(*row, np.nan)[:5] for row in rows]
    actions = pd.DataFrame(filled, columns=["period", "action", "element_type", "element", "p_mw"])
    actions = actions.assign(step=actions.index + 1, q_mvar=0.0, share=1.0)
    return SimpleNamespace(actions=actions, stage=plan.stage, n_periods=plan.n_periods, repairs=plan.repairs)
