import gc

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from benchmarks.outside_data import MissingData
from pp_blackstart import networks, run_blackstart

matplotlib.use("agg")
gc.set_threshold(100_000)  # at the default, collecting among the imported libraries takes much of the suite's time
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that asks for outside data is skipped where that is missing."""
    try:
        return (yield)
    except MissingData as reason:
        pytest.skip(str(reason))


pytest_runtest_setup = pytest_runtest_call  # and so is one whose fixture asks for it


@pytest.fixture(scope="session")
def planned():
    net = networks.ieee33(unit_mw=1.0)
    return net, run_blackstart(net, lines_per_period=5)
