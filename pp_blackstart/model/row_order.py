"""The order in which a solver gets the constraints of the paper's model.

Which of several equally good plans a solver returns depends on the order of the rows. It is set here, so that `paper`
can list its equations for the reader and change no plan by that. A family that is not named comes last.
"""

SWITCHING_FIRST = (
    *("sources_stay_on", "initial_state", "lines_need_buses", "lines_stay_on"),
    *("connectivity", "F_limits", "F_balance", "radiality", "switching_budget", "tied_links"),
    *("load_limits", "loads_stay_on", "cold_load_pickup", "unit_starts", "unit_limits", "cones", "storage_energy"),
    *("load_steps", "step_limits", "pickup_limits", "pickup_balance"),
    *("H_limits", "H_balance", "G_limits", "G_balance", "tangents", "voltage_limits", "setpoints", "voltage_drops"),
)
