"""Everything that a plan knows, with nothing of the models that made it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..ac.linear import linear_flows
from ..ac.operation import Flows
from ..ac.violations import Broken
from ..ac.writeback import WriteBack
from ..options import Options
from ..states import States
from .actions import action_table
from .dark import dark_load_table
from .elements import element_tables
from .periods import in_order, period_table, violation_table


@dataclass(frozen=True)
class Search:
    """What the optimisation found. A plan that a person wrote has NaN for both figures."""

    linear_objective: float
    bound: float
    status: str
    solver: str


@dataclass(frozen=True)
class Record:
    states: States  # holds the net
    options: Options
    search: Search
    objective: float
    ac_feasible: bool | None
    notes: tuple[str, ...]
    periods: pd.DataFrame
    actions: pd.DataFrame
    violations: pd.DataFrame
    dark_loads: pd.DataFrame
    elements: dict[str, pd.DataFrame]  # by the net's table names, from period 0 on

    @property
    def net(self) -> Any:
        return self.states.original


def make_record(
    written: WriteBack,
    ac: Flows | None,
    broken: list[Broken],
    search: Search,
    more_violations: pd.DataFrame | None = None,
) -> Record:
    operation, case = written.operation, written.case
    linear = linear_flows(operation)
    flows = ac or Flows.unknown(operation)
    violations = violation_table(operation, broken)
    if more_violations is not None:
        violations = in_order([more_violations, violations])
    return Record(
        states=written.states,
        options=case.options,
        search=search,
        objective=case.grid.value_of(operation.dispatch.share),
        ac_feasible=None if ac is None else violations.empty,
        notes=case.notes,
        periods=period_table(operation, linear, flows, violations, checked=ac is not None),
        actions=action_table(operation),
        violations=violations,
        dark_loads=dark_load_table(operation, ac or linear),
        elements=element_tables(operation, linear, flows),
    )
