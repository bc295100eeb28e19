"""Build a run's case for any periods of repair. All get the same horizon and budget, so their values compare."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..adapter.case import Case
from ..adapter.crews import Jobs
from ..adapter.reading import read_case
from ..adapter.sources import USUAL_SLACKS, SlackChoice
from ..core.arrays import Array
from ..options import Options
from .rota import Rota, Work, earliest_periods, likely_last_period, quickest_first, repairs_of
from .zones import NO_JOB, job_of_pieces


class RepairedCases:
    def __init__(
        self,
        unrepaired: Case,
        options: Options,
        jobs: Jobs,
        every_switch_apart: bool = False,
        slacks: SlackChoice = USUAL_SLACKS,
    ) -> None:
        self._slacks = slacks
        self.jobs, self.work = jobs, Work.of(jobs, options.period_minutes)
        net, start = unrepaired.saved_net, unrepaired.earlier
        self._read: Callable[..., Case] = partial(
            read_case, net, options, start, every_switch_apart, conversion=unrepaired.conversion
        )
        self.plain_rota = quickest_first(self.work)
        slow = self.plain_rota.period.copy()
        slow[slow.argmax()] = likely_last_period(self.work)
        self._pace = self._read(repair_periods=jobs.periods_by_table(slow)).pace
        self.n_periods = len(self._pace.budget) - 1
        self.covers_the_work = options.has_default_horizon
        self.earliest = earliest_periods(self.work)

    def with_periods(self, periods: Array) -> Case:
        return self._read(repair_periods=self.jobs.periods_by_table(periods), pace=self._pace, slacks=self._slacks)

    def with_rota(self, rota: Rota) -> Case:
        return self.with_periods(rota.period).with_crews(self.jobs.crews, repairs_of(self.jobs, rota), self.jobs.notes)

    @cached_property
    def at_the_earliest(self) -> Case:
        """The case in which each job has all the crews to itself. It allows every plan that any rota allows."""
        return self.with_periods(self.earliest)

    @cached_property
    def job_of_piece(self) -> Array:
        return job_of_pieces(self.at_the_earliest, self.jobs)

    def jobs_with(self, is_on: Array) -> Array:
        """Return for each job whether `is_on`, a mask of the circuit's pieces, holds for any piece of its branch."""
        return np.isin(np.arange(len(self.earliest)), self.job_of_piece[is_on & (self.job_of_piece != NO_JOB)])
