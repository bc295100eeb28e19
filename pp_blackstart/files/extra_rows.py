"""Recognises the rows of a table that hold no data: units under the header, totals, and Markdown's own lines."""

import math
import re
from collections.abc import Collection, Mapping

from ..errors import Fault, InputError, some
from .cells import Notation, Unreadable, as_keyword, as_text
from .sheets import SheetRow

_FENCE = re.compile(r"`{3,}|~{3,}")
_RULE = re.compile(r":?-{2,}:?|:-+:?|-+:")

# The units in which the columns are read, by how their headers end.
_UNIT_OF_ENDING = {"mw": "MW", "mvar": "Mvar", "mva": "MVA", "mwh": "MWh", "pu": "pu", "percent": "%"}
_UNIT_OF_COLUMN = {"inertia_s": "s", "ramp_mw_per_s": "MW/s", "vn_kv": "kV", "rdss_ohm": "ohm"}
_SPELLINGS = {"p_u": "pu", "per_unit": "pu", "percent": "%", "pct": "%", "sec": "s", "mw_per_s": "mw_s"}
_PHYSICAL_UNITS = {
    *(
        prefix + unit
        for prefix in ("", "k", "m", "g")
        for unit in ("w", "var", "va", "wh", "v", "a", "ohm", "w_s", "w_min")
    ),
    *("%", "s", "min", "minutes", "h", "hr", "hours", "d", "days"),
}
_WORDS_FOR_TEXT = {"", "text", "str", "string", "name", "unit", "units", "einheit"}
_PLAIN_WORDS = {
    *_WORDS_FOR_TEXT,
    *("pu", "period", "periods", "per_mw", "1_mw", "share", "fraction", "factor", "0_1", "index", "id", "no", "nr"),
    *("number", "count", "int", "integer", "float", "bool", "boolean", "flag", "yes_no", "y_n", "true_false"),
    *("type", "n_a", "none"),
}
_COLUMNS_WITHOUT_UNIT = {
    *("share", "min_share", "cold_load_factor", "load_scale", "weight", "black_start", "discrete", "step", "action"),
    *("element_type", "element", "bus", "from_bus", "to_bus", "unit_bus", "earthed", "cos_phi", "k"),
}

_TOTAL_WORDS = {
    *("total", "totals", "subtotal", "sum", "summe", "gesamt", "gesamtsumme", "zwischensumme", "insgesamt"),
    *("totale", "totaal", "somme", "suma", "σ"),  # noqa: RUF001
}
_WORDS_BESIDE_A_TOTAL = {"grand", "sub", "of", "all", "load", "loads", "units", "capacity", "demand", "power", "mw"}
_ROUNDING_OF_SUMS = 0.005  # a total may be written with only three digits
_NAMING_COLUMNS = ("name", "bus_name", "scenario")  # in these columns, a word such as Total may be a real name
_PLACING_COLUMNS = ("element", "bus", "period")


