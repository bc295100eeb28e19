"""Compiling the inner loops, and caching the result wherever numba can write."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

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


@contextmanager
def announcing_compilation(announce: Callable[[str], None]) -> Iterator[None]:
    """Say once what the wait is for, if numba finds nothing in its cache."""

    class Listener(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                announce(
                    "Compiling the search for this machine. This takes about half a minute, on the first run only."
                )
            self.said = True

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
