"""Puts a limit that binds into words: the element, its value, the limit, and the column that sets it."""

import re
from functools import cache

import numpy as np

from ..adapter.case import Case
from ..adapter.names import Element
from ..adapter.network_columns import voltage_limits
from ..network.limits import LOWER, UPPER
from ..text import amount, number
from .remedies import Cause, with_column
from .trial_pickup import Binding, Trial
from .unit_causes import UnitCauses

_REACH = " and reach "
_NO_ROOM = "no room either"
_UNITS = {"p": "MW", "q": "Mvar", "s": "MVA"}
_OF_UNITS = {
    ("p", UPPER): ("[its|their] {size}", "max_p_mw"),
    ("p", LOWER): ("[its|their] least output of {size}", "min_p_mw"),
    ("q", UPPER): ("the {size} that [it|they] can give", "max_q_mvar"),
    ("q", LOWER): ("the {size} that [it|they] can absorb", "min_q_mvar"),
    ("s", UPPER): ("[its|their] {size}", "sn_mva"),
}
_RATING_COLUMNS = {"line": "max_i_ka", "trafo": "sn_mva", "trafo3w": "sn_{}_mva", "switch": "in_ka"}
_WINDINGS = "hv", "mv", "lv"
_ROUNDING = 1e-9


def without_values(detail: str) -> str:
    """Take out how far a load would pass each limit, and the lesser branches. It shares the rest with other loads."""
    return re.sub(rf"{_REACH}-?[\d.]+ [\w%]+|, while .*?{_NO_ROOM}", "", detail)


