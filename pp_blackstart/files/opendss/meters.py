"""Meters, monitors and sensors that have nothing to measure. OpenDSS crashes the whole process on some of them."""

from collections.abc import Iterator
from typing import Any


def switch_off_idle_meters(dss: Any) -> None:
    """Disable each energy meter that has no branch from which to trace its zone, and all monitors.

    Neither changes the power flow, and a monitor that has no element would keep OpenDSS from solving.
    """
    for meter in _each("energymeter", dss.Meters, dss):
        element = _element(dss)
        is_placed = not element.startswith("vsource.")  # OpenDSS names the source until the meter is given a branch
        if not (is_placed and dss.Circuit.SetActiveElement(element) >= 0 and dss.CktElement.Enabled()):
            dss.Circuit.SetActiveElement(meter)
            dss.CktElement.Enabled(False)
    for _ in _each("monitor", dss.Monitors, dss):
        dss.CktElement.Enabled(False)


def disabled_meters(dss: Any) -> list[str]:
    return [meter for meter in _each("energymeter", dss.Meters, dss) if not dss.CktElement.Enabled()]


def sensors_without_element(dss: Any) -> list[str]:
    return [sensor for sensor in _each("sensor", dss.Sensors, dss) if not _element(dss)]


def _each(kind: str, collection: Any, dss: Any) -> Iterator[str]:
    """Yield the full names, also of those that are disabled. Each is OpenDSS's active element in its turn."""
    for name in collection.AllNames() if collection.Count() else []:
        dss.Circuit.SetActiveElement(f"{kind}.{name}")
        yield f"{kind}.{name}"


def _element(dss: Any) -> str:
    return str(dss.Properties.Value("element")).lower()
