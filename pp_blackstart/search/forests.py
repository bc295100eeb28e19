"""The search for switching: a shortest-path forest, improved by simulated annealing on groups of adjacent islands."""

import heapq
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graphs import peel_leaves
from ..core.grid import NEVER, Grid
from ..runtime.threads import thread_count
from .annealing import BEST, CURRENT, Walk, anneal
from .arrays import STATE, PackedGrid, workspace
from .packing import pack
from .reduction import Proposal

# How long and how hot. These were tuned on the performance benchmark, for a search that takes a few power flows' time.
_ROUNDS = 16  # of falling temperature. Between them, groups are drawn anew and the clock is asked
_HOT, _COLD = 0.12, 0.001  # of an average loaded node's value, so that the same figures suit nets of any size
_MOVES_PER_ARC = 30  # in all rounds together, for each arc that can enter the forest
_MIN_MOVES = 5_000  # for nets with few such arcs, whose priorities still need working on
_MAX_WORK = 5_000_000  # moves times nodes, per group, since a move costs as much as its group has nodes
_GROUP_NODES = 650  # a larger net is worked on in groups of islands of about this size, to keep moves cheap
_WALKS = 2  # side by side on a net that is one group. Fixed, so that the plan does not depend on the number of cores
_RESTART_NODES, _MAX_RESTARTS = 150, 4  # small nets have the roughest landscape, so they get several hotter runs

_FIRST, _NEXT, _IN_TURN = range(3)  # in the first forest: sources that must run, tied arcs, and all others
_NO_ARCS = np.zeros(0, dtype=np.int64)


@dataclass
class _ScoredForest:
    state: Array  # [node], of STATE
    order: Array  # the nodes in the order in which they get budget
    value: float
    spent: Array  # [source, period], budget


@dataclass
class _GroupTask:
    """Some islands of a forest, to be worked on with a budget of their own."""

    state: Array
    roots: Array
    budget: Array


class _WalkResult(NamedTuple):
    members: Array  # the nodes of its islands
    latest: Array  # [member], of STATE: the forest at the end of the walk
    best: Array  # [member], of STATE: the best forest on the way


class _ThreadArrays(threading.local):
    """The arrays that a thread works in. Making them anew for each group would take longer than its moves."""

    def __init__(self, packed: PackedGrid, n_periods: int) -> None:
        self.work, shape = workspace(packed, n_periods), (3, len(packed.nodes))
        self.states, self.orders = np.empty(shape, STATE), np.zeros(shape, dtype=np.int64)
        self.state: Array | None = None  # what each row of `states` is a copy of


