"""What the AC repair tells the dispatch model, and what that answers when it cannot comply."""

from dataclasses import dataclass

import numpy as np

from ..core.grid import Array
from ..forests.forest import Forest


@dataclass
class Margins:
    """What the linear model must allow for, over time and per node, so that its plan holds in AC."""

    loss: Array  # at a source: what its units give on top of the linear flow
    flow: Array
    low_voltage: Array
    high_voltage: Array
    load_cap: Array  # at a source: the most apparent power that its loads may take
    least_p: Array  # at a source: the least that it must be left with once a period's cold load has ended
    least_q: Array
    phases: Array  # per gauge, in place of the three after `loss`

    @classmethod
    def none(cls, forest: Forest) -> "Margins":
        shape = forest.live.shape
        flow, low_voltage, high_voltage = np.zeros((3, *shape))
        least_p, least_q = np.full((2, *shape), -np.inf)
        loss, no_cap, phases = (
            np.zeros(shape, complex),
            np.full(shape, np.inf),
            np.zeros((shape[0], len(forest.phase_limits or ()))),
        )
        return cls(loss, flow, low_voltage, high_voltage, no_cap, least_p, least_q, phases)


@dataclass(frozen=True)
class Shortfall:
    """A limit that no dispatch keeps."""

    kind: str  # "unit", "step", or a field of `Margins`
    period: int
    position: int
    coefficients: Array  # how much of the limit a unit of load takes at each node, as Re(conj(c) S)
    amount: float = 0.0
