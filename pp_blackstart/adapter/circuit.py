"""A net as a graph of points and two-ended pieces, one for each element, before anything is merged."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.grid import NEVER, Array
from ..options import Options
from .columns import ColumnReader
from .conversion import convert
from .elements import BRANCH_ENDS, SWITCHED_TABLES, joined
from .network_columns import branch_availability, voltage_limits
from .stored_options import physics_of

_INNER_VOLTAGE_LIMITS = (0.5, 1.5)  # for points that are no bus, and so have no limits of their own
_SHORT_CIRCUIT_PU = 1e-11  # on 1 MVA: runpp cannot solve a branch with less impedance


@dataclass(frozen=True)
class Points:
    """The buses in the order of net.bus, then the star points, then the branch ends behind a switch."""

    bus: Array  # position in net.bus of the bus at which it lies; -1 for a star point
    v_min: Array
    v_max: Array
    fixed: Array
    shunt: Array
    cost: Array
    available_from: Array

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True)
class Pieces:
    """Lines, impedances, transformer windings, and the switches that act by themselves."""

    table: Array
    row: Array  # position in the table
    winding: Array  # 0, 1 and 2 for the HV, MV and LV windings of a trafo3w; else 0
    from_point: Array
    to_point: Array
    z: Array
    ratio: Array
    shift: Array
    shunt_from: Array
    shunt_to: Array
    rating_from: Array  # the power at 1 pu that takes the highest allowed current
    rating_to: Array
    max_loading_percent: Array  # the loading that the rating stands for
    cost: Array
    available_from: Array
    tied_from: Array
    tied_to: Array

    def __len__(self) -> int:
        return len(self.row)

    def of(self, table: str) -> Array:
        return np.flatnonzero(self.table == table)


@dataclass(frozen=True)
class Circuit:
    points: Points
    pieces: Pieces
    switch_piece: Array  # per switch: the piece whose state it has
    switch_branch: Array  # per switch: the piece on which it sits
    switch_closed: Array  # as saved
    n_buses: int


def read_circuit(reader: ColumnReader, options: Options, base_mva: float, every_switch_apart: bool) -> Circuit:
    conversion = convert(reader)
    n_buses = reader.size("bus")
    parts = [_branches(reader, table, conversion.branches[table], options) for table in BRANCH_ENDS]
    pieces = joined([*parts, _couplers(reader, options)])
    point_bus = np.concatenate([np.arange(n_buses), np.full(reader.size("trafo3w"), -1)])
    switch_piece, at_to_end = _place_switches(reader, pieces)
    _limit_by_switches(reader, pieces, switch_piece, at_to_end)
    switch_branch = switch_piece.copy()
    if options.real_switches:
        at_once = 0 if every_switch_apart else int(np.max(options.budget))
        point_bus = _cut_at_switches(pieces, point_bus, switch_piece, at_to_end, at_once)
    else:
        _tie_windings(pieces, switch_piece, reader.in_service("bus"))
    for name in ("shunt_from", "shunt_to", "rating_from", "rating_to"):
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
        cost=((point_bus < 0) & (not options.real_switches)).astype(np.int64),
        available_from=per_point(np.where(reader.in_service("bus"), 1, NEVER), 1),
    )
    closed = reader.flag("switch", "closed", True)
    return Circuit(points, Pieces(**pieces), switch_piece, switch_branch, closed, n_buses)


def _plain_pieces(table: str, row: Array, from_point: Array, to_point: Array) -> dict[str, Array]:
    """Pieces with no impedance and no limit, which cost 1."""
    defaults = {
        **dict.fromkeys(("z", "shunt_from", "shunt_to"), 0j),
        **dict.fromkeys(("rating_from", "rating_to"), np.inf),
        **dict.fromkeys(("tied_from", "tied_to"), False),
        **{"winding": 0, "ratio": 1.0, "shift": 0.0, "max_loading_percent": 100.0, "cost": 1, "available_from": 1},
    }
    columns = {name: np.full(len(row), value) for name, value in defaults.items()}
    ends = {"from_point": from_point.astype(np.int64), "to_point": to_point.astype(np.int64)}
    return {"table": np.full(len(row), table, dtype="U16"), "row": row.astype(np.int64), **ends, **columns}


def _branches(reader: ColumnReader, table: str, model: dict[str, Array], options: Options) -> dict[str, Array]:
    ends = [reader.positions(table, end) for end in BRANCH_ENDS[table]]
    row = np.arange(reader.size(table))
    ratings = [_rating(reader, table, column, bus) for column, bus in zip(BRANCH_ENDS[table], ends, strict=True)]
    if table == "trafo3w":
        star, unlimited = reader.size("bus") + row, np.full(len(row), np.inf)
        row = np.tile(row, 3)
        pieces = _plain_pieces(table, row, np.concatenate([ends[0], star, star]), np.concatenate([star, *ends[1:]]))
        ratings = [np.concatenate([ratings[0], unlimited, unlimited]), np.concatenate([unlimited, *ratings[1:]])]
        pieces.update(winding=np.repeat([0, 1, 2], len(star)), cost=np.zeros_like(row))
    else:
        pieces = _plain_pieces(table, row, *ends)
    usable, first = branch_availability(reader, table, options.use_out_of_service)
    reader.note(table, ~usable, "{} [is|are] out of service, and left out as damaged (see use_out_of_service).")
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
        available_from=np.where(usable, first, NEVER)[row],
    )
    unsolvable = np.bincount(row, ~np.isfinite(model["z"] + model["ratio"] + model["shunt_to"]), len(usable)) > 0
    problem, remedy = "its impedance cannot be worked out", "Check that vkr_percent is below vk_percent, and the taps"
    reader.reject(table, "", unsolvable & usable, problem, remedy)
    pieces["z"] = np.where((np.abs(pieces["z"]) < _SHORT_CIRCUIT_PU) & (table != "trafo3w"), 0, pieces["z"])
    pieces["ratio"] = np.where(pieces["ratio"] > 0, pieces["ratio"], 1.0)
    return pieces


def _rating(reader: ColumnReader, table: str, end: str, bus: Array) -> Array:
    """The MVA at nominal bus voltage that give a loading of 100 %. A rating of 0 is none, as in runpp's results."""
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
    pieces = _plain_pieces("switch", row, bus, other)
    angle = np.arctan2(1, physics_of(reader.net)["switch_rx_ratio"])
    pieces["z"] = ohm / reader.number("bus", "vn_kv")[bus] ** 2 * np.exp(1j * angle)
    pieces["cost"] = np.full(len(row), int(options.real_switches))
    return pieces


