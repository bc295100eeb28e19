import importlib.util
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def shared_module(name):
    if not (SHARED / f"{name}.py").exists():
        pytest.skip(f"needs {name}.py from the folder of benchmark data beside the project")
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, SHARED / f"{name}.py")
        sys.modules[name] = importlib.util.module_from_spec(spec)
        exec(compile(spec.loader.get_source(name), spec.origin, "exec"), sys.modules[name].__dict__)
    return sys.modules[name]


@pytest.fixture(scope="session")
def cases():
    return shared_module("cases")


@pytest.fixture(scope="session")
def referee():
    return shared_module("referee")
