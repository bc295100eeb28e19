"""Choose the rota by a heuristic branch and bound, with three measures of rising cost.

The estimate of `zones.py` proposes rotas. A *trial* runs the search for switching on one, with no dispatch and no
check. Its switching shows which ties are really of use, which sharpens the next proposal. The few best rotas are the
*finalists*, and get a whole plan.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ..adapter.case import Case
from ..core.arrays import Array
from ..core.grid import NEVER
from ..planning.quick_estimate import quick_estimate
from ..runtime.clock import Clock
from .bound import by_the_crews_time, with_every_job_first
from .cases import RepairedCases
from .rota import Rota, with_jobs_last
from .rota_search import Criterion, RotaSearch, score
from .zones import Zones, value_with, zones_of

# `python -m benchmarks.crews` judges these. With them, a run takes at most about 15 times as long as one with no crews.
_TRIALS, _COUNTED_TRIALS = 100, 24  # fewer with counted operations, where the search is half of a run and not a tenth
_SHORT_TRIAL = 0.2  # the relative length of a trial's search, where the rotas are enumerated
_FINALISTS = 3
_WORTH_A_TRIAL = 1e-3  # of the value: the search is no more accurate than this
_NEAR_THE_BEST = 0.015  # of the value: by about so much, losses and rules can change how two rotas compare
_TRUST_IN_SWITCHING = (0.001, 0.5, 0.999)  # the weight of a trial's own switching, against that of all ties closed
_FOLLOW_UPS = 3  # rounds of fitting the rota to its switching, and the switching to the rota
_TOKEN = 1e-7  # of a period's value, for a job that ends one period later
_SHARE_OF_TIME_LIMIT = 0.4  # for choosing the finalists. The rest is for planning them


class Trial(NamedTuple):
    value: float
    as_switched: Zones  # with only the branches that its switching ends with
    is_used: Array  # [job], whether its branch is ever energised


class _Tried(NamedTuple):
    rota: Rota
    trial: Trial


class Finalist(NamedTuple):
    rota: Rota
    upper_bound: float


class HasObjective(Protocol):
    @property
    def objective(self) -> float: ...


_Planned = TypeVar("_Planned", bound=HasObjective)


class RotaChoice:
    def __init__(self, cases: RepairedCases, clock: Clock) -> None:
        self.cases, self.work, self.clock = cases, cases.work, clock
        self.grid = cases.at_the_earliest.grid
        self.most = with_every_job_first(cases)
        self.with_ties = zones_of(cases.at_the_earliest, cases.job_of_piece, self.most)
        self.search = RotaSearch(self.work, self._is_out_of_time)
        self._trials: dict[bytes, Trial] = {}
        self._tried: list[_Tried] = []

    def bound(self) -> float:
        """Return an upper bound on the linear model that holds for every rota."""
        if self.search.all_rotas:
            return max(value_with(self.with_ties, rota.period) for rota in self.search.all_rotas)
        most = np.minimum(self.most, by_the_crews_time(self.cases))
        return value_with(self.with_ties._replace(most=most), self.cases.earliest)

    def best_of_finalists(self, plan: Callable[[Case], _Planned]) -> tuple[Rota, _Planned]:
        """Plan the finalists and return the best. Each after the first needs as much time left as the first took."""
        (best_rota, _), *others = self._finalists()
        began = self.clock.elapsed
        best = plan(self.cases.with_rota(best_rota))
        seconds = self.clock.elapsed - began
        for rota, upper_bound in others:
            to_beat = best.objective + _WORTH_A_TRIAL / 2 * abs(best.objective)
            if upper_bound > to_beat and not self.clock.is_up(seconds):
                planned = plan(self.cases.with_rota(rota))
                if planned.objective > to_beat:
                    best_rota, best = rota, planned
        return best_rota, best

    def _finalists(self) -> list[Finalist]:
        """Return the finalists, the most promising first."""
        if self.search.all_rotas and len(self.search.all_rotas) == 1:
            return [Finalist(self.search.all_rotas[0], math.inf)]
        self._try_proposals()
        if self.search.all_rotas:
            self._branch_and_bound(self.search.all_rotas)
            self._follow_up()
        first_proposal = self._tried[0].rota
        finalists: dict[bytes, Finalist] = {}
        for rota, trial in self._best_first():
            if trial.value >= (1 - _NEAR_THE_BEST) * self._best_value and len(finalists) < _FINALISTS:
                tidied = self._tidied(rota, trial)
                finalists.setdefault(
                    tidied.period.tobytes(), Finalist(tidied, value_with(self.with_ties, tidied.period))
                )
        if self.grid.joining:  # the trials keep the islands apart, while the zones pool their power
            finalists.setdefault(first_proposal.period.tobytes(), Finalist(first_proposal, math.inf))
        return list(finalists.values())

    def _try_proposals(self) -> None:
        ideal = self._trial(self.cases.earliest).as_switched
        assumptions = [(ideal, trust) for trust in _TRUST_IN_SWITCHING]
        normal = self.cases.at_the_earliest.circuit.piece_normal
        if not normal.all():  # a net is built to carry its load with its ties open, and a trial can miss that switching
            assumptions.append((self._zones_with(normal), _TRUST_IN_SWITCHING[-1]))
        for zones, trust in assumptions:
            start = self._best_first()[0].rota if self._tried else self.cases.plain_rota
            self._try(self._proposal(zones, trust, start))
            if self._is_settled():
                return
        self._follow_up()

    def _follow_up(self) -> None:
        for _ in range(_FOLLOW_UPS):
            if self._is_settled():
                return
            rota, trial = self._best_first()[0]
            self._try(self._proposal(trial.as_switched, _TRUST_IN_SWITCHING[-1], rota))
            if self._best_first()[0].rota is rota:
                return

    def _is_settled(self) -> bool:
        """Return whether time is up, or a trial has reached the first proposal's estimate, which is the highest."""
        return not self._may_gain(value_with(self.with_ties, self._tried[0].rota.period)) or self._is_out_of_time()

    def _branch_and_bound(self, rotas: list[Rota]) -> None:
        """Estimate a group of rotas by a trial with each job at its earliest in it. Split it if that beats the best."""
        periods = np.array([rota.period for rota in rotas])
        upper_bound = np.array([value_with(self.with_ties, row) for row in periods])
        turn, most_trials = itertools.count(), _COUNTED_TRIALS if self.grid.switchgear else _TRIALS
        waiting = [(-math.inf, next(turn), np.flatnonzero(periods.max(axis=1) <= self._last_period))]
        while waiting and len(self._trials) < most_trials:
            negative_bound, _, group = heapq.heappop(waiting)
            group = group[self._may_gain(upper_bound[group])]
            if not (len(group) and self._may_gain(-negative_bound)):
                continue
            if self._is_out_of_time():
                return
            earliest = periods[group].min(axis=0)
            if not self._may_gain((ideal := self._trial(earliest)).value):
                continue
            criterion = self._criterion(ideal.as_switched, _TRUST_IN_SWITCHING[-1])
            self._try(max((rotas[number] for number in group), key=lambda rota: score(criterion, rota)))
            for half in _halves(periods[group], ideal.as_switched):
                bound = min(ideal.value, upper_bound[group[half]].max())
                heapq.heappush(waiting, (-bound, next(turn), group[half]))

    def _proposal(self, as_switched: Zones, trust: float, start: Rota) -> Rota:
        criterion = self._criterion(as_switched, trust)
        at_stake = score(criterion, start._replace(period=self.cases.earliest)) - score(criterion, start)
        rota = self.search.best(criterion, start, at_stake)
        return self._with_idle_jobs_last(rota, self._dispensable(rota, criterion))

    def _tidied(self, rota: Rota, trial: Trial) -> Rota:
        """Move the unused jobs to the end, and those whose branch carries nothing, unless a trial shows a loss."""
        is_idle = ~trial.is_used | self._dispensable(rota, self._criterion(trial.as_switched, _TRUST_IN_SWITCHING[-1]))
        tidied = self._with_idle_jobs_last(rota, is_idle)
        is_delayed = trial.is_used & (tidied.period > rota.period)
        if is_delayed.any() and self._trial(tidied.period).value < (1 - _WORTH_A_TRIAL / 2) * trial.value:
            return self._with_idle_jobs_last(rota, ~trial.is_used)
        return tidied

    def _dispensable(self, rota: Rota, criterion: Criterion) -> Array:
        """Mark the jobs that can be left undone at no loss. They are dropped one by one, the last to end first."""
        without, enough = rota._replace(period=rota.period.copy()), score(criterion, rota) - _TOKEN * self.most.max()
        for job in np.argsort(-rota.end, kind="stable"):
            without.period[job] = NEVER
            if score(criterion, without) < enough:
                without.period[job] = rota.period[job]
        return without.period == NEVER

    def _with_idle_jobs_last(self, rota: Rota, is_idle: Array) -> Rota:
        tidied = with_jobs_last(self.work, rota, is_idle)
        is_no_worse = (tidied.period <= rota.period)[~is_idle].all() and tidied.period.max() <= self._last_period
        return tidied if is_no_worse else rota

    @property
    def _last_period(self) -> int:
        """The period by which all repairs must be done: the horizon if that covers the work, and else NEVER."""
        n_periods = self.cases.n_periods
        return n_periods if self.cases.plain_rota.period.max() <= n_periods and self.cases.covers_the_work else NEVER

    def _criterion(self, as_switched: Zones, trust: float) -> Criterion:
        minutes, per_period = self.work.period_minutes, max(float(self.most.max()), 1e-9)
        due = np.full(len(self.work.minutes), (self._last_period - 1) * minutes)
        per_late_minute, per_minute = self.cases.n_periods * per_period / minutes, _TOKEN * per_period / minutes
        return Criterion(self.with_ties, as_switched, (1 - trust, trust), due, per_late_minute, per_minute)

    def _try(self, rota: Rota) -> None:
        self._tried.append(_Tried(rota, self._trial(rota.period)))

    def _trial(self, periods: Array) -> Trial:
        if (key := periods.tobytes()) not in self._trials:
            self.clock.show("ordering the repairs", len(self._trials) / _TRIALS)
            cases, case = self.cases, self.cases.with_periods(periods)
            enough = (1 - _WORTH_A_TRIAL / 2) * value_with(self.with_ties, periods)
            estimate = quick_estimate(
                case.grid, _SHORT_TRIAL if self.search.all_rotas else 1.0, enough, self._is_out_of_time
            )
            link, follows = case.merging.link, case.merging.follows
            in_the_end, ever = (
                np.append(is_on, False)[link] | follows for is_on in (estimate.on_in_the_end, estimate.ever_on)
            )
            self._trials[key] = Trial(estimate.value, self._zones_with(in_the_end), cases.jobs_with(ever))
        return self._trials[key]

    def _zones_with(self, closed: Array) -> Zones:
        return zones_of(self.cases.at_the_earliest, self.cases.job_of_piece, self.most, closed)

    def _best_first(self) -> list[_Tried]:
        """Sort the tried rotas by falling value. Those that are too near the best to tell apart keep their order."""
        near = (1 - _WORTH_A_TRIAL / 2) * self._best_value
        return sorted(self._tried, key=lambda tried: -min(tried.trial.value, near))

    @property
    def _best_value(self) -> float:
        return max(trial.value for _, trial in self._tried)

    def _may_gain(self, value: Array | float) -> Array:
        return np.greater(value, self._best_value + _WORTH_A_TRIAL * abs(self._best_value))

    def _is_out_of_time(self) -> bool:
        limit = self.clock.time_limit
        return math.isfinite(limit) and self.clock.is_up((1 - _SHARE_OF_TIME_LIMIT) * limit)


def _halves(periods: Array, as_switched: Zones) -> list[Array]:
    """Split a group of rotas by the job whose delay costs this switching the most. A single rota gives no halves."""
    earliest, latest = periods.min(axis=0), periods.max(axis=0)
    if not len(jobs := np.flatnonzero(earliest < latest)):
        return []
    with_one_late = [value_with(as_switched, np.where(np.arange(len(latest)) == job, latest, earliest)) for job in jobs]
    job = jobs[np.lexsort([(earliest - latest)[jobs], with_one_late])[0]]
    is_early = periods[:, job] <= (earliest[job] + latest[job]) // 2
    return [is_early, ~is_early]
