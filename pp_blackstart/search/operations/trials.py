"""Tries out a move: traces the islands that it would leave, assesses them in AC, and builds the next partial plan."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, total_at
from ...core.grid import NEVER, RADIAL, Grid
from ...forests.joining import units_that_may_run
from ...network.topology import Island
from ...network.tracing import is_beyond
from .assessment import Assessment, Assessor, History
from .joins import cuts_off_a_unit, sources_that_give_up, voltage_of
from .partial_plan import MadeMove, Move, PartialPlan
from .verdicts import Verdict

_SAMPLES = 5  # of a list of like moves: enough to find about where a feeder is best parted
_SIZE_TOKEN = 0.01  # the weight of charging and optional load in a node's load, so that a smaller part is lighter
_BUS_TOKEN = 1e-7  # of the mean value of a node: of two equal cuts, the one that leaves less dark is better


class Outcome(NamedTuple):
    """A move, with the islands that it changes as they are after it."""

    move: Move
    islands: tuple[Assessment, ...]
    old_sources: tuple[int, ...] = ()  # of the islands that these take the place of
    has_too_much_inrush: bool = False

    @property
    def is_safe(self) -> bool:
        return not self.has_too_much_inrush and all(island.is_safe for island in self.islands)

    @property
    def is_too_much(self) -> bool:
        return self.has_too_much_inrush or any(island.verdict is Verdict.OVERLOADED for island in self.islands)


class Trials:
    """Up to `tries` similar moves are all tried, and more are bisected. `price` is the value of 1 pu of power.

    If it `looks_ahead`, an island only holds if it would also get through the later periods with no more switching.
    """

    def __init__(self, grid: Grid, assessor: Assessor, tries: int, price: float, looks_ahead: bool = False) -> None:
        assert grid.switchgear is not None
        nodes, links, loads, units = grid.nodes, grid.links, grid.loads, grid.units
        self.grid, self.gear, self.assessor, self.tries, self.price = grid, grid.switchgear, assessor, tries, price
        self.assess = assessor.assess_to_the_end if looks_ahead else assessor.assess
        self.can_operate = np.isfinite(self.gear.effort)
        efforts = self.gear.effort[self.can_operate & (self.gear.effort > 0)]
        self.usual_effort = float(np.median(efforts)) if len(efforts) else 1.0
        self.source_ready = np.full(len(nodes), NEVER)
        np.minimum.at(self.source_ready, units.node[units.forms], units.available_from[units.forms])
        self.source_ready = np.maximum(self.source_ready, nodes.available_from)
        optional = total_at(loads.node, np.abs(loads.demand.real).max(axis=0) * (1 - loads.least_share), len(nodes))
        self.token_load = _SIZE_TOKEN * (optional + total_at(links.from_node, np.abs(links.shunt_from), len(nodes)))
        # Whether anything at a node can make it worth energising.
        self.is_of_use = (nodes.fixed != 0) | (nodes.shunt != 0)
        self.is_of_use[loads.node[loads.demand.any(axis=0)]] = True
        self.is_of_use[units.node[~units.forms | (grid.joining is not None and ~units.is_grid)]] = True
        self.has_a_grid = np.isin(np.arange(len(nodes)), units.node[units.forms & units.is_grid])
        self.count = 0  # of the moves that have been tried
        self._sizes: dict[int, tuple[Array, Array]] = {}

    def can_close(self, plan: PartialPlan) -> Array:
        return ~plan.closed & self.can_operate & (self.grid.links.available_from <= plan.period)

    def sizes(self, period: int) -> tuple[Array, Array]:
        """Return the load that comes on with each node, and the node's value, in which generation counts at `price`."""
        if (period := self.assessor.alike[period]) not in self._sizes:
            loads, units, size = self.grid.loads, self.grid.units, len(self.grid.nodes)
            demand, others = np.maximum(loads.demand[period].real, 0), self.assessor.others
            load = total_at(loads.node, demand * loads.least_share * loads.surge, size) + self.token_load
            value = total_at(loads.node, np.maximum(loads.value[period], 0), size)
            value += self.price * total_at(units.node[others], np.clip(units.capacity[others], 0, demand.sum()), size)
            self._sizes[period] = load, value + _BUS_TOKEN * max(value.mean(), 1e-9)
        return self._sizes[period]

    def largest_feasible(self, moves: Sequence[Move], attempt: Callable[[Move], Outcome | None]) -> list[Outcome]:
        """Find the largest feasible of `moves`, sorted by rising load, by bisection. A short list is tried in full."""
        if len(moves) <= self.tries:
            return [outcome for outcome in map(attempt, moves) if outcome and outcome.is_safe]
        if self.assessor.has_optional_load:  # a larger move may be feasible and yet serve less, so sample them
            places = np.unique(np.linspace(0, len(moves) - 1, _SAMPLES).round().astype(int)).tolist()
            sampled = [attempt(moves[place]) for place in places]
            if all(outcome and outcome.is_safe for outcome in sampled):
                return list(filter(None, sampled))
        low, high, middle = 0, len(moves), len(moves) - 1
        best: list[Outcome] = []
        while low < high:
            outcome = attempt(moves[middle])
            if outcome is None or outcome.is_too_much:
                high = middle
            else:
                low, best = middle + 1, [outcome] if outcome.is_safe else best
            middle = (low + high) // 2
        return best

    def outcome(self, plan: PartialPlan, nodes: Sequence[int], move: Move) -> Outcome | None:
        """Assess the islands of these live `nodes`, and of a source that starts. Return None if a rule is broken."""
        self.count += 1
        if move.closing >= 0 and self.grid.links.available_from[move.closing] > plan.period:
            return None
        touched = [plan.islands[place].island for place in dict.fromkeys(plan.island_of[list(nodes)].tolist())]
        if self.grid.joining and any(cuts_off_a_unit(plan, move, island) for island in touched):
            return None
        closed, setpoint, history = _closed_after(plan, move), plan.setpoint.copy(), _history_after(plan, move)
        old_sources = tuple(source for island in touched for source in island.sources)
        setpoint[list(move.stops)] = np.nan
        sources = [source for source in old_sources if source not in move.stops]
        if move.source >= 0:
            setpoint[move.source] = voltage_of(self.grid, move.source, plan.period)
            sources.append(move.source)
        islands = []
        while sources:
            island = self.assessor.island(closed, sources[0], setpoint)
            has_been_running = plan.source_start[sources[0]] < plan.period
            sources = [source for source in sources if source not in island.sources]
            if len(island.sources) > 1 and (move.source in island.sources or np.ptp(plan.island_of[island.sources])):
                if not (giving_up := sources_that_give_up(self.grid, plan, move, island)):
                    return None
                setpoint[giving_up] = np.nan
                island = self.assessor.island(closed, min(set(island.sources) - set(giving_up)), setpoint)
            if (self.gear.wiring.rank[island.tree.edge[island.tree.is_cut_end]] == RADIAL).any():
                return None
            islands.append(self.assess(island, history))
            # Only a unit that has just started may be short of its least load between two steps.
            if move.live_opening >= 0 and has_been_running and islands[-1].verdict is Verdict.UNDERLOADED:
                return None
        # To close what this period has opened merges two steps into one, with the inrush and the load of both.
        is_limited_by_the_step = self.grid.limits_inrush or (self.grid.joining and any(one.has_help for one in islands))
        if move.closing in plan.operated[-1] and is_limited_by_the_step:
            return None
        at_risk = islands if self.grid.limits_inrush else []
        is_too_much = any(self._inrush_is_too_much(plan, move, one.island) for one in at_risk)
        return Outcome(move, tuple(islands), old_sources, is_too_much)

    def _inrush_is_too_much(self, plan: PartialPlan, move: Move, island: Island) -> bool:
        """Say whether the move energises more transformers than the units allow. Transferred ones count as new."""
        tree, units = island.tree, self.grid.units
        is_new = plan.island_of[tree.vertex] < 0
        if move.live_opening >= 0 or move.stops:
            is_new |= is_beyond(tree, ((tree.edge == move.closing) & (tree.parent >= 0)) | (tree.vertex == move.source))
        running = units_that_may_run(self.grid, _history_after(plan, move).committed, plan.period)
        allowed = units.max_energise[running[np.isin(units.node[running], tree.vertex)]].sum()
        return bool(np.append(self.grid.links.transformer, 0)[tree.edge[is_new]].sum() > allowed * (1 + 1e-9))

    def after(self, plan: PartialPlan, outcome: Outcome) -> PartialPlan | None:
        """Return the plan after a move, or None if the budget forbids it or it cuts off what must stay on."""
        move = outcome.move
        if (paid := plan.paying_for(move, self.gear)) is None:
            return None
        source_start, source_end = plan.source_start.copy(), plan.source_end.copy()
        source_end[list(move.stops)] = plan.period
        if move.source >= 0:
            source_start[move.source] = plan.period
        old_places = set(plan.island_of[list(outcome.old_sources)].tolist())
        islands = (*(one for place, one in enumerate(plan.islands) if place not in old_places), *outcome.islands)
        since = np.full(len(source_start), NEVER)
        for one in islands:
            since[one.island.tree.vertex] = plan.history_if_all_were_live.since[one.island.tree.vertex]
        if move.live_opening >= 0:
            goes_dark = since > plan.history.since
            if (goes_dark & (self.grid.must_stay_live | self.grid.keep_loads_on)).any():
                return None
        history = _history_after(plan, move)._replace(since=since)
        return replace(
            paid,
            closed=_closed_after(plan, move),
            source_start=source_start,
            source_end=source_end,
            history=history,
            islands=islands,
            moves=(*plan.moves, MadeMove(plan.period, move, outcome.old_sources)),
        )


def _history_after(plan: PartialPlan, move: Move) -> History:
    history = plan.history_if_all_were_live
    if move.source < 0 and not move.stops:
        return history
    committed = history.committed.copy()
    committed[list(move.stops)] = False
    if move.source >= 0:
        committed[move.source] = True
    return history._replace(committed=committed)


def _closed_after(plan: PartialPlan, move: Move) -> Array:
    closed = plan.closed.copy()
    closed[list(move.dark_openings)] = False
    for link, state in ((move.live_opening, False), (move.closing, True)):
        if link >= 0:
            closed[link] = state
    return closed
