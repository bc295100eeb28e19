"""Writes the stages of a plan back into the columns of the pandapower net, period by period."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..adapter.columns import ColumnReader
from ..adapter.elements import BRANCH_ENDS, FIXED_TABLES, KEPT_OFF_TABLES, LOAD_TABLES, UNIT_TABLES
from ..adapter.phases.connections import phase_powers
from ..adapter.plain_columns import plain_columns
from ..adapter.stored_options import changed_physics
from ..core.arrays import Array
from .net_changes import NetChanges
from .states import Stages
from .zip_shares import zip_shares

_HOLDS_VOLTAGE = ("ext_grid", "gen")
_POWER_COLUMNS = {
    "load": ("p_mw", "q_mvar", *(f"const_{x}_{y}_percent" for x in "zi" for y in "pq")),
    "asymmetric_load": (*(f"p_{x}_mw" for x in "abc"), *(f"q_{x}_mvar" for x in "abc")),
    "asymmetric_sgen": (*(f"p_{x}_mw" for x in "abc"), *(f"q_{x}_mvar" for x in "abc")),
    "motor": ("pn_mech_mw",),
    "gen": ("p_mw",),
    "sgen": ("p_mw", "q_mvar"),
    "storage": ("p_mw", "q_mvar"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
}
_GAP_FILLERS = {
    **{(table, column): 0.0 for table, columns in _POWER_COLUMNS.items() for column in columns},
    **{(table, "scaling"): 1.0 for table in ("gen", "sgen", "storage", "asymmetric_sgen")},
    ("motor", "efficiency_percent"): 100.0,
    ("motor", "loading_percent"): 100.0,
    ("motor", "cos_phi"): 1.0,
    ("switch", "z_ohm"): 0.0,
    ("ext_grid", "va_degree"): 0.0,
}


class WriteBack:
    """Turns the stages into the `changes` that make a plain pandapower net of each.

    runpp cannot take every element as it is, so some get a stand-in. `slack_element` gives for each unit the table and
    the row that hold the voltage for it.
    """

    def __init__(self, stages: Stages) -> None:
        self.stages, self.case, self.reader = stages, stages.case, ColumnReader(stages.case.net)
        self.columns: dict[tuple[str, str], Array] = {}
        self.added: dict[str, list[dict[str, object]]] = {}
        self.slack_element: dict[int, tuple[str, int]] = {}
        self.notes: list[str] = []
        self.zip_shares = zip_shares(stages)
        self._fill_gaps()
        self._make_plain()
        self._network()
        self._loads()
        self._voltage_dependence()
        self._units()
        self.changes = NetChanges(self.case.saved_net, self._frames(), self._compact(), self._power_flow_options())

    def _set(self, table: str, column: str, values: Array) -> None:
        if self.reader.size(table):
            rows = len(self.stages.point_live)
            self.columns[table, column] = np.array(np.broadcast_to(values, (rows, self.reader.size(table))))

    def _column(self, table: str, column: str, default: float) -> Array:
        """Return a column as [period, row], to write single cells into. It starts with the net's own values."""
        if (table, column) not in self.columns:
            values = self.reader.number(table, column, default)
            self.columns[table, column] = np.tile(
                np.where(np.isfinite(values), values, default), (len(self.stages.point_live), 1)
            )
        return self.columns[table, column]

    def _add(self, table: str, fixed: dict[str, object], changing: dict[str, Array]) -> int:
        self.added.setdefault(table, []).append({**fixed, **changing})
        return self.reader.size(table) + len(self.added[table]) - 1

    def _fill_gaps(self) -> None:
        """Fill empty cells, since runpp diverges on one even in a row that is out of service."""
        for (table, column), filler in _GAP_FILLERS.items():
            if self.reader.size(table):
                cells = self.case.net[table].get(column)
                if (
                    cells is None
                    or not isinstance(cells.dtype, np.dtype)
                    or cells.dtype == object
                    or not np.isfinite(cells).all()
                ):
                    self._column(table, column, filler)

    def _make_plain(self) -> None:
        for (table, column), values in plain_columns(self.reader).items():
            if (table, column) not in self.columns:
                self._set(table, column, values)

    def _network(self) -> None:
        stages, net, reader = self.stages, self.case.net, self.reader
        points, pieces = self.case.circuit.points, self.case.circuit.pieces
        self._set("bus", "in_service", stages.point_live[:, : len(net.bus)])
        self._set("switch", "closed", stages.switch_closed)
        for table in BRANCH_ENDS:
            own = pieces.of(table)
            if table == "trafo3w":
                self._set(
                    table,
                    "in_service",
                    stages.piece_on[:, own].reshape(len(stages.piece_on), 3, -1).sum(axis=1) > 0,
                )
                continue
            is_closed = stages.piece_closed[:, own] & self.case.circuit.is_own_switch[own]
            self._set(table, "in_service", (stages.piece_on[:, own] | is_closed) & (pieces.z[own] != 0))
            for piece in own[(pieces.z[own] == 0) & stages.piece_on[:, own].any(axis=0)]:
                index, ends = (
                    net[table].index[pieces.row[piece]],
                    points.bus[[pieces.from_point[piece], pieces.to_point[piece]]],
                )
                switches = ((net.switch.et == table[0]) & (net.switch.element == index)).to_numpy()
                closed = stages.piece_on[:, piece] & stages.switch_closed[:, switches].all(axis=1)
                bus, other = net.bus.index[ends]
                stand_in = {
                    "name": f"stand-in for {table} {index}",
                    "bus": bus,
                    "element": other,
                    "et": "b",
                    "z_ohm": 0.0,
                }
                self._add("switch", stand_in, {"closed": closed})
        for table in FIXED_TABLES:
            on = reader.in_service(table) & stages.point_live[:, reader.positions(table, "bus")]
            self._set(table, "in_service", on & (table != "xward"))
            if table != "xward":
                continue
            for row in np.flatnonzero(on.any(axis=0)):
                demand = {name: net.xward[name].iloc[row] for name in ("bus", *_POWER_COLUMNS["ward"])}
                self._add(
                    "ward", {"name": f"stand-in for xward {net.xward.index[row]}", **demand}, {"in_service": on[:, row]}
                )
        for table in (*KEPT_OFF_TABLES, *UNIT_TABLES):
            self._set(table, "in_service", np.array(False))
        for table in ("vsc", "vsc_stacked", "vsc_bipolar"):
            # Even out of service, a converter that holds a voltage makes runpp diverge.
            for column, mode in (("control_mode_ac", "q_mvar"), ("control_mode_dc", "p_mw")):
                if reader.size(table) and column in net[table]:
                    self._set(table, column, np.array(mode, dtype=object))

    def _loads(self) -> None:
        for table in LOAD_TABLES:
            drawn = self.stages.drawn[:, self.case.load_rows.of(table)] * self.reader.in_service(table)
            self._set(table, "in_service", drawn > 0)
            self._set(
                table, "scaling", drawn * np.nan_to_num(self.reader.number(table, "scaling", 1.0), posinf=0, neginf=0)
            )
        if self.case.load_power is not None:
            self._set("load", "p_mw", self.case.load_power.real)
            self._set("load", "q_mvar", self.case.load_power.imag)

    def _voltage_dependence(self) -> None:
        shares, case = self.zip_shares, self.case
        if shares is None or not shares.is_changed[loads := case.load_rows.of("load")].any():
            return
        changed = [("load", index) for index in case.net.load.index[shares.is_changed[loads]]]
        reason = "runpp would misjudge {}, whose [busbar has|busbars have] more than one kind of voltage dependence"
        self.notes.append(
            self.reader.namer.sentence(changed, f"{reason}. The stages give each the ZIP shares of the total.")
        )
        for kind, part in (("z", shares.impedance_part), ("i", shares.current_part)):
            for axis, values in (("p", part.real), ("q", part.imag)):
                self._set("load", f"const_{kind}_{axis}_percent", 100 * values[:, loads])
        for point in np.flatnonzero(shares.offset.any(axis=0)):
            bus, power = case.net.bus.index[case.circuit.points.bus[point]], shares.offset[:, point] * case.base_mva
            powers = {"ps_mw": power.real, "qs_mvar": power.imag, "pz_mw": -power.real, "qz_mvar": -power.imag}
            name = f"stand-in for the voltage dependence at bus {bus}"
            self._add("ward", {"name": name, "bus": bus}, {"in_service": power != 0, **powers})

    def _units(self) -> None:
        """Set the units. runpp needs a gen or ext_grid to hold a voltage, and an sgen or storage for set P and Q."""
        stages, rows = self.stages, self.case.unit_rows
        self._set("gen", "slack", np.array(False))
        for unit, (table, row) in enumerate(zip(rows.table.tolist(), rows.row.tolist(), strict=True)):
            slack = stages.slack[:, unit]
            follows, power = (
                stages.dispatch.started[:, unit] & ~slack,
                stages.dispatch.output[:, unit] * self.case.base_mva,
            )
            stand_in = {
                "name": f"stand-in for {table} {rows.index[unit]}",
                "bus": self.case.net.bus.index[rows.bus[unit]],
                "scaling": 1.0,
            }
            if (controls := stages.controls_voltage[:, unit]).any():
                self.columns[table, "in_service"][:, row] = controls
                self._column(table, "vm_pu", 1.0)[controls, row] = self._controlled_voltages[controls, unit]
            elif table in _HOLDS_VOLTAGE:
                self.slack_element[unit] = table, row
                self.columns[table, "in_service"][:, row] = slack
                self._column(table, "vm_pu", 1.0)[slack, row] = stages.setpoint[unit]
                if table == "gen":
                    self.columns[table, "slack"][:, row] = slack
                if follows.any():
                    self._add("sgen", stand_in, {"in_service": follows, "p_mw": power.real, "q_mvar": power.imag})
            if table in _HOLDS_VOLTAGE:
                continue
            if slack.any():
                holds = {"p_mw": 0.0, "vm_pu": stages.setpoint[unit], "slack_weight": 1.0}
                self.slack_element[unit] = (
                    "gen",
                    self._add("gen", {**stand_in, **holds}, {"in_service": slack, "slack": slack}),
                )
            if follows.any():
                power = -power if table == "storage" else power
                self.columns[table, "in_service"][:, row] = follows
                for column, values in {**self._set_power(table, row, power), "scaling": np.ones(len(power))}.items():
                    self._column(table, column, 0.0 + (column == "scaling"))[follows, row] = values[follows] + 0.0

    @cached_property
    def _controlled_voltages(self) -> Array:
        """[period, unit], pu. runpp takes one setpoint for a busbar: that of its slack, or else of its first gen."""
        stages, units = self.stages, self.case.grid.units
        voltages = np.where(stages.slack, stages.setpoint, units.controlled_voltage)
        for period, own in enumerate(voltages):
            busbar, of_busbar = stages.busbars(period)[self.case.unit_rows.bus], dict[int, float]()
            for unit in np.append(
                np.flatnonzero(stages.slack[period]), np.flatnonzero(stages.controls_voltage[period])
            ):
                own[unit] = of_busbar.setdefault(busbar[unit], own[unit])
        return voltages

    def _set_power(self, table: str, row: int, power: Array) -> dict[str, Array]:
        """Return the values of a unit's power columns. An asymmetric unit keeps the shares of its phases."""
        if table != "asymmetric_sgen":
            return {"p_mw": power.real, "q_mvar": power.imag}
        saved = phase_powers(self.reader, table)[row]
        by_phase = dict(
            zip("abc", np.outer(saved / saved.sum() if saved.sum() else np.full(3, 1 / 3), power), strict=True)
        )
        return {f"p_{x}_mw": own.real for x, own in by_phase.items()} | {
            f"q_{x}_mvar": own.imag for x, own in by_phase.items()
        }

    def _frames(self) -> dict[str, pd.DataFrame]:
        """Return the added rows as they are in period 0, and extend `columns` to cover them."""
        frames, n_rows = {}, len(self.stages.point_live)
        for table, rows in self.added.items():
            changing = list(dict.fromkeys(name for row in rows for name in row if isinstance(row[name], np.ndarray)))
            for column in dict.fromkeys([*changing, *(column for name, column in self.columns if name == table)]):
                old = self._column(table, column, 0.0)
                empty = np.nan if old.dtype.kind == "f" else 0
                new = np.stack([np.broadcast_to(row.get(column, empty), n_rows) for row in rows], axis=1)  # type: ignore[call-overload]
                kind = bool if bool in (old.dtype, new.dtype) else np.result_type(old, new)
                self.columns[table, column] = np.concatenate([old, new], axis=1).astype(kind)
            first = int(self.case.net[table].index.max()) + 1 if self.reader.size(table) else 0
            at_start = [{name: _at_start(value) for name, value in row.items()} for row in rows]
            frames[table] = pd.DataFrame(at_start, index=np.arange(first, first + len(rows)))
        return frames

    def _compact(self) -> dict[tuple[str, str], Array]:
        return {key: values[:1] if (values == values[0]).all() else values for key, values in self.columns.items()}

    def _power_flow_options(self) -> dict[str, object]:
        """Choose runpp's options.

        Angles are left out where they drive no current, so that it accepts lines with no reactance. But gens that
        control their voltages are mostly in a transmission network, whose solution needs the start that angles give.
        """
        stages, pieces = self.stages, self.case.circuit.pieces
        has_control = bool(stages.controls_voltage.any())
        drives_a_current = any(stages.leads_round_loops(period).any() for period in range(len(stages.states)))
        has_reactances = not ((pieces.z != 0) & (pieces.z.imag == 0)).any()
        options: dict[str, object] = {
            "calculate_voltage_angles": bool(drives_a_current or (has_control and has_reactances)),
            "max_iteration": 30,
            **({"enforce_q_lims": True} if has_control else {}),
            **changed_physics(self.case.net),
        }
        # Rounding alone leaves a mismatch of about 1e-15 times the largest admittance.
        smallest = np.abs(pieces.z[pieces.z != 0]).min(initial=np.inf) / self.case.base_mva * self.case.net.sn_mva
        if 2e-15 / smallest > 1e-8:
            options["tolerance_mva"] = float(2e-15 / smallest)
        return options


def _at_start(value: object) -> object:
    return value[0] if isinstance(value, np.ndarray) else value
