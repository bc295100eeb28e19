"""The finished rows of a study on disk: a line of JSON that says which study it is, then a line for each row."""

import json
import os
from pathlib import Path
from typing import Any

from ..errors import Fault, InputError, option_fault
from ..files.atomic import replacing
from .outcome import Row

_FORMAT = "pp_blackstart study checkpoint 1"


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], fingerprint: dict[str, str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError([option_fault("checkpoint", f"{path!r} is not allowed", "Give the path of a file")])
        self.path, self.header = Path(path), {"format": _FORMAT, **fingerprint}

    def resume(self) -> dict[int, Row]:
        """The rows so far. The file is written anew, without the half line that a kill may have left."""
        try:
            lines = self.path.read_bytes().splitlines() if self.path.exists() else []
        except OSError as error:
            raise self._refusal(f"the checkpoint cannot be read ({error.strerror})", "Give another path") from error
        if lines:
            self._check(_parsed(lines[0]))
        entries = [entry for entry in map(_parsed, lines[1:]) if entry.keys() == {"position", "row"}]
        with replacing(self.path) as draft:
            draft.write_bytes(b"".join(map(_line, (self.header, *entries))))
        return {entry["position"]: entry["row"] for entry in entries}

    def add(self, position: int, row: Row) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(_line({"position": position, "row": row}))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            remedy = "Make room for it, and run the study again to go on"
            raise self._refusal(f"the checkpoint cannot be written ({error.strerror})", remedy) from error

    def _check(self, header: dict[str, Any]) -> None:
        if header.get("format") != _FORMAT:
            raise self._refusal("the file is not the checkpoint of a study", "Give another path")
        if differences := [part for part, digest in self.header.items() if header.get(part) != digest]:
            remedy = "Delete it to start again, or give another path"
            raise self._refusal(f"the checkpoint was made with {' and '.join(differences)}", remedy)

    def _refusal(self, problem: str, remedy: str) -> InputError:
        return InputError([Fault(str(self.path), "", (), problem, remedy)])


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}
