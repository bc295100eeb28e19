"""The scene of a plan, which is all that is drawn: buses, branches and units, with states as [period, element]."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from ..adapter.columns import ColumnReader
from ..adapter.elements import BRANCH_ENDS, LOAD_TABLES, SWITCHED_TABLES, UNIT_TABLES
from ..adapter.names import names_in
from ..adapter.network_columns import voltage_limits
from ..core.arrays import Array
from ..results.damaged import sound_from
from ..results.record import Record
from ..text import part_of
from .layout import along, lay_out
from .style import MANY_BUSES, island_styles


@dataclass(frozen=True)
class Label:
    table: str
    index: int
    name: str

    @property
    def short(self) -> str:
        return self.name or f"{self.table} {self.index}"

    def __str__(self) -> str:
        return f"{self.table} {self.index}" + (f": {self.name}" if self.name else "")


def elements_of(net: Any, table: str, indices: Any) -> list[Label]:
    return [Label(table, int(index), name) for index, name in names_in(net, table).loc[indices].items()]


def by_period(record: Record, tables: Any, column: str) -> Array:
    """Return a result column as [period, element] over the elements of `tables`, with NaN where it is empty."""
    rows = len(record.periods) + 1
    found = [record.elements[table][column] for table in tables if table in record.elements]
    parts = [cells.to_numpy(dtype=float, na_value=np.nan).reshape(rows, -1) for cells in found]
    return np.hstack([np.empty((rows, 0)), *parts])


def _islands(record: Record, tables: Any) -> Array:
    return np.nan_to_num(by_period(record, tables, "island"), nan=-1).astype(np.int64)


class BusShapes:
    def __init__(self, record: Record) -> None:
        net, reader = record.net, ColumnReader(record.net)
        self.elements = elements_of(net, "bus", net.bus.index)
        self.live, self.island = by_period(record, ["bus"], "live") == 1, _islands(record, ["bus"])
        self.vm_pu, self.vm_linear_pu = (by_period(record, ["bus"], name) for name in ("vm_pu", "vm_linear_pu"))
        # By phase, and empty in a balanced plan.
        letters = "abc" if record.options.unbalanced else ""
        self.phase_vm_pu, self.phase_vm_linear_pu = (
            {x: by_period(record, ["bus"], f"vm_{x}{tag}_pu") for x in letters} for tag in ("", "_linear")
        )
        self.unbalance_percent = by_period(record, ["bus"] if letters else [], "unbalance_percent")
        self.min_vm_pu, self.max_vm_pu = voltage_limits(reader)
        self.damaged = sound_from(record)["bus"] > 1
        at = net.bus.index.get_indexer(by_period(record, LOAD_TABLES, "bus")[0].astype(np.int64))
        self.demand_mw, self.served_mw = np.zeros((2, *self.live.shape))
        np.add.at(self.demand_mw.T, at, by_period(record, LOAD_TABLES, "demand_mw").T)
        np.add.at(self.served_mw.T, at, by_period(record, LOAD_TABLES, "p_mw").T)


class BranchShapes:
    """The branches to draw: lines, transformers and impedances, and after them the bus-bus switches."""

    def __init__(self, record: Record, buses: BusShapes) -> None:
        net, first_sound = record.net, sound_from(record)
        periods = np.maximum(np.arange(len(buses.live)), 1)[:, None]
        self.elements: list[Label] = []
        self.ends: list[list[int]] = []
        self.geodata: list[Any] = []
        damaged = []
        for table, columns in BRANCH_ENDS.items():
            if table in record.elements:
                # A three-winding transformer is drawn through its HV bus.
                through = ("mv_bus", "hv_bus", "lv_bus") if table == "trafo3w" else columns
                self._add(net, table, net[table], through)
                damaged.append(first_sound[table] > periods)

        couples = (net.switch.et == "b").to_numpy()
        self._add(net, "switch", net.switch[couples], ("bus", "element"))
        side = net.bus.index.get_indexer(net.switch.bus[couples])
        coupled = (by_period(record, ["switch"], "closed")[:, couples] == 1) & buses.live[:, side]
        self.live = np.hstack([by_period(record, BRANCH_ENDS, "live") == 1, coupled])
        self.island = np.hstack([_islands(record, BRANCH_ENDS), np.where(coupled, buses.island[:, side], -1)])
        self.damaged = np.hstack([*damaged, np.zeros_like(coupled)])
        self.new = self.live & ~np.vstack([self.live[:1], self.live[:-1]])
        latest = (self.new * np.arange(len(self.live))[:, None]).max(axis=0)
        self.live_from = np.where(self.live[-1], latest, -1)  # the period from which it stays live, or -1
        tag, unknown = "_linear" if record.ac_feasible is None else "", np.full(coupled.shape, np.nan)
        self.p_mw = np.hstack([by_period(record, BRANCH_ENDS, f"p{tag}_mw"), unknown])
        self.loading_percent = np.hstack([by_period(record, BRANCH_ENDS, f"loading{tag}_percent"), unknown])

    def _add(self, net: Any, table: str, rows: pd.DataFrame, columns: tuple[str, ...]) -> None:
        self.elements += elements_of(net, table, rows.index)
        self.ends += np.column_stack([net.bus.index.get_indexer(rows[column]) for column in columns]).tolist()
        self.geodata += list(rows["geo"]) if table == "line" and "geo" in rows else [None] * len(rows)


class UnitShapes:
    """The units to draw: black-start units, and other generation that runs. Values are AC, or else linear."""

    def __init__(self, record: Record) -> None:
        net, tag = record.net, "_linear" if record.ac_feasible is None else ""
        started, forms = (by_period(record, UNIT_TABLES, name) == 1 for name in ("started", "black_start"))
        # Generation that merely keeps running through a local outage is left out, or it would hide the net.
        keeps_running = started[0] & record.options.is_local
        shown = (forms | (started & ~keeps_running)).any(axis=0)
        every = [
            unit
            for table, rows in ((table, record.elements[table]) for table in UNIT_TABLES if table in record.elements)
            for unit in elements_of(net, table, rows[table][rows.period == 0])
        ]
        self.elements = [every[unit] for unit in np.flatnonzero(shown)]
        self.slack = by_period(record, UNIT_TABLES, "slack")[:, shown] == 1
        # The grid connections of a local outage are slacks, so they are drawn as black-start units too.
        self.started, self.black_start = started[:, shown], forms[0, shown] | self.slack.any(axis=0)
        self.bus = net.bus.index.get_indexer(by_period(record, UNIT_TABLES, "bus")[0, shown].astype(np.int64))
        self.island = _islands(record, UNIT_TABLES)[:, shown]
        sign = np.array([-1 if unit.table == "storage" else 1 for unit in self.elements])
        self.output_mw = by_period(record, UNIT_TABLES, f"p{tag}_mw")[:, shown] * sign + 0.0
        self.loading_percent = by_period(record, UNIT_TABLES, f"loading{tag}_percent")[:, shown]
        letters = "abc" if record.options.unbalanced else ""
        self.phase_output_mw = [
            by_period(record, UNIT_TABLES, f"p_{x}{tag}_mw")[:, shown] * sign + 0.0 for x in letters
        ]


class Scene:
    """All that the maps and charts show of one plan, with the coordinates of its buses and branches."""

    def __init__(self, record: Record) -> None:
        self.record, self.n_periods = record, len(record.periods)
        self.buses, self.units = BusShapes(record), UnitShapes(record)
        self.branches = BranchShapes(record, self.buses)
        self.xy, self.paths = lay_out(record.net, self.branches.ends, self.branches.geodata)

    @cached_property
    def middles(self) -> Array:
        """The place of each branch's label: its middle, or further on for a trafo3w, whose HV bus is there."""
        shares = [0.5 if len(ends) == 2 else 0.75 for ends in self.branches.ends]
        return np.reshape(list(map(along, self.paths, shares)), (-1, 2))

    @cached_property
    def marked_buses(self) -> Array:
        """The buses that get a marker: all in a small net, and else those with a load or with no branch."""
        alone = ~np.isin(np.arange(len(self.xy)), [bus for ends in self.branches.ends for bus in ends])
        return (self.buses.demand_mw != 0).any(axis=0) | alone | (len(self.xy) < MANY_BUSES)

    @cached_property
    def styles(self) -> dict[int, int]:
        """The index of each island's colour and marker, which is the same in every period."""
        pairs = self.buses.island[:, [[ends[0], ends[-1]] for ends in self.branches.ends] or np.empty((0, 2), int)]
        borders = np.unique(pairs[(pairs.min(axis=2) >= 0) & (pairs[..., 0] != pairs[..., 1])], axis=0)
        return island_styles(np.unique(self.buses.island[self.buses.island >= 0]).tolist(), borders.tolist())

    def headline(self, period: int) -> str:
        """Say how much load is served. Loads that feed in are left out, as in the plan's table of periods."""
        served, demand = self._totals[:, period]
        return f"Period {period} of {self.n_periods}: {part_of(served, demand, 'MW')} served"

    @cached_property
    def _totals(self) -> Array:
        return np.array([by_period(self.record, LOAD_TABLES, name).clip(0).sum(1) for name in ("p_mw", "demand_mw")])

    def island_label(self, island: int) -> str:
        inside = np.flatnonzero(((self.units.island == island) & self.units.slack).any(axis=0))
        return f"Island {island}" + (f" ({self.units.elements[inside[0]].short})" if len(inside) else "")

    @cached_property
    def open_ends(self) -> tuple[Array, Array, Array]:
        """The switches that are ever open on a live branch: their branches, coordinates, and [period, switch] mask."""
        net, place = self.record.net, {(one.table, one.index): at for at, one in enumerate(self.branches.elements)}
        rows = np.flatnonzero(net.switch.et != "b")
        switches = net.switch.iloc[rows]
        keys = zip(switches.et.map(SWITCHED_TABLES), switches.element, strict=True)
        branch = np.array([place[key] for key in keys], dtype=int)
        is_open = (by_period(self.record, ["switch"], "closed")[:, rows] == 0) & self.branches.live[:, branch]
        ever = is_open.any(axis=0)
        points = []
        for at, bus in zip(branch[ever], net.bus.index.get_indexer(switches.bus[ever]), strict=True):
            ends = self.branches.ends[at]
            points.append(along(self.paths[at], 0.25 if bus == ends[0] else 0.75 if bus == ends[-1] else 0.5))
        return branch[ever], np.reshape(points, (-1, 2)), is_open[:, ever]

    def feeding(self, period: int) -> tuple[Array, Array]:
        """Return each bus's distance in branches from its slack, and its upstream bus. They are inf and -1 if unfed."""
        branch, _, is_open = self.open_ends
        carries = self.branches.live[period].copy()
        carries[[at for at in branch[is_open[period]] if len(self.branches.ends[at]) == 2]] = False
        through = [self.branches.ends[at] for at in np.flatnonzero(carries)]
        edges = np.array([ends[at : at + 2] for ends in through for at in range(len(ends) - 1)], int).reshape(-1, 2)
        edges = edges[self.buses.live[period, edges].all(axis=1)]
        n_buses, sources = len(self.xy), self.units.bus[self.units.slack[period]]
        if not len(sources):
            return np.full(n_buses, np.inf), np.full(n_buses, -1)
        graph = coo_matrix((np.ones(len(edges)), edges.T.astype(np.int32)), shape=(n_buses, n_buses)).tocsr()
        steps, before, _ = dijkstra(
            graph, directed=False, indices=sources, unweighted=True, min_only=True, return_predecessors=True
        )
        return steps, np.maximum(before, -1)
