"""The warnings of a plan that was made as balanced, on a net with unbalanced loads or units."""

import numpy as np

from ..adapter.case import Case
from ..adapter.columns import ColumnReader
from ..adapter.phases.model import asymmetric_rows, phase_model, with_phases
from ..core.arrays import Array, total_at
from ..core.phase_circuit import PhaseModel
from ..errors import InputError
from ..network.flow import Flow
from ..network.phase_equations import PhaseState, StateEquations
from ..network.phase_limits import phase_share_used
from ..stages.states import Stages
from ..text import about, counted, listing, percent

_NAMED = 6
_OVERLOADED = 1.005  # anything less would be shown as 100 %


def phase_warnings(stages: Stages, flows: Flow) -> tuple[str, ...]:
    """Warn that the net is unbalanced, and name the units that would have a phase overloaded."""
    case, reader = stages.case, ColumnReader(stages.case.net)
    if case.phases or not (count := sum(int(rows.sum()) for rows in asymmetric_rows(reader).values())):
        return ()
    what = about(counted(count, "load or unit", "loads or units"), count, "{} [is|are] not the same on all phases")
    warning = f"{what}, but the plan is made and checked as balanced. unbalanced=True goes phase by phase."
    try:
        model = phase_model(reader, with_phases(reader, case.circuit, case.base_mva), *_columns(case), case.base_mva)
    except InputError:  # only a plan that is unbalanced needs those columns to be right
        return (warning,)
    used = np.nan_to_num(phase_share_used(case.grid.units, model, _output_by_phase(stages, flows, model)), posinf=0)
    fullest = used.max(axis=(0, 2), initial=0)
    overloaded = [unit for unit in np.argsort(-fullest, kind="stable").tolist() if fullest[unit] > _OVERLOADED]
    if not overloaded:
        return (warning,)

    def in_words(unit: int) -> str:
        period, phase = np.unravel_index(used[:, unit].argmax(), used[:, unit].shape)
        name = reader.namer(case.unit_rows.table[unit], case.unit_rows.index[unit])
        return f"{name} to {percent(fullest[unit], 0)} on phase {'abc'[phase]} in period {period}"

    named = listing([in_words(unit) for unit in overloaded[:_NAMED]], len(overloaded))
    return (
        warning,
        f"A phase would be overloaded: {named}. A phase may give max_phase_mva, or else a third of the unit's limits.",
    )


def _columns(case: Case) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the columns of the loads and of the units that `phase_model` needs."""
    loads = case.grid.loads
    voltage_dependence = {"impedance_part": loads.impedance_part, "current_part": loads.current_part}
    return vars(case.load_rows) | voltage_dependence, vars(case.unit_rows) | {"keeps_output": case.grid.units.is_fixed}


def _output_by_phase(stages: Stages, flows: Flow, model: PhaseModel) -> Array:
    """Estimate the slacks' output [period, unit, phase]: the linear three-phase split, plus the balanced losses."""
    case, output = stages.case, np.full((*stages.slack.shape, 3), np.nan, dtype=complex)
    set_output = stages.dispatch.output
    element_point = np.concatenate([model.load_point, model.unit_point, model.fixed_point])
    for period in case.grid.periods:
        island, slacks = stages.island[period], np.flatnonzero(stages.slack[period])
        on = np.flatnonzero(stages.piece_on[period] & (island[model.circuit.ends[:, 0]] >= 0))
        powers = model.powers(case.grid.loads.demand[period] * stages.drawn[period], set_output[period])
        if np.isin(on, model.circuit.windings.piece).any():
            state = PhaseState(np.flatnonzero(island >= 0), on, model.unit_point[slacks], stages.setpoint[slacks])
            given = StateEquations(model, state, is_linear=True).solve(powers).given
        else:  # with no transformer to mix the phases, that is the sum on each
            given = total_at(island[element_point], powers * model.on_phases.T, len(model.unit_point) + 1).T[slacks]
        losses = flows.output[period, slacks] - given.mean(axis=1)
        output[period, slacks] = given + np.nan_to_num(losses)[:, None] * model.of_units[slacks]
    return output
