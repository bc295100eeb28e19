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
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        with open(draft, "rb+") as written:
            os.fsync(written.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        remedy = "Check that its folder exists and can be written, and that no other program has it open"
        raise InputError(
            [Fault(str(path), "", (), f"the file cannot be written ({error.strerror or error})", remedy)]
        ) from error
    finally:
        if draft.exists():
            draft.unlink()
