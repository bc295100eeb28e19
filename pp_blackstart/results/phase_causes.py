"""Finds the causes of a dark load that only an unbalanced plan has: missing phases, phase limits and unbalance."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from ..adapter.names import Namer
from ..core.arrays import Array
from ..core.grid import NEVER
from ..network.flow import Flow
from ..network.limits import check
from ..network.power_flow import solve
from ..network.state import State
from ..network.topology import trace
from ..stages.states import Stages
from ..text import amount, number
from .remedies import with_column
from .supply_paths import NEARLY

_NEAR_THE_LIMIT = 0.9  # above this share of the allowed unbalance, one more uneven load is taken to break the limit
_VOLTAGE_LIMITS = (  # the quantity and whether its limit is an upper one, with its words and its column
    ("unbalance", True, "voltage unbalance", "max_unbalance_percent"),
    ("voltage", False, "voltage", "min_vm_pu"),
    ("voltage", True, "voltage", "max_vm_pu"),
)

Room = tuple[float, float, str, Callable[[], str]]  # a limit's headroom, what a load takes of it, reason and detail


class PhaseCauses:
    """Examines the last period of an unbalanced plan. A unit's section is all that no switch parts from it."""

    def __init__(self, stages: Stages, flows: Flow) -> None:
        case = stages.case
        assert case.phases and flows.conductors
        self.stages, self.case, self.namer = stages, case, Namer(case.net)
        self.model, self.flows = case.phases, flows
        self._limits = [(name, most[-1]) for name, sign, most in case.limits.per_phase if sign > 0]
        self._used = np.nan_to_num(flows.conductors.unbalance[-1] / self.model.max_unbalance)

    def lacks_a_phase(self) -> Array:
        """Mark the dark points that no unit can reach over branches that each bring all the phases needed."""
        grid, links = self.case.grid, self.case.grid.links
        assert grid.phases is not None
        forward, backward = (grid.phases.feeds & (links.available_from < NEVER)[:, None]).T
        above, sources = len(grid.nodes), grid.units.node[grid.units.forms & (grid.units.available_from < NEVER)]
        tail = np.concatenate([links.from_node[forward], links.to_node[backward], np.full(len(sources), above)])
        head = np.concatenate([links.to_node[forward], links.from_node[backward], sources])
        graph = coo_array((np.ones(len(tail)), (tail, head)), shape=(above + 1, above + 1)).tocsr()
        is_reached = np.isin(self.case.merging.node, breadth_first_order(graph, above, return_predecessors=False))
        return ~is_reached & ~self.stages.point_live[-1]

    def in_its_own_section(self, unit: int) -> str | None:
        """Say which limit a unit breaks just by energising its section, if any. A back-fed regulator can do that."""
        case, network, loads = self.case, self.case.network, self.case.grid.loads
        is_slack = np.arange(len(case.grid.units)) == unit
        state = State.all_off(network.n_pieces, len(loads), len(is_slack), case.grid.n_periods)._replace(
            closed=case.circuit.pieces.is_rigid,
            least_share=loads.min_share,
            running=is_slack,
            holds_voltage=is_slack,
            voltage_setpoint=self.stages.setpoint,
        )
        island = trace(network, state).island_of(network.unit_point[unit])
        violations = check(case.limits.in_period(state.period), solve(network, state, island))
        has_load = (loads.demand[-1] * loads.min_share)[network.loads_at(island.points)].any()
        name, start = self._name_of(unit), "the min_share of the loads" if has_load else "no load"
        start = f"with {start} and the taps as saved"
        for quantity, is_upper, words, column in _VOLTAGE_LIMITS:
            if broken := [one for one in violations if one.quantity == quantity and one.is_upper == is_upper]:
                worst = max(broken, key=lambda one: (abs(one.value - one.limit), -one.row))
                bus = self.namer("bus", case.net.bus.index[case.circuit.points.bus[worst.row]])
                cause = f"{start}, the {words} at {bus} is beyond its limit, and no switch parts it from {name}"
                return with_column(cause, column)
        is_overloaded = any(one.is_of_one_phase for one in violations)
        if is_overloaded and not has_load:  # else the loads are the likelier cause, which the supply paths tell
            return with_column(f"{start}, what no switch parts from {name} overloads a phase of it", "max_phase_mva")
        return None

    def _name_of(self, unit: int) -> str:
        return self.namer(self.case.unit_rows.table[unit], self.case.unit_rows.index[unit])

    def concentration(self, load: int) -> float:
        """Return the load's power on its most loaded phase, over that of a symmetric load of the same size."""
        assert self.case.grid.phases is not None
        return float(np.abs(self.case.grid.phases.load_split[:, load]).max())

    def rooms(self, load: int, missing: complex, unit: int) -> Iterator[Room]:
        assert self.case.grid.phases is not None
        split, given = self.case.grid.phases.load_split[:, load], np.nan_to_num(self.flows.phase_output[-1, unit])
        for phase in np.flatnonzero(split * self.model.of_units[unit]).tolist():
            for name, most in self._limits:
                direction = {"p": 1, "q": 1j}.get(name) or np.exp(1j * np.angle(given[phase] or missing))
                used, taken = ((np.conj(direction) * power).real for power in (given[phase], missing * split[phase]))
                detail = partial(self._of_unit, unit, phase, name, most[unit])
                yield max(most[unit] - used - NEARLY * abs(used), 0.0), taken, "unit limit", detail
        worst = int((self._used * (self.stages.island[-1] == unit)).argmax())
        if self.stages.island[-1, worst] == unit and self._used[worst] > _NEAR_THE_LIMIT and np.ptp(np.abs(split)):
            yield 1 - self._used[worst] - NEARLY, 1 - _NEAR_THE_LIMIT, "voltage limit", partial(self._of_bus, worst)

    def _of_unit(self, unit: int, phase: int, name: str, limit: float) -> str:
        size = amount(limit * self.case.base_mva / 3, {"p": "MW", "q": "Mvar", "s": "MVA"}[name])
        cause = f"phase {'abc'[phase]} of {self._name_of(unit)} has no room within its {size}"
        return with_column(cause, "max_phase_mva")

    def _of_bus(self, point: int) -> str:
        bus, limit = self.namer("bus", self.case.net.bus.index[point]), number(100 * self.model.max_unbalance[point])
        return with_column(f"the voltage unbalance at {bus} would pass {limit} %", "max_unbalance_percent")
