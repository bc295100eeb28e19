"""Compiling the inner loops, and caching the result wherever numba can write."""

import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from .clock import Clock

_Function = TypeVar("_Function", bound=Callable[..., Any])
_IS_SWITCHED_OFF = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def compiled(function: _Function, **options: Any) -> _Function:
    if _IS_SWITCHED_OFF:
        return _interpreted(function)
    options |= {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        return cast(_Function, numba.njit(**options)(function))


def _interpreted(function: _Function) -> _Function:
    """Make plain Python act as the compiled code does: it overflows silently, and returns Python's own numbers."""

    def plain(value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(plain, value))
        return value.item() if isinstance(value, np.number | np.bool_) else value

    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return plain(function(*arguments, **keywords))

    return cast(_Function, run)


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing. It needs no reference counts, which threads would contend for."""
    # numba only notices a change in a cached function's own file, but kernels call each other across files.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    return compiled(function, _nrt=False)


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call. It needs no Python wrapper or cache, which halves the compile time."""
    return cast(_Function, register_jitable(_nrt=False, no_cfunc_wrapper=True, error_model="numpy")(function))


def row_type(**fields: type) -> np.dtype:
    """Return the type of a structured array whose rows have their fields as attributes, compiled or not."""
    layout = np.dtype(list(fields.items()), align=True)
    if not _IS_SWITCHED_OFF:
        return layout
    # In NumPy's own record, attributes such as `base` would hide the fields of the same name.
    row = type("Row", (np.void,), {name: _field(name) for name in fields})
    return np.dtype((row, layout))


def _field(name: str) -> property:
    return property(lambda row: row[name], lambda row, value: row.__setitem__(name, value))


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return f"{zlib.crc32(sources):08x}"


def is_waiting_to_be_cached(function: Any) -> bool:
    """Whether a kernel has a cache, and nothing in it for this Python yet."""
    if _IS_SWITCHED_OFF:
        return False
    folder, python = function.stats.cache_path, f"py{sys.version_info.major}{sys.version_info.minor}"
    return folder is not None and not any(Path(folder).glob(f"*.{function.py_func.__qualname__}-*.{python}*.nbi"))


@contextmanager
def announcing_compilation(clock: Clock) -> Iterator[None]:
    """Say once what the wait is for, if numba finds nothing in its cache."""

    class Announcer(event.Listener):
        has_said = False

        def on_start(self, _: Any) -> None:
            if not self.has_said:
                clock.announce(
                    "Compiling the search for this machine. This takes up to half a minute, on the first run only."
                )
            self.has_said = True

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextmanager
def excusing_compilation(clock: Clock) -> Iterator[None]:
    """Keep compile time out of the time limit, since some code is compiled only once a net needs it."""

    class Excuser(event.TimingListener):
        thread = threading.get_ident()

        def on_start(self, compiling: Any) -> None:
            if threading.get_ident() == self.thread:
                super().on_start(compiling)

        def on_end(self, compiling: Any) -> None:
            if threading.get_ident() == self.thread:
                before = self.duration if self.done else 0.0
                super().on_end(compiling)
                clock.excuse(self.duration - before if self.done else 0.0)

    with event.install_listener("numba:compile", Excuser()):
        yield
