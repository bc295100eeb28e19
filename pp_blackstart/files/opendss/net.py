"""An OpenDSS circuit as a pandapower net that keeps its phases.

pandapower's own columns hold a balanced equivalent of each element, and the columns that we add hold the phases.
"""

import tempfile
from pathlib import Path
from typing import Any

import pandapower as pp

from ...runtime.opendss import confined, new_instance
from ...text import counted, listing
from ..sheets import FilePath, file_error
from .bases import mend_bases
from .feeder import Feeder
from .generation import add_generation
from .lines import add_lines
from .loads import add_loads
from .script import LEFT_OUT, ScriptRunner
from .shunts import add_shunts
from .sources import add_sources
from .switches import switching_devices
from .tables import NetTables
from .transformers import add_transformers

_RUNPP_ITERATIONS = 30  # from a flat start, regulators can take more than its usual 10
_IN_SERIES = ("autotrans", "upfc", "gicline", "gicsource", "gictransformer")
_CONTROLS = {
    "regcontrol": "regulator",
    "capcontrol": "capacitor control",
    "invcontrol": "inverter control",
    "expcontrol": "adaptive inverter control",
    "storagecontroller": "storage controller",
    "gendispatcher": "generator dispatcher",
    "espvlcontrol": "fleet controller",
}
_NOT_READ = {"loadshape": "load shape", "monitor": "monitor", "energymeter": "energy meter", "sensor": "sensor"}


def read_opendss(path: FilePath, data: bytes) -> Any:
    with confined(), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        dss = new_instance()
        try:
            runner = ScriptRunner(dss, Path(scratch))
            runner.run(Path(path))
            return _net_of(Feeder(dss, Path(path)), runner)
        finally:
            dss.Text.Command("clear")  # closes the files that it has open in `scratch`


def _net_of(feeder: Feeder, runner: ScriptRunner) -> Any:
    mend_bases(feeder)
    tables, notes = NetTables(feeder), runner.notes
    _account_for_the_rest(tables, notes)
    for name, bus in feeder.buses.items():
        tables.add_bus(bus, name, opendss_name=name)
    add_loads(tables)
    devices = switching_devices(tables)
    add_lines(tables, devices, runner.length_units)
    add_transformers(tables, devices, earthing_ohm=add_shunts(tables))
    add_generation(tables)
    add_sources(tables)
    net = pp.create_empty_network(name=feeder.dss.Circuit.Name(), f_hz=feeder.dss.Solution.Frequency())
    tables.fill(net)
    net.user_pf_options["max_iteration"] = _RUNPP_ITERATIONS
    if notes := [*notes, *feeder.notes, *tables.notes()]:
        net["blackstart_notes"] = notes
    return net


def _account_for_the_rest(tables: NetTables, notes: list[str]) -> None:
    feeder = tables.feeder
    for kind in _IN_SERIES:
        for name in feeder.names(kind):
            problem = f"{kind}.{name} is of a class that pandapower has no element for"
            raise file_error(feeder.path, problem, "Give a transformer or a line in its place")
    for kind in LEFT_OUT:
        for name in feeder.names(kind):
            tables.remark(f"{kind}.{name}", "{} [is|are] left out, as pandapower has no such element.")
    if controls := _counted(feeder, _CONTROLS):
        notes.append(
            f"Controls do not act in a plan ({controls}). Taps, capacitors and outputs stay as OpenDSS has set them "
            "in the saved state, also where they are fed backwards."
        )
    if unread := _counted(feeder, _NOT_READ):
        notes.append(f"Not read: {unread}.")


def _counted(feeder: Feeder, nouns: dict[str, str]) -> str:
    counts = {noun: len(set(feeder.names(kind)) - {"default"}) for kind, noun in nouns.items()}
    return listing([counted(count, noun) for noun, count in counts.items() if count]) if any(counts.values()) else ""
