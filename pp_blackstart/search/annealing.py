"""Simulated annealing over spanning forests, and over the priorities that order them."""

import numpy as np

from ..grid import Array
from ..jit import kernel
from .problem import Problem
from .scoring import Workspace, score

_TRIES = 200
_SHARE_OF_EXCHANGES = 0.6
_SHARE_OF_DISCOUNTS = 0.08
_SHARE_OF_BARS = 0.15  # of the other moves
_FOLLOW_UP_CHANCE = 0.35
_MOST_EXCHANGES = 4


@kernel
def _random(seed: Array) -> float:
    """xorshift64*: each chain has its own stream, so the result does not depend on the threads."""
    bits = seed[0]
    bits ^= bits >> np.uint64(12)
    bits ^= bits << np.uint64(25)
    bits ^= bits >> np.uint64(27)
    seed[0] = bits
    return float((bits * np.uint64(2685821657736338717)) >> np.uint64(11)) / 9007199254740992.0


@kernel
def _copy(source: Array, target: Array, members: Array) -> None:
    for node in members:
        target[node] = source[node]


@kernel
def _exchange(
    arcs: Array, nodes: Array, state: Array, candidates: Array, stale: Array, follow: bool, seed: Array
) -> None:
    """Bring an arc into the forest, and take out one on the way from its head up to the source.

    With `follow`, the arc touches an island that has just changed.
    """
    for _ in range(_TRIES):
        entering = candidates[int(_random(seed) * len(candidates))]
        arc = arcs[entering]
        losing = nodes[state[arc.head].owner].source
        gaining = nodes[arc.head if arc.tail < 0 else state[arc.tail].owner].source
        if state[arc.head].arc == entering or (follow and not (stale[losing] or stale[gaining])):
            continue
        if arc.tail >= 0 and arcs[state[arc.tail].arc].corridor == arc.corridor:
            continue
        top = arc.head
        if arc.tail < 0 or arcs[state[top].arc].corridor != arc.corridor:
            climb = 0.5 if _random(seed) < 0.7 else 0.9
            while arcs[state[top].arc].tail >= 0 and (arcs[state[top].arc].permanent or _random(seed) < climb):
                top = arcs[state[top].arc].tail
            if arcs[state[top].arc].permanent:
                continue
        above = arc.tail
        while above >= 0 and above != top:
            above = arcs[state[above].arc].tail
        if above == top:
            continue
        node = arc.head
        while node != top:
            leaving, state[node].arc = state[node].arc, entering
            node, entering = arcs[leaving].tail, leaving ^ 1
        state[top].arc = entering
        stale[losing] = stale[gaining] = True
        return


@kernel
def _reprioritise(
    nodes: Array, loads: Array, state: Array, members: Array, stale: Array, discount: bool, seed: Array
) -> None:
    """Change what one node counts for in the ordering, or the weight below which its island's loads count little."""
    node = members[0]
    for _ in range(_TRIES):
        node = members[int(_random(seed) * len(members))]
        if nodes[node].end_load > nodes[node].first_load or nodes[node].base_value > 0 or nodes[node].generation > 0:
            break
    stale[nodes[state[node].owner].source] = True
    draw = _random(seed)
    if not discount:
        state[node].bias = 1.0 if draw < 0.15 else np.exp(3 * (2 * _random(seed) - 1) * _random(seed))
    elif nodes[node].end_load > nodes[node].first_load:
        state[state[node].owner].discount = loads[nodes[node].first_load].weight * max(1.2 * draw - 0.2, 0.0)


@kernel
def _bar(nodes: Array, state: Array, members: Array, stale: Array, seed: Array) -> None:
    """Leave a node out with all that it feeds, or take one back that was left out."""
    node = members[int(_random(seed) * len(members))]
    for _ in range(_TRIES if _random(seed) < 0.5 else 0):
        if state[node].bias == 0:
            break
        node = members[int(_random(seed) * len(members))]
    state[node].bias = 1.0 if state[node].bias == 0 else 0.0
    stale[nodes[state[node].owner].source] = True


@kernel
def anneal(
    problem: Problem, work: Workspace, states: Array, orders: Array, group: Array, members: Array, candidates: Array,
    budget: Array, moves: int, temperature: float, seed: Array,
) -> tuple[float, int]:  # fmt: skip
    """Work on the islands of `group`, whose nodes are `members`.

    The rows of `states` and `orders` hold the current, the best and the trial forest. Returns the best value and the
    length of its order.
    """
    current, best, trial = states[0], states[1], states[2]
    stale = work.stale
    for island in group:
        stale[island] = True
    # A literal 0 for the length would make numba compile `score` twice.
    value, length = score(problem, work, current, orders[0], 0 * moves, group, budget)
    best_value, best_length = -np.inf, 0
    for move in range(moves + 1):
        if value > best_value:
            best_value, best_length = value, length
            _copy(current, best, members)
            for position in range(length):
                orders[1, position] = orders[0, position]
        if move == moves:
            break
        _copy(current, trial, members)
        for position in range(length):
            orders[2, position] = orders[0, position]
        draw = _random(seed)
        if draw < _SHARE_OF_EXCHANGES and len(candidates):
            for earlier in range(_MOST_EXCHANGES):
                _exchange(problem.arcs, problem.nodes, trial, candidates, stale, earlier > 0, seed)
                if _random(seed) > _FOLLOW_UP_CHANCE:
                    break
        elif problem.has_burdens and _random(seed) < _SHARE_OF_BARS:
            _bar(problem.nodes, trial, members, stale, seed)
        else:
            _reprioritise(problem.nodes, problem.loads, trial, members, stale, draw > 1 - _SHARE_OF_DISCOUNTS, seed)
        new_value, new_length = score(problem, work, trial, orders[2], length, group, budget)
        if new_value >= value + temperature * np.log(_random(seed) + 1e-300):
            value, length = new_value, new_length
            _copy(trial, current, members)
            for position in range(length):
                orders[0, position] = orders[2, position]
    return best_value, best_length
