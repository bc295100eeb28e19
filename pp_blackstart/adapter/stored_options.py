"""The power-flow options that a net stores in `user_pf_options`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import Fault, some
from ..options import is_number
from .columns import ColumnReader

# These change the physics, and are honoured. The values are runpp's defaults.
_PHYSICS = {
    "consider_line_temperature": False,
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "voltage_depend_loads": True,
}
_CHOICES = {"trafo_model": ("t", "pi"), "trafo3w_losses": ("hv", "mv", "lv", "star")}
# These say how to find the solution, or ask for what every plan does anyway.
_WITHOUT_EFFECT = (
    *("algorithm", "init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration", "tolerance_mva", "numba"),
    *("lightsim2grid", "use_umfpack", "permc_spec", "recycle", "only_v_results", "v_debug", "check_connectivity"),
    *("calculate_voltage_angles", "enforce_p_lims", "enforce_q_lims", "copy_constraints_to_ppc", "delta", "delta_q"),
    *("tdpf_delay_s", "tdpf_update_r_theta"),
)
# Any other option gets a note that it is ignored, unless it has this value or is off.
_AS_PLANNED = {"trafo_loading": "current", "ac": True, "mode": "pf"}
_REFERENCE_CELSIUS = 20  # of r_ohm_per_km


def physics_of(net: Any) -> dict[str, Any]:
    """Return the options that change the physics: as the net stores them, or else runpp's defaults."""
    return {name: _stored(net).get(name, default) for name, default in _PHYSICS.items()}


def changed_physics(net: Any) -> dict[str, Any]:
    return {name: value for name, value in physics_of(net).items() if value != _PHYSICS[name]}


def review_stored_options(reader: ColumnReader) -> None:
    """Report faults in the stored options, and note which of them are followed and which are not."""
    physics = physics_of(reader.net)
    for name, choices in _CHOICES.items():
        if physics[name] not in choices:
            remedy = f"Give one of {', '.join(map(repr, choices))}"
            reader.faults.append(Fault("user_pf_options", name, (), f"{physics[name]!r} is not allowed", remedy))
    if not (is_number(physics["switch_rx_ratio"]) and physics["switch_rx_ratio"] >= 0):
        reader.faults.append(Fault("user_pf_options", "switch_rx_ratio", (), "it is no ratio", "Give 0 or more"))

    celsius = reader.number("line", "temperature_degree_celsius")
    if physics["consider_line_temperature"]:
        problem = "the value is missing, but user_pf_options has consider_line_temperature"
        reader.reject("line", "temperature_degree_celsius", ~np.isfinite(celsius), problem, "Give 20 for no change")
    else:
        unused = "The temperature_degree_celsius of {} is not used, as user_pf_options lacks consider_line_temperature."
        reader.note("line", np.isfinite(celsius) & (celsius != _REFERENCE_CELSIUS), unused)

    if used := changed_physics(reader.net):
        reader.notes.append(f"The net's user_pf_options are followed in {_spelled(used)}.")
    others = {name: value for name, value in _stored(reader.net).items() if name not in (*_PHYSICS, *_WITHOUT_EFFECT)}
    if ignored := {name: value for name, value in others.items() if _departs(name, value)}:
        reader.notes.append(f"The plan and its stages do not follow the net's user_pf_options in {_spelled(ignored)}.")


def _stored(net: Any) -> Mapping[str, Any]:
    stored = net.get("user_pf_options")
    return stored if isinstance(stored, Mapping) else {}


def _departs(name: str, value: Any) -> bool:
    return bool(np.any(value != _AS_PLANNED[name])) if name in _AS_PLANNED else bool(np.any(value))


def _spelled(options: Mapping[str, Any]) -> str:
    return some(f"{name}={value!r}" for name, value in options.items())
