"""Checks a list's `step` column against its rows. The rows decide the order, so a disagreement is only noted."""

import pandas as pd

from ..errors import some
from ..files.cells import as_text

NOT_LISTED = 0  # the step of what an audit has to add to a list, such as the start of a unit


def notes_on_steps(cells: pd.Series, periods: pd.Series) -> list[str]:
    """Note step numbers that are missing, out of order or skipped. They may run on, or restart in each period."""
    texts = [as_text(cell).replace(",", ".") if pd.notna(cell) else "" for cell in cells]
    if not any(texts):
        return []
    rows = pd.DataFrame(
        {"step": pd.to_numeric(texts, errors="coerce"), "period": periods.to_numpy(), "at": cells.index}
    )
    numbered = rows[rows.step != NOT_LISTED].dropna().sort_values("period", kind="stable")
    by_period = numbered.groupby("period").step
    starts_again = by_period.min().nunique() == 1
    rises = by_period.diff() if starts_again else numbered.step.diff()
    notes = []
    if unnumbered := rows["at"][rows.step.isna()].tolist():
        notes.append(f"The step column has no number in {_rows(unnumbered)}.")
    if out_of_order := numbered["at"][rises <= 0].tolist():
        notes.append(
            f"The step column disagrees with the order of the list in {_rows(out_of_order)}. "
            "The list is carried out by period, and then from top to bottom."
        )
    elif (rises == 1).any() and (after_gap := numbered["at"][rises > 1].tolist()):  # 10, 20, 30 has no gap
        notes.append(f"The step column skips a number before {_rows(after_gap)}, so an action may be missing.")
    return notes


def step_numbers(cells: pd.Series) -> list[int]:
    """Return the list's own step numbers if they are whole and unique, and else number the rows from 1."""
    given = pd.to_numeric([as_text(cell) if pd.notna(cell) else "" for cell in cells], errors="coerce")
    listed = [number for number in given if number != NOT_LISTED]
    is_usable = all(number % 1 == 0 and 0 < number < 1e9 for number in listed) and len(set(listed)) == len(listed)
    return list(map(int, given)) if is_usable else list(range(1, len(cells) + 1))


def _rows(labels: list[object]) -> str:
    return f"row{'s' * (len(labels) > 1)} {some(labels)}"
