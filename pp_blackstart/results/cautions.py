"""The summary's sentences on what an operator must see to before the first step, and its warnings."""

from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np
import pandas as pd

from ..adapter.columns import ColumnReader
from ..adapter.elements import BRANCH_ENDS, LOAD_TABLES, UNIT_TABLES
from ..adapter.names import Element, Namer
from ..adapter.units import stands_for_the_grid
from ..core.arrays import Array
from ..text import about, amount, counted, listing, number, percent
from .preparation import preparation_table
from .record import Record

_NO_RESERVE_PERCENT = 98  # of a unit's rating: a plan that fills a unit leaves about this much for the losses to vary
_NAMED_STEPS = 6
_LARGE_STEP = 0.5  # of a unit's rating in one period: more than a turbocharged diesel is commonly rated to take at once
_LARGE_INRUSH = 2.0  # transformer rating over unit rating. The inrush is itself several times the transformer's rating


def preconditions(record: Record) -> list[str]:
    """Sum up in a sentence or two what must be open or disconnected before the first step."""
    rows, sentences = preparation_table(record), []
    grids = rows[rows.element_type == "ext_grid"]
    if len(grids):
        template = "Open {}, or an island feeds back into the dead grid above."
        sentences.append(
            Namer(record.net).sentence(list(zip(grids.element_type, grids.element, strict=True)), template)
        )
    is_load, is_branch = rows.element_type.isin(LOAD_TABLES), rows.element_type.isin(BRANCH_ENDS)
    counts = {
        ("load", "loads"): (is_load & (rows.action == "disconnect")).sum(),
        ("generator", "generators"): len(rows) - len(grids) - is_load.sum() - is_branch.sum(),
    }
    to_disconnect = [counted(count, *nouns) for nouns, count in counts.items() if count]
    tasks = [f"disconnect {listing(to_disconnect)}"] if to_disconnect else []
    if n_reduced := (rows.action == "reduce").sum():
        tasks.append(f"reduce {counted(n_reduced, 'load')} to the min_share")
    if is_branch.any():
        tasks.append(f"open {counted(is_branch.sum(), 'branch', 'branches')}")
    if tasks:
        sentences.append(f"At the buses that come alive, {', and '.join(tasks)}.")
    return sentences


def warnings(record: Record) -> list[str]:
    """Return the warnings on unbalance, units with no reserve, large load steps, inrush, and joined islands."""
    full: list[Element] = []
    steps: dict[Element, float] = {}
    for element, top_loading, step in _slacks(record):
        if top_loading >= _NO_RESERVE_PERCENT and not record.options.reserve:
            full.append(element)
        if step > _LARGE_STEP:
            steps[element] = step
    namer, sentences = Namer(record.net), list(record.of_phases)
    if full:
        sentences.append(namer.sentence(full, "{} [runs|run] with no reserve. The option reserve keeps a share free."))
    if steps:
        largest = f"[takes|take] load steps of up to {percent(max(steps.values()), 0)} of [its|their] rating"
        sentences.append(namer.sentence(list(steps), f"{{}} {largest}. The column max_step_mw limits them."))
    sentences += _of_inrush(record)
    return sentences + (list(_of_joining(record)) if record.options.join_islands else [])


def _of_inrush(record: Record) -> list[str]:
    """Warn of the steps that energise transformers of several times the rating of their island's units.

    An island of the grid needs no warning, and nor does one whose units all have a `max_energise_mva`.
    """
    if not (sizes := [size for size in record.step_sizes or () if size.energised_mva]):
        return []
    reader = ColumnReader(record.net)
    rating: dict[Element, float] = {}
    has_limit: dict[Element, bool] = {}
    for table in UNIT_TABLES:
        units = [(table, index) for index in record.net[table].index]
        rating |= zip(units, _apparent_rating(reader, table), strict=True)
        has_limit |= zip(units, ~np.isnan(reader.number(table, "max_energise_mva")), strict=True)
    large = [
        (size.energised_mva / together, together, size)
        for size in sizes
        if not all(has_limit[unit] for unit in size.units)
        and 0 < (together := sum(rating[unit] for unit in size.units)) <= size.energised_mva / _LARGE_INRUSH
    ]
    if not large:
        return []
    numbers, (times, together, worst) = record.actions.step.tolist(), max(large, key=itemgetter(0))
    what = (
        f"{amount(worst.energised_mva, 'MVA')} of transformers, {number(times, 2)} times the {amount(together, 'MVA')}"
    )
    sentences = [f"Step {numbers[worst.position]} energises {what} of {reader.namer.sentence(worst.units, '{}')}."]
    if others := [numbers[size.position] for *_, size in large if size is not worst]:
        sentences.append(
            _about_steps(others, f"[energises|energise] {number(_LARGE_INRUSH)} times the rating or more too.")
        )
    return [" ".join([*sentences, "The inrush may trip the units. The column max_energise_mva limits it."])]


