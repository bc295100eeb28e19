"""Where to cut a dark part before it is energised: the best choices for each number of operations and each load."""

from typing import NamedTuple

import numpy as np

from ...core.grid import Array
from ...runtime.jit import compiled

_LOAD_BINS = 64  # choices whose loads differ by less than this part of the most that fits count as alike


class DarkTree(NamedTuple):
    """Per position."""

    parent: Array
    load: Array
    value: Array
    rating: Array  # of the edge into it
    cut_cost: Array  # of opening that edge, in whole steps. -1 if it cannot be opened
    must_be_cut: Array


class Choices(NamedTuple):
    """By rising load."""

    cost: Array
    load: Array
    value: Array
    first_half: Array
    halves: Array  # rows of a position and -1, or of two other rows

    def cuts(self, choice: int) -> list[int]:
        found, waiting = [], [self.first_half[choice]] if self.first_half[choice] >= 0 else []
        while waiting:
            one, other = self.halves[waiting.pop()].tolist()
            if other < 0:
                found.append(one)
            else:
                waiting += (one, other)
        return found


def ways_to_cut(tree: DarkTree, most_load: float, most_cost: int, extra_cost: int, keep_up_to: int) -> Choices:
    """A choice is dropped if another has no more cost and load and no less value, unless there are few anyway.

    `extra_cost` limits the cuts on top of those that must be made.
    """
    return Choices(*_fronts(tree, most_load, most_cost, extra_cost, keep_up_to))


@compiled
def _fronts(tree: DarkTree, most_load: float, most_cost: int, extra_cost: int, keep_up_to: int) -> tuple[Array, ...]:
    """From the leaves in, each position's choices are combined with those of the one above it.

    A choice is (cost, load, value, cuts). Its cuts are a row of `halves`.
    """
    size = len(tree.parent)
    fronts = [[(0, tree.load[at], tree.value[at], -1)] for at in range(size)]
    forced, halves = np.zeros(size, np.int64), [(0, -1)]
    bin_width = max(min(most_load, tree.load.sum()), 1e-30) / _LOAD_BINS
    holder = np.full((most_cost + 1, _LOAD_BINS + 2), -1)
    for at in range(size - 1, 0, -1):
        above = tree.parent[at]
        options = [one for one in fronts[at] if not tree.must_be_cut[at] and one[1] <= tree.rating[at]]
        if tree.cut_cost[at] >= 0:
            halves.append((at, -1))
            options.append((tree.cut_cost[at], 0.0, 0.0, len(halves) - 1))
        forced[above] += tree.cut_cost[at] if tree.must_be_cut[at] else forced[at]
        limit, thins = min(most_cost, forced[above] + extra_cost), len(options) * len(fronts[above]) > keep_up_to
        joined = [(0, 0.0, 0.0, 0, 0) for _ in range(0)]
        for one in fronts[above]:
            for other in options:
                new = (one[0] + other[0], one[1] + other[1], one[2] + other[2], one[3], other[3])
                if new[0] <= limit and new[1] <= most_load:
                    cell = new[0], int(new[1] / bin_width)
                    if not thins or holder[cell] < 0:
                        holder[cell] = len(joined)
                        joined.append(new)
                    elif new[2] > joined[holder[cell]][2]:
                        joined[holder[cell]] = new
        by_load = np.argsort(np.array([new[1] for new in joined]), kind="mergesort")
        best_by_cost, fronts[above] = np.full(limit + 1, -np.inf), fronts[above][:0]
        for place in by_load:
            cost, load, value, one_cut, other_cut = joined[place]
            holder[cost, int(load / bin_width)] = -1
            if not thins or value > best_by_cost[cost]:
                best_by_cost[cost:] = np.maximum(best_by_cost[cost:], value)
                if min(one_cut, other_cut) >= 0:
                    halves.append((one_cut, other_cut))
                cuts = len(halves) - 1 if min(one_cut, other_cut) >= 0 else max(one_cut, other_cut)
                fronts[above].append((cost, load, value, cuts))
    front = fronts[0]
    return (
        np.array([one[0] for one in front]),
        np.array([one[1] for one in front]),
        np.array([one[2] for one in front]),
        np.array([one[3] for one in front]),
        np.array(halves),
    )
