"""What to do about the cause of a dark load. A cause ends with the column or option behind it, in brackets."""

import re
from collections.abc import Iterable
from typing import NamedTuple

NO_SWITCH = "no switch parts"

_BY_COLUMN = {
    "available_from": "Give more periods, or an earlier available_from",
    "crews": "Give more periods, or more crews",
    "damaged": "A repair takes available_from or crews, and a unit beyond the damage can be marked black_start",
    "extra_constraints": "Loosen extra_constraints",
    "in_service": "Check in_service. A repair takes available_from, and use_out_of_service=True offers open ties",
    "lines_per_period": "Raise lines_per_period",
    "switches_per_period": "Raise switches_per_period",
    "operations_per_period": "Raise operations_per_period",
    "effort": "Check the switches' effort against the budget, and which of them are damaged",
    "join_islands": "Give join_islands=True",
    "max_energise_mva": "Check max_energise_mva, or give the transformers switches of their own",
    "max_step_mw": "Raise max_step_mw",
    "max_unbalance_percent": "Check max_unbalance_percent, and regulators whose taps differ by phase",
    "min_p_mw": "Check min_p_mw, or mark another unit black_start",
    "phases": "Check the phases of the branches, or mark a unit in that part of the net black_start",
    "reserve": "Lower reserve, or mark one more unit black_start",
    "weight": "Give the loads a weight above 0",
}
_BY_REASON = {
    "no path": "Mark a unit in that part of the net black_start",
    "out of periods": "Give more periods, or a larger budget",
    "unit limit": "Check {column}, or mark one more unit black_start",
    "branch limit": "Check {column}, or mark a unit beyond that branch black_start",
    "voltage limit": "Check {column}, the taps and the unit's vm_pu",
}


class Cause(NamedTuple):
    reason: str  # one of the values of `dark_loads.reason`
    detail: str


def with_column(cause: str, column: str) -> str:
    return f"{cause} ({column})"


def join_causes(details: Iterable[str]) -> str:
    return ", and ".join(dict.fromkeys(details))


def split_causes(detail: str) -> list[str]:
    """Undo `join_causes`. A cause that is followed by another ends with its column."""
    return re.split(r"(?<=[a-z]\)), and ", detail)


def remedies_for(reason: str, detail: str) -> list[str]:
    """Return the advice for each cause in `detail`, as sentences without their full stops. `reason` is the first's."""
    first, *others = (re.search(r" \(([a-z_]+)\)$", cause) for cause in split_causes(detail))
    column = first[1] if first else "the limits"
    advice = [_BY_COLUMN.get(column) or _BY_REASON.get(reason, "").format(column=column)]
    advice += [_BY_COLUMN.get(named[1], f"Check {named[1]}") for named in others if named]
    advice += ["Check that the net has all its switches"] * (NO_SWITCH in detail)
    return list(dict.fromkeys(advice))
