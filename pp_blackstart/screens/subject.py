"""The plan under screening (the subject): a circuit with every switch in it, and what is connected in each period."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..adapter.circuit import read_circuit
from ..adapter.columns import ColumnReader
from ..adapter.conversion import convert
from ..adapter.elements import BRANCH_ENDS, UNIT_TABLES, joined, rows_of, split_rows
from ..adapter.names import Element
from ..adapter.units import stands_for_the_grid
from ..core.arrays import Array
from ..core.graphs import components
from ..options import Options
from ..results.record import Record
from ..text import listing
from .rows import ScreenRow


@dataclass(frozen=True)
class Connection:
    """How the net is connected during a run of consecutive periods."""

    periods: list[int]
    is_on: Array  # [piece], whether it is closed and live
    is_running: Array  # [unit]
    island: Array  # [point], the bus index that names its island, or -1 if it is dark

    def is_like(self, other: "Connection") -> bool:
        mine, theirs = ((one.is_on, one.is_running, one.island) for one in (self, other))
        return all(map(np.array_equal, mine, theirs))


class Subject:
    """The data of a finished plan that the screens share. Its `units` are all rows of the tables of generation."""

    def __init__(self, record: Record) -> None:
        self.record, self.net, self.reader = record, record.net, ColumnReader(record.net)
        self.namer = self.reader.namer
        # Counted operations make a piece of every switch, whatever the budget of the plan was.
        self.circuit = read_circuit(
            self.reader, convert(self.reader), Options(operations_per_period=1), 1.0, every_switch_apart=True
        )
        self.pieces, self.n_points = self.circuit.pieces, len(self.circuit.points)
        self.units = split_rows(
            joined([rows_of(self.net, table, self.reader.positions(table, "bus")) for table in UNIT_TABLES])
        )
        self.is_grid = np.concatenate([stands_for_the_grid(self.reader, table) for table in UNIT_TABLES])
        self.is_black_start = self._of_units("black_start")[0] > 0
        self._unit_of = {self.unit(unit): unit for unit in range(len(self.units))}

    def unit(self, unit: int) -> Element:
        return str(self.units.table[unit]), int(self.units.index[unit])

    def positions_of(self, units: Iterable[Element]) -> Array:
        return np.array([self._unit_of[unit] for unit in units], dtype=np.int64)

    def element(self, piece: int) -> Element:
        table = str(self.pieces.table[piece])
        return table, int(self.net[table].index[self.pieces.row[piece]])

    def bus_at(self, point: int) -> Element:
        return "bus", int(self.net.bus.index[self.circuit.points.bus[point]])

    def unit_column(self, column: str, may_be_infinite: bool = False) -> Array:
        """Read a column over all units, with NaN where it is not given. By default, infinity counts as not given."""
        values = np.concatenate([self.reader.at_least(table, column, 0, np.nan) for table in UNIT_TABLES])
        return np.where(np.isfinite(values) | may_be_infinite, values, np.nan)

    def named(self, elements: Iterable[Element]) -> str:
        return self.namer.sentence(list(dict.fromkeys(elements)), "{}")

    def lacking(self, units: Array, columns: dict[str, Array]) -> str:
        """Say which of the `columns` these units lack, and for which units. The text is empty if none are lacking."""
        gaps = {name: units[np.isnan(values[units])] for name, values in columns.items()}
        if not (names := [name for name in gaps if len(gaps[name])]):
            return ""
        return f"{listing(names)} for {self.named(map(self.unit, np.unique(np.concatenate(list(gaps.values())))))}"

    def parts(self, pieces: Array) -> Array:
        """Label each point with its connected component in the graph of these pieces."""
        return components(self.n_points, self.pieces.from_point[pieces], self.pieces.to_point[pieces])

    def in_each_period(self, rows_of_state: Callable[[Connection], Iterable[ScreenRow]]) -> Iterator[ScreenRow]:
        """Run a screen that depends only on what is connected, and repeat its rows for each period of a state."""
        for state in self._states:
            yield from (row._replace(period=period) for row in rows_of_state(state) for period in state.periods)

    @cached_property
    def _states(self) -> list[Connection]:
        """The states from period 1 on. Consecutive periods that are connected alike share one."""
        states: list[Connection] = []
        for new in self._state_of_each_period():
            last = states[-1] if states else None
            if last and last.is_like(new):
                last.periods.extend(new.periods)
            else:
                states.append(new)
        return states

    def _state_of_each_period(self) -> Iterator[Connection]:
        record, pieces, n_buses = self.record, self.pieces, self.circuit.n_buses
        is_running, bus_is_live = self._of_units("started") > 0, record.over_time("bus", "live") > 0
        bus_island = record.elements["bus"].island.fillna(-1).to_numpy(dtype=np.int64).reshape(bus_is_live.shape)
        conducts = np.zeros((len(bus_is_live), len(pieces)), dtype=bool)
        for table, column in (*((table, "live") for table in BRANCH_ENDS), ("switch", "closed")):
            conducts[:, pieces.of(table)] = record.over_time(table, column)[:, pieces.row[pieces.of(table)]] > 0
        for period in range(1, len(bus_is_live)):
            may_be_live = np.append(bus_is_live[period], np.ones(self.n_points - n_buses, dtype=bool))
            is_on = conducts[period] & may_be_live[pieces.from_point] & may_be_live[pieces.to_point]
            part, island_of_part = self.parts(is_on), np.full(self.n_points, -1)
            island_of_part[part[:n_buses]] = bus_island[period]
            island = island_of_part[part]
            yield Connection([period], is_on & (island[pieces.from_point] >= 0), is_running[period], island)

    def _of_units(self, column: str) -> Array:
        return np.hstack([self.record.over_time(table, column) for table in UNIT_TABLES])
