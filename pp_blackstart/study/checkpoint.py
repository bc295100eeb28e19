"""The finished rows of a study on disk, as lines of JSON.

The first line says which study it is:

    {"format": "pp_blackstart study checkpoint 2", "net": DIGEST, "options": DIGEST, "scenarios": DIGEST,
     "shared_options": {"periods": 6, "lines_per_period": 1}}

Each further line is a row, with the version of pp_blackstart that made it:

    {"position": 0, "version": "0.2.0", "row": {...}}

Format 1 has no shared options, other names for the digests, and one version for all rows. It is migrated as it is read.
"""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from packaging.version import InvalidVersion, Version

from .._version import __version__
from ..errors import Fault, InputError, option_fault
from ..files.atomic import replacing
from ..files.sheets import read_bytes
from ..files.size_limits import MAX_PLAN_BYTES
from .rows import StudyRow

_KIND = "pp_blackstart study checkpoint"
_FORMAT = f"{_KIND} 2"
_DIFFERENCES = {"net": "another net", "options": "other options", "scenarios": "other scenarios"}

Line = dict[str, Any]


@dataclass(frozen=True)
class Progress:
    """What a checkpoint holds of an earlier run of the study."""

    rows: dict[int, StudyRow] = field(default_factory=dict)
    shared_options: dict[str, Any] = field(default_factory=dict)  # the horizon and the budget of the rows
    rows_from_older_versions: int = 0


class Checkpoint:
    """The checkpoint file of one study. It refuses a file that was made with other input."""

    def __init__(self, path: str | os.PathLike[str], fingerprint: dict[str, str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError([option_fault("checkpoint", f"{path!r} is not allowed", "Give the path of a file")])
        self.path, self.fingerprint = Path(path), fingerprint

    def resume(self, shared_options: dict[str, Any], as_in_format_1: Callable[[], dict[str, Any]]) -> Progress:
        """Read the finished rows, and rewrite the file without any half line. A new file gets `shared_options`."""
        header, *lines = self._read() or [{"format": _FORMAT, **self.fingerprint, "shared_options": shared_options}]
        if header.get("format") == f"{_KIND} 1":
            header, lines = _from_format_1(header, lines)
        self._ensure_same_study(header)
        if "shared_options" not in header:
            header["shared_options"] = as_in_format_1()
        whole = [line for line in lines if line.keys() == {"position", "version", "row"}]
        n_older = sum(self._is_older(line["version"]) for line in whole)
        with replacing(self.path) as draft:
            draft.write_bytes(b"".join(map(_encoded, (header, *whole))))
        return Progress({line["position"]: line["row"] for line in whole}, header["shared_options"], n_older)

    def add(self, position: int, row: StudyRow) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(_encoded({"position": position, "version": __version__, "row": row}))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            remedy = "Make room for it, and run the study again to go on"
            raise self._refusal(f"the checkpoint cannot be written ({error.strerror})", remedy) from error

    def _read(self) -> list[Line]:
        return (
            list(map(_parsed, read_bytes(self.path, MAX_PLAN_BYTES).splitlines())) if os.path.exists(self.path) else []
        )

    def _ensure_same_study(self, header: Line) -> None:
        if not str(header.get("format")).startswith(_KIND):
            raise self._refusal("the file is not the checkpoint of a study", "Give another path")
        if header["format"] != _FORMAT:
            raise self._refusal("the checkpoint has a newer format", "Upgrade pp_blackstart")
        if differences := [words for part, words in _DIFFERENCES.items() if header.get(part) != self.fingerprint[part]]:
            remedy = "Delete it to start again, or give another path"
            raise self._refusal(f"the checkpoint was made with {' and '.join(differences)}", remedy)

    def _is_older(self, version: Any) -> bool:
        try:
            theirs, ours = Version(str(version)), Version(__version__)
        except InvalidVersion:
            raise self._refusal("the checkpoint is damaged", "Delete it to start again") from None
        if theirs > ours:
            raise self._refusal(f"the checkpoint has rows of pp_blackstart {theirs}", "Upgrade pp_blackstart")
        return theirs < ours

    def _refusal(self, problem: str, remedy: str) -> InputError:
        return InputError([Fault(str(self.path), "", (), problem, remedy)])


def _from_format_1(header: Line, lines: list[Line]) -> tuple[Line, list[Line]]:
    digests = {
        "net": header.get("another net"),
        "options": header.get("other options"),
        "scenarios": header.get("other scenarios"),
    }
    version = header.get("another version of pp_blackstart")
    return {"format": _FORMAT, **digests}, [{**line, "version": version} for line in lines]


def _encoded(line: Line) -> bytes:
    return json.dumps(line).encode() + b"\n"


def _parsed(text: bytes) -> Line:
    try:
        line = json.loads(text)
    except ValueError:
        return {}
    return line if isinstance(line, dict) else {}
