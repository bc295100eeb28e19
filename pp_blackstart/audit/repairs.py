"""Schedules the crews for an audit. A switching list does not say what they do, so they get the rota that fits it."""

from dataclasses import replace

import numpy as np

from ..adapter.case import Case, jobs_of
from ..adapter.names import Namer
from ..adapter.sources import SlackChoice
from ..core.arrays import Array
from ..core.grid import NEVER
from ..crews.cases import RepairedCases
from ..crews.deadlines import least_late
from ..crews.rota import has_few_rotas
from ..options import Options
from ..pipeline import plan_restoration
from .interpreting import replay_actions
from .reading import Action


def with_crews(unrepaired: Case, options: Options, listed: list[Action], slacks: SlackChoice) -> Case:
    if not (jobs := jobs_of(unrepaired)).branches:
        return unrepaired.with_crews(jobs.crews, (), jobs.notes)
    cases = RepairedCases(unrepaired, options, jobs, every_switch_apart=True, slacks=slacks)
    if any(action.period > cases.n_periods for action in listed):  # the caller lengthens the horizon, or refuses
        return cases.at_the_earliest
    due = _first_needed(cases, listed)
    rota = least_late(cases, due)
    if (rota.period > due).any() and (cases.earliest <= due).all() and not has_few_rotas(cases.work):
        # A plan's own list leaves the crews no spare time, so the search may miss its rota. Plan again to find it.
        planned = plan_restoration(unrepaired.saved_net, replace(options, ac=Options().ac, progress=False))
        rota = min(rota, least_late(cases, due, planned.repairs), key=lambda one: (one.period - due).clip(0).sum())
    case = cases.with_rota(rota)
    if not (late := [jobs.branches[job] for job in np.flatnonzero(rota.period > due)]):
        return case
    verdict = "There is no order" if has_few_rotas(cases.work) else "No order was found"
    template = f"{verdict} in which the crews keep up with the list. In the best, {{}} [is|are] repaired too late."
    return case.with_crews(case.crews, case.repairs, [Namer(case.net).sentence(late, template)])


def _first_needed(cases: RepairedCases, listed: list[Action]) -> Array:
    """Return for each job the period in which the list first has its branch live."""
    case = cases.at_the_earliest
    due = np.full(len(cases.earliest), NEVER)
    stages = replay_actions(case.as_judged or case, listed, checks=False)[0].stages
    for period in reversed(case.grid.periods):
        due[cases.jobs_with(stages.piece_on[period])] = period
    return due
