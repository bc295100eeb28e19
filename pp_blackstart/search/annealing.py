"""Simulated annealing over spanning forests, by branch exchanges and by changes to the priorities of the nodes."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..runtime.jit import inner, kernel
from .arrays import PackedGrid, Workspace
from .scoring import score

# The mix of moves. It was tuned on the performance benchmark.
_SHARE_OF_EXCHANGES = 0.6  # most of the value lies in which island gets which load
_SHARE_OF_DISCOUNTS = 0.08  # there is only one for each island, so few moves cover them
_SHARE_OF_EXCLUSIONS = 0.15  # of the moves that are no exchange, and only on a grid with unsheddable load
_FOLLOW_UP_CHANCE = 0.35  # of a further exchange in the same move: a full island must give in order to take
_MOST_EXCHANGES = 4  # in one move
_TRIES = 200  # draws for a move that can be made, before it is passed over

CURRENT, BEST, TRIAL = range(3)


class Walk(NamedTuple):
    """A Markov chain of random moves at one temperature, on a group of islands."""

    states: Array  # [3, node], of STATE: the current, the best and the trial forest
    orders: Array  # [3, position], for the same three: the nodes in the order in which they get budget
    group: Array  # the sources of the islands
    members: Array  # the nodes of the islands
    candidates: Array  # the arcs among those nodes that can enter the forest
    budget: Array  # [period], the group's part of the budget
    moves: int
    temperature: float  # in the unit of the objective
    seed: Array  # [1], the state of its random numbers


@inner
def _random(seed: Array) -> float:
    """Draw from [0, 1) by xorshift64*. Each walk has its own stream, so the result does not depend on the threads."""
    bits = seed[0]
    bits ^= bits >> np.uint64(12)
    bits ^= bits << np.uint64(25)
    bits ^= bits >> np.uint64(27)
    seed[0] = bits
    return float((bits * np.uint64(2685821657736338717)) >> np.uint64(11)) / 9007199254740992.0


@inner
def _copy(state: Array, to_state: Array, members: Array, order: Array, to_order: Array, length: int) -> None:
    for node in members:
        to_state[node] = state[node]
    for position in range(length):
        to_order[position] = order[position]


@inner
def _exchange(
    arcs: Array, nodes: Array, state: Array, candidates: Array, stale: Array, follow: bool, seed: Array
) -> None:
    """Make a branch exchange: add a random arc, and remove one on the path from its head up to the source.

    With `follow`, the new arc must touch an island that has just changed.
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
        # Climb to the node whose feeder is to go. Mostly it is near, so that few nodes change sides.
        top = arc.head
        if arc.tail < 0 or arcs[state[top].arc].corridor != arc.corridor:
            climb = 0.5 if _random(seed) < 0.7 else 0.9
            while arcs[state[top].arc].tail >= 0 and (arcs[state[top].arc].permanent or _random(seed) < climb):
                top = arcs[state[top].arc].tail
            if arcs[state[top].arc].permanent:
                continue
        # An arc from within the part that it would feed closes a loop.
        above = arc.tail
        while above >= 0 and above != top:
            above = arcs[state[above].arc].tail
        if above == top:
            continue
        # The arcs from its head up to that node turn round.
        node = arc.head
        while node != top:
            leaving, state[node].arc = state[node].arc, entering
            node, entering = arcs[leaving].tail, leaving ^ 1
        state[top].arc = entering
        stale[losing] = stale[gaining] = True
        return


@inner
def _reprioritise(
    nodes: Array, loads: Array, state: Array, members: Array, stale: Array, discount: bool, seed: Array
) -> None:
    """Change a random node's bias, or with `discount` the weight below which its island's loads count little."""
    node = members[0]
    for _ in range(_TRIES):
        node = members[int(_random(seed) * len(members))]
        if nodes[node].end_load > nodes[node].first_load or nodes[node].base_value > 0 or nodes[node].generation > 0:
            break
    stale[nodes[state[node].owner].source] = True
    draw = _random(seed)
    if not discount:  # sometimes reset the bias, and else draw it from 1/20 to 20, mostly near 1
        state[node].bias = 1.0 if draw < 0.15 else np.exp(3 * (2 * _random(seed) - 1) * _random(seed))
    elif nodes[node].end_load > nodes[node].first_load:  # draw it up to this load's weight, and sometimes 0
        state[state[node].owner].discount = loads[nodes[node].first_load].weight * max(1.2 * draw - 0.2, 0.0)


@inner
def _toggle_exclusion(nodes: Array, state: Array, members: Array, stale: Array, seed: Array) -> None:
    """Leave a node out with all that it feeds, or take one back that was left out."""
    node = members[int(_random(seed) * len(members))]
    for _ in range(_TRIES if _random(seed) < 0.5 else 0):
        if state[node].bias == 0:
            break
        node = members[int(_random(seed) * len(members))]
    state[node].bias = 1.0 if state[node].bias == 0 else 0.0
    stale[nodes[state[node].owner].source] = True


@inner
def _move(grid: PackedGrid, state: Array, members: Array, candidates: Array, stale: Array, seed: Array) -> None:
    draw = _random(seed)
    if draw < _SHARE_OF_EXCHANGES and len(candidates):
        for earlier in range(_MOST_EXCHANGES):
            _exchange(grid.arcs, grid.nodes, state, candidates, stale, earlier > 0, seed)
            if _random(seed) > _FOLLOW_UP_CHANCE:
                break
    elif grid.has_unsheddable_load and _random(seed) < _SHARE_OF_EXCLUSIONS:
        _toggle_exclusion(grid.nodes, state, members, stale, seed)
    else:
        _reprioritise(grid.nodes, grid.loads, state, members, stale, draw > 1 - _SHARE_OF_DISCOUNTS, seed)


@kernel
def anneal(grid: PackedGrid, work: Workspace, walk: Walk) -> tuple[float, int]:
    """Return the best forest's value and the length of its order. With no moves, it only scores the current forest."""
    states, orders, group, members, candidates, budget, moves, temperature, seed = walk
    for island in group:
        work.stale[island] = True
    value, length, best_value, best_length = -np.inf, 0, -np.inf, 0
    for move in range(moves + 1):
        _copy(states[CURRENT], states[TRIAL], members, orders[CURRENT], orders[TRIAL], length)
        if move:
            _move(grid, states[TRIAL], members, candidates, work.stale, seed)
        new_value, new_length = score(grid, work, states[TRIAL], orders[TRIAL], length, group, budget)
        # Metropolis: a loss of one temperature is accepted with a chance of 1 / e.
        if not move or new_value >= value + temperature * np.log(_random(seed) + 1e-300):
            value, length = new_value, new_length
            _copy(states[TRIAL], states[CURRENT], members, orders[TRIAL], orders[CURRENT], length)
        if value > best_value:
            best_value, best_length = value, length
            _copy(states[CURRENT], states[BEST], members, orders[CURRENT], orders[BEST], length)
    return best_value, best_length