def _place_switches(reader: ColumnReader, pieces: dict[str, Array]) -> tuple[Array, Array]:
    """The piece on which each switch sits, and whether at its to end."""
    kind, bus = reader.net.switch.et.to_numpy(dtype=str), reader.positions("switch", "bus")
    piece = np.zeros(len(kind), dtype=np.int64)
    for letter, table in SWITCHED_TABLES.items():
        at = kind == letter
        if letter == "b":
            piece[at] = np.flatnonzero(pieces["table"] == "switch")
        elif at.any():
            first = np.flatnonzero(pieces["table"] == table)[reader.positions("switch", "element", table, at)[at]]
            piece[at] = first
            for winding in (1, 2) if letter == "t3" else ():
                other = first + winding * reader.size(table)
                piece[at] = np.where(pieces["to_point"][other] == bus[at], other, piece[at])
    return piece, pieces["to_point"][piece] == bus


def _limit_by_switches(reader: ColumnReader, pieces: dict[str, Array], piece: Array, at_to_end: Array) -> None:
    """A switch's in_ka limits its branch end. runpp knows no current in an ideal bus-bus switch."""
    bus_kv = reader.number("bus", "vn_kv")[reader.positions("switch", "bus")]
    rating = reader.number("switch", "in_ka", np.inf) * np.sqrt(3) * bus_kv
    limited = (rating > 0) & (pieces["z"][piece] != 0)
    before = np.minimum(pieces["rating_from"], pieces["rating_to"])
    for name, at in (("rating_from", limited & ~at_to_end), ("rating_to", limited & at_to_end)):
        np.minimum.at(pieces[name], piece[at], rating[at])
    rated = np.isfinite(before)
    pieces["max_loading_percent"][rated] *= (
        np.minimum(pieces["rating_from"], pieces["rating_to"])[rated] / before[rated]
    )


def _tie_windings(pieces: dict[str, Array], switch_piece: Array, bus_in_service: Array) -> None:
    """A live three-winding transformer energises every winding that has no switch."""
    bare = pieces["table"] == "trafo3w"
    bare[switch_piece] = False
    bare[bare] = bus_in_service[np.minimum(pieces["from_point"], pieces["to_point"])[bare]]
    pieces["tied_to"], pieces["tied_from"] = bare & (pieces["winding"] == 0), bare & (pieces["winding"] > 0)


def _cut_at_switches(
    pieces: dict[str, Array], point_bus: Array, switch_piece: Array, at_to_end: Array, budget: int
) -> Array:
    """Make each branch switch a piece of its own, and tie the branches to their ends. Returns the longer `point_bus`.

    A branch that has a parallel twin and switches at both ends stays one piece, so that the two can run together.
    """
    is_branch = pieces["table"] != "switch"
    n_switches = np.bincount(switch_piece, minlength=len(is_branch))
    n_at_to_end = np.bincount(switch_piece[at_to_end], minlength=len(is_branch))
    ends = np.sort([pieces["from_point"], pieces["to_point"]], axis=0)
    has_twin = pd.DataFrame(ends.T).duplicated(keep=False).to_numpy()
    whole = is_branch & has_twin & (n_at_to_end > 0) & (n_at_to_end < n_switches) & (n_switches <= budget)
    cut = is_branch & ~whole
    pieces["cost"] = np.where(cut, 0, n_switches)
    pieces["tied_from"], pieces["tied_to"] = cut, cut.copy()
    switches = np.flatnonzero(cut[switch_piece])
    buses, outer = point_bus.tolist(), []
    for switch in switches:
        end = pieces["to_point" if at_to_end[switch] else "from_point"]
        outer.append(end[switch_piece[switch]])
        end[switch_piece[switch]] = len(buses)
        buses.append(buses[outer[-1]])
    switch_piece[switches] = len(is_branch) + np.arange(len(switches))
    inner = len(point_bus) + np.arange(len(switches))
    pieces.update(joined([pieces, _plain_pieces("switch", switches, np.array(outer), inner)]))
    return np.array(buses)
