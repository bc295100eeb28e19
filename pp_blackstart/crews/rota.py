"""List scheduling of the repairs. A *job* is the repair of one branch, and a *rota* says who does each, and when."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..adapter.crews import Jobs, Repair
from ..core.arrays import Array
from ..core.grid import NEVER
from ..runtime.jit import kernel

ANY_CREW = -1
_FEW_ROTAS = 45_000  # listing so many takes a third of a second. That is 8 jobs for one crew, or 7 for two
_ROUNDING = 1e-9  # of a period: a job that ends exactly as a period starts must not miss it by rounding


class Work(NamedTuple):
    """The arrays of `Jobs`, for compiled code."""

    minutes: Array  # [job], the working time
    not_before: Array  # [job], the first period in which its branch may be used
    travel: Array  # [place, job], minutes. The places are the jobs, and then the crews' starting points
    free_minute: Array  # [crew], when it can set out
    period_minutes: float

    @classmethod
    def of(cls, jobs: Jobs, period_minutes: float) -> "Work":
        free_minute = np.array([crew.free_minute for crew in jobs.crews], dtype=float)
        return cls(jobs.minutes, jobs.not_before, jobs.travel, free_minute, float(period_minutes))


class Rota(NamedTuple):
    """A rota is chosen by `sequence` and `pinned`. `lay_out` works out the other fields."""

    sequence: Array  # the jobs, in the order in which they are handed out
    pinned: Array  # [job], the crew that must do it, or ANY_CREW for the one that can be there first
    crew: Array  # [job]
    end: Array  # [job], the minute in which it ends
    period: Array  # [job], the first period in which its branch is available
    last_place: Array  # [crew], where it is after its last job
    last_minute: Array  # [crew], when that job ends


def rota_of(work: Work, sequence: Array, pinned: Array | int = ANY_CREW) -> Rota:
    n_jobs, n_crews = len(work.minutes), len(work.free_minute)
    (crew, period), pins = np.zeros((2, n_jobs), dtype=np.int64), np.full(n_jobs, pinned, dtype=np.int64)
    of_crews = np.zeros(n_crews, dtype=np.int64), np.zeros(n_crews)
    rota = Rota(np.array(sequence, dtype=np.int64), pins, crew, np.zeros(n_jobs), period, *of_crews)
    lay_out(work, rota)
    return rota


@kernel
def lay_out(work: Work, rota: Rota) -> None:
    place, minute = rota.last_place, rota.last_minute
    for crew in range(len(place)):
        place[crew], minute[crew] = len(work.minutes) + crew, work.free_minute[crew]
    for job in rota.sequence:
        chosen, arrival = 0, np.inf
        for crew in range(len(place)):
            there = minute[crew] + work.travel[place[crew], job]
            if there < arrival and (rota.pinned[job] == ANY_CREW or rota.pinned[job] == crew):
                chosen, arrival = crew, there
        place[chosen], minute[chosen] = job, arrival + work.minutes[job]
        rota.crew[job], rota.end[job] = chosen, minute[chosen]
        rota.period[job] = max(period_after(minute[chosen], work.period_minutes), work.not_before[job])


@kernel
def period_after(minute: float, period_minutes: float) -> int:
    """Return the first period that starts at or after this minute."""
    return 1 + math.ceil(min(minute / period_minutes, NEVER / 2) - _ROUNDING)


def repairs_of(jobs: Jobs, rota: Rota) -> list[Repair]:
    """Return the rota's repairs in the order in which they start."""
    start = np.round(rota.end - jobs.minutes, 9)
    return [
        Repair(
            jobs.crews[rota.crew[job]].number,
            jobs.branches[job][0],
            jobs.branches[job][1],
            float(start[job]),
            round(float(rota.end[job]), 9),
            int(rota.period[job]),
        )
        for job in rota.sequence[np.lexsort([rota.crew[rota.sequence], start[rota.sequence]])]
    ]


def with_jobs_last(work: Work, rota: Rota, is_last: Array) -> Rota:
    """Move the marked jobs to the end, the soonest to finish first. The others keep their crews and their order."""
    first = [job for job in rota.sequence.tolist() if not is_last[job]]
    ahead, waiting, pinned = rota_of(work, np.array(first), rota.crew), np.flatnonzero(is_last), rota.crew.copy()
    place, minute = ahead.last_place, ahead.last_minute
    while len(waiting):
        ends = minute[:, None] + work.travel[np.ix_(place, waiting)] + work.minutes[waiting]
        crew, soonest = np.unravel_index(ends.argmin(), ends.shape)
        job = int(waiting[soonest])
        place[crew], minute[crew], pinned[job] = job, ends[crew, soonest], crew
        first, waiting = [*first, job], np.delete(waiting, soonest)
    return rota_of(work, np.array(first), pinned)


def quickest_first(work: Work) -> Rota:
    n_jobs = len(work.minutes)
    return with_jobs_last(work, rota_of(work, np.arange(n_jobs)), np.ones(n_jobs, dtype=bool))


def earliest_periods(work: Work) -> Array:
    """Return each job's earliest period in any rota. With a table of travel times, going by another job may win."""
    between, from_crews = np.split(work.travel, [len(work.minutes)])
    end = (work.free_minute[:, None] + from_crews).min(axis=0) + work.minutes
    while ((sooner := (end[:, None] + between).min(axis=0) + work.minutes) < end).any():
        end = np.minimum(end, sooner)
    return np.maximum([period_after(minute, work.period_minutes) for minute in end], work.not_before)


def likely_last_period(work: Work) -> int:
    """Estimate when any sensible rota ends, as in Graham's bound: even shares of the work, and the longest job last."""
    n_jobs, n_crews = len(work.minutes), len(work.free_minute)
    with_travel = work.minutes + work.travel.mean(axis=0)
    minute = (work.free_minute.sum() + with_travel.sum() + (n_crews - 1) * with_travel.max()) / n_crews
    if n_crews >= n_jobs:
        minute = min(minute, (work.free_minute[:, None] + work.travel[n_jobs:] + work.minutes).max())
    return max(period_after(minute, work.period_minutes), int(quickest_first(work).period.max()))


def has_few_rotas(work: Work) -> bool:
    n_jobs, n_crews = len(work.minutes), len(work.free_minute)
    return math.factorial(n_jobs) * math.comb(n_jobs + n_crews - 1, n_jobs) <= _FEW_ROTAS


def every_rota(work: Work) -> list[Rota]:
    """Enumerate the rotas. Of those with the same periods of repair, keep the one with the least sum of end times."""
    n_jobs, n_crews = len(work.minutes), len(work.free_minute)
    rota, best, least = rota_of(work, np.arange(n_jobs)), dict[bytes, tuple[Array, Array]](), dict[bytes, float]()
    shares = np.array(list(itertools.combinations_with_replacement(range(n_crews), n_jobs)))
    for sequence in itertools.permutations(range(n_jobs)):
        rota.sequence[:] = sequence
        for crews in shares:
            rota.pinned[rota.sequence] = crews
            lay_out(work, rota)
            key, total = rota.period.tobytes(), float(rota.end.sum())
            if key not in best or total < least[key]:
                least[key], best[key] = total, (rota.sequence.copy(), rota.pinned.copy())
    return [rota_of(work, sequence, pinned) for sequence, pinned in best.values()]
