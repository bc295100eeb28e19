"""A plan in the making: the operations up to some period, and the state that they lead to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.grid import NEVER, Array, Grid, Switchgear
from ...core.schedule import SwitchStates
from ...forests.joining import voltages_held
from ...forests.switched_forest import nodes_live
from .assessment import Assessment, Assessor, History
from .verdicts import Verdict

_ROUNDING = 1e-9  # of sums of efforts


class Move(NamedTuple):
    """What takes the network from one state that holds to the next."""

    dark_openings: tuple[int, ...] = ()  # these may be made in an earlier period
    live_opening: int = -1
    closing: int = -1
    source: int = -1  # that starts
    stops: tuple[int, ...] = ()  # sources

    @property
    def at_once(self) -> list[int]:
        return [link for link in (self.live_opening, self.closing) if link >= 0]


class MadeMove(NamedTuple):
    period: int
    move: Move
    old_sources: tuple[int, ...]  # of the islands that it changed


@dataclass(frozen=True, eq=False)
class PartialPlan:
    closed: Array
    source_start: Array
    source_end: Array
    history: History
    islands: tuple[Assessment, ...]
    operated: tuple[frozenset[int], ...]  # the links, by period so far
    budget_left: tuple[float, ...]  # by period so far
    dark_since: int  # the period from which all that is dark now has been dark
    effort: float
    earned: float  # in the periods before
    moves: tuple[MadeMove, ...] = ()

    @classmethod
    def at_start(cls, grid: Grid, assessor: Assessor) -> "PartialPlan":
        """An island that the damage has left with more than it can carry is lost."""
        assert grid.switchgear is not None
        closed, since = grid.switchgear.closed, np.where(grid.nodes.live_at_start, 0, NEVER)
        history = History(1, since, np.zeros(len(grid.units)), grid.nodes.must_run.copy())
        running = assessor.islands(closed, voltages_held(grid, closed, history.committed, 1))
        islands = [assessor.assess(island, history) for island in running]
        for lost in (one.island.tree.vertex for one in islands if not one.is_safe):
            since[lost], history.committed[lost] = NEVER, False
        return cls(
            closed=closed,
            source_start=np.where(history.committed, 1, NEVER),
            source_end=np.full(len(since), NEVER),
            history=history,
            islands=tuple(one for one in islands if one.is_safe),
            operated=(frozenset(), frozenset()),
            budget_left=(0.0, float(grid.budget[1])),
            dark_since=1,
            effort=0.0,
            earned=0.0,
        )

    @classmethod
    def of_states(cls, grid: Grid, assessor: Assessor, states: SwitchStates, period: int) -> "PartialPlan":
        """A plan as it stands at the end of a period. What it has earned and drawn from its stores is not counted."""
        assert grid.switchgear is not None
        closed, live = states.closed[: period + 1], nodes_live(grid, states)[: period + 1]
        periods_live = np.minimum.accumulate(live[::-1], axis=0).sum(axis=0)
        since = np.where(live[-1], period + 1 - periods_live, NEVER)
        history = History(period, since, np.zeros(len(grid.units)), states.committed(period))
        islands = assessor.islands(closed[-1], voltages_held(grid, closed[-1], history.committed, period))
        is_operated = np.diff(closed, axis=0, prepend=closed[:1])
        return cls(
            closed=closed[-1],
            source_start=np.where(history.committed, states.source_start, NEVER),
            source_end=np.full(len(since), NEVER),
            history=history,
            islands=tuple(assessor.assess(island, history) for island in islands),
            operated=tuple(frozenset(np.flatnonzero(links).tolist()) for links in is_operated),
            budget_left=tuple((grid.budget[: period + 1] - grid.switchgear.cost_of(closed)).tolist()),
            dark_since=period,
            effort=grid.switchgear.effort_of(closed),
            earned=0.0,
        )

    @property
    def period(self) -> int:
        return self.history.period

    @property
    def holds(self) -> bool:
        return all(island.verdict is Verdict.HOLDS for island in self.islands)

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

    @cached_property
    def setpoint(self) -> Array:
        """Per node: the voltage that a source holds there, or NaN."""
        setpoint = np.full(len(self.source_start), np.nan)
        for island in (one.island for one in self.islands):
            setpoint[island.sources] = island.setpoints
        return setpoint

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

    def paying_for(self, move: Move, gear: Switchgear) -> "PartialPlan | None":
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

    def one_period_on(self, assessor: Assessor) -> "PartialPlan":
        grid, used = assessor.grid, self.history.energy_used.copy()
        for one in self.islands if len(assessor.stores) else ():
            used += assessor.energy_taken(one, self.history)
        history = self.history._replace(period=self.period + 1, energy_used=used)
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
        return SwitchStates(self.source_start, closed, self.source_end)
