"""Compiling a part of the search in a second process, while the first imports pandapower and compiles the rest.

The two meet only in numba's cache. Whatever is not there yet when the first needs it, it compiles itself.
"""

import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np

from ..core.grid import Wiring
from ..runtime.jit import is_waiting_to_be_cached
from ..runtime.threads import thread_count
from .admission import admit
from .arrays import ARC, LOAD, NODE, SOURCE, STATE, PackedGrid, workspace
from .filling import fill


@cache
def take_a_head_start() -> None:
    if thread_count() == 1 or getattr(sys, "frozen", False) or not is_waiting_to_be_cached(fill):
        return
    with suppress(OSError):
        nowhere, above_the_package = subprocess.DEVNULL, Path(__file__).resolve().parents[2]
        command = [sys.executable, "-m", __name__]
        helper = subprocess.Popen(command, cwd=above_the_package, stdin=nowhere, stdout=nowhere, stderr=nowhere)
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def empty_grid() -> PackedGrid:
    """With the types that `pack` gives."""
    arcs, sources, views = np.zeros(1, ARC), np.zeros(1, SOURCE), np.zeros((1, 1), dtype=complex)
    nodes, loads = np.zeros(1, NODE), np.zeros(1, LOAD)
    return PackedGrid(arcs, np.zeros(1, np.int64), nodes, loads, sources, views, views, arcs, sources, True, True, 1.0)


def _compile() -> None:
    """In the order in which the first process comes to them."""
    grid, state = empty_grid(), np.zeros(1, STATE)
    work, source = workspace(grid, 1), grid.sources[0]
    for function, arguments in (
        (admit, (grid.arcs, grid.nodes, state, work.members, 0, source, work.slots, work.rows[0])),
        (fill, (grid, work, state, 0, source)),
    ):
        function.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]

    from ..core.sweep import settle
    from ..core.tracing import Tracer

    none, one, nothing = np.zeros(0, dtype=np.int64), np.ones(1), np.zeros(1, dtype=complex)
    tree = Tracer(Wiring.of(1, none, none, none)).trace(none > 0, 0, one > 0)
    settle(tree.parent, one, nothing, one, np.zeros((3, 1), dtype=complex), one + 0j, nothing, one < 0, None)


if __name__ == "__main__":
    _compile()
