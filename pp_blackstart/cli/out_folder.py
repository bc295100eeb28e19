"""The folder of `--out`, which holds the files of one run of a command and whatever else the user keeps there."""

import os
import tempfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from ..errors import InputError, option_fault

if TYPE_CHECKING:
    from ..files.folder import Writer


class OutFolder:
    """Checks the folder before the work starts, without leaving anything behind, and later replaces its files.

    Args:
        names: The files that this run may write.
        optional: The files that only some runs write, each with some of its columns. Those tell an earlier run's file,
            which must go, from a user's own of the same name.
        inputs: The files that the run reads, which are never replaced or removed.
    """

    def __init__(
        self, path: Path, names: Collection[str], optional: Mapping[str, set[str]], inputs: Iterable[Path | None]
    ) -> None:
        self.path, self.optional, self.inputs = path, optional, [source for source in inputs if source]
        try:
            self._ensure_writable(names)
        except OSError as error:
            remedy = "Give a folder that you may write to, and close its files in other programs"
            raise unusable(f"{error.filename or path} cannot be written ({error.strerror})", remedy) from error

    def make(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unusable(f"{self.path} cannot be made ({error.strerror})", "Give another folder") from error

    def write(self, writers: Mapping[str, "Writer"]) -> str:
        """Replace the earlier run's files with these, all or none. Return what to tell the user."""
        from ..files.folder import replace_together

        self.make()
        stale = self._stale(writers)
        replace_together({self.path / name: writer for name, writer in writers.items()}, [self.path / n for n in stale])
        lines = [f"\nWrote {', '.join(writers)} to {typer.format_filename(self.path)}"]
        if stale:
            lines.append(f"Removed {', '.join(stale)} of an earlier run.")
        if kept := [name for name in self.optional if name not in writers and os.path.exists(self.path / name)]:
            lines.append(f"Kept {', '.join(kept)}, which this run did not write.")
        return "\n".join(lines)

    def _ensure_writable(self, names: Collection[str]) -> None:
        upwards = (self.path, *self.path.absolute().parents)
        nearest = next(path for path in upwards if path.exists() or path.is_symlink())
        if not nearest.is_dir():
            raise unusable(f"{nearest} is not a folder", "Give another folder")
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise OSError(error.errno, error.strerror) from error  # without the name of the trial file
        for target in (self.path / name for name in (*names, *self._stale(names))):
            if self._is_input(target):
                raise unusable(f"the input {target} would be overwritten", "Give another folder")
            if target.exists():
                open(target, "rb+").close()

    def _stale(self, written: Collection[str]) -> list[str]:
        """Return the files of an earlier run that are not among those `written` now."""
        left = [name for name in self.optional if name not in written and (self.path / name).is_file()]
        return [
            name
            for name in left
            if not self._is_input(self.path / name) and _has_columns(self.path / name, self.optional[name])
        ]

    def _is_input(self, target: Path) -> bool:
        """A checkpoint may not exist yet, so the paths are compared as well as the files."""
        return any(
            os.path.realpath(source) == os.path.realpath(target)
            or (os.path.exists(source) and target.exists() and target.samefile(source))
            for source in self.inputs
        )


def _has_columns(path: Path, columns: set[str]) -> bool:
    from ..files.atomic import writing
    from ..files.sheets import read_sheets

    with writing(path):  # a file that another program has locked may well be an earlier run's
        open(path, "rb").close()
    try:
        return any(columns <= set(cells) for sheet in read_sheets(path, None) for _, cells in sheet.rows[:1])
    except InputError:
        return False


def unusable(problem: str, remedy: str) -> InputError:
    return InputError([option_fault("out", problem, remedy)])
