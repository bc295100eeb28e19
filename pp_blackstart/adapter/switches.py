"""Places the net's switches in the circuit, and decides which are operated alone and which with their branch.

A piece is tied at an end if no switch can keep it off once that end is live. It is rigid if it is tied at both.
"""

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.grid import NEVER
from ..options import Options
from .columns import ColumnReader
from .elements import BRANCH_ENDS, SWITCHED_TABLES, joined
from .network_columns import normally_closed, switch_efforts


def fit_switches(
    reader: ColumnReader, options: Options, pieces: dict[str, Array], point_bus: Array, every_switch_apart: bool
) -> tuple[Array, dict[str, Array]]:
    """Fit the switches into `pieces`, in place. Return the extended `point_bus`, and the switch fields of `Circuit`."""
    piece, at_to_end = _place_switches(reader, pieces)
    _limit_by_switches(reader, pieces, piece, at_to_end)
    branch, closed, effort = piece.copy(), reader.flag("switch", "closed", True), switch_efforts(reader)
    is_stuck, is_branch = np.isinf(effort), pieces["table"] != "switch"
    is_own_switch = is_branch & _acts_as_its_own_switch(reader, pieces, options)
    if options.from_saved_state:
        point_bus = _cut_at_switches(pieces, point_bus, piece, at_to_end, is_own_switch)
    elif options.real_switches:
        at_once = 0 if every_switch_apart else int(np.max(options.budget))
        whole = is_branch & _closes_with_its_twin(pieces, piece, at_to_end, at_once)
        whole[piece[is_stuck]] = False
        pieces["cost"] = np.bincount(piece, minlength=len(whole))
        point_bus = _cut_at_switches(pieces, point_bus, piece, at_to_end, whole)
    else:
        _tie_windings(pieces, piece[~is_stuck | ~closed], reader.in_service("bus"))
    _fix_stuck_switches(pieces, piece[is_stuck & closed], piece[is_stuck & ~closed])

    is_own_switch = np.pad(is_own_switch, (0, len(pieces["row"]) - len(is_own_switch)))
    is_absent = _ends_at_a_missing_bus(reader, pieces, options)
    pieces["tied_from"], pieces["tied_to"] = pieces["tied_from"] & ~is_absent, pieces["tied_to"] & ~is_absent
    conducts = ~is_absent & (~is_own_switch | _in_service(reader, pieces))
    piece_closed, piece_normal = conducts.copy(), conducts.copy()
    piece_closed[piece[~closed]], piece_normal[piece[~normally_closed(reader)]] = False, False
    pieces["is_tie"] = ~piece_normal | (~_in_service(reader, pieces) & (pieces["available_from"] <= 1))
    return point_bus, {
        "switch_piece": piece,
        "switch_branch": branch,
        "switch_bus": reader.positions("switch", "bus"),
        "switch_closed": closed,
        "switch_effort": effort,
        "switch_is_breaker": _is_breaker(reader),
        "is_own_switch": is_own_switch,
        "is_absent": is_absent,
        "piece_closed": piece_closed,
        "piece_normal": piece_normal,
    }


def plain_pieces(table: str, row: Array, from_point: Array, to_point: Array) -> dict[str, Array]:
    """Make the columns of pieces that have no impedance and no limit, and cost 1 of the budget."""
    defaults = {
        **dict.fromkeys(("z", "shunt_from", "shunt_to"), 0j),
        **dict.fromkeys(("rating_from", "rating_to"), np.inf),
        **dict.fromkeys(("tied_from", "tied_to", "is_tie", "in_bank"), False),
        **dict.fromkeys(("shift", "transformer", "saved_demand"), 0.0),
        **{"winding": 0, "ratio": 1.0, "max_loading_percent": 100.0, "cost": 1, "available_from": 1},
    }
    columns = {name: np.full(len(row), value) for name, value in defaults.items()}
    ends = {"from_point": from_point.astype(np.int64), "to_point": to_point.astype(np.int64)}
    return {"table": np.full(len(row), table, dtype="U16"), "row": row.astype(np.int64), **ends, **columns}


