"""The state of the beam search: a plan's operations up to some period, and the network that they lead to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.grid import NEVER, Grid, Switchgear
from ...core.schedule import SwitchStates
from ...forests.joining import voltages_held
from ...forests.switched_forest import nodes_live
from .assessment import Assessment, Assessor, History
from .verdicts import Verdict

_ROUNDING = 1e-9  # of sums of efforts


class Move(NamedTuple):
    """A few operations that together lead from one feasible state to the next. -1 stands for none."""

    dark_openings: tuple[int, ...] = ()  # links that open while they are dead, which may be done in an earlier period
    live_opening: int = -1  # a link that opens under voltage, before the closing
    closing: int = -1  # a link
    source: int = -1  # a node whose black-start units start
    stops: tuple[int, ...] = ()  # nodes whose black-start units stop

    @property
    def at_once(self) -> list[int]:
        return [link for link in (self.live_opening, self.closing) if link >= 0]


class MadeMove(NamedTuple):
    period: int
    move: Move
    old_sources: tuple[int, ...]  # of the islands that it changed


@dataclass(frozen=True, eq=False)
class PartialPlan:
    closed: Array  # [link], bool
    source_start: Array  # [node]: the period in which its black-start units start, or NEVER
    source_end: Array  # [node]: the period in which they stop, or NEVER
    history: History
    islands: tuple[Assessment, ...]
    operated: tuple[frozenset[int], ...]  # [period so far]: the links that change their state in it
    budget_left: tuple[float, ...]  # [period so far]
    dark_since: int  # the period from which all that is dark now has been dark
    effort: float  # of all operations so far
    earned: float  # the value of the periods before this one
    moves: tuple[MadeMove, ...] = ()

    @classmethod
    def at_start(cls, grid: Grid, assessor: Assessor, looks_ahead: bool) -> "PartialPlan":
        """Return the plan with no operations. An island that cannot keep its limits after the damage goes dark."""
        assert grid.switchgear is not None
        closed, since = grid.switchgear.closed, np.where(grid.nodes.live_at_start, 0, NEVER)
        history = History(1, since, np.zeros(len(grid.units)), grid.nodes.must_run.copy())
        running = assessor.islands(closed, voltages_held(grid, closed, history.committed, 1))
        islands = [(assessor.assess_to_the_end if looks_ahead else assessor.assess)(one, history) for one in running]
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
        """Rebuild a whole plan as it stands at the end of a period, without its past value and its use of storage."""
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
        """The value of the load that is served in this period."""
        return sum(island.value for island in self.islands)

    @cached_property
    def island_of(self) -> Array:
        """The index in `islands` of each node's island, or -1 for a dark node."""
        island_of = np.full(len(self.source_start), -1)
        for place, one in enumerate(self.islands):
            island_of[one.island.tree.vertex] = place
        return island_of

    @cached_property
    def history_if_all_were_live(self) -> History:
        return self.history._replace(since=np.minimum(self.history.since, self.period))

    @cached_property
    def setpoint(self) -> Array:
        """The voltage in pu that a slack holds at each node, or NaN."""
        setpoint = np.full(len(self.source_start), np.nan)
        for island in (one.island for one in self.islands):
            setpoint[island.sources] = island.setpoints
        return setpoint

    @property
    def budget_within_reach(self) -> float:
        return sum(self.budget_left[self.dark_since :])

    def can_pay_at_once(self, move: Move, gear: Switchgear) -> bool:
        """Say whether this period's budget covers the live opening and the closing of a move."""
        return sum(self._cost(link, move, gear) for link in move.at_once) <= self.budget_left[-1] + _ROUNDING

    def _cost(self, link: int, move: Move, gear: Switchgear) -> float:
        """Return what an operation takes from the budget. To undo one of the same period gives its cost back."""
        there, back = (
            (gear.closing_cost, gear.opening_cost) if link == move.closing else (gear.opening_cost, gear.closing_cost)
        )
        return float(-back[link] if link in self.operated[-1] else there[link])

    def paying_for(self, move: Move, gear: Switchgear) -> "PartialPlan | None":
        """Book a move's cost and effort, without switching anything. Return None if the budget does not allow it."""
        operated, left, effort, now = list(self.operated), list(self.budget_left), self.effort, self.period
        for link in (*move.at_once, *sorted(move.dark_openings, key=lambda link: -gear.opening_cost[link])):
            cost, period = self._cost(link, move, gear), now
            if link not in move.at_once:  # a dark opening uses up what earlier periods have left of their budgets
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
        if len(assessor.stores):
            for one in self.islands:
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
