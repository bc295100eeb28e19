"""What each step asks of its island's units at once. The screens for inrush and frequency go by this."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from ..adapter.case import Case
from ..adapter.names import Element
from ..steps.memory import Step

_LEAST_STEP_MW = 1e-9  # less than this is rounding


class StepSize(NamedTuple):
    position: int  # in the list of actions
    energised_mva: float  # the rating of the transformers that it energises
    load_mw: float  # the load that comes on, with the surplus of cold load
    units: tuple[Element, ...]  # the black-start units that run in its island then


def step_sizes(case: Case, steps: Sequence[Step]) -> tuple[StepSize, ...]:
    """List the steps that energise a transformer or bring load on."""
    rows, sizes = case.unit_rows, []

    @cache
    def elements(units: tuple[int, ...]) -> tuple[Element, ...]:
        return tuple((str(rows.table[unit]), int(rows.index[unit])) for unit in units)

    for position, done in enumerate(steps):
        energised, load = done.energised * case.base_mva, float(done.load_step) * case.base_mva
        if done.units and (energised or load > _LEAST_STEP_MW):
            sizes.append(StepSize(position, energised, load * (load > _LEAST_STEP_MW), elements(done.units)))
    return tuple(sizes)
