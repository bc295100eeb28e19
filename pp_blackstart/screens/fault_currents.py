"""The minimum two-phase fault currents of a stage, by pandapower's IEC 60909 calculation.

A stage cannot be given to `calc_sc` as it is. A battery that holds the voltage is a `gen` there, and would count as a
machine. A machine at set P and Q is an `sgen`, and would count for nothing. And the far end of a line has no bus.
"""

import copy
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.shortcircuit import calc_sc

from ..adapter.elements import BRANCH_ENDS
from ..core.arrays import Array
from ..runtime.quiet import quietly
from .subject import Subject

_COLUMNS = {
    "gen": ("vn_kv", "sn_mva", "xdss_pu", "rdss_ohm", "cos_phi"),
    "ext_grid": ("s_sc_min_mva", "rx_min"),
    "sgen": ("sn_mva",),
    "storage": ("sn_mva",),
}
_CONVERTER_RX = 0.1  # R/X. Nearly a pure reactance adds most to that of the lines, which gives the lesser current
_NO_IMPEDANCE_PU = 1e-7  # on 1 MVA: too small to change a current, but enough to measure one
_FAULTS_AT_ONCE = 200  # calc_sc makes a table of every line against every fault


class NoFaultCurrents(Exception):
    """The net has every column that is needed, and yet the calculation does not succeed."""


