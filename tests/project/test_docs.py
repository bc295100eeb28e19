"""The snippets of the README and the manual, and the tutorials, run as they stand."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from released.interface import public_objects

import pp_blackstart
from benchmarks.outside_data import opendss_master

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIALS = sorted((ROOT / "tutorials").glob("*.ipynb"))
LONG_TUTORIALS = ("4_a_storm_on_oberrhein", "5_storm_study", "6_real_switches", "7_back_to_normal", "9_one_more_crew")


def blocks(page):
    return re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_snippets(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif shutil.which("bash"):
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr


def test_getting_started_shows_what_is_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, names = ROOT / "docs" / "getting-started.md", {}
    for _, code in blocks(page)[:2]:
        exec(code, names)
        assert " ".join(capsys.readouterr().out.split()) in " ".join(page.read_text(encoding="utf-8").split())


def test_the_example_in_help_runs():
    (example,) = doctest.DocTestFinder().find(pp_blackstart.run_blackstart)
    assert doctest.DocTestRunner().run(example) == (0, len(example.examples)) and example.examples


@pytest.mark.parametrize(
    "path",
    [pytest.param(path, marks=[pytest.mark.campaign] * (path.stem in LONG_TUTORIALS)) for path in TUTORIALS],
    ids=lambda path: path.stem,
)
def test_tutorials_run(path, tmp_path):
    if "ieee123" in path.read_text(encoding="utf-8"):
        shutil.copytree(opendss_master("ieee123").parent, tmp_path / "ieee123")
    NotebookClient(nbformat.read(path, as_version=4), timeout=300, resources={"metadata": {"path": tmp_path}}).execute()


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_tutorials_are_stored_with_their_output_and_stay_small(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    text = " ".join(output.get("text") or output.data["text/plain"] for output in outputs)
    assert not re.search(r"(?<![\w/])/\w+/|\b[A-Z]:\\|site-packages| at 0x", text)
    assert path.stat().st_size < 300_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    names = [name for name in pp_blackstart.__all__ if name != "__version__"]
    assert [name for name in names if not re.search(rf"(pp_blackstart\.|`){name}\b", page)] == []
    assert [name for name, member in public_objects() if _lacks_docstring(member)] == []


def _lacks_docstring(member):
    return (callable(member) or isinstance(member, property)) and not member.__doc__
