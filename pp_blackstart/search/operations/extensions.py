"""Moves that energise a dark part: open switches around what must stay dark, then close a tie or start a unit.

A *cut* is an opening inside the dark part. Damage and loops force some cuts, and others keep the load within what the
source can take. `sectionalising` proposes the cuts, and `Trials` tests them in AC.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.graphs import add_upwards
from ...core.grid import NEVER, RADIAL
from ...network.tracing import Tracer, Tree, is_beyond, sums_beyond, way_up
from .assessment import Assessment
from .partial_plan import Move, PartialPlan
from .sectionalising import Choices, DarkTree, ways_to_cut
from .trials import Outcome, Trials

_EXTRA_CUTS = 4  # in one move, on top of those that damage and loops demand, if so few are enough for any move
_MOST_EXTRA_CUTS = 64  # else twice as many are tried, up to this: more than any busbar has feeders
_CHEAPEST_STEP = 1 / 4  # of the usual effort: the unit in which the cost of cuts is counted, at the finest
_ALL = 1 - 1e-5  # this much of a part's value counts as all: the rest is the token value of nodes with no load


class _Entry(NamedTuple):
    """A place from which a dark part can be energised: an open link to a live node, or a black-start unit in it."""

    move: Move
    dark_node: int
    live_node: int  # -1 for a source


class Extensions(NamedTuple):
    outcomes: list[Outcome]  # of the moves that keep the limits
    blocked: set[int]  # the islands that cannot take all that lies at one of their borders


class Extender:
    def __init__(self, trials: Trials) -> None:
        self.trials, self.grid, self.gear = trials, trials.grid, trials.gear
        effort = np.where(trials.can_operate, self.gear.effort, 0)
        self.effort_step = max(
            effort[effort > 0].min(initial=trials.usual_effort), _CHEAPEST_STEP * trials.usual_effort
        )
        self.steps_per_cut = round(trials.usual_effort / self.effort_step)
        steps = np.ceil(effort / self.effort_step - 1e-9).astype(np.int64)
        self.cut_cost = np.append(np.where(trials.can_operate, steps, -1), -1)
        self._openings_count = bool(self.gear.opening_cost[trials.can_operate].any())
        self._tracer, self._no_sources = Tracer(self.grid.wiring), np.zeros(len(self.grid.nodes), dtype=bool)
        self._known: dict[tuple[object, ...], tuple[list[Outcome], bool]] = {}

    def of(self, plan: PartialPlan) -> Extensions:
        found, entries = Extensions([], set()), list(self._entries(plan))
        is_entry = np.zeros(len(self.grid.nodes), dtype=bool)
        is_entry[[entry.dark_node for entry in entries]] = True
        barred = self.grid.links.available_from > plan.period
        for entry in entries:
            outcomes, is_blocked = self._outcomes_at(entry, plan, is_entry, barred)
            found.outcomes.extend(outcomes)
            if is_blocked and entry.live_node >= 0:
                found.blocked.add(int(plan.island_of[entry.live_node]))
        return found

    def whole_parts(self, plan: PartialPlan) -> Iterator[tuple[int, Move]]:
        """Yield each move that energises a dark part with only the cuts that it must have, and its live node."""
        barred = self.grid.links.available_from > plan.period
        for entry in (entry for entry in self._entries(plan) if entry.live_node >= 0):
            tree = self._tracer.trace(plan.closed, entry.dark_node, self._no_sources, barred)
            part = _DarkPart(self, plan, entry, tree, barred, plan.islands[plan.island_of[entry.live_node]])
            if part.load.any() and (self.cut_cost[tree.edge[part.must_be_cut]] >= 0).all():
                yield entry.live_node, part.move(np.flatnonzero(part.must_be_cut).tolist(), may_be_nested=True)

    def _entries(self, plan: PartialPlan) -> Iterator[_Entry]:
        is_live, tail, head = plan.island_of >= 0, self.grid.links.from_node, self.grid.links.to_node
        for link in np.flatnonzero(self.trials.can_close(plan) & (is_live[tail] != is_live[head])).tolist():
            dark, live = sorted((int(tail[link]), int(head[link])), key=is_live.__getitem__)
            # Closing what this period has opened makes one large step of two, with all its inrush, and on the source.
            is_limited_by_the_step = plan.islands[plan.island_of[live]].has_help or self.grid.limits_inrush
            if not (link in plan.operated[-1] and is_limited_by_the_step):
                yield _Entry(Move(closing=link), dark, live)
        for node in np.flatnonzero(
            (self.trials.source_ready <= plan.period) & ~is_live & (plan.source_end == NEVER)
        ).tolist():
            yield _Entry(Move(source=node), node, -1)

    def _outcomes_at(
        self, entry: _Entry, plan: PartialPlan, is_entry: Array, barred: Array
    ) -> tuple[list[Outcome], bool]:
        assessor = self.trials.assessor
        tree = self._tracer.trace(plan.closed, entry.dark_node, self._no_sources, barred)
        feeder = plan.islands[plan.island_of[entry.live_node]] if entry.live_node >= 0 else None
        other_entries = tuple(np.flatnonzero(is_entry[tree.vertex] & ~tree.is_cut_end)[1:].tolist())
        affordable = min(self._affordable(plan, entry), int(np.maximum(self.cut_cost[tree.edge], 0).sum()))
        dark_part = hash(tree.edge.tobytes()), int(tree.is_cut_end.sum()), other_entries
        time = assessor.alike[plan.period], plan.history.energy_used[assessor.stores].tobytes()
        key = entry, feeder, dark_part, time, affordable
        if key not in self._known:
            self._known[key] = _DarkPart(self, plan, entry, tree, barred, feeder).outcomes(affordable, other_entries)
        return self._known[key]

    def _affordable(self, plan: PartialPlan, entry: _Entry) -> int:
        """Return how much the budget leaves for cuts, in units of `effort_step`, or -1 if it cannot pay the closing."""
        closing, budget = entry.move.closing, plan.budget_within_reach
        if closing >= 0:
            is_undone = closing in plan.operated[-1]
            budget += self.gear.opening_cost[closing] if is_undone else -self.gear.closing_cost[closing]
        if budget < -1e-9:
            return -1
        return int(budget / self.effort_step + 1e-9) if self._openings_count else np.iinfo(np.int32).max


class _DarkPart:
    """A connected dark part of the network, traced as a tree from one entry."""

    def __init__(
        self, extender: Extender, plan: PartialPlan, entry: _Entry, tree: Tree, barred: Array, feeder: Assessment | None
    ) -> None:
        self.extender, self.trials, self.plan, self.entry, self.tree = extender, extender.trials, plan, entry, tree
        trials, self.has_loops = extender.trials, bool((tree.twin >= 0).any())
        self.must_be_cut = tree.is_cut_end & (barred[tree.edge] | (trials.gear.wiring.rank[tree.edge] == RADIAL))
        self.node_load, node_value = trials.sizes(plan.period)
        self.load, self.value = (size[tree.vertex] * ~tree.is_cut_end for size in (self.node_load, node_value))
        room = feeder.room if feeder else trials.assessor.first_step(entry.dark_node, plan.history)
        self.most_load = max(room + trials.token_load[tree.vertex].sum(), 0.0)
        self.is_scarce = trials.tries > 1 or self.node_load[plan.island_of < 0].sum() > room
        self.is_on_units = not trials.has_a_grid[feeder.island.sources if feeder else entry.dark_node].any()
        self.attempt = cache(partial(trials.outcome, plan, [entry.live_node] if feeder else []))

    def outcomes(self, affordable: int, other_entries: Sequence[int]) -> tuple[list[Outcome], bool]:
        """Return the outcomes that keep the limits, and whether a limit keeps some of the part dark."""
        found: list[Outcome] = []
        best_value = -np.inf
        extra_cuts = 2 * _EXTRA_CUTS if self.trials.tries > 1 else _EXTRA_CUTS
        forced = self.extender.cut_cost[self.tree.edge[self.must_be_cut]].sum()
        while affordable >= 0 and extra_cuts <= _MOST_EXTRA_CUTS:
            extra_cost = extra_cuts * self.extender.steps_per_cut
            found, best_value = self._best_of(self._choices(min(affordable, forced + extra_cost), extra_cost))
            if found or affordable <= forced + extra_cost:
                break
            extra_cuts *= 2
        is_blocked = affordable >= 0 and best_value < _ALL * self.value.sum()
        if is_blocked or (self.is_scarce and affordable >= 0):
            for position in other_entries:
                found += self._leaving_the_rest_to(position)
        return list({outcome.move: outcome for outcome in found}.values()), is_blocked

    def _choices(self, most_cost: int, extra_cost: int) -> Choices:
        tree, assessor = self.tree, self.trials.assessor
        rating = assessor.rating[tree.edge] * self.trials.grid.nodes.v_max[tree.vertex]
        rating[assessor.may_mesh[tree.edge] & self.has_loops] = np.inf
        dark = DarkTree(tree.parent, self.load, self.value, rating, self.extender.cut_cost[tree.edge], self.must_be_cut)
        return ways_to_cut(dark, self.most_load, int(most_cost), extra_cost, self.trials.tries**2)

    def _best_of(self, choices: Choices) -> tuple[list[Outcome], float]:
        """For each cost, find the largest feasible choice, and if power is scarce also the one that uses it best."""
        trials, found, best_value = self.trials, [], -np.inf
        for cost in np.unique(choices.cost).tolist():
            own = np.flatnonzero((choices.cost == cost) & (choices.load <= self.most_load))
            if trials.tries == 1:
                own = own[choices.value[own] > best_value]
            moves = {self.move(choices.cuts(one)): one for one in own.tolist()}
            if not (held := trials.largest_feasible(list(moves), self.attempt)):
                continue
            found += held
            best_value = max(best_value, *(choices.value[moves[outcome.move]] for outcome in held))
            lighter = own[choices.load[own] < choices.load[moves[held[-1].move]]]
            if len(lighter) and self.is_scarce:
                thrifty = lighter[np.argmax(choices.value[lighter] - trials.price * choices.load[lighter])]
                found += trials.largest_feasible([self.move(choices.cuts(thrifty))], self.attempt)
        return found, best_value

    def _leaving_the_rest_to(self, other_entry: int) -> list[Outcome]:
        """Try one cut on the path to another entry, so that what lies beyond it can be fed from there."""
        tree, forced = self.tree, np.flatnonzero(self.must_be_cut).tolist()
        beyond = sums_beyond(tree, self.node_load)
        path = np.array(way_up(tree, int(tree.vertex[other_entry]))[::-1], dtype=np.int64)
        path = path[(self.extender.cut_cost[tree.edge[path]] >= 0) & (beyond[0] - beyond[path] <= self.most_load)]
        moves = [self.move([at, *forced], may_be_nested=bool(forced)) for at in path.tolist()]
        return self.trials.largest_feasible(moves, self.attempt)

    def _cuts_before_idle_parts(self, cuts: list[int]) -> list[int]:
        """List the cuts that keep dark what a unit would energise for nothing.

        A part with a transformer is worth an operation of its own, for its inrush and its iron losses. Before a mere
        line, a cut is only made in place of those behind it.
        """
        tree, trials, cost = self.tree, self.trials, self.extender.cut_cost[self.tree.edge]
        is_cut = self.must_be_cut.copy()
        is_cut[cuts] = True
        is_kept = ~is_beyond(tree, is_cut)
        saved = np.where(is_cut & is_kept[tree.parent], cost, 0)
        is_transformer = np.append(trials.grid.links.transformer, 0)[tree.edge] > 0
        sums = np.array(
            [trials.is_of_use[tree.vertex] & is_kept & ~tree.is_cut_end, is_transformer & is_kept, saved], complex
        )
        add_upwards(tree.parent, sums)
        of_use, transformers, saved = sums.real
        is_free = (saved > 0) & (saved >= cost) & (not trials.gear.has_points_to_reach)
        pays = is_kept & (of_use == 0) & (cost >= 0) & ((transformers > 0) | is_free)
        return np.flatnonzero(pays).tolist()

    def move(self, cuts: list[int], may_be_nested: bool = False) -> Move:
        """Turn cuts into a move. A cut on a loop also opens its other side, and a cut beyond another is dropped."""
        tree, nearer = self.tree, self._cuts_before_idle_parts(cuts) if self.is_on_units else []
        cuts = [*cuts, *nearer]
        if may_be_nested or nearer or self.has_loops:
            is_cut = self.must_be_cut.copy()
            is_cut[cuts] = True
            is_kept = ~is_beyond(tree, is_cut)
            from_kept, to_kept = is_kept[tree.parent], np.append(is_kept, False)[tree.twin]
            is_opened = np.where(tree.is_cut_end, (from_kept | to_kept) & ~(is_kept & to_kept), from_kept & ~is_kept)
            cuts = np.flatnonzero(is_opened & (tree.parent >= 0)).tolist()
        return self.entry.move._replace(dark_openings=tuple(sorted(tree.edge[cuts].tolist())))
