"""The variables of a model under the net's own indices, for a user's constraints."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .adapter.case import Case
from .adapter.elements import Rows
from .errors import InputError, option_fault
from .model.algebra import Expression, require, variable
from .model.hook import Decisions, Hook


class _Variables(dict[tuple[Any, ...], Any]):
    """Makes each variable when it is first asked for, tied to what the model has for it."""

    def __init__(self, model: Any, name: str, periods: range, find: Callable[..., Expression]) -> None:
        self.model, self.name, self.periods, self.find = model, name, periods, find

    def __missing__(self, key: tuple[Any, ...]) -> Any:
        try:
            if key[-1] not in self.periods:
                raise KeyError(key)
            expression = self.find(*key[:-1], int(key[-1]))
        except (KeyError, IndexError, TypeError):
            remedy = f"Name an element that takes part, and a period from 1 to {self.periods[-1]}"
            raise InputError([option_fault("extra_constraints", f"there is no {self.name}[{key}]", remedy)]) from None
        self[key] = variable(self.model, f"{self.name}_variables", key)
        require(self.model, "named_variables", self[key] == expression)
        return self[key]


def named_hook(case: Case) -> Hook | None:
    user_function, net, merging, pieces = case.options.extra_constraints, case.net, case.merging, case.circuit.pieces
    if user_function is None:
        return None

    def hook(model: Any, decisions: Decisions) -> None:
        operation = decisions.operation

        def bus_live(bus: int, period: int) -> Expression:
            return decisions.live(int(merging.node[net.bus.index.get_loc(bus)]), period)

        def branch_on(table: str, index: int, period: int) -> Expression:
            piece = np.flatnonzero((pieces.table == table) & (pieces.row == net[table].index.get_loc(index)))[0]
            if table == "trafo3w" or merging.follows[piece]:
                return decisions.live(int(merging.node[pieces.to_point[piece]]), period)
            link = int(merging.link[piece])
            levels = range(link, case.grid.links.corridor(link).stop) if link >= 0 else ()
            return sum(decisions.link_on(level, period) for level in levels)

        def term(
            terms: dict[tuple[int, int], Expression], rows: Rows, present: Any, scale: float
        ) -> Callable[..., Expression]:
            def find(table: str, index: int, period: int) -> Expression:
                row = np.flatnonzero((rows.table == table) & (rows.index == index))[0]
                return sum(scale * terms.get((own, period), 0) for own in np.flatnonzero(present == row).tolist())

            return find

        model.periods = case.grid.periods
        for name, find in (
            ("bus_live", bus_live),
            ("branch_on", branch_on),
            ("load_share", term(operation.share, case.load_rows, decisions.load_rows, 1.0)),
            ("unit_p_mw", term(operation.p, case.unit_rows, decisions.unit_rows, case.base_mva)),
            ("unit_q_mvar", term(operation.q, case.unit_rows, decisions.unit_rows, case.base_mva)),
        ):
            setattr(model, name, _Variables(model, name, case.grid.periods, find))
        user_function(model)

    return hook
