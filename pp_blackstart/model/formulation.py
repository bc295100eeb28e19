"""The parameters and variables that the equations are written on, under the paper's symbols and in per unit.

Every equation takes one of these classes as `m`. Variables are keyed by (row, period), and one that is absent is 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..core.grid import Grid
from ..forests.forest import Forest
from ..forests.joining import grid_is_back_from
from .algebra import Algebra, Expression, Terms
from .arcs import Arcs
from .parameters import link_parameters, load_parameters, node_parameters, unit_parameters

UserConstraints = Callable[["Formulation"], None]


class Formulation(Algebra, ABC):
    """The loads and units of a grid, or of a forest in it. A forest's nodes, loads and units go by its own rows."""

    def __init__(self, grid: Grid, scope: Grid | Forest, takes_cones: bool = False) -> None:
        super().__init__(takes_cones)
        self.grid, self.periods, joins = grid, grid.periods, grid.joining is not None
        self.loads, self.units = load_parameters(scope.loads, grid.keep_loads_on), unit_parameters(scope.units, joins)
        self.load_rows, self.unit_rows = np.arange(len(self.loads)), np.arange(len(self.units))  # in the grid

        self.holds_shares = False  # whether each load keeps its first share, which needs far fewer variables
        self.y = Terms()  # by node: it is live
        self.feeding = Terms()  # by node: it is the source of an island
        self.committed = Terms()  # by node, where islands are joined: its black-start units may run

        self.share = Terms()  # by load: the part of its demand that is served
        self.cold = Terms()  # the part of the share that was picked up lately, where that needs a variable
        self.drawn = Terms()  # the share, with the surplus of the cold part
        self.picked_up = Terms()  # the active power that is switched on

        self.started = Terms()  # by unit
        self.running = Terms()  # it has started, and is done with cranking
        self.P, self.Q = Terms(), Terms()
        self.P_net = Terms()  # P, less the cranking power
        self.allowed_step = Terms()  # by node: what its units let their island pick up

        self.objective: Expression = 0

    @cached_property
    def value_scale(self) -> float:
        """A middling weight, by which the objective is divided so that the solvers' tolerances suit it."""
        weights = self.grid.loads.weight[self.grid.loads.weight > 0]
        return float(np.sqrt(weights.min() * weights.max())) if len(weights) else 1.0

    @property
    def may_start(self) -> Terms:
        """By node: whether its black-start units may run. With islands apart, they run in their own only."""
        return self.committed if self.grid.joining else self.feeding

    def may_stop(self, unit: int, t: int) -> bool:
        """Return whether the model may choose to stop this unit. In a fixed forest it never may."""
        return False

    @abstractmethod
    def node_live(self, node: int, t: int) -> Expression:
        """Return whether a node, numbered as in the grid, is live in period t."""

    @abstractmethod
    def link_on(self, link: int, t: int) -> Expression:
        """Return whether a link, numbered as in the grid, is on in period t."""


class NetworkFormulation(Formulation):
    """A whole grid, whose switching is free."""

    def __init__(self, grid: Grid, takes_cones: bool, has_user_constraints: bool) -> None:
        super().__init__(grid, grid, takes_cones)
        self.nodes, self.links = node_parameters(grid.nodes), link_parameters(grid.links)
        self.has_user_constraints = has_user_constraints

        self.z = Terms()  # by link: it is on
        self.x = Terms()  # by arc, in the directed model: it is on
        self.H, self.G = Terms(), Terms()  # by link: the active and reactive flow, from its from node
        self.U = Terms()  # by node: the voltage
        self.K: dict[int, Expression] = {}  # by period: the budget, as a fixed variable so that it can be changed

    @cached_property
    def arcs(self) -> Arcs:
        return Arcs(self.grid)

    def may_stop(self, unit: int, t: int) -> bool:
        """A black-start unit may stop once the grid is back. The model does not ask that the grid has reached it."""
        return bool(self.grid.joining and self.units[unit].forms and t >= grid_is_back_from(self.grid))

    def corridor_on(self, link: int, t: int) -> Expression:
        """Return the sum of z over the corridor that `link` is in."""
        return sum(self.z[other, t] for other in self.links[link].parallel)

    def at_least_on(self, link: int, t: int) -> Expression:
        """Whether all the link's branches are on: it is active itself, or a later link of its corridor is."""
        return sum(self.z[later, t] for later in range(link, self.links[link].parallel.stop))

    def node_live(self, node: int, t: int) -> Expression:
        return self.y[node, t]

    def link_on(self, link: int, t: int) -> Expression:
        return self.z[link, t]
