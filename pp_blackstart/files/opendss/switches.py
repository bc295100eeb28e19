"""The switches of lines and transformers, from their open terminals and from the devices that operate them."""

from collections import defaultdict
from typing import Any

from ...core.grid import NEVER
from .feeder import DssElement
from .tables import NetTables

_PROTECTION = ("fuse", "recloser", "relay")
_LOCKED = {"effort": float(NEVER)}  # as good as infinity, which pandapower's JSON files cannot hold

Devices = dict[tuple[str, str], dict[str, Any]]  # by the element and the bus that they switch: the switch's columns


def switching_devices(tables: NetTables) -> Devices:
    feeder, devices = tables.feeder, defaultdict[tuple[str, str], dict[str, Any]](dict)
    branches = {one.full_name: one for kind in ("line", "transformer") for one in feeder.elements[kind]}
    for kind in ("swtcontrol", *_PROTECTION):
        for full_name in feeder.each_named(kind):
            branch, terminal = branches.get(feeder.text("switchedobj")), int(feeder.number("switchedterm"))
            if branch is None or not 1 <= terminal <= len(branch.buses):
                tables.remark(full_name, "{} [is|are] left out, as only a line or a transformer can have a switch.")
                continue
            columns = devices[branch.full_name, branch.buses[terminal - 1]]
            columns.setdefault("type", "LBS")
            if "normal" in feeder.given():
                columns["normally_closed"] = "closed" in feeder.text("normal")
            if not feeder.dss.CktElement.Enabled():
                tables.remark(full_name, "{} [is|are] disabled, and taken for [a plain switch|plain switches].")
            elif kind in _PROTECTION:
                columns["type"] = "CB"
            elif feeder.text("lock") == "yes":
                columns |= _LOCKED
                tables.remark(full_name, "{} [is|are] locked, and no step operates [it|them].")
    return dict(devices)


def controlled_lines(tables: NetTables) -> set[str]:
    """Return the full names of the elements under a switch control. Such a line is a switch, whatever it says."""
    feeder = tables.feeder
    return {feeder.text("switchedobj") for _ in feeder.each_named("swtcontrol")}


def add_switches(
    tables: NetTables, elements: list[DssElement], letter: str, index: int, devices: Devices, is_switch: bool = False
) -> None:
    """Add the switches of a branch, which is one element or the units of a bank.

    A line that is a switch gets one at each end, so that it can be isolated if it is damaged. A lock holds both.
    """
    first = elements[0]
    at_bus = {
        bus: {key: value for one in elements for key, value in devices.get((one.full_name, bus), {}).items()}
        for bus in first.buses
    }
    lock = _LOCKED if any("effort" in columns for columns in at_bus.values()) else {}
    for bus, columns in at_bus.items():
        is_open = bus in first.open_buses or (is_switch and not first.is_enabled and bus == first.buses[0])
        if is_switch or columns or is_open:
            row = {"bus": tables.bus_index[bus], "element": index, "et": letter, "closed": not is_open}
            tables.add("switch", name=first.name, **row, **{"type": "LBS"} | columns | lock)
