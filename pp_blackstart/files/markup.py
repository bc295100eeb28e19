"""Marking units, loads and damage in a net from a user's tables and flags."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..adapter.damage import Damage, RepairMinutes
from ..adapter.elements import BRANCH_ENDS, DAMAGED_TABLES, LOAD_TABLES, UNIT_TABLES
from ..adapter.names import Element
from ..adapter.new_units import add_unit
from ..adapter.travel import TRAVEL_COLUMNS
from ..errors import Fault, InputError
from .cells import Unreadable
from .references import REFERENCE_COLUMNS, Finder, element_names, resolve_elements
from .sheets import FilePath, file_error
from .tables import Kind, passed_over, read_table

UNIT_COLUMNS: dict[str, Kind] = {
    "black_start": "flag",
    "min_p_mw": "number",
    "max_p_mw": "number",
    "min_q_mvar": "number",
    "max_q_mvar": "number",
    "sn_mva": "number",
    "vm_pu": "number",
    "available_from": "integer",
    "max_step_mw": "number",
    "max_energise_mva": "number",
    "inertia_s": "number",
    "ramp_mw_per_s": "number",
    "earthed": "flag",
    "vn_kv": "number",
    "xdss_pu": "number",
    "rdss_ohm": "number",
    "cos_phi": "number",
    "k": "number",
    "cranking_p_mw": "number",
    "cranking_periods": "integer",
    "soc_percent": "number",
    "min_e_mwh": "number",
    "max_e_mwh": "number",
}
LOAD_COLUMNS: dict[str, Kind] = {
    "weight": "number",
    "min_share": "number",
    "discrete": "flag",
    "cold_load_factor": "number",
    "cold_load_periods": "integer",
}
_DAMAGE_COLUMNS: dict[str, Kind] = {"available_from": "integer", "repair_period": "integer", "repair_minutes": "number"}
_TRAVEL_COLUMNS: dict[str, Kind] = dict(zip(TRAVEL_COLUMNS, ("integer", "integer", "number"), strict=True))
_PLACE_COLUMNS: dict[str, Kind] = {"bus": "integer", "bus_name": "text"}


@dataclass
class Markup:
    """Writes the user's tables into `net`. Each method raises all the faults of its rows before it changes anything."""

    net: Any
    encoding: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    repair_minutes: RepairMinutes = field(default_factory=dict)  # from the damage table; not written to the net

    def unit_table(self, path: FilePath) -> None:
        self.units(self._read(path, "units", {**_PLACE_COLUMNS, **UNIT_COLUMNS}), str(path))

    def load_table(self, path: FilePath) -> None:
        rows = self._read(path, "loads", LOAD_COLUMNS)
        if not LOAD_COLUMNS.keys() & set(rows):
            raise file_error(path, "the table says nothing of its loads", f"Add one of {', '.join(LOAD_COLUMNS)}")
        self.loads(rows, str(path))

    def damage_table(self, path: FilePath) -> Damage:
        rows = self._read(path, "damage", _DAMAGE_COLUMNS)
        if "available_from" in rows and "repair_period" in rows:
            raise file_error(path, "available_from and repair_period mean the same", "Keep one of them")
        damage = self.damage(rows.rename(columns={"repair_period": "available_from"}), str(path))
        if "repair_minutes" in rows:
            self._repair_minutes(rows.dropna(subset="repair_minutes"), str(path))
        return damage

    def travel_table(self, path: FilePath) -> pd.DataFrame:
        how: dict[str, Any] = {"sheet": "travel", "encoding": self.encoding, "decimal": self.decimal}
        rows = read_table(path, _TRAVEL_COLUMNS, list(_TRAVEL_COLUMNS), **how)
        self.notes += passed_over(path, rows)
        return rows.astype(float).reset_index(drop=True)

    def _repair_minutes(self, rows: pd.DataFrame, source: str) -> None:
        elements = self._elements(rows, source, DAMAGED_TABLES)
        is_no_branch = [table not in BRANCH_ENDS for table, _ in elements]
        faults = [
            Fault(source, "repair_minutes", tuple(rows.index[is_wrong]), problem, remedy)
            for is_wrong, problem, remedy in (
                (
                    is_no_branch,
                    "crews repair only branches",
                    "Leave the cell empty, and give a unit its available_from",
                ),
                (rows.repair_minutes < 0, "the value is negative", "Give 0 or more minutes"),
            )
            if any(is_wrong)
        ]
        if faults:
            raise InputError(faults)
        for (table, index), minutes in zip(elements, rows.repair_minutes, strict=True):
            self.repair_minutes.setdefault(table, {})[index] = float(minutes)

    def units(self, rows: pd.DataFrame, source: str) -> None:
        """Mark or create the units of these rows. Each is a black-start unit, unless a column says which are."""
        rows = rows if "black_start" in rows else rows.assign(black_start=True)
        units, buses = Finder(self.net, UNIT_TABLES), Finder(self.net, ["bus"])
        found, faults = [], []
        for line, row in zip(rows.index, _records(rows), strict=True):
            try:
                found.append(_unit(units, buses, row))
            except Unreadable as error:
                faults.append(Fault(source, "", (line,), *error.args))
        if faults:
            raise InputError(faults)
        _refuse_repeats(
            [(unit, at) if isinstance(unit, _NewUnit) else unit for at, unit in enumerate(found)], rows, source
        )
        elements = [unit.create(self.net) if isinstance(unit, _NewUnit) else unit for unit in found]
        self._write(elements, rows, UNIT_COLUMNS)

    def loads(self, rows: pd.DataFrame, source: str) -> None:
        self._write(self._elements(rows, source, LOAD_TABLES), rows, LOAD_COLUMNS)

    def damage(self, rows: pd.DataFrame, source: str) -> Damage:
        """Return the damage in the form that `mark_damage` and `Plan.replan` take. The net is not changed."""
        damage: Damage = {}
        for (table, index), row in zip(self._elements(rows, source, DAMAGED_TABLES), _records(rows), strict=True):
            damage.setdefault(table, {})[index] = row.get("available_from")
        return damage

    def _read(self, path: FilePath, sheet: str, columns: Mapping[str, Kind]) -> pd.DataFrame:
        rows = read_table(
            path,
            {**REFERENCE_COLUMNS, **columns},
            names=element_names(self.net),
            sheet=sheet,
            encoding=self.encoding,
            decimal=self.decimal,
        )
        if not {"element", "name", *_PLACE_COLUMNS} & set(rows):
            raise file_error(path, "no column names the elements", "Add element for indices, or name for names")
        self.notes += passed_over(path, rows)
        if not len(rows):
            self.notes.append(f"{path}: the table has no rows.")
        # People tick the rows that they mean, and leave the others empty.
        return rows.fillna({name: False for name in rows.columns if columns.get(name) == "flag"})

    def _elements(self, rows: pd.DataFrame, source: str, types: Sequence[str]) -> list[Element]:
        resolved = resolve_elements(self.net, rows, source, types)
        elements = list(zip(resolved.element_type, resolved.element.tolist(), strict=True))
        _refuse_repeats(elements, rows, source)
        return elements

    def _write(self, elements: list[Element], rows: pd.DataFrame, columns: Mapping[str, Kind]) -> None:
        changes: dict[tuple[str, str], dict[int, Any]] = {}
        for (table, index), row in zip(elements, _records(rows), strict=True):
            for column in (column for column in columns if column in row):
                changes.setdefault((table, column), {})[index] = row[column]
        for (table, column), values in changes.items():
            cells = self.net[table].get(column, pd.Series(index=self.net[table].index, dtype=float)).astype(object)
            cells.loc[list(values)] = list(values.values())
            self.net[table][column] = _tidied(cells, columns[column])


