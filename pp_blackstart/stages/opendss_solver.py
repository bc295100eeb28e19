"""The three-phase power flow of any state of a plan, by OpenDSS."""

import numpy as np

from ..adapter.case import Case
from ..core.arrays import Array
from ..core.graphs import components
from ..network.phase_equations import PhaseFlow, PhaseState
from .opendss_circuit import OpendssCircuit


class OpendssSolver:
    """Each part of the net that a plan ever joins has an OpenDSS circuit of its own, so a step solves its island alone.

    `ever_on` marks the pieces that the plan is expected to use. The case keeps the circuits, since building one takes
    as long as solving it thirty times.
    """

    def __init__(self, case: Case, ever_on: Array) -> None:
        self._case, self._ever_on, pieces = case, ever_on, case.circuit.pieces
        self._part = components(len(case.circuit.points), pieces.from_point[ever_on], pieces.to_point[ever_on])

    def __call__(self, state: PhaseState, powers: Array) -> PhaseFlow:
        circuits: list[OpendssCircuit] = self._case.opendss_circuits
        if (circuit := next((one for one in circuits if one.holds(state)), None)) is None:
            circuit = self._new_circuit(state, circuits)
        return circuit.solve(state, powers)

    def _new_circuit(self, state: PhaseState, circuits: list[OpendssCircuit]) -> OpendssCircuit:
        """It takes the place of those that have one of its sources. Changes `circuits`."""
        case, model = self._case, self._case.phases
        assert model is not None
        ends, has_point = model.circuit.ends, np.isin(self._part, self._part[state.points])
        has_piece = self._ever_on & has_point[ends[:, 0]]
        is_planned = has_piece[state.pieces].all()
        has_piece[state.pieces] = True
        for old in [one for one in circuits if one.has_point[state.sources].any()]:
            circuits.remove(old)
            if not is_planned:  # a list that strays from its stages will mostly do so again
                has_point, has_piece = has_point | old.has_point, has_piece | old.has_piece
        demand = np.abs(case.grid.loads.demand).max(axis=0)[has_point[case.load_rows.bus]].sum()
        circuits.append(OpendssCircuit(model, has_point, has_piece, max(demand, 1.0)))
        return circuits[-1]
