"""What the elements of a net are called, in tables and in sentences."""

import re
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
        self._tables: dict[str, tuple[dict[int, str], set[str]]] = {}

    def __call__(self, table: str, index: int) -> str:
        if table not in self._tables:
            names = names_in(self._net, table).map(_tidied)
            self._tables[table] = names.to_dict(), set(names[names.duplicated()])
        by_index, repeated = self._tables[table]
        name = by_index[index]
        # A name such as 15 or 1-2 says nothing of what it is. The quotation marks tell it from an index.
        is_telling = any(letter.isalpha() for letter in name)
        if not name or (name in repeated and not is_telling):
            return f"{table} {index}"
        if name in repeated:
            return f"{name} ({table} {index})"
        return name if is_telling else f'{table} "{name}"'

    def sentence(self, elements: Sequence[Element], template: str) -> str:
        """`template` has {} for the elements, and [singular|plural] where the wording depends on their number."""
        subject = listing([self(*element) for element in elements[:_NAMED]], len(elements))
        return about(subject, len(elements), template)


def _tidied(name: str) -> str:
    """On one line. A column of whole numbers with a gap holds them as 1.0, 2.0 and so on."""
    return re.sub(r"^(\d+)\.0$", r"\1", " ".join(name.split()))