class ForestSearch:
    """The search on one grid. The same grid, seed and length give the same proposal."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.packed = grid, pack(grid)
        self.candidates = _candidates(grid, self.packed)
        self._candidate_ends = [self.packed.arcs[end][self.candidates] for end in ("tail", "head")]
        self._arrays = _ThreadArrays(self.packed, grid.n_periods)
        self.best = self._scored(_nearest_first(self.packed, grid.n_periods))

    @property
    def proposal(self) -> Proposal:
        state, order = self.best.state, self.best.order
        link = np.where(self.packed.arcs["tail"][state["arc"]] < 0, -1, state["arc"] // 2)
        return Proposal(order[state["start"][order] < NEVER], link, state["start"].copy())

    def run(self, seed: int, length: float, go_on: Callable[[float, float], bool]) -> None:
        """Anneal while `go_on`, given the share done and the best value, agrees. `length` scales the moves."""
        if (self.best.state["arc"] < 0).all():
            return
        random, first = np.random.default_rng(seed), self.best
        restarts = int(np.clip(_RESTART_NODES // len(first.state), 1, _MAX_RESTARTS))
        n_loaded = max(np.count_nonzero(self.packed.nodes["optional"] + self.packed.nodes["base_value"]), 1)
        with ThreadPoolExecutor(thread_count()) as threads:
            for done in range(restarts * _ROUNDS):
                if not go_on(done / (restarts * _ROUNDS), self.best.value):
                    return
                if done % _ROUNDS == 0:
                    current = [first] * _WALKS
                heat = restarts * _HOT * (_COLD / _HOT) ** (done % _ROUNDS / (_ROUNDS - 1))
                temperature = heat * abs(self.best.value) / n_loaded
                groups = self._groups(current[0].state, random)
                if len(groups) == 1:
                    tasks = [_GroupTask(forest.state, self.grid.sources, self.grid.budget) for forest in current]
                else:
                    tasks = self._split_budget(current[0], groups)
                seeds = random.integers(1, 2**63, (len(tasks), 1), dtype=np.uint64)
                work = partial(self._annealed, length=length, temperature=temperature)
                current = self._gather(list(threads.map(work, tasks, seeds)), len(groups) > 1, current[0].state)

    def _gather(self, walks: list[_WalkResult], in_groups: bool, before: Array) -> list[_ScoredForest]:
        """Take note of the best forest of a round, and return those that the next round goes on from."""
        current, found = [], []
        for together in [walks] if in_groups else [[walk] for walk in walks]:
            latest, best = before.copy(), before.copy()
            for walk in together:
                latest[walk.members], best[walk.members] = walk.latest, walk.best
            current.append(self._scored(latest))
            found.append(self._scored(best))
        self.best = max([self.best, *found, *current], key=lambda forest: forest.value)
        return current * _WALKS if in_groups else current

    def _annealed(self, task: _GroupTask, seed: Array, length: float, temperature: float) -> _WalkResult:
        is_root = np.zeros(len(task.state) + 1, dtype=bool)
        is_root[task.roots] = True
        inside = np.append(is_root[task.state["owner"]], True)  # an arc into a source comes from -1
        members, (tail, head) = np.flatnonzero(inside[:-1]), self._candidate_ends
        candidates = self.candidates[inside[head] & inside[tail]]
        wanted = max(_MOVES_PER_ARC * len(candidates), min(_MIN_MOVES, 8 * len(members) ** 2))
        moves = int(length * min(wanted, _MAX_WORK / len(members)) / _ROUNDS) + 1
        walk = self._empty_walk(task.state, members, task.budget)
        anneal(
            self.packed,
            self._arrays.work,
            walk._replace(candidates=candidates, moves=moves, temperature=temperature, seed=seed),
        )
        latest, best = walk.states[CURRENT, members], walk.states[BEST, members]
        walk.states[:, members] = task.state[members]
        return _WalkResult(members, latest, best)

    def _scored(self, state: Array) -> _ScoredForest:
        walk, arrays = self._empty_walk(state, np.flatnonzero(state["arc"] >= 0), self.grid.budget), self._arrays
        arrays.work.spent[:], arrays.state = 0, None
        value, n_nodes = anneal(self.packed, arrays.work, walk)
        order = walk.orders[BEST, :n_nodes].copy()
        return _ScoredForest(walk.states[BEST].copy(), order, value, arrays.work.spent.copy())

    def _empty_walk(self, state: Array, members: Array, budget: Array) -> Walk:
        """Return a walk with no moves, in this thread's arrays."""
        arrays, sources = self._arrays, self.packed.nodes["source"][members]
        if arrays.state is not state:
            arrays.states[:], arrays.state = state, state
        return Walk(
            arrays.states,
            arrays.orders,
            sources[sources >= 0],
            members,
            _NO_ARCS,
            budget,
            0,
            0.0,
            np.ones(1, np.uint64),
        )

    def _groups(self, state: Array, random: np.random.Generator) -> list[Array]:
        """Split the islands into random groups of neighbours, and return the source nodes of each group."""
        roots, sizes = np.unique(state["owner"][state["arc"] >= 0], return_counts=True)
        if sizes.sum() <= 1.5 * _GROUP_NODES or len(roots) < 4:  # too little for two groups of two islands
            return [roots]
        group, size = {root: [root] for root in roots.tolist()}, dict(zip(roots.tolist(), sizes.tolist(), strict=True))
        arcs = self.packed.arcs[self.candidates]
        borders = np.stack([state["owner"][arcs["tail"]], state["owner"][arcs["head"]]], axis=1)
        borders = borders[(arcs["tail"] >= 0) & (borders[:, 0] < borders[:, 1])]
        for a, b in random.permutation(borders).tolist():
            joint = group[a] + group[b]
            if group[a] is not group[b] and (len(joint) == 2 or sum(size[root] for root in joint) <= _GROUP_NODES):
                group.update(dict.fromkeys(joint, joint))
        return [np.array(members) for root, members in group.items() if members[0] == root]

    def _split_budget(self, forest: _ScoredForest, groups: list[Array]) -> list[_GroupTask]:
        """Give each group the budget that it spends now, and an equal part of what no group spends."""
        spare = self.grid.budget - forest.spent.sum(axis=0)
        source = self.packed.nodes["source"]
        return [
            _GroupTask(forest.state, roots, forest.spent[source[roots]].sum(axis=0) + (spare + number) // len(groups))
            for number, roots in enumerate(groups)
        ]


def _nearest_first(packed: PackedGrid, n_periods: int) -> Array:
    """Build the first forest by Dijkstra's algorithm: each node gets the source that is soonest, and then nearest."""
    arcs, nodes = packed.arcs, packed.nodes
    state = np.zeros(len(nodes), STATE)
    state["arc"], state["owner"], state["bias"], state["start"] = -1, -1, 1.0, NEVER
    head, ready, tied = (arcs[name].tolist() for name in ("head", "ready", "tied"))
    impedance = np.abs(arcs["z"])
    length = (1 + impedance / max(impedance.mean(), 1e-300)).tolist()
    queue = [
        (_FIRST if arcs["permanent"][arc] else _IN_TURN, ready[arc], 0.0, 0.0, arc, head[arc])
        for arc in packed.sources["arc"].tolist()
        if ready[arc] <= n_periods
    ]
    heapq.heapify(queue)
    feeding, owner, out_arcs = [-1] * len(nodes), [-1] * len(nodes), packed.out_arcs.tolist()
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


def _candidates(grid: Grid, packed: PackedGrid) -> Array:
    """Return the arcs that can replace another in a forest: on loops, between sources, or among parallel branches."""
    links, arcs = grid.links, packed.arcs
    protected = np.isfinite(grid.nodes.setpoint)
    corridors = np.flatnonzero(links.is_first)
    hanging = peel_leaves(len(protected), links.from_node, links.to_node, corridors, protected)
    open_links = ~np.isin(np.arange(len(links)), [link for _, link, _ in hanging])
    open_links = (open_links & ~(links.tied_from & links.tied_to)) | (links.corridor_size > 1)
    is_open = np.concatenate([np.repeat(open_links, 2), ~arcs["permanent"][2 * len(links) :]])
    return np.flatnonzero(is_open & (arcs["ready"] <= grid.n_periods))
