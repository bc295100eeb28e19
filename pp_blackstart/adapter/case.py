"""net -> Grid."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandapower as pp

from ..core.grid import NEVER, Array, Grid
from ..core.phase_circuit import PhaseModel
from ..errors import InputError
from ..options import Options, is_count
from ..runtime.quiet import quietly
from .circuit import Circuit, read_circuit
from .columns import ColumnReader
from .conversion import Conversion, convert
from .crews import Crew, Jobs, Repair, note_without_crews, read_jobs
from .damage import Damage, clean_damage, with_damage, with_own_periods
from .elements import KEPT_OFF_TABLES, ElementRows, our_tables, split_rows
from .faults import ensure_net, ensure_size_allowed, find_network_faults
from .first_state import from_nothing, from_saved_switches
from .horizon import Defaults, Pace, choose_pace, todays_defaults
from .inherited import Limited, inherited_limits
from .joining import JoiningReader
from .loads import build_loads, read_loads
from .merging import Merging
from .phases.for_the_grid import fit_units, grid_phases
from .phases.model import is_symmetric, phase_model, with_phases
from .plain_columns import plain_columns
from .profiles import available_power, load_power, usable_profiles
from .resume import StartState, resumed
from .saved_state import saved_state
from .sources import find_own_load_faults, mark_running
from .stored_options import review_stored_options
from .units import build_units, read_units
from .unused_data import note_unused_data

_LEAST_PICKUP_MW = 1e-3  # about one household


@dataclass(frozen=True)
class Case:
    """A `Grid`, with the way back to the elements of its net."""

    saved_net: Any  # a private copy, without results
    net: Any  # the same, with the option `damaged` and the crews' repairs marked in it
    options: Options
    conversion: Conversion
    grid: Grid
    circuit: Circuit
    merging: Merging
    load_rows: ElementRows
    unit_rows: ElementRows
    base_mva: float
    load_in_service: Array
    load_power: Array | None  # p_mw + j q_mvar of net.load over time, if a profile changes them
    stored_mwh: Array  # per unit, at the start; NaN where energy is not limited
    notes: tuple[str, ...]
    pace: Pace
    start: StartState | None  # the state of an earlier plan, or of a net that runs
    phases: PhaseModel | None  # if the plan is checked phase by phase
    opendss_circuits: list[Any] = field(default_factory=list)  # that have been built for that check
    as_judged: "Case | None" = None  # with the true limits, if the damage alone breaks some of them
    crews: tuple[Crew, ...] = ()  # before their `repairs`
    repairs: tuple[Repair, ...] = ()

    @property
    def resumed(self) -> bool:
        """Whether period 0 is partly live."""
        return self.start is not None

    def with_crews(self, crews: Sequence[Crew], repairs: Sequence[Repair], notes: Sequence[str]) -> "Case":
        """For the record: the net has their periods already."""
        told = replace(self, crews=tuple(crews), repairs=tuple(repairs), notes=(*notes, *self.notes))
        return replace(told, as_judged=self.as_judged and self.as_judged.with_crews(crews, repairs, notes))


def read_case(
    net: Any,
    options: Options,
    start: StartState | None = None,
    every_switch_apart: bool = False,
    defaults: Defaults = todays_defaults,
    conversion: Conversion | None = None,
    repair_periods: Damage | None = None,
    pace: Pace | None = None,
) -> Case:
    """Check the net and the options, and raise one `InputError` with every fault that is found.

    With the `conversion` of an earlier case, `net` is that case's own, but for its damage, loads and units.
    `repair_periods` are for branches that would else stay damaged, and `pace` overrules the options' own.
    """
    ensure_net(net)
    if is_count(options.periods):
        ensure_size_allowed(len(net["bus"]), int(options.periods or 0))
    saved_net = net if conversion else without_results(net)
    reader, options = _reader_and_options(saved_net, options, repair_periods)
    find_network_faults(reader, options.use_out_of_service)
    review_stored_options(reader)
    plain_columns(reader)  # for its faults
    loads, units = read_loads(reader, options), read_units(reader, options)
    load_rows = split_rows(loads)
    if not options.from_saved_state:  # else loads come with their buses by default, and such a unit just stays off
        find_own_load_faults(reader, loads, units, load_rows)
    profiles = usable_profiles(reader, options.profiles)
    reader.stop_at_faults()

    base_mva = _base_mva(loads["demand"])
    conversion = conversion or convert(reader)
    circuit = read_circuit(reader, conversion, options, base_mva, every_switch_apart)
    if options.unbalanced:
        circuit = with_phases(reader, circuit, base_mva)
    if options.is_local and start is None:
        start = saved_state(saved_net)
    reader.notes += start.notes if start else ()
    first = (from_saved_switches if options.from_saved_state else from_nothing)(reader, options, circuit, units, start)
    units, unit_rows, merging = first.units, split_rows(first.units), first.merging
    phases = phase_model(reader, first.circuit, loads, units, base_mva) if options.unbalanced else None
    if phases:
        fit_units(reader, phases, first, base_mva)
    load_node, unit_node = merging.node[load_rows.bus], merging.node[unit_rows.bus]

    def grid_of(budget: Array, demand: Array, p_max: Array) -> Grid:
        return Grid(
            first.nodes,
            first.links,
            build_loads(loads, load_node, demand, base_mva),
            build_units(units, first.nodes, unit_node, p_max, base_mva, options),
            budget,
            bool(options.keep_loads_on),
            switchgear=first.switchgear,
            least_pickup=_LEAST_PICKUP_MW / base_mva,
        )

    snapshot = grid_of(np.zeros(1, dtype=np.int64), loads["demand"][None], units["p_max"][None])
    profile_rows = min(map(len, profiles.values()), default=None)
    budget, pace_notes = pace = pace or choose_pace(snapshot, circuit.n_buses, options, profile_rows, defaults)
    reader.notes += pace_notes
    demand, power = np.tile(loads["demand"], (len(budget), 1)), load_power(reader, profiles, len(budget) - 1)
    if power is not None:
        at = load_rows.of("load")
        demand[:, at] = power * (loads["scaling"] * loads["in_service"])[at]
    p_max = available_power(reader, profiles, units, len(budget) - 1)
    reader.stop_at_faults()

    grid = grid_of(budget, demand, p_max)
    if not options.from_saved_state:
        grid = mark_running(grid)
    if start:
        keeps_loads = options.keep_loads_on or options.is_local
        grid = resumed(grid, start, first.live, first.on, merging, load_rows, unit_rows, base_mva, keeps_loads)
    judged = planned = Limited(first.circuit, grid, phases)
    if first.before:
        judged, planned = inherited_limits(reader, judged, unit_rows, first.before, loads, base_mva)
    is_judged_otherwise = planned is not judged
    judged, planned = (_with_grid_phases(one, merging) for one in (judged, planned))
    if options.join_islands:
        joining = JoiningReader(reader, options, first, base_mva, is_resumed=start is not None)
        judged, planned = (one._replace(grid=joining.add_to(one.grid)) for one in (judged, planned))
    elif options.max_sync_percent is not None:
        reader.notes.append("max_sync_percent has no effect without join_islands.")
    _note_network(reader, first.circuit, merging)
    note_unused_data(reader)
    if options.crews is None:
        note_without_crews(reader, options)
    reader.stop_at_faults()
    kept_rows = 4 * grid.n_periods  # enough to plan again later, without carrying a year of values around
    options = replace(options, profiles={key: frame.iloc[:kept_rows].copy() for key, frame in profiles.items()} or None)
    case = Case(
        saved_net=saved_net,
        net=reader.net,
        options=options,
        conversion=conversion,
        grid=judged.grid,
        circuit=judged.circuit,
        merging=merging,
        load_rows=load_rows,
        unit_rows=unit_rows,
        base_mva=base_mva,
        load_in_service=loads["in_service"],
        load_power=power,
        stored_mwh=units["stored_mwh"],
        notes=tuple(reader.notes),
        pace=pace,
        start=start,
        phases=judged.phases,
    )
    return replace(case, **planned._asdict(), as_judged=case) if is_judged_otherwise else case


def jobs_of(case: Case) -> Jobs:
    """For a case with crews."""
    return read_jobs(ColumnReader(case.net), case.options, case.start.crews if case.start else ())


def _with_grid_phases(limited: Limited, merging: Merging) -> Limited:
    """Where the phases are alike in every state, the balanced model is the three-phase one."""
    circuit, grid, model = limited
    if model is None or is_symmetric(model):
        return limited
    return limited._replace(grid=replace(grid, phases=grid_phases(grid, model, circuit.pieces, merging)))


def _reader_and_options(
    saved_net: Any, options: Options, repair_periods: Damage | None
) -> tuple[ColumnReader, Options]:
    """With the damage marked. Options that have faults give way to the defaults, so that the net is still checked."""
    try:
        if options.damaged is not None:
            damage = clean_damage(saved_net, options.damaged)
            options = replace(options, damaged=damage if options.crews is None else with_own_periods(saved_net, damage))
        reader = ColumnReader(with_damage(saved_net, options.damaged, repair_periods))
    except InputError as error:
        reader = ColumnReader(saved_net)
        reader.faults += error.faults
    reader.notes += map(str, np.atleast_1d(reader.net.get("blackstart_notes") or []))  # from the reading of its file
    reader.faults += options.faults()
    if reader.faults:
        return reader, Options(profiles=options.profiles)
    if options.is_local and options.budget is None and not reader.size("switch"):
        reader.notes.append("The net has no switches, so each branch is its own, as under lines_per_period.")
        options = replace(options, lines_per_period=NEVER)
    return reader, options


def without_results(net: Any) -> Any:
    """A deep copy in today's format, with empty result tables and none of ours."""
    light = copy.copy(net)
    for name in our_tables(net):
        del light[name]
    shared = {}  # most of a net's tables, and pandapower only ever copies them
    for name, table in list(light.items()):
        if name.startswith("res_") and hasattr(table, "iloc") and len(table):
            light[name] = table.iloc[:0]
        elif name.startswith("_empty_res_"):
            shared[name], light[name] = table, None
        elif name.startswith("_ppc"):
            light[name] = None
    light = copy.deepcopy(light)
    light.update(shared)
    light["converged"] = False
    if str(light.get("format_version")) != pp.__format_version__:
        with quietly():
            pp.convert_format(light)
    return light


