"""Moves that relieve a full island: transfer load, close a parallel branch, open a loop, join units, or shed."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...core.grid import MAY_MESH, NEVER
from ...network.mesh import paths_of_loops
from ...network.tracing import sums_beyond, way_up
from .assessment import Assessment
from .partial_plan import Move, PartialPlan
from .trials import Outcome, Trials

_LOOP_OPENINGS = 6  # the switches at both ends of the three fullest branches
_SAME_LOAD = 5  # two switches feed the same load if their shares of the island's value agree to this many digits


class Reliever:
    def __init__(self, trials: Trials) -> None:
        self.trials, self.grid, self.gear = trials, trials.grid, trials.gear
        self._known: dict[tuple[object, ...], list[Outcome]] = {}

    def of(self, plan: PartialPlan, blocked: set[int]) -> Iterator[Outcome]:
        """Yield the feasible reliefs of the `blocked` islands, and of those that do not serve all their own load."""
        blocked = blocked | {place for place in range(len(plan.islands)) if self._is_short(plan, place)}
        if not blocked:
            return
        island_of = plan.island_of
        for tie, ends in self._ties(plan):
            for moved, taking in (ends, ends[::-1]):
                if island_of[moved] in blocked:
                    yield from self._transfers(plan, Move(closing=tie), moved, taking)
            if self.gear.wiring.rank[tie] == MAY_MESH and island_of[ends[0]] == island_of[ends[1]] in blocked:
                yield from self._feasible(plan, ends, [Move(closing=tie)])
            if self.grid.joining and len(sides := set(island_of[list(ends)].tolist())) == 2 and sides & blocked:
                yield from self._feasible(plan, ends, [Move(closing=tie)])
        could_start = (self.trials.source_ready <= plan.period) & (plan.source_start == NEVER)
        for node in np.flatnonzero(could_start).tolist():
            if island_of[node] in blocked:
                yield from self._transfers(plan, Move(source=node), node, node)
                yield from self._feasible(plan, (node,), [Move(source=node)] if self.grid.joining else [])
        for place in blocked:
            yield from self._loop_openings(plan, plan.islands[place])
            if not self.grid.keep_loads_on:
                yield from self._sheddings(plan, plan.islands[place])

    def other_open_points(self, plan: PartialPlan, link: int) -> Iterator[Outcome]:
        """Yield the feasible moves that close an open link between live nodes and open another on the same loop."""
        ends = int(self.grid.links.from_node[link]), int(self.grid.links.to_node[link])
        if not plan.closed[link] and (plan.island_of[list(ends)] >= 0).all():
            for moved, taking in (ends, ends[::-1]):
                yield from self._ever_larger_transfers(plan, link, moved, taking)

    def every_transfer(self, plan: PartialPlan, givers: set[int]) -> Iterator[Outcome]:
        """Yield all feasible transfers of load away from these islands."""
        for tie, ends in self._ties(plan):
            for moved, taking in (ends, ends[::-1]):
                if plan.island_of[moved] in givers:
                    yield from self._ever_larger_transfers(plan, tie, moved, taking)

    def _ties(self, plan: PartialPlan) -> list[tuple[int, tuple[int, int]]]:
        """List the open links between live nodes, with their ends."""
        is_live, tail, head = plan.island_of >= 0, self.grid.links.from_node, self.grid.links.to_node
        ties = np.flatnonzero(self.trials.can_close(plan) & is_live[tail] & is_live[head]).tolist()
        return [(tie, (int(tail[tie]), int(head[tie]))) for tie in ties]

    def _ever_larger_transfers(self, plan: PartialPlan, tie: int, moved: int, taking: int) -> Iterator[Outcome]:
        for opening in self._feeding_switches(plan, moved, taking):
            outcome = self.trials.outcome(plan, (moved, taking), Move(live_opening=opening, closing=tie))
            if outcome is None or not outcome.is_safe:
                return
            yield outcome

    def _feeding_switches(self, plan: PartialPlan, moved: int, taking: int) -> list[int]:
        """List the switches that would cut `moved` off from its feeder and leave `taking` fed, the nearest first."""
        giver = plan.islands[plan.island_of[moved]]
        shared = set(way_up(giver.island.tree, taking) if taking != moved else ())
        return self._distinct_openings(giver, [at for at in way_up(giver.island.tree, moved) if at not in shared])

    def _is_short(self, plan: PartialPlan, place: int) -> bool:
        loads, island = self.grid.loads, plan.islands[place]
        own_value = np.maximum(loads.value[plan.period], 0)[plan.island_of[loads.node] == place].sum()
        return not island.is_safe or island.value < (1 - 1e-9) * own_value

    def _transfers(self, plan: PartialPlan, move: Move, moved: int, taking: int) -> list[Outcome]:
        """Transfer load by opening before closing. The nearer the opening is to the old source, the more load moves."""
        giver, taker = (plan.islands[plan.island_of[node]] for node in (moved, taking))
        key = move, moved, giver, taker, plan.budget_left[-1], plan.operated[-1]
        if key not in self._known:
            moves = (move._replace(live_opening=link) for link in self._feeding_switches(plan, moved, taking))
            affordable = [one for one in moves if plan.can_pay_at_once(one, self.gear)]
            attempt = partial(self.trials.outcome, plan, (moved, taking))
            self._known[key] = self.trials.largest_feasible(affordable, attempt)
        return self._known[key]

    def _loop_openings(self, plan: PartialPlan, island: Assessment) -> Iterator[Outcome]:
        """Open a loop that runs meshed, beside its fullest branches. A current round it may be what fills them."""
        tree, loading = island.island.tree, np.nan_to_num(island.flow.loading)
        if not island.island.n_loops:
            return iter(())
        cut_ends = np.flatnonzero(tree.is_cut_end)
        near, far = paths_of_loops(np.stack([cut_ends, tree.twin[cut_ends]]), tree.parent)
        on_a_loop = np.flatnonzero((abs(near - far).sum(axis=0) > 0) & (tree.parent >= 0))
        beside = np.maximum(loading, loading[tree.parent] * (tree.parent >= 0))  # a switch has no loading of its own
        np.maximum.at(beside, tree.parent[on_a_loop], loading[on_a_loop])
        links = tree.edge[on_a_loop[np.argsort(-beside[on_a_loop], kind="stable")]]
        moves = [Move(live_opening=link) for link in links[self.trials.can_operate[links]].tolist()]
        return self._feasible(plan, (int(tree.vertex[0]),), moves[:_LOOP_OPENINGS])

    def _sheddings(self, plan: PartialPlan, island: Assessment) -> Iterator[Outcome]:
        tree = island.island.tree
        may_go = (sums_beyond(tree, 1.0 * self.trials.grid.must_stay_live) == 0) & (tree.parent >= 0)
        load, value = (sums_beyond(tree, size) for size in self.trials.sizes(plan.period))
        least_worth_first = np.flatnonzero(may_go)[np.argsort((value / (load + 1e-30))[may_go], kind="stable")]
        moves = [Move(live_opening=link) for link in self._distinct_openings(island, least_worth_first.tolist())]
        return self._feasible(plan, (int(tree.vertex[0]),), moves[: self.trials.tries + 1])

    def _distinct_openings(self, island: Assessment, positions: list[int]) -> list[int]:
        """Of switches with no load between them, keep the one of least effort. A normally open one wins a tie."""
        tree, gear = island.island.tree, self.gear
        beyond = sums_beyond(tree, self.trials.sizes(1)[1])
        by_load: dict[float, list[int]] = {}
        for link, share in zip(
            tree.edge[positions].tolist(), (beyond[positions] / beyond[0]).round(_SAME_LOAD).tolist(), strict=True
        ):
            if self.trials.can_operate[link]:
                by_load.setdefault(share, []).append(link)
        return [min(links, key=lambda link: (gear.effort[link], gear.saved[link])) for links in by_load.values()]

    def _feasible(self, plan: PartialPlan, live_nodes: Sequence[int], moves: list[Move]) -> Iterator[Outcome]:
        outcomes = (self.trials.outcome(plan, live_nodes, move) for move in moves)
        return (outcome for outcome in outcomes if outcome and outcome.is_safe)
