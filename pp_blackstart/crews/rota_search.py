"""Find the best rota by the estimate of `zones.py`: by enumeration, or by simulated annealing if there are many."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..runtime.jit import inner, kernel
from .rota import ANY_CREW, Rota, Work, every_rota, has_few_rotas, lay_out, rota_of
from .zones import Zones, value_with

_MOVES_PER_JOB, _MOST_WORK = 2_000, 30_000_000  # the second is in moves times jobs, and takes a few seconds
_ROUNDS = 20  # of falling temperature. Between them, the clock is asked
_HOT, _COLD = 0.1, 0.0005  # of what an average job's wait costs
_LONGEST_BLOCK = 4  # of jobs that move together, as those in series must
_SHARE_OF_PINS, _SHARE_OF_SWAPS = 0.15, 0.25  # of the moves. The others shift a block


class Criterion(NamedTuple):
    """What `score` maximises: a weighted sum of two estimates of a rota's value, less penalties for ending late."""

    with_ties: Zones  # with every branch that can be closed
    as_switched: Zones  # with only the branches that some plan ends with
    weights: tuple[float, float]  # of those two estimates
    due_minute: Array  # [job]
    per_late_minute: float  # the penalty for each minute by which a job ends after it is due
    per_minute: float  # a tiny penalty on each job's end, so that no crew is idle where it makes no difference


@kernel
def score(criterion: Criterion, rota: Rota) -> float:
    total = 0.0
    if criterion.weights[0]:
        total += criterion.weights[0] * value_with(criterion.with_ties, rota.period)
    if criterion.weights[1]:
        total += criterion.weights[1] * value_with(criterion.as_switched, rota.period)
    for job in range(len(rota.end)):
        total -= criterion.per_minute * rota.end[job] + criterion.per_late_minute * max(
            rota.end[job] - criterion.due_minute[job], 0.0
        )
    return total


class RotaSearch:
    """The same work and criterion always give the same rota."""

    def __init__(self, work: Work, should_stop: Callable[[], bool]) -> None:
        self.work, self.should_stop = work, should_stop
        self.all_rotas = every_rota(work) if has_few_rotas(work) else None

    def best(self, criterion: Criterion, start: Rota, at_stake: float) -> Rota:
        """`at_stake` scales the temperature. It is about what `start` loses against having every job done at once."""
        if self.all_rotas:
            return max(self.all_rotas, key=lambda rota: score(criterion, rota))
        work, n_jobs = self.work, len(start.sequence)
        by_start = start.sequence[np.argsort((start.end - work.minutes)[start.sequence], kind="stable")]
        current, trial = rota_of(work, by_start), rota_of(work, by_start)
        best = rota_of(work, start.sequence, start.pinned)
        moves, random = min(_MOVES_PER_JOB * n_jobs, _MOST_WORK // n_jobs) // _ROUNDS, np.random.default_rng(0)
        for heat in np.geomspace(_HOT, _COLD, _ROUNDS):
            if self.should_stop():
                break
            _anneal(work, criterion, current, trial, best, random.random((moves, 5)), heat * at_stake / n_jobs)
        return rota_of(work, best.sequence, best.pinned)


@kernel
def _anneal(
    work: Work, criterion: Criterion, current: Rota, trial: Rota, best: Rota, draws: Array, temperature: float
) -> None:
    """Try one move for each row of `draws`, which holds random numbers from 0 to 1."""
    lay_out(work, current)
    lay_out(work, best)
    value, best_value = score(criterion, current), score(criterion, best)
    for move in range(len(draws)):
        _copy_order(current, trial)
        _change(trial, draws[move])
        lay_out(work, trial)
        new_value = score(criterion, trial)
        if new_value >= value + temperature * math.log(1 - draws[move, 4]):
            value = new_value
            _copy_order(trial, current)
            if value > best_value:
                best_value = value
                _copy_order(trial, best)


@inner
def _copy_order(source: Rota, target: Rota) -> None:
    for job in range(len(source.sequence)):
        target.sequence[job], target.pinned[job] = source.sequence[job], source.pinned[job]


@inner
def _change(rota: Rota, draw: Array) -> None:
    sequence, kind, size = rota.sequence, draw[0], len(rota.sequence)
    here = int(draw[1] * size)
    # Cubing makes most moves short, which are the ones that still gain once the order is roughly right.
    reach = (2 * draw[2] - 1) ** 3 * size
    there = min(max(here + int(reach) + (1 if reach > 0 else -1), 0), size - 1)
    if kind < _SHARE_OF_PINS:
        job = sequence[here]
        rota.pinned[job] = int(draw[3] * len(rota.last_place)) if rota.pinned[job] == ANY_CREW else ANY_CREW
    elif kind < _SHARE_OF_PINS + _SHARE_OF_SWAPS:
        sequence[here], sequence[there] = sequence[there], sequence[here]
    else:
        length, step = 1 + int(draw[3] ** 2 * _LONGEST_BLOCK), 1 if there > here else -1
        for _ in range(length):
            for position in range(here, there, step):
                sequence[position], sequence[position + step] = sequence[position + step], sequence[position]