def _base_mva(demand: Array) -> float:
    """A base on which an average load is near 1, whatever the net's sn_mva, to suit the solvers' tolerances."""
    sizes = np.abs(demand[demand != 0])
    return float(10 ** np.round(np.log10(sizes.mean()))) if len(sizes) else 1.0


def _note_network(reader: ColumnReader, circuit: Circuit, merging: Merging) -> None:
    pieces = circuit.pieces
    low, high = reader.number("bus", "min_vm_pu", 0.0), reader.number("bus", "max_vm_pu", 2.0)
    no_limit = ((low == 0) | (high == 2)).sum()
    reader.note_count(no_limit, "bus", "buses", "{} [lacks|lack] a voltage limit, and [takes|take] 0.9 or 1.1 pu.")
    reader.note("bus", ~reader.in_service("bus"), "{} [is|are] out of service, and [stays|stay] out.")
    no_loading = sum(np.isnan(reader.number(t, "max_loading_percent")).sum() for t in ("line", "trafo", "trafo3w"))
    reader.note_count(no_loading, "branch", "branches", "{} [has|have] no max_loading_percent, and may carry 100 %.")

    if "effort" in reader.net.switch:
        template = "{} [has|have] no effort, and [counts|count] 1. (to_json loses infinity: a million means stuck too.)"
        reader.note_count(np.isnan(reader.number("switch", "effort")).sum(), "switch", "switches", template)
    unrated = np.isinf(pieces.rating_from) & np.isinf(pieces.rating_to)
    for which, template in (
        (unrated, "{} [has|have] no rating, and [is|are] not limited."),
        (pieces.z == 0, "{} [has|have] no impedance, so a bus-bus switch stands in for [it|each]."),
        (merging.closes_live_loop, "{} [is on a loop|are on loops] that may stay closed as saved, and run meshed."),
        (
            merging.closes_loop & ~merging.closes_live_loop,
            "{} [closes a loop|close loops] that no switch can open, which must run meshed.",
        ),
    ):
        branches = which & (pieces.table != "switch")
        rows = pieces.rows_of(branches)
        reader.note_of([(table, reader.net[table].index[row]) for table, row in rows], template)
    reader.note(
        "xward", reader.in_service("xward"), "{} [keeps its|keep their] demand, but an xward's source stays off."
    )
    for table in KEPT_OFF_TABLES:
        reader.note(
            table, reader.in_service(table), f"{{}} [is|are] kept off, since the {table} table is not modelled."
        )
