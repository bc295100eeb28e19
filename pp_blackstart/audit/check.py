"""check_plan: the AC audit of a switching list."""

import math
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..ac.check import PowerFlows
from ..ac.violations import broken_limits
from ..ac.writeback import WriteBack
from ..adapter.case import Case, read_case
from ..adapter.checks import check_is_net
from ..errors import Fault, InputError, option_fault
from ..grid import NEVER
from ..options import Budget, Options, Profiles, is_list
from ..plan import Plan
from ..results.periods import violation_rows
from ..results.record import Search, make_record
from .replay import Replay
from .steps import Step, read_steps


def check_plan(
    net: Any,
    actions: pd.DataFrame | str | PathLike[str],
    *,
    lines_per_period: Budget | None = None,
    switches_per_period: Budget | None = None,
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
    """Carry out a switching list on `net`, and audit it as `run_blackstart` audits its own plans.

    `actions` is a DataFrame, or a CSV or xlsx file, like `plan.actions`. `encoding` and `decimal` settle a file that
    is ambiguous. The other options are those of `run_blackstart`; without a budget, any number of actions may share a
    period. What the list does wrong is in the returned plan's `violations`. The net is not changed.
    """
    given = {name: value for name, value in locals().items() if name in Options.__dataclass_fields__}
    options = Options.of({**given, **unknown, "ac": "check"})
    if refused := [name for name in ("extra_constraints", "write_to_net") if unknown.get(name)]:
        raise InputError([option_fault(name, "an audit does not do this", "Leave it out") for name in refused])
    check_is_net(net)
    steps, notes = read_steps(net, actions, encoding, decimal)
    case = _case(net, options, steps)
    replay = Replay(case, steps)
    operation = replay.operation
    if options.budget is None:
        # The plan's figures, and planning again, need a budget that means something.
        busiest = max(int(operation.budget_used.max()), 1)
        notes.append(f"No budget was given, so none is audited. The busiest period takes {busiest}.")
        own = replace(case.options, **{case.options.budget_name: busiest})  # type: ignore[arg-type]
        case = replace(case, options=own, grid=replace(case.grid, budget=np.minimum(case.grid.budget, busiest)))
    written = WriteBack(replace(operation, case=replace(case, notes=(*notes, *case.notes))))
    flows = PowerFlows(lambda done: None).run(written)
    breaches = violation_rows(
        case.net,
        period=[breach.step.period for breach in replay.breaches],
        element_type=[breach.step.table for breach in replay.breaches],
        element=[breach.step.index for breach in replay.breaches],
        island=None,
        quantity=[breach.rule for breach in replay.breaches],
        value=[breach.value for breach in replay.breaches],
        limit=[breach.limit for breach in replay.breaches],
    )
    search = Search(math.nan, math.nan, "audit of a given list", "none")
    return Plan(make_record(written, flows, broken_limits(replay.operation, flows), search, breaches))


def _case(net: Any, options: Options, steps: list[Step]) -> Case:
    """The horizon is that of `run_blackstart` with the same options, or as long as the list if that is longer."""
    last = max([1, *(step.period for step in steps)])
    if options.budget is None:
        name = "switches_per_period" if _uses_real_switches(net, steps) else "lines_per_period"
        options = replace(options, periods=options.periods or last, **{name: NEVER})  # type: ignore[arg-type]
    case = read_case(net, options, every_switch_apart=True)
    if last <= case.grid.n_periods:
        return case
    if options.periods is None and not is_list(options.budget):
        return read_case(net, replace(options, periods=last), every_switch_apart=True)
    problem = f"the list goes on to period {last}, but there are {case.grid.n_periods} periods"
    raise InputError([Fault("actions", "period", (), problem, "Give more periods")])


def _uses_real_switches(net: Any, steps: list[Step]) -> bool:
    """A list that operates the switches of branches, and names no branch itself."""
    kinds = [net.switch.et.iloc[step.row] for step in steps if step.kind == "switch"]
    return bool(np.isin(kinds, ("l", "t", "t3")).any()) and not any(step.kind == "branch" for step in steps)
