"""Turns a row of the switching list into the sentence that an operator is given."""

from typing import Any

import pandas as pd

from ..adapter.elements import BRANCH_ENDS, LOAD_TABLES, SWITCHED_TABLES, UNIT_TABLES
from ..adapter.names import Namer
from ..text import amount, listing, number

DIGITS = 3  # nobody sets a unit or a load more finely than this
_NEARLY_ALL_PERCENT = 99.9  # the most that three digits can show of a share that is not the whole


class Wording:
    """Writes the instructions. It needs only the net, so an audit can check that a sentence still matches its row."""

    def __init__(self, net: Any) -> None:
        self._net, self.name = net, Namer(net)

    def station(self, table: str, index: int, from_bus: Any = None) -> str:
        """Name the bus at which an element is switched. For a branch that is `from_bus`, or else its first end."""
        if table in BRANCH_ENDS and pd.notna(from_bus):
            return self._bus(from_bus)
        return self._bus(self._net[table].at[index, BRANCH_ENDS.get(table, ("bus",))[0]])

    def placed(self, table: str, index: int) -> str:
        """Name the element and where it is, as in "Switch 12 at Bus 40, on Line 7"."""
        name = self.name(table, index)
        if table == "bus":
            return name
        if table in BRANCH_ENDS:
            ends = [self._bus(self._net[table].at[index, end]) for end in BRANCH_ENDS[table]]
            return f"{name} between {listing(ends)}"
        at_station = f"{name} at {self.station(table, index)}"
        if table != "switch":
            return at_station
        switched = SWITCHED_TABLES[self._net.switch.at[index, "et"]]
        other = self.name(switched, int(self._net.switch.at[index, "element"]))
        return f"{at_station}, {'to' if switched == 'bus' else 'on'} {other}"

    def instruction(self, row: Any) -> str:
        """Return the instruction for a row, which has the columns of `plan.actions` as attributes."""
        table, verb, placed = row.element_type, row.action.capitalize(), self.placed(row.element_type, row.element)
        if table in LOAD_TABLES:
            return _of_load(row, placed)
        if table in UNIT_TABLES and row.action in ("start", "set"):
            verb = "Connect" if (row.action, table) == ("start", "ext_grid") else verb
            return f"{verb} {placed} to {_duty(row)}"
        if row.action == "synchronise":
            return f"{verb} {placed}{self._who_follows(row)}"
        if table in BRANCH_ENDS and pd.notna(row.from_bus):
            far_end = f" to {self._bus(row.to_bus)}" if pd.notna(row.to_bus) else ""
            return f"{verb} {self.name(table, row.element)} from {self._bus(row.from_bus)}{far_end}"
        return f"{verb} {placed}"

    def _who_follows(self, row: Any) -> str:
        if row.element_type in UNIT_TABLES:
            return ", to take over the voltage. The island follows"
        return f". The side of {self._bus(row.to_bus)} follows" if pd.notna(row.to_bus) else ""

    def _bus(self, index: Any) -> str:
        return self.name("bus", int(index))


def share_of_demand(share: float) -> str:
    return f"{number(min(100 * share, _NEARLY_ALL_PERCENT), DIGITS, decimals=4)} % of its demand"


def _of_load(row: Any, placed: str) -> str:
    is_in_part = 0 < round(row.share, 6) < 1  # shares come from a solver, with its rounding errors
    part = f" to {share_of_demand(row.share)} ({amount(row.p_mw, 'MW', DIGITS)})" if is_in_part else ""
    if row.action == "pick up" and pd.isna(row.from_bus):
        return f"Connect {placed}{part}, before its bus is energised"
    return f"{'Reduce' if is_in_part and row.action == 'shed' else row.action.capitalize()} {placed}{part}"


def _duty(row: Any) -> str:
    """Describe a unit's setpoint with "give" and "draw", since pandapower's signs differ for a storage."""
    if pd.isna(row.p_mw):
        return "hold the voltage"
    sign = -1 if row.element_type == "storage" else 1
    active, reactive = (round(sign * power, 6) for power in (row.p_mw, row.q_mvar))
    duty = f"{'draw' if active < 0 else 'give'} {amount(abs(active), 'MW', DIGITS)}"
    if abs(reactive) > 0:
        duty += f" and {'draw' if reactive < 0 else 'give'} {amount(abs(reactive), 'Mvar', DIGITS)}"
    return duty
