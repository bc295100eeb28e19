"""net -> Grid."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandapower as pp

from ..grid import Array, Grid
from ..options import Options, is_count
from ..quiet import quietly
from .checks import check_is_net, check_network, check_size
from .circuit import Circuit, read_circuit
from .columns import Reader
from .elements import KEPT_OFF_TABLES, Rows, our_tables, split_rows
from .horizon import choose_budget
from .loads import build_loads, read_loads
from .merging import Merging, merge
from .profiles import available_power, check_profiles, load_power
from .resume import Start, frozen, keep_leaders, resumed, still_live
from .sources import check_own_loads, choose_sources, mark_running
from .units import build_units, read_units


@dataclass(frozen=True)
class Case:
    """A `Grid`, with the way back to the elements of its net."""

    net: Any  # a private copy, without results
    options: Options
    grid: Grid
    circuit: Circuit
    merging: Merging
    load_rows: Rows
    unit_rows: Rows
    base_mva: float
    load_in_service: Array
    load_power: Array | None  # p_mw + j q_mvar of net.load over time, if a profile changes them
    stored_mwh: Array  # per unit, at the start; NaN where energy is not limited
    notes: tuple[str, ...]
    resumed: bool  # period 0 is the state of an earlier plan


def read_case(net: Any, options: Options, start: Start | None = None, every_switch_apart: bool = False) -> Case:
    """Check the net and the options, and raise one `InputError` with every fault that is found."""
    check_is_net(net)
    if is_count(options.periods):
        check_size(len(net["bus"]), int(options.periods or 0))
    reader = Reader(without_results(net))
    reader.faults += options.faults()
    if reader.faults:
        options = Options(profiles=options.profiles)
    check_network(reader, options.use_out_of_service)
    loads, units = read_loads(reader), read_units(reader, options)
    load_rows, unit_rows = split_rows(loads), split_rows(units)
    check_own_loads(reader, loads, units, load_rows)
    profiles = check_profiles(reader, options.profiles)
    reader.stop_at_faults()

    base_mva = _base_mva(loads["demand"])
    circuit = read_circuit(reader, options, base_mva, every_switch_apart)
    nodes, links, merging = merge(circuit, unit_rows.bus[units["forms"]], options.real_switches)
    if start:
        live, on = still_live(start, circuit, nodes, merging, unit_rows)
        circuit = frozen(circuit, live, on)
        nodes, links, merging = merge(circuit, unit_rows.bus[units["forms"]], options.real_switches)
        keep_leaders(start, units, unit_rows, live, merging.node[unit_rows.bus])
    load_node, unit_node = merging.node[load_rows.bus], merging.node[unit_rows.bus]
    nodes = choose_sources(reader, nodes, units, unit_node, merging.section)

    def grid_of(budget: Array, demand: Array, p_max: Array) -> Grid:
        built = build_loads(loads, load_node, demand, base_mva), build_units(units, unit_node, p_max, base_mva, options)
        return Grid(nodes, links, *built, budget, bool(options.keep_loads_on))

    snapshot = grid_of(np.zeros(1, dtype=np.int64), loads["demand"][None], units["p_max"][None])
    budget = choose_budget(
        snapshot, circuit.n_buses, options, min(map(len, profiles.values()), default=None), reader.notes
    )
    demand, power = np.tile(loads["demand"], (len(budget), 1)), load_power(reader, profiles, len(budget) - 1)
    if power is not None:
        at = load_rows.of("load")
        demand[:, at] = power * (loads["scaling"] * loads["in_service"])[at]
    p_max = available_power(reader, profiles, units, len(budget) - 1)
    reader.stop_at_faults()

    grid = mark_running(grid_of(budget, demand, p_max))
    if start:
        grid = resumed(grid, start, live, on, merging, load_rows, unit_rows, base_mva)
    notes = (*reader.notes, *_network_notes(reader, circuit, merging))
    kept_rows = 4 * grid.n_periods  # enough to plan again later, without carrying a year of values around
    options = replace(options, profiles={key: frame.iloc[:kept_rows].copy() for key, frame in profiles.items()} or None)
    return Case(
        reader.net,
        options,
        grid,
        circuit,
        merging,
        load_rows,
        unit_rows,
        base_mva,
        loads["in_service"],
        power,
        units["stored_mwh"],
        notes,
        start is not None,
    )


def without_results(net: Any) -> Any:
    """A deep copy in today's format, with empty result tables and none of ours."""
    light = copy.copy(net)
    for name in our_tables(net):
        del light[name]
    for name, table in list(light.items()):
        if name.startswith("res_") and hasattr(table, "iloc"):
            light[name] = table.iloc[:0]
        elif name.startswith("_ppc"):
            light[name] = None
    light = copy.deepcopy(light)
    light["converged"] = False
    if str(light.get("format_version")) != pp.__format_version__:
        with quietly():
            pp.convert_format(light)
    return light


def _base_mva(demand: Array) -> float:
    """A base on which an average load is near 1, whatever the net's sn_mva, to suit the solvers' tolerances."""
    sizes = np.abs(demand[demand != 0])
    return float(10 ** np.round(np.log10(sizes.mean()))) if len(sizes) else 1.0


def _network_notes(reader: Reader, circuit: Circuit, merging: Merging) -> list[str]:
    pieces = circuit.pieces
    low, high = reader.number("bus", "min_vm_pu", 0.0), reader.number("bus", "max_vm_pu", 2.0)
    is_branch = pieces.table != "switch"
    unrated = np.isinf(pieces.rating_from) & np.isinf(pieces.rating_to)
    no_loading = sum(np.isnan(reader.number(t, "max_loading_percent")).sum() for t in ("line", "trafo", "trafo3w"))
    counted = {
        "Buses that lack a voltage limit and take 0.9 or 1.1 pu": ((low == 0) | (high == 2)).sum(),
        "Buses out of service, which stay out": (~reader.in_service("bus")).sum(),
        "Branches with no max_loading_percent, which may carry 100 %": no_loading,
        "Branches with no rating, which are not limited": (is_branch & unrated).sum(),
        "Branches with no impedance, for which a bus-bus switch stands in": (is_branch & (pieces.z == 0)).sum(),
        "Loops that no switch can open, which run meshed": (is_branch & merging.follows).sum(),
        "Rows of xward that keep their demand, with their inner source kept off": reader.in_service("xward").sum(),
    }
    for table in KEPT_OFF_TABLES:
        counted[f"Rows of {table} kept off, since they cannot take part"] = reader.in_service(table).sum()
    return [f"{text}: {count}." for text, count in counted.items() if count]
