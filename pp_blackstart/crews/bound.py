"""Upper bounds on the value of each period that hold for every rota."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..search.bounds.pooled import QuickBounds
from ..search.operations.reach import period_bounds
from ..search.reduction import reduce
from .cases import RepairedCases
from .zones import NO_JOB


def with_every_job_first(cases: RepairedCases) -> Array:
    """Bound each period as if every job were done at its earliest."""
    grid = cases.at_the_earliest.grid
    return period_bounds(grid) if grid.switchgear else QuickBounds(reduce(grid).grid).by_period()


def by_the_crews_time(cases: RepairedCases) -> Array:
    """Bound each period by the quick bound, with the crews' minutes as the budget and the repairs' as the costs."""
    case, work, job = cases.at_the_earliest, cases.work, cases.job_of_piece
    links, link = case.grid.links, case.merging.link
    is_job, of_piece = job != NO_JOB, np.zeros(len(job))
    of_piece[is_job] = (work.minutes / np.bincount(job[is_job]))[job[is_job]]  # a trafo3w has three pieces
    cost = np.full(len(links), np.inf)
    np.minimum.at(cost, links.corridor[link[link >= 0]], of_piece[link >= 0])
    starts = (np.arange(cases.n_periods + 1) - 1) * work.period_minutes
    worked = np.maximum(starts[:, None] - work.free_minute, 0).sum(axis=1)
    links = replace(links, cost=np.nan_to_num(cost[links.corridor], posinf=0))
    return QuickBounds(reduce(replace(case.grid, links=links, budget=np.diff(worked, prepend=0))).grid).by_period()
