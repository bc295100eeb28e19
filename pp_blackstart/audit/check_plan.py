"""check_plan: the AC audit of a switching list."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.case import Case
from ..adapter.faults import ensure_net
from ..adapter.reading import read_case
from ..adapter.sources import SlackChoice
from ..core.grid import NEVER
from ..errors import Fault, InputError, option_fault
from ..options import Budget, Options, Profiles
from ..plan import Plan
from ..results.record import AUDIT, make_record
from ..stages.checking import check_stages, power_flows_for
from ..steps.verdict import CheckedList
from .interpreting import replay_actions
from .reading import Action, read_actions
from .repairs import with_crews


def check_plan(
    net: Any,
    actions: pd.DataFrame | str | PathLike[str],
    *,
    lines_per_period: Budget | None = None,
    switches_per_period: Budget | None = None,
    operations_per_period: Budget | None = None,
    outage: str = "blackout",
    damaged: Mapping[str, Any] | None = None,
    join_islands: bool = False,
    max_sync_percent: float | None = None,
    unbalanced: bool = False,
    crews: int | Sequence[int] | None = None,
    crew_speed_kmh: float | None = None,
    travel_minutes: pd.DataFrame | None = None,
    periods: int | None = None,
    keep_loads_on: bool = True,
    use_out_of_service: bool = False,
    reserve: float = 0.0,
    use_der: bool = False,
    period_minutes: float = 15.0,
    profiles: Profiles | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **unknown: Any,
) -> Plan:
    """Carry out a switching list on `net`, and audit each step and stage as `run_blackstart` does its own.

    `actions` is a DataFrame, or a CSV or xlsx file, like `plan.actions`. `encoding` and `decimal` settle a file that
    is ambiguous. The other options are those of `run_blackstart`; without a budget, any number of actions may share a
    period. What the list does wrong is in the returned plan's `violations`. With `crews`, the repairs are put in
    the order that suits the list best. The net is not changed.
    """
    given = {name: value for name, value in locals().items() if name in Options.__dataclass_fields__}
    options = Options.of({**given, **unknown, "ac": "check"})
    if refused := [name for name in ("extra_constraints", "write_to_net") if unknown.get(name)]:
        raise InputError([option_fault(name, "an audit does not do this", "Leave it out") for name in refused])
    ensure_net(net)
    given_actions, notes = read_actions(net, actions, encoding, decimal)
    case = _case(net, options, given_actions)
    case = case.as_judged or case
    replayed, numbers = replay_actions(case, given_actions)
    stages = replayed.stages
    if options.budget is None and not options.is_local:
        # The plan's figures, and planning again, need a budget that means something.
        busiest = max(int(max(stages.budget_used)), 1)
        notes.append(f"No budget was given, so none is audited. The busiest period takes a budget of {busiest}.")
        own = replace(case.options, **{case.options.budget_name: busiest})  # type: ignore[arg-type]
        case = replace(case, options=own, grid=replace(case.grid, budget=np.minimum(case.grid.budget, busiest)))
    stages = replace(stages, case=replace(case, notes=(*notes, *case.notes)))
    verdict = CheckedList(replayed, check_stages(stages, power_flows_for(case)))
    return Plan(make_record(verdict, AUDIT, numbers))


def _case(net: Any, options: Options, listed: list[Action]) -> Case:
    """The horizon is that of `run_blackstart` with the same options, or as long as the list if that is longer."""
    last = max([1, *(action.period for action in listed)])
    if options.budget is None and options.is_local:
        kinds = {action.kind for action in listed}
        by_lines = NEVER if "branch" in kinds and "switch" not in kinds else None
        options = replace(options, periods=options.periods or (last if last > 1 else None), lines_per_period=by_lines)
    elif options.budget is None:
        name = "switches_per_period" if _uses_real_switches(net, listed) else "lines_per_period"
        options = replace(options, periods=options.periods or last, **{name: NEVER})  # type: ignore[arg-type]
    case = _read(net, options, listed)
    if last <= case.grid.n_periods:
        return case
    if options.has_default_horizon:
        return _read(net, replace(options, periods=last), listed)
    problem = f"the list goes on to period {last}, but there are {case.grid.n_periods} periods"
    raise InputError([Fault("actions", "period", (), problem, "Give more periods")])


def _read(net: Any, options: Options, listed: list[Action]) -> Case:
    """Of the units that no switch parts, the one that the list starts first holds the voltage."""
    starts = (one for one in sorted(listed, key=lambda one: one.period) if one.kind == "unit" and one.verb == "start")
    leaders = [] if options.join_islands else [(one.table, one.index) for one in starts if np.isnan(one.power_mva)]
    case = read_case(net, options, every_switch_apart=True, slacks=SlackChoice(leaders))
    return case if options.crews is None else with_crews(case, options, listed, SlackChoice(leaders))


def _uses_real_switches(net: Any, listed: list[Action]) -> bool:
    """A list that operates the switches of branches, and names no branch itself."""
    kinds = [net.switch.et.iloc[action.row] for action in listed if action.kind == "switch"]
    return bool(np.isin(kinds, ("l", "t", "t3")).any()) and not any(action.kind == "branch" for action in listed)
