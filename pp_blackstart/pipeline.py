"""A whole run: net -> Grid -> Schedule -> stages -> Record."""

import itertools
from typing import Any

from .adapter.case import Case, read_case
from .adapter.resume import StartState
from .adapter.user_constraints import user_constraints_of
from .options import Options
from .planning.ac_repair import AcRepair
from .planning.compiling import compile_ahead
from .planning.detours import repair_all
from .planning.incumbent import Incumbent
from .planning.island_plan import schedule_of
from .planning.methods import plan_linear, why_it_stopped
from .planning.planning_run import PlanningRun
from .results.record import LinearResult, Record, make_record
from .runtime.clock import Clock
from .solvers.choice import Solvers
from .stages.checking import CheckedStages, check_seconds, check_stages
from .stages.feedback import Feedback
from .stages.power_flow import PandapowerFlows
from .stages.states import Stages


def plan_restoration(net: Any, options: Options, start: StartState | None = None) -> Record:
    clock = Clock()
    case = read_case(net, options, start)
    run = PlanningRun(Solvers(options.solver), clock, user_constraints_of(case), options.gap, check_seconds(case))
    clock.start(options.time_limit, options.progress)
    try:
        compile_ahead(case.grid, clock)
        incumbent = plan_linear(case.grid, run, options.method)
        checked = _check_until_it_holds(case, _repaired(incumbent, options.ac), clock)
        status = why_it_stopped(incumbent, options.method)
        return make_record(checked, LinearResult(incumbent.value, incumbent.bound, status, run.solvers.description))
    finally:
        clock.close()


def _repaired(incumbent: Incumbent, ac: str) -> list[AcRepair]:
    """The islands as our own sweep lets them be. Without a repair, they only lose the lines that serve nothing."""
    repairs = repair_all(incumbent) if ac == "repair" else [AcRepair(island) for island in incumbent.islands or ()]
    for repair in repairs:
        repair.tidy(in_ac=ac == "repair")
    return repairs


def _check_until_it_holds(case: Case, repairs: list[AcRepair], clock: Clock) -> CheckedStages:
    """pandapower has the last word. What it finds goes back into the repair of the islands at fault."""
    power_flows = PandapowerFlows(lambda done: clock.show("checking in AC", done))
    for n_checks in itertools.count(1):
        stages = Stages.of(case, schedule_of(case.grid, (repair.island for repair in repairs)))
        checked = check_stages(stages, power_flows)
        if case.options.ac != "repair" or checked.flows is None or not checked.violations:
            break
        if not _answered(Feedback(stages, checked.flows, checked.violations), repairs, n_checks):
            break
    return checked


def _answered(feedback: Feedback, repairs: list[AcRepair], n_checks: int) -> bool:
    at_fault = [repair for repair in repairs if feedback.finds_fault_with(repair.island.forest)]
    return bool(at_fault) and all(
        repair.answer_check(feedback.flows_of(repair.island.forest, repair.island.dispatch), n_checks)
        for repair in at_fault
    )
