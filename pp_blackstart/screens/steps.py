"""The load and the transformer rating that each step switches on, for the inrush and frequency screens."""

from collections.abc import Iterator
from typing import NamedTuple

from ..adapter.names import Element
from ..core.arrays import Array
from ..results.step_sizes import StepSize
from .rows import ScreenRow
from .subject import Connection, Subject


class SizedStep(NamedTuple):
    period: int
    number: int
    island: int
    element: Element
    size: StepSize
    units: Array  # the black-start units that run in its island

    def row(self, check: str) -> ScreenRow:
        return ScreenRow(self.period, self.island, check, self.element, passed=None, detail="")


def sized_steps(subject: Subject) -> Iterator[SizedStep]:
    rows = list(subject.record.actions.itertuples())
    for size in subject.record.step_sizes or ():
        row = rows[size.position]
        element, units = (row.element_type, row.element), subject.positions_of(size.units)
        yield SizedStep(row.period, row.step, row.island, element, size, units)


def of_unknown_size(subject: Subject, checks: tuple[str, ...]) -> Iterator[ScreenRow]:
    """Yield "not checked" rows for a plan saved by version 0.1.0, which lacks the sizes of its steps."""
    detail = "not checked: the saved plan does not have the sizes of its steps. Plan again, or audit it with check_plan"

    def rows(state: Connection) -> Iterator[ScreenRow]:
        for island in sorted(set(state.island.tolist()) - {-1}):
            yield from (ScreenRow(0, island, check, ("bus", island), None, detail) for check in checks)

    if subject.record.step_sizes is None:
        yield from subject.in_each_period(rows)
