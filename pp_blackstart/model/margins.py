"""What the AC repair tells the dispatch model, and what that answers when it cannot comply."""

from dataclasses import dataclass

import numpy as np

from ..core.forest import Forest
from ..core.grid import Array


@dataclass
class Margins:
    """What the linear model must allow for, over time and per node, so that its plan holds in AC."""

    loss: Array  # at a source: what its units give on top of the linear flow
    flow: Array
    low_voltage: Array
    high_voltage: Array
    load_cap: Array  # at a source: the most apparent power that its loads may take

    @classmethod
    def none(cls, forest: Forest) -> "Margins":
        shape = forest.live.shape
        return cls(np.zeros(shape, complex), np.zeros(shape), np.zeros(shape), np.zeros(shape), np.full(shape, np.inf))


@dataclass(frozen=True)
class Shortfall:
    """A limit that no dispatch keeps."""

    kind: str  # "unit", "step", "flow", "low_voltage" or "high_voltage"
    period: int
    position: int
    coefficients: Array  # how much of the limit a unit of load takes at each node, as Re(conj(c) S)
    amount: float = 0.0
