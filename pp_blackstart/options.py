"""The options of a run, and their checks."""

import difflib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .errors import Fault, UnknownOptionError, option_fault

Budget = int | Sequence[int]
Profiles = Mapping[tuple[str, str], pd.DataFrame]

BUDGETS = ("lines_per_period", "switches_per_period", "operations_per_period")
CHOICES = {
    "outage": ("blackout", "local"),
    "ac": ("repair", "check", "off"),
    "method": ("auto", "paper"),
    "solver": ("auto", "highs", "gurobi", "scip"),
}
_LONGEST_PERIOD_MINUTES = 366 * 24 * 60  # with no bound, the times of a plan would overflow


def is_number(value: Any) -> bool:
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:  # a whole number that is too large for a float
        return False


def is_count(value: Any) -> bool:
    return is_number(value) and value >= 1 and value == int(value)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range | pd.Series) or (isinstance(value, np.ndarray) and value.ndim > 0)


def unsaved_constraints(model: Any) -> None:
    """Stands where a loaded plan had `extra_constraints`, so that planning again does not forget them."""


@dataclass(frozen=True)
class Options:
    """See `run_blackstart` for the meaning of each."""

    lines_per_period: Budget | None = None
    switches_per_period: Budget | None = None
    periods: int | None = None
    keep_loads_on: bool = True
    use_out_of_service: bool = False
    ac: str = "repair"
    method: str = "auto"
    solver: str = "auto"
    gap: float | None = None
    time_limit: float | None = None
    write_to_net: bool = True
    reserve: float = 0.0
    use_der: bool = False
    period_minutes: float = 15.0
    profiles: Profiles | None = None
    extra_constraints: Callable[[Any], None] | None = None
    progress: bool | None = None
    operations_per_period: Budget | None = None
    outage: str = "blackout"
    damaged: Mapping[str, Any] | None = None
    join_islands: bool = False
    max_sync_percent: float | None = None
    unbalanced: bool = False
    crews: int | Sequence[int] | None = None
    crew_speed_kmh: float | None = None
    travel_minutes: pd.DataFrame | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """The options named in `given`, where an unknown name is an error."""
        known = [field.name for field in fields(cls)]
        faults = []
        for name in given:
            if name not in known:
                close = difflib.get_close_matches(name, known, 1)
                remedy = f"Did you mean {close[0]}? If not, choose" if close else "Choose"
                faults.append(option_fault(name, "there is no such option", f"{remedy} from {', '.join(known)}"))
        if faults:
            raise UnknownOptionError(faults)
        return cls(**given)

    @property
    def is_local(self) -> bool:
        return isinstance(self.outage, str) and self.outage == "local"

    @property
    def from_saved_state(self) -> bool:
        """Whether the plan starts from the switches as they are saved, and opens as few as it can."""
        return self.is_local or self.operations_per_period is not None

    @property
    def has_default_horizon(self) -> bool:
        return self.periods is None and not is_list(self.budget)

    @property
    def real_switches(self) -> bool:
        return self.budget_name != "lines_per_period"

    @property
    def loads_come_with_buses(self) -> bool:
        return self.from_saved_state and self.real_switches

    @property
    def budget_name(self) -> str:
        given = (name for name in BUDGETS if getattr(self, name) is not None)
        return next(given, "operations_per_period" if self.is_local else "lines_per_period")

    @property
    def budget_nouns(self) -> tuple[str, str]:
        """What the budget counts, in the singular and the plural."""
        return {
            "lines_per_period": ("branch", "branches"),
            "switches_per_period": ("closing", "closings"),
            "operations_per_period": ("operation", "operations"),
        }[self.budget_name]

    @property
    def budget(self) -> Any:
        return getattr(self, self.budget_name)

    def faults(self) -> Iterator[Fault]:
        yield from self._budget_faults()
        yield from self._crew_faults()
        for name, choices in CHOICES.items():
            if not isinstance(getattr(self, name), str) or getattr(self, name) not in choices:
                yield self._wrong(name, "one of " + ", ".join(map(repr, choices)))
        for name in ("keep_loads_on", "use_out_of_service", "write_to_net", "use_der", "join_islands", "unbalanced"):
            if not isinstance(getattr(self, name), int | np.bool_ | np.integer) or getattr(self, name) not in (0, 1):
                yield self._wrong(name, "True or False")
        if self.from_saved_state and isinstance(self.method, str) and self.method == "paper":
            other = "operations_per_period" if self.operations_per_period is not None else 'outage="local"'
            yield option_fault("method", f"the paper's model opens no switch, which {other} needs", 'Give "auto"')
        if isinstance(self.method, str) and self.method == "paper" and self.join_islands in (True,):
            yield option_fault("method", "the paper's model keeps islands apart, unlike join_islands", 'Give "auto"')
        if self.max_sync_percent is not None and not (is_number(self.max_sync_percent) and self.max_sync_percent > 0):
            yield self._wrong("max_sync_percent", "a voltage difference above 0, such as 3")
        if self.periods is not None and not is_count(self.periods):
            yield self._wrong("periods", "a whole number of at least 1")
        if self.gap is not None and not (is_number(self.gap) and 0 <= self.gap < 1):
            yield self._wrong("gap", "a share from 0 to below 1, such as 0.01 for 1 %")
        if not (is_number(self.reserve) and 0 <= self.reserve < 1):
            yield self._wrong("reserve", "a share from 0 to below 1, such as 0.1 for 10 %")
        if self.time_limit is not None and not (is_number(self.time_limit) and self.time_limit > 0):
            yield self._wrong("time_limit", "a number of seconds above 0")
        if not (is_number(self.period_minutes) and self.period_minutes > 0):
            yield self._wrong("period_minutes", "a number of minutes above 0")
        elif self.period_minutes > _LONGEST_PERIOD_MINUTES:
            yield self._wrong("period_minutes", f"at most {_LONGEST_PERIOD_MINUTES} minutes, which is a year")
        if self.extra_constraints is unsaved_constraints:
            problem = "the saved plan had a function here, which no file can hold"
            yield option_fault("extra_constraints", problem, "In Python, pass it again, or pass None")
        if self.extra_constraints is not None and not callable(self.extra_constraints):
            yield self._wrong("extra_constraints", "a function that takes the Pyomo model")

    def _budget_faults(self) -> Iterator[Fault]:
        given = [name for name in BUDGETS if getattr(self, name) is not None]
        for name in given[1:]:
            yield option_fault(name, f"it is given together with {given[0]}", "Give one of them")
        if self.budget is None:
            return
        counts = list(self.budget) if is_list(self.budget) else [self.budget]
        if not counts or not all(map(is_count, counts)):
            yield self._wrong(self.budget_name, "a whole number of at least 1, or a list of them")
        if is_list(self.budget) and is_count(self.periods) and len(counts) != self.periods:
            problem = f"the list has {len(counts)} entries for {self.periods} periods"
            yield option_fault(self.budget_name, problem, "Give one entry per period, or leave periods out")

    def _crew_faults(self) -> Iterator[Fault]:
        crews: Any = self.crews
        are_buses = is_list(crews) and len(crews) and all(is_number(bus) and bus == int(bus) for bus in crews)
        if not (crews is None or is_count(crews) or are_buses):
            yield self._wrong("crews", "a number of at least 1, or a list of the buses where they start")
        if self.crew_speed_kmh is not None and not (is_number(self.crew_speed_kmh) and self.crew_speed_kmh > 0):
            yield self._wrong("crew_speed_kmh", "a speed above 0, or None for no time on the road")
        if self.travel_minutes is not None and not isinstance(self.travel_minutes, pd.DataFrame):
            yield self._wrong("travel_minutes", "a DataFrame with the columns from_bus, to_bus and minutes")
        if self.travel_minutes is not None and self.crew_speed_kmh is not None:
            yield option_fault("travel_minutes", "it is given together with crew_speed_kmh", "Give one of them")

    def _wrong(self, name: str, wanted: str) -> Fault:
        return option_fault(name, f"{getattr(self, name)!r} is not allowed", f"Give {wanted}")
