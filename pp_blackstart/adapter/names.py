"""What the elements of a net are called, in tables and in sentences."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ..text import about, listing

Element = tuple[str, int]  # table and index

_NAMED = 4  # elements in one sentence; the others are counted


def names_in(net: Any, table: str) -> pd.Series:
    """The names of a table's elements as text, empty where they have none."""
    names = net[table].reindex(columns=["name"])["name"].astype(object)
    return names.where(names.notna(), "").map(str)


def names_of(net: Any, tables: Iterable[str], indices: Iterable[int]) -> list[str]:
    elements = list(zip(tables, indices, strict=True))
    names = {table: names_in(net, table) for table in {table for table, _ in elements}}
    return [names[table].at[index] for table, index in elements]


class Namer:
    """Calls an element by its name. Its table and index help out where that is empty, or repeats in the table."""

    def __init__(self, net: Any) -> None:
        self._net = net
        self._tables: dict[str, tuple[dict[int, str], Counter[str]]] = {}

    def __call__(self, table: str, index: int) -> str:
        if table not in self._tables:
            self._tables[table] = _tidy_names(self._net[table])
        by_index, uses = self._tables[table]
        name = by_index.get(index, "")
        # A name such as 15 or 1-2 says nothing of what it is. The quotation marks tell it from an index.
        is_telling = any(letter.isalpha() for letter in name)
        if not name or (uses[name] > 1 and not is_telling):
            return f"{table} {index}"
        if uses[name] > 1:
            return f"{name} ({table} {index})"
        return name if is_telling else f'{table} "{name}"'

    def sentence(self, elements: Sequence[Element], template: str) -> str:
        """`template` has {} for the elements, and [singular|plural] where the wording depends on their number."""
        subject = listing([self(*element) for element in elements[:_NAMED]], len(elements))
        return about(subject, len(elements), template)


def _tidy_names(table: pd.DataFrame) -> tuple[dict[int, str], Counter[str]]:
    """The names that there are, each on one line, and how often each is used."""
    cells = table["name"].dropna().items() if "name" in table else ()
    # A column of whole numbers with a gap holds them as 1.0, 2.0 and so on.
    texts = ((index, str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)) for index, cell in cells)
    names = {index: " ".join(text.split()) for index, text in texts}
    return names, Counter(names.values())
