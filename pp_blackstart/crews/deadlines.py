"""Scheduling for the least total tardiness, to have each branch repaired by the period in which a list needs it."""

from collections.abc import Iterable

import numpy as np

from ..adapter.crews import Repair
from ..core.arrays import Array
from .cases import RepairedCases
from .rota import Rota, rota_of
from .rota_search import Criterion, RotaSearch, score
from .zones import zones_of

_TOKEN = 1e-9  # the cost of ending a job a minute later, where a minute of tardiness costs 1


def least_late(cases: RepairedCases, due: Array, known: Iterable[Repair] = ()) -> Rota:
    """Find a rota for the `due` periods, starting from the `known` repairs or else from the latest start times."""
    work, jobs = cases.work, cases.jobs
    due_minute = (due - 1) * work.period_minutes
    start = rota_of(work, np.argsort(due_minute - work.minutes, kind="stable"))
    if crew_of := {jobs.branches.index(one.branch): one.crew for one in known}:
        start = rota_of(work, np.array(list(crew_of)), np.array([crew_of[job] for job in range(len(due))]))
    zones = zones_of(cases.at_the_earliest, cases.job_of_piece, np.zeros(1))
    criterion = Criterion(zones, zones, (0.0, 0.0), due_minute, per_late_minute=1.0, per_minute=_TOKEN)
    return RotaSearch(work, lambda: False).best(criterion, start, at_stake=-score(criterion, start))
