"""The black-start units that do not run in the last period, and what keeps each off."""

from collections.abc import Iterator

import numpy as np

from ..adapter.units import grid_connections, marked_units
from ..core.graphs import components
from ..stages.states import Stages
from .remedies import Cause, with_column
from .unit_causes import UnitCauses


class IdleUnits:
    def __init__(self, stages: Stages, unit_causes: UnitCauses) -> None:
        case, units, pieces = stages.case, stages.case.grid.units, stages.case.circuit.pieces
        self._case, self._reader, unit_point = case, unit_causes.reader, case.unit_rows.bus
        by_size = np.argsort(-units.capacity, kind="stable")
        idle = by_size[(units.forms & ~stages.dispatch.started[-1])[by_size]].tolist()
        self._blocked = {unit: found for unit in idle if (found := unit_causes.cannot_start(unit))}
        # Those that could start an island, each with the severity of what keeps it off, or 0.
        self.in_the_dark = {
            unit: self._blocked[unit][1] if unit in self._blocked else 0
            for unit in idle
            if not stages.point_live[-1, unit_point[unit]]
        }

        size, sound = len(case.circuit.points), case.network.is_sound(case.grid.n_periods)
        self.part = components(size, pieces.from_point[sound], pieces.to_point[sound])  # [point]
        self._part_despite_damage = components(size, pieces.from_point, pieces.to_point)
        self._unused: dict[int, Cause] = {}  # by part: why its largest blocked unit is off
        self._missed: dict[int, Cause] = {}  # by part despite damage: a unit of it that is out of service
        for unit, (cause, _) in self._blocked.items():
            self._unused.setdefault(self.part[unit_point[unit]], cause)
        for point, cause, is_marked in self._out_of_service():
            self._missed.setdefault(self._part_despite_damage[point], cause)
            if is_marked:  # any other was taken out to make the blackout, and nobody expects it to help
                self._unused.setdefault(self.part[point], cause)

    def why_not(self, unit: int) -> list[Cause]:
        return [self._blocked[unit][0]] if unit in self._blocked else []

    def unused_near(self, point: int) -> list[Cause]:
        """Name a unit that sound branches connect to a point, but that cannot start."""
        return [self._unused[self.part[point]]] if self.part[point] in self._unused else []

    def why_none_leads_to(self, point: int) -> Cause:
        nothing = Cause("no path", "no branch leads there from a black-start unit")
        return self._missed.get(self._part_despite_damage[point], nothing)

    def _out_of_service(self) -> Iterator[tuple[int, Cause, bool]]:
        """Yield the point of each unit that the plan does not know, why that is, and whether the user has marked it."""
        reader, (marked, by_default) = self._reader, marked_units(self._reader)
        for table, is_unit in marked.items():
            is_marked = is_unit & (not by_default)
            forms = is_marked | grid_connections(reader, table) if self._case.options.is_local else is_unit
            point, in_service = reader.positions(table, "bus"), reader.in_service(table)
            for row in np.flatnonzero(forms & ~(in_service & reader.in_service("bus")[point])).tolist():
                name = reader.namer(table, reader.net[table].index[row])
                what = f"the bus of {name}" if in_service[row] else f"the black-start unit {name}"
                cause = Cause("no path", with_column(f"{what} is out of service", "in_service"))
                yield int(point[row]), cause, bool(is_marked[row])
