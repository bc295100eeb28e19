"""The result of a run."""

import copy
from collections.abc import Iterable, Mapping
from numbers import Integral
from os import PathLike
from typing import Any

import pandas as pd

from .errors import Fault, InputError
from .results.record import Record
from .results.summary import assumptions, summary
from .schedule import relative_gap


class Plan:
    """A restoration plan, from `run_blackstart`, `check_plan` or `load_plan`. It has its own copy of the net."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        return summary(self._record)

    @property
    def n_periods(self) -> int:
        """T. Period 0 is the blackout, and periods 1..T are scored."""
        return len(self._record.periods)

    @property
    def objective(self) -> float:
        """Weight times MW at nominal voltage, summed over the loads and periods of this plan."""
        return self._record.objective

    @property
    def linear_objective(self) -> float:
        """The best value found in the linear model, before the AC repair."""
        return self._record.search.linear_objective

    @property
    def bound(self) -> float:
        """A proven upper bound on the linear model."""
        return self._record.search.bound

    @property
    def gap(self) -> float:
        """1 - linear_objective / bound"""
        return relative_gap(self.linear_objective, self.bound)

    @property
    def ac_feasible(self) -> bool | None:
        """Whether every stage converged within every limit. None if no power flow was run."""
        return self._record.ac_feasible

    @property
    def status(self) -> str:
        """Why the work stopped."""
        return self._record.search.status

    @property
    def solver(self) -> str:
        """The solvers that were used."""
        return self._record.search.solver

    @property
    def energy_not_served_mwh(self) -> float:
        return float(self._record.periods.not_served_mwh.sum())

    @property
    def assumptions(self) -> list[str]:
        """Every default that was taken, and everything that was left out."""
        return assumptions(self._record)

    @property
    def periods(self) -> pd.DataFrame:
        """A row per period, 1..T."""
        return self._record.periods.copy()

    @property
    def actions(self) -> pd.DataFrame:
        """The switching list, in order."""
        return self._record.actions.copy()

    @property
    def violations(self) -> pd.DataFrame:
        """A row per broken limit."""
        return self._record.violations.copy()

    @property
    def dark_loads(self) -> pd.DataFrame:
        """A row per load that is not fully served in the last period, with the reason."""
        return self._record.dark_loads.copy()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The result tables, under the names that they have in the net."""
        elements = self._record.elements.items()
        scored = {f"res_{name}_blackstart": table[table.period > 0].reset_index(drop=True) for name, table in elements}
        return {"res_blackstart": self.periods, **scored}

    def stage(self, t: int) -> Any:
        """A new net as it stands in period `t`, ready for `pandapower.runpp`."""
        self._check_period(t)
        net = copy.deepcopy(self._record.net)
        self._record.states.write(net, t)
        return net

    def apply(self, net: Any, t: int) -> None:
        """Write the states of period `t` into the net that was planned. `restore` undoes it."""
        self._check_period(t)
        self._record.states.write(net, t)

    def restore(self, net: Any) -> None:
        """Put back everything that `apply` changes, as it was when the plan was made."""
        self._record.states.undo(net)

    def replan(
        self, t: int, damaged: Mapping[str, Iterable[int] | Mapping[int, int]] | None = None, **options: Any
    ) -> "Plan":
        """Plan again from period `t`, which becomes period 0 of the new plan. What is live and still fed stays on.

        `damaged` gives, by table, the indices of newly damaged elements, such as `{"line": [7]}`, or maps each to the
        period of the new plan from which it is repaired. `options` replace those of this plan.
        """
        from .replan import replan

        self._check_period(t)
        return replan(self._record, t, damaged or {}, options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the plan, with its net, to one JSON file that `load_plan` reads."""
        from .files.plan_file import save_plan

        save_plan(self._record, path)

    def save_actions(self, path: str | PathLike[str]) -> None:
        """Write the switching list to a .csv or .xlsx file that `check_plan` reads."""
        from .files.export import write_table

        write_table(self._record.actions, path)

    def to_html(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write the report to `path`, as one page that works offline. Without a path, return its text."""
        from .report.page import write_report

        page = write_report(self._record, path)
        return page if path is None else None

    def _check_period(self, t: int) -> None:
        if not isinstance(t, Integral) or isinstance(t, bool) or not 0 <= t <= self.n_periods:
            raise InputError([Fault("plan", "period", (), f"there is no period {t!r}", f"Give 0 to {self.n_periods}")])
