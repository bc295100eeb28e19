"""Finding the elements of a net that a user's table names, by index or by name."""

import difflib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..adapter.elements import DAMAGED_TABLES
from ..adapter.names import Element
from ..errors import Fault, InputError, some
from .cells import Unreadable, as_keyword, as_text
from .tables import Kind

REFERENCE_COLUMNS: dict[str, Kind] = {"element_type": "text", "element": "integer", "name": "text"}
_SYNONYMS = {"transformer": "trafo", "generator": "gen"}


def element_names(net: Any) -> set[str]:
    """Return the names of all elements, by which `read_table` can tell a file's code page."""
    tables = (table for table in net.values() if isinstance(table, pd.DataFrame) and "name" in table)
    return {as_text(name) for table in tables for name in table["name"].dropna()}


def resolve_elements(net: Any, rows: pd.DataFrame, source: str, types: Sequence[str]) -> pd.DataFrame:
    """Return a copy of `rows` with `element_type` (one of `types`) and `element` (the index in the net) filled in.

    Any of the `REFERENCE_COLUMNS` may be missing or empty, as long as each row fits exactly one element. Faults name
    `source` and the index of `rows`.
    """
    finder = Finder(net, types)
    found, faults = [], []
    references = rows.reindex(columns=list(REFERENCE_COLUMNS)).astype(object)
    for line, (kind, index, name) in zip(rows.index, references.to_numpy(), strict=True):
        try:
            found.append(finder.find(kind, index, name))
        except Unreadable as error:
            faults.append(Fault(source, "", (line,), *error.args))
    if faults:
        raise InputError(faults)
    resolved = pd.DataFrame(found, rows.index, ["element_type", "element"]).astype({"element": "int64"})
    return rows.assign(element_type=resolved.element_type.to_numpy(), element=resolved.element.to_numpy())


def split_label(label: str, types: Sequence[str]) -> tuple[str, int | None, str]:
    """Split `line:7` or `line:north` into type, index and name. Digits are an index, and the type may be left out."""
    kind, colon, word = label.partition(":")
    if not colon or _table_of(kind) not in types:
        kind, word = "", label
    word = word.strip()
    return (_table_of(kind), int(word), "") if word.isdecimal() else (_table_of(kind), None, word)


class Finder:
    """Looks up elements in some tables of a net. It raises `Unreadable` unless exactly one fits."""

    def __init__(self, net: Any, types: Sequence[str]) -> None:
        self.net, self.types = net, types
        self._named: dict[str, list[tuple[str, Element]]] = defaultdict(list)
        for table in types:
            if table in net and "name" in net[table]:
                for index, name in net[table]["name"].dropna().items():
                    self._named[_loosely(name)].append((as_text(name), (table, index)))

    def tables(self, kind: Any) -> Sequence[str]:
        """Return the table that `kind` stands for, or all of them if it is empty."""
        if _is_empty(kind):
            return self.types
        table = _table_of(kind)
        if table not in self.types:
            raise Unreadable(f"{kind!r} is not an element_type for this table", f"Choose from {', '.join(self.types)}")
        return [table]

    def find(self, kind: Any, index: Any, name: Any) -> Element:
        tables = self.tables(kind)
        named = [] if _is_empty(name) else self.named(tables, as_text(name))
        if not _is_empty(index):
            return self._by_index(tables, index, name, named)
        if _is_empty(name):
            raise Unreadable("no element is given", "Give its index under element, or its name under name")
        if not named:
            names = [text for same in self._named.values() for text, (table, _) in same if table in tables]
            hint = "".join(f"Did you mean {close!r}? " for close in difflib.get_close_matches(as_text(name), names, 1))
            raise Unreadable(f"no {' or '.join(tables)} is named {name!r}", f"{hint}Give its name or index in the net")
        if len(named := self._preferred(named)) > 1:
            raise Unreadable(f"{name!r} is the name of {_listed(named)}", "Give the element's type and index")
        return named[0]

    def _preferred(self, elements: list[Element]) -> list[Element]:
        """In a list of damage, drop the switches if anything else fits: a switch often has the name of its line."""
        others = [element for element in elements if element[0] != "switch"]
        return others if others and self.types == DAMAGED_TABLES else elements

    def find_label(self, label: str) -> Element:
        """Find the element that `type:index`, `type:name` or a name alone stands for."""
        return self.find(*split_label(label, self.types))

    def named(self, tables: Sequence[str], name: str) -> list[Element]:
        alike = [(text, element) for text, element in self._named.get(_loosely(name), ()) if element[0] in tables]
        return [element for text, element in alike if text == name] or [element for _, element in alike]

    def _by_index(self, tables: Sequence[str], index: Any, name: Any, named: list[Element]) -> Element:
        """Find an element by index. A name that fits nothing is ignored, as spreadsheets turn 1-2 into a date."""
        indexed = [(table, int(index)) for table in tables if table in self.net and index in self.net[table].index]
        if not indexed:
            raise Unreadable(f"the net has no {' or '.join(tables)} {index!r}", "Give an index that is in the net")
        fitting = [element for element in indexed if element in named] if named else indexed
        if not fitting:
            problem = f"the index is that of {_listed(indexed)}, but {name!r} is the name of {_listed(named)}"
            raise Unreadable(problem, "Correct one of them, or leave it empty")
        if len(fitting := self._preferred(fitting)) > 1:
            raise Unreadable(f"{index} is the index of {_listed(fitting)}", "Give its element_type")
        return fitting[0]


def _table_of(kind: Any) -> str:
    return _SYNONYMS.get(as_keyword(kind), as_keyword(kind))


def _is_empty(cell: Any) -> bool:
    return pd.isna(cell) or not as_text(cell)


def _loosely(name: Any) -> str:
    return " ".join(as_text(name).casefold().split())


def _listed(elements: list[Element]) -> str:
    return some(f"{table} {index}" for table, index in elements)
