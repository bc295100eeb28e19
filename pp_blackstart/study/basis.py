"""The basis of a study, which all its scenarios share: the net, the options, the horizon and the budget."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.case import Case, jobs_of
from ..adapter.columns import ColumnReader
from ..adapter.conversion import Conversion
from ..adapter.crews import read_jobs
from ..adapter.elements import UNIT_TABLES
from ..adapter.faults import ensure_size_allowed
from ..adapter.horizon import Defaults, todays_defaults
from ..adapter.reading import read_case
from ..adapter.travel import checked_pairs
from ..adapter.units import read_units
from ..core.arrays import Array
from ..core.grid import Grid
from ..crews.rota import Work, likely_last_period
from ..errors import Fault, InputError
from ..options import Options, is_list
from ..solvers.choice import Solvers
from .scenario import Rejected, Scenario, clean_scenario, latest_repair, net_in, options_in, scenario_fault
from .table import read_scenarios


@dataclass(frozen=True)
class Basis:
    """Everything that a worker needs besides a scenario."""

    net: Any
    conversion: Conversion
    options: Options  # with the horizon and the budget filled in
    has_a_unit: bool
    loads: tuple[tuple[str, int], ...]  # table and index
    demand_mw: Array  # [period, load], of the undamaged net in periods 1..T

    @property
    def shared_options(self) -> dict[str, Any]:
        """The horizon and the budget, as keywords. A list of budgets fixes both already, so then there are none."""
        options = self.options
        return {} if is_list(options.budget) else {"periods": options.periods, options.budget_name: options.budget}


def prepare(
    net: Any, scenarios: Any, options: Options, defaults: Defaults = todays_defaults
) -> tuple[Basis, list[Scenario | Rejected], Grid]:
    """Return the basis, the checked scenarios and the undamaged grid. A faulty scenario is rejected, not raised."""
    case = read_case(net, options, defaults=defaults)
    Solvers(options.solver)
    entries = clean_scenarios(case.net, scenarios)
    n_periods = case.grid.n_periods
    options = replace(options, damaged=case.options.damaged)
    if options.crews is not None:
        jobs_of(case)  # for its faults
        if options.travel_minutes is not None:  # or every scenario with a job would fail on the same fault
            checked_pairs(options.travel_minutes, case.net.bus.index)
    has_no_budget = options.is_local and options.budget is None
    if not (is_list(options.budget) or has_no_budget):
        options = replace(options, **{options.budget_name: int(case.grid.budget[1])})  # type: ignore[arg-type]
    is_one_period = has_no_budget and options.crews is None
    if options.periods is None and not (is_list(options.budget) or is_one_period):
        n_periods, entries = _shared_horizon(case, options, entries, defaults)
    profiles = {key: frame.iloc[:n_periods] for key, frame in (options.profiles or {}).items()}
    options = replace(options, periods=n_periods, profiles=profiles or None, progress=False, write_to_net=False)
    if n_periods != case.grid.n_periods:
        case = read_case(net, options)
    loads = tuple(zip(case.load_rows.table.tolist(), case.load_rows.index.tolist(), strict=True))
    demand_mw = np.maximum(case.demand[1:].real, 0) * case.base_mva
    return Basis(case.net, case.conversion, options, has_unit(case.net, options), loads, demand_mw), entries, case.grid


def has_unit(net: Any, options: Options) -> bool:
    """Tell whether any black-start unit can run within the horizon."""
    units = read_units(ColumnReader(net), options)
    return bool((units["forms"] & (units["available_from"] <= options.periods)).any())


def clean_scenarios(net: Any, scenarios: Any) -> list[Scenario | Rejected]:
    if isinstance(scenarios, pd.DataFrame | str | os.PathLike):
        scenarios = read_scenarios(net, scenarios)
    if isinstance(scenarios, Mapping) or not isinstance(scenarios, Iterable):
        problem = f"a {type(scenarios).__name__} is not a list of scenarios"
        raise InputError([Fault("scenarios", "", (), problem, "Give a list, a DataFrame or the path of a table")])
    return [clean_scenario(net, given) for given in scenarios]


def _shared_horizon(
    case: Case, options: Options, entries: list[Scenario | Rejected], defaults: Defaults
) -> tuple[int, list[Scenario | Rejected]]:
    """Choose a horizon that lets the whole net be energised after the last repair, as far as the profiles go."""
    building = _building_periods(case, options, [entry for entry in entries if isinstance(entry, Scenario)], defaults)
    profile_rows = [
        len(frame) for key, frame in (options.profiles or {}).items() if key in (case.options.profiles or {})
    ]
    n_periods, kept = case.grid.n_periods, []
    for entry in entries:
        if isinstance(entry, Scenario):
            latest = max(latest_repair(entry), _last_period_of_crews(case.net, options, entry))
            needed = min([latest - 1 + building, *profile_rows])
            try:
                ensure_size_allowed(len(case.net.bus), needed)
                n_periods = max(n_periods, needed)
            except InputError:
                problem = f"a repair in period {latest:,} takes the horizon past the size limit"
                entry = Rejected(
                    (scenario_fault("damaged", problem, "Give None for never, or set periods"),), entry.name
                )
        kept.append(entry)
    return n_periods, kept


def _last_period_of_crews(net: Any, options: Options, scenario: Scenario) -> int:
    if options.crews is not None:
        with suppress(InputError):  # the scenario's own row will report it
            jobs = read_jobs(ColumnReader(net_in(net, scenario, options.use_out_of_service)), options)
            return likely_last_period(Work.of(jobs, options.period_minutes)) if jobs.branches else 1
    return 1


def _building_periods(case: Case, options: Options, scenarios: list[Scenario], defaults: Defaults) -> int:
    """Estimate the periods needed to energise the net, from a few probes with the worst loads and losses of units.

    Reading every scenario's net here would be serial work that no number of workers makes up for.
    """
    scale = max((scenario.load_scale for scenario in scenarios), default=1.0)
    added = {bus: mw for scenario in scenarios for bus, mw in scenario.added_units.items()}
    probes = [Scenario(load_scale=scale)] * (scale > 1) + [Scenario({}, added, scale)] * bool(added)
    # One probe for each number of lost units, since the scenario that loses most may have nothing left to build from.
    losses = {}
    for scenario in scenarios:
        lost = {table: dict.fromkeys(rows) for table, rows in scenario.damaged.items() if table in UNIT_TABLES}
        if lost:
            losses[sum(map(len, lost.values()))] = Scenario(lost, {}, scale)
    if options.from_saved_state and scenarios:  # then isolating the damage takes time too
        worst = max(scenarios, key=lambda scenario: sum(map(len, scenario.damaged.values())))
        probes.append(Scenario({table: dict.fromkeys(rows) for table, rows in worst.damaged.items()}, {}, scale))
    longest = case.grid.n_periods
    for probe in (*probes, *losses.values()):
        with suppress(InputError):  # the scenario's own row will report it
            probed = read_case(
                net_in(case.net, probe, options.use_out_of_service), options_in(options, probe), defaults=defaults
            )
            longest = max(longest, probed.grid.n_periods)
    return longest
