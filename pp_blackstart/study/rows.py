"""Planning one scenario, and the row that says how it went."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.elements import UNIT_TABLES
from ..adapter.reading import read_case
from ..core.arrays import Array
from ..core.schedule import relative_gap
from ..errors import BlackstartError
from ..options import Options
from ..pipeline import restoration_of
from ..planning.policy import STUDY_SEARCH_LENGTH
from ..restoration import Restoration
from ..runtime.clock import Clock
from ..runtime.garbage import collecting_seldom
from ..steps.memory import Step
from .basis import Basis, has_unit
from .scenario import Rejected, Scenario, net_in, options_in

StudyRow = dict[str, Any]  # holds only what JSON can

_COLUMNS: dict[str, Any] = {
    "objective": float,
    "energy_not_served_mwh": float,
    "served_percent": float,
    "periods_to_50_percent": "Int64",
    "periods_to_90_percent": "Int64",
    "ac_feasible": "boolean",
    "gap": float,
    "status": object,
    "n_periods": "int64",
    "seconds": float,
    "dark_loads": object,
    "error": object,
    "interrupted_mw": float,
    "dark_mw": float,
    "n_operations": "Int64",
}
OLDER_ROWS = "rows_from_older_versions"  # in the attrs of results that have any
LOAD_SEPARATOR = ", "
_ROUNDING = 1e-6


def load_label(table: str, index: int) -> str:
    return f"{table} {index}"


@collecting_seldom()
def restoration_in(basis: Basis, scenario: Scenario) -> Restoration | None:
    """None if no unit is left."""
    clock, options = Clock(), options_in(basis.options, scenario)
    net = net_in(basis.net, scenario, options.use_out_of_service)
    changes_units = scenario.added_units or scenario.damaged.keys() & {"bus", *UNIT_TABLES}
    if not (has_unit(net, basis.options) if changes_units else basis.has_a_unit):
        return None
    return restoration_of(read_case(net, options, conversion=basis.conversion), options, clock, STUDY_SEARCH_LENGTH)


def row_of(basis: Basis, scenario: Scenario) -> StudyRow:
    began = time.perf_counter()
    try:
        row = _measured(basis, scenario)
    except Exception as error:
        row = failed_row(error)
    return {**row, "seconds": time.perf_counter() - began}


def failed_row(error: BaseException) -> StudyRow:
    return {"error": str(error) if isinstance(error, BlackstartError) else f"{type(error).__name__}: {error}"}


def result_table(basis: Basis, entries: Sequence[Scenario | Rejected], rows: Mapping[int, StudyRow]) -> pd.DataFrame:
    shared = {"periods": basis.options.periods, basis.options.budget_name: basis.options.budget}
    whole = [{**rows[position], "n_periods": basis.options.periods} for position in range(len(entries))]
    names = [position if entry.name is None else entry.name for position, entry in enumerate(entries)]
    columns = {name: pd.Series([row.get(name) for row in whole], dtype=kind) for name, kind in _COLUMNS.items()}
    table = pd.DataFrame({"scenario": names, **columns})
    table.attrs.update(shared)
    return table


def _measured(basis: Basis, scenario: Scenario) -> StudyRow:
    if (restoration := restoration_in(basis, scenario)) is None:
        holds = None if basis.options.ac == "off" else True
        row = {"objective": 0.0, "ac_feasible": holds, "gap": 0.0, "status": "no unit left"}
        nothing = np.zeros((len(basis.demand_mw) + 1, len(basis.loads)))
        return row | {"n_operations": 0} | _service(basis, scenario, nothing)
    verdict, result = restoration
    row = {
        "objective": restoration.objective,
        "ac_feasible": None if verdict.checked.flows is None else verdict.holds,
        "gap": float(relative_gap(result.linear_objective, result.bound)),
        "status": result.status,
        "n_operations": _operations(verdict.replayed.steps, basis.options),
    }
    return row | _service(basis, scenario, verdict.served)


def _operations(steps: list[Step], options: Options) -> int:
    """In a local outage, a branch that is its own switch counts too."""
    operations = (step.operation for step in steps)
    return sum(
        one.verb in ("open", "close", "energise") if options.is_local else one.table == "switch" for one in operations
    )


def _service(basis: Basis, scenario: Scenario, shares: Array) -> StudyRow:
    """Against the demand of the undamaged net, or else a storm that destroys loads would look like a milder one."""
    demand, at_first, shares = basis.demand_mw * scenario.load_scale, shares[0], shares[1:]
    asked, served = demand.sum(axis=1), (demand * shares).sum(axis=1)
    percent = 100 * np.divide(served, asked, out=np.ones(len(asked)), where=asked > 0)
    dark = np.flatnonzero((demand[-1] > 0) & (shares[-1] < 1 - _ROUNDING))
    return {
        "energy_not_served_mwh": float(np.maximum(asked - served, 0).sum() * basis.options.period_minutes / 60),
        "served_percent": float(percent[-1]),
        "periods_to_50_percent": _first_period(percent >= 50 - _ROUNDING),
        "periods_to_90_percent": _first_period(percent >= 90 - _ROUNDING),
        "interrupted_mw": float(demand[0] @ (1 - at_first)),
        "dark_mw": float(demand[-1] @ (1 - shares[-1])),
        "dark_loads": LOAD_SEPARATOR.join(load_label(*basis.loads[load]) for load in dark),
    }


def _first_period(reached: Iterable[bool]) -> int | None:
    return next((period for period, is_reached in enumerate(reached, start=1) if is_reached), None)
