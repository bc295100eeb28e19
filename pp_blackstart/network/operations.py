"""The operations of a switching list. Each has its precondition and its effect on the state.

A plan is a start state and a list of these. Whether an operation keeps the limits is for the power flow to say, and
whether it keeps the rules of switching is for `steps/rules.py`.
"""

from dataclasses import dataclass
from typing import ClassVar, TypeGuard

from ..core.arrays import Array
from .state import State
from .topology import Topology


@dataclass(frozen=True, kw_only=True)
class Operation:
    """A row of a switching list. This base class changes nothing, and stands for a row that is refused or needless."""

    verb: str  # as the list shows it
    table: str  # the element that is operated: its table in the net,
    row: int  # and its position in that table
    point: int = -1  # the live side of a switch, or the bus of a load or a unit. -1 if there is none

    needs_a_live_bus: ClassVar[bool] = False

    def is_ready(self, topology: Topology) -> bool:
        """Say whether its precondition holds: what draws or passes on power must be switched on from a live bus."""
        return not self.needs_a_live_bus or topology.is_live(self.point)

    def apply(self, state: State) -> State:
        """Return the state after it."""
        return state


@dataclass(frozen=True, kw_only=True)
class SwitchOperation(Operation):
    """A switch is operated, or a branch as a whole.

    A line with a switch at each end can be a single piece. Then the row that closes its first switch has no `pieces`.
    """

    pieces: tuple[int, ...] = ()
    switches: tuple[int, ...] = ()  # rows of net.switch

    closes: ClassVar[bool]

    def apply(self, state: State) -> State:
        return state._replace(
            closed=_changed(state.closed, self.pieces, self.closes),
            switch_closed=_changed(state.switch_closed, self.switches, self.closes),
        )


@dataclass(frozen=True, kw_only=True)
class Open(SwitchOperation):
    verb: str = "open"
    closes = False


@dataclass(frozen=True, kw_only=True)
class Close(SwitchOperation):
    """Its verb is "close" for a switch, and "energise" for a branch."""

    to_point: int = -1  # the other side, which it energises or synchronises
    closes = needs_a_live_bus = True


@dataclass(frozen=True, kw_only=True)
class Synchronise(Close):
    """Two live islands are joined. The next row must `Set` one of their slacks, which then is a slack no more."""

    verb: str = "synchronise"


@dataclass(frozen=True, kw_only=True)
class UnitOperation(Operation):
    unit: int

    def _with_unit(
        self, state: State, running: bool, holds_voltage: bool = False, shares_load: bool = False, output: complex = 0j
    ) -> State:
        unit = (self.unit,)
        return state._replace(
            running=_changed(state.running, unit, running),
            holds_voltage=_changed(state.holds_voltage, unit, holds_voltage),
            shares_load=_changed(state.shares_load, unit, shares_load),
            output=_changed(state.output, unit, output),
        )


@dataclass(frozen=True, kw_only=True)
class BlackStart(UnitOperation):
    """A unit starts by itself and holds the voltage of its bus."""

    verb: str = "start"

    def apply(self, state: State) -> State:
        return self._with_unit(state, running=True, holds_voltage=True)


@dataclass(frozen=True, kw_only=True)
class TakeOver(BlackStart):
    """A unit is synchronised to a live island, to become its slack. The next row must `Set` the old slack."""

    verb: str = "synchronise"
    needs_a_live_bus = True


@dataclass(frozen=True, kw_only=True)
class Set(UnitOperation):
    """A unit is ramped to a set P and Q. If it was a slack, it stops holding the voltage."""

    output: complex  # pu, generation positive
    verb: str = "set"
    needs_a_live_bus = True

    def apply(self, state: State) -> State:
        return self._with_unit(state, running=True, output=self.output)


@dataclass(frozen=True, kw_only=True)
class Start(Set):
    """A unit joins a live island at a set P and Q. While it cranks it draws power, so its `output` is negative."""

    verb: str = "start"


@dataclass(frozen=True, kw_only=True)
class ShareLoad(UnitOperation):
    """A black-start unit joins the slack on its busbar with no setpoint, and takes load in proportion to its size."""

    needs_a_live_bus = True

    def apply(self, state: State) -> State:
        return self._with_unit(state, running=True, shares_load=True)


@dataclass(frozen=True, kw_only=True)
class Stop(UnitOperation):
    verb: str = "stop"

    def apply(self, state: State) -> State:
        return self._with_unit(state, running=False)


@dataclass(frozen=True, kw_only=True)
class LoadOperation(Operation):
    load: int
    share: float  # of its demand, that is on afterwards

    def apply(self, state: State) -> State:
        return state._replace(share=_changed(state.share, (self.load,), self.share))


@dataclass(frozen=True, kw_only=True)
class PickUp(LoadOperation):
    verb: str = "pick up"
    needs_a_live_bus = True


@dataclass(frozen=True, kw_only=True)
class Shed(LoadOperation):
    verb: str = "shed"


def is_a_new_setpoint(operation: Operation | None) -> TypeGuard[Set]:
    """Say whether an operation is a `Set` and not a `Start`, which is a kind of `Set` too."""
    return isinstance(operation, Set) and not isinstance(operation, Start)


def _changed(values: Array, places: tuple[int, ...], new: bool | float | complex) -> Array:
    """Return a copy with the new value at these places, or the array itself if it has that value there already.

    The topology relies on that: as long as `holds_voltage` is the same array, the slacks have not changed.
    """
    changed = values
    for place in places:
        if values[place] != new:
            changed = values.copy() if changed is values else changed
            changed[place] = new
    return changed
