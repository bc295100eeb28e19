"""The summary's note on the branches that are beyond their limit with no more demand than as saved."""

import numpy as np

from ..adapter.inherited import INHERITED
from ..adapter.names import Namer
from ..network.flow import Flow
from ..network.limits import RELATIVE_TOLERANCE
from ..stages.states import Stages
from ..text import number


def inherited_overloads(stages: Stages, ac: Flow | None) -> list[str]:
    if ac is None or ac.is_as_saved is None:
        return []
    net, pieces = stages.case.net, stages.case.circuit.pieces
    loading = np.where(ac.is_as_saved, np.nan_to_num(ac.loading), 0).max(axis=0)
    if not len(beyond := np.flatnonzero(loading > 1 + RELATIVE_TOLERANCE)):
        return []
    highest = number((loading * pieces.max_loading_percent)[beyond].max())
    template = (
        f"{{}} [is|are] loaded to as much as {highest} %, with no more demand than as saved. "
        f"{INHERITED}, and no violation: only the voltage has moved the current."
    )
    return [Namer(net).sentence([(table, net[table].index[row]) for table, row in pieces.rows_of(beyond)], template)]
