"""The result tables of buses, branches, switches, loads and units, with a row per period and element."""

from typing import Any

import numpy as np
import pandas as pd

from ..adapter.elements import BRANCH_ENDS, LOAD_TABLES, UNIT_TABLES
from ..core.arrays import Array
from ..network.flow import Flow
from ..stages.states import Stages
from . import phase_columns


def element_tables(stages: Stages, linear: Flow, ac: Flow) -> dict[str, pd.DataFrame]:
    """Return the tables by the names of the net's own. They include period 0."""
    case, net = stages.case, stages.case.net
    buses = slice(case.circuit.n_buses)
    tables = {
        "bus": _long(
            "bus",
            net.bus.index,
            live=stages.point_live[:, buses],
            island=island_names(stages, stages.island[:, buses]),
            vm_linear_pu=linear.voltage[:, buses],
            vm_pu=ac.voltage[:, buses],
            **phase_columns.of_buses(stages, linear, ac),
        ),
        "switch": _long("switch", net.switch.index, closed=stages.switch_closed),
        **{table: _branches(stages, linear, ac, table) for table in BRANCH_ENDS},
        **{table: _loads(stages, table) for table in LOAD_TABLES},
        **{table: _units(stages, linear, ac, table) for table in UNIT_TABLES},
    }
    return {name: table for name, table in tables.items() if len(table)}


def island_names(stages: Stages, slacks: Array) -> Array:
    """Name the island of each slack by the bus index of its first black-start unit. -1 stays -1."""
    case, units = stages.case, stages.case.grid.units
    bus, forming = np.full(len(case.grid.nodes), -1), np.flatnonzero(units.forms)[::-1]
    bus[units.node[forming]] = case.net.bus.index.to_numpy()[case.unit_rows.bus[forming]]
    return np.append(bus[units.node], -1)[slacks]


def optional_integers(values: Any) -> Any:
    """Turn indices with -1 for none into a column with empty cells."""
    values = np.asarray(values, dtype=np.int64)
    return pd.arrays.IntegerArray(values, values < 0)


def _long(name: str, index: Any, **columns: Array) -> pd.DataFrame:
    shape = np.broadcast_shapes(*(np.shape(values) for values in columns.values()))
    flat = {column: np.broadcast_to(values, shape).flatten() for column, values in columns.items()}
    if "island" in flat:
        flat["island"] = optional_integers(flat["island"])
    keys = {
        "period": np.repeat(np.arange(shape[0]), shape[1]),
        name: np.tile(np.asarray(index, dtype=np.int64), shape[0]),
    }
    return pd.DataFrame({**keys, **flat})


def _branches(stages: Stages, linear: Flow, ac: Flow, table: str) -> pd.DataFrame:
    """Tabulate branches. Power is what enters at the from or HV end. A trafo3w has its busiest winding's loading."""
    case, pieces = stages.case, stages.case.circuit.pieces
    windings = pieces.of(table).reshape(3 if table == "trafo3w" else 1, -1)
    first = windings[0]
    live = stages.piece_on[:, windings].sum(axis=1) > 0
    columns: dict[str, Array] = {}
    for flows, tag in ((linear, "_linear"), (ac, "")):
        power = flows.power[:, first] * case.base_mva
        loading = np.fmax.reduce(flows.loading[:, windings] * pieces.max_loading_percent[windings], axis=1)
        columns |= {f"p{tag}_mw": power.real, f"q{tag}_mvar": power.imag, f"loading{tag}_percent": loading}
        loss = flows.loss[:, windings] * case.base_mva
        columns[f"pl{tag}_mw"] = np.where(np.isnan(loss).all(axis=1), np.nan, np.nansum(loss, axis=1))
    island = island_names(stages, np.where(live, stages.island[:, pieces.to_point[first]], -1))
    limit = pieces.max_loading_percent[first]
    columns |= {"max_loading_percent": limit, **phase_columns.of_branches(stages, ac, table, windings)}
    return _long(table, case.net[table].index, live=live, island=island, **columns)


def _loads(stages: Stages, table: str) -> pd.DataFrame:
    case, loads = stages.case, stages.case.grid.loads
    own = case.load_rows.of(table)
    in_service = case.load_in_service[own]
    demand, share = case.demand[:, own] * case.base_mva, stages.dispatch.share[:, own] * in_service
    return _long(
        table,
        case.load_rows.index[own],
        bus=case.net.bus.index.to_numpy(dtype=np.int64)[case.load_rows.bus[own]],
        island=island_names(stages, stages.island[:, case.load_rows.bus[own]]),
        weight=loads.weight[own] / case.base_mva,
        demand_mw=demand.real,
        share=share,
        p_mw=share * demand.real,
        q_mvar=share * demand.imag,
        p_drawn_mw=stages.drawn[:, own] * in_service * demand.real,
        **phase_columns.of_loads(stages, own),
    )


def _units(stages: Stages, linear: Flow, ac: Flow, table: str) -> pd.DataFrame:
    """Tabulate units in pandapower's signs, in which a storage's discharge is negative."""
    case, units = stages.case, stages.case.grid.units
    own = case.unit_rows.of(table)
    started, scored = stages.dispatch.started[:, own], np.arange(len(stages.slack))[:, None] > 0
    columns: dict[str, Array] = {}
    for flows, tag in ((linear, "_linear"), (ac, "")):
        power = np.where(started, flows.output[:, own], 0)
        shown = power * case.base_mva * (-1 if table == "storage" else 1) + 0.0
        columns |= {f"p{tag}_mw": shown.real, f"q{tag}_mvar": shown.imag}
        with np.errstate(all="ignore"):
            loading = np.fmax(power.real / units.p_max[:, own], np.abs(power) / units.s_max[own]) * 100
            loading = np.fmax(loading, phase_columns.fullest_phase_percent(stages, flows, own))
        columns[f"loading{tag}_percent"] = np.where(np.isfinite(loading), loading, np.nan)
    if table == "storage":
        power = np.where(np.isnan(columns["p_mw"]), columns["p_linear_mw"], columns["p_mw"])
        hours = case.options.period_minutes / 60
        columns["e_mwh"] = case.stored_mwh[own] + np.cumsum(np.where(scored, power, 0), axis=0) * hours
    return _long(
        table,
        case.unit_rows.index[own],
        bus=case.net.bus.index.to_numpy(dtype=np.int64)[case.unit_rows.bus[own]],
        island=island_names(stages, np.where(started, stages.island[:, case.unit_rows.bus[own]], -1)),
        black_start=units.forms[own],
        started=started,
        slack=stages.slack[:, own],
        **columns,
        **phase_columns.of_units(stages, linear, ac, table, own),
    )
