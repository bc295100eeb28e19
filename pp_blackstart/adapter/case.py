"""A net as the rest of the package sees it. `reading.py` makes it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.grid import Grid
from ..core.phase_circuit import PhaseModel
from ..network.limits import Limits, Tolerance
from ..network.network import Network
from ..network.state import State
from ..options import Options
from .circuit import Circuit
from .columns import ColumnReader
from .conversion import Conversion
from .crews import Crew, Jobs, Repair, read_jobs
from .elements import ElementRows
from .horizon import Pace
from .loads import damaged_demand
from .merging import Merging
from .resume import EarlierState
from .switching_rules import SwitchingRules, start_state, switching_rules


@dataclass(frozen=True)
class Case:
    """A net in two forms, with the way back to its elements.

    The planners work on the `grid`, in which busbars and parallel branches are merged. Their plan is then carried out
    and checked on the `circuit`, which has a point or a piece for each element of the net.
    """

    saved_net: Any  # a private copy of the user's net, without results
    net: Any  # the same, with the option `damaged` and the crews' repairs marked in it
    options: Options
    conversion: Conversion  # pandapower's own per-unit model of the net
    grid: Grid
    circuit: Circuit
    merging: Merging  # from the circuit to the grid
    load_rows: ElementRows  # where the loads and the units stand in the net
    unit_rows: ElementRows
    base_mva: float
    load_in_service: Array  # [load], bool
    load_power: Array | None  # [period, row of net.load], p_mw + j q_mvar, if a profile changes them
    stored_mwh: Array  # [unit], at the start. It is NaN where energy is not limited
    notes: tuple[str, ...]
    pace: Pace
    earlier: EarlierState | None  # that of an earlier plan, or of a net that runs. None after a blackout
    phases: PhaseModel | None  # if the plan is checked phase by phase
    opendss_circuits: list[Any] = field(default_factory=list)  # that have been built for that check
    as_judged: "Case | None" = None  # the same case with the true limits, if the damage alone breaks some of them
    crews: tuple[Crew, ...] = ()  # as they are before their `repairs`
    repairs: tuple[Repair, ...] = ()

    @property
    def resumed(self) -> bool:
        """Whether period 0 is partly live."""
        return self.earlier is not None

    @cached_property
    def demand(self) -> Array:
        """[period, load], complex pu: what the loads ask for. Unlike the grid's, it includes the damaged loads."""
        if self.load_in_service.all():
            return self.grid.loads.demand
        return self.grid.loads.demand + damaged_demand(ColumnReader(self.net), self.load_power) / self.base_mva

    @cached_property
    def network(self) -> Network:
        circuit, pieces = self.circuit, self.circuit.pieces
        at_ends = self.point_available_from[[pieces.from_point, pieces.to_point]]
        conducts_from = np.maximum(pieces.available_from, at_ends.max(axis=0))
        injections = self.grid.loads, self.load_rows.bus, self.unit_rows.bus, self.grid.units.voltage_control
        return Network(circuit.wiring, circuit.points, pieces, *injections, self.phases, conducts_from)

    @cached_property
    def point_available_from(self) -> Array:
        """The first period in which each point is free of damage, and of damage that no switch parts it from."""
        return self.grid.nodes.available_from[self.merging.node]

    @cached_property
    def limits(self) -> Limits:
        points, tolerance = self.circuit.points, Tolerance.of_the_verdict(self.base_mva)
        return Limits.of(points.v_min, points.v_max, len(self.circuit.pieces), self.grid.units, self.phases, tolerance)

    @cached_property
    def start_state(self) -> State:
        return start_state(self.options, self.circuit, self.grid, self.resumed)

    @cached_property
    def rules(self) -> SwitchingRules:
        return switching_rules(self.options, self.circuit, self.grid, self.merging)

    def with_crews(self, crews: Sequence[Crew], repairs: Sequence[Repair], notes: Sequence[str]) -> "Case":
        """Add the crews and their repairs for the record. The net has the periods of repair already."""
        told = replace(self, crews=tuple(crews), repairs=tuple(repairs), notes=(*notes, *self.notes))
        return replace(told, as_judged=self.as_judged and self.as_judged.with_crews(crews, repairs, notes))


def jobs_of(case: Case) -> Jobs:
    """Read the repairs that are to be done, in a case with crews."""
    return read_jobs(ColumnReader(case.net), case.options, case.earlier.crews if case.earlier else ())
