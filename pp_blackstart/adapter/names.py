"""What the elements of a net are called, in tables and in sentences."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ..text import about, listing

Element = tuple[str, int]  # table and index

_NAMED = 4  # a sentence names at most this many elements, and counts the others


def names_in(net: Any, table: str) -> pd.Series:
    """The names of a table's elements as text, empty where they have none."""
    names = net[table].reindex(columns=["name"])["name"].astype(object)
    return names.where(names.notna(), "").map(str)


def names_of(net: Any, tables: Iterable[str], indices: Iterable[int]) -> list[str]:
    elements = list(zip(tables, indices, strict=True))
    names = {table: names_in(net, table) for table in {table for table, _ in elements}}
    return [names[table].at[index] for table, index in elements]


class Namer:
    """Names an element for the user. Its table and index are used where its name is empty or not unique."""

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
        """Write a sentence about elements. `template` has {} for their names, and [singular|plural] for wording."""
        subject = listing([self(*element) for element in elements[:_NAMED]], len(elements))
        return about(subject, len(elements), template)


def _tidy_names(table: pd.DataFrame) -> tuple[dict[int, str], Counter[str]]:
    """Return the names by index, each on one line, and how often each name is used."""
    cells = table["name"].dropna().items() if "name" in table else ()
    # A column of whole numbers with a gap holds them as 1.0, 2.0 and so on.
    texts = ((index, str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)) for index, cell in cells)
    names = {index: " ".join(text.split()) for index, text in texts}
    return names, Counter(names.values())
