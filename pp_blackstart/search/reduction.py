"""Network reduction: drop the empty leaves, and merge each *chain* of links through empty nodes into one link."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, take
from ..core.graphs import neighbours, peel_leaves
from ..core.grid import NEVER, Grid
from ..core.schedule import Switching
from ..forests.forest import Forest


@dataclass(frozen=True)
class Proposal:
    """A forest on a reduced grid, as the search proposes it."""

    order: Array  # the nodes to energise, each after the one that feeds it
    link: Array  # [node], the link that feeds it, or -1 at a source
    start: Array  # [node], the period in which it is energised


@dataclass(frozen=True)
class Reduction:
    """A grid and its reduced form. That lacks the voltage limits inside chains, so its bounds hold for `full`."""

    full: Grid
    grid: Grid
    nodes: Array  # [node of `grid`], the same node in `full`
    chains: list[list[int]]  # [link of `grid`], its links in `full`, in order from its from node

    @property
    def has_chains(self) -> bool:
        return self.grid.budget_carries_over

    def contract(self, switching: Switching) -> Switching:
        link_start = np.array([switching.link_start[chain].max() for chain in self.chains], dtype=np.int64)
        return Switching(switching.source_start[self.nodes], link_start)

    def expand(self, switching: Switching) -> Switching:
        """Convert a switching of the reduced grid to the full one. A chain may be built over several periods."""
        if self.has_chains:
            forest = Forest.of(self.grid, switching)
            link, start = np.full(len(self.nodes), -1), np.full(len(self.nodes), NEVER)
            link[forest.nodes], start[forest.nodes] = forest.link[-1], forest.start
            return self.realise(Proposal(forest.nodes, link, start))
        source_start, link_start = np.full(len(self.full.nodes), NEVER), np.full(len(self.full.links), NEVER)
        source_start[self.nodes] = switching.source_start
        link_start[[chain[0] for chain in self.chains]] = switching.link_start
        return Switching(source_start, link_start)

    def realise(self, proposal: Proposal) -> Switching:
        """Give each link of the full grid a period within the budget, by list scheduling, earliest deadline first."""
        full, reduced = self.full.links, self.grid.links
        left = self.full.budget.tolist()
        source_start, link_start = np.full(len(self.full.nodes), NEVER), np.full(len(full), NEVER)
        started = np.full(len(self.nodes), NEVER)

        def place(cost: int, earliest: int) -> int:
            for period in range(earliest, len(left)):
                if left[period] >= cost:
                    left[period] -= cost
                    return period
            return NEVER

        for node in proposal.order[np.argsort(proposal.start[proposal.order], kind="stable")].tolist():
            link, wanted = int(proposal.link[node]), int(proposal.start[node])
            if link < 0:
                started[node] = source_start[self.nodes[node]] = wanted
                continue
            forward = reduced.to_node[link] == node
            period = int(started[reduced.from_node[link] if forward else reduced.to_node[link]])
            *before, last = self.chains[link] if forward else self.chains[link][::-1]
            for step in before:
                period = link_start[step] = place(full.cost[step], period)
            paid = -int(self.grid.nodes.cost[node])
            for parallel in range(full.corridor[last], last + 1):
                earliest = max(period, full.available_from[parallel], wanted if parallel == last else 0)
                period = link_start[parallel] = place(full.cost[parallel] - paid, earliest)
                paid = full.cost[parallel]
            started[node] = link_start[full.corridor[last]]
        return Switching(source_start, link_start)


def unreduced(grid: Grid) -> Reduction:
    return Reduction(grid, grid, np.arange(len(grid.nodes)), [[link] for link in range(len(grid.links))])


def reduce(grid: Grid, merge_chains: bool = True) -> Reduction:
    nodes, links = grid.nodes, grid.links
    tail, head = links.from_node, links.to_node
    usable = links.available_from <= grid.n_periods
    plain = (
        (links.shunt_from == 0) & (links.shunt_to == 0) & ~links.tied_from & ~links.tied_to & (links.corridor_size == 1)
    )
    if grid.phases:
        plain &= grid.phases.feeds.all(axis=1)
    needed = (nodes.fixed != 0) | (nodes.shunt != 0) | (nodes.cost != 0)
    needed[np.concatenate([grid.loads.node, grid.units.node, tail[usable & ~plain], head[usable & ~plain]])] = True
    for _, link, _ in peel_leaves(len(nodes), tail, head, np.flatnonzero(usable), needed):
        usable[link] = False

    degree = np.bincount(np.concatenate([tail[usable], head[usable]]), minlength=len(nodes))
    inner = ~needed & (degree == 2) & merge_chains
    for near, far in ((tail, head), (head, tail)):
        tighter = (nodes.v_min[near] > nodes.v_min[far]) | (nodes.v_max[near] < nodes.v_max[far])
        inner[near[usable & (tighter | (links.ratio != 1) | (links.available_from > 1))]] = False
    kept = np.flatnonzero(needed | ((degree > 0) & ~inner))
    chains, ends = _chains(grid, usable, inner)

    position = np.full(len(nodes), -1)
    position[kept] = np.arange(len(kept))
    first = np.array([chain[0] for chain in chains], dtype=np.int64)
    merged = take(links, first)
    for link, chain in enumerate(chains):
        if len(chain) > 1:
            merged.z[link], merged.cost[link] = links.z[chain].sum(), links.cost[chain].sum()
            merged.rating_from[link] = merged.rating_to[link] = links.rating[chain].min()
    corridor = np.arange(len(first)) - (first - links.corridor[first])
    merged = replace(merged, from_node=position[ends[:, 0]], to_node=position[ends[:, 1]], corridor=corridor)
    small = replace(
        grid,
        nodes=replace(take(nodes, kept), twin=np.append(position, -1)[nodes.twin[kept]]),
        links=merged,
        budget_carries_over=any(len(chain) > 1 for chain in chains),
        loads=replace(grid.loads, node=position[grid.loads.node]),
        units=replace(grid.units, node=position[grid.units.node]),
        phases=grid.phases
        and replace(grid.phases, spread=grid.phases.spread[first], feeds=grid.phases.feeds[first], detail=None),
    )
    return Reduction(grid, small, kept, chains)


def _chains(grid: Grid, usable: Array, inner: Array) -> tuple[list[list[int]], Array]:
    """Return the chains of usable links through `inner` nodes, and their ends. One that closes on itself is dropped."""
    tail, head = grid.links.from_node, grid.links.to_node
    around = neighbours(len(inner), tail, head, np.flatnonzero(usable))
    seen = np.zeros(len(tail), dtype=bool)
    chains, ends = [], []
    for link in np.flatnonzero(usable & ~(inner[tail] & inner[head])).tolist():
        if seen[link]:
            continue
        begin, end = (head[link], tail[link]) if inner[tail[link]] else (tail[link], head[link])
        chain = [link]
        while inner[end]:
            step, end = next(pair for pair in around[end] if pair[0] != chain[-1])
            chain.append(step)
        seen[chain] = True
        if begin != end:
            chains.append(chain)
            ends.append((begin, end))
    return chains, np.array(ends, dtype=np.int64).reshape(-1, 2)
