"""Finding the data that is not part of the project. docs/development.md says where each file is published."""

import os
from pathlib import Path

VARIABLE = "PP_BLACKSTART_DATA"
OPENDSS_MASTERS = {
    "ieee13": "IEEE13Nodeckt.dss",
    "ieee34": "ieee34Mod1.dss",
    "ieee37": "ieee37.dss",
    "ieee123": "IEEE123Switches.dss",
    "ckt5": "Master_ckt5.dss",
    "ieee8500": "Master.dss",
    "ieee9500": "Master-unbal-initial-config.dss",
}


class MissingData(Exception):
    """A test that meets this is skipped, and a benchmark leaves that row out. Both give the message as the reason."""


def data_file(name: str) -> Path:
    """A file in the folder that PP_BLACKSTART_DATA names. The folder may hold only some of the files."""
    if not (folder := os.environ.get(VARIABLE)):
        raise MissingData(f"needs {name} from the outside data, and {VARIABLE} is not set (see docs/development.md)")
    if not Path(folder).is_dir():  # a mistyped path must not pass for a run without the data
        raise NotADirectoryError(f"{VARIABLE} is {folder}, which is not a folder")
    if not (path := Path(folder, name)).exists():
        raise MissingData(f"needs {name} from the outside data, which is not in {VARIABLE} (see docs/development.md)")
    return path.resolve()


def opendss_master(feeder: str) -> Path:
    return data_file(f"opendss/{feeder}/{OPENDSS_MASTERS[feeder]}")
