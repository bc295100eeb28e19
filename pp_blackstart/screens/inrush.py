"""The transformer rating that each step energises, against what its island's units can take."""

from collections.abc import Iterator

import numpy as np

from ..network.limits import RELATIVE_TOLERANCE
from ..text import amount, percent
from .rows import ScreenRow, not_checked
from .steps import sized_steps
from .subject import Subject

CHECK = "inrush"


def inrush(subject: Subject) -> Iterator[ScreenRow]:
    """An island that the grid holds gets no row, unless the grid has a limit."""
    most, rating = subject.unit_column("max_energise_mva", may_be_infinite=True), subject.unit_column("sn_mva")
    is_unlimited = np.isnan(most) & subject.is_grid
    for step in sized_steps(subject):
        energised = step.size.energised_mva
        if not energised or is_unlimited[step.units].any():
            continue
        row = step.row(CHECK)._replace(value=energised)
        what = f"step {step.number} energises {amount(energised, 'MVA')} of transformers"
        if (together := rating[step.units].sum()) > 0:
            what += f", {percent(energised / together, 0)} of the units' rating"
        if lacking := subject.lacking(step.units, {"max_energise_mva": most}):
            yield row._replace(detail=not_checked(lacking))
        else:
            limit = float(most[step.units].sum())
            yield row._replace(passed=energised <= limit * (1 + RELATIVE_TOLERANCE), limit=limit, detail=what)
