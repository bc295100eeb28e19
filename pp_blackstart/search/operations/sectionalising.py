"""Dynamic programming on a tree, to choose the switches to open (the cuts) before a dark part is energised.

It is a tree knapsack. For each cost of cuts and each load, it keeps the choice that energises the most value.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...runtime.jit import compiled

_LOAD_BINS = 64  # choices whose loads differ by less than this part of the most that fits count as alike


class DarkTree(NamedTuple):
    """A dark part, traced from the node at which it is to be energised."""

    parent: Array  # [position]: the position that feeds it, or -1
    load: Array  # [position], pu: the active power that comes on with it
    value: Array  # [position]: what it earns in one period
    rating: Array  # [position], pu: of the edge into it
    cut_cost: Array  # [position]: of opening that edge, in whole steps of effort. -1 if it cannot be opened
    must_be_cut: Array  # [position], bool


class Choices(NamedTuple):
    """The Pareto front of the sets of cuts, by rising load."""

    cost: Array  # [choice], in whole steps of effort
    load: Array  # [choice], pu
    value: Array  # [choice]
    cut_set: Array  # [choice]: the row of `cut_sets` that holds its cuts, or -1 for no cuts
    cut_sets: Array  # [row, 2]: either one cut, as its position and -1, or the union of two other rows

    def cuts(self, choice: int) -> list[int]:
        found, waiting = [], [self.cut_set[choice]] if self.cut_set[choice] >= 0 else []
        while waiting:
            one, other = self.cut_sets[waiting.pop()].tolist()
            if other < 0:
                found.append(one)
            else:
                waiting += (one, other)
        return found


def ways_to_cut(tree: DarkTree, most_load: float, most_cost: int, extra_cost: int, keep_up_to: int) -> Choices:
    """Return the choices of cuts that stay within `most_load` and `most_cost`.

    A choice is dropped if another has no more cost and load and no less value, unless there are at most `keep_up_to`.
    `extra_cost` limits the cuts on top of those that must be made.
    """
    return Choices(*_fronts(tree, most_load, most_cost, extra_cost, keep_up_to))


@compiled
def _fronts(tree: DarkTree, most_load: float, most_cost: int, extra_cost: int, keep_up_to: int) -> tuple[Array, ...]:
    """Work from the leaves to the root, and merge the front of each position into that of its parent.

    A choice is a tuple (cost, load, value, row of `cut_sets`). During a merge it has a row for each of its two parts.
    """
    size = len(tree.parent)
    fronts = [[(0, tree.load[at], tree.value[at], -1)] for at in range(size)]
    forced, cut_sets = np.zeros(size, np.int64), [(0, -1)]
    bin_width = max(min(most_load, tree.load.sum()), 1e-30) / _LOAD_BINS
    best_in_cell = np.full((most_cost + 1, _LOAD_BINS + 2), -1)
    for at in range(size - 1, 0, -1):
        above = tree.parent[at]
        options = [one for one in fronts[at] if not tree.must_be_cut[at] and one[1] <= tree.rating[at]]
        if tree.cut_cost[at] >= 0:
            cut_sets.append((at, -1))
            options.append((tree.cut_cost[at], 0.0, 0.0, len(cut_sets) - 1))
        forced[above] += tree.cut_cost[at] if tree.must_be_cut[at] else forced[at]
        limit, thins = min(most_cost, forced[above] + extra_cost), len(options) * len(fronts[above]) > keep_up_to
        joined = [(0, 0.0, 0.0, 0, 0) for _ in range(0)]
        for one in fronts[above]:
            for other in options:
                new = (one[0] + other[0], one[1] + other[1], one[2] + other[2], one[3], other[3])
                if new[0] <= limit and new[1] <= most_load:
                    cell = new[0], int(new[1] / bin_width)
                    if not thins or best_in_cell[cell] < 0:
                        best_in_cell[cell] = len(joined)
                        joined.append(new)
                    elif new[2] > joined[best_in_cell[cell]][2]:
                        joined[best_in_cell[cell]] = new
        by_load = np.argsort(np.array([new[1] for new in joined]), kind="mergesort")
        best_by_cost, fronts[above] = np.full(limit + 1, -np.inf), fronts[above][:0]
        for place in by_load:
            cost, load, value, one_cut, other_cut = joined[place]
            best_in_cell[cost, int(load / bin_width)] = -1
            if not thins or value > best_by_cost[cost]:
                best_by_cost[cost:] = np.maximum(best_by_cost[cost:], value)
                if min(one_cut, other_cut) >= 0:
                    cut_sets.append((one_cut, other_cut))
                cuts = len(cut_sets) - 1 if min(one_cut, other_cut) >= 0 else max(one_cut, other_cut)
                fronts[above].append((cost, load, value, cuts))
    front = fronts[0]
    return (
        np.array([one[0] for one in front]),
        np.array([one[1] for one in front]),
        np.array([one[2] for one in front]),
        np.array([one[3] for one in front]),
        np.array(cut_sets),
    )
