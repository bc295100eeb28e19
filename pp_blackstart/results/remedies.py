"""What to do about the cause of a dark load. A cause ends with the column or option behind it, in brackets."""

import re

_BY_COLUMN = {
    "available_from": "Give more periods, or an earlier available_from",
    "extra_constraints": "Loosen extra_constraints",
    "in_service": "Check in_service. A repair takes available_from, and use_out_of_service=True offers open ties",
    "lines_per_period": "Raise lines_per_period",
    "switches_per_period": "Raise switches_per_period",
    "operations_per_period": "Raise operations_per_period",
    "effort": "Check the switches' effort, and which of them are damaged",
    "join_islands": "Give join_islands=True",
    "max_energise_mva": "Check max_energise_mva, or give the transformers switches of their own",
    "max_step_mw": "Raise max_step_mw",
    "max_unbalance_percent": "Check max_unbalance_percent, and regulators whose taps differ by phase",
    "min_share": "Give min_share=0 to loads that can be switched by themselves",
    "min_p_mw": "Check min_p_mw, or mark another unit black_start",
    "phases": "Check the phases of the branches, or mark a unit in that part of the net black_start",
    "reserve": "Lower reserve, or mark one more unit black_start",
    "weight": "Give the loads a weight above 0",
}
_BY_REASON = {
    "no path": "Mark a unit in that part of the net black_start",
    "out of periods": "Give more periods, or a larger budget",
    "unit limit": "Check {column}, or mark one more unit black_start",
    "branch limit": "Check {column} and max_loading_percent, or mark a unit beyond that branch black_start",
    "voltage limit": "Check {column}, the taps and the unit's vm_pu",
}


def with_column(cause: str, column: str) -> str:
    return f"{cause} ({column})"


def remedy_for(reason: str, detail: str) -> str:
    """Return the advice for a cause, as a sentence without its full stop, or "" if there is none."""
    named = re.search(r" \(([a-z_]+)\)$", detail)
    column = named[1] if named else "the limits"
    return _BY_COLUMN.get(column) or _BY_REASON.get(reason, "").format(column=column)
