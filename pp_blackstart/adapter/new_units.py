"""Adding a black-start unit to a net."""

from typing import Any

import pandapower as pp

from ..runtime.quiet import quietly

_REQUIRED = {
    "ext_grid": {},
    "gen": {"p_mw": 0.0},
    "sgen": {"p_mw": 0.0},
    "storage": {"p_mw": 0.0, "max_e_mwh": float("nan")},
}


def add_unit(net: Any, table: str, bus: int, name: str, **limits: float) -> int:
    """Add a unit and return its index. The caller sets `black_start`, since that affects the unmarked units too."""
    # pandapower refuses to add a row to a table with a plain bool column that it does not know.
    if "black_start" in net[table] and net[table].black_start.dtype == bool:
        net[table]["black_start"] = net[table].black_start.astype("boolean")
    with quietly():
        return int(getattr(pp, f"create_{table}")(net, bus, name=name, **_REQUIRED[table], **limits))


def add_rated_gen(net: Any, bus: int, name: str, p_mw: float, q_mvar: float) -> int:
    """Add a gen that gives from 0 to `p_mw`, and gives or takes up to `q_mvar`. Return its index."""
    return add_unit(net, "gen", bus, name, min_p_mw=0.0, max_p_mw=p_mw, min_q_mvar=-q_mvar, max_q_mvar=q_mvar)
