"""Reads a pandapower net into a graph of points (its vertices) and pieces (its edges), before anything is merged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.grid import NEVER, Wiring
from ..core.phase_circuit import PhaseCircuit
from ..network.tracing import Tracer
from ..options import Options
from .columns import ColumnReader
from .conversion import Conversion
from .elements import BRANCH_ENDS, joined
from .network_columns import branch_availability, voltage_limits
from .stored_options import physics_of
from .switches import fit_switches, plain_pieces

_INNER_VOLTAGE_LIMITS = (0.5, 1.5)  # for points that are no bus, and so have no limits of their own
_SHORT_CIRCUIT_PU = 1e-11  # on 1 MVA: runpp cannot solve a branch with less impedance


@dataclass(frozen=True)
class Points:
    """The buses in the order of net.bus, then the star points, then the branch ends behind a switch."""

    bus: Array  # [point]: the row in net.bus of the bus at which it lies, or -1 for a star point
    v_min: Array  # [point], pu
    v_max: Array  # [point], pu
    fixed: Array  # [point], complex pu: constant power that comes on with it
    shunt: Array  # [point], complex pu: the power that its admittances take at 1 pu
    angle: Array  # [point], radians: the angle that a grid connection holds there, or 0
    cost: Array  # [point]: what energising it takes from the switching budget
    available_from: Array  # [point]: a period, or NEVER

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True)
class Pieces:
    """Lines, impedances, transformer windings, and the switches that act by themselves. Every array is [piece]."""

    table: Array
    row: Array  # position in the table
    winding: Array  # 0, 1 and 2 for the HV, MV and LV windings of a trafo3w; else 0
    from_point: Array
    to_point: Array
    z: Array  # complex pu: the series impedance
    ratio: Array  # the off-nominal ratio of an ideal transformer at the from end
    shift: Array  # degrees by which the to end lags at no load
    shunt_from: Array  # complex pu: the power that the shunt at this end takes at 1 pu
    shunt_to: Array
    rating_from: Array  # pu: the apparent power that takes the highest allowed current at a voltage of 1 pu
    rating_to: Array
    saved_demand: Array  # its loading at nominal voltage in the saved state of a local outage, as a share. Else 0
    max_loading_percent: Array  # the loading that the rating stands for
    transformer: Array  # pu: its rated power, if it is a transformer. A trafo3w has that on its HV winding
    cost: Array  # what closing it takes from the switching budget
    available_from: Array  # a period, or NEVER
    tied_from: Array  # bool: no switch can keep it off once this end is live
    tied_to: Array
    is_tie: Array  # bool: it is open or out of service in the normal state
    in_bank: Array  # bool: it carries only some phases, and pieces beside it carry the others

    def __len__(self) -> int:
        return len(self.row)

    def of(self, table: str) -> Array:
        return np.flatnonzero(self.table == table)

    def rows_of(self, chosen: Array) -> list[tuple[str, int]]:
        """List the table and the row of the elements that these pieces belong to, each once."""
        return list(dict.fromkeys(zip(self.table[chosen].tolist(), self.row[chosen].tolist(), strict=True)))

    @property
    def is_rigid(self) -> Array:
        """[piece], bool: no switch can keep it off from either end."""
        return self.tied_from & self.tied_to


@dataclass(frozen=True)
class Circuit:
    points: Points
    pieces: Pieces
    switch_piece: Array  # [switch]: the piece that opens and closes with it
    switch_branch: Array  # [switch]: the piece on which it sits
    switch_bus: Array  # [switch]: its row in net.bus
    switch_closed: Array  # [switch], bool: as saved
    switch_effort: Array  # [switch]: of one operation. It is infinite if the switch is stuck
    switch_is_breaker: Array  # [switch], bool
    is_own_switch: Array  # [piece], bool: a branch that is operated as a whole, from its saved state
    is_absent: Array  # [piece], bool: it ends at a bus that is out of service, in a net that runs without that bus
    piece_closed: Array  # [piece], bool: as saved
    piece_normal: Array  # [piece], bool: closed in the normal state
    n_buses: int
    phases: PhaseCircuit | None

    @cached_property
    def wiring(self) -> Wiring:
        pieces = self.pieces
        return Wiring.of(len(self.points), pieces.from_point, pieces.to_point, np.zeros(len(pieces)))

    def live_points(self, closed: Array, sources: Array) -> Array:
        """Say for each point whether the `closed` pieces join it to one of the points in `sources`."""
        return self._tracer.reached(closed, sources)

    def switches_on(self, pieces: tuple[int, ...]) -> tuple[int, ...]:
        """List the switches that have the state of these pieces, but for those that are stuck."""
        return tuple(switch for piece in pieces for switch in self._free_switches.get(piece, ()))

    @cached_property
    def _tracer(self) -> Tracer:
        return Tracer(self.wiring)

    @cached_property
    def _free_switches(self) -> dict[int, list[int]]:
        by_piece: dict[int, list[int]] = {}
        for switch in np.flatnonzero(np.isfinite(self.switch_effort)).tolist():
            by_piece.setdefault(int(self.switch_piece[switch]), []).append(switch)
        return by_piece

    @cached_property
    def piece_effort(self) -> Array:
        """[piece]: the effort of operating it, which is infinite if it cannot be operated."""
        pieces = self.pieces
        effort = np.where(self.is_own_switch, 1.0, np.inf)
        effort[pieces.of("switch")] = self.switch_effort[pieces.row[pieces.of("switch")]]
        effort[self.switch_piece[np.isinf(self.switch_effort) & ~self.switch_closed]] = np.inf
        return np.where(self.is_absent, np.inf, effort)

    @cached_property
    def piece_is_breaker(self) -> Array:
        return np.isin(np.arange(len(self.pieces)), self.switch_piece[self.switch_is_breaker])


def read_circuit(
    reader: ColumnReader, conversion: Conversion, options: Options, base_mva: float, every_switch_apart: bool
) -> Circuit:
    n_buses = reader.size("bus")
    parts = [_branches(reader, table, conversion.branches[table], options) for table in BRANCH_ENDS]
    pieces = joined([*parts, _couplers(reader, options)])
    point_bus = np.concatenate([np.arange(n_buses), np.full(reader.size("trafo3w"), -1)])
    point_bus, switches = fit_switches(reader, options, pieces, point_bus, every_switch_apart)
    for name in ("shunt_from", "shunt_to", "rating_from", "rating_to", "transformer"):
        pieces[name] = pieces[name] / base_mva
    pieces["z"] = pieces["z"] * base_mva

    def per_point(of_buses: Array, elsewhere: float) -> Array:
        return np.concatenate([of_buses, np.full(len(point_bus) - n_buses, elsewhere)])

    v_min, v_max = voltage_limits(reader)
    points = Points(
        bus=point_bus,
        v_min=per_point(v_min, _INNER_VOLTAGE_LIMITS[0]),
        v_max=per_point(v_max, _INNER_VOLTAGE_LIMITS[1]),
        fixed=per_point(conversion.bus_fixed / base_mva, 0),
        shunt=per_point(conversion.bus_shunt / base_mva, 0),
        angle=per_point(_angles_of_the_grid(reader), 0.0),
        cost=((point_bus < 0) & (not (options.real_switches or options.is_local))).astype(np.int64),
        available_from=per_point(np.where(reader.in_service("bus"), 1, NEVER), 1),
    )
    return Circuit(points=points, pieces=Pieces(**pieces), n_buses=n_buses, phases=None, **switches)


def _angles_of_the_grid(reader: ColumnReader) -> Array:
    """Return the `va_degree` of each bus's first ext_grid, in radians. As in runpp, any other slack has the angle 0."""
    rows, angle = np.flatnonzero(reader.in_service("ext_grid"))[::-1], np.zeros(reader.size("bus"))
    degrees = np.nan_to_num(reader.number("ext_grid", "va_degree", 0.0), posinf=0, neginf=0)
    angle[reader.positions("ext_grid", "bus")[rows]] = np.radians(degrees[rows])
    return angle


