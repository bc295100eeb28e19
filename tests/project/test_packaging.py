import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def test_a_built_wheel_plans_outside_the_checkout(tmp_path):
    """With an empty cache too, so the first run says what it is waiting for."""
    python, target = [sys.executable, "-m"], tmp_path / "site"
    subprocess.run([*python, "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    subprocess.run(
        [*python, "pip", "install", "--no-deps", "--no-index", "-t", target, *tmp_path.glob("*.whl")], check=True
    )
    assert {path.name for path in target.iterdir() if path.suffix != ".dist-info"} <= {
        "pp_blackstart",
        "bin",
        "Scripts",
    }
    code = (
        "import pp_blackstart as b; plan = b.run_blackstart(b.networks.ieee33(), lines_per_period=5);"
        "print(b.__file__, plan.ac_feasible, '<html' in plan.to_html())"
    )
    environment = {**os.environ, "PYTHONPATH": str(target), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.split() == [str(target / "pp_blackstart" / "__init__.py"), "True", "True"], done.stderr
    assert done.stderr.count("Compiling") == 1