@dataclass(frozen=True)
class _NewUnit:
    table: str
    bus: int
    name: str

    def create(self, net: Any) -> Element:
        return self.table, add_unit(net, self.table, self.bus, self.name)


def _unit(units: Finder, buses: Finder, row: dict[str, Any]) -> Element | _NewUnit:
    """Find the unit that a row names. A row that gives a bus, and names no unit of the net, describes a new one."""
    kind, index, name = (row.get(column) for column in REFERENCE_COLUMNS)
    if not _PLACE_COLUMNS.keys() & row.keys():
        return units.find(kind, index, name)
    _, bus = buses.find("bus", row.get("bus"), row.get("bus_name"))
    if index is not None or (name and units.named(units.tables(kind), name)):
        table, index = units.find(kind, index, name)
        if (own := units.net[table].bus.at[index]) != bus:
            remedy = "Correct the bus, or give a new unit no element and a name of its own"
            raise Unreadable(f"{table} {index} is at bus {own}, not at bus {bus}", remedy)
        return table, index
    table = units.tables(kind)[0] if kind else "gen"
    rating = "min_p_mw" if table == "storage" else "max_p_mw"
    if table != "ext_grid" and not {rating, "sn_mva"} & row.keys():
        raise Unreadable(f"the new {table} at bus {bus} has no rating", f"Give {rating} or sn_mva")
    return _NewUnit(table, bus, name or f"unit at bus {bus}")


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Return each row as a dict of its cells that are not empty."""
    return [
        {str(name): cell for name, cell in row.items() if pd.notna(cell) and cell != ""}
        for row in rows.to_dict("records")
    ]


def _refuse_repeats(elements: Iterable[Any], rows: pd.DataFrame, source: str) -> None:
    first: dict[Any, tuple[Any, dict[str, Any]]] = {}
    faults = []
    for element, line, row in zip(elements, rows.index, _records(rows), strict=True):
        values = {name: cell for name, cell in row.items() if name not in (*REFERENCE_COLUMNS, *_PLACE_COLUMNS)}
        earlier, earlier_values = first.setdefault(element, (line, values))
        if values != earlier_values:
            problem = f"{element[0]} {element[1]} is given twice, with different values"
            faults.append(Fault(source, "", (earlier, line), problem, "Keep one of them"))
    if faults:
        raise InputError(faults)


def _tidied(cells: pd.Series, kind: Kind) -> pd.Series:
    """Convert a column to flags or floats. If the net had unreadable cells, they stay for its checks to report."""
    try:
        return cells.astype("boolean" if kind == "flag" else float)
    except (TypeError, ValueError):
        return cells
