"""The state of a net between two rows of a switching list, as the walkthrough keeps it."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandapower as pp

from .tables import BRANCH_ENDS, UNIT_TABLES, Element, Net, Options, column, generation_sign, number, voltage_limits

NEVER = np.inf
SOURCES = ("sources", 0)  # the node of `live_graph` that stands for all units which hold an island's voltage


class Island(NamedTuple):
    elements: set[Element]  # its buses and branches
    slacks: list[Element]  # the units that hold its voltage


class Switchboard:
    """It begins with the saved net in the dark. `run_as_saved` and `trip` turn that into the start of a local outage.

    `net` is a working copy. An ext_grid or a slack gen stands in for each unit that holds an island's voltage, and an
    sgen for each one that runs at a set P and Q. The saved units are off, but for the gens that keep running in a local
    outage. Those hold the voltage of their bus within their Q limits.
    """

    def __init__(self, saved: Net, options: Options) -> None:
        self.saved, self.net, self.options = saved, copy.deepcopy(saved), options
        self.is_local = options.get("outage") == "local"
        self.counts_operations = "operations_per_period" in options or (
            self.is_local and "lines_per_period" not in options
        )
        self.has_real_switches = self.counts_operations or "switches_per_period" in options
        self.damage = _damage(options)
        self.usable_from = dict(self._first_periods())
        self.period = 0

        # With real switches, only a switch keeps a branch dead, even a damaged one. Else all branches begin off.
        self.branches_on = _rows(saved, *BRANCH_ENDS) if self.has_real_switches else set()
        self.slacks: dict[Element, int] = {}  # each with its row in net.ext_grid or net.gen
        self.running_gens: dict[Element, int] = {}  # each with its row in net.gen
        self.followers: dict[Element, int] = {}  # each with its row in net.sgen
        self.started_in: dict[Element, int] = {}
        for table in UNIT_TABLES:
            self.net[table]["in_service"] = False

        least = column(saved.load, "min_share", 1.0).to_numpy() * self.counts_operations
        self.least_share = np.where(column(saved.load, "discrete", 0.0) > 0, np.ceil(least), least)
        self.picked_up = np.zeros(len(saved.load))  # the share of each load that has been switched on
        self.earlier_shares = [np.zeros(len(saved.load))]  # before the outage, and at the end of each period since

    def _first_periods(self) -> Iterator[tuple[Element, float]]:
        """The period from which each bus, branch and unit may be live."""
        for table in ("bus", *BRANCH_ENDS, *UNIT_TABLES):
            first = column(self.saved[table], "available_from", 1.0)
            if not (table in BRANCH_ENDS and self.options.get("use_out_of_service")):
                first = first.where(self.saved[table].in_service.astype(bool) | (first > 1), NEVER)
            for index, period in first.items():
                yield (table, index), self._period_of_repair((table, index), period)

    def _period_of_repair(self, element: Element, own_period: float) -> float:
        if element not in self.damage:
            return own_period
        if "crews" in self.options and self.damage[element] is None and own_period > 1:  # it then takes no crew
            return own_period
        repaired = self.damage[element] or NEVER
        return repaired if own_period == NEVER else max(own_period, repaired)

    def is_usable(self, element: Element) -> bool:
        return max(self.period, 1) >= self.usable_from[element]

    def is_stuck(self, switch: int) -> bool:
        return ("switch", switch) in self.damage or number(self.saved.switch.loc[switch], "effort", 1.0) >= 1e6

    def run_as_saved(self) -> None:
        """The net before a local outage. Grid connections and gens hold their voltage, and the rest give P and Q."""
        saved = self.saved
        self.branches_on = {branch for branch in _rows(saved, *BRANCH_ENDS) if self._is_saved_on(branch)}
        self.picked_up, self.earlier_shares = np.ones(len(saved.load)), [np.ones(len(saved.load))]
        is_on_standby = (column(saved.gen, "black_start", 0) > 0) & (saved.gen.p_mw * saved.gen.scaling == 0)
        for unit in sorted(filter(self._is_saved_on, _rows(saved, *UNIT_TABLES))):
            table, row = unit[0], saved[unit[0]].loc[unit[1]]
            if table == "ext_grid" or (table == "gen" and row.slack):
                self._hold(unit, number(row, "vm_pu", 1.0))
            elif table != "gen":
                self._follow(unit, row.p_mw * row.scaling, row.q_mvar * row.scaling)
            elif not is_on_standby[unit[1]]:
                self.running_gens[unit] = unit[1]
                self.net.gen.loc[unit[1], "in_service"] = True

    def _is_saved_on(self, element: Element) -> bool:
        """A branch at a bus that is out of service is not there either."""
        table, index = element
        buses = [self.saved[table].at[index, end] for end in BRANCH_ENDS.get(table, ("bus",))]
        return bool(self.saved[table].in_service[index] and self.saved.bus.in_service[buses].all())

    def trip(self, stage: Net) -> None:
        """Open what protection has opened in the plan's stage 0. A source that then still feeds damage is lost."""
        self.net.switch["closed"] = stage.switch.closed & self.saved.switch.closed
        if not self.has_real_switches:
            self.branches_on = {(table, index) for table, index in self.branches_on if stage[table].in_service[index]}
        for unit in self.running_units():
            if not self.is_usable(unit):
                self._stop(unit)
        for island in self.islands():
            if not all(map(self.is_usable, island.elements)):
                for unit in island.slacks:
                    self._stop(unit)
        live = self.live_buses()
        for unit in self.running_units():
            if self.bus_of(unit) not in live:
                self._stop(unit)
        self.picked_up = 1.0 * self.saved.load.bus.isin(live).to_numpy()
        self.earlier_shares = [self.picked_up.copy()]

    def carry_out(self, row: Any) -> None:
        """Do what a row of `plan.actions` says."""
        table, switches = row.element_type, self.net.switch
        element = (table, row.element)
        if table == "switch":
            switches.loc[row.element, "closed"] = row.action != "open"
        elif table in BRANCH_ENDS and row.action == "open":
            self.branches_on.discard(element)
        elif table in BRANCH_ENDS:
            self.branches_on.add(element)
            switches.loc[(switches.et == table[0]) & (switches.element == row.element), "closed"] = True
        elif table == "load":
            self.picked_up[self.saved.load.index.get_loc(row.element)] = row.share
        elif table not in UNIT_TABLES:
            raise NotImplementedError(f"The walkthrough knows no {table}.")
        elif row.action == "stop":
            self._stop(element)
        elif np.isnan(row.p_mw):
            low, high = (limits[self.bus_of(element)] for limits in voltage_limits(self.saved))
            self._hold(element, np.clip(number(self.saved[table].loc[row.element], "vm_pu", 1.0), low, high))
            self.started_in[element] = self.period
        else:
            self._follow(element, row.p_mw, row.q_mvar)

    def end_period(self) -> None:
        self.earlier_shares.append(self.shares())
        self.period += 1

    def bus_of(self, unit: Element) -> int:
        return self.saved[unit[0]].bus[unit[1]]

    def running_units(self) -> list[Element]:
        return [*self.slacks, *self.running_gens, *self.followers]

    def output_of(self, slack: Element) -> tuple[float, float]:
        """The MW and Mvar that it gives in the last power flow."""
        result = self.net["res_" + _stand_in_table(slack)].loc[self.slacks[slack]]
        return result.p_mw, result.q_mvar

    def _hold(self, unit: Element, vm_pu: float) -> None:
        self._stop(unit)
        if unit[0] == "ext_grid":
            angle = number(self.saved.ext_grid.loc[unit[1]], "va_degree", 0.0)
            self.slacks[unit] = pp.create_ext_grid(self.net, self.bus_of(unit), vm_pu=vm_pu, va_degree=angle)
        else:
            self.slacks[unit] = pp.create_gen(self.net, self.bus_of(unit), 0.0, vm_pu=vm_pu, slack=True)

    def _follow(self, unit: Element, p_mw: float, q_mvar: float) -> None:
        """The setpoint is in the signs of the unit's own table."""
        self._stop(unit)
        sign = generation_sign(unit[0])
        self.followers[unit] = pp.create_sgen(self.net, self.bus_of(unit), sign * p_mw, sign * q_mvar)

    def _stop(self, unit: Element) -> None:
        kinds = (self.slacks, _stand_in_table(unit)), (self.running_gens, "gen"), (self.followers, "sgen")
        for running, table in kinds:
            if unit in running:
                self.net[table].loc[running.pop(unit), "in_service"] = False

    def _graph(self) -> nx.Graph:
        """Buses and branches are its nodes, and each closed end of a branch and each closed coupler is an edge."""
        net, graph = self.net, nx.Graph()
        graph.add_nodes_from(_rows(net, "bus"))
        opened = net.switch[~net.switch.closed]
        open_ends = set(zip(opened.et, opened.element, opened.bus, strict=True))
        for table, ends in BRANCH_ENDS.items():
            for end in ends:
                for index, bus in net[table][end].items():
                    if (table, index) in self.branches_on and (table[0], index, bus) not in open_ends:
                        graph.add_edge(("bus", bus), (table, index))
        couplers = net.switch[(net.switch.et == "b") & net.switch.closed]
        for a, b in zip(couplers.bus, couplers.element, strict=True):
            if not self.is_local or net.bus.in_service[[a, b]].all():
                graph.add_edge(("bus", a), ("bus", b))
        return graph

    def live_graph(self) -> nx.Graph:
        """What is live, with all slacks joined at `SOURCES`. So a way from one slack to another is a loop too."""
        graph = self._graph()
        graph.add_node(SOURCES)
        graph.add_edges_from((SOURCES, ("bus", self.bus_of(unit))) for unit in self.slacks)
        graph.remove_nodes_from(set(graph) - nx.node_connected_component(graph, SOURCES))
        return graph

    def islands(self) -> list[Island]:
        """The live parts of the net. A branch that is closed at one end only is live too."""
        slack_buses = {unit: ("bus", self.bus_of(unit)) for unit in self.slacks}
        parts = (
            Island(part, [unit for unit, bus in slack_buses.items() if bus in part])
            for part in nx.connected_components(self._graph())
        )
        return [part for part in parts if part.slacks]

    def live_buses(self) -> set[int]:
        return {index for island in self.islands() for table, index in island.elements if table == "bus"}

    def shares(self) -> np.ndarray:
        """The share of each load's demand that is served."""
        is_fed = self.saved.load.bus.isin(self.live_buses()) & self.saved.load.in_service.astype(bool)
        return np.maximum(self.picked_up, self.least_share) * is_fed.to_numpy()

    def served_mw(self) -> float:
        loads = self.saved.load
        return float((self.shares() * self._by_profile("p_mw") * loads.scaling).sum())

    def _by_profile(self, name: str) -> Any:
        """The loads' P or Q in this period. Q follows P unless it has a profile of its own."""
        loads = self.saved.load
        values = loads[name].astype(float)
        if name == "q_mvar":
            values *= (self._by_profile("p_mw") / loads.p_mw).fillna(1.0)
        profile = self.options.get("profiles", {}).get(("load", name))
        if profile is not None and self.period:
            values.loc[profile.columns] = profile.iloc[self.period - 1]
        return values

    def solve(self) -> bool:
        """Run the power flow of the present state in `net`, and return whether it converges."""
        net, loads, share = self.net, self.saved.load, self.shares()
        lengths = column(loads, "cold_load_periods", 1.0).astype(int)
        warm = np.array([min(shares[at] for shares in self.earlier_shares[-n:]) for at, n in enumerate(lengths)])
        surplus = (column(loads, "cold_load_factor", 1.0) - 1) * np.maximum(share - warm, 0)
        net.load["scaling"] = (share + surplus) * loads.scaling
        net.load["p_mw"], net.load["q_mvar"] = self._by_profile("p_mw"), self._by_profile("q_mvar")
        live = self.live_graph()
        for table in BRANCH_ENDS:
            net[table]["in_service"] = np.array([(table, index) in live for index in net[table].index], dtype=bool)
        has_loop = not nx.is_tree(live)  # without one, the angles change no flow and no voltage
        try:
            pp.runpp(
                net,
                calculate_voltage_angles=has_loop,
                init="dc" if has_loop else "flat",  # a flat start is too far from a transformer's shift of 150 degrees
                enforce_q_lims=bool(self.running_gens),
                max_iteration=30,
                numba=False,
            )
        except pp.LoadflowNotConverged:
            return False
        return True


def _rows(net: Net, *tables: str) -> set[Element]:
    return {(table, index) for table in tables for index in net[table].index}


def _damage(options: Options) -> dict[Element, int | None]:
    """Each damaged element with its period of repair, or None if it has none."""
    return {
        (table, index): rows[index] if isinstance(rows, Mapping) else None
        for table, rows in options.get("damaged", {}).items()
        for index in rows
    }


def _stand_in_table(slack: Element) -> str:
    """Only an ext_grid can be given an angle."""
    return "ext_grid" if slack[0] == "ext_grid" else "gen"
