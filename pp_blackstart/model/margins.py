"""The margins by which the AC repair tightens the dispatch model, and the shortfalls of a model that is infeasible."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..forests.forest import Forest


@dataclass
class Margins:
    """What the linear model must allow for, so that its plan holds in AC. Arrays are [period, position], in pu."""

    loss: Array  # complex, at a source: what its units give on top of the linear flow
    flow: Array  # taken off the rating of the link into the position
    low_voltage: Array  # added to the lower voltage limit
    high_voltage: Array  # taken off the upper voltage limit
    load_cap: Array  # at a source: the most apparent power that its loads may take
    least_p: Array  # at a source: the least output that must remain when a period's cold-load surplus ends
    least_q: Array
    phases: Array  # [period, phase limit]. An unbalanced plan uses this in place of the flow and voltage margins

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
    """A limit that no dispatch can keep, and the `amount` by which the best one breaks it."""

    kind: str  # "unit", "step", or a field of `Margins`
    period: int
    position: int
    coefficients: Array  # [position], complex: a load S there takes Re(conj(c) S) of the limit
    amount: float = 0.0