class RowSorter:
    """Tells data from the other rows. `notes` name each row that is left out.

    Args:
        labels: The headers of the columns that are read, by position.
        names: Those of the net's elements. A row that gives one of them is data, whatever the name.
    """

    def __init__(self, source: str, labels: Mapping[int, str], names: Collection[str], notation: Notation) -> None:
        self.source, self.labels, self.notation = source, labels, notation
        self.names = {name.casefold() for name in names}
        self.notes: list[str] = []

    def data(self, rows: list[SheetRow]) -> list[SheetRow]:
        kept: list[SheetRow] = []
        left_out: dict[str, list[int]] = {}
        units = None
        for line, cells in rows:
            texts = [as_text(cell) for cell in cells]
            if _is_markdown(texts):
                what = "Markdown"
            elif texts == units or (not kept and self._gives_units(texts)):
                what, units = "a row of units", texts  # it may come again, with a repeated header
                self._refuse_other_units(line, texts)
            elif self._gives_totals(line, texts, kept, is_last=line == rows[-1][0]):
                what = "a row of totals"
            else:
                kept.append((line, cells))
                continue
            left_out.setdefault(what, []).append(line)
        for what, lines in left_out.items():
            subject = f"line {lines[0]} is" if len(lines) == 1 else f"lines {some(lines)} are each"
            self.notes.append(f"{self.source}: {subject} passed over as {what}.")
        return kept

    def _names_an_element(self, texts: list[str]) -> bool:
        names = (texts[at] for at, label in self.labels.items() if label in ("name", "bus_name"))
        return any(name and name.casefold() in self.names for name in names)

    def _gives_units(self, texts: list[str]) -> bool:
        cells = {label: texts[at] for at, label in self.labels.items() if texts[at]}
        names = [cells.pop(label) for label in _NAMING_COLUMNS if label in cells]
        has_a_name = any(_unit(name) not in _WORDS_FOR_TEXT for name in names) or self._names_an_element(texts)
        return bool(cells) and all(map(self._is_unit, cells.values())) and not has_a_name

    def _is_unit(self, text: str) -> bool:
        if not math.isnan(self._number(text)):
            return False
        is_bracketed = text[0] + text[-1] in ("[]", "()") and not re.search(r"\d", text)
        return is_bracketed or _unit(text) in _PHYSICAL_UNITS or _unit(text) in _PLAIN_WORDS

    def _refuse_other_units(self, line: int, texts: list[str]) -> None:
        """Refuse a row of units that differ from ours. Skipping one that says kW would misread MW by 1000 times."""
        faults = []
        for at, label in self.labels.items():
            given, wanted = _unit(texts[at]), _unit_of_column(label)
            is_physical = given in _PHYSICAL_UNITS or (given == "pu" and wanted not in ("periods", "plain values"))
            if is_physical and given != _unit(wanted):
                problem = f"the unit of {label} is given as {texts[at]!r}, but the column is read in {wanted}"
                faults.append(Fault(self.source, "", (line,), problem, "Convert its numbers, and correct the unit"))
        if faults:
            raise InputError(faults)

    def _gives_totals(self, line: int, texts: list[str], above: list[SheetRow], is_last: bool) -> bool:
        word_at = next((at for at, text in enumerate(texts) if _says_total(text)), None)
        if (word_at is None and not is_last) or self._names_an_element(texts):
            return False
        others = {at: text for at, text in enumerate(texts) if at in self.labels and at != word_at and text.strip("-")}
        # A workbook that a program wrote has the formula of a sum, but not yet its result.
        numbers = {at: self._number(text) for at, text in others.items() if not text.upper().startswith("=SUM(")}
        if any(map(math.isnan, numbers.values())):
            return False
        column = None if word_at is None else self.labels.get(word_at)
        is_placed = any(self.labels[at] in _PLACING_COLUMNS for at in numbers)
        if column and column not in _NAMING_COLUMNS:
            return True
        if word_at is None:
            return not is_placed and self._are_sums(numbers, above)
        # A scenario or a new unit may be called Total, and a remark may say so. Then only the numbers can tell.
        if not (is_placed or column == "scenario") or self._are_sums(numbers, above):
            return True
        if column == "name":
            self.notes.append(f"{self.source}: line {line} says {texts[word_at]}, but has no sums and is read as data.")
        return False

    def _are_sums(self, numbers: dict[int, float], above: list[SheetRow]) -> bool:
        """Tell whether these are the sums of the rows above. One term is too few: a row of data could repeat it."""
        columns = {at: [self._number(as_text(cells[at])) for _, cells in above] for at in numbers}
        terms = {at: [term for term in column if term and not math.isnan(term)] for at, column in columns.items()}
        fit = all(math.isclose(number, sum(terms[at]), rel_tol=_ROUNDING_OF_SUMS) for at, number in numbers.items())
        return fit and any(len(column) > 1 for column in terms.values())

    def _number(self, text: str) -> float:
        try:
            return self.notation.number(text)
        except Unreadable:
            return math.nan


def _is_markdown(texts: list[str]) -> bool:
    """Tell whether a row is the fence round a block of code, or the rule under a table's header."""
    filled = [text for text in texts if text]
    return all(map(_RULE.fullmatch, filled)) or (len(filled) == 1 and bool(_FENCE.match(filled[0])))


def _unit(text: str) -> str:
    """Normalise a unit, so that `MW`, `[MW]` and `in MW` are the same."""
    word = as_keyword(text.replace("%", " percent ")).removeprefix("in_")
    return _SPELLINGS.get(word, word)


def _unit_of_column(label: str) -> str:
    if label in ("period", "available_from") or label.endswith(("_period", "_periods")):
        return "periods"
    if label in _COLUMNS_WITHOUT_UNIT:
        return "plain values"
    if label in _UNIT_OF_COLUMN:
        return _UNIT_OF_COLUMN[label]
    return _UNIT_OF_ENDING.get(as_keyword(label).rpartition("_")[2], "MW")  # a profile's header need not say MW


def _says_total(text: str) -> bool:
    if not text or text[0].isdecimal():
        return False
    words = set(as_keyword(text).split("_"))
    return bool(words & _TOTAL_WORDS) and words <= _TOTAL_WORDS | _WORDS_BESIDE_A_TOTAL