class FaultCurrents:
    """Runs `calc_sc` on a net made for it. `measured` are the pieces of the switches whose currents are wanted."""

    def __init__(self, subject: Subject, measured: Array) -> None:
        self.subject, self.measured, units = subject, measured, subject.units
        self.is_converter = np.isin(units.table, ("sgen", "storage"))
        # IEC 60909 leaves wind and sun out of the least current. A converter that forms the island is all there is.
        self.counts = ~self.is_converter | subject.is_black_start
        self.unit_data = {name: self._needed(name) for name in dict.fromkeys(sum(_COLUMNS.values(), ()))}
        self.end_temperature = subject.reader.number("line", "endtemp_degree")
        self.kv = np.append(subject.reader.number("bus", "vn_kv"), 1.0)[subject.circuit.points.bus]
        self.k = subject.unit_column("k")
        self._net: Any = None

    def lacking(self, is_on: Array, is_running: Array) -> str:
        """Say which data are missing for these pieces and units. The text is empty if none are."""
        subject, lines = self.subject, self.subject.pieces.of("line")
        wanted = [subject.lacking(np.flatnonzero(is_running & self.counts), self.unit_data)]
        if len(cold := lines[is_on[lines] & np.isnan(self.end_temperature)]):
            wanted.append(f"endtemp_degree for {subject.named(map(subject.element, cold))}")
        return ", and ".join(filter(None, wanted))

    def connect(self, is_live: Array, is_on: Array, is_running: Array) -> None:
        """Set the state to calculate, from masks over the points, the pieces and the units."""
        net = self._net = self._net or self._fault_net()
        pieces, units, feeds = self.subject.pieces, self.subject.units, is_running & self.counts
        net.bus["in_service"] = is_live & (self.subject.circuit.points.bus >= 0)
        net.line["in_service"] = is_on[np.append(pieces.of("line"), self.measured)]
        for table in ("trafo", "impedance", "trafo3w"):
            net[table]["in_service"] = np.bincount(pieces.row[pieces.of(table)], is_on[pieces.of(table)]) > 0
        net.switch["closed"] = is_on[net.switch.index]
        net.gen["in_service"] = feeds[units.of("gen")]
        net.ext_grid["in_service"] = feeds[net.ext_grid.index]

    def at(self, points: Array) -> Array:
        """Return the current in kA into a fault at each of these points."""
        return self._solved(points).res_bus_sc.ikss_ka.loc[points].to_numpy()

    def through(self, switches: Array, points: Array) -> Array:
        """Return the current in kA through these measured switches for a fault at each point: [switch, point]."""
        probes = len(self.end_temperature) + np.searchsorted(self.measured, switches)
        parts = []
        for some in np.split(points, range(_FAULTS_AT_ONCE, len(points), _FAULTS_AT_ONCE)):
            results = self._solved(some, branch_results=True, return_all_currents=True).res_line_sc
            parts.append(results.ikss_ka.loc[probes].unstack().loc[probes, some].to_numpy())
        return np.hstack(parts)

    def _solved(self, points: Array, **options: bool) -> Any:
        try:
            with quietly():
                calc_sc(self._net, bus=points, fault="2ph", case="min", inverse_y=False, **options)
        except Exception as error:  # it has no error of its own, and raises whatever its data lead to
            raise NoFaultCurrents(f"pandapower's calc_sc fails on this stage ({error})") from error
        if not np.isfinite(self._net.res_bus_sc.ikss_ka.loc[points]).all():
            raise NoFaultCurrents("pandapower's calc_sc gives no current for this stage")
        return self._net

    def _needed(self, column: str) -> Array:
        """Read a column over all units. It is NaN for a unit that needs it and lacks it, and 0 where not needed."""
        needs_it = np.isin(self.subject.units.table, [table for table in _COLUMNS if column in _COLUMNS[table]])
        given, may_be_zero = self.subject.unit_column(column), column in ("rdss_ohm", "rx_min")
        return np.where(needs_it, np.where((given > 0) | may_be_zero, given, np.nan), 0.0)

    def _fault_net(self) -> Any:
        """Build the net for `calc_sc`, with a bus for each point. Switches and ext_grids take our own indices."""
        subject, pieces = self.subject, self.subject.pieces
        net = copy.deepcopy(subject.net)
        subject.record.changes.write(net, 0)  # for its columns in plain types
        empty = pp.create_empty_network(add_stdtypes=False)
        kept = (*BRANCH_ENDS, "gen", "trafo_characteristic_table", "characteristic")
        for name in (name for name, table in empty.items() if isinstance(table, pd.DataFrame) and name not in kept):
            net[name] = empty[name]
        net.line = net.line.reindex(columns=empty.line.columns)  # pandapower adds no row beside a user's own flags
        pp.create_buses(net, subject.n_points, self.kv)
        for table, ends in BRANCH_ENDS.items():
            own = pieces.of(table).reshape(3 if table == "trafo3w" else 1, -1)
            points = [pieces.from_point[own[0]], *pieces.to_point[own[-2:]]]
            net[table] = net[table].assign(**dict(zip(ends, points, strict=True)))
        self._add_lines_and_switches(net)
        self._add_sources(net)
        return net

    def _add_lines_and_switches(self, net: Any) -> None:
        """Add the switches. A measured one becomes a line of tiny impedance, which ideal lines are given too."""
        pieces, lines, reader = self.subject.pieces, self.subject.pieces.of("line"), self.subject.reader
        least_ohm = _NO_IMPEDANCE_PU * self.kv[pieces.from_point] ** 2
        net.line = net.line.reset_index(drop=True).assign(endtemp_degree=np.nan_to_num(self.end_temperature))
        is_ideal = pieces.z[lines] == 0
        net.line.loc[is_ideal, "length_km"], net.line.loc[is_ideal, "r_ohm_per_km"] = 1.0, 0.0
        net.line.loc[is_ideal, "x_ohm_per_km"] = least_ohm[lines[is_ideal]]
        net.impedance.loc[pieces.z[pieces.of("impedance")] == 0, ["xft_pu", "xtf_pu"]] = _NO_IMPEDANCE_PU
        ohm = np.zeros(len(pieces))
        ohm[self.subject.circuit.switch_piece] = reader.number("switch", "z_ohm", 0.0)
        ohm *= pieces.z != 0
        tail, head, own = pieces.from_point, pieces.to_point, self.measured
        pp.create_lines_from_parameters(
            net, tail[own], head[own], 1.0, 0.0, np.maximum(ohm, least_ohm)[own], 0.0, 1.0, endtemp_degree=20.0
        )
        if len(others := np.setdiff1d(pieces.of("switch"), own)):
            pp.create_switches(net, tail[others], head[others], "b", z_ohm=ohm[others], index=others)

    def _add_sources(self, net: Any) -> None:
        """Add the units. A converter is an ext_grid that feeds k times its rated current into a terminal fault."""
        units, data, gens = self.subject.units, self.unit_data, self.subject.units.of("gen")
        machine_data = {name: np.nan_to_num(data[name][gens], nan=1.0) for name in _COLUMNS["gen"]}
        net.gen = net.gen.iloc[: len(gens)].assign(bus=units.bus[gens], slack=True, **machine_data)
        two_phase_share = np.sqrt(3) / 2  # of the three-phase current, by which a source's strength is given
        converter_mva = np.nan_to_num(self.k, nan=1.0) * data["sn_mva"] / two_phase_share
        strength = np.where(self.is_converter, converter_mva, data["s_sc_min_mva"])
        r_to_x = np.where(self.is_converter, _CONVERTER_RX, data["rx_min"])
        for unit in np.flatnonzero(self.counts & (units.table != "gen")).tolist():
            pp.create_ext_grid(net, units.bus[unit], s_sc_min_mva=strength[unit], rx_min=r_to_x[unit], index=unit)
