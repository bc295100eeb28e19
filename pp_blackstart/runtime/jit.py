"""Compiling the inner loops, and caching the result wherever numba can write."""

import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from .clock import Clock

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        return cast(_Function, numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """For code that allocates nothing. It then needs no reference counts, which the threads would contend for."""
    # numba only notices a change in a cached function's own file, but kernels call each other across files.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    return compiled(function, _nrt=False)


def inner(function: _Function) -> _Function:
    """For code that only kernels call. It needs no way in from Python and no cache, which halves its compiling."""
    return cast(_Function, register_jitable(_nrt=False, no_cfunc_wrapper=True, error_model="numpy")(function))


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return f"{zlib.crc32(sources):08x}"


def is_waiting_to_be_cached(function: Any) -> bool:
    """Whether a kernel has a cache, and nothing in it for this Python yet."""
    folder, python = function.stats.cache_path, f"py{sys.version_info.major}{sys.version_info.minor}"
    return folder is not None and not any(Path(folder).glob(f"*.{function.py_func.__qualname__}-*.{python}*.nbi"))


@contextmanager
def minding_compilation(clock: Clock) -> Iterator[None]:
    """If numba finds nothing in its cache, say once what the wait is for. No time limit counts it."""

    class Listener(event.Listener):
        thread, depth, began, has_said = threading.get_ident(), 0, 0.0, False

        def on_start(self, _: Any) -> None:
            if threading.get_ident() == self.thread:
                if not self.has_said:
                    clock.announce("Compiling for this machine. This takes up to half a minute, on the first run only.")
                self.began = self.began if self.depth else time.perf_counter()
                self.depth, self.has_said = self.depth + 1, True

        def on_end(self, _: Any) -> None:
            if threading.get_ident() == self.thread:
                self.depth -= 1
                clock.excuse(0.0 if self.depth else time.perf_counter() - self.began)

    with event.install_listener("numba:compile", Listener()):
        yield
