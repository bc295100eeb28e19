"""Reading a pandapower net and the options of a run into a `Case`."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp

from ..core.arrays import Array
from ..core.grid import NEVER, Grid
from ..errors import InputError
from ..options import Options, is_count
from ..runtime.quiet import quietly
from .case import Case
from .circuit import read_circuit
from .columns import ColumnReader
from .conversion import Conversion, convert
from .crews import note_without_crews
from .damage import Damage, clean_damage, with_damage, with_own_periods
from .elements import our_tables, split_rows
from .faults import ensure_net, ensure_size_allowed, find_network_faults
from .first_state import from_nothing, from_saved_switches
from .horizon import Defaults, Pace, choose_pace, todays_defaults
from .inherited import Limited, inherited_limits
from .joining import JoiningReader
from .loads import build_loads, damaged_demand, read_loads
from .network_notes import note_network
from .phases.for_the_grid import fit_units, grid_phases
from .phases.model import is_symmetric, phase_model, with_phases
from .plain_columns import plain_columns
from .profiles import available_power, load_power, usable_profiles
from .resume import EarlierState, resumed
from .saved_state import AS_SAVED, saved_state
from .sources import USUAL_SLACKS, SlackChoice, find_own_load_faults, mark_running
from .stored_options import review_stored_options
from .units import build_units, read_units
from .unused_data import note_unused_data

_LEAST_PICKUP_MW = 1e-3  # about one household


def read_case(
    net: Any,
    options: Options,
    earlier: EarlierState | None = None,
    every_switch_apart: bool = False,
    defaults: Defaults = todays_defaults,
    conversion: Conversion | None = None,
    repair_periods: Damage | None = None,
    pace: Pace | None = None,
    slacks: SlackChoice = USUAL_SLACKS,
) -> Case:
    """Check the net and the options, and raise one `InputError` with every fault that is found.

    With the `conversion` of an earlier case, `net` is that case's own, but for its damage, loads and units.
    `repair_periods` are for branches that would else stay damaged, and `pace` overrules the options' own.
    """
    ensure_net(net)
    if is_count(options.periods):
        ensure_size_allowed(len(net["bus"]), int(options.periods or 0))
    reading = _Reading(net if conversion else without_results(net), options, repair_periods)
    if earlier is None:  # a stage of a replan may have been given as a net of its own
        reading.saved_net.pop(AS_SAVED, None)
    reading.read_loads_and_units(slacks)
    reading.read_circuit(conversion, every_switch_apart)
    reading.find_what_is_live(earlier)
    reading.read_phases()
    reading.choose_periods(pace, defaults)
    reading.build_grid()
    reading.allow_inherited_limits()
    reading.add_phases_to_grid()
    reading.allow_joining()
    reading.note_what_was_assumed()
    return reading.case()


class _Reading:
    """The steps of `read_case`, in their order. Each keeps what it has found for those that follow."""

    def __init__(self, saved_net: Any, options: Options, repair_periods: Damage | None) -> None:
        self.saved_net = saved_net
        self.reader, self.options = _reader_and_options(saved_net, options, repair_periods)

    def read_loads_and_units(self, slacks: SlackChoice) -> None:
        reader, options = self.reader, self.options
        find_network_faults(reader, options.use_out_of_service)
        review_stored_options(reader)
        plain_columns(reader)  # for its faults
        self.loads, self.units = read_loads(reader, options), read_units(reader, options)
        self.load_rows = split_rows(self.loads)
        slacks.write_into(reader, self.units)
        if not options.from_saved_state:  # else loads come with their buses by default, and such a unit just stays off
            find_own_load_faults(reader, self.loads, self.units, self.load_rows)
        self.profiles = usable_profiles(reader, options.profiles)
        reader.stop_at_faults()
        self.base_mva = _base_mva(self.loads["demand"])

    def read_circuit(self, conversion: Conversion | None, every_switch_apart: bool) -> None:
        self.conversion = conversion or convert(self.reader)
        self.circuit = read_circuit(self.reader, self.conversion, self.options, self.base_mva, every_switch_apart)
        if self.options.unbalanced:
            self.circuit = with_phases(self.reader, self.circuit, self.base_mva)

    def find_what_is_live(self, earlier: EarlierState | None) -> None:
        """Work out period 0, and with it the nodes and links of the grid, and the units that take part."""
        reader, options = self.reader, self.options
        saved = saved_state(self.saved_net) if options.is_local else None
        self.earlier = earlier or saved
        reader.notes += saved.notes if saved else ()
        if options.from_saved_state:
            self.first = from_saved_switches(reader, options, self.circuit, self.units, self.earlier, saved)
        else:
            self.first = from_nothing(reader, options, self.circuit, self.units, self.earlier)
        self.circuit, self.units, self.unit_rows = self.first.circuit, self.first.units, split_rows(self.first.units)

    def read_phases(self) -> None:
        self.phases = None
        if self.options.unbalanced:
            self.phases = phase_model(self.reader, self.circuit, self.loads, self.units, self.base_mva)
            fit_units(self.reader, self.phases, self.first, self.base_mva)

    def choose_periods(self, pace: Pace | None, defaults: Defaults) -> None:
        """Choose the horizon and the budget, where the options leave them open, from a grid of one period."""
        snapshot = self._grid(np.zeros(1, dtype=np.int64), self.loads["demand"][None], self.units["p_max"][None])
        profile_rows = min(map(len, self.profiles.values()), default=None)
        self.pace = pace or choose_pace(snapshot, self.circuit.n_buses, self.options, profile_rows, defaults)
        self.budget, notes = self.pace
        self.reader.notes += notes

    def build_grid(self) -> None:
        """Lay the profiles over the periods, and mark what runs in period 0."""
        reader, options, loads, n_periods = self.reader, self.options, self.loads, len(self.budget) - 1
        demand = np.tile(loads["demand"], (n_periods + 1, 1))
        self.load_power = load_power(reader, self.profiles, n_periods)
        if self.load_power is not None:
            at = self.load_rows.of("load")
            demand[:, at] = self.load_power * (loads["scaling"] * loads["in_service"])[at]
        p_max = available_power(reader, self.profiles, self.units, n_periods)
        reader.stop_at_faults()

        grid, first = self._grid(self.budget, demand, p_max), self.first
        if not options.from_saved_state:
            grid = mark_running(grid)
        if self.earlier:
            rows, keeps_loads = (self.load_rows, self.unit_rows), options.keep_loads_on or options.is_local
            grid = resumed(grid, self.earlier, first.live, first.on, first.merging, *rows, self.base_mva, keeps_loads)
        self.versions = [Limited(self.circuit, grid, self.phases)]

    def allow_inherited_limits(self) -> None:
        """Widen the limits that a running net breaks. That may give a second version, within which the plan is made."""
        if before := self.first.before:
            rated = self.versions[0]
            loads = {**self.loads, "demand": self.loads["demand"] + damaged_demand(self.reader, None)[0]}
            self.versions = inherited_limits(self.reader, rated, self.unit_rows, before, loads, self.base_mva)

    def add_phases_to_grid(self) -> None:
        """Where the phases are alike in every state, the planners' balanced model is the three-phase one as it is."""
        for number, (circuit, grid, model) in enumerate(self.versions):
            if model is not None and not is_symmetric(model):
                phases = grid_phases(grid, model, circuit.pieces, self.first.merging)
                self.versions[number] = Limited(circuit, replace(grid, phases=phases), model)

    def allow_joining(self) -> None:
        if self.options.join_islands:
            joining = JoiningReader(self.reader, self.options, self.first, self.base_mva, self.earlier is not None)
            self.versions = [one._replace(grid=joining.add_to(one.grid)) for one in self.versions]
        elif self.options.max_sync_percent is not None:
            self.reader.notes.append("max_sync_percent has no effect without join_islands.")

    def note_what_was_assumed(self) -> None:
        note_network(self.reader, self.circuit, self.first.merging, self.options)
        note_unused_data(self.reader)
        if self.options.crews is None:
            note_without_crews(self.reader, self.options)
        self.reader.stop_at_faults()

    def case(self) -> Case:
        judged, *planned = self.versions
        kept_rows = 4 * judged.grid.n_periods  # enough to plan again later, without carrying a year of values around
        profiles = {key: frame.iloc[:kept_rows].copy() for key, frame in self.profiles.items()}
        case = Case(
            saved_net=self.saved_net,
            net=self.reader.net,
            options=replace(self.options, profiles=profiles or None),
            conversion=self.conversion,
            merging=self.first.merging,
            load_rows=self.load_rows,
            unit_rows=self.unit_rows,
            base_mva=self.base_mva,
            load_in_service=self.loads["in_service"],
            load_power=self.load_power,
            stored_mwh=self.units["stored_mwh"],
            notes=tuple(self.reader.notes),
            pace=self.pace,
            earlier=self.earlier,
            **judged._asdict(),
        )
        return replace(case, **planned[0]._asdict(), as_judged=case) if planned else case

    def _grid(self, budget: Array, demand: Array, p_max: Array) -> Grid:
        first, node, base_mva = self.first, self.first.merging.node, self.base_mva
        return Grid(
            first.nodes,
            first.links,
            build_loads(self.loads, node[self.load_rows.bus], demand, base_mva),
            build_units(self.units, first.nodes, node[self.unit_rows.bus], p_max, base_mva, self.options),
            budget,
            bool(self.options.keep_loads_on),
            switchgear=first.switchgear,
            least_pickup=_LEAST_PICKUP_MW / base_mva,
        )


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
