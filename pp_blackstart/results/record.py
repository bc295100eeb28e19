"""Everything that a plan knows, with nothing of the models that made it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.crews import Crew, Repair, periods_of
from ..adapter.damage import with_damage
from ..core.arrays import Array
from ..network.flow import Flow
from ..options import Options
from ..stages.linear import linear_flows
from ..stages.net_changes import NetChanges
from ..steps.verdict import CheckedList
from .actions import action_table
from .dark import dark_load_table
from .elements import element_tables
from .inherited import inherited_overloads
from .periods import period_table
from .phase_warnings import phase_warnings
from .step_sizes import StepSize, step_sizes
from .violations import blocked_in_words, violation_table


@dataclass(frozen=True)
class LinearResult:
    """What the optimisation found."""

    linear_objective: float
    bound: float
    status: str
    solver: str
    is_audit: bool = False  # a person wrote the plan, so nothing was optimised, and both figures are NaN


AUDIT = LinearResult(math.nan, math.nan, "audit of a given list", "none", is_audit=True)


@dataclass(frozen=True)
class Record:
    changes: NetChanges  # holds the net
    options: Options
    linear_result: LinearResult
    objective: float
    ac_feasible: bool | None
    notes: tuple[str, ...]
    periods: pd.DataFrame
    actions: pd.DataFrame
    violations: pd.DataFrame
    dark_loads: pd.DataFrame
    elements: dict[str, pd.DataFrame]  # by the net's table names, from period 0 on
    earlier_actions: pd.DataFrame | None = None  # after `replan`: what was left of the earlier list, in our periods
    step_sizes: tuple[StepSize, ...] | None = None  # None in a plan that version 0.1.0 has saved
    shared_steps: tuple[int, ...] = ()  # the load steps that joined units must take together
    of_phases: tuple[str, ...] = ()  # what a balanced plan must say of a net whose phases are not alike
    crews: tuple[Crew, ...] = ()  # before their `repairs`
    repairs: tuple[Repair, ...] = ()

    @property
    def net(self) -> Any:
        return self.changes.original

    @property
    def damaged_net(self) -> Any:
        """With the option `damaged` and the crews' repairs marked."""
        return with_damage(self.net, self.options.damaged, periods_of(self.repairs))

    def over_time(self, table: str, column: str) -> Array:
        """A result column with a row for each period from 0, over all rows of the net's table."""
        values = np.zeros((len(self.periods) + 1, len(self.net[table])))
        if table in self.elements:
            rows = self.elements[table]
            values[rows.period, self.net[table].index.get_indexer(rows[table])] = rows[column]
        return values

    @property
    def n_operations(self) -> int:
        return int((self.actions.element_type == "switch").sum())


def make_record(verdict: CheckedList, linear_result: LinearResult, numbers: Sequence[int] | None = None) -> Record:
    """Put a checked list into tables. `numbers` are those of its steps, if a person has given them."""
    written, ac, replayed = verdict.checked.written, verdict.checked.flows, verdict.replayed
    stages, case = verdict.stages, written.case
    linear = linear_flows(stages)
    flows = ac or Flow.unknown(case.network, len(stages.states))
    actions = action_table(stages, replayed.steps, numbers)
    violations = violation_table(stages, verdict.checked.violations, verdict.step_violations, actions)
    changed = [blocked_in_words(stages, verdict.changed_for)] if verdict.changed_for else []
    return Record(
        changes=written.changes,
        options=case.options,
        linear_result=linear_result,
        objective=verdict.objective,
        ac_feasible=None if ac is None else violations.empty,
        notes=(*case.notes, *inherited_overloads(stages, ac), *written.notes, *changed),
        step_sizes=step_sizes(case, replayed.steps),
        shared_steps=tuple(actions.step.iloc[list(replayed.shared)].tolist()),
        crews=case.crews,
        repairs=case.repairs,
        of_phases=phase_warnings(stages, ac or linear),
        periods=period_table(stages, linear, flows, violations, checked=ac is not None),
        actions=actions,
        violations=violations,
        dark_loads=dark_load_table(stages, ac or linear, linear_result.is_audit),
        elements=element_tables(stages, linear, flows),
    )
