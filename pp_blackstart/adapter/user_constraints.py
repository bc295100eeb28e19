"""Supports `extra_constraints`: gives the user's function the model's variables under the net's own indices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..errors import InputError, option_fault
from ..model.algebra import Expression, Terms
from ..model.formulation import Formulation, UserConstraints
from .case import Case
from .elements import ElementRows

_Finder = Callable[..., Expression]  # takes an element's key and a period


class _NamedVariables(dict[tuple[Any, ...], Any]):
    """Creates each variable on first use, with a constraint that makes it equal to the model's own expression."""

    def __init__(self, m: Formulation, name: str, find: _Finder) -> None:
        self.m, self.name, self.find = m, name, find

    def __missing__(self, key: tuple[Any, ...]) -> Any:
        try:
            if key[-1] not in self.m.periods:
                raise KeyError(key)
            expression = self.find(*key[:-1], int(key[-1]))
        except (KeyError, IndexError, TypeError):
            remedy = f"Name an element that takes part, and a period from 1 to {self.m.periods[-1]}"
            raise InputError([option_fault("extra_constraints", f"there is no {self.name}[{key}]", remedy)]) from None
        self[key] = self.m.variable(f"{self.name}_variables", key)
        self.m.require("named_variables", self[key] == expression)
        return self[key]


def user_constraints_of(case: Case) -> UserConstraints | None:
    """Wrap the user's function so that it can be applied to any formulation. Return None if there is none."""
    user_function = case.options.extra_constraints
    if user_function is None:
        return None

    def add_to(m: Formulation) -> None:
        m.pyomo.periods = m.periods
        for name, find in _finders(case, m).items():
            setattr(m.pyomo, name, _NamedVariables(m, name, find))
        user_function(m.pyomo)

    return add_to


def _finders(case: Case, m: Formulation) -> dict[str, _Finder]:
    """Return, for each variable that the user may name, the function that finds its expression in the model."""
    net, merging, pieces = case.net, case.merging, case.circuit.pieces

    def bus_live(bus: int, period: int) -> Expression:
        return m.node_live(int(merging.node[net.bus.index.get_loc(bus)]), period)

    def branch_on(table: str, index: int, period: int) -> Expression:
        piece = np.flatnonzero((pieces.table == table) & (pieces.row == net[table].index.get_loc(index)))[0]
        if table == "trafo3w" or merging.follows[piece]:
            return m.node_live(int(merging.node[pieces.to_point[piece]]), period)
        first = int(merging.link[piece])
        links_with_piece = range(first, case.grid.links.in_corridor(first).stop) if first >= 0 else ()
        return sum(m.link_on(link, period) for link in links_with_piece)

    def of_element(terms: Terms, rows: ElementRows, in_model: Array, scale: float) -> _Finder:
        """Make the finder of one quantity of loads or units. It gives 0 for an element that the model leaves out."""

        def find(table: str, index: int, period: int) -> Expression:
            row = np.flatnonzero((rows.table == table) & (rows.index == index))[0]
            return sum(scale * terms[own, period] for own in np.flatnonzero(in_model == row).tolist())

        return find

    return {
        "bus_live": bus_live,
        "branch_on": branch_on,
        "load_share": of_element(m.share, case.load_rows, m.load_rows, 1.0),
        "unit_p_mw": of_element(m.P_net, case.unit_rows, m.unit_rows, case.base_mva),
        "unit_q_mvar": of_element(m.Q, case.unit_rows, m.unit_rows, case.base_mva),
    }
