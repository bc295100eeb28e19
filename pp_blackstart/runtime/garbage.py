"""Fewer passes of Python's garbage collector during a run."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# At the usual 700, a run's models set off a pass over all that the libraries have loaded, which takes as long as five
# power flows.
_NEW_OBJECTS = 50_000

_lock = threading.Lock()
_thresholds_before: list[tuple[int, ...]] = []  # one for each run under way, in any thread


@contextmanager
def collecting_seldom() -> Iterator[None]:
    with _lock:
        _thresholds_before.append(before := gc.get_threshold())
        gc.set_threshold(before[0] and max(before[0], _NEW_OBJECTS))
    try:
        yield
    finally:
        with _lock:
            gc.set_threshold(*_thresholds_before.pop())