def _branches(reader: ColumnReader, table: str, model: dict[str, Array], options: Options) -> dict[str, Array]:
    ends = [reader.positions(table, end) for end in BRANCH_ENDS[table]]
    row = np.arange(reader.size(table))
    ratings = [_rating(reader, table, column, bus) for column, bus in zip(BRANCH_ENDS[table], ends, strict=True)]
    if table == "trafo3w":
        star, unlimited = reader.size("bus") + row, np.full(len(row), np.inf)
        row = np.tile(row, 3)
        pieces = plain_pieces(table, row, np.concatenate([ends[0], star, star]), np.concatenate([star, *ends[1:]]))
        ratings = [np.concatenate([ratings[0], unlimited, unlimited]), np.concatenate([unlimited, *ratings[1:]])]
        pieces.update(winding=np.repeat([0, 1, 2], len(star)), cost=np.zeros_like(row))
    else:
        pieces = plain_pieces(table, row, *ends)
    usable, first = branch_availability(reader, table, options.use_out_of_service)
    fate = "[stays|stay] out" if options.is_local else "left out as damaged"
    reader.note(table, ~usable, f"{{}} [is|are] out of service, and {fate} (see use_out_of_service).")
    if not options.use_out_of_service:
        comes_back = usable & ~reader.in_service(table) & (first < NEVER)
        reader.note(table, comes_back, "{} [is|are] out of service until [its|their] period of repair.")
    reader.note(table, usable & (first >= NEVER), "{} [is|are] damaged and never repaired.")
    allowed = reader.number(table, "max_loading_percent", 100.0)[row]
    allowed = np.where(allowed == 0, 100.0, allowed)
    pieces.update(
        {name: np.nan_to_num(values, posinf=0, neginf=0) for name, values in model.items()},
        rating_from=ratings[0] * allowed / 100,
        rating_to=ratings[1] * allowed / 100,
        max_loading_percent=np.where(np.isinf(allowed), 100.0, allowed),
        transformer=_transformer_mva(reader, table)[row] * (pieces["winding"] == 0),
        available_from=np.where(usable, first, NEVER)[row],
    )
    unsolvable = np.bincount(row, ~np.isfinite(model["z"] + model["ratio"] + model["shunt_to"]), len(usable)) > 0
    problem, remedy = "its impedance cannot be worked out", "Check that vkr_percent is below vk_percent, and the taps"
    reader.reject(table, "", unsolvable & usable, problem, remedy)
    pieces["z"] = np.where((np.abs(pieces["z"]) < _SHORT_CIRCUIT_PU) & (table != "trafo3w"), 0, pieces["z"])
    pieces["ratio"] = np.where(pieces["ratio"] > 0, pieces["ratio"], 1.0)
    return pieces


