"""The result of a run."""

import copy
from collections.abc import Iterable, Mapping
from numbers import Integral
from os import PathLike
from typing import Any

import pandas as pd

from .core.schedule import relative_gap
from .errors import Fault, InputError
from .results.order import make_order
from .results.preparation import preparation_table
from .results.record import Record
from .results.repairs import repair_table
from .results.summary import assumptions, summary, summary_html
from .results.timetable import Start, Timetable


class Plan:
    """A restoration plan, from `run_blackstart`, `check_plan` or `load_plan`. It has its own copy of the net."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        return summary(self._record)

    def _repr_html_(self) -> str:
        return summary_html(self._record)

    @property
    def n_periods(self) -> int:
        """T. Periods 1..T are scored. Period 0 is the outage, before any load is restored."""
        return len(self._record.periods)

    @property
    def objective(self) -> float:
        """Weight times MW at nominal voltage, summed over the loads and periods of this plan."""
        return self._record.objective

    @property
    def linear_objective(self) -> float:
        """The best value found in the linear model, before the AC repair."""
        return self._record.linear_result.linear_objective

    @property
    def bound(self) -> float:
        """A proven upper bound on the linear model."""
        return self._record.linear_result.bound

    @property
    def gap(self) -> float:
        """1 - linear_objective / bound: at most this share of the linear model's value has been missed."""
        return relative_gap(self.linear_objective, self.bound)

    @property
    def ac_feasible(self) -> bool | None:
        """Whether every stage and every step converged within every limit. None if no power flow was run."""
        return self._record.ac_feasible

    @property
    def status(self) -> str:
        """Why the work stopped: "search settled", "gap proven", "time limit", or "gap not reached".

        The last means that the solver's precision ran out first. An audit has "audit of a given list".
        """
        return self._record.linear_result.status

    @property
    def solver(self) -> str:
        """The solvers that were used."""
        return self._record.linear_result.solver

    @property
    def energy_not_served_mwh(self) -> float:
        """Over periods 1..T, counting all loads in service."""
        return float(self._record.periods.not_served_mwh.sum())

    @property
    def assumptions(self) -> list[str]:
        """Every default that was taken, and everything that was left out."""
        return assumptions(self._record)

    @property
    def periods(self) -> pd.DataFrame:
        """A row per period, 1..T: what is served, the budget that is used, and the extremes of the power flow."""
        return self._record.periods.copy()

    @property
    def actions(self) -> pd.DataFrame:
        """The switching list, in order."""
        return self._record.actions.copy()

    @property
    def preparation(self) -> pd.DataFrame:
        """What must be off or open before the first step, each with its reason."""
        return preparation_table(self._record)

    @property
    def repairs(self) -> pd.DataFrame:
        """A row for each job of the `crews`, in the order of their starts. Minutes count from the start of period 1."""
        return repair_table(self._record)

    @property
    def n_operations(self) -> int:
        """The openings and closings of switches in `actions`."""
        return self._record.n_operations

    @property
    def violations(self) -> pd.DataFrame:
        """A row per broken limit, with the step that breaks it."""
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
        """A new net as it stands in period `t`, on which `pandapower.runpp` gives the AC results of a balanced plan."""
        self._ensure_period(t)
        net = copy.deepcopy(self._record.net)
        self._record.changes.write(net, t)
        return net

    def apply(self, net: Any, t: int) -> None:
        """Write the states of period `t` into the net that was planned. Any `t` may follow any other."""
        self._ensure_period(t)
        self._record.changes.write(net, t)

    def restore(self, net: Any) -> None:
        """Undo `apply`. Do this before you plan that net again, or its dead branches count as damaged."""
        self._record.changes.undo(net)

    def to_dss(self, t: int) -> str:
        """For a net from OpenDSS: commands, one on each line, that give stage `t` when run after its master file."""
        from .files.opendss.commands import stage_commands

        return stage_commands(self._record.net, self.stage(t), t, self._record.elements.get("gen"))

    def replan(
        self,
        t: int,
        damaged: Mapping[str, Iterable[int] | Mapping[int, int]] | None = None,
        *,
        repair_minutes: Mapping[str, Mapping[int, float]] | None = None,
        **options: Any,
    ) -> "Plan":
        """Plan again from period `t`, which becomes period 0 of the new plan. What is live and still fed stays on.

        `damaged` gives, by table, the indices of newly damaged elements, such as `{"line": [7]}`, or maps each to the
        period of the new plan from which it is repaired. `options` replace those of this plan.

        Crews finish the jobs that are under way, and the others are shared out anew. `repair_minutes` gives their work
        by table and index, such as `{"line": {7: 90}}`, where the net lacks it or it has changed. For a job that is
        under way or overdue, it is the work that is left.
        """
        from .replan import replan  # loads Pyomo, which reading a plan does not need

        self._ensure_period(t)
        return Plan(replan(self._record, t, damaged or {}, repair_minutes or {}, options))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the plan, with its net, to one JSON file that `load_plan` reads."""
        from .files.plan_file import save_record

        save_record(self._record, path)

    def save_actions(self, path: str | PathLike[str]) -> None:
        """Write the switching list to a .csv or .xlsx file that `check_plan` reads."""
        from .files.export import write_table

        write_table(self._record.actions, path)

    def save_order(self, path: str | PathLike[str], *, start: Start = None) -> None:
        """Write the switching order, to print and to tick off, to an .xlsx file that `check_plan` reads.

        `start` is when period 1 begins: a datetime, a time, or text such as "08:30" or "2026-03-01 08:30". Without
        it, times count from 0:00.
        """
        from .files.order_workbook import write_order

        write_order(make_order(self._record, Timetable(start, self._record.options.period_minutes)), path)

    def to_html(self, path: str | PathLike[str] | None = None, *, start: Start = None) -> str | None:
        """Write the report to `path`, as one page that works offline. Without a path, return its text.

        It begins with the switching order. `start` is as for `save_order`.
        """
        from .report.page import write_report

        page = write_report(self._record, path, Timetable(start, self._record.options.period_minutes))
        return page if path is None else None

    def _ensure_period(self, t: int) -> None:
        if not isinstance(t, Integral) or isinstance(t, bool) or not 0 <= t <= self.n_periods:
            raise InputError([Fault("plan", "period", (), f"there is no period {t!r}", f"Give 0 to {self.n_periods}")])


def load_plan(path: str | PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` wrote, in this or any earlier version.

    A function given as `extra_constraints` is not in the file. To `replan` such a plan, pass it again, or pass None.

    Raises:
        InputError: If the file is missing, damaged, no plan, or of a newer format.
    """
    from .files.plan_file import load_record

    return Plan(load_record(path))
