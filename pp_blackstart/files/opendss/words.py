"""Splitting a line into words with OpenDSS's own parser, and writing words so that they can be read in one way only."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

from ...runtime.opendss import new_instance, opendss

# The parser that OpenDSS lends us has no table of variables, and crashes the process on a word that begins with @.
_HIDDEN_AT = "\x01"
_QUOTES = {'"': '"', "'": "'", "[": "]", "(": ")", "{": "}"}
_NEEDS_QUOTES = re.compile(r"""[\s,=!]|//|^["'\[({]""")


class Word(NamedTuple):
    name: str  # empty if the value goes by its place
    value: str


def split(dss: Any, text: str) -> list[Word]:
    """Return the words up to the first empty value, where OpenDSS stops reading a line."""
    parser, words = dss.Parser, list[Word]()
    parser.CmdString(text.replace("@", _HIDDEN_AT))
    while True:
        name, value = parser.NextParam(), parser.StrValue()
        if not value:
            return words
        words.append(Word(name.replace(_HIDDEN_AT, "@"), value.replace(_HIDDEN_AT, "@")))


def joined(words: Iterable[Word]) -> str:
    return " ".join(f"{quoted(name)}={quoted(value)}" if name else quoted(value) for name, value in words)


def quoted(text: str) -> str:
    """Quote only where it is needed, since some settings fail on a quoted number."""
    if not _NEEDS_QUOTES.search(text):
        return text
    for opening, closing in _QUOTES.items():
        if closing not in text:
            return f"{opening}{text}{closing}"
    raise ValueError(f"{text[:40]!r} holds every kind of quote")


def resolved(dss: Any, value: str) -> str:
    """Ask OpenDSS for the value of the variable that a word begins with. Its name ends at a ^, or else at a dot."""
    if not value.startswith("@"):
        return value
    name = value.partition("^" if "^" in value else ".")[0]
    dss.Text.Command(f"var {quoted(name)}")
    return f"{dss.Text.Result()}{value[len(name) :]}"


@lru_cache(maxsize=1024)
def spelled_out(word: str, names: tuple[str, ...]) -> str:
    """Return the name that OpenDSS takes a word for, which is the first that begins so. It is empty if none does."""
    word = word.lower()
    return word if word in names else next((name for name in names if name.startswith(word)), "")


def with_full_names(words: Sequence[Word], names: tuple[str, ...], after: str = "") -> Iterator[Word]:
    """Name each word in full. One with no name is for the next of `names`, and an unknown name stays as it is."""
    for given, value in words:
        if given:
            after = spelled_out(given, names)
        else:
            place = names.index(after) + 1 if after else 0
            after = names[place] if place < len(names) else ""
        yield Word(after or given, value)


@cache
def properties_by_class() -> dict[str, tuple[str, ...]]:
    """List each class's properties in order. OpenDSS tells them of an element only, so a trial one is made."""
    dss, properties = new_instance(), {}
    dss.Text.Command("new circuit.trial")
    for kind in dss.Basic.Classes():
        with suppress(opendss().DSSException):  # a control complains that it controls nothing, but is made
            dss.Text.Command(f"new {kind}.trial")
        properties[kind.lower()] = tuple(name.lower() for name in dss.Element.AllPropertyNames())
    return properties
