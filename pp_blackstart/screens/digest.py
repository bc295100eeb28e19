"""Summarises the table of the screens, for the report and the command line."""

from itertools import groupby

import pandas as pd

from ..text import listing, number

_UNITS = {"protection reach": " kA", "inrush": " MVA", "frequency rate": " Hz/s", "frequency dip": " Hz"}


def tally(table: pd.DataFrame) -> list[str]:
    """Return a sentence for each check, with its counts and the data that it most often lacks."""
    sentences = []
    for check, rows in table.groupby("check"):
        passed, unchecked = rows.passed.dropna(), rows[rows.passed.isna()]
        counts = {"failed": (~passed).sum(), "passed": passed.sum(), "not checked": len(unchecked)}
        sentence = f"{check.capitalize()}: {listing([f'{n:,} {word}' for word, n in counts.items() if n])}."
        if len(unchecked):
            wanted = unchecked.detail.mode().iloc[0].removeprefix("not checked: ")
            sentence += f" {wanted[0].upper()}{wanted[1:]}."
        sentences.append(sentence)
    return sentences


def failures(table: pd.DataFrame) -> pd.DataFrame:
    """Return the failed rows with their figures as text. One that repeats is listed once, with its `periods`."""
    failed = table[~table.passed.fillna(True)]
    figures = {
        name: [_figure(value, check) for value, check in zip(failed[name], failed.check, strict=True)]
        for name in ("value", "limit")
    }
    same = ["check", "island", "element_type", "element", "value", "limit", "detail"]
    periods = failed.assign(**figures).groupby(same, sort=False).period.agg(_spans)
    return periods.rename("periods").reset_index()[["periods", *same]]


def _figure(value: float, check: str) -> str:
    return "" if pd.isna(value) else number(value, 3) + _UNITS[check]


def _spans(periods: pd.Series) -> str:
    runs = groupby(enumerate(sorted(set(periods))), key=lambda pair: pair[1] - pair[0])
    spans = ([period for _, period in run] for _, run in runs)
    return ", ".join(f"{span[0]} to {span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)
