"""Runs a study: prepares the shared basis, hands the scenarios to workers, and collects a row for each."""

import os
from typing import Any

import pandas as pd
from tqdm import tqdm

from ..adapter.horizon import defaults_of_first_release
from ..errors import Fault, InputError
from ..options import Options, is_number
from ..plan import Plan
from ..planning.compiling import compile_ahead
from ..results.record import make_record
from ..runtime.clock import Clock, is_watched
from .basis import prepare
from .checkpoint import Checkpoint, Progress
from .execution import Execution
from .fingerprint import fingerprint
from .pools import ensure_workers, open_pool
from .rows import OLDER_ROWS, StudyRow, failed_row, restoration_in, result_table
from .scenario import Rejected, Scenario
from .worker import Parcel


def run_study(
    net: Any,
    scenarios: Any,
    executor: Any = None,
    *,
    workers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Plan every scenario over the same periods with the same budget, and return a row for each, in their order.

    A scenario that fails has the reason in its `error` column, and costs no other row.

    Args:
        net: A pandapower net. It is never changed.
        scenarios: A list of `Scenario` or of dicts with its keys, or a table: a DataFrame, a CSV or an xlsx file.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, which is left running. By default, a local pool.
        workers: The size of the local pool, by default one per core. With an executor, how many scenarios it gets at
            a time.
        checkpoint: A file that takes each finished row. The same call then goes on where it stopped, also in a later
            version. `results.attrs["rows_from_older_versions"]` then says how many rows it has taken over.
        **options: Those of `run_blackstart`. `time_limit` holds for each scenario.

    Raises:
        InputError: For faults in the net or the options, and for the checkpoint of another study.
    """
    ensure_workers(executor, workers)
    given = Options.of(options)
    basis, entries, grid = prepare(net, scenarios, given)
    saved = None if checkpoint is None else Checkpoint(checkpoint, fingerprint(basis.net, given, entries))
    progress = Progress(shared_options=basis.shared_options)
    if saved:
        progress = saved.resume(
            basis.shared_options, lambda: prepare(net, entries, given, defaults_of_first_release)[0].shared_options
        )
    if progress.shared_options != basis.shared_options:
        # The defaults may differ between versions, but rows compare only over the same periods and budget.
        basis, entries, grid = prepare(net, entries, Options.of({**options, **progress.shared_options}))
    rows = progress.rows | {
        at: failed_row(InputError(entry.faults)) for at, entry in enumerate(entries) if isinstance(entry, Rejected)
    }
    to_plan = {at: entry for at, entry in enumerate(entries) if isinstance(entry, Scenario) and at not in rows}
    if to_plan:
        parcel = Parcel.of(basis)
        compile_ahead(grid, Clock(is_silent=given.progress is False))  # or all workers would compile at once
        shown = is_watched() if given.progress is None else given.progress
        with tqdm(total=len(entries), initial=len(rows), unit="scenario", smoothing=0.05, disable=not shown) as bar:

            def deliver(position: int, row: StudyRow) -> None:
                rows[position] = row
                if saved and "error" not in row:  # the cause of a failure may be gone by the next run
                    saved.add(position, row)
                bar.update()

            Execution(open_pool(executor, workers, parcel, len(to_plan)), to_plan, deliver).run()
    results = result_table(basis, entries, rows)
    if progress.rows_from_older_versions:
        results.attrs[OLDER_ROWS] = progress.rows_from_older_versions
    return results


def plan_scenario(net: Any, scenarios: Any, row: int, **options: Any) -> Plan:
    """The full plan behind row number `row` of `run_study(net, scenarios, **options)`.

    It takes all the scenarios because the horizon depends on them.
    """
    basis, entries, _ = prepare(net, scenarios, Options.of(options))
    if not (is_number(row) and row in range(len(entries))):
        remedy = f"Give a position from 0 to {len(entries) - 1}"
        raise InputError([Fault("scenarios", "", (), f"there is no row {row!r}", remedy)])
    entry = entries[int(row)]
    if isinstance(entry, Rejected):
        raise InputError(entry.faults)
    if (restoration := restoration_in(basis, entry)) is None:
        raise InputError([Fault("scenarios", "", (row,), "no unit is left, so there is no plan", "Give another row")])
    return Plan(make_record(*restoration))
