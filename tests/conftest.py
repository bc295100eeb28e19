import gc

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from benchmarks import shared_data
from pp_blackstart import networks, run_blackstart

matplotlib.use("agg")
gc.set_threshold(100_000)  # at the default, collecting among the imported libraries takes much of the suite's time
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def shared_module(name):
    return shared_data.shared_module(name) or pytest.skip(
        f"needs {name}.py from the folder `shared` beside the project"
    )


@pytest.fixture(scope="session")
def cases():
    return shared_module("cases")


@pytest.fixture(scope="session")
def referee():
    return shared_module("referee")


@pytest.fixture(scope="session")
def planned():
    net = networks.ieee33(unit_mw=1.0)
    return net, run_blackstart(net, lines_per_period=5)
