"""Compares a replan's steps with those that were still to come in the earlier plan."""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .record import Record
from .wording import Wording

_KINDS = ("dropped", "new", "earlier", "later", "altered", "kept")


@dataclass(frozen=True)
class Revision:
    kind: str
    instruction: str
    old_period: int | None
    new_period: int | None
    step: int | None  # in the new list


def revisions(record: Record) -> list[Revision]:
    """Classify each step of the two lists, counting one that is in both once. The kinds are sorted as in `_KINDS`."""
    if record.earlier_actions is None:
        return []
    wording = Wording(record.net)
    old, new = list(record.earlier_actions.itertuples()), list(record.actions.itertuples())
    # An element may be operated several times, so steps that have kept their period are matched first.
    in_place, old, new = _paired(old, new, lambda row: (row.action, row.element_type, row.element, row.period))
    moved, old, new = _paired(old, new, lambda row: (row.action, row.element_type, row.element))
    found = [Revision("dropped", wording.instruction(row), row.period, None, None) for row in old]
    found += [Revision("new", wording.instruction(row), None, row.period, row.step) for row in new]
    for before, now in (*in_place, *moved):
        instruction = wording.instruction(now)
        if before.period != now.period:
            kind = "earlier" if now.period < before.period else "later"
        else:
            kind = "kept" if instruction == wording.instruction(before) else "altered"
        if kind == "altered":
            instruction += f" (before: {wording.instruction(before)})"
        found.append(Revision(kind, instruction, before.period, now.period, now.step))
    return sorted(found, key=lambda revision: _KINDS.index(revision.kind))


def _paired(old: list[Any], new: list[Any], key: Callable[[Any], Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """Match the rows that have the same key. Return the pairs, and the unmatched rows of each list."""
    waiting: dict[Any, deque[Any]] = defaultdict(deque)
    for row in old:
        waiting[key(row)].append(row)
    pairs = [(waiting[key(row)].popleft(), row) for row in new if waiting[key(row)]]
    old_taken, new_taken = ({pair[side].Index for pair in pairs} for side in (0, 1))
    return pairs, [row for row in old if row.Index not in old_taken], [row for row in new if row.Index not in new_taken]
