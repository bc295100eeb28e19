"""Resilience studies: planning many damage scenarios of one net, and the statistics of the results."""

from .outages import n_minus_1
from .plots import plot_restoration_chance, plot_risk, plot_sites
from .run import plan_scenario, run_study
from .sampling import sample_damage
from .scenario import Scenario
from .sites import rank_sites
from .statistics import restoration_chance, risk
from .table import read_scenarios

# The public interface. The modules of this package are private.
__all__ = [
    "Scenario",
    "n_minus_1",
    "plan_scenario",
    "plot_restoration_chance",
    "plot_risk",
    "plot_sites",
    "rank_sites",
    "read_scenarios",
    "restoration_chance",
    "risk",
    "run_study",
    "sample_damage",
]
