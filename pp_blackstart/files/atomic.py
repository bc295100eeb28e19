"""Atomic writing: a file is either replaced as a whole or left as it was."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import Fault, InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, with the same suffix. That file replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    draft = hidden_beside(target, target.suffix)
    try:
        with writing(path):
            yield draft
            finish_draft(draft, target)
            os.replace(draft, target)
    finally:
        if draft.exists():
            draft.unlink()


def hidden_beside(target: Path, ending: str) -> Path:
    """Return an unused name in the same folder, since only a move within one file system is atomic."""
    return target.with_name(f".{uuid.uuid4().hex}{ending}")


def finish_draft(draft: Path, target: Path) -> None:
    """Make sure that the draft is on the disk, and give it the permissions of the file that it will replace."""
    with open(draft, "rb+") as written:
        os.fsync(written.fileno())
    if target.is_file():
        shutil.copymode(target, draft)


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a refusal by the file system into an `InputError` that names `path`."""
    try:
        yield
    except OSError as error:
        remedy = "Check that its folder exists and can be written, and that no other program has it open"
        raise InputError(
            [Fault(str(path), "", (), f"the file cannot be written ({error.strerror or error})", remedy)]
        ) from error
