"""Pictures of a plan, on matplotlib. Each function draws on `ax`, or on a new figure, and returns the axes."""

from .charts import linearisation_error, load_restored, unit_loading, voltage_profile
from .crews import repairs
from .maps import network, sequence

__all__ = ["linearisation_error", "load_restored", "network", "repairs", "sequence", "unit_loading", "voltage_profile"]
