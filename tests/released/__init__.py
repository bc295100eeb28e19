"""What released versions promised and saved. A folder named after a version holds its files, and never changes."""

from pathlib import Path

import pytest

FOLDER = Path(__file__).parent
RELEASES = sorted(path.parent for path in FOLDER.glob("*/interface.json"))


def saved_files(pattern):
    """As parameters of a test: the files of all releases that match."""
    return [pytest.param(path, id=f"{path.parent.name}-{path.stem}") for path in sorted(FOLDER.glob(f"*/{pattern}"))]


def example_of(path):
    return path.stem.partition("_")[2]
