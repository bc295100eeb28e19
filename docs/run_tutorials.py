"""Run the tutorials, or those that are named, and store them with their output.

python -m docs.run_tutorials [NOTEBOOK ...]
"""

import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from benchmarks.outside_data import MissingData, opendss_master

TUTORIALS = Path(__file__).resolve().parents[1] / "tutorials"
FEEDER = "ieee123"  # one tutorial reads it from the outside data


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        if FEEDER in path.read_text(encoding="utf-8"):
            shutil.copytree(opendss_master(FEEDER).parent, Path(folder) / FEEDER)
        small_figures = ["--InlineBackend.print_figure_kwargs={'dpi': 80, 'bbox_inches': 'tight'}"]
        where = {"metadata": {"path": folder}}
        NotebookClient(notebook, resources=where, record_timing=False, extra_arguments=small_figures).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # progress bars and warnings differ from run to run
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for tutorial in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(TUTORIALS.glob("*.ipynb")):
        try:
            refresh(tutorial)
        except MissingData as reason:
            print(f"{tutorial.name} stays as it is: it {reason}")