def _transformer_mva(reader: ColumnReader, table: str) -> Array:
    if table == "trafo":
        return reader.number(table, "sn_mva", 0.0) * reader.number(table, "parallel", 1.0)
    return reader.number(table, "sn_hv_mva", 0.0) if table == "trafo3w" else np.zeros(reader.size(table))


def _rating(reader: ColumnReader, table: str, end: str, bus: Array) -> Array:
    """Return the MVA at nominal bus voltage that give a loading of 100 %. A rating of 0 means no limit, as in runpp."""
    bus_kv, side = reader.number("bus", "vn_kv")[bus], end.removesuffix("_bus")
    circuits = reader.number(table, "df", 1.0) * reader.number(table, "parallel", 1.0)
    if table == "impedance":
        return np.full(len(bus), np.inf)
    with np.errstate(all="ignore"):
        if table == "line":
            rating = reader.number(table, "max_i_ka") * np.sqrt(3) * bus_kv * circuits
        else:
            power = (
                reader.number(table, "sn_mva") * circuits
                if table == "trafo"
                else reader.number(table, f"sn_{side}_mva")
            )
            rating = power * bus_kv / reader.number(table, f"vn_{side}_kv")
    return np.where(rating > 0, rating, np.inf)


def _couplers(reader: ColumnReader, options: Options) -> dict[str, Array]:
    is_coupler = reader.net.switch.et.to_numpy(dtype=str) == "b"
    row = np.flatnonzero(is_coupler)
    bus, other = reader.positions("switch", "bus")[row], reader.positions("switch", "element", "bus", is_coupler)[row]
    ohm = np.maximum(reader.number("switch", "z_ohm", 0.0)[row], 0.0)
    pieces = plain_pieces("switch", row, bus, other)
    angle = np.arctan2(1, physics_of(reader.net)["switch_rx_ratio"])
    pieces["z"] = ohm / reader.number("bus", "vn_kv")[bus] ** 2 * np.exp(1j * angle)
    pieces["cost"] = np.full(len(row), int(options.real_switches))
    return pieces
