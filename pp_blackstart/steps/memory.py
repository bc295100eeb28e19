"""What a simulated step is, and the memory by which no step or island is worked out twice."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..network.operations import Operation
from ..network.state import State
from ..network.topology import Change, Topology

_RECENT_STEPS = 4  # Each keeps arrays of the size of the whole network. Few moves have more rows than this.


@dataclass(eq=False)
class Snapshot:
    state: State
    topology: Topology
    holding: set[tuple[int, int]] = field(default_factory=set)  # (key of some limits, island that keeps them)


class Step(NamedTuple):
    """An operation that has been carried out, with what it did. Powers are in per unit."""

    period: int
    operation: Operation
    from_point: int  # the live bus from which it was done, or -1
    slack: int  # the unit that holds the voltage of its island, or -1
    restored: float = 0.0  # the change in the active power that is served
    energised: float = 0.0  # the rating of the transformers that it energises
    load_step: float = 0.0  # the active power that the units must give more at once, with the surplus of cold load
    units: tuple[int, ...] = ()  # the black-start units that run in its island, unless both of those are 0


class Transition(NamedTuple):
    before: State
    after: Snapshot
    step: Step
    change: Change


class Memory:
    """Results that the simulators of one case share. Each is used only for the very inputs that it came from."""

    def __init__(self) -> None:
        self.known_to_hold: set[int] = set()  # the fingerprints of the islands that were solved and keep all limits
        self._recent: dict[int, Transition] = {}  # by the identity of the operation, the oldest first

    def recall(self, state: State, operation: Operation) -> Transition | None:
        """Return what this operation did, if it has lately been carried out in this same state."""
        known = self._recent.get(id(operation))
        return known if known and _are_the_same(known.before, state) else None

    def note(self, transition: Transition) -> None:
        self._recent[id(transition.step.operation)] = transition
        if len(self._recent) > _RECENT_STEPS:
            del self._recent[next(iter(self._recent))]


def _are_the_same(state: State, other: State) -> bool:
    return state is other or all(map(np.array_equal, state, other))  # type: ignore[arg-type]
