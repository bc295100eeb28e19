"""The search over forests: a first forest, then rounds of annealing on groups of neighbouring islands."""

import heapq
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..graphs import peel_leaves
from ..grid import NEVER, Array, Grid
from ..threads import thread_count
from .annealing import anneal
from .problem import STATE, Problem, pack
from .reduction import Proposal
from .scoring import Workspace, workspace

_ROUNDS = 16
_CHAINS = 2  # fixed, so that the plan does not depend on the number of cores
_GROUP_NODES = 650
_MOVES_PER_ARC = 30
_MIN_MOVES = 5_000
_MAX_WORK = 5_000_000  # moves times nodes, per group
_FIRST, _NEXT, _IN_TURN = range(3)
_HOT, _COLD = 0.12, 0.001  # as shares of an average loaded node's value
_RESTART_NODES, _MAX_RESTARTS = 150, 4  # small nets have the roughest landscape, so they get several hotter runs


@dataclass
class _Forest:
    state: Array
    order: Array
    value: float
    spent: Array

    def proposal(self, problem: Problem) -> Proposal:
        arcs = self.state["arc"]
        link = np.where(problem.arcs["tail"][arcs] < 0, -1, arcs // 2)
        return Proposal(self.order[self.state["start"][self.order] < NEVER], link, self.state["start"].copy())


class ForestSearch:
    """The same grid, seed and effort give the same proposal."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.problem = grid, pack(grid)
        self.candidates = _candidates(grid, self.problem)
        self.best = self._scored(_nearest_first(self.problem, grid.n_periods))

    @property
    def proposal(self) -> Proposal:
        return self.best.proposal(self.problem)

    def run(self, seed: int, effort: float, go_on: Callable[[float, float], bool]) -> None:
        """`go_on` is told the share of the work that is done and the best value, and says whether to continue."""
        if (self.best.state["arc"] < 0).all():
            return
        random, first = np.random.default_rng(seed), self.best
        restarts = int(np.clip(_RESTART_NODES // len(first.state), 1, _MAX_RESTARTS))
        n_loaded = max(np.count_nonzero(self.problem.nodes["optional"] + self.problem.nodes["base_value"]), 1)
        with ThreadPoolExecutor(thread_count()) as pool:
            for done in range(restarts * _ROUNDS):
                if not go_on(done / (restarts * _ROUNDS), self.best.value):
                    return
                if done % _ROUNDS == 0:
                    chains = [first] * _CHAINS
                heat = restarts * _HOT * (_COLD / _HOT) ** (done % _ROUNDS / (_ROUNDS - 1))
                temperature = heat * abs(self.best.value) / n_loaded
                groups = self._groups(chains[0].state, random)
                if len(groups) == 1:
                    jobs = [(chain.state, self.grid.sources, self.grid.budget) for chain in chains]
                else:
                    jobs = self._shared_out(chains[0], groups)
                seeds = random.integers(1, 2**63, len(jobs), dtype=np.uint64)
                futures = [
                    pool.submit(self._anneal, *job, effort, temperature, seeds[[number]])
                    for number, job in enumerate(jobs)
                ]
                chains = self._gather([future.result() for future in futures], len(groups) > 1, chains[0].state)

    def _gather(self, results: list[tuple[Array, Array]], in_groups: bool, before: Array) -> list[_Forest]:
        if in_groups:
            current, best = before.copy(), before.copy()
            for states, members in results:
                current[members], best[members] = states[0, members], states[1, members]
            chains, found = [self._scored(current)] * _CHAINS, [best]
        else:
            chains, found = [self._scored(states[0]) for states, _ in results], [states[1] for states, _ in results]
        self.best = max([self.best, *map(self._scored, found), *chains], key=lambda forest: forest.value)
        return chains

    def _anneal(
        self, state: Array, roots: Array, budget: Array, effort: float, temperature: float, seed: Array
    ) -> tuple[Array, Array]:
        inside = np.isin(state["owner"], roots)
        members, arcs = np.flatnonzero(inside), self.problem.arcs[self.candidates]
        candidates = self.candidates[inside[arcs["head"]] & ((arcs["tail"] < 0) | inside[arcs["tail"]])]
        wanted = max(_MOVES_PER_ARC * len(candidates), min(_MIN_MOVES, 8 * len(members) ** 2))
        moves = int(effort * min(wanted, _MAX_WORK / len(members)) / _ROUNDS) + 1
        states, *_ = self._call(state, members, candidates, budget, moves, temperature, seed)
        return states, members

    def _scored(self, state: Array) -> _Forest:
        members, nothing = np.flatnonzero(state["arc"] >= 0), np.zeros(0, dtype=np.int64)
        states, order, value, work = self._call(
            state, members, nothing, self.grid.budget, 0, 0.0, np.ones(1, np.uint64)
        )
        return _Forest(states[1], order, value, work.spent)

    def _call(
        self, state: Array, members: Array, candidates: Array, budget: Array, moves: int, heat: float, seed: Array
    ) -> tuple[Array, Array, float, Workspace]:
        work = workspace(self.problem, self.grid.n_periods)
        states, orders = np.empty((3, len(state)), STATE), np.zeros((3, len(state)), dtype=np.int64)
        states[:] = state
        group = self.problem.nodes["source"][members]
        value, length = anneal(
            self.problem, work, states, orders, group[group >= 0], members, candidates, budget, moves, heat, seed
        )
        return states, orders[1, :length], value, work

    def _groups(self, state: Array, random: np.random.Generator) -> list[Array]:
        """The roots of the islands, in random groups of neighbours. A move costs as much as its group has nodes."""
        roots, sizes = np.unique(state["owner"][state["arc"] >= 0], return_counts=True)
        if sizes.sum() <= 1.5 * _GROUP_NODES or len(roots) < 4:
            return [roots]
        group, size = {root: [root] for root in roots.tolist()}, dict(zip(roots.tolist(), sizes.tolist(), strict=True))
        arcs = self.problem.arcs[self.candidates]
        pairs = np.stack([state["owner"][arcs["tail"]], state["owner"][arcs["head"]]], axis=1)
        pairs = pairs[(arcs["tail"] >= 0) & (pairs[:, 0] < pairs[:, 1])]
        for a, b in random.permutation(pairs).tolist():
            joint = group[a] + group[b]
            if group[a] is not group[b] and (len(joint) == 2 or sum(size[root] for root in joint) <= _GROUP_NODES):
                group.update(dict.fromkeys(joint, joint))
        return [np.array(members) for root, members in group.items() if members[0] == root]

    def _shared_out(self, forest: _Forest, groups: list[Array]) -> list[tuple[Array, Array, Array]]:
        """Each group keeps the budget that it spends now, and gets a part of what nobody spends."""
        spare = self.grid.budget - forest.spent.sum(axis=0)
        source = self.problem.nodes["source"]
        return [
            (forest.state, roots, forest.spent[source[roots]].sum(axis=0) + (spare + number) // len(groups))
            for number, roots in enumerate(groups)
        ]


def _nearest_first(problem: Problem, n_periods: int) -> Array:
    """Each node goes to the source that reaches it soonest, and then at least cost."""
    arcs, nodes = problem.arcs, problem.nodes
    state = np.zeros(len(nodes), STATE)
    state["arc"], state["owner"], state["bias"], state["start"] = -1, -1, 1.0, NEVER
    head, ready, tied = (arcs[name].tolist() for name in ("head", "ready", "tied"))
    impedance = np.abs(arcs["z"])
    length = (1 + impedance / max(impedance.mean(), 1e-300)).tolist()
    queue = [
        (_FIRST if arcs["permanent"][arc] else _IN_TURN, ready[arc], 0.0, 0.0, arc, head[arc])
        for arc in problem.sources["arc"].tolist()
        if ready[arc] <= n_periods
    ]
    heapq.heapify(queue)
    feeding, owner, out_arcs = [-1] * len(nodes), [-1] * len(nodes), problem.out_arcs.tolist()
    first_arc, end_arc = nodes["first_arc"].tolist(), nodes["end_arc"].tolist()
    while queue:
        _, period, distance, _, arc, root = heapq.heappop(queue)
        node = head[arc]
        if feeding[node] < 0:
            feeding[node], owner[node] = arc, root
            for onward in out_arcs[first_arc[node] : end_arc[node]]:
                if feeding[head[onward]] < 0:
                    entry = (max(period, ready[onward]), distance + length[onward], length[onward], onward, root)
                    heapq.heappush(queue, (_NEXT if tied[onward] else _IN_TURN, *entry))
    state["arc"], state["owner"] = feeding, owner
    return state


def _candidates(grid: Grid, problem: Problem) -> Array:
    """The arcs that can enter a forest in place of another: those on loops, between sources, or in a corridor."""
    links, arcs = grid.links, problem.arcs
    protected = np.isfinite(grid.nodes.setpoint)
    leads = np.flatnonzero(links.lead == np.arange(len(links)))
    open_links = np.ones(len(links), dtype=bool)
    open_links[
        [link for _, link, _ in peel_leaves(len(protected), links.from_node, links.to_node, leads, protected)]
    ] = False
    open_links = (open_links & ~(links.tied_from & links.tied_to)) | (links.levels > 1)
    is_open = np.concatenate([np.repeat(open_links, 2), ~arcs["permanent"][2 * len(links) :]])
    return np.flatnonzero(is_open & (arcs["ready"] <= grid.n_periods))