class LimitWording:
    def __init__(self, case: Case, unit_causes: UnitCauses) -> None:
        self.case, self.unit_causes, self.reader = case, unit_causes, unit_causes.reader
        self._worded, self._voltage_limits = cache(self._cause), voltage_limits(self.reader)

    def causes(self, bindings: list[Binding], trial: Trial) -> list[Cause]:
        """Word the limits of a trial. The first that is not reached yet is told what comes on, and so would pass it."""
        causes, is_told = [], False
        for one in bindings:
            # Many loads share a limit that is reached, and its words do not depend on their trials.
            reason, detail = self._worded(one._replace(value=one.before) if one.is_reached else one)
            if not (one.is_reached or is_told or one.quantity == "energise"):
                detail, is_told = f"with {self._what_comes_on(one, trial)}, {detail}", True
            causes.append(Cause(reason, detail))
        return causes

    def _what_comes_on(self, binding: Binding, trial: Trial) -> str:
        loads, load, is_dark = self.case.grid.loads, trial.load, len(trial.came_on) > 0
        added = trial.added * loads.demand[-1].real
        brings_others, is_whole = np.count_nonzero(added) > 1, trial.state.share[load] == 1
        is_forced = brings_others or loads.min_share[load] >= trial.state.share[load]
        if is_dark and (binding.quantity[0], binding.side) in (("q", LOWER), ("v", UPPER)):
            return "the charging on the way" + " and the taps as saved" * (binding.kind == "point")
        if binding.at_no_load and binding.kind == "point":
            return "no load and the taps as saved"
        if is_forced and self.case.options.loads_come_with_buses:
            what = "all the load that no switch parts from the way there"
        elif loads.discrete[load]:
            what = "all of a discrete load" + " and the min_share of others" * bool(brings_others)
        elif is_forced:
            what = "the min_share of the loads on the way"
        elif is_whole or not is_dark:
            what = "all of its demand" if is_whole else "any more of it"
        else:
            return "the shunts and iron losses on the way and a little of the load"
        if loads.is_cold[added != 0].any():
            return f"the cold-load surplus on top of {what}"
        is_lossless_within = binding.quantity == "p" and np.nan_to_num(binding.before) + added.sum() <= binding.limit
        return f"the losses on top of {what}" if is_lossless_within else what

    def _cause(self, binding: Binding) -> Cause:
        if binding.kind == "piece":
            return Cause("branch limit", self._of_branches(binding))
        if binding.kind == "point":
            return self._of_bus(binding)
        if binding.quantity == "converged":
            return Cause("voltage limit", with_column("the voltage would collapse", "min_vm_pu"))
        if binding.quantity in ("step", "energy", "energise"):
            return Cause("unit limit", self._of_island(binding))
        return Cause("unit limit", self._of_units(binding))

    def _of_bus(self, binding: Binding) -> Cause:
        case, points = self.case, self.case.circuit.points
        # The other points lie inside branches, and have no limits of their own.
        point = next((row for row in binding.rows if row < case.circuit.n_buses), binding.rows[0])
        bus = self.reader.namer("bus", case.net.bus.index[points.bus[point]])
        if binding.quantity == "unbalance":
            state = _state(binding, f"its limit of {number(100 * binding.limit)} %", f"{number(100 * binding.value)} %")
            return Cause(
                "voltage limit", with_column(f"the voltage unbalance at {bus} {state}", "max_unbalance_percent")
            )
        if binding.value == 0:
            return Cause("no path", with_column(f"{bus} lacks a phase that a load needs", "phases"))
        verb, column = ("pass", "max_vm_pu") if binding.side == UPPER else ("fall below", "min_vm_pu")
        own, limit = self._voltage_limits[binding.side == UPPER][points.bus[point]], f"{number(binding.limit)} pu"
        is_inherited = point < case.circuit.n_buses and binding.side * (binding.limit - own) > _ROUNDING
        inherited = f"the {limit} that it is allowed for having been beyond its limit of {number(own)} pu as saved"
        state = _state(
            binding, inherited if is_inherited else f"its limit of {limit}", f"{number(binding.value)} pu", verb
        )
        return Cause("voltage limit", with_column(f"the voltage at {bus} {state}", column))

    def _of_branches(self, binding: Binding) -> str:
        """Name the fullest branch, and the others on the way that have no room either."""
        pieces, piece = self.case.circuit.pieces, binding.rows[0]
        table, row, percent = str(pieces.table[piece]), pieces.row[piece], pieces.max_loading_percent[piece]
        own = self.reader.number(table, "max_loading_percent", 100.0)[row] or 100.0
        allowed, column = binding.limit * percent, "max_loading_percent"
        limit = f"its loading limit of {number(allowed)} %"
        if switch := self._limiting_switch(piece, percent < own - _ROUNDING):
            limit, column = f"the loading of {number(allowed)} % that {self.reader.namer(*switch)} allows", "in_ka"
        elif allowed > own + _ROUNDING:
            limit = f"the {number(allowed)} % that it has inherited above its loading limit of {number(own)} %"
        elif own == 100:
            limit, column = "100 % of its rating", _RATING_COLUMNS[table].format(_WINDINGS[pieces.winding[piece]])
        first, *others = [(name, self.case.net[name].index[at]) for name, at in pieces.rows_of(np.array(binding.rows))]
        cause = f"{self.reader.namer(*first)} {_state(binding, limit, f'{number(binding.value * percent)} %')}"
        if others:
            cause += self.reader.namer.sentence(others, f", while {{}} [has|have] {_NO_ROOM}")
        return with_column(cause, column)

    def _limiting_switch(self, piece: int, is_derated: bool) -> Element | None:
        """Return the switch whose in_ka is below the rating of its branch, if there is one."""
        if not is_derated:
            return None
        in_ka = np.where(
            self.case.circuit.switch_branch == piece, self.reader.number("switch", "in_ka", np.inf), np.inf
        )
        return ("switch", self.case.net.switch.index[in_ka.argmin()]) if np.isfinite(in_ka).any() else None

    def _of_units(self, binding: Binding) -> str:
        case, unit, (quantity, _, phase) = self.case, binding.rows[0], binding.quantity.partition("_")
        wording, column = _OF_UNITS[quantity, binding.side]
        column, subject = self.unit_causes.column(unit, column), "{}"
        scale = case.base_mva * (-1 if (quantity, binding.side) == ("q", LOWER) else 1)
        rated = self.reader.number(case.unit_rows.table[unit], "sn_mva", np.inf)[case.unit_rows.row[unit]]
        if phase:
            subject, scale, column = f"phase {phase} of {{}}", scale / 3, "max_phase_mva"
        elif quantity == "s" and case.grid.units.s_max[unit] * case.base_mva < rated - _ROUNDING:
            column = "max_phase_mva"
        elif (quantity, binding.side) == ("p", UPPER) and case.options.reserve:
            fits_without = binding.is_reached or binding.value * (1 - case.options.reserve) <= binding.limit
            wording, column = "the {size} that [it|they] may give", "reserve" if fits_without else column
        limit, value = (amount(power * scale, _UNITS[quantity]) for power in (binding.limit, binding.value))
        template = f"{subject} {_state(binding, wording.format(size=limit), value, to_be='[is|are]')}"
        elements = [self.unit_causes.element(one) for one in binding.rows]
        return with_column(self.reader.namer.sentence(elements, template), column)

    def _of_island(self, binding: Binding) -> str:
        case, unit = self.case, binding.rows[0]
        name, limit = self.reader.namer(*self.unit_causes.element(unit)), binding.limit * case.base_mva
        if binding.quantity == "step":
            return with_column(
                f"the island of {name} picks up at most {amount(limit, 'MW')} in a period", "max_step_mw"
            )
        if binding.quantity == "energy":
            stored = amount(limit * case.options.period_minutes / 60, "MWh")
            column = "soc_percent" if case.grid.units.energy_in[unit] > 0 else "max_e_mwh"
            return with_column(f"{name} runs out of stored energy, of which it has {stored} to give", column)
        needed = f"the way there has {amount(binding.value * case.base_mva, 'MVA')} of transformers together"
        cause = f"{needed}, above the {amount(limit, 'MVA')} that the island of {name} may energise in one step"
        return with_column(cause, "max_energise_mva")


def _state(binding: Binding, limit: str, value: str, verb: str = "pass", to_be: str = "is") -> str:
    """An element that is at its limit has that for its value. For any other, the value is that of the trial."""
    if binding.is_reached:
        return f"{to_be} {'beyond' if binding.is_beyond else 'at'} {limit}"
    return f"would {verb} {limit}" + ("" if np.isnan(binding.value) else f"{_REACH}{value}")