def _apparent_rating(reader: ColumnReader, table: str) -> Array:
    """Return each unit's sn_mva, or else its rating in MW. That of the grid is infinite."""
    most = np.abs(reader.number(table, "min_p_mw" if table == "storage" else "max_p_mw"))
    most = np.where(np.isfinite(most), most, np.abs(reader.number(table, "p_mw")))
    return np.where(stands_for_the_grid(reader, table), np.inf, reader.number(table, "sn_mva", most))


def _of_joining(record: Record) -> Iterator[str]:
    if shared := record.shared_steps:
        yield _about_steps(
            shared, "[is|are] too much for one unit. The joined units must share the load by their governors."
        )
    if record.linear_result.is_audit:
        return
    actions = record.actions
    is_lost_to_damage = (actions.period <= 1) & (record.earlier_actions is not None)
    dead = actions.step[(actions.action == "stop") & (actions.restored_mw < 0) & ~is_lost_to_damage]
    if len(dead):
        yield _about_steps(
            dead.tolist(),
            "[puts|put] an island out for a moment, as no way was found to synchronise it. "
            "See the units' vm_pu, max_sync_percent and the column synchronising.",
        )
    last = _running_units(record).query(f"period == {len(record.periods)}")
    if last.is_grid.any() and len(left := last[~last.is_grid]):
        yield Namer(record.net).sentence(
            list(zip(left.element_type, left.element, strict=True)),
            "{} still [runs|run] in the end, though the grid is back. "
            "The periods, the limits or max_sync_percent leave no way to hand [its|their] load back.",
        )


def _about_steps(steps: Sequence[int], predicate: str) -> str:
    numbers = listing([str(step) for step in steps[:_NAMED_STEPS]], len(steps))
    return about(numbers, len(steps), f"[Step|Steps] {{}} {predicate}")


def _slacks(record: Record) -> Iterator[tuple[Element, float, float]]:
    """Yield each slack with its highest loading in %, and its island's largest load step as a share of the rating.

    The step is 0 if the user has set `max_step_mw`.
    """
    units, actions = _running_units(record), record.actions
    rating = units.groupby(["island", "period"]).rating.sum()
    picked_up = actions.restored_mw.groupby([actions.island, actions.period]).sum()
    largest = (picked_up / rating.where(rating > 0)).groupby(level=0).max().fillna(0.0)
    for (table, index), own in units[units.slack].groupby(["element_type", "element"], sort=False):
        step = 0.0 if own.has_max_step.iloc[0] else largest.get(own.island.iloc[0], 0.0)
        yield (table, int(index)), own.loading_percent.fillna(own.loading_linear_percent).max(), step


def _running_units(record: Record) -> pd.DataFrame:
    """Return a row for each black-start unit and each period from 1 on in which it runs."""
    reader, parts = ColumnReader(record.net), []
    for table in filter(record.elements.__contains__, UNIT_TABLES):
        states = record.elements[table]
        own = states[states.black_start & states.started & (states.period > 0)].rename(columns={table: "element"})
        most = np.abs(reader.number(table, "min_p_mw" if table == "storage" else "max_p_mw", np.inf))
        of_units = {
            "rating": np.fmin(most, reader.number(table, "sn_mva")),
            "has_max_step": ~np.isnan(reader.number(table, "max_step_mw")),
            "is_grid": stands_for_the_grid(reader, table),
        }
        rows = record.net[table].index.get_indexer(own.element)
        parts.append(own.assign(element_type=table, **{name: values[rows] for name, values in of_units.items()}))
    return pd.concat(parts)
