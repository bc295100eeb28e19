"""Parses the cells of users' tables as numbers, flags or text, in the notations of several languages."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .sheets import Percent

# A spreadsheet saves TRUE and FALSE in its own language.
_YES = {"true", "yes", "y", "t", "x", "on", "✓", "✔", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "si", "waar"}
_NO = {"false", "no", "n", "f", "-", "off", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee"}
_NOTHING = {"", "-", "nan", "na", "n/a", "<na>", "none", "null"}
_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d*)?")
_PLAIN = {mark: re.compile(rf"[+-]?((\d+[{mark}]?\d*|[{mark}]\d+)(e[+-]?\d+)?|inf|infinity)") for mark in ".,"}
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}]\d{{3}})+([{mark}]\d*)?") for mark in ".,"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
LIKE_A_FORMULA = re.compile(r"['\s]*[=+\-@]")


class Unreadable(ValueError):
    """A cell cannot be read. The two arguments are the problem and the remedy."""


def as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).strip()


def as_keyword(cell: Any) -> str:
    """Normalise a header, so that `Max P (MW)` and `max-p-mw` both become `max_p_mw`."""
    return "_".join(re.findall(r"[^\W_]+", as_text(cell).casefold()))


def as_flag(cell: Any) -> bool | None:
    word = as_text(cell).casefold()
    if word in _YES or re.fullmatch(r"1([.,]0{1,2})?", word):
        return True
    if word in _NO or re.fullmatch(r"0([.,]0+)?", word):
        return False
    if word in _NOTHING:
        return None
    raise Unreadable("is not yes or no", "Give yes, no, true, false, 1, 0 or x")


@dataclass(frozen=True)
class Notation:
    """How one file writes its numbers."""

    decimals: frozenset[str]  # the marks that are known to start decimals
    thousands: frozenset[str]  # the marks that are known to separate thousands
    declared: str | None = None  # the decimal mark that the user has named

    @classmethod
    def of(cls, cells: Iterable[Any], delimiter: str, declared: str | None) -> "Notation":
        """Infer a file's notation from those of its cells that can be read in only one way."""
        decimals, thousands = set(), set()
        for digits in {_digits(cell) for cell in cells if isinstance(cell, str)}:
            if not _EITHER_WAY.fullmatch(digits):
                decimals |= {mark for mark in ".," if mark in digits and _PLAIN[mark].fullmatch(digits)}
                thousands |= {_OTHER_MARK[mark] for mark in ".," if _GROUPED[mark].fullmatch(digits)}
        decimals |= {_OTHER_MARK[mark] for mark in thousands}
        if delimiter == "," and not decimals:
            decimals = {"."}
        return cls(frozenset(decimals), frozenset(thousands), declared)

    def number(self, cell: Any, in_percent: bool = False) -> float:
        """Parse a number, or give NaN for an empty cell. "30 %" is 0.3, or 30 in a column that is `in_percent`."""
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return round(100 * cell, 12) if in_percent and isinstance(cell, Percent) else float(cell)
        if as_text(cell).casefold() in _NOTHING:
            return math.nan
        digits = _digits(cell)
        for mark in self._marks(digits):
            if _PLAIN[mark].fullmatch(digits) or _GROUPED[mark].fullmatch(digits):
                value = float(digits.replace(_OTHER_MARK[mark], "").replace(mark, "."))
                return value / 100 if as_text(cell).endswith("%") and not in_percent else value
        wanted = f"a number with the decimal mark {self.declared!r}" if self.declared else "a number"
        raise Unreadable(f"is not {wanted}", "Give the number alone, or leave the cell empty")

    def integer(self, cell: Any) -> int | None:
        value = self.number(cell)
        if math.isnan(value):
            return None
        if not value.is_integer() or abs(value) > 2**53:
            raise Unreadable("is not a whole number", "Give one, or leave the cell empty")
        return int(value)

    def _marks(self, digits: str) -> str:
        """Return the decimal marks to try for `digits`. Raise `Unreadable` if it is ambiguous, as 1,234 can be."""
        if self.declared or not (match := _EITHER_WAY.fullmatch(digits)):
            return self.declared or ".,"
        mark = match[1]
        if self.decimals == {mark}:
            return mark
        if mark in self.thousands and mark not in self.decimals:
            return _OTHER_MARK[mark]
        remedy = "Name the decimal mark: --decimal . or --decimal , (decimal= in Python)"
        raise Unreadable("may have decimals or thousands", remedy)


def _digits(cell: Any) -> str:
    # \udca0 is the no-break space of a Windows code page that is not decoded.
    text = re.sub(r"[\s\udca0]", " ", as_text(cell)).replace("\u2212", "-").lower()
    text = text.removeprefix("'").removesuffix("%").strip()
    return re.sub("[ '\u2019]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text
