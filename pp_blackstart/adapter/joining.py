"""What `join_islands` adds to a grid: every black-start unit may hold a voltage, and some links can synchronise."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.grid import Grid, Joining
from ..options import Options
from .columns import ColumnReader
from .elements import BRANCH_ENDS
from .first_state import FirstState


class JoiningReader:
    def __init__(
        self, reader: ColumnReader, options: Options, first: FirstState, base_mva: float, is_resumed: bool
    ) -> None:
        self.first, self.base_mva, self.is_resumed = first, base_mva, is_resumed
        marked = _marked_pieces(reader, first)
        self.is_marked = bool(marked.any())
        self.can_synchronise = self._links_of(marked | (not self.is_marked))
        self.voltage_gap = None if options.max_sync_percent is None else options.max_sync_percent / 100
        if not self.is_marked:
            reader.notes.append("No row is marked synchronising, so islands may be joined at any switching point.")
        if self.voltage_gap is None:
            reader.notes.append("max_sync_percent was not given, and is 10, 5 or 3, by the size of the smaller side.")

    def add_to(self, apart: Grid) -> Grid:
        if apart.switchgear:
            apart = replace(apart, switchgear=replace(apart.switchgear, has_points_to_reach=self.is_marked))
        nodes, units, columns = apart.nodes, apart.units, self.first.units
        forms = units.starts_itself
        own_setpoint = np.clip(columns["setpoint"], nodes.v_min[units.node], nodes.v_max[units.node])
        has_held = units.forms & (units.periods_on_at_start > 0)
        keeps_node_setpoint = np.isfinite(nodes.setpoint[units.node]) & (has_held | ~units.is_grid)
        units = replace(
            units,
            forms=forms,
            setpoint=np.where(keeps_node_setpoint, units.setpoint, own_setpoint),
            available_from=columns["may_join_from"],
        )
        setpoint, must_run = nodes.setpoint.copy(), nodes.must_run.copy()
        new_sources = units.by_seniority[(forms & np.isnan(setpoint[units.node]))[units.by_seniority]][::-1]
        setpoint[units.node[new_sources]] = units.setpoint[new_sources]
        must_run[units.node[forms & (units.periods_on_at_start > 0) & self.is_resumed]] = True
        joining = Joining(apart, self.can_synchronise, self.is_marked, self.voltage_gap, self.base_mva)
        return replace(apart, nodes=replace(nodes, setpoint=setpoint, must_run=must_run), units=units, joining=joining)

    def _links_of(self, chosen: Array) -> Array:
        """Mark the links of the `chosen` pieces that can synchronise. Tied links and trafo3w windings cannot."""
        pieces, links, link = self.first.circuit.pieces, self.first.links, self.first.merging.link
        has_piece = np.isin(np.arange(len(links)), link[chosen & (pieces.table != "trafo3w")])
        return has_piece & links.is_first & ~links.tied_from & ~links.tied_to


def _marked_pieces(reader: ColumnReader, first: FirstState) -> Array:
    """Read the column `synchronising`. A branch's mark covers its switches, and a switch's covers its own piece."""
    circuit, pieces = first.circuit, first.circuit.pieces
    marked = np.zeros(len(pieces), dtype=bool)
    for table in BRANCH_ENDS:
        marked[pieces.of(table)] = reader.flag(table, "synchronising", False)[pieces.row[pieces.of(table)]]
    marked[circuit.switch_piece[reader.flag("switch", "synchronising", False) | marked[circuit.switch_branch]]] = True
    return marked
