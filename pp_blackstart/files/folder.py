"""Replacing several files together, so that a folder never holds some of one run and some of another."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from .atomic import finish_draft, hidden_beside, writing

Writer = Callable[[Path], object]


def replace_together(writers: Mapping[Path, Writer], obsolete: Iterable[Path] = ()) -> None:
    """Write each file with its writer and remove the `obsolete` ones, or else leave them all as they were."""
    targets = {path: Path(os.path.realpath(path)) for path in writers}
    drafts = {target: hidden_beside(target, path.suffix) for path, target in targets.items()}
    try:
        for path, target in targets.items():
            with writing(path), _under_its_own_name(drafts[target], path):
                writers[path](drafts[target])
                finish_draft(drafts[target], target)
        with _uninterrupted():
            _swap(drafts, [path for path in (*drafts, *obsolete) if path.is_file()])
    finally:
        _discard(drafts.values())


def _swap(drafts: Mapping[Path, Path], old_files: list[Path]) -> None:
    """Move all old files aside before the first new one arrives, so that not even a killed process leaves a mix."""
    aside = {path: hidden_beside(path, f".old.{path.name}") for path in old_files}
    with ExitStack() as undo:
        for path, hidden in aside.items():
            with writing(path):
                path.rename(hidden)  # Windows refuses this for a file that another program has open
            undo.callback(hidden.rename, path)
        for target, draft in drafts.items():
            with writing(target):
                os.replace(draft, target)
            undo.callback(target.unlink)
        undo.pop_all()
    _discard(aside.values())


def _discard(hidden_files: Iterable[Path]) -> None:
    for path in hidden_files:
        with suppress(OSError):  # a hidden file that stays does less harm than an error that hides the outcome
            path.unlink()


@contextmanager
def _under_its_own_name(draft: Path, path: Path) -> Iterator[None]:
    """Let a writer's error name the file that the user knows, in place of the draft."""
    try:
        yield
    except InputError as error:
        faults = [replace(fault, table=str(path)) if fault.table == str(draft) else fault for fault in error.faults]
        raise InputError(faults) from error


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a request to terminate until the block has ended. They only ever reach the main thread."""
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    usual = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
