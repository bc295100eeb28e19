"""A plan in the making: the operations up to some period, and the state that they lead to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.grid import NEVER, Array, Grid, Switchgear
from ...core.schedule import SwitchStates
from .assessment import Assessment, Assessor, History

_ROUNDING = 1e-9  # of sums of efforts


class Move(NamedTuple):
    """What takes the network from one state that holds to the next."""

    dark_openings: tuple[int, ...] = ()  # these may be made in an earlier period
    live_opening: int = -1
    closing: int = -1
    source: int = -1  # that starts

    @property
    def at_once(self) -> list[int]:
        return [link for link in (self.live_opening, self.closing) if link >= 0]


@dataclass(frozen=True, eq=False)
class Course:
    closed: Array
    source_start: Array
    history: History
    islands: tuple[Assessment, ...]
    operated: tuple[frozenset[int], ...]  # the links, by period so far
    budget_left: tuple[float, ...]  # by period so far
    dark_since: int  # the period from which all that is dark now has been dark
    effort: float
    earned: float  # in the periods before

    @classmethod
    def at_start(cls, grid: Grid, assessor: Assessor) -> "Course":
        """An island that the damage has left with more than it can carry is lost."""
        assert grid.switchgear is not None
        closed, since = grid.switchgear.closed, np.where(grid.nodes.live_at_start, 0, NEVER)
        history = History(1, since, np.zeros(len(grid.units)))
        running = assessor.network.islands(closed, np.where(grid.nodes.must_run, grid.nodes.setpoint, np.nan))
        islands, source_start = [assessor.assess(island, history) for island in running], np.full(len(since), NEVER)
        for one in islands:
            if one.is_safe:
                source_start[one.island.sources] = 1
            else:
                since[one.island.tree.vertex] = NEVER
        kept = tuple(one for one in islands if one.is_safe)
        nothing: frozenset[int] = frozenset()
        return cls(closed, source_start, history, kept, (nothing, nothing), (0.0, float(grid.budget[1])), 1, 0.0, 0.0)

    @property
    def period(self) -> int:
        return self.history.period

    @cached_property
    def value(self) -> float:
        """Of this period."""
        return sum(island.value for island in self.islands)

    @cached_property
    def island_of(self) -> Array:
        """Per node: its place in `islands`, or -1."""
        island_of = np.full(len(self.source_start), -1)
        for place, one in enumerate(self.islands):
            island_of[one.island.tree.vertex] = place
        return island_of

    @cached_property
    def history_if_all_were_live(self) -> History:
        return self.history._replace(since=np.minimum(self.history.since, self.period))

    def setpoint(self, grid: Grid) -> Array:
        """Per node: the voltage that a running source holds there, or NaN."""
        return np.where(self.source_start < NEVER, grid.nodes.setpoint, np.nan)

    @property
    def budget_within_reach(self) -> float:
        return sum(self.budget_left[self.dark_since :])

    def can_pay_at_once(self, move: Move, gear: Switchgear) -> bool:
        """For all of a move but its openings in the dark."""
        return sum(self._cost(link, move, gear) for link in move.at_once) <= self.budget_left[-1] + _ROUNDING

    def _cost(self, link: int, move: Move, gear: Switchgear) -> float:
        """To and fro within a period is no operation at all."""
        there, back = (
            (gear.closing_cost, gear.opening_cost) if link == move.closing else (gear.opening_cost, gear.closing_cost)
        )
        return float(-back[link] if link in self.operated[-1] else there[link])

    def paying_for(self, move: Move, gear: Switchgear) -> "Course | None":
        """With the move in its accounts only. None if the budget does not allow it."""
        operated, left, effort, now = list(self.operated), list(self.budget_left), self.effort, self.period
        for link in (*move.at_once, *sorted(move.dark_openings, key=lambda link: -gear.opening_cost[link])):
            cost, period = self._cost(link, move, gear), now
            if link not in move.at_once:  # what earlier periods have left would else be lost
                period = next((t for t in range(now - 1, self.dark_since - 1, -1) if left[t] >= cost > 0), now)
            effort += gear.effort[link] * (-1 if link in operated[period] else 1)
            operated[period] ^= {link}
            left[period] -= cost
        if left[now] < -_ROUNDING:
            return None
        dark_since = now if move.live_opening >= 0 and move.closing < 0 and move.source < 0 else self.dark_since
        return replace(self, operated=tuple(operated), budget_left=tuple(left), effort=effort, dark_since=dark_since)

    def one_period_on(self, assessor: Assessor) -> "Course":
        grid, used = assessor.grid, self.history.energy_used.copy()
        for one in self.islands if len(assessor.stores) else ():
            used += assessor.energy_taken(one, self.history)
        history = History(self.period + 1, self.history.since, used)
        return replace(
            self,
            history=history,
            islands=tuple(assessor.assess(one.island, history) for one in self.islands),
            operated=(*self.operated, frozenset()),
            budget_left=(*self.budget_left, float(grid.budget[history.period])),
            earned=self.earned + self.value,
        )

    def states(self, grid: Grid) -> SwitchStates:
        assert grid.switchgear is not None
        closed = np.tile(grid.switchgear.closed, (grid.n_periods + 1, 1))
        for period, links in enumerate(self.operated):
            closed[period:, list(links)] ^= True
        return SwitchStates(self.source_start, closed)
