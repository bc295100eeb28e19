"""Topology processing: which points are live in a state, and which slack feeds each.

A point is live if closed pieces join it to a unit that holds a voltage. A damaged piece does not conduct, even if it
is closed. Everything that is said about live and dead buses, from the first state to the last step, comes from here.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .mesh import Mesh
from .network import Network
from .state import State
from .tracing import Tree

_NO_POINTS = np.zeros(0, dtype=np.int64)


class Island:
    """A connected live part of the network, as a tree from each of its slacks. As a rule it has only one."""

    def __init__(self, tree: Tree, slack_at: Array, setpoint_at: Array) -> None:
        """`slack_at` and `setpoint_at` give the unit that holds the voltage of each point, and that voltage."""
        self.tree = tree
        self.roots = (tree.parent < 0).nonzero()[0]  # the positions of the slacks in the tree
        sources = tree.vertex[self.roots]
        self.sources: list[int] = sources.tolist()  # their points
        self.slacks, self.setpoints = slack_at[sources], setpoint_at[sources]
        self.n_loops = int(np.count_nonzero(tree.is_cut_end))  # a way between two slacks counts too
        self.points = tree.vertex[~tree.is_cut_end] if self.n_loops else tree.vertex
        self.mesh: Mesh | None = None  # its loops as a power flow has prepared them, for the next one

    def position_of(self, point: int) -> int:
        return int(np.argmax(self.tree.vertex == point))


class Slacks:
    """The units that hold a voltage in a state, looked up by point."""

    def __init__(self, network: Network, state: State) -> None:
        self.holds_voltage, units = state.holds_voltage, np.flatnonzero(state.holds_voltage)[::-1]
        self.unit_at, self.setpoint_at = np.full(network.n_points, -1), np.full(network.n_points, np.nan)
        self.unit_at[network.unit_point[units]] = units
        self.setpoint_at[network.unit_point[units]] = state.voltage_setpoint[units]
        self.is_source = self.unit_at >= 0


class Topology:
    """The islands of a state. Like a state, it is never changed."""

    def __init__(self, islands: dict[int, Island], fed_by: Array, conducts: Array, slacks: Slacks) -> None:
        self.islands = islands  # each under its key, which is the point of its first slack
        self.fed_by = fed_by  # [point]: the key of its island, or -1 if it is dead
        self.conducts = conducts  # [piece], bool: it is closed and sound
        self.slacks = slacks

    @cached_property
    def live(self) -> Array:
        return self.fed_by >= 0

    def is_live(self, point: int) -> bool:
        return point >= 0 and bool(self.fed_by[point] >= 0)

    def island_of(self, point: int) -> Island:
        return self.islands[self.fed_by[point]]

    def slack_of(self, point: int) -> int:
        """Return the unit that holds the voltage of this point's island, or -1 if the point is dead or is -1."""
        return int(self.slacks.unit_at[self.fed_by[point]]) if self.is_live(point) else -1


class Change(NamedTuple):
    """What an operation has done to the islands."""

    islands: set[int]  # the keys of those that are new, or whose power flow has changed
    came_on: Array = _NO_POINTS
    went_off: Array = _NO_POINTS


def trace(network: Network, state: State) -> Topology:
    """Find the islands of a state."""
    slacks = Slacks(network, state)
    nothing = Topology({}, np.full(network.n_points, -1, dtype=np.int32), state.closed, slacks)
    return retrace(network, state, nothing, np.flatnonzero(slacks.is_source).tolist())[0]


def retrace(network: Network, state: State, before: Topology, points: list[int]) -> tuple[Topology, Change]:
    """Find the islands of a state that differs from the one `before` only at these points.

    Only the islands of those points are traced again. The rest of the network costs no more than copying its labels.
    """
    slacks = before.slacks if before.slacks.holds_voltage is state.holds_voltage else Slacks(network, state)
    conducts, islands, fed_by = network.conducting(state), before.islands.copy(), before.fed_by.copy()
    old = [islands.pop(key) for key in {int(fed_by[point]) for point in points} if key >= 0]
    for island in old:
        fed_by[island.points] = -1
    new = {}
    for source in sorted({*points, *(source for island in old for source in island.sources)}):
        if slacks.is_source[source] and fed_by[source] < 0:
            tree = network.tracer.trace(conducts, source, slacks.is_source)
            new[source] = Island(tree, slacks.unit_at, slacks.setpoint_at)
            fed_by[new[source].points] = source
    were_live, are_live = _points_of(old), _points_of(list(new.values()))
    change = Change(set(new), are_live[before.fed_by[are_live] < 0], were_live[fed_by[were_live] < 0])
    islands |= new
    return Topology(islands, fed_by, conducts, slacks), change


def _points_of(islands: list[Island]) -> Array:
    return islands[0].points if len(islands) == 1 else np.concatenate([_NO_POINTS, *(one.points for one in islands)])
