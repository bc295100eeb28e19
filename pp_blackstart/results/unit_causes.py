"""Finds what keeps a black-start unit from starting or from giving more, and names the net's column behind it."""

from functools import cached_property

import numpy as np

from ..adapter.case import Case
from ..adapter.columns import ColumnReader
from ..adapter.names import Element
from ..core.arrays import Array
from ..core.grid import NEVER
from ..core.starting import start_costs
from ..text import amount, counted
from .obstacles import DAMAGE, DELAY, MISSING_PHASE, SETTING
from .remedies import Cause, with_column

# A storage counts what it gives as negative.
_FOR_STORAGE = {"max_p_mw": "min_p_mw", "min_p_mw": "max_p_mw", "max_q_mvar": "min_q_mvar", "min_q_mvar": "max_q_mvar"}


class UnitCauses:
    def __init__(self, case: Case) -> None:
        self.case, self.grid, self.units, self.reader = case, case.grid, case.grid.units, ColumnReader(case.net)

    def element(self, unit: int) -> Element:
        return str(self.case.unit_rows.table[unit]), int(self.case.unit_rows.index[unit])

    def column(self, unit: int, of_a_gen: str) -> str:
        """Return the column that sets one of the unit's limits, given the name of that limit for a gen."""
        table, row = self.case.unit_rows.table[unit], self.case.unit_rows.row[unit]
        column = _FOR_STORAGE.get(of_a_gen, of_a_gen) if table == "storage" else of_a_gen
        if of_a_gen.endswith("q_mvar") and self.units.has_curve[unit]:
            return "q_capability_curve_table"
        if of_a_gen != "max_p_mw":
            return column
        profile = (self.case.options.profiles or {}).get((table, "p_mw"), ())
        is_capped = self.units.p_max[-1, unit] * self.case.base_mva >= self.reader.number(table, column, np.inf)[row]
        if self.case.unit_rows.index[unit] in profile and not is_capped:
            return "profiles"
        limits = {name: abs(self.reader.number(table, name, np.inf)[row]) for name in (column, "sn_mva")}
        return min(limits, key=limits.__getitem__) if np.isfinite(min(limits.values())) else "p_mw"

    def cannot_start(self, unit: int) -> tuple[Cause, int] | None:
        """Say why a unit cannot start, whatever the plan does, with the severity of that. Return None if it can."""
        table, row, name = self.case.unit_rows.table[unit], self.case.unit_rows.row[unit], self._name(unit)
        if self.units.available_from[unit] <= self.grid.n_periods:
            detail = self._in_its_ratings(unit)
            return (Cause("unit limit", detail), SETTING) if detail else None
        first = self.reader.count(table, "available_from", 1)[row]
        if first >= NEVER:
            return Cause("no path", with_column(f"{name} is damaged", "damaged")), DAMAGE
        if first > self.grid.n_periods:
            cause = f"{name} is not available until period {first}"
            return Cause("out of periods", with_column(cause, "available_from")), DELAY
        cause = f"{name} lacks a phase of what would come on with it, and cannot start"
        return Cause("no path", with_column(cause, "phases")), MISSING_PHASE

    def _in_its_ratings(self, unit: int) -> str | None:
        units, name, options = self.units, self._name(unit), self.case.options
        least, capacity = units.p_min[unit], units.capacity[unit]
        needs = f"its least output of {self._mw(least)}"
        budget = int(self.grid.budget.max())
        if capacity <= 0:
            return with_column(f"{name} is rated at {self._mw(capacity)}", self.column(unit, "max_p_mw"))
        if least > capacity:
            column = "reserve" if options.reserve and least <= units.s_max[unit] else self.column(unit, "max_p_mw")
            return with_column(f"{name} may give {self._mw(capacity)}, which is below {needs}", column)
        if units.energy_out[unit] <= max(least, 0):
            return with_column(f"{name} has no stored energy to give", "soc_percent")
        if units.max_step[unit] < least or units.max_step[unit] == 0:
            step = f"{name} may pick up {self._mw(units.max_step[unit])} in a period"
            return with_column(f"{step}, which is below {needs}" if least > 0 else step, "max_step_mw")
        if self._start_costs[unit] >= NEVER:
            return with_column(f"{name} cannot reach enough load for {needs}", self.column(unit, "min_p_mw"))
        if self._start_costs[unit] > budget and not self.grid.switchgear:
            cost = f"{counted(self._start_costs[unit], *options.budget_nouns)} in one period"
            return with_column(f"{name} needs {cost} for {needs}, but the budget is {budget}", options.budget_name)
        return None

    def may_join(self, unit: int) -> bool:
        """Tell whether a unit could give power by the last period, if an island energised its bus."""
        table, row = self.case.unit_rows.table[unit], self.case.unit_rows.row[unit]
        is_in_time = self.reader.count(table, "available_from", 1)[row] <= self.grid.n_periods
        return bool(
            is_in_time and self.units.energy_out[unit] > 0 and self.units.p_min[unit] <= self.units.capacity[unit]
        )

    def least_output(self, unit: int) -> str | None:
        """Blame the minimum load of a unit that did not start. Return None if the unit can idle."""
        units, name = self.units, self._name(unit)
        if units.can_idle[unit]:
            return None
        column = "min_p_mw" if units.p_min[unit] > 0 else "max_q_mvar" if units.q_max[unit] < 0 else "min_q_mvar"
        least = f" of {self._mw(units.p_min[unit])}" if column == "min_p_mw" else ""
        cause = f"{name} cannot idle, and no way was found to give it its least load{least} within the limits"
        return with_column(cause, self.column(unit, column))

    @cached_property
    def _start_costs(self) -> Array:
        return start_costs(self.grid)

    def _name(self, unit: int) -> str:
        return self.reader.namer(*self.element(unit))

    def _mw(self, power: float) -> str:
        return amount(power * self.case.base_mva, "MW")
