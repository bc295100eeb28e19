"""Numbers and lists as a person would write them."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal


def number(value: float, digits: int = 4, decimals: int | None = None) -> str:
    """To so many significant `digits`, and never with an exponent. Whatever lies beyond `decimals` is noise."""
    if not math.isfinite(value):
        return str(value)
    value = value if decimals is None else round(value, decimals)
    whole_digits = len(f"{abs(value):.0f}")  # 12345.6 is 12346, and not 12350
    return format(Decimal(f"{value + 0.0:.{max(digits, whole_digits)}g}"), "f")


def amount(value: float, unit: str, digits: int = 4) -> str:
    """`unit` is MW, Mvar, MVA or MWh. Small amounts are given in kW and so on, down to the watt."""
    return part_of(None, value, unit, digits)


def part_of(part: float | None, whole: float, unit: str, digits: int = 4) -> str:
    """As in "2.5 of 3 MW", in the unit that suits the whole."""
    scale, unit, decimals = (1000, "k" + unit[1:], 3) if 0 < abs(whole) < 0.1 else (1, unit, 6)
    figures = [number(value * scale, digits, decimals) for value in (part, whole) if value is not None]
    return f"{' of '.join(figures)} {unit}"


def percent(share: float, decimals: int = 1) -> str:
    return f"{round(100 * share, decimals) + 0.0:.{decimals}f} %"


def counted(count: float, singular: str, plural: str = "") -> str:
    return f"{count:,.0f} {singular if int(count) == 1 else plural or singular + 's'}"


def listing(shown: Sequence[str], total: int | None = None) -> str:
    """As in "A, B and C", or "A, B and 7 more" if there are `total` in all."""
    rest = (total or len(shown)) - len(shown)
    *others, last = [*shown, f"{rest:,} more"] if rest else shown
    return f"{', '.join(others)} and {last}" if others else last


def about(subject: str, count: int, template: str) -> str:
    """Put the subject in place of {}, and choose from each [singular|plural]. The subject may be any user's text."""
    return re.sub(r"\[(.*?)\|(.*?)\]", r"\1" if count == 1 else r"\2", template).replace("{}", subject)
