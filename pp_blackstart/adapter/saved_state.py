"""Reads how the net ran before a local outage: which units were slacks, and what the other generation gave."""

import copy
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..core.arrays import Array
from ..runtime.quiet import quietly
from .columns import ColumnReader
from .elements import BRANCH_ENDS, LOAD_TABLES, UNIT_TABLES
from .plain_columns import plain_columns
from .resume import EarlierState
from .units import grid_connections, set_power

# A replan's net has the switches of a later period. This table of it says how they and all else stood at first.
AS_SAVED = "blackstart_as_saved"
_STATE_COLUMNS = {"switch": "closed", **dict.fromkeys(("bus", *BRANCH_ENDS), "in_service")}


def remember_the_saved_state(net: Any) -> None:
    """Note in a net what is open or out of service, unless an earlier plan has done so."""
    if AS_SAVED not in net:
        reader = ColumnReader(net)
        off = [(table, i) for table in _STATE_COLUMNS for i in net[table].index[~_is_on(reader, table)].tolist()]
        net[AS_SAVED] = pd.DataFrame(off, columns=["table", "off"])


def _is_on(reader: ColumnReader, table: str) -> Array:
    return reader.flag("switch", "closed", True) if table == "switch" else reader.in_service(table)


def saved_state(saved_net: Any) -> EarlierState:
    """Return the saved net as an earlier state. A black-start gen at 0 MW is taken to be on standby."""
    if (at_first := saved_net.get(AS_SAVED)) is not None:
        saved_net = copy.copy(saved_net)
        for table, column in _STATE_COLUMNS.items():
            is_on = ~saved_net[table].index.isin(at_first.off[at_first.table == table])
            saved_net[table] = saved_net[table].assign(**{column: is_on})
    reader = ColumnReader(saved_net)
    slack = {table: grid_connections(reader, table) & reader.in_service(table) for table in UNIT_TABLES}
    output = {table: _set_output(reader, table) for table in UNIT_TABLES}
    running = {table: reader.in_service(table) for table in UNIT_TABLES}
    running["gen"] &= slack["gen"] | ~reader.flag("gen", "black_start", False) | (output["gen"] != 0)
    if (running["gen"] & ~slack["gen"]).any():
        output["gen"] += 1j * _reactive_output_of_gens(reader, running["gen"])
    return EarlierState(
        live={table: _is_on(reader, table) for table in _STATE_COLUMNS},
        shares={table: np.ones((1, reader.size(table))) for table in LOAD_TABLES},
        periods_on={table: 1.0 * running[table] for table in UNIT_TABLES},
        slack=slack,
        output_mva={table: output[table] * ~slack[table] for table in UNIT_TABLES},
        keeps_output={table: running[table] & ~slack[table] for table in UNIT_TABLES},
        notes=tuple(reader.notes),
    )


def _set_output(reader: ColumnReader, table: str) -> Array:
    """Return the saved output of each unit in complex MVA, with generation positive."""
    p, q = set_power(reader, table)
    power = np.nan_to_num(p) + 1j * q * (table != "gen")
    return power * reader.number(table, "scaling", 1.0) * (-1 if table == "storage" else 1)


def _reactive_output_of_gens(reader: ColumnReader, running: Array) -> Array:
    """Find the gens' Q by a power flow. The linear model takes them at that, as it knows no control of a voltage."""
    net = copy.deepcopy(reader.net)
    for (table, column), values in plain_columns(reader).items():
        net[table][column] = values
    net.gen["in_service"] = running
    try:
        with quietly(), np.errstate(all="ignore"):
            pp.runpp(net, enforce_q_lims=True, numba=False, lightsim2grid=False)
    except Exception as error:  # runpp has no one error for a net that it cannot solve, and a plan may still hold
        reader.notes.append(f"runpp fails on the saved state ({type(error).__name__}).")
        return np.zeros(len(running))
    return np.nan_to_num(net.res_gen.q_mvar.to_numpy(dtype=float))