def _place_switches(reader: ColumnReader, pieces: dict[str, Array]) -> tuple[Array, Array]:
    """Return the piece on which each switch sits, and whether it sits at the to end."""
    kind, bus = reader.net.switch.et.to_numpy(dtype=str), reader.positions("switch", "bus")
    piece = np.zeros(len(kind), dtype=np.int64)
    for letter, table in SWITCHED_TABLES.items():
        at = kind == letter
        if letter == "b":
            piece[at] = np.flatnonzero(pieces["table"] == "switch")
        elif at.any():
            first = np.flatnonzero(pieces["table"] == table)[reader.positions("switch", "element", table, at)[at]]
            piece[at] = first
            if letter == "t3":
                for winding in (1, 2):
                    other = first + winding * reader.size(table)
                    piece[at] = np.where(pieces["to_point"][other] == bus[at], other, piece[at])
    return piece, pieces["to_point"][piece] == bus


def _limit_by_switches(reader: ColumnReader, pieces: dict[str, Array], piece: Array, at_to_end: Array) -> None:
    """Limit each branch end to its switch's in_ka. Ideal bus-bus switches are exempt: runpp gives them no current."""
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
    """Tie each trafo3w winding that has no switch, so that it is energised together with its transformer."""
    bare = pieces["table"] == "trafo3w"
    bare[switch_piece] = False
    bare[bare] = bus_in_service[np.minimum(pieces["from_point"], pieces["to_point"])[bare]]
    pieces["tied_to"], pieces["tied_from"] = bare & (pieces["winding"] == 0), bare & (pieces["winding"] > 0)


def _is_breaker(reader: ColumnReader) -> Array:
    kinds = reader.net.switch.get("type", [None] * reader.size("switch"))
    return np.array([str(kind).strip().upper() == "CB" for kind in kinds], dtype=bool)


def _in_service(reader: ColumnReader, pieces: dict[str, Array]) -> Array:
    in_service = np.ones(len(pieces["row"]), dtype=bool)
    for table in BRANCH_ENDS:
        own = pieces["table"] == table
        in_service[own] = reader.in_service(table)[pieces["row"][own]]
    return in_service


def _acts_as_its_own_switch(reader: ColumnReader, pieces: dict[str, Array], options: Options) -> Array:
    """Mark the branches switched as a whole in a local outage: those out of service, or all if lines are counted."""
    if not options.is_local:
        return np.zeros(len(pieces["row"]), dtype=bool)
    return ~_in_service(reader, pieces) | ((pieces["table"] != "trafo3w") & (not options.real_switches))


def _ends_at_a_missing_bus(reader: ColumnReader, pieces: dict[str, Array], options: Options) -> Array:
    """Mark the pieces at a bus that is out of service but undamaged. In a local outage, they need no isolating."""
    is_damaged = reader.net.bus.index.isin(list((options.damaged or {}).get("bus", ())))
    missing = np.flatnonzero(~reader.in_service("bus") & ~is_damaged & options.is_local)
    return np.isin(pieces["from_point"], missing) | np.isin(pieces["to_point"], missing)


def _fix_stuck_switches(pieces: dict[str, Array], stuck_closed: Array, stuck_open: Array) -> None:
    """Make a switch piece that is stuck closed rigid, and any piece with a switch that is stuck open unavailable."""
    rigid = stuck_closed[pieces["table"][stuck_closed] == "switch"]
    pieces["tied_from"][rigid], pieces["tied_to"][rigid], pieces["cost"][rigid] = True, True, 0
    pieces["available_from"][stuck_open] = NEVER


def _closes_with_its_twin(pieces: dict[str, Array], switch_piece: Array, at_to_end: Array, budget: int) -> Array:
    """Mark the parallel branches with switches at both ends. Each stays one piece, so that they can run together."""
    n_switches = np.bincount(switch_piece, minlength=len(pieces["row"]))
    n_at_to_end = np.bincount(switch_piece[at_to_end], minlength=len(n_switches))
    ends = np.sort([pieces["from_point"], pieces["to_point"]], axis=0)
    has_twin = pd.DataFrame(ends.T).duplicated(keep=False).to_numpy()
    return has_twin & (n_at_to_end > 0) & (n_at_to_end < n_switches) & (n_switches <= budget)


def _cut_at_switches(
    pieces: dict[str, Array], point_bus: Array, switch_piece: Array, at_to_end: Array, whole: Array
) -> Array:
    """Make each branch switch a piece of its own, and its branch rigid. Return the extended `point_bus`."""
    is_branch = pieces["table"] != "switch"
    cut = is_branch & ~whole
    pieces["cost"] = np.where(cut, 0, pieces["cost"])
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
    pieces.update(joined([pieces, plain_pieces("switch", switches, np.array(outer), inner)]))
    return np.array(buses)
